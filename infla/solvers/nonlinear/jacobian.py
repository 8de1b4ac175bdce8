"""The equations linearised at one iterate, and the corrections that their factors give."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, cast

from infla.adaptive.qr import AdaptiveQR
from infla.adaptive.stopping import Outcome
from infla.functions.fun import Fun
from infla.operators.numbers import Array, Number, dot
from infla.operators.numbers.domains import Mesh
from infla.operators.spaces.series import Tracking
from infla.problems.equations import Linearisation
from infla.solvers.linear.method import Method
from infla.solvers.linear.solver import Options
from infla.solvers.linear.uniqueness import weakest
from infla.solvers.nonlinear.iterates import refitted
from infla.solvers.solutions import Solution, packed

FEWEST_TRIED = 2**14  # columns for a correction, or ROOM times its right-hand side if that is more
ROOM = 4


class Linearised(Protocol):
    """J = F'(u), for the equations' `state` at u, and the `mesh` of its corrections."""

    state: Linearisation
    mesh: Mesh

    def estimated(self, tol: Number) -> list[Solution]:
        """-J^-1 F(u), with reports that count the error of evaluating the equations."""

    def correction(
        self, tol: Number, state: Linearisation | None = None, sizes: Sequence[Number] = ()
    ) -> list[Fun]:
        """-J^-1 F with no estimate: at u, or at another `state` of about these `sizes`."""

    def across(self, tol: Number) -> list[Fun]:
        """The correction, less its part in the direction in which J is nearly singular.

        That is the position of a shock, say, which the equations hardly determine.
        """

    def holds(self, size: Number) -> bool:
        """Whether each residual is within half the digits of the terms that it is made of."""


class Jacobian(Linearised):
    """J by the adaptive QR, as far as its corrections need. `sizes` are those of the unknowns."""

    def __init__(
        self, state: Linearisation, method: Method, options: Options, sizes: list[Number]
    ) -> None:
        self.state, self.solver = state, method.solver(state.problem())
        self.mesh = state.mesh
        self.options, self.problem = options._replace(reference=tuple(sizes)), self.solver.problem

    def estimated(self, tol: Number) -> list[Solution]:
        sides = self.problem.right_sides(packed(self.state.sides()))
        values = self.problem.condition_values(self.state.values())
        return cast(
            list[Solution], self.solver.solve(sides, values, self.options._replace(tol=tol))
        )

    def correction(
        self, tol: Number, state: Linearisation | None = None, sizes: Sequence[Number] = ()
    ) -> list[Fun]:
        return self._functions(self._solved(tol, state or self.state, sizes)[1].u)

    def across(self, tol: Number) -> list[Fun]:
        qr, outcome = self._solved(tol, self.state, ())
        y = weakest(qr, len(outcome.u))[0]
        return self._functions(outcome.u - y * (dot(y, outcome.u) / dot(y, y)))

    def _functions(self, vector: Array) -> list[Fun]:
        blocks = self.solver.scheme.blocks(vector)
        return list(map(Fun._of, self.problem.series(blocks, Tracking.NONE)))

    def _solved(
        self, tol: Number, state: Linearisation, sizes: Sequence[Number]
    ) -> tuple[AdaptiveQR, Outcome]:
        problem, options = self.problem, self.options
        sides = problem.right_sides(packed([refitted(f, problem.mesh) for f in state.sides()]))
        values = problem.condition_values(state.values())
        if problem.pieces > 1 and state is not self.state:  # the jumps to cancel have changed too
            fresh, stated = state.problem().condition_values(state.values()), len(state.conditions)
            same = state.mesh == problem.mesh and len(fresh) == len(values)
            values[stated:] = fresh[stated:] if same else [x.scale(0) for x in values[stated:]]
        f = self.solver.right_side(sides, values)
        limit, reference = options.limit or max(FEWEST_TRIED, ROOM * len(f)), tuple(sizes)
        return self.solver.run(
            f, options._replace(tol=tol, limit=limit, reference=reference or options.reference)
        )

    def holds(self, size: Number) -> bool:
        eps = self.problem.arithmetic.eps
        for item in (*self.state.equations, *self.state.conditions):
            rounding = max(x.space.peak(x.doubt()[0])[0] for x in cast(Fun, item.value)._pieces)
            if item.value._size * eps**0.5 > max(rounding, eps * size * item.scalar):
                return False
        return True
