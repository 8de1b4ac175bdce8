"""Solutions and data with a power or a logarithm at an end, whose series decay algebraically."""

import mpmath as mp
import numpy as np

from benchmarks.families.trial import read, scale
from infla import Derivative, Fun, dirichlet, solve

D = Derivative()


def one_sided(rng):
    """A domain with the end 0, the distance from that end, its sign, and the other end's name."""
    length, sign = 2.0 ** rng.integers(-10, 10), int(rng.choice([-1, 1]))
    domain = sorted((0, sign * length))
    return domain, Fun.identity(domain) / (sign * length), sign * length


def power(rng):
    (domain, t, far), p, size = one_sided(rng), rng.integers(40, 250) / 64 + 1 / 128, scale(rng)
    values = (0, size) if far > 0 else (size, 0)
    L = t * D**2 + (1 - p) / far * D
    if rng.random() < 0.5:
        u = solve(L, 0, dirichlet(*values), split=False)
    else:
        u = solve(lambda x, u: L @ u, bc=dirichlet(*values), domain=domain, split=False)
    return [read(u, lambda x: size * (x / far) ** p, rng)]


def logarithm(rng):
    (_, t, far), k, size = one_sided(rng), int(rng.integers(1, 4)), scale(rng)
    bc = dirichlet(**{"right" if far > 0 else "left": 0})
    u = solve(far * t * D - k, size * t**k, bc, split=False)
    return [read(u, lambda x: size * (x / far) ** k * mp.log(x / far) if x else 0, rng)]


def under_a_wave(rng):
    """A faint power, which shows only once the wave is resolved."""
    (_, t, far), p = one_sided(rng), rng.integers(70, 160) / 64 + 1 / 128
    w, faint = float(rng.integers(5, 300)), 10 ** rng.uniform(-5, 0)
    f = w * t * np.cos(w * t) - p * np.sin(w * t)
    bc = dirichlet(**{"right" if far > 0 else "left": np.sin(w) + faint})
    u = solve(far * t * D - p, f, bc, split=False)
    return [read(u, lambda x: mp.sin(w * x / far) + faint * (x / far) ** p, rng)]


def rough_data(rng):
    (domain, _, far), p, size = one_sided(rng), rng.uniform(1.1, 4), scale(rng)
    u = solve(2, lambda x: size * (x / far) ** p, domain=domain, split=False)
    return [read(u, lambda x: size * (x / far) ** p / 2, rng)]


KINDS = [power, logarithm, under_a_wave, power, rough_data]
