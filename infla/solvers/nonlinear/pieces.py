"""Newton's method on pieces that are cut again at every step, as a layer moves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from infla.functions.fun import Fun
from infla.operators.numbers import DOUBLE, Array, Number, dot, largest, noise
from infla.problems.dual import Dual, Pass
from infla.problems.equations import Equations, Linearisation
from infla.problems.interfaces import sided_points
from infla.problems.local import row_form
from infla.problems.nodal import Nodal, Nodes
from infla.problems.problem import Setting
from infla.problems.stacked import Stacked
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.finish import is_void
from infla.solvers.nonlinear.jacobian import Linearised
from infla.solvers.nonlinear.newton import Newton
from infla.solvers.pieces.linear import as_solutions, errors_of, report_of
from infla.solvers.pieces.meshing import Mesher, Solved, resolved_on
from infla.solvers.pieces.system import Collocated
from infla.solvers.report import Report
from infla.solvers.solutions import Solution

FINER = 1e-3  # times a step's tolerance, for the tails: their slopes feed the next step


def collocated_at(state: Linearisation) -> Collocated:
    """The problem that a correction solves."""
    nodes = cast(Nodes, state.run.nodes)

    def negated(x: Dual) -> Nodal:
        value = cast(Nodal, x.value)
        return Nodal(nodes, -value.values, value.noise)

    return Collocated(
        nodes,
        [row_form(x.slopes, nodes) for x in state.equations],
        list(map(negated, state.equations)),
        [row_form(x.slopes, nodes) for x in state.conditions],
        list(map(negated, state.conditions)),
        [[p for slope in x.slopes.values() for p in sided_points(slope)] for x in state.conditions],
    )


class Estimated(Stacked, Solution):
    """A correction with its report."""


class JacobianByPieces(Linearised):
    """J = F'(u), on a mesh that is cut until it resolves u plus the correction."""

    def __init__(self, newton: NewtonByPieces, state: Linearisation) -> None:
        self.newton, self.state, self.mesh = newton, state, state.mesh
        self.u, self.found = newton.u, cast(Solved, None)

    def _pose(self, nodes: Nodes) -> Collocated:
        self.state = self.newton.on(nodes, self.u)
        self.mesh = self.state.mesh
        return self.newton.collocated(self.state)

    def base(self, system: Collocated) -> Array:
        """The iterate, as a vector of the system."""
        return system.stacked([cast(Stacked, u)._rows_on(system.nodes) for u in self.u])

    def _resolved(self, tol: Number) -> Solved:
        if self.found is None:
            tracked, tol = cast(Nodes, self.state.run.nodes).tracked, max(tol * FINER, DOUBLE.eps)
            first = self.newton.collocated(self.state)
            self.found = resolved_on(self.newton.mesher, self._pose, tol, tracked, self.base, first)
        return self.found

    def _functions(self, x: Array) -> list[Fun]:
        system = self.found.system
        return [Stacked(system.nodes.mesh, c) for c in system.split(x)]

    def estimated(self, tol: Number) -> list[Solution]:
        found = self._resolved(tol or 0)
        report, corrections = report_of(found), []
        for c, errors in zip(found.system.split(found.x), errors_of(found, self.newton.sizes)):
            corrections.append(step := Estimated(found.system.nodes.mesh, c))
            step._report = report._with(errors, step._size)
        return [*corrections]

    def correction(
        self, tol: Number, state: Linearisation | None = None, sizes: Sequence[Number] = ()
    ) -> list[Fun]:
        found = self._resolved(tol)
        if state is None:
            return self._functions(found.x)
        f = self.newton.mesher.completed(self.newton.collocated(state)).f
        return self._functions(found.system.inverse.refined(f))

    def across(self, tol: Number) -> list[Fun]:
        found = self._resolved(tol)
        inverse = found.system.inverse
        y = inverse.solve(noise.pattern(inverse.n, 2, 1) / inverse.scales)[0]
        y /= largest(y)
        return self._functions(found.x - y * (dot(y, found.x) / dot(y, y)))

    def holds(self, size: Number) -> bool:
        if self.newton.mesher.is_final:  # it was marched, and each stretch holds
            return True
        system = self.found.system
        terms = system.inverse.times(self.base(system), absolute=True)
        terms += DOUBLE.eps * size / system.inverse.scales
        return bool((np.abs(system.f) <= terms * DOUBLE.eps**0.5).all())


class NewtonByPieces(Newton):
    """The iteration, with every expression held by its values at the nodes.

    Attributes
    ----------
    pointwise
        Whether x is too, where errors are not tracked. An equation may need more of x than that.
    """

    def __init__(
        self,
        equations: Equations,
        mesher: Mesher,
        setting: Setting,
        options: Options,
        patience: float,
    ) -> None:
        super().__init__(equations, setting.mesh, options, patience=patience)
        self.mesher, self.setting = mesher, setting

    def _start(self, guess: list[Fun]) -> list[Fun]:
        nodes = self.mesher.nodes(False)
        return [Stacked.like(u, nodes) for u in guess]

    def on(self, nodes: Nodes, u: list[Fun]) -> Linearisation:
        """The equations at u, on some nodes."""
        if self.equations.pointwise and not nodes.tracked:
            try:
                return self.equations.at(u, Pass(nodes=nodes, pointwise=True))
            except (TypeError, AttributeError):
                self.equations.pointwise = False
        return self.equations.at(u, Pass(nodes=nodes))

    def collocated(self, state: Linearisation) -> Collocated:
        """The problem that a correction solves, from what `on` gave."""
        return collocated_at(state)

    def _at(self, u: list[Fun], run: Pass) -> Linearisation:
        return self.on(self.mesher.nodes(False), u)

    def _jacobian(self, state: Linearisation) -> JacobianByPieces:
        return JacobianByPieces(self, state)

    def _estimating(self, doubts: Sequence[Fun]) -> JacobianByPieces:
        return JacobianByPieces(self, self.on(self.mesher.nodes(True), self.u))

    def _subdivide(self, tol: Number) -> None:
        """Each correction cuts the mesh as it needs."""

    def _left(self, jacobian: Linearised, noise: Number) -> Number:
        """One step after a march shows no contraction, so all of it counts."""
        is_first = self.mesher.is_final and len(self.steps) == 1
        return self.steps[0] if is_first else super()._left(jacobian, noise)

    def _bare(self, correction: Fun) -> Fun:
        return correction

    def _longest(self, jacobian: Linearised, correction: list[Fun]) -> float:
        return np.inf

    def _moved(self, correction: list[Fun], damping: float, tol: Number) -> list[Fun]:
        return [u + x * damping for u, x in zip(self.u, correction)]

    def _finished(self, jacobian: Linearised, last: list[Solution]) -> list[Solution]:
        own, left = cast(JacobianByPieces, jacobian), self.left
        reports, void = [x.report for x in last], is_void(last, max(self.sizes))
        trusted = all(x.error < math.inf for x in reports)
        errors = [
            (
                math.inf if void else x.representation_error,
                x.truncation_error + left * size * trusted,
                x.rounding_error,
            )
            for x, size in zip(reports, self.sizes)
        ]
        x = own.base(own.found.system) + own.found.x * trusted
        report = replace(reports[0], iterations=tuple(map(float, self.steps)))
        return self._results(own.found, x, errors, report)

    def _results(
        self, found: Solved, x: Array, errors: Sequence[Sequence[Number]], report: Report
    ) -> list[Solution]:
        return as_solutions(found, x, errors, report, self.setting, self.options.tol)
