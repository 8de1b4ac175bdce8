"""Switches and narrow features that a series loses, and that its formula keeps."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from infla import AccuracyWarning, ConvergenceError, Derivative, Fun, dirichlet, eigs, solve

x, D = Fun.identity(), Derivative()


def points_of(f):
    return np.concatenate([np.linspace(*piece.domain, 13)[1:-1] for piece in f.pieces])


@pytest.mark.parametrize(
    ("formula", "domain"),
    [
        (lambda t: np.minimum(np.exp(t), 2), (0, 35)),
        (lambda t: np.minimum(400 * (t**-12.0 - t**-6.0), 1000) / 1000, (0.05, 10)),
        (lambda t: np.interp(np.exp(t), [1, 2, 5, 1e3], [0, 1, -1, 2]), (0, 40)),
        (lambda t: np.where(t < 1, np.exp(t), 0), (0, 50)),
        (lambda t: np.where(np.exp(t) < 3, np.exp(t), np.sin(t)), (0, 50)),
        (lambda t: np.clip(np.sinh(t), -1, 2), (-40, 40)),
        (lambda t: np.floor(np.minimum(np.exp(t), 5.5)), (0, 40)),
        (lambda t: abs(t - 0.3 + 1e-9j), (-1, 1)),
    ],
)
def test_a_switch_in_a_function_that_spans_decades(formula, domain):
    f = formula(Fun.identity(domain))
    t = np.append(points_of(f), np.linspace(*domain, 1002)[1:-1])
    assert np.abs(f(t) - formula(t)).max() < 1e-13


def test_a_multiple_root_is_a_breakpoint_to_rounding():
    assert np.sign((x - 0.2) ** 9).domain == pytest.approx((-1, 0.2, 1), abs=1e-15)


@settings(max_examples=10)
@example(1.1, 100)
@given(st.floats(1.1, 1e6), st.floats(20, 200))
def test_the_estimate_covers_such_a_switch(level, end):
    u = solve(lambda t, u: u.diff() - (np.exp(t) > level), bc=dirichlet(left=0), domain=(0, end))
    assert abs(u(end) - (end - math.log(level))) <= u.report.error < 1e-10


def test_a_capped_well_keeps_its_states():
    def well(t):
        return np.minimum(np.exp(t * t), 50)

    found = eigs(-(D**2) + well(Fun.identity((-10, 10))), dirichlet(0), k=2)[0]
    t, step = np.linspace(-4, 4, 1601, retstep=True)
    second = (2 * np.eye(len(t)) - np.eye(len(t), k=1) - np.eye(len(t), k=-1)) / step**2
    assert found == pytest.approx(np.linalg.eigvalsh(second + np.diag(well(t)))[:2], rel=1e-4)


@pytest.mark.parametrize("width", [1e-4, 1e-7])
@pytest.mark.parametrize(
    ("inner", "area"),
    [(lambda t: t % 1 - 0.37, 3), (lambda t: abs(t) - 0.37, 1), (lambda t: t * t - 4, 1 / 4)],
)
def test_pulses_of_any_argument_are_seen(inner, area, width):
    pulses = np.exp(-((inner(Fun.identity((0, 3))) / width) ** 2)) / width
    assert pulses.integral() / math.sqrt(math.pi) == pytest.approx(area, rel=1e-8)


def test_a_pulse_inside_its_arguments_error_is_refused():
    with pytest.raises(ConvergenceError, match=r"so narrow|noisy"):
        np.exp(-(((Fun(np.sin) - 0.3) / 1e-7) ** 2))
    pulse = np.exp(-(((np.sin(x) - 0.3) / 1e-7) ** 2))
    assert pulse.integral() == pytest.approx(1e-7 * math.sqrt(math.pi / 0.91), rel=1e-7)


def test_a_layer_is_composed_with_a_formula():
    layer = solve(1e-12 * D**2 + D, 0, dirichlet(0, 1), domain=(0, 1))
    f = layer(Fun.identity((0, 1)) ** 2)
    assert np.abs(f(t := points_of(f)) + np.expm1(-t * t / 1e-12)).max() < 1e-12


def test_a_zero_solution_in_doubt_warns():
    with pytest.warns(AccuracyWarning):
        solve(D, np.where(abs(x - 0.3) < 1e-14, 1e14, 0), dirichlet(left=0))


def test_a_fun_of_a_fun_keeps_a_short_domain():
    assert Fun(Fun(np.exp, (0, 1)), tol=1e-6).domain == (0, 1)


STEEP = [
    (np.cosh, 200),
    (lambda t: np.exp(t * t), 20),
    (lambda t: t**12, 1000),
    (lambda t: np.exp(t) * (1.5 + np.sin(3 * t)), 60),
]
CAPS = [
    lambda g: np.minimum(g, 1),
    lambda g: np.where(g < 1, g, 0),
    lambda g: np.interp(g, [0.5, 1, 3], [0, 1, -1]),
    lambda g: np.floor(np.clip(g, 0, 4.5)),
    lambda g: np.minimum(abs(g - 1), 1),
]


@given(st.sampled_from(STEEP), st.sampled_from(CAPS), st.floats(0.3, 1), st.floats(2.1, 1000))
def test_any_cap_of_any_steep_formula(steep, cap, share, level):
    g, end = steep[0], steep[1] * share
    t = np.append(np.linspace(-0.99, 5, 500), np.linspace(5, end, 100))
    assert np.abs(cap(g(Fun.identity((-1, end))) / level)(t) - cap(g(t) / level)).max() < 1e-12


@pytest.mark.parametrize("end", [25, 32, 40, 100])
@pytest.mark.parametrize(
    ("switch", "exact"),
    [
        (lambda f: np.minimum(f, 2), lambda end: 1 + 2 * (end - math.log(2))),
        (lambda f: f > 2, lambda end: end - math.log(2)),
    ],
)
def test_a_switch_that_has_no_formula_owns_up(switch, exact, end):
    with pytest.warns(AccuracyWarning):
        u = solve(D, switch(Fun(np.exp, (0, end))), dirichlet(left=0))
    assert abs(u(end) - exact(end)) <= u.report.error
