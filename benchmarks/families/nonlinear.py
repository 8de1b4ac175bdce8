"""Nonlinear equations, all from the default start."""

import mpmath as mp
import numpy as np

from benchmarks.families.trial import interval, read, scale
from infla import dirichlet, neumann, solve


def bratu(rng):
    (a, b), unit = interval(rng), 2.0 ** rng.integers(-60, 60)
    load = rng.uniform(0.1, 3.45) / (b - a) ** 2
    u = solve(
        lambda x, u: u.diff(2) + load * unit * np.exp(u / unit), bc=dirichlet(0), domain=(a, b)
    )
    with mp.workdps(60):
        length = mp.mpf(b) - a
        theta = mp.findroot(lambda t: t - mp.sqrt(2 * load) * length * mp.cosh(t / 4), 0)

    def exact(x):
        return (
            -2 * unit * mp.log(mp.cosh(((x - a) / length - 0.5) * theta / 2) / mp.cosh(theta / 4))
        )

    return [read(u, exact, rng)]


def double_layer(rng):
    """Poisson-Boltzmann at a charged wall, on a domain so long that the far end is not felt."""
    a, b = interval(rng)
    square = (rng.uniform(45, 90) / (b - a)) ** 2
    slope = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1.2) * square**0.5
    u = solve(lambda x, u: u.diff(2) - square * np.sinh(u), bc=neumann(slope, 0), domain=(a, b))

    def exact(x):
        k = mp.sqrt(square)
        return 4 * mp.atanh(mp.tanh(mp.asinh(-slope / (2 * k)) / 2) * mp.exp(-k * (x - a)))

    return [read(u, exact, rng)]


def logistic(rng):
    (a, b), unit = interval(rng), 2.0 ** rng.integers(-60, 60)
    k, start = rng.uniform(1, 30) / (b - a), 10 ** rng.uniform(-2, 0.5)
    u = solve(
        lambda x, u: u.diff() - k * u * (1 - u / unit),
        bc=dirichlet(left=start * unit),
        domain=(a, b),
    )
    return [read(u, lambda x: unit / (1 + (1 / mp.mpf(start) - 1) * mp.exp(-k * (x - a))), rng)]


def pendulum(rng):
    a, b = interval(rng)
    square = (rng.uniform(1, 12) / (b - a)) ** 2
    push = rng.uniform(0.1, 1.7) * square**0.5
    u, v = solve(
        lambda t, u, v: [u.diff() - v, v.diff() + square * np.sin(u)],
        bc=lambda u, v: [u(a), v(a) - push],
        domain=(a, b),
    )

    def elliptic(name, t):
        with mp.workdps(30):
            return mp.ellipfun(
                name, mp.sqrt(square) * (t - a), mp.mpf(push) ** 2 / (4 * square)
            ).real

    return [
        read(u, lambda t: 2 * mp.asin(push / (2 * mp.sqrt(square)) * elliptic("sn", t)), rng),
        read(v, lambda t: push * elliptic("cn", t), rng),
    ]


def conduction(rng):
    """A conductivity that grows with the temperature, and so a layer at the cold end."""
    (a, b), hot = interval(rng), abs(scale(rng))
    cold = hot * 10 ** rng.uniform(-1.2, -0.1)
    u = solve(lambda x, u: (u * u.diff()).diff(), bc=dirichlet(cold, hot), domain=(a, b))

    def exact(x):
        share = (x - a) / (mp.mpf(b) - a)
        return mp.sqrt((1 - share) * cold * cold + share * hot * hot)

    return [read(u, exact, rng)]


def saturation(rng):
    """A kink whose place is part of the solution."""
    (a, b), level = interval(rng), abs(scale(rng))
    k, start = rng.uniform(2, 6) / (b - a), level * rng.uniform(0.2, 0.9)
    u = solve(
        lambda x, u: u.diff() - k * np.minimum(u, level), bc=dirichlet(left=start), domain=(a, b)
    )

    def exact(x):
        past = k * (x - a) - mp.log(mp.mpf(level) / start)
        return level * (mp.exp(past) if past < 0 else 1 + past)

    return [read(u, exact, rng)]


KINDS = [bratu, double_layer, logistic, pendulum, conduction, saturation]
