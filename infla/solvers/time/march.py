"""One pass over the span, by two runs in step: a coarse one and a fine one."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Generic

import numpy as np

from infla.adaptive.progress import tick
from infla.operators.numbers import DOUBLE, Array, noise, padded
from infla.problems.time.motion import Motion, inside
from infla.problems.time.program import Law
from infla.problems.time.schedule import Schedule
from infla.solvers.time import control
from infla.solvers.time.control import Goal
from infla.solvers.time.ledger import Doubts, Ledger, Stride
from infla.solvers.time.limits import Limits
from infla.solvers.time.probe import Probe, rough
from infla.solvers.time.radau import along_time
from infla.solvers.time.run import TINY, Run, units
from infla.solvers.time.scheme import AHEAD, Carry, Grid, L

COARSE_STAGES, FINE_STAGES = 8, 10
COARSE_NEWTON, FINE_NEWTON = 0.1, 0.01  # what Newton may leave, over the tolerance in space
ROUNDINGS = 4  # of a state, in a step
STEEPEST = 1e3  # the relative slope of data, up to which a rounding of x or t is put down to them
PINNED = 1e-5  # of the span: how closely the onset of ill-posedness is found
FIRST_CHANGE = 0.3  # of the state, in the first step
FIRST_LAYER = 1e-2  # of the time to settle: the first step after a clash
MANY_ITERATIONS = 9  # of Newton's, after which a step does not grow
GLIMPSES = 256  # of a function of an unknown, while that changes by its own size
DEFECT = 4  # the effect of a defect over a step, against that through one resolvent


@dataclass
class _Trial:
    """Both runs' values in a step, and how far what they cut off in time is above the tolerance."""

    values: list[Array]
    scale: Array
    floor: Array
    allowed: Array
    cut: Array
    excess: float = 0
    growth: float = 0
    loads: Array = field(default_factory=lambda: np.zeros(0))


class March(Generic[L]):
    """Its `ledger` holds what has been done, also after an error.

    Attributes
    ----------
    origin, offset, close
        The last start or break, the time since, and the next break or the end.
    settling
        The time after `origin` in which a clash may settle.
    hint
        The size to come, of unknowns that are still zero.
    """

    def __init__(
        self, motion: Motion, schedule: Schedule, grids: tuple[Grid[L], Grid[L]], goal: Goal
    ) -> None:
        self.motion, self.schedule, self.goal = motion, schedule, goal
        self.coarse, self.fine = Run(grids[0], COARSE_STAGES), Run(grids[1], FINE_STAGES)
        self.runs, self.span = (self.coarse, self.fine), motion.span[1] - motion.span[0]
        self.ledger = Ledger(motion.count, goal.is_dense)
        self.limits = Limits(*motion.span, not motion.space.has_points)
        self.scale, self.hint = self.layout.sup(self.fine.state), np.zeros(motion.count)
        self.origin, self.offset, self.close = motion.span[0], 0.0, motion.span[1]
        self.settling = self.growth = self.last_step = 0.0
        self.shown = 0
        self.probe = Probe(grids[0].ripple() * units(self.scale)[:, None])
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
        return self.motion.laws((self.origin + offsets).clip(*inside(self.origin, self.close)))

    def _first_step(self, length: float) -> float:
        grid, state, laws = self.fine.grid, self.fine.state[None], self._laws(np.zeros(1))
        rates, constraints = grid.residual(laws, state)
        if not (np.isfinite(rates).all() and np.isfinite(constraints).all()):
            self.limits.undefined()
        if np.result_type(rates, constraints) != state.dtype:
            state = state + 0j
        waves = grid.waves(a := grid.coefficients(laws, state))
        if waves.is_ill_posed:
            self.limits.ill_posed()
        grid.require_determined(a)
        self.growth, self.settling = waves.rates.max(), 0
        if not self.goal.is_dense or self._clashes(laws, state, constraints):
            self.settling = control.time_to_settle(self.goal.settling, self.span, length)
        speeds = (self.layout.sup(rates) / units(self.scale))[self.scale > 0]
        pace = max(speeds.max(initial=0) / FIRST_CHANGE, 1 / length)
        step = max(1 / pace, FIRST_LAYER * self.settling)
        return float(min(step, control.E_FOLDS / (self.growth + TINY)))

    def _clashes(self, laws: list[Law], state: Array, constraints: Array) -> bool:
        """Whether a constraint is further off than an error within the tolerance could put it."""
        size = max(self.goal.space, ROUNDINGS * DOUBLE.eps) * self.scale[:, None]
        others = [state + size * x.reshape(state.shape) for x in noise.pattern(state.size)]
        changes = [np.abs(self.fine.grid.residual(laws, x)[1] - constraints) for x in others]
        return bool((np.abs(constraints) > np.sum(changes, axis=0)).any())

    def _segment(self, stops: list[float]) -> None:
        self.offset = 0.0
        step, best_before, failures = self._first_step(stops[-1]), None, 0
        for stop in stops:
            while (left := stop - self.offset) > 0:
                own = left if left <= step / control.CAUTION else min(step, left / 2)
                own = (self.offset + own) - self.offset  # or the clock would drift
                elapsed, work = (
                    max(self.offset, control.SETTLING * stops[-1]),
                    self.coarse.work + self.fine.work,
                )
                self.limits.require_progress(step, elapsed, work, self.ledger.bytes)
                trial = self._attempt(own)
                if isinstance(trial, float):
                    step, failures = trial, failures + (trial < own)
                    if failures > 1 and trial < own and not self.offset:
                        step = control.retried_step(own, trial, failures)
                    continue
                best, is_last = (
                    control.best_step(own, trial.excess, COARSE_STAGES),
                    own > left * control.CAUTION,
                )
                ceiling = self._accept(trial, own, stop if is_last else self.offset + own)
                if own >= step / 2:
                    step, best_before = control.next_step(own, best, best_before), best
                step, failures = min(step, own if failures else np.inf, max(ceiling, own / 2)), 0

    def _floor(self, values: Array, step: float, scale: Array) -> Array:
        """For each unknown, what rounding leaves uncertain: that of itself, of x and of t."""
        jitter, share = self.layout.jitter(values[-1])
        floor = ROUNDINGS * DOUBLE.eps * scale + np.minimum(jitter, STEEPEST * share * scale)
        if not self.motion.is_autonomous:
            rate = self.layout.sup(values - values[0]) / step
            clock = DOUBLE.eps * abs(self.origin + self.offset + step)
            floor = floor + clock * np.minimum(rate, STEEPEST * scale / self.span)
        return np.asarray(floor + TINY)

    def _guess(self, run: Run[L], step: float, trial: _Trial) -> Array:
        """The fine run follows the coarse one, which follows its own last step."""
        if trial.values and not self.ledger.is_lost:
            increments = along_time(self.to_fine[1:], trial.values[0] - trial.values[0][0])
            return padded(increments, run.state.shape[-1], DOUBLE, -1)
        if run.last is None or not self.offset:
            return np.zeros((run.method.stages, *run.state.shape))
        return run.method.extrapolated(run.last, step / self.last_step)

    def _attempt(self, step: float) -> _Trial | float:
        """A step that passes; or the one to try next, perhaps on a finer layout."""
        floor = ROUNDINGS * DOUBLE.eps * self.scale
        trial = _Trial([], self.scale, floor, floor, floor)
        for run, share in zip(self.runs, (COARSE_NEWTON, FINE_NEWTON)):
            laws = self._laws(self.offset + step * run.method.nodes[1:])
            guess, scale = self._guess(run, step, trial), np.maximum(trial.scale, self.hint)
            values = run.solve(
                laws, step, guess, scale, share * self.goal.space, trial.floor / ROUNDINGS
            )
            self.limits.is_defined = run.is_defined
            if values is None:
                return step / control.MOST_RATIO
            self.fine.contraction = run.contraction
            if (shorter := self._judged(trial, run, values, step)) is not None:
                return shorter
        waves = self.fine.grid.waves(self.fine.coefficients)
        if waves.is_ill_posed and step < PINNED * self.span:
            self.limits.ill_posed()
        trial.growth = waves.rates.max()
        trial.loads = waves.loads_over(self.motion.span[1] - self.origin - self.offset)
        if waves.is_ill_posed or step * (trial.growth - self.growth) > control.E_FOLDS:
            return step / 2
        if (trial.loads > 1).any() and (change := self.layout.refined(trial.loads > 1)):
            self._move(*change)
            self._seed(trial)
            return step
        return trial

    def _seed(self, trial: _Trial) -> None:
        """Waves that the layout could not hold may grow. The coarse run gets what was let go of."""
        self.probe.state = self.probe.state + rough(self.probe.state, units(trial.scale))
        if self.ledger.strides:
            self.coarse.state = self.coarse.state + rough(self.coarse.state, AHEAD * trial.allowed)

    def _judged(self, trial: _Trial, run: Run[L], values: Array, step: float) -> float | None:
        """Add a run's step to a trial. The result is None if it passes, and else the next try."""
        trial.values.append(values)
        trial.scale = np.maximum(self.scale, self.layout.sup(values))
        self.hint = np.where(
            self.scale + self.hint > 0, self.hint, trial.scale / control.MOST_RATIO
        )
        scale = np.maximum(trial.scale, self.hint)
        trial.floor = self._floor(values, step, trial.scale) + ROUNDINGS * run.noise
        floor = np.maximum(trial.floor, self.ledger.magnified * self.probe.gain)
        trial.allowed = np.maximum(self.goal.space * scale, floor)
        trial.cut = cut = run.last_terms(values)
        if run is self.fine and not self.motion.program.is_polynomial:
            defect = DEFECT * np.maximum(
                self._defect(values, step, scale) - DEFECT * trial.floor, 0
            )
            trial.cut, cut = cut + defect, np.maximum(cut, DEFECT * defect)
        excess = (cut / np.maximum(self.goal.time * scale, 2 * trial.floor)).max()
        trial.excess = max(
            trial.excess, excess / control.leniency(self.offset + step, self.settling)
        )
        tails = (self.layout.tails(values[1:]) / trial.allowed).max(axis=1)
        is_coarse = tails.max() > 1
        if is_coarse and tails.max() >= trial.excess:  # else the step may be the cause of both
            if change := self.layout.refined(control.marked(tails)):
                self._move(*change)
            elif self.offset + step < self.settling:
                is_coarse = False
            elif trial.excess <= 1:
                self.limits.stuck("the resolution has reached its limit")
        if not trial.excess <= 1:
            return control.retried_step(
                step, control.best_step(step, trial.excess, COARSE_STAGES), 0
            )
        return step if is_coarse else None

    def _defect(self, values: Array, step: float, scale: Array) -> Array:
        """What the stages have missed of a switch or a bump in F, which may lie between them."""
        change = (self.layout.sup(values - values[0]) / units(scale)).max()
        times = np.linspace(0, 1, 1 + int(GLIMPSES * min(change, 1)), endpoint=False)
        return self.fine.defect(self._laws(self.offset + step * times), values, times, step)

    def _move(self, layout: L, carry: Carry) -> None:
        for run in self.runs:
            run.move(layout, carry if self.ledger.strides else None)
        self.probe.state = carry(self.probe.state)

    def _accept(self, trial: _Trial, step: float, reached: float) -> float:
        """Record a step, and prepare for the next. The result is a ceiling on that."""
        ceiling = self.probe.ceiling(self.coarse, step, trial.scale, trial.growth)
        now = self.close if reached == self.close - self.origin else self.origin + reached
        when, is_settling = (self.origin, self.offset, step, now), reached < self.settling
        stride = Stride(*when, self.layout, trial.values[1], trial.scale, is_settling)
        self.ledger.add(stride, self._doubts(trial), self.probe.gain)
        for run, values in zip(self.runs, trial.values):
            run.state, run.last = values[-1], values
        first = max(self.scale.max(), self.hint.max())
        self.limits.first_size, self.limits.size = (
            self.limits.first_size or first,
            trial.scale.max(),
        )
        self.offset, self.last_step, self.limits.now = reached, step, now
        self.scale, self.growth = trial.scale, trial.growth
        terms, watched = self.coarse.state.shape[-1], trial.values[: 1 + self.ledger.is_lost]
        if change := self.layout.adapted(
            np.concatenate([x[1:, ..., :terms] for x in watched]), trial.allowed, trial.loads
        ):
            self._move(*change)
        done = int(100 * (now - self.motion.span[0]) / self.span)
        tick(f"t = {now:.6g}, n = {self.fine.state.size}", done - self.shown)
        self.shown = done
        return min(ceiling, step) if self.coarse.iterations >= MANY_ITERATIONS else ceiling

    def _doubts(self, trial: _Trial) -> Doubts:
        (coarse, fine), asked = trial.values, slice(0 if self.goal.is_dense else -1, None)
        other = padded(along_time(self.to_fine[asked], coarse), fine.shape[-1], DOUBLE, -1)
        cut = self.layout.tails(fine[1:][asked]).max(axis=0) + trial.cut * self.goal.is_dense
        scale = np.maximum(trial.scale, self.hint)
        return Doubts(self.layout.sup(fine[asked] - other), cut, trial.floor, scale)
