"""Equations on rectangles, of any size and place."""

import mpmath as mp
import numpy as np

from benchmarks.families.trial import Reading, interval, scale
from infla import Fun2, Partial, dirichlet, neumann, solve

Dx, Dy = Partial("x"), Partial("y")


def rectangle(rng):
    """Its sides, and the length of the first."""
    a, b = interval(rng)
    c = (b - a) * rng.choice([0, 10 ** rng.uniform(0, 3)])
    return ((a, b), (c, c + (b - a) * rng.uniform(0.4, 2.5))), b - a


def read(u, exact, rng):
    """A Fun2 beside a closed form, which takes the library to compute with."""
    near = np.logspace(-5, -1, 3)
    t = np.concatenate([rng.random(5), [0, 1], near, 1 - near])
    axes = [np.clip(a + (b - a) * t, a, b) for a, b in u.domain]
    x, y = (part.ravel() for part in np.meshgrid(*axes))
    with mp.workdps(40):
        truth = [exact(mp.mpf(s), mp.mpf(t), mp) for s, t in zip(x, y)]
        error = max(abs(v - w) for v, w in zip(truth, u(x, y).tolist()))
    return [Reading(error, u.report.error, max(map(abs, truth)))]


def laplace(rng):
    (((a, _), (c, _)), length), size = (found := rectangle(rng)), scale(rng)
    k = rng.uniform(1, 40) / length

    def exact(x, y, m=np):
        return size * m.exp(-k * (x - a)) * m.cos(k * (y - c))

    return read(solve(Dx**2 + Dy**2, 0, dirichlet(exact), domain=found[0]), exact, rng)


def screened(rng):
    (((a, _), (c, _)), length), size = (found := rectangle(rng)), scale(rng)
    p, q, k = rng.uniform(1, 25, 3) / length

    def exact(x, y, m=np):
        return size * m.sin(p * (x - a)) * m.cos(q * (y - c))

    def f(x, y):
        return -(p * p + q * q + k * k) * exact(x, y)

    bc = dirichlet(left=0, right=exact, top=exact) + neumann(bottom=0)
    return read(solve(Dx**2 + Dy**2 - k * k, f, bc, domain=found[0]), exact, rng)


def heat(rng):
    (((a, _), (c, _)), length), size = (found := rectangle(rng)), scale(rng)
    k, diffusivity = rng.uniform(1, 20) / length, length * 10 ** rng.uniform(-3, -0.5)

    def exact(x, t, m=np):
        return size * m.exp(-diffusivity * (k * (k * (t - c)))) * m.cos(k * (x - a))

    bc = dirichlet(left=exact, right=exact, bottom=exact)
    return read(solve(Dy - diffusivity * Dx**2, 0, bc, domain=found[0]), exact, rng)


def layer(rng):
    """Convection, with a layer along one side."""
    (((_, b), (c, _)), length), size = (found := rectangle(rng)), scale(rng)
    k = 10 ** rng.uniform(0.5, 2.7) / length

    def exact(x, y, m=np):
        return size * (m.exp(k * (x - b)) + (y - c) / length)

    return read(solve(Dx**2 + Dy**2 - k * Dx, 0, dirichlet(exact), domain=found[0]), exact, rng)


def potential(rng):
    """A coefficient that varies."""
    (((a, _), (c, _)), length), size = (found := rectangle(rng)), scale(rng)
    k, (x, y) = rng.uniform(0.3, 3) / length**2, Fun2.identity(found[0])

    def exact(x, y, m=np):
        return size * m.exp(-k * (x - a) * (y - c))

    L = Dx**2 + Dy**2 - k * k * ((x - a) ** 2 + (y - c) ** 2)
    return read(solve(L, 0, dirichlet(exact)), exact, rng)


KINDS = [laplace, screened, heat, layer, potential]
