"""The decisions of the search for eigenvalues, as functions of plain figures.

A *tail* is the relative size of the last coefficients of the wanted vectors. The *reach* is the
distance from the shift within which every value has been found.
"""

from __future__ import annotations

from enum import Enum

SPARE_COLUMNS, SPARE_SHARE = 16, 10  # beyond twice the values; a tenth more values than are wanted
RESOLVED = 1e-13  # the tail of a vector that is resolved, where the resolvent is
STEADY, STEADY_TAIL = 1e-9, 1e-7  # elsewhere: a change in the values, over the reach; and the tail
LOPSIDED = 1e-7  # the nearest value's distance over the farthest's, below which it swamps the rest
WIDE_OFFSET, SHOWN = 1 / 8, 1e-3  # of the reach; and a tail at which the reach means something
MAX_MOVES = 4  # of the shift
NEARLY = 1e-4  # a tail that less than a doubling resolves
DEAR = 2**22  # columns times bandwidth times values, past which each size must halve the tail
AMPLE = 16, 256  # columns for each value, and more: enough to show values that exist
MARGIN, CANCELLED = 1e-3, 1e-6  # of the radius, and of a sigma that dwarfs it: the values' error
STILL = 64  # roundings: a basis that has stopped moving
MAX_TIES = 200  # values beyond twice those wanted, sought to break a tie


class Coverage(Enum):
    """Whether the values found are sure to include those nearest sigma."""

    WHOLE = "they are"
    OFF_CENTRE = "they may be, with the shift nearer to sigma"
    TIED = "more values must be found"


def values_sought(k: int) -> int:
    """Those wanted, and enough more to show that none lies nearer."""
    return k + 2 + k // SPARE_SHARE


def fewest_columns(count: int) -> int:
    """The columns that a Krylov space for so many values takes."""
    return 2 * count + SPARE_COLUMNS


def is_resolved(tail: float, change: float, trusted: bool) -> bool:
    """Whether the vectors are resolved. `trusted` says that generic data are, at some size."""
    return bool((trusted and tail <= RESOLVED) or (change <= STEADY and tail <= STEADY_TAIL))


def is_badly_placed(spread: float, offset: float, tail: float, is_trial: bool) -> bool:
    """Whether the shift lies on a value, or far from sigma. Its `offset` is over the reach."""
    return bool(spread < LOPSIDED or (offset > WIDE_OFFSET and (tail < SHOWN or is_trial)))


def is_futile(n: int, count: int, too_few: bool, work: float, tail: float, before: float) -> bool:
    """Whether more columns will not help: they are dear and gain little, or no values appear."""
    return bool(
        (work > DEAR and tail > before / 2) or (too_few and n > AMPLE[0] * count + AMPLE[1])
    )


def is_still(moved: float, before: float, contraction: float, eps: float) -> bool:
    """Whether inverse iteration has ended: its next step would be mere rounding, or it stalls.

    Half the digits of the forecast `contraction` are relied on, as it holds for normal operators.
    """
    return bool(moved * min(contraction**0.5, 1) <= STILL * eps or moved > before / 4)


def next_size(n: int, tail: float, ample: int) -> int:
    """The next size, given one that resolves generic data."""
    return n + n // 2 if tail < NEARLY else max(2 * n, ample)


def coverage(reach: float, radius: float, offset: float, size: float, crowded: bool) -> Coverage:
    """Judge the reach against the `radius` that holds the wanted values.

    `offset` is how much nearer the shift may still move, and `size` is |sigma|.
    """
    margin = 0 if crowded else MARGIN * radius + CANCELLED * size * (reach < CANCELLED * size)
    if reach > radius + margin:
        return Coverage.WHOLE
    helps = offset and (crowded or reach > radius + margin - offset)
    return Coverage.OFF_CENTRE if helps else Coverage.TIED
