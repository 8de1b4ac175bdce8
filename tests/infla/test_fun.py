import math
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import chebyshev
from scipy import special

from infla import (
    AccuracyWarning,
    ConvergenceError,
    DomainError,
    Fun,
    IllPosedError,
    Legendre,
    precision,
)

x = Fun.identity()
points = np.linspace(-1, 1, 41)
series = st.lists(st.integers(-9, 9), min_size=1, max_size=200).map(lambda c: np.array(c, float))


@pytest.mark.parametrize(
    "f",
    [
        np.exp,
        math.sin,
        lambda x: 3,
        lambda x: np.exp(40j * x),
        lambda x: 1 / (1 + 1000 * x**2),
        lambda x: 1e-250 * np.cos(x),
        lambda x: 1e250 * np.cos(x),
        lambda x: np.max([x, 2]),
        lambda x: 1 + 1e-9 * np.cos(64 * np.arccos(x)),  # constant on the first grid
        lambda x: np.exp(-1e5 * (x - 0.3) ** 2),  # zero on the first grid
    ],
)
def test_construction(f):
    expected = np.array([f(p) for p in points])
    np.testing.assert_allclose(
        Fun(f)(points), expected, rtol=0, atol=5e-13 * np.abs(expected).max()
    )


def test_a_layer_that_no_early_grid_point_sees():
    # One rounding in x moves this function by 1e-10.
    assert Fun(lambda x: np.exp(-1e6 * (x + 1)))(-1) == pytest.approx(1, abs=1e-9)


def test_a_domain_far_from_zero():
    assert Fun(np.sin, (1e6, 1e6 + 1))(1e6 + 0.5) == pytest.approx(np.sin(1e6 + 0.5), abs=1e-9)


def test_tol_shortens():
    rough = Fun(lambda x: 1 / (1 + 100 * x**2), tol=1e-6)
    assert len(rough.coefficients) < 180
    assert np.abs(rough(points) - 1 / (1 + 100 * points**2)).max() < 1e-6


@given(series, series)
def test_arithmetic_and_calculus_match_numpy(a, b):
    f, g = Fun.from_coefficients(a), Fun.from_coefficients(b)
    for found, c in [
        (f * g - f, chebyshev.chebsub(chebyshev.chebmul(a, b), a)),
        (f.diff(2), chebyshev.chebder(a, 2)),
        (f.cumsum(), chebyshev.chebint(a, lbnd=-1)),
    ]:
        np.testing.assert_allclose(
            found(points), chebyshev.chebval(points, c), atol=1e-12 * (1 + np.abs(c).sum())
        )
    assert f.norm() ** 2 == pytest.approx((f * f).integral(), abs=1e-10)


@pytest.mark.parametrize(
    "g",
    [
        np.sqrt,
        np.log,
        np.arctan,
        np.cbrt,
        special.erf,
        lambda u: u**-1.5,
        lambda u: 2**u,
        lambda u: u**u,
        lambda u: np.hypot(u, 3),
    ],
)
def test_ufuncs(g):
    truth = g(3 + np.sin(3 * points))  # a Fun is accurate relative to its largest value
    assert np.abs(g(3 + np.sin(3 * x))(points) - truth).max() < 4e-15 * np.abs(truth).max()


def test_a_ufunc_that_cancels():
    np.testing.assert_allclose(np.log(1 + 1e-10 * x)(points), 1e-10 * points, atol=1e-15)


@pytest.mark.parametrize(
    ("count", "scale", "length"), [(1, 1, 1), (7, 1e-200, 1e-9), (3000, 1e200, 1e7)]
)
def test_roots_at_any_length_and_scale(count, scale, length):
    f = Fun(lambda x: scale * np.sin(np.pi * count * x / length), (0, length))
    np.testing.assert_allclose(f.roots() / length, np.arange(count + 1) / count, atol=1e-13)


@pytest.mark.parametrize(
    ("f", "roots"),
    [
        (x**2, [0]),
        ((x - 1) ** 3 * (x + 0.5), [-0.5, 1]),
        ((x - 0.3) * (x - 0.300001), [0.3, 0.300001]),
        (x**2 + 1e-12, []),
        (np.exp(-200 * x**2), []),
        (x * np.exp(-200 * x**2), [0]),
        (np.exp(1j * x) * (x - 0.25), [0.25]),
        (np.exp(16.3 * x), []),
        (np.exp(-33 * x**2), []),
        (Fun(0), []),
    ],
)
def test_hard_roots(f, roots):
    assert f.roots().tolist() == pytest.approx(roots, abs=1e-9)


def test_extrema():
    f = x * np.sin(9 * x)
    grid = np.linspace(-1, 1, 400_001)
    assert (f.min(), f.max()) == pytest.approx((f(grid).min(), f(grid).max()), abs=1e-9)


def test_many_points_on_a_long_series():
    many = np.linspace(-1, 1, 60_000)
    assert np.abs(np.sin(2e4 * x)(many) - np.sin(2e4 * many)).max() < 1e-10


def test_it_is_immutable():
    c = np.array([1.0, 2.0])
    f = Fun.from_coefficients(c)
    c[0] = 9
    assert f(0) == 1
    with pytest.raises(ValueError, match="read-only"):
        f.coefficients[0] = 9
    with pytest.raises(AttributeError):
        f.domain = (0, 1)


def test_ends_allow_a_few_ulps():
    assert Fun.identity((0, 0.3))(0.1 + 0.2) == 0.3


def test_pieces():
    f = np.maximum(np.sin(np.pi * x * 2), 0) + abs(x - 0.25)
    assert f.domain == pytest.approx((-1, -0.5, 0, 0.25, 0.5, 1), abs=1e-15)
    np.testing.assert_allclose(
        f(points), np.maximum(np.sin(2 * np.pi * points), 0) + abs(points - 0.25), atol=1e-14
    )
    assert f.integral() == pytest.approx(2 / np.pi + 17 / 16)
    assert f.cumsum()(1) == pytest.approx(f.integral())
    assert f.min() == pytest.approx(0.25)
    assert (abs(x) - 0.5).roots().tolist() == pytest.approx([-0.5, 0.5])
    assert abs(x).roots().tolist() == [0]
    assert np.sign(x).norm() == pytest.approx(2**0.5)
    assert (np.sign(x)(0, side="left"), np.sign(x).jump(0)) == (-1, 2)
    assert (
        Fun.from_coefficients(f.coefficients, f.domain)(0.3)
        == f(0.3)
        == pytest.approx(f.to_numpy()[3](0.3))
    )


def test_at_fifty_digits(fine):
    with precision(digits=50):
        t = Fun.identity((0, Fraction(7, 3)))
        f = np.sin(3 * t) * Fun(mpmath.exp, t.domain) / Decimal("0.1")
        g = Fun(lambda x: np.exp(1j * x))
        close = ((t - 1) * (t - 1 - Fraction(1, 10**20))).roots()
    assert abs(f(1) - 10 * mpmath.sin(3) * mpmath.e) < 1e-47
    assert abs(f.diff()(0) - 30) < 1e-44
    assert max(abs(f.roots() - [0, mpmath.pi / 3, 2 * mpmath.pi / 3])) < 1e-48
    assert abs(g.integral() - 2 * mpmath.sin(1)) < 1e-49
    assert abs(close[1] - close[0] - 1e-20) < 1e-28


@pytest.mark.parametrize(
    "f", [math.sin, special.dawsn, lambda x: mpmath.mpf(math.sin(x)), lambda x: x / 3 + math.sin(x)]
)
def test_doubles_at_a_higher_precision_warn(f):
    with precision(digits=40), pytest.warns(AccuracyWarning, match="doubles"):
        Fun(f)


@pytest.mark.parametrize(
    ("wrong", "error", "words"),
    [
        (lambda: Fun(lambda x: {}["key"]), KeyError, "key"),
        (lambda: Fun(np.log), IllPosedError, "nan"),
        (lambda: Fun(np.inf), IllPosedError, "finite"),
        (lambda: Fun("x"), TypeError, "callable"),
        (lambda: Fun.from_coefficients([1, np.nan]), IllPosedError, "NaN"),
        (lambda: 1 / x, IllPosedError, "vanishes"),
        (lambda: np.sqrt(x), IllPosedError, "nan"),
        (lambda: x(1.001), DomainError, "outside"),
        (lambda: x(np.nan), DomainError, "outside"),
        (lambda: x + Fun.identity((0, 1)), DomainError, "differ"),
        (lambda: Fun(1, (1, 1)), DomainError, "empty"),
        (lambda: Fun(1, (0, np.inf), space=Legendre()), DomainError, "finite"),
        (lambda: (1j * x).max(), TypeError, "complex"),
    ],
)
def test_errors(wrong, error, words):
    with pytest.raises(error, match=words):
        wrong()


def test_a_kink_is_located():
    with pytest.raises(ConvergenceError, match=r"near x = 0\.312") as caught:
        Fun(lambda x: abs(x - 0.3123), split=False)
    assert caught.value.partial(0.8123) == pytest.approx(0.5)


@pytest.mark.parametrize("formula", [lambda x: 1 / (1 + np.exp(x)), lambda x: np.log(np.cosh(x))])
def test_a_step_of_huge_range_is_named_with_its_remedy(formula):
    with pytest.raises(IllPosedError, match="in one step"):
        formula(Fun(lambda x: x, (-40, 40)))
    assert Fun(formula, (-40, 40))(0.5) == pytest.approx(formula(0.5), abs=1e-13)


@pytest.mark.parametrize("start", [1e6, -1e7, 1.7e9])
def test_a_domain_far_from_zero_costs_no_digits(start):
    f = np.exp(Fun.identity((start, start + 1)) - start)
    half = Fun(f, (start + 0.25, start + 0.75))
    assert half.integral() == pytest.approx(np.exp(0.75) - np.exp(0.25), rel=1e-15)
