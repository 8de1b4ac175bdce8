import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from infla.adaptive import chop
from infla.operators.numbers.precision import for_digits

j = np.arange(1, 51)


@pytest.mark.parametrize(
    ("noise", "tol", "kept"),
    [
        (0, 2.0**-52, 18),
        (1e-16, 2.0**-52, 15),
        (1e-13, 2.0**-52, 13),
        (1e-10, 2.0**-52, None),
        (1e-10, 1e-10, 10),
    ],
)
def test_the_checks_in_chebfuns_documentation(noise, tol, kept):
    assert chop(10.0**-j + noise * np.cos(j**2), tol) == kept


def test_short_and_zero_series():
    assert chop([1] + [0] * 15) is None
    assert chop([1] + [0] * 16) == 1
    assert chop(np.zeros(20)) == 1


@given(st.floats(0.05, 0.9), st.integers(-900, 900))
def test_scale_does_not_matter_and_nothing_large_is_lost(rate, exponent):
    c = rate ** np.arange(600.0) + 1e-17 * np.cos(np.arange(600.0) ** 2)
    kept = chop(c)
    assert chop(c * 2.0**exponent) == kept
    assert np.abs(c[kept:]).max() < 1e-14


def test_beyond_the_range_of_double():
    fine = for_digits(500)
    assert 500 < chop([fine.number(10) ** -k for k in range(800)], fine.eps) < 600
