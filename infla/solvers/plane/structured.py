"""Solvers for the matrix equation sum of A_r Y B_r^T = F. None forms a dense matrix of all Y."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy

from infla.adaptive.progress import tick
from infla.operators.numbers import Array
from infla.operators.numbers.errors import ConvergenceError

Pairs: TypeAlias = list[tuple[Any, Any]]  # sparse A_r and B_r
Inverse: TypeAlias = Callable[[Array], Array]  # a stack of F -> the stack of Y

QUICK_LU, MAX_LU = 2e7, 3e11  # unknowns times bandwidth squared, which bounds the work of an LU
MAX_ENTRIES = 4e7  # of a sparse matrix


class ResonanceError(ArithmeticError):
    """The matrix equation is singular."""


def times(pairs: Pairs, y: Array) -> Array:
    """The sum of A_r Y B_r^T."""
    return np.asarray(sum((b @ (a @ y).T).T for a, b in pairs))


def _fewer_by_second(pairs: Pairs) -> Pairs:
    corners = np.array([b[:48, :96].toarray().ravel() for _, b in pairs]).T
    corners = corners[corners.any(axis=1)]
    sizes = np.linalg.norm(corners, axis=0)
    sizes[sizes == 0] = 1
    r, order = scipy.linalg.qr(corners / sizes, mode="r", pivoting=True)
    rank = max(int((np.abs(r.diagonal()) > 1e-13).sum()), 1)
    weights = (
        scipy.linalg.solve_triangular(r[:rank, :rank], r[:rank])
        * sizes[order]
        / sizes[order[:rank], None]
    )
    weights[np.abs(weights) * sizes[order[:rank], None] < 1e-14 * sizes[order]] = 0
    return [
        (sum(w * pairs[i][0] for w, i in zip(row, order) if w), pairs[kept][1])
        for row, kept in zip(weights, order)
    ]


def fewest(pairs: Pairs) -> Pairs:
    """The same sum with factors that are linearly independent on each side."""
    for _ in range(2 if len(pairs) > 2 else 0):
        pairs = [(b, a) for a, b in _fewer_by_second(pairs)]
    return pairs


def _widths(matrices: list[Any]) -> tuple[int, int]:
    offsets = np.concatenate([[0], *(np.subtract(*x.nonzero()) for x in matrices)])
    return int(offsets.max()), -int(offsets.min())


def _row_sizes(matrix: Any) -> Array:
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


class Sylvester:
    """Two terms: a Schur form in the shorter direction, then one banded solve for each value."""

    def __init__(self, pairs: Pairs) -> None:
        self.flipped = pairs[0][0].shape[0] < pairs[0][1].shape[0]
        pairs = [(b, a) for a, b in pairs] if self.flipped else pairs
        (a1, b1), (a2, b2) = (
            pairs if len(pairs) == 2 else (pairs[0], (0 * pairs[0][0], pairs[0][1]))
        )
        # Invert the best conditioned mixture of B1 and B2; for an equation of order 2, D^2 - c I.
        ratio = _row_sizes(b1[:4]).sum() / _row_sizes(b2[:4]).sum()
        small = [b[:40, :40].toarray() for b in (b1, b2 * ratio)]

        def condition(angle: float) -> float:
            mixture = np.cos(angle) * small[0] + np.sin(angle) * small[1]
            sizes = np.abs(mixture).sum(axis=1, keepdims=True)
            singular = np.linalg.svd(mixture / np.where(sizes > 0, sizes, 1), compute_uv=False)
            return float(singular[0] / max(singular[-1], 1e-300))

        angle = min((0, np.pi / 2, 0.7, -0.7), key=condition)
        c, s = np.round([np.cos(angle), np.sin(angle)], 15)
        b2, a2 = b2 * ratio, a2 / ratio
        self.pivot = scipy.sparse.linalg.splu(scipy.sparse.csc_array(c * b1 + s * b2))
        self.is_real = not any(np.iscomplexobj(x) for x in (b1, b2))
        self.t, self.q = _schur(self.pivot.solve((c * b2 - s * b1).toarray()))
        first, self.second = c * a1 + s * a2, scipy.sparse.csr_array(c * a2 - s * a1)
        if np.iscomplexobj(first) and self.is_real:
            self.t, self.q = scipy.linalg.rsf2csf(self.t, self.q)
        self.lower, self.upper = _widths([first, self.second])
        self.bands = [self._band(x) for x in (first, self.second)]
        if first.shape[0] <= 128:  # then calling a sparse product costs more than doing a dense one
            self.second = self.second.toarray()

    def _band(self, matrix: Any) -> Array:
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

    def __call__(self, stack: Array) -> Array:
        if np.iscomplexobj(stack) and not np.iscomplexobj(self.t):
            both = self(np.concatenate([stack.real, stack.imag]))
            return np.asarray(both[: len(stack)] + 1j * both[len(stack) :])
        w = stack.transpose(1, 0, 2) if self.flipped else stack.transpose(2, 0, 1)
        n, count, length = w.shape
        w = w.reshape(n, -1)
        if self.is_real and np.iscomplexobj(w):
            w = self.pivot.solve(w.real) + 1j * self.pivot.solve(w.imag)
        else:
            w = self.pivot.solve(w.astype(self.t.dtype) if not self.is_real else w)
        gemm = scipy.linalg.get_blas_funcs(
            "gemm", (self.q, w)
        )  # SciPy's, whose threads Schur has woken
        w = gemm(1, w, self.q.conj(), trans_a=1).T
        images, t, stop = np.zeros_like(w), self.t, n  # images[j] = A2 w[j]
        while stop:
            start = max(stop - 64, 0)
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
        w = gemm(1, w.T, self.q, trans_b=1).T.reshape(n, count, length)
        return np.asarray(w.transpose(1, 0, 2) if self.flipped else w.transpose(1, 2, 0))

    def _diagonal_block(self, block: Array, right: Array) -> Array:
        if len(block) == 1:
            return self._banded(block[0, 0], right[0])
        # A real block [[a, b], [c, a]] with b c < 0 is one complex solve, for w_0 + i r w_1.
        r = (-block[0, 1] / block[1, 0]) ** 0.5
        z = self._banded(block[0, 0] + 1j * r * block[1, 0], right[0] + 1j * r * right[1])
        return np.stack([z.real, z.imag / r])


def matrix_of(pairs: Pairs) -> Any:
    """The sparse matrix that acts on Y, row by row."""
    return sum(scipy.sparse.kron(a, b, format="csr") for a, b in pairs)


def _lu_work(pairs: Pairs) -> float:
    shape = [pairs[0][axis].shape[0] for axis in (0, 1)]
    widths = [sum(_widths([pair[axis] for pair in pairs])) + 1 for axis in (0, 1)]
    if max(a.nnz * b.nnz for a, b in pairs) > MAX_ENTRIES:
        return np.inf
    return float(shape[0] * shape[1] * min(shape[0] * widths[1], shape[1] * widths[0]) ** 2 / 4)


def _sparse_lu(pairs: Pairs) -> Inverse:
    if _lu_work(pairs) > MAX_LU:
        raise ConvergenceError("a sparse LU of this size would pass the limit on work.")
    matrix = matrix_of(pairs)
    scale = 1 / _row_sizes(matrix)
    try:
        lu = scipy.sparse.linalg.splu(scipy.sparse.csc_array(matrix.multiply(scale[:, None])))
    except RuntimeError:
        raise ResonanceError from None

    def solve(stack: Array) -> Array:
        right = (stack.reshape(len(stack), -1) * scale).T
        if np.iscomplexobj(right) and not np.iscomplexobj(matrix):
            return np.asarray(lu.solve(right.real) + 1j * lu.solve(right.imag)).T.reshape(
                stack.shape
            )
        return np.asarray(lu.solve(right.astype(matrix.dtype))).T.reshape(stack.shape)

    return solve


def _direct(pairs: Pairs) -> Inverse:
    try:
        return Sylvester(pairs) if len(pairs) <= 2 else _sparse_lu(pairs)
    except RuntimeError:
        raise ResonanceError from None


class Iteration:
    """GMRES, preconditioned by a simpler operator; a sparse LU if that fails."""

    def __init__(self, pairs: Pairs, frozen: Pairs) -> None:
        self.pairs, self.preconditioner = pairs, _direct(frozen)
        self.fallback: Inverse | None = None

    def _one(self, f: Array) -> Array:
        start = self.preconditioner(f[None]).ravel()
        unit, dtype = (
            np.abs(start).max() or 1,
            np.result_type(start, *(x.dtype for p in self.pairs for x in p)),
        )

        def step(y: Array) -> Array:
            tick(f"GMRES at {f.shape[0]} x {f.shape[1]}")
            return self.preconditioner(times(self.pairs, y.reshape(f.shape))[None]).ravel()

        operator = scipy.sparse.linalg.LinearOperator((f.size, f.size), step, dtype=dtype)
        length = int(min(200, 4e7 // f.size))
        y, info = scipy.sparse.linalg.gmres(
            operator, start / unit, rtol=1e-8, restart=length, maxiter=2
        )
        if info:
            raise ResonanceError
        return np.asarray(y.reshape(f.shape) * unit)

    def __call__(self, stack: Array) -> Array:
        if self.fallback is None:
            try:
                return np.array([self._one(f) for f in stack])
            except ResonanceError:
                self.fallback = _sparse_lu(self.pairs)
        return self.fallback(stack)


def inverse_of(pairs: Pairs, frozen: Callable[[], Pairs]) -> Inverse:
    """The cheapest solver that suits the structure. `frozen` gives a preconditioner's pairs."""
    pairs = fewest(pairs)
    if len(pairs) > 2 and _lu_work(pairs) > QUICK_LU and (simple := frozen()):
        try:
            return Iteration(pairs, fewest(simple))
        except ResonanceError:
            pass
    return _direct(pairs)
