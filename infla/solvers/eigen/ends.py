"""A pencil on a chart that is cut off: its factors, and its eigenfunctions as tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from infla.adaptive.estimate import Perturbations
from infla.functions.ends.tables import Table
from infla.operators.algebra.base import Operator
from infla.operators.algebra.interpreting import entries_of
from infla.operators.numbers import DOUBLE, Array, Number, noise
from infla.problems.local import Local, image_of, quadrature
from infla.problems.nodal import Nodal
from infla.problems.pencil import Pencil
from infla.solvers.eigen.pieces import ShiftedByPieces
from infla.solvers.eigen.reach import Weights
from infla.solvers.eigen.shifted import Part
from infla.solvers.ends.chart import RATIO, SIDES, ChartNodes, Span, snapped
from infla.solvers.ends.checks import condition_places
from infla.solvers.ends.damping import Damped
from infla.solvers.ends.equations import ends_read
from infla.solvers.ends.meshing import ChartMesher
from infla.solvers.ends.modes import DOUBLE_ROOT, Modes, toward
from infla.solvers.ends.stages import heights
from infla.solvers.ends.tabling import law_error, open_solution, table_of
from infla.solvers.pieces.linear import rows_of
from infla.solvers.pieces.system import TAIL, Collocated
from infla.solvers.report import Report
from infla.solvers.solutions import Unknown

INWARD = 4  # cells from a cut, at which a condition's miss shows what the cut has cost
ALIKE = 64  # roundings: the error of an eigenfunction beside its own values, for fitting its laws


@dataclass
class PrincipalMesher(ChartMesher):
    """Its systems have the conditions that leave the principal solution.

    Attributes
    ----------
    removed
        How many of those stand at each end.
    weights, buffers
        The user's unknowns over the system's; and the cells at each end in which a stiff mode may
        leave a layer.
    """

    removed: dict[int, int] = field(kw_only=True)
    weights: Weights = field(kw_only=True)
    buffers: Span = field(default=(0, 0), kw_only=True)

    def cutoffs(self, system: Collocated) -> list[Operator]:
        """Their functionals."""
        return [
            x
            for side, count in self.removed.items()
            for x in Modes.of(system, side).conditions(count, False)
        ]

    def completed(self, system: Collocated) -> Collocated:
        nodes, cutoffs = cast(ChartNodes, system.nodes), self.cutoffs(system)
        equations, conditions = (
            system.equations,
            [*system.conditions, *(rows_of(x, nodes)[0] for x in cutoffs)],
        )
        if (own := Nodal(nodes, self.weights.on(nodes.mesh))).values.max() > 1:
            nodes.weights = np.array([own.values] * len(equations))
            equations = [replace(x, terms=Local(x.terms).times(own).terms) for x in equations]
            conditions = [x.times(own) for x in conditions]
        values, sided = (
            [*system.values, *[nodes.number(0)] * len(cutoffs)],
            [*system.sided, *[[]] * len(cutoffs)],
        )
        return Damped.of(
            Collocated(nodes, equations, system.sides, conditions, values, sided), self.buffers
        )


class ShiftedOnChart(ShiftedByPieces):
    """Its eigenfunctions are zero past the cuts at the `dead` ends."""

    def __init__(
        self, pencil: Pencil, mesher: PrincipalMesher, dead: Sequence[int], shift: Number
    ) -> None:
        super().__init__(pencil, mesher, shift)
        self.nodes, self.chart, self.dead = cast(ChartNodes, self.system.nodes), mesher.chart, dead
        self.functionals = [*(x for x, _ in pencil.conditions), *mesher.cutoffs(self.system)]
        self.removed, self.scales = mesher.removed, np.ones_like(self.nodes.half)
        if len(self.nodes.weights):
            self.scales = self.nodes.weights[0]
        self.mass = self.mass * self.scales[..., None]

    def natural_scale(self) -> float:
        return min(super().natural_scale(), self.local_scale())

    def local_scale(self) -> float:
        """The size of the values whose functions change on the chart's own scale."""
        at = int(np.abs(np.log(np.abs(self.nodes.offsets[:, 0]) / self.chart.scale)).argmin())
        shape = self.nodes.offsets.shape
        own, mass = (
            sum(
                np.abs(np.broadcast_to(a, shape)[at]).min() / self.chart.scale**k
                for (*_, k), a in x.items()
            )
            for x in (self.system.weights, self.weights)
        )
        return float(own / (mass or 1))

    def rows(self, u: Array) -> list[Array]:
        """The coefficients of each of the user's unknowns."""
        return [c * self.scales for c in self.system.split(u)]

    def read(self, functional: Operator, u: Array, ends: Span) -> Number:
        """A functional's value, with the open ends at these labels."""
        functions = list(map(self.nodes.of_series, self.rows(u)))
        with self.nodes.reading(ends):
            return sum(
                image_of(x, functions[j]).values.item()
                for (_, j), x in entries_of(functional).items()
            )

    def _inward(self, side: int) -> tuple[float, float]:
        """A label near a cut but clear of its effect, and the ratio of their offsets."""
        mesh, way = self.nodes.mesh, -1 if side else 1
        if side in self.dead or cast(Damped, self.system).buffers[side]:
            return float(mesh[side]), 1
        cells = min(INWARD, self.chart.depths(self.nodes.ends)[side] / 2)
        return float(mesh[side] + way * cells), float(RATIO ** -(cells * toward(self.chart, side)))

    def perturbations(self, f: Array, u: Array) -> Perturbations:
        wrong, places = super().perturbations(f, u), condition_places(self.system)
        (low, left), (high, right) = map(self._inward, SIDES)
        ends = (
            low if self.chart.is_open[0] else self.nodes.ends[0],
            high if self.chart.is_open[1] else self.nodes.ends[1],
        )
        cutoffs = [
            x
            for side, count in self.removed.items()
            for modes in [Modes.of(self.system, side)]
            for x in replace(modes, offset=modes.offset * (left, right)[side]).conditions(
                count, False
            )
        ]
        functionals = [*self.functionals[: len(self.functionals) - len(cutoffs)], *cutoffs]
        for functional, place in zip(functionals, places):
            if ends_read([functional], self.nodes):
                cast(Array, wrong.doubts[1])[:, place] += (
                    abs(self.read(functional, u, ends))
                    * noise.pattern(1, place)[:, 0]
                    * self._fall(u, functional, ends)
                )
        return wrong

    def _fall(self, u: Array, functional: Operator, ends: Span) -> float:
        """By how much a vector falls from some labels to the cut that a functional reads."""
        side, sizes = (
            min(ends_read([functional], self.nodes)),
            np.max([heights(c) for c in self.rows(u)], axis=0),
        )
        return float(
            sizes[side]
            / (sizes[self.nodes._place(ends[side], "left" if side else "right")[0]] or 1)
        )

    @cached_property
    def _remainders(self) -> dict[int, float]:
        """For each end, the integral of |u|^2 beyond the cut over its value there."""
        found = {}
        for side in (x for x in SIDES if self.chart.is_open[x] and x not in self.dead):
            modes = Modes.of(self.system, side)
            growth = modes.growths[self.removed[side] :].max(initial=-np.inf)
            rate = -2 * growth - modes.sign
            found[side] = abs(modes.offset) / rate if rate > DOUBLE_ROOT else math.inf
        return found

    def inner(self, u: Array, v: Array) -> Number:
        nodes = ChartNodes(self.chart, self.nodes.mesh, 2 * (len(u) // len(self.mass)), False)
        a, b = ([nodes.of_series(c).values for c in self.rows(x)] for x in (u, v))
        if math.inf in self._remainders.values():  # there is no norm on the whole domain
            own = (nodes.mesh[:-1] >= self.chart.core[0]) & (nodes.mesh[1:] <= self.chart.core[1])
            return (np.conj(a)[:, own] * np.array(b)[:, own] * quadrature(nodes)[own]).sum()
        products = (np.conj(a) * b).sum(axis=0)
        beyond = sum(products[side, -1 - side] * x for side, x in self._remainders.items())
        return (products * quadrature(nodes)).sum() + beyond

    def lead(self, u: Array) -> Array:
        """The values, from left to right."""
        return np.ravel([self.nodes.of_series(c).values[:, ::-1] for c in self.system.split(u)])

    def unknowns(self, u: Array) -> list[Part]:
        left, right = (
            0 if x in self.dead else min(self.chart.depths(self.nodes.ends)[x] / 4, INWARD)
            for x in SIDES
        )
        low, high = self.chart.inward(self.nodes.ends, (left, right))
        span, parts = snapped(self.nodes.mesh, (low, high)), []
        for c, own in zip(self.rows(u), self.system.split(u)):
            samples = c * noise.pattern(1)[..., None] * (ALIKE * DOUBLE.eps)
            table = table_of(
                self.nodes,
                np.vstack([c[None], samples]),
                span,
                [self.chart.mesh[x] for x in self.dead],
            )
            size = heights(own).max() or 1
            lost = (
                max(law_error(law, size) for _, law in table.laws())
                if any(self.chart.is_open)
                else 0
            )
            lost += (
                np.abs(own[:, -TAIL:]).sum(axis=1)[cast(Damped, self.system).is_kept].max()
                + heights(own)[list(self.dead)].max(initial=0) * DOUBLE.eps
            )
            parts.append(
                Part(
                    (),
                    lost,
                    (np.abs(own) @ (2.0 + np.arange(c.shape[1]))).max() * DOUBLE.eps,
                    table,
                )
            )
        return parts

    def finished(self, part: Part, report: Report) -> Unknown:
        table = cast(Table, part.table)
        grows = not all(law.is_bounded for _, law in table.laws())
        count = sum(len(x.c) for _, x in table.in_order())
        return open_solution(table, self.chart.mesh, replace(report, k=count, _grows=grows))
