"""Which part of a function with an open end is drawn."""

from __future__ import annotations

import math

import numpy as np

from infla.functions.ends.graded import Graded
from infla.functions.ends.sharpening import LOSSY
from infla.functions.ends.survey import Survey
from infla.operators.numbers import DOUBLE, Array, support
from infla.operators.numbers.domains import intervals

VISIBLE = 0.01  # of a function's size: a departure from its limit, or from its law, that shows
PLAIN = 10.0  # the distance that is drawn of a function with no scale of its own
POINTS = 2048  # between two breakpoints
HEADROOM = 3  # times the size at which a function turns: how far up a pole is drawn
CLEARED = 1e-3  # of what is drawn: the gap that is left before a pole


def _summit(survey: Survey) -> float:
    """The largest size at which a real function turns, or 0."""
    _, values, errors = survey.looks
    steps = np.diff(own := values.real[np.abs(values) > LOSSY * errors])
    is_clear = np.abs(steps) > LOSSY * DOUBLE.eps * np.abs(own[1:])
    own, steps = own[1:][is_clear], steps[is_clear]
    return float(np.abs(own[:-1][np.sign(steps[:-1]) != np.sign(steps[1:])]).max(initial=0))


def _gap(survey: Survey, length: float) -> float:
    """The distance from a pole at which drawing starts, so that any turn shows."""
    (t, values, _), summit = survey.looks, _summit(survey)
    return max(CLEARED * length, float(t[np.argmax(np.abs(values) < HEADROOM * summit)]))


def _reach(survey: Survey) -> float:
    """The distance along an infinite ray past which nothing new is seen."""
    (t, values, _), law = survey.looks, survey.far
    if not law.is_known:
        return PLAIN
    if law.is_bounded and not survey.near.is_bounded and (summit := _summit(survey)):
        return 1.25 * float(t[support(np.abs(values - law.level) > VISIBLE * summit) - 1])
    if law.is_bounded and survey.near.is_bounded:
        gaps = np.abs(values - law.level)
        return (
            1.25 * float(t[max(support(gaps > VISIBLE * gaps.max()) - 1, 0)])
            if gaps.any()
            else PLAIN
        )
    if not law.amplitude:  # it decays fast from a pole: from where that has its shape
        start = survey.onset(survey.near, 1 / 2)
        gaps = np.abs(values - law.level) * (t >= survey.t[start])
        return 1.25 * float(t[max(support(gaps > VISIBLE * gaps.max()) - 1, 0)])
    onset = survey.onset(law, VISIBLE * PLAIN)
    return 2 * float(survey.t[onset]) if onset else PLAIN


def _narrowed(function: Graded, knots: list[float]) -> list[float]:
    """The ends of a view of the whole line, without any long stretch in which nothing is seen."""
    x = np.concatenate([own.ray.sign * own.looks[0] for own in function.surveys])
    values = np.concatenate([own.looks[1] for own in function.surveys])
    laws = [own.far for own in function.surveys]
    if not all(law.is_known and law.is_bounded for law in laws):
        return knots
    gaps = np.minimum(*(np.abs(values - law.level) for law in laws))
    if not len(seen := x[gaps > VISIBLE * gaps.max()]) or seen.min() <= 0 <= seen.max():
        return knots
    around = np.linspace(
        2 * x[x < seen.min()].max() - seen.min(),
        2 * x[x > seen.max()].min() - seen.max(),
        8 * POINTS,
    )
    values = function.at(around, 0 * around, DOUBLE).values
    gaps = np.minimum(*(np.abs(values - law.level) for law in laws))
    seen = around[gaps > VISIBLE * gaps.max()]
    return (
        [float(seen[0] - np.ptp(seen) / 4), float(seen[-1] + np.ptp(seen) / 4)]
        if len(seen) > 1
        else knots
    )


def curves(function: Graded) -> list[tuple[Array, Array]]:
    """Points of the graph between each two breakpoints, in double."""
    knots, own = [float(x) for x in function.mesh], Graded(function.formula, function.mesh, DOUBLE)
    inner = [x for x in knots if math.isfinite(x)] or [0.0]
    for side, survey in ((0, own.surveys[0]), (-1, own.surveys[-1])):
        if math.isinf(knots[side]):
            anchor, sign = float(survey.ray.anchor), survey.ray.sign
            knots[side] = anchor + sign * max(_reach(survey), 1.25 * sign * (inner[side] - anchor))
    for side, way in ((0, 1), (-1, -1)):
        if math.isfinite(function.mesh[side]) and not own.surveys[side].near.is_bounded:
            knots[side] += way * _gap(own.surveys[side], abs(knots[side + way] - knots[side]))
    if all(math.isinf(x) for x in function.ends) and len(knots) == 2:
        knots = _narrowed(own, knots)
    shares = np.sin((np.arange(POINTS + 2) + 0.5) * (np.pi / 2 / (POINTS + 2))) ** 2
    parts = [(a, (b - a) * shares) for a, b in intervals(tuple(knots))]
    return [(a + t, own.at(0 * t + a, t, DOUBLE).values) for a, t in parts]
