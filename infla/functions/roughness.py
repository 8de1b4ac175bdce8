"""Where a function is not resolved, and whether any series within the limit could resolve it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, largest, norm, show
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
    values_at: Callable[[Array], Array],
    c: Array,
    most: int,
    allowed: tuple[Number, Number],
    arithmetic: Arithmetic,
) -> bool:
    """Whether no series of `most` terms can match a function, judged by a few hundred samples.

    Such a series is resolved by a short one on any narrow window. So zoom in on the place where
    the interpolant `c` is worst, and see if the function is.

    Parameters
    ----------
    values_at
        The function, of t in (-1, 1).
    allowed
        The error allowed relative to the function's size, and the rounding of a point t.
    """
    (level, rounding), size = allowed, peak(c)[0]
    angle, width = peak(_tail(c))[1], ZOOM * WINDOW / len(c)
    while True:
        width = max(width / ZOOM, PHASE / most)
        window = tuple(math.cos(min(max(angle + x, 0), math.pi)) for x in (width / 2, -width / 2))
        t = from_unit(grid(WINDOW, arithmetic), window, arithmetic)
        values, steps = values_at(t), np.diff(t)
        c, size = to_coefficients(values, arithmetic), max(size, largest(values))
        slope = largest(np.diff(values)[steps != 0] / steps[steps != 0])
        last = c * (np.arange(WINDOW) >= WINDOW * 3 // 4)
        if peak(last)[0] <= MARGIN * (max(level, LEAKAGE) * size + MARGIN * slope * rounding):
            return False
        if width <= PHASE / most:
            return True
        angle = math.acos(from_unit(math.cos(peak(_tail(c))[1]), window, DOUBLE))


def advice(series: Series) -> str:
    """What to do about a series that does not converge, judged by where its tail is large."""
    n, tail = len(series.c), _tail(series.c)
    height, angle = peak(tail)
    if n < FEWEST:
        return "That is too few to tell why."
    if height <= SPIKE * norm(tail):
        return "It is too oscillatory for the limit, or noisy. Loosen tol, or shorten the domain."
    a, b = (float(end) for end in series.interval)
    from_end = min(angle, np.pi - angle) * n
    if from_end < CROWDED and largest(tail) > largest(series.c) / n**0.5:
        return "It is too oscillatory for the limit. Work on a shorter domain."
    if from_end < NEAR_END:
        end = show(b if angle < np.pi / 2 else a)
        return (
            f"It is singular, or has a very thin layer, at the end x = {end}. "
            "Loosen tol, change the variable, or add breakpoints that crowd toward that end."
        )
    places = int(np.log10(n / (b - a))) - 1
    x = show(round(from_unit(np.cos(angle), (a, b), DOUBLE), max(places, 0) or places + 1), 12)
    return (
        f"It has a kink, a jump, a pole or a thin layer near x = {x}. "
        f"Put a breakpoint at its exact place, as in domain=({show(a)}, {x}, {show(b)})."
    )
