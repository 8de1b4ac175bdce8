"""A matrix equation of two terms: a Schur form in one direction, then a banded solve a value."""

from __future__ import annotations

from functools import partial
from typing import TypeAlias

import numpy as np
import scipy

from infla.operators.matrices.bands import Sparse
from infla.operators.numbers import DOUBLE, Array
from infla.operators.numbers.arithmetic import TINY

Pairs: TypeAlias = list[tuple["Sparse", "Sparse"]]  # A_r and B_r

ANGLES = 0, np.pi / 2, 0.7, -0.7  # of the mixtures that are tried: each term, and two generic ones
CORNER = 40  # of a mixture, which shows its condition
DENSE = 128  # the size up to which calling a sparse product costs more than doing a dense one
BLOCK = 64  # rows of T that are eliminated by one product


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


class Triangular:
    """Solves W A_1^T + Q T Q^H W A_2^T = F, for a quasi-triangular T and banded A."""

    def __init__(self, first: Sparse, second: Sparse, t: Array, q: Array) -> None:
        self.t, self.q, (self.lower, self.upper) = t, q, widths_of([first, second])
        self.bands = [self._band(x) for x in (first, second)]
        self.second = (
            second.toarray() if first.shape[0] <= DENSE else scipy.sparse.csr_array(second)
        )

    def _band(self, matrix: Sparse) -> Array:
        entries = scipy.sparse.coo_array(matrix)
        band = np.zeros((2 * self.lower + self.upper + 1, matrix.shape[0]), matrix.dtype, order="F")
        kept = entries.data != 0
        rows, columns = entries.row[kept], entries.col[kept]
        band[self.lower + self.upper + rows - columns, columns] = entries.data[kept]
        return band

    def _banded(self, value: complex, right: Array) -> Array:
        band = self.bands[0] + value * self.bands[1]
        gbsv = (
            scipy.linalg.lapack.zgbsv
            if "c" in (band.dtype.kind, right.dtype.kind)
            else scipy.linalg.lapack.dgbsv
        )
        *_, y, info = gbsv(self.lower, self.upper, band, right.T, overwrite_ab=True)
        if info:
            raise ResonanceError
        return np.asarray(y.T)

    def __call__(self, w: Array, count: int) -> Array:
        """W, for `count` matrices F side by side."""
        n, length = len(w), w.shape[1] // count
        gemm = scipy.linalg.get_blas_funcs("gemm", (self.q, w))  # whose threads Schur has woken
        w = gemm(1, w, self.q.conj(), trans_a=1).T
        images, t, stop = np.zeros_like(w), self.t, n  # images[j] = A2 w[j]
        while stop:
            start = max(stop - BLOCK, 0)
            start -= bool(start and t[start, start - 1])
            if stop < n:
                w[start:stop] -= gemm(1, images[stop:].T, t[start:stop, stop:].T).T
            j = stop
            while j > start:
                i = j - 1 - bool(j > 1 and t[j - 1, j - 2])
                right = w[i:j] - np.einsum("ab,bc", t[i:j, j:stop], images[j:stop])
                w[i:j] = self._diagonal_block(
                    t[i:j, i:j], right.reshape(j - i, count, length)
                ).reshape(j - i, -1)
                images[i:j] = (self.second @ w[i:j].reshape(-1, length).T).T.reshape(j - i, -1)
                j = i
            stop = start
        del images
        return np.asarray(gemm(1, w.T, self.q, trans_b=1).T)

    def _diagonal_block(self, block: Array, right: Array) -> Array:
        if len(block) == 1:
            return self._banded(block[0, 0], right[0])
        # A real block [[a, b], [c, a]] with b c < 0 is one complex solve, for w_0 + i r w_1.
        r = (-block[0, 1] / block[1, 0]) ** 0.5
        z = self._banded(block[0, 0] + 1j * r * block[1, 0], right[0] + 1j * r * right[1])
        return np.stack([z.real, z.imag / r])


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
            w = lu_solve(self.pivot, self._backward()(w, len(stack)), self.is_complex, True)
        else:
            w = self.forward(lu_solve(self.pivot, w, self.is_complex, False), len(stack))
        w = w.reshape(shape)
        return w.transpose(1, 0, 2) if self.flipped else w.transpose(1, 2, 0)
