"""Funs, solve and eigs in the Fourier and Legendre spaces."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from infla import (
    AccuracyWarning,
    Block,
    Chebyshev,
    ConvergenceError,
    Derivative,
    DomainError,
    Evaluation,
    Fourier,
    Fredholm,
    Fun,
    IllPosedError,
    Integral,
    Legendre,
    Ultraspherical,
    Volterra,
    dirichlet,
    eigs,
    factorize,
    periodic,
    precision,
    solve,
)
from tests.infla.test_solve import CLASSICS
from tests.truth import assert_solves

D, PERIOD = Derivative(), (0, 2 * np.pi)
t, x = Fun.identity(PERIOD), Fun.identity()
f = Fun(lambda t: np.exp(np.sin(t)), PERIOD, space=Fourier())
points = np.linspace(*PERIOD, 17)


def test_coefficients():
    i = special.iv(np.arange(4), 1)
    assert f.space == Fourier(PERIOD)
    assert f.coefficients[:7] == pytest.approx(
        [i[0], 0, 2 * i[1], -2 * i[2], 0, 0, -2 * i[3]], abs=1e-15
    )
    j = np.arange(12)
    found = Fun(np.exp, space=Legendre()).coefficients[:12]
    assert found == pytest.approx((2 * j + 1) * special.spherical_in(j, 1), abs=1e-15)
    assert x.space == Chebyshev() and abs(x).space == (Chebyshev((-1, 0)), Chebyshev((0, 1)))


@pytest.mark.parametrize("g", [f, Fun(f, space=Legendre())], ids=repr)
def test_a_fun_does_all_that_it_does_as_a_chebyshev_series(g):
    plain = Fun(g, space=Chebyshev())
    for step in (
        lambda u: 1 / u + np.sin(u) * u.diff(2) - 1j * u**3,
        lambda u: (u + t).cumsum() * abs(u - 1),
        lambda u: (t * D**2 + Volterra(1)) @ u,
        lambda u: Fun.from_coefficients(u.coefficients, space=u.space),
        lambda u: pickle.loads(pickle.dumps(u)).to_numpy(),
    ):
        np.testing.assert_allclose(step(g)(points), step(plain)(points), atol=1e-10)
    assert (g * g + 1).space == np.exp(g).diff().space == g.space != (g + t).space
    assert (g.max(), g.min(), g.norm() ** 2) == pytest.approx(
        [np.e, 1 / np.e, 2 * np.pi * special.i0(2)]
    )
    assert (g - 1).roots() == pytest.approx([0, np.pi, 2 * np.pi], abs=1e-13)
    assert Fun(g, (1, 2)).integral() == pytest.approx(Fun(plain, (1, 2)).integral(), abs=1e-14)
    assert g.plot().lines[0].get_ydata().max() == pytest.approx(np.e, rel=1e-3)


def test_mathieus_values():
    truth = [special.mathieu_a(m, 2) for m in range(11)] + [
        special.mathieu_b(m, 2) for m in range(1, 11)
    ]
    values, modes = eigs(-(D**2) + 4 * np.cos(2 * t), k=21, sigma=-2, space=Fourier())
    assert values == pytest.approx(np.sort(truth), abs=1e-12)
    assert max(u.report.eigenvalue_error for u in modes) < 1e-11
    assert modes[0].space == Fourier(PERIOD) and modes[0].norm() == pytest.approx(1)


def test_duffings_oscillator():
    y = solve(
        lambda t, y: y.diff(2) + 0.2 * y.diff() + y**3 - 0.3 * np.cos(t),
        domain=PERIOD,
        space=Fourier(),
        guess=lambda t: 0.65 * np.cos(t) + np.sin(t),
    )
    assert y.space == Fourier(PERIOD)
    assert abs(y(0) - 0.626710694747) < 1e-12 and y.report.error < 1e-13


def test_a_periodic_solve_in_every_form():
    L, exact = D**2 - f, lambda t: mp.cos(3 * t)
    right = L @ Fun(lambda t: np.cos(3 * t), space=f.space)
    assert_solves(solve(L, right, space=Fourier()), exact)
    assert_solves(solve(L, right, periodic(), space=Fourier()), exact)
    assert_solves(solve(L, right, periodic()), exact)
    assert_solves(solve(lambda t, u: L @ u - right, space=f.space), exact)
    assert_solves(factorize(L, space=Fourier()).solve(right), exact)
    assert_solves(solve(L, right, space=Fourier(), n=40), exact)
    assert_solves(solve(D**2, -9 * np.cos(3 * t), [(Integral(), 0)], space=Fourier()), exact)
    assert_solves(solve(D, -3 * np.sin(3 * t), [(Evaluation(0), 1)], space=Fourier()), exact)
    _, v = solve(Block([[D, 1], [1, -2]]), [np.cos(t), 0], space=Fourier())
    assert_solves(v, lambda t: (mp.cos(t) + 2 * mp.sin(t)) / 5)


def test_a_convolution_on_the_circle():
    u = solve(1 + Fredholm(lambda s, t: np.cos(s - t)), np.sin, space=Fourier(PERIOD))
    assert_solves(u, lambda t: mp.sin(t) / (1 + mp.pi))


@pytest.mark.parametrize("space", [Fourier((0, 1)), Legendre((0, 1))], ids=repr)
def test_above_double(space):
    def equation(x, u):
        wave = np.sin(2 * mp.pi * x)
        return u.diff(2) - u - u**3 + (4 * mp.pi**2 + 1) * wave + wave**3

    u = solve(equation, bc=periodic(), space=space, digits=25)
    assert u.space == space
    assert_solves(u, lambda x: mp.sinpi(2 * x), 1e-25)
    with precision(25):
        values, _ = eigs(1 - D**2, periodic(), k=3, space=space)
        assert abs(values[2] - 1 - 4 * mp.pi**2) < 1e-22


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: Fun(np.exp, space=Fourier()),
        lambda: Fun(lambda t: t * (2 * np.pi - t), PERIOD, space=Fourier()),
        lambda: Fun(t, space=Fourier()),
        lambda: solve(D**2 - 1, np.exp, space=Fourier()),
        lambda: solve(D**2 - 1, np.sin(t / 2), space=Fourier()),
        lambda: solve(D**2 - t, 1, space=Fourier()),
        lambda: solve(lambda t, u: u.diff(2) - u**3 - u + t, space=Fourier(PERIOD)),
        lambda: solve(lambda t, u: u.cumsum() + u, 1, space=Fourier(PERIOD)),
        lambda: eigs(-(D**2) + t, space=Fourier()),
    ],
)
def test_data_that_are_not_periodic_are_refused(attempt):
    with pytest.raises(DomainError, match="not periodic"):
        attempt()


@pytest.mark.parametrize(
    ("attempt", "error", "words"),
    [
        (lambda: solve(D**2, np.sin(t), space=Fourier()), IllPosedError, "singular"),
        (lambda: solve(D**2 + 500**2, np.sin(t), space=Fourier()), IllPosedError, "singular"),
        (lambda: solve(D**2 - 1, 1, dirichlet(0), space=Fourier()), IllPosedError, "no conditions"),
        (lambda: solve(D - 1, abs(np.sin(t)), space=Fourier()), DomainError, "no breakpoints"),
        (lambda: solve(D - t, 1, space=Fourier((0, 1))), DomainError, "differ"),
        (lambda: Fun(lambda t: abs(np.cos(t)), space=f.space), ConvergenceError, "kink"),
        (lambda: Fun(np.exp, space=Ultraspherical(1)), TypeError, "not held"),
        (lambda: Fun(np.exp, space="Fourier"), TypeError, "takes a space"),
        (lambda: solve(D + 1, 1, space=Fourier(), method="galerkin"), ValueError, "other spaces"),
        (lambda: solve(np.cos(2000 * x) + 2, 1, space=Legendre()), ConvergenceError, "Leave out"),
    ],
)
def test_errors(attempt, error, words):
    with pytest.raises(error, match=words):
        attempt()


def test_resonance_within_rounding_warns():
    with pytest.warns(AccuracyWarning):
        solve(D**2 + (np.pi * 7) ** 2 * (1 + 4e-16), np.cos(7 * np.pi * x), space=Fourier())


@pytest.mark.parametrize("name", CLASSICS)
def test_classic_problems_in_legendres_space(name):
    *problem, exact = CLASSICS[name]
    u = solve(*problem, space=Legendre())
    assert type(u.space) is Legendre
    assert_solves(u, exact)


def test_legendres_operator_is_diagonal():
    L = -D @ ((1 - x**2) * D)
    values, modes = eigs(L, k=4, space=Legendre())
    assert values == pytest.approx([0, 2, 6, 12], abs=1e-12)
    assert np.abs(modes[3].coefficients[:4]) == pytest.approx([0, 0, 0, 3.5**0.5], abs=1e-13)


def test_legendre_series_on_pieces_and_in_integral_equations():
    u = solve(D**2, np.sign(x), dirichlet(0), space=Legendre())
    assert_solves(u, lambda x: x * (abs(x) - 1) / 2)
    v = solve(
        lambda x, u: u.diff() + np.maximum(u, 0.5), bc=dirichlet(left=1), space=Legendre((0, 2))
    )
    assert_solves(v, lambda x: mp.exp(-x) if x < mp.log(2) else (1 + mp.log(2) - x) / 2)
    assert {type(space) for space in (*u.space, *v.space)} == {Legendre}
    assert_solves(solve(1 + Volterra(lambda x, y: x - y), 1, space=Legendre((0, 2))), mp.cos)


@pytest.mark.parametrize("size", [1, 1e-3, 1e-8])
@pytest.mark.parametrize("waves", [16, 17, 36, 1024])
def test_a_lone_wave_is_no_slow_tail(size, waves):
    space = Fourier((0, 2 * np.pi))
    u = solve(Derivative() + 1, lambda t: 1 + size * np.cos(waves * t), space=space)
    assert abs(u(0) - 1 - size / (1 + waves**2)) <= u.report.error < 1e-11


@pytest.mark.parametrize("mean", [1e-9, 1e-11])
def test_a_small_mean_leaves_no_periodic_solution(mean):
    with pytest.raises(IllPosedError, match="zero mean"):
        solve(
            Derivative(2),
            lambda t: mean + np.cos(t),
            [(Integral(), 0)],
            space=Fourier((0, 2 * np.pi)),
        )


def test_a_maximum_that_never_switches_stays_in_its_space():
    f = Fun(np.exp, space=Legendre())
    assert len({type(x.space) for x in np.maximum(f, 1).pieces}) == 1
    assert np.maximum(f, 0).coefficients == pytest.approx(f.coefficients, abs=1e-15)
