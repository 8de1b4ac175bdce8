"""Above double: iterative refinement, with the factors of the same problem in double.

A residual takes one application of the operator to a series, and gains nearly a double's digits.
The error is magnified as it is in double, so the estimate is made there too.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from infla.adaptive.estimate import Estimate, Perturbations
from infla.adaptive.progress import tick
from infla.adaptive.qr import AdaptiveQR
from infla.adaptive.stopping import Outcome
from infla.functions.action import images
from infla.operators.numbers import (
    DOUBLE,
    Array,
    Number,
    arithmetic_of,
    largest,
    log10,
    noise,
    padded,
    summed,
    support,
)
from infla.operators.numbers.domains import UNIT
from infla.operators.numbers.errors import InflaError
from infla.operators.numbers.precision import using
from infla.operators.spaces.series import Series, Tracking
from infla.problems.problem import Problem
from infla.solvers.linear import uncertainty
from infla.solvers.linear.schemes import ultraspherical_scheme
from infla.solvers.linear.solver import Options, Solver

CONTRACTION = 1e-4  # the most that a step may leave of the error, and that a rounding may move u
EXTRA_BITS = 64  # of a residual, whose terms cancel
MARGIN = 1 / 64  # of the tolerance, for the forecast error


def in_double(x: Array, unit: Number) -> Array:
    """x / unit, rounded."""
    return DOUBLE.array(x * (1 / unit))


class RefiningSolver(Solver):
    """A solver above double, which takes the QR at its own precision only if double's fails."""

    @cached_property
    def twin(self) -> Solver | None:
        """The solver in double, if the problem is regular and in its range."""
        own = self.problem
        if own.structure.regular and own.structure.order is not None and not own.space.is_periodic:
            with using(DOUBLE), suppress(InflaError, ArithmeticError):
                twin = Problem(*own.posed)
                if twin.structure.regular and twin.matrix.top == own.matrix.top:
                    return Solver(ultraspherical_scheme(twin))
        return None

    def _residual(self, f: Array, u: Array) -> Array:
        problem, finer = self.problem, arithmetic_of(self.arithmetic.bits + EXTRA_BITS)
        series = [
            Series(finer.array(c), space, finer, tracking=Tracking.NONE)
            for c, space in zip(self.scheme.blocks(u), problem.spaces)
        ]
        with using(finer):
            sides = images(problem.grid, series, [x.interval for x in series])
            values = [images(row, series, [UNIT])[0].c[0] for row in problem.rows]
            parts = [x.converted(side.c, finer) for side, x in zip(sides, self.scheme.ranges)]
        image = self.scheme.matrix.stack(finer.array(values), parts)
        return self.arithmetic.array(summed(-image, f, finer))

    def run(self, f: Array, options: Options, doubt: Number = 0) -> tuple[AdaptiveQR, Outcome]:
        if options.n is None and largest(f) and self.twin:
            with suppress(InflaError, ArithmeticError), np.errstate(all="ignore"):
                if outcome := self._refined(self.twin, f, options):
                    return self.twin.qr, outcome
        return super().run(f, options, doubt)

    def _refined(self, twin: Solver, f: Array, options: Options) -> Outcome | None:
        """The solution, or None if the steps do not contract."""
        arithmetic, residual, u = self.arithmetic, f, self.arithmetic.zeros(1)
        most = options.max_n or options.limit or self.problem.space.longest(arithmetic)
        tol, first, before = max(options.tol or 0, arithmetic.eps), None, None
        while unit := largest(residual):
            b = in_double(residual, unit)
            with using(DOUBLE):
                step = twin.grow(b[: support(b)], Options(max_n=most))
                if first is None and not _is_trusted(twin, b, step.u):
                    return None
            first, size = first or step, largest(step.u) * unit
            if before and size > CONTRACTION * before:
                return None
            u = summed(u, arithmetic.array(step.u) * unit, arithmetic)
            sizes = [gauge.peak(u)[0] for gauge in self.gauges]
            scales = list(map(max, sizes, options.reference or sizes))
            level = tol * MARGIN * max(min(scales), arithmetic.eps * max(scales))
            if (
                size * (size / before if before else CONTRACTION) <= level
                or size <= arithmetic.eps * max(sizes) / CONTRACTION
            ):
                break
            u, before = u[: support(np.abs(u) > level * CONTRACTION) or 1], size
            residual = self._residual(f, u)
            tick(f"{-log10(size / max(scales)):.0f} digits")
        assert first is not None
        stride = self.qr.matrix.stride
        u = padded(u, -(-max(len(u), len(f)) // stride) * stride, arithmetic)
        first.sweep.reach(len(u))
        return Outcome(u, None, first.sweep)

    def tails(self, outcome: Outcome, options: Options) -> list[Number]:
        if outcome.sweep.qr.arithmetic.is_double:  # its residual is solved for in full
            return [0] * len(self.gauges)
        return super().tails(outcome, options)

    def condition(self, qr: AdaptiveQR, f: Array, u: Array, k: int) -> Number:
        if qr.arithmetic.is_double:
            f, u = in_double(f, unit := largest(u)), in_double(u, unit)
        return self.arithmetic.number(super().condition(qr, f, u, k))

    def estimate(
        self, qr: AdaptiveQR, f: Array, u: Array, doubt: Array, options: Options
    ) -> Estimate:
        if not qr.arithmetic.is_double or not self.twin:
            return super().estimate(qr, f, u, doubt, options)
        arithmetic, unit, eps = self.arithmetic, largest(u), uncertainty.entry_eps(self.problem)
        own = uncertainty.operator_doubt(self.scheme, self.scheme.blocks(u))
        errors = self._residual(f, u), doubt, arithmetic.zeros((1, 1)) if own is None else own
        rough = in_double(u, unit)
        wrong = Perturbations.of(qr.matrix, in_double(f, unit), rough, (None, None), DOUBLE.eps)
        # All that is wrong is magnified alike, until the largest part is a rounding of a double.
        small = max(eps * unit, max(map(largest, errors)) / largest(wrong.weights)) / DOUBLE.eps
        residual, *doubts = (in_double(x, small) for x in errors)
        wrong = replace(
            wrong, residual=residual, doubts=(doubts[0], doubts[1]), eps=float(eps * unit / small)
        )
        with using(DOUBLE):
            result = self.twin.estimate_from(wrong, rough, Options())
        return result.times(small, arithmetic.array(result.correction) * small)


def _is_trusted(twin: Solver, f: Array, u: Array) -> bool:
    """Whether rounding leaves the inverse in double as it is, in every direction that matters."""
    parts = twin.estimate(twin.qr, f, u, np.zeros((noise.SAMPLES, 1)), Options()).parts
    return bool(max(x.feedback for x in parts) <= CONTRACTION * largest(u))
