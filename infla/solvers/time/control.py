"""The decisions of a march in time, as functions of plain figures."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from infla.operators.numbers import Array

TIME_SHARE, SPACE_SHARE = 1 / 4, 1 / 32  # of the tolerance, for what each cuts off in a step
SETTLING = 1e-9  # of the span: how long a start that clashes with the conditions has to settle
FORGOTTEN = 3  # the power of the time by which an error in that layer is taken to fade
CAUTION = 0.85  # on the step that would just pass
LEAST_RATIO, MOST_RATIO = 1 / 8, 4  # of a step to the last
KEPT_RATIOS = 0.95, 1.25  # between which a step stays as it is, and keeps its factorisation
TREND = 0.5, 1.4  # the bounds on how the best step is expected to change
NEARLY_WORST = 1 / 4  # of the worst tail: smaller ones may only echo it, through the joins
E_FOLDS = 4  # in one step: growth that both runs still follow
UNRESOLVED, RESOLVED = 1e-2, 1e-4  # the last term in time of a growing disturbance, over its size
WOBBLE = 4  # by which the largest value of waves may rise, though none of them grows
HOPELESS = 1e3  # times the latter half of the work so far
TIGHTEST, MOST_TIGHTENING, OVERSHOOT = 1e-13, 1e5, 4  # for a further pass


class Goal(NamedTuple):
    """What a step may cut off in time and in space, relatively; and the share left to settle.

    Unless it `is_dense`, the error is asked for at the ends of steps only.
    """

    time: float
    space: float
    settling: float = SETTLING
    is_dense: bool = True

    @staticmethod
    def of(tol: float) -> Goal:
        """The one that usually keeps the global error below `tol`."""
        return Goal(tol * TIME_SHARE, tol * SPACE_SHARE)


def time_to_settle(share: float, span: float, length: float) -> float:
    """For a clash at the start of a part of the span, in which most of it is then forgotten."""
    return float(min(share * span, share ** (1 / FORGOTTEN) * length))


def leniency(reached: float, settling: float) -> float:
    """The factor on the tolerance in time, for a step that ends this long after a start."""
    return min(max(settling / reached, 1), 1 / SETTLING) ** FORGOTTEN


def best_step(step: float, excess: float, order: int) -> float:
    """The step that would have passed, where this one had `excess` times its allowed error."""
    return float(step * CAUTION / max(excess, (CAUTION / MOST_RATIO) ** order) ** (1 / order))


def next_step(step: float, best: float, best_before: float | None) -> float:
    """The step after an accepted one. It follows the trend (Gustafsson, 1994)."""
    trend = min(max(best / (best_before or best), TREND[0]), TREND[1])
    ratio = min(max(best * trend / step, LEAST_RATIO), MOST_RATIO)
    return step if KEPT_RATIOS[0] <= ratio <= KEPT_RATIOS[1] else step * ratio


def retried_step(step: float, best: float, failures: int) -> float:
    """The step after a rejection. Repeated ones show a singularity, where the order is lost."""
    return max(min(best, step * CAUTION), step * LEAST_RATIO) / min(2**failures, 1 / LEAST_RATIO)


def marked(excess: Array) -> Array:
    """The places to refine, after a step in which some had an `excess` above 1."""
    return np.asarray(excess >= max(min(1, excess.max()), NEARLY_WORST * excess.max()))


def growth_ceiling(step: float, rate: float, gain: float, grown: float, roughness: float) -> float:
    """The longest next step that cannot damp a disturbance that should grow.

    `rate` bounds growth, but is often far too high. So a step may pass 1 / rate slowly, while a
    probe, which had this `gain` and this last term in time, has not `grown` or is resolved.
    """
    if gain > 1 and grown > WOBBLE and roughness > RESOLVED:
        return step / 2 if roughness > UNRESOLVED else step
    return max(2 * step, E_FOLDS / rate) if rate else np.inf


def is_stalled(times: list[float], end: float) -> bool:
    """Whether the end is out of reach, from the times reached at each doubling of the work."""
    earlier, later = np.diff(times[-3:]) if len(times) > 2 else (0, np.inf)
    return bool(later * HOPELESS < end - times[-1] and later <= MOST_RATIO * earlier)


def tightened(tol: float, excesses: list[float]) -> float | None:
    """The tolerance of a further pass, or None if none is needed or none would help.

    `excesses` are the estimates of the passes so far, over what the user asked for.
    """
    *earlier, excess = excesses
    if excess <= 1 or tol <= TIGHTEST or (earlier and not excess < earlier[-1] / 2):
        return None
    return max(tol / min(excess * OVERSHOOT, MOST_TIGHTENING), TIGHTEST)
