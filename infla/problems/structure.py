"""How many conditions an operator needs, and whether those given are independent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from infla.adaptive.effort import CALL, allowing
from infla.adaptive.matrix import AlmostBanded
from infla.adaptive.toeplitz import LONGEST_PERIOD, periodic_part
from infla.functions.roots import may_vanish, roots
from infla.operators.algebra.blocks import Grid
from infla.operators.matrices.bands import Total
from infla.operators.numbers import DOUBLE, Array, Number, divided, largest
from infla.operators.numbers.arithmetic import SMALLEST
from infla.operators.numbers.domains import Mesh, from_unit
from infla.operators.numbers.errors import UNREADABLE, ConvergenceError, IllPosedError
from infla.operators.spaces.chebyshev import CHEBYSHEV
from infla.operators.spaces.forms import BlockForm
from infla.operators.spaces.series import Series, Tracking
from infla.operators.spaces.space import Space
from infla.problems.symbol import NoSymbolError, Symbol, symbol

FAR_ROW = 2**22
MAX_ZEROS, MULTIPLE = 100, 1e-4  # that are counted; of its size, a derivative that vanishes too
POINTS, SINGULAR = 129, 1e-10  # at which a system's leading matrix is read; a singular value of 0
SIGN_CHANGE = 1.9  # a step in the phase of its determinant
WIDEST, NEUTRAL = 200, 0.01  # band whose ratios are found; how near to 1 they tell nothing
FEW_COLUMNS, MANY_COLUMNS, DEPENDENT = 8, 4096, 8  # in which conditions are compared; roundings


class FiniteRankError(IllPosedError):
    """An operator has no term in u itself."""


@dataclass
class Structure:
    """What the highest derivatives say about an operator.

    Attributes
    ----------
    order
        The number of conditions that a regular problem needs; None if it is not known.
    least
        Fewer conditions than this certainly leave the solution undetermined.
    regular
        Whether `least` conditions are known to make the infinite matrix square.
    highest
        The highest derivative of each unknown.
    singular_points
        Where the leading coefficient vanishes.
    integrations
        How often a single equation that only integrates u must be differentiated to reach it.
    """

    order: int | None
    least: int
    regular: bool
    highest: list[int]
    singular_points: list[float] = field(default_factory=list)
    integrations: int = 0


def _unit_series(c: Array) -> Series:
    return Series(DOUBLE.array(divided(c, largest(c))), CHEBYSHEV, DOUBLE, tracking=Tracking.NONE)


def _zeros(c: Array, interval: Mesh) -> list[float]:
    """The zeros of a leading coefficient, each as often as its multiplicity."""
    if len(c) == 1 or not may_vanish(c):
        return []
    series = _unit_series(c)
    zeros = roots(series, every_flat=True)
    found: list[float] = []
    while len(zeros) and len(series.c) > 1 and len(found) < MAX_ZEROS:
        found += from_unit(zeros, interval, DOUBLE).tolist()
        series = series.diff()
        zeros = zeros[np.abs(series.evaluate(zeros)) <= MULTIPLE * series.size()]
    return found


def _system_order(symbols: dict[tuple[int, int], Symbol], count: int) -> tuple[int, bool, Array]:
    """Pryce's structural analysis (2001): total order, regularity, and singular ends in [-1, 1]."""
    orders = np.full((count, count), -np.inf)
    for place, terms in symbols.items():
        orders[place] = max(terms, default=-np.inf)
    try:
        rows, columns = scipy.optimize.linear_sum_assignment(orders, maximize=True)
    except ValueError:
        raise IllPosedError(
            "the system is singular: its equations cannot each be paired with a different "
            "unknown. Check that every unknown appears, and that no equation is empty."
        ) from None
    extra = np.zeros(count)  # how often each equation would have to be differentiated
    for _ in range(count + 1):
        needed = (orders + extra[:, None]).max(axis=0)
        extra = needed[columns] - orders[rows, columns]
    t = np.cos(np.linspace(0, np.pi, POINTS))
    units = [
        max(largest(c) for (i, _), terms in symbols.items() if i == row for c in terms.values())
        for row in range(count)
    ]
    leading = np.zeros((len(t), count, count), complex)
    for (i, j), terms in symbols.items():
        if (c := terms.get(int(needed[j] - extra[i]))) is not None:
            leading[:, i, j] = np.polynomial.chebyshev.chebval(t, DOUBLE.array(c / units[i]))
    for axis in (2, 1):
        leading /= np.maximum(np.abs(leading).max(axis=(0, axis), keepdims=True), SMALLEST)
    phase, _ = np.linalg.slogdet(leading)
    turns = np.abs(np.diff(phase)).max() > SIGN_CHANGE
    sound = np.linalg.svd(leading, compute_uv=False).min(axis=1) > SINGULAR
    ends = t[[-1, 0]][~sound[[-1, 0]] & sound.any()]
    return int(orders[rows, columns].sum()), bool(not turns and sound.all()), ends


def _decaying_solutions(equations: BlockForm) -> tuple[int, bool]:
    """A lower bound on a banded matrix's free solutions that decay, and whether it is their number.

    Far out the matrix is nearly Toeplitz, or block Toeplitz, which gives its solutions' ratios.
    """
    bands = [band for form in equations.entries.values() for band in form.bands]
    if len(equations.domains) > 1 or not bands or (band := Total(bands)).width > WIDEST:
        return 0, False
    try:
        with allowing(CALL):
            rows = band.diagonals(FAR_ROW, FAR_ROW + 2 * LONGEST_PERIOD)
    except (*UNREADABLE, ConvergenceError):  # entries may overflow so far out, or be dear
        return 0, False
    if not ((sizes := np.abs(rows).max(axis=0)) != 0).all():
        return 0, False
    if not (limit := periodic_part(DOUBLE.array(rows / sizes), band.lower, NEUTRAL / band.width)):
        return 0, False
    ratios, needed = limit.ratios()
    count = int((ratios < 1 - NEUTRAL).sum()) - needed
    return max(count, 0), count >= 0 and not (np.abs(ratios - 1) <= NEUTRAL).any()


def structure_of(grid: Grid, spaces: Sequence[Space], equations: BlockForm) -> Structure:
    """The structure of a grid of operators, given the space of each piece."""
    pieces = [space.interval for space in spaces]
    count, size = len(pieces), len(equations.domains) // len(pieces)
    try:
        if not spaces[0].has_points:
            raise NoSymbolError
        local = {
            (i, j): symbol(part, pieces[i % count])
            for (i, j), part in grid.items()
            if i % count == j % count
        }
    except NoSymbolError:
        return Structure(None, *_decaying_solutions(equations), [2] * size)
    highest, orders, zeros, regular = [0] * size, set(), [], True
    for (_, j), terms in local.items():
        highest[j // count] = max([highest[j // count], *terms])
    for p, interval in enumerate(pieces):
        if size > 1:
            own = {(i // count, j // count): s for (i, j), s in local.items() if i % count == p}
            order, sound, ends = _system_order(own, size)
            zeros += from_unit(ends, interval, DOUBLE).tolist()
            regular &= sound
        elif terms := local.get((p, p), {}):
            order = max(terms)
            zeros += _zeros(terms[order], interval) if order >= 0 else []
        else:
            raise FiniteRankError(
                "the problem is singular: the operator is zero, or has finite rank like a "
                "Fredholm operator of the first kind. It needs a term in u or a derivative of u; "
                "in Newton's method, one that does not vanish at the guess."
            )
        orders.add(order)
    regular &= not zeros and len(orders) == 1 and min(orders) >= 0
    order = 0 if spaces[0].is_periodic else max(*orders, 0)
    least = order if regular else min(max(min(orders) - len(zeros), 0), order) if size == 1 else 0
    return Structure(
        order, least, regular, highest, sorted(set(zeros)), max(-max(orders), 0) * (size == 1)
    )


def independent(rows: Array, eps: Number) -> int:
    """How many rows come before the first that is a combination of those before it."""
    for axis in (1, 0):
        size = np.abs(rows).max(axis=axis, keepdims=True)
        rows = rows / np.where(size != 0, size, 1)
    for q in range(len(rows)):  # modified Gram-Schmidt
        length = (np.abs(rows[q]) ** 2).sum()
        if length <= (DEPENDENT * eps) ** 2:
            return q
        rows[q + 1 :] -= np.outer(rows[q + 1 :].dot(rows[q].conj()) / length, rows[q])
    return len(rows)


def require_independent(matrix: AlmostBanded, count: int) -> None:
    """Raise if one of the first `count` conditions is a combination of those before it."""
    share = -(-count // matrix.stride)
    for columns in (FEW_COLUMNS + 2 * share, 2 + share, MANY_COLUMNS) if count else ():
        rows = matrix.border.dense(0, columns * matrix.stride)[:count]
        if (q := independent(rows, columns**0.5 * matrix.arithmetic.eps)) == count:
            return
    if count:
        raise IllPosedError(
            f"condition {q + 1} is zero, or repeats or contradicts those before it: its "
            "functional is a combination of theirs. Replace it with an independent one."
        )
