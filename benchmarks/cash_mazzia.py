"""The 33 test problems of Cash and Mazzia, as written, beside solve_bvp.

The statements and the first parameters are those of the vignette bvpTests of the R package bvpSolve
(Soetaert, Cash and Mazzia). Each problem is also solved at a harder parameter.
"""

import argparse
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin, sinh, sqrt, tan
from scipy.integrate import solve_bvp
from scipy.special import erf

from infla import solve

SECONDS = 2  # allowed for each
PEER = {"tol": 1e-8, "max_nodes": 20_000}


class Problem(NamedTuple):
    """`tops(x, *y)` gives the highest derivatives from the lower ones, unknown by unknown.

    A condition is (index among those lower derivatives, end, value).
    """

    tops: object
    orders: tuple
    domain: tuple
    conditions: list
    exact: object = None


def scalar(top, domain, exact=None, ends=None):
    left, right = ends or (float(exact(np.float64(x))) for x in domain)
    conditions = [(0, 0, left), (0, 1, right)]
    return Problem(lambda *y: [top(*y)], (2,), domain, conditions, exact)


def linear(e):
    r, whole, half = sqrt(e), (-1, 1), (0, 1)

    def wave(x):
        return cos(pi * x)

    def bend(x):
        return -(1 + e * pi**2) * wave(x)

    def step(x):
        return erf(x / sqrt(2 * e)) / erf(1 / sqrt(2 * e))

    def corner(x):
        return x * erf(x / sqrt(2 * e)) + sqrt(2 * e / pi) * exp(-x * x / (2 * e))

    def reaction(exact):
        return scalar(lambda x, y, p: (y + bend(x)) / e, whole, exact)

    def convection(x, y, p):
        return (y + bend(x) - (2 + wave(x)) * (p + pi * sin(pi * x))) / e

    return {
        1: scalar(
            lambda x, y, p: y / e,
            half,
            lambda x: (exp(-x / r) - exp((x - 2) / r)) / -np.expm1(-2 / r),
        ),
        2: scalar(lambda x, y, p: p / e, half, lambda x: np.expm1((x - 1) / e) / np.expm1(-1 / e)),
        3: scalar(convection, whole, wave),
        4: scalar(
            lambda x, y, p: ((1 + e) * y - p) / e,
            whole,
            lambda x: exp(x - 1) + exp(-(1 + e) * (1 + x) / e),
        ),
        5: scalar(lambda x, y, p: (x * p + y + bend(x) + pi * x * sin(pi * x)) / e, whole, wave),
        6: scalar(
            lambda x, y, p: -(pi**2) * wave(x) - x * (p + pi * sin(pi * x)) / e,
            whole,
            lambda x: wave(x) + step(x),
        ),
        7: scalar(
            lambda x, y, p: (y + bend(x) - x * (p + pi * sin(pi * x))) / e,
            whole,
            lambda x: wave(x) + x + corner(x) / corner(1),
        ),
        8: scalar(lambda x, y, p: -p / e, half, lambda x: 1 + np.expm1(-x / e) / np.expm1(-1 / e)),
        9: scalar(
            lambda x, y, p: -(4 * x * p + 2 * y) / (e + x**2), whole, lambda x: 1 / (e + x * x)
        ),
        10: scalar(lambda x, y, p: -x * p / e, whole, lambda x: 1 + step(x)),
        11: reaction(wave),
        12: reaction(lambda x: wave(x) + exp((x - 1) / r)),
        13: reaction(lambda x: wave(x) + exp(-(x + 1) / r)),
        14: reaction(lambda x: wave(x) + exp((x - 1) / r) + exp(-(x + 1) / r)),
        15: scalar(lambda x, y, p: x * y / e, whole, ends=(1, 1)),
        16: scalar(
            lambda x, y, p: -((pi / (2 * e)) ** 2) * y, half, lambda x: sin(pi / (2 * e) * x)
        ),
        17: scalar(
            lambda x, y, p: -3 * e * y / (e + x**2) ** 2, (-0.1, 0.1), lambda x: x / sqrt(e + x * x)
        ),
        18: scalar(lambda x, y, p: -p / e, half, lambda x: exp(-x / e)),
    }


def nonlinear(e):
    r, half = sqrt(e), (0, 1)

    def corner(x):
        return 1 + e * (np.logaddexp((x - 0.745) / e, (0.745 - x) / e) - np.log(2))

    def nozzle(x, y, p):
        area = 1 + x**2
        return ((1.2 - 2 * e * x) * y * p - p / y - 2 * x / area * (1 - 0.2 * y**2)) / (
            e * area * y
        )

    def beam(x, y, angle, moment, shear):
        tension = 1 / cos(angle) + e * shear * tan(angle)
        return [sin(angle), moment, -shear / e, ((y - 1) * cos(angle) - moment * tension) / e]

    def swirl(x, z, z1, z2, z3, y, y1):
        return [-(z * z3 + y * y1) / e, (y * z1 - z * y1) / e]

    shocks = [(-1 / 3, 1 / 3), (1, -1 / 3), (1, 1 / 3), (1, 1.5), (0, 1.5), (-7 / 6, 1.5)]
    clamped = [(0, 0, 0), (1, 0, 0), (1, 1, 0)]
    return {
        19: scalar(
            lambda x, y, p: (pi / 2 * sin(pi * x / 2) * exp(2 * y) - exp(y) * p) / e,
            half,
            ends=(0, 0),
        ),
        20: scalar(lambda x, y, p: (1 - p**2) / e, half, corner),
        21: scalar(lambda x, y, p: (y + y**2 - exp(-2 * x / r)) / e, half, lambda x: exp(-x / r)),
        22: scalar(lambda x, y, p: -(p + y**2) / e, half, ends=(0, 0.5)),
        23: scalar(lambda x, y, p: sinh(y / e) / e, half, ends=(0, 1)),
        24: scalar(nozzle, half, ends=(0.9129, 0.375)),
        **{
            k: scalar(lambda x, y, p: y * (1 - p) / e, half, ends=x)
            for k, x in enumerate(shocks, 25)
        },
        31: Problem(beam, (1, 1, 1, 1), half, [(i, end, 0) for i in (0, 2) for end in (0, 1)]),
        32: Problem(lambda x, y, p, q, s: [(p * q - y * s) / e], (4,), half, [*clamped, (0, 1, 1)]),
        33: Problem(swirl, (4, 2), half, [*clamped, (0, 1, 0), (4, 0, -1), (4, 1, 1)]),
    }


# For each problem: the vignette's hardest parameter, and the harder one.
PARAMETERS = {
    1: (1e-3, 1e-8), 2: (1e-3, 1e-8), 3: (1e-3, 1e-8), 4: (1e-2, 1e-8), 5: (0.1, 1e-8),
    6: (1e-3, 1e-8), 7: (5e-4, 1e-8), 8: (1e-2, 1e-8), 9: (1e-2, 1e-6), 10: (1e-2, 1e-8),
    11: (0.1, 1e-8), 12: (1e-4, 1e-8), 13: (1e-4, 1e-8), 14: (1e-4, 1e-8), 15: (3e-3, 1e-8),
    16: (0.11, 1.1e-3), 17: (1e-4, 1e-8), 18: (1e-2, 1e-8), 19: (5e-3, 1e-5), 20: (1e-2, 1e-5),
    21: (1e-2, 1e-5), 22: (1e-2, 1e-5), 23: (1 / 9, 1 / 20), 24: (1e-2, 1e-5), 25: (1e-3, 1e-5),
    26: (5e-3, 1e-5), 27: (5e-3, 1e-5), 28: (5e-3, 1e-5), 29: (5e-3, 1e-5), 30: (1e-2, 1e-5),
    31: (1e-2, 1e-4), 32: (1e-4, 1e-5), 33: (1e-3, 1e-5),
}  # fmt: skip


def problem_of(number, parameter):
    return (linear if number <= 18 else nonlinear)(parameter)[number]


def with_infla(problem):
    """The first unknown."""

    def lower(unknowns):
        return [u.diff(k) for u, order in zip(unknowns, problem.orders) for k in range(order)]

    def equations(x, *u):
        tops = problem.tops(x, *lower(u))
        return [y.diff(order) - top for y, order, top in zip(u, problem.orders, tops, strict=True)]

    def conditions(*u):
        y = lower(u)
        return [y[i](problem.domain[end]) - value for i, end, value in problem.conditions]

    u = solve(equations, bc=conditions, domain=problem.domain)
    return u[0] if len(problem.orders) > 1 else u


def with_solve_bvp(problem):
    """Whether it succeeds, from the line between the first unknown's ends."""
    ends = np.cumsum(problem.orders)

    def slopes(x, y):
        rows = np.roll(y, -1, axis=0)
        rows[ends - 1] = problem.tops(x, *y)
        return rows

    def conditions(*y):
        return [y[end][i] - value for i, end, value in problem.conditions]

    x, y = np.linspace(*problem.domain, 101), np.zeros((ends[-1], 101))
    y[0] = np.linspace(*(value for i, _, value in sorted(problem.conditions) if not i), 101)
    with np.errstate(all="ignore"):
        return solve_bvp(slopes, conditions, x, y, **PEER).success


def true_error(problem, u):
    knots = np.array([piece.domain for piece in u.pieces])
    x = (knots[:, :1] + np.diff(knots) * np.linspace(0, 1, 9 + 400 // len(knots))).ravel()
    x = x.clip(*problem.domain)
    return np.abs(u(x) - problem.exact(x)).max()


def passes(number, parameter, peer):
    """Print a line, and say whether the problem was solved in time, within its estimate."""
    problem, start = problem_of(number, parameter), time.perf_counter()
    print(f"{number:3}{parameter:10.2g}", end="")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            u = with_infla(problem)
        except Exception as error:
            print(f"{time.perf_counter() - start:8.2f}  {type(error).__name__}: {error!s:.200}")
            return False
    seconds, error = (
        time.perf_counter() - start,
        true_error(problem, u) if problem.exact else np.nan,
    )
    print(f"{seconds:8.2f}{len(u.pieces):7}{u.report.error:10.1e}{error:10.1e}", end="")
    if peer:
        start, success = time.perf_counter(), with_solve_bvp(problem)
        print(f"{time.perf_counter() - start:11.2f}" + " failed" * (not success), end="")
    print("  (warned)" * bool(caught), flush=True)
    return seconds <= SECONDS and not error > u.report.error and u.report.error < np.inf


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, default=list(PARAMETERS))
    parser.add_argument("--alone", action="store_true", help="leave out solve_bvp")
    asked = parser.parse_args()
    for warm in (1, 25):  # these load the compiled loops
        with_infla(problem_of(warm, PARAMETERS[warm][0]))
    print("  # parameter seconds pieces  estimate     error  solve_bvp")
    rows = [[passes(k, PARAMETERS[k][i], not asked.alone) for k in asked.numbers] for i in (0, 1)]
    print(f"Of {len(asked.numbers)}, {sum(rows[0])} pass as published and {sum(rows[1])} harder.")
    sys.exit(not np.all(rows))
