import gc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from infla import Banded, ConvergenceError, Derivative, Functional, dirichlet, solve
from infla.adaptive import householder
from infla.adaptive.matrix import AlmostBanded
from infla.adaptive.qr import AdaptiveQR
from infla.adaptive.scaling import inverse_scale
from infla.problems.problem import Problem, posed


def random_qr(seed, lower, upper, rows, unit=1):
    """The QR of an almost-banded matrix with a dominant diagonal and rows of uneven size."""

    def entries(d):
        return lambda i: (
            (np.cos(seed + d * d + i * (d + 0.7)) * unit + (d == rows) * 3 * (lower + upper + 2))
            * (1 + i)
        )

    A = Banded({d: entries(d) for d in range(rows - lower, rows + upper + 1)})
    bc = [(Functional(lambda j, q=q: np.cos(j * q + seed) + 9 * (j == q)), 0) for q in range(rows)]
    return AdaptiveQR(Problem(*posed(A, [0], bc, None)).matrix)


def check_against_lapack(qr, n):
    tall = qr.matrix.to_sparse(n + qr.m).toarray()[:, :n]
    b = np.sin(np.arange(2.0 * len(tall))).reshape(2, -1) * np.array([[1], [1j]])
    scales = qr.scales(n)
    inverse = np.linalg.pinv(tall * scales[:, None]) * scales
    np.testing.assert_allclose(qr.solve(b, n), b @ inverse.T, atol=1e-13)
    np.testing.assert_allclose(qr.solve_adjoint(b[:, :n], n), b[:, :n] @ inverse.conj(), atol=1e-13)
    square = np.linalg.solve(tall[:n], b[:, :n].T).T
    np.testing.assert_allclose(qr.truncated(n).solve(b[:, :n], n), square, atol=1e-13)


@given(
    st.integers(0, 99),
    st.integers(0, 9),
    st.integers(0, 9),
    st.integers(0, 3),
    st.sampled_from([1, 1 + 1j]),
    st.integers(5, 150),
)
def test_narrow_bands(seed, lower, upper, rows, unit, n):
    check_against_lapack(random_qr(seed, lower, upper, rows, unit), n)


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize(
    ("lower", "upper", "rows", "n"), [(50, 230, 0, 200), (130, 140, 2, 330), (260, 3, 1, 100)]
)
def test_wide_bands(lower, upper, rows, n, unit):
    qr = random_qr(1, lower, upper, rows, unit)
    check_against_lapack(qr, n)
    assert type(qr.panels[0]).__name__ == "WidePanel"


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize(("lower", "upper", "rows"), [(50, 3, 0), (60, 70, 2), (210, 20, 1)])
def test_broad_bands_column_by_column(lower, upper, rows, unit):
    qr = random_qr(1, lower, upper, rows, unit)
    check_against_lapack(qr, 330)
    assert type(qr.panels[0]).__name__ == "NarrowPanel"


@pytest.mark.parametrize(("lower", "upper", "rows"), [(3, 3, 2), (6, 10, 6)])
def test_unrolled_loops_change_no_bit(lower, upper, rows, monkeypatch):
    b, found = np.sin(np.arange(900.0)).reshape(2, -1), []
    for start in (np.inf, 0):
        monkeypatch.setattr(householder, "_UNROLLED", set())
        monkeypatch.setattr(householder, "UNROLL_FROM", start)
        qr = random_qr(0, lower, upper, rows)
        found.append(np.hstack([qr.solve(b, 400), qr.solve_adjoint(b[:, :400], 400)]))
        assert isinstance(qr.panels[0].lower, tuple) == (start == 0)
    np.testing.assert_array_equal(*found)


@given(st.lists(st.floats(1e-300, 1e300) | st.just(0.0), min_size=1, max_size=9))
def test_scales_are_powers_of_two_and_an_empty_row_takes_the_largest(sizes):
    scales, least = inverse_scale(np.array(sizes)), min(filter(None, sizes), default=1)
    for size, scale in zip(sizes, scales):
        assert 1 <= (size or least) * scale < 2
        assert np.frexp(scale)[0] == 0.5


def test_rows_settle_only_past_the_last_free_wave():
    qr = AdaptiveQR(Problem(*posed(Derivative(2) + 3000**2, 0, dirichlet(0), None)).matrix)
    assert not qr.is_settled(2000, 4000)
    assert qr.is_settled(20_000, 40_000)


def test_it_extends_and_never_refactors():
    qr = random_qr(0, 2, 2, 1)
    first = qr.covering(10)[0]
    before = first.triangle.copy()
    assert qr.size < 2000
    assert qr.covering(50_000)[0] is first
    np.testing.assert_array_equal(first.triangle, before)
    assert qr.truncated(40_000).panels[0] is first


def test_the_factors_go_with_the_solution():
    gc.collect()
    gc.disable()
    try:
        before = sum(isinstance(x, AlmostBanded) for x in gc.get_objects())
        solve(Derivative(2) + 1, 0, dirichlet(1, 0))
        assert sum(isinstance(x, AlmostBanded) for x in gc.get_objects()) == before
    finally:
        gc.enable()


def test_memory_is_refused_before_it_is_taken():
    qr = random_qr(0, 2, 2, 1)
    with pytest.raises(ConvergenceError, match="GiB"):
        qr.covering(10**9)
    assert qr.size == 0
