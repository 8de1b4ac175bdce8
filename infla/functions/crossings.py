"""Switches and narrow features that a series has lost in its rounding, and that its formula keeps.

exp(x) - 2 on (0, 35) is known to within 1 as a series, and to an ulp near its root as a formula.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from infla.functions.formula import Formula, Line, Step
from infla.functions.roots import bisected, roots, turning_points
from infla.functions.switches import blurred, steps_of
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, is_complex, largest
from infla.operators.numbers.domains import (
    Mesh,
    Point,
    from_unit,
    half_length,
    intervals,
    merged,
    point,
    slack,
)
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series, mesh_from
from infla.operators.spaces.transforms import grid

STEEP = 1e3  # an argument's size, from which a ufunc's feature can slip between the first samples
BETTER = 64  # by which a formula must beat its series, to be worth a search of its own
CLEAR = 4  # times its error: a value whose sign is known
LOOKS, LEAST_LOOKS = 8, 512  # at a formula's sign: for each term of its series, and in all
SCALE_FREE = np.divide, np.reciprocal, np.sqrt, np.log  # their features have tails that show afar


def landmarks(pieces: Iterable[Series]) -> Array:
    """The roots and turning points, near which alone a large function can be small."""
    own = [x.at(DOUBLE).in_chebyshev() for x in pieces if len(x.c) > 1]
    parts = [y for x in own for y in ([x.part("real"), x.part("imag")] if is_complex(x.c) else [x])]
    return np.concatenate([[], *(roots(x, True) for x in parts), *map(turning_points, parts)])


def hints_in(ufunc: np.ufunc, pieces: Iterable[Series]) -> Array:
    """Where a ufunc of these may have a feature too narrow to be met by chance."""
    own = () if ufunc in SCALE_FREE else pieces
    steep = [x for x in own if len(x.c) > 1 and largest(x.c[1:]) > STEEP]
    return landmarks(steep) if steep else np.zeros(0)


def _error(formula: Formula, x: Array, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """A formula's values, and the sizes of their errors."""
    values, samples = formula.at(x, 0 * x, arithmetic, True)
    return values, np.abs(cast(Array, samples)).max(axis=0)


def is_blurred(series: Series, formula: Formula | None, x: Array) -> bool:
    """Whether the formula would place the values at some of the points x far better."""
    if formula is None or isinstance(formula, Line) or not len(x) or len(series.c) == 1:
        return False
    arithmetic = series.arithmetic
    error = np.abs(series.doubt()).sum(axis=1).max() + arithmetic.eps * series.size()
    reach = np.abs(x) + half_length(series.interval, arithmetic)
    rounding = np.abs(series.diff().evaluate(x)) * reach * arithmetic.eps
    if (error <= BETTER * rounding).all():
        return False
    own = _error(formula, x, arithmetic)[1]
    return bool((error > BETTER * (own + np.where(own < rounding / STEEP, 0, rounding))).any())


def _play(formula: Formula, x: Point, interval: Mesh, arithmetic: Arithmetic) -> Number:
    """How far from x the formula's sign is in doubt."""
    (a, b), at = arithmetic.array(interval), arithmetic.number(x)
    steps = (b - a) * arithmetic.array(0.5 ** np.arange(arithmetic.bits + DOUBLE.bits))
    around = np.minimum(np.maximum(np.append(at - steps, at + steps), a), b)
    values, errors = _error(formula, around, arithmetic)
    doubtful = np.asarray(np.abs(values) < CLEAR * errors, bool).reshape(2, -1).any(axis=0)
    return steps[np.flatnonzero(~doubtful).max(initial=0)] + abs(at) * arithmetic.eps


def looks_at(series: Series, formula: Formula) -> Array:
    """Rising points inside a piece: a fine grid, and ever nearer to each landmark."""
    a, b = map(float, series.interval)
    near, gap = (b - a) * 0.5 ** np.arange(DOUBLE.bits), slack(series.interval)
    marks = np.unique([*landmarks([series]), *formula.hints(a, b)])
    even = from_unit(grid(LOOKS * len(series.c) + LEAST_LOOKS, DOUBLE), (a, b), DOUBLE)
    x = np.unique(np.append(even, np.add.outer(marks, [*near, *-near])))
    return series.arithmetic.array(x[(x > a + gap) & (x < b - gap)])


def _steps_by_formula(series: Series, formula: Formula) -> list[Series]:
    """The sign on one piece, or nothing if it is nowhere clear."""
    arithmetic, interval = series.arithmetic, series.interval
    values, errors = _error(formula, x := looks_at(series, formula), arithmetic)
    if not (clear := np.asarray(np.abs(values) > CLEAR * errors, bool)).any():
        return []
    x, above = x[clear], np.asarray(values[clear] > 0, bool)
    at = np.flatnonzero(np.diff(above))
    places = bisected(
        lambda y: formula.at(y, 0 * y, arithmetic, False).values,
        np.array([x[at], x[at + 1]]),
        above[at + 1],
        arithmetic.zeros(len(at)),
        arithmetic.bits + DOUBLE.bits,
    )
    plays = [(y, _play(formula, y, interval, arithmetic)) for y in map(point, places.tolist())]
    parts = intervals((interval[0], *(y for y, _ in plays), interval[1]))
    return [
        blurred(
            Series.exact([2 * int(sign) - 1], chebyshev(part), arithmetic),
            plays[max(i - 1, 0) : i + 1],
        )
        for i, (sign, part) in enumerate(zip(above[[0, *(at + 1)]], parts))
    ]


def _are_alike(a: Sequence[Series], b: Sequence[Series]) -> bool:
    """Whether two signs agree, but for the rounding of their breakpoints."""
    both = merged(mesh_from(tuple(a)), mesh_from(tuple(b))) or ()
    return len(both) == len(a) + 1 and [x.c[0] for x in a] == [x.c[0] for x in b]


def signs_of(pieces: Pieces, formula: Formula | None) -> Pieces:
    """The sign of a function: by its formula, on each piece whose series leaves that in doubt."""
    steps: list[Series] = []
    for piece, own in zip(pieces, steps_of(pieces)):
        series = piece.in_chebyshev()
        if isinstance(formula, Step) and is_blurred(series, formula, roots(series, True)):
            found = _steps_by_formula(series, formula) or own
            is_exact = all(x.recipe for x in own) and _are_alike(own, found)
            own = own if is_exact else found
        steps += own
    return tuple(steps)
