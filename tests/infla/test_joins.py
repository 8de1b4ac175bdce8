"""What is continuous at a breakpoint, in every solver."""

import numpy as np
import pytest
from scipy.optimize import brentq

from infla import (
    Derivative,
    Evaluation,
    Fun,
    Jump,
    dirichlet,
    eigs,
    evolve,
    neumann,
    periodic,
    solve,
)

D, X = Derivative(), np.linspace(0.01, 0.99, 50)
MESHES = [(0, 1), tuple(np.linspace(0, 1, 25))]  # for the adaptive QR, and for the solver by pieces


def step(x):
    return np.where(x < 0.5, 1, 0)


def assert_holds(u, truth, most=1e-11):
    assert np.abs(u(X) - truth).max() <= u.report.error < most


def on_both_sides(order):
    return [(Evaluation(0.5, order, side=side), 0) for side in ("left", "right")]


@pytest.mark.parametrize("mesh", MESHES)
def test_a_hinge_frees_the_slope(mesh):
    """A clamped cantilever carries one end of a simply supported span."""
    ends = dirichlet(0) + neumann(left=0) + [(Evaluation(1, 2), 0)]
    u, s = solve(D**4, 24, ends + on_both_sides(2), domain=mesh), 1 - X
    span = s**4 - s**3 + s / 8 + 7 / 8 * s
    assert_holds(u, np.where(X < 0.5, X**4 - 3 * X**3 + 3 * X**2, span))


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("order", range(4))
def test_a_condition_on_both_sides_frees_its_conjugate(order, mesh):
    u = solve(D**4, np.exp, dirichlet(0, 1) + neumann(0) + on_both_sides(order), domain=mesh)
    jumps = np.abs([u.jump(0.5, k) for k in range(4)])
    assert np.flatnonzero(jumps > 1e-7).tolist() == [3 - order]


def test_a_support_under_one_of_two_strings_frees_its_own_slope():
    u, v = solve(
        lambda x, u, v: [u.diff(2) - 2, v.diff(2) - 2],
        bc=lambda u, v: [u(0), u(1), v(0), v(1), u(0.5, side="left"), u(0.5, side="right")],
        domain=(0, 1),
    )
    assert_holds(u, (X % 0.5) * (X % 0.5 - 0.5))
    assert_holds(v, X * (X - 1))


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize(("drift", "gain"), [(lambda x: x - 0.5, 0), (lambda x: 3 + 0 * x, 3)])
def test_a_jump_enters_the_flux_with_its_coefficient(drift, gain, mesh):
    u = solve(D**2 + drift(Fun.identity(mesh)) * D, 0, [*dirichlet(0), (Jump(0.5), 1)])
    assert u.jump(0.5, 1) == pytest.approx(-gain, abs=1e-10)


@pytest.mark.parametrize("mesh", [(0, 1), tuple(np.linspace(0, 1, 11))])
def test_a_coefficient_that_vanishes_at_a_bead_adds_no_eigenvalue(mesh):
    def string(x, u, s):
        return ((1 + s * np.where(x < 0.75, 0, 0.01)) * u.diff()).diff() - s**2 * u

    def determinant(s):
        def across(u, force, p, length):
            c, h = np.cosh(s * length / p**0.5), np.sinh(s * length / p**0.5)
            return c * u + h * force / (s * p**0.5), c * force + h * u * s * p**0.5

        u, force = across(0, 1, 1, 0.375)
        return across(*across(u, force + s**2 / 2 * u, 1, 0.375), 1 + s / 100, 0.25)[0]

    values, _ = eigs(
        string, lambda u, s: [u(0), u(1), u.jump(0.375, 1) - s**2 / 2 * u(0.375)], 3, domain=mesh
    )
    assert np.abs(determinant(values)).max() < 1e-12


def test_a_bead_on_a_half_line():
    (value,), (u,) = eigs(
        lambda x, u, value: u.diff(2) - u + value * u,
        lambda u, value: [u(0), u.jump(1, order=1) + 4 * value * u(1)],
        k=1,
        domain=(0, np.inf),
    )
    rate = brentq(lambda k: k / np.tanh(k) + k - 4 * (1 - k * k), 0.1, 1, xtol=1e-16)
    assert abs(value - (1 - rate**2)) <= u.report.eigenvalue_error < 1e-11


def test_the_flux_round_a_ring():
    a = 4 - 3 * step(Fun.identity((0, 1)))
    u = solve(
        lambda x, u: u - (a * u.diff()).diff() - a,
        bc=lambda u: [u(0) - u(1), (a * u.diff())(0) - (a * u.diff())(1)],
    )
    assert u.integral() == pytest.approx(2.5, abs=1e-13)


@pytest.mark.parametrize(
    ("rate", "bc", "mean"),
    [
        (lambda t, x, u: (u.diff() + step(x)).diff(), dirichlet(0), 0),
        (lambda t, x, u: (u.diff() + step(x)).diff(), periodic(), 1 / 8),
        (lambda t, x, u: (u.diff() + min(t, 1) * step(x)).diff(), dirichlet(0), 0),
        (lambda t, x, u: (u + np.minimum(x, 0.5)).diff(2), dirichlet(0), 0),
    ],
)
def test_a_step_that_only_a_flux_holds(rate, bc, mean):
    u = evolve(rate, 0, (0, 5), bc, domain=(0, 1))
    assert_holds(u(5), np.abs(X - 0.5) / 2 - 1 / 4 + mean, 1e-7)


def test_a_flux_that_holds_another_unknown():
    x = Fun.identity((0, 1))
    u, _ = evolve(
        lambda t, x, u, v: [(v * u.diff()).diff(), 0 * v],
        [x, 4 - 3 * step(x)],
        (0, 4),
        lambda t, u, v: [u(0), u(1) - 1],
    )
    assert_holds(u(4), np.minimum(1.6 * X, 0.6 + 0.4 * X), 1e-7)
