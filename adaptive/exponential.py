"""exp(A) u by steps of the Taylor series, on a window of indices that follows the vector.

Each term reaches one bandwidth further, so a step is that of the infinite matrix. Only entries
below a relative `depth` are dropped, at the window's ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from infla.adaptive.effort import CALL, QUICK_WORK, spend
from infla.adaptive.progress import tick
from infla.adaptive.qr import TooLongError
from infla.operators.matrices.bands import Band
from infla.operators.matrices.reindexing import along, offsets, spread, widths
from infla.operators.numbers import DOUBLE, Array, Number, largest, log10, noise, show
from infla.operators.numbers.jit import kernel

STRIDE = 6  # the norm of a step: its terms rise to 65 before they cancel
STEP_BITS = 20  # of a step's length, so that the steps add up to 1 exactly
JITTER = 2**12  # lengths that the steps run through, or all would round their factors alike
LONGEST_WORK = 40 * QUICK_WORK
DRIFT = 1e20  # by which the vector may grow or shrink before it is rescaled
U = np.uint64


class Flow(NamedTuple):
    """Entries from the index `start` on, the steps that gave them, and the longest window."""

    start: int
    u: Array
    steps: int
    n: int


@kernel
def _taylor(
    u: Array,
    term: Array,
    fresh: Array,
    band: Array,
    shifts: Array,
    factors: Array,
    low: int,
    high: int,
    level: Number,
) -> None:
    """Add the series' terms to u. The first, `term`, is zero outside low to high."""
    down, up, small = max(shifts.max(), 0), max(-shifts.min(), 0), 0
    for factor in factors:
        low, high = low - down, high + up
        for i in range(high - low):
            fresh[U(low + i)] = band[0, U(low + i)] * term[U(low + i + shifts[0])]
        for d in range(1, len(shifts)):
            shift = low + shifts[d]
            for i in range(high - low):
                fresh[U(low + i)] += band[d, U(low + i)] * term[U(shift + i)]
        large = 0
        for i in range(high - low):
            x = term[U(low + i)] = fresh[U(low + i)] * factor
            u[U(low + i)] += x
            large += abs(x.real) + abs(x.imag) > level
        small = 0 if large else small + 1
        if small == 2:
            return


def _degree(depth: Number) -> int:
    """The terms after which a step's series is below `depth`."""
    degree, size = 0, 0.0
    while size > log10(depth):
        degree += 1
        size += math.log10(STRIDE / degree)
    return degree


class Rows:
    """A band's diagonals over a range of indices that grows. Those that do not exist are zero."""

    def __init__(self, band: Band, two_sided: bool, blur: Number = 0) -> None:
        self.band, self.two_sided, self.blur = band, two_sided, blur
        self.shifts, self.start = offsets(band)[:, 0], 0
        self.kept = self.sizes = band.arithmetic.zeros((len(self.shifts), 0))

    def read(self, start: int, stop: int) -> Array:
        """Some rows. With a `blur`, all are a little too large, and each by another amount."""
        if start < self.start or stop > self.start + self.kept.shape[1]:
            spare = (stop - start) // 4
            index = np.arange(start - spare, stop + spare)
            with np.errstate(all="ignore"):
                kept = spread(lambda k: along(self.band, k, self.two_sided), index, self.two_sided)
            if self.blur:
                kept = kept * (
                    1 + (noise.pattern(kept.size, 0, 1).reshape(kept.shape) + 2) * self.blur
                )
            self.start, self.kept = start - spare, kept
            self.used = np.flatnonzero((kept != 0).any(axis=1) | (self.shifts == 0))
            self.radii = np.abs(kept[self.shifts != 0]).sum(axis=0)
        return self.kept[self.used, start - self.start : stop - self.start]

    def rate(self, start: int, stop: int) -> float:
        """A bound on log |exp(A)| from some rows: the least of three logarithmic norms."""
        reach, n = int(largest(self.shifts)), stop - start
        rows = DOUBLE.array(self.read(start - reach, stop + reach))
        own = dict(zip(self.shifts[self.used], rows))
        sums = np.zeros((3, n)) + own.pop(0)[reach : reach + n].real
        for d in own.keys() | {-d for d in own}:
            across = own[d][reach : reach + n] if d in own else np.zeros(n)
            down = own[-d][reach + d : reach + d + n] if -d in own else np.zeros(n)
            sums += np.abs([across, down, (across + down.conj()) / 2])
        return float(sums[:, 0 if self.two_sided else max(-start, 0) :].max(axis=1).min())


def flow(rows: Rows, start: int, u: Array, depth: Number) -> Flow:
    """exp(A) u, for the entries u from the index `start` on."""
    arithmetic, degree, (lower, upper) = rows.band.arithmetic, _degree(depth), widths(rows.band)
    left, right = (degree + 1) * upper + lower, (degree + 1) * lower + upper
    exp: Callable[[Number], Number] = partial(arithmetic.apply, np.exp)
    remaining, steps, longest, work, first = 1.0, 0, 0, 0.0, None
    growth, unit = arithmetic.number(0), largest(u)
    u = u / unit
    while remaining:
        sizes = np.abs(u)
        if not 1 / DRIFT < (size := largest(sizes)) < DRIFT:
            u, sizes, growth, size = (
                u / size,
                sizes / size,
                growth + arithmetic.apply(np.log, size),
                1,
            )
        kept = np.flatnonzero(sizes > depth * size)
        own = slice(kept[0], kept[-1] + 1)
        u, weights, start = u[own], sizes[own] ** 2, start + int(kept[0]) - left
        n = left + len(u) + right
        band, shifts = rows.read(start, start + n), rows.shifts[rows.used]
        main = band[at := int(np.searchsorted(shifts, 0))]
        mean = (main[left : n - right] * weights).sum() / weights.sum()
        main -= mean
        real_rows = slice(0 if rows.two_sided else max(-start, 0), n)
        speed = float(largest((np.abs(main) + rows.radii[start - rows.start :][:n])[real_rows]))
        cost = n * len(band) * degree * arithmetic.cost + CALL
        if not (work := work + cost) + cost * remaining * speed / STRIDE <= LONGEST_WORK:
            raise TooLongError(
                f"the exponential needs over {show(remaining * speed / STRIDE, 2)} more steps on "
                f"{n} entries, as the matrix is large where the vector lies. Take a shorter time. "
                "If the entries grow fast, the vector may also reach infinity, and have no image."
            )
        spend(cost)
        tick(f"{1 - remaining:.0%}")
        mantissa, exponent = math.frexp(STRIDE / max(speed, STRIDE))
        h = min(
            math.ldexp(int(mantissa * 2**STEP_BITS) - steps % JITTER, exponent - STEP_BITS),
            remaining,
        )
        total = arithmetic.zeros(n, u, band)
        total[left : n - right] = u
        if len(band) > 1 and not main.any():
            band[at], shifts[at] = band[-1], shifts[-1]
            band, shifts = band[:-1], shifts[:-1]
        factors = h / arithmetic.arange(1, degree + 1)
        _taylor(
            total, total.copy(), total * 0, band, shifts, factors, left, n - right, depth * size
        )
        first = mean if first is None else first
        u, start = total[real_rows], start + real_rows.start
        remaining, steps, longest = remaining - h, steps + 1, max(longest, n)
        growth += (mean - first) * h
    with np.errstate(all="ignore"):
        half = exp((first + growth) / 2)
        return Flow(start, u * half * unit * half, steps, longest)
