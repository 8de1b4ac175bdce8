"""A first look at a formula along a ray, at every scale: its laws, and where they begin."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from infla.functions.ends.deflation import measured
from infla.functions.ends.tables import Along, Ray
from infla.functions.ends.tails import CLEAR, RECENT, Tail, fitted
from infla.functions.formula import Formula
from infla.functions.roots import bisected
from infla.functions.sources import AROUND
from infla.functions.splitting import roundest
from infla.operators.numbers import Arithmetic, Array, Number, is_complex, is_finite, largest
from infla.operators.numbers.domains import Point
from infla.operators.numbers.sampling import require_finite

HORIZON = 480  # octaves each way from 1, so that the square of any distance is still a double
LATTICE = 105 / 128  # times powers of two: exact, and yet no round number, where 0 / 0 is common
LOOKS = 16  # in each octave, in double
NEIGHBOURS = 6  # octaves: a value that is mere rounding beside those before it is negligible
MATCHED = 8  # times their errors, within which a law and a value agree
MOST_CROSSINGS = 256  # of some levels, that become breakpoints


class Survey:
    """The values at a lattice of distances that double, and at looks between those.

    Attributes
    ----------
    t, values, errors
        The lattice, as far each way as the values are finite.
    """

    def __init__(self, formula: Formula, ray: Ray, arithmetic: Arithmetic) -> None:
        self.along, self.ray, self.arithmetic = Along(formula, ray), ray, arithmetic
        t = np.ldexp(LATTICE, np.arange(-HORIZON, HORIZON))
        t = t[t <= ray.length / 2]
        values, errors = measured(self.along, t, arithmetic)
        good = np.flatnonzero(is_finite(values))
        own = slice(good[0], good[-1] + 1) if len(good) > RECENT else slice(None)
        self.t, self.values = t[own], values[own]
        self.errors = np.where(is_finite(errors[own]), errors[own], np.abs(self.values))
        self.require_finite(self.t, self.values)
        self._all = t, values

    def require_finite(self, t: Array, values: Array) -> None:
        """Raise, naming the place, unless these values are."""
        require_finite(values, float(self.ray.anchor) + self.ray.sign * t)

    @cached_property
    def looks(self) -> tuple[Array, Array, Array]:
        """Rising distances, the lattice and the hints among them; the values; and their errors."""
        count = LOOKS if self.arithmetic.is_double else 1
        hints = np.array(self.along.hints(self.t[0], self.ray.length))
        around = np.outer(hints, 1 + np.append(AROUND, -AROUND)).ravel()
        t = np.append(np.outer(self.t, 2 ** (np.arange(count) / count)), around)
        last = self.t[-1] if self.ray.length == math.inf else self.ray.length
        t = np.unique(np.append(t[(t >= self.t[0]) & (t < last)], last))
        values, errors = measured(self.along, t, self.arithmetic)
        at = np.searchsorted(t, self.t)  # the lattice may have been read with more digits
        values[at], errors[at] = self.values, self.errors
        good = is_finite(values)
        return t[good], values[good], np.where(is_finite(errors), errors, np.abs(values))[good]

    def _fitted(self, is_far: bool) -> Tail:
        way = 1 if is_far else -1
        t, values, errors = (x[::way] for x in (self.t, self.values, self.errors))
        clear = np.where(np.asarray(np.abs(values) > CLEAR * errors, bool), values, 0 * errors)
        size = largest(clear[((t > 1 / 2) == is_far) | (self.ray.length < math.inf)]) or largest(
            clear
        )
        tail = fitted(t, values, errors, size, self.arithmetic)
        stopped = t[-1] != self._all[0][::way][-1]
        if stopped and not tail.has_limit and (is_far or not self.ray.anchor):
            at = np.flatnonzero(self._all[0] == t[-1]) + way
            if abs(self._all[1][at][0]) != math.inf:  # it has not just overflowed
                self.require_finite(self._all[0][at], self._all[1][at])
            return Tail(float(t[-1]), is_far, 0, values[-1], 1, 0, math.inf, 0, size)
        return tail

    @cached_property
    def near(self) -> Tail:
        """The law toward the anchor."""
        return self._fitted(False)

    @cached_property
    def far(self) -> Tail:
        """The law toward infinity."""
        return self._fitted(True)

    def onset(self, tail: Tail, share: Number = 0) -> int:
        """The lattice's index from which a law holds, to rounding or to a share of its term."""
        t, values, errors = self.looks
        octave = (np.searchsorted(self.t, t, "right") - 1).clip(0)
        law, known = tail.at(self.arithmetic.array(t), self.arithmetic)
        with np.errstate(all="ignore"):
            peaks = self.arithmetic.zeros(len(self.t) + 2 * NEIGHBOURS)
            np.maximum.at(peaks, octave + NEIGHBOURS, np.abs(values))
            before = sliding_window_view(peaks, NEIGHBOURS + 1).max(axis=1)
            floors = before[octave + NEIGHBOURS * (not tail.is_far)] * self.arithmetic.eps
            floors = floors * (not tail.amplitude) + np.abs(values) * self.arithmetic.eps
            known = np.minimum(known, MATCHED * np.abs(values) * self.arithmetic.eps)
            allowed = MATCHED * (errors + known) + floors + share * np.abs(law - tail.level)
            holds = np.abs(law - values) <= allowed
            if tail.amplitude and not is_complex(values):  # no root is left to a law
                is_positive = tail.limit > 0 if tail.limit else tail.amplitude > 0
                holds &= ((values > 0) == is_positive) | (np.abs(values) <= errors)
        missed = octave[~np.asarray(holds, bool)]
        if tail.is_far:
            return int(min(missed.max(initial=-1) + 1, len(self.t) - 1))
        return int(max(missed.min(initial=len(self.t)) - 1, 0))

    def from_index(self, tail: Tail, index: int) -> Tail:
        """A law from a point of the lattice on, or from where it was fitted if that comes first."""
        edge = float(self.t[index])
        if not tail.amplitude or (edge < tail.edge) == tail.is_far:
            return tail.read_at(edge, self.values[index])
        value = tail.at(self.arithmetic.array([edge]), self.arithmetic)[0][0]
        return replace(tail.read_at(edge, value), error=tail.error)

    def crossings(self, levels: Array) -> list[Point]:
        """The points at which a real formula crosses some rising levels; none, if they are many."""
        (t, values, errors), arithmetic = self.looks, self.arithmetic
        low, high = (
            np.searchsorted(levels, values + way * CLEAR * errors, side) for way, side in SIDES
        )
        t, between = t[low == high], low[low == high]
        if np.abs(steps := np.diff(between)).sum() > MOST_CROSSINGS:
            return []
        crossed = [
            (i, j) for i in np.flatnonzero(steps) for j in range(*sorted(between[i : i + 2]))
        ]
        at, which = np.array(crossed, int).reshape(-1, 2).T

        def formula(t: Array) -> Array:
            return self.along.at(t, 0 * t, arithmetic, False).values

        ends, count = arithmetic.array(t[[at, at + 1]]), arithmetic.bits + RECENT
        found = bisected(formula, ends, steps[at] > 0, levels[which], count)
        x = arithmetic.number(self.ray.anchor) + self.ray.sign * found
        return [
            roundest(y - play, y + play) for y, play in zip(x, (np.abs(x) + found) * arithmetic.eps)
        ]


SIDES: tuple[tuple[int, Literal["left", "right"]], ...] = ((-1, "left"), (1, "right"))
