"""Where a function is not resolved, and whether any series within the limit could resolve it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from infla.operators.numbers import DOUBLE, Array, Number, largest, norm, show
from infla.operators.numbers.domains import from_unit
from infla.operators.spaces.series import Series
from infla.operators.spaces.transforms import grid, peak, to_coefficients

WINDOW = 256  # samples in a window
PHASE = 64  # by which the last T_j within the limit turns across the narrowest window
ZOOM = 8  # by which each window is narrower than the last, and so sure to hold the rough place
LEAKAGE = 1e-60  # the most that a wave of that phase leaves in a window's last coefficients
MARGIN = 16  # by which a window must miss, as its error is measured in another way
FEWEST = 64  # coefficients that can show where an error lies
SPIKE = 12  # times its root mean square: the height of an error that has one place
NEAR_END, CROWDED = 30, 1000  # grid points from an end: of a spike on it, and of aliased waves


def _tail(c: Array) -> Array:
    """The second half of a series, tapered so that the cut adds no ripple."""
    return np.asarray(c * np.clip(np.linspace(-1, 1, len(c)), 0, 1) ** 2)


def is_hopeless(
    values_at: Callable[[Array], Array], line: Series, most: int, level: Number, eps: Number
) -> bool:
    """Whether no series of `most` terms can match a function, judged by a few hundred samples.

    Such a series is resolved by a short one on any narrow window. So zoom in on the place where
    the interpolant `line` is worst, and see if the function is.

    Parameters
    ----------
    values_at
        The function, of t in (-1, 1).
    level, eps
        The error allowed, relative to the function's size; and the relative rounding of a point.
    """
    space, arithmetic, size, (a, b) = line.space, line.arithmetic, line.size(), line.interval
    rounding = eps * float(2 * max(abs(a), abs(b)) / (b - a))
    place, width = space.peak(_tail(line.c))[1], ZOOM * WINDOW / len(line.c)
    while True:
        width = max(width / ZOOM, PHASE / most)
        window = tuple(sorted(space.point(place + x) for x in (width / 2, -width / 2)))
        t = from_unit(grid(WINDOW, arithmetic), window, arithmetic)
        values, steps = values_at(t - 2 * (t > 1) + 2 * (t < -1)), np.diff(t)  # a period wraps
        c, size = to_coefficients(values, arithmetic), max(size, largest(values))
        slope = largest(np.diff(values)[steps != 0] / steps[steps != 0])
        last = c * (np.arange(WINDOW) >= WINDOW * 3 // 4)
        if peak(last)[0] <= MARGIN * (max(level, LEAKAGE) * size + MARGIN * slope * rounding):
            return False
        if width <= PHASE / most:
            return True
        place = space.place(from_unit(math.cos(peak(_tail(c))[1]), window, DOUBLE))


def _worst(series: Series) -> tuple[float, float] | None:
    """The t at which a series' tail spikes, and the grid points from there to an end; or None."""
    tail = _tail(series.c)
    height, place = series.space.peak(tail)
    if height <= SPIKE * norm(tail):
        return None
    return series.space.point(place), min(place, np.pi - place) * len(tail)


def is_rough_at_an_end(series: Series) -> bool:
    """Whether that is where a series does not converge."""
    return (worst := _worst(series)) is not None and worst[1] < NEAR_END


def advice(series: Series) -> str:
    """What to do about a series that does not converge, judged by where its tail is large."""
    n, (a, b) = len(series.c), map(float, series.interval)
    if n < FEWEST:
        return "That is too few to tell why."
    if (worst := _worst(series)) is None:
        return "It is too oscillatory for the limit, or noisy. Loosen tol, or shorten the domain."
    (t, from_end), end = worst, show(b if worst[0] > 0 else a)
    if from_end < CROWDED and largest(_tail(series.c)) > largest(series.c) / n**0.5:
        return (
            f"It is too oscillatory for the limit, or unbounded at the end x = {end}. Work on a "
            "shorter domain."
        )
    if from_end < NEAR_END:
        return (
            f"It is singular, or has a very thin layer, at the end x = {end}. Change the variable, "
            "as x = t**2 smooths sqrt(x); leave out any split=False, for a layer; or, if it is "
            "bounded, give solve or Fun a looser tol."
        )
    places = int(np.log10(n / (b - a))) - 1
    x = show(round(from_unit(t, (a, b), DOUBLE), max(places, 0) or places + 1), DOUBLE.digits)
    remedy = "space=, and use periodic()" if series.space.is_periodic else "any split=False"
    return (
        f"It has a kink, a jump, a pole or a thin layer near x = {x}. Leave out {remedy}. If it is "
        "singular there but bounded, give a looser tol."
    )
