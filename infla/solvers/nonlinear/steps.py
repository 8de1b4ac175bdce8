"""What the lengths of Newton's steps say about how far the solution is."""

from __future__ import annotations

from itertools import pairwise

from infla.operators.numbers import Number


class Steps(list[Number]):
    """The corrections so far, each relative to the solution.

    Attributes
    ----------
    unit
        The step that the equations feel as a long one. For exp(u - 1000) it is about 1e-3.
    """

    unit: Number = 1

    def record(self, step: Number, noise: Number) -> None:
        """Note a step. If it hardly shrank, those so far were long, however small beside u."""
        self.append(step)
        if self.stall_above(max(100 * noise, 1e-10)) and max(self) < 0.03:
            self.unit = min(self.unit, max(self))

    def stall_above(self, floor: Number) -> bool:
        """Whether the last step is above `floor`, and above half of the one before."""
        return len(self) > 1 and self[-1] > max(self[-2] / 2, floor)

    def are_far(self, expected: Number) -> bool:
        """Whether convergence has yet to begin, given the next step's expected length."""
        return bool(
            expected > 0.01 * self.unit
            or self.stall_above(max(0.01 * min(self.unit, max(self, default=0)), 1e-10))
        )

    def are_steady(self) -> bool:
        """Whether each of the last few steps was shorter than the one before."""
        return all(b < a for a, b in pairwise(self[-10:]))

    def are_linear(self) -> bool:
        """Whether many steps have shrunk steadily but slowly, as they do at a multiple root."""
        return len(self) >= 10 and self.are_steady() and self[-1] > self[-2] / 4

    def left(self, noise: Number) -> Number:
        """The relative error after the last step: (contraction / step) step^2, if that is small.

        Down an exponential, steps keep one length for as long as 700 of them.
        """
        step = self[-1]
        if len(self) < 2 or not self[-2]:
            return 8 * step * min(1000 * step, 1) + step * step
        rate = min(step / self[-2], 0.999)
        linear = 2 * rate / (1 - rate) if rate > 0.5 and (rate < 0.99 or step > noise) else 0
        return step * (max(8 * rate * rate, linear) + step)
