"""Running a problem's program on the stages of a step."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from infla.operators.numbers import Array, Number
from infla.problems.time.program import Law, Program, Values
from infla.problems.time.sampling import Samples
from infla.problems.time.tape import Op, Step
from infla.solvers.time.scheme import Coefficients

Terms: TypeAlias = dict[tuple[object, ...], int]  # the places of a linearisation's coefficients
Reader: TypeAlias = Callable[[Array, Step, Values], Number]  # of what depends on the stages


def rate_terms(program: Program) -> Terms:
    """Named by their equation, unknown and order."""
    return {("rate", *key): at for key, at in program.slopes.items()}


class Evaluator:
    """It keeps what does not depend on the unknowns for as long as a law lives."""

    def __init__(self, sample: Samples) -> None:
        self.sample = sample
        self._known: WeakKeyDictionary[Law, Values] = WeakKeyDictionary()

    def values(self, law: Law, places: list[int], stages: Array, read: Reader) -> list[Array]:
        """[stage, piece, point] of each expression, at the law's own stages."""
        own, known = stages[law.times], self._known.setdefault(law, {})
        values = law.run(tuple(places), known, self.sample, partial(_read, read, own))
        shape = len(own), *self.sample.points.shape
        return [spread(values[at], shape) for at in places]

    def coefficients(
        self, laws: list[Law], terms: Callable[[Program], Terms], stages: Array, read: Reader
    ) -> Coefficients:
        """The values of each law's terms. One that is not finite is left out of Newton's matrix."""
        parts = [
            dict(zip(own, self.values(law, list(own.values()), stages, read)))
            for law in laws
            for own in [terms(law.program)]
        ]
        blanks = [np.zeros((len(stages[law.times]), *self.sample.points.shape)) for law in laws]
        joined = {
            key: np.concatenate([part.get(key, blank) for part, blank in zip(parts, blanks)])
            for key in {key: None for part in parts for key in part}
        }
        return {key: np.where(np.isfinite(a), a, 0) for key, a in joined.items()}


def spread(value: Number, shape: tuple[int, ...]) -> Array:
    """A value at every stage and point."""
    return np.asarray(value if np.shape(value) == shape else np.broadcast_to(value, shape))


def _read(read: Reader, stages: Array, step: Step, values: Values) -> Number:
    if step.op is Op.SHARE:
        return 1 / (1 + np.iscomplexobj(stages))
    return read(stages, step, values)
