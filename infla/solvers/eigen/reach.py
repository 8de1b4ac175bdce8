"""How far toward an open end an eigenfunction reaches, by the WKB method.

Past its last turning point, the modes that an eigenfunction lacks outgrow those that it has. A
value at which they do not, however far out, belongs to the continuous spectrum.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from infla.functions.ends.graded import Graded
from infla.functions.formula import Constant
from infla.functions.open_fun import OpenFun
from infla.operators.numbers import DOUBLE, Array, Number, support
from infla.problems.pencil import Pencil
from infla.solvers.ends.chart import RATIO, SIDES, ChartNodes, Span
from infla.solvers.ends.charting import HUGE, STEPS, chart_for, horizon, sound_span
from infla.solvers.ends.meshing import ChartMesher
from infla.solvers.ends.modes import Modes, frozen, toward
from infla.solvers.pieces.linear import collocated, rows_of
from infla.solvers.pieces.meshing import NODES
from infla.solvers.pieces.rates import STIFF, graded_order
from infla.solvers.pieces.system import Collocated, weights_of

DEAD = 40  # e-folds, by which a function has fallen below rounding
LOOKS = np.arange(NODES - 2, 0, -4)  # nodes of each piece, from left to right
SETTLED, FEWEST = 36, 8  # cells in which a power law takes over to rounding; and that show it
SWELLING = 6  # e-folds: growth that is worth following, and that a piece may span
WAVY = 16  # radians for each e-fold, in a stretch where a function may live


class Reach(NamedTuple):
    """The labels at which to cut off for a value, and for its function; and how that ends."""

    value: float
    function: float
    is_dead: bool


class Weights(NamedTuple):
    """The user's unknowns over a system's, by their logarithms at some rising labels."""

    labels: Array
    logs: Array

    def on(self, mesh: Array) -> Array:
        """A power of two for each piece, as a column."""
        logs = np.interp((mesh[:-1] + mesh[1:]) / 2, self.labels, self.logs)
        return np.asarray(2 ** (logs // math.log(2)))[:, None]

    def knots(self, span: Span) -> Array:
        """Labels between which they change by SWELLING."""
        labels = np.arange(math.ceil(span[0] * STEPS**2), span[1] * STEPS**2) / STEPS**2
        steps = np.diff(np.interp(labels, self.labels, self.logs) // SWELLING)
        return np.asarray(labels[1:][steps != 0])

    def joined(self, other: Weights) -> Weights:
        """The larger of two."""
        labels = np.union1d(self.labels, other.labels)
        return Weights(labels, np.maximum(*(np.interp(labels, *x) for x in (self, other))))


class Profile:
    """A pencil's coefficients, as far as its chart goes.

    Attributes
    ----------
    splits
        For each open end, how many modes an eigenfunction lacks there.
    settled
        The cells after which a function that has not died out is cut off.
    """

    def __init__(self, pencil: Pencil, sigma: complex, max_n: int | None) -> None:
        self.pencil, self.max_n = pencil, max_n
        self.chart, self.data = chart_for(
            pencil.setting.mesh,
            partial(self._posed, sigma),
            (),
            [partial(self._posed, sigma + max(abs(sigma), 1))],
        )
        self.mesher = ChartMesher.on(self.chart, horizon(self.chart, self.data), len(pencil.units))
        for f in self.data:
            self.mesher.take_in(f)
        self.mesher = self.mesher.over(sound_span(self._posed(sigma, self.mesher.nodes(False))))
        self.nodes = ChartNodes(self.chart, self.mesher.mesh, NODES, False)
        self.system = self._posed(0, self.nodes)
        self.mass = weights_of(rows_of(pencil.M, self.nodes))
        self.splits: dict[int, int] = {}
        self.settled = SETTLED

    def _posed(self, value: Number, nodes: ChartNodes) -> Collocated:
        pencil = self.pencil
        zeros = [OpenFun._from(Graded(Constant(0), pencil.setting.mesh, DOUBLE))] * len(
            pencil.units
        )
        rows_of(pencil.M, nodes)  # its data count, whatever the value
        return collocated(pencil.L - value * pencil.M, zeros, pencil.conditions, nodes)

    def at(self, value: Number) -> Collocated:
        """The coefficients of L - value M."""
        system, own = copy.copy(self.system), self.system.weights
        system.weights = {
            x: own.get(x, 0) - value * self.mass.get(x, 0) for x in {*own, *self.mass}
        }
        return system

    def modes(self, value: Number) -> dict[int, Modes]:
        """Those at the horizon of each open end."""
        system = self.at(value)
        return {x: Modes.of(system, x) for x in SIDES if self.chart.is_open[x]}

    def is_discrete(self, value: Number) -> bool:
        """Whether the modes that it is to lack can be told from the others."""
        return not any(x.oscillates(self.splits[side]) for side, x in self.modes(value).items())

    def _walk(self, value: Number, side: int, is_whole: bool = False) -> tuple[Array, Array, Array]:
        """Outward from the last turning point: labels, and the logarithms of two ratios.

        They are that of the modes that a function lacks to those that it has, and its own size.
        With `is_whole` they start from the core.
        """
        nodes, split, way = self.nodes, self.splits[side], 1 if side else -1
        labels = (
            nodes.mesh[:-1, None] + np.diff(nodes.mesh)[:, None] * (1 + nodes.t[LOOKS]) / 2
        ).ravel()
        outer = np.flatnonzero(way * (labels - self.chart.core[side]) > 0)[::way]
        matrices = frozen(self.at(value), LOOKS)
        own = np.linalg.eigvals(graded_order(matrices.reshape(-1, *matrices.shape[2:])[outer])[0])
        z = np.sort(-toward(self.chart, side) * own.astype(complex), axis=1)
        z = -np.pad(z, ((0, 0), (1, 1)), constant_values=(-HUGE, HUGE))
        gaps = z[:, split] - z[:, split + 1]
        first = support(np.abs(gaps.imag) > np.maximum(WAVY * gaps.real, 1))
        first *= not is_whole
        outer, gaps, kept = outer[first:], gaps.real[first:], z.real[first:, split + 1]
        steps = np.abs(np.diff(np.log(np.abs(nodes.offsets[:, LOOKS].ravel()[outer]))))
        apart, size = (
            np.minimum(gaps[1:], gaps[:-1]) * steps,
            np.maximum(kept[1:], kept[:-1]) * steps,
        )
        return labels[outer[1:]], np.cumsum(apart), np.cumsum(size)

    def reach(self, value: Number, side: int) -> Reach | None:
        """That at one end, or None if the function would never settle."""
        (labels, apart, size), way = self._walk(value, side), 1 if side else -1
        if not len(labels):
            return None
        is_far = self.chart.is_far(side)
        depths, is_apart = way * (labels - labels[0]), apart > 2 * DEAD
        is_dead = is_apart & (size < np.maximum.accumulate(size).clip(0) - DEAD)
        stiff = np.flatnonzero(np.diff(apart, prepend=0) > STIFF)
        begun = depths[stiff[0]] if is_far and len(stiff) else 0
        last = min(int(np.searchsorted(depths, begun + self.settled)), len(labels) - 1)
        last = min(last, int(np.argmax(np.append(size > math.log(HUGE) / 2, True))))
        ends = [int(np.argmax(np.append(x[:last], True))) for x in (is_dead, is_apart)]
        is_steep = is_dead[ends[0]] and depths[ends[0]] < begun + FEWEST
        is_longer = len(stiff) > 0 and depths[ends[0]] > depths[ends[1]] + 1
        cuts = (
            way * math.ceil(way * labels[x] * STEPS) / STEPS
            for x in (ends[int(is_longer)], ends[0])
        )
        near, far = (min(max(x, self.nodes.ends[0]), self.nodes.ends[1]) for x in cuts)
        return Reach(near, far, bool(is_steep))

    def reaches(self, value: Number) -> dict[int, Reach] | None:
        """Those at the open ends, or None for a value of the continuous spectrum."""
        found = (
            {x: self.reach(value, x) for x in self.splits} if self.is_discrete(value) else {0: None}
        )
        return cast(dict[int, Reach], found) if all(found.values()) else None

    def span(self, values: Iterable[Number]) -> Span | None:
        """The least one for some values, or None likewise."""
        low, high = self.chart.core
        for value in values:
            if (own := self.reaches(value)) is None:
                return None
            low, high = (
                min([low, *(x.value for x in own.values())]),
                max([high, *(x.value for x in own.values())]),
            )
        return self.chart.span(self.chart.depths((low, high)))

    def weights(self, value: Number, sides: Iterable[int], share: float = 0) -> Weights:
        """Those that follow an eigenfunction's growth toward some ends, where it is worth it.

        With a `share` of 1/2 they follow the mean of its growth and that of the modes that it
        lacks, which makes an equation of order two self-adjoint.
        """
        parts = [np.array([self.chart.core, (0, 0)])]
        for side in sides:
            labels, apart, size = self._walk(value, side, True)
            mean = size + share * (apart - np.abs(labels - labels[:1]) * math.log(RATIO))
            logs = np.maximum.accumulate(mean.clip(0, math.log(HUGE)))
            parts += [np.array([labels, logs])] * bool(logs.max(initial=0) > SWELLING)
        return Weights(*(both := np.hstack(parts))[:, both[0].argsort()])
