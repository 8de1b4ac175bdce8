"""Two runs in step, one coarse and one fine, whose gap estimates the global error.

They share their steps and their layout, and nothing else. So the gap holds all that the coarse run
has lost since the start, in space and in time, as the equation has carried and magnified it.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, NamedTuple, NoReturn

import numpy as np

from infla.adaptive.progress import tick
from infla.operators.numbers import DOUBLE, Array, padded, show
from infla.operators.numbers.errors import IllPosedError
from infla.problems.time.motion import Motion
from infla.problems.time.program import Law
from infla.problems.time.schedule import Schedule
from infla.solvers.time import control
from infla.solvers.time.control import Goal
from infla.solvers.time.radau import along_time
from infla.solvers.time.run import TINY, Run, units
from infla.solvers.time.scheme import BreakdownError, Carry, Grid, L, Layout

COARSE_STAGES, FINE_STAGES = 8, 10
COARSE_NEWTON, FINE_NEWTON = 0.1, 0.01  # what Newton may leave, over the tolerance in space
SAFETY = 5  # on the gap: at a kink, the fine run's error is four fifths of the coarse one's
LOST = 0.1  # a relative gap past which the runs no longer say anything about each other
DECAY = 16  # that the terms in time are trusted with, from the last but one to the last
ROUNDINGS = 4  # of a state, in a step
STEEPEST = 1e3  # the relative slope of data, up to which a rounding of x or t is put down to them
SHORTEST = 2**6 * DOUBLE.eps  # of the time since a start: a step that makes no progress
PINNED = 1e-5  # of the span: how closely the onset of ill-posedness is found
BLOWN = 100  # times its first size: a solution whose end is put down to blow-up
FIRST_CHANGE = 0.3  # of the state, in the first step
MANY_ITERATIONS = 9  # of Newton's, after which a step does not grow
ATTEMPT, FIRST_CHECK = (
    4e4,
    1.2e8,
)  # a step's fixed work, in matrix entries; about ten seconds' worth
MOST_BYTES, STRIDE_BYTES = 2**30, 2**11  # of a pass's record; and of a step's, beside its values


class Stride(NamedTuple):
    """An accepted step of the fine run. It starts at `origin + offset`.

    `errors` has a row for truncation and one for rounding, and `scale` is each unknown's largest
    size so far. While a start `is_settling`, errors are the step's own; else the largest so far.
    """

    origin: float
    offset: float
    step: float
    end: float
    layout: Layout
    values: Array
    errors: Array
    scale: Array
    is_settling: bool


@dataclass
class _Trial:
    """Both runs' values in a step, and how far their last terms in time are above the tolerance."""

    values: list[Array]
    scale: Array
    floor: Array
    allowed: Array
    excess: float = 0
    growth: float = 0


class March(Generic[L]):
    """One pass over the span. `strides` holds what has been done, also after an error."""

    def __init__(
        self, motion: Motion, schedule: Schedule, grids: tuple[Grid[L], Grid[L]], goal: Goal
    ) -> None:
        self.motion, self.schedule, self.goal = motion, schedule, goal
        self.coarse, self.fine = Run(grids[0], COARSE_STAGES), Run(grids[1], FINE_STAGES)
        self.runs, self.span = (self.coarse, self.fine), motion.span[1] - motion.span[0]
        self.strides: list[Stride] = []
        self.scale = self.first_scale = self.layout.sup(self.fine.state)
        self.hint = np.zeros(motion.count)  # the scale to come, of unknowns that start from zero
        self.errors, self.rounding = np.zeros((2, motion.count)), np.zeros(motion.count)
        self.origin, self.offset, self.close = motion.span[0], 0.0, motion.span[1]
        self.settling = self.growth = self.last_step = 0.0
        self.bytes = self.attempts = self.shown = 0
        self.checks: list[float] = []
        self.probe = grids[0].ripple() * units(self.scale)[:, None]
        self.to_fine = self.coarse.method.interpolation(self.fine.method.nodes)

    @property
    def layout(self) -> L:
        """That of both runs."""
        return self.fine.grid.layout

    def run(self) -> None:
        """Go to the end. After each break the data are new, as they are at the start."""
        first, last = self.motion.span
        with np.errstate(all="ignore"):
            for part in pairwise([first, *self.schedule.breaks, last]):
                (self.origin, self.close), stops = part, self.schedule.stops
                inner = stops[(stops > self.origin) & (stops < self.close)]
                self._segment([*(inner - self.origin).tolist(), self.close - self.origin])

    def _laws(self, offsets: Array) -> list[Law]:
        inside = np.nextafter(self.origin, self.close), np.nextafter(self.close, self.origin)
        return self.motion.laws((self.origin + offsets).clip(*inside))

    def _first_step(self, length: float) -> float:
        grid, state, laws = self.fine.grid, self.fine.state[None], self._laws(np.zeros(1))
        rates, constraints = grid.residual(laws, state)
        if not (np.isfinite(rates).all() and np.isfinite(constraints).all()):
            raise IllPosedError(
                f"F or a condition is not finite at t = {show(self.origin)}. Look for a division "
                "by zero, or a root or logarithm of a negative number, and check the start."
            )
        if np.result_type(rates, constraints) != state.dtype:
            state = state + 0j
        waves = grid.waves(a := grid.coefficients(laws, state))
        if waves.is_ill_posed:
            self._ill_posed()
        grid.require_determined(a)
        self.growth = waves.growth
        speeds = (self.layout.sup(rates) / units(self.scale))[self.scale > 0]
        pace = max(speeds.max(initial=0) / FIRST_CHANGE, waves.growth / control.E_FOLDS)
        return float(max(1 / max(pace, 1 / length), self.settling * control.SETTLING**0.25))

    def _segment(self, stops: list[float]) -> None:
        self.offset, self.coarse.last = 0.0, None
        self.settling = min(
            self.goal.settling * self.span, stops[-1] * self.goal.settling ** (1 / 3)
        )
        step, best_before, failures = self._first_step(stops[-1]), None, 0
        for stop in stops:
            while (left := stop - self.offset) > 0:
                own = left if left <= step / control.CAUTION else min(step, left / 2)
                self._require_progress(step)
                trial = self._attempt(own)
                if isinstance(trial, float):
                    step, failures = trial, failures + (trial < own)
                    if failures > 1 and trial < own and not self.offset:
                        step = control.retried_step(own, trial, failures)
                    continue
                best = control.best_step(own, trial.excess, COARSE_STAGES)
                ceiling = self._accept(trial, own, stop if own == left else self.offset + own)
                if own >= step / 2:
                    step = control.next_step(own, best, best_before)
                    best_before = best
                step, failures = min(step, own if failures else np.inf, max(ceiling, own / 2)), 0

    def _floor(self, values: Array, step: float, scale: Array) -> Array:
        """For each unknown, what rounding leaves uncertain: that of itself, of x and of t."""
        jitter, share = self.layout.jitter(values[-1])
        floor = ROUNDINGS * DOUBLE.eps * scale + np.minimum(jitter, STEEPEST * share * scale)
        if self.motion.is_autonomous:
            return np.asarray(floor)
        rate = self.layout.sup(values - values[0]) / step
        clock = DOUBLE.eps * abs(self.origin + self.offset + step)
        return np.asarray(floor + clock * np.minimum(rate, STEEPEST * scale / self.span))

    def _last_terms(self, run: Run[L], values: Array) -> Array:
        """About what each unknown's series in time cuts off."""
        before, last = map(self.layout.sup, along_time(run.method.series[-2:], values - values[0]))
        return np.asarray(np.maximum(last, before / DECAY))

    def _guess(self, run: Run[L], step: float, trial: _Trial) -> Array:
        """The fine run follows the coarse one, which follows its own last step."""
        if trial.values:
            increments = along_time(self.to_fine[1:], trial.values[0] - trial.values[0][0])
            own = padded(increments, run.state.shape[-1], DOUBLE, -1)
            if np.isfinite(self.errors).all():
                return own
        if run.last is None or not self.offset:
            return np.zeros((run.method.stages, *run.state.shape))
        return run.method.extrapolated(run.last, step / self.last_step)

    def _attempt(self, step: float) -> _Trial | float:
        """A step that passes; or the one to try next, perhaps on a finer layout."""
        self.attempts += 1
        floor = ROUNDINGS * DOUBLE.eps * self.scale
        trial, reached = _Trial([], self.scale, floor, floor), self.offset + step
        for run, share in zip(self.runs, (COARSE_NEWTON, FINE_NEWTON)):
            laws, guess = (
                self._laws(self.offset + step * run.method.nodes[1:]),
                self._guess(run, step, trial),
            )
            scale = np.maximum(trial.scale, self.hint)
            values = run.solve(
                laws, step, guess, scale, share * self.goal.space, trial.floor / ROUNDINGS
            )
            if values is None:
                return step / control.MOST_RATIO
            self.fine.contraction = run.contraction
            trial.values.append(values)
            trial.scale = np.maximum(self.scale, self.layout.sup(values))
            if not self.strides and not self.hint.any():
                self.hint = np.where(self.first_scale > 0, 0, trial.scale / control.MOST_RATIO)
            scale = np.maximum(trial.scale, self.hint)
            trial.floor = self._floor(values, step, trial.scale) + ROUNDINGS * run.noise + TINY
            trial.allowed = np.maximum(self.goal.space * scale, trial.floor)
            in_time = np.maximum(self.goal.time * scale, 2 * trial.floor)
            excess = (self._last_terms(run, values) / in_time).max()
            trial.excess = max(trial.excess, excess / control.leniency(reached, self.settling))
            tails = (self.layout.tails(values[1:]) / trial.allowed).max(axis=1)
            if (shorter := self._verdict(trial.excess, tails, step)) is not None:
                return shorter
        waves = self.fine.grid.waves(self.fine.coefficients)
        if waves.is_ill_posed and step < PINNED * self.span:
            self._ill_posed()
        trial.growth = waves.growth
        if waves.is_ill_posed or step * (waves.growth - self.growth) > control.E_FOLDS:
            return step / 2
        return trial

    def _verdict(self, excess: float, tails: Array, step: float) -> float | None:
        """None if a run's step passes. Refinement waits while the error in time is the larger."""
        is_coarse = tails.max() > 1
        if is_coarse and tails.max() >= excess:
            if change := self.layout.refined(control.marked(tails)):
                self._move(*change)
            elif self.offset + step < self.settling:
                is_coarse = False
            elif excess <= 1:
                self._stuck("the resolution has reached its limit")
        if excess > 1:
            return control.retried_step(step, control.best_step(step, excess, COARSE_STAGES), 0)
        return step if is_coarse else None

    def _move(self, layout: L, carry: Carry) -> None:
        for run in self.runs:
            run.move(layout, carry if self.strides else None)
        self.probe = carry(self.probe)

    def _accept(self, trial: _Trial, step: float, reached: float) -> float:
        """Record a step, and prepare for the next. The result is a ceiling on that."""
        ceiling = self._probed(step, trial)
        self._record(trial, step, reached)
        for run, values in zip(self.runs, trial.values):
            run.state, run.last = values[-1], values
        self.offset, self.last_step, self.scale, self.growth = (
            reached,
            step,
            trial.scale,
            trial.growth,
        )
        is_lost = not np.isfinite(self.errors).all()
        watched = [
            padded(x[1:], trial.values[0].shape[-1], DOUBLE, -1)
            for x in trial.values[: 1 + is_lost]
        ]
        if change := self.layout.adapted(np.concatenate(watched), trial.allowed):
            self._move(*change)
        now = self.origin + reached
        done = int(100 * (now - self.motion.span[0]) / self.span)
        tick(f"t = {now:.6g}, n = {self.fine.state.size}", done - self.shown)
        self.shown = done
        return min(ceiling, step) if self.coarse.iterations >= MANY_ITERATIONS else ceiling

    def _probed(self, step: float, trial: _Trial) -> float:
        """Carry a disturbance along, which soon has the shape that grows fastest."""
        unit, sup = units(trial.scale), self.layout.sup
        stages = self.coarse.carried(self.probe, step)
        before, after = ((sup(x) / unit).max() for x in (self.probe, stages[-1]))
        values = np.concatenate([self.probe[None], stages])
        roughness = (self._last_terms(self.coarse, values) / unit).max() / max(before, after)
        self.probe = stages[-1] / (after + TINY) + control.RESOLVED**2 * self.probe / before
        return control.growth_ceiling(step, trial.growth, after / before, roughness)

    def _record(self, trial: _Trial, step: float, reached: float) -> None:
        (coarse, fine), layout, is_settling = trial.values, self.layout, reached < self.settling
        asked = slice(0 if self.goal.is_dense else -1, None)
        rough = padded(along_time(self.to_fine[asked], coarse), fine.shape[-1], DOUBLE, -1)
        gap, cut = layout.sup(fine[asked] - rough), layout.tails(fine[1:][asked]).max(axis=0)
        cut = cut + self._last_terms(self.fine, fine) * self.goal.is_dense
        self.rounding = np.hypot(self.rounding, trial.floor * (not is_settling))
        errors = np.stack(
            [SAFETY * (gap + cut), self.rounding + trial.floor + layout.jitter(fine)[0]]
        )
        if (gap > LOST * np.maximum(trial.scale, self.hint) + control.HOPELESS * trial.floor).any():
            errors[0] = np.inf
        errors = np.maximum(errors, self.errors)
        self.errors = errors if self.goal.is_dense and not is_settling else self.errors
        end = self.close if reached == self.close - self.origin else self.origin + reached
        self.strides.append(
            Stride(
                self.origin, self.offset, step, end, layout, fine, errors, trial.scale, is_settling
            )
        )
        self.bytes += fine.nbytes + STRIDE_BYTES

    def _require_progress(self, step: float) -> None:
        if self.bytes > MOST_BYTES:
            self._stop(
                f"the record of the solution has filled its {MOST_BYTES // 2**20} MiB",
                "Raise tol, or go on from the last time of `partial`",
            )
        work = self.coarse.work + self.fine.work + ATTEMPT * self.attempts
        if is_checked := work > FIRST_CHECK * 2 ** (len(self.checks) - 2):
            self.checks.append(self.origin + self.offset)
        is_stalled = is_checked and control.is_stalled(self.checks, self.motion.span[1])
        if is_stalled or step < SHORTEST * max(self.offset, self.settling):
            self._stuck(f"the steps have fallen to {show(step, 2)}, too short to reach the end")

    def _stuck(self, limit: str) -> NoReturn:
        first = next((x.scale.max() for x in self.strides if x.scale.any()), 0)
        if self.scale.max() > BLOWN * max(first, self.hint.max()):
            self._stop(
                f"the solution seems to blow up: its size is {show(self.scale.max(), 2)}, and "
                + limit,
                "Check the signs in F, or end the span sooner",
            )
        self._stop(
            f"{limit}. The solution may have a shock, carry a jump or a kink along, vary too "
            "fast, or leave the range where F is defined",
            "Smooth the start and make it meet the conditions, add diffusion, or raise tol",
        )

    def _ill_posed(self) -> NoReturn:
        self._stop(
            "the problem is ill-posed, as the backward heat equation is: ever shorter waves grow "
            "ever faster",
            "Check the sign of the highest derivative, and keep a diffusivity above zero",
        )

    def _stop(self, cause: str, remedy: str) -> NoReturn:
        raise BreakdownError(
            f"at t = {show(self.origin + self.offset, 10)}, {cause}. {remedy}. The error's "
            "`partial` is the solution so far."
        )
