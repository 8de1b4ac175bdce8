"""Unknown numbers and ends, branches, deflation, and eigenvalue problems as written."""

from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, exp, pi, sin, sqrt
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from infla import (
    ConvergenceError,
    DomainError,
    Evaluation,
    IllPosedError,
    dirichlet,
    eigs,
    follow,
    load,
    neumann,
    periodic,
    solve,
)

UNIT = {"domain": (0, 1)}


def bratu(x, u, load):
    return u.diff(2) + load * exp(u)


def string(x, u, k):
    return u.diff(2) + k * u


def holds(result, name, truth, known_to=0.0):
    error = result[0].report.parameter_errors[name]
    return abs(result[-1] - truth) <= error + known_to and error < 1e-11


@pytest.mark.parametrize(
    "bc",
    [
        lambda u, T: [u(0) - u(T), u.diff()(0), u.diff()(T)],
        [*periodic(), (Evaluation(0, 1), 0)],
    ],
)
def test_a_period(bc):
    found = solve(
        lambda t, u, T: u.diff(2) - (1 - u**2) * u.diff() + u,
        bc=bc,
        domain=(0, "T"),
        parameters={"T": 6.3},
        guess=lambda t: 2 * cos(t),
    )
    assert holds(found, "T", 6.6632868593231302)
    assert found[0].domain == (0, found[1])


def test_the_radius_of_a_star():
    found = solve(
        lambda x, u: u.diff(2) + 2 / x * u.diff() + u**3,
        bc=lambda u, b: [u(0) - 1, u.diff()(0), u(b)],
        domain=(0, "b"),
        parameters={"b": 6},
    )
    assert holds(found, "b", 6.896848619376960, 5e-16)


def test_an_end_that_is_free_on_a_circle():
    def ray(x, y):
        bend = 2 * ((x + 15) * y.diff() - y) * (1 + y.diff() ** 2)
        return y.diff(2) - bend / (y**2 + x**2 + 30 * x + 236) ** 2

    found = solve(
        ray,
        bc=lambda y, b: [y(-14), y(b) - sqrt(1 - b * b), y.diff()(b) + b / sqrt(1 - b * b)],
        domain=(-14, "b"),
        parameters={"b": -0.5},
    )
    assert holds(found, "b", -0.0716992989367995, 5e-17)


@settings(max_examples=10)
@given(st.floats(-50, 50), st.floats(0.1, 10))
def test_both_ends_are_free(middle, half):
    u, a, b = solve(
        lambda x, u: u.diff(2) - 2,
        bc=lambda u, a, b: [u(a), u(b), u.diff()(b) - 2 * half, a + b - 2 * middle],
        domain=("a", "b"),
        parameters={"a": middle - 0.7 * half, "b": middle + 1.5 * half},
    )
    errors = u.report.parameter_errors
    assert abs(mp.mpf(middle) - half - a) <= errors["a"] < 1e-12
    assert abs(mp.mpf(middle) + half - b) <= errors["b"] < 1e-12
    assert abs(u(middle) + half**2) <= u.report.error


def test_a_number_to_many_digits():
    _, k = solve(
        string, bc=lambda u: [u(0), u(1), u.diff()(0) - 1], parameters={"k": 8}, digits=30, **UNIT
    )
    with mp.workdps(40):
        assert abs(mp.mpf(k) - mp.pi**2) < 1e-29


def test_the_errors_of_parameters_are_saved(tmp_path):
    u, _ = solve(string, bc=lambda u: [u(0), u(1), u.diff()(0) - 1], parameters={"k": 8}, **UNIT)
    u.save(tmp_path / "u.infla")
    assert load(tmp_path / "u.infla").report.parameter_errors == u.report.parameter_errors != {}


@pytest.mark.parametrize(
    ("bc", "remedy"),
    [(dirichlet(0), "2 were given. Add 1"), (dirichlet(0) + neumann(1), "Remove 1")],
)
def test_conditions_and_numbers_are_both_counted(bc, remedy):
    with pytest.raises(IllPosedError, match=rf"order 2 with 1 unknown number.*{remedy}"):
        solve(string, bc=bc, parameters={"k": 8})


def test_names_are_checked():
    with pytest.raises(IllPosedError, match="'c' is no argument"):
        solve(string, bc=dirichlet(0), parameters={"k": 8, "c": 1})
    with pytest.raises(DomainError, match="needs a guess"):
        solve(string, bc=dirichlet(0), parameters={"k": 8}, domain=(0, "T"))


@pytest.fixture(scope="module")
def branch():
    return follow(bratu, dirichlet(0), vary={"load": (0.1, 4)}, **UNIT)


def test_a_branch_goes_round_its_fold(branch):
    assert branch.folds == pytest.approx([3.513830719125162], abs=4e-15)
    assert branch.values[0] == branch.values[-1] == 0.1
    assert (np.diff([u(0.5) for u in branch.solutions]) > 0).all()
    assert [len(branch.at(x)) for x in (0.1, 3.51383, branch.folds[0], 5)] == [2, 2, 1, 0]


def test_the_solutions_at_a_value(branch):
    for u, start in zip(branch.at(2), (0.5, 2), strict=True):
        with mp.workdps(30):
            t = mp.findroot(lambda t: 2 * t - mp.cosh(t), start)
            assert abs(u(0.5) - 2 * mp.log(mp.cosh(t))) <= u.report.error < 1e-12


def test_the_diagram_marks_the_fold(branch):
    ax = branch.plot(lambda u: u(0.5))
    assert ax.get_xlabel() == "load"
    assert any(list(line.get_xdata()) == list(branch.folds) for line in ax.lines)


def test_a_branch_is_not_left_for_one_close_by():
    def buckled(flaw):
        return follow(
            lambda x, u, a: u.diff(2) + a * sin(u) - flaw, dirichlet(0), vary={"a": (5, 15)}, **UNIT
        )

    bent, straight = buckled(1e-4), buckled(0)
    assert bent.solutions[-1](0.5) < -1
    assert not len(bent.crossings)
    assert straight.crossings == pytest.approx([pi**2], abs=2e-3)


def test_a_branch_ends_on_the_edge_that_it_began_on():
    ring = follow(
        lambda x, u, a: u.diff(2) - (u**2 + a**2 - 1),
        neumann(0),
        vary={"a": (0, 2)},
        guess=1,
        **UNIT,
    )
    assert ring.folds[0] == pytest.approx(1, abs=1e-14)
    assert ring.solutions[-1](0.3) == pytest.approx(-1, abs=1e-14)


@pytest.mark.parametrize("offset", [0, 30, 1000])
def test_an_offset_hides_no_fold(offset):
    found = follow(
        lambda x, u: u.diff(),
        lambda u, a: [(u(0) - offset) ** 3 - (u(0) - offset) - a],
        vary={"a": (-6, 6)},
        guess=offset - 2,
    )
    assert found.folds == pytest.approx(np.array([2, -2]) / 27**0.5, abs=1e-12)


@pytest.mark.parametrize("start", [-0.9, -0.5, 0])
def test_round_a_circle(start):
    found = follow(
        lambda x, u: u.diff(), lambda u, a: [u(0) ** 2 + a * a - 1], vary={"a": (start, 2)}, guess=1
    )
    assert found.folds == pytest.approx([1], abs=1e-14)


def test_a_number_on_a_half_line():
    found = solve(
        lambda x, u, a: u.diff() + a * u,
        bc=lambda u: [u(0) - 1, u(1) - 0.5],
        domain=(0, np.inf),
        parameters={"a": 1},
    )
    assert holds(found, "a", np.log(2), 1e-16)


@pytest.mark.parametrize("load", [0.2, 1, 3])
def test_a_solution_of_another_size(load):
    problem = {"L": lambda x, u: bratu(x, u, load), "bc": dirichlet(0), **UNIT}
    upper = solve(**problem, avoid=[solve(**problem)])
    t = brentq(lambda t: sqrt(8 / load) * t - np.cosh(t), 1.2, 9, xtol=1e-16)
    assert upper(0.5) == pytest.approx(2 * np.log(np.cosh(t)), rel=1e-13)


def test_a_branch_that_never_reaches_its_edge():
    with pytest.raises(ConvergenceError, match="small value") as caught:
        follow(bratu, dirichlet(0), vary={"load": (0, 4)}, **UNIT)
    assert len(caught.value.partial.at(1)) == 2


def test_an_early_stop_keeps_the_branch():
    with pytest.raises(ConvergenceError, match="max_steps") as caught:
        follow(bratu, dirichlet(0), vary={"load": (0.1, 4)}, max_steps=5, **UNIT)
    assert len(caught.value.partial.values) == len(caught.value.partial.solutions) >= 5


def test_six_solutions_from_one_guess():
    def carrier(x, u):
        return 0.01 * u.diff(2) + 2 * (1 - x**2) * u + u**2 - 1

    def rates(x, y):
        return y[1], 100 * (1 - y[0] ** 2 - 2 * (1 - x**2) * y[0])

    found = []
    for _ in range(6):
        found.append(solve(carrier, bc=dirichlet(0), guess=1, avoid=found))
    assert min((u - v).norm() for u, v in combinations(found, 2)) > 0.01
    for u in found:
        for a in np.linspace(-1, 0.75, 8):
            shot = solve_ivp(
                rates, (a, a + 0.25), [u(a), u.diff()(a)], "DOP853", rtol=1e-12, atol=0.1e-12
            )
            assert shot.y[0, -1] == pytest.approx(u(a + 0.25), abs=1e-9)


def test_no_third_solution(branch):
    with pytest.raises(ConvergenceError, match="beside the 2 in avoid"):
        solve(lambda x, u: bratu(x, u, 2), bc=dirichlet(0), avoid=branch.at(2), **UNIT)


def test_a_value_in_a_condition():
    values, modes = eigs(string, bc=lambda u, k: [u(0), u.diff()(1) - k * u(1)], k=2, **UNIT)
    for n, (value, u) in enumerate(zip(values, modes)):
        k = brentq(lambda k: cos(k) - k * sin(k), n * pi, (n + 0.5) * pi, xtol=1e-16)
        assert value == pytest.approx(k * k, rel=1e-14)
        assert u(0.5) / u(1) == pytest.approx(sin(k / 2) / sin(k), rel=1e-12)


def test_a_value_in_the_conditions_alone():
    problem = {
        "L": lambda x, u, s: u.diff(2) - u,
        "bc": lambda u, s: [u.diff()(1) - s * u(1), u.diff()(-1) + s * u(-1)],
    }
    with pytest.raises(IllPosedError, match="Pass k=2"):
        eigs(**problem, k=3)
    for k in (1, 2):
        assert eigs(**problem, k=k)[0] == pytest.approx([np.tanh(1), 1 / np.tanh(1)][:k], rel=1e-14)


def test_a_quadratic_problem():
    values, modes = eigs(
        lambda x, u, s: u.diff(2) - s * s * u - 0.5 * s * u, bc=dirichlet(0), k=2, **UNIT
    )
    beat = sqrt(pi**2 - 1 / 16)
    assert sorted(values, key=np.imag) == pytest.approx(
        [-0.25 - beat * 1j, -0.25 + beat * 1j], rel=1e-14
    )
    assert abs(modes[0](0.5)) == pytest.approx(sqrt(2), rel=1e-13)


def test_a_value_that_is_no_polynomial():
    with pytest.raises(IllPosedError, match="parameters="):
        eigs(lambda x, u, s: u.diff(2) + exp(s) * u, bc=dirichlet(0))
