import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special
from scipy.linalg import expm

from infla import (
    AccuracyWarning,
    Block,
    ConvergenceError,
    Derivative,
    Evaluation,
    Fredholm,
    Fun,
    IllPosedError,
    Jump,
    Multiplication,
    Volterra,
    dirichlet,
    neumann,
    periodic,
    solve,
)
from infla.functions.slopes import SLOPES
from infla.problems.dual import Dual, Pass
from tests.truth import assert_solves, true_error

x, D = Fun.identity(), Derivative()


def bratu(load=1, **options):
    return solve(
        lambda x, u: u.diff(2) + load * np.exp(u),
        bc=lambda u: [u(0), u(1)],
        domain=(0, 1),
        **options,
    )


def bratu_branch(start):
    with mp.workdps(90):
        theta = mp.findroot(lambda t: t - mp.sqrt(2) * mp.cosh(t / 4), start)
    return lambda x: -2 * mp.log(mp.cosh((x - 0.5) * theta / 2) / mp.cosh(theta / 4))


@pytest.mark.parametrize("name", SLOPES)
def test_each_slope_is_the_derivative(name):
    ufunc = getattr(special if name == "i0" or not hasattr(np, name) else np, name)
    u, v = (1.5 if name == "arccosh" else 0.5) + x / 5, np.cos(x)

    def expression(u):
        return ufunc(u) if ufunc.nin == 1 else ufunc(u, u * u + 0.3) + ufunc(0.1, u)

    slope = expression(Dual.unknown(u, 0, Pass())).slopes[0] @ v
    difference = (expression(u + 1e-6 * v)(0.3) - expression(u - 1e-6 * v)(0.3)) / 2e-6
    assert slope(0.3) == pytest.approx(difference, abs=1e-7)


def test_bratu_on_both_branches():
    lower = bratu()
    assert_solves(lower, bratu_branch(1.5))
    assert_solves(bratu(guess=lambda x: 16 * x * (1 - x)), bratu_branch(11))
    again = bratu(guess=lower)
    assert_solves(again, bratu_branch(1.5))
    assert len(again.report.iterations) <= 2 < len(lower.report.iterations)


def test_bratu_to_fifty_digits():
    assert_solves(bratu(digits=50), bratu_branch(1.5), 1e-50)


def test_bratu_with_options():
    assert_solves(bratu(tol=1e-6), bratu_branch(1.5), 1e-6)
    assert_solves(bratu(method="galerkin"), bratu_branch(1.5))
    with pytest.warns(AccuracyWarning, match="truncation"):
        assert_solves(bratu(n=8), bratu_branch(1.5), 1e-5)


@pytest.mark.parametrize("method", ["galerkin", "integral"])
def test_newton_under_the_other_methods(method):
    u = solve(lambda x, u: u.diff() + u * u, bc=dirichlet(left=1), method=method)
    assert_solves(u, lambda x: 1 / (x + 2))


def test_blasius():
    f = solve(
        lambda x, f: f.diff(3) + f * f.diff(2) / 2,
        bc=lambda f: [f(0), f.diff()(0), f.diff()(20) - 1],
        domain=(0, 20),
    )
    assert f.diff(2)(0) == pytest.approx(0.332057336215196, abs=1e-11)
    with mp.workdps(25):  # the shear at the wall, to more digits, is from Boyd (1999)
        start = [0, 0, mp.mpf("0.33205733621519630")]
        truth = mp.odefun(lambda t, y: [y[1], y[2], -y[0] * y[2] / 2], 0, start)
        assert abs(f(3) - truth(3)[0]) <= f.report.error < 1e-11


def test_lane_emden():
    u = solve(
        lambda x, u: x * u.diff(2) + 2 * u.diff() + x * u**5,
        bc=lambda u: [u(0) - 1, u.diff()(0)],
        domain=(0, 10),
    )
    assert_solves(u, lambda x: (1 + x**2 / 3) ** -0.5)


@pytest.mark.parametrize("guess", [None, lambda x: -np.tanh(500 * x)])
def test_burgers_shock_warns(guess):
    with pytest.warns(AccuracyWarning):
        u = solve(lambda x, u: 1e-3 * u.diff(2) - u * u.diff(), bc=dirichlet(1, -1), guess=guess)
    assert true_error(u, lambda x: -mp.tanh(500 * x))[0] <= u.report.error


def test_a_thin_layer_is_split_and_joined_again():
    u = solve(
        lambda x, u: u.diff() - 256 * (1 - u * u),
        bc=lambda u: u(0),
        guess=lambda x: np.tanh(180 * x),
        domain=(0, 8),
    )
    assert u.domain == (0, 8)
    assert_solves(u, lambda x: mp.tanh(256 * x), 1e-11)


def test_nonlinear_and_nonlocal_conditions():
    u = solve(
        lambda x, u: u.diff(2) - u * u(0),
        bc=lambda u: [u(0) ** 3 - 1, (u * u).integral() - (np.e**2 - 1) / 2],
        domain=(0, 1),
        guess=lambda x: 1 + x,
    )
    assert_solves(u, mp.exp)


def test_periodic_and_a_moving_kink():
    u = solve(
        lambda x, u: u.diff(2) - u - u**3,
        lambda x: -2 * np.cos(x) - np.cos(x) ** 3,
        periodic(),
        domain=(-np.pi, np.pi),
    )
    assert_solves(u, mp.cos)
    u = solve(lambda x, u: u.diff(2) + abs(u), bc=dirichlet(0, -2), domain=(0, 4), guess=np.sin)
    assert_solves(
        u, lambda x: 2 * (mp.sin(x) if x < mp.pi else -mp.sinh(x - mp.pi)) / mp.sinh(4 - mp.pi)
    )


def test_a_linear_problem_costs_one_run_and_finds_its_domain():
    t, runs = Fun.identity((0, 2)), []

    def equation(x, u):
        result = u.diff() - t * u
        runs.append(x.domain)
        return result

    u = solve(equation, bc=lambda u: u(0) - 1)
    assert (runs, u.report.iterations) == ([(0, 2)], ())
    assert_solves(u, lambda x: mp.exp(x * x / 2))


def test_no_solution():
    with pytest.raises(ConvergenceError, match="guess=") as caught:
        bratu(load=4)
    assert caught.value.partial.domain == (0, 1)


def test_a_solution_that_blows_up():
    with pytest.raises(ConvergenceError, match=r"past x = (1|0\.99)"):
        solve(lambda x, u: u.diff() - u * u, bc=lambda u: u(0) - 1, domain=(0, 2))
    with pytest.raises(ConvergenceError):  # here the Jacobian is singular, far from any solution
        solve(lambda x, u: u.diff() - u * u, bc=lambda u: u(0) - 1e4, domain=(0, 0.002), guess=1e4)


def test_ten_unknowns():
    A = np.random.default_rng(0).normal(size=(10, 10))
    found = solve(
        lambda x, *u: [u[i].diff() - sum(A[i, j] * u[j] for j in range(10)) for i in range(10)],
        bc=lambda *u: [v(0) - 1 for v in u],
        domain=(0, 1),
    )
    np.testing.assert_allclose([u(1) for u in found], expm(A).sum(axis=1), atol=1e-12)
    with mp.workdps(30):
        truth = mp.expm(mp.matrix(A.tolist())) * mp.ones(10, 1)
        assert all(abs(u(1) - y) <= u.report.error < 1e-11 for u, y in zip(found, truth))


def test_mixed_orders_and_an_unknown_that_is_never_differentiated():
    u, v = solve(
        lambda x, u, v: [u.diff(2) - v, v + u**3 - np.sin(x) ** 3 + np.sin(x)],
        bc=lambda u, v: [u(0), u(1) + 2 * v(1) + np.sin(1)],
        domain=(0, 1),
        guess=[lambda x: x, 0],
    )
    assert_solves(u, mp.sin)
    assert_solves(v, lambda x: -mp.sin(x))


@pytest.mark.parametrize("unit", [1, 1e-30, 1e30])
def test_unknowns_in_any_units(unit):
    at = Evaluation(0)
    u, v = solve(Block([[D, -32 * unit], [32 / unit, D]]), 0, [([at, 0], 0), ([0, at], 1 / unit)])
    assert_solves(u, lambda x: mp.sin(32 * x))
    assert_solves(v, lambda x: mp.cos(32 * x) / unit)
    _, v = solve(Block([[D, 0], [0, D - 32j]]), [unit, 0], [([at, 0], 0), ([0, at], 1)])
    assert_solves(v, lambda x: mp.expj(32 * x))


WALL = Fun(lambda x: np.where(x < 0, 1, 100), (-1, 0, 1))


@pytest.mark.parametrize("L", [D @ Multiplication(WALL) @ D, lambda x, u: (WALL * u.diff()).diff()])
def test_a_wall_of_two_materials(L):
    assert_solves(
        solve(L, 0, dirichlet(0, 1)), lambda x: (100 * (x + 1) if x < 0 else 100 + x) / 101
    )


def test_a_nonlinear_flux_is_continuous():
    u = solve(lambda x, u: ((WALL + u * u) * u.diff()).diff(), bc=dirichlet(0, 1))
    middle = mp.findroot(lambda m: m + m**3 / 3 - (100 * (1 - m) + (1 - m**3) / 3), 1)
    assert abs(u(0) - middle) <= u.report.error < 1e-12


@pytest.mark.parametrize(
    "bc",
    [
        [*dirichlet(0), (Jump(0, order=1), 1)],
        lambda u: [u(-1), u(1), u.jump(0, 1) - 1],
        lambda u: [u(-1), u(1), u.diff()(0, side="right") - u.diff()(0, side="left") - 1],
    ],
)
def test_a_point_load(bc):
    assert_solves(solve(D**2 + 1, 0, bc), lambda x: -mp.sin(1 - abs(x)) / (2 * mp.cos(1)))


@pytest.mark.parametrize("domain", [(0, 5), (0, 1, 5)])
@pytest.mark.parametrize(
    "L", [D + 2 + 5 * Volterra(lambda x, y: 1), lambda x, u: u.diff() + 2 * u + 5 * u.cumsum()]
)
def test_an_integro_differential_equation(L, domain):
    assert_solves(
        solve(L, 1, dirichlet(left=0), domain=domain), lambda x: mp.exp(-x) * mp.sin(2 * x) / 2
    )


def test_loves_equation_against_nystrom():
    def kernel(x, y):
        return 1 / (np.pi * (1 + (x - y) ** 2))

    nodes, weights = np.polynomial.legendre.leggauss(50)
    truth = np.linalg.solve(np.eye(50) - kernel(nodes[:, None], nodes) * weights, np.ones(50))
    u = solve(1 - Fredholm(kernel), 1)
    assert np.abs(u(nodes) - truth).max() <= u.report.error < 1e-12


def test_volterra_equations():
    first = solve(Volterra(lambda x, y: np.exp(x - y)), np.sin, domain=(0, 2))
    assert_solves(first, lambda x: mp.cos(x) - mp.sin(x))
    assert_solves(
        solve(Volterra(lambda x, y: x - y), lambda x: 1 - np.cos(x), domain=(0, 2)), mp.cos, 1e-11
    )
    assert_solves(
        solve(1 + Volterra(lambda x, y: x - y), 1, domain=(0, 2), digits=30), mp.cos, 1e-30
    )


@pytest.mark.parametrize(
    ("L", "bc", "words"),
    [
        (lambda x, u, v: [u.diff() - v], lambda u, v: u(0), "1 equation.* 2 unknown"),
        (lambda x, u: u.diff(2) + u**2, lambda u: u(0), "needs 2 conditions"),
        (lambda x, u, v: [u.diff() - v, v.diff()], lambda u, v: u(0), "total order 2"),
        (lambda x, u: u.diff() - math.sin(u), lambda u: u(0), r"np\.sin"),
        (lambda x, u: u.diff() - (u if u > 0 else 0), lambda u: u(0), r"np\.maximum"),
        (lambda x, u: u.diff(), lambda u: u(0) == 1, r"u\(0\) - 1"),
        (lambda x, u: u.diff(), lambda u: u, "must be a number"),
        (lambda x, u: u.diff(), lambda x, u: u(0), "bc takes no x"),
        (Volterra(lambda x, y: 1 + x * y), (), "start from 0"),
        (Fredholm(lambda x, y: np.exp(x * y)), (), "first kind"),
    ],
)
def test_errors_show_the_fix(L, bc, words):
    with pytest.raises(IllPosedError, match=words):
        solve(L, 1, bc)


def test_a_jump_condition_frees_the_quantity_whose_jump_it_names():
    def mean(u):
        return (u(0, side="left") + u(0, side="right")) / 2

    for flux in (lambda u: u.diff()(0, side="left"), lambda u: mean(u.diff())):
        contact = solve(D**2, 0, lambda u, flux=flux: [u(-1), u(1) - 1, u.jump(0) - flux(u)])
        assert_solves(contact, lambda x: (x + 1 + (x >= 0)) / 3)
    well, _ = solve(
        lambda x, u, q: [u.diff() - q, q.diff()],
        bc=lambda u, q: [u(-1) - 1, u(1) - 1, q.jump(0) - 2 * u(0)],
    )
    assert_solves(well, lambda x: (1 + abs(x)) / 2)


def test_a_piece_far_thinner_than_the_rounding_of_the_far_end():
    assert_solves(solve(D, np.cos, dirichlet(left=0), domain=(0, 1e-16, 1e-15, 1)), mp.sin)


def test_a_beam_on_an_inner_support():
    bc = dirichlet(0) + neumann(0) + [(Evaluation(0, side=side), 0) for side in ("left", "right")]
    assert_solves(solve(D**4, 24, bc), lambda x: x**2 * (1 - abs(x)) ** 2)


@pytest.mark.parametrize("large", [1e10, 1e19])
def test_a_small_nonlinear_unknown_beside_a_large_one(large):
    _, v = solve(
        lambda x, u, v: [u.diff() + u, v.diff() - 1 - v * v],
        bc=lambda u, v: [u(0) - large, v(0)],
        domain=(0, 1.5),
    )
    assert_solves(v, mp.tan)


@pytest.mark.parametrize(("start", "end"), [(1e-3, 15), (0.1, 30), (0.1, 50)])
def test_long_initial_value_problems(start, end):
    u = solve(lambda x, u: u.diff() - u * (1 - u), bc=lambda u: u(0) - start, domain=(0, end))
    assert_solves(u, lambda x: 1 / (1 + (1 / mp.mpf(start) - 1) * mp.exp(-x)))


def test_a_pendulum_over_many_swings():
    u = solve(
        lambda t, u: u.diff(2) + np.sin(u), bc=lambda u: [u(0), u.diff()(0) - 1], domain=(0, 30)
    )
    assert_solves(u, lambda t: 2 * mp.asin(mp.ellipfun("sn", t, 0.25).real / 2))


def test_predators_and_prey_keep_their_invariant():
    u, v = solve(
        lambda t, u, v: [u.diff() - u + u * v, v.diff() - u * v + v],
        bc=lambda u, v: [u(0) - 2, v(0) - 1],
        domain=(0, 10),
    )
    assert abs((u + v - np.log(u * v))(10) - (3 - np.log(2))) < 1e-12


def test_a_fading_memory_on_a_long_domain():
    u = solve(1 + Volterra(lambda x, y: np.exp(y - x)), 1, domain=(0, 50))
    assert_solves(u, lambda x: (1 + mp.exp(-2 * x)) / 2, 1e-11)


def test_conditions_in_the_place_of_f():
    for bc in (dirichlet(0), lambda u: [u(-1), u(1)]):
        with pytest.raises(TypeError, match="bc="):
            solve(lambda x, u: u.diff(2) - 1, bc)


@pytest.mark.parametrize(("end", "tol"), [(0.9995, 1e-2), (0.999, 1e-3), (0.998, 1e-2)])
def test_a_loose_tolerance_near_blow_up(end, tol):
    u = solve(lambda x, u: u.diff() - u * u, bc=lambda u: [u(0) - 1], domain=(0, end), tol=tol)
    assert abs(u(end) - 1 / (1 - end)) < u.report.error < tol / (1 - end)


def test_linear_convergence_is_counted():
    u = solve(
        lambda x, u: u.diff() - 2 - np.sign(u),
        bc=lambda u: [u(0) + 0.75],
        domain=(0, 2),
        guess=lambda x: x - 0.7,
    )
    assert abs(u(2) - 3.75) < u.report.error < 1e-9
    v = solve(lambda x, u: u.diff(2) - (u - 1) ** 3, bc=neumann(0), guess=1.2)
    assert abs(v(0) - 1) < v.report.error < 1e-9


def test_the_first_kind_differentiates_the_kernels_error():
    u = solve(Volterra(lambda x, y: np.cos(x - y)), Fun.identity((0, 5)))
    assert 2 * true_error(u, lambda x: 1 + x * x / 2)[0] < u.report.error < 1e-10


@pytest.mark.parametrize(("rate", "tol"), [(1e4, 1e-2), (1e6, 1e-4), (1e9, 1e-6)])
def test_short_steps_down_an_exponential_are_not_convergence(rate, tol):
    u = solve(lambda x, u: np.exp(rate * (u - 1)) - 1, guess=1 + 40 / rate, tol=tol)
    assert abs(u(0) - 1) <= u.report.error < 1 / rate


@pytest.mark.parametrize(("offset", "tol"), [(1e3, None), (1e5, None), (1e5, 1e-2)])
def test_an_offset_hides_neither_a_solution_nor_the_lack_of_one(offset, tol):
    def bratu(load):
        return solve(
            lambda x, u: u.diff(2) + load * np.exp(u - offset),
            bc=dirichlet(offset),
            domain=(0, 1),
            tol=tol,
        )

    theta = mp.findroot(lambda t: t - mp.sqrt(7) * mp.cosh(t / 4), 4)
    u = bratu(3.5)
    error = abs(u(0.5) - offset - 2 * mp.log(mp.cosh(theta / 4)))
    assert error < u.report.error < (tol or 1e-12) * offset
    with pytest.raises(ConvergenceError):
        bratu(3.6)


def test_a_root_of_high_multiplicity_ends_within_tol():
    u = solve(lambda x, u: (u - 2 - x) ** 8, guess=2.01 + x, tol=1e-4)
    assert abs(u(0) - 2) < u.report.error < 3e-4


@pytest.mark.parametrize("tol", [None, 1e-3])
@pytest.mark.parametrize("level", [0.5, 0.99, 0.9999])
def test_the_time_spent_above_a_level(level, tol):
    _, v = solve(
        lambda x, u, v: [u.diff(2) + u, v.diff() - (1 + np.sign(u - level)) / 2],
        bc=lambda u, v: [u(0), u.diff()(0) - 1, v(0)],
        domain=(0, 3),
        tol=tol,
    )
    with mp.workdps(40):
        start = mp.asin(level)
    assert_solves(v, lambda x: min(max(x - start, 0), mp.pi - 2 * start), 1e-10)


@pytest.mark.parametrize(("friction", "end"), [(0.125, 8), (0.03, 6.4), (0.04, 5.7), (0.06, 7.8)])
def test_dry_friction(friction, end):
    u = solve(
        lambda x, u: u.diff(2) + u + friction * np.sign(u.diff()),
        bc=lambda u: [u(0) - 1, u.diff()(0)],
        domain=(0, end),
    )

    def exact(x):
        swings = int(x / mp.pi)
        return (1 - (2 * swings + 1) * mp.mpf(friction)) * mp.cos(x) + (-1) ** swings * friction

    assert_solves(u, exact, 1e-11)


def test_a_sign_carries_the_doubt_of_its_jumps():
    level = 1 - 1e-6
    u = solve(D, np.sign(Fun(np.sin, (0, 3)) - level), dirichlet(left=0))
    with mp.workdps(40):
        start = mp.asin(level)
    assert_solves(u, lambda x: 2 * min(max(x - start, 0), mp.pi - 2 * start) - x)


@pytest.mark.parametrize("name", ["mean", "median", "sum", "sinc", "argmax", "cumsum", "diff"])
def test_array_functions_do_not_take_a_function_for_a_number(name):
    with pytest.raises(TypeError, match="not a ufunc"):
        solve(lambda x, u: u.diff() + getattr(np, name)(u), bc=dirichlet(left=1))
    with pytest.raises(TypeError, match="not a ufunc"):
        getattr(np, name)(x)


def test_array_functions_that_mean_the_same():
    u = solve(lambda x, u: u.diff() + np.clip(u, 0.5, None), bc=dirichlet(left=1), domain=(0, 2))
    assert_solves(u, lambda x: mp.exp(-x) if x < mp.log(2) else (1 + mp.log(2) - x) / 2)
    assert np.polyval([2, 0, 1], x)(0.5) == 1.5
    assert np.clip(x, -np.inf, 0.5)([-1, 1]) == pytest.approx([-1, 0.5], abs=1e-15)


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda: 0 < x < 0.5, "np.where"),
        (lambda: solve(D**2 == 1, bc=dirichlet(0)), "two sides"),
        (lambda: D @ (1 + x) @ D, "a \\* D"),
        (lambda: solve(1 + Volterra(lambda x: x), 1), "f\\(x, y\\)"),
    ],
)
def test_spellings_that_say_what_to_write(mistake, remedy):
    with pytest.raises(TypeError, match=remedy):
        mistake()


def test_a_jump_moves_to_its_place_at_any_precision():
    u = solve(
        lambda x, u: u.diff(2) + np.sign(u),
        bc=lambda u: [u(0) - 1, u.diff()(0)],
        domain=(0, 3),
        digits=30,
    )
    assert_solves(u, lambda x: 1 - x * x / 2 if x * x < 2 else (x - mp.sqrt(8)) ** 2 / 2 - 1, 1e-30)


@pytest.mark.parametrize("start", [1e3, 1e4])
def test_kinks_on_a_domain_far_from_zero(start):
    wave = np.sin(4.375 * (Fun.identity((start, start + 1)) - start) + 2.4375)
    u = solve(
        lambda x, u: u.diff(2) - 270 * abs(u) * u,
        -(4.375**2) * wave - 270 * abs(wave) * wave,
        dirichlet(np.sin(2.4375), np.sin(6.8125)),
    )
    assert_solves(u, lambda x: mp.sin(4.375 * (x - start) + 2.4375), 1e-10)


@pytest.mark.parametrize(("start", "depth"), [(0, 1e-13), (1, 1e-13), (1e3, 1e-10), (1e6, 0.3)])
def test_a_thin_coating(start, depth):
    edge, end = start + depth, start + 1
    by_sign = 1 + 2**23 * (1 + np.sign(Fun.identity((start, end)) - edge))
    by_pieces = Fun(lambda x: np.where(x < edge, 1, 1 + 2**24), (start, edge, end))

    def resistance(x):
        return min(x, mp.mpf(edge)) - start + max(x - edge, 0) / (1 + 2**24)

    for a in (by_sign, by_pieces):
        u = solve(D @ (a * D), 0, dirichlet(0, 1))
        assert_solves(u, lambda x: resistance(x) / resistance(mp.mpf(end)), 1e-11)


def test_two_kinks_above_double():
    u = solve(
        lambda x, u: u.diff() - np.clip(u, 1, 2), bc=dirichlet(left=0.75), domain=(0, 1), digits=18
    )
    assert len(u.domain) == 4
    assert_solves(
        u,
        lambda x: x + 0.75 if x < 0.25 else min(mp.exp(x - 0.25), 2 + 2 * abs(x - 0.25 - mp.ln2)),
        1e-18,
    )
