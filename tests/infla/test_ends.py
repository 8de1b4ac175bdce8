"""Singular and infinite ends: functions, solutions and eigenvalues, beside closed forms."""

import pickle
import warnings

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, cosh, exp, inf, log, pi, sin, sqrt, tanh
from scipy import special

from benchmarks import pryce
from infla import (
    AccuracyWarning,
    Block,
    ConvergenceError,
    Derivative,
    DomainError,
    Evaluation,
    Fun,
    IllPosedError,
    Integral,
    Jump,
    Volterra,
    dirichlet,
    eigs,
    neumann,
    precision,
    solve,
)

D, HALF, LINE = Derivative(), (0, inf), (-inf, inf)
x, r, z, w = map(Fun.identity, ((0, 1), HALF, LINE, (-1, 1)))
DISTANCES = np.concatenate([np.logspace(-40, 40, 161), np.linspace(0.1, 10, 67)])


@pytest.mark.parametrize(("degree", "shift"), [(3, 2), (5, 9), (6, 3)])
def test_the_terms_that_a_steep_law_drops_are_counted(degree, shift):
    x = Fun.identity((0, inf)) + shift
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        u = solve(
            D**2 - 2 * x * D + 2 * degree, 0, dirichlet(left=special.eval_hermite(degree, shift))
        )
    assert_within(u, lambda x: special.eval_hermite(degree, x + shift), most=1e-6)


def test_a_solution_serves_as_a_guess():
    f = None
    for beta in (0, 0.5):
        f = solve(
            lambda x, f, beta=beta: f.diff(3) + f * f.diff(2) + beta * (1 - f.diff() ** 2),
            bc=lambda f: [f(0), f.diff()(0), f.diff()(inf) - 1],
            domain=(0, inf),
            guess=f,
        )
    assert f.diff(2)(0) == pytest.approx(0.927680039837, abs=1e-11)


def assert_within(u, exact, scale=1, most=1e-10):
    """The estimate is small, and holds at every distance from the ends."""
    (a, *_, b), t, report = u.domain, scale * DISTANCES, u.report
    points = np.concatenate([a + t, b - t, t, -t])
    points = points[(points > a) & (points < b)]
    with np.errstate(all="ignore"):
        truth = exact(points)
    points, truth = points[np.isfinite(truth)], truth[np.isfinite(truth)]
    growth = np.maximum(abs(truth) / report._size, 1) if report._grows else 1
    assert (abs(u(points) - truth) / growth).max() <= report.error <= most * report._size


def assert_values(found, exact):
    errors = [(u[0] if isinstance(u, tuple) else u).report.eigenvalue_error for u in found[1]]
    assert len(found[0]) == len(exact)
    assert (abs(found[0] - exact) <= errors + np.spacing(np.abs(exact))).all()
    assert max(errors) < 1e-10 * np.abs(exact).max()


@pytest.mark.parametrize(
    ("f", "domain", "exact"),
    [
        (lambda x: 1 / sqrt(x), (0, 1), 2),
        (lambda x: exp(-(x**2)), LINE, sqrt(pi)),
        (lambda x: 1 / (1 + x**2), HALF, pi / 2),
        (lambda x: log(x), (0, 1), -1),
        (lambda x: 1 / sqrt(1 - x * x), (-1, 1), pi),
        (lambda x: (1 - x * x) ** 0.25, (-1, 1), special.beta(0.5, 1.25)),
        (lambda x: x**3 / (exp(x) - 1), HALF, pi**4 / 15),
        (lambda x: exp(x * 1e9), (-inf, 0), 1e-9),
        (lambda x: exp(-x / 1e7) / sqrt(x), HALF, sqrt(pi * 1e7)),
        (lambda x: exp(-((x - 1000) ** 2)), LINE, sqrt(pi)),
        (lambda x: float(mp.exp(-x)), HALF, 1),
        (lambda x: x**2 / (1 + x**2) ** 3, HALF, pi / 16),
        (lambda x: exp(x) / (1 + exp(x)) ** 2, LINE, 1),
        (lambda x: x**100 * exp(-x), HALF, special.gamma(101)),
        (lambda x: x**2 * (1 - exp(-1 / x**6)), HALF, sqrt(pi) / 3),
        (lambda x: sqrt(np.tan(x)), (0, pi / 2), pi / sqrt(2)),
        (lambda x: exp(-(1 + 2j) * x), HALF, 1 / (1 + 2j)),
    ],
)
def test_integrals(f, domain, exact):
    assert abs(Fun(f, domain).integral() / exact - 1) < 2e-14


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(-0.9, 3), st.floats(-9, 7))
def test_the_gamma_integral_at_any_scale(power, decades):
    s = r / 10**decades
    assert abs((s**power * exp(-s)).integral() / 10**decades / special.gamma(power + 1) - 1) < 1e-12


def test_limits_roots_and_extremes():
    assert (1 / x)(0) == inf and log(x)(0) == -inf and (sin(r) / r)(inf) == 0
    assert abs(np.arctan(z)(-inf) + pi / 2) < 1e-15 and abs((sin(r) / r)(0) - 1) < 1e-15
    f = (r - 3) * exp(-r)
    assert np.allclose([*f.roots(), f.max(), f.cumsum()(inf)], [3, exp(-4), -2], 1e-14, 0)
    assert abs(pickle.loads(pickle.dumps(f))(2) + exp(-2)) < 1e-16


@pytest.mark.parametrize(
    ("f", "end", "exact"),
    [
        (lambda: 1 / (exp(r) - 1) - 1 / r, 0, -0.5),
        (lambda: (r - sin(r)) / r**3, 0, 1 / 6),
        (lambda: r**2 * log(1 + 1 / r) - r, inf, -0.5),
        (lambda: (1 + 1 / r) ** r, inf, np.e),
        (lambda: r**4 * exp(r) / (exp(r) - 1) ** 2, inf, 0),
    ],
)
def test_a_limit_whose_terms_cancel_or_overflow(f, end, exact):
    assert abs(f()(end) - exact) <= 1e-15 * abs(exact)


def test_a_root_far_down_a_tail_and_a_well_beside_a_pole():
    assert np.allclose(((r - 1) * (r - 100) * exp(-r)).roots(), [1, 100], 1e-15, 0)
    assert abs((4 * (r**-12 - r**-6)).min() + 1) < 1e-15


@pytest.mark.parametrize("power", [2, 3, 8])
def test_a_strong_pole_at_an_end_does_not_swamp_the_rest(power):
    for f in (1 / x**power, Fun(lambda x: x**-power, (0, 1))):
        assert abs(f(0.5) / 2**power - 1) < 1e-14
    with pytest.raises(ConvergenceError, match="near x = 0"):
        Fun(lambda x: x**-power)


def test_an_integral_above_double():
    with precision(25):
        assert abs(Fun(lambda x: mp.exp(-x), HALF).integral() - 1) < 1e-24


def written(equation, bc, domain=HALF, **options):
    return lambda: solve(equation, bc=bc, domain=domain, **options)


THIRD = special.jv(1 / 3, 1)
SOLVED = {
    "erf": (
        lambda: solve(2 * x * D**2 + (2 * x + 1) * D, 0, dirichlet(0, special.erf(1))),
        lambda x: special.erf(sqrt(x)),
    ),
    "fourth root": (lambda: solve(4 * x * D**2 + 3 * D, 0, dirichlet(0, 1)), lambda x: x**0.25),
    "slow root": (lambda: solve(x * D**2 + 0.9375 * D, 0, dirichlet(0, 1)), lambda x: x**0.0625),
    "bessel": (
        lambda: solve(D**2 + 1 / x * D + 1 - 1 / (9 * x**2), 0, dirichlet(right=THIRD)),
        lambda x: special.jv(1 / 3, x),
    ),
    "bessel cleared": (
        lambda: solve(x**2 * D**2 + x * D + x**2 - 1 / 9, 0, dirichlet(0, THIRD)),
        lambda x: special.jv(1 / 3, x),
    ),
    "no logarithm": (
        lambda: solve(D**2 + 1 / x * D + 1, 0, dirichlet(right=special.j0(1))),
        special.j0,
    ),
    "slope at the end": (
        lambda: solve(D**2 + 1 / x * D + 1 - 1 / x**2, 0, dirichlet(left=0) + neumann(left=0.5)),
        special.j1,
    ),
    "logarithm": (
        lambda: solve(
            D**2 + 1 / r * D - 1, 0, [(Evaluation(1), special.k0(1)), (Evaluation(inf), 0)]
        ),
        special.k0,
    ),
    "line": (lambda: solve(D**2 + 2 * z * D, 0, dirichlet(-1, 1)), special.erf),
    "growth": (lambda: solve(D**2 - 1, -r, dirichlet(left=0)), lambda x: x),
    "power beside a stiff mode": (
        lambda: solve(D**2 + D, 2 / (1 + r) ** 3 - 1 / (1 + r) ** 2, dirichlet(1, 0)),
        lambda x: 1 / (1 + x),
    ),
    "beam": (
        lambda: solve(D**4 + 4, 0, dirichlet(left=1) + neumann(left=-1), domain=HALF),
        lambda x: exp(-x) * cos(x),
    ),
    "damped waves": (
        lambda: solve(
            D**2 + D / 8 + 257 / 256, 0, dirichlet(left=1) + neumann(left=-1 / 16), domain=HALF
        ),
        lambda x: exp(-x / 16) * cos(x),
    ),
    "wavy coefficient": (
        lambda: solve(D**2 - (2 - cos(r) / 2) ** 2 + sin(r) / 2, 0, dirichlet(left=1)),
        lambda x: exp(sin(x) / 2 - 2 * x),
    ),
    "breakpoint": (
        lambda: solve(D**2 - 1, -2.0 * (r < 1), neumann(left=0)),
        lambda x: np.where(x < 1, 2 - 2 * cosh(x) / np.e, 2 * np.sinh(1) * exp(-x)),
    ),
    "level at a root": (
        lambda: solve(r * D**2 + D / 2 - 1, 0, dirichlet(left=1)),
        lambda x: exp(-2 * sqrt(x)),
    ),
    "point load": (
        lambda: solve(D**2 - 1, 0, [(Jump(0, 1), -2)], domain=LINE),
        lambda x: exp(-abs(x)),
    ),
    "integral": (lambda: solve(D**2 - 1, 0, [(Integral(), 1)], domain=HALF), lambda x: exp(-x)),
    "steep growth": (
        lambda: solve(D**2 - 2 * (r + 3) * D + 8, 0, dirichlet(left=876)),
        lambda x: special.eval_hermite(4, x + 3),
    ),
    "crane": (
        written(
            lambda x, f: f.diff(3) + f * f.diff(2) - f.diff() ** 2,
            lambda f: [f(0), f.diff()(0) - 1, f.diff()(inf)],
        ),
        lambda x: -np.expm1(-x),
    ),
    "emden": (
        written(
            lambda x, u: u.diff(2) + 2 / x * u.diff() + u**5, lambda u: [u(0) - 1, u.diff()(0)]
        ),
        lambda x: (1 + x * x / 3) ** -0.5,
    ),
    "soliton": (
        written(
            lambda x, u: u.diff(2) - u + 2 * u**3, neumann(left=0), guess=lambda x: exp(-x * x / 2)
        ),
        lambda x: 1 / cosh(x),
    ),
    "kink": (written(lambda x, u: u.diff(2) + 2 * u - 2 * u**3, dirichlet(0, 1)), tanh),
    "system": (
        lambda: solve(
            lambda x, u, v: [u.diff() - v, v.diff() - u], bc=lambda u, v: [u(0) - 1], domain=HALF
        )[1],
        lambda x: -exp(-x),
    ),
}


@pytest.mark.parametrize("name", SOLVED)
def test_solutions(name):
    attempt, exact = SOLVED[name]
    assert_within(attempt(), exact)


@pytest.mark.parametrize("scale", [1e-9, 1e7])
@pytest.mark.parametrize("way", [1, -1])
def test_any_scale_at_either_end(scale, way):
    bc = dirichlet(left=1) if way > 0 else dirichlet(right=1)
    u = solve(scale**2 * D**2 - 1, 0, bc, domain=sorted((0, way * inf)))
    assert_within(u, lambda x: exp(-way * x / scale), scale)


def test_a_far_source_is_not_missed():
    u = solve(D**2 - 1, exp(-((z - 1000) ** 2)) * (4 * (z - 1000) ** 2 - 3))
    assert abs(u(1000.5) - exp(-0.25)) <= u.report.error < 1e-13


def test_blasius():
    f = solve(
        lambda x, f: f.diff(3) + f * f.diff(2) / 2,
        bc=lambda f: [f(0), f.diff()(0), f.diff()(inf) - 1],
        domain=HALF,
    )
    assert abs(f.diff(2)(0) - 0.332057336215196) < 1e-11 and f.report.error < 1e-11
    assert abs((r - f)(inf) - 1.7207876575205) < 1e-10 and "grows" in repr(f.report)


def test_of_a_family_with_one_limit_the_fastest_is_taken():
    def wedge(x, f):
        return f.diff(3) + f * f.diff(2) - (1 - f.diff() ** 2) / 10

    f = solve(wedge, bc=lambda f: [f(0), f.diff()(0), f.diff()(inf) - 1], domain=HALF)
    assert abs(f.diff(2)(0) - 0.3192697598) < 1e-10


def test_a_complex_solution_has_a_condition_number():
    assert 1 < solve(D**2 - 1j, 0, dirichlet(left=1), domain=HALF).report.cond < 100


def test_a_mode_that_grows():
    u = eigs(-(D**2) + 2 * z * D, k=1, sigma=8.1)[1][0]
    t = np.logspace(1, 20, 9)
    assert abs(u(t) / u(0) * 12 / special.eval_hermite(4, t) - 1).max() < 1e-10


def test_a_singular_point_inside_is_refused():
    with pytest.raises(DomainError, match="singular at x = 0, inside"):
        eigs(-(D**2) - 2 / abs(z), sigma=-2, k=2)


def test_thomas_fermi():
    y = solve(lambda x, y: y.diff(2) - y**1.5 / sqrt(x), bc=dirichlet(1, 0), domain=HALF)
    assert abs(y.diff()(0) + 1.588071022611375) < 1e-13 and y.report.error < 1e-12
    assert abs((y**1.5 * sqrt(r)).integral() - 1) < 1e-12


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: sin(r)(inf), "no limit"),
        (lambda: (1 / x).integral(), "diverges at x = 0"),
        (lambda: (1 / (1 + r)).integral(), "diverges at x = inf"),
        (lambda: solve(D**2 + 1, 0, dirichlet(1, 0), domain=HALF), "oscillate"),
        (lambda: solve(D**2 - 1, 0, dirichlet(0, 1), domain=HALF), "condition 2 cannot hold"),
        (lambda: solve(x * D**2 + D, 0, dirichlet(0, 1)), "condition 1 cannot hold"),
        (lambda: solve(D - 1, 0, dirichlet(left=1), domain=HALF), "faster than any power"),
        (lambda: solve(D**2 + 3 * D + 2, 0, dirichlet(1, 0), domain=HALF), "says nothing"),
        (lambda: solve(D**2 - 2 / x * D + 2 / x**2, 0, dirichlet(0, 1)), "says nothing"),
        (lambda: solve(D**2 - 2 / x * D + 2 / x**2, 0, dirichlet(right=1)), "Add a condition"),
        (lambda: solve(D**2, 1, dirichlet(left=0), domain=HALF), "depends on where"),
        (lambda: eigs(-(D**2), domain=LINE), "no discrete eigenvalues"),
        (lambda: eigs(-(D**2) - 2 / r), "crowd toward"),
        (lambda: eigs(-(D**2) - 1 / x**2, dirichlet(right=0)), "oscillate"),
    ],
)
def test_what_has_no_answer_is_named(attempt, words):
    with pytest.raises(IllPosedError, match=words):
        attempt()


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: solve(D + 1, 0, dirichlet(left=1), domain=HALF, digits=30),
        lambda: solve(D + 1, 0, dirichlet(left=1), domain=HALF, n=30),
        lambda: solve(D + 1 / sqrt(x) + Volterra(lambda x, y: x + y), 0, dirichlet(left=1)),
    ],
)
def test_what_is_not_offered_is_named(attempt):
    with pytest.raises(DomainError, match=r"[Ii]nfinite"):
        attempt()


n = np.arange
OSCILLATOR = -(D**2) + z**2
SPECTRA = {
    "hydrogen": (lambda: eigs(-(D**2) - 2 / r + 2 / r**2, k=3, sigma=-0.3), -1 / n(2, 5) ** 2),
    "many of hydrogen's": (
        lambda: eigs(-(D**2) - 2 / r, dirichlet(0), k=8, sigma=-1.1),
        -1 / n(1, 9) ** 2,
    ),
    "oscillator": (lambda: eigs(OSCILLATOR), 2 * n(6) + 1),
    "high overtone": (lambda: eigs(OSCILLATOR, k=1, sigma=2001), [2001]),
    "far well": (lambda: eigs(-(D**2) + (z - 1000) ** 2, k=2), [1, 3]),
    "morse": (
        lambda: eigs(-(D**2) + 9 * exp(-2 * z) - 18 * exp(-z), k=3, sigma=-7),
        [-6.25, -2.25, -0.25],
    ),
    "legendre": (lambda: eigs(-D @ ((1 - w * w) * D) + 1 / (1 - w * w), k=3), [2, 6, 12]),
    "hermite": (lambda: eigs(-(D**2) + 2 * z * D, k=8), 2 * n(8)),
    "sturmian": (lambda: eigs(-(D**2) + 1, M=2 / r, k=3), [1, 2, 3]),
    "delta": (
        lambda: eigs(-(D**2), [(Jump(0, 1) + 2 * Evaluation(0), 0)], k=1, sigma=-2, domain=LINE),
        [-1],
    ),
    "flux": (
        lambda: eigs(
            -D @ (sqrt(x) * D),
            [(Evaluation(0) @ (sqrt(x) * D), 0), (Evaluation(1), 0)],
            k=2,
            M=1 / sqrt(x),
        ),
        ((n(2) + 0.5) * pi / 2) ** 2,
    ),
    "complex": (lambda: eigs(-(D**2) + 1j * z**3, k=1), [1.1562670719881132938]),
    "system": (lambda: eigs(Block([[OSCILLATOR, 0.5], [0.5, OSCILLATOR]]), k=3), [0.5, 1.5, 2.5]),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra(name):
    attempt, exact = SPECTRA[name]
    assert_values(attempt(), np.array(exact, float))


@pytest.mark.parametrize("scale", [1, 2.0**-30, 2.0**23])
def test_a_well_has_just_two_values(scale):
    with pytest.warns(AccuracyWarning, match="only 2 discrete"):
        found = eigs(-((scale * D) ** 2) - 6 / cosh(z / scale) ** 2)
    assert_values(found, np.array([-1.0, -4.0]))
    assert_within(found[1][1], lambda x: sqrt(0.75 / scale) / cosh(x / scale) ** 2, scale)


@pytest.mark.parametrize("name", ["11", "23", "25", "44", "60"])
def test_some_of_pryces_problems(name):
    value = pryce.PROBLEMS[name].values[0]
    found, estimate = pryce.sought(pryce.PROBLEMS[name], value)
    assert abs(found - float(value)) <= pryce.allowed(value, estimate)


@pytest.mark.parametrize("f", [lambda: exp(-z * z), lambda: 1 / sqrt(x), lambda: r * tanh(r)])
def test_a_plot_is_finite(f):
    (line,) = f().plot().lines
    assert np.isfinite(line.get_xydata()).all() and np.ptp(line.get_xdata()) < 30


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_products_of_a_solution_that_vanishes_at_a_regular_end(unit):
    """Beside that end the solution is noise, which is no law."""
    x = Fun.identity((0, np.inf))
    u = solve(1 - unit**2 * Derivative(2), np.exp(-x / unit), dirichlet(left=0))
    assert u.norm() == pytest.approx(unit**0.5 / 4, rel=1e-13)
    assert (u * x).integral() == pytest.approx(unit**2, rel=1e-13)


@pytest.mark.parametrize(("low", "bc"), [(0, dirichlet(left=0)), (-np.inf, [])])
def test_eigenfunctions_with_a_node_at_the_origin_have_unit_norm(low, bc):
    _, modes = eigs(Fun.identity((low, np.inf)) ** 2 - Derivative(2), bc, k=3)
    assert [u.norm() for u in modes] == pytest.approx([1, 1, 1], rel=1e-12)


@pytest.mark.parametrize("power", [12, 16, 17, 20, 24, 30])
def test_a_steep_tail_that_underflows_has_its_integral(power):
    r, angle = Fun.identity((0, np.inf)), np.pi / power
    assert (1 / (1 + r**power)).integral() == pytest.approx(angle / np.sin(angle), rel=1e-13)
    assert (1 / (1 + r) ** power).integral() == pytest.approx(1 / (power - 1), rel=1e-13)
