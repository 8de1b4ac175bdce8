import _thread
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from infla import (
    Banded,
    ConvergenceError,
    Derivative,
    DomainError,
    Evaluation,
    Fun,
    Functional,
    IllPosedError,
    Integral,
    Multiplication,
    dirichlet,
    discretize,
    factorize,
    neumann,
    periodic,
    robin,
    solve,
)
from tests.truth import airy, assert_solves

x, D, e = Fun.identity(), Derivative(), np.e
r, angle = Fun.identity((1, 60)), Fun.identity((-np.pi, np.pi))


def matching(exact, *places):
    with mp.workdps(60):
        values = [complex(mp.diff(exact, mp.mpf(p), k)) for p, k in places]
    return [(Evaluation(*place), v if v.imag else v.real) for place, v in zip(places, values)]


def classic(L, exact, *places, f=0):
    return L, f, matching(exact, *(places or [(-1, 0), (1, 0)])), exact


CLASSICS = {
    "Airy": airy(1e-3),
    "shock layer": classic(1e-3 * D**2 + x * D, lambda x: mp.erf(x / mp.sqrt(2 * mp.mpf(1e-3)))),
    "boundary layer": classic(2.0**-6 * D**2 + D, lambda x: mp.exp(-64 * (x + 1))),
    "rational": classic(D + 1 / (100 * x**2 + 1), lambda x: mp.exp(-mp.atan(10 * x) / 10), (-1, 0)),
    "Bessel": classic(r**2 * D**2 + r * D + r**2 - 4, lambda x: mp.besselj(2, x), (1, 0), (60, 0)),
    "Helmholtz": classic(D**2 + 400, lambda x: mp.expj(20 * x), (-1, 0), (1, 1)),
    "complex coefficient": classic(D - 2j * x, lambda x: mp.expj(x * x), (0.3, 0)),
    "beam": classic(D**4, mp.sin, (-1, 0), (-1, 1), (1, 2), (1, 3), f=np.sin),
    "tenth order": classic(D**10 - 1, mp.exp, *[(p, k) for p in (-1, 1) for k in range(5)]),
    "inside": classic(D**2 + 9, lambda x: mp.cos(3 * x), (0, 0), (0, 1)),
    "divergence form": classic(D @ Multiplication(np.exp(x)) @ D, lambda x: mp.exp(-x)),
    "integral": (D - 1, 0, [(Integral(), e - 1 / e)], mp.exp),
    "coupled": (D - 1, 0, [(Evaluation(1) + 2 * Evaluation(-1), e + 2 / e)], mp.exp),
    "Robin": (D**2 - 1, 0, robin(1, 2, 3 / e, 3 * e), mp.exp),
    "Neumann": (D**2 - 1, 0, neumann(1 / e, e), mp.exp),
    "periodic": (D**3 + 1, np.cos(angle) + np.sin(angle), periodic(), mp.cos),
    "order zero": (2 + x, 1, [], lambda x: 1 / (2 + x)),
    "singular point": classic(x**2 * D**2 + x * D + x**2, mp.j0, (-1, 0)),
}


@pytest.mark.parametrize("method", ["ultraspherical", "galerkin", "integral"])
@pytest.mark.parametrize("name", CLASSICS)
def test_classic_problems(name, method):
    *problem, exact = CLASSICS[name]
    assert_solves(solve(*problem, method=method), exact, 1e-11 if method == "integral" else 1e-12)


@pytest.mark.parametrize("n", [60, 61])
@pytest.mark.parametrize("name", ["Helmholtz", "integral", "periodic", "singular point"])
def test_collocation(name, n):
    *problem, exact = CLASSICS[name]
    assert_solves(solve(*problem, method="collocation", n=n), exact, 1e-9)


def test_the_main_job_at_full_size():
    *problem, exact = airy(1e-12)
    u = solve(*problem)
    assert 600_000 < u.report.k <= u.report.n < 650_000
    assert_solves(u, exact, 1e-9)


def test_a_wide_band_in_a_high_order_term():
    a, u = 2 + np.cos(150 * x), np.sin(5 * x)
    L = a * D**3 + 1j * a * D + 1
    found = solve(L, L @ u, matching(lambda x: mp.sin(5 * x), (-1, 0), (1, 0), (1, 1)), split=False)
    assert found.report.m > 190
    assert_solves(found, lambda x: mp.sin(5 * x))


@given(st.integers(-200, 200), st.integers(-60, 60), st.integers(-20, 20))
def test_scale_does_not_change_relative_accuracy(data, equation, domain):
    size, factor, length = 10.0**data, 10.0**equation, 10.0**domain
    L = factor * (D**2 + 25 / length**2)
    u = solve(L, 0, dirichlet(left=size) + neumann(left=0), domain=(0, length))
    assert_solves(u, lambda x: size * mp.cos(5 * x / length), 2e-14)


def test_an_all_zero_problem_and_integer_data():
    assert solve(D**2 + 1, 0, dirichlet(0, 0)).coefficients.tolist() == [0]
    assert solve(D**2, np.int64(2), dirichlet(1, 1), domain=(-1, 1))(0) == pytest.approx(
        0, abs=1e-15
    )


def test_it_does_not_stop_before_the_right_hand_side_ends():
    f = Fun.from_coefficients([1] + [0] * 998 + [1e-6])
    assert len(solve(1, f).coefficients) == 1000


@pytest.mark.parametrize("power", [5, 10])
def test_smoothness_picks_among_solutions(power):
    assert solve(x * D - power, 0, dirichlet(right=1))(-0.9) == pytest.approx((-0.9) ** power)


def test_periodic_with_a_mean():
    assert_solves(solve(D**2, np.cos(angle), [*periodic(), (Integral(), 0)]), lambda x: -mp.cos(x))


def test_fixed_n_is_the_square_system():
    A, b = discretize(*airy(1e-2)[:3], 33)
    u = solve(*airy(1e-2)[:3], n=33)
    assert u.report.n == 33
    np.testing.assert_allclose(u.coefficients, np.linalg.solve(A.toarray(), b), atol=1e-15)


def test_one_factorisation_serves_threads_in_any_order():
    F, waves = factorize(D**2 + x, dirichlet(0, 1)), [3000, 1, 400, 20] * 2
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda w: F.solve(np.cos(w * x), values=[w, 1]), waves))
    for w, u in zip(waves, found):
        alone = solve(D**2 + x, np.cos(w * x), dirichlet(w, 1))
        np.testing.assert_array_equal(u.coefficients, alone.coefficients)


RECURRENCE = Banded({0: 1, 1: lambda k: -2 * (k + 1) / 10_000, 2: 1})
TOTAL = [(Functional(lambda k: np.where(k == 0, 1, 2 * (k % 2 == 0))), 1)]


def test_bessel_from_its_recurrence():
    J = solve(RECURRENCE, [0], TOTAL)
    for k in (0, 1, 77, 10_000, 10_100):
        with mp.workdps(25):
            assert (
                abs(J[k] - mp.besselj(k, 10_000, maxprec=10**5, maxterms=10**5))
                <= J.report.error
                < 1e-13
            )
    assert J[10**30] == 0
    assert J[:3].tolist() == J.coefficients[:3].tolist()
    with pytest.raises(TypeError, match="infinite"):
        list(J)


@pytest.mark.parametrize(
    ("problem", "error", "words"),
    [
        ((D**2, 1, dirichlet(left=0)), IllPosedError, "needs 2 conditions, but 1 was"),
        ((D, 1, dirichlet(0)), IllPosedError, "Remove 1"),
        ((D**2, 1, dirichlet(left=0) * 2), IllPosedError, "repeats"),
        ((D**2, 1, [*dirichlet(left=0), (2 * Evaluation(-1), 1)]), IllPosedError, "contradicts"),
        ((D**2, 1, neumann(0, 0)), IllPosedError, "singular"),
        ((D**2, 0, periodic()), IllPosedError, "singular"),
        ((D**2, 1, robin(1, -0.3, left=0) + robin(1, -2.3, right=0)), IllPosedError, "singular"),
        ((D**2, 1, [*periodic(), (Integral(), 0)]), IllPosedError, "no smooth solution"),
        ((x * D - 2 + x, x**3, []), IllPosedError, "do not determine"),
        ((D**2, 1e-9 + np.cos(angle), [*periodic(), (Integral(), 0)]), IllPosedError, "no smooth"),
        ((D @ ((1 - x**2) * D) + 420, 1, []), IllPosedError, "singular"),
        ((x * D - 200, 1, []), IllPosedError, "singular"),
        ((0 * D, 1, []), IllPosedError, "zero"),
        ((D, np.nan, dirichlet(left=0)), IllPosedError, "finite"),
        ((D, 1, [(Evaluation(0), np.inf)]), IllPosedError, "finite"),
        ((D, 1, [(Evaluation(2), 0)]), DomainError, "outside"),
        ((D + x, r, dirichlet(left=0)), DomainError, "differ"),
        ((D, 1, [dirichlet(left=0)]), TypeError, "Join"),
        ((RECURRENCE, [1], []), IllPosedError, "1 free solution"),
        (
            (RECURRENCE, [0], [*TOTAL, (Functional(lambda j: j == 0), 1)]),
            IllPosedError,
            "no decaying",
        ),
        ((1e-18 * D**2 + 1, 0, dirichlet(1, 0)), ConvergenceError, "max_n = 4194304"),
    ],
)
def test_errors(problem, error, words):
    with pytest.raises(error, match=words):
        solve(*problem)


def test_a_failure_keeps_the_best_so_far():
    *problem, exact = airy(1e-2)
    with pytest.raises(ConvergenceError) as caught:
        solve(*problem, max_n=30)
    assert caught.value.partial(0) == pytest.approx(float(exact(0)), abs=1e-9)


def test_ctrl_c_stops_a_long_solve():
    started = threading.Event()

    def diagonal(i):
        if i.min() > 500 and i.max() < 10**5 and not started.is_set():
            started.set()
            threading.Thread(target=_thread.interrupt_main).start()
        return 1 + 0 * i

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(Banded({-1: diagonal, 1: 1}), [1])
    finally:
        signal.signal(signal.SIGINT, before)
