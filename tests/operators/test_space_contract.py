"""What every Space promises, held against its basis functions in mpmath."""

import pickle

import mpmath as mp
import numpy as np
import pytest

from infla import Chebyshev, Fourier, Legendre
from infla.operators.numbers import DOUBLE, padded
from infla.operators.numbers.precision import for_digits, using
from infla.operators.spaces.space import Sequences

A, B = 2.0, 5.0
BASES = {
    Chebyshev((A, B)): mp.chebyt,
    Legendre((A, B)): mp.legendre,
    Fourier((A, B)): lambda j, t: (mp.cos if j % 2 or not j else mp.sin)(
        (j + 1) // 2 * mp.pi * (t + 1)
    ),
}
every = pytest.mark.parametrize("space", BASES, ids=repr)
with_sequences = pytest.mark.parametrize("space", [*BASES, Sequences()], ids=repr)
POINTS = [A, 2.001, 3.3, 3.5, B]


@pytest.fixture(params=[DOUBLE, for_digits(25)], ids=["double", "25 digits"])
def arithmetic(request):
    with using(request.param), mp.workdps(45):
        yield request.param


def series(arithmetic, length=12, unit=1):
    return arithmetic.array(np.cos(np.arange(length) ** 2 + 1.0) * unit)


def function(space, c):
    return lambda x: sum(
        mp.mpmathify(y) * BASES[space](j, (2 * mp.mpf(x) - A - B) / (B - A))
        for j, y in enumerate(c)
    )


def assert_close(found, truth, arithmetic):
    found, truth = np.ravel(found).tolist(), np.ravel(truth).tolist()
    assert len(found) == len(truth)
    assert max(abs(y - x) for x, y in zip(found, truth)) <= 200 * arithmetic.eps * max(
        map(abs, truth)
    )


def times(band, c, space, arithmetic):
    """A band's image, in the base of its range."""
    return space.restored(band.products(c)[0], arithmetic)


@every
@pytest.mark.parametrize("unit", [1, 1 - 2j])
def test_values_and_coefficients(space, arithmetic, unit):
    c, t = series(arithmetic, unit=unit), space.grid(16, arithmetic)
    truth = [function(space, c)(3.5 + 1.5 * mp.mpf(x)) for x in t]
    assert (np.diff(t) < 0).all() and abs(t).max() < 1
    assert_close(space.to_values(c, 16, arithmetic), truth, arithmetic)
    assert_close(
        space.to_coefficients(arithmetic.array(truth), arithmetic),
        padded(c, 16, arithmetic),
        arithmetic,
    )
    assert_close(space.to_values(np.stack([c, 2 * c]), 16, arithmetic)[1] / 2, truth, arithmetic)


@every
@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_derivatives_as_series_rows_and_bands(space, arithmetic, order):
    slope = c = series(arithmetic)
    truth = [mp.diff(function(space, c), x, order) for x in POINTS]
    for _ in range(order):
        slope = space.diff(slope, arithmetic)
    assert_close(space.evaluate(slope, arithmetic.array(POINTS), arithmetic), truth, arithmetic)
    assert_close([space.evaluation(x, order)(0, 12).dot(c) for x in POINTS], truth, arithmetic)
    assert_close(
        space.evaluation(3.3, order)(5, 9), space.evaluation(3.3, order)(0, 9)[5:], arithmetic
    )
    if order:
        band, target = space.derivative(order)
        assert target.base() == space and (target == space or space.common(target) == target)
        assert_close(
            padded(times(band, c, target, arithmetic), len(slope), arithmetic), slope, arithmetic
        )


@every
@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("length", [2, 5])
def test_products_as_series_and_bands(space, arithmetic, order, length):
    a, c = series(arithmetic, length, 1j), series(arithmetic)
    truth = [function(space, a)(x) * function(space, c)(x) for x in POINTS]
    target, x = space.derivative(order)[1] if order else space, arithmetic.array(POINTS)
    assert_close(space.evaluate(space.product(a, c, arithmetic), x, arithmetic), truth, arithmetic)
    band, range_ = target.multiplication(a)
    image = times(band, target.converted(c, arithmetic), range_, arithmetic)
    assert_close(space.evaluate(image, x, arithmetic), truth, arithmetic)
    assert_close(band.diagonals(7, 9), band.diagonals(0, 9)[:, 7:], arithmetic)
    if target != space:
        assert_close(
            space.conversion(target).products(c)[0], target.converted(c, arithmetic), arithmetic
        )


@every
def test_long_products(space):
    a, x = series(DOUBLE, 300) * 0.9 ** np.arange(300), np.array(POINTS)
    found = space.evaluate(space.product(a, a, DOUBLE), x, DOUBLE)
    np.testing.assert_allclose(found, space.evaluate(a, x, DOUBLE) ** 2, atol=1e-12)


@every
def test_integrals_and_chebyshev_series(space, arithmetic):
    c, x = series(arithmetic, 6, 1 + 1j), arithmetic.array(POINTS)
    f, rule = function(space, c), {"method": "gauss-legendre"}
    assert_close(
        [space.integral(c, arithmetic)[0], space.integration()(0, 6).dot(c)],
        [mp.quad(f, [A, B], **rule)] * 2,
        arithmetic,
    )
    assert_close(
        space.inner(c, c, arithmetic), mp.quad(lambda x: abs(f(x)) ** 2, [A, B], **rule), arithmetic
    )
    same = space.to_chebyshev(c, arithmetic)
    assert_close(Chebyshev((A, B)).evaluate(same, x, arithmetic), list(map(f, POINTS)), arithmetic)
    if not space.is_periodic:
        assert_close(space.from_chebyshev(same, arithmetic), c, arithmetic)


@with_sequences
def test_norms(space, arithmetic):
    c = series(arithmetic, 40, 1e-200)
    height, place = space.peak(c)
    assert abs(space.row(place, 0, 40).dot(c)) == pytest.approx(float(height), rel=1e-9, abs=0)
    assert height <= space.bound(c) * (1 + 1e-9)
    values = (
        space.evaluate(c, arithmetic.array(np.linspace(A, B, 200)), arithmetic)
        if space.has_points
        else c
    )
    assert np.abs(values).max() < 1.2 * height
    if space.has_points:
        assert space.place(space.point(place)) == pytest.approx(place)
        errors = [
            abs(function(space, c)(x) - space.evaluate(c, arithmetic.array([x]), arithmetic)[0])
            for x in POINTS
        ]
        assert max(errors) <= space.evaluation_error(c, arithmetic)


@with_sequences
def test_identity(space):
    assert pickle.loads(pickle.dumps(space)) == space.on(space.interval) == space.base()
    assert sum(space == other for other in (*BASES, Sequences())) == 1
