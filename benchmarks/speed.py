"""The whole call to solve, error estimate included, against LAPACK on a ready-made matrix."""

import itertools
import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import linalg

from benchmarks.timing import best_times, verdict
from infla import Derivative, Fun, dirichlet, solve

CALLS = itertools.count()
LEAST_MU = 3.8e-15  # which takes ten million coefficients


def airy(mu):
    """Each call has a number that no cache can know."""
    x, D, mu = Fun.identity(), Derivative(), mu * (1 + next(CALLS) * 2.0**-44)
    return solve(mu * D**2 - x, 0, dirichlet(1, 0), max_n=2 * 10**7, split=False).report.k


def narrow(mu, repeats):
    k, rng = airy(mu), np.random.default_rng(0)
    band, right = rng.normal(size=(7, k)), rng.normal(size=k)
    band[3] += 4
    ours, lapack = best_times(
        lambda: airy(mu), lambda: linalg.solve_banded((3, 3), band, right), repeats=repeats
    )
    tracemalloc.start()
    airy(mu)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"Airy, mu = {mu:g}: k = {k}, {ours * 1e3:.1f} ms; solve_banded {lapack * 1e3:.1f} ms")
    verdict("time / solve_banded", ours / lapack, most=1.25)
    verdict("peak bytes a column", peak / k, most=400)


def flat():
    sizes = airy(1e-9), airy(LEAST_MU)
    count = sizes[1] // sizes[0]  # so that both take about as long
    times = best_times(
        lambda: [airy(1e-9) for _ in range(count)], lambda: airy(LEAST_MU), repeats=2
    )
    costs = times[0] / count / sizes[0], times[1] / sizes[1]
    verdict("time a column, the dearer / the cheaper", max(costs) / min(costs), most=1.5)


def wide():
    def rational():
        x = Fun.identity()
        report = solve(
            Derivative() + 1 / (5e4 * x**2 + 1), 0, dirichlet(left=1), split=False
        ).report
        sizes[:] = report.n, report.m

    sizes = []
    (ours,) = best_times(rational, repeats=1)
    dense = np.asfortranarray(np.random.default_rng(0).normal(size=(sizes[0], sizes[0])))
    (lapack,) = best_times(lambda: linalg.qr(dense, mode="raw", check_finite=False), repeats=1)
    print(f"u' + u / (5e4 x^2 + 1) = 0: n, m = {sizes}, {ours:.1f} s; dense QR {lapack:.1f} s")
    verdict("time / dense QR", ours / lapack, most=3)


def threads():
    data = np.random.default_rng(0).bytes(8000)

    def control(_):
        """Work that frees the GIL in short stretches: the most that this machine can give."""
        for _ in range(1000):
            zlib.compress(data)

    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
        runs = [
            lambda f=f, p=p: list(p.map(f, [1e-12] * 4))
            for f in (airy, control)
            for p in (one, two)
        ]
        single, double, *ceiling = best_times(*runs)
    gain, most = single / double, ceiling[0] / ceiling[1]
    print(f"Four solves of Airy, mu = 1e-12: two threads gain {gain:.2f}, and on zlib {most:.2f}")
    verdict("that gain / zlib's", gain / most, least=0.85)


if __name__ == "__main__":
    narrow(1e-9, 60)
    narrow(1e-12, 7)
    narrow(LEAST_MU, 2)
    flat()
    threads()
    wide()
