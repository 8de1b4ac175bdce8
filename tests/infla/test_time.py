import math
import pickle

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
    DomainError,
    Fourier,
    Fun,
    IllPosedError,
    Legendre,
    Vector,
    dirichlet,
    evolve,
    linalg,
    load,
    neumann,
    periodic,
    precision,
    robin,
)
from infla.solvers.time import control, limits, march
from infla.solvers.time.run import Resolvents

D, PI = Derivative(), np.pi


def heat(t, x, u):
    return u.diff(2)


def sine(x):
    return np.sin(PI * x)


def assert_holds(u, exact, tol=1e-8):
    """At ends of steps and between them, each time's estimate holds, and all is within tol."""
    first, last = u.t[0], u.t[-1]
    x, size = np.linspace(*u(last).domain, 301), 0
    for t in [*np.linspace(first, last, 8)[1:], *u.t[: len(u.t) // 2 : -4]]:
        own, truth = u(t), exact(t, x)
        assert np.abs(own(x) - truth).max() <= min(own.report.error, u.report.error)
        size = max(size, np.abs(truth).max())
    assert u.report.error <= tol * max(size, np.abs(u(first)(x)).max())


def test_burgers():
    start = Fun(lambda x: 0.4 * np.sin(2 * PI * x), (0, 1))
    u = evolve(lambda t, x, u: 0.01 * u.diff(2) - u * u.diff(), start, (0, 1), dirichlet(0))
    assert abs(u(1)(0.25) - 0.168102509139448) <= u.report.error <= 4e-9
    assert (u.t[0], u.t[-1], u(0.5).domain) == (0, 1, (0, 1))


def test_in_fourier_space():
    start = Fun(lambda x: np.cos(np.cos(x - 0.1)) - np.cos(np.cos(0.1)), space=Fourier((0, 2 * PI)))
    u = evolve(lambda t, x, u: u.diff(2) + (1 + np.cos(x)) * u.diff(), start, (0, 1))
    assert abs(u(1)(0) - 0.2542972246656) <= u.report.error <= 1e-8
    assert u(1).space == start.space and len(u(1).coefficients) <= 128


def test_a_rod_with_a_robin_end():
    u = evolve(D**2, 1, (0, 1), neumann(left=0) + robin(2, 1, right=0), domain=(0, 1))
    k = np.array(
        [
            scipy.optimize.brentq(lambda k: k * np.tan(k) - 2, n * PI, n * PI + 1.5, xtol=1e-15)
            for n in range(300)
        ]
    )
    c = 4 * np.sin(k) / (2 * k + np.sin(2 * k))
    assert_holds(u, lambda t, x: np.cos(np.outer(x, k)) @ (c * np.exp(-k * k * t)))


def test_allen_cahn_through_the_merging_of_its_fronts():
    def start(x):
        return 0.53 * x - 0.47 * np.sin(1.5 * PI * x)

    u = evolve(lambda t, x, u: 0.01 * u.diff(2) + u - u**3, start, (0, 60), dirichlet(-1, 1))
    x = -np.cos(PI * np.arange(121) / 120)
    V = np.polynomial.chebyshev.chebvander(x, 120)
    A = 0.01 * V[:, :-2] @ np.polynomial.chebyshev.chebder(np.eye(121), 2) @ np.linalg.inv(V)
    inside = np.abs(x) < 1
    other = scipy.integrate.solve_ivp(
        lambda t, y: inside * (A @ y + y - y**3),
        (0, 60),
        start(x),
        "Radau",
        [20, 37, 60],
        jac=lambda t, y: inside[:, None] * (A + np.diag(1 - 3 * y**2)),
        rtol=1e-11,
        atol=1e-11,
    )
    assert max(np.abs(u(t)(x) - y).max() for t, y in zip(other.t, other.y.T)) <= u.report.error
    assert (len(u(20).roots()), len(u(60).roots())) == (3, 1)
    assert u(60).report.n < u(20).report.n and np.diff(u.t).max() > 5 * np.diff(u.t)[-12:].min()


LAYERS = Fun(lambda x: np.where(x < 0, 1, 4))
CLOSED_FORMS = {
    "KdV": (
        lambda t, x, u: -u.diff(3) - 6 * u * u.diff(),
        lambda t, x: 2 / np.cosh(x - 4 * t + 2) ** 2,
        {"space": Fourier((-22, 22))},
    ),
    "a wave packet": (
        0.5j * D**2,
        lambda t, x: (
            np.exp(3j * (x - 1.5 * t) - (x - 3 * t) ** 2 / (2 + 2j * t)) / (1 + 1j * t) ** 0.5
        ),
        {"bc": dirichlet(0), "domain": (-20, 30)},
    ),
    "nonlinear Schrodinger": (
        lambda t, x, u: 1j * u.diff(2) + 2j * abs(u) ** 2 * u,
        lambda t, x: np.exp(1j * x) / np.cosh(x - 2 * t),
        {"bc": periodic(), "domain": (-30, 34)},
    ),
    "real data that turn complex": (
        lambda t, x, u: u * (1j if t > 0.5 else 1),
        lambda t, x: np.exp(x + min(t, 0.5) + (1j * (t - 0.5) if t > 0.5 else 0)),
        {},
    ),
    "a diffusivity that starts from zero": (
        lambda t, x, u: t * u.diff(2),
        lambda t, x: np.exp(-((PI * t) ** 2) / 2) * sine(x),
        {"bc": dirichlet(0)},
    ),
    "an inflow": (
        -D,
        lambda t, x: np.sin(3 * (x - t)),
        {"bc": dirichlet(left=lambda t: math.sin(-3 - 3 * t))},
    ),
    "a nonlinear condition": (
        heat,
        lambda t, x: np.exp(t + x),
        {"bc": lambda t, u: [u(-1) ** 2 - np.exp(2 * t - 2), u.diff()(1) - u(1)]},
    ),
    "an integral condition": (
        heat,
        lambda t, x: np.exp(-t) * np.cos(x),
        {
            "bc": lambda t, u: [u.diff()(0), u.integral() - np.exp(-t) * np.sin(20)],
            "domain": (0, 20),
        },
    ),
    "an integral in the equation": (
        lambda t, x, u: u.diff(2) + u.integral(),
        lambda t, x: np.exp(2 * t) + np.exp(-(PI**2) * t) * np.cos(PI * x),
        {"bc": neumann(0, 0)},
    ),
    "a disc": (
        lambda t, x, u: u.diff(2) + u.diff() / x,
        lambda t, x: np.exp(-t) * scipy.special.j0(x),
        {
            "bc": neumann(left=0) + dirichlet(right=0),
            "domain": (0, scipy.special.jn_zeros(0, 1)[0]),
        },
    ),
    "two materials": (
        lambda t, x, u: (LAYERS * u.diff()).diff(),
        lambda t, x: np.exp(-4 * t) * np.where(x < 0, np.sin(2 * x), np.sin(x) / 2),
        {
            "bc": dirichlet(
                lambda t: -np.exp(-4 * t) * np.sin(2), lambda t: np.exp(-4 * t) * np.sin(1) / 2
            )
        },
    ),
    "fourth order, in Legendre space": (
        -(D**4) / 50,
        lambda t, x: np.exp(-(PI**4) * t / 50) * sine(x),
        {"bc": lambda t, u: [u(-1), u(1), u.diff(2)(-1), u.diff(2)(1)], "space": Legendre()},
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    F, exact, options = CLOSED_FORMS[name]
    assert_holds(evolve(F, lambda x: exact(0, x), (0, 1), **options), exact)


@given(st.floats(0.01, 10), st.floats(-3, 3), st.integers(1, 6))
def test_a_travelling_mode(kappa, speed, k):
    def exact(t, x):
        return 1 + np.exp(-kappa * k * k * t) * np.sin(k * (x - speed * t))

    u = evolve(
        kappa * D**2 - speed * D, lambda x: exact(0, x), (0, 0.5), space=Fourier((0, 2 * PI))
    )
    assert_holds(u, exact)


@pytest.mark.parametrize("F", [Block([[0, 1], [D**2, 0]]), lambda t, x, u, v: [v, u.diff(2)]])
def test_a_system(F):
    u, v = evolve(F, [sine, 0], (0, 1), lambda t, u, v: [u(-1), u(1)])
    assert_holds(u, lambda t, x: np.cos(PI * t) * sine(x))
    assert_holds(v, lambda t, x: -PI * np.sin(PI * t) * sine(x))


def test_a_queue():
    Q = Banded({-1: 0.9, 0: lambda k: -0.9 - (k > 0), 1: 1})
    p = evolve(Q, [1], (0, 100))
    for t in (0.3, 17, 100):
        exact = scipy.linalg.expm(t * Q[:300, :300])[:, 0]
        assert np.abs(p(t)[:300] - exact).max() <= p.report.error <= 1e-8


def test_the_window_follows_a_sequence_and_lets_go():
    p = evolve(lambda t, k, p: Banded({-1: 1}) @ p - p, [1], (0, 3000), tol=1e-6)
    exact = scipy.stats.poisson.pmf(np.arange(4000), 3000)
    assert np.abs(p(3000)[:4000] - exact).max() <= p.report.error
    assert p(3000).report.n < 2500 and p(3000)[500] == 0


def test_a_two_sided_sequence_and_a_far_source():
    H = Banded({-1: 1, 1: 1}, two_sided=True)
    psi = evolve(-1j * H, Vector({0: 1}, two_sided=True), (0, 20))
    exact = np.abs(scipy.special.jv(np.arange(-99, 99), 40))
    assert np.abs(np.abs(psi(20)[-99:99]) - exact).max() <= psi.report.error
    u = evolve(lambda t, k, u: Vector({400: 1}) - u, [0], (0, 1))
    assert abs(u(1)[400] + math.expm1(-1)) <= u.report.error <= 1e-8


def test_a_clash_settles_and_warns_only_in_its_first_moment():
    u = evolve(heat, 1, (0, 1e-3), dirichlet(0), domain=(0, 1))
    assert_holds(u, lambda t, x: sum(scipy.special.erf(y / (2 * t**0.5)) for y in (x, 1 - x)) - 1)
    assert u(0)(0) == 1 and u(1e-3).report.n < u(1e-11).report.n
    with pytest.warns(AccuracyWarning, match="not settled"):
        u(1e-17)


def test_narrow_sources_are_not_stepped_over():
    pulse = evolve(lambda t, x, u: np.exp(-(((t - 7.3) / 0.01) ** 2)), 1, (0, 10))
    assert abs(pulse(10)(0) - 1 - 0.01 * PI**0.5) <= pulse.report.error <= 1e-8
    spot = evolve(
        lambda t, x, u: u.diff(2) + np.exp(-1e6 * (x - 0.3) ** 2), 0, (0, 1), neumann(0, 0)
    )
    assert abs(spot(1).integral() - 1e-3 * PI**0.5) <= 2 * spot.report.error <= 1e-10


def test_a_disturbance_below_the_tolerance_still_grows():
    with pytest.warns(AccuracyWarning, match="Errors grow"):
        u = evolve(
            lambda t, x, u: u.diff(2) + (u - 1) * (2 - u), 1 + 2.0**-37, (0, 60), neumann(0, 0)
        )
    for t in (10, 25, 60):
        assert abs(u(t)(0) - 1 - 1 / (1 + (2**37 - 1) * np.exp(-t))) <= u(t).report.error < 1e-2


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        (lambda u: 1 - (u > 0.5) / 2, 0.75),
        (lambda u: 1 - (abs(u - 0.3) < 0.01) / 2, 0.98),
        (lambda u: 1 - (abs(u(0) - 0.5) < 0.02) / 2, 0.96),
        (lambda u: 1 / (1 + 10 * np.exp(-(((u - 0.5) / 0.003) ** 2))), 1 - 0.03 * PI**0.5),
    ],
)
@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_features_in_the_unknown_are_not_stepped_over(rate, exact, tol):
    u = evolve(lambda t, x, u: u.diff(2) + rate(u), 0, (0, 1), neumann(0, 0), tol=tol)
    assert abs(u(1)(0) - exact) <= u.report.error <= tol


@pytest.mark.parametrize("level", [0.6, 0.9])
def test_a_switch_at_the_start_of_a_step_is_seen(level):
    _, v = evolve(lambda t, x, u, v: [np.cos(t), 1.0 * (u > level)], [0, 1], (0, 3.1))
    assert abs(v(3.1)(0) - 1 - PI + 2 * np.arcsin(level)) <= v.report.error <= 1e-7


def test_equality_picks_an_index():
    u = evolve(lambda t, k, u: (k == 50) - u * (k != 0), [1], (0, 1))
    assert np.abs([u(1)[0] - 1, u(1)[50] + math.expm1(-1), u(1)[49]]).max() <= u.report.error < 1e-8
    with pytest.raises(IllPosedError, match=r"u\(0\) - 1"):
        evolve(heat, 1, (0, 1), lambda t, u: [u(-1) == 1, u(1)])


def test_the_clock_does_not_drift():
    u = evolve(lambda t, x, u: (10 + 1000j) * u, 1, (0, 1))
    assert_holds(u, lambda t, x: np.exp((10 + 1000j) * t))


def test_magnified_roundings_are_not_resolved():
    with pytest.warns(AccuracyWarning):
        u = evolve(lambda t, x, u: (25 + 50j) * (u - 1), 1 + 2.0**-40, (0, 1))
    assert abs(u(1)(0) - 1 - 2.0**-40 * np.exp(25 + 50j)) <= u.report.error and u.report.n < 200


def test_with_no_clash_the_first_moment_counts():
    u = evolve(heat, sine, (0, 1e12), dirichlet(0))
    assert abs(u(0.1)(0.5) - np.exp(-0.1 * PI**2)) <= u.report.error <= 1e-8


def test_functions_of_the_index_that_change_are_refused():
    def late(t, k, u):
        return sum(Banded({0: lambda j: 0 * j - i}) @ u for i in (1, 2))  # noqa: B023

    def bound(t, k, u):
        return sum(Banded({0: lambda j, i=i: 0 * j - i}) @ u for i in (1, 2))

    def stateful(t, k, u):
        state["t"] = t
        return source

    state, source = {}, Vector(lambda k: state["t"] * (k == 0))
    for F in (late, stateful):
        with pytest.raises(IllPosedError, match="Bind the value"):
            evolve(F, [1], (0, 1))
    assert evolve(bound, [1], (0, 1))(1)[0] == pytest.approx(np.exp(-3), abs=1e-9)


def test_a_faint_tail_may_grow():
    u = evolve(Banded({0: lambda k: np.where(k > 200, 1, -1)}), Vector({0: 1, 300: 1e-20}), (0, 50))
    assert abs(u(50)[300] - 1e-20 * np.exp(50)) <= u.report.error < 1e-6
    A = Banded({-1: 1, 0: lambda k: np.where(k >= 60, 9, -1)})
    u = evolve(A, [1], (0, 12), tol=1e-4)
    exact = np.exp(9 * 12) / 10**60 * scipy.special.gammainc(60, 10 * 12)
    assert abs(u(12)[60] - exact) <= u.report.error <= 1e-4 * u(12)[:200].max()


@pytest.mark.parametrize("cubic", [0, 1])
def test_a_faint_seed_in_a_narrow_band_of_growth(cubic):
    def F(t, x, u):
        return -0.9 * u - 2 * u.diff(2) - u.diff(4) - cubic * u**3

    def run(tol):
        return evolve(F, lambda x: 0.5 + 1e-6 * np.cos(x), (0, 150), space=ring, tol=tol)

    ring = Fourier((0, 20 * PI))
    u, exact = run(1e-3), run(1e-5)(150)(0) if cubic else 1e-6 * np.exp(15)
    assert abs(u(150)(0) - exact) <= u.report.error < abs(exact) / 100


def test_an_instability_from_a_condition():
    bc = robin(1000, 1, left=1000) + dirichlet(right=1)
    u = evolve(
        heat, lambda x: 1 + 1e-6 * np.exp(-1000 * x), (0, 1.5e-5), bc, domain=(0, 1), tol=1e-4
    )
    assert_holds(u, lambda t, x: 1 + 1e-6 * np.exp(1e6 * t - 1000 * x), 1e-4)
    with pytest.raises(ConvergenceError, match="overflow"):
        linalg.expm(D**2, robin(3000, 1, left=0) + dirichlet(right=0)) @ sine


def test_a_faint_ripple_with_a_steep_rate():
    _, v = evolve(
        lambda t, x, u, v: [v, -u.diff(4)],
        [lambda x: sine(x) + 1e-7 * sine(30 * x), 0],
        (0, 0.003),
        lambda t, u, v: [u(0), u(1), u.diff(2)(0), u.diff(2)(1)],
        domain=(0, 1),
        tol=1e-4,
    )
    modes = (1, 1), (1e-7, 30)
    assert_holds(
        v,
        lambda t, x: sum(
            -c * (k * PI) ** 2 * np.sin((k * PI) ** 2 * t) * sine(k * x) for c, k in modes
        ),
        1e-4,
    )


def test_a_jump_that_is_there_only_briefly():
    u = evolve(lambda t, x, u: (np.floor(x + 0.7) == 0) if 0.42 < t < 0.45 else 0, 0, (0, 1))
    assert np.abs(u(1)(np.array([-0.9, 0, 0.5])) - [0, 0.03, 0]).max() <= u.report.error < 1e-9


def test_runs_that_part_leave_no_digit():
    with pytest.warns(AccuracyWarning, match="inf"):
        u = evolve(lambda t, x, u: np.sin(u - 1), 1 + 2.0**-52, (0, 60))
    assert u(1).report.error < 1e-9 and u.report.error == np.inf


@pytest.mark.parametrize(
    ("F", "bc", "words", "time"),
    [
        (lambda t, x, u: u.diff(2) + (1 + u) ** 2, neumann(0, 0), "blow up", None),
        (lambda t, x, u: u**2, (), "blow up", 1),
        (lambda t, x, u: -u.diff(2), dirichlet(0), "ill-posed", 0),
        (lambda t, x, u: (0.5 - t) * u.diff(2), dirichlet(0), "ill-posed", 0.5),
        (lambda t, x, u: -u * u.diff(), periodic(), "shock", 1 / PI),
    ],
)
def test_a_breakdown_names_its_time_and_keeps_the_solution(F, bc, words, time):
    with pytest.raises(ConvergenceError, match=words) as caught:
        evolve(F, sine, (0, 2), bc, tol=1e-6)
    error = pickle.loads(pickle.dumps(caught.value))
    reached, u = float(str(error).split()[3].rstrip(",")), error.partial
    assert isinstance(error, IllPosedError) and u.t[-1] == pytest.approx(reached, abs=1e-3)
    assert time is None or reached == pytest.approx(time, abs=1e-3)
    assert u(u.t[-1] / 2).report.error < 1e-5


def test_ctrl_c_keeps_the_solution_so_far(monkeypatch):
    def tick(status, steps):
        if float(status.split()[2].rstrip(",")) > 0.3:
            raise KeyboardInterrupt

    monkeypatch.setattr(march, "tick", tick)
    with pytest.raises(KeyboardInterrupt) as caught:
        evolve(heat, sine, (0, 1), dirichlet(0))
    assert 0.3 < caught.value.partial.t[-1] < 1
    assert_holds(caught.value.partial, lambda t, x: np.exp(-(PI**2) * t) * sine(x))


def test_at_the_limit_on_memory_one_can_go_on(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ConvergenceError, match="filled") as caught:
        patch.setattr(limits, "MOST_BYTES", 20_000)
        evolve(heat, sine, (0, 1), dirichlet(0))
    u = caught.value.partial
    rest = evolve(heat, u(u.t[-1]), (u.t[-1], 1), dirichlet(0))
    assert abs(rest(1)(0.5) - np.exp(-(PI**2))) <= rest.report.error < 1e-8


def test_progress_shows(monkeypatch, capsys):
    monkeypatch.setattr("infla.adaptive.progress.DELAY", 0)
    evolve(heat, sine, (0, 1), dirichlet(0), progress=True)
    assert "evolve" in capsys.readouterr().err


def test_factorisations_are_kept(monkeypatch):
    made, own = [], Resolvents.__init__
    monkeypatch.setattr(Resolvents, "__init__", lambda *x: made.append(own(*x)))
    u = evolve(1j * D**2, sine, (0, 10), dirichlet(0))
    assert len(made) < len(u.t) / 3


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: evolve(heat, 1, (1, 0), dirichlet(0)), DomainError, "must rise"),
        (lambda: evolve(heat, 1, 1, dirichlet(0)), TypeError, "first and the last"),
        (lambda: evolve(heat, 1, (0, 1)), IllPosedError, "2"),
        (lambda: evolve(heat, 1, (0, 1), dirichlet(0), tol=0), ValueError, "tol"),
        (lambda: evolve(heat, 1, (0, 1), domain=(0, np.inf)), DomainError, "finite"),
        (lambda: evolve(lambda x, u: u, 1, (0, 1)), TypeError, "t, x"),
        (lambda: evolve(heat, 1, (0, 1), lambda u: [u(-1), u(1)]), TypeError, "bc takes t"),
        (lambda: evolve(heat, [sine, sine], (0, 1), dirichlet(0)), IllPosedError, "2 start"),
        (lambda: evolve(-D, sine, (0, 1), dirichlet(right=0)), IllPosedError, "left end"),
        (
            lambda: evolve(lambda t, x, u: x * u.diff(), 1, (0, 1), dirichlet(left=1)),
            DomainError,
            "direction",
        ),
        (lambda: evolve(lambda t, x, u: np.log(u), sine, (0, 1)), IllPosedError, "not finite"),
        (
            lambda: evolve(lambda t, x, u: x * u, 1, (0, 1), space=Fourier()),
            DomainError,
            "periodic",
        ),
        (lambda: evolve(lambda t, k, u: 1 - u, [1], (0, 1)), DomainError, "die out"),
        (lambda: evolve(lambda t, x, u: -u, 1, (0, 1))(2), DomainError, "outside the span"),
        (
            lambda: evolve(lambda t, x, u: u * (1 if t < 0.5 else np.nan), 1, (0, 1)),
            IllPosedError,
            "0.5, F",
        ),
        (
            lambda: evolve(lambda t, x, u, v: [v, u.diff(2)], [1, 0], (0, 1), dirichlet(0)),
            TypeError,
            "which of",
        ),
        (lambda: linalg.expm(D**2 + 1000, dirichlet(0)) @ 1, ConvergenceError, "overflow"),
        (lambda: linalg.expm(D**2, dirichlet(np.sin)), TypeError, "evolve"),
        (lambda: linalg.expm(-(D**2), dirichlet(0)) @ sine, IllPosedError, "backward"),
    ],
)
def test_slips(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_only_double_precision():
    with precision(30), pytest.raises(DomainError, match="double"):
        evolve(heat, sine, (0, 1), dirichlet(0))


def test_a_heat_step_to_full_precision():
    x, k = np.linspace(-1, 1, 99), (np.arange(40) + 0.5) * PI
    half = linalg.expm(0.05 * D**2, dirichlet(0))
    exact = np.cos(np.outer(x, k)) @ (2 * np.sin(k) / k * np.exp(-0.1 * k * k))
    for u in (linalg.expm(0.1 * D**2, dirichlet(0)) @ 1, half @ half @ 1):
        assert np.abs(u(x) - exact).max() <= min(u.report.error, 2e-15) and u.report.error < 1e-13


def test_a_result_is_saved_and_pickled(tmp_path):
    u = evolve(heat, sine, (0, 1), dirichlet(0))
    u(0.3).save(tmp_path / "u.npz")
    for other in (load(tmp_path / "u.npz"), pickle.loads(pickle.dumps(u))(0.3)):
        assert (other(0.4), other.report.error) == (u(0.3)(0.4), u(0.3).report.error)


def test_the_picture_and_the_film():
    u = evolve(lambda t, x, u: x, 0, (2, 3), domain=(0, 4))
    image = u.plot().images[0]
    assert tuple(image.get_extent()) == (0, 4, 2, 3) and image.get_array()[-1, -1] == pytest.approx(
        4
    )
    film = u.animate(frames=3)
    assert "data:image/gif" in film._repr_html_()
    ax = film._fig.axes[0]
    assert ax.get_title() == "t = 3" and ax.lines[0].get_ydata()[-1] == pytest.approx(4)


@pytest.mark.parametrize(
    ("decision", "figures", "expected"),
    [
        (control.next_step, (1, 1.1, None), 1),
        (control.next_step, (1, 100, None), 4),
        (control.next_step, (1, 1, 2), 0.5),
        (control.retried_step, (1, 1e-3, 0), 1 / 8),
        (control.retried_step, (1, 1e-3, 5), 1 / 64),
        (control.leniency, (2, 1), 1),
        (control.leniency, (0.5, 1), 8),
        (control.growth_ceiling, (1, 0, 0.5, 1, 1), np.inf),
        (control.growth_ceiling, (1, 100, 2, 2, 1), 2),
        (control.growth_ceiling, (1, 100, 3, 9, 1), 0.5),
        (control.is_stalled, ([0.1, 0.2, 0.4], 1), False),
        (control.is_stalled, ([0.1, 0.10001, 0.10002], 1), True),
        (control.is_stalled, ([1e-12, 1e-10, 1e-7], 1), False),
        (control.tightened, (1e-8, [0.5]), None),
        (control.tightened, (1, [2]), 1 / 8),
        (control.tightened, (1e-8, [9, 8]), None),
    ],
)
def test_decisions(decision, figures, expected):
    assert decision(*figures) == expected
