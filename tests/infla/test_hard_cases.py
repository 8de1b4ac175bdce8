"""Singular solutions, far intervals, hopeless problems, and starts that are far off."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special
from scipy.interpolate import CubicSpline

from infla import (
    AccuracyWarning,
    Banded,
    ConvergenceError,
    Derivative,
    Evaluation,
    Fourier,
    Fredholm,
    Fun,
    Fun2,
    IllPosedError,
    Integral,
    Legendre,
    Volterra,
    dirichlet,
    eigs,
    neumann,
    precision,
    solve,
)
from tests.truth import assert_solves, true_error

x, D = Fun.identity((0, 1)), Derivative()


def assert_honest(u, exact):
    error, _ = true_error(u, exact)
    assert error <= u.report.error < 30 * error


def test_a_square_root_in_one_series_warns():
    with pytest.warns(AccuracyWarning, match="converges slowly"):
        assert_honest(solve(x * D**2 + 0.5 * D, 0, dirichlet(0, 1), split=False), mp.sqrt)


@pytest.mark.parametrize("options", [{}, {"tol": 1e-6}, {"method": "galerkin"}])
@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        ((x * D**2 - 0.5 * D, 0, dirichlet(0, 1)), lambda x: x**1.5),
        (((1 - x) * D + 1.25, 0, dirichlet(left=1)), lambda x: (1 - x) ** 1.25),
        ((x * D - 2, x * x, dirichlet(right=0)), lambda x: x * x * mp.log(x) if x else 0),
        ((1, lambda x: abs(x - 0.5) ** 2.5, []), lambda x: abs(x - 0.5) ** 2.5),
    ],
)
def test_algebraic_decay_is_counted(problem, exact, options):
    u = solve(*problem, domain=(0, 1), **options)
    assert true_error(u, exact)[0] <= u.report.error < options.get("tol", 1e-8)


def test_algebraic_decay_in_newtons_method():
    u = solve(
        lambda x, u: x * u.diff() - 2.5 * u + u * u - x**5, bc=dirichlet(right=1), guess=x * x
    )
    assert_honest(u, lambda x: x**2.5)


@pytest.mark.parametrize("order", [1.5, 2.5])
def test_algebraic_decay_in_an_eigenfunction(order):
    _, (u,) = eigs(-x * D @ (x * D) + order**2, dirichlet(right=0), k=1, M=x * x)
    with mp.workdps(30):
        root = mp.besseljzero(order, 1)
        norm = mp.sqrt(mp.quad(lambda t: mp.besselj(order, root * t) ** 2, [0, 1]))
    assert_honest(u, lambda t: np.sign(u(0.5)) * mp.besselj(order, root * t) / norm)


@pytest.mark.parametrize("start", [20, 1, -3e3])
def test_a_layer_far_from_zero(start):
    def g(x):
        return np.exp(200 * (start - x))

    u = solve(
        1 + Volterra(lambda x, y: 1), lambda x: g(x) + (1 - g(x)) / 200, domain=(start, start + 0.3)
    )
    assert_solves(u, lambda x: mp.exp(200 * (start - x)), 1e-13 * abs(start))


def test_a_singular_system_of_fixed_size():
    with pytest.raises(IllPosedError, match="n = 3 is singular"):
        solve(D**2 + 2, 1, dirichlet(0), method="collocation", n=3)
    u = solve(D**2 + 2, 1, dirichlet(0), method="collocation", n=24)
    assert_solves(u, lambda x: (1 - mp.cos(mp.sqrt(2) * x) / mp.cos(mp.sqrt(2))) / 2)


class Counted:
    """A function of single numbers, which counts its calls."""

    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, *point):
        self.calls += 1
        return self.function(*map(float, point))


@pytest.mark.parametrize(
    "rough", [lambda x: math.copysign(1, x - 0.3), abs, lambda x: math.sin(1e9 * x)]
)
def test_rough_data_are_refused_long_before_the_limit(rough):
    with pytest.raises(ConvergenceError, match="cannot be resolved"):
        solve(D**2, f := Counted(rough), dirichlet(0), split=False)
    with pytest.raises(ConvergenceError, match="cannot be resolved"):
        solve(D**2, g := Counted(rough), dirichlet(0), digits=30, split=False)
    with pytest.raises(ConvergenceError, match="cannot be resolved"):
        Fun2(h := Counted(lambda x, y: rough(x - y)))
    assert f.calls < 2**17 and g.calls < 2**13 and h.calls < 2**19


def test_a_rough_kernel_above_double():
    with pytest.raises(ConvergenceError, match="smooth"):
        solve(1 + Fredholm(lambda x, y: abs(x - y)), 1, digits=20)


@pytest.mark.parametrize(
    "hard",
    [
        lambda x: np.tanh(3e4 * (x - 0.3)),
        lambda x: np.exp(1e9 * (x - 1)),
        lambda x: np.cos(2e5 * x),
    ],
)
def test_hard_data_within_the_limit_are_not_refused(hard):
    assert Fun(hard)(0.3) == pytest.approx(hard(0.3), abs=1e-9)


def test_hard_data_above_double_are_not_refused():
    with precision(20):
        assert abs(np.tanh(30 * Fun.identity())(0.01) - mp.tanh(30 * mp.mpf(0.01))) < 1e-19


def test_a_spline_as_one_series_is_refused_early_and_cuts_mend_it():
    knots = np.linspace(0, 1, 20)
    spline = CubicSpline(knots, np.random.default_rng(2).uniform(0.2, 1, 20))
    with pytest.raises(ConvergenceError, match="Leave out split=False") as caught:
        solve(Fun(spline, (0, 1), split=False) * D + 1, 0, dirichlet(left=1), split=False)
    assert caught.value.partial.report.n <= 2048
    u = solve(Fun(spline, (0, 1)) * D + 1, 0, dirichlet(left=1))
    exact = math.exp(-mp.quad(lambda t: 1 / spline(float(t)), knots))
    assert abs(u(1) - exact) <= u.report.error < 1e-13


def test_a_wide_band_that_promises_nothing_is_given_up_early():
    with pytest.raises(ConvergenceError, match="promise little") as caught:
        solve(1e-14 * D**2 + 2 + np.cos(300 * Fun.identity()), 0, dirichlet(1, 0))
    assert caught.value.partial.report.n < 30_000


def test_a_turning_point_ahead_is_waited_for(monkeypatch):
    monkeypatch.setattr("infla.adaptive.qr.QUICK_WORK", 0)
    u = solve(D**2 + 2.0**30, 0, dirichlet(left=1) + neumann(left=0), domain=(0, 1))
    assert_solves(u, lambda x: mp.cos(2**15 * x), 1e-10)


def test_morses_levels():
    well = 100 * (1 - np.exp(Fun.identity((-60, 10)))) ** 2
    values, modes = eigs(-(D**2) + well, dirichlet(0), k=10)
    for j, (value, u) in enumerate(zip(values, modes)):
        assert abs(value - (100 - (9.5 - j) ** 2)) <= u.report.eigenvalue_error < 1e-11


WELL = Banded({-1: 0.5, 0: lambda i: -1.0 * (i < 5), 1: 0.5})


@pytest.mark.parametrize(("k", "sigma"), [(2, -2), (3, -2), (3, -30)])
def test_isolated_values_beside_a_continuum(k, sigma):
    levels = [-1.880689040909855, -1.551647862195553, -1.099671516288033]
    assert eigs(WELL, k=k, sigma=sigma)[0] == pytest.approx(levels[:k], abs=2e-15)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"L": WELL, "k": 4, "sigma": -2}, "3 value.s. lie nearer sigma than about -(1|0.99)"),
        ({"L": -(D**2), "bc": dirichlet(0), "k": 2, "M": Fun(1) * Integral()}, "only 1 finite"),
        ({"L": Banded({0: lambda i: i + 1}), "k": 3, "M": Banded({0: lambda i: i < 2})}, "only 2"),
    ],
)
def test_too_few_values_are_counted(options, words):
    with pytest.raises(ConvergenceError, match=words):
        eigs(**options)


def test_m_of_rank_one():
    diagonal = eigs(Banded({0: lambda i: i + 1}), k=1, M=Banded({0: lambda i: i == 3}))
    point = eigs(-(D**2), dirichlet(0), k=1, M=Fun(1) * Evaluation(0))
    assert [*diagonal[0], *point[0]] == pytest.approx([4, 2], abs=1e-13)


@pytest.mark.parametrize(
    ("equation", "bc", "end", "start"),
    [
        (lambda x, f: f.diff(2) - np.sinh(f), neumann(-8, 0), 20, 2 * math.asinh(4)),
        (lambda x, u: u.diff(2) - np.exp(u) + 1e8, neumann(0), 1, math.log(1e8)),
        (lambda x, u: np.exp(u) - 1e12 * (2 + x), (), 1, math.log(2e12)),
        (
            lambda x, u: u.diff(2) - np.log(u),
            neumann(-10, 0),
            60,
            49 / special.lambertw(49 / math.e).real,
        ),
    ],
)
def test_the_default_start(equation, bc, end, start):
    u = solve(equation, bc=bc, domain=(0, end))
    assert abs(u(0) - start) <= u.report.error < 1e-8


def test_the_default_start_under_robins_condition():
    u = solve(
        lambda x, u: 0.01 * u.diff(2) - np.sinh(2 * u),
        bc=lambda u: [u.diff()(0) - 10, u(1) + u.diff()(1)],
        domain=(0, 1),
    )
    # 0.01 u'^2 - cosh(2 u) is constant, and u' = -u at the right end.
    start = -math.acosh(1 + math.cosh(2 * u(1)) - 0.01 * u(1) ** 2) / 2
    assert abs(u(0) - start) <= u.report.error < 1e-13


@pytest.mark.parametrize(("offset", "tol"), [(1e7, 1e-3), (1e9, None)])
def test_a_short_step_after_a_long_one_is_not_convergence(offset, tol):
    with pytest.raises(ConvergenceError):
        solve(
            lambda x, u: u.diff(2) + 3.6 * np.exp(u - offset),
            bc=dirichlet(offset),
            domain=(0, 1),
            tol=tol,
            guess=0,
        )


def test_a_spline_in_newtons_method():
    knots = np.linspace(0, 1, 12)
    a, x = Fun(CubicSpline(knots, np.sin(5 * knots)), (0, 1)), Fun.identity((0, 1))
    u = solve(lambda x, u: u.diff(2) + a * u**2, 2 + a * (x * x - x) ** 2, dirichlet(0))
    assert abs(u(0.37) - 0.37 * (0.37 - 1)) <= u.report.error < 1e-14


def test_a_long_complex_wave_has_an_estimate_and_warns():
    with pytest.warns(AccuracyWarning, match="above tol"):
        u = solve(Derivative() - 1e5j, 0, dirichlet(left=1), domain=(0, 1), tol=1e-14)
    assert abs(u(1) - np.exp(1e5j)) < u.report.error < 1e-9


@pytest.mark.parametrize("space", [None, Legendre(), Fourier()])
def test_complex_functions_of_subnormal_size(space):
    f = Fun(lambda x: 1e-310j * np.cos(np.pi * x), space=space)
    assert f.norm() == pytest.approx(1e-310, rel=1e-10, abs=0)


def test_an_error_that_is_not_a_number_counts_as_infinite():
    report = solve(Derivative(), 0, dirichlet(left=1)).report
    assert report._with([0, math.nan, 0], 1).error == math.inf
