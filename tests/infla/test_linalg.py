import pickle

import mpmath as mp
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from infla import (
    AccuracyWarning,
    Banded,
    Block,
    ConvergenceError,
    Derivative,
    Fredholm,
    Fun,
    IllPosedError,
    Vector,
    Volterra,
    dirichlet,
    discretize,
    precision,
    solve,
)
from infla.linalg import cholesky, expm, inv, qr, resolvent_norm, spectral_density

A = Banded({-1: 1, 0: lambda k: 4 + k, 1: 2j, 2: lambda k: 1 / (k + 1)})
S, J, H = Banded({1: 1}), Banded({-1: 1, 1: 1}), Banded({-1: 1, 1: 1}, two_sided=True)
D, x, site = Derivative(), Fun.identity(), Vector({0: 1}, two_sided=True)


def jacobi(beside):
    return Banded({-1: beside, 1: lambda k: beside(k + 1)})


def defect(place, height):
    return Banded({0: lambda k: height * (k == place)})


def gap(first, second):
    return np.abs(first - second).max()


HERMITE = jacobi(lambda k: np.sqrt(k / 2))


@given(st.integers(0, 3), st.integers(0, 3), st.integers(0, 99), st.integers(-100, 100))
def test_factors_match_lapack(lower, upper, seed, exponent):
    rng, size = np.random.default_rng(seed), 10.0**exponent
    values = {d: complex(*rng.normal(size=2)) + 12 * (d == 0) for d in range(-lower, upper + 1)}
    B = size * Banded({d: lambda k, c=c: c + 1 / (k + 1) for d, c in values.items()})
    q, r = np.linalg.qr(B[: 30 + lower, :30])
    signs = np.sign(r.diagonal().real)
    Q, R = qr(B)
    assert gap(Q[: 30 + lower, :30], q * signs) < 1e-13
    assert gap(R[:30, :30], signs[:, None] * r) < 1e-12 * size
    assert gap(Q.T[:9, :9], Q[:9, :9].T) < 1e-14
    assert gap(inv(R).H[:9, :9] * size, np.linalg.inv(R[:9, :9]).conj().T * size) < 1e-14
    assert gap(cholesky(B.H @ B)[:30, :30], R[:30, :30].conj().T) < 1e-12 * size


def test_qr_under_conditions():
    Q, R = qr(D**2 + x, dirichlet(0))
    assert gap((Q @ R)[:20, :20], discretize(D**2 + x, 0, dirichlet(0), 20)[0].toarray()) < 1e-13
    assert gap(R.T[:9, :9], R[:9, :9].T) < 1e-14 and not np.tril(R[:9, :9], -1).any()
    u = inv(R) @ Q.H @ Vector([1, 2])
    assert gap(u[:12], solve(D**2 + x, 0, dirichlet(1, 2)).coefficients[:12]) < 1e-14


def test_the_q_of_a_shift_is_not_unitary():
    Q, _ = qr(S.T)
    assert (Q.T @ Q)[0, 0] == 1 and (Q @ Q.T)[0, 0] == 0
    with pytest.raises(IllPosedError, match="no bounded inverse"):
        inv(Q)[0, 0]


def test_a_new_weight_by_cholesky():
    legendre = jacobi(lambda k: k / np.sqrt(4 * k**2 - 1))
    C, k = cholesky(1 - legendre @ legendre), np.arange(1, 41)
    exact = np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3)))
    for new in (C.T @ legendre @ inv(C.T), inv(C) @ legendre @ C):
        assert gap(new[:41, :41], np.diag(exact, 1) + np.diag(exact, -1)) < 1e-12


def test_cholesky_far_out_and_when_it_loses_digits():
    assert cholesky(2 - J)[10**6, 10**6] ** 2 == pytest.approx(1 + 1 / (10**6 + 1), abs=1e-10)
    with pytest.warns(AccuracyWarning, match="half its digits"):
        cholesky((2 - J) ** 2)[5000, 5000]


@pytest.mark.parametrize(
    "matrix",
    [A, 1 - J, 2 - 1e-10 - J, 1 + defect(50_000, -2), Banded({0: lambda k: 1 - k / 1e9})],
)
def test_what_is_not_positive_definite_is_refused_at_the_first_entry(matrix):
    with pytest.raises(IllPosedError, match="not positive definite"):
        cholesky(matrix)[0, 0]


def test_inverses_compose():
    G, dense, v = A**-1, np.linalg.inv(A[:80, :80]), Vector(lambda k: 0.5**k)
    assert gap(G[:5, :5], dense[:5, :5]) < 1e-15 and gap(G[2, :][:5], dense[2, :5]) < 1e-15
    assert gap((G @ A)[:5, :5], np.eye(5)) < 1e-14
    assert (
        gap(((G.H - 2 * G @ G) @ v)[:5], ((dense.conj().T - 2 * dense @ dense) @ v[:80])[:5])
        < 1e-15
    )
    assert gap(G[1:, ::2][:3, :3], dense[1:4, :6:2]) < 1e-15
    assert (solve(G, v) - A @ v).norm() == 0
    assert pickle.loads(pickle.dumps(inv(J - 3)))[0, 0] == pytest.approx((5**0.5 - 3) / 2)


@pytest.mark.parametrize("operator", [J, H])
def test_far_entries_of_an_inverse(operator):
    assert inv(3 - operator)[10**9, 10**9] == pytest.approx(5**-0.5, rel=1e-14)


def test_a_far_column_still_feels_the_boundary():
    G = inv(2 + 1e-7 - J)
    assert G[4000, 5000] == pytest.approx(G[5000, 4000], rel=1e-8)


def test_the_solution_operator():
    G = inv(D**2, dirichlet(0))
    assert ((1 + 2 * G) @ 2)(0.5) == pytest.approx(0.5)
    assert gap(G[:3, 0], [-0.25, 0, 0.25]) < 1e-15


@pytest.mark.parametrize(
    "matrix",
    [S, S.T, 1 - 2 * S, 1 - 2 * S.T, 2 - J, H, HERMITE, 1 - defect(9000, 1)]
    + [Banded({0: f}) for f in (lambda k: 1 / (k + 1), lambda k: 0.5**k, lambda k: k - 5000)],
)
def test_no_bounded_inverse(matrix):
    with pytest.raises(IllPosedError, match="no bounded inverse"):
        inv(matrix)[0, 0]


def test_an_inverse_in_doubt_warns():
    with pytest.warns(AccuracyWarning, match="may have no bounded inverse"):
        inv(Banded({0: lambda k: k - 1e9}))[0, 0]


def test_a_quantum_walk():
    psi = expm(-1000j * H) @ site
    with mp.workdps(30):
        error = max(
            abs(psi[k] - (-1j) ** (k % 4) * mp.besselj(k, 2000, maxprec=10**5))
            for k in (0, 1, -700, 1500, 1990, -1995, 2100, 2500)
        )
    assert error <= psi.report.error < 1e-12


def test_exponentials_compose():
    E, dense = expm(-A), scipy.linalg.expm(-A[:80, :80])
    assert gap(E[:5, :5], dense[:5, :5]) < 1e-15 and gap(E[1, :][:5], dense[1, :5]) < 1e-15
    assert gap((inv(expm(J)) @ expm(J))[:2, :2], np.eye(2)) < 1e-13
    twins = expm(-1j * H) @ Vector({0: 1, 10**9: 1}, two_sided=True)
    assert twins[10**9] == twins[0] == pytest.approx(scipy.special.j0(2))


def test_growth_brings_back_what_was_negligible():
    assert (expm(Banded({0: lambda k: 100 * k})) @ [1, 1e-40])[1] == pytest.approx(
        np.exp(100) / 1e40
    )
    root = np.hypot(400, 2)  # the eigenvalue that a well binds
    u = expm(J + defect(60, 400)) @ [1]
    assert np.log(u[60]) == pytest.approx(root + 60 * np.log(2 / (root + 400)), abs=1e-4)


@pytest.mark.parametrize(
    ("matrix", "v"),
    [
        (Banded({0: lambda k: k}), Vector(lambda k: 0.5**k)),
        (Banded({-1: lambda k: k**2, 0: lambda k: -((k + 1) ** 2)}), [1]),
    ],
)
def test_an_exponential_with_no_image(matrix, v):
    with pytest.raises(ConvergenceError, match="no image"):
        expm(matrix) @ v


@pytest.mark.parametrize(
    ("matrix", "z", "norm"),
    [
        (S, [0, 0.5j, 1, 1.001, -3], [np.inf, np.inf, np.inf, 1000, 0.5]),
        (S.T, [0.9, 2], [np.inf, 1]),
        (Banded({1: 1}, two_sided=True), [0, 0.5, 1j], [1, 2, np.inf]),
        (H, [0, 2, 1e-6j, 3], [np.inf, np.inf, 1e6, 1]),
        (HERMITE, [1, 1 + 1e-4j], [np.inf, 1e4]),
        (Banded({0: lambda k: k}), [3, 5000.25], [np.inf, 4]),
        (J + defect(50_000, 3), 4, 1 / (4 - 13**0.5)),
        (Volterra(1), 0, np.inf),
        (Fredholm(1), [0, 2, 3], [np.inf, np.inf, 1]),
    ],
)
def test_resolvent_norms(matrix, z, norm):
    assert resolvent_norm(matrix, z) == pytest.approx(norm, rel=1e-3)


def test_entries_that_never_settle_warn():
    with pytest.warns(AccuracyWarning, match="miss tol"):
        resolvent_norm(Banded({0: np.cos}), 0.3)


def test_the_complex_oscillator_against_a_dense_section():
    """In the sines of the interval, which are orthonormal."""
    j, z = np.arange(1, 401), np.array([0, 10 + 8j, 30 + 20j])
    t, w = scipy.special.roots_legendre(900)
    sines = np.sin(np.outer(j, t + 1) * np.pi / 2)
    dense = np.diag((j * np.pi / 20) ** 2) + 100j * (sines * w * t**2) @ sines.T
    exact = [1 / scipy.linalg.svdvals(dense - point * np.eye(400))[-1] for point in z]
    L = -(D**2) + 1j * Fun.identity((-10, 10)) ** 2
    assert resolvent_norm(L, z, dirichlet(0)) == pytest.approx(exact, rel=1e-3)


def test_densities():
    t = np.linspace(-1, 1, 9)
    assert gap(spectral_density(J / 2, Vector([1]), t), 2 / np.pi * np.sqrt(1 - t**2)) < 1e-8
    assert gap(spectral_density(HERMITE, [2], 3 * t), 4 * np.exp(-9 * t**2) / np.pi**0.5) < 1e-8
    assert spectral_density(H, site, [0, 2, 3]) == pytest.approx([0.5 / np.pi, np.inf, 0])
    assert not spectral_density(Banded({0: lambda k: k}), [1, 1], [0, 0.5]).any()


def test_the_density_of_a_system():
    pair = spectral_density(Block([[J, 0], [0, 2 * J]]), [Vector([1]), Vector([1])], 0)
    assert pair == pytest.approx(1.5 / np.pi)


def test_a_density_hears_far_echoes():
    theta = np.arccos(0.55)
    exact = np.sin(1001 * theta) ** 2 / (np.pi * np.sin(theta))
    assert spectral_density(J, Vector({1000: 1}), 1.1) == pytest.approx(exact, abs=1e-8)
    m = -np.exp(-1j * theta)  # the continued fraction, from beyond a defect back to site 0
    for k in range(700, -1, -1):
        m = 1 / (0.5 * (k == 700) - 1.1 - m)
    assert spectral_density(J + defect(700, 0.5), [1], 1.1) == pytest.approx(
        m.imag / np.pi, abs=1e-8
    )


def test_above_double():
    with precision(25), mp.workdps(30):
        assert abs(inv(3 - J)[0, 0] - (3 - mp.sqrt(5)) / 2) < 1e-24
        assert abs(cholesky(2 - J)[2, 2] ** 2 * 3 - 4) < 1e-24
        assert abs(qr(3 - J)[1][0, 0] ** 2 - 10) < 1e-23
        assert abs((expm(-1j * H) @ site)[0] - mp.besselj(0, 2)) < 1e-24
        assert abs(resolvent_norm(-(D**2), 0, dirichlet(0), tol=1e-20) * mp.pi**2 - 4) < 1e-19
        assert abs(spectral_density(J, [1], 0, tol=1e-17) * mp.pi - 1) < 1e-17
        assert resolvent_norm(J + defect(10_000, 3), 4) == pytest.approx(2.53518, rel=1e-3)


@pytest.mark.parametrize(
    ("slip", "error", "words"),
    [
        (lambda: qr(H), TypeError, "first column"),
        (lambda: qr(D)[1][0, 0], IllPosedError, "depends on those before"),
        (lambda: cholesky(np.eye(2)), TypeError, "scipy.linalg"),
        (lambda: cholesky(3 - J)[10**10, 10**10], ConvergenceError, "GiB"),
        (lambda: inv(D), IllPosedError, "needs 1 condition"),
        (lambda: inv(1 + inv(A)), TypeError, "not banded"),
        (lambda: expm(inv(A)), TypeError, "not banded"),
        (lambda: expm(1e12 * J) @ [1], ConvergenceError, "shorter time"),
        (lambda: expm(Banded({0: 1e3})) @ [1], IllPosedError, "overflow"),
        (lambda: resolvent_norm(J, np.nan), IllPosedError, "NaN"),
        (lambda: resolvent_norm(D**2, 0, dirichlet(1)), IllPosedError, "must be 0"),
        (lambda: spectral_density(S, [1], 0), IllPosedError, "not Hermitian"),
        (lambda: spectral_density(J, [1], 1j), ValueError, "real"),
        (lambda: spectral_density(J, [1], 0, tol=0), ValueError, "between 0 and 1"),
    ],
)
def test_slips(slip, error, words):
    with pytest.raises(error, match=words):
        slip()
