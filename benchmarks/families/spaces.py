"""Linear, nonlinear and eigenvalue problems in the Fourier and Legendre spaces."""

import mpmath as mp
import numpy as np

from benchmarks.families.eigenvalues import values_read
from benchmarks.families.trial import interval, read, scale
from infla import Derivative, Fourier, Fun, Legendre, dirichlet, eigs, neumann, solve

D = Derivative()


def period(rng):
    """A domain, the angle on it as a Fun, and the angle at mpmath's precision."""
    a, b = interval(rng)
    return (
        (a, b),
        2 * np.pi * (Fun.identity((a, b)) - a) / (b - a),
        lambda x: 2 * mp.pi * (x - a) / (mp.mpf(b) - a),
    )


def forced(rng):
    ((a, b), s, angle), size, k = period(rng), scale(rng), int(rng.integers(1, 200))
    decay = 10 ** rng.uniform(-1, 2) / (b - a)
    u = solve(D + decay, size * np.cos(k * s + 1), space=Fourier())

    def exact(x):
        return (size * mp.expj(k * angle(x) + 1) / (decay + 2j * mp.pi * k / (mp.mpf(b) - a))).real

    return [read(u, exact, rng)]


def peaked(rng):
    """A coefficient with poles near the interval."""
    (_, s, angle), size, level = period(rng), scale(rng), 1 + 10 ** rng.uniform(-3, 1)
    u = solve(level + np.sin(s), size, space=Fourier())
    return [read(u, lambda x: size / (level + mp.sin(angle(x))), rng)]


def cubic(rng):
    ((a, b), s, angle), height = period(rng), rng.uniform(0.1, 1.5)
    wave, rate = np.exp(height * np.sin(s)), 2 * np.pi / (b - a)
    f = wave * (height * np.cos(s) + 1) + wave**3
    u = solve(lambda x, u: u.diff() / rate + u + u**3, f, space=Fourier())
    return [read(u, lambda x: mp.exp(height * mp.sin(angle(x))), rng)]


def ring(rng):
    """A ring with a flux through it, which parts the double values."""
    (a, b), tension = interval(rng), abs(scale(rng))
    flux = rng.uniform(0.3, 2.8) / (b - a)
    found = eigs(-tension * (D - 1j * flux) ** 2, k=3, space=Fourier((a, b)))
    return values_read(
        found, lambda: [tension * (2 * mp.pi * k / (mp.mpf(b) - a) - flux) ** 2 for k in (0, 1, -1)]
    )


def layer(rng):
    (a, b), size = interval(rng), scale(rng)
    k = 10 ** rng.uniform(0, 4) / (b - a)
    u = solve(D**2 + k * D, 0, dirichlet(0, size), domain=(a, b), space=Legendre())
    return [read(u, lambda x: size * mp.expm1(k * (a - x)) / mp.expm1(k * (mp.mpf(a) - b)), rng)]


def chirp(rng):
    (a, b), size = interval(rng), scale(rng)
    k, w = 10 ** rng.uniform(0, 2.3) / (b - a), rng.uniform(1, 9) / (b - a)
    rate = 1j * k * np.cos(w * (Fun.identity((a, b)) - a))
    u = solve(D - rate, 0, dirichlet(left=size), space=Legendre())
    return [read(u, lambda x: size * mp.expj(k * mp.sin(w * (x - a)) / w), rng)]


def riccati(rng):
    (a, b), start = interval(rng), abs(scale(rng))
    k = rng.uniform(0.2, 12) / (b - a) / start
    u = solve(lambda x, u: u.diff() + k * u * u, bc=dirichlet(left=start), space=Legendre((a, b)))
    return [read(u, lambda x: start / (1 + k * (x - a) * start), rng)]


def rod(rng):
    a, b = interval(rng)
    found = eigs(-(D**2), dirichlet(left=0) + neumann(right=0), k=3, space=Legendre((a, b)))
    return values_read(
        found, lambda: [((j + 0.5) * mp.pi / (mp.mpf(b) - a)) ** 2 for j in range(3)]
    )


KINDS = [forced, peaked, cubic, ring, layer, chirp, riccati, rod]
