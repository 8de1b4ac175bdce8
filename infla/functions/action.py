"""Operators applied to piecewise series, and evaluation at points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Grid, grid_of, restricted
from infla.operators.algebra.calculus import Coefficient
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, finest, is_complex
from infla.operators.numbers.domains import (
    Mesh,
    common_mesh,
    from_unit,
    intervals,
    outside,
    slack,
)
from infla.operators.numbers.errors import DomainError
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.series import Pieces, Series, mesh_from, piecewise
from infla.operators.spaces.transforms import at_end, grid, grid_size, to_values

FEWEST_DRAWN, MOST_DRAWN = 512, 2**21  # points of a graph, unless its series needs more
PER_TERM = 8  # points for each coefficient, which draw a wave as a curve


def images(grid: Grid, blocks: Sequence[Series], rows: Sequence[Mesh]) -> list[Series]:
    """A grid of operators times a list of series. `rows` are the intervals of the results."""
    totals: dict[int, Series] = {}
    for (i, j), part in grid.items():
        image = rules.act(part, blocks[j])
        image = image.restrict(rows[i])  # only a number, which has no interval of its own, moves
        totals[i] = totals[i].add(image) if i in totals else image
    return [
        totals.get(i) or Series.exact([0], blocks[0].space.on(row), blocks[0].arithmetic)
        for i, row in enumerate(rows)
    ]


def applied(operator: Operator, functions: Sequence[Pieces], stay: bool = False) -> list[Pieces]:
    """An operator's image of some functions. A functional gives one constant function.

    With `stay`, the operator's coefficients must fit the functions' space. Else any that is not in
    it takes all to Chebyshev's.
    """
    signature = operator._signature
    if signature.kind not in (None, "functions") or signature.columns != len(functions):
        raise TypeError(
            f"this operator acts on {signature.columns} of the {signature.kind or 'functions'}, "
            f"but was applied to {len(functions)} function(s) of one variable."
        )
    own = [x.fine for x in operator._walk() if isinstance(x, Coefficient)]
    mesh = operator._refined(common_mesh([*map(mesh_from, (*functions, *own)), signature.mesh]))
    arithmetic = finest(working(), *(function[0].arithmetic for function in functions))
    blocks = [s for f in functions for s in restricted([piece.at(arithmetic) for piece in f], mesh)]
    parts = (
        [x for x in operator._walk() if isinstance(x, Coefficient) or not x._known]
        if not stay
        else []
    )
    kinds = {
        type(x.fine[0].space if isinstance(x, Coefficient) else x.domain_space.base())
        for x in parts
    }
    if kinds - {type(blocks[0].space)}:
        blocks = [x.in_chebyshev() for x in blocks]
    rows = intervals(mesh) * signature.rows or [(mesh[0], mesh[-1])]
    with using(arithmetic):
        results, count = images(grid_of(operator, mesh), blocks, rows), len(mesh) - 1
    return [tuple(results[i : i + count]) for i in range(0, len(results), count)]


def inside(x: object, mesh: Mesh, arithmetic: Arithmetic) -> Array:
    """A user's points, checked, and moved onto the ends that they miss only by rounding."""
    points = arithmetic.array(x)
    if is_complex(points):
        raise DomainError("a function is evaluated at real points only, but these are complex.")
    a, b, gap = arithmetic.number(mesh[0]), arithmetic.number(mesh[-1]), slack(mesh)
    good = np.asarray((points >= a - gap) & (points <= b + gap))
    if not good.all():
        raise outside(points[~good][0], mesh)
    return np.asarray(np.minimum(np.maximum(points, a), b), points.dtype)


def evaluated(pieces: Pieces, x: ArrayLike, side: str | None) -> Number:
    """The values at a user's point or array of points."""
    arithmetic = finest(working(), pieces[0].arithmetic)
    points = inside(x, mesh_from(pieces), arithmetic)
    values = piecewise([piece.at(arithmetic) for piece in pieces], points.ravel(), side)
    return arithmetic.export(values.reshape(points.shape)[()])


def curve(series: Series) -> tuple[Array, Array]:
    """Points of a graph in double, ends included, fine enough to draw its shortest wave."""
    c = series.space.to_chebyshev(DOUBLE.array(series.c), DOUBLE)
    n = grid_size(max(min(PER_TERM * len(c), max(2 * len(c), MOST_DRAWN)), FEWEST_DRAWN))
    t = np.concatenate([[1], grid(n, DOUBLE), [-1]])
    y = np.concatenate([at_end(c, 1), to_values(c, n, DOUBLE), at_end(c, -1)])
    return from_unit(t[::-1], series.interval, DOUBLE), y[::-1]
