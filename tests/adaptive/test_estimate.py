import numpy as np
import pytest

from infla import Derivative, dirichlet, solve
from infla.adaptive.estimate import Perturbations, estimate
from infla.operators.numbers import summed
from infla.problems.problem import Problem, posed
from infla.solvers.linear.method import ULTRASPHERICAL
from infla.solvers.linear.solver import Options, is_refined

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


@pytest.mark.parametrize("by", [2e-15, 5e-15, 1e-14])
def test_a_slight_correction_needs_no_new_estimate(by):
    u, arguments = spoilt(by)
    first = estimate(*arguments(u))
    better = summed(u, first.correction, arguments(u)[0].arithmetic)
    foretold, anew = sum(first.corrected[0][:3]), sum(estimate(*arguments(better)).parts[0][:3])
    assert max(error_of(better), anew / 2) < foretold < min(3 * anew, sum(first.parts[0][:3]))


@pytest.mark.parametrize("by", [1e-12, 1e-2])
def test_a_large_correction_leaves_nothing_of_the_estimate(by):
    u, arguments = spoilt(by)
    assert not estimate(*arguments(u)).corrected


def test_the_estimate_holds_after_slight_corrections_to_thin_layers(monkeypatch):
    """Rounding adds up in a layer, so that many of these take one."""
    taken, x = [], -1 + np.append(0, 2.0 ** np.arange(-30, 1, 0.5))

    def noted(errors, *others):
        taken.append(errors.excess > 1 and bool(errors.corrected))
        return is_refined(errors, *others)

    monkeypatch.setattr("infla.solvers.linear.solver.is_refined", noted)
    for width in 10 ** -np.random.default_rng(0).uniform(3, 7, 20):
        u = solve(width * Derivative(2) + Derivative(), 0, dirichlet(1, 0), split=False)
        assert np.abs(u(x) - np.exp(-(x + 1) / width)).max() < u.report.error < 1e-10
    assert any(taken)
