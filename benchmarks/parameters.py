"""solve_bvp beside SciPy's on the examples of its manual; and the time of Bratu's branch."""

from functools import partial

import numpy as np
import scipy.integrate

from benchmarks.timing import best_times, verdict
from infla import dirichlet, follow, solve, solve_bvp

X = np.linspace(0, 1, 5)
BRATU = lambda x, y: np.vstack((y[1], -np.exp(y[0]))), lambda a, b: np.array([a[0], b[0]]), X
EXAMPLES = {
    "Bratu, the lower solution": (*BRATU, np.zeros((2, 5))),
    "Bratu, the upper solution": (*BRATU, np.array([[3.0] * 5, [0] * 5])),
    "an overtone, with its wavenumber": (
        lambda x, y, p: np.vstack((y[1], -(p[0] ** 2) * y[0])),
        lambda a, b, p: np.array([a[0], b[0], a[1] - p[0]]),
        X,
        np.array([[0, 1.0, 0, -1, 0], [0] * 5]),
        [6],
    ),
}


def bratu(x, u, load=1):
    return u.diff(2) + load * np.exp(u)


if __name__ == "__main__":
    print("Speed-up over SciPy at tol = 1e-10")
    for name, arguments in EXAMPLES.items():
        theirs = partial(scipy.integrate.solve_bvp, *arguments, tol=1e-10, max_nodes=10**6)
        assert theirs().success and solve_bvp(*arguments).error < 1e-12
        own, other = best_times(partial(solve_bvp, *arguments), theirs, repeats=21)
        verdict(f"{name}: {own * 1e3:.1f} ms", other / own, least=1)
    whole, one = best_times(
        partial(follow, bratu, dirichlet(0), vary={"load": (0.1, 4)}, domain=(0, 1)),
        partial(solve, lambda x, u: bratu(x, u), bc=dirichlet(0), domain=(0, 1)),
    )
    print("Bratu's branch")
    verdict(f"seconds, which are those of {whole / one:.0f} solves", whole, most=1)
