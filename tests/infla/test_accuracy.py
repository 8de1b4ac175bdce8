import math
import random
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest

from benchmarks.families import FAMILIES
from benchmarks.families.trial import trial
from infla import (
    AccuracyWarning,
    Banded,
    ConvergenceError,
    Derivative,
    Evaluation,
    Fun,
    Partial,
    dirichlet,
    neumann,
    precision,
    robin,
    solve,
)
from infla.adaptive.qr import AdaptiveQR
from tests.truth import airy, assert_solves, true_error

x, D = Fun.identity(), Derivative()


@pytest.mark.parametrize(
    ("name", "index"),
    [(name, i) for name, (kinds, _) in FAMILIES.items() for i in range(2 * len(kinds))],
)
def test_a_slice_of_each_family(name, index):
    assert trial(FAMILIES[name][0], 0, index).faults == []


@pytest.mark.parametrize("method", ["galerkin", "integral"])
@pytest.mark.parametrize("index", [0, 1, 2, 12, 13, 14])
def test_the_other_methods_on_any_domain(index, method):
    assert trial(FAMILIES["linear"][0], 0, index, method=method).faults == []


def test_the_estimate_repeats_and_leaves_random_state_alone():
    before = np.random.get_state()[1].tolist(), random.getstate()
    reports = [solve(D**2 + np.exp(x), np.sin, dirichlet(1, 0)).report for _ in range(2)]
    assert repr(reports[0]) == repr(reports[1])
    assert reports[0].error == reports[1].error == sum(reports[0]._parts.values())
    assert before == (np.random.get_state()[1].tolist(), random.getstate())


@pytest.mark.parametrize(
    "problem",
    [
        (D**2 / 128 - x * D + 1, 0, dirichlet(1, 2)),
        (D**2 / 128 - x * D + 1, 0, dirichlet(-1, 1)),  # the solution x hides the near-null vector
        (0.01 * D**2 - x * D + 1, 1, dirichlet(0, 0)),  # so does symmetry
        (D**2 + np.pi**2, x, dirichlet(0, 0)),
        (D**2 + np.pi**2, 0, dirichlet(0, 0)),
    ],
)
def test_ill_conditioning_warns_at_the_callers_line(problem):
    with pytest.warns(AccuracyWarning, match="largest source.*digits=") as caught:
        u = solve(*problem)
    assert u.report.error > 1e-3
    assert caught[0].filename == __file__


def test_a_differentiated_right_hand_side_is_no_false_alarm():
    u, L = np.sin(300 * x), D**2 - 1
    assert_solves(solve(L, L @ u, dirichlet(u(-1), u(1))), lambda x: mp.sin(300 * x))


@pytest.mark.parametrize(
    "coefficient",
    [
        lambda: Fun(np.cos, tol=1e-5),
        lambda: 2 * Fun(lambda x: np.cos(x / 2), tol=1e-5) ** 2 - 1,
        lambda: (np.cos(x) + 1e11) - 1e11,
    ],
)
def test_a_fun_remembers_how_well_it_is_known(coefficient):
    with pytest.warns(AccuracyWarning, match="representation"):
        u = solve(D - coefficient(), 0, dirichlet(left=np.exp(np.sin(-1))))
    error, _ = true_error(u, lambda x: mp.exp(mp.sin(x)))
    assert 1e-11 < error <= u.report.error < 1e-3


def test_a_solution_passes_its_error_on():
    with pytest.warns(AccuracyWarning):
        rough = solve(D - 1, 0, dirichlet(left=np.exp(-1)), n=6)
        u = solve(D, rough, dirichlet(left=np.exp(-1)))
    assert true_error(u, mp.exp)[0] <= u.report.error


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-10])
def test_tol_saves_work_and_is_met(tol):
    problem = 2.0**-16 * D**2 + x * D, 0, dirichlet(-1, 1)
    u = solve(*problem, tol=tol)
    assert u.report.n < 0.92 * solve(*problem).report.n
    assert true_error(u, lambda x: mp.erf(x * mp.sqrt(2**15)))[0] <= u.report.error <= tol


@pytest.mark.parametrize(("mu", "n"), [(1e-2, 8), (1e-2, 20), (1e-5, 100), (1e-5, 230)])
def test_a_small_n_shows_as_truncation(mu, n):
    *problem, exact = airy(mu)
    with pytest.warns(AccuracyWarning, match="truncation"):
        u = solve(*problem, n=n)
    assert true_error(u, exact)[0] <= u.report.truncation_error < 30 * true_error(u, exact)[0]


def test_digits_cure_an_ill_conditioned_problem():
    def exact(x):
        even = [mp.hyp1f1(-0.5, 0.5, t * t / (2 * mp.mpf(0.01))) for t in (x, 1)]
        return 1 - even[0] / even[1]

    assert_solves(solve(0.01 * D**2 - x * D + 1, 1, dirichlet(0, 0), digits=15), exact, 1e-15)


def test_e_to_a_thousand_digits():
    u = solve(D - 1, 0, dirichlet(left=1), domain=(0, 1), digits=1000)
    with mp.workdps(1100):
        assert abs(u(1) - mp.e) <= u.report.error < mp.mpf(10) ** -1000


@pytest.mark.parametrize("method", ["ultraspherical", "galerkin", "integral"])
def test_polynomial_data_built_in_double_are_exact(method):
    t = Fun.identity((0, 0.7))
    u = solve(D - 1j * (t**2 / 3 + Fraction(1, 7)), 0, dirichlet(left=1), digits=40, method=method)
    assert_solves(u, lambda x: mp.expj(x**3 / 9 + x / 7), 1e-40)
    assert 1 < u.report.cond < 100


@pytest.mark.parametrize("digits", [20, 40])
def test_double_data_limit_the_result_and_say_so(digits):
    a = np.cos(x)
    with pytest.warns(AccuracyWarning, match="computed in double"):
        asked = solve(D, a, dirichlet(left=0), digits=digits)
    with precision(digits=digits), pytest.warns(AccuracyWarning, match="computed in double"):
        inside = solve(D, a, dirichlet(left=0))
    for u in (asked, inside):
        assert_solves(u, lambda x: mp.sin(x) + mp.sin(1), 1e-15)
        assert "16 digits" in repr(u.report)


def test_a_diagonal_of_doubles_limits_the_result():
    with precision(digits=40), pytest.warns(AccuracyWarning):
        v = solve(Banded({0: lambda i: math.sqrt(i + 2), -1: 1}), [1])
    with mp.workdps(50):
        assert abs(v[0] - 1 / mp.sqrt(2)) <= v.report.error


def test_digits_stop_at_their_limit(monkeypatch):
    monkeypatch.setattr("infla.solvers.digits.MAX_EXTRA", 10)
    with pytest.raises(ConvergenceError, match="limit of 25 working digits") as caught:
        solve(0.01 * D**2 - x * D + 1, 1, dirichlet(0, 0), digits=15)
    assert caught.value.partial(0) == pytest.approx(1)


@pytest.mark.parametrize("order", [12, 18, 24])
def test_conditions_on_high_derivatives_are_not_met_by_a_wiggle(order):
    bc = [(Evaluation(-1, k), 1) for k in range(order)]
    assert_solves(solve(D**order - 1, 0, bc), lambda x: mp.exp(x + 1), 1e-10)
    steep = solve(D - 1, 0, [(Evaluation(1, order), 1)], digits=20)
    assert_solves(steep, lambda x: mp.exp(x - 1), 1e-20)


def test_a_faint_wave_in_a_callable_is_resolved():
    assert len(Fun(lambda x: 1 + 1e-11 * np.sin(3000 * x)).coefficients) > 3000
    assert Fun(lambda x: abs(x) ** 3)(0.001) == pytest.approx(1e-9, abs=1e-12)


def test_mpmaths_constants_keep_their_digits_as_points(fine):
    u = solve(D - 1, 0, [(Evaluation(mp.euler), 1)], domain=(0, mp.pi), digits=30)
    assert abs(u(mp.pi) - mp.exp(mp.pi - mp.euler)) <= u.report.error < 1e-28


@pytest.mark.parametrize("size", [Fraction(1, 10**400), 10**400, 1e-310])
def test_data_beyond_the_range_of_double(size, fine):
    u = solve(D - 1, 0, dirichlet(left=size), domain=(0, 1), digits=10)
    top, bottom = size.as_integer_ratio()
    assert abs(mp.mpmathify(u(1)) * bottom / top - mp.e) < 1e-9


K = 2.0**27  # a layer so thin that a few thousand points across the domain all miss it
THIN_LAYERS = [
    (D - K, dirichlet(right=1), "ultraspherical", 1e-13),
    (D - K, dirichlet(right=1), "galerkin", 1e-7),
    (D**2 - K * D, dirichlet(0, 1), "ultraspherical", 1e-13),
    (D**2 - K * D, dirichlet(0, 1), "galerkin", 1e-7),
    (D**2 - K * D, dirichlet(left=0) + neumann(right=K), "galerkin", 1e-5),
]


@pytest.mark.filterwarnings("ignore::infla.AccuracyWarning")
@pytest.mark.parametrize(("L", "bc", "method", "most"), THIN_LAYERS)
def test_the_error_inside_a_very_thin_layer(L, bc, method, most):
    u, points = solve(L, 0, bc, method=method), 1 - np.arange(80) / (8 * K)
    assert 2 * np.abs(u(points) - np.exp(K * (points - 1))).max() < u.report.error < most


@pytest.mark.parametrize("rough", [False, True])
def test_terms_of_one_condition_that_cancel(rough):
    f, gap = 1e-30 * abs(x) * rough, Fraction(1, 10**12)
    with pytest.warns(AccuracyWarning):
        u = solve(D, f, [(Evaluation(1) - (1 + gap) * Evaluation(-1), 1)])
    assert abs(u(0) + 1e12) <= u.report.error


def test_they_count_in_newtons_method_and_on_a_rectangle():
    gap = Fraction(1, 10**12)
    with pytest.warns(AccuracyWarning):
        u = solve(lambda x, u: u.diff() + 1e-60 * u**2, bc=lambda u: [u(1) - (1 + gap) * u(-1) - 1])
    assert abs(u(0) + 1e12) <= u.report.error
    bc = robin(1, -2 - gap, right=1) + dirichlet(left=0) + neumann(top=0, bottom=0)
    with pytest.warns(AccuracyWarning):
        u = solve(Partial("x", 2) + Partial("y", 2), 0, bc)
    assert abs(u(1, 0) + 2e12) <= u.report.error


@pytest.mark.parametrize("power", [25, 40])
def test_digits_outlast_a_condition_that_cancels(power):
    u = solve(D, 0, [(Evaluation(1) - (1 + Fraction(1, 10**power)) * Evaluation(-1), 1)], digits=30)
    with mp.workdps(60):
        assert abs(u(0) + 10**power) <= u.report.error < 10 ** (power - 30)


@pytest.mark.parametrize(("stiffness", "is_refined"), [(8, True), (128, False)])
def test_refinement_from_double_is_left_where_double_sees_nothing(
    stiffness, is_refined, monkeypatch
):
    """A rounding moves the solution by about exp(stiffness / 2) roundings."""
    precisions, solve_at = set(), AdaptiveQR.panel
    monkeypatch.setattr(
        AdaptiveQR,
        "panel",
        lambda qr, i: precisions.add(qr.arithmetic.is_double) or solve_at(qr, i),
    )
    with precision(60):
        u = solve(D**2 / stiffness - x * D + 1, 0, dirichlet(1, 2))
    assert (precisions == {True}) == is_refined
    with mp.workdps(120):
        even = mp.hyp1f1(-0.5, 0.5, stiffness / 8) / mp.hyp1f1(-0.5, 0.5, stiffness / 2)
        assert abs(u(0.5) - 0.25 - 1.5 * even) <= u.report.error < 1e-30
    assert len(u.report.residuals) == u.report.n + 1 and 1 < u.report.cond < 1e4
