"""Eigenvalues, and the eigenfunctions that have closed forms."""

import mpmath as mp
import numpy as np

from benchmarks.families.trial import EPS, TRUTH_DIGITS, Reading, interval, read, scale
from infla import Banded, Derivative, Fun, dirichlet, eigs, neumann

D = Derivative()


def values_read(found, exact, sensitivity=0):
    """Each value beside the nearest of the exact ones, which `exact` returns."""
    with mp.workdps(TRUTH_DIGITS):
        truth = exact()
        nearest = [min(truth, key=lambda x, value=value: abs(x - value)) for value in found[0]]
        assert len(set(nearest)) == len(nearest) and set(nearest) <= set(truth[: len(nearest)])
        return [
            Reading(abs(x - value), u.report.eigenvalue_error, abs(x), sensitivity)
            for x, value, u in zip(nearest, *found)
        ]


def string(rng):
    """Any overtone, with its eigenfunction."""
    (a, b), tension, index = interval(rng), abs(scale(rng)), int(10 ** rng.uniform(0, 2.7))
    sigma = tension * (np.pi * (index + 0.2) / (b - a)) ** 2
    found = eigs(-tension * D**2, dirichlet(0), k=1, sigma=sigma, domain=(a, b))
    sign = np.sign(found[1][0].diff()(a))

    def mode(x):
        length = mp.mpf(b) - a
        return sign * mp.sqrt(2 / length) * mp.sin(index * mp.pi * (x - a) / length)

    values = values_read(found, lambda: [tension * (index * mp.pi / (mp.mpf(b) - a)) ** 2])
    return [*values, read(found[1][0], mode, rng)]


def oscillator(rng):
    a, b = interval(rng)
    centre, k = a + (b - a) * rng.uniform(0.45, 0.55), (rng.uniform(24, 80) / (b - a)) ** 4
    found = eigs(-(D**2) + k * (Fun.identity((a, b)) - centre) ** 2, dirichlet(0), k=4)
    return values_read(found, lambda: [(2 * j + 1) * mp.sqrt(k) for j in range(4)])


def drift(rng):
    """Convection, which takes the operator far from normal."""
    a, b = interval(rng)
    peclet = rng.uniform(1, 20)
    speed = peclet / (b - a)
    found = eigs(-(D**2) + speed * D, dirichlet(0), k=3, domain=(a, b))

    def exact():
        return [mp.mpf(speed) ** 2 / 4 + (j * mp.pi / (mp.mpf(b) - a)) ** 2 for j in (1, 2, 3)]

    return values_read(found, exact, EPS * np.exp(peclet / 2))


def beam(rng):
    (a, b), mass = interval(rng), abs(scale(rng))
    found = eigs(D**4, dirichlet(0) + neumann(0), k=3, M=mass, domain=(a, b))

    def exact():
        roots = [mp.findroot(lambda z: mp.cos(z) - mp.sech(z), (j + 1.5) * mp.pi) for j in range(3)]
        return [(z / (mp.mpf(b) - a)) ** 4 / mass for z in roots]

    return values_read(found, exact)


def drum(rng):
    """Bessel's equation, with a singular end."""
    radius, order = 10 ** rng.uniform(-3, 3), int(rng.integers(0, 6))
    r = Fun.identity((0, radius))
    found = eigs(-r * D @ (r * D) + order**2, dirichlet(right=0), k=2, M=r * r)

    def exact():
        with mp.workdps(30):
            return [(mp.besseljzero(order, j) / radius) ** 2 for j in (1, 2)]

    return values_read(found, exact)


def impurity(rng):
    """A bound state below a lattice's continuum."""
    hop = abs(scale(rng))
    depth = hop * rng.uniform(1.2, 8)
    lattice = Banded({-1: hop, 0: lambda i: -depth * (i == 0), 1: hop})
    found = eigs(lattice, k=1, sigma=-depth - hop * rng.uniform(1, 3))
    return values_read(found, lambda: [-depth - mp.mpf(hop) ** 2 / depth])


def column(rng):
    """Buckling, with steps in the stiffness and the load, so that the shear holds the value."""
    (a, b), count = interval(rng), int(rng.choice([2, 3, 18]))
    mesh = (
        a,
        *(a + (b - a) * (np.arange(1, count) + rng.uniform(-0.3, 0.3, count - 1)) / count),
        b,
    )
    stiffness, load = (abs(scale(rng)) * rng.uniform(1, 4, count) for _ in range(2))
    p, q = (Fun.from_coefficients(x[:, None], mesh) for x in (stiffness, load))
    found = eigs(D**2 @ (p * D**2), dirichlet(0) + neumann(0), k=2, M=-D @ (q * D))

    def determinant(value):
        """The transfer of u, its slope, the moment and the shear, in units of the first piece."""
        whole, length = mp.eye(4), mp.mpf(b) - a
        for left, right, x, y in zip(mesh, mesh[1:], stiffness, load):
            t, soft = (mp.mpf(right) - left) / length, mp.mpf(stiffness[0]) / x
            k = mp.sqrt(value * y / x) * length
            c, s = mp.cos(k * t), mp.sin(k * t) / k
            first, second = (1 - c) / k**2, (t - s) / k**2
            rows = [[1, s, soft * first, soft * second], [0, c, soft * s, soft * first]]
            whole = mp.matrix([*rows, [0, -k * k * s / soft, c, s], [0, 0, 0, 1]]) * whole
        return mp.det(whole[:2, 2:])

    def exact():
        def root(x):
            return x * mp.findroot(lambda y: determinant(x * y), (0.9999, 1.0001), "anderson")

        return [root(mp.mpf(x)) for x in found[0]]

    return values_read(found, exact)


KINDS = [string, oscillator, drift, beam, drum, impurity, column]
