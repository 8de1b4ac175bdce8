"""What every Arithmetic promises."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from infla.operators.numbers import DOUBLE, Arithmetic, is_complex
from infla.operators.numbers.precision import for_digits

pytestmark = pytest.mark.parametrize("arithmetic", [DOUBLE, for_digits(20), for_digits(150)])


def assert_rounded(x, truth, arithmetic, roundings=1):
    with mpmath.workdps(200):
        assert abs(arithmetic.export(x) - truth()) <= roundings * arithmetic.eps * abs(truth())


def test_eps_is_the_gap_above_one(arithmetic):
    one = arithmetic.number(1)
    assert Arithmetic in type(arithmetic).__mro__
    assert one + arithmetic.eps > one == one + arithmetic.eps / 2
    assert arithmetic.eps * 2 ** (arithmetic.bits - 1) == 1


def test_numbers_are_rounded_once(arithmetic):
    assert_rounded(arithmetic.number(Fraction(1, 3)), lambda: mpmath.mpf(1) / 3, arithmetic)
    assert_rounded(arithmetic.pi, lambda: +mpmath.pi, arithmetic)
    assert arithmetic.number(mpmath.pi) == arithmetic.pi


def test_arrays_keep_their_shape_and_refuse_text(arithmetic):
    a = arithmetic.array([[1, Fraction(1, 4)], [2.5, 1j]])
    assert DOUBLE.array(a).tolist() == [[1, 0.25], [2.5, 1j]]
    with pytest.raises(TypeError, match="expected"):
        arithmetic.array(["1"])


def test_zeros_can_hold_what_they_are_like(arithmetic):
    zeros = arithmetic.zeros((2, 3), like := arithmetic.array([1j]))
    zeros[0] += like
    assert is_complex(zeros)
    assert zeros.sum() == 3j


def test_ranges_divide_at_full_precision(arithmetic):
    assert_rounded((1 / arithmetic.arange(5, 9))[2], lambda: mpmath.mpf(1) / 7, arithmetic)


@pytest.mark.parametrize("name", ["exp", "sin", "sqrt", "log"])
def test_ufuncs_have_all_the_digits(arithmetic, name):
    value = arithmetic.apply(getattr(np, name), arithmetic.array([0.75]))[0]
    assert_rounded(value, lambda: getattr(mpmath, name)(0.75), arithmetic, 2)


def test_there_is_one_for_each_precision(arithmetic):
    assert pickle.loads(pickle.dumps(arithmetic)) is arithmetic
