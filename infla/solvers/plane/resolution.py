"""Whether a solution on a rectangle needs more coefficients, and its truncation error."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from infla.adaptive.chopping import chop
from infla.functions.bivariate import height
from infla.operators.numbers import DOUBLE, Array, largest
from infla.solvers.linear.solver import FEEDBACK
from infla.solvers.plane.structured import ResonanceError, Sylvester
from infla.solvers.plane.system import Errors, System


def tails_of(x: Array) -> list[float]:
    """For each direction, the last coefficients' sizes, summed as if over an eighth of all."""
    counts = [min(max(n // 8, 3), 24) for n in x.shape]
    return [
        float(np.abs(c[-count:]).sum()) * max(len(c) / 8 / count, 1)
        for c, count in zip((x, x.T), counts)
    ]


def _remaining(changes: list[float]) -> float:
    """What further doublings would still change, from the changes of the last ones."""
    if not changes:
        return math.inf
    ratio = changes[-1] / changes[-2] if len(changes) > 1 and changes[-2] else 0.5
    return changes[-1] * 3 * min(max(ratio, 1 / 16), 0.9) / (1 - min(ratio, 0.9))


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
        self.patience = 512 if isinstance(system.inverse, Sylvester) else 256

    @cached_property
    def errors(self) -> Errors:
        """The errors other than truncation. They cost five solves."""
        errors = self.system.errors(self.x)
        if largest(self.x) and not FEEDBACK * errors.rounding < self.size:
            raise ResonanceError
        return errors

    def verdict(self, tol: float, limit: int, hidden: bool = True) -> tuple[list[bool], float]:
        """Which directions need no more coefficients, and the truncation error.

        `hidden` says whether to ask for more coefficients on behalf of the perturbations.
        """
        done, beyond = self._chopped()
        truncation = max(
            beyond if good else max(_remaining(own), 16 * tail * (n == limit))
            for good, own, tail, n in zip(done, self.changes, self.tails, self.system.shape)
        )
        patience = self.patience // (1 + (truncation < 1e-10 * self.size))
        hopeless = not tol or truncation > 100 * tol * self.size
        weary = hopeless and self.x.size >= patience**2 and self._is_algebraic(done)
        if not (all(done) or truncation <= max(tol / 2, 1e-14) * self.size or weary):
            return done, truncation
        allowed = max(self.errors.representation + self.errors.rounding, tol * self.size / 2)
        for axis, n in enumerate(self.system.shape):
            doubtful = done[axis] and (self.changes[axis] or n < patience)
            magnified = self._magnified(axis) if doubtful else 0
            truncation = max(truncation, magnified)
            rough = hidden and n < 256 and self._may_hide_resonance(axis)
            done[axis] = (magnified <= allowed or n >= patience) and not rough
        return done, truncation

    def _chopped(self) -> tuple[list[bool], float]:
        """Whether each direction has fallen to its noise, and what then lies beyond the tails."""
        x, size, tails, shape = self.x, self.size, self.tails, self.system.shape
        fits = [n >= length for n, length in zip(shape, self.system.problem.data_shape())]
        profiles = [np.abs(x).max(axis=1 - axis) for axis in (0, 1)]
        done = [
            fit and (tail <= 16 * DOUBLE.eps * size or (tail <= 1e-13 * size and bool(chop(own))))
            for fit, tail, own in zip(fits, tails, profiles)
        ]
        # After algebraic decay, far more lies beyond the tail than after geometric decay.
        midway = sum(tails_of(x[: shape[0] // 2, : shape[1] // 2]))
        beyond = sum(tails) * (32 if 8 * sum(tails) < midway < 1e4 * sum(tails) else 4)
        # The tail may be the data's own noise; and a solution that is resolved, but still changes
        # with n, may be resonant.
        restless = beyond < 1e-6 * size and any(x[-1] > 1e3 * beyond for x in self.changes if x)
        if all(fits) and not all(done) and (beyond < 1e-9 * size or restless):
            noise = self.errors.representation + self.errors.rounding
            done = [good or tail <= noise for good, tail in zip(done, tails)]
        return done, beyond

    def _is_algebraic(self, done: list[bool]) -> bool:
        """A singularity gains the same factor at each doubling, and a smooth solution ever more."""
        slow = [own for good, own in zip(done, self.changes) if not good]
        return all(len(own) > 1 and 1e-3 * own[-2] < own[-1] < 1e-3 * self.size for own in slow)

    def _magnified(self, axis: int) -> float:
        """A problem that magnifies roundings magnifies a tail too; a doubling tells how much."""
        gain = self.errors.rounding / (100 * DOUBLE.eps * self.size or math.inf)
        bounds = [4 * self.tails[axis] * gain, *(2 * x for x in self.changes[axis][-1:])]
        return min(bounds) if gain > 10 else 0

    def _may_hide_resonance(self, axis: int) -> bool:
        """A smooth solution can hide a resonance that only its perturbations resolve."""
        return any(tails_of(c)[axis] > 0.04 * np.abs(c).sum() for c in self.errors.samples)
