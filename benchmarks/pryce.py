"""Pryce's test set: -(p u')' + q u = value w u, for the problems with published or exact values.

The problems, their numbers and the quoted digits are from SLTSTPAK (Pryce, ACM TOMS 25, 1999).
A string is a quoted value, and a number an exact one. Each is sought from its first seven digits.
Left out are those with no sure value (21, 34, 45, 53, 58), with none to find (48, 59), with a
condition other than the principal one at a singular end (46, 47, 49 to 52), or with the value in a
condition (56, 57).
"""

import argparse
import sys
import time
import warnings
from decimal import Decimal
from typing import NamedTuple

import mpmath as mp
import numpy as np
from numpy import cos, cosh, exp, inf, log, pi, sin, sinh, sqrt
from scipy.integrate import solve_ivp
from scipy.optimize import newton

from infla import Derivative, Evaluation, Fun, InflaError, dirichlet, eigs, robin

D = Derivative()
SECONDS, EXACT, LAST_DIGIT = 5, 1e-10, 2  # for a value: time; relative error; units of a quoted one
UNIT, BOTH, HALF, LINE, ARCH = (0, 1), (-1, 1), (0, inf), (-inf, inf), (-pi / 2, pi / 2)
ZERO, LEFT, RIGHT = dirichlet(0), dirichlet(left=0), dirichlet(right=0)


class Problem(NamedTuple):
    domain: tuple
    q: object
    values: list
    bc: object = ()
    p: object = lambda x: 1
    w: object = lambda x: 1


def bessel(order):
    return [float(mp.besseljzero(order, k) ** 2) for k in (1, 10)]


def morse(depth, rate, *indices):
    return [-((sqrt(depth) - rate * (k + 0.5)) ** 2) for k in indices]


def levitan(x):
    t = 1 + x / 2 + sin(2 * x) / 4
    return 2 * (t * sin(2 * x) + cos(x) ** 4) / t**2


def saxon(x):
    t = exp((7 - x) / 0.6)
    return -50 * t / (t + 1) * (1 - 5 / 3 / (t + 1))


def wicke(x):
    return 1250 * exp(-83.363 * (x - 2.47826) ** 2) + 3906.25 * (1 - exp(2.3237 - x)) ** 2


def secrest(x):
    return 2 / x**2 + 2000 * exp(-1.7 * (x - 1.3)) * (exp(-1.7 * (x - 1.3)) - 2)


def jones(x):
    return 1.92 * 62 / 16.858056 * (3.56 / x) ** 6 * ((3.56 / x) ** 6 - 2) + 56 / x**2


def no_flux(x):
    return [(Evaluation(-1) @ (sqrt(1 - x**2) * D), 0), *RIGHT]


def zero(x):
    return 0


PROBLEMS = {
    "1": Problem((0, pi), lambda x: 1 / (x + 0.1) ** 2, ["1.5198658211"], ZERO),
    "2": Problem((0, pi), lambda x: 2 * cos(2 * x), ["-0.11024881699"], ZERO),
    "3": Problem(
        (8 / 7, 8), lambda x: 3 / (4 * x**2), [1, 100], ZERO, w=lambda x: 64 * pi**2 / (9 * x**6)
    ),
    "4": Problem(
        (0, 1000),
        lambda x: 2 / x**2 - 1 / x,
        ["-6.250000000000e-2", "-2.5757359232e-4", "2.873901310e-5"],
        RIGHT,
    ),
    "5": Problem((0, 40), lambda x: 5 * cos(x), ["-3.484229", "1.995459"], ZERO),
    "6": Problem(
        (0, 100), levitan, ["0.00024681157", "9.77082852816"], robin(1, 1, left=0) + RIGHT
    ),
    "7": Problem(
        ARCH,
        lambda x: (20 * sin(2 * x)) ** 2 - 40 * cos(2 * x),
        ["0.0000000000000", "151.46322365766"],
        ZERO,
    ),
    "8": Problem((0, 38.85), jones, ["0.0899594272", "0.0899769187"], RIGHT),
    "9": Problem(
        BOTH, zero, ["3.559279966", "1572.635284"], ZERO, *[lambda x: 1 / sqrt(1 - x**2)] * 2
    ),
    "10": Problem(BOTH, zero, ["0.3856819", "1031.628"], no_flux, lambda x: sqrt(1 - x**2)),
    "11": Problem((0, 4), log, ["1.1248168097", "385.92821596"], ZERO),
    "12": Problem(UNIT, lambda x: 1 / (9 * x), bessel(mp.mpf(1) / 3), RIGHT, *[lambda x: x] * 2),
    "13": Problem(UNIT, lambda x: 3.75 / x**2, bessel(2), RIGHT),
    "14": Problem(LINE, lambda x: -110 / cosh(x) ** 2, [-100, -1]),
    "15": Problem(BOTH, lambda x: 0.25 / (1 - x**2), [0.75, 9.5 * 10.5], p=lambda x: 1 - x**2),
    "16": Problem(ARCH, lambda x: 3.75 / cos(x) ** 2 - 0.25, [6, 132]),
    "17": Problem(HALF, lambda x: x**5, ["4.0891593149", "588.17824969"], LEFT),
    "18": Problem(UNIT, zero, bessel(0), RIGHT, *[lambda x: x] * 2),
    "19": Problem(UNIT, lambda x: 0.25 / x, [pi**2, 100 * pi**2], RIGHT, *[lambda x: x] * 2),
    "20": Problem(BOTH, zero, [2, 10100], p=lambda x: 1 - x**2),
    "22": Problem(ARCH, lambda x: -0.25 / cos(x) ** 2, [0.25, 90.25]),
    "23": Problem(HALF, lambda x: (241 - 242 * cosh(x)) / (4 * sinh(x) ** 2), [-25, -1]),
    "24": Problem(
        UNIT, zero, ["8.7274703526", "435.06333218"], LEFT, lambda x: 1 - x**7, lambda x: x**7
    ),
    "25": Problem(UNIT, lambda x: -2 * x**2, [pi**2, 100 * pi**2], RIGHT, *[lambda x: x**4] * 2),
    "26": Problem(UNIT, lambda x: x**3, [7, "284.53608972"], RIGHT, lambda x: x**3, lambda x: x**2),
    "27": Problem(HALF, lambda x: x, [-float(mp.airyaizero(k)) for k in (1, 10)], LEFT),
    "28": Problem(LINE, lambda x: x**2, [1, 2001]),
    "29": Problem(HALF, lambda x: 2 / x**2 - 1 / x, [-1 / 16, -1 / 2004**2]),
    "30": Problem(HALF, lambda x: -1 / x, [-1 / 4, -1 / 202**2]),
    "31": Problem(HALF, lambda x: 2 - x, [-1 / 16, -1 / 484], (), *[lambda x: x**2] * 2),
    "32": Problem(HALF, lambda x: x**2 + 0.75 / x**2, [4, 100]),
    "33": Problem(
        LINE,
        lambda x: x**4 + x**3 / 2 - 7 * x**2,
        ["-24.5175977072", "8.10470769427"],
        w=lambda x: 0.5,
    ),
    "35": Problem(LINE, lambda x: 9 * exp(-2 * x) - 18 * exp(-x), morse(9, 1, 0, 2)),
    "36": Problem(HALF, secrest, ["-1923.529653", "-473.29709743", "-1.7670126867"]),
    "37": Problem(LINE, lambda x: x**4 + x**2, ["1.3923516415", "46.965069501"]),
    "38": Problem(LINE, lambda x: x**4 - 25 * x**2, ["-149.2194561", "75.69072485"]),
    "39": Problem(
        LINE, lambda x: 8000 * (exp(-3 * x) - 2 * exp(-1.5 * x)), morse(8000, 1.5, 0, 59)
    ),
    "40": Problem(HALF, wicke, ["163.2238021", "1277.536963"], LEFT),
    "41": Problem(HALF, saxon, ["-49.457788728", "-18.094688282"], LEFT),
    "41b": Problem(HALF, lambda x: saxon(x) + 6 / x**2, ["-48.349481052", "-13.522303353"]),
    "42": Problem(
        HALF, lambda x: (5 * exp(-2 * x) - 1) / x, ["-0.156358880971", "-0.023484895664"]
    ),
    "43": Problem(UNIT, lambda x: -0.24 / x**2, ["6.540555712", "6070.441468"], RIGHT),
    "44": Problem(UNIT, lambda x: x**-1.99, ["15.87305674", "6316.899940"], RIGHT),
    "44b": Problem(UNIT, lambda x: x**-2.01, ["15.96808975", "6325.038047"], RIGHT),
    "54": Problem(
        UNIT,
        lambda x: 1,
        [float(mp.findroot(lambda z: mp.tan(z / 2) + z * mp.tanh(0.5), 4) ** 2 + 1)],
        ZERO,
        w=lambda x: x > 0.5,
    ),
    "55": Problem(
        BOTH,
        lambda x: exp(-(x**2)),
        ["250.974149734"],
        ZERO,
        lambda x: exp(-(x**2)),
        lambda x: -2 * x * exp(-(x**2)),
    ),
    "60": Problem(
        HALF,
        lambda x: 3 * (x - 31) / (4 * (1 + x) * (4 + x) ** 2),
        ["-1.185214105"],
        robin(5, 8, left=0),
    ),
}


# Some quoted digits are wrong. For these problems shooting gives the truth: from two points that
# stand for the ends, with u / (p u') at the first, to a third.
SHOTS = {
    "5": (0, 40, 0, 22),
    "6": (0, 100, -1, 50),
    "9": (-1 + 1e-13, 1 - 1e-13, 0, 0.1),
    "36": (0.2, 25, 0, 1.3),
    "37": (-7, 7, 0, 0.1),
    "40": (0.5, 6, 0, 2.3),
    "55": (-1, 1, 0, -0.5),
}


def shot(problem, value, a, b, ratio, middle):
    """The eigenvalue near a rough one, by Prufer's angle and SciPy's Runge-Kutta method."""

    def miss(value):
        def slope(x, angle):
            return (
                cos(angle) ** 2 / problem.p(x)
                + (value * problem.w(x) - problem.q(x)) * sin(angle) ** 2
            )

        left, right = (
            solve_ivp(slope, (end, middle), [angle], "DOP853", rtol=3e-14, atol=1e-14).y[0, -1]
            for end, angle in ((a, np.arctan(ratio)), (b, 0))
        )
        return sin(left - right)

    return newton(miss, value, x1=value * (1 + 1e-8), tol=1e-12 * max(abs(value), 1))


def sought(problem, value):
    """The eigenvalue nearest a rough one, and its estimated error."""
    x = Fun.identity(problem.domain)
    L = -D @ (problem.p(x) * D) + problem.q(x)
    bc = problem.bc(x) if callable(problem.bc) else problem.bc
    sigma = float(f"{float(value):.7g}")
    values, functions = eigs(L, bc, k=1, M=problem.w(x), sigma=sigma, domain=problem.domain)
    return values[0], functions[0].report.eigenvalue_error


def allowed(value, estimate):
    """How far a result may lie from a value."""
    if isinstance(value, str):
        return LAST_DIGIT * 10.0 ** Decimal(value).as_tuple().exponent + estimate
    return min(estimate + 4 * np.spacing(abs(float(value))), EXACT * (abs(value) or 1))


def passes(name, value):
    """Print a line, and say whether the value was found in time."""
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found, estimate = sought(PROBLEMS[name], value)
        except InflaError as error:
            print(f"{name:>4}  {type(error).__name__}: {error!s:.200}")
            return False
    seconds, limit = time.perf_counter() - start, allowed(value, estimate)
    if name in SHOTS:
        value, limit = shot(PROBLEMS[name], found, *SHOTS[name]), EXACT * max(abs(found), 1)
    error = abs(found - float(value))
    is_good = seconds <= SECONDS and error <= limit and not caught
    print(
        f"{name:>4}{seconds:8.2f}{found:24.15g}{estimate:10.1e}{error:10.1e}{'  !' * (not is_good)}"
    )
    return is_good


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", default=list(PROBLEMS))
    sought(PROBLEMS["11"], 1)  # this loads the compiled loops
    print("   # seconds                   value  estimate  distance")
    results = [passes(x, y) for x in parser.parse_args().numbers for y in PROBLEMS[x].values]
    print(f"{sum(results)} of {len(results)} values pass.")
    sys.exit(not all(results))
