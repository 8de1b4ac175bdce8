"""Deflation (Farrell, Birkisson and Funke, 2015): equations times a factor with poles at solutions.

Newton's step for the product is a multiple of that for the equations themselves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infla.functions.fun import Fun
from infla.operators.numbers import DOUBLE, Array, largest
from infla.operators.numbers.arithmetic import TINY

POWER = 2  # of the distance, in each pole


@dataclass(frozen=True)
class Deflation:
    """The product of 1 + distance^-POWER, over the solutions that are `known` at some `points`.

    Attributes
    ----------
    known
        By solution, unknown and point. An unknown that was not given is NaN.
    units
        The size of each unknown, as a column.
    longest
        The longest step, in those units.
    """

    points: Array
    known: Array
    units: Array
    longest: float = np.inf

    @staticmethod
    def none() -> Deflation:
        """The factor 1, under which Newton's method takes full steps."""
        return Deflation(np.zeros(0), np.zeros((0, 0, 0)), np.ones((1, 1)))

    def values(self, functions: Sequence[Fun]) -> Array:
        """Some unknowns at the points, in their units."""
        return np.asarray(DOUBLE.array([u(self.points) for u in functions]) / self.units)

    def gaps(self, functions: Sequence[Fun]) -> Array:
        """Their differences from each known solution."""
        return np.nan_to_num(self.values(functions) - self.known / self.units)

    def factor(self, iterate: Sequence[Fun], correction: Sequence[Fun]) -> float:
        """The deflated step over the plain one."""
        if not len(self.points):
            return 1
        gaps, step = self.gaps(iterate), self.values(correction)
        squares = (np.abs(gaps) ** 2).mean(axis=(1, 2)) + TINY**0.5
        slopes = (gaps.conj() * step).real.mean(axis=(1, 2)) / squares
        rest = 1 + (POWER * slopes / (1 + squares ** (POWER / 2))).sum()
        return float(np.sign(rest or 1) / max(abs(rest), largest(step) / self.longest, TINY))
