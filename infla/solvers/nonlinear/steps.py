"""The decisions of Newton's method, as functions of plain figures.

A *step* is the length of a correction, relative to the solution. The *noise* is the relative error
of computing it, and the *goal* the relative error that is aimed at.
"""

from __future__ import annotations

import math
from enum import Enum
from itertools import pairwise

import numpy as np

from infla.operators.numbers import DOUBLE, Array, Number, largest

SINGULAR = 0.1  # noise that leaves no digit of a step: the Jacobian is singular
STALL = 1 / 2  # a contraction above this is not quadratic convergence
FAST = 1 / 8  # one below this is, and needs no damping test
NEAR, NEARISH, CLOSE = 1e-3, 0.05, 0.01  # of a long step: safe; safe if contracting; converging
LEAP = 1e6  # times its expected length: a step that is no sequel to the one before
SURPRISE = 1e3  # likewise: a step whose shortness is no sign of contraction
KANTOROVICH = 1 / 16  # a contraction well inside the 1/4 under which a solution exists
SAFETY = 8  # on the error that a contraction forecasts
SLOWEST = 0.999  # contraction: down an exponential, steps keep one length for up to 700 of them
STEADY = 10  # shrinking steps that show linear convergence, as at a multiple root
SHORT = 0.03  # of the solution: steps that stall below this are long for the equations
DISTINCT, LEAST_STALL = 100, 1e-10  # times the noise, and outright: a step that can stall

LOOSE = 1e-5  # the tolerance of the first steps
INEXACT = 100  # by which a step's tolerance lies below the error that the step leaves
JACOBIAN_DIGITS = 1e-12  # what the last step may gain from a Jacobian of double precision
DEEPEST = 1e-7  # of a user's tol: the lowest goal that is set beneath it
WORTHWHILE = 4  # by which a goal must fall, to be changed

SHORTEST_STEP = 2.0**-10  # damping factor, unless the factors have been shorter and are growing
DESCENT = 1 / 4  # of the damping factor: the share by which the correction must shrink


class Progress(Enum):
    """What to do with a correction that is not the last."""

    SINGULAR = "step across the direction that the equations hardly determine"
    CONTRACTING = "take the full step"
    STALLED = "take the full step, and estimate the noise of the next"
    FAR = "take a damped step"


class Steps(list[Number]):
    """The steps so far.

    Attributes
    ----------
    unit
        The step that the equations feel as a long one. For exp(u - 1000) it is about 1e-3.
    """

    unit: Number = 1

    def record(self, step: Number, noise: Number) -> None:
        """Note a step. If it hardly shrank, those so far were long, however small beside u."""
        self.append(step)
        if self.stall_above(max(DISTINCT * noise, LEAST_STALL)) and max(self) < SHORT:
            self.unit = min(self.unit, max(self))

    def stall_above(self, floor: Number) -> bool:
        """Whether the last step is above `floor`, and has not contracted."""
        return len(self) > 1 and self[-1] > max(STALL * self[-2], floor)

    def are_far(self, expected: Number) -> bool:
        """Whether convergence has yet to begin, given the next step's expected length."""
        floor = max(CLOSE * min(self.unit, max(self, default=0)), LEAST_STALL)
        return bool(expected > CLOSE * self.unit or self.stall_above(floor))

    def are_steady(self) -> bool:
        """Whether each of the last few steps was shorter than the one before."""
        return all(b < a for a, b in pairwise(self[-STEADY:]))

    def are_linear(self) -> bool:
        """Whether many steps have shrunk steadily, but slowly."""
        return len(self) >= STEADY and self.are_steady() and self[-1] > 2 * FAST * self[-2]

    def left(self, noise: Number) -> Number:
        """The relative error after the last step: (contraction / step) step^2, if that is small."""
        step = self[-1]
        if len(self) < 2 or not self[-2]:
            return step * (SAFETY * min(step / NEAR, 1) + step)
        rate = min(step / self[-2], SLOWEST)
        only_noise = rate > 1 - CLOSE and step <= noise
        linear = 2 * rate / (1 - rate) if rate > STALL and not only_noise else 0
        return step * (max(SAFETY * rate * rate, linear) + step)


def locally_left(step: Array, before: Array, u: Array) -> Number:
    """`Steps.left` where it is worst, from the sizes of two steps and of u on some stretches.

    The equations may be linear where u or the step before is large, and bent elsewhere.
    """
    rate, share = (step / np.where(x > step, x, step + (step == 0)) for x in (before, u))
    return largest(step * np.minimum(SAFETY * (rate * rate + share), 1))


def judge(steps: Steps, noise: Number | None, expected: Number) -> Progress:
    """How the iteration stands after its last step. `noise` is None if it was not estimated."""
    step, unit = steps[-1], steps.unit
    before = steps[-2] if len(steps) > 1 and step <= LEAP * expected else math.nan
    if noise is not None and noise >= SINGULAR:
        return Progress.SINGULAR
    if step < FAST * before and step < NEARISH * unit:
        return Progress.CONTRACTING
    if step >= NEAR * unit:
        return Progress.FAR
    if not step > STALL * before:
        return Progress.CONTRACTING
    return Progress.STALLED if noise is None else Progress.FAR


def may_be_last(expected: Number, unit: Number, goal: Number) -> bool:
    """Whether a step of the expected length may reach the goal, and so is worth its estimate."""
    return bool(expected * max(expected / unit, JACOBIAN_DIGITS) <= goal)


def has_converged(step: Number, left: Number, noise: Number, goal: Number) -> bool:
    """Whether more steps would gain nothing, where the Jacobian is not singular."""
    return bool(left <= max(goal, noise) or step <= noise)


def is_tolerable(steps: Steps, error: Number, tol: Number, eps: Number) -> bool:
    """Whether linear convergence may end with this error, at the limit on steps."""
    return bool((error < (tol or 0) / 2 and steps.are_steady()) or error**2 < eps)


def step_tolerance(expected: Number, unit: Number, goal: Number) -> Number:
    """The accuracy of a step that keeps convergence quadratic."""
    return max(min((expected / unit) ** 2 / INEXACT, LOOSE) * unit, goal)


def jacobian_tolerance(expected: Number, unit: Number, goal: Number) -> Number:
    """Likewise of the Jacobian. Above double it can leave some digits to the last step."""
    spare = min(goal / max(expected, goal) / (INEXACT * JACOBIAN_DIGITS), DOUBLE.eps)
    return max(min(expected / unit / INEXACT, LOOSE), spare, goal)


def lowered_goal(steps: Steps, goal: Number, gain: Number, moving: bool, least: Number) -> Number:
    """The goal under a tol, where the problem magnifies by `gain` what the steps neglect.

    Steps that are below the goal but have not shrunk say nothing of how far the solution is.
    """
    stalls = moving and steps.stall_above(0) and steps[-1] < SINGULAR
    lower = min(SINGULAR / (gain or 1), goal / (INEXACT if stalls else 1), max(steps) / INEXACT)
    return lower if (lower := max(lower, least)) <= goal / WORTHWHILE else goal


def descends(step: Number, following: Number, damping: float) -> bool:
    """Deuflhard's test (2004): after a damped step, the same Jacobian asks for a shorter one."""
    slack = LOOSE * (damping < LOOSE)  # so short a step gains less than can be measured
    return bool(following <= (1 - DESCENT * damping + slack) * step)
