"""Solvers for the matrix equation sum of A_r Y B_r^T = F. None forms a dense matrix of all Y."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import TypeAlias

import numpy as np
import scipy

from infla.adaptive.estimate import PROBE_TOLERANCE
from infla.adaptive.progress import tick
from infla.operators.matrices.bands import Sparse
from infla.operators.numbers import Array, divided, largest, norm
from infla.operators.numbers.errors import ConvergenceError
from infla.solvers.plane.sylvester import Pairs, ResonanceError, Sylvester, row_sizes
from infla.solvers.plane.triangular import diagonals_in

Solver: TypeAlias = Callable[[Array, bool], Array]  # stacked F -> Y; if True, for the adjoint

QUICK_LU, MAX_LU = 2e7, 3e11  # unknowns times bandwidth squared, which bounds the work of an LU
MAX_ENTRIES = 4e7  # of a sparse matrix
CORNER = 48, 96  # of a factor, which shows whether it depends on the others
DEPENDENT, NEGLIGIBLE = 1e-13, 1e-14  # relative sizes of a factor's own part, and of a weight
RESTART, KRYLOV_TOLERANCE = 200, 1e-8  # of GMRES; a step of refinement gives the other digits


def times(pairs: Pairs, y: Array) -> Array:
    """The sum of A_r Y B_r^T."""
    if not pairs or not y.any():  # as the lift of zero data is
        return np.zeros([x.shape[0] for x in pairs[0]] if pairs else ())
    columns = np.ascontiguousarray(y.T)
    return np.asarray(reduce(np.add, (a @ (b @ columns).T for a, b in pairs)))


def _fewer_by_second(pairs: Pairs) -> Pairs:
    corners = np.array([b[: CORNER[0], : CORNER[1]].toarray().ravel() for _, b in pairs]).T
    corners = corners[corners.any(axis=1)]
    sizes = np.linalg.norm(corners, axis=0)
    sizes[sizes == 0] = 1
    r, order = scipy.linalg.qr(corners / sizes, mode="r", pivoting=True)
    rank = max(int((np.abs(r.diagonal()) > DEPENDENT).sum()), 1)
    weights = (
        scipy.linalg.solve_triangular(r[:rank, :rank], r[:rank])
        * sizes[order]
        / sizes[order[:rank], None]
    )
    weights[np.abs(weights) * sizes[order[:rank], None] < NEGLIGIBLE * sizes[order]] = 0
    return [
        (sum(w * pairs[i][0] for w, i in zip(row, order) if w), pairs[kept][1])
        for row, kept in zip(weights, order)
    ]


def fewest(pairs: Pairs) -> Pairs:
    """The same sum with factors that are linearly independent on each side."""
    for _ in range(2 if len(pairs) > 2 else 0):
        pairs = [(b, a) for a, b in _fewer_by_second(pairs)]
    return pairs


def matrix_of(pairs: Pairs) -> Sparse:
    """The sparse matrix that acts on Y, row by row."""
    return sum(scipy.sparse.kron(a, b, format="csr") for a, b in pairs)


def _lu_work(pairs: Pairs) -> float:
    shape = [pairs[0][axis].shape[0] for axis in (0, 1)]
    widths = [int(np.ptp(diagonals_in([pair[axis] for pair in pairs]))) + 1 for axis in (0, 1)]
    if max(a.nnz * b.nnz for a, b in pairs) > MAX_ENTRIES:
        return np.inf
    return float(shape[0] * shape[1] * min(shape[0] * widths[1], shape[1] * widths[0]) ** 2 / 4)


def _sparse_lu(pairs: Pairs) -> Solver:
    if _lu_work(pairs) > MAX_LU:
        raise ConvergenceError("a sparse LU of this size would pass the limit on work.")
    matrix = matrix_of(pairs)
    scale = 1 / row_sizes(matrix)
    try:
        lu = scipy.sparse.linalg.splu(scipy.sparse.csc_array(matrix.multiply(scale[:, None])))
    except RuntimeError:
        raise ResonanceError from None

    def solve(stack: Array, adjoint: bool) -> Array:
        right = stack.reshape(len(stack), -1) * (1 if adjoint else scale)
        own = partial(lu.solve, trans="H" if adjoint else "N")  # it takes only its own type
        if np.iscomplexobj(right) and not np.iscomplexobj(matrix):
            y = (own(right.T.real) + 1j * own(right.T.imag)).T
        else:
            y = own(right.T.astype(matrix.dtype)).T
        return np.asarray(y * (scale if adjoint else 1)).reshape(stack.shape)

    return solve


def _direct(pairs: Pairs) -> Solver:
    return Sylvester(pairs) if len(pairs) <= 2 else _sparse_lu(pairs)


def is_at_floor(recurred: float, actual: float) -> bool:
    """Whether only rounding keeps GMRES from its tolerance, by its own residual and the true one.

    An LU would then gain little, at many times the cost.
    """
    return recurred <= KRYLOV_TOLERANCE and actual <= PROBE_TOLERANCE


class Iteration:
    """GMRES on P^-1 A for a simpler P, or on the adjoint of that; a sparse LU if it fails."""

    def __init__(self, pairs: Pairs, frozen: Pairs) -> None:
        self.pairs, self.preconditioner = pairs, _direct(frozen)
        self.fallback: Solver | None = None

    def _one(self, f: Array, adjoint: bool) -> Array:
        pairs = [(a.conj().T, b.conj().T) for a, b in self.pairs] if adjoint else self.pairs

        def simple(y: Array) -> Array:
            return np.asarray(self.preconditioner(y.reshape(1, *f.shape), adjoint)[0])

        def step(y: Array) -> Array:
            tick(f"GMRES at {f.shape[0]} x {f.shape[1]}")
            y = y.reshape(f.shape)
            return (times(pairs, simple(y)) if adjoint else simple(times(pairs, y))).ravel()

        start = (f if adjoint else simple(f)).ravel()
        unit, dtype = (
            largest(start) or 1,
            np.result_type(start, *(x.dtype for p in pairs for x in p)),
        )
        operator = scipy.sparse.linalg.LinearOperator((f.size, f.size), step, dtype=dtype)
        length = int(min(RESTART, MAX_ENTRIES // f.size))
        right, residuals = divided(start.astype(dtype), unit), [math.inf]
        y, info = scipy.sparse.linalg.gmres(
            operator,
            right,
            rtol=KRYLOV_TOLERANCE,
            restart=length,
            maxiter=2,
            callback=residuals.append,
            callback_type="pr_norm",
        )
        if info and not is_at_floor(min(residuals), norm(right - step(y)) / norm(right)):
            raise ResonanceError
        return np.asarray((simple(y) if adjoint else y.reshape(f.shape)) * unit)

    def __call__(self, stack: Array, adjoint: bool) -> Array:
        if self.fallback is None:
            try:
                return np.array([self._one(f, adjoint) for f in stack])
            except ResonanceError:
                self.fallback = _sparse_lu(self.pairs)
        return self.fallback(stack, adjoint)


def solver_of(pairs: Pairs, frozen: Callable[[], Pairs]) -> Solver:
    """The cheapest solver that suits the structure. `frozen` gives a preconditioner's pairs."""
    pairs = fewest(pairs)
    if len(pairs) > 2 and _lu_work(pairs) > QUICK_LU and (simple := frozen()):
        try:
            return Iteration(pairs, fewest(simple))
        except ResonanceError:
            pass
    return _direct(pairs)
