"""Linear systems, with their unknowns in any units."""

import mpmath as mp
import numpy as np

from benchmarks.families.trial import interval, read, scale
from infla import Block, Derivative, Evaluation, Fun, solve

D = Derivative()


def at(point, unknown, count, order=0):
    return [Evaluation(point, order) if j == unknown else 0 for j in range(count)]


def constant_matrix(rng):
    """u' = A u, with each unknown given at either end."""
    (a, b), count = interval(rng), int(rng.integers(2, 5))
    units = 10 ** rng.uniform(-8, 8, count)
    spin = rng.normal(0, 10, (count, count))
    A = (rng.normal(size=(count, count)) + spin - spin.T) * np.outer(units, 1 / units) / (b - a)
    ends, values = rng.choice([a, b], count).tolist(), rng.normal(size=count) * units
    L = Block([[D * (i == j) - A[i, j] for j in range(count)] for i in range(count)])
    bc = [(at(end, j, count), value) for j, (end, value) in enumerate(zip(ends, values))]
    found = solve(L, 0, bc, domain=(a, b))
    with mp.workdps(80):
        rates, V = mp.eig(mp.matrix(A.tolist()))
        rows = [
            [V[j, k] * mp.exp(z * (mp.mpf(ends[j]) - a)) for k, z in enumerate(rates)]
            for j in range(count)
        ]
        w = mp.lu_solve(mp.matrix(rows), values.tolist())

    def exact(j):
        return lambda x: sum(V[j, k] * w[k] * mp.exp(z * (x - a)) for k, z in enumerate(rates))

    return [read(u, exact(j), rng) for j, u in enumerate(found)]


def layer(rng):
    """A boundary layer, as a system for the value and the flux."""
    (a, b), size = interval(rng), scale(rng)
    k = 10 ** rng.uniform(0.5, 4) / (b - a)
    u, q = solve(
        lambda x, u, q: [u.diff() - q, q.diff() + k * q],
        bc=lambda u, q: [u(a) - size, u(b)],
        domain=(a, b),
    )

    def decay(x):
        return mp.exp(-k * (x - mp.mpf(a)))

    return [
        read(u, lambda x: size * (decay(x) - decay(b)) / (1 - decay(b)), rng),
        read(q, lambda x: -k * (size * decay(x)) / (1 - decay(b)), rng),
    ]


def chirp(rng):
    """A rotation at a rate that grows along the interval."""
    (a, b), size, unit = interval(rng), scale(rng), 2.0 ** rng.integers(-40, 40)
    k = 10 ** rng.uniform(0, 2.5) / (b - a) ** 2
    rate = k * (Fun.identity((a, b)) - a)
    bc = [(at(a, 0, 2), 0), (at(a, 1, 2), size / unit)]
    u, v = solve(Block([[D, -unit * rate], [rate / unit, D]]), 0, bc)
    return [
        read(u, lambda x: size * mp.sin(k * (x - a) ** 2 / 2), rng),
        read(v, lambda x: size * mp.cos(k * (x - a) ** 2 / 2) / unit, rng),
    ]


def mixed_orders(rng):
    """u'' = v, with v given by an algebraic equation."""
    (a, b), size = interval(rng), scale(rng)
    k = (10 ** rng.uniform(0, 3) / (b - a)) ** 2
    bc = [(at(a, 0, 2), size), (at(b, 0, 2, order=1), 0)]
    u, v = solve(Block([[D**2, -1], [k, -1]]), 0, bc, domain=(a, b))

    def exact(x):
        return size * mp.cosh(mp.sqrt(k) * (x - b)) / mp.cosh(mp.sqrt(k) * (mp.mpf(a) - b))

    return [read(u, exact, rng), read(v, lambda x: k * exact(x), rng)]


KINDS = [constant_matrix, layer, chirp, mixed_orders]
