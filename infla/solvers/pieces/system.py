"""A linear problem, collocated on a mesh: its matrix, its solution and the errors of that.

An unknown that is differentiated N times has N more coefficients than a piece has nodes (Driscoll
and Hale, 2016), which leaves room for the joins and the conditions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from infla.adaptive.blocks import BlockBanded
from infla.adaptive.estimate import MEASURED, Estimate, Perturbations, estimate
from infla.adaptive.partition import estimated_norm
from infla.operators.numbers import DOUBLE, Array, Number, largest, noise
from infla.operators.numbers.domains import Point
from infla.operators.numbers.noise import SAMPLES
from infla.problems.local import Local
from infla.problems.nodal import Nodal, Nodes, UnsuitedError
from infla.solvers.pieces.joins import (
    Border,
    Join,
    Layout,
    condition_rows,
    continuity_rows,
    in_force,
    joins_of,
    reduced,
    span_of,
)

TAIL = 4  # coefficients that stand for all that a piece's series lacks


def values_of(a: Nodal | Number) -> Array:
    """A weight at the nodes, or the one value that it has."""
    return a.values if isinstance(a, Nodal) else np.array([[a]])


def weights_of(equations: list[Local]) -> dict[tuple[int, int, int], Array]:
    """The sum of the weights for each equation, unknown and order."""
    weights: dict[tuple[int, int, int], Array] = {}
    for i, equation in enumerate(equations):
        for j, k, a in equation.terms:
            weights[i, j, k] = weights.get((i, j, k), 0) + values_of(a)
    return weights


@dataclass
class Collocated:
    """equations = sides, and conditions = values. `sided` has each one's one-sided points."""

    nodes: Nodes
    equations: list[Local]
    sides: list[Nodal]
    conditions: list[Local]
    values: list[Nodal]
    sided: list[list[Point]]

    def __post_init__(self) -> None:
        self.weights, unknowns = weights_of(self.equations), range(len(self.equations))
        self.orders = [
            max((k for _, own, k in self.weights if own == j), default=-1) for j in unknowns
        ]
        if min(self.orders) < 0 or any(x.readings for x in self.equations):
            raise UnsuitedError
        self.layout = Layout(self.nodes, self.orders, sum(not span_of(x) for x in self.conditions))

    def blocks_of(self, weights: dict[tuple[int, int, int], Array]) -> Array:
        """The rows of some terms, at the nodes of each piece."""
        nodes, layout = self.nodes, self.layout
        shape = len(nodes.half), len(self.equations), nodes.count, layout.width
        blocks = np.zeros(shape, np.result_type(float, *weights.values()))
        for (i, j, k), a in weights.items():
            blocks[:, i, :, layout.columns[j]] += (a / nodes.half**k)[..., None] * layout.basis(
                j, k
            )[:, :-2].T
        return blocks.reshape(len(blocks), -1, layout.width)

    @cached_property
    def joins(self) -> list[tuple[Join, Array]]:
        """Each join, and the knots at which no condition replaces it."""
        return self._own_joins()

    def _own_joins(self) -> list[tuple[Join, Array]]:
        mesh = self.nodes.mesh
        inner = [[x for x in points if mesh[0] < x < mesh[-1]] for points in self.sided]
        knots = [int(np.abs(mesh - float(min(x))).argmin()) if x else None for x in inner]
        joins = [*joins_of(self.equations).values()]
        return in_force(joins, self.conditions, knots, self.layout, self._spare())

    def _spare(self) -> int:
        """How many conditions the ends can stand in for."""
        return 0

    def shares_of(self, terms: list[Local]) -> Array:
        """What some of the equations' terms contribute to the first rows of the border."""
        rows = []
        if theirs := joins_of(terms):
            own = joins_of(self.equations)
            carried = [theirs.get(key, {}) for key in own]
            reduced([*own.values()], np.array([kept for _, kept in self._own_joins()]), carried)
            pairs = [(x, kept) for x, (_, kept) in zip(carried, self.joins)]
            rows = [x.rows[0] for x in continuity_rows(pairs, self.layout)]
        return np.vstack([np.zeros((0, 2 * self.layout.width)), *rows])

    def _continuity(self) -> list[Border]:
        return continuity_rows(self.joins, self.layout)

    @cached_property
    def border(self) -> Border:
        """The joins and the conditions."""
        parts = self._continuity()
        parts += condition_rows(self.conditions, self.values, self.layout)
        free = self.layout.width - len(self.equations) * self.nodes.count
        if sum(len(x.at) for x in parts) != free * len(self.nodes.half):
            raise UnsuitedError
        layers, none = self.layout.layers, np.zeros(0, int)
        parts.append(
            Border(np.zeros((layers, 0, 2 * self.layout.width)), none, np.zeros((layers, 0)))
        )
        rows, at, values = zip(*parts)
        return Border(np.hstack(rows), np.concatenate(at), np.hstack(values))

    @cached_property
    def inverse(self) -> BlockBanded:
        """The factors. A coefficient of degree j is expected to scale as a piece's length^j."""
        layout = self.layout
        powers = np.zeros(layout.width)
        for own, order in zip(layout.columns, self.orders):
            powers[own] = np.minimum(np.arange(own.stop - own.start), order)
        with np.errstate(all="ignore"):
            blocks, sizes = self.blocks_of(self.weights), self.nodes.shares**powers
            if not np.isfinite(blocks.sum() + self.border.rows.sum()):
                raise UnsuitedError
        return BlockBanded(blocks, self.border.rows[0], self.border.at, sizes.ravel())

    def _in_rows(self, parts: Sequence[Array], samples: tuple[int, ...] = ()) -> Array:
        """Values for each equation, in the order of the blocks' rows."""
        shape = (*samples, len(self.nodes.half), self.nodes.count)
        return np.stack([np.broadcast_to(x, shape) for x in parts], -2).reshape(*samples, -1)

    @cached_property
    def f(self) -> Array:
        """The right-hand side."""
        return np.append(self._in_rows([x.values for x in self.sides]), self.border.values[0])

    def split(self, x: Array) -> list[Array]:
        """Each unknown's coefficients, with a row for each piece."""
        pieces = x.reshape(-1, self.layout.width)
        return [pieces[:, own] for own in self.layout.columns]

    def stacked(self, unknowns: Sequence[Array]) -> Array:
        """The inverse of `split`, for rows that may be shorter."""
        x = np.zeros((len(self.nodes.half), self.layout.width), np.result_type(*unknowns))
        for own, c in zip(self.layout.columns, unknowns):
            x[:, own][:, : c.shape[1]] = c
        return x.ravel()

    @cached_property
    def gauges(self) -> list[PieceGauge]:
        """One for each unknown."""
        return [PieceGauge(self.layout, j) for j in range(len(self.orders))]

    def perturbations(self, x: Array, f: Array) -> Perturbations:
        """All that may be wrong in the rows, at the solution x."""
        unknowns, inverse, none = self.split(x), self.inverse, np.zeros((1, 1))
        count, half, terms, doubts = len(self.equations), self.nodes.half, [], []
        slopes = {
            (j, k): unknowns[j] / half**k @ self.layout.basis(j, k)[:, :-2]
            for _, j, k in self.weights
        }
        for i, equation in enumerate(self.equations):
            doubts.append(none)
            for j, k, a in equation.terms:
                parts = [values_of(a) * slopes[j, k] if e == i else none for e in range(count)]
                terms.append((slice(inverse.inner), self._in_rows(parts)))
                if isinstance(a, Nodal) and a.noise is not None:
                    doubts[i] = doubts[i] + a.noise * slopes[j, k]
        terms.append((slice(inverse.inner, None), inverse.times(x)[inverse.inner :]))
        weights = inverse.times(x, absolute=True) + np.abs(f)
        if not self.nodes.tracked:
            return Perturbations(terms, weights, f, (None, None), DOUBLE.eps, DOUBLE)
        sides = [none if s.noise is None else s.noise for s in self.sides]
        data = np.hstack([self._in_rows(sides, (SAMPLES,)), self.border.values[1:]])
        joins = (self.border.rows[1:] * inverse.pairs(x)).sum(axis=2)
        operator = np.hstack([self._in_rows(doubts, (SAMPLES,)), joins])
        return Perturbations(terms, weights, f, (data, operator), DOUBLE.eps, DOUBLE)

    def tails(self, x: Array) -> Array:
        """The size of the last coefficients of each unknown, on each piece."""
        return np.array([np.abs(c[:, -TAIL:]).sum(axis=1) for c in self.split(x)])

    def defects(self, tails: Array) -> Array:
        """What such tails may do to each row of the border, through each of its two pieces.

        A cut series misses its end values by its tail, and their slopes as a low degree would.
        """
        rows, at = (
            self.border.rows[0].reshape(len(self.border.at), 2, self.layout.width),
            self.border.at,
        )
        sizes, tails = np.zeros(rows.shape[:2]), np.pad(tails, ((0, 0), (0, 1)))
        for own, order, tail in zip(self.layout.columns, self.orders, tails):
            reach = np.abs(rows[..., own][..., : max(order, 1)]).max(axis=2)
            sizes += reach * np.column_stack([tail[at], tail[at + 1]])
        return np.asarray(sizes * noise.pattern(len(at), 0, 2).T)

    def response(self, defects: Array) -> Array:
        """The change in the solution."""
        b = np.append(np.zeros(self.inverse.inner), defects.sum(axis=1))
        return self.inverse.solve(b[None]).ravel()

    def estimate(self, x: Array, tails: Array) -> Estimate:
        """The errors of a solution with these tails."""
        n, response = self.inverse.n, self.response(self.defects(tails))
        found = estimate(self.inverse, x, self.perturbations(x, self.f), self.gauges, n, n)
        found.parts = [
            part._replace(truncation=MEASURED * (tail.max() + gauge.peak(response)[0]))
            for part, tail, gauge in zip(found.parts, tails, self.gauges)
        ]
        return found

    def cond(self, x: Array) -> float:
        """cond_{E,b}, with E = |A| and b = |f|."""
        weights, n = self.inverse.times(x, absolute=True) + np.abs(self.f), self.inverse.n
        return float(
            largest(x) and estimated_norm(self.inverse, n, weights, n, DOUBLE) / largest(x)
        )


@dataclass
class PieceGauge:
    """Reads one unknown at the nodes and the ends of every piece."""

    layout: Layout
    unknown: int

    def peak(self, vector: Array, most: int | None = None) -> tuple[Number, tuple[int, int]]:
        """The largest absolute value, and its piece and its node."""
        c = vector.reshape(-1, self.layout.width)[:, self.layout.columns[self.unknown]]
        heights = np.abs(c @ self.layout.basis(self.unknown, 0))
        return heights.flat[at := int(heights.argmax())], divmod(at, heights.shape[1])

    def row(self, place: tuple[int, int], n: int) -> Array:
        """The row that gives the value there."""
        row = np.zeros((n // self.layout.width, self.layout.width))
        row[place[0], self.layout.columns[self.unknown]] = self.layout.basis(self.unknown, 0)[
            :, place[1]
        ]
        return row.ravel()
