"""From Newton's last correction to the solution and its report."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from infla.adaptive.decay import power_tail
from infla.adaptive.estimate import MEASURED
from infla.functions.construct import approximate, represented
from infla.functions.fun import Fun
from infla.functions.sources import Source
from infla.operators.numbers import Number
from infla.operators.numbers.domains import Point, intervals
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import chebyshev
from infla.problems.problem import Setting
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.iterates import bare, refitted, trimmed
from infla.solvers.solutions import Solution, solution

UNTRACKED = 3  # on the residual's error: its transforms round a little more than its samples say
VOID, BENT = 0.1, 100  # a relative error, and that times cond, which may change the inverse wholly
MOST_BLUR = 1e-4  # of the size: what rejoining pieces may lose, however large the error is


def _rejoined(u: Fun, cuts: set[Point], tol: Number) -> Fun:
    """u without the breakpoints that were only put in for speed."""
    mesh = tuple(x for x in u._mesh if x not in cuts)
    try:
        return bare(
            Fun._of(
                tuple(approximate(Source(u, chebyshev(x), working()), tol) for x in intervals(mesh))
            )
        )
    except ConvergenceError:
        return u


def finished(
    iterate: list[Fun],
    correction: list[Solution],
    left: Number,
    history: list[Number],
    setting: Setting,
    cuts: set[Point],
    options: Options,
) -> list[Solution]:
    """The solutions. `left` is the relative error that further steps would remove.

    The last correction's own estimate holds the error of the residual that it was solved from,
    and so that of the data.
    """
    arithmetic, results = working(), []
    scale = max(u._size for u in iterate)
    spread = max(x.report.error for x in correction) / (scale or math.inf)
    cond = spread**2 > arithmetic.eps and spread < VOID and correction[0].report.cond
    void = not spread < VOID or spread * cond > BENT
    for u, step in zip(iterate, correction):
        report = step.report
        whole = (
            u if report.error == math.inf and report.truncation_error < math.inf else u + bare(step)
        )
        size = whole._size
        final = whole if options.n else trimmed(refitted(whole, setting.mesh), options.tol, size)
        if cuts:
            blur = min(report.error, size * MOST_BLUR) / (size or 1)
            final = _rejoined(final, cuts, max(options.tol or 0, 4 * blur) / 2)
        if any(type(x.space) is not type(setting.space) for x in final._pieces):
            final = Fun._of(represented(final._pieces, setting.space))
        lost = 0 if final is whole else 2 * (whole - final)._size
        lost += MEASURED * max(power_tail(x.c, arithmetic.eps) for x in final._pieces)
        errors = [
            math.inf if void else UNTRACKED * arithmetic.number(report.representation_error),
            arithmetic.number(report.truncation_error) + lost + left * size,
            arithmetic.number(report.rounding_error)
            + max(x.evaluation_error() for x in final._pieces),
        ]
        length = max(len(x.c) for x in final._pieces) * len(final._pieces) * len(iterate)
        report = replace(
            report,
            n=max(report.n, length) if not options.n else report.n,
            k=length,
            iterations=tuple(np.array(history, float).tolist()),
        )
        results.append(solution(final._pieces, report._with(errors, size)))
    return results
