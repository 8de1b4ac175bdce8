"""Combinations of neighbouring Chebyshev polynomials that meet homogeneous conditions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from infla.operators.matrices.bands import Band
from infla.operators.numbers import Arithmetic, Array, largest
from infla.operators.numbers.errors import IllPosedError

DEPENDENT, MET = 16, 256  # roundings: of a row that the others span, and of a condition's miss
SPARE_DEGREES = 8  # beyond four for each condition, in which conditions may be irregular
TRIED, SETTLED = 96, 64  # later degrees on which a window is tried; the last, with small weights


def _least_norm(a: Array, b: Array, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """For each small system a[i] x = b[i], the shortest solution, and whether it is one."""
    both = np.concatenate([a, b[..., None]], axis=-1)
    size = np.abs(both).max(axis=-1, keepdims=True)
    both = both / np.where(size != 0, size, 1)
    rows = both.copy()
    for q in range(rows.shape[1]):  # Gram-Schmidt, twice over, on the rows
        for p in [*range(q)] * 2:
            overlap = (rows[:, q, :-1] * rows[:, p, :-1].conj()).sum(axis=-1, keepdims=True)
            rows[:, q] -= rows[:, p] * overlap
        length = (np.abs(rows[:, q, :-1]) ** 2).sum(axis=-1, keepdims=True) ** 0.5
        rows[:, q] *= 1 / np.where(length > DEPENDENT * arithmetic.eps, length, np.inf)
    x = (rows[..., :-1].conj() * rows[..., -1:]).sum(axis=1)
    miss = np.abs((both[..., :-1] * x[:, None]).sum(axis=-1) - both[..., -1]).max(axis=1)
    return x, np.asarray(miss <= (1 + np.abs(x).sum(axis=1)) * (MET * arithmetic.eps), bool)


class Recombination(Band):
    """The banded K for which V K = [diag(gains) 0], where V holds the rows of N conditions.

    Its first N columns lift the conditions' values. Each later one is T_j less a combination of
    the few polynomials before it, so together they span all that meets the conditions.
    """

    def __init__(
        self, rows: Callable[[int, int], Array], count: int, arithmetic: Arithmetic
    ) -> None:
        self.rows, self.count, self.arithmetic = rows, count, arithmetic
        head = 4 * count + SPARE_DEGREES
        for self.window in sorted({count, count + 1, count + 2, 2 * count, 2 * count + 2, head}):
            weights, good = self._weights(self.window, head + TRIED)
            first = self.window + int(np.flatnonzero(np.append(True, ~good))[-1])
            if first <= head and largest(weights[-SETTLED:]) <= 2 * 3**count:
                break
        else:
            raise self._error()
        self.head = self._head(max(first, count))
        self.gains = 1 / np.abs(self.head[:, :count]).max(axis=0)
        self.head[:, :count] *= self.gains  # columns of one size let the QR balance the rows
        reach = np.subtract(*np.nonzero(self.head != 0))
        super().__init__(int(reach.max()), max(self.window, -int(reach.min())), arithmetic)

    def _error(self) -> IllPosedError:
        return IllPosedError(
            "these conditions have no banded basis: no short combinations of neighbouring "
            'Chebyshev polynomials meet them all. Use method="ultraspherical" or "integral".'
        )

    def _weights(self, start: int, stop: int) -> tuple[Array, Array]:
        """For each degree in a range, the weights of the polynomials before it."""
        windows = sliding_window_view(self.rows(start - self.window, stop), self.window + 1, axis=1)
        windows = windows.transpose(1, 0, 2)
        return _least_norm(windows[..., :-1], -windows[..., -1], self.arithmetic)

    def _head(self, size: int) -> Array:
        """The first columns, from the lowest degrees that the conditions tell apart."""
        arithmetic, count = self.arithmetic, self.count
        v = self.rows(0, size)
        head, column = arithmetic.zeros((size, size), v), count
        pivots: list[int] = []
        for degree in range(size):
            before = v[:, pivots] if pivots else v[:, :1] * 0
            weights, good = _least_norm(before[None], -v[None, :, degree], arithmetic)
            if not good[0] and len(pivots) < count:
                pivots.append(degree)
            elif column == size:
                raise self._error()
            else:
                head[degree, column] += 1
                head[pivots, column] = weights[0, : len(pivots)]
                column += 1
        unit = np.abs(v[:, pivots]).max(axis=1)  # a derivative's row is tiny on a long interval
        square = np.broadcast_to(v[:, pivots] / unit[:, None], (count, count, count))
        inverse = _least_norm(square, arithmetic.array(np.eye(count)), arithmetic)[0].T
        head[pivots, :count] = inverse / unit
        return head

    def diagonals(self, start: int, stop: int) -> Array:
        size, window = len(self.head), self.window
        first, last = max(start, size), max(stop + window, size + 1)
        weights, good = self._weights(first, last)
        if not good.all():
            raise self._error()
        band = self.arithmetic.zeros((self.width, stop - start), weights, self.head)
        for d in range(window + 1):  # entry (j - d, j)
            low, high = max(first, start + d), stop + d
            if low < high:
                entries = weights[low - first : high - first, window - d] if d else 1
                band[self.lower + d, low - d - start :] += entries
        for i, j in zip(*np.nonzero(self.head[start:stop] != 0)):
            band[self.lower + j - i - start, i] = self.head[start + i, j]
        return band
