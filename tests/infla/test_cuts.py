"""Funs that choose their own pieces, and the operations that bring kinks and jumps."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate

from infla import (
    ConvergenceError,
    Derivative,
    DomainError,
    Fun,
    IllPosedError,
    Legendre,
    Multiplication,
    precision,
)

x, POINTS = Fun.identity(), np.random.default_rng(0).uniform(-1, 1, 300)
KNOTS = np.linspace(-1, 1, 14)
VALUES = np.cos(7 * KNOTS) + KNOTS


def miss(f, truth, points=POINTS):
    return np.abs(f(points) - truth(points)).max()


def knots_of(f):
    return [piece.domain[0] for piece in f.pieces[1:]]


@given(st.floats(-0.9, 0.9), st.sampled_from([0, 1, 2, 3]), st.sampled_from([0, 1000]))
def test_a_jump_in_any_low_derivative_is_found(place, order, shift):
    def rough(t):
        return np.sin(t - shift) + np.where(t < place + shift, 0, (t - (place + shift)) ** order)

    f = Fun(rough, (shift - 1, shift + 1))
    assert f.domain == (shift - 1, shift + 1)
    assert len(f.pieces) <= 3
    assert miss(f, rough, POINTS + shift) < 1e-14 * (1 + shift)


def test_cuts_fall_on_the_numbers_that_were_written():
    assert knots_of(Fun(lambda t: abs(t - 0.3) + np.sign(t) + (t > -0.7))) == [-0.7, 0, 0.3]
    assert knots_of(Fun(lambda t: math.copysign(1, t - 0.25))) == [0.25]


@pytest.mark.parametrize("smooth", [np.exp, lambda t: np.sin(2000 * t), lambda t: 1 / (2 + t)])
def test_what_one_series_suits_is_not_cut(smooth):
    assert len(Fun(smooth).pieces) == 1


def test_a_narrow_feature_is_cut_and_its_one_series_made_on_demand():
    def runge(t):
        return 1 / (1 + 5e4 * t**2)

    f, whole = Fun(runge), Fun(runge, split=False)
    assert sum(len(piece.coefficients) for piece in f.pieces) < 600 < len(whole.coefficients)
    assert miss(Fun.from_coefficients(f.coefficients, f.domain), runge) < 1e-14
    assert miss(f.to_numpy(), runge) < 1e-13
    assert f.space == whole.space
    np.testing.assert_allclose(Multiplication(f)[:5, :5], Multiplication(whole)[:5, :5], atol=1e-15)


def test_where_no_series_can_hold_it_the_error_names_the_pieces():
    f = Fun(np.sign)
    for ask in (lambda: f.coefficients, f.to_numpy, lambda: Fun(f, split=False)):
        with pytest.raises(ConvergenceError, match=r"\.pieces"):
            ask()
    assert "2 pieces" in repr(f) and repr(f * Derivative()) == "M[2 terms] @ D"
    assert len(Fun(abs, tol=1e-3).coefficients) > 100


def test_cuts_stay_cuts_and_breakpoints_stay_stated():
    f = Fun(lambda t: np.tanh(1e4 * t))
    for g in (f + 1, f * f, f.diff(), f.cumsum(), np.exp(f), Derivative() @ f, f.real):
        assert g.domain == (-1, 1)
    assert abs(f).domain == pytest.approx((-1, 0, 1), abs=1e-15)
    assert (f + Fun(1, (-1, 0.5, 1))).domain == (-1, 0.5, 1)
    assert pickle.loads(pickle.dumps(f)).domain == (-1, 1)
    assert Fun(f, space=Legendre())(1e-4) == pytest.approx(np.tanh(1), abs=1e-13)


@pytest.mark.parametrize(
    "spline",
    [
        interpolate.CubicSpline(KNOTS, VALUES),
        interpolate.PchipInterpolator(KNOTS, VALUES),
        interpolate.make_interp_spline(KNOTS, VALUES, k=5),
        interpolate.InterpolatedUnivariateSpline(KNOTS, VALUES),
        interpolate.BPoly([[1, 4], [2, 0], [3, 1]], [-1, 0.2, 1]),
        interpolate.CubicSpline(KNOTS / 3, np.cos(np.pi * KNOTS), bc_type="periodic"),
        interpolate.CubicSpline(KNOTS / 1.1, 1j * VALUES),
    ],
)
def test_splines_come_in_exactly(spline):
    f = Fun(spline)
    assert miss(f, spline) < 1e-14
    assert max(len(piece.coefficients) for piece in f.pieces) <= 6


@pytest.mark.parametrize(
    "formula",
    [
        lambda t: np.where(t < 0, 1, 100),
        lambda t: np.where((t > -0.3) & ~(t >= 0.4) | (np.sin(9 * t) < -0.5), np.exp(t), t**2),
        lambda t: np.interp(t, KNOTS / 2, VALUES),
        lambda t: np.interp(np.sin(4 * t), KNOTS / 2, VALUES, left=7, right=-1),
        lambda t: np.interp(3 * t, [0, 0.2, 0.9], [1, 5, 2], period=1.1),
        lambda t: np.heaviside(t - 0.1, 0.5) + np.heaviside(0 * t, 0.25),
        lambda t: np.floor(3 * t) + np.ceil(2 * np.cos(3 * t)) + np.rint(t) + np.trunc(-2.5 * t),
        lambda t: t % 0.3 + t // 0.7,
        lambda t: (t <= t * t) * 1.0 + ((0 * t <= 0) ^ (t > 0.5)),
    ],
)
def test_numpys_rough_functions_take_funs(formula):
    assert miss(formula(x), formula) < 1e-12


def test_a_comparison_has_no_truth_value():
    assert (x < 0.25).integral() == 1.25
    with pytest.raises(TypeError, match="no truth value"):
        bool(x < 0)


def test_composition():
    spline = interpolate.CubicSpline(KNOTS, VALUES)
    assert miss(Fun(spline)(np.sin(3 * x)), lambda t: spline(np.sin(3 * t))) < 1e-13
    assert miss(Fun(np.exp)(x / 2), lambda t: np.exp(t / 2)) < 1e-15
    assert miss(Fun(np.exp)(-x), lambda t: np.exp(-t)) < 1e-15
    with pytest.raises(DomainError, match="larger domain"):
        Fun(np.exp)(2 * x)


def test_extremes_inner_products_and_inverses():
    f = -abs(x - 0.3) + np.sin(x) / 4
    assert (f.argmax(), f.argmin()) == (pytest.approx(0.3), -1)
    assert np.exp(1j * x).inner(np.exp(1j * x)) == pytest.approx(2)
    for g in (np.exp(x), -x - 0.5 * abs(x), np.sinh(8 * x)):
        assert np.abs(g.inverse()(g(POINTS)) - POINTS).max() < 1e-12
    with pytest.raises(IllPosedError, match="strictly"):
        (x**2).inverse()


@pytest.mark.parametrize(
    "formula",
    [
        lambda t: 1 / np.cosh(t) ** 2,
        lambda t: 1 / (1 + np.exp(t)),
        lambda t: np.exp(t) * np.exp(-t),
        lambda t: np.sqrt(np.exp(-t * t / 4)),
        lambda t: np.exp(-1e10 * (t - 0.3) ** 2),
    ],
)
def test_a_formula_keeps_its_digits(formula):
    points = np.append(40 * POINTS, 0.3 + 1e-5 * POINTS[:9])
    assert miss(formula(Fun.identity((-40, 40))), formula, points) < 2e-14


def test_cuts_above_double():
    with precision(30):
        f = Fun(lambda t: abs(t - 0.25) * mp.exp(t))
        assert knots_of(f) == [0.25]
        assert abs(f(0.5) - mp.exp(0.5) / 4) < 1e-29
        assert abs(np.interp(Fun.identity(), [0, 3], [0, 1])(1) - mp.mpf(1) / 3) < 1e-30


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Fun(lambda t: np.random.default_rng(0).random(np.shape(t))), "noisy"),
        (lambda: Fun(lambda t: np.floor(2e4 * t)), "limit of 16384 pieces"),
        (lambda: np.floor(1e9 * x), "limit is 16384"),
        (lambda: np.interp(x, np.linspace(-1, 1, 10**5), np.ones(10**5)), "limit is 16384"),
        (lambda: Fun(lambda t: 1 / (t - 0.3)), "pole"),
    ],
)
def test_what_cannot_be_cut_is_refused(build, words):
    with pytest.raises(ConvergenceError, match=words):
        build()


@given(st.floats(0.01, 3), st.floats(4, 25), st.sampled_from([np.exp, lambda t: t + 5]))
def test_a_jump_that_rounding_smears_is_found(place, end, g):
    f = Fun(lambda t: np.sign(g(t) - g(place)), (0, end))
    assert f.integral() == pytest.approx(end - 2 * place, abs=1e-13)
