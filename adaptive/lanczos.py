"""The norm of a map that is known by its action, at any precision.

SciPy's `svds` works in double alone, and waits for a vector, which a continuous spectrum has not.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, dot, noise, norm

MOST_STEPS = 1000
CHECKS = 4  # the value is read each time that the steps have grown by a quarter


def _top(diagonal: list[Number], beside: list[Number], arithmetic: Arithmetic) -> Number:
    """The largest eigenvalue of a tridiagonal matrix: LAPACK's, refined by Newton's method."""
    unit, k = max(diagonal), len(diagonal)
    a, b = (np.array(x) / unit for x in (diagonal, beside))
    top = scipy.linalg.lapack.dsterf(DOUBLE.array(a), DOUBLE.array(b[: max(k - 1, 1)]))[0][-1]
    value = arithmetic.number(top)
    for _ in range(arithmetic.bits // DOUBLE.bits + 2) if not arithmetic.is_double else ():
        before, slope_before, p, slope = 0, 0, 1, 0
        for x, y in zip(a, [0, *b]):
            later = (value - x) * p - y * y * before, p + (value - x) * slope - y * y * slope_before
            before, slope_before, (p, slope) = p, slope, later
        value -= p / slope if slope else 0
    return value * unit


def largest_singular_value(
    normal: Callable[[Array], Array], n: int, tol: Number, arithmetic: Arithmetic
) -> Number:
    """The norm of B, from below and to a relative `tol`, where normal(x) = B^H B x.

    In a cluster the error of Lanczos's method falls like 1 / k^2, so it is a few times the last
    change. Lost orthogonality only repeats the value, so no basis is kept.
    """
    q = arithmetic.array(noise.pattern(n, 3, 1)[0])
    q, before, beta = q / norm(q), 0 * q, 0
    diagonal, beside, value, check = [], [], 0, 2
    for k in range(1, MOST_STEPS + 1):
        w = normal(q) - before * beta
        diagonal.append(alpha := dot(q, w).real)
        w = w - q * alpha
        beside.append(beta := norm(w))
        is_spent = not beta > arithmetic.eps * max(diagonal)
        if is_spent or k >= check:
            last, value = value, _top(diagonal, beside, arithmetic) if alpha else value
            if is_spent or value - last <= tol * value / 2:
                break
            check = k + max(k // CHECKS, 2)
        before, q = q, w / beta
    return value**0.5
