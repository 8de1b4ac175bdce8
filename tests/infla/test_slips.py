"""A SciPy user's first tries get our own message, and what it advises works."""

import math

import numpy as np
import pytest
from scipy import special
from scipy.interpolate import CubicSpline, make_interp_spline

from infla import ConvergenceError, Derivative, Fun, IllPosedError, dirichlet, eigs, solve

KNOTS = np.linspace(0, 1, 12)
SPLINE, D, x = CubicSpline(KNOTS, np.exp(KNOTS)), Derivative(), Fun.identity((0, 1))


def started(equation):
    return solve(equation, bc=dirichlet(left=0), domain=(0, 1))


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        (lambda x, u: u.diff() - SPLINE(x), r"Fun\(g, domain\)"),
        (lambda x, u: u.diff() - make_interp_spline(KNOTS, KNOTS)(x), "not a float"),
        (lambda x, u: u.diff() - math.sin(x), r"np.sin\(x\)"),
        (lambda x, u: u.diff() - SPLINE(u), r"Fun\(g, \(low, high\)\)\(u\)"),
        (lambda x, y: [y[1], -y[0]], "its own argument"),
        (lambda x, y: [-z for z in y], "its own argument"),
        (lambda x, u: np.vstack([u.diff() - 1]), "return a list"),
        (lambda x, u: u.diff(x, 2), r"u.diff\(2\)"),
        (lambda x, u: u.diff(x), r"u.diff\(2\)"),
        (lambda x, u: u.diff() - x.diff("x"), r"u.diff\(2\)"),
        (lambda x, u: u.diff() - u(x / 2), "last solution as data"),
    ],
)
def test_the_message_names_the_remedy(equation, words):
    with pytest.raises(TypeError, match=words):
        started(equation)


def test_the_remedies_work():
    table = started(lambda x, u: u.diff() - Fun(SPLINE, (0, 1)))
    assert table(1) == pytest.approx(SPLINE.integrate(0, 1), abs=1e-14)
    fit = started(lambda x, u: u.diff() - Fun(SPLINE, (-1, 1))(u) / 2)
    assert fit(1) == pytest.approx(np.log(2), abs=1e-5)  # the spline is exp to that error
    last = x
    for _ in range(12):
        last = solve(D, Fun(lambda t, u=last: u(t / 2), (0, 1)), dirichlet(left=1))
    series = sum(0.5 ** math.comb(k, 2) / math.factorial(k) for k in range(20))
    assert last(1) == pytest.approx(series, abs=1e-14)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: solve(x * D**2 + D + x, 0, dirichlet(2, 1)),
        lambda: solve(
            lambda x, u: x * u.diff(2) + 2 * u.diff() - x * u**3, bc=dirichlet(0, 1), domain=(0, 1)
        ),
        lambda: solve(
            lambda x, u, v: [u.diff() - v, x * v.diff() + v + x * u],
            bc=lambda u, v: [u(0), u(1) - 1],
            domain=(0, 1),
        ),
        lambda: eigs(-D @ (x * D), dirichlet(0), k=2, M=x),
    ],
)
def test_a_needless_condition_at_a_singular_end_is_named(attempt):
    words = r"[Rr]emove condition 1, at x = 0|condition 1 cannot hold at x = 0.*leave it out"
    with pytest.raises((IllPosedError, ConvergenceError), match=words):
        attempt()


def test_removing_the_needless_condition_works():
    u = solve(x * D**2 + D + x, 0, dirichlet(right=1))
    assert u(0) == pytest.approx(1 / special.j0(1), abs=1e-14)
