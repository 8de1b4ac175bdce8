"""Lazy factors and exponentials, beside LAPACK and SciPy on a section of the right size."""

import numpy as np
import scipy

from benchmarks.timing import best_times, verdict
from infla import Banded, Vector, linalg

ROWS, TIME = 10**6, 1000


def cholesky(p):
    """Both sides make the band from its formula."""

    def main(k):
        return 2 * p + 1 + 1 / (k + 1)

    def lazy():
        A = Banded({d: -1 if d else main for d in range(-p, p + 1)})
        return linalg.cholesky(A)[ROWS - 1, ROWS - 1]

    def lapack():
        band = np.full((p + 1, ROWS), -1.0, order="F")
        band[0] = main(np.arange(ROWS, dtype=float))
        return scipy.linalg.cholesky_banded(band, True, True, False)[0, -1]

    assert abs(lazy() - lapack()) < 1e-13
    ours, theirs = best_times(lazy, lapack)
    verdict(f"cholesky, {ROWS} rows, {2 * p + 1} diagonals / LAPACK", ours / theirs, most=2)


def expm(name, diagonals, factor, two_sided):
    """SciPy is given the least section that holds the answer, already formed."""

    def lazy():
        return linalg.expm(factor * Banded(diagonals, two_sided)) @ Vector({0: 1}, two_sided)

    n = len((u := lazy()).coefficients)
    start = -(n // 2) * two_sided
    section = (factor * Banded(diagonals, two_sided))[start:, start:].to_sparse(n, n)
    first = 1.0 * (np.arange(start, start + n) == 0)

    def finite():
        return scipy.sparse.linalg.expm_multiply(section, first)

    assert np.abs(finite() - u[start : start + n]).max() < 1e-11
    ours, theirs = best_times(lazy, finite, repeats=3)
    verdict(f"expm, {name} / expm_multiply", ours / theirs, most=1)


if __name__ == "__main__":
    for p in (1, 2, 8):
        cholesky(p)
    expm(f"quantum walk to t = {TIME}", {-1: 1, 1: 1}, -1j * TIME, True)
    expm(f"random walk to t = {TIME}", {-1: 1, 0: -2, 1: 1}, TIME, True)
    expm("queue to t = 10", {-1: 100, 0: lambda k: -100 - k, 1: lambda k: k + 1}, 10, False)
