"""Switches and narrow features that a series has lost in its rounding, and that its formula keeps.

exp(x) - 2 on (0, 35) is known to within 1 as a series, and to an ulp near its root as a formula.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from infla.functions.formula import Evaluated, Formula, Line, Step
from infla.functions.piecewise import built
from infla.functions.roots import roots, turning_points
from infla.functions.sources import GOLDEN
from infla.functions.switches import blurred
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, is_complex, largest
from infla.operators.numbers.domains import Mesh, Point, half_length, intervals
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series

STEEP = 1e3  # an argument's size, from which a ufunc's feature can slip between the first samples
BETTER = 64  # by which a formula must beat its series, to be worth a search of its own
CLEAR = 4  # times its error: a value whose sign is known


def landmarks(pieces: Iterable[Series]) -> Array:
    """The roots and turning points, near which alone a large function can be small."""
    own = [x.at(DOUBLE).in_chebyshev() for x in pieces if len(x.c) > 1]
    parts = [y for x in own for y in ([x.part("real"), x.part("imag")] if is_complex(x.c) else [x])]
    return np.concatenate([[], *(roots(x, True) for x in parts), *map(turning_points, parts)])


def hints_in(pieces: Iterable[Series]) -> Array:
    """Where a ufunc of these may have a feature too narrow to be met by chance."""
    steep = [x for x in pieces if len(x.c) > 1 and largest(x.c[1:]) > STEEP]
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


def hides_signs(pieces: Pieces, formula: Formula | None) -> bool:
    """Whether the sign of a real function is in doubt where that of its formula is not."""
    if formula is None or isinstance(formula, Line):
        return False
    return any(is_blurred(x, formula, roots(x, True)) for x in map(Series.in_chebyshev, pieces))


def _play(formula: Formula, x: Point, interval: Mesh, arithmetic: Arithmetic) -> Number:
    """How far from x the formula's sign is in doubt."""
    (a, b), at = arithmetic.array(interval), arithmetic.number(x)
    steps = (b - a) * arithmetic.array(0.5 ** np.arange(arithmetic.bits + DOUBLE.bits))
    around = np.minimum(np.maximum(np.append(at - steps, at + steps), a), b)
    values, errors = _error(formula, around, arithmetic)
    doubtful = np.asarray(np.abs(values) < CLEAR * errors, bool).reshape(2, -1).any(axis=0)
    return steps[np.flatnonzero(~doubtful).max(initial=0)] + abs(at) * arithmetic.eps


def signs_of(formula: Formula, pieces: Pieces, mesh: Mesh) -> Pieces:
    """The sign of a formula, whose series are `pieces`, with the knots of a mesh among its own."""
    arithmetic, sign = pieces[0].arithmetic, Step(np.sign, (formula,), 0, landmarks(pieces))
    steps = []
    for whole in intervals(mesh):
        found = built(Evaluated(sign, chebyshev(whole), arithmetic))
        knots = [x.interval[0] for x in found[1:]]
        plays = [(x, _play(formula, x, whole, arithmetic)) for x in knots]
        for i, piece in enumerate(found):
            step = Series.exact([round(float(piece.c[0]))], piece.space, arithmetic)
            steps.append(blurred(step, plays[max(i - 1, 0) : i + 1]))
    return tuple(steps)


def sign_changes(formula: Formula, pieces: Sequence[Series]) -> Mesh:
    """The knots between pieces inside which a formula has different signs."""
    arithmetic = pieces[0].arithmetic
    a, b = np.array([arithmetic.array(x.interval) for x in pieces]).T
    x = a + (b - a) * GOLDEN
    above = np.asarray(formula.at(x, 0 * x, arithmetic, False).values > 0, bool)
    return tuple(pieces[i].interval[1] for i in np.flatnonzero(np.diff(above)).tolist())
