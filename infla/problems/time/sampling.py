"""x and the data of a problem in time, at some points or indices."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from infla.functions.fun import Fun
from infla.operators.matrices.bands import Band
from infla.operators.matrices.reindexing import along, spread
from infla.operators.numbers import DOUBLE, Array, summed
from infla.operators.numbers.errors import UNREADABLE, IllPosedError
from infla.operators.spaces.series import Pieces
from infla.operators.spaces.space import Space
from infla.problems.time.tape import Datum, Op, Step
from infla.vectors.vector import Vector

WITNESSED = 512  # entries
KEPT = 256  # data whose samples are remembered: more means that they are made anew at each time


def as_function(datum: Datum | None) -> Fun:
    """A datum of a problem on an interval."""
    return datum if isinstance(datum, Fun) else Fun._of(cast(Pieces, datum))


def blurred(f: Fun) -> Fun:
    """A Fun plus a sample of its error."""
    if f._open:
        return f
    own = (x.at(DOUBLE) for x in f._pieces)
    return Fun._of(tuple(replace(x, c=summed(x.c, x.doubt()[0], DOUBLE), noise=None) for x in own))


class Witness:
    """Keeps the first entries of each Vector and band as F made them, since they are read later."""

    def __init__(self, space: Space) -> None:
        self.sample = Samples(np.arange(WITNESSED) - WITNESSED // 2 * space.is_two_sided, space)
        self._seen: dict[int, tuple[Datum, Array | None]] = {}

    def _entries(self, datum: Datum) -> Array | None:
        with suppress(*UNREADABLE), np.errstate(all="ignore"):
            return self.sample.rows(datum, 0)
        return None

    def note(self, datum: Datum) -> None:
        """Take the entries now."""
        if isinstance(datum, (Vector, Band)) and id(datum) not in self._seen:
            self._seen[id(datum)] = datum, self._entries(datum)

    def require_unchanged(self) -> None:
        """Raise if any of those that were noted have other entries now."""
        seen, self._seen = self._seen, {}
        for datum, entries in seen.values():
            now = self._entries(datum)
            if entries is not None and now is not None and not np.array_equal(entries, now, True):
                raise IllPosedError(
                    "a Banded or a Vector in F has a function that changed after it was used, as "
                    "one does that reads a loop's variable or an attribute. Bind the value, as in "
                    "lambda k, i=i: ..., or write the factor with F's own t and index."
                )


class Samples:
    """A `Sampler` for an array of points. If it `is_blurred`, data are off by their own errors."""

    def __init__(self, points: Array, space: Space, is_blurred: bool = False) -> None:
        self.points, self.space, self.is_blurred = points, space, is_blurred
        self._kept: dict[tuple[int, int], tuple[Datum | None, Array]] = {}

    def __call__(self, step: Step, datum: Datum | None) -> Array:
        if step.op is Op.X:
            shifted = self.points + float(step.order)
            return shifted if self.space.has_points or self.space.is_two_sided else shifted.clip(0)
        if (key := (id(datum), step.order)) not in self._kept:
            if len(self._kept) > KEPT:
                self._kept.clear()
            self._kept[key] = datum, self.rows(datum, step.order)
        return np.asarray(self._kept[key][1][cast(int, step.detail)])

    def rows(self, datum: Datum | None, order: int) -> Array:
        """A datum's derivative or shift; for a band, that of each diagonal."""
        if self.space.has_points:
            f = blurred(as_function(datum)) if self.is_blurred else as_function(datum)
            return DOUBLE.array((f.diff(order) if order else f)(self.points))[None]

        def read(index: Array) -> Array:
            if not isinstance(datum, Vector):
                return along(cast(Band, datum), index, self.space.is_two_sided)
            return np.asarray(
                datum._tracked().at(index, DOUBLE)[: 1 + self.is_blurred].sum(0)[None]
            )

        return spread(read, self.points + order, self.space.is_two_sided)
