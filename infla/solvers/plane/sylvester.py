"""A matrix equation of two terms: a Schur form in one direction, then a banded solve a value."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from infla.operators.matrices.bands import Sparse
from infla.operators.numbers import DOUBLE, Array
from infla.operators.numbers.arithmetic import TINY
from infla.solvers.plane.triangular import Shifts, diagonals_in

Pairs: TypeAlias = list[tuple["Sparse", "Sparse"]]  # A_r and B_r

ANGLES = 0, np.pi / 2, 0.7, -0.7  # of the mixtures that are tried: each term, and two generic ones
CORNER = 40  # of a mixture, which shows its condition


class ResonanceError(ArithmeticError):
    """The matrix equation is singular."""


def row_sizes(matrix: Sparse | Array) -> Array:
    """The 1-norm of each row, or 1 for a row of zeros."""
    sizes = np.asarray(abs(matrix).sum(axis=1)).ravel()
    return np.where(sizes > 0, sizes, 1)


class Schur(NamedTuple):
    """P^-1 B = Q T Q^H in some `rows` and those columns, with `left` = Q^H P^-1 and `right` = Q."""

    rows: slice
    left: Array
    t: Array
    right: Array

    @staticmethod
    def of(pivot: Array, other: Array, rows: slice, is_complex: bool) -> Schur:
        """The form of P = `pivot` and B = `other`. A real one has blocks of order 2 in T."""
        scale = 1 / row_sizes(pivot)[:, None]
        getrf, getrs = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (pivot, other))
        lu, order, zero_pivot = getrf(pivot * scale, overwrite_a=True)
        if zero_pivot:
            raise ResonanceError
        quotient = getrs(lu, order, other * scale, overwrite_b=True)[0]
        t, q = scipy.linalg.schur(quotient, overwrite_a=True, check_finite=False)
        left = (getrs(lu, order, q, trans=2)[0] * scale).conj().T
        if is_complex and not np.iscomplexobj(t):
            t, turn = scipy.linalg.rsf2csf(t, np.eye(len(t)))
            turn = scipy.sparse.csr_array(turn)
            left, q = turn.conj().T @ left, q @ turn
        return Schur(rows, np.asfortranarray(left), t, np.asfortranarray(q))

    def adjoint(self) -> Schur:
        """That of the adjoint equation. In reverse order, T^H is upper triangular again."""
        parts = self.right[:, ::-1], self.t[::-1, ::-1], self.left[::-1]
        return Schur(self.rows, *(np.asfortranarray(x.conj().T) for x in parts))


def _best_mixture(first: Array, second: Array) -> tuple[float, float]:
    """The weights of the best conditioned mixture; for an equation of order 2, D^2 - c I."""
    weights = np.round([np.cos(ANGLES), np.sin(ANGLES)], DOUBLE.digits).T
    mixtures = [c * first[:CORNER, :CORNER] + s * second[:CORNER, :CORNER] for c, s in weights]
    singular = np.linalg.svd([x / row_sizes(x)[:, None] for x in mixtures], compute_uv=False)
    c, s = weights[np.argmin(singular[:, 0] / np.maximum(singular[:, -1], TINY))]
    return c, s


class Sylvester:
    """Solves A_1 Y B_1^T + A_2 Y B_2^T = F, or its adjoint, by the Schur form of the smaller B.

    If the B keep even and odd apart, that is two halves, at a quarter of the work.
    """

    def __init__(self, pairs: Pairs) -> None:
        self.flipped = pairs[0][0].shape[0] < pairs[0][1].shape[0]
        pairs = [(b, a) for a, b in pairs] if self.flipped else pairs
        (a1, first), (a2, second) = (
            pairs if len(pairs) > 1 else [*pairs, (0 * pairs[0][0], pairs[0][1])]
        )
        step = 1 if (diagonals_in([first, second]) % 2).any() or first.shape[0] < 2 else 2
        b1, b2 = first.toarray(), second.toarray()
        ratio = row_sizes(b1[:4]).sum() / row_sizes(b2[:4]).sum()
        b2 *= ratio
        c, s = _best_mixture(b1, b2)
        self.sides = c * a1 + s / ratio * a2, c / ratio * a2 - s * a1
        self.kind = complex if any(np.iscomplexobj(x) for x in (b1, b2, *self.sides)) else float
        self.forms = []
        for rows in (slice(parity, None, step) for parity in range(step)):
            x, y = b1[rows, rows], b2[rows, rows]
            self.forms.append(Schur.of(c * x + s * y, c * y - s * x, rows, self.kind is complex))
        self.shifts = Shifts(*self.sides, self.kind)

    @cached_property
    def _backward(self) -> tuple[Shifts, list[Schur]]:
        first, second = (x.conj().T.tocsr() for x in self.sides)
        return Shifts(first, second, self.kind), [x.adjoint() for x in self.forms]

    def __call__(self, stack: Array, adjoint: bool) -> Array:
        if np.iscomplexobj(stack) and self.kind is float:
            both = self(np.concatenate([stack.real, stack.imag]), adjoint)
            return np.asarray(both[: len(stack)] + 1j * both[len(stack) :])
        shifts, forms = self._backward if adjoint else (self.shifts, self.forms)
        result, axes = np.empty(stack.shape, self.kind), (1, 0, 2) if self.flipped else (2, 0, 1)
        gemm = scipy.linalg.get_blas_funcs("gemm", (result,))
        for rows, left, t, right in forms:
            f = stack.transpose(axes)[rows]
            w = gemm(1, f.reshape(len(f), -1).T, left, trans_b=1).T
            shifts.solve(t, w)
            if not np.isfinite(w).all():
                raise ResonanceError
            result.transpose(axes)[rows] = gemm(1, w.T, right, trans_b=1).T.reshape(f.shape)
        return result
