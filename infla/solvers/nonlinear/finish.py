"""From Newton's last correction to the solution and its report."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from infla.adaptive.decay import power_tail
from infla.adaptive.estimate import MEASURED
from infla.functions.construct import represented
from infla.functions.fun import Fun
from infla.operators.numbers import Number
from infla.operators.numbers.precision import working
from infla.problems.problem import Setting
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.iterates import bare, refitted, trimmed
from infla.solvers.solutions import Solution, solution

UNTRACKED = 3  # on the residual's error: its transforms round a little more than its samples say
VOID, BENT = 0.1, 100  # a relative error, and that times cond, which may change the inverse wholly


def is_void(correction: list[Solution], size: Number) -> bool:
    """Whether a correction's error could change the Jacobian's inverse wholly."""
    spread = max(x.report.error for x in correction) / (size or math.inf)
    cond = spread**2 > working().eps and spread < VOID and correction[0].report.cond
    return bool(not spread < VOID or spread * cond > BENT)


def finished(
    iterate: list[Fun],
    correction: list[Solution],
    left: Number,
    history: list[Number],
    setting: Setting,
    options: Options,
) -> list[Solution]:
    """The solutions. `left` is the relative error that further steps would remove.

    The last correction's own estimate holds the error of the residual that it was solved from,
    and so that of the data.
    """
    arithmetic, results = working(), []
    void = is_void(correction, max(u._size for u in iterate))
    for u, step in zip(iterate, correction):
        report = step.report
        whole = (
            u if report.error == math.inf and report.truncation_error < math.inf else u + bare(step)
        )
        size = whole._size
        final = whole if options.n else trimmed(refitted(whole, setting.mesh), options.tol, size)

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
        results.append(
            solution(final._pieces, report._with(errors, size), setting.cuts & set(final._mesh))
        )
    return results
