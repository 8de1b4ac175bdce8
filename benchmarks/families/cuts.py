"""Kinks, jumps and thin layers at random places, with no breakpoint given."""

from itertools import pairwise

import mpmath as mp
import numpy as np

from benchmarks.families.trial import Reading, interval, read, scale
from infla import Derivative, Fun, dirichlet, eigs, solve

D = Derivative()


def places(rng, a, b, most=12):
    return np.sort(rng.uniform(a, b, rng.integers(1, most))).tolist()


def kinks(rng):
    """A load with kinks, as a callable that shows nothing of them."""
    (a, b), size = interval(rng), scale(rng)
    knots = places(rng, a, b)
    weights = (rng.normal(size=len(knots)) * size).tolist()

    def particular(x):
        return sum(w * abs(x - k) ** 3 / 6 for w, k in zip(weights, knots))

    def exact(x):
        a_, b_ = mp.mpf(a), mp.mpf(b)
        return particular(x) - (particular(a_) * (b_ - x) + particular(b_) * (x - a_)) / (b_ - a_)

    def load(x):
        return sum(w * abs(x - k) for w, k in zip(weights, knots))

    return [read(solve(D**2, load, dirichlet(0), domain=(a, b)), exact, rng)]


def strata(rng):
    """Conductivities that jump, as a callable."""
    (a, b), size = interval(rng), scale(rng)
    knots = [a, *places(rng, a, b), b]
    values = 10 ** rng.uniform(-2, 2, len(knots) - 1)
    conductivity = Fun(lambda x: values[np.searchsorted(knots[1:-1], x, "right")], (a, b))

    def resistance(x):
        parts = zip(pairwise(knots), values.tolist())
        return sum((mp.mpf(min(max(x, p), q)) - p) / k for (p, q), k in parts)

    u = solve(D @ (conductivity * D), 0, dirichlet(0, size))
    return [read(u, lambda x: size * resistance(x) / resistance(b), rng)]


def table(rng):
    """Growth and decay at a tabulated rate."""
    (a, b), size = interval(rng), scale(rng)
    xs = [a, *places(rng, a, b, 300), b]
    ys = (rng.normal(size=len(xs)) * 20 / (b - a)).tolist()

    def exact(x):
        total = 0
        for (p, q), (y, z) in zip(pairwise(xs), pairwise(ys)):
            way = mp.mpf(min(max(x, p), q)) - p
            total += way * (y + (mp.mpf(z) - y) * way / (mp.mpf(q) - p) / 2)
        return size * mp.exp(total)

    u = solve(
        lambda x, u: u.diff() - np.interp(x, xs, ys) * u, bc=dirichlet(left=size), domain=(a, b)
    )
    return [read(u, exact, rng)]


def boundary_layer(rng):
    (a, b), size, side = interval(rng, 2), scale(rng), int(rng.choice([-1, 1]))
    width = (b - a) * 10 ** rng.uniform(-11, -8)
    u = solve(width * D**2 + side * D, 0, dirichlet(0, size), domain=(a, b))

    def exact(x):
        return size * mp.expm1(side * (a - x) / width) / mp.expm1(side * (a - mp.mpf(b)) / width)

    return [read(u, exact, rng)]


def shock(rng):
    """A layer at a turning point, whose place is a rounded datum."""
    (a, b), size = interval(rng, 1), scale(rng)
    width, centre = (b - a) * 10 ** rng.uniform(-6, -4), a + (b - a) * rng.uniform(0.1, 0.9)
    u = solve(width**2 * D**2 + (Fun.identity((a, b)) - centre) * D, 0, dirichlet(-size, size))
    moved = abs(centre) / width * 2.0**-53
    return [
        read(u, lambda x: size * mp.erf((x - centre) / mp.sqrt(2 * mp.mpf(width**2))), rng, moved)
    ]


def peak(rng):
    """A coefficient with a narrow peak."""
    (a, b), size = interval(rng, 1), scale(rng)
    width, centre = (b - a) * 10 ** rng.uniform(-5, -2), a + (b - a) * rng.uniform(0.1, 0.9)
    u = solve(
        lambda x, u: u.diff() + width * u / ((x - centre) ** 2 + width**2),
        bc=dirichlet(left=size),
        domain=(a, b),
    )

    def exact(x):
        root = mp.sqrt(mp.mpf(width**2))
        return size * mp.exp(
            width / root * (mp.atan((mp.mpf(a) - centre) / root) - mp.atan((x - centre) / root))
        )

    return [read(u, exact, rng, abs(centre) / width * 2.0**-53)]


def corner(rng):
    """w u'' + u'^2 = 1, whose layer Newton's method must find."""
    (a, b), share = interval(rng, 1), rng.uniform(0.15, 0.85)
    width = (b - a) * 10 ** rng.uniform(-5, -2.5)
    left, right = share * (b - a), (1 - share) * (b - a)
    u = solve(
        lambda x, u: width * u.diff(2) + u.diff() ** 2 - 1, bc=dirichlet(left, right), domain=(a, b)
    )

    def exact(x):  # exp(u / w) solves a linear equation
        w, p, q = mp.mpf(width), mp.mpf(a), mp.mpf(b)
        total = mp.exp(left / w) * mp.sinh((q - x) / w) + mp.exp(right / w) * mp.sinh((x - p) / w)
        return w * mp.log(total / mp.sinh((q - p) / w))

    return [read(u, exact, rng)]


def march(rng):
    """A pendulum, over many swings."""
    (a, b), speed = interval(rng, 1), rng.uniform(0.3, 1.8)
    rate = rng.uniform(40, 120) / (b - a)
    u = solve(
        lambda t, u: u.diff(2) + rate**2 * np.sin(u),
        bc=lambda u: [u(a), u.diff()(a) - speed * rate],
        domain=(a, b),
    )

    def exact(t):
        with mp.workdps(30):
            omega = mp.sqrt(mp.mpf(rate**2))
            k = speed * rate / omega / 2
            return 2 * mp.asin(k * mp.ellipfun("sn", omega * (t - a), k * k).real)

    return [read(u, exact, rng)]


def well(rng):
    """Poschl and Teller's well, on a domain many times its width."""
    (a, b), depth = interval(rng, 1), int(rng.integers(2, 6))
    rate, centre = (
        2.0 ** np.ceil(np.log2(rng.uniform(60, 600) / (b - a))),
        a + (b - a) * rng.uniform(0.4, 0.6),
    )
    x = Fun.identity((a, b))
    potential = (
        -depth * (depth + 1) * rate**2 / np.cosh(np.clip(rate * (x - centre), -300, 300)) ** 2
    )
    values, modes = eigs(
        -(D**2) + potential, dirichlet(0), k=2, sigma=-(((depth + 0.2) * rate) ** 2)
    )
    exact = [-(((depth - n) * rate) ** 2) for n in range(2)]
    return [
        Reading(abs(x - y), u.report.eigenvalue_error, -y) for x, y, u in zip(values, exact, modes)
    ]


KINDS = [kinks, strata, table, boundary_layer, shock, peak, corner, march, well]
