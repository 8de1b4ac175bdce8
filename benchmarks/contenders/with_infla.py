"""infla is given no size, and estimates its error as it always does."""

import warnings

import numpy as np

from benchmarks.contenders.potentials import POTENTIALS
from infla import Derivative, Fun, Partial, dirichlet, eigs, evolve, neumann, periodic, solve

warnings.simplefilter("ignore")


def _found(u):
    return u, u.report.n


def second_order(a, b, c, d, left, right, _):
    x, D = Fun.identity(), Derivative()
    L = a * D**2
    for number, term in ((b, lambda: b * x * D), (c, lambda: c * x), (d, lambda: d)):
        L = L + term() if number else L
    return _found(solve(L, 0, dirichlet(left, right)))


def rational(steepness, cleared, _):
    a, D = steepness * Fun.identity() ** 2 + 1, Derivative()
    return _found(solve(a * D + 1 if cleared else D + 1 / a, 0, dirichlet(left=1)))


def bratu(load, _):
    return _found(solve(lambda x, u: u.diff(2) + load * np.exp(u), bc=dirichlet(0), domain=(0, 1)))


def orr_sommerfeld(viscosity, _):
    y, B = Fun.identity(), Derivative(2) - 1
    L = B @ B * (1j * viscosity) + (1 - y**2) * B + 2
    c, modes = eigs(L, dirichlet(0) + neumann(0), k=1, M=B, sigma=0.24)
    return lambda _: c, modes[0].report.n


def poisson(w, _):
    L = Partial("x", 2) + Partial("y", 2)
    u = solve(L, lambda x, y: -2 * w * w * np.sin(w * x) * np.sin(w * y), dirichlet(0))
    return lambda t: u(t, t[::-1] / 3), u.report.n[0]


def sturm_liouville(size, name, _):
    q, domain = POTENTIALS[name]
    values, modes = eigs(size * q(np, Fun.identity(domain)) - Derivative(2), dirichlet(0), k=10)
    return lambda _: np.sort(values), modes[-1].report.n


def burgers(viscosity, tol):
    start = Fun(lambda x: 0.4 * np.sin(2 * np.pi * x), (0, 1))
    u = evolve(
        lambda t, x, u: viscosity * u.diff(2) - u * u.diff(), start, (0, 1), dirichlet(0), tol=tol
    )
    end = u(1)
    return lambda points: end((points + 1) / 2), u.report.n


def kdv(height, tol):
    start = Fun(lambda x: height / np.cosh(x + 2) ** 2, (-15, 15))
    u = evolve(lambda t, x, u: -u.diff(3) - 6 * u * u.diff(), start, (0, 1), periodic(), tol=tol)
    end = u(1)
    return lambda points: end(15 * points), u.report.n
