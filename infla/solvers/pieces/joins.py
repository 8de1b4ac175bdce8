"""The rows that tie pieces together: continuity at the knots, and the user's conditions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from infla.operators.numbers import DOUBLE, Array, Number, largest
from infla.operators.numbers.noise import SAMPLES
from infla.operators.spaces.stack import on_nodes
from infla.problems.local import KNOWN, Local, Reading, at_point, layered, quadrature, value_at
from infla.problems.nodal import Nodal, Nodes, UnsuitedError
from infla.problems.replacing import Quantity, Sided, replacements

Join: TypeAlias = dict["Quantity", "Array"]  # the weights of each derivative's limits, at each knot
JUMP = 0, KNOWN  # the key of a join's known part


class Border(NamedTuple):
    """Layers of rows over two neighbouring pieces, the first of those, and layers of values."""

    rows: Array
    at: Array
    values: Array


class Layout:
    """The columns of a piece: the unknowns' coefficients, then the conditions' running sums."""

    def __init__(self, nodes: Nodes, orders: list[int], sums: int) -> None:
        self.nodes, self.orders, self.layers = nodes, orders, 1 + SAMPLES * nodes.tracked
        starts = np.cumsum([0, *(nodes.count + order for order in orders)]).tolist()
        self.columns = [slice(*pair) for pair in pairwise(starts)]
        self.first_sum, self.width = starts[-1], starts[-1] + sums

    def basis(self, unknown: int, order: int) -> Array:
        """An unknown's basis, differentiated, at the nodes and then at the right and left ends."""
        return on_nodes(self.nodes.count + self.orders[unknown], order, self.nodes.count)


def joins_of(equations: list[Local]) -> dict[tuple[int, int], Join]:
    """One for each derivative of the delta function in each equation."""
    joins: dict[tuple[int, int], Join] = defaultdict(dict)
    for i, equation in enumerate(equations):
        for level, unknown, order, rows in equation.deltas:
            join = joins[i, -level]
            join[order, unknown] = join[order, unknown] + rows if (order, unknown) in join else rows
    return dict(sorted(joins.items()))


def reduced(joins: list[Join], kept: Array, carried: Sequence[Join] = ()) -> list[Join]:
    """Equivalent joins, from each of which those with fewer terms are eliminated.

    In eps [u'] + [u] = 0, rounding would otherwise lose the slope. `kept` are the joins in force.
    Any joins that are `carried` are combined alike, in place.
    """
    joins, taken = list(map(dict, joins)), {JUMP}
    order = sorted(range(len(joins)), key=lambda i: len(joins[i].keys() - {JUMP}))
    for place, i in enumerate(order):
        if not (free := joins[i].keys() - taken):
            continue
        taken.add(pivot := max(free))
        weights = joins[i][pivot]
        inverse = kept[i] / np.where(weights[0, 0] != 0, weights[0, 0], np.inf)
        for k in (k for k in order[place + 1 :] if pivot in joins[k]):
            other = joins[k]
            factor, before = other[pivot][0, 0] * inverse, np.abs(other[pivot])
            for own in filter(None, (joins, carried)):
                for key, rows in own[i].items():
                    own[k][key] = own[k].get(key, 0) - factor * rows
            other[pivot][np.abs(other[pivot]) <= 4 * DOUBLE.eps * before] = 0
    return joins


def _kept(
    joins: list[Join],
    conditions: list[Local],
    knots: list[int | None],
    counts: tuple[int, int],
    mesh: Array,
) -> Array:
    """At which knots each join is in force: a condition at a knot may replace one."""
    kept = np.ones((len(joins), len(mesh) - 2), bool)
    stated = []
    for condition, knot in zip(conditions, knots):
        if knot is not None:
            sides: list[dict[Quantity, Number]] = [defaultdict(int), defaultdict(int)]
            for (j, k, a), piece, t in condition.readings:
                if (piece, t) in ((knot - 1, 1), (knot, -1)):
                    sides[piece == knot][k, j] += _number(value_at(a, cast(int, piece), t))
            stated.append(Sided(knot, *sides))
    places = [(i, knot) for knot in sorted({x.knot for x in stated}) for i in range(len(joins))]
    automatic = [
        Sided(
            knot,
            *(
                {q: w[0, side, knot - 1] for q, w in joins[i].items() if q != JUMP}
                for side in (0, 1)
            ),
        )
        for i, knot in places
    ]
    for index in replacements(automatic, stated, counts, tuple(mesh)):
        kept[places[index][0], places[index][1] - 1] = False
    return kept


def _number(x: Nodal | Number) -> Number:
    return x.values.item() if isinstance(x, Nodal) else x


def in_force(
    joins: list[Join], conditions: list[Local], knots: list[int | None], layout: Layout, spare: int
) -> list[tuple[Join, Array]]:
    """The joins, reduced, each with its knots. The ends can stand in for `spare` conditions."""
    counts = len(conditions) - sum(layout.orders), spare
    kept = _kept(joins, conditions, knots, counts, layout.nodes.mesh)
    return list(zip(reduced(joins, kept), kept))


def continuity_rows(joins: list[tuple[Join, Array]], layout: Layout) -> list[Border]:
    """Their rows."""
    half, width, borders = layout.nodes.half, layout.width, []
    for whole, own in joins:
        known = (join := dict(whole)).pop(JUMP, np.zeros((layout.layers, len(own))))
        rows = np.zeros((len(known), len(own), 2, width), np.result_type(float, *join.values()))
        for (k, j), weights in join.items():
            for side, (end, halves) in enumerate(
                zip(layout.basis(j, k)[:, -2:].T, (half[:-1], half[1:]))
            ):
                rows[:, :, side, layout.columns[j]] += weights[:, side, :, None] / halves**k * end
        rows = rows[:, own].reshape(len(known), own.sum(), 2 * width)
        borders.append(Border(rows, np.flatnonzero(own), -known[:, own]))
    return borders


def span_of(condition: Local) -> tuple[int, int] | None:
    """The first and last piece that a condition reads, if they are neighbours or the same."""
    pieces = [x.piece for x in condition.readings if x.piece is not None]
    if not condition.readings:
        raise UnsuitedError
    near = len(pieces) == len(condition.readings) and max(pieces) - min(pieces) <= 1
    return (min(pieces), max(pieces)) if near else None


def _row(readings: list[Reading], layout: Layout, pieces: range) -> Array:
    """Layers of a functional's entries, for each of the pieces that it reads."""
    nodes, row = layout.nodes, np.zeros((layout.layers, len(pieces), layout.width), complex)
    for (j, k, a), p, t in readings:
        if k > layout.orders[j] + 1:  # far rougher than the nodes can tell
            raise UnsuitedError
        if p is None:
            weights = quadrature(nodes) * layered(a, nodes) / nodes.half**k
            row[..., layout.columns[j]] += weights @ layout.basis(j, k)[:, :-2].T
        else:
            column = at_point(len(layout.basis(j, k)), k, t, nodes.count)[:, 0] / nodes.half[p] ** k
            row[:, p - pieces[0], layout.columns[j]] += (
                layered(value_at(a, p, t), nodes)[:, 0] * column
            )
    return row if row.imag.any() else row.real


def condition_rows(conditions: list[Local], values: list[Nodal], layout: Layout) -> list[Border]:
    """The user's conditions. One that reads far-apart pieces is summed from each to the next."""
    count, width, column, borders = len(layout.nodes.half), layout.width, layout.first_sum, []
    for condition, value in zip(conditions, values):
        data = layered(value, layout.nodes)[:, 0]
        if span := span_of(condition):
            row = _row(condition.readings, layout, range(span[0], span[0] + 2))
            borders.append(Border(row.reshape(len(row), 1, -1), np.array(span[:1]), data))
            continue
        own = _row(condition.readings, layout, range(count))
        unit, rows = largest(own) or 1, np.zeros((len(own), count + 1, 2, width), own.dtype)
        rows[:, 0, 0], rows[:, 1:-1, 1] = own[:, 0], own[:, 1:]
        rows[0, 1:, 0, column], rows[0, 0, 0, column], rows[0, 1:-1, 1, column] = unit, -unit, -unit
        sides = np.hstack([np.zeros((len(data), count)), data])
        borders.append(
            Border(rows.reshape(len(own), count + 1, -1), np.arange(-1, count).clip(0), sides)
        )
        column += 1
    return borders
