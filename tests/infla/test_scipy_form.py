"""solve_bvp runs programs that were written for SciPy's."""

import inspect

import numpy as np
import pytest
import scipy.integrate
from numpy import exp, pi
from scipy.optimize import brentq

from infla import AccuracyWarning, solve_bvp

X, ZEROS = np.linspace(0, 1, 5), np.zeros((2, 5))


def bratu(load):
    return lambda x, y: np.vstack((y[1], -load * exp(y[0])))


def ends(ya, yb):
    return np.array([ya[0], yb[0]])


def overtone(x, y, p):
    return np.vstack((y[1], -(p[0] ** 2) * y[0]))


def overtone_ends(ya, yb, p):
    return np.array([ya[0], yb[0], ya[1] - p[0]])


def test_the_arguments_and_fields_are_scipys(capsys):
    own, theirs = (
        list(inspect.signature(f).parameters) for f in (solve_bvp, scipy.integrate.solve_bvp)
    )
    assert own == theirs
    result = solve_bvp(bratu(1), ends, X, ZEROS, verbose=2)
    assert set(scipy.integrate.solve_bvp(bratu(1), ends, X, ZEROS)) <= set(result)
    assert (result.status, result.success, result.p) == (0, True, None)
    assert result.y.shape == result.yp.shape == (2, len(result.rms_residuals) + 1)
    assert result.yp == pytest.approx(bratu(1)(result.x, result.y), abs=1e-12)
    assert result.message in capsys.readouterr().out
    assert not ZEROS.any()


@pytest.mark.parametrize(("height", "bracket"), [(0, (0, 1)), (3, (1, 4))])
def test_the_guess_picks_the_solution(height, bracket):
    result = solve_bvp(bratu(1), ends, X, ZEROS + np.array([[height], [0]]))
    t = brentq(lambda t: 8**0.5 * t - np.cosh(t), *bracket, xtol=1e-17)
    x = np.linspace(0, 1, 99)
    truth = 2 * np.log(np.cosh(t) / np.cosh(t * (2 * x - 1)))
    assert abs(result.sol(x)[0] - truth).max() <= result.error < 1e-12
    assert abs(result.funs[0](x) - truth).max() <= result.error


@pytest.mark.parametrize("has_jacobians", [False, True])
def test_a_parameter(has_jacobians):
    def fun_jac(x, y, p):
        one = np.ones_like(x)
        return np.array([[0 * x, one], [-(p[0] ** 2) * one, 0 * x]]), np.array(
            [[0 * x], [-2 * p[0] * y[0]]]
        )

    def bc_jac(ya, yb, p):
        return (
            np.array([[1, 0], [0, 0], [0, 1]]),
            np.array([[0, 0], [1, 0], [0, 0]]),
            np.array([[0], [0], [-1]]),
        )

    more = {"fun_jac": fun_jac, "bc_jac": bc_jac} if has_jacobians else {}
    result = solve_bvp(overtone, overtone_ends, X, [[0, 1, 0, -1, 0], [0] * 5], p=[6], **more)
    assert abs(result.p[0] - 2 * pi) <= result.error < 1e-12
    assert abs(result.y[0] - np.sin(2 * pi * result.x)).max() <= result.error


CASES = {
    "a singular term": (
        lambda x, y: np.vstack((y[1], -(y[0] ** 5))),
        lambda a, b: np.array([a[1], b[0] - 0.75**0.5]),
        ZEROS + np.array([[0.8], [0]]),
        {"S": np.diag([0, -2])},
        lambda x: (1 + x * x / 3) ** -0.5,
    ),
    "complex values": (
        lambda x, y: np.vstack((y[1], 3j * y[1])),
        lambda a, b: np.array([a[0] - 1, b[0] - exp(3j)]),
        ZEROS + 0j,
        {},
        lambda x: exp(3j * x),
    ),
    "a complex condition and a real guess": (
        lambda x, y: np.vstack((y[1], y[0])),
        lambda a, b: np.array([a[0] - 1j, a[1] - 1j]),
        ZEROS,
        {},
        lambda x: 1j * exp(x),
    ),
    "a jump": (
        lambda x, y: np.vstack((y[1], 1.0 * (x > 0.50001))),
        lambda a, b: a,
        ZEROS,
        {},
        lambda x: np.maximum(x - 0.50001, 0) ** 2 / 2,
    ),
    "a layer that SciPy cannot resolve": (
        lambda x, y: np.vstack((y[1], -1e6 * y[1])),
        lambda a, b: np.array([a[0] - 1, b[0]]),
        ZEROS,
        {},
        lambda x: exp(-1e6 * x),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_solutions(name):
    fun, bc, y, more, exact = CASES[name]
    result = solve_bvp(fun, bc, X, y, **more)
    assert abs(result.y[0] - exact(result.x)).max() <= result.funs[0].report.error < 1e-11


def test_failure_is_told_and_not_raised():
    result = solve_bvp(bratu(5), ends, X, ZEROS)
    assert (result.success, result.error, result.funs) == (False, np.inf, None)
    assert result.status in (1, 2)
    fun, bc, y, _, _ = CASES["a layer that SciPy cannot resolve"]
    result = solve_bvp(fun, bc, X, y, max_nodes=10)
    assert result.status == 1
    assert "maximum number of mesh nodes" in result.message


def test_a_solution_that_only_scipy_finds_warns():
    with pytest.warns(AccuracyWarning, match="may have no solution"):
        result = solve_bvp(
            lambda x, y: np.vstack((y[1], -(pi**2) * y[0])), lambda a, b: ends(a - 1, b), X, ZEROS
        )
    assert result.error == np.inf


def test_a_function_in_single_precision():
    result = solve_bvp(lambda x, y: y[::-1].astype(np.float32), lambda a, b: a - 1, X, ZEROS)
    assert abs(result.y[0] - exp(result.x)).max() <= result.error


def test_bad_shapes_raise_as_in_scipy():
    with pytest.raises(ValueError, match="columns"):
        solve_bvp(bratu(1), ends, X, np.zeros((2, 4)))
