import math
import pickle
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import factorial, gammaln, zeta

from infla import (
    AccuracyWarning,
    Banded,
    Block,
    ConvergenceError,
    Derivative,
    Evaluation,
    Fun,
    Functional,
    IllPosedError,
    Operator,
    Vector,
    Volterra,
    eigs,
    precision,
    solve,
)

A = Banded({-1: 1, 0: lambda k: 4 + k, 1: 2j, 2: lambda k: 1 / (k + 1)})
H = Banded({-1: 1, 1: 1}, two_sided=True)
D, halves = Derivative(), Vector(lambda k: 0.5**k)
bands = st.dictionaries(st.integers(-3, 3), st.integers(1, 5), min_size=1, max_size=3)


def pair(periods, two_sided):
    """An operator, and a dense matrix of its entries from index -60 on."""
    entries = {d: lambda k, p=p, d=d: k % p + 1j * d + 1 for d, p in periods.items()}
    i, j = np.mgrid[-60:60, -60:60]
    dense = sum(np.where(j - i == d, entry(i), 0) for d, entry in entries.items())
    return Banded(entries, two_sided), dense * (two_sided | ((i >= 0) & (j >= 0)))


@given(bands, bands, st.booleans(), *[st.integers(0, 4)] * 2, *[st.integers(1, 3)] * 2)
def test_transposes_and_views_match_dense_matrices(first, second, two_sided, i, j, down, across):
    (B, b), (C, c) = pair(first, two_sided), pair(second, two_sided)
    lazy, dense = (B @ C.H - 2j * C).T + 1, (b @ c.conj().T - 2j * c).T + np.eye(120)
    i, j = i - 3 * two_sided, j - 3 * two_sided
    part = dense[60 + i :: down, 60 + j :: across]
    view = lazy[i::down, j::across]
    assert np.allclose(view[:6, :6], part[:6, :6])
    assert np.allclose(view.H[:6, :6], part[:6, :6].conj().T)
    assert np.allclose(view[2, :][:6], part[2, :6]) and np.allclose(view[:, 2][:6], part[:6, 2])
    assert np.allclose(view.diagonal(-1)[:4], part.diagonal(-1)[:4])
    assert np.allclose(
        lazy[i : i + 7 : down, j : j + 5], dense[60 + i : 67 + i : down, 60 + j : 65 + j]
    )
    v, k = Vector(np.cos, two_sided) + Vector({3: 1}, two_sided), np.arange(-60, 60)
    entries = (np.cos(k) + (k == 3)) * (two_sided | (k >= 0))
    assert np.allclose((lazy @ v)[[i, 30]], (dense @ entries)[[60 + i, 90]])
    assert np.allclose((v @ lazy)[i : i + 4], (entries @ dense)[60 + i : 64 + i])


def test_far_entries_cost_nothing():
    assert (A.T @ Vector(lambda k: 1))[10**9] == pytest.approx(10**9 + 5 + 2j)
    assert A[10**9 :, 10**9 :][0, 0] == A[:, 10**9][10**9] == 10**9 + 4
    assert (H @ Vector({-(10**12): 1}, two_sided=True)).norm() == pytest.approx(2**0.5)
    assert Banded({1: 1}, two_sided=True).T.bandwidths == (1, -1)


def test_operators_on_functions_stand_for_their_matrices():
    assert np.array_equal((D.T @ D)[:3, :3], np.diag([0, 1, 4]))
    assert np.allclose(Volterra(1).T[:5, :5], Volterra(1)[:5, :5].T)
    assert Evaluation(-1).T @ halves == pytest.approx(2 / 3)
    assert D(Fun.identity() ** 2)(0.5) == pytest.approx(1)


def test_a_subclass_may_keep_its_own_T():
    class Bath(Operator):
        bandwidths = (0, 0)

        def __init__(self):
            self.T = 300

        def entry(self, i, j):
            return self.T * 1j

    assert (2 * Bath()).H[0, 0] == -600j


@pytest.mark.parametrize("two_sided", [False, True])
def test_systems_take_a_vector_for_each_unknown(two_sided):
    S, e = Banded({1: 1}, two_sided), Vector({1: 1}, two_sided)
    K = Block([[3 + S, 1], [S.T, -4]])
    images = K @ [e, 2 * e]
    for u in (solve(K, images), K**-1 @ images):
        assert (u[0] - e).norm() + (u[1] - 2 * e).norm() < 1e-14
    assert np.array_equal(K.T[0:6, 0:6], K[0:6, 0:6].T)


def test_a_markov_chain_as_written():
    stay = {0: lambda i: np.where(i == 0, 0, (i - 1) / (2 * i + 2))}
    P = Banded({-1: 1 / 2, 1: lambda i: 1 / (i + 1), **stay})
    law, n = solve(P.T - 1, 0, [(Functional(lambda i: 1), 1)]), np.arange(40)
    assert np.abs(law[:40] - np.exp(-2) * 2.0**n / factorial(n)).max() <= law.report.error < 1e-12
    assert (law @ P - law).norm() < 1e-15


def test_solves_and_eigenvalues_on_all_the_integers():
    u = solve(2.5 - H, Vector({-2: 1.5}, two_sided=True))
    assert np.abs(u[-9:9] - 0.5 ** np.abs(np.arange(-7, 11))).max() <= u.report.error < 1e-14
    well = Banded({0: lambda k: 3 * (k == -4)}, two_sided=True)
    (value,), (state,) = eigs(H + well, k=1, sigma=3.7)
    assert value == pytest.approx(13**0.5) and np.abs(state[-9:0]).argmax() == 5


@pytest.mark.parametrize("two_sided", [False, True])
def test_periodic_entries_are_counted_over_a_period(two_sided):
    links = Banded({1: lambda k: np.where(k % 2, 1, 2)}, two_sided)
    u = solve(links + links.T, Vector({0: 1}, two_sided))
    assert np.allclose(u[0:4], [0, 0.5, 0, -0.25])


def test_data_matter_as_they_compare_with_their_rows():
    u = solve(Banded({0: lambda k: 0.5**k}), Vector(lambda k: 0.25**k))
    assert np.abs(u[:99] - halves[:99]).max() < 1e-16


def test_a_solution_from_a_list_still_gives_arrays():
    assert isinstance(A @ solve(A, [1]), np.ndarray)
    assert isinstance(A @ solve(A, Vector([1])), Vector)


@pytest.mark.parametrize(
    ("term", "total"),
    [
        (lambda k: 1 / (k + 1) ** 1.1, zeta(1.1)),
        (lambda k: (-1) ** k / (k + 1), np.log(2)),
        (lambda k: np.sin(k + 1) ** 2 / (k + 1) ** 2, (np.pi - 1) / 2),
        (lambda k: 1e7 / (1e14 + k**2), np.pi / 2 + 5e-8),
        (lambda k: 2.0**k / math.factorial(k), np.e**2),
        (lambda k: 1 / math.pow(k + 1, 2), zeta(2)),
        (lambda k: (k < 200_000) / (k + 1) ** 2, zeta(2) - zeta(2, 200_001)),
        (lambda k: (k < 10**6) / (k + 1) ** 2, zeta(2) - zeta(2, 10**6 + 1)),
        (lambda k: 0.5**k + (k == 60_000), 3),
        (lambda k: 0 * k, 0),
        (lambda k: (-1) ** k / np.log(k + 2), 0.9242998972229388),
    ],
)
def test_sums(term, total):
    assert Vector(term).sum() == pytest.approx(total, rel=1e-13)


def test_sums_of_views_late_peaks_and_tiny_entries():
    assert Vector(lambda k: 1 / (k + 1) ** 2)[::2].sum() == pytest.approx(np.pi**2 / 8, rel=1e-14)
    poisson = Vector(lambda k: np.exp(k * np.log(1e6) - 1e6 - gammaln(k + 1)))
    assert poisson.sum() == pytest.approx(1, rel=1e-8)  # as its formula cancels
    assert (halves * 1e-200).norm() * 1e200 == pytest.approx((4 / 3) ** 0.5, rel=1e-14)
    assert (halves + Vector({10**9: 1})).sum() == pytest.approx(3, rel=1e-14)
    assert (halves - halves[:30]).norm() == pytest.approx(2.0**-29 / 3**0.5, rel=1e-14)


@pytest.mark.parametrize(
    "term",
    [
        lambda k: 1 / (k + 1),
        lambda k: (-1) ** k,
        lambda k: 2**k,
        lambda k: (-1) ** k * (0.01 + 1 / (k + 1)),
        lambda k: (-1) ** k * (1 + 10 / np.sqrt(k + 1)),
        lambda k: 1 / (k + 2) / np.log(k + 2),
        lambda k: 0.5**k + 1e-30,
        lambda k: 1 / (k + 1) ** 2 + 1e-12 / (k + 1),
    ],
)
def test_divergent_sums_are_refused(term):
    with pytest.raises(ConvergenceError, match=r"diverges|do not die"):
        Vector(term).sum()


def test_each_side_must_converge():
    assert Vector(lambda k: 1 / (1 + k**2), True).sum() == pytest.approx(np.pi / np.tanh(np.pi))
    with pytest.raises(IllPosedError, match="diverges"):
        Vector(lambda k: k / (1 + k**2), True).sum()


def test_above_double():
    with precision(25), mp.workdps(30):
        assert abs(Vector(lambda k: (-1) ** k / (k + 1)).sum() - mp.log(2)) < 1e-24
    u = solve(Banded({0: 1, 1: 1}), Vector({1: Fraction(1, 3)}), digits=30)
    with mp.workdps(40):
        assert abs(3 * u[0] + 1) < 1e-30
    with pytest.warns(AccuracyWarning, match="computed in double"):
        solve(Banded({0: 1, 1: 1}), Vector([1, 1]) / 3, digits=30)


def test_pickles():
    v = Banded({1: np.cos}).T[1:, :] @ (Vector(np.sin) + solve(A, [1]))
    assert np.array_equal(pickle.loads(pickle.dumps(v))[:9], v[:9])


@pytest.mark.parametrize(
    ("slip", "error", "words"),
    [
        (lambda: H @ halves, TypeError, "two_sided=True"),
        (lambda: H + A, TypeError, "two_sided=True"),
        (lambda: H[:3, :3], IndexError, "needs a start"),
        (lambda: H[0:, :], IndexError, "both be two-sided"),
        (lambda: halves[-1], IndexError, "from 0"),
        (lambda: halves[10**30], IndexError, "2\\*\\*53"),
        (lambda: halves + 1, TypeError, "expected a Vector"),
        (lambda: list(halves), TypeError, "infinite"),
        (lambda: Vector({-1: 1}), ValueError, "at least 0"),
        (lambda: Vector([np.nan]), IllPosedError, "NaN"),
        (lambda: Vector(D), TypeError, "operator"),
        (lambda: Fun(D), TypeError, "operator"),
        (lambda: sum([halves] * 300), ValueError, "finite one"),
        (lambda: solve(3 + Banded({1: 1}), Vector(np.cos)), IllPosedError, "does not decay"),
        (lambda: solve(A, Vector({10**9: 1})), ConvergenceError, "inv"),
    ],
)
def test_slips(slip, error, words):
    with pytest.raises(error, match=words):
        slip()
