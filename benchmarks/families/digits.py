"""The solvers above double precision."""

import mpmath as mp
import numpy as np

from benchmarks.families.trial import TRUTH_DIGITS, Reading, interval, read, scale
from infla import Banded, Derivative, Fun, Volterra, dirichlet, eigs, precision, solve

D = Derivative()


def at_some_precision(kind):
    """Solve at 20 to 50 digits, and judge by the rounding there."""

    def run(rng):
        with precision(int(rng.integers(20, 51))):
            eps = float(mp.eps)
            return [reading._replace(eps=eps) for reading in kind(rng)]

    run.__name__ = kind.__name__
    return run


def layer(rng):
    (a, b), size = interval(rng, far=6), scale(rng)
    k = 10 ** rng.uniform(0, 2.5) / (b - a)
    u = solve(D**2 + k * D, 0, dirichlet(0, size), domain=(a, b))
    return [read(u, lambda x: size * mp.expm1(k * (a - x)) / mp.expm1(k * (mp.mpf(a) - b)), rng)]


def callable_data(rng):
    """NumPy's complex functions, in a callable."""
    (a, b), size = interval(rng, far=6), scale(rng)
    w = rng.uniform(1, 30) / (b - a)
    u = solve(D, lambda x: size * np.exp(1j * w * (x - a)).imag, dirichlet(left=0), domain=(a, b))
    return [read(u, lambda x: size * (1 - mp.cos(w * (x - a))) / w, rng)]


def system(rng):
    (a, b), size = interval(rng), scale(rng)
    k = rng.uniform(1, 20) / (b - a) ** 2
    u, _ = solve(
        lambda x, u, v: [u.diff() - k * (x - a) * v, v.diff() + k * (x - a) * u],
        bc=lambda u, v: [u(a), v(a) - size],
        domain=(a, b),
    )
    return [read(u, lambda x: size * mp.sin(k * (x - a) ** 2 / 2), rng)]


def kink_and_memory(rng):
    (a, b), size = interval(rng), scale(rng)
    place, k = a + (b - a) * rng.uniform(0.1, 0.9), rng.uniform(1, 9) / (b - a)
    u = solve(1 + Volterra(k), size * np.maximum(Fun.identity((a, b)) - place, 0))
    return [read(u, lambda x: -size * mp.expm1(-k * max(x - place, 0)) / k, rng)]


def nonlinear(rng):
    (a, b), start = interval(rng), abs(scale(rng))
    k = rng.uniform(0.2, 2) / (b - a) / start
    u = solve(lambda x, u: u.diff() + k * u * u, bc=dirichlet(left=start), domain=(a, b))
    return [read(u, lambda x: start / (1 + k * (x - a) * start), rng)]


def eigenvalue(rng):
    a, b = interval(rng)
    (value,), (u,) = eigs(-(D**2), dirichlet(0), k=1, domain=(a, b))
    with mp.workdps(TRUTH_DIGITS):
        exact = (mp.pi / (mp.mpf(b) - a)) ** 2
        return [Reading(abs(value - exact), u.report.eigenvalue_error, exact)]


def sequence(rng):
    diagonal, size = rng.uniform(2.1, 6), scale(rng)
    v = solve(Banded({-1: -1, 0: diagonal, 1: -1}), [size])
    with mp.workdps(TRUTH_DIGITS):
        exact = [size * mp.exp(-(k + 1) * mp.acosh(diagonal / 2)) for k in range(400)]
        return [Reading(max(map(abs, v[:400] - exact)), v.report.error, abs(exact[0]))]


POSES = [layer, callable_data, system, kink_and_memory, nonlinear, eigenvalue, sequence]
KINDS = [at_some_precision(kind) for kind in POSES]
