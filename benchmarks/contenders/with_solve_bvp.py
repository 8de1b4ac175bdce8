"""SciPy's collocation solver, with exact Jacobians. Its setting is the tolerance."""

import numpy as np
from scipy.integrate import solve_bvp


def _solved(slopes, jacobian, ends, count, tol, domain=(-1, 1)):
    mesh, start = np.linspace(*domain, 101), np.zeros((count, 101))
    result = solve_bvp(slopes, ends, mesh, start, fun_jac=jacobian, tol=tol, max_nodes=10**6)
    return lambda x: result.sol(x)[0], len(result.x)


def second_order(a, b, c, d, left, right, tol):
    return _solved(
        lambda x, y: np.vstack([y[1], -(b * x * y[1] + (c * x + d) * y[0]) / a]),
        lambda x, y: np.array([[0 * x, 1 + 0 * x], [-(c * x + d) / a, -b * x / a]]),
        lambda p, q: np.array([p[0] - left, q[0] - right]),
        2,
        tol,
    )


def rational(steepness, _, tol):
    return _solved(
        lambda x, y: -y / (steepness * x**2 + 1),
        lambda x, y: np.array([[-1 / (steepness * x**2 + 1)]]),
        lambda p, q: p - 1,
        1,
        tol,
    )


def bratu(load, tol):
    return _solved(
        lambda x, y: np.vstack([y[1], -load * np.exp(y[0])]),
        lambda x, y: np.array([[0 * x, 1 + 0 * x], [-load * np.exp(y[0]), 0 * x]]),
        lambda p, q: np.array([p[0], q[0]]),
        2,
        tol,
        (0, 1),
    )
