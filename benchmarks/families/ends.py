"""Singular and infinite ends, with random exponents, scales and kinds of decay."""

import mpmath as mp
import numpy as np

from benchmarks.families.eigenvalues import values_read
from benchmarks.families.trial import TRUTH_DIGITS, Reading, scale
from infla import Derivative, Fun, dirichlet, eigs, solve

D = Derivative()


def ray(rng, is_endless=True):
    """An end, the way from it, a length scale, and the domain. The scale is a short binary one."""
    length, way = (
        float(rng.integers(8, 16) * 2.0 ** rng.integers(-33, 21)),
        int(rng.choice([-1, 1])),
    )
    end = float(rng.integers(-999, 999)) * length * (rng.random() < 0.5)
    return end, way, length, tuple(sorted((end, end + way * (np.inf if is_endless else length))))


def at_sides(way, near, far):
    """The conditions at the end of a ray and at the other one."""
    left, right = (near, far)[::way]
    return [] if near is far is None else dirichlet(left=left, right=right)


def read_along(u, exact, rng, end, way, length):
    """A solution beside a closed form of the distance over the length, at every scale."""
    s = 10 ** np.concatenate(
        [rng.uniform(-60, 60, 30), rng.uniform(-4, 4, 30), rng.uniform(-1, 1, 20)]
    )
    x = end + way * length * s
    x = x[(x > u.domain[0]) & (x < u.domain[-1])]
    with mp.workdps(TRUTH_DIGITS):
        truth = [exact((mp.mpf(y) - end) * way / length) for y in x]
        size = u.report._size
        growth = [max(abs(y) / size, 1) if u.report._grows else 1 for y in truth]
        error = max(abs(a - b) / c for a, b, c in zip(truth, u(x).tolist(), growth))
    return Reading(error, u.report.error, size)


def power(rng):
    """s u'' + (s + 1 - p) u' = 0, whose solution starts as s^p."""
    (end, way, length, domain), p, size = ray(rng, False), rng.integers(2, 60) / 64, scale(rng)
    s, d = (Fun.identity(domain) - end) * (way / length), way * length * D
    u = solve(s * d**2 + (s + 1 - p) * d, 0, at_sides(way, 0, size))
    return [
        read_along(
            u, lambda s: size * mp.gammainc(p, 0, s) / mp.gammainc(p, 0, 1), rng, end, way, length
        )
    ]


def bessel(rng):
    """With no condition at the singular end; a third of them have the order 0."""
    (end, way, length, domain), order = ray(rng, False), max(rng.integers(-64, 128), 0) / 32
    s, d, k = (Fun.identity(domain) - end) * (way / length), way * length * D, rng.integers(1, 30)
    u = solve(d**2 + 1 / s * d - int(k * k) - order**2 / s**2, 0, at_sides(way, None, 1))
    return [
        read_along(
            u, lambda s: mp.besseli(order, k * s) / mp.besseli(order, k), rng, end, way, length
        )
    ]


def logarithm(rng):
    (end, way, length, domain), size = ray(rng, False), scale(rng)
    s, d = (Fun.identity(domain) - end) * (way / length), way * length * D
    u = solve(d**2 - 1, size * (1 / s - s * np.log(s)), at_sides(way, 0, 0))
    return [read_along(u, lambda s: size * s * mp.log(s), rng, end, way, length)]


def exponential(rng):
    """Decay to a level, with or without waves."""
    (end, way, length, domain), level, waves = ray(rng), scale(rng), int(rng.integers(0, 6))
    d = way * length * D
    if not waves:
        u = solve(d**2 - 1, -level, at_sides(way, 0, None), domain=domain)
        return [read_along(u, lambda s: -level * mp.expm1(-s), rng, end, way, length)]
    u = solve(d + 1 - 1j * waves, 0, at_sides(way, level, None), domain=domain)
    return [read_along(u, lambda s: level * mp.exp((1j * waves - 1) * s), rng, end, way, length)]


def algebraic(rng):
    """(1 + s)^p, which may grow: beside another power, or beside exponentials."""
    (end, way, length, domain), p, size = ray(rng), (rng.integers(-48, 32) + 0.5) / 16, scale(rng)
    s, d = (Fun.identity(domain) - end) * (way / length), way * length * D
    if p < 0 and rng.random() < 0.5:
        L = d**2 - p * (p - 1) / (1 + s) ** 2
        u = solve(L, 0, at_sides(way, size, 0 if rng.random() < 0.5 else None))
    else:
        f = size * (p * (p - 1) * (1 + s) ** (p - 2) - (1 + s) ** p)
        u = solve(d**2 - 1, f, at_sides(way, size, None))
    return [read_along(u, lambda s: size * (1 + s) ** p, rng, end, way, length)]


def stretched(rng):
    """exp(-s^p), which is singular at one end, and no power or exponential at the other."""
    (end, way, length, domain), p = ray(rng), rng.integers(4, 40) / 16
    s, d = (Fun.identity(domain) - end) * (way / length), way * length * D
    u = solve(d + p * s ** (p - 1), 0, at_sides(way, 1, None))
    return [read_along(u, lambda s: mp.exp(-(s**p)), rng, end, way, length)]


def front(rng):
    """Nonlinear, with a level or with a power at infinity."""
    (end, way, length, domain), m = ray(rng), int(rng.choice([0, 2, 3, 5]))
    far = way * np.inf
    if not m:
        u = solve(
            lambda x, u: length**2 * u.diff(2) + 2 * u - 2 * u**3,
            bc=lambda u: [u(end), u(far) - 1],
            domain=domain,
        )
        return [read_along(u, mp.tanh, rng, end, way, length)]
    p = 2 / (m - 1)
    u = solve(
        lambda x, u: length**2 * u.diff(2) - p * (p + 1) * u**m,
        bc=lambda u: [u(end) - 1, u(far)],
        domain=domain,
    )
    return [read_along(u, lambda s: (1 + s) ** -p, rng, end, way, length)]


def system(rng):
    (end, way, length, domain), size = ray(rng), scale(rng)
    u, v = solve(
        lambda x, u, v: [
            length**2 * u.diff(2) - 5 * u + 3 * v / size,
            length**2 * v.diff(2) - 5 * v + 3 * size * u,
        ],
        bc=lambda u, v: [u(end) - 2, v(end)],
        domain=domain,
    )
    return [
        read_along(
            w,
            lambda s, a=a, b=b: a * (mp.exp(-mp.sqrt(2) * s) + b * mp.exp(-mp.sqrt(8) * s)),
            rng,
            end,
            way,
            length,
        )
        for w, a, b in ((u, 1, 1), (v, size, -1))
    ]


def coulomb(rng):
    (end, way, length, domain), momentum = ray(rng), rng.integers(0, 48) / 16
    s, first = (Fun.identity(domain) - end) * (way / length), int(rng.integers(0, 30))
    L = -((length * D) ** 2) - 2 / s + momentum * (momentum + 1) / s**2
    found = eigs(L, k=1, sigma=-1 / (first + momentum + 1.1) ** 2)
    return values_read(found, lambda: [-1 / (first + mp.mpf(momentum) + 1) ** 2])


def well(rng):
    """All the bound states of a well of any depth and width, and the lowest one's function."""
    (_, _, length, _), depth = ray(rng), (rng.integers(1, 40) + 0.5) / 8
    s, count = Fun.identity((-np.inf, np.inf)) / length, int(np.ceil(depth))
    L = -((length * D) ** 2) - depth * (depth + 1) / np.cosh(s) ** 2
    found = eigs(L, k=count, sigma=-(depth**2) - 1)
    norm = mp.sqrt(length * mp.beta(0.5, depth))
    lowest = read_along(found[1][0], lambda s: mp.sech(s) ** depth / norm, rng, 0, 1, length)
    return [
        *values_read(found, lambda: [-((mp.mpf(depth) - j) ** 2) for j in range(count)]),
        lowest,
    ]


def drum(rng):
    (end, way, length, domain), order = ray(rng, False), max(rng.integers(-32, 128), 0) / 32
    s = (Fun.identity(domain) - end) * (way / length)
    found = eigs(-((length * D) ** 2) + (order**2 - 0.25) / s**2, at_sides(way, None, 0), k=3)
    return values_read(found, lambda: [mp.besseljzero(order, j) ** 2 for j in (1, 2, 3)])


KINDS = [
    power,
    bessel,
    logarithm,
    exponential,
    algebraic,
    stretched,
    front,
    system,
    coulomb,
    well,
    drum,
]
