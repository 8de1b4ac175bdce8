"""The few dense operations that a cluster needs, at any precision."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from infla.operators.numbers import DOUBLE, Array, Number, largest
from infla.operators.numbers.contexts import Context, scratch
from infla.operators.numbers.precision import working

DEPENDENT = 1e-15  # a singular value that is only rounding


def _context() -> Context | None:
    return None if working().is_double else scratch(working().bits)


def inverse(a: Array) -> Array:
    """The inverse of a small matrix."""
    if len(a) == 1:
        return 1 / a
    if (context := _context()) is None:
        return np.linalg.inv(a)
    return working().array(context.inverse(context.matrix(a.tolist())).tolist())


def eigenpairs(a: Array) -> tuple[Array, Array, float]:
    """The eigenvalues, the eigenvectors as rows, and the condition number of those."""
    if (context := _context()) is None:
        values, vectors = np.linalg.eig(a)
    else:
        found, columns = context.eig(context.matrix(a.tolist()))
        values, vectors = working().array(found), working().array(columns.tolist())
    unit = DOUBLE.array(vectors / np.abs(vectors).max(axis=0))
    singular = np.linalg.svd(unit, compute_uv=False)
    return values, vectors.T, singular[0] / singular[-1] if singular[-1] > DEPENDENT else np.inf


def null_space(a: Array, level: Number) -> Array:
    """The right singular vectors, as rows, with singular values below `level`; at least one."""
    if (context := _context()) is None:
        _, singular, rows = np.linalg.svd(a)
    else:
        _, found, right = context.svd(context.matrix(a.tolist()))
        singular, rows = working().array(found.tolist())[:, 0], working().array(right.tolist())
    return np.asarray(rows[-max(int((singular <= level).sum()), 1) :].conj())


def orthonormal(rows: Array, inner: Callable[[Array, Array], Number] | None = None) -> Array:
    """The rows made orthonormal, by Gram-Schmidt twice over."""
    product = inner or (lambda x, y: (x.conj() * y).sum())
    done: list[Array] = []
    for row in rows:
        row = row / largest(row)
        for other in done * 2:
            row = row - other * product(other, row)
        done.append(row / abs(product(row, row)) ** 0.5)
    return np.array(done)
