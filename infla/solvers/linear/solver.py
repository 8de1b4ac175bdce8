"""One linear solve: grow the QR, chop, estimate the error and write the report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from infla.adaptive.chopping import cut
from infla.adaptive.estimate import (
    HASTE,
    Estimate,
    Parts,
    Perturbations,
    blur,
    estimate,
    magnification,
)
from infla.adaptive.partition import effective_condition
from infla.adaptive.qr import BROAD, AdaptiveQR, SingularError
from infla.adaptive.stopping import Goal, Outcome, fixed, grow
from infla.adaptive.truncation import slow_truncations, truncations
from infla.operators.numbers import (
    DOUBLE,
    Array,
    Number,
    RangeError,
    divided,
    largest,
    padded,
    summed,
    support,
)
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.spaces.series import Series
from infla.solvers.linear import results, uncertainty
from infla.solvers.linear.schemes import Gauge, Scheme
from infla.solvers.linear.uniqueness import is_undetermined, require_no_polynomial_kernel
from infla.solvers.report import Lazy, Report
from infla.solvers.solutions import Unknown

LOOSEST = 1e-5  # above this tolerance, the chopping rule takes slow decay for a plateau
TIGHTENING = 30  # by which the tolerance on coefficients falls while their tail sums to too much
TOL_SHARE = 1 / 4  # of a user's tol, for any one source of error
REFINEMENTS = 4
CANCELS = 1e-3  # the share of v that u = K v keeps, below which v must be resolved further
MOST_NOISE = 1e-6  # of the data: a higher stall of the residual is not put down to their errors
SUBNORMAL = 1e-306  # a solution this small has lost digits
UNMENDED = 1000  # times its rounding: a correction that refinement should have removed
SAFE = 1e-100, 1e100  # sizes whose products with the matrix stay in range
BLURRED_ROWS = 4096  # in which a resonance of the other parity is looked for
# A product with K rounds each entry a few times more, and not evenly: j (1 / j) is never above 1.
# Where neighbouring diagonals cancel, as in a thin layer, that adds up.
BASIS_ROUNDINGS, BASIS_BIAS = 4, 1 / 20
# Columns that perturbed problems may always take, as they cost a fraction of a second.
FIXED_PROBE, CHEAP_PROBE, DEAR_PROBE, SINGULAR_PROBE = 2**20, 2**17, 1024, 64


class Options(NamedTuple):
    """What a user asks of a solve; None leaves it to the solver."""

    tol: Number = None
    n: int | None = None
    max_n: int | None = None
    reference: tuple[Number, ...] = ()  # for a correction, the sizes that `tol` is relative to
    split: bool = False  # whether the domain may be cut
    is_outdone: Callable[[int], bool] | None = None  # as in `Goal`
    limit: int | None = None  # what stands in for `max_n`, if not the default


def probe_limit(n: int, is_fixed: bool, is_cheap: bool, longest: int) -> int:
    """The most columns for the perturbed problems of a regular one, solved in n columns."""
    free = min(FIXED_PROBE if is_fixed else CHEAP_PROBE, longest) if is_cheap else DEAR_PROBE
    return max(n * (4 if is_fixed else 2), free)


def is_refined(errors: Estimate, tol: Number, scales: Sequence[Number]) -> bool:
    """Whether the residual's correction is mere rounding, or smaller than `tol` asks."""
    met = all(x.rounding < (tol or 0) * s * TOL_SHARE for x, s in zip(errors.parts, scales))
    return bool(errors.excess <= 1 or met)


class Solver:
    """A problem with the QR of its matrix, which every solve reuses and extends."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.problem = scheme, (problem := scheme.problem)
        self.arithmetic = problem.arithmetic
        self.qr = AdaptiveQR(self.scheme.matrix, eager=problem.structure.order is not None)
        self.gauges = [Gauge(self.scheme, unknown) for unknown in range(problem.count)]

    def right_side(self, sides: Sequence[Series], values: Sequence[Series]) -> Array:
        """f, without trailing zeros."""
        numbers = np.concatenate([self.arithmetic.zeros(0), *(value.c for value in values)])
        f = self.scheme.stack(numbers, [side.c for side in sides])
        return f[: support(f) or 1]

    def grow(self, f: Array, options: Options, doubt: Number = 0) -> Outcome:
        """The solution with as many columns as it needs, or the error that says why none is."""
        problem, eps = self.problem, self.arithmetic.eps
        tol = max(min(options.tol or 0, LOOSEST), eps)
        goal = Goal(
            tol,
            options.max_n or options.limit or problem.space.longest(self.arithmetic),
            problem.pieces,
            doubt,
            problem.is_overdetermined,
            options.reference,
            options.max_n is not None,
            options.is_outdone,
        )
        outcome = grow(self.qr, f, goal)
        if outcome.failure:
            raise results.failure(self.scheme, outcome, not (options.max_n or options.limit))
        if self.scheme.basis is not None:  # u = K v may cancel, and then v must fall further
            share = largest(self.scheme.blocks(outcome.u)[0]) / (largest(outcome.u) or np.inf)
            if 0 < share < CANCELS:
                most = min(goal.max_n, 4 * len(outcome.u))
                finer = grow(self.qr, f, replace(goal, tol=tol * max(share, eps), max_n=most))
                return outcome if finer.failure else finer
        return outcome

    def run(self, f: Array, options: Options, doubt: Number = 0) -> tuple[AdaptiveQR, Outcome]:
        """The solution at the fixed or the adaptive size, and the factors that gave it."""
        if options.n is None:
            return self.qr, self.grow(f, options, doubt)
        return fixed(self.qr, f, options.n)

    def tails(self, outcome: Outcome, options: Options) -> list[Number]:
        """What slow convergence leaves out of each unknown."""
        singular = bool(self.problem.structure.singular_points)
        return slow_truncations(outcome, self.gauges, max(options.reference, default=0), singular)

    def _converged(
        self, f: Array, options: Options, doubt: Number
    ) -> tuple[AdaptiveQR, Outcome, list[Number]]:
        """`run`, with each unknown's error from slow convergence, which is held to `tol`."""
        qr, outcome = self.run(f, options, doubt)
        if options.n:
            return qr, outcome, [0] * len(self.gauges)
        reference, tol = max(options.reference, default=0), options.tol
        while True:
            tails = self.tails(outcome, options)
            if not tol or tol < self.arithmetic.eps or not any(tails):
                return qr, outcome, tails
            size = max(reference, *(gauge.peak(outcome.u)[0] for gauge in self.gauges))
            if max(tails) <= options.tol * size * TOL_SHARE:
                return qr, outcome, tails
            tol = min(tol, LOOSEST) / TIGHTENING
            try:
                outcome = self.grow(f, options._replace(tol=tol), doubt)
            except ConvergenceError:
                return qr, outcome, tails

    def solve(self, sides: list[Series], values: list[Series], options: Options) -> list[Unknown]:
        """The solutions with their reports. Warning is left to the caller."""
        problem, arithmetic, f = self.problem, self.arithmetic, self.right_side(sides, values)
        doubt = uncertainty.data_doubt(self.scheme, values, sides)
        stall = 0 if options.reference else min(largest(doubt) / (largest(f) or np.inf), MOST_NOISE)
        qr, outcome, tails = self._converged(f, options, stall)
        u, lengths = outcome.u, outcome.lengths
        if arithmetic.is_double and not options.reference and 0 < largest(u) < SUBNORMAL:
            raise RangeError
        undetermined = is_undetermined(problem, self.qr, f, len(u))
        errors = self.estimate(qr, f, u, doubt, options)
        for attempt in range(REFINEMENTS):
            blocks = self.scheme.blocks(u)
            sizes = [gauge.peak(u, results.SAMPLED)[0] for gauge in self.gauges]
            scales = list(map(max, sizes, options.reference or sizes))
            if options.n or is_refined(errors, options.tol, scales):
                break
            if attempt == REFINEMENTS - 1:  # factors that cannot mend a solution cannot judge it
                undetermined |= errors.excess > UNMENDED and not problem.is_overdetermined
                break
            u, lengths = summed(u, errors.correction, arithmetic), None
            if errors.corrected:
                errors = Estimate([*errors.corrected], errors.correction, 0, errors.probe)
            else:
                errors = self.estimate(qr, f, u, doubt, options)
        if lengths is None or options.tol or options.reference or self.scheme.basis:
            lengths = [
                cut(c, scales[b // problem.pieces], options.tol, arithmetic.eps)
                for b, c in enumerate(blocks)
            ]
        if (growth := magnification(errors.parts, max(sizes), max(scales))) == np.inf:
            require_no_polynomial_kernel(self.qr, len(u))
        k = max(support(f), *((x - 1) * len(blocks) + b + 1 for b, x in enumerate(lengths)))
        report = Report(
            len(u),
            min(k, len(u)) if options.n else k,
            self.qr.m,
            arithmetic,
            Lazy(lambda: arithmetic.export(self.condition(qr, f, u, k))),
            _residuals=results.history(outcome, arithmetic),
            _remedy="" if options.n else results.SLOW,
            _bits=uncertainty.coarsest_bits(problem, [*sides, *values]),
        )
        parts = [x._replace(truncation=x.truncation + tail) for x, tail in zip(errors.parts, tails)]
        kept = [len(block) for block in blocks] if options.n else lengths
        growth = np.inf if undetermined else growth
        return results.unknowns(problem, blocks, kept, parts, sizes, growth, report)

    def condition(self, qr: AdaptiveQR, f: Array, u: Array, k: int) -> Number:
        """The effective condition number, from the factors that gave u."""
        return effective_condition(qr, f, u, k)

    def _probe_limit(self, n: int, options: Options) -> int:
        """The most columns to spend on perturbed problems, which may have no smooth solution."""
        regular, qr = self.problem.structure.regular, self.qr
        if regular or options.n:
            cheap = regular and self.arithmetic.is_double and qr.m < BROAD
            return probe_limit(n, bool(options.n), cheap, self.problem.space.longest(DOUBLE))
        timely = qr.capacity(2 * n, repeated=bool(options.reference))
        timely = min(timely, self.problem.space.longest(DOUBLE))
        return max(timely, n, SINGULAR_PROBE * qr.matrix.stride)

    def estimate(
        self, qr: AdaptiveQR, f: Array, u: Array, doubt: Array, options: Options
    ) -> Estimate:
        """The errors of u, which the factors `qr` gave."""
        unit = largest(u)
        if SAFE[0] < unit < SAFE[1] or not unit or not self.arithmetic.is_double:
            unit = 1
        else:
            f, u, doubt = (divided(x, unit) for x in (f, u, doubt))
        blocks = self.scheme.blocks(u)
        if (count := len(self.problem.rows)) > self.qr.matrix.top:
            slip = uncertainty.basis_doubt(
                self.scheme, blocks[0], padded(f, count, self.arithmetic)
            )
            doubt = summed(doubt, slip, self.arithmetic)
        doubts = doubt, uncertainty.operator_doubt(self.scheme, blocks)
        eps = uncertainty.entry_eps(self.problem)
        eps, bias = (BASIS_ROUNDINGS * eps, BASIS_BIAS) if self.scheme.basis else (eps, 0)
        wrong = Perturbations.of(self.qr.matrix, f, u, doubts, eps)
        wrong.bias = bias
        result = self.estimate_from(wrong, u, options)
        return result if unit == 1 else result.times(unit, result.correction * unit)

    def estimate_from(self, wrong: Perturbations, u: Array, options: Options) -> Estimate:
        """What some perturbations do to u."""
        limit, count = self._probe_limit(len(u), options), len(self.problem.rows)
        if self.problem.space.has_points:
            blur(wrong.weights[count : count + BLURRED_ROWS], self.qr.matrix.stride)
        qr, n = self.qr, len(u)
        is_dear = self.problem.structure.regular and not options.n and not qr.is_quick(2 * n)
        haste = HASTE if is_dear and qr.is_settled(n, limit) else 1
        try:
            result = estimate(qr, u, wrong, self.gauges, n, limit, bool(options.n), haste)
            if options.n:
                cuts = truncations(self.qr, u, wrong, self.gauges, limit)
                result.parts = [x._replace(truncation=y) for x, y in zip(result.parts, cuts)]
        except SingularError:
            if not self.problem.structure.regular or not self.qr.is_complete(self.qr.size):
                raise
            return Estimate([Parts(np.inf, 0, 0, 0)] * len(self.gauges), u, 0, u)
        if self.scheme.basis is not None:  # forming u = K v rounds too
            forming = wrong.eps * self.scheme.basis.products(np.ascontiguousarray(u))[1].sum()
            result.parts[0] = result.parts[0]._replace(rounding=result.parts[0].rounding + forming)
            result.corrected = ()
        return result
