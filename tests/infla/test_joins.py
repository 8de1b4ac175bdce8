"""What is continuous at a breakpoint, in every solver."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jn_zeros

from infla import (
    AccuracyWarning,
    Derivative,
    Evaluation,
    Fun,
    IllPosedError,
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


@pytest.mark.parametrize("mesh", MESHES)
def test_a_system_is_told_what_stays_continuous(mesh):
    def strings(kept):
        def bc(u, v):
            support = [u(0.5, side="left"), u(0.5, side="right")]
            return [u(0), u(1), v(0), v(1), *support, *(v.jump(0.5, k) for k in kept)]

        return solve(lambda x, u, v: [u.diff(2) - 2, v.diff(2) - 2], bc=bc, domain=mesh)

    u, v = strings((0, 1))
    assert_holds(u, (X % 0.5) * (X % 0.5 - 0.5))
    assert_holds(v, X * (X - 1))
    with pytest.raises(IllPosedError) as refusal:
        strings(())
    assert "does not say what may jump" in refusal.value.__notes__[0]


@pytest.mark.parametrize("mesh", MESHES)
def test_a_guess_at_what_may_jump_warns_once(mesh):
    def bc(u, m):
        return [u(0), u(1), m(0), m(1), u(0.5, side="left"), u(0.5, side="right")]

    with pytest.warns(AccuracyWarning, match="Derivative 1 of unknown 2 was freed") as caught:
        u, _ = solve(lambda x, u, m: [u.diff(2) - m, m.diff(2) - 48], bc=bc, domain=mesh)
    s = np.minimum(X, 1 - X)
    assert_holds(u, s / 8 - 3 / 2 * s**3 + 2 * s**4)
    assert [x.filename for x in caught] == [__file__]


def test_two_strings_that_are_tied_together():
    def bc(u, v, _):
        tie = [u(0, side="left") - v(0, side="left"), u.jump(0, 1) + v.jump(0, 1)]
        return [u(-1), u(1), v(-1), v(1), *tie, u.jump(0), v.jump(0)]

    values, _ = eigs(lambda x, u, v, s: [u.diff(2) + s * u, v.diff(2) + s * v], bc, k=4)
    assert values / np.pi**2 == pytest.approx([1 / 4, 1, 1, 1], rel=1e-12)


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("tension", [0, 1e-6, 7])
def test_a_sliding_joint_frees_the_deflection_whatever_else_the_shear_holds(tension, mesh):
    shear = D @ ((1 + step(Fun.identity(mesh))) * D**2) - tension * D
    joint = [(Evaluation(0.5, side=side) @ shear, 0) for side in ("left", "right")]
    u = solve(D @ shear + 300, 300, dirichlet(0) + neumann(0) + joint)
    assert abs(u.jump(0.5)) > 1e-3 and abs(u.jump(0.5, 1)) < 1e-10


@pytest.mark.parametrize("other", [Evaluation(0.5, side="right"), Jump(0.5)])
def test_a_ring_support_leaves_a_disc_bounded(other):
    r = Fun.identity((0, 1))
    bc = [*dirichlet(right=0), (Evaluation(0.5, side="left"), 0), (other, 0)]
    truth = 1 / 4 - X**2 + 3 / 4 * np.maximum(np.log2(2 * X), 0)
    assert_holds(solve(D**2 + 1 / r * D, -4, bc), truth)
    assert_holds(solve(r * D**2 + D, -4 * r, bc), truth)


def test_a_drum_with_a_ring_support_keeps_its_inner_modes():
    r = Fun.identity((0, 1))
    (value,), _ = eigs(-D @ (r * D), dirichlet(right=0) + on_both_sides(0), k=1, M=r)
    assert value == pytest.approx(4 * jn_zeros(0, 1)[0] ** 2, rel=1e-12)


@pytest.mark.parametrize("place", [0, 5, -30, 1000])
def test_a_point_load_anywhere_on_an_infinite_string(place):
    u = solve(D**2 - 1, 0, [(Jump(place, 1), -2)], domain=(-np.inf, np.inf))
    x = place + np.linspace(-5, 5, 41)
    assert np.abs(u(x) - np.exp(-np.abs(x - place))).max() <= u.report.error < 1e-10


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


@pytest.mark.parametrize("rate", [0.125, 1, 4])
def test_a_point_load_on_an_infinite_beam_on_a_foundation(rate):
    u = solve(D**4 + 4 * rate**4, 0, [(Jump(0, 3), 8 * rate**3)], domain=(-np.inf, np.inf))
    t = np.abs(x := np.linspace(-8, 8, 65) / rate) * rate
    assert np.abs(u(x) - np.exp(-t) * (np.cos(t) + np.sin(t))).max() <= u.report.error < 1e-12
