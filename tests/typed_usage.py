"""What a user's editor knows of the results. `make lint` checks it with mypy."""

from typing import assert_type

from infla import Banded, Block, Derivative, Fun, Partial, dirichlet, eigs, solve
from infla.solvers.plane.solver import Solution2
from infla.solvers.solutions import SequenceSolution, Solution

x, D = Fun.identity(), Derivative()
assert_type(solve(x * D**2 - 2 * x, 0, dirichlet(1, 0), tol=1e-8), Solution)
assert_type(solve(lambda x, u: u.diff(2) - x * u, bc=dirichlet(1, 0)), Solution)
assert_type(solve(lambda x, u, v: [u.diff() - v, v.diff()]), tuple[Solution, ...])
assert_type(solve(D + Block([[0, -1], [1, 0]]), [0, 0]), tuple[Solution, ...])
assert_type(solve(4 - Banded({1: 1}), [1]), SequenceSolution)
assert_type(solve(-(Partial("x") ** 2) - 2 * Partial("y") ** 2, 1, dirichlet(0)), Solution2)
assert_type(eigs(-(D**2), dirichlet(0), k=3)[1], list[Solution])
assert_type(eigs(Banded({0: lambda k: k}))[1], list[SequenceSolution])
assert_type(solve(D, 1, dirichlet(left=0)) ** 2 + 1, Fun)
