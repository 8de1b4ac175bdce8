"""A matrix equation of two terms: a Schur form in one direction, then a banded solve a value."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import scipy

from infla.operators.matrices.bands import Sparse
from infla.operators.numbers import DOUBLE, Array
from infla.operators.numbers.arithmetic import TINY
from infla.operators.numbers.jit import kernel

Pairs: TypeAlias = list[tuple["Sparse", "Sparse"]]  # A_r and B_r

ANGLES = 0, np.pi / 2, 0.7, -0.7  # of the mixtures that are tried: each term, and two generic ones
CORNER = 40  # of a mixture, which shows its condition
BLOCK = 64  # rows of T that are eliminated by one product
U = np.uint64


class ResonanceError(ArithmeticError):
    """The matrix equation is singular."""


def lu_solve(lu: scipy.sparse.linalg.SuperLU, b: Array, is_complex: bool, adjoint: bool) -> Array:
    """A solve with SuperLU, which takes only right-hand sides of its own type."""
    solve = partial(lu.solve, trans="H" if adjoint else "N")
    if np.iscomplexobj(b) and not is_complex:
        return np.asarray(solve(b.real) + 1j * solve(b.imag))
    return np.asarray(solve(b.astype(complex) if is_complex else b))


def widths_of(matrices: list[Sparse]) -> tuple[int, int]:
    """The lower and upper bandwidths of a sum."""
    offsets = np.concatenate([[0], *(np.subtract(*x.nonzero()) for x in matrices)])
    return int(offsets.max()), -int(offsets.min())


def row_sizes(matrix: Sparse) -> Array:
    """The 1-norm of each row, or 1 for a row of zeros."""
    sizes = np.asarray(abs(matrix).sum(axis=1)).ravel()
    return np.where(sizes > 0, sizes, 1)


def _schur(matrix: Array) -> tuple[Array, Array]:
    """T and Q. A matrix that keeps even and odd apart is two halves, at a quarter of the work."""
    if len(matrix) < 2 or matrix[::2, 1::2].any() or matrix[1::2, ::2].any():
        return tuple(scipy.linalg.schur(matrix, check_finite=False))
    t, q, half = np.zeros_like(matrix), np.zeros_like(matrix), (len(matrix) + 1) // 2
    for parity, own in enumerate((slice(half), slice(half, None))):
        t[own, own], q[parity::2, own] = _schur(matrix[parity::2, parity::2])
    return t, q


@kernel
def _sweep(
    w: Array, images: Array, t: Array, bands: Array, rows: Array, start: int, stop: int
) -> None:
    """Solve (A_1 + t[j, j] A_2) w[j] = w[j] - the sum of t[j, k] images[k], from row `stop` back.

    bands[:, i, lower + d] are the entries (i, i + d). The elimination, with pivoting, is done in
    `rows`, which has room for the fill. It leaves images[j] = A_2 w[j].
    """
    count, n, width = w.shape[1], w.shape[2], bands.shape[2]
    lower = rows.shape[1] - width
    for j in range(stop - 1, start - 1, -1):
        for k in range(j + 1, len(t)):
            factor = t[U(j), U(k)]
            if factor != 0:
                for c in range(count):
                    for i in range(n):
                        w[U(j), U(c), U(i)] -= factor * images[U(k), U(c), U(i)]
        value = t[U(j), U(j)]
        for i in range(n):
            for d in range(width):
                rows[U(i), U(d)] = bands[0, U(i), U(d)] + value * bands[1, U(i), U(d)]
            for d in range(lower):
                rows[U(i), U(width + d)] = 0
        for i in range(n):
            below, across = min(lower, n - 1 - i), min(width, n - i)
            best, top = 0, 0.0
            for r in range(below + 1):
                entry = rows[U(i + r), U(lower - r)]
                size = abs(entry.real) + abs(entry.imag)
                if size > top:
                    best = r
                    top = size
            if best:
                for d in range(lower, lower + across):
                    held = rows[U(i), U(d)]
                    rows[U(i), U(d)] = rows[U(i + best), U(d - best)]
                    rows[U(i + best), U(d - best)] = held
                for c in range(count):
                    held = w[U(j), U(c), U(i)]
                    w[U(j), U(c), U(i)] = w[U(j), U(c), U(i + best)]
                    w[U(j), U(c), U(i + best)] = held
            rows[U(i), U(lower)] = inverse = 1 / rows[U(i), U(lower)] if top else np.nan
            for r in range(1, below + 1):
                x = rows[U(i + r), U(lower - r)] * inverse
                if x != 0:
                    for d in range(lower + 1, lower + across):
                        rows[U(i + r), U(d - r)] -= x * rows[U(i), U(d)]
                    for c in range(count):
                        w[U(j), U(c), U(i + r)] -= x * w[U(j), U(c), U(i)]
        for c in range(count):
            for i in range(n - 1, -1, -1):
                z = w[U(j), U(c), U(i)]
                for d in range(min(width, n - i) - 1, 0, -1):
                    z -= rows[U(i), U(lower + d)] * w[U(j), U(c), U(i + d)]
                w[U(j), U(c), U(i)] = z * rows[U(i), U(lower)]
            for i in range(n):
                image = 0 * value
                for d in range(max(lower - i, 0), min(width, n - i + lower)):
                    image += bands[1, U(i), U(d)] * w[U(j), U(c), U(i + d - lower)]
                images[U(j), U(c), U(i)] = image


class Triangular:
    """Solves W A_1^T + Q T Q^H W A_2^T = F, for a quasi-triangular T and banded A."""

    def __init__(self, first: Sparse, second: Sparse, t: Array, q: Array) -> None:
        self.t, self.q, (self.lower, upper) = t, q, widths_of([first, second])
        self.bands = np.zeros((2, first.shape[0], self.lower + upper + 1), t.dtype)
        for band, matrix in zip(self.bands, map(scipy.sparse.coo_array, (first, second))):
            rows, columns, entries = (
                x[matrix.data != 0] for x in (matrix.row, matrix.col, matrix.data)
            )
            band[rows, self.lower + columns - rows] = entries

    def _sweep(self, w: Array, images: Array, t: Array, start: int, stop: int) -> None:
        _, n, width = self.bands.shape
        rows = np.empty((n, width + self.lower), w.dtype)
        _sweep(w, images, t, self.bands, rows, start, stop)

    def _block(self, w: Array, images: Array, t: Array) -> None:
        """Some rows of W, in place. A real block [[a, b], [c, a]] of T is one complex solve."""
        stop = len(t)
        for i in np.flatnonzero(t.diagonal(-1))[::-1].tolist():
            self._sweep(w, images, t, i + 2, stop)
            right = w[i : i + 2] - np.einsum("ab,bcd", t[i : i + 2, i + 2 :], images[i + 2 :])
            r, stop = (-t[i, i + 1] / t[i + 1, i]) ** 0.5, i
            z = np.array([right[:1] + 1j * r * right[1:]] * 2)
            self._sweep(z[0], z[1], np.array([[t[i, i] + 1j * r * t[i + 1, i]]]), 0, 1)
            (w[i], images[i]), (w[i + 1], images[i + 1]) = z[:, 0].real, z[:, 0].imag / r
        self._sweep(w, images, t, 0, stop)

    def __call__(self, w: Array, count: int) -> Array:
        """W, for `count` matrices F side by side."""
        gemm = scipy.linalg.get_blas_funcs("gemm", (self.q, w))  # whose threads Schur has woken
        w = gemm(1, w, self.q.conj(), trans_a=1).T
        images, t, stop = np.zeros_like(w), self.t, len(w)
        while stop:
            start = max(stop - BLOCK, 0)
            start -= bool(start and t[start, start - 1])
            if t[start:stop, stop:].any():
                w[start:stop] -= gemm(1, images[stop:].T, t[start:stop, stop:].T).T
            own = (x[start:stop].reshape(stop - start, count, -1) for x in (w, images))
            self._block(next(own), next(own), t[start:stop, start:stop].copy())
            stop = start
        del images, own
        if not np.isfinite(w).all():
            raise ResonanceError
        return np.asarray(gemm(1, w.T, self.q, trans_b=1).T)


class Sylvester:
    """Solves A_1 Y B_1^T + A_2 Y B_2^T = F, or its adjoint, by one Schur form of the smaller B."""

    def __init__(self, pairs: Pairs) -> None:
        self.flipped = pairs[0][0].shape[0] < pairs[0][1].shape[0]
        pairs = [(b, a) for a, b in pairs] if self.flipped else pairs
        (a1, b1), (a2, b2) = [*pairs, (0 * pairs[0][0], pairs[0][1])][:2]
        # Invert the best conditioned mixture of B1 and B2; for an equation of order 2, D^2 - c I.
        ratio = row_sizes(b1[:4]).sum() / row_sizes(b2[:4]).sum()
        b2, a2 = b2 * ratio, a2 / ratio
        small = [b[:CORNER, :CORNER].toarray() for b in (b1, b2)]

        def condition(angle: float) -> float:
            mixture = np.cos(angle) * small[0] + np.sin(angle) * small[1]
            singular = np.linalg.svd(mixture / row_sizes(mixture)[:, None], compute_uv=False)
            return float(singular[0] / max(singular[-1], TINY))

        angle = min(ANGLES, key=condition)
        c, s = np.round([np.cos(angle), np.sin(angle)], DOUBLE.digits)
        self.pivot = scipy.sparse.linalg.splu(scipy.sparse.csc_array(c * b1 + s * b2))
        self.is_complex = any(np.iscomplexobj(x) for x in (b1, b2))
        t, q = _schur(self.pivot.solve((c * b2 - s * b1).toarray()))
        self.sides = c * a1 + s * a2, c * a2 - s * a1
        if np.iscomplexobj(self.sides[0]) and not self.is_complex:
            t, q = scipy.linalg.rsf2csf(t, q)
        self.forward = Triangular(*self.sides, t, q)

    @cached_property
    def _backward(self) -> Triangular:
        """The adjoint. In reverse order, T^H is upper triangular again."""
        (first, second), t, q = self.sides, self.forward.t, self.forward.q
        t, q = (np.asfortranarray(x) for x in (t.conj().T[::-1, ::-1], q[:, ::-1]))
        return Triangular(first.conj().T, second.conj().T, t, q)

    def __call__(self, stack: Array, adjoint: bool) -> Array:
        if np.iscomplexobj(stack) and not np.iscomplexobj(self.forward.t):
            both = self(np.concatenate([stack.real, stack.imag]), adjoint)
            return np.asarray(both[: len(stack)] + 1j * both[len(stack) :])
        w = stack.transpose(1, 0, 2) if self.flipped else stack.transpose(2, 0, 1)
        shape, w = w.shape, w.reshape(len(w), -1)
        if adjoint:
            w = lu_solve(self.pivot, self._backward(w, len(stack)), self.is_complex, True)
        else:
            w = self.forward(lu_solve(self.pivot, w, self.is_complex, False), len(stack))
        w = w.reshape(shape)
        return w.transpose(1, 0, 2) if self.flipped else w.transpose(1, 2, 0)
