"""A matrix equation that is triangular in one direction and banded in the other."""

from __future__ import annotations

import numpy as np
import scipy

from infla.operators.matrices.bands import Sparse
from infla.operators.numbers import Array
from infla.operators.numbers.jit import kernel

BLOCK = 32  # rows of T that are eliminated by one product
U = np.uint64


@kernel
def _sweep(
    w: Array, images: Array, t: Array, bands: Array, rows: Array, skip: int, start: int, stop: int
) -> None:
    """Solve (A_1 + t[j, j] A_2) w[j] = w[j] - the sum of t[j, k] images[k], from row `stop` back.

    bands[:, lower + d, i] are the entries (i, i + d), or (i, i + 2 d) if `skip` is 1. The
    elimination, with pivoting, is done in `rows`, which has room for the fill. It leaves
    images[j] = A_2 w[j].
    """
    count, n, width = w.shape[1], w.shape[2], bands.shape[1]
    lower = rows.shape[1] - width
    for j in range(stop - 1, start - 1, -1):
        for k in range(j + 1, len(t)):
            factor = t[U(j), U(k)]
            if factor != 0:
                for c in range(count):
                    for i in range(n):
                        w[U(j), U(c), U(i)] -= factor * images[U(k), U(c), U(i)]
        value = t[U(j), U(j)]
        for d in range(width):
            for i in range(n):
                rows[U(i), U(d)] = bands[0, U(d), U(i)] + value * bands[1, U(d), U(i)]
        for d in range(width, width + lower):
            for i in range(n):
                rows[U(i), U(d)] = 0
        for i in range(n):
            left = (n - 1 - i) >> skip
            below, across = min(lower, left), min(width, left + 1)
            best, top = 0, 0.0
            for r in range(below + 1):
                entry = rows[U(i + (r << skip)), U(lower - r)]
                size = abs(entry.real) + abs(entry.imag)
                if size > top:
                    best = r
                    top = size
            if best:
                other = U(i + (best << skip))
                for d in range(lower, lower + across):
                    held = rows[U(i), U(d)]
                    rows[U(i), U(d)] = rows[other, U(d - best)]
                    rows[other, U(d - best)] = held
                for c in range(count):
                    held = w[U(j), U(c), U(i)]
                    w[U(j), U(c), U(i)] = w[U(j), U(c), other]
                    w[U(j), U(c), other] = held
            rows[U(i), U(lower)] = inverse = 1 / rows[U(i), U(lower)] if top else np.nan
            for r in range(1, below + 1):
                other = U(i + (r << skip))
                x = rows[other, U(lower - r)] * inverse
                for d in range(lower + 1, lower + across):
                    rows[other, U(d - r)] -= x * rows[U(i), U(d)]
                for c in range(count):
                    w[U(j), U(c), other] -= x * w[U(j), U(c), U(i)]
        for c in range(count):
            for i in range(n - 1, -1, -1):
                z = w[U(j), U(c), U(i)]
                for d in range(min(width - 1, (n - 1 - i) >> skip), 0, -1):
                    z -= rows[U(i), U(lower + d)] * w[U(j), U(c), U(i + (d << skip))]
                w[U(j), U(c), U(i)] = z * rows[U(i), U(lower)]
            for d in range(width):
                offset = (d - lower) * (1 + skip)
                first = max(-offset, 0)
                for i in range(n - abs(offset)):
                    term = bands[1, U(d), U(first + i)] * w[U(j), U(c), U(first + i + offset)]
                    images[U(j), U(c), U(first + i)] += term


def offsets_of(matrix: Sparse) -> Array:
    """Column minus row, for each stored entry."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.asarray(matrix.indices - rows)


def diagonals_in(matrices: list[Sparse]) -> Array:
    """The offset of each entry of some matrices that is not zero, and 0."""
    return np.concatenate([[0], *(offsets_of(x)[x.data != 0] for x in matrices)])


class Shifts:
    """A_1 + t A_2 for any t, with banded A. If they keep parity, odd diagonals are skipped."""

    def __init__(self, first: Sparse, second: Sparse, kind: type) -> None:
        offsets = diagonals_in([first, second])
        self.skip = int(not (offsets % 2).any())
        self.lower, upper = -int(offsets.min()) >> self.skip, int(offsets.max()) >> self.skip
        self.bands = np.zeros((2, self.lower + upper + 1, first.shape[0]), kind)
        for band, matrix in zip(self.bands, (first, second)):
            own, columns, entries = (
                x[matrix.data != 0] for x in (offsets_of(matrix), matrix.indices, matrix.data)
            )
            band[self.lower + (own >> self.skip), columns - own] = entries

    def _sweep(self, w: Array, images: Array, t: Array, start: int, stop: int) -> None:
        _, width, n = self.bands.shape
        rows = np.empty((n, width + self.lower), w.dtype)
        _sweep(w, images, t, self.bands, rows, self.skip, start, stop)

    def _block(self, w: Array, images: Array, t: Array) -> None:
        """Some rows of W, in place. A real block [[a, b], [c, a]] of T is one complex solve."""
        stop = len(t)
        for i in np.flatnonzero(t.diagonal(-1))[::-1].tolist():
            self._sweep(w, images, t, i + 2, stop)
            right = w[i : i + 2] - np.einsum("ab,bcd", t[i : i + 2, i + 2 :], images[i + 2 :])
            r, stop = (-t[i, i + 1] / t[i + 1, i]) ** 0.5, i
            z = np.array([right[:1] + 1j * r * right[1:], 0 * right[:1]])
            self._sweep(z[0], z[1], np.array([[t[i, i] + 1j * r * t[i + 1, i]]]), 0, 1)
            (w[i], images[i]), (w[i + 1], images[i + 1]) = z[:, 0].real, z[:, 0].imag / r
        self._sweep(w, images, t, 0, stop)

    def solve(self, t: Array, w: Array) -> None:
        """Turn F into the W of W A_1^T + T W A_2^T = F, for a quasi-triangular T.

        Several F may stand side by side.
        """
        gemm = scipy.linalg.get_blas_funcs("gemm", (w,))  # whose threads Schur has woken
        images, stop = np.zeros(w.shape, w.dtype), len(w)
        while stop:
            start = max(stop - BLOCK, 0)
            start -= bool(start and t[start, start - 1])
            if stop < len(w):
                w[start:stop] -= gemm(1, images[stop:].T, t[start:stop, stop:].T).T
            own = (
                x[start:stop].reshape(stop - start, -1, self.bands.shape[2]) for x in (w, images)
            )
            self._block(next(own), next(own), t[start:stop, start:stop].copy())
            stop = start
