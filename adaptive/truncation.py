"""What the columns past the last would add to a solution."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from infla.adaptive.decay import is_algebraic, remainder
from infla.adaptive.estimate import (
    MEASURED,
    PROBE_TOLERANCE,
    Gauge,
    Perturbations,
    Place,
    probe_tolerance,
)
from infla.adaptive.qr import AdaptiveQR
from infla.adaptive.stopping import Outcome
from infla.operators.numbers import Array, Number, largest

EXTRAPOLATED = 2  # a further safety factor, on an error that is extrapolated from measured ones
LAST_SHARE = 16  # the residual's last fall is read over a sixteenth of the columns


def truncations(
    qr: AdaptiveQR, u: Array, wrong: Perturbations, gauges: Sequence[Gauge[Place]], limit: int
) -> list[Number]:
    """What the later rows of the residual do to each unknown, if u solves the square corner."""
    n, beyond, tol = len(u), wrong.right_sides(0), probe_tolerance(u, gauges)
    beyond[:, :n] *= 0
    while n <= limit and qr.has_room(n):
        (response,), n, resolved = qr.responses(beyond, n, limit, tol)
        if not resolved:
            break
        if qr.matrix.border.lean(response, 0, largest(response)) <= PROBE_TOLERANCE:
            return [MEASURED * gauge.peak(response)[0] for gauge in gauges]
        n += n // 2
    return [np.inf] * len(gauges)


def slow_truncations(
    outcome: Outcome, gauges: Sequence[Gauge[Place]], reference: Number, singular: bool
) -> list[Number]:
    """What the columns past the last would add to each unknown, if convergence is algebraic.

    Then a small residual proves nothing, as the inverse may grow with n. So the changes between
    three sizes are measured, and extrapolated. A `singular` problem is always measured if that is
    quick, as the end of a long right-hand side can hide the residual's slow fall.
    """
    sweep, qr, n = outcome.sweep, outcome.sweep.qr, len(outcome.u)
    step = max(n // LAST_SHARE, 4 * qr.matrix.stride)  # it spans any gaps of parity
    residuals = [sweep.residual(size) for size in (0, max(n - step, 0), n)]
    slow = is_algebraic(max(residuals[0], reference), residuals[1], residuals[2], step / n)
    ahead = (slow or singular) and qr.is_quick(2 * n) and qr.has_room(2 * n)
    if not slow and not ahead:
        return [0] * len(gauges)
    first = n if ahead else n // 2
    sizes = first, round(first * 2**0.5), 2 * first
    sweep.reach(sizes[-1])
    changes = qr.arithmetic.zeros((2, sizes[-1]), sweep.s)
    for row, (start, stop) in zip(changes, pairwise(sizes)):
        row[start:stop] = sweep.s[0, start:stop]
    changes = qr.substitute(changes, sizes[-1])
    pairs = [[gauge.peak(change)[0] for change in changes] for gauge in gauges]
    return [MEASURED * (sum(pair) * ahead + EXTRAPOLATED * remainder(*pair)) for pair in pairs]
