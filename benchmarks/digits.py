"""Solves above double, beside mpmath's Taylor integrator."""

import itertools

import mpmath as mp
import numpy as np

from benchmarks.timing import best_times, verdict
from infla import dirichlet, solve

SIZES = (1 + n / 1024 for n in itertools.count())  # so that no cache can know a call's numbers


def ours():
    a = next(SIZES)
    u = solve(
        lambda x, u: u.diff() - a * u * np.cos(x), bc=dirichlet(left=1), domain=(0, 3), digits=110
    )
    return a, u(3)


def theirs():
    a = next(SIZES)
    with mp.workdps(110):
        return a, mp.odefun(lambda x, u: a * u * mp.cos(x), 0, 1)(3)


def bratu():
    a = next(SIZES)
    solve(lambda x, u: u.diff(2) + a * np.exp(u), bc=dirichlet(0), domain=(0, 1), digits=50)


if __name__ == "__main__":
    for a, value in (ours(), theirs()):
        with mp.workdps(130):
            assert abs(value - mp.exp(a * mp.sin(3))) < mp.mpf(10) ** -109
    mine, taylor, nonlinear = best_times(ours, theirs, bratu, repeats=3)
    verdict("u' = u cos x at 110 digits, seconds", mine, most=2)
    verdict("mpmath.odefun / that", taylor / mine, least=1)
    verdict("Bratu at 50 digits, seconds", nonlinear, most=1)
