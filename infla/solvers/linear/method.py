"""The discretisations that run through the adaptive QR, as users name them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import scipy

from infla.operators.numbers import DOUBLE, Array, padded, whole
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Series
from infla.problems.problem import Problem
from infla.solvers.linear.refinement import RefiningSolver
from infla.solvers.linear.schemes import Scheme, ultraspherical_scheme
from infla.solvers.linear.solver import Options, Solver
from infla.solvers.solutions import Unknown


def checked_size(n: object, problem: Problem) -> int:
    """A fixed size, which must leave room for the conditions and a row of each equation."""
    return whole(n, "n", problem.matrix.top + problem.matrix.stride)


@dataclass(frozen=True)
class Method:
    """A discretisation that runs through the adaptive QR."""

    name: str
    discretised: Callable[[Problem], Scheme] = ultraspherical_scheme

    def require_scalar(self, problem: Problem) -> None:
        """Raise unless the problem is one equation on one interval, or the method takes any."""
        if self is not ULTRASPHERICAL and problem.spaces != [chebyshev(problem.mesh)]:
            raise ValueError(
                f'method="{self.name}" takes one equation on one interval. For systems, '
                "breakpoints, sequences and other spaces, leave out method=."
            )

    def solver(self, problem: Problem) -> Solver:
        """The problem's solver."""
        self.require_scalar(problem)
        refines = self is ULTRASPHERICAL and not problem.arithmetic.is_double
        return (RefiningSolver if refines else Solver)(self.discretised(problem))

    def solve(
        self, problem: Problem, sides: list[Series], values: list[Series], options: Options
    ) -> list[Unknown]:
        """The solutions, with their reports."""
        if options.n is not None:
            options = options._replace(n=checked_size(options.n, problem))
        return self.solver(problem).solve(sides, values, options)

    def system(
        self, problem: Problem, sides: list[Series], values: list[Series], n: int
    ) -> tuple[scipy.sparse.csr_array, Array]:
        """The n x n matrix and the right-hand side."""
        solver = self.solver(problem)
        solver.qr.require(n)
        f = padded(solver.right_side(sides, values), n, DOUBLE)
        return solver.scheme.matrix.to_sparse(n), f


ULTRASPHERICAL = Method("ultraspherical")
