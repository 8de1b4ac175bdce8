"""Equations with breakpoints: jumps, kinks and point loads."""

from itertools import pairwise

import mpmath as mp
import numpy as np

from benchmarks.families.trial import interval, read, scale
from infla import Derivative, Fun, Jump, dirichlet, neumann, solve

D = Derivative()


def mesh(rng):
    """Two to seven pieces, some of them thin."""
    (a, b), widths = interval(rng), 10 ** rng.uniform(-4, 0, rng.integers(2, 8))
    return [a, *(a + (b - a) * widths.cumsum()[:-1] / widths.sum()).tolist(), b]


def steps(values, knots):
    return Fun.from_coefficients([[value] for value in values], knots)


def wall(rng):
    knots, size = mesh(rng), scale(rng)
    conductivities = (10 ** rng.uniform(-3, 3, len(knots) - 1) * abs(scale(rng))).tolist()
    u = solve(D @ (steps(conductivities, knots) * D), 0, dirichlet(0, size))

    def resistance(x):
        parts = zip(pairwise(knots), conductivities)
        return sum((mp.mpf(min(max(x, a), b)) - a) / k for (a, b), k in parts)

    return [read(u, lambda x: size * resistance(x) / resistance(knots[-1]), rng)]


def waves(rng):
    """A wave through layers of different speeds."""
    knots, size = mesh(rng), scale(rng)
    squares = ((10 ** rng.uniform(0, 2.3, len(knots) - 1) / (knots[-1] - knots[0])) ** 2).tolist()
    u = solve(D**2 + steps(squares, knots), 0, dirichlet(left=size) + neumann(left=0))

    def exact(x):
        value, slope = mp.mpf(size), 0
        for (a, b), k in zip(pairwise(knots), map(mp.sqrt, squares)):
            cos, sin = mp.cos_sin(k * (mp.mpf(min(max(x, a), b)) - a))
            value, slope = value * cos + slope * sin / k, slope * cos - value * k * sin
        return value

    return [read(u, exact, rng)]


def point_load(rng):
    """Green's function, with thin layers beside the load."""
    (a, b), size = interval(rng), scale(rng)
    place, square = a + (b - a) * rng.uniform(0.05, 0.95), (10 ** rng.uniform(0, 3) / (b - a)) ** 2
    u = solve(D**2 - square, 0, [*dirichlet(0), (Jump(place, 1), size)], domain=(a, b))

    def exact(x):
        k, (low, high) = mp.sqrt(square), sorted((x, mp.mpf(place)))
        return (
            -size
            * mp.sinh(k * (low - a))
            * mp.sinh(k * (b - high))
            / mp.sinh(k * (mp.mpf(b) - a))
            / k
        )

    moves = 2.0**-53 * abs(place) * square**0.5
    return [read(u, exact, rng, moves)]


def rectified(rng):
    """The integral of |sin|, whose kinks the Fun has to find."""
    (a, b), size = interval(rng), scale(rng)
    w = rng.uniform(4, 30) / (b - a)
    u = solve(D, size * abs(np.sin(w * (Fun.identity((a, b)) - a) + 1)), dirichlet(left=0))

    def area(angle):
        arches = mp.floor(angle / mp.pi)
        return 2 * arches - mp.cos(angle - arches * mp.pi)

    return [read(u, lambda x: size * (area(w * (x - a) + 1) - area(1)) / w, rng)]


KINDS = [wall, waves, point_load, rectified]
