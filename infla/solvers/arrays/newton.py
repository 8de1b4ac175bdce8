"""Newton's method by pieces, for such a system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from infla.adaptive.effort import spend
from infla.functions.fun import Fun
from infla.operators.numbers import DOUBLE, Array, Number, padded
from infla.operators.spaces.stack import basis
from infla.problems.dual import Pass
from infla.problems.equations import Equations, Linearisation
from infla.problems.nodal import Nodes
from infla.problems.problem import Setting
from infla.problems.stacked import Stacked
from infla.solvers.arrays.system import FirstOrder, Plain
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.newton import PATIENCE
from infla.solvers.nonlinear.pieces import NewtonByPieces
from infla.solvers.nonlinear.steps import NEAR
from infla.solvers.pieces.meshing import MOST_PARTS, Mesher, Solved
from infla.solvers.pieces.rates import LOOKS, needs
from infla.solvers.pieces.system import Collocated
from infla.solvers.report import Report
from infla.solvers.solutions import Solution

SOLVE_WORK = 100  # for each entry of a piece's block
UNSEEN = 64  # times a piece's own residual: one between its nodes that betrays a jump or a bump


@dataclass
class WatchfulMesher(Mesher):
    """It checks the equation at the `witnesses`, and beside each knot, where the nodes do not."""

    problem: FirstOrder = field(kw_only=True)
    witnesses: Array = field(kw_only=True)

    def needs(self, system: Collocated) -> tuple[Array, Array | None]:
        slopes, nodes = cast(Plain, system).regular[:, : self.problem.count], system.nodes
        spend(len(nodes.half) * (nodes.count * self.unknowns) ** 2 * SOLVE_WORK)
        looks = np.linspace(0, nodes.count - 1, LOOKS).astype(int)
        matrices = slopes.reshape(*slopes.shape[:2], -1, nodes.count)[..., looks].transpose(
            2, 3, 0, 1
        )
        return needs(np.linalg.eigvals(matrices) * (2 * nodes.half[..., None]), nodes.count)

    def unseen(self, found: Solved, whole: Array) -> Array:
        """For each equation and piece, how far what the nodes have missed may move its unknown."""
        mesh, half, rows = (
            self.mesh,
            found.system.nodes.half[:, 0],
            np.array(found.system.split(whole)),
        )
        margins = np.maximum(np.abs(mesh[1:]), np.abs(mesh[:-1])) * DOUBLE.eps + half * DOUBLE.eps
        x = np.concatenate(
            [
                mesh[:-1] + margins,
                mesh[1:] - margins,
                self.witnesses[~np.isin(self.witnesses, mesh)],
            ]
        )
        at = (np.searchsorted(mesh, x, "right") - 1).clip(0, len(half) - 1)
        t = (x - mesh[at]) / half[at] - 1
        z, steep = (
            np.einsum("jql,lq->jq", rows[:, at], basis(rows.shape[-1], k, t)) for k in (0, 1)
        )
        misses, f = self.problem.residuals(x, z, steep / half[at], mesh[0])
        n, count = self.problem.count, self.count
        levels = found.tails + found.floors + np.abs(rows).sum(axis=2) * DOUBLE.eps
        slopes = (
            np.abs(cast(Plain, found.system).regular).reshape(n, len(rows), -1, count).max(axis=3)
        )
        expected = levels[:n] * count**2 / half + np.einsum("ijp,jp->ip", slopes, levels)
        if self.problem.S is not None:
            misses[:, 0] = 0
        is_odd = np.isfinite(misses) & (
            np.abs(misses) > UNSEEN * (expected[:, at] + np.abs(f) * DOUBLE.eps)
        )
        gaps, effects = (
            half[at] * (np.sqrt(np.abs(1 - t * t)) + 1 / count) * np.pi / count,
            np.zeros((len(half), n)),
        )
        np.maximum.at(effects, at, (np.where(is_odd, np.abs(misses), 0) * gaps).T)
        return effects.T

    def aimed(self, parts: Array, found: Solved, whole: Array) -> Array:
        if (parts > 1).any() or not found.system.nodes.tracked:
            return parts
        sizes = np.array([gauge.peak(whole)[0] for gauge in found.system.gauges])
        self.effects = self.unseen(found, whole)
        return np.where(
            (self.effects > DOUBLE.eps * sizes[: self.problem.count, None]).any(axis=0),
            MOST_PARTS,
            1,
        )


@dataclass
class Evaluated(Linearisation):
    """The equations at an iterate, which are known by the correction's system alone."""

    system: Collocated

    @property
    def run(self) -> Pass:
        return Pass(nodes=self.system.nodes)


class NewtonOnArrays(NewtonByPieces):
    """It leaves the coefficients of its solution in `rows`."""

    mesher: WatchfulMesher
    rows: Array

    def __init__(self, mesher: WatchfulMesher, options: Options) -> None:
        ends = float(mesher.mesh[0]), float(mesher.mesh[-1])
        equations = Equations(lambda x, *u: u, 0, (), ends, [None] * mesher.unknowns, None, True)
        super().__init__(equations, mesher, Setting(ends), options, PATIENCE)

    def on(self, nodes: Nodes, u: list[Fun]) -> Linearisation:
        own = [cast(Stacked, x)._rows_on(nodes) for x in u]
        rows: Array = np.array(
            [padded(x, nodes.count + 1, DOUBLE, -1) for x in own], self.mesher.problem.kind
        )
        return Evaluated(
            [], [], tuple(nodes.mesh.tolist()), self.mesher.problem.collocated(nodes, rows)
        )

    def _may_end(self) -> bool:
        """Here an estimate costs less than a step, so it is tried after any short one."""
        return super()._may_end() or bool(self.steps and self.steps[-1] < NEAR * self.steps.unit)

    def collocated(self, state: Linearisation) -> Collocated:
        return cast(Evaluated, state).system

    def _results(
        self, found: Solved, x: Array, errors: Sequence[Sequence[Number]], report: Report
    ) -> list[Solution]:
        self.rows, missed = np.array(found.system.split(x)), self.mesher.effects.sum(axis=1)
        errors = [
            (a, b + more, c) for (a, b, c), more in zip(errors, padded(missed, len(errors), DOUBLE))
        ]
        return super()._results(found, x, errors, report)
