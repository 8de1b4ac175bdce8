"""Where Newton's method starts on a chart."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import cast

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval, poly2cheb

from infla.functions.fun import Fun
from infla.operators.numbers import Array, Number
from infla.operators.numbers.errors import IllPosedError
from infla.problems.dual import LinearisationError, Pass
from infla.problems.equations import Linearisation
from infla.problems.local import image_of
from infla.problems.stacked import Stacked
from infla.solvers.ends.chart import ChartNodes
from infla.solvers.ends.equations import ChartEquations, number_of
from infla.solvers.nonlinear.starts import fitted_coefficients


def constants(equations: ChartEquations, nodes: ChartNodes, level: float) -> list[Fun]:
    """One for each unknown."""
    return [Stacked(nodes.mesh, np.full((len(nodes.half), 2), [level, 0.0]))] * equations.count


def _on_pieces(c: Array, nodes: ChartNodes) -> Array:
    """A series on the whole mesh, piece by piece. Taylor's formula keeps a thin piece's slopes."""
    shares, size = nodes.half[:, 0] / nodes.half.sum(), len(c) + 1
    middles, rows = 2 * np.cumsum(shares) - shares - 1, np.zeros((len(shares), size), c.dtype)
    for k in range(len(c)):
        terms = chebval(middles, chebder(c, k)) * shares**k / math.factorial(k)
        rows[:, : k + 1] += np.outer(terms, poly2cheb(np.eye(k + 1)[k]))
    return rows


def _polynomials(equations: ChartEquations, nodes: ChartNodes, level: float) -> list[Fun]:
    """Those of least degree that meet the linear conditions at the cuts."""
    unknowns = equations.unknowns(constants(equations, nodes, level), Pass(nodes=nodes))
    linear = [x for x in equations.read(unknowns, nodes.ends) if x.linear]

    def read(degree: int) -> list[list[Number]]:
        basis = nodes.of_series(_on_pieces(np.eye(degree + 1)[-1], nodes))
        return [
            [image_of(x.slopes[j], basis).values.item() if j in x.slopes else 0 for x in linear]
            for j in range(equations.count)
        ]

    wanted = level * np.sum(read(0), axis=0) - np.array([number_of(x)[0] for x in linear])
    rows = fitted_coefficients(read, wanted, equations.count, level)
    return [Stacked(nodes.mesh, _on_pieces(c, nodes)) for c in rows]


def starts(
    equations: ChartEquations, guess: list[Fun], nodes: ChartNodes
) -> Iterator[tuple[list[Fun], Linearisation]]:
    """The guess or else some polynomials, the likeliest first, with the equations at each."""
    if guess:
        u: list[Fun] = [Stacked.like(x, nodes) for x in guess]
        yield u, equations.at(u, Pass(nodes=nodes))
        return
    failure, tried = None, list[Array]()
    for level, build in product((0.0, 1.0), (_polynomials, constants)):
        try:
            u = build(equations, nodes, level)
            values = np.array([nodes.of_series(cast(Stacked, x).rows).values for x in u])
            if not any(np.allclose(values, x, atol=0) for x in tried):
                state = equations.at(u, Pass(nodes=nodes))
                tried.append(values)
                yield u, state
        except LinearisationError:
            raise
        except IllPosedError as error:  # the start is out of the equation's domain
            failure = failure or error
    if failure and not tried:
        raise failure
