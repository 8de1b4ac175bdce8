"""Damped Newton iteration on functions. It acts on the decisions in `steps`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from infla.adaptive.effort import QUICK_WORK, Allowance, ExhaustedError, allowing
from infla.adaptive.progress import tick
from infla.adaptive.qr import TooLongError
from infla.functions.fun import Fun
from infla.functions.resolve import at_most
from infla.operators.algebra.blocks import restricted
from infla.operators.numbers import DOUBLE, Number, show
from infla.operators.numbers.domains import Mesh, Point, common_mesh
from infla.operators.numbers.errors import ConvergenceError, DomainError, IllPosedError
from infla.operators.numbers.precision import working
from infla.operators.spaces.series import Tracking
from infla.problems.dual import LinearisationError, Pass
from infla.problems.equations import Equations, Linearisation
from infla.problems.nodal import UnsuitedError
from infla.problems.problem import Setting
from infla.solvers.linear.method import ULTRASPHERICAL, Method
from infla.solvers.linear.solver import TOL_SHARE, Options
from infla.solvers.nonlinear import iterates
from infla.solvers.nonlinear.finish import finished
from infla.solvers.nonlinear.iterates import bare, refitted, trimmed
from infla.solvers.nonlinear.jacobian import Jacobian, Linearised
from infla.solvers.nonlinear.steps import (
    CLOSE,
    DEEPEST,
    FAST,
    INEXACT,
    KANTOROVICH,
    NEARISH,
    SAFETY,
    SHORTEST_STEP,
    SINGULAR,
    SURPRISE,
    Progress,
    Steps,
    descends,
    has_converged,
    is_tolerable,
    jacobian_tolerance,
    judge,
    locally_left,
    lowered_goal,
    may_be_last,
    step_tolerance,
)
from infla.solvers.solutions import Solution, packed

MAX_ITERATIONS = 60
MAX_CLIMBS = 20  # undamped steps, after which a fresh start is the better bet
MAX_SIDESTEPS = 8  # across a singular direction
LEAPS = 6  # full steps taken though they fail the test, as the Jacobian cannot see a sign change
MAX_UNSETTLED = 4 * LEAPS  # such failures, after which the signs are taken to slide
PATIENCE = 4 * QUICK_WORK  # the work allowed before convergence has begun, for two unknowns
LONGER, SPARE = 16, 512  # a trial whose terms are this many times longer, and more, went too far
PILE = 3  # old breakpoints for each kink, which damped steps may keep
SHOWN = 5  # steps, in a message


class NewtonError(ConvergenceError):
    """A failure after so many `steps`: perhaps `near` a solution, or for a singular end."""

    steps = 0
    near = has_singular_end = False


class BlowUpError(ConvergenceError):
    """A march cannot go on."""

    @staticmethod
    def at(x: Number, partial: object) -> BlowUpError:
        """The error for one that has come to x."""
        return BlowUpError(
            f"the solution cannot be continued past x = {show(x, 4)}, where it seems to "
            "blow up or to lose its smoothness. End the domain before there, or pass a guess=.",
            partial,
        )


class OutgrownError(Exception):
    """The series have grown so long that many short pieces are the cheaper way."""


class Newton:
    """One iteration, from a guess to the solution and its report.

    Attributes
    ----------
    expected
        The next step, as the contraction so far forecasts it.
    state
        The equations at the iterate `u`, if they are at hand.
    stalled
        Whether the next step is to be estimated, to tell a stall from noise.
    """

    def __init__(
        self,
        equations: Equations,
        mesh: Mesh,
        options: Options,
        method: Method = ULTRASPHERICAL,
        patience: float = PATIENCE,
    ) -> None:
        self.equations, self.mesh, self.options, self.method = equations, mesh, options, method
        self.goal = max((options.tol or 0) * TOL_SHARE, working().eps)
        self.steps, self.patience, self.stalled = Steps(), patience, False
        self.state: Linearisation | None = None
        self.cuts: set[Point] = set()  # breakpoints that only make the steps cheaper
        self.kinks: set[Point] = set()  # where the equations switch, at this iterate
        self.may_cut = options.split and not equations.space.is_periodic
        self.curvature: Number = None  # the last damped step's next correction over its square
        self.left: Number = None  # the error after the last estimated step
        self.damping = DOUBLE.eps  # the last damping factor
        self.sidesteps = self.unsettled = 0
        self.genuine: set[int] = set()
        self.recent: list[Sequence[Fun]] = []  # the last two corrections, the later one first
        self.hands_over = False  # whether long series end the iteration, for one by pieces
        self.is_enough: Callable[[Steps], bool] | None = None

    def _start(self, guess: list[Fun]) -> list[Fun]:
        mesh = common_mesh([self.mesh, *(u._mesh for u in guess)])
        return [Fun._of(restricted(u._pieces, mesh)) for u in guess]

    def approach(self, guess: list[Fun], is_enough: Callable[[Steps], bool]) -> list[Fun]:
        """An iterate with no estimate, after the first full step that is short enough."""
        self.is_enough = is_enough
        self.run(guess)
        return self.u

    def run(self, guess: list[Fun], expected: Number = 1.0) -> list[Solution]:
        """Iterate until the correction is down to the error of computing it."""
        self.u, self.expected = self._start(guess), expected
        try:
            with allowing(self.patience * max(len(guess) / 2, 1)) as allowance:
                return self._iterate(allowance)
        except (IllPosedError, ConvergenceError, UnsuitedError) as error:
            if isinstance(
                error, LinearisationError if self.steps else (LinearisationError, UnsuitedError)
            ):
                raise
            steps = ", ".join(show(step, 2) for step in self.steps[-SHOWN:])
            failure = NewtonError(
                f"Newton's method failed after {len(self.steps)} step(s)"
                + f" (last relative corrections: {steps})" * bool(steps)
                + f": {str(error) or 'the leading coefficient has come to vanish.'}\nThere may be "
                "no solution. Otherwise pass a closer guess=, for example the solution of an "
                "easier problem, and change a parameter gradually.",
                packed([bare(u, Tracking.ALL) for u in self.u]),
            )
            failure.steps = len(self.steps)
            failure.near = isinstance(error, TooLongError) and not self.steps.are_far(self.expected)
            raise failure from None

    def _iterate(self, allowance: Allowance) -> list[Solution]:
        largest = 0
        while len(self.steps) < MAX_ITERATIONS:
            tick(f"Newton step {len(self.steps) + 1}")
            is_far = bool(self.is_enough) or self.steps.are_far(self.expected)
            allowance.counts = not self.options.max_n and is_far
            self.sizes, tol = [u._size for u in self.u], self._tolerance(self.expected)
            largest, noise = max(largest, *self.sizes), None
            self._subdivide(tol)
            if self.stalled or self._may_end():
                jacobian, estimated = self._estimated()
                noise = self._record(jacobian, estimated)
                if self._is_done(jacobian, estimated, noise):
                    return [] if self.is_enough else self._finished(jacobian, estimated)
                correction = [self._bare(x) for x in estimated]
            else:
                jacobian = self._jacobian(self.state or self._linearised(self.u, self.expected))
                self._record(jacobian, correction := self._correction(jacobian, tol))
                if self.is_enough and self.is_enough(self.steps):
                    self.u = self._moved(correction, 1, self.goal)
                    return []
                if self.is_enough and len(self.steps) == 1:  # however short, it may be a long one
                    self.steps.unit = self.steps[0]
            self._advance(jacobian, correction, noise, tol)
            if max(u._size for u in self.u) <= working().eps * largest:
                self.u, self.state = [u * 0 for u in self.u], None  # relative steps never shrink
        raise ConvergenceError(f"{MAX_ITERATIONS} steps are the limit.")

    def _advance(
        self, jacobian: Linearised, correction: list[Fun], noise: Number, tol: Number
    ) -> None:
        self.state, step = None, self.steps[-1]
        if deflation := self.equations.deflation:  # it must be free to climb, so it is not damped
            factor = deflation.factor(self.u, correction)
            if step > NEARISH or abs(factor - 1) > NEARISH:
                if len(self.steps) > MAX_CLIMBS:
                    raise ConvergenceError("its full steps wander.")
                self.u, self.expected, self.stalled = self._moved(correction, factor, tol), 1, False
                return
        match judge(self.steps, noise, max(self.expected, self.goal)):
            case Progress.SINGULAR:
                self._step_across(jacobian)
            case Progress.CONTRACTING:
                quadratic = self.curvature * step**2 if self.curvature else step
                self.expected = min(self._left(jacobian, noise) / SAFETY, step, quadratic)
                self.u = self._moved(correction, 1, self._tolerance(self.expected))
            case Progress.STALLED:
                self.u, self.stalled = self._moved(correction, 1, self.goal), True
            case Progress.FAR:
                self.stalled = not self._damped(jacobian, correction, tol)
                if self.stalled and noise is not None:
                    self._step_across(jacobian)

    # Measuring

    def _measure(self, correction: Sequence[Fun]) -> Number:
        """Set what each unknown's corrections are measured against, and return this one's length.

        An unknown far smaller than the others may be only their rounding error, and must not steer
        the iteration until an estimate has shown it to be `genuine`.
        """
        scales = [max(size, x._size) for size, x in zip(self.sizes, correction)]
        floor = max(scales) * working().eps ** 0.5
        self.scales = [max(x, 0 if j in self.genuine else floor) or 1 for j, x in enumerate(scales)]
        return self._relative(x._size for x in correction)

    def _relative(self, sizes: Iterable[Number]) -> Number:
        return max(size / scale for size, scale in zip(sizes, self.scales))

    def _record(self, jacobian: Linearised, correction: Sequence[Fun]) -> Number:
        """Note a correction's length, and return its noise."""
        step, self.kinks = self._measure(correction), jacobian.state.run.kinks
        noise = self._relative(x.report.error if isinstance(x, Solution) else 0 for x in correction)
        self.steps.record(step, max(noise, self.goal))
        self.recent = [correction, *self.recent[:1]]
        return noise

    def _left(self, jacobian: Linearised, noise: Number) -> Number:
        """The error after the last step: all of it, where a switch voids the forecast."""
        run, left = jacobian.state.run, self.steps.left(noise or 0)
        if noise is None:
            return left
        if self.options.tol or run.jumps or run.kinks:
            return max(left, self.steps[-1])
        unknowns = zip(*self.recent, self.u, self.scales) if len(self.recent) > 1 else ()
        local = (locally_left(*iterates.profiles(own)) / scale for *own, scale in unknowns)
        return max([left, *local])

    def _tolerance(self, expected: Number) -> Number:
        return step_tolerance(expected, self.steps.unit, self.goal)

    # Linearising

    def _linearised(self, u: list[Fun], expected: Number) -> Linearisation:
        return self._at(u, Pass(tol=jacobian_tolerance(expected, self.steps.unit, self.goal)))

    def _at(self, u: list[Fun], run: Pass) -> Linearisation:
        state = self.equations.at(u, run)
        if run.jumps:  # an error within `tol` could move a jump by far more
            self.goal = working().eps
        return state

    def _jacobian(self, state: Linearisation) -> Linearised:
        return Jacobian(state, self.method, self.options, self.sizes)

    def _bare(self, correction: Fun) -> Fun:
        return bare(correction)

    def _correction(self, jacobian: Linearised, tol: Number) -> list[Fun]:
        try:
            correction = jacobian.correction(tol)
        except ConvergenceError as error:
            raise OutgrownError if self.hands_over else error from None
        if self.hands_over and iterates.are_long(correction):
            raise OutgrownError
        return correction

    def _estimating(self, doubts: Sequence[Fun]) -> Linearised:
        """The Jacobian with every error tracked, its shortening to double included."""
        coarse = min(self.goal / max(self.expected, self.goal) / INEXACT**2, DOUBLE.eps / 4)
        run = Pass(tol=None if working().is_double else coarse, doubts=doubts)
        return self._jacobian(self._at([bare(u, Tracking.ALL) for u in self.u], run))

    def _estimated(self, doubts: Sequence[Fun] = ()) -> tuple[Linearised, list[Solution]]:
        jacobian = self._estimating(doubts)
        correction = jacobian.estimated(self.options.tol and self.goal)
        self.genuine |= {j for j, x in enumerate(correction) if x._size > x.report.error}
        return jacobian, correction

    def _subdivide(self, tol: Number) -> None:
        if self.hands_over and iterates.are_long(self.u):
            raise OutgrownError
        if not self.may_cut or (cut := iterates.subdivided(self.u, tol, self.sizes)) is self.u:
            return
        try:
            self.may_cut = self._linearised(cut, 1.0).problem().structure.regular
        except DomainError:  # something in the equation is tied to one series
            self.may_cut = False
        if self.may_cut:
            self.cuts |= set(cut[0]._mesh) - set(self.u[0]._mesh)
            self.u, self.state = cut, None

    # Ending

    def _may_end(self) -> bool:
        """Whether the next step is worth its estimate."""
        return not self.is_enough and may_be_last(self.expected, self.steps.unit, self.goal)

    def _is_done(self, jacobian: Linearised, correction: list[Solution], noise: Number) -> bool:
        """Whether an estimated correction is the last. If not, the goal may be lowered."""
        steps, tol, eps = self.steps, self.options.tol, working().eps
        self.left = left = self._left(jacobian, noise)
        step, goal = steps[-1], self.goal
        if noise >= SINGULAR:  # only the residual can tell
            done = jacobian.holds(max(self.sizes))
        else:
            done = has_converged(step, left, noise, goal)
        if tol:
            gain = self._relative(x.report.representation_error for x in correction) / eps
            moving, least = step > noise or not done, max(tol * DEEPEST, eps)
            self.goal = lowered_goal(steps, goal, gain, moving, least)
            done &= self.goal == goal
        unforeseen = tol or step > SURPRISE * self.expected
        if done and unforeseen and not self._contracts(jacobian, correction):
            self.goal, steps.unit = max(min(goal, step / INEXACT), eps), min(steps.unit, step)
            done = False
        at_limit = len(steps) == MAX_ITERATIONS
        return done or (at_limit and is_tolerable(steps, max(left, noise), tol, eps))

    def _contracts(self, jacobian: Linearised, correction: list[Solution]) -> bool:
        """Whether the equations are nearly linear across the last step, so that a solution is near.

        That the step is short beside u, or beside the step before, does not show it.
        """
        errors = (x.report.representation_error + x.report.rounding_error for x in correction)
        noise, state = max(self._relative(errors), working().eps) / KANTOROVICH, jacobian.state
        if not noise < SINGULAR or state.run.jumps or self.options.n or self.steps.are_linear():
            return True
        tol = max(min(self.steps[-1], self.goal) * KANTOROVICH**2, working().eps)
        first = jacobian.correction(tol)
        if (step := self._relative(x._size for x in first)) <= noise:
            return True
        try:
            moved = self._linearised([u + x for u, x in zip(self.u, first)], step)
            again = jacobian.correction(tol, moved)
        except (IllPosedError, ConvergenceError):
            return False
        return bool(self._relative(x._size for x in again) <= max(KANTOROVICH * step, noise))

    def _finished(self, jacobian: Linearised, last: list[Solution]) -> list[Solution]:
        setting = Setting(self._kept(last[0]._mesh), self.equations.space, frozenset(self.cuts))
        if jacobian.state.run.jumps:  # again, counting that the unknowns' errors move the jumps
            errors = [min(x._size + x.report.error, size) for x, size in zip(last, self.sizes)]
            last = self._estimated(list(map(iterates.doubt, self.u, errors)))[1]
        return finished(self.u, last, self.left, self.steps, setting, self.options)

    # Stepping

    def _kept(self, mesh: Mesh) -> Mesh:
        """The breakpoints of the next iterate."""
        return iterates.kept(mesh, self.u[0]._mesh, {*self.mesh, *self.cuts}, self.kinks)

    def _moved(self, correction: list[Fun], damping: float, tol: Number) -> list[Fun]:
        """The iterate after a step. A damped one keeps its old kinks, unless they pile up."""
        mesh = correction[0]._mesh
        if damping == 1 or len(mesh) > len({*self.mesh, *self.cuts}) + PILE * len(self.kinks):
            mesh = self._kept(mesh)
        steps = correction if damping == 1 else [x * damping for x in correction]
        moved = [refitted(u + x, mesh) for u, x in zip(self.u, steps)]
        if self.options.n:
            return moved
        return [
            trimmed(u, tol, scale * min(abs(damping), 1)) for u, scale in zip(moved, self.scales)
        ]

    def _step_across(self, jacobian: Linearised) -> None:
        correction, self.sidesteps = jacobian.across(self.goal), self.sidesteps + 1
        if self.sidesteps > MAX_SIDESTEPS or self._measure(correction) > CLOSE * self.steps.unit:
            raise ConvergenceError("no step, however short, brings the residual down.")
        self.u, self.stalled = self._moved(correction, 1, self.goal), True

    def _longest(self, jacobian: Linearised, correction: list[Fun]) -> float:
        return max(len(x.c) for f in (*jacobian.state.sides(), *correction) for x in f._pieces)

    def _damped(self, jacobian: Linearised, correction: list[Fun], tol: Number) -> bool:
        """Take the longest step that descends, and say whether there was one.

        A start can be wrong by any factor, but then the damping must ease: at a fold it does not.
        """
        damping, step = 1.0, self.steps[-1]
        square = step * step / self.steps.unit
        longest = self._longest(jacobian, correction)
        while damping >= min(SHORTEST_STEP, self.damping):
            trial = self._moved(correction, damping, self._tolerance(square))
            try:
                with at_most(LONGER * longest + SPARE):
                    state = self._linearised(trial, square)
                again = jacobian.correction(tol, state, self.scales)
            except (LinearisationError, ExhaustedError):
                raise
            except (IllPosedError, ConvergenceError):  # too long, or out of the equation's domain
                damping /= 4
                continue
            following = self._relative(x._size for x in again)
            if descends(step, following, damping):
                self.u, self.state, self.expected, self.damping = trial, state, following, damping
                self.curvature = 4 * following / step**2 if damping == 1 else None
                if following <= FAST * step and state.mesh == jacobian.mesh:
                    # Convergence has begun, so the correction that tested the step is worth taking.
                    self.state, self.expected = None, 2 * following**2 / step
                    self.u = self._moved(again, 1, self._tolerance(self.expected))
                return True
            self.unsettled += state.run.jumps
            if state.run.jumps and damping == 1 and self.unsettled <= LEAPS:
                self.u, self.state, self.expected = trial, state, following
                return True
            if self.unsettled > MAX_UNSETTLED:
                raise ConvergenceError("the places where a sign changes do not settle.")
            damping /= 2
        return False
