"""Sequences in time: a window of indices that follows the solution, which is zero outside it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from infla.operators.numbers import DOUBLE, Array, Number, noise
from infla.problems.time import symbol
from infla.problems.time.motion import Motion
from infla.problems.time.program import Law, Values
from infla.problems.time.sampling import Samples
from infla.problems.time.tape import Op, Step
from infla.solvers.report import Report
from infla.solvers.solutions import SequenceSolution
from infla.solvers.time.evaluation import Evaluator, rate_terms, spread
from infla.solvers.time.scheme import AHEAD, SPARE, Carry, Coefficients, Pencil, Waves
from infla.vectors.entries import Entries
from infla.vectors.vector import Vector

MOST_INDICES = 2**18
MARGIN = 8  # the outer eighth at each side, and this many indices at least, must be empty
EARLIER = 1e3  # times the fine run's level, at which the coarse run cuts its start off
FROZEN = 64  # indices at which coefficients are frozen


@dataclass(frozen=True, eq=False)
class Window:
    """A `Layout` of the indices in `span`. It keeps those of `floor`, where there are sources.

    `reach` is the largest shift in the equation. Tails are kept `deeper` than the tolerance.
    """

    span: range
    floor: range
    reach: int
    is_two_sided: bool
    deeper: float

    def around(self, first: int, last: int) -> Window:
        """The window that holds these indices, with two margins to spare."""
        if self.floor:
            first, last = min(first, self.floor[0]), max(last, self.floor[-1])
        spare = 2 * max(MARGIN, self.reach, (last - first) // (MARGIN // 2))
        start = first - spare if self.is_two_sided else max(first - spare, 0)
        return replace(self, span=range(start, last + spare + 1))

    def sup(self, c: Array) -> Array:
        """See `Layout`."""
        return np.asarray(np.abs(c).reshape(-1, c.shape[-2]).max(axis=0))

    @property
    def _margin(self) -> int:
        return max(MARGIN, self.reach, len(self.span) // MARGIN)

    def tails(self, c: Array) -> Array:
        """See `Layout`. The places are the two sides."""
        left, right = (
            self.sup(x) for x in (c[..., : self._margin, :, :], c[..., -self._margin :, :, :])
        )
        return np.asarray(
            self.deeper * np.stack([left * (self.is_two_sided or self.span[0] > 0), right])
        )

    def jitter(self, c: Array) -> tuple[Array, float]:
        """See `Layout`."""
        return np.zeros(c.shape[-2]), 0

    def _changed(self, new: Window) -> tuple[Window, Carry] | None:
        if new.span == self.span or len(new.span) > MOST_INDICES:
            return None
        return new, partial(_moved, shift=new.span[0] - self.span[0], count=len(new.span), axis=-3)

    def refined(self, marked: Array) -> tuple[Window, Carry] | None:
        """See `Layout`."""
        left, right = (2 * self._margin * marked).tolist()
        start = self.span.start - left if self.is_two_sided else max(self.span.start - left, 0)
        return self._changed(replace(self, span=range(start, self.span.stop + right)))

    def adapted(self, c: Array, allowed: Array, loads: Array) -> tuple[Window, Carry] | None:
        """See `Layout`."""
        if (marked := np.asarray((self.tails(c[-1]) > AHEAD * allowed).any(axis=1))).any():
            return self.refined(marked)
        live = np.flatnonzero((np.abs(c[..., 0]) * self.deeper > SPARE * allowed).any(axis=(0, 2)))
        new = self.around(self.span[live[0]], self.span[live[-1]]) if len(live) else self
        return self._changed(new) if len(new.span) < len(self.span) - self._margin else None

    def points(self, count: int) -> Array:
        """See `Layout`."""
        return np.array(self.span)

    def values(self, c: Array, points: Array) -> Array:
        """See `Layout`."""
        places = points - self.span[0]
        return np.where(places == places.clip(0, len(c) - 1), c[places.clip(0, len(c) - 1), 0], 0)

    def unknown(self, c: Array, report: Report) -> SequenceSolution:
        """See `Layout`."""
        return SequenceSolution(Entries(self.points(0), c.T, DOUBLE, self.is_two_sided), report)


def _moved(c: Array, shift: int, count: int, axis: int) -> Array:
    """`count` entries along an axis, from entry `shift` on, with zeros outside."""
    c = np.moveaxis(c, axis, 0)
    new, own = np.zeros((count, *c.shape[1:]), c.dtype), c[max(shift, 0) : max(count + shift, 0)]
    new[max(-shift, 0) :][: len(own)] = own
    return np.moveaxis(new, 0, axis)


@dataclass(eq=False)
class Section:
    """A `Grid` on a window. With a `blur`, the start is disturbed and loses its far tail."""

    motion: Motion
    layout: Window
    blur: float

    def __post_init__(self) -> None:
        self.index = np.array(self.layout.span)
        self.evaluator = Evaluator(Samples(self.index[:, None], self.motion.space, bool(self.blur)))

    def on(self, layout: Window) -> Section:
        """See `Grid`."""
        return replace(self, layout=layout)

    def ripple(self) -> Array:
        """See `Grid`."""
        shape = len(self.index), self.motion.count, 1
        return np.asarray(noise.pattern(shape[0] * shape[1])[0].reshape(shape))

    def start(self) -> Array:
        """See `Grid`."""
        starts = cast(list[Vector], self.motion.initial)
        rows = (v._tracked().at(self.index, DOUBLE)[: 1 + bool(self.blur)].sum(0) for v in starts)
        c = np.stack(list(rows), 1)[..., None]
        is_kept = (
            np.abs(c) >= self.blur * EARLIER / self.layout.deeper * self.layout.sup(c)[:, None]
        )
        return np.asarray(c * is_kept * (1 + self.blur * self.ripple()))

    def _read(self, stages: Array, step: Step, values: Values) -> Number:
        if step.op is Op.UNKNOWN:
            return _moved(stages[:, :, step.slot], step.order, len(self.index), 1)
        f = spread(values[step.args[0]], (len(stages), len(self.index), 1))
        return f.sum(axis=1, keepdims=True)

    def residual(self, laws: list[Law], stages: Array) -> tuple[Array, Array]:
        """See `Grid`. There is no constraint."""
        rates = [self.evaluator.values(x, x.program.rates, stages, self._read) for x in laws]
        return np.concatenate([np.stack(x, 2) for x in rates]), np.zeros((len(stages), 0))

    def coefficients(self, laws: list[Law], stages: Array) -> Coefficients:
        """See `Grid`."""
        return self.evaluator.coefficients(laws, rate_terms, stages, self._read)

    def pencil(self, a: Coefficients, scale: Array) -> Pencil:
        """See `Grid`. Indices are grouped so that each row touches two groups at most."""
        terms = {cast(tuple[int, ...], key[1:]): x[:, 0] for key, x in a.items()}
        shifts, count, size = [0, *(key[2] for key in terms)], self.motion.count, len(self.index)
        group = max(max(shifts) - min(shifts), 1)
        index = np.arange(-(-size // group) * group)
        at, own = (index + min(shifts)).clip(0) // group, index[:size]
        shape, unknowns = (len(index), count, 2 * group, count), np.arange(count)
        border, mass = np.zeros(shape, np.result_type(float, *terms.values())), np.zeros(shape)
        mass[index[:, None], unknowns, (index - group * at)[:, None], unknowns] = 1
        for (i, j, shift), values in terms.items():
            k = own[(own + shift >= 0) & (own + shift < size)]
            border[k, i, k + shift - group * at[k], j] -= values[k]
        places, width = np.arange(len(index) * count), group * count
        return Pencil(
            np.zeros((len(index) // group, 0, width)),
            border.reshape(-1, 2 * width),
            np.repeat(at, count),
            0.0,
            mass.reshape(-1, 2 * width),
            np.where(places < size * count, places, -1),
            places[: size * count].reshape(size, count, 1),
        )

    def waves(self, a: Coefficients) -> Waves:
        """See `Grid`."""
        where = np.linspace(0, len(self.index) - 1, FROZEN).astype(int)
        own = {cast(tuple[int, ...], key[1:]): x[-1, where, 0] for key, x in a.items()}
        return Waves(
            np.full(2, symbol.lattice_growth_rate(own, self.motion.count)), np.zeros(2), False
        )

    def require_determined(self, a: Coefficients) -> None:
        """See `Grid`. There is no condition."""
