"""Inverses and exponentials, which report their error; and sums, norms and densities, which are
held to the error that they promise."""

import mpmath as mp
import numpy as np

from benchmarks.families.trial import EPS, Reading, scale
from infla import Banded, Derivative, Vector, dirichlet, linalg, solve

SUM_ROUNDINGS = 4096  # of the sum of the terms' sizes, at which a sum is content


def read(v, exact, places):
    with mp.workdps(40):
        truth = {int(k): exact(int(k)) for k in places}
        error = max(abs(x - v[k]) for k, x in truth.items())
    return [Reading(error, v.report.error, max(map(abs, truth.values())))]


def bessel_j(k, x):
    return mp.besselj(k, x, maxprec=10**5)


def quantum_walk(rng):
    """From a site that may be far out, under a constant potential."""
    t, level, size, site = (
        10 ** rng.uniform(-1, 2.5),
        rng.normal(),
        scale(rng),
        int(10 ** rng.uniform(0, 12)),
    )
    H = Banded({-1: 1, 0: level, 1: 1}, two_sided=True)
    v = linalg.expm(-1j * t * H) @ Vector({site: size}, two_sided=True)

    def exact(k):
        return (
            size
            * mp.expj(-mp.mpf(t) * level)
            * (-1j) ** ((k - site) % 4)
            * bessel_j(k - site, 2 * t)
        )

    return read(v, exact, site + np.linspace(-2 * t - 3, 2 * t + 3, 41).round())


def queue_in_time(rng):
    """Infinitely many servers: the rates grow, and the law stays Poisson's."""
    rate, t = 10 ** rng.uniform(-1, 2.3), 10 ** rng.uniform(-2, 1)
    A = Banded({-1: rate, 0: lambda k: -rate - k, 1: lambda k: k + 1})
    v = linalg.expm(t * A) @ [size := scale(rng)]
    places = np.unique(np.linspace(0, len(v.coefficients), 60).round())

    def exact(k):
        mean = -rate * mp.expm1(-t)
        return size * mp.exp(-mean) * mean**k / mp.factorial(k)

    return read(v, exact, places)


def growing_tail(rng):
    """An infinite vector, whose tail the exponential magnifies."""
    ratio, size = rng.uniform(0.1, 0.9), scale(rng)
    rate = -np.log(ratio) * rng.uniform(-1, 0.7)
    v = linalg.expm(Banded({0: lambda k: rate * k})) @ Vector(lambda k: size * ratio**k)
    places = [*range(20), len(v.coefficients)]
    return read(v, lambda k: size * (ratio * mp.exp(rate)) ** k, places)


def green_twice(rng):
    """The square of an inverse, whose second solve inherits the error of the first."""
    hop, size = scale(rng), scale(rng)
    diagonal = hop * (2 + 10 ** rng.uniform(-4, 1))
    A = Banded({-1: -hop, 0: diagonal, 1: -hop}, two_sided=True)
    v = A**-2 @ Vector({0: size}, two_sided=True)

    def exact(k):
        a = mp.acosh(mp.mpf(diagonal) / hop / 2)
        return size * mp.exp(-a * abs(k)) * (abs(k) + mp.coth(a)) / (2 * hop * mp.sinh(a)) ** 2

    return read(v, exact, [0, 1, -1, *rng.integers(-99, 99, 9)])


def infinite_data(rng):
    """A right-hand side that falls like a power, and has to be cut off."""
    p, size, ratio = rng.uniform(2.5, 8), scale(rng), rng.uniform(-0.99, 0.99)
    v = solve(Banded({0: 1, 1: -ratio}), Vector(lambda k: size / (k + 1) ** p))

    def exact(k):
        return size * mp.fsum(mp.mpf(ratio) ** j / mp.mpf(k + j + 1) ** p for j in range(4000))

    return read(v, exact, [0, 1, len(v.coefficients) - 1, len(v.coefficients)])


def series(rng):
    """Hurwitz's zeta function, with or without alternating signs."""
    sign, a, size = rng.choice([-1, 1]), 10 ** rng.uniform(-1, 5), scale(rng)
    p = rng.uniform(0.3 if sign < 0 else 1.2, 5)
    value = Vector(lambda k: size * sign**k / (k + a) ** p).sum()
    with mp.workdps(80):
        exact = mp.zeta(p, a)
        if sign < 0:
            exact = (mp.zeta(p, mp.mpf(a) / 2) - mp.zeta(p, (mp.mpf(a) + 1) / 2)) / mp.mpf(2) ** p
        return promised(value, size * exact, SUM_ROUNDINGS * EPS, abs(value))


def promised(value, exact, tol, size):
    return [Reading(abs(value - exact), tol * size, size, is_promise=True)]


def defect(rng):
    """A chain with one odd site, far in: its spectrum is an interval and an eigenvalue."""
    site, depth, size = int(10 ** rng.uniform(2, 4)), rng.uniform(0.5, 3), scale(rng)
    A = size * Banded({-1: 1, 0: lambda k: depth * (k == site), 1: 1})
    z = complex(rng.uniform(-1, 5), 10 ** rng.uniform(-2, 0))
    distance = min(abs(z - np.hypot(2, depth)), abs(z - np.clip(z.real, -2, 2))) * abs(size)
    return promised(linalg.resolvent_norm(A, z * size), 1 / distance, 1e-3, 1 / distance)


def string(rng):
    """A self-adjoint problem on any interval, near a high eigenvalue."""
    start, length, mode = rng.normal() * 100, 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(0, 2.3)
    domain = start, start + length
    unit = (np.pi / (domain[1] - domain[0])) ** 2
    z = unit * complex(mode**2, rng.normal())
    exact = 1 / np.abs(unit * np.arange(1, 300) ** 2 - z).min()
    return promised(
        linalg.resolvent_norm(-Derivative(2), z, dirichlet(0), domain), exact, 1e-3, exact
    )


def gegenbauer(rng):
    a, size, x, tol = (
        rng.uniform(0.1, 3),
        abs(scale(rng)),
        rng.uniform(-0.99, 0.99),
        10 ** rng.uniform(-9, -4),
    )

    def beside(k):
        return size / 2 * np.sqrt(k * (k + 2 * a - 1) / ((k + a) * (k + a - 1)))

    J = Banded({-1: beside, 1: lambda k: beside(k + 1)})
    exact = float((1 - x * x) ** (a - 0.5) / mp.beta(0.5, a + 0.5)) / size
    value = linalg.spectral_density(J, [1], x * size, tol)
    return promised(value, exact, tol, max(exact, 1 / beside(1)))


def laguerre(rng):
    a, x, tol = rng.uniform(-0.5, 3), rng.uniform(0.5, 12), 10 ** rng.uniform(-8, -4)

    def beside(k):
        return np.sqrt(k * (k + a))

    J = Banded({-1: beside, 0: lambda k: 2 * k + a + 1, 1: lambda k: beside(k + 1)})
    exact = float(x**a * mp.exp(-x) / mp.gamma(a + 1))
    return promised(linalg.spectral_density(J, [1], x, tol), exact, tol, max(exact, 1 / beside(1)))


KINDS = [quantum_walk, queue_in_time, growing_tail, green_twice, infinite_data]
PROMISED = [series, defect, string, gegenbauer, laguerre]
