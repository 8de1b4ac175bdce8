import numpy as np
import pytest

from infla import Derivative, dirichlet
from infla.adaptive.estimate import Perturbations, estimate, remeasured
from infla.operators.numbers import summed
from infla.problems.problem import Problem, posed
from infla.solvers.linear.method import ULTRASPHERICAL
from infla.solvers.linear.solver import Options

X = np.linspace(-1, 1, 101)


def spoilt(by):
    """The system of u'' = u for u = cosh x, and its solution with an error."""
    problem = Problem(*posed(Derivative(2) - 1, 0, dirichlet(np.cosh(1)), None))
    solver = ULTRASPHERICAL.solver(problem)
    f = solver.right_side(*problem.data(0))
    u = solver.grow(f, Options()).u
    u[5] += by

    def arguments(u):
        wrong = Perturbations.of(solver.qr.matrix, f, u, (None, None), problem.arithmetic.eps)
        return solver.qr, u, wrong, solver.gauges, len(u), 1000

    return u, arguments


def error_of(u):
    return np.abs(np.polynomial.chebyshev.chebval(X, u) - np.cosh(X)).max()


@pytest.mark.parametrize("share", [1, 0.9])
def test_what_a_correction_leaves_is_measured_again(share):
    u, arguments = spoilt(1e-9)
    first = estimate(*arguments(u))
    better = summed(u, first.correction * share, arguments(u)[0].arithmetic)
    again, anew = remeasured(first, *arguments(better)), estimate(*arguments(better))
    assert (again.excess > 1) == (anew.excess > 1) == (share < 1)
    assert error_of(better) < sum(again.parts[0][:3]) < 100 * error_of(better)


def test_a_large_correction_leaves_nothing_of_the_estimate():
    u, arguments = spoilt(1e-2)
    assert not estimate(*arguments(u)).measured
