"""The cost of pieces, from 10 to 10,000; thin layers; and a rational coefficient as written."""

import tracemalloc
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.contenders import with_solve_bvp
from benchmarks.timing import best_times, verdict
from infla import Derivative, Fun, dirichlet, eigs, solve

D, x = Derivative(), Fun.identity()


def cubic(x, u, a):
    return u.diff(2) - a * u**3


def spline(count):
    knots = np.linspace(-1, 1, count + 1)
    return CubicSpline(
        knots, 2 + np.sin(5 * knots) + np.random.default_rng(0).random(count + 1) / count
    )


TASKS = {
    "a callable's kinks": lambda s: Fun(lambda t: np.interp(t, s.x, np.cos(s.x * len(s.x)))),
    "a linear solve": lambda s: solve(D @ (Fun(s) * D) + 1, 1, dirichlet(0)),
    "a nonlinear solve": lambda s: solve(partial(cubic, a=Fun(s)), bc=dirichlet(0, 1)),
    "three eigenvalues": lambda s: eigs(-(D**2) + Fun(s), dirichlet(0), k=3),
}


def scaling(name, task, counts=(10, 100, 1000, 10_000)):
    splines = list(map(spline, counts))
    times = best_times(*(lambda s=s: task(s) for s in splines), repeats=2)
    peaks = []
    for s in splines[-2:]:
        tracemalloc.start()
        task(s)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(f"{name}: {', '.join(f'{t:.3f}' for t in times)} s; {peaks[-1] / 1e6:.0f} MB")
    verdict("time a piece, at 10,000 / at 1,000", times[-1] / times[-2] / 10, most=1.5)
    verdict("memory a piece, likewise", peaks[-1] / peaks[-2] / 10, most=1.5)


def layers():
    times = best_times(
        lambda: solve(1e-14 * D**2 + D, 0, dirichlet(0, 1)),
        lambda: solve(1e-12 * D**2 + x * D, 0, dirichlet(-1, 1)),
    )
    print("Thin layers")
    verdict("seconds for 1e-14 u'' + u' = 0", times[0], most=0.2)
    verdict("seconds for 1e-12 u'' + x u' = 0", times[1], most=0.2)


def rational():
    ours, *theirs = best_times(
        lambda: solve(lambda x, u: u.diff() + u / (5e4 * x**2 + 1), bc=dirichlet(left=1)),
        *(lambda tol=tol: with_solve_bvp.rational(5e4, False, tol) for tol in (3e-9, 1e-10)),
        repeats=30,
    )
    print(f"u' + u / (5e4 x^2 + 1) = 0, as written: {ours * 1e3:.1f} ms")
    verdict("solve_bvp, tuned to an error of 1e-10 / infla", theirs[0] / ours, least=1)
    verdict("solve_bvp at tol = 1e-10 / infla", theirs[1] / ours, least=1)


if __name__ == "__main__":
    layers()
    rational()
    for name, task in TASKS.items():
        scaling(name, task)
