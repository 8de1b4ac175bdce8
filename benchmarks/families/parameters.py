"""Unknown numbers, free ends, folds, and SciPy's form, at random scales and far from zero."""

import mpmath as mp
import numpy as np

from benchmarks.families.eigenvalues import values_read
from benchmarks.families.trial import TRUTH_DIGITS, Reading, interval, read, scale
from infla import dirichlet, eigs, follow, solve, solve_bvp


def number_read(u, name, value, exact):
    """A parameter beside the number that `exact` returns."""
    with mp.workdps(TRUTH_DIGITS):
        truth = exact()
        return Reading(abs(truth - value), u.report.parameter_errors[name], abs(truth))


def load(rng):
    """Bratu's load for a given slope at the left end."""
    (a, b), size = interval(rng), scale(rng)
    slope = rng.uniform(0.3, 9) * size / (b - a)
    u, value = solve(
        lambda x, u, load: u.diff(2) + load * np.exp(u / size),
        bc=lambda u: [u(a), u(b), u.diff()(a) - slope],
        domain=(a, b),
        parameters={"load": 2 * size / (b - a) ** 2},
        guess=lambda x: slope * (x - a) * (b - x) / (b - a),
    )
    with mp.workdps(TRUTH_DIGITS):
        length = mp.mpf(b) - a
        t = mp.findroot(lambda t: 4 * t * mp.tanh(t) - slope * length / size, 1)
    return [
        number_read(u, "load", value, lambda: 8 * size * (t / length / mp.cosh(t)) ** 2),
        read(
            u,
            lambda x: 2 * size * mp.log(mp.cosh(t) / mp.cosh(t * (2 * (x - a) / length - 1))),
            rng,
        ),
    ]


def period(rng):
    """When a pendulum is next at rest on the side that it left."""
    (a, b), angle, size = interval(rng), rng.uniform(0.1, 2.2), scale(rng)
    rate = (2 * np.pi / (b - a)) ** 2
    end = a + (b - a) * (1 + angle**2 / 14)
    u, value = solve(
        lambda t, u: u.diff(2) / size + rate * np.sin(u / size),
        bc=lambda u, end: [u(a) - angle * size, u.diff()(a), u.diff()(end)],
        domain=(a, "end"),
        parameters={"end": end},
        guess=lambda t: angle * size * np.cos(2 * np.pi * (t - a) / (end - a)),
    )

    def exact():
        return a + 4 * mp.ellipk(mp.sin(mp.mpf(angle * size) / size / 2) ** 2) / mp.sqrt(rate)

    return [number_read(u, "end", value, exact)]


def dead_core(rng):
    """Where u'' = k (u + c) comes to rest at zero, on either side and with no guess."""
    (a, b), size, height = interval(rng), scale(rng), 10 ** rng.uniform(-0.5, 1.5)
    k, (wall, free) = (np.arccosh(1 + height) / (b - a)) ** 2, (a, b)[:: rng.choice([-1, 1])]
    u, value = solve(
        lambda x, u: u.diff(2) - k * (u + size),
        bc=lambda u, front: [u(wall) - height * size, u(front), u.diff()(front)],
        domain=(a, "front") if wall == a else ("front", b),
        parameters={"front": wall + (free - wall) * rng.uniform(0.8, 1.2)},
    )
    with mp.workdps(TRUTH_DIGITS):
        depth = mp.acosh(1 + mp.mpf(height * size) / size) / mp.sqrt(k)
        front = wall + np.sign(free - wall) * depth
    return [
        number_read(u, "front", value, lambda: front),
        read(u, lambda x: size * (mp.cosh(mp.sqrt(k) * (x - front)) - 1), rng),
    ]


def identified(rng):
    """A complex rate and a source, from the data at both ends."""
    (a, b), size = interval(rng), scale(rng)
    rate = complex(*rng.uniform(0.5, 3, 2)) / (b - a)
    ratio = np.exp(rate * (b - a))
    u, found, source = solve(
        lambda x, u, rate, source: u.diff() - rate * u - source,
        bc=lambda u: [u(a), u.diff()(a) - size, u.diff()(b) - size * ratio],
        domain=(a, b),
        parameters={"rate": rate * rng.uniform(0.9, 1.1), "source": 0.8 * size},
    )
    return [
        number_read(
            u, "rate", found, lambda: mp.log(mp.mpc(size * ratio) / size) / (mp.mpf(b) - a)
        ),
        number_read(u, "source", source, lambda: mp.mpf(size)),
    ]


def branch(rng):
    """Both of Bratu's solutions at one load, from the branch."""
    (a, b), size = interval(rng), scale(rng)
    unit, share = size / (b - a) ** 2, rng.uniform(2.2, 3.4)
    found = follow(
        lambda x, u, load: u.diff(2) + load * np.exp(u / size),
        dirichlet(0),
        vary={"load": (2 * unit, rng.uniform(3.6, 6) * unit)},
        domain=(a, b),
    ).at(value := share * unit)
    with mp.workdps(TRUTH_DIGITS):
        length = mp.mpf(b) - a
        roots = [
            mp.findroot(lambda t: 8 * (t / mp.cosh(t)) ** 2 - value * length**2 / size, start)
            for start in (0.7, 1.9)
        ]

    def exact(t):
        return lambda x: 2 * size * mp.log(mp.cosh(t) / mp.cosh(t * (2 * (x - a) / length - 1)))

    return [read(u, exact(t), rng) for u, t in zip(found, roots, strict=True)]


def damped(rng):
    """A quadratic eigenvalue problem."""
    (a, b), speed = interval(rng), 10 ** rng.uniform(-6, 6)
    friction = rng.uniform(0.1, 5) * speed / (b - a)
    found = eigs(
        lambda x, u, s: speed**2 * u.diff(2) - s * s * u - friction * s * u,
        bc=dirichlet(0),
        k=2,
        domain=(a, b),
    )

    def exact():
        beat = mp.sqrt(mp.mpf(friction) ** 2 / 4 - speed**2 * (mp.pi / (mp.mpf(b) - a)) ** 2)
        return [-mp.mpf(friction) / 2 + beat, -mp.mpf(friction) / 2 - beat]

    return values_read(found, exact)


def bead(rng):
    """The value is in a condition."""
    a, b = interval(rng)
    mass = 10 ** rng.uniform(-1, 1) * (b - a)
    found = eigs(
        lambda x, u, value: u.diff(2) + value * u,
        bc=lambda u, value: [u(a), u.diff()(b) - mass * value * u(b)],
        k=2,
        domain=(a, b),
    )

    def exact():
        length = mp.mpf(b) - a

        def miss(k):
            return mp.cos(k) - mass / length * k * mp.sin(k)

        brackets = [(n * mp.pi, (n + 0.5) * mp.pi) for n in range(2)]
        return [(mp.findroot(miss, x, solver="anderson") / length) ** 2 for x in brackets]

    return values_read(found, exact)


def as_arrays(rng):
    """An overtone and its wavenumber, as SciPy is asked for them."""
    (a, b), size, index = interval(rng), scale(rng), int(rng.integers(1, 7))
    x, k = np.linspace(a, b, 8 * index), index * np.pi / (b - a)
    result = solve_bvp(
        lambda x, y, p: np.vstack((p[0] * y[1], -p[0] * y[0])),
        lambda ya, yb, p: np.array([ya[0], yb[0], ya[1] - size]),
        x,
        size * np.array([np.sin(k * (x - a)), np.cos(k * (x - a))]),
        p=[k * (1 + 0.05 / index)],
    )
    return [
        number_read(result.funs[0], "p[0]", result.p[0], lambda: index * mp.pi / (mp.mpf(b) - a)),
        read(
            result.funs[0], lambda x: size * mp.sin(index * mp.pi * (x - a) / (mp.mpf(b) - a)), rng
        ),
    ]


KINDS = [load, period, dead_core, identified, branch, damped, bead, as_arrays]
