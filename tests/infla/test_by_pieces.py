"""Solves that cut their own domain, against closed forms and mpmath."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from benchmarks import cash_mazzia
from infla import (
    AccuracyWarning,
    ConvergenceError,
    Derivative,
    Evaluation,
    Fun,
    Integral,
    Jump,
    dirichlet,
    eigs,
    periodic,
    solve,
)
from infla.solvers.choice import is_dear
from infla.solvers.nonlinear.paths import next_stride
from infla.solvers.pieces.meshing import parts_for
from infla.solvers.pieces.rates import needs

D, x = Derivative(), Fun.identity()
KNOTS = np.linspace(-1, 1, 41)
ZERO = np.interp(x, KNOTS, KNOTS) - x  # it brings 40 pieces, and changes nothing
# The last values, by Taylor series of degree 30 at 36 digits.
LORENZ = 4.1577021916257246
VAN_DER_POL = 1.3769251539723925


def assert_within(u, exact, most):
    knots = np.array([piece.domain for piece in u.pieces])
    points = (knots[:, :1] + np.diff(knots) * np.linspace(0.01, 0.99, 7)).ravel()
    assert np.abs(u(points) - exact(points)).max() <= u.report.error < most


def test_thin_layers():
    u = solve(1e-14 * D**2 + D, 0, dirichlet(0, 1))
    assert_within(u, lambda t: -np.expm1(-(t + 1) / 1e-14), 1e-13)
    assert u.domain == (-1, 1)
    assert sum(len(piece.coefficients) for piece in u.pieces) == u.report.k <= u.report.n < 3000
    assert u.report.cond < 1e3 and len(u.report.residuals) == u.report.n + 1
    u = solve(1e-12 * D**2 + x * D, 0, dirichlet(-1, 1))
    assert_within(u, lambda t: special.erf(t / 2e-12**0.5), 1e-13)


def test_the_papers_algorithm_never_cuts():
    L, bc = 1e-9 * D**2 + D, dirichlet(0, 1)
    cut, whole = solve(L, 0, bc), solve(L, 0, bc, split=False)
    assert len(whole.pieces) == 1 < len(cut.pieces)
    assert len(solve(D + 1 / (1 + 3e3 * x**2), 0, dirichlet(left=1), n=1500).pieces) == 1
    np.testing.assert_allclose(cut.coefficients[:50], whole.coefficients[:50], atol=1e-11)
    with pytest.raises(ConvergenceError, match="max_n = 100"):
        solve(L, 0, bc, max_n=100)


def test_tables_in_the_equation():
    s, t = np.linspace(0, 5, 25), np.linspace(1, 6, 25)
    y = solve(
        lambda x, y: (
            y.diff() + np.interp(x, s, s**2 - s - 3) * y - np.interp(x, t, 3 * np.sin(t - 0.25))
        ),
        bc=dirichlet(left=1),
        domain=(1, 5),
    )
    assert abs(y(5) + 0.181488217228494) <= y.report.error < 1e-12


def test_a_rational_coefficient_as_written():
    u, a = solve(lambda x, u: u.diff() + u / (5e4 * x**2 + 1), bc=dirichlet(left=1)), 5e4**0.5
    assert_within(u, lambda t: np.exp(-(np.arctan(a * t) + np.arctan(a)) / a), 1e-13)
    assert u.report.n < 1500


@pytest.mark.parametrize(
    ("bc", "exact"),
    [
        (periodic(), lambda t: -1 + 0 * t),
        ([(Integral(), 2), (Evaluation(0, order=1), 0)], lambda t: 2 * np.cosh(t) / np.sinh(1) - 1),
        (
            [(Evaluation(-1) + Evaluation(1), -2), (Evaluation(0.5), 0)],
            lambda t: np.sinh(t) / np.sinh(0.5) - 1,
        ),
        ([*dirichlet(-1), (Jump(0, order=1), 2 * np.cosh(1))], lambda t: np.sinh(abs(t) - 1) - 1),
        (dirichlet(-1, -1 + 1j), lambda t: 1j * np.sinh(t + 1) / np.sinh(2) - 1),
    ],
)
def test_conditions_of_every_kind(bc, exact):
    u = solve(D**2 - 1 + ZERO, 1, bc)
    assert u.report.m < 40 < len(u.pieces) + 1
    assert_within(u, exact, 1e-12)


def test_a_system_with_an_algebraic_unknown():
    u, v, w = solve(
        lambda x, u, v, w: [u.diff() - w + ZERO * u, v.diff() + u, w - v],
        bc=lambda u, v, w: [u(0), v(0) - 1],
    )
    for found, exact in ((u, np.sin), (v, np.cos), (w, np.cos)):
        assert_within(found, exact, 1e-13)


def test_a_conductivitys_own_error_is_counted():
    knots, values = np.linspace(0, 1, 31), 1 + np.arange(30) % 3 / 3
    exact = Fun.from_coefficients(values[:, None], knots)
    rough = (exact + 1e7) - 1e7
    u, resistance = solve(D @ (rough * D), 0, dirichlet(0, 1)), np.cumsum([0, *1 / values])
    assert_within(u, lambda t: np.interp(t, knots, resistance / resistance[-1]), 1e-7)


def test_thousands_of_pieces():
    knots = np.linspace(-1, 1, 3001)
    u = solve(D**2 + np.interp(x, knots, knots) - x + 1, 0, dirichlet(np.cos(1)))
    assert_within(u, np.cos, 1e-12)


@pytest.mark.parametrize("number", cash_mazzia.PARAMETERS)
def test_cash_and_mazzias_problems(number):
    problem = cash_mazzia.problem_of(number, cash_mazzia.PARAMETERS[number][1])
    u = cash_mazzia.with_infla(problem)
    assert u.report.error < 1e-9 * max(u.max(), -u.min())
    assert not problem.exact or cash_mazzia.true_error(problem, u) <= u.report.error


def test_troeschs_problem():
    u = solve(lambda x, u: u.diff(2) - 20 * np.sinh(20 * u), bc=dirichlet(0, 1), domain=(0, 1))
    with mp.workdps(40):  # by the first integral, the way from the right end to the value u(0.9)
        slope, value = mp.mpf(u.diff()(0)), mp.mpf(u(0.9))
        way = mp.quad(lambda y: (slope**2 + 4 * mp.sinh(10 * y) ** 2) ** -0.5, [value, 0.1, 1])
    assert abs(way - (1 - mp.mpf(0.9))) * u.diff()(0.9) <= u.report.error < 1e-13
    assert slope == pytest.approx(1.648773182780e-8, rel=1e-11)


def test_van_der_pol_marches():
    u = solve(
        lambda t, u: u.diff(2) - 5 * (1 - u**2) * u.diff() + u,
        bc=lambda u: [u(0) - 2, u.diff()(0)],
        domain=(0, 50),
    )
    assert abs(u(50) - VAN_DER_POL) <= u.report.error < 1e-11


def lorenz(end):
    return solve(
        lambda t, x, y, z: [
            x.diff() - 10 * (y - x),
            y.diff() - x * (28 - z) + y,
            3 * z.diff() - 3 * x * y + 8 * z,
        ],
        bc=lambda x, y, z: [x(0) + 14, y(0) + 15, z(0) - 20],
        domain=(0, end),
    )[0]


def test_the_estimate_owns_up_to_chaos():
    with pytest.warns(AccuracyWarning):
        u = lorenz(20)
    assert abs(u(20) - LORENZ) <= u.report.error < 1e-2


def test_a_blow_up_is_located():
    with pytest.raises(ConvergenceError, match="past x = 1,") as caught:
        solve(lambda t, u: u.diff() - u * u, bc=dirichlet(left=1), domain=(0, 2))
    assert caught.value.partial(0.5) == pytest.approx(2)


@pytest.mark.parametrize(
    "law",
    [
        lambda u: np.interp(u, [0, 1, 9], [1, 1, 9]),
        lambda u: np.where(u < 1, 1, u),
        lambda u: Fun(lambda y: np.maximum(y, 1), (-1, 9))(u),
    ],
)
def test_rough_functions_of_an_unknown(law):
    u = solve(lambda t, u: u.diff() - law(u), bc=dirichlet(left=0), domain=(0, 2))
    assert_within(u, lambda t: np.where(t < 1, t, np.exp(t - 1)), 1e-12)


def test_an_equation_may_use_x_as_a_fun():
    u = solve(
        lambda x, u: (
            1e-6 * u.diff(2) + u.diff() + u**2 * x.diff() - Fun(lambda t: t * t + 1, x.domain)
        ),
        bc=dirichlet(-1, 1),
    )
    assert_within(u, lambda t: t, 1e-12)


def test_wells():
    y = Fun.identity((-20, 20))
    values, modes = eigs(-(D**2) - 6 / np.cosh(y) ** 2, dirichlet(0), k=2, sigma=-5)
    assert all(
        abs(a - b) <= u.report.eigenvalue_error < 1e-13 for a, b, u in zip(values, (-4, -1), modes)
    )
    assert abs(modes[0](0.3)) == pytest.approx(0.75**0.5 / np.cosh(0.3) ** 2, abs=1e-13)
    values, modes = eigs(-(D**2) + np.where(abs(y) < 1, -20, 0), dirichlet(0), k=3, sigma=-20)
    with mp.workdps(30):
        exact = mp.findroot(lambda k: k * mp.tan(k) - mp.sqrt(20 - k * k), 1.28) ** 2 - 20
        assert abs(values[0] - exact) <= modes[0].report.eigenvalue_error < 1e-12


def test_double_values_on_many_pieces():
    values, modes = eigs(-(D**2) + ZERO, periodic(), k=3, sigma=1)
    assert values == pytest.approx([0, np.pi**2, np.pi**2], abs=1e-12)
    assert abs(modes[1].inner(modes[2])) < 1e-12


def phases(*rates):
    """One piece, with these rates from its right end to its left."""
    return np.array(rates, complex).reshape(1, -1, 1)


@pytest.mark.parametrize(
    ("rates", "parts", "halvings"),
    [
        (phases(1, 1, 1), 1, [0, 0]),
        (phases(-96, -96, -96), 1, [2, 0]),  # a layer at the left end
        (phases(96, 96, 96), 1, [0, 2]),
        (phases(-96, 0.5, 96), 2, [0, 0]),  # a turning point
        (phases(64j, 64j, 64j), 4, [0, 0]),  # waves
    ],
)
def test_what_rates_ask_of_a_piece(rates, parts, halvings):
    found = needs(rates, 32)
    assert (found[0].item(), found[1].ravel().tolist()) == (parts, halvings)


def test_decisions():
    assert [is_dear(*x) for x in ((2, 2, 20, False), (1, 1, 500, False), (20, 20, 2, False))] == [
        False,
        True,
        True,
    ]
    assert [next_stride(1, steps) for steps in (2, 6, 10)] == [2, 1, 0.25]
    assert parts_for(np.array([1e-12, 1e-6, 1]), np.ones(3), np.array(1e-16)).tolist() == [2, 3, 4]


@pytest.mark.parametrize("end", [6, 6.5, 8.25])
def test_a_root_within_rounding_of_an_end_makes_no_sliver(end):
    u = solve(
        lambda x, u: u.diff(2) + abs(u), bc=lambda u: [u(0), u.diff()(0) - 1], domain=(0, end)
    )
    assert abs(u(end) + np.sinh(end - np.pi)) <= u.report.error < 1e-10


def test_a_march_is_corrected_until_it_contracts():
    u = solve(lambda x, u: u.diff() + u * u, bc=lambda u: [u(0) - 1], domain=(0, 1e9))
    t = np.geomspace(1e-3, 1e9, 200)
    assert np.abs(u(t) - 1 / (1 + t)).max() <= u.report.error < 1e-14


def test_a_narrow_well_beside_a_crowd_of_values():
    well = 6e12 * (1 - np.tanh(1e6 * (Fun.identity() - 0.3)) ** 2)
    values, modes = eigs(-(Derivative() ** 2) - well, dirichlet(0), k=1, sigma=-5e12)
    assert abs(values[0] + 4e12) <= modes[0].report.eigenvalue_error < 1e5


@pytest.mark.parametrize("end", [23, 26])
def test_a_kink_settles_where_the_solution_is_small(end):
    u = solve(
        lambda x, u: u.diff(2) - np.maximum(u, 1),
        bc=lambda u: [u.diff()(0), u(end) - np.exp(end - 1.0)],
        domain=(0, end),
    )
    assert abs(u(0) - 0.5) <= u.report.error < 1e-12 * u(end)


@pytest.mark.parametrize("end", [16, 20, 26])
def test_a_nonlinearity_that_acts_where_the_solution_is_small(end):
    u = solve(
        lambda x, u: u.diff(2) - u - 1 / (1 + u * u) + 1 / (1 + np.exp(x - 1) ** 2),
        bc=lambda u: [u(0) - np.exp(-1.0), u(end) - np.exp(end - 1.0)],
        domain=(0, end),
    )
    t = np.linspace(0, end, 200)
    assert np.abs(u(t) - np.exp(t - 1)).max() <= u.report.error < 1e-12 * u(end)


@pytest.mark.parametrize("end", [16, 20, 26])
def test_the_same_in_a_system(end):
    def bump(u):
        return 1 / (1 + u * u)

    u, _ = solve(
        lambda x, u, v: [u.diff() - v, v.diff() - u - bump(u) + bump(np.exp(x - 1))],
        bc=lambda u, v: [u(0) - np.exp(-1.0), u(end) - np.exp(end - 1.0)],
        domain=(0, end),
    )
    t = np.linspace(0, end, 200)
    assert np.abs(u(t) - np.exp(t - 1)).max() <= u.report.error < 1e-12 * u(end)
