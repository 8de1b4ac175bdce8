"""Whether a problem has more than one solution, judged by its factors."""

from __future__ import annotations

import numpy as np

from infla.adaptive.qr import BROAD, AdaptiveQR, SingularError
from infla.adaptive.stopping import Goal, grow
from infla.operators.numbers import Array, Number, largest, noise, norm, support
from infla.operators.spaces.transforms import grid_size
from infla.problems.problem import Problem

RULED = 0.5  # the drift from the balance at infinity, within which a row cannot vanish
NULL = 10  # roundings: the image of a null vector
ZERO = 1000  # roundings: a pivot or a coefficient that would be zero in exact arithmetic
SEARCHED, SEARCHED_CHEAPLY, SEARCHED_FINELY = 256, 4096, 128  # columns, for a null vector
EARLY, LATE = 0.3, 0.8  # powers of eps: a geometric decay reaches the second about twice as late
VISIBLE, LOW_DEGREE = 1e-5, 12  # a null vector ends like a polynomial if it drops from here by then


def weakest(qr: AdaptiveQR, n: int) -> tuple[Array, Number]:
    """The vector of n entries, the largest 1, that A shrinks most; and the norm of its image."""
    y = qr.arithmetic.array(noise.pattern(n, 2, 1))
    for adjoint in (True, False):  # one step of inverse iteration, which leaves |R y| = 1
        y = qr.substitute(y / norm(y), n, adjoint)
    unit = largest(y)
    return y[0] / unit, 1 / unit


def _weakest_share(qr: AdaptiveQR, n: int) -> tuple[Array, Number]:
    (y, image), scales = weakest(qr, n), qr.scales(n)
    _, size = qr.matrix.products(y)
    return y, qr.arithmetic.eps * norm(size[: len(scales)] * scales) / image


def rounding_share(qr: AdaptiveQR, n: int) -> Number:
    """How much of the least image that n columns give may be rounding."""
    return _weakest_share(qr, n)[1]


def null_vector(qr: AdaptiveQR, n: int) -> Array | None:
    """A vector that A maps to its own rounding error, if n columns hold one."""
    y, share = _weakest_share(qr, n)
    return y if share * NULL >= 1 else None


def is_undetermined(problem: Problem, qr: AdaptiveQR, f: Array, n: int) -> bool:
    """Look for a null vector where neither the count of conditions nor the data rule it out."""
    regular = problem.structure.regular
    if regular and problem.space.is_periodic:  # nothing couples the data to a resonant wave
        n = last_turning_point(qr, n, problem.space.longest(qr.arithmetic))
    elif regular and largest(f):
        return False
    generic = qr.arithmetic.array(noise.pattern(qr.m + 4, 5, 1)[0])
    dear = not regular or qr.m >= BROAD
    limit = max(n, SEARCHED * qr.matrix.stride) if dear else SEARCHED_CHEAPLY
    limit = limit if qr.arithmetic.is_double else min(limit, max(n, SEARCHED_FINELY))
    scaled = generic / qr.scales(4)
    n = max(n, len(grow(qr, scaled, Goal(qr.arithmetic.eps, limit, problem.pieces)).u))
    y = null_vector(qr, n)
    if not regular:
        # A function with a kink at a singular point comes close to the kernel too, but slowly.
        fall = [
            support(np.abs(y) > qr.arithmetic.eps**power)
            for power in (EARLY, LATE)
            if y is not None
        ]
        smooth = bool(fall) and fall[1] <= 2 * fall[0] + 4 * qr.matrix.stride
        if (smooth and not problem.has_spare_conditions) or _has_lone_pivot(problem, qr):
            raise SingularError(
                "the problem is singular: a nonzero solution of the homogeneous equation meets "
                "these conditions, so they do not determine u. Add a condition, or change one. "
                "If it is only nearly singular, pass digits=."
            )
        return smooth
    if y is None:
        return False
    require_no_polynomial_kernel(qr, n)
    return True


def last_turning_point(qr: AdaptiveQR, n: int, limit: int) -> int:
    """A size from n on, past which the highest derivative rules the rows."""
    far, size = 2 * limit * qr.matrix.stride, grid_size(n // qr.matrix.stride) * qr.matrix.stride
    while size < limit and qr.is_quick(size) and qr.matrix.drift(size, far) > RULED:
        size *= 2
    return size


def _has_lone_pivot(problem: Problem, qr: AdaptiveQR) -> bool:
    """Whether a column depends on those before it, as a polynomial in the kernel makes it."""
    cheap = qr.arithmetic.is_double and qr.m < BROAD and problem.space.has_points
    panels = qr.covering(SEARCHED_CHEAPLY // 2 if cheap else qr.size)
    pivots, step = np.abs(np.concatenate([x.pivots for x in panels])), qr.matrix.stride
    beside = np.minimum(pivots[: -2 * step], pivots[2 * step :])
    return bool((pivots[step:-step] < ZERO * qr.arithmetic.eps * beside).any())


def require_no_polynomial_kernel(qr: AdaptiveQR, n: int) -> None:
    """Tell a singular problem from an ill-conditioned one, where its null vector just ends."""
    y = null_vector(qr, n)
    if y is not None:
        sizes = np.abs(y)
        end = support(sizes > VISIBLE)
        if end <= LOW_DEGREE * qr.matrix.stride and largest(sizes[end:]) < ZERO * qr.arithmetic.eps:
            raise SingularError
