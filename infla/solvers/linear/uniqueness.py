"""Whether a problem has more than one solution, judged by its factors."""

from __future__ import annotations

import numpy as np

from infla.adaptive.estimate import null_vector
from infla.adaptive.qr import BLOCKED, AdaptiveQR, SingularError
from infla.adaptive.stopping import Goal, grow
from infla.operators.numbers import (
    Array,
    largest,
    noise,
    support,
)
from infla.operators.spaces.transforms import grid_size
from infla.problems.problem import Problem

RULED = 0.5  # the drift from the balance at infinity, within which a row cannot vanish


def is_undetermined(problem: Problem, qr: AdaptiveQR, f: Array, n: int) -> bool:
    """Look for a null vector where neither the count of conditions nor the data rule it out."""
    regular = problem.structure.regular
    if regular and problem.space.is_periodic:  # nothing couples the data to a resonant wave
        n = _last_turning_point(qr, n, problem.space.longest(qr.arithmetic))
    elif regular and largest(f):
        return False
    generic = qr.arithmetic.array(noise.pattern(qr.m + 4, 5, 1)[0])
    limit = max(n, 256 * qr.matrix.stride) if not regular or qr.m >= BLOCKED else 4096
    limit = limit if qr.arithmetic.is_double else min(limit, max(n, 128))
    scaled = generic / qr.scales(4)
    n = max(n, len(grow(qr, scaled, Goal(qr.arithmetic.eps, limit, problem.pieces)).u))
    y = null_vector(qr, n)
    if not regular:
        # A function with a kink at a singular point comes close to the kernel too, but slowly.
        fall = [
            support(np.abs(y) > qr.arithmetic.eps**power) for power in (0.3, 0.8) if y is not None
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


def _last_turning_point(qr: AdaptiveQR, n: int, limit: int) -> int:
    """A size from n on, past which the highest derivative rules the rows."""
    far, size = 2 * limit * qr.matrix.stride, grid_size(n // qr.matrix.stride) * qr.matrix.stride
    while size < limit and qr.is_quick(size) and qr.matrix.drift(size, far) > RULED:
        size *= 2
    return size


def _has_lone_pivot(problem: Problem, qr: AdaptiveQR) -> bool:
    """Whether a column depends on those before it, as a polynomial in the kernel makes it."""
    cheap = qr.arithmetic.is_double and qr.m < BLOCKED and problem.space.has_points
    panels = qr.covering(2048 if cheap else qr.size)
    pivots, step = np.abs(np.concatenate([x.pivots for x in panels])), qr.matrix.stride
    beside = np.minimum(pivots[: -2 * step], pivots[2 * step :])
    return bool((pivots[step:-step] < 1000 * qr.arithmetic.eps * beside).any())


def require_no_polynomial_kernel(qr: AdaptiveQR, n: int) -> None:
    """Tell a singular problem from an ill-conditioned one, where its null vector just ends."""
    y = null_vector(qr, n)
    if y is not None:
        sizes = np.abs(y)
        end = support(sizes > 1e-5)
        if end <= 12 * qr.matrix.stride and largest(sizes[end:]) < 1000 * qr.arithmetic.eps:
            raise SingularError
