"""The real roots of a series, in O(n log n)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from infla.operators.numbers import DOUBLE, Array, Number, divided, real
from infla.operators.numbers.domains import from_unit, half_length, point
from infla.operators.spaces.cells import DEGREE, Cells, local_values
from infla.operators.spaces.chebyshev import CHEBYSHEV
from infla.operators.spaces.series import Series, Tracking
from infla.operators.spaces.transforms import derivative, grid, peak, to_coefficients

ROUNDING = 16  # values below this many roundings of the largest count as zero
FAINT = 0.02  # of the interval: within this distance of a root, a function rises well above that
NEWTON_STEPS = 8  # from the middle of a monotone cell, enough for all digits
KNOWN = 0.6  # the share of the digits to which a series counts as known, whatever its error
AROUND, RISE = np.array([-1, -0.37, 0.37, 1]), 1000  # where a root's rise is read; and how high
POLISH_WORK = 10**7  # roots times terms, up to which one more step is taken on the whole series
SIMPLE, SIMPLE_FINELY = 1e-3, 1e-4  # slopes at which Newton's step is safe: in double, and above
POLISH, NARROW = 1e-12, 1e-9  # the longest such step; and the widest cluster that is one root
LEAST_PAD, WHOLE = 1e-6, 1.99  # in t: added to a window; and a window too wide to gain anything
DOMINANT = 1.000001  # times the sum of the others: a constant term that rules out roots


class Clusters(NamedTuple):
    """Stretches of [-1, 1], in rising order, on which a series cannot be told from zero."""

    low: Array
    high: Array
    centre: Array
    cells: Cells


@cache
def _halves() -> list[Array]:
    """The maps from a cell's coefficients to those of its left and right halves."""
    nodes = grid(DEGREE, DOUBLE)
    return [
        to_coefficients(chebyshev.chebvander((nodes + side) / 2, DEGREE - 1).T, DOUBLE)
        for side in (-1, 1)
    ]


def _crossings(c: Array) -> tuple[Array, Array]:
    """Which monotone cells hold a root, and where."""
    left, right = c[:, ::2].sum(1) - c[:, 1::2].sum(1), c.sum(1)
    holds = (left * right <= 0) | (np.minimum(abs(left), abs(right)) <= 4 * DOUBLE.eps)
    c, s = c[holds], np.zeros(holds.sum())
    slopes = derivative(c, DOUBLE)
    for _ in range(NEWTON_STEPS if len(s) else 0):
        s = np.clip(s - local_values(c, s) / local_values(slopes, s), -1, 1)
    return holds, s


def _candidates(cells: Cells, tiny: float) -> Array:
    """Angles at which the series is below `tiny`, at least one for each root."""
    c, centre, radius = cells.c, np.arange(cells.count) + 0.5, 0.5
    found = []
    for depth in range(4):
        if depth:
            c, radius = np.vstack([c @ half for half in _halves()]), radius / 2
            centre = np.concatenate([centre - radius, centre + radius])
        mean, swing = np.abs(c[:, 0]), np.abs(c[:, 1:]).sum(1)
        faint = mean + swing <= tiny
        found.append(centre[faint])
        live = (mean - swing <= tiny) & ~faint
        c, centre = c[live], centre[live]
        if c.dtype.kind == "f":
            slopes = np.abs(derivative(c, DOUBLE))
            monotone = slopes[:, 0] > 4 * slopes[:, 1:].sum(1)
            holds, s = _crossings(c[monotone])
            found.append(centre[monotone][holds] + radius * s)
            c, centre = c[~monotone], centre[~monotone]
    for row, middle in zip(c, centre):  # multiple and close roots: the colleague matrix
        s = chebyshev.chebroots(chebyshev.chebtrim(row, DOUBLE.eps / 4))
        s = np.clip(s.real[np.abs(s) < 2], -1, 1)
        found.append(middle + radius * s[np.abs(chebyshev.chebval(s, row)) <= tiny])
    return np.asarray(np.concatenate(found) * (np.pi / cells.count))


def clusters(c: Array, tiny: float) -> Clusters:
    """Where a series of doubles, with largest value about 1, is below `tiny`."""
    cells, ends = Cells(c), np.array([0, np.pi])
    angles = np.concatenate([_candidates(cells, tiny), ends[np.abs(cells.at(ends)) <= tiny]])
    angles = np.sort(angles)[::-1]
    if not len(angles):
        return Clusters(angles, angles, angles, cells)
    apart = np.abs(cells.at((angles[1:] + angles[:-1]) / 2)) > 2 * tiny
    apart &= angles[:-1] - angles[1:] > ROUNDING * DOUBLE.eps
    starts = np.flatnonzero(np.append(True, apart))
    stops = np.append(starts[1:], len(angles))
    t = np.cos(angles)
    low, high = t[starts], t[stops - 1]
    mean = np.add.reduceat(t, starts) / (stops - starts)
    return Clusters(low, high, np.where(low == -1, -1.0, np.where(high == 1, 1.0, mean)), cells)


def may_vanish(c: Array) -> bool:
    """Whether the constant term of a series is too small to rule out a root."""
    return bool(abs(c[0]) <= np.abs(c[1:]).sum() * DOMINANT)


def zero_level(series: Series, size: Number) -> Number:
    """The level below which values count as zero: rounding, or the series' own small error."""
    rounding = ROUNDING * series.arithmetic.eps * size
    if series.noise is None:
        return rounding
    return rounding + min(3 * peak(series.noise[0])[0], series.arithmetic.eps**KNOWN * size)


def roots(series: Series, every_flat: bool = False) -> Array:
    """The roots on the closed interval, each once. The zero function has none.

    A place where the series has only decayed to its error gives a root only if the sign changes
    across it, if the series is an exact polynomial, or if `every_flat` is set.
    """
    series = series.in_chebyshev()
    size, arithmetic = series.size(), series.arithmetic
    if len(series.c) == 1 or size == 0:
        return arithmetic.zeros(0)
    every_flat |= series.recipe is not None
    if not arithmetic.is_double:
        span = half_length(series.interval, arithmetic) * 2 * FAINT
        found = _refined(series, zero_level(series, size), np.inf if every_flat else span)
        return arithmetic.array(found)
    unit = Series(divided(series.c, size), CHEBYSHEV, DOUBLE, tracking=Tracking.NONE)
    tiny = zero_level(series, size) / size
    low, high, t, cells = clusters(unit.c, tiny)
    around = np.clip(t[:, None] + 2 * FAINT * AROUND, -1, 1)
    rises = np.abs(cells.at(np.arccos(around).ravel())).reshape(-1, 4).max(axis=1) > RISE * tiny
    between = np.arccos((np.append(-1, high) + np.append(low, 1)) / 2)
    signs = np.sign(cells.at(between).real)
    kept = rises | every_flat | ((signs[:-1] != signs[1:]) & (low > -1) & (high < 1))
    t = t[kept]
    if len(t) * len(unit.c) < POLISH_WORK:  # the angle is rounded absolutely; Newton mends it
        slopes = unit.diff().evaluate(t)
        step = real(unit.evaluate(t) / np.where(np.abs(slopes) > SIMPLE, slopes, np.inf))
        t = np.where((np.abs(t) < 1) & (np.abs(step) < POLISH), t - step, t)
    a, b = map(float, series.interval)
    inside = np.clip(from_unit(t, series.interval, DOUBLE), a, b)
    return np.where(t == -1, a, np.where(t == 1, b, inside))


def turning_points(g: Series) -> Array:
    """The ends, and the places between them where the slope is zero."""
    ends, bare = g.arithmetic.array(g.interval), replace(g, noise=None, tracking=Tracking.NONE)
    inner = roots(bare.diff(), every_flat=True) if len(g.c) > 2 else ends[:0]
    return np.concatenate([ends[:1], inner[(inner > ends[0]) & (inner < ends[1])], ends[1:]])


def bisected(
    f: Callable[[Array], Array], ends: Array, rises: bool | Array, levels: Array, steps: int
) -> Array:
    """Where a function takes some values, between two ends or two rows of them."""
    low, high = (end + 0 * levels for end in ends)
    for _ in range(steps if len(levels) else 0):
        middle = (low + high) / 2
        passed = np.asarray((f(middle) > levels) == rises, bool)
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return np.asarray(high)


def _refined(series: Series, tiny: Number, span: Number) -> list[Number]:
    """Roots above double precision: Newton's method on simple ones, and zooming in on the rest."""
    arithmetic, size = series.arithmetic, series.size()
    a, b = map(arithmetic.number, series.interval)
    series = Series(series.c, series.space, arithmetic, tracking=Tracking.NONE)
    if size <= 4 * tiny:
        return [(a + b) / 2] if b - a < span else []
    unit = Series(DOUBLE.array(divided(series.c, size)), CHEBYSHEV, DOUBLE, tracking=Tracking.NONE)
    low, high, centre, _ = clusters(unit.c, ROUNDING * DOUBLE.eps + float(tiny / size))
    steep = np.abs(unit.diff().evaluate(centre)) > SIMPLE_FINELY
    fences = np.concatenate([[-1], (high[:-1] + low[1:]) / 2, [1]])
    slope, found = series.diff(), []
    for i, t in enumerate(centre):
        x = np.array([a if t == -1 else b if t == 1 else from_unit(t, series.interval, arithmetic)])
        if abs(t) == 1 and abs(series.evaluate(x)[0]) <= tiny and high[i] - low[i] < FAINT:
            found.append(x[0])
        elif steep[i] and high[i] - low[i] < NARROW:
            for _ in range(arithmetic.bits.bit_length() - 3):
                x = x - real(series.evaluate(x) / slope.evaluate(x))
            rounding = abs(slope.evaluate(x)[0] * x[0]) * arithmetic.eps
            if a <= x[0] <= b and abs(series.evaluate(x)[0]) <= 4 * (tiny + rounding):
                found.append(x[0])
        else:
            pad = min((high[i] - low[i]) / 2, np.pi / len(series.c), FAINT) + LEAST_PAD
            ends = [max(low[i] - pad, fences[i]), min(high[i] + pad, fences[i + 1])]
            edges = [point(from_unit(end, series.interval, arithmetic)) for end in ends]
            window = series.restrict((edges[0], edges[1]))
            inner = _refined(window, tiny, span) if ends[1] - ends[0] < WHOLE else []
            touches = abs(t) == 1 and inner and abs(series.evaluate(x)[0]) <= tiny
            if touches:
                inner[0 if t < 0 else -1] = x[0]
            found += inner
    return found
