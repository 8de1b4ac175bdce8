"""The mesh on a chart: its nodes, what its coefficients ask for, and features that they miss."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from infla.functions.ends.tables import Along
from infla.functions.ends.tabulation import UNDERFLOWN
from infla.functions.fun import Fun
from infla.functions.open_fun import graded_of
from infla.functions.samples import Samples
from infla.functions.sources import AROUND
from infla.operators.numbers import DOUBLE, Array
from infla.operators.spaces.cells import local_values
from infla.operators.spaces.stack import interpolated
from infla.solvers.ends.chart import RATIO, Chart, ChartNodes, Span
from infla.solvers.ends.damping import STEEPEST, Damped
from infla.solvers.pieces.meshing import MOST_PARTS, Mesher, Solved
from infla.solvers.pieces.rates import leading_of, may_be_singular, needs, phases_of
from infla.solvers.pieces.system import TAIL, Collocated

MISSED = 100  # times a piece's tail: a miss between its nodes that the tail gives no warning of
LOST = 1e-4  # of its piece's coefficients: a tail that leaves no digit of the slopes
UNKEPT = 4  # cells beyond the core, from which the last one is only a buffer
OUTGROWN = 3.5  # a rate times a piece's length, up to which growth is slower than damping
SEARCHES = 60  # halvings, in search of such a feature
WITNESSES = np.arange(1, 200, 2)  # octaves below the scale, at which a closed end is checked


@dataclass
class ChartMesher(Mesher):
    """`mesh` holds labels. Turning points are sought between the two that are `lively`."""

    chart: Chart = field(kw_only=True)
    lively: Span = field(kw_only=True)

    @staticmethod
    def on(chart: Chart, span: Span, unknowns: int, most: int | None = None) -> ChartMesher:
        """The cells of a span."""
        ends = [x for x, is_open in zip(chart.whole, chart.is_open) if not is_open]
        fixed = np.array([*ends, *chart.labels((*chart.mesh[1:-1], *chart.places))], float)
        return ChartMesher(chart.knots(span), fixed, unknowns, most, chart=chart, lively=chart.core)

    @property
    def span(self) -> Span:
        """The labels of its ends."""
        return float(self.mesh[0]), float(self.mesh[-1])

    def over(self, span: Span) -> ChartMesher:
        """One for another span, which keeps the cuts that were made."""
        other = replace(self, mesh=self.chart.knots(span), is_final=False)
        other.count = self.count
        other.add(self.mesh[1:-1])
        return other

    def nodes(self, tracked: bool) -> ChartNodes:
        self.require_room(len(self.mesh) - 1)
        return ChartNodes(self.chart, self.mesh, self.count, tracked)

    def completed(self, system: Collocated) -> Collocated:
        left, right = (float(x > UNKEPT) for x in self.chart.depths(self.span))
        return system if isinstance(system, Damped) else Damped.of(system, (left, right))

    def needs(self, system: Collocated) -> tuple[Array, Array | None]:
        leading, mesh = leading_of(system), self.mesh
        lively = (mesh[1:] > self.lively[0]) & (mesh[:-1] < self.lively[1])
        if not sum(system.orders):
            return np.ones(len(lively)), np.zeros((2, len(lively)))
        may_be_singular(leading[lively & (np.diff(mesh) < 1)])
        parts, halvings = needs(phases := phases_of(system, leading), self.count)
        parts = np.where(lively | (parts > 2), parts, 1)
        return np.maximum(parts, self._for_damping(phases, system)), halvings

    def _for_damping(self, phases: Array, system: Collocated) -> Array:
        """The parts in which no power grows faster than a stiff mode beside it is damped."""
        nodes, sizes = cast(ChartNodes, system.nodes), np.abs(phases)
        t, is_beside = nodes.offsets[:, :1], sizes.max(axis=2).min(axis=1) > STEEPEST
        outward = np.sign(t) * np.where(np.abs(t) > self.chart.scale, 1, -1)
        growth = np.where(sizes < STEEPEST / RATIO, phases.real * outward[..., None], 0).max(
            axis=(1, 2)
        )
        return np.asarray(np.where(is_beside & (growth > OUTGROWN), np.ceil(growth / OUTGROWN), 1))

    def aimed(self, parts: Array, found: Solved, whole: Array) -> Array:
        """A stretch with no digit holds only what its first cell passed on, so that is cut."""
        sizes = np.array([np.abs(c).max(axis=1) for c in found.system.split(whole)])
        is_lost, parts = (found.tails > LOST * sizes).any(axis=0), parts.copy()
        mesh, (low, high) = self.mesh, self.chart.core
        for outward in (np.flatnonzero(mesh[1:] <= low)[::-1], np.flatnonzero(mesh[:-1] >= high)):
            for run in np.split(outward, np.flatnonzero(np.diff(is_lost[outward])) + 1):
                if is_lost[run].any() and (parts[run] > 1).any():
                    parts[run] = np.where(np.abs(mesh[run] - mesh[run[0]]) < 1, MOST_PARTS, 1)
        return parts

    def take_in(self, f: Fun) -> None:
        """Cut until the nodes see each narrow feature of which the function's formula hints."""
        graded, chart = graded_of(f), self.chart
        if not f._open:
            self.add(np.array(chart.labels(f._mesh)))
        for index, ray in enumerate(chart.rays):
            along = Along(graded.formula, ray)
            t = np.outer(along.hints(0, ray.length), 1 + np.append(AROUND, -AROUND)).ravel()
            t = np.append(t, np.ldexp(chart.scale, -WITNESSES) * (not chart.starts_open(ray)))
            labels = chart.along(index, t := np.unique(t[(t > 0) & (t < ray.length)]))
            own = (labels > self.mesh[0]) & (labels < self.mesh[-1])
            if not own.any():
                continue
            with np.errstate(all="ignore"):
                found = graded.at(0 * t[own] + float(ray.anchor), ray.sign * t[own], DOUBLE)
            for _ in range(SEARCHES):
                if not self._cut_for(f, labels[own], ray.sign * t[own], found):
                    break

    def _cut_for(self, f: Fun, labels: Array, offsets: Array, witnesses: Samples) -> bool:
        nodes = self.nodes(True)
        seen, at = nodes.sampled(f), np.searchsorted(self.mesh, labels, "right") - 1
        c, s = interpolated(seen.values)[at], (offsets - nodes.low[at, 0]) / nodes.half[at, 0] - 1
        errors = (
            np.abs(cast(Array, witnesses.noise)).max(axis=0)
            + np.abs(cast(Array, seen.noise)).max(axis=(0, 2))[at]
        )
        errors += np.abs(c[:, -TAIL:]).sum(axis=1) + np.abs(c).sum(axis=1) * DOUBLE.eps
        misses = np.abs(local_values(c, s.clip(-1, 1)) - witnesses.values)
        parts = np.ones(len(nodes.half))
        parts[at[misses > MISSED * errors + UNDERFLOWN]] = MOST_PARTS
        return self.cut(parts)
