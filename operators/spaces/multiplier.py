"""The matrix M of multiplication by a Chebyshev series, in O(p) a row for p coefficients."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from infla.operators.matrices.bands import WIDE, Band
from infla.operators.numbers import Arithmetic, Array, largest
from infla.operators.numbers.jit import kernel


@kernel
def _raise(band: Array, i: Array, steps: Array, raised: Array, sums: Array, sizes: Array) -> None:
    """Sum the steps M[i, j] - M[i, j - 2] of the next order. `sums` and `sizes` are scratch.

    A row's steps sum to zero, so it can be summed from either edge. Each entry takes the side
    with less to cancel, which keeps small entries accurate beside large ones.
    """
    width, count = raised.shape
    for parity in range(2):
        for r in range(count):
            sums[0, r] = sums[1, r] = sizes[0, r] = sizes[1, r] = 0 * i[r]
        last = width + 1 - (width + 1 - parity) % 2
        for d in range(parity, last + 1, 2):
            for r in range(count):
                if d < width:
                    steps[d, r] = band[d, r] / i[r]
                if d >= 2:
                    steps[d, r] -= band[d - 2, r + 2] / (i[r] + 2)
                steps[d, r] *= d - width // 2 + i[r]
                sizes[0, r] += abs(steps[d, r])
        for d in range(last - 2, -1, -2):
            for r in range(count):
                raised[d, r] = sums[1, r] = sums[1, r] - steps[d + 2, r]
        for d in range(parity, last, 2):
            for r in range(count):
                sums[0, r] += steps[d, r]
                sizes[1, r] += abs(steps[d, r])
                if 2 * sizes[1, r] <= sizes[0, r]:
                    raised[d, r] = sums[0, r]


@kernel
def _add_hankel(band: Array, half: Array, start: int, order: int) -> None:
    """Add that part of M_0, or take it from M_1, and clear the places left of column 0."""
    p = len(half) - 1
    for i in range(start, min(start + band.shape[1], p + 1)):
        for d in range(band.shape[0]):
            j = i + d - p
            if j < 0:
                band[d, i - start] *= 0
            elif i + order > 0 and i + j + 2 * order <= p:
                band[d, i - start] += half[i + j + 2 * order] * (1 - 2 * order)


class Multiplier(Band):
    """M_order[a], acting on C^(order) coefficients.

    M_0 is Toeplitz plus Hankel and M_1 is Toeplitz minus Hankel. Higher orders follow from
    M_(l+1) S_l = S_l M_l (Qin, Cheng and Xu, 2025), which is a running sum along each row.
    """

    def __init__(self, a: Array, order: int, arithmetic: Arithmetic) -> None:
        super().__init__(len(a) - 1, len(a) - 1, arithmetic)
        self.order, self.half = order, a / 2
        self.step = 1 if np.count_nonzero(a[len(a) % 2 :: 2]) else 2
        self.toeplitz = np.concatenate([self.half[:0:-1], a[:1], self.half[1:]])

    def diagonals(self, start: int, stop: int) -> Array:
        band = self._toeplitz_hankel(start, stop + 2 * max(self.order - 1, 0))
        for order in range(1, self.order):
            band = self._raised(band, order, start)
        return band

    def _toeplitz_hankel(self, start: int, stop: int) -> Array:
        band = np.empty((self.width, stop - start), self.toeplitz.dtype)
        band[:] = self.toeplitz[:, None]
        if start <= self.lower:  # the Hankel part, and the edge, reach these rows
            _add_hankel(band, self.half, start, min(self.order, 1))
        return band

    def _columns(self, start: int, count: int) -> Array:
        """The column of each place in some rows of the band."""
        return np.arange(-self.lower, self.lower + 1)[:, None] + np.arange(start, start + count)

    def _raised(self, band: Array, order: int, start: int) -> Array:
        """M_(order+1) from M_order, with two rows fewer."""
        p, count = self.lower, band.shape[1] - 2
        i = self.arithmetic.arange(start + order, start + order + count)
        steps = self.arithmetic.zeros((self.width + 2, count), band)
        raised = np.empty((self.width, count), band.dtype)
        sums, sizes = self.arithmetic.zeros((2, count), band), self.arithmetic.zeros((2, count))
        _raise(band, i, steps, raised, sums, sizes)
        if (count := min(count, p - start)) > 0:
            raised[:, :count] *= self._columns(start, count) >= 0
        return raised

    def _strip(self, values: Array, first: int, count: int) -> Array:
        """values[first : first + count], with zeros outside."""
        strip = self.arithmetic.zeros(count, values)
        part = values[max(first, 0) : max(first + count, 0)]
        strip[max(-first, 0) :][: len(part)] = part
        return strip

    def _squared_norms(self, indices: range) -> Array:
        """The squared norms of the basis polynomials, up to one constant."""
        j = self.arithmetic.arange(indices.start, indices.stop)
        return np.asarray(np.prod([j + k for k in range(1, 2 * self.order)], 0) / (j + self.order))

    def block(self, rows: range, columns: range) -> Array:
        if self.width <= WIDE or not rows or not columns:
            return super().block(rows, columns)
        if self.order > 1:
            if len(rows) <= len(columns):
                return super().block(rows, columns)
            # Multiplication is symmetric in an orthonormal basis, and few rows are cheap.
            flipped = super().block(columns, rows).T
            return np.asarray(
                flipped * self._squared_norms(columns) / self._squared_norms(rows)[:, None]
            )
        count = len(rows) + len(columns) - 1
        diagonal = self._strip(self.toeplitz, self.lower + columns.start - rows[-1], count)
        counter = self._strip(self.half, rows.start + columns.start + 2 * self.order, count)
        toeplitz = sliding_window_view(diagonal, len(columns))[::-1]
        hankel = sliding_window_view(counter, len(columns))
        dense: Array = toeplitz - hankel if self.order else toeplitz + hankel
        if not self.order and not rows.start:
            dense[0] = toeplitz[0]
        return dense

    def row_sizes(self, start: int, stop: int) -> Array:
        return np.full(stop - start, largest(self.toeplitz))
