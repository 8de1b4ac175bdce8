"""One run of Newton's method from one start: on series while they are short, and then by pieces."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

from infla.adaptive.effort import QUICK_WORK, allowing
from infla.functions.fun import Fun
from infla.operators.numbers import Number
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.problems.equations import Equations, Linearisation
from infla.problems.nodal import UnsuitedError
from infla.problems.problem import Setting
from infla.solvers.choice import MANY_BLOCKS, may_cut, starts_dear
from infla.solvers.linear.method import ULTRASPHERICAL, Method
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.iterates import bare
from infla.solvers.nonlinear.newton import Newton, NewtonError, OutgrownError
from infla.solvers.nonlinear.paths import NEAR_PATH, by_viscosity, marched_by_pieces
from infla.solvers.nonlinear.pieces import NewtonByPieces, collocated_at
from infla.solvers.nonlinear.starts import is_initial
from infla.solvers.pieces.linear import mesher_for
from infla.solvers.solutions import Solution

HASTE = QUICK_WORK / 16  # the patience of a first try from a start that viscosity may better


@dataclass
class Engine:
    """Newton's method for one problem, whose trace is `traced`."""

    traced: Linearisation
    options: Options
    method: Method = ULTRASPHERICAL
    has_marched: bool = False

    def __post_init__(self) -> None:
        self.setting, self.data = (
            Setting(self.traced.mesh, self.traced.run.space),
            self.traced.run.data,
        )
        self.by_pieces = (
            may_cut(self.options, self.method, self.setting.space) and not self.traced.run.switches
        )

    def run(
        self,
        equations: Equations,
        start: list[Fun],
        patience: float,
        expected: Number = 1,
        is_guess: bool = True,
    ) -> list[Solution]:
        """The solutions. A start that is no user's guess may be left for a better one."""
        if self.by_pieces:
            try:
                if not starts_dear(self.setting, len(start), self.data, [*self.data, *start]):
                    with suppress(OutgrownError):
                        return self._on_series(equations, start, patience, expected, True)
                return self.on_pieces(equations, start, patience, is_guess)
            except UnsuitedError:
                self.by_pieces = False
            except NewtonError:  # a few long series are another chance, and keep any symmetry
                blocks = len(start) * (len(self.setting.with_cuts(self.data).mesh) - 1)
                if blocks > MANY_BLOCKS or equations.deflation:
                    raise
                self.by_pieces = False
        return self._on_series(equations, start, patience, expected, False)

    def _on_series(
        self,
        equations: Equations,
        start: list[Fun],
        patience: float,
        expected: Number,
        hands_over: bool,
    ) -> list[Solution]:
        newton = Newton(equations, self.setting.mesh, self.options, self.method, patience)
        newton.hands_over = hands_over
        if any(f._parts.cuts for f in (*self.data, *start)):
            cuts = self.setting.with_cuts([*self.data, *start]).cuts if self.options.split else ()
            newton.cuts |= set(cuts) - {x for u in start for x in u._parts.stated}
            start = [bare(Fun._of(u._pieces if newton.cuts else u._whole())) for u in start]
        return newton.run([bare(u) for u in start], expected)

    def on_pieces(
        self, equations: Equations, start: list[Fun], patience: float, is_guess: bool
    ) -> list[Solution]:
        """`run`, by pieces from the first step."""

        def newton(patience: float) -> NewtonByPieces:
            mesher = mesher_for(self.setting, self.data, len(start), self.options.max_n)
            for u in start:
                mesher.take_in(u)
            return NewtonByPieces(equations, mesher, self.setting, self.options, patience)

        own = newton(patience)
        if is_initial(self.traced):
            orders = collocated_at(own.on(own.mesher.nodes(False), own._start(start))).orders
            if len(self.traced.conditions) != sum(orders):
                raise UnsuitedError
            marched = marched_by_pieces(own, start, orders)
            own.mesher.is_final = own.stalled = self.has_marched = (
                True  # only the estimate is lacking
            )
            return own.run(marched)
        if not is_guess:
            with suppress(NewtonError):
                if is_trusted(found := newton(min(HASTE, patience)).run(start)):
                    return found
            with (
                suppress(ConvergenceError, IllPosedError),
                allowing(patience * max(len(start) / 2, 1)),
            ):
                return own.run(by_viscosity(own, start), NEAR_PATH)
        return newton(patience / (2 if is_guess else 8)).run(start)


def is_trusted(solutions: list[Solution]) -> bool:
    """Whether each has a finite error."""
    return all(u.report.error < math.inf for u in solutions)
