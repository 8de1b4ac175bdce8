"""The record of a march: the fine run's steps, each with the global error up to it.

The two runs share their steps and their layout, and nothing else. So their gap holds all that the
coarse one has lost since the start, as the equation has carried and magnified it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infla.operators.numbers import Array
from infla.solvers.time.scheme import Layout

SAFETY = 5  # on the gap: at a kink, the fine run's error is four fifths of the coarse one's
LOST = 0.1  # a relative gap past which the runs no longer say anything about each other
NOISE = 1e3  # roundings: a gap that loses nothing, even in an unknown that is no larger
MASKED = 1 / 8  # of the gap: the most that magnified roundings are taken to be
STRIDE_BYTES = 2**11  # beside its values


class Stride(NamedTuple):
    """An accepted step of the fine run. It starts at `origin + offset`.

    `scale` is each unknown's largest size so far, and `errors` has a row for truncation and one for
    rounding. While a start `is_settling`, they are the step's own; else the largest so far.
    """

    origin: float
    offset: float
    step: float
    end: float
    layout: Layout
    values: Array
    scale: Array
    is_settling: bool
    errors: Array = np.zeros(0)


@dataclass
class Doubts:
    """For each unknown in a step: the gap, what the fine run cuts off, and what rounding does."""

    gap: Array
    cut: Array
    floor: Array
    scale: Array


class Ledger:
    """Unless it `is_dense`, errors at earlier times do not count.

    Attributes
    ----------
    magnified
        What earlier roundings have grown to. It is of no use to resolve less than that.
    """

    def __init__(self, count: int, is_dense: bool) -> None:
        self.strides: list[Stride] = []
        self.is_dense, self.bytes = is_dense, 0
        self.errors, self.rounding = np.zeros((2, count)), np.zeros(count)
        self.magnified, self._carried = np.zeros(count), np.zeros(count)

    @property
    def is_lost(self) -> bool:
        """Whether the runs have parted."""
        return not np.isfinite(self.errors).all()

    def add(self, stride: Stride, doubts: Doubts, gain: float) -> None:
        """Record a step, in which a disturbance grew by `gain`."""
        lasting = doubts.floor * (not stride.is_settling)
        self.rounding = np.hypot(self.rounding, lasting)
        self._carried = np.maximum(self._carried * gain, lasting).clip(max=doubts.scale)
        self.magnified = np.minimum(self._carried, MASKED * doubts.gap)
        rounding = self.rounding + doubts.floor + stride.layout.jitter(stride.values)[0]
        errors = np.stack([SAFETY * (doubts.gap + doubts.cut), rounding])
        if (doubts.gap > LOST * doubts.scale + NOISE * doubts.floor).any():
            errors[0] = np.inf
        errors = np.maximum(errors, self.errors)
        if self.is_dense and not stride.is_settling:
            self.errors = errors
        self.strides.append(stride._replace(errors=errors))
        self.bytes += stride.values.nbytes + STRIDE_BYTES
