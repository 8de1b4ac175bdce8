from dataclasses import dataclass
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev as Polynomial

from infla import (
    Banded,
    Chebyshev,
    Conversion,
    Derivative,
    DomainError,
    Evaluation,
    Fun,
    Identity,
    IllPosedError,
    Multiplication,
    Operator,
    Ultraspherical,
    precision,
)
from infla.operators.matrices.bands import Diagonals
from infla.operators.numbers.precision import working
from infla.operators.spaces.space import Space

x, D = Fun.identity(), Derivative()
X = Polynomial([0, 1])

# Each expression comes with what it does to one of NumPy's polynomials.
leaves = st.sampled_from(
    [
        (D, lambda p: p.deriv()),
        (Identity(), lambda p: p),
        (Multiplication(x), lambda p: X * p),
        (Multiplication(1 - 2 * x**3), lambda p: (1 - 2 * X**3) * p),
    ]
)


def combined(parts):
    pairs = st.tuples(parts, parts)
    return st.one_of(
        pairs.map(lambda t: (t[0][0] + t[1][0], lambda p: t[0][1](p) + t[1][1](p))),
        pairs.map(lambda t: (t[0][0] @ t[1][0], lambda p: t[0][1](t[1][1](p)))),
        parts.map(lambda t: (3 - t[0] / 2, lambda p: 3 * p - t[1](p) / 2)),
        parts.map(lambda t: (t[0] ** 2, lambda p: t[1](t[1](p)))),
    )


@given(st.recursive(leaves, combined, max_leaves=5))
def test_any_expression_acts_as_written(expression):
    A, act = expression
    c = 1 / np.arange(1.0, 15)
    expected = Conversion(Chebyshev(), A.range_space) @ act(Polynomial(c)).coef
    found = A[: len(expected), :14] @ c
    np.testing.assert_allclose(found, expected, atol=1e-12 * max(np.abs(expected).max(), 1))


def test_spaces_are_inferred():
    assert (D @ Multiplication(x) @ D + x).range_space == Ultraspherical(2)
    assert (D.on(Ultraspherical(1)) + 1).domain_space == Ultraspherical(1)
    assert (Fun.identity((0, 2)) * D).domain_space == Chebyshev((0, 2))
    assert (0 * D**2 + D).bandwidths == (-1, 1)


def test_a_far_entry_is_right():
    n = 10**9
    assert Derivative(2)[n, n + 2] == 2 * (n + 2)
    assert Multiplication(x).on(Ultraspherical(3))[n + 1, n] == pytest.approx(
        (n + 1) / (2 * (n + 3)), rel=1e-15
    )


@pytest.mark.parametrize("order", [2, 5])
@pytest.mark.parametrize("start", [0, 10**7])
def test_running_sums_keep_a_multiplier_accurate(order, start):
    M = Multiplication(Fun.from_coefficients(np.cos(np.arange(60.0)) * 0.7 ** np.arange(60)))
    span = slice(start, start + 6), slice(start, start + 70)
    with precision(digits=40):
        truth = M.on(Ultraspherical(order))[span].astype(float)
    assert np.abs(M.on(Ultraspherical(order))[span] - truth).max() < 2e-14 * np.abs(truth).max()


@pytest.mark.parametrize("point", [-1, -0.999999, -0.4, 0, 0.75, 1 - 1e-12])
@pytest.mark.parametrize("order", [0, 1, 4])
def test_evaluation_rows(point, order, fine):
    for j in (0, 3, 5, 40, 301):
        truth = mpmath.diff(lambda t, j=j: mpmath.chebyt(j, t), point, order, chop=True)
        envelope = max(abs(truth), j**order, 1)
        assert abs(Evaluation(point, order)[0, j] - truth) < 3e-13 * envelope


def test_numbers_keep_their_digits(fine):
    with precision(digits=40):
        assert abs((Fraction(1, 3) * D)[0, 1] * 3 - 1) < 1e-39
        assert abs((mpmath.pi * D / 7)[0, 1] - mpmath.pi / 7) < 1e-39


def test_a_new_space_is_only_new_rules():
    @dataclass(frozen=True)
    class Taylor(Space):
        def derivative(self, order):
            assert order == 1
            return Diagonals({1: lambda i, j: working().arange(i + 1, j + 1)}, working()), self

    assert (D - 1).on(Taylor())[:2, :3].tolist() == [[-1, 1, 0], [0, -1, 2]]


def test_powers_of_an_index_do_not_overflow():
    assert Banded({0: lambda i: i**4})[10**6, 10**6] == 1e24
    assert Banded({0: lambda i: np.array([5, 7])[i % 2]})[3, 3] == 7


def test_a_subclass_may_set_its_attributes_in_init():
    class Band(Operator):
        def __init__(self, width):
            self.bandwidths = (width, 0)

        def entry(self, i, j):
            return i + j + 1

    assert Band(1)[:2, :2].tolist() == [[1, 0], [2, 3]]


@pytest.mark.parametrize(
    ("wrong", "error", "words"),
    [
        (lambda: D * x, TypeError, "Multiplication"),
        (lambda: D * D, TypeError, "A @ B"),
        (lambda: D + Evaluation(0), TypeError, "shapes"),
        (lambda: D + Banded({0: 1}), TypeError, "sequences"),
        (lambda: D**-1, ValueError, "needs 1 condition"),
        (lambda: D[:, :3], IndexError, "infinite"),
        (lambda: D[: 10**6, : 10**6], ValueError, "to_sparse"),
        (lambda: np.nan * D, IllPosedError, "finite"),
        (lambda: x * D + Fun.identity((0, 1)), DomainError, "differ"),
        (lambda: Conversion(Ultraspherical(2), Chebyshev()), DomainError, "raise the order"),
        (lambda: Evaluation(2)[0, 0], DomainError, "outside"),
        (lambda: Chebyshev((1, 0)), DomainError, "reversed"),
    ],
)
def test_errors(wrong, error, words):
    with pytest.raises(error, match=words):
        wrong()
