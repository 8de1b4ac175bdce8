"""Collocation that damps the stiff solutions which a piece is too long to resolve.

Plain collocation hands such a mode from piece to piece undiminished, and in cells that grow without
end that would swamp a solution. The mode vanishes at the nodes. So where it leaves a piece, its
value is extrapolated from the nodes, which changes a resolved series by no more than its tail.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

import numpy as np

from infla.adaptive.effort import CALL, spend
from infla.operators.numbers import Array
from infla.operators.numbers.arithmetic import SMALLEST
from infla.operators.numbers.domains import Point
from infla.operators.spaces.stack import from_nodes, on_nodes
from infla.problems.local import Local, limits
from infla.problems.nodal import UnsuitedError
from infla.problems.replacing import Quantity
from infla.solvers.ends.chart import ChartNodes, Span
from infla.solvers.ends.modes import quantities, rescaled
from infla.solvers.pieces.joins import JUMP, Border, Join
from infla.solvers.pieces.meshing import NODES
from infla.solvers.pieces.rates import STIFF, companions, eigenpairs, leading_of
from infla.solvers.pieces.system import Collocated

PARTED = 1e-4  # by which the diagonal is disturbed, so that no matrix is defective
STEEPEST = NODES**2  # the slope of a series' last term, over its size


@lru_cache(maxsize=64)
def _unseen(length: int, order: int, seen: int, count: int) -> Array:
    """A derivative at the right and the left end, less what nodal values of the `seen` one give."""
    own, rest = on_nodes(length, seen := min(seen, order), count), order - min(seen, order)
    found = own[:, :-2] @ from_nodes(count) @ on_nodes(count, rest, count)[:, -2:]
    missed = on_nodes(length, order, count)[:, -2:] - found
    return np.asarray(missed.T * (np.arange(length) >= count + seen))


def _projectors(matrices: Array, degrees: Array) -> Array:
    """Those on the stiff modes that decay to the right, and on those that decay to the left.

    `degrees` are the derivatives that the entries stand for. An unresolved mode is no steeper than
    the series that holds it, so its eigenvalue counts past STEEPEST by its logarithm only.
    """
    steps = np.arange(1, matrices.shape[-1] + 1)
    disturbed = matrices * (1 + np.diag(steps * PARTED)) + np.diag(steps / len(steps))
    values, vectors = eigenpairs(disturbed)
    excess = np.maximum(np.abs(values) / STEEPEST, 1)[:, None]
    tops = degrees[last := np.flatnonzero(np.append(degrees[1:], 0) == 0)]
    own = np.repeat(last, tops + 1)  # each unknown's highest derivative, which is found best
    with np.errstate(all="ignore"):
        plain = vectors[:, own] / values[:, None] ** degrees[own, None]
        eased = plain * (values[:, None] / excess * (1 + np.log(excess))) ** degrees[:, None]
    vectors = np.where(excess > 1, eased, vectors)
    vectors /= np.abs(vectors).max(axis=1, keepdims=True).clip(SMALLEST)
    chosen = np.array([values.real < -STIFF, values.real > STIFF]) & (excess[:, 0] > 1)
    found, some = np.zeros((2, *vectors.shape), vectors.dtype), chosen.any(axis=(0, 2))
    with np.errstate(all="ignore"):
        some &= np.isfinite(np.linalg.slogdet(vectors)[1])
        found[:, some] = vectors[some] * chosen[:, some, None] @ np.linalg.inv(vectors[some])
    found[~np.isfinite(found).all(axis=(2, 3))] = 0
    return found if np.iscomplexobj(matrices) else found.real


@dataclass
class Damped(Collocated):
    """A system on a chart. Tails do not count in so many cells of `buffers` at the ends."""

    nodes: ChartNodes
    buffers: Span

    @staticmethod
    def of(system: Collocated, buffers: Span) -> Damped:
        """The same rows, with their one-sided points as labels."""
        nodes = cast(ChartNodes, system.nodes)
        sided: list[list[Point]] = [[*nodes.chart.labels(x)] for x in system.sided]
        return Damped(
            nodes, system.equations, system.sides, system.conditions, system.values, sided, buffers
        )

    @cached_property
    def _removed(self) -> dict[Quantity, Array]:
        """For each derivative, the rows that give its stiff part, at both ends of every piece."""
        layout, count, lengths = self.layout, self.nodes.count, 2 * self.nodes.half
        spend(CALL * len(lengths) * len(self.orders))
        with np.errstate(all="ignore"):
            own = companions(self, leading_of(self), np.array([0, count - 1]))
        matrices, kinds = rescaled(own, lengths, self.orders), quantities(self.orders)
        if not np.isfinite(matrices).all():
            raise UnsuitedError
        unknowns, degrees = np.array(kinds).T
        both = _projectors(matrices.reshape(-1, *matrices.shape[2:]), degrees).reshape(
            2, *matrices.shape
        )
        stiff = np.einsum("spekk->pek", both).real  # how far each derivative is of such modes
        unseen = np.zeros((*matrices.shape[:3], layout.width))
        for i, (j, k) in enumerate(kinds):
            order = self.orders[j]
            slow = order - np.rint(stiff[..., unknowns == j].sum(axis=2)).clip(0, order).astype(int)
            choices = np.array([_unseen(count + order, k, x, count) for x in range(order + 1)])
            unseen[:, :, i, layout.columns[j]] = choices[slow, [0, 1]] * 2**k
        rows = np.stack([both[0, :, 0], both[1, :, 1]], axis=1) @ unseen
        return {(k, j): rows[:, :, i] / lengths[..., None] ** k for i, (j, k) in enumerate(kinds)}

    def _spare(self) -> int:
        return sum(self.orders) * any(self.nodes.chart.is_open)

    @cached_property
    def replaced(self) -> int:
        """How many of the conditions stand in for continuity."""
        return sum(int((~own).sum()) for _, own in self._own_joins()) if any(self.sided) else 0

    def _plain_join(self, unknown: int, order: int) -> Join:
        """That a derivative is continuous."""
        nodes, layers = self.nodes, np.eye(self.layout.layers, 1)[..., None]
        weights = nodes.weights[unknown] if len(nodes.weights) else np.ones_like(nodes.half)
        join = {(order, unknown): layers * np.array([-weights[:-1, 0], weights[1:, 0]])}
        if nodes.iterate:
            known = limits(nodes.of_series(nodes.iterate[unknown] * weights).diff(order))
            join[JUMP] = known[:, 1] - known[:, 0]
        return join

    @cached_property
    def _is_stated(self) -> Array:
        """Which inner knots are breakpoints."""
        chart = self.nodes.chart
        return np.isin(self.nodes.mesh[1:-1], chart.labels(chart.mesh[1:-1]))

    def shares_of(self, terms: list[Local]) -> Array:
        return super().shares_of(terms if self._is_stated.any() else [])

    @cached_property
    def joins(self) -> list[tuple[Join, Array]]:
        """The equation's own at breakpoints. Elsewhere their terms differ too much in size."""
        is_stated = self._is_stated
        stated = [(x, own & is_stated) for x, own in self._own_joins()] if is_stated.any() else []
        return stated + [(self._plain_join(*x), ~is_stated) for x in quantities(self.orders)]

    def _continuity(self) -> list[Border]:
        borders, nodes = super()._continuity(), self.nodes
        if not sum(self.orders) or len(nodes.half) == 1:
            return borders
        base = self.stacked(nodes.iterate or [np.zeros((len(nodes.half), 1))]).reshape(
            len(nodes.half), -1
        )
        for i, ((join, own), (rows, at, values)) in enumerate(zip(self.joins, borders)):
            change = np.zeros((len(own), 2, self.layout.width))
            for key in join.keys() & self._removed.keys():
                ends = np.stack([self._removed[key][:-1, 0], self._removed[key][1:, 1]], axis=1)
                change = change + join[key][0].T[..., None] * ends
            change, first = (
                change[own].reshape(len(at), 2 * self.layout.width),
                np.eye(len(rows), 1),
            )
            known = (change * np.hstack([base[at], base[at + 1]])).sum(axis=1)
            borders[i] = Border(rows - first[..., None] * change, at, values + first * known)
        return borders

    @cached_property
    def is_kept(self) -> Array:
        """Which pieces are not in a buffer, where the cut may leave a layer."""
        chart, mesh = self.nodes.chart, self.nodes.mesh
        low, high = chart.inward((mesh[0], mesh[-1]), self.buffers)
        return np.asarray((mesh[1:] > low) & (mesh[:-1] < high))

    def tails(self, x: Array) -> Array:
        return np.asarray(super().tails(x) * self.is_kept)
