"""The Cholesky factorisation A = U^H U, which extends itself a stretch of rows at a time.

A twin, with a diagonal that is larger by a few roundings, is factored beside it. Where they part,
rounding has been magnified. Where even the twin breaks down, A is not positive definite.
"""

from __future__ import annotations

import math
import threading
from bisect import bisect_right

import numpy as np

from infla.adaptive.effort import spend
from infla.adaptive.narrow import COLUMN_COST
from infla.adaptive.progress import tick
from infla.adaptive.qr import LAZY_SHARE, MAX_BYTES, OBJECT_BYTES, TooLongError
from infla.adaptive.survey import ROWS, Survey, first_asymmetry
from infla.operators.matrices.bands import Band
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, RangeError, largest, show
from infla.operators.numbers.arithmetic import TINY
from infla.operators.numbers.errors import IllPosedError, warn
from infla.operators.numbers.jit import kernel

FIRST_STRETCH, LONGEST_STRETCH = 32, 2**14  # rows; the second fits the processor's cache
SHIFT = 2  # roundings for each diagonal, by which the twin's main one is raised
STABLE = 1000  # times that shift: a gap between the two that is no magnification
U = np.uint64


class IndefiniteError(IllPosedError):
    """A matrix has no Cholesky factor."""

    def __init__(self, where: str = "") -> None:
        super().__init__(
            f"the matrix is not positive definite: {where}. Add a multiple of the identity, or use "
            "qr. If it only misses by rounding, work inside precision(...)."
        )


@kernel
def _factor(rows: Array, upper: Array, raised: Number, done: Array) -> None:
    """rows[p + i, d] becomes entry (i, i + d) of U, from that of A in upper[d, i]."""
    width = rows.shape[1]
    for i in range(upper.shape[1]):
        row = i + width - 1
        pivot = upper[0, U(i)].real * raised
        for k in range(width - 1, 0, -1):
            x = rows[U(row - k), U(k)]
            pivot -= (x * x.conjugate()).real
        if not pivot > 0:
            return
        rows[U(row), 0] = root = pivot**0.5
        inverse = root * (1 / pivot)
        for d in range(1, len(upper)):
            z = upper[U(d), U(i)]
            for k in range(width - 1 - d, 0, -1):
                z -= rows[U(row - k), U(k)].conjugate() * rows[U(row - k), U(k + d)]
            rows[U(row), U(d)] = z * inverse
        done[0] = i + 1


def _factored(upper: Array, before: Array, raised: Number, arithmetic: Arithmetic) -> Array:
    """The last rows of `before`, and then as many rows of U as exist for some diagonals of A."""
    p, done = before.shape[1] - 1, np.zeros(1, int)
    rows = arithmetic.zeros((p + upper.shape[1], p + 1), upper, before)
    rows[:p], upper = before[len(before) - p :], upper.astype(rows.dtype, copy=False)
    _factor(rows, upper, arithmetic.number(1) + raised, done)
    return rows[: p + done[0]]


class UpperFactor(Band):
    """U, as far as it has been read. Threads may share it."""

    def __init__(self, band: Band) -> None:
        super().__init__(0, max(band.lower, band.upper), arithmetic := band.arithmetic)
        self.band, self.shift = band, SHIFT * band.width * arithmetic.eps
        self.starts, self.lock = [0], threading.Lock()
        self.stretches = [arithmetic.zeros((self.upper, self.width))]
        self.twin: Array | None = self.stretches[0]
        self.doubtful, self.is_broken = math.inf, False  # the row at which half the digits are lost

    def _advance(self, last: int) -> None:
        """Factor one more stretch, which need not pass the row `last`."""
        start, p, band = self.starts[-1], self.upper, self.band
        step = min(max(start, FIRST_STRETCH), LONGEST_STRETCH, max(last - start, FIRST_STRETCH))
        first = max(start - p, 0)
        entries = band.diagonals(first, start + step)
        if (row := first_asymmetry(entries, band.lower)) is not None:
            raise IndefiniteError(f"it is not even Hermitian, in row {first + row}")
        upper = entries[band.lower :, start - first :]
        rows = _factored(upper, self.stretches[-1], 0, self.arithmetic)
        if self.arithmetic.is_double and not np.isfinite(rows[p:, 0].sum()):
            raise RangeError
        if self.twin is not None:
            self._compare(_factored(upper, self.twin, self.shift, self.arithmetic), rows, step)
        self.is_broken = len(rows) < p + step
        self.stretches.append(rows)
        self.starts.append(start + len(rows) - p)

    def _compare(self, twin: Array, rows: Array, step: int) -> None:
        start, p = self.starts[-1], self.upper
        count = min(len(twin), len(rows))
        gaps = np.abs(twin[p:count, 0] / rows[p:count, 0] - 1)
        if (lost := gaps > self.arithmetic.eps**0.5).any():
            self.doubtful = min(self.doubtful, start + int(lost.argmax()))
        is_calm = start >= ROWS and largest(gaps) <= STABLE * self.shift
        self.twin = None if is_calm or len(twin) < p + step else twin

    def reach(self, stop: int) -> None:
        """Factor the rows before `stop`."""
        with self.lock:
            each = np.dtype(complex).itemsize if self.arithmetic.is_double else OBJECT_BYTES
            if stop * self.width * each > MAX_BYTES:
                raise TooLongError(
                    f"{stop} rows of the Cholesky factor would pass the limit of "
                    f"{MAX_BYTES / 2**30:g} GiB. Each row needs all before it: read earlier ones."
                )
            spend(
                max(stop - self.starts[-1], 0)
                * (self.width**2 + COLUMN_COST)
                * self.arithmetic.cost
            )
            while self.starts[-1] < stop:
                if self.is_broken:
                    raise IndefiniteError(f"pivot {self.starts[-1]} is not positive")
                tick(f"n = {self.starts[-1]}")
                self._advance(stop + stop // LAZY_SHARE)

    def diagonals(self, start: int, stop: int) -> Array:
        self.reach(stop)
        if stop > self.doubtful:
            row, self.doubtful, self.twin = self.doubtful, math.inf, None
            warn(
                f"from row {row} on, the Cholesky factor may have lost half its digits: the matrix "
                "is nearly singular. Work inside precision(...)."
            )
        own = range(bisect_right(self.starts, start) - 1, bisect_right(self.starts, stop - 1))
        parts = [
            self.stretches[i + 1][self.upper :][
                max(start - self.starts[i], 0) : stop - self.starts[i]
            ]
            for i in own
        ]
        return np.hstack([part.T for part in parts]).copy()


def require_definite(survey: Survey) -> None:
    """Raise if a matrix shows that it is not positive definite, even past the rows to be read."""
    p, shift = max(survey.lower, survey.upper), SHIFT * survey.width * DOUBLE.eps
    nothing = np.zeros((p, p + 1))

    def require(entries: Array, start: int) -> None:
        if (row := first_asymmetry(entries, survey.lower)) is not None:
            raise IndefiniteError(f"it is not even Hermitian, in row {start + row}")
        rows = _factored(entries[survey.lower :], nothing, shift, DOUBLE)
        has_underflowed = len(rows) > p and rows[-1, 0].real ** 2 < TINY
        if (count := len(rows) - p) < entries.shape[1] and not has_underflowed:
            raise IndefiniteError(f"its section that ends in row {start + count} is not")

    require(survey.rows, 0)
    for start, entries in survey.windows.items():
        if np.abs(entries).max(axis=0).min() > TINY:
            require(entries, start)
    if survey.limit and (bottom := survey.limit.lowest()) < -survey.limit.slack:
        raise IndefiniteError(f"its essential spectrum reaches down to {show(bottom, 2)}")
