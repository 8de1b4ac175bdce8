"""One problem of a family: its true error beside its estimate, and whether it rightly warned.

A kind is a function of a random generator, which solves one problem and returns its `Reading`s.
"""

import warnings
from typing import NamedTuple

import mpmath as mp
import numpy as np

from infla import AccuracyWarning

EPS = 2.0**-52
MUST_WARN, MUST_NOT_WARN = 1.5e-8, 1e-10  # true sensitivity or error; between, either is right
TRUTH_DIGITS = 120


class Reading(NamedTuple):
    error: float
    estimate: float
    size: float
    sensitivity: float = 0  # how far one rounding in each datum moves the solution, relatively
    eps: float = EPS
    is_promise: bool = False  # the estimate is a tolerance, which may be loose and need not warn
    tol: float = 0  # that was asked for: then a warning is due just when the estimate is above it


class Verdict(NamedTuple):
    ratio: float  # the least estimate over true error; an error counts as at least one rounding
    warned: bool
    faults: list


def interval(rng, far=3):
    """Of any length, and half of the time up to 10^far lengths from zero."""
    length = 10 ** rng.uniform(-3, 3)
    away = rng.choice([-1, 1]) * 10 ** rng.uniform(0, far)
    start = length * (away if rng.random() < 0.5 else rng.uniform(-1, 0))
    return float(start), float(start + length)


def scale(rng):
    return float(rng.choice([-1, 1]) * 10 ** rng.uniform(-20, 20))


def points_of(u, rng):
    """Random points, and some that crowd toward each end, breakpoint and the steepest place."""
    knots = np.array([u.domain[0], *(piece.domain[1] for piece in u.pieces)], float)
    a, b = knots[0], knots[-1]
    even = np.linspace(a, b, 2001 if u(a).__class__.__module__ == "numpy" else 21)
    steepest = even[np.abs(u.diff()(even)).argmax()]
    near = (b - a) * np.append(np.logspace(-7, -1, 7), 0)
    around = np.add.outer([*knots[:: 1 + len(knots) // 8], steepest], np.append(near, -near))
    inner = (knots[:-1] + np.diff(knots) * 0.37)[:: 1 + len(knots) // 64]
    return np.unique(np.clip([*rng.uniform(a, b, 20), *around.ravel(), *inner], a, b))


def read(u, exact, rng, sensitivity=0, eps=EPS):
    """A Fun beside a closed form, which takes mpmath's numbers."""
    points = points_of(u, rng)
    with mp.workdps(TRUTH_DIGITS):
        truth = [exact(mp.mpf(x)) for x in points]
        error = max(abs(x - y) for x, y in zip(truth, u(points).tolist()))
        return Reading(error, u.report.error, max(map(abs, truth)), sensitivity, eps)


def trial(kinds, seed, index, **options):
    """The verdict on one problem."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        readings = kinds[index % len(kinds)](np.random.default_rng([seed, index]), **options)
    warned = any(issubclass(w.category, AccuracyWarning) for w in caught)
    lost = max(max(x.sensitivity, x.error / x.size) * (EPS / x.eps) ** 0.5 for x in readings)
    faults = ["error above the estimate"] * any(not x.error <= x.estimate for x in readings)
    is_promise = readings[0].is_promise
    is_due, is_undue = lost > MUST_WARN and not is_promise, lost < MUST_NOT_WARN
    if readings[0].tol:
        is_due = any(x.estimate > x.tol * x.size for x in readings)
        is_undue = not is_due
    faults += ["no warning"] * bool(not warned and is_due)
    faults += ["false alarm"] * bool(warned and is_undue)
    ratios = [float(x.estimate / max(x.error, x.eps * x.size)) for x in readings]
    return Verdict(min(ratios), warned, faults)
