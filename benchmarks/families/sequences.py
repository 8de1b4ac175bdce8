"""Recurrences, whose decaying solutions are wanted."""

import mpmath as mp
import numpy as np

from benchmarks.families.trial import Reading, scale
from infla import Banded, Functional, solve


def read(v, exact, rng):
    count, peak = len(v.coefficients), int(np.abs(v.coefficients).argmax())
    places = {0, 1, peak, count - 1, count, *rng.integers(count, size=12).tolist()}
    with mp.workdps(40):
        truth = {k: exact(k) for k in places}
        error = max(abs(x - v[k]) for k, x in truth.items())
    return [Reading(error, v.report.error, max(map(abs, truth.values())))]


def bessel(rng):
    z, size = 10 ** rng.uniform(0, 3), scale(rng)
    total = Functional(lambda k: np.where(k == 0, 1, 2 * (k % 2 == 0)))
    v = solve(Banded({0: 1, 1: lambda k: -2 * (k + 1) / z, 2: 1}), [0], [(total, size)])
    return read(v, lambda k: size * mp.besselj(k, z, maxprec=10**5), rng)


def toeplitz(rng):
    """A screened source, with a range of up to thousands of sites."""
    hop, size = scale(rng), scale(rng)
    diagonal = hop * (2 + 10 ** rng.uniform(-6, 1))
    v = solve(Banded({-1: -hop, 0: diagonal, 1: -hop}), [size])
    return read(
        v, lambda k: mp.exp(-(k + 1) * mp.acosh(mp.mpf(diagonal) / hop / 2)) * size / hop, rng
    )


def queue(rng):
    """Poisson's law, from detailed balance."""
    mean = 10 ** rng.uniform(-1, 3.5)
    v = solve(Banded({0: mean, 1: lambda k: -(k + 1)}), [0], [(Functional(lambda k: 1), 1)])
    return read(v, lambda k: mp.exp(-mean) * mp.mpf(mean) ** k / mp.factorial(k), rng)


def power_law(rng):
    """Algebraic decay, under a condition on the sum."""
    p, size = rng.integers(34, 64) / 8, scale(rng)
    A = Banded({0: lambda k: k + 1, 1: lambda k: -(k + 1 + p)})
    v = solve(A, [0], [(Functional(lambda k: 1), size)])
    return read(v, lambda k: size * (p - 1) * mp.beta(k + 1, p), rng)


KINDS = [bessel, toeplitz, queue, power_law]
