import math

import numpy as np
import pytest

from infla import (
    AccuracyWarning,
    ConvergenceError,
    Derivative,
    DomainError,
    Fun2,
    IllPosedError,
    Multiplication,
    Partial,
    dirichlet,
    discretize,
    neumann,
    periodic,
    robin,
    solve,
)

Dx, Dy, (X, Y), pi = Partial("x"), Partial("y"), Fun2.identity(), np.pi
LAPLACIAN = Dx**2 + Dy**2


def true_error(u, exact):
    x, y = np.meshgrid(
        *(a + (b - a) * np.sin(np.linspace(0, pi / 2, 31)) ** 2 for a, b in u.domain)
    )
    return np.abs(u(x, y) - exact(x, y)).max()


def assert_solves(u, exact, accuracy=1e-11):
    assert true_error(u, exact) <= min(u.report.error, accuracy)
    assert u.report.error < 100 * accuracy


def harmonic(x, y):
    return np.exp(x) * np.cos(y)


def test_fun2():
    f = Fun2(lambda x, y: math.sin(40 * x) * math.exp(y), ((0, 1), (0, 2)))
    x, y = Fun2.identity(f.domain)
    assert len(f.coefficients) > 2 * f.coefficients.shape[1]
    assert (
        true_error(
            f * x / (2 + y) - np.cos(x * y) ** 2,
            lambda x, y: np.sin(40 * x) * np.exp(y) * x / (2 + y) - np.cos(x * y) ** 2,
        )
        < 1e-12
    )
    assert true_error(Dx @ Dy @ f, lambda x, y: 40 * np.cos(40 * x) * np.exp(y)) < 1e-8
    assert f.integral() == pytest.approx((1 - np.cos(40)) / 40 * (np.e**2 - 1), abs=1e-14)
    assert (1j * x * y).norm() == pytest.approx((8 / 9) ** 0.5, abs=1e-15)
    assert f(np.zeros((3, 1)), np.ones(4)).shape == (3, 4)


def test_laplace():
    assert_solves(solve(LAPLACIAN, 0, dirichlet(harmonic)), harmonic)


def test_helmholtz_at_wavenumber_fifty():
    def wave(x, y):
        return np.exp(1j * (30 * x + 40 * y))

    assert_solves(solve(LAPLACIAN + 2500, 0, dirichlet(wave)), wave)
    absorbing = dirichlet(left=wave, bottom=wave, top=wave) + robin(-30j, 1, right=0)
    assert_solves(solve(LAPLACIAN + 2500, 0, absorbing), wave)


def test_mixed_conditions_on_a_long_thin_rectangle():
    def exact(x, y):
        return harmonic(y / 100, (x - 1000) / 100)

    bc = dirichlet(left=exact) + robin(1, 3, top=lambda x, y: 1.03 * exact(x, y))
    bc += neumann(
        right=lambda x, y: -np.exp(y / 100) * np.sin(5) / 100, bottom=lambda x, y: exact(x, y) / 100
    )
    assert_solves(solve(LAPLACIAN, 0, bc, domain=((1000, 1500), (0, 2))), exact)


def test_coefficients_that_do_not_separate():
    def exact(x, y):
        return np.sin(3 * x + y * y)

    a = Multiplication(2 + np.sin(2 * X * Y))
    L = Dx @ a @ Dx + Dy @ a @ Dy + Dx @ Dy + 1j * np.exp(X * Y) * Dx - 1 / (3 + X + Y)
    assert_solves(solve(L, L @ Fun2(exact), dirichlet(exact)), exact)


def test_the_clamped_plate():
    def exact(x, y):
        return np.sin(pi * x) ** 2 * np.sin(pi * y) ** 2

    def load(x, y):
        a, b = np.cos(2 * pi * x), np.cos(2 * pi * y)
        return 4 * pi**4 * (4 * a * b - a - b)

    assert_solves(solve(LAPLACIAN**2, load, dirichlet(0) + neumann(0)), exact)
    centre = solve(LAPLACIAN**2, 1, dirichlet(0) + neumann(0), tol=1e-8)(0, 0)
    assert centre / 16 == pytest.approx(0.001265319, abs=1e-9)  # the classical deflection


def test_time_as_a_variable():
    def heat(x, t):
        return np.exp(-(pi**2) * t) * np.sin(pi * x)

    def wave(x, t):
        return np.sin(3 * pi * x) * np.cos(3 * pi * t)

    def carried(x, t):
        return np.exp(np.sin(pi * (x - t)))

    strip = ((0, 1), (0, 2))
    assert_solves(solve(Dy - Dx**2, 0, dirichlet(left=0, right=0, bottom=heat), domain=strip), heat)
    start = dirichlet(left=0, right=0, bottom=wave) + neumann(bottom=0)
    assert_solves(solve(Dy**2 - Dx**2, 0, start, domain=strip), wave)
    assert_solves(solve(Dy + Dx, 0, periodic() + dirichlet(bottom=carried)), carried)


@pytest.mark.parametrize("tol", [1e-5, 1e-9, None])
def test_weak_corner_singularities(tol):
    def exact(x, y):
        k = np.arange(1, 200_001, 2)[:, None] * pi / 2
        decay = np.exp(-k * (1 - y)) * (1 + np.exp(-2 * k * y)) / (1 + np.exp(-2 * k))
        return (x * x - 1) / 2 + (2 * np.sin(k * (1 + x)) * decay / k**3).sum(axis=0)

    u = solve(LAPLACIAN, 1, dirichlet(0), tol=tol)
    x, y = 1 - np.array([[1, 0.5, 1e-2, 1e-3, 1e-4, 3e-5], [1, 0.1, 1e-2, 1e-3, 2e-4, 1e-4]])
    assert np.abs(u(x, y) - exact(x, y)).max() <= u.report.error <= (tol or 1e-8) * 0.3


def test_a_direction_that_stops_at_its_limit_keeps_its_error():
    heated = neumann(left=-1, right=0) + dirichlet(bottom=0)
    with pytest.warns(AccuracyWarning):
        u = solve(Dy - Dx**2, 0, heated, domain=((0, 1), (0, 1)), tol=1e-4, max_n=1024)
    t = np.logspace(-10, -3, 100)
    assert np.abs(u(0, t) - 2 * np.sqrt(t / pi)).max() <= u.report.error


def test_a_thin_layer_is_no_singularity_and_is_evaluated_well():
    start = dirichlet(left=0, right=0, bottom=lambda x, t: np.sin(pi * x))
    u, t = solve(Dy - Dx**2, 0, start, domain=((0, 1), (0, 1e3))), np.logspace(-10, 0, 100)
    assert np.abs(u(0.5, t) - np.exp(-(pi**2) * t)).max() <= u.report.error < 1e-10


def test_tol_covers_rough_data_and_a_faint_corner_gap():
    def power(x, y):
        return ((x + 1j * y) ** 1.5).real

    assert_solves(
        solve(LAPLACIAN, 0, dirichlet(power), domain=((0, 1), (0, 1)), tol=1e-4), power, 1e-4
    )
    u = solve(LAPLACIAN, 0, dirichlet(left=1, right=1, bottom=1, top=1 + 1e-9))
    assert 1e-9 <= u.report.error < 1e-8


def test_a_simply_supported_plate():
    def exact(x, y):
        return np.sin(pi * x) * np.sin(pi * y)

    bc = dirichlet(0) + [(F @ Derivative(2), 0) for F, _ in dirichlet(0)]
    assert_solves(solve(LAPLACIAN**2, 4 * pi**4 * Fun2(exact), bc), exact)


def test_a_smooth_solution_hides_no_resonance():
    with pytest.raises(IllPosedError, match="resonant"):
        solve(LAPLACIAN + 1250 * pi**2 / 4, np.sin(pi * X) * np.sin(pi * Y), dirichlet(0), tol=1e-4)


def test_cond_and_error_level_off_while_kappa_grows():
    problem, sizes = (LAPLACIAN, 0, dirichlet(harmonic)), (20, 40)
    small, large = (solve(*problem, n=n) for n in sizes)
    kappas = [np.linalg.cond(discretize(*problem, n)[0].toarray(), np.inf) for n in sizes]
    assert kappas[1] > 1.9 * kappas[0]
    assert large.report.cond == pytest.approx(small.report.cond, rel=1e-4)
    assert max(true_error(u, harmonic) for u in (small, large)) < 1e-14


def test_a_small_n_and_a_derivative_clash_warn():
    with pytest.warns(AccuracyWarning, match="truncation"):
        assert_solves(solve(LAPLACIAN, 0, dirichlet(harmonic), n=8), harmonic, 1e-5)
    with pytest.warns(AccuracyWarning, match=r"corner \(1, -1\)"):
        solve(LAPLACIAN, 0, dirichlet(left=0, bottom=0, top=0) + neumann(right=1), max_n=256)


@pytest.mark.parametrize(
    ("L", "bc", "options", "error", "words"),
    [
        (
            LAPLACIAN,
            dirichlet(left=1, right=0, bottom=0, top=0),
            {},
            IllPosedError,
            r"corner \(-1, -1\)",
        ),
        (LAPLACIAN, dirichlet(left=0, right=0, bottom=0), {}, IllPosedError, "top side"),
        (LAPLACIAN, dirichlet(0, 0, top=0) + neumann(top=0), {}, IllPosedError, "bottom side"),
        (LAPLACIAN + pi**2 / 2, dirichlet(0), {}, IllPosedError, "resonant"),
        (LAPLACIAN + 5 * pi**2 / 4, dirichlet(0), {}, IllPosedError, "resonant"),
        (LAPLACIAN, neumann(0), {}, IllPosedError, "singular"),
        (LAPLACIAN, dirichlet(0), {"digits": 20}, ValueError, "not offered"),
        (LAPLACIAN, dirichlet(0), {"n": 10**5}, ConvergenceError, "limit"),
        (LAPLACIAN + X, dirichlet(0), {"domain": ((0, 1), (0, 1))}, DomainError, "differ"),
    ],
)
def test_errors(L, bc, options, error, words):
    with pytest.raises(error, match=words):
        solve(L, 1, bc, **options)


UNIT_SQUARE = ((0, 1), (0, 1))
INFLOW = dirichlet(right=0) + neumann(left=0, bottom=0, top=0)


@pytest.mark.filterwarnings("ignore::infla.AccuracyWarning")
@pytest.mark.parametrize(
    ("eps", "options"), [(0.04, {}), (0.04, {"tol": 1e-2}), (0.1, {"n": 25}), (0.005, {"n": 25})]
)
def test_a_small_tail_that_the_problem_magnifies(eps, options):
    u = solve(Dx - eps * LAPLACIAN, 1, INFLOW, domain=UNIT_SQUARE, **options)
    error = true_error(u, lambda x, y: x - 1 - eps * (np.exp(x / eps) - np.exp(1 / eps)))
    assert 1.5 * error < u.report.error
    assert "n" in options or u.report.error < 1e-2 * u(0, 0)


def test_growth_along_a_flow_beyond_all_digits_is_refused():
    with pytest.raises(IllPosedError, match="along a flow"):
        solve(Dx - 0.005 * LAPLACIAN, 1, INFLOW, domain=UNIT_SQUARE, tol=1e-6)


@pytest.mark.parametrize("n", [None, 25])
def test_a_faint_wave_in_the_data_that_resonates(n):
    def wave(m, x, y):
        return np.sin(m * pi * x) * np.sin(pi * y)

    def exact(x, y):
        return wave(1, x, y) / (k2 - 2 * pi**2) + 1e-11 * wave(20, x, y) / (k2 - 401 * pi**2)

    k2 = 401 * pi**2 * (1 + 1e-9)
    f = Fun2(lambda x, y: wave(1, x, y) + 1e-11 * wave(20, x, y), UNIT_SQUARE)
    with pytest.warns(AccuracyWarning):
        u = solve(LAPLACIAN + k2, f, dirichlet(0), n=n)
    assert true_error(u, exact) < u.report.error < (1e-5 if n else 1e-8)


def test_what_a_large_lift_loses_is_counted():
    def exact(x, y):
        return np.cos(20 * y) * np.exp(20 * x)

    top = neumann(top=lambda x, y: -20 * np.sin(20 * y) * np.exp(20 * x))
    bc = dirichlet(left=exact, right=exact) + robin(1, -1e5, bottom=exact) + top
    assert_solves(solve(LAPLACIAN, 0, bc, domain=((0, 0.004), (0, 1))), exact, 1e-9)


def test_what_long_neumann_data_lose_is_counted():
    def root(x, y):
        return np.sqrt(x + 1j * y + 1e-3 * (1 + 1j))

    def slope(x, y):
        return (0.5 / root(x, y)).real

    bc = dirichlet(right=lambda x, y: root(x, y).imag)
    bc += neumann(left=lambda x, y: (0.5 / root(x, y)).imag, bottom=slope, top=slope)
    assert_solves(solve(LAPLACIAN, 0, bc, domain=UNIT_SQUARE), lambda x, y: root(x, y).imag)


def test_an_algebraic_tail_below_the_chop():
    supported = dirichlet(0) + [(F @ Derivative(2), 0) for F, _ in dirichlet(0)]
    u = solve(LAPLACIAN @ LAPLACIAN, 1, supported, domain=UNIT_SQUARE, n=128)
    finer = solve(LAPLACIAN @ LAPLACIAN, 1, supported, domain=UNIT_SQUARE, n=256)
    assert np.abs(finer.coefficients[128:]).sum() < u.report.truncation_error
    assert true_error(u, finer) < u.report.error < 1e-14


@pytest.mark.parametrize("side", [1e-20, 1e20])
def test_derivative_conditions_at_any_scale(side):
    def exact(x, y):
        return harmonic(x / side, y / side)

    bc = dirichlet(left=exact, right=exact, top=exact) + neumann(bottom=0)
    assert_solves(solve(LAPLACIAN, 0, bc, domain=((0, side), (0, side))), exact)
    u = solve(
        Derivative(2), 0, dirichlet(left=0) + neumann(right=1), domain=(0, side), method="galerkin"
    )
    assert u(side) == pytest.approx(side, rel=1e-14, abs=0)


def test_gmres_that_ends_at_its_rounding_needs_no_lu(monkeypatch):
    def wave(x, y):
        return np.sin(9 * pi * x) * np.sin(25 * pi * y)

    monkeypatch.delattr("infla.solvers.plane.structured._sparse_lu")
    bc = dirichlet(0) + [(side @ Derivative(2), 0) for side, _ in dirichlet(0)]
    L, value = (Dx**2 + 1e-3 * Dy**2) ** 2, (81.625 * pi**2) ** 2
    u = solve(L, wave, bc, domain=((0, 1), (0, 1)), n=(100, 90))
    x, y = np.meshgrid(*[np.linspace(0, 1, 41)] * 2)
    assert np.abs(u(x, y) - wave(x, y) / value).max() < u.report.error < 1e-8 / value


@pytest.mark.parametrize(("m", "n"), [(1, 1), (2, 1), (7, 12)])
def test_zero_data_do_not_hide_a_resonance(m, n):
    value, square = (m * m + n * n) * pi**2, ((0, 1), (0, 1))
    with pytest.warns(AccuracyWarning, match="singular"):
        assert solve(LAPLACIAN + value, 0, dirichlet(0), domain=square).report.error == math.inf
    assert solve(LAPLACIAN + (value + 1e-4), 0, dirichlet(0), domain=square).report.error == 0
