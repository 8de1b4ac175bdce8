"""Whether a solution on a rectangle needs more coefficients, and its truncation error."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from infla.adaptive.chopping import chop
from infla.adaptive.estimate import Estimate, Parts, magnification
from infla.functions.bivariate import height
from infla.operators.numbers import DOUBLE, Array
from infla.solvers.plane.sylvester import ResonanceError, Sylvester
from infla.solvers.plane.system import System

TAIL_SHARE, TAIL_TERMS = 8, (3, 24)  # the tail is the last eighth, read from so many coefficients
FASTEST, SLOWEST, SAFETY = 1 / 16, 0.9, 3  # ratios of changes that are extrapolated; a factor on it
PATIENCE = {True: 512, False: 256}  # the size that slow convergence reaches: if separable, or not
ROUNDINGS, PLATEAU = 16, 1e-13  # a tail that is nil, in eps; and one that may be if it chops
FINE, NEAR_NOISE, RESOLVED = 1e-10, 1e-9, 1e-6  # relative errors: good enough; maybe noise; small
FULL = 1e-14  # the relative truncation that counts as none
HOPELESS = 100  # times tol: a truncation that slow convergence will not bring down to it
SLOW_FALL, BEYOND = (8, 1e4), {True: 32, False: 4}  # of a halving's tail; tails that then follow
AT_LIMIT = 16  # likewise, where no doubling can tell
FAST = 1000  # a gain in one doubling that shows geometric convergence, or a change that belies it
PLAIN, MAGNIFYING = 100, 10  # the roundings of a well-conditioned problem; times that, an ill one
ROUGH = 0.04  # the share of a perturbation's response in its tail, if it is not resolved


def tails_of(x: Array) -> list[float]:
    """For each direction, the last coefficients' sizes, summed as if over an eighth of all."""
    counts = np.clip(np.array(x.shape) // TAIL_SHARE, *TAIL_TERMS).tolist()
    return [
        float(np.abs(c[-count:]).sum()) * max(len(c) / TAIL_SHARE / count, 1)
        for c, count in zip((x, x.T), counts)
    ]


def remaining(changes: list[float]) -> float:
    """What further doublings would still change, from the changes of the last ones."""
    if not changes:
        return math.inf
    ratio = min(changes[-1] / changes[-2] if len(changes) > 1 and changes[-2] else 0.5, SLOWEST)
    return changes[-1] * SAFETY * max(ratio, FASTEST) / (1 - ratio)


def beyond_tail(tail: float, midway: float) -> float:
    """What lies past a tail, given that at half the size: far more if the decay is algebraic."""
    return tail * BEYOND[SLOW_FALL[0] * tail < midway < SLOW_FALL[1] * tail]


def converges_slowly(changes: list[float], size: float) -> bool:
    """A singularity gains the same factor at each doubling, and a smooth solution ever more."""
    return len(changes) > 1 and changes[-2] / FAST < changes[-1] < size / FAST


def is_enough(truncation: float, tol: float, weary: bool) -> bool:
    """Whether a relative truncation meets `tol`, or is far from it with the patience spent."""
    return truncation <= max(tol / 2, FULL) or (weary and (not tol or truncation > HOPELESS * tol))


def magnified(tail: float, changes: list[float], rounding: float) -> float:
    """What magnifies a relative rounding magnifies a tail too; a doubling tells how much."""
    gain = rounding / (PLAIN * DOUBLE.eps)
    return min([4 * tail * gain, *(2 * x for x in changes[-1:])]) if gain > MAGNIFYING else 0


class Trial:
    """The solution at one pair of sizes.

    Attributes
    ----------
    changes
        For each direction, what each of its doublings did to the solution.
    patience
        The size at which algebraic convergence ends if there is no tol.
    """

    def __init__(self, system: System, x: Array, changes: list[list[float]]) -> None:
        self.system, self.x, self.changes = system, x, changes
        self.size, self.tails = height(x), tails_of(x)
        self.patience = PATIENCE[isinstance(system.solver, Sylvester)]

    @cached_property
    def estimate(self) -> Estimate:
        """The errors other than truncation. They cost three solves."""
        return self.system.estimate(self.x)

    @property
    def errors(self) -> Parts:
        """Those errors, unless they show a resonance."""
        if not magnification(self.estimate.parts, self.size, self.size) < math.inf:
            raise ResonanceError
        return self.estimate.parts[0]

    def verdict(self, tol: float, limit: int, hidden: bool = True) -> tuple[list[bool], float]:
        """Which directions need no more coefficients, and the truncation error.

        `hidden` says whether to ask for more coefficients on behalf of the perturbations.
        """
        done, beyond = self._chopped()
        truncation = max(
            beyond if good else max(remaining(own), AT_LIMIT * tail * (n == limit))
            for good, own, tail, n in zip(done, self.changes, self.tails, self.system.shape)
        )
        size, slow = self.size or math.inf, [x for good, x in zip(done, self.changes) if not good]
        patience = self.patience // (1 + (truncation < FINE * self.size))
        weary = self.x.size >= patience**2 and all(converges_slowly(x, size) for x in slow)
        if slow and not is_enough(truncation / size, tol, weary):
            return done, truncation
        allowed = max(self.errors.representation + self.errors.rounding, tol * self.size / 2)
        for axis, n in enumerate(self.system.shape):
            doubtful = done[axis] and (self.changes[axis] or n < patience)
            rounding = self.errors.rounding / size
            more = magnified(self.tails[axis], self.changes[axis], rounding) if doubtful else 0
            # A smooth solution can hide a resonance that only its perturbations resolve.
            probe = self.estimate.probe
            rough = tails_of(probe)[axis] > ROUGH * np.abs(probe).sum() and n < PATIENCE[False]
            done[axis] = (more <= allowed or n >= patience) and not (hidden and rough)
            truncation = max(truncation, more)
        return done, truncation

    def _chopped(self) -> tuple[list[bool], float]:
        """Whether each direction has fallen to its noise, and what then lies beyond the tails."""
        x, size, tails, shape = self.x, self.size, self.tails, self.system.shape
        fits = [n >= length for n, length in zip(shape, self.system.problem.data_shape())]
        profiles = [np.abs(x).max(axis=1 - axis) for axis in (0, 1)]
        done = [
            fit
            and (
                tail <= ROUNDINGS * DOUBLE.eps * size
                or (tail <= PLATEAU * size and bool(chop(own)))
            )
            for fit, tail, own in zip(fits, tails, profiles)
        ]
        beyond = beyond_tail(sum(tails), sum(tails_of(x[: shape[0] // 2, : shape[1] // 2])))
        # The tail may be the data's own noise; and a solution that is resolved, but still changes
        # with n, may be resonant.
        restless = beyond < RESOLVED * size and any(
            x[-1] > FAST * beyond for x in self.changes if x
        )
        if all(fits) and not all(done) and (beyond < NEAR_NOISE * size or restless):
            noise = self.errors.representation + self.errors.rounding
            done = [good or tail <= noise for good, tail in zip(done, tails)]
        return done, beyond
