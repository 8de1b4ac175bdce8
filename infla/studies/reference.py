"""The 256-bit solutions that a study measures against."""

from __future__ import annotations

from functools import partial

from infla.adaptive.matrix import AlmostBanded
from infla.adaptive.qr import AdaptiveQR
from infla.adaptive.stopping import Goal, fixed, grow
from infla.functions.fun import Data, Fun
from infla.operators.matrices.bands import Band
from infla.operators.numbers import DOUBLE, Array, arithmetic_of
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.numbers.precision import using
from infla.operators.numbers.sampling import UserFunction
from infla.operators.spaces.forms import BlockForm, Form
from infla.operators.spaces.space import Sequences
from infla.problems.conditions import Conditions
from infla.problems.problem import Problem
from infla.solvers.linear.method import ULTRASPHERICAL
from infla.solvers.linear.solver import Options, Solver

FINE = arithmetic_of(256)
REFERENCE = FINE.eps**0.6  # its tolerance: far below any error of a double, at a fraction of the n


class Promoted(Band):
    """A matrix of doubles, taken as exact."""

    def __init__(self, band: Band) -> None:
        super().__init__(band.lower, band.upper, FINE)
        self.band = band

    def diagonals(self, start: int, stop: int) -> Array:
        return FINE.array(self.band.diagonals(start, stop))


class RoundedSystem:
    """The infinite system with its entries rounded to double, solved at 256 bits."""

    def __init__(self, solver: Solver, f: Array) -> None:
        matrix, space = solver.scheme.matrix, Sequences()

        def row(q: int, start: int, stop: int) -> Array:
            return FINE.array(matrix.border.dense(start, stop)[q])

        ranks = [
            (FINE.array(matrix.border.left[matrix.top * (q >= matrix.top) :, q]), partial(row, q))
            for q in range(matrix.rank)
        ]
        one = FINE.array([1])
        conditions = [
            {0: Form(space, space, FINE, (), ((one, r),))} for _, r in ranks[: matrix.top]
        ]
        bands = tuple(Promoted(term.band) for term in matrix.merged_terms())
        body = Form(space, space, FINE, bands, tuple(ranks[matrix.top :]))
        self.qr = AdaptiveQR(
            AlmostBanded(BlockForm({(0, 0): body}, [space], [space]), conditions, FINE)
        )
        self.basis = solver.scheme.basis and Promoted(solver.scheme.basis)
        self.f = FINE.array(f)
        # Rounded entries leave an overdetermined system consistent only to their own precision.
        slack = DOUBLE.eps * solver.problem.is_overdetermined
        outcome = grow(self.qr, self.f, Goal(REFERENCE, FINE.longest, noise=slack))
        if outcome.failure:
            raise ConvergenceError(
                f"the 256-bit reference is not resolved {outcome.failure}. Study a smaller problem."
            )
        self.size, self.limit = len(outcome.u), self._coefficients(outcome.u)

    def _coefficients(self, v: Array) -> Array:
        return self.basis.products(v)[0] if self.basis else v

    def solution(self, n: int) -> Array:
        """The exact solution of the n x n system."""
        return self.limit if n >= self.size else self._coefficients(fixed(self.qr, self.f, n)[1].u)


def truth(exact: UserFunction | None, problem: Problem, conditions: Conditions, f: Data) -> Array:
    """The coefficients of the solution of the problem as it was posed."""
    with using(FINE):
        if exact is not None:
            return Fun(exact, problem.mesh, tol=REFERENCE)._pieces[0].c
        fine = Problem(problem.operator, conditions, problem.setting)
        solver = ULTRASPHERICAL.solver(fine)
        right = solver.right_side(*fine.data(f))
        return solver.grow(right, Options(REFERENCE), DOUBLE.eps * fine.is_overdetermined).u
