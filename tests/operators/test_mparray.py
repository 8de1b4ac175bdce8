"""NumPy means the same on mpmath's numbers as on doubles."""

import itertools
import warnings

import mpmath as mp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import special

from infla import AccuracyWarning, Derivative, Fun, dirichlet, eigs, precision, solve
from infla.operators.numbers.elementary import FUNCTIONS
from infla.operators.numbers.precision import for_digits
from infla.operators.numbers.sampling import sample

FINE, D = for_digits(30), Derivative()
REALS = [-np.inf, -2.5, -2, -1, -0.375, 0, 0.5, 1, 2.5, 3, np.inf, np.nan]
COMPLEXES = [complex(x, y) for x in (-2, -0.5, 0.25, 3) for y in (0, 1.5, -0.5)] + [2j, -2j, 0j]
UFUNCS = [getattr(special if n == "i0" or not hasattr(np, n) else np, n) for n in FUNCTIONS]
UFUNCS = [f for f in UFUNCS if isinstance(f, np.ufunc)]


def as_doubles(values):
    return np.array([complex(x) for x in np.ravel(values)])


@pytest.mark.parametrize("ufunc", UFUNCS, ids=lambda f: f.__name__)
def test_each_ufunc_at_poles_infinities_and_cuts(ufunc):
    for values in (REALS, COMPLEXES):
        columns = np.array(list(itertools.product(values, repeat=ufunc.nin))).T
        fine = [FINE.export(FINE.array(x)) for x in columns]
        with precision(30), np.errstate(all="ignore"):
            try:
                expected = ufunc(*columns)
            except TypeError:
                with pytest.raises(TypeError, match=ufunc.__name__):
                    ufunc(*fine)
                continue
            found = as_doubles(ufunc(*fine))
        if values is COMPLEXES and ufunc is np.sign:  # NumPy 1 takes the sign of the real part
            expected = columns[0] / np.maximum(abs(columns[0]), 1e-300)
        # SciPy gives up, with NaN, at some points where its functions have a value.
        known = np.isfinite(expected) | (hasattr(np, ufunc.__name__) and values is REALS)
        np.testing.assert_allclose(found[known].real, expected[known].real, 1e-13, 1e-14)
        np.testing.assert_allclose(found[known].imag, np.imag(expected[known]), 1e-13, 1e-14)


def through_a_second_name(z):
    a = b = z + 1
    a *= 3
    return b


def into_doubles(z):
    total = np.zeros(z.shape, complex)
    total += z
    return total


def with_a_new_part(z):
    w = z * 1j
    w.imag = z.real + 2
    return w


UNARY = [
    np.sin, np.tanh, np.arctan, np.conj, np.abs, np.real, np.imag, np.angle, np.sinc, np.square,
    np.nan_to_num, np.real_if_close, np.asarray, np.array, np.ones_like,
    lambda z: z.imag, lambda z: z.real, lambda z: z.conj(), lambda z: z * 1j, lambda z: z + 0j,
    lambda z: -z, lambda z: np.exp(1j * z.real), lambda z: np.sqrt(z + 0.1j),
    lambda z: np.arcsin(3 + z.real**2 + 0j), lambda z: np.arctanh(3 + z.real**2 + 0j),
    lambda z: np.log(z - 9 + 0j), lambda z: special.gammaln(np.tanh(z.real) / 4 - 2.5),
    lambda z: np.arctan(-1 / (0 * abs(z))), lambda z: np.nan_to_num(0 * z.real / 0, nan=2),
    lambda z: np.round(z.real + 0.013, 1), lambda z: z.real % 0.7, lambda z: np.i0(np.sin(z.real)),
    lambda z: np.where(np.iscomplexobj(z), z, 2 * z), lambda z: np.clip(z.real, -0.2, 0.4),
    lambda z: np.multiply(z, 2, out=z + 1, where=z.real > 0.1), lambda z: np.stack([z, z])[1],
    lambda z: np.polyval([1, 2j, 3], z), lambda z: np.vectorize(lambda t: t * 1j)(z),
    through_a_second_name, into_doubles, with_a_new_part,
]  # fmt: skip
BINARY = [
    np.add, np.multiply, lambda a, b: a / (2 + abs(b)), lambda a, b: np.hypot(a.real, b.imag),
    lambda a, b: np.where(a.real > 0.1, a, b), lambda a, b: np.maximum(a.real, b.imag),
    lambda a, b: np.logical_and(a.real > 0.1, abs(b) + 1) * b,
]  # fmt: skip
EXPRESSIONS = st.recursive(
    st.just("x"),
    lambda inner: (
        st.lists(st.sampled_from(UNARY), min_size=1, max_size=4).flatmap(
            lambda steps: st.tuples(st.just(steps), inner)
        )
        | st.tuples(st.sampled_from(BINARY).map(lambda f: [f]), inner, inner)
    ),
    max_leaves=4,
)


def value_of(expression, x):
    if expression == "x":
        return x
    (first, *steps), *operands = expression
    value = first(*(value_of(operand, x) for operand in operands))
    for step in steps:
        value = step(value)
    return value


@settings(max_examples=400)
@given(EXPRESSIONS)
def test_any_expression_has_its_value_in_double_or_is_refused(expression):
    x = np.linspace(-0.87, 0.93, 7)
    with np.errstate(all="ignore"):
        expected, beside = (value_of(expression, x * factor) for factor in (1, 1 + 1e-14))
    size = 1 + np.abs(expected).max()
    assume(np.abs(expected - beside).max() < 1e-10 * size < np.inf)
    try:
        found, _ = sample(lambda x: value_of(expression, x), FINE, FINE.array(x))
    except TypeError as error:
        assert "np.asarray" in str(error)
    else:
        assert np.abs(as_doubles(found) - expected).max() < 1e-9 * size


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (lambda x: np.exp(1j * x).imag, mp.sin),
        (lambda x: np.where(x > 0, np.exp(1j * x), 0).real, mp.cos),
        (lambda x: np.angle(1 + 1j * x), mp.atan),
        (np.sinc, mp.sincpi),
        (np.i0, lambda x: mp.besseli(0, x)),
        (through_a_second_name, lambda x: 3 * x + 3),
        (into_doubles, lambda x: x),
        (lambda x: special.gammaln(x / 4 - 0.7), lambda x: mp.log(abs(mp.gamma(x / 4 - 0.7)))),
        (lambda x: np.arcsin(x + 3 + 0j), lambda x: mp.pi / 2 + 1j * mp.acosh(x + 3)),
        (lambda x: np.exp(-1 / (0 * x)) + x, lambda x: x),
    ],
)
def test_callables_keep_every_digit(f, exact):
    with precision(30), warnings.catch_warnings():
        warnings.simplefilter("error")
        x = FINE.array([1, 2, 3]) / 7
        found, coarse = sample(f, FINE, x)
        assert not coarse
        assert max(abs(y - exact(t)) for t, y in zip(x, found)) < 1e-29


def test_the_imaginary_part_of_a_wave_as_data(fine):
    u = solve(D**2, lambda x: np.exp(1j * x).imag, dirichlet(0), digits=30)
    assert abs(u(0.5) - (mp.sin(1) / 2 - mp.sin(0.5))) <= u.report.error < 1e-31


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.asarray(1j * x).imag,
        lambda x: np.sqrt(-(x + 2 + 0j)),
        lambda x: np.exp(-900 * x**2) * np.asarray(np.exp(1j * x)).imag,
        lambda x: 1 + np.exp(-1e3 * x**2) + np.array(np.exp(1j * x)).imag,
        lambda x: x + 1e-7 * np.asarray(np.exp(1j * x)).imag,
    ],
)
def test_what_cannot_mean_the_same_is_refused(f):
    with precision(30), pytest.raises(TypeError, match="on doubles, but"):
        Fun(f)


def test_cancellation_in_double_is_no_reason_to_refuse():
    with precision(60):
        found, _ = sample(
            lambda x: (np.asarray(x) + 10**17) - 10**17, for_digits(60), FINE.array([1, 2]) / 7
        )
    assert abs(found[0] - FINE.number(1) / 7) < 1e-30


def test_the_remedy_for_a_plain_array():
    with precision(30):
        assert abs(Fun(lambda x: np.asanyarray(1j * x).imag)(0.25) - 0.25) < 1e-30


def test_an_array_of_doubles_filled_in_place_is_known_for_doubles():
    def f(x):
        result = np.empty(x.shape)
        np.sin(x, out=result)
        return result

    with precision(30), pytest.warns(AccuracyWarning, match="doubles"):
        assert abs(Fun(f)(0.5) - np.sin(0.5)) < 1e-15


@pytest.mark.parametrize("ufunc", [np.arcsin, np.arccos, np.arctanh, np.arcsinh, np.arctan, np.log])
@pytest.mark.parametrize("unit", [1 + 0j, -1 + 0j, 1j, 0 - 1j])
def test_a_fun_on_a_cut_takes_one_side_at_any_precision(ufunc, unit):
    def value():
        return complex(ufunc(unit * Fun.identity((2, 3)))(2.5))

    with precision(20):
        found = value()
    assert found == pytest.approx(value(), abs=1e-14)


def test_arrays_come_back_with_real_and_imaginary_parts(fine):
    u = solve(D - 1j, 0, dirichlet(left=1), domain=(0, 1), digits=30)
    assert abs(u([0.5, 1]).imag[1] - mp.sin(1)) < 1e-30
    assert abs(np.angle(u([0.5, 1]))[0] - 0.5) < 1e-30
    assert abs(u.coefficients.real.sum() - mp.cos(1)) < 1e-30
    values, _ = eigs(-1j * D**2, dirichlet(0), k=2, domain=(0, mp.pi), digits=20)
    assert np.abs(values.imag - [1, 4]).max() + np.abs(values.real).max() < 1e-19
