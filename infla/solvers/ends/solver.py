"""Solving with open ends: on a chart that is cut off ever farther out, as far as doubles reach.

The last cut but one leaves an error that is larger than the last, and their difference measures it.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from typing import cast

import numpy as np

from infla.adaptive.effort import QUICK_WORK, ExhaustedError, allowing
from infla.adaptive.qr import TooLongError
from infla.functions.ends.tables import SPARED
from infla.functions.fun import Fun
from infla.operators.algebra.functionals import Integral
from infla.operators.numbers import DOUBLE, Array, largest
from infla.operators.numbers.errors import ConvergenceError, IllPosedError, InflaError
from infla.problems.conditions import count_error
from infla.problems.dual import LinearisationError, Pass
from infla.problems.equations import Equations
from infla.problems.nodal import Nodes, UnsuitedError
from infla.problems.problem import Setting
from infla.problems.stacked import Stacked
from infla.solvers.choice import SHARP
from infla.solvers.ends.chart import FEWEST_CELLS, RATIO, SIDES, ChartNodes, Span, snapped
from infla.solvers.ends.charting import HUGE, STEPS, chart_for, horizon, sound_span
from infla.solvers.ends.checks import (
    HOLDS,
    oscillating,
    require_balance,
    require_limits,
    require_unbounded,
    require_unique,
    too_few,
)
from infla.solvers.ends.damping import Damped
from infla.solvers.ends.equations import ChartEquations, ends_read, number_of
from infla.solvers.ends.meshing import UNKEPT, ChartMesher
from infla.solvers.ends.modes import DOUBLE_ROOT, Modes, shared_out
from infla.solvers.ends.stages import NewtonOnChart, Stage, weights_for
from infla.solvers.ends.starts import constants, starts
from infla.solvers.ends.tabling import results
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.iterates import from_guess
from infla.solvers.nonlinear.newton import NewtonError
from infla.solvers.nonlinear.pieces import collocated_at
from infla.solvers.nonlinear.starts import MAX_FAILURES, RETREAT
from infla.solvers.nonlinear.steps import NEAR
from infla.solvers.pieces.linear import TOL_MARGIN, errors_of, report_of
from infla.solvers.pieces.meshing import resolved_on
from infla.solvers.pieces.rates import STIFF
from infla.solvers.pieces.system import Collocated
from infla.solvers.report import size_for
from infla.solvers.solutions import Solution

SHARES = 1 / 2, 3 / 4, 1  # of the way to the horizon: the last three cuts
NEAR_START = 8  # cells toward a finite end, in Newton's first stage: they cost no wider guess
FIRST_DEPTHS = {False: (0, 1, 2), True: (2, 1, 3)}  # toward infinity, with no guess and with one
EARLY = 1e-8  # the tolerance of the stages before those three, and a change that ends them
HASTY = 8  # times less patience for a start, and for a stage that should change little
LONGEST_WAVE = 1e3  # radians in which an oscillation falls by e, if it is to count as dying out
SHORTEST, LEAP = 1 / 4, 8  # stride, in cells; and its growth after a stage that changed little
WORK = 2 * QUICK_WORK  # for each unknown


class Deepening:
    """One problem, from its chart to its solutions."""

    mesher: ChartMesher  # that of the last stage
    stiff: list[bool]  # whether each mode that its cutoffs remove is an exponential
    settled: Stage | None = None  # the first of Newton's that a wider span hardly changed

    def __init__(self, equations: Equations, options: Options) -> None:
        self.options, self.equations = options, ChartEquations(equations)
        self.guess = [] if equations.guess is None else from_guess(equations.guess, equations)
        unguessed = partial(self._rough, []) if self.guess else None
        self.chart, self.data = chart_for(
            equations.mesh, partial(self._rough, self.guess), self.guess, (), unguessed
        )
        self.horizon = horizon(self.chart, self.data[: len(self.data) - len(self.guess)])
        nodes = self._mesher(self.chart.core).nodes(False)
        state = next(starts(self.equations, self.guess, nodes))[1]
        self.is_linear = all(x.linear for x in (*state.equations, *state.conditions))
        system = Damped.of(collocated_at(state), (0, 0))
        self.order = sum(system.orders) + system.replaced  # the conditions that it can take
        self.reads = [
            ends_read(x.slopes.values(), nodes)
            | (
                {1}
                if any(isinstance(y, Integral) for s in x.slopes.values() for y in s._walk())
                else set()
            )
            for x in state.conditions
        ]
        if len(self.reads) > self.order:
            raise count_error(self.order, len(self.reads), equations.count > 1)

    def _mesher(self, span: Span, before: ChartMesher | None = None) -> ChartMesher:
        if before:
            return before.over(span)
        mesher = ChartMesher.on(self.chart, span, self.equations.count, self.options.max_n)
        for f in self.data:
            mesher.take_in(f)
        return mesher

    def _rough(self, guess: list[Fun], nodes: ChartNodes) -> Collocated:
        return collocated_at(next(starts(self.equations, guess, nodes))[1])

    def _cut_off(self, system: Collocated, is_deep: bool) -> dict[int, float]:
        """Set the conditions that stand for boundedness, from the equations in the user's units.

        Return the fastest growth that they leave free at each end.
        """
        chart, missing = self.chart, self.order - len(self.reads)
        ends = {x: Modes.of(system, x) for x in SIDES if chart.is_open[x]}
        taken = {x: self.reads.count({x}) for x in ends}
        removed = shared_out(ends, taken, missing, True)
        for side, modes in ends.items() if is_deep else ():
            waves = (
                np.abs(modes.exponents.imag) > DOUBLE_ROOT + np.abs(modes.growths) * LONGEST_WAVE
            )
            if waves.any() and (
                sum(removed.values()) < missing or largest(modes.exponents[waves]) > STIFF
            ):
                raise oscillating(chart, side)
        if sum(removed.values()) < missing:
            if is_deep or not ends:
                raise too_few(self.order, len(self.reads), self.equations.count > 1)
            removed = shared_out(ends, taken, missing, False)
        for side, modes in ends.items() if is_deep else ():
            require_balance(chart, modes, self.reads, removed[side])
        self.stiff = [
            x > STIFF for side, count in removed.items() for x in ends[side].growths[:count]
        ]
        self.equations.cutoffs = [
            x for side, count in removed.items() for x in ends[side].conditions(count, True)
        ]

        return {
            x: ends[x].growths[count + taken[x] :].max(initial=0) for x, count in removed.items()
        }

    def _stage(
        self, mesher: ChartMesher, rows: list[Array], is_deep: bool, patience: float = WORK
    ) -> Stage:
        """The solution on a mesh, from rough rows of coefficients."""
        equations, nodes = self.equations, mesher.nodes(False)
        equations.weights, equations.cutoffs = None, []
        zeros = constants(self.equations, nodes, 0)
        start = zeros if self.is_linear else [Stacked(nodes.mesh, c) for c in rows]
        self._cut_off(collocated_at(equations.at(start, Pass(nodes=nodes))), is_deep)
        equations.weights = weights_for(rows, nodes)
        if not self.is_linear:
            options = self.options._replace(
                tol=self.options.tol if is_deep else max(EARLY, self.options.tol or 0)
            )
            newton = NewtonOnChart(equations, mesher, Setting(self.chart.mesh), options, patience)
            newton.run(
                [Stacked(nodes.mesh, c / w) for c, w in zip(rows, equations.weights_on(nodes))]
            )
            return newton.stage

        def pose(nodes: Nodes) -> Collocated:
            return collocated_at(equations.at(zeros, Pass(nodes=nodes)))

        found = resolved_on(
            mesher, pose, max((self.options.tol or 0) * TOL_MARGIN, DOUBLE.eps), True
        )
        weights = equations.weights_on(cast(ChartNodes, found.system.nodes))
        return Stage(found, found.x, errors_of(found), report_of(found), weights)

    def _span(self, depths: Span) -> Span:
        low, high = self.chart.span(depths)
        return max(low, self.horizon[0]), min(high, self.horizon[1])

    def _trusted(self, stage: Stage) -> Span:
        """The part of a stage that its cuts have disturbed least."""
        left, right = (
            min(max(x / 4, 1 / 2), x + 1 / 2) for x in self.chart.depths(stage.nodes.ends)
        )
        return self.chart.inward(stage.nodes.ends, (left, right))

    def _miss(self, nodes: ChartNodes, rows: list[Array]) -> float:
        """How far a start is from meeting the conditions; infinite, if the equations refuse it."""
        self.equations.cutoffs = []
        try:
            state = self.equations.at([Stacked(nodes.mesh, c) for c in rows], Pass(nodes=nodes))
        except IllPosedError:
            return math.inf
        return max(math.hypot(*(abs(number_of(x)[0]) for x in state.conditions)), EARLY)

    def _following(self, stage: Stage, span: Span, is_deep: bool) -> Stage:
        """The stage for a wider span."""
        self.equations.weights, trusted = None, self._trusted(stage)
        mesher = self._mesher(span, self.mesher)
        if is_deep and min(self._open_depths(trusted), default=0) > UNKEPT:
            own = [Stacked(stage.nodes.mesh, c) for c in stage.rows]
            left, right = (round(x / 2) for x in self.chart.depths(stage.nodes.ends))
            self.equations.measure_ratios(
                self.equations.unknowns(own, Pass(nodes=stage.nodes)),
                self.chart.span((left, right)),
            )
        rows = stage.extended(trusted, nodes := mesher.nodes(False))
        if not self.is_linear and not self.settled:
            rows = min(rows, stage.extended(None, nodes), key=partial(self._miss, nodes))
        found = self._stage(mesher, rows, is_deep, WORK / (HASTY if self.settled else 1))
        self.mesher = mesher
        return found

    def _first(self) -> Stage:
        """Newton's first stage."""
        failure = None
        for depth in FIRST_DEPTHS[bool(self.guess)]:
            left, right = (depth if self.chart.is_far(x) else NEAR_START for x in SIDES)
            self.equations.weights, self.equations.cutoffs = None, []
            first = self._mesher(self._span((left, right)))
            for u, _ in list(starts(self.equations, self.guess, first.nodes(False))):
                self.mesher = first.over(first.span)
                try:
                    return self._stage(
                        self.mesher, [cast(Stacked, x).rows for x in u], False, WORK / HASTY
                    )
                except NewtonError as error:
                    failure = failure or error
            if not any(map(self.chart.is_far, SIDES)):
                break
        assert failure
        raise failure

    def _spans(self) -> list[Span]:
        """Those of the last three stages."""
        left, right = self.chart.depths(self.horizon)
        return [self._span((_rounded(left * x), _rounded(right * x))) for x in SHARES]

    def _linear_stages(self) -> tuple[Stage, Stage]:
        self.mesher = self._mesher(self.horizon)
        zeros = constants(self.equations, nodes := self.mesher.nodes(False), 0)
        self.horizon = sound_span(collocated_at(self.equations.at(zeros, Pass(nodes=nodes))))
        nodes = self.mesher.over(self.horizon).nodes(False)
        zeros = constants(self.equations, nodes, 0)
        powers = self._cut_off(collocated_at(self.equations.at(zeros, Pass(nodes=nodes))), True)
        left, right = (math.log(HUGE, RATIO) / 2 // max(powers.get(x, 0), 1) for x in SIDES)
        self.horizon = self._span((left, right))  # a free solution must not overflow
        first, second, third = self._spans()
        self.mesher = self.mesher.over(first)
        rows = [np.zeros((len(self.mesher.mesh) - 1, 2))] * self.equations.count
        before = self._following(self._stage(self.mesher, rows, True), second, True)
        return before, self._following(before, third, True)

    def _nonlinear_stages(self) -> tuple[Stage, Stage]:
        """By strides that lengthen while they change little.

        Where the tail underflows, or rounding leads it astray, they end short of the horizon.
        """
        before = stage = self._first()
        goals, stride, failures = self._spans(), 1.0, 0
        while goals:
            (low, high), (left, right) = stage.nodes.ends, goals[0]
            span = min(max(low - stride, left), low), max(min(high + stride, right), high)
            is_deep = span[0] <= left and span[1] >= right
            try:
                found = self._following(stage, span, is_deep)
                if self.settled and not found.report.iterations[0] < HOLDS:
                    raise ConvergenceError("the far cells magnify rounding.")
                before, stage = stage, found
            except LinearisationError:
                raise
            except (ConvergenceError, UnsuitedError, IllPosedError):
                stride, failures = max(low - span[0], span[1] - high) / RETREAT, failures + 1
                depth = min(self._open_depths(stage.nodes.ends))
                if (
                    stride >= SHORTEST
                    and failures <= MAX_FAILURES
                    and depth < FEWEST_CELLS * (2 - bool(self.settled))
                ):
                    continue
                if depth < FEWEST_CELLS:
                    raise
                self.horizon = stage.nodes.ends
                before = self._following(stage, self._spans()[1], True)
                return before, self._following(before, self.horizon, True)
            goals = goals[is_deep:]
            if not self.settled and stage.report.iterations[0] < HOLDS:
                self.settled = stage
            stride *= LEAP if stage.report.iterations[0] < NEAR else 2
        return before, stage

    def _open_depths(self, span: Span) -> list[float]:
        return [x for x, is_open in zip(self.chart.depths(span), self.chart.is_open) if is_open]

    def _checked(self, before: Stage, last: Stage, must_be_unique: bool) -> list[Solution]:
        span = snapped(last.nodes.mesh, self._trusted(before))
        require_limits(last, self.equations, span, self.reads)
        require_unbounded(last, self.equations, len(self.reads), self.stiff)
        if must_be_unique:
            require_unique(last, self.equations, span, self.reads)
        return results(before, last, span, self.options.tol)

    def deepest(self) -> list[Solution]:
        """The solutions from the stages that go farthest."""
        if self.is_linear:
            return self._checked(*self._linear_stages(), True)
        return self._checked(*self._nonlinear_stages(), False)

    def nearest(self, settled: Stage) -> list[Solution]:
        """Those from just beyond a stage whose tail has died out.

        If the limit that a condition asks for is neared slowly by other solutions too, every cell
        magnifies rounding. A short span picks the one that nears it fastest, as textbooks do.
        """
        self.mesher, self.equations.ratios = self._mesher(settled.nodes.ends), []
        self.mesher.add(settled.nodes.mesh)
        left, right = self.chart.depths(settled.nodes.ends)
        before = self._following(settled, self._span((left + SPARED / 2, right + SPARED / 2)), True)
        last = self._following(before, self._span((left + SPARED - 1, right + SPARED - 1)), True)
        return self._checked(before, last, False)


def _worst(solutions: list[Solution]) -> float:
    """The largest relative error."""
    reports = [u.report for u in solutions]
    return float(max(x.error / (size_for(x, reports) or 1) for x in reports))


def _solutions(equations: Equations, options: Options) -> list[Solution]:
    work, found = WORK * equations.count, None
    with allowing(math.inf if options.max_n else work):
        deepening = Deepening(equations, options)
        try:
            found = deepening.deepest()
        except (ConvergenceError, IllPosedError, UnsuitedError) as error:
            failure = error
    if deepening.settled and not (found and _worst(found) <= max(SHARP, options.tol or 0)):
        with suppress(InflaError, UnsuitedError), allowing(work / 2):
            other = deepening.nearest(deepening.settled)
            found = other if _worst(other) < (_worst(found) if found else HOLDS) else found
    if not found:
        raise failure
    return found


def _rounded(depth: float) -> float:
    """Whole cells, unless there are few."""
    return round(depth) if depth > UNKEPT else round(depth * STEPS) / STEPS


def solve_open(equations: Equations, options: Options) -> list[Solution]:
    """The solutions, in double."""
    with np.errstate(all="ignore"):  # far cells may overflow on the way, which the factors report
        try:
            return _solutions(equations, options)
        except ConvergenceError as error:
            error.partial = None  # it is a function of the labels
            if isinstance(error, (TooLongError, ExhaustedError)) and not options.max_n:
                raise ConvergenceError(
                    "the solution cannot be resolved within the limits. It, or a coefficient, "
                    "oscillates on toward a singular or infinite end, or is singular inside the "
                    "domain. End the domain short of there, or pass max_n= to go on."
                ) from None
            raise
