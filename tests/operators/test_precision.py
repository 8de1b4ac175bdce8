import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from scipy import special

from infla import Derivative, Fun, dirichlet, precision, solve
from infla.operators.numbers import DOUBLE, contexts
from infla.operators.numbers.precision import for_digits
from infla.operators.spaces import transforms


def test_mpmath_is_raised_inside_and_restored_after():
    before = mpmath.mp.prec
    with pytest.raises(KeyError), precision(digits=50):
        assert mpmath.mp.dps >= 50
        with precision(digits=20):
            assert mpmath.mp.dps >= 50
        raise KeyError
    assert mpmath.mp.prec == before


def test_overlapping_blocks_in_threads():
    before, barrier = mpmath.mp.prec, threading.Barrier(3)

    def work(digits):
        if digits is None:
            barrier.wait()
            return solve(Derivative() - 1, 0, dirichlet(left=1), domain=(0, 1))(1)
        with precision(digits=digits):
            barrier.wait()
            return solve(Derivative() - 1, 0, dirichlet(left=1), domain=(0, 1))(1)

    with ThreadPoolExecutor(3) as pool:
        double, coarse, fine = pool.map(work, [None, 25, 90])
    assert mpmath.mp.prec == before
    assert isinstance(double, float)
    with mpmath.workdps(120):
        assert 1e-30 < abs(coarse - mpmath.e) < 1e-24
        assert abs(fine - mpmath.e) < 1e-89


@pytest.mark.parametrize("n", [2, 4, 64])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_transforms_match_scipy(n, unit):
    fine, values = for_digits(30), np.cos(np.arange(n) ** 2) * unit
    c = transforms.to_coefficients(fine.array(values), fine)
    np.testing.assert_allclose(
        c.astype(complex), transforms.to_coefficients(values, DOUBLE), atol=1e-15
    )
    assert np.abs(transforms.to_values(c, n, fine) - values).max() < 1e-29


def test_a_fun_keeps_its_precision_outside_the_block():
    with precision(digits=40):
        f = Fun(mpmath.exp)
    value = np.log(f)(0.5)
    assert type(value) is mpmath.mpf
    assert abs(value - 0.5) < 1e-39


def test_an_inner_block_leaves_the_users_own_setting():
    with precision(20), mpmath.workdps(100):
        with precision(30):
            assert mpmath.mp.dps == 100
        solve(Derivative() - 1, 0, dirichlet(left=1))
        assert mpmath.mp.dps == 100


def test_a_callable_may_raise_its_own_precision():
    def f(x):
        with mpmath.workdps(100):
            return ((1 + x / 10**60) - 1) * 10**60

    with precision(20):
        assert abs(Fun(f)(0.5) - 0.5) < 1e-20


@pytest.fixture
def restless():
    """Switch threads as often as Python allows."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.parametrize(
    "build",
    [
        lambda: special.kv(0, Fun.identity((2, 2.01))),
        lambda: Fun(lambda x: special.kv(0, x) / (1 + x), (2, 2.01)),
        lambda: Fun(lambda x: mpmath.besselk(0, x), (2, 2.01)),
    ],
)
def test_threads_give_the_serial_result(build, restless):
    def work(_):
        with precision(20):
            return build().coefficients.tolist()

    before = mpmath.mp.prec
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, range(3))) == [work(0)] * 3
    assert mpmath.mp.prec == before


def test_another_threads_block_changes_no_bit():
    def build():
        with precision(20):
            return Fun(lambda x: np.exp(x) / 3 - x * x).coefficients.tolist()

    alone = build()
    with precision(90), ThreadPoolExecutor(1) as pool:
        assert pool.submit(build).result() == alone
        assert mpmath.mp.dps >= 90


def test_blocks_that_end_out_of_order():
    before, entered, release = mpmath.mp.prec, threading.Event(), threading.Event()

    def work():
        with precision(40), mpmath.workdps(200):
            entered.set()
            release.wait()
            return mpmath.mp.dps

    with ThreadPoolExecutor(1) as pool:
        with precision(60):
            later = pool.submit(work)
            entered.wait()
        release.set()
        assert later.result() == 200
    assert mpmath.mp.prec == before


def test_a_callable_may_wait_for_a_thread_that_uses_infla(monkeypatch):
    monkeypatch.setattr(contexts, "PATIENCE", 0.01)

    def inner(x):
        with precision(20):
            return 2 * x

    with precision(20), ThreadPoolExecutor(1) as pool:
        assert abs(Fun(lambda x: pool.submit(inner, x).result())(0.25) - 0.5) < 1e-20
