"""Turning the vector that a QR gave into solutions with reports, or into an error."""

from __future__ import annotations

import math

import numpy as np

from infla.adaptive.estimate import Parts
from infla.adaptive.stopping import Outcome
from infla.functions.roughness import advice
from infla.operators.numbers import Arithmetic, Array, Number, norm, show
from infla.operators.numbers.arithmetic import TINY
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.spaces.series import Series
from infla.problems.problem import Problem
from infla.solvers.linear.schemes import Gauge, Scheme
from infla.solvers.report import Lazy, Report
from infla.solvers.solutions import Unknown, packed, with_report

SAMPLED = 1024  # points at which a long solution's size is read; a missed spike errs toward warning
SLOW = (
    "The series converges slowly, as it does where the solution is singular. Change the variable "
    "to make it smooth, as x = t**2 does sqrt(x), or give a tol that it can reach."
)


class NoSmoothSolutionError(IllPosedError, ConvergenceError):
    """A condition too many, or a solution that is singular: the two look alike."""


def unknowns(
    problem: Problem,
    blocks: list[Array],
    lengths: list[int],
    parts: list[Parts],
    sizes: list[Number],
    growth: Number,
    report: Report,
) -> list[Unknown]:
    """Each unknown, cut to its lengths, with its report. `growth` is for higher-order terms."""
    lost = [space.bound(c[n:]) for space, c, n in zip(problem.spaces, blocks, lengths)]
    found = []
    for j, pieces in enumerate(problem.series([c[:n] for c, n in zip(blocks, lengths)])):
        dropped = max(lost[j * problem.pieces :][: problem.pieces])
        if problem.arithmetic.is_double and 0 < sizes[j] < TINY:  # small coefficients underflow
            dropped += math.ulp(0) * len(pieces[0].c)
        evaluation = max(x.evaluation_error() for x in pieces)
        errors = parts[j].totals(growth, 2 * dropped, evaluation)
        found.append(with_report(pieces, report._with(errors, sizes[j]), problem.setting.cuts))
    return found


def failure(scheme: Scheme, outcome: Outcome, at_default_limit: bool) -> Exception:
    """Why growing the QR gave no solution."""
    problem, sweep, n = scheme.problem, outcome.sweep, len(outcome.u)
    residual = show(sweep.residual(n) / sweep.residual(0), 2)
    blocks = scheme.blocks(outcome.u)
    report = Report(
        n,
        n,
        sweep.qr.m,
        problem.arithmetic,
        Lazy.of(math.inf),
        history(outcome, problem.arithmetic),
    )
    sizes = [Gauge(scheme, j).peak(outcome.u, SAMPLED)[0] for j in range(problem.count)]
    parts = [Parts(0, math.inf, 0, 0)] * problem.count
    best = unknowns(problem, blocks, list(map(len, blocks)), parts, sizes, 1, report)
    hint = problem.singular_hint()
    if problem.space.is_periodic:
        hint += " A periodic solution may need data of zero mean, as in u' = f, or no condition."
    if problem.is_overdetermined and (at_default_limit or outcome.lengths):
        kind = "smooth" if problem.space.has_points else "decaying"
        return NoSmoothSolutionError(
            f"no {kind} solution meets the equation and all the conditions."
            + (hint or " Remove or change a condition.")
            + " If the solution is meant to be singular, or is slow to converge, loosen tol.",
            packed(best),
        )
    worst = max(range(len(blocks)), key=lambda b: norm(blocks[b][len(blocks[b]) // 2 :]))
    remedy = "The sequence does not decay."
    if problem.space.has_points:
        remedy = advice(Series(blocks[worst], problem.spaces[worst], problem.arithmetic))
    if problem.space.has_points and sweep.qr.m > len(outcome.u):
        remedy = (
            "A coefficient has a very long series, as one with kinks or knots does. Leave out "
            "split=False, here and in Fun; or multiply through by any denominator."
        )
    return ConvergenceError(
        f"the solution is not resolved {outcome.failure}; the residual is {residual} of the "
        f"data.{hint} {remedy} If it only needs more coefficients, set a larger max_n.",
        packed(best),
    )


def history(outcome: Outcome, precision: Arithmetic) -> Lazy[Array]:
    """The relative residual for each number of columns, from Q^H f."""
    tail, n, arithmetic = outcome.tail(), len(outcome.u), outcome.sweep.qr.arithmetic

    def residuals() -> Array:
        sizes = np.abs(np.append(tail, 0 * tail[0])[::-1])
        norms = (
            np.hypot.accumulate(sizes) if arithmetic.is_double else np.cumsum(sizes * sizes) ** 0.5
        )
        return precision.export(precision.array(norms[::-1][: n + 1] / (norms[-1] or 1)))

    return Lazy(residuals)
