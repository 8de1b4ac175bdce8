"""What problems of one shape share must not carry anything from one to the next."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from infla import Derivative, Fun, Partial, dirichlet, neumann, precision, solve
from infla.adaptive.store import KEPT, Store
from infla.operators.matrices import bands
from infla.operators.numbers import DOUBLE
from infla.operators.spaces import polynomials
from infla.problems import boundary, problem
from infla.problems.conditions import BORDERS

CACHES = (
    bands._joined,
    polynomials._conversion,
    polynomials._shift,
    problem._border_at,
    boundary._basis_at,
)


def forget():
    for cache in CACHES:
        cache.cache_clear()


def solved(case):
    power, length, drift, is_complex = case
    x, D = Fun.identity((0, length)), Derivative()
    L = 10.0**-power * D**2 + drift * D - x * (1j if is_complex else 1) - 1
    u = solve(L, x, dirichlet(left=1) + neumann(right=2), split=False)
    return u.coefficients.tobytes(), u.report.error


CASES = st.tuples(st.integers(0, 4), st.sampled_from([1, 2.5]), st.integers(-1, 1), st.booleans())


@settings(max_examples=20, deadline=None, derandomize=True)
@given(CASES, CASES)
def test_a_result_does_not_depend_on_earlier_solves(first, second):
    forget()
    fresh = solved(second)
    forget()
    solved(first)
    assert solved(second) == fresh


def test_threads_fill_the_caches_together():
    cases = [(power, 1, drift, False) for power in range(5) for drift in (0, 1)] * 2
    alone = list(map(solved, cases))
    forget()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solved, cases)) == alone


def test_precisions_share_nothing():
    def miss():
        u = solve(Derivative(2) - 1, 0, dirichlet(left=1) + neumann(left=1), domain=(0, 3))
        return abs(u(3) - np.exp(Fun.identity((0, 3)))(3))

    assert miss() < 1e-13
    with precision(40):
        assert miss() < 1e-37


def test_a_rectangle_takes_the_basis_of_its_own_side():
    L = Partial("x", 2) + Partial("y", 2)
    bc = dirichlet(left=0, bottom=0) + neumann(right=lambda x, y: y, top=lambda x, y: x)
    for width in (1, 3, 1):
        u = solve(L, 0, bc, domain=((0, width), (0, 2)))
        assert u(0.5, 1.5) == pytest.approx(0.75, abs=1e-13)


def test_the_cache_of_conditions_is_bounded():
    for length in range(1, 2 * BORDERS):
        solve(Derivative(2), 1, dirichlet(0), domain=(0, length))
    assert problem._border_at.cache_info().currsize == BORDERS


@pytest.mark.parametrize(("start", "stop"), [(0, 7), (3, 512), (500, 600)])
def test_a_universal_band_hands_out_copies(start, stop):
    plain = polynomials.Converter(2, DOUBLE)
    shared = bands.Universal(plain)
    shared.diagonals(start, stop)[:] = 0
    assert (shared.diagonals(start, stop) == plain.diagonals(start, stop)).all()


@given(st.lists(st.tuples(st.integers(0, 3 * KEPT), st.integers(1, KEPT)), min_size=1, max_size=4))
@settings(max_examples=30, deadline=None, derandomize=True)
def test_a_store_covers_every_range_in_any_order(ranges):
    store = Store(np.arange)
    for start, length in ranges:
        parts = [
            x[max(start - i, 0) : start + length - i] for i, x in store.cover(start, start + length)
        ]
        assert (np.concatenate(parts) == np.arange(start, start + length)).all()
    assert store.kept[0][-1] <= 2 * KEPT
