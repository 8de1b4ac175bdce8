"""A disturbance that is carried along, and soon has the shape that grows fastest."""

from __future__ import annotations

import numpy as np

from infla.operators.numbers import Array, noise
from infla.solvers.time import control
from infla.solvers.time.run import TINY, Run, units
from infla.solvers.time.scheme import L

STIRRED = 1e-6  # the share of noise that it gets at each step, so that it holds every shape


def rough(state: Array, sizes: Array) -> Array:
    """A state of about these sizes, with something of every wave that its terms can hold."""
    pattern = noise.pattern(state.size)[0].reshape(state.shape)
    return np.asarray(pattern * sizes[:, None] / np.arange(2, state.shape[-1] + 2))


class Probe:
    """`gain` is that of the last step, and `grown` the most over any number of last steps."""

    def __init__(self, state: Array) -> None:
        self.state, self.gain, self.grown = state, 1.0, 1.0

    def ceiling(self, run: Run[L], step: float, scale: Array, rate: float) -> float:
        """Go through the step that a run has solved. The result is a ceiling on the next."""
        unit, sup = units(scale), run.grid.layout.sup
        values = np.concatenate([self.state[None], run.carried(self.state, step)])
        before, after = ((sup(x) / unit).max() + TINY for x in (values[0], values[-1]))
        roughness = (run.last_terms(values) / unit).max() / max(before, after)
        self.state = values[-1] / after + rough(self.state, STIRRED * unit)
        self.gain = after / before
        self.grown = min(max(self.grown * self.gain, 1), 1 / STIRRED)
        return control.growth_ceiling(step, rate, self.gain, self.grown, roughness)
