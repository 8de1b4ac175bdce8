"""Where to cut a series: the rule of Aurentz and Trefethen (2017)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from infla.operators.numbers import DOUBLE, Array, Number, each, largest, log10, support
from infla.operators.numbers.jit import kernel

SHORTEST = 17  # fewer coefficients never count as resolved
FLOOR = 7 / 6  # the power of tol below which all coefficients count alike
LONG = 256  # coefficients, past which it pays to skip those that are too large to be cut
COARSE = 64  # roundings: a higher tol is met by the sum of the tail alone
TAIL_SHARE = 1 / 8  # of tol, for that sum
LEAST_PLATEAU = 8  # coefficients


@kernel
def _corner(logs: Array, head: int, level: float, ends: int) -> int:
    """The rule itself, on log10 of the sizes from entry `head` on. With no plateau it gives 0."""
    n, floor, above = len(logs), level * FLOOR, 0
    for i in range(n - 1, -1, -1):
        if i + 1 < n and logs[i + 1] > logs[i]:
            logs[i] = logs[i + 1]
        above += logs[i] >= floor
    last = 0
    for i in range(n + ends):
        far = (5 * (head + i + 1) + 22) // 4  # counted from 1
        if far > head + n and not ends:
            break
        here = logs[i] if i < n else 2 * level
        there = logs[far - head - 1] if far <= head + n else 2 * level
        needed = 3 * (1 - here / level)
        may_pass = needed * (1 + 2 * (here - there)) < 1  # by a bound that is cheaper than a power
        if here < level * 2 / 3 and may_pass and 10 ** (there - here) > needed:
            last = min(far, head + above + 1)
            break
    lowest, kept = np.inf, 0
    for i in range(last - head):
        tilted = (max(logs[i], floor) if i < n else floor) - (head + i) * level / 3 / (last - 1)
        if tilted < lowest:
            lowest, kept = tilted, max(head + i, 1)
    return kept


def chop(coefficients: ArrayLike, tol: Number = DOUBLE.eps, *, ends: bool = False) -> int | None:
    """How many coefficients to keep, or None if the series is not resolved.

    Let e(j) be the largest coefficient from j on, relative to the largest of all. A plateau
    starts at j if e(j) = 0 or e(1.25 j + 5) / e(j) > 3 (1 - log e(j) / log tol): the nearer to
    `tol` the series has fallen, the less flat it has to be, and above tol^(2/3) nothing passes.
    The cut is at the corner, where e plus a gently rising line is lowest.

    Parameters
    ----------
    coefficients
        Numbers of any precision.
    tol
        The relative level that counts as noise.
    ends
        Whether the series is known to be zero past its last coefficient.

    Examples
    --------
    >>> import numpy as np
    >>> from infla.adaptive import chop
    >>> chop(10.0 ** -np.arange(1, 51))
    18
    >>> chop(1 / np.arange(1, 51)) is None
    True
    """
    sizes = np.abs(coefficients)
    return corner(sizes, largest(sizes), tol, ends)


def corner(sizes: Array, top: Number, tol: Number, ends: bool) -> int | None:
    """`chop`, of absolute values whose largest is `top`."""
    if len(sizes) < SHORTEST and not ends:
        return None
    if top == 0 or (level := log10(tol)) >= 0:
        return 1
    # Neither the plateau nor the corner can lie among the entries above tol^(1/3).
    head = support(sizes > top * tol ** (1 / 3)) - 1 if len(sizes) > LONG else 0
    if sizes.dtype.hasobject:
        logs = np.maximum(each(log10, sizes[head:] / top).astype(float), 2 * level)
    else:
        logs = sizes[head:] / top
        np.log10(np.maximum(logs, max(float(tol) ** 2, math.ulp(0)), out=logs), logs)
    return _corner(logs, head, level, int(ends)) or None


def within(coefficients: Array, budget: Number) -> int:
    """The least length past which the absolute values sum to no more than `budget`."""
    return max(int(np.count_nonzero(np.abs(coefficients[::-1]).cumsum() > budget)), 1)


def cut(c: Array, size: Number, tol: Number, eps: Number) -> int:
    """Where to cut a resolved series, which is part of a function of this size."""
    if tol and tol > COARSE * eps:
        return within(c, tol * size * TAIL_SHARE)
    sizes = np.abs(c)
    if not (top := largest(sizes)):
        return 1
    full = max(corner(sizes, top, eps, True) or len(c), support(sizes > 4 * eps * top))
    return min(full, within(c, tol * size * TAIL_SHARE) if tol else len(c), support(c))


def plateau_end(length: int) -> int:
    """How many coefficients it takes to see the plateau of a series of this length."""
    return length + length // 4 + LEAST_PLATEAU
