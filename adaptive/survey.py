"""A look along a band, in double, for what a section that seems to have converged would miss."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from infla.adaptive.effort import CALL, allowing
from infla.adaptive.toeplitz import LONGEST_PERIOD, Toeplitz, limit_of
from infla.operators.matrices.bands import Band, Diagonals, Row, Total
from infla.operators.matrices.reindexing import Transposed
from infla.operators.numbers import DOUBLE, Array, Number, RangeError, largest
from infla.operators.numbers.arithmetic import HUGE
from infla.operators.numbers.errors import UNREADABLE, ConvergenceError
from infla.operators.spaces.forms import Form

ROWS, ENTRIES, FIRST_ROWS = 2**16, 2**22, 64  # that are looked at, at most; and at first
RANGE = 1e120  # over the first rows: entries whose squares, and their sums, do not overflow
WINDOW, WINDOWS = 64, range(17, 41)  # rows that are looked at further on, at these powers of two
ROUNDINGS = 64  # of its row: a difference of entries that means nothing


def one_band(form: Form) -> Band:
    """The sum of a matrix's bands, with the main diagonal among its own."""
    entries: dict[int, Row | Number] = {}
    others = []
    for band in form.bands:  # as few arrays as may be are made, and added
        if isinstance(band, Diagonals) and not entries.keys() & band.entries.keys():
            entries |= band.entries
        else:
            others.append(band)
    own = Diagonals({0: form.arithmetic.number(0), **entries}, form.arithmetic)
    return Total([own, *others]) if others else own


def first_asymmetry(rows: Array, lower: int, skip: int = 0) -> int | None:
    """The first row, if any, in which some diagonals differ from those of the adjoint.

    Those nearer to the main one than `skip` are left out.
    """
    found = []
    for d in range(skip, min(max(lower + 1, len(rows) - lower), rows.shape[1])):
        above = rows[lower + d, : rows.shape[1] - d] if lower + d < len(rows) else 0
        below = rows[lower - d, d:].conj() if d <= lower else 0
        if np.any(above != below):
            sizes = np.abs(rows).max(axis=0)
            level = np.maximum(sizes[d:], sizes[: len(sizes) - d]) * (ROUNDINGS * DOUBLE.eps)
            found += np.flatnonzero(np.abs(above - below) > level)[:1].tolist()
    return min(found, default=None)


class Survey(Band):
    """A band with its first rows kept: ROWS of them, or as many as stay in double's range.

    Attributes
    ----------
    is_whole
        Whether no overflow ended the look.
    """

    def __init__(self, band: Band) -> None:
        super().__init__(band.lower, band.upper, band.arithmetic)
        self.band, most = band, max(min(ROWS, ENTRIES // band.width), FIRST_ROWS)
        with np.errstate(all="ignore"):
            parts, n, step = [band.diagonals(0, FIRST_ROWS)], FIRST_ROWS, FIRST_ROWS
            self.is_whole, self.size = True, float(largest(parts[0])) or 1.0
            if not self.size < np.inf:
                raise RangeError
            while step and n < most:
                try:
                    if not largest(part := band.diagonals(n, n + step)) / RANGE < self.size:
                        raise RangeError
                    parts.append(part)
                    n += step
                except UNREADABLE:
                    self.is_whole = False
                step = n if self.is_whole else step // 2
        self.rows = np.hstack(parts)

    def diagonals(self, start: int, stop: int) -> Array:
        if stop <= self.rows.shape[1]:
            return self.rows[:, start:stop].copy()
        return self.band.diagonals(start, stop)

    @cached_property
    def limit(self) -> Toeplitz | None:
        """What the rows tend to."""
        later = np.abs(self.rows[:, self.rows.shape[1] // 2 :]).sum(axis=0).max()
        return limit_of(self.band, later) if self.is_whole else None

    @cached_property
    def windows(self) -> dict[int, Array]:
        """Some later rows, by the first of each run, as far as they are cheap and in range."""
        found = {}
        with suppress(*UNREADABLE, ValueError, ConvergenceError), np.errstate(all="ignore"):
            for start in (2**power for power in WINDOWS if self.is_whole):
                with allowing(CALL):
                    rows = self.band.diagonals(start, start + WINDOW)
                if not largest(rows) < HUGE:
                    break
                found[start] = rows
        return found

    def ceiling(self, z: complex) -> float:
        """The least norm of those rows of A - z, which its least singular value cannot pass."""
        shift = z * (np.arange(self.width) == self.lower)[:, None]
        sizes = (np.hypot.reduce(np.abs(x - shift), initial=0).min() for x in self.windows.values())
        return float(min(sizes, default=np.inf))

    @cached_property
    def height(self) -> float | None:
        """The c for which A - i c is Hermitian, if there is one."""
        heights = self.rows[self.lower].imag
        is_level = largest(heights - heights[0]) <= ROUNDINGS * DOUBLE.eps * self.size
        is_symmetric = first_asymmetry(self.rows, self.lower, 1) is None
        return float(heights[0]) if is_level and is_symmetric else None

    @cached_property
    def settled(self) -> int:
        """The row past which no diagonal has a jump, a dip or a bend the other way.

        Entries that take turns, with any short period, are followed apart.
        """
        parts = [self.rows.real, self.rows.imag] if self.rows.dtype.kind == "c" else [self.rows]
        rows = np.vstack(parts)
        rows, least = rows[rows.any(axis=1)], rows.shape[1]
        level = np.abs(rows).max(axis=0, initial=0) * (ROUNDINGS * DOUBLE.eps)
        for lag in range(1, LONGEST_PERIOD + 1):
            n = (rows.shape[1] - 2 * lag) // lag * lag
            bends = rows[:, :n] - 2 * rows[:, lag : n + lag] + rows[:, 2 * lag : n + 2 * lag]
            places, floor = np.arange(1, n + 1).reshape(-1, lag), level[:n] + level[lag : n + lag]
            up, down = (
                (places * (sign * bends > floor).reshape(len(rows), n // lag, lag)).max(axis=1)
                for sign in (1, -1)
            )
            if (
                least := min(least, int(np.minimum(up, down).max(initial=0)) + 2 * lag)
            ) <= FIRST_ROWS:
                break
        return int(least)

    @cached_property
    def _radii(self) -> Array:
        """The mean of the sums off the diagonal in each row and in its column."""
        n = self.rows.shape[1] - self.lower
        both = np.abs(self.rows[:, :n]) + np.abs(Transposed(self, False).diagonals(0, n))[::-1]
        return np.asarray(np.delete(both, self.lower, axis=0).sum(axis=0) / 2)

    def margins(self, z: complex) -> Array:
        """By how much the diagonal of A - z rules each row.

        The least is a lower bound on the singular values (Johnson, 1989).
        """
        return np.asarray(np.abs(self.rows[self.lower, : len(self._radii)] - z) - self._radii)
