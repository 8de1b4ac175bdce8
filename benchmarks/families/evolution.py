"""Problems in time with closed forms, at random scales, tolerances and distances from zero.

Each is written for s in (0, 1), and posed on an interval and a span of any place and length.
"""

import numpy as np
import scipy

from benchmarks.families.trial import Reading, interval, scale
from infla import Banded, Derivative, Fourier, Vector, dirichlet, evolve, linalg, neumann


class Frame:
    """x = a + length s, t = start + duration r, and u = size v."""

    def __init__(self, rng):
        self.rng, self.size, self.tol = rng, scale(rng), 10 ** rng.uniform(-10, -4)
        (self.a, self.b), self.span = interval(rng, 2), interval(rng, 2)
        self.length, self.duration = self.b - self.a, self.span[1] - self.span[0]

    def s(self, x):
        return (x - self.a) / self.length

    def r(self, t):
        return (t - self.span[0]) / self.duration

    def d(self, v, order=1):
        return v.diff(order) * self.length**order

    def ends(self, exact):
        return dirichlet(*(lambda t, s=s: self.size * exact(self.r(t), s) for s in (0, 1)))

    def solve(self, rate, start, bc=(), is_periodic=False):
        where = (
            {"space": Fourier((self.a, self.b))} if is_periodic else {"domain": (self.a, self.b)}
        )
        return evolve(
            lambda t, x, u: rate(self.r(t), self.s(x), u / self.size) * (self.size / self.duration),
            lambda x: self.size * start(self.s(x)),
            self.span,
            bc,
            tol=self.tol,
            **where,
        )

    def times(self, u):
        """Ends of steps, times between them, and early ones."""
        early = self.span[0] + self.duration * np.array([1e-7, 1e-4])
        return [*early, *self.rng.uniform(*self.span, 8), *u.t[: len(u.t) // 2 : -len(u.t) // 4]]

    def read(self, u, exact):
        near = np.logspace(-5, -2, 13)
        x = self.a + self.length * np.concatenate([self.rng.random(400), near, 1 - near])
        error = max(
            np.abs(u(t)(x) - self.size * exact(self.r(t), self.s(x))).max() for t in self.times(u)
        )
        return [Reading(error, u.report.error, u.report._size, tol=self.tol)]

    def whole(self, rate, exact, is_periodic=False):
        bc = () if is_periodic else self.ends(exact)
        return self.read(self.solve(rate, lambda s: exact(0, s), bc, is_periodic), exact)


def unstable(rng):
    """Modes of the heat equation with a gain, of which the first grows out of little."""
    f, k = Frame(rng), np.pi * np.arange(1, 5)
    gain, c = rng.uniform(0, 20), rng.normal(size=4) * [10 ** rng.uniform(-3, 0), 1, 1, 1]

    def exact(r, s):
        return np.sin(np.multiply.outer(s, k)) @ (c * np.exp((gain - k**2) * r))

    return f.read(
        f.solve(lambda r, s, v: f.d(v, 2) + gain * v, lambda s: exact(0, s), dirichlet(0)), exact
    )


def quench(rng):
    """A start that clashes with both ends."""
    f, kappa = Frame(rng), 10 ** rng.uniform(-4, -1)

    def exact(r, s):
        n = np.arange(8)[:, None]
        images = sum(scipy.special.erfc((n + y) / np.sqrt(4 * kappa * r)) for y in (s, 1 - s))
        return 1 - (-1.0) ** n[:, 0] @ images

    return f.read(f.solve(lambda r, s, v: kappa * f.d(v, 2), np.ones_like, dirichlet(0)), exact)


def front(rng):
    """Burgers' travelling shock."""
    f, nu, c = Frame(rng), 10 ** rng.uniform(-2.3, -1), rng.uniform(-0.3, 0.3)
    return f.whole(
        lambda r, s, v: nu * f.d(v, 2) - v * f.d(v),
        lambda r, s: c - np.tanh((s - 0.5 - c * r) / (2 * nu)),
    )


def bistable(rng):
    """Nagumo's front."""
    f, width, a = Frame(rng), 10 ** rng.uniform(-1.7, -1), rng.uniform(0.1, 0.9)
    return f.whole(
        lambda r, s, v: 10 * (2 * width**2 * f.d(v, 2) + v * (1 - v) * (v - a)),
        lambda r, s: scipy.special.expit(10 * (0.5 - a) * r - (s - 0.5) / (2 * width)),
    )


def soliton(rng):
    """KdV's cnoidal wave."""
    f, m, time = Frame(rng), rng.uniform(0.3, 0.999), 10 ** rng.uniform(-3.5, -2.5)
    k = 2 * scipy.special.ellipk(m)

    def exact(r, s):
        phase = s - 4 * k**2 * (2 * m - 1) * time * r
        return scipy.special.ellipj(k * (phase - np.round(phase)), m)[1] ** 2

    return f.whole(lambda r, s, v: -time * (f.d(v, 3) + 12 * m * k**2 * v * f.d(v)), exact, True)


def packet(rng):
    """Schrodinger's equation, with a packet that is wrapped round."""
    f, width, k = Frame(rng), rng.uniform(0.03, 0.1), 2 * np.pi * rng.integers(-4, 5)
    time = rng.uniform(0.2, 2) * width**2

    def exact(r, s):
        spread, t = 1 + 1j * time * r / width**2, time * r
        y = np.add.outer(s - 0.5 - k * t, np.arange(-4, 5))
        bump = np.exp(-(y**2) / (2 * width**2 * spread)).sum(axis=-1) / np.sqrt(spread)
        return bump * np.exp(1j * k * (s - k * t / 2))

    return f.whole(lambda r, s, v: 0.5j * time * f.d(v, 2), exact, True)


def transport(rng):
    """A periodic flow that changes direction."""
    f, speed = Frame(rng), rng.uniform(-3, 3)
    return f.whole(
        lambda r, s, v: -speed / (2 * np.pi) * np.sin(2 * np.pi * s) * f.d(v),
        lambda r, s: np.cos(2 * np.arctan(np.tan(np.pi * s) * np.exp(-speed * r))),
        True,
    )


def switched(rng):
    """A source that is switched on at some time."""
    f, on, kappa = Frame(rng), rng.uniform(0.1, 0.9), 10 ** rng.uniform(-2, 3)
    rate = kappa * np.pi**2

    def exact(r, s):
        return np.cos(np.pi * s) * (np.exp(-rate * r) - np.expm1(-rate * max(r - on, 0)))

    def F(r, s, v):
        return kappa * f.d(v, 2) + (r > on) * rate * np.cos(np.pi * s)

    return f.read(f.solve(F, lambda s: exact(0, s), neumann(0, 0)), exact)


def waves(rng):
    """A string, whose two unknowns have different units."""
    f, k = Frame(rng), rng.uniform(2, 20)
    c, phase = f.length / f.duration, rng.uniform(0, 6)

    def height(r, s):
        return np.sin(k * (s - r) + phase)

    def speed(r, s):
        return -k / f.duration * np.cos(k * (s - r) + phase)

    u, v = evolve(
        lambda t, x, u, v: [v, c**2 * u.diff(2)],
        [lambda x, g=g: f.size * g(0, f.s(x)) for g in (height, speed)],
        f.span,
        lambda t, u, v: [u(x) - f.size * height(f.r(t), f.s(x)) for x in (f.a, f.b)],
        domain=(f.a, f.b),
        tol=f.tol,
    )
    return f.read(u, height) + f.read(v, speed)


def queue(rng):
    """M/M/infinity with a changing load, whose law is Poisson's."""
    f, load, pace = Frame(rng), 10 ** rng.uniform(0, 2.3), rng.uniform(0.5, 5)
    arrive, leave = Banded({-1: 1, 0: -1}), Banded({0: lambda k: -k, 1: lambda k: k + 1})
    p = evolve(
        lambda t, k, p: pace / f.duration * (load * f.r(t) * (arrive @ p) + leave @ p),
        Vector([f.size]),
        f.span,
        tol=f.tol,
    )

    def exact(r):
        return f.size * scipy.stats.poisson.pmf(
            np.arange(600), load * (r + np.expm1(-pace * r) / pace)
        )

    error = max(np.abs(p(t)[:600] - exact(f.r(t))).max() for t in f.times(p))
    return [Reading(error, p.report.error, abs(f.size), tol=f.tol)]


def exponential(rng):
    """One step of the heat equation from a constant."""
    f, time, k = Frame(rng), 10 ** rng.uniform(-3, -0.5), np.pi * np.arange(1, 200, 2)
    u = linalg.expm(time * f.length**2 * Derivative(2), dirichlet(0), (f.a, f.b)) @ f.size
    x = rng.uniform(f.a, f.b, 200)
    exact = f.size * np.sin(np.outer(f.s(x), k)) @ (4 / k * np.exp(-time * k**2))
    return [Reading(np.abs(u(x) - exact).max(), u.report.error, abs(f.size))]


KINDS = [
    unstable,
    quench,
    front,
    bistable,
    soliton,
    packet,
    transport,
    switched,
    waves,
    queue,
    exponential,
]
