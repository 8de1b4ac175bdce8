"""Damped Newton iteration on functions, with the affine-invariant test of Deuflhard (2004)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from infla.adaptive.effort import QUICK_WORK, ExhaustedError, allowing
from infla.adaptive.estimate import weakest
from infla.adaptive.progress import tick
from infla.functions.fun import Fun
from infla.functions.resolve import at_most
from infla.operators.algebra.blocks import restricted
from infla.operators.numbers import DOUBLE, Number, dot, show
from infla.operators.numbers.domains import Mesh, merged
from infla.operators.numbers.errors import ConvergenceError, DomainError, IllPosedError
from infla.operators.numbers.precision import working
from infla.operators.spaces.series import Tracking
from infla.operators.spaces.transforms import peak
from infla.problems.dual import LinearisationError, Pass
from infla.problems.equations import Equations, Linearisation
from infla.problems.problem import Setting
from infla.solvers.linear.solver import ULTRASPHERICAL, Method, Options, Solver
from infla.solvers.nonlinear import iterates
from infla.solvers.nonlinear.finish import finished
from infla.solvers.nonlinear.iterates import bare, refitted, trimmed
from infla.solvers.nonlinear.steps import Steps
from infla.solvers.solutions import packed

MAX_ITERATIONS = 60
MAX_SIDESTEPS = 8
LEAPS = 6  # full steps taken though they fail the test, as the Jacobian cannot see a sign change
SHORTEST_STEP = 2.0**-10  # of a full correction
LOOSE = 1e-5  # the tolerance of the first steps
PATIENCE = 4 * QUICK_WORK  # the work allowed before convergence has begun, for two unknowns
SURPRISE = 1000  # times its expected length: a step whose shortness is no sign of contraction
CONTRACTION = 1 / 16  # well inside the 1/4 under which a solution exists, by Kantorovich's theorem


class NewtonError(ConvergenceError):
    """The iteration failed, after so many `steps`."""

    steps = 0


class Newton:
    """One iteration, from a guess to the solution and its report."""

    def __init__(
        self,
        equations: Equations,
        mesh: Mesh,
        options: Options,
        method: Method = ULTRASPHERICAL,
        patience: float = PATIENCE,
    ) -> None:
        self.equations, self.mesh, self.options, self.method = equations, mesh, options, method
        self.goal = max(options.tol / 4 if options.tol else 0, working().eps)
        self.history = Steps()
        self.cuts: set[Any] = set()  # breakpoints that only make the steps cheaper
        self.kinks: set[Any] = set()  # where the equations switch, at this iterate
        self.may_cut = (
            method is ULTRASPHERICAL and not options.n and not equations.space.is_periodic
        )
        self.u: list[Fun] = []
        self.curvature: Number = None  # the last damped step's next correction over its square
        self.sidesteps, self.failures, self.patience = 0, 0, patience
        self.damping = DOUBLE.eps  # the last damping factor
        self.genuine: set[int] = set()

    def run(self, guess: list[Fun], expected: Number = 1.0) -> list[Any]:
        """Iterate until the correction is down to the error of computing it.

        `expected` is the relative size of the first correction, if that is known.
        """
        mesh = self.mesh
        for u in guess:
            mesh = merged(mesh, u._mesh) or mesh
        self.u = [Fun._of(restricted(u._pieces, mesh)) for u in guess]
        try:
            with allowing(self.patience * max(len(guess) / 2, 1)) as self.allowance:
                return self._iterate(expected)
        except (LinearisationError, DomainError):
            raise
        except (IllPosedError, ConvergenceError) as error:
            steps = ", ".join(show(step, 2) for step in self.history[-5:])
            failure = NewtonError(
                f"Newton's method failed after {len(self.history)} step(s)"
                + f" (last relative corrections: {steps})" * bool(steps)
                + f": {error}\nThere may be no solution. Otherwise pass a closer guess=, for "
                "example the solution of an easier problem, and change a parameter gradually.",
                packed([bare(u, Tracking.ALL) for u in self.u]),
            )
            failure.steps = len(self.history)
            raise failure from None

    def _iterate(self, expected: Number) -> list[Any]:
        state, largest, stalled = None, 0, False
        for remaining in reversed(range(MAX_ITERATIONS)):
            tick(f"Newton step {len(self.history) + 1}")
            self.allowance.counts = not self.options.max_n and self.history.are_far(expected)
            sizes, tol = [u._size for u in self.u], self._tolerance(expected)
            largest = max(largest, *sizes)
            if self.may_cut and (cut := self._subdivided(tol, sizes)) is not self.u:
                self.u, state = cut, None
            # A step that may be the last is taken with every error tracked and estimated.
            # That is dear, so above double it waits until a Jacobian of 16 digits will do.
            if final := stalled or expected * max(expected / self.history.unit, 1e-12) <= self.goal:
                state, solver, correction = self._estimated(expected, sizes)
            else:
                state = state or self._linearised(self.u, expected)
                solver = self.method.solver(state.problem())
                correction = self._correction(solver, state, tol, sizes)
            scales, self.kinks = self._scales(sizes, correction), state.run.kinks
            step = _length(correction, scales)
            continuous = self.history and step <= 1e6 * max(expected, self.goal)
            before = self.history[-1] if continuous else None
            noise = max(x.report.error / s for x, s in zip(correction, scales)) if final else 0
            self.history.record(step, max(noise, self.goal))
            left = self.history.left(noise)
            if final and (self.options.tol or state.run.jumps):  # an inexact step may gain little
                left = max(left, step)
            converged = final and self._has_converged(state, step, left, noise)
            if final and self._tightened(correction, scales, step > noise or not converged):
                converged = False
            unforeseen = self.options.tol or step > SURPRISE * expected
            if converged and unforeseen and not self._contracts(solver, state, correction, sizes):
                self.goal, converged = max(min(self.goal, step / 100), working().eps), False
                self.history.unit = min(self.history.unit, step)
            if converged or (final and not remaining and self._is_tolerable(max(left, noise))):
                mesh = self._kept(correction[0]._mesh)
                if state.run.jumps:
                    correction = self._doubted(correction, expected, sizes)
                return finished(
                    self.u,
                    correction,
                    left,
                    self.history,
                    Setting(mesh, self.equations.space),
                    self.cuts,
                    self.options,
                )
            correction = [bare(x) for x in correction]
            slow = before is not None and step > before / 2
            small = step < 1e-3 * self.history.unit
            fast = before and step < min(before / 8, 0.05 * self.history.unit)
            if noise >= 0.1:
                self._step_across(solver, state, sizes)
                state, stalled = None, True
            elif (small and not slow) or fast:
                quadratic = self.curvature * step**2 if self.curvature else step
                state, expected = None, min(left / 8, step, quadratic)
                self.u = self._moved(correction, 1, self._tolerance(expected), scales)
            elif small and not final:
                self.u, state, stalled = self._moved(correction, 1, self.goal, scales), None, True
            elif damped := self._damped(solver, state, correction, step, tol, scales):
                (state, expected), stalled = damped, False
            else:
                if final:
                    self._step_across(solver, state, sizes)
                state, stalled = None, True  # see whether the equations hold already
            if max(u._size for u in self.u) <= working().eps * largest:
                self.u, state = [u * 0 for u in self.u], None  # relative steps never shrink here
        raise ConvergenceError(f"{MAX_ITERATIONS} steps are the limit.")

    def _estimated(
        self, expected: Number, sizes: list[Number], doubts: Sequence[Fun] = ()
    ) -> tuple[Linearisation, Solver, Any]:
        """The correction with its report, which counts the error of evaluating the equations."""
        # It also counts what the Jacobian's coefficients lose, if they are shortened.
        coarse = min(self.goal / max(expected, self.goal) / 1e4, DOUBLE.eps / 4)
        exact = [bare(u, Tracking.ALL) for u in self.u]
        state = self._at(exact, Pass(tol=None if working().is_double else coarse, doubts=doubts))
        solver = self.method.solver(state.problem())
        options = replace(self.options, tol=self.options.tol and self.goal, reference=tuple(sizes))
        sides = solver.problem.right_sides(packed(state.sides()))
        correction = solver.solve(sides, solver.problem.condition_values(state.values()), options)
        self.genuine |= {j for j, x in enumerate(correction) if x._size > x.report.error}
        return state, solver, correction

    def _doubted(self, correction: list[Any], expected: Number, sizes: list[Number]) -> Any:
        """The last correction again, counting that the unknowns' errors move a sign's jumps."""
        doubts = [
            iterates.doubt(u, min(x._size + x.report.error, size))
            for u, x, size in zip(self.u, correction, sizes)
        ]
        return self._estimated(expected, sizes, doubts)[2]

    def _has_converged(
        self, state: Linearisation, step: Number, left: Number, noise: Number
    ) -> bool:
        """Whether more steps would gain nothing. `noise` is the relative error of this one."""
        if noise >= 0.1:  # the Jacobian is singular, so only the residual can tell
            return self._holds(state)
        return bool(left <= max(self.goal, noise) or step <= noise)

    def _contracts(
        self, solver: Solver, state: Linearisation, correction: list[Any], sizes: list[Number]
    ) -> bool:
        """Whether the equations are nearly linear across the last step, so that a solution is near.

        That the step is short beside u, or beside the step before, does not show it.
        """
        scales, reports = self._scales(sizes, correction), [x.report for x in correction]
        step = _length(correction, scales)
        noise = max(
            (x.representation_error + x.rounding_error) / s for x, s in zip(reports, scales)
        )
        noise = max(noise, working().eps) / CONTRACTION
        if not noise < 0.1 or state.run.jumps or self.options.n or self.history.are_linear():
            return True
        tol = max(min(step, self.goal) * CONTRACTION**2, working().eps)
        first = self._correction(solver, state, tol, sizes)
        if (step := _length(first, scales)) <= noise:
            return True
        try:
            moved = self._linearised([u + x for u, x in zip(self.u, first)], step)
            again = self._correction(solver, moved, tol, sizes, current=False)
        except (IllPosedError, ConvergenceError):
            return False
        return bool(_length(again, scales) <= max(CONTRACTION * step, noise))

    def _is_tolerable(self, error: Number) -> bool:
        """Whether linear convergence, as at a multiple root, may end at the limit with this."""
        within_tol = error < (self.options.tol or 0) / 2 and self.history.are_steady()
        return bool(within_tol or error**2 < working().eps)

    def _tightened(self, correction: list[Any], scales: list[Number], moving: bool) -> bool:
        """Aim below `tol` if the problem magnifies what the steps neglect, or they stall.

        Steps that are below `tol` but have not shrunk say nothing of how far the solution is.
        """
        if not (tol := self.options.tol):
            return False
        eps = working().eps
        gain = max(x.report.representation_error / s for x, s in zip(correction, scales)) / eps
        stalls = moving and self.history.stall_above(0) and self.history[-1] < 0.1
        goal = min(0.1 / (gain or 1), self.goal / (100 if stalls else 1), max(self.history) / 100)
        if (goal := max(goal, tol * 1e-7, eps)) > self.goal / 4:
            return False
        self.goal = goal
        return True

    def _step_across(self, solver: Solver, state: Linearisation, sizes: list[Number]) -> None:
        """Step, but not along the direction in which the Jacobian is nearly singular.

        That is the position of a shock, say, which the equations hardly determine.
        """
        correction = self._correction(solver, state, self.goal, sizes, across=True)
        scales, self.sidesteps = self._scales(sizes, correction), self.sidesteps + 1
        if self.sidesteps > MAX_SIDESTEPS or _length(correction, scales) > 0.01 * self.history.unit:
            raise ConvergenceError("no step, however short, brings the residual down.")
        self.u = self._moved(correction, 1, self.goal, scales)

    def _holds(self, state: Linearisation) -> bool:
        """Whether each residual is within half the digits of the terms that it is made of."""
        level, floor = working().eps ** -0.5, working().eps * max(u._size for u in self.u)
        for item in (*state.equations, *state.conditions):
            rounding = max(peak(x.doubt()[0])[0] for x in item.value._pieces)
            if item.value._size > level * max(rounding, floor * item.scalar):
                return False
        return True

    def _tolerance(self, expected: Number) -> Number:
        """The accuracy that keeps convergence quadratic."""
        unit = self.history.unit
        return max(min((expected / unit) ** 2 / 100, LOOSE) * unit, self.goal)

    def _subdivided(self, tol: Number, sizes: list[Number]) -> list[Fun]:
        cut = iterates.subdivided(self.u, tol, sizes)
        if cut is not self.u:
            try:
                self.may_cut = self._linearised(cut, 1.0).problem().structure.regular
            except DomainError:  # something in the equation is tied to one series
                self.may_cut = False
            if not self.may_cut:
                return self.u
            self.cuts |= set(cut[0]._mesh) - set(self.u[0]._mesh)
        return cut

    def _linearised(self, u: list[Fun], expected: Number) -> Linearisation:
        tol = min(expected / self.history.unit / 100, LOOSE)
        # Above double, the last step gains 12 digits, which those before it can leave.
        spare = min(1e10 * self.goal / max(expected, self.goal), DOUBLE.eps)
        return self._at(u, Pass(tol=max(tol, spare, self.goal)))

    def _at(self, u: list[Fun], run: Pass) -> Linearisation:
        state = self.equations.at(u, run)
        if run.jumps:  # an error within `tol` could move a jump by far more
            self.goal = working().eps
        return state

    def _correction(
        self,
        solver: Solver,
        state: Linearisation,
        tol: Number,
        sizes: list[Number],
        current: bool = True,
        across: bool = False,
    ) -> list[Fun]:
        """-J^-1 F, for the Jacobian in `solver` and the residual in `state`, with no estimate."""
        problem = solver.problem
        sides = problem.right_sides(packed([refitted(f, problem.mesh) for f in state.sides()]))
        values = problem.condition_values(state.values())
        if problem.pieces > 1 and not current:  # the jumps to be cancelled have changed too
            fresh = state.problem().condition_values(state.values())
            stated = len(state.conditions)
            same = state.mesh == problem.mesh and len(fresh) == len(values)
            values[stated:] = fresh[stated:] if same else [x.scale(0) for x in values[stated:]]
        f = solver.right_side(sides, values)
        options = replace(
            self.options,
            tol=tol,
            reference=tuple(sizes),
            limit=self.options.limit or max(2**14, 4 * len(f)),
        )
        qr, outcome = solver.run(f, options)
        vector = outcome.u
        if across:
            y = weakest(qr, len(vector))[0]
            vector = vector - y * (dot(y, vector) / dot(y, y))
        return list(map(Fun._of, problem.series(solver.scheme.blocks(vector), Tracking.NONE)))

    def _scales(self, sizes: list[Number], correction: list[Fun]) -> list[Number]:
        """What each unknown's corrections are measured against.

        One that is far smaller than the others may be only their rounding error, and must not
        steer the iteration until an estimate has shown it to be `genuine`.
        """
        scales = [max(size, x._size) for size, x in zip(sizes, correction)]
        floor = max(scales) * working().eps ** 0.5
        return [max(x, 0 if j in self.genuine else floor) or 1 for j, x in enumerate(scales)]

    def _kept(self, mesh: Mesh) -> Mesh:
        """The breakpoints of the next iterate."""
        return iterates.kept(mesh, self.u[0]._mesh, {*self.mesh, *self.cuts}, self.kinks)

    def _moved(
        self, correction: list[Fun], fraction: float, tol: Number, scales: list[Number]
    ) -> list[Fun]:
        """The iterate after a step. A partial one keeps its old kinks, unless they pile up."""
        mesh = correction[0]._mesh
        if fraction == 1 or len(mesh) > len({*self.mesh, *self.cuts}) + 3 * len(self.kinks):
            mesh = self._kept(mesh)
        moved = [
            refitted(u + (x if fraction == 1 else x * fraction), mesh)
            for u, x in zip(self.u, correction)
        ]
        if self.options.n:
            return moved
        return [trimmed(u, tol, scale * fraction) for u, scale in zip(moved, scales)]

    def _damped(
        self,
        solver: Solver,
        start: Linearisation,
        correction: list[Fun],
        step: Number,
        tol: Number,
        scales: list[Number],
    ) -> tuple[Linearisation | None, Number] | None:
        """Take the longest step after which the same Jacobian asks for a shorter one."""
        # A start can be wrong by any factor, but then the damping must ease: at a fold it does not.
        fraction, square = 1.0, step * step / self.history.unit
        lengths = [len(x.c) for item in (*start.sides(), *correction) for x in item._pieces]
        while fraction >= min(SHORTEST_STEP, self.damping):
            slack = LOOSE * (fraction < LOOSE)  # so short a step gains less than can be measured
            trial = self._moved(correction, fraction, self._tolerance(square), scales)
            try:
                with at_most(16 * max(lengths) + 512):  # a step that needs more is too long
                    state = self._linearised(trial, square)
                again = self._correction(solver, state, tol, scales, current=False)
            except (LinearisationError, ExhaustedError):
                raise
            except (IllPosedError, ConvergenceError):  # too long, or out of the equation's domain
                fraction /= 4
                continue
            if (following := _length(again, scales)) <= (1 - fraction / 4 + slack) * step:
                self.damping = fraction
                self.u, self.curvature = trial, 4 * following / step**2 if fraction == 1 else None
                if following > step / 8 or state.mesh != solver.problem.mesh:
                    return state, following
                # Convergence has begun, so the correction that tested the step is worth taking.
                expected = 2 * following**2 / step
                self.u = self._moved(again, 1, self._tolerance(expected), scales)
                return None, expected
            self.failures += state.run.jumps
            if state.run.jumps and fraction == 1 and self.failures <= LEAPS:
                self.u = trial
                return state, following
            if self.failures > 4 * LEAPS:
                raise ConvergenceError("the places where a sign changes do not settle.")
            fraction /= 2
        return None


def _length(correction: list[Fun], scales: list[Number]) -> Number:
    return max(x._size / scale for x, scale in zip(correction, scales))
