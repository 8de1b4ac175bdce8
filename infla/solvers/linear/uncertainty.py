"""How uncertain a problem's data are, as samples of the errors in its rows."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from infla.functions.action import images
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Grid
from infla.operators.algebra.calculus import Coefficient
from infla.operators.numbers import DOUBLE, Array, Number, noise, support
from infla.operators.numbers.domains import UNIT
from infla.operators.spaces.series import Series, Tracking
from infla.problems.problem import Problem
from infla.solvers.linear.schemes import Scheme


def parts_of(grids: Iterable[Grid]) -> list[Operator]:
    """Every operator that some grids are built from."""
    return [x for grid in grids for part in grid.values() for x in part._walk()]


def coarsest_bits(problem: Problem, data: Iterable[Series]) -> float:
    """The precision of the coarsest datum, if it is below the working precision."""
    if problem.arithmetic.is_double:
        return math.inf
    parts = parts_of([problem.grid, *problem.rows])
    series = [x.pieces[0].at(problem.arithmetic) for x in parts if isinstance(x, Coefficient)]
    bits = [x.bits for x in (*series, *data)] + [DOUBLE.bits for x in parts if x._coarse]
    return min((b for b in bits if b < problem.arithmetic.bits), default=math.inf)


def entry_eps(problem: Problem) -> Number:
    """The relative uncertainty of the matrix's entries."""
    if problem.arithmetic.is_double:
        return DOUBLE.eps
    coarse = any(x._coarse for x in parts_of([problem.grid, *problem.rows]))
    return problem.arithmetic.number(DOUBLE.eps) if coarse else problem.arithmetic.eps


def _stacked(scheme: Scheme, values: list[Array | None], sides: list[Array | None]) -> Array:
    zero = scheme.problem.arithmetic.zeros((noise.SAMPLES, 1))
    columns = [zero if x is None else x[:, :1] for x in values]
    numbers = np.concatenate(columns or [zero[:, :0]], 1)
    return scheme.stack(numbers, [zero if x is None else x for x in sides])


def data_doubt(scheme: Scheme, values: list[Series], sides: list[Series]) -> Array:
    """Samples of the error in the right-hand side."""
    doubts: list[Array | None] = [x.noise for x in values]
    errors = [x.doubt() if x.noise is not None or support(x.c) else None for x in sides]
    samples = _stacked(scheme, doubts, errors)
    if values:  # equal values are rounded alike, but they were given apart
        exact = np.concatenate([x.c for x in values])
        samples[:, : len(values)] += noise.rounding(np.abs(exact), scheme.problem.arithmetic.eps)
    return samples


def operator_doubt(scheme: Scheme, blocks: list[Array], terms: Grid | None = None) -> Array | None:
    """Samples of the error in A u, or in some uncertain `terms`, from coefficients and points."""
    problem = scheme.problem
    uncertain = problem.uncertain() if terms is None else [terms]
    if not any(uncertain):
        return None
    u = [piece for unknown in problem.series(blocks, Tracking.DATA) for piece in unknown]
    sides = [x.noise for x in images(uncertain[0], u, [x.interval for x in u])]
    values = [images(row, u, [UNIT])[0].noise if row else None for row in uncertain[1:]]
    return _stacked(scheme, values or [None] * len(problem.rows), sides)


def basis_doubt(scheme: Scheme, u: Array, values: Array) -> Array:
    """Samples of what u misses in the conditions that its basis was to meet for it."""
    terms = scheme.problem.matrix.border.dense(0, len(u))[: len(values)] * u
    miss = (
        np.abs(terms.sum(axis=1) - values)
        + np.abs(terms).sum(axis=1) * scheme.problem.arithmetic.eps
    )
    return np.asarray(miss * noise.pattern(len(values), 4))
