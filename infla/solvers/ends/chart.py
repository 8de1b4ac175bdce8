"""Cells that grow fourfold toward infinity, and shrink so toward a singular end.

A place is known by its label, which rises by 1 across each cell. Its x is held as an offset from an
end, so that it can come as close to that as need be.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from infla.functions.ends.tables import Ray, rays_of
from infla.functions.formula import Formula
from infla.functions.fun import Fun
from infla.functions.open_fun import graded_of
from infla.functions.samples import Samples
from infla.operators.algebra.functionals import Evaluation
from infla.operators.numbers import DOUBLE, Array
from infla.operators.numbers.domains import Mesh, Point, coincide, distance
from infla.operators.numbers.sampling import require_finite
from infla.problems.nodal import Nodal, Nodes

RATIO = 4  # of a cell's two distances from its anchor; 32 nodes then resolve any mild power
OCTAVES = 900  # that a distance may span, once it is raised to one more than the equation's order
FEWEST_CELLS = 12  # toward an open end, whatever the scale and the order
CLEARANCE = 1.25  # the ratio of distances within which a lattice point gives way to another knot
SIDES = 0, -1  # the left end and the right one
Span = tuple[float, float]  # two labels, or any other figures for the two ends


def snapped(mesh: Array, span: Span) -> Span:
    """The nearest span around one, whose ends are knots of a mesh."""
    return float(mesh[mesh <= span[0]].max(initial=mesh[0])), float(
        mesh[mesh >= span[1]].min(initial=mesh[-1])
    )


@dataclass(frozen=True)
class Chart:
    """The cells of a domain.

    Attributes
    ----------
    mesh, places
        The ends and the breakpoints; and the other knots that the data or the conditions need.
    is_open
        Whether each end is approached by ever more cells.
    scale
        The distance from which the cells are graded.
    order
        That of the highest derivative, which sets how far they may go without overflow.
    """

    mesh: Mesh
    places: frozenset[Point]
    is_open: tuple[bool, bool]
    scale: float
    order: int

    @cached_property
    def rays(self) -> tuple[Ray, ...]:
        """One from each finite end, or two from 0."""
        return rays_of(self.mesh)

    def is_far(self, side: int) -> bool:
        """Whether an end is infinite."""
        return bool(abs(self.mesh[side]) == math.inf)

    def starts_open(self, ray: Ray) -> bool:
        """Whether a ray's anchor is an open end."""
        return any(ray.anchor == self.mesh[x] and self.is_open[x] for x in SIDES)

    def _distances(self, ray: Ray) -> Array:
        """The knots along a ray."""
        octaves = (OCTAVES - self.order * abs(math.log2(self.scale))) / (self.order + 1)
        count = max(int(octaves / math.log2(RATIO)), FEWEST_CELLS)
        powers = np.arange(-count * self.starts_open(ray), count + 1.0)
        lattice = self.scale * RATIO ** powers[: None if ray.length == math.inf else -count]
        along = (
            float(distance(ray.anchor, x)) * ray.sign for x in (*self.mesh[1:-1], *self.places)
        )
        own = [
            t
            for t in along
            if (powers[0] and lattice[0] < t < ray.length) or (not powers[0] and 0 < t < ray.length)
        ]
        own += [ray.length] * (ray.length < math.inf)
        crowded = (np.abs(np.log(lattice[:, None]) - np.log(own)) < math.log(CLEARANCE)).any(axis=1)
        return np.unique([*lattice[~crowded], *own, *[0.0] * (not powers[0])])

    @cached_property
    def _cells(self) -> Array:
        """The ray, the anchor and the two offsets of each cell, as four rows."""
        offsets = [(ray.sign * self._distances(ray))[:: ray.sign] for ray in self.rays]
        return np.hstack(
            [
                np.broadcast_arrays(i, float(ray.anchor), x[:-1], x[1:])
                for i, (ray, x) in enumerate(zip(self.rays, offsets))
            ]
        )

    @cached_property
    def first(self) -> int:
        """The least label. Labels are finest near 0: at a closed end, or else near the scale."""
        count = int(self._cells.shape[1])
        return -(count // 2) if all(self.is_open) else -count * self.is_open[0]

    @property
    def whole(self) -> Span:
        """The labels of the horizons."""
        return self.first, self.first + self._cells.shape[1]

    def cells_of(self, labels: Array) -> Array:
        """The index of the cell that begins at, or holds, each label."""
        return np.asarray(np.floor(labels).astype(int) - self.first).clip(
            0, self._cells.shape[1] - 1
        )

    def pieces(self, labels: Array) -> tuple[Array, Array, Array, Array]:
        """The ray, the anchor and the two offsets of each piece between some labels."""
        cells = self.cells_of(labels[:-1])
        ray, anchor, low, high = self._cells[:, cells]

        def offsets(x: Array) -> Array:  # from the nearer end of the cell
            after, before = x - (cells + self.first), (cells + self.first + 1) - x
            length = high - low
            return np.asarray(
                np.where(after < before, low + after * length, high - before * length)
            )

        return ray.astype(int), anchor, offsets(labels[:-1]), offsets(labels[1:])

    def along(self, index: int, t: Array) -> Array:
        """The labels of some distances along a ray, as far as it has cells."""
        own = np.flatnonzero(self._cells[0] == index)
        offsets = np.append(self._cells[2, own], self._cells[3, own[-1]])
        labels = np.append(own, own[-1] + 1) + self.first
        return np.asarray(np.interp(self.rays[index].sign * t, offsets, labels))

    def label(self, x: Point) -> float:
        """That of a finite point."""
        if not self.mesh[0] < x < self.mesh[-1]:
            return self.whole[x > self.mesh[0]]
        along = [float(distance(ray.anchor, x)) * ray.sign for ray in self.rays]
        index = min(range(len(along)), key=lambda i: (along[i] < 0, along[i]))
        return float(self.along(index, np.array(along[index])))

    def labels(self, points: Iterable[Point]) -> list[float]:
        """Those of several."""
        return list(map(self.label, points))

    @cached_property
    def core(self) -> Span:
        """The labels between which the scale and all the knots lie."""
        inner = self.labels((*self.mesh[1:-1], *self.places))
        for index, ray in enumerate(self.rays):
            t = np.array([self.scale / RATIO * self.starts_open(ray), self.scale])
            inner += np.rint(self.along(index, t)).tolist()
        return min(inner), max(inner)

    def span(self, depths: Span) -> Span:
        """The labels that lie so many cells beyond the core, at the open ends."""
        (low, high), (least, most) = self.core, self.whole
        return max(low - depths[0], least), min(high + depths[1], most)

    def depths(self, span: Span) -> Span:
        """The inverse of `span`."""
        return self.core[0] - span[0], span[1] - self.core[1]

    def inward(self, span: Span, cells: Span) -> Span:
        """A span that is shorter at the open ends."""
        return span[0] + cells[0] * self.is_open[0], span[1] - cells[1] * self.is_open[1]

    def knots(self, span: Span) -> Array:
        """The labels of the cells' ends in a span."""
        return np.unique([*span, *np.arange(math.ceil(span[0]), span[1])]).astype(float)


class ChartNodes(Nodes):
    """Nodes between some labels.

    Attributes
    ----------
    ends
        The labels at which the domain's ends are read.
    points, sides
        Gathered on the way: the inner points that are read, and the open ends.
    iterate, weights
        The rows of coefficients at which the equations were linearised, unless those are zero;
        and the user's unknowns over the system's, unless they are the same.
    """

    def __init__(self, chart: Chart, mesh: Array, count: int, tracked: bool) -> None:
        super().__init__(mesh, count, tracked)
        self.chart, self.ends = chart, (float(mesh[0]), float(mesh[-1]))
        self.ray, self.anchor, self.low, self.high = (x[:, None] for x in chart.pieces(mesh))
        self.half = (self.high - self.low) / 2
        self.points: set[Point] = set()
        self.sides: set[int] = set()
        self.iterate: list[Array] = []
        self.weights: Array = np.ones(0)

    @property
    def offsets(self) -> Array:
        """Those of the nodes."""
        return np.asarray(self.low + self.half * (1 + self.t))

    @property
    def data(self) -> list[Fun]:
        """The Funs that have been sampled."""
        return [f for f, _ in self._known.values()]

    @property
    def shares(self) -> Array:
        """Near an anchor, between those of a power and of a smooth function, to pivot for both."""
        reach = np.maximum(np.abs(self.low), np.abs(self.high))
        return np.asarray(self.half / np.sqrt(reach * np.maximum(reach, self.chart.scale)))

    @contextmanager
    def reading(self, ends: Span) -> Iterator[None]:
        """Read the open ends at other labels."""
        before, self.ends = self.ends, ends
        try:
            yield
        finally:
            self.ends = before

    def locate(self, evaluation: Evaluation) -> tuple[int, float]:
        chart, x = self.chart, evaluation._place(self.chart.mesh)
        for side in SIDES:
            if coincide(x, chart.mesh[side], chart.mesh) and (
                x == chart.mesh[side] or not chart.is_open[side]
            ):
                self.sides |= {side} if chart.is_open[side] else set()
                return self._place(self.ends[side], "left" if side else "right")
        self.points.add(x)
        knot = min(chart.mesh, key=lambda y: abs(y - x))
        label = chart.label(knot if evaluation._side and coincide(x, knot, chart.mesh) else x)
        return self._place(label, evaluation._side)

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        """Each node as a sum, which is not rounded if the anchor is 0."""
        right = self.t > 0
        ends, steps = np.where(right, self.high, self.low), self.half * (self.t + 1 - 2 * right)
        exact = self.anchor == 0
        return np.where(exact, ends, self.anchor), np.where(exact, steps, ends + steps)

    def _by_formula(self, formula: Formula) -> Samples:
        return formula.at(*self._points, DOUBLE, True)

    def sampled(self, f: Fun) -> Nodal:
        if id(f) not in self._known:
            anchor, offset = self._points
            values, samples = graded_of(f).at(anchor.ravel(), offset.ravel(), DOUBLE)
            values, samples = values.reshape(anchor.shape), cast(Array, samples)
            samples = np.where(np.isfinite(samples), samples, 0).reshape(-1, *anchor.shape)
            self._known[id(f)] = f, self._nodal(Samples(values, samples))
            require_finite(values, anchor + offset)
        return self._known[id(f)][1]
