"""One solve on a chart that is cut off at some depth, and its extension to a greater one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from infla.functions.fun import Fun
from infla.operators.numbers import DOUBLE, Array, Number, largest, padded
from infla.operators.spaces.stack import interpolated, on_nodes, transferred
from infla.problems.local import at_point
from infla.problems.stacked import Stacked
from infla.solvers.ends.chart import RATIO, ChartNodes, Span
from infla.solvers.ends.charting import HUGE
from infla.solvers.ends.damping import Damped
from infla.solvers.ends.equations import ChartEquations
from infla.solvers.ends.modes import toward
from infla.solvers.nonlinear.pieces import NewtonByPieces
from infla.solvers.pieces.meshing import FEW_NODES, Solved
from infla.solvers.report import Report
from infla.solvers.solutions import Solution

SETTLED = 0.01  # of the values in a cell: a last correction below which they can be extrapolated
LEVEL = 1e-9  # the exponent of a function that counts as constant
STEEPEST = 16  # power with which a function is taken to grow on


@dataclass
class Stage:
    """The unknowns `x` of a system, which are the user's over `weights`, and their errors."""

    found: Solved
    x: Array
    errors: Sequence[Sequence[Number]]
    report: Report
    weights: Array

    @property
    def system(self) -> Damped:
        """The last one that was solved."""
        return cast(Damped, self.found.system)

    @property
    def nodes(self) -> ChartNodes:
        """Its nodes."""
        return self.system.nodes

    def in_users_units(self, x: Array) -> list[Array]:
        """The rows of coefficients of each unknown, in a vector of the system."""
        return [c * w for c, w in zip(self.system.split(x), self.weights)]

    @cached_property
    def rows(self) -> list[Array]:
        """Those of the solution."""
        return self.in_users_units(self.x)

    @property
    def iterate(self) -> list[Fun]:
        """The solution, as the equations take it."""
        return [Stacked(self.nodes.mesh, c) for c in self.system.split(self.x)]

    def within(self, span: Span) -> Array:
        """Which pieces are."""
        return np.asarray((self.nodes.mesh[:-1] >= span[0]) & (self.nodes.mesh[1:] <= span[1]))

    def _settled(self, j: int, span: Span) -> Span:
        """The part of a span around the core whose values are known beside their own size."""
        x, step = (heights(self.system.split(y)[j]) for y in (self.x, self.found.x))
        mesh, (low, high) = self.nodes.mesh, self.nodes.chart.core
        moved = step * bool(self.report.iterations) + self.found.tails[j] > SETTLED * x
        return mesh[1:][moved & (mesh[1:] <= low)].max(initial=span[0]), mesh[:-1][
            moved & (mesh[:-1] >= high)
        ].min(initial=span[1])

    def extended(self, span: Span | None, nodes: ChartNodes) -> list[Array]:
        """Each unknown's rows on other nodes: its own within a span, and a power beyond.

        With no span, it goes straight on from the cuts toward infinity.
        """
        found, mesh = [], nodes.mesh
        for j, c in enumerate(self.rows):
            ends = self._settled(j, span) if span else self.nodes.ends
            inner = (mesh[:-1] >= self.nodes.mesh[0]) & (mesh[1:] <= self.nodes.mesh[-1])
            rows = np.zeros((len(inner), c.shape[1]), c.dtype)
            rows[inner] = transferred(
                c, self.nodes.mesh, np.append(mesh[:-1][inner], mesh[1:][inner][-1])
            )
            for side, beyond in ((0, mesh[1:] <= ends[0]), (-1, mesh[:-1] >= ends[1])):
                if beyond.any():
                    values = self._law(c, ends[side], side, nodes.offsets[beyond], not span)
                    rows[beyond] = padded(interpolated(values), c.shape[1], DOUBLE, -1)
            found.append(rows)
        return found

    def _law(self, c: Array, label: float, side: int, offsets: Array, is_straight: bool) -> Array:
        """The constant plus a power that has the value and two derivatives of c at a label."""
        own = self.nodes
        p, s = own._place(label, "left" if side else "right")
        t, half = (own.high if s > 0 else own.low)[p, 0], own.half[p, 0]
        t += half * (s - (1 if s > 0 else -1))
        u, slope, bend = (
            c[p] @ at_point(c.shape[1], k, s, own.count)[:, 0] * (t / half) ** k for k in range(3)
        )
        if is_straight and own.chart.is_far(side):
            return np.asarray(u + slope * (offsets / t - 1))
        if abs(slope) <= LEVEL * abs(u) or not u:
            return np.full(offsets.shape, u)
        power, sign = (1 + bend / slope).real, toward(own.chart, side)
        amplitude = slope / (power or LEVEL)
        if sign * power < 0 and (amplitude / u).real > 1 / 2:  # it decays, and must keep its sign
            power, amplitude = (slope / u).real, u
        is_slight = abs(u) < LEVEL * largest(c[self.within(own.chart.core)])
        power = sign * min(sign * (power or LEVEL), 0 if is_slight else STEEPEST)
        logs = np.minimum(power * np.log(offsets / t), math.log(HUGE))
        return np.asarray((u - amplitude) + amplitude * np.exp(logs))


def heights(rows: Array) -> Array:
    """About the largest value on each piece."""
    return np.asarray(np.abs(rows @ on_nodes(rows.shape[1], 0, FEW_NODES)).max(axis=1))


def weights_for(rows: list[Array], nodes: ChartNodes) -> Array | None:
    """Powers of two, one for each unknown and cell, that follow its growth toward the ends."""
    chart, cells = nodes.chart, nodes.chart.cells_of(nodes.mesh[:-1])
    low, high = (
        int(x) - chart.first for x in (math.floor(chart.core[0]), math.ceil(chart.core[1]))
    )
    weights = np.ones((len(rows), int(chart.whole[1] - chart.whole[0])))
    for own, c in zip(weights, rows):
        sizes = np.zeros(len(own))
        np.maximum.at(sizes, cells, heights(c))
        for part, last in (
            (np.arange(low)[::-1], cells[0]),
            (np.arange(high, len(own)), cells[-1]),
        ):
            size = max(sizes[low:high].max(), sizes.max() / HUGE)
            if len(part) and sizes[last] > max(RATIO * size, sizes[part].max() / RATIO):
                own[part] = 2 ** np.floor(
                    np.log2(np.maximum(np.maximum.accumulate(sizes[part]) / size, 1))
                )
    return weights if (weights > 1).any() else None


class NewtonOnChart(NewtonByPieces):
    """It leaves its result as a `stage`."""

    stage: Stage

    def _results(
        self, found: Solved, x: Array, errors: Sequence[Sequence[Number]], report: Report
    ) -> list[Solution]:
        weights = cast(ChartEquations, self.equations).weights_on(
            cast(ChartNodes, found.system.nodes)
        )
        self.stage = Stage(found, x, errors, report, weights)
        return []
