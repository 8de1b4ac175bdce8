"""The k, m partition and the effective condition number (Cheng and Xu, section 4).

With B = A^-1, and f and u zero past their first k entries,

    cond_{E,b} = || |B_1| b_1 + |B~_1| E_11 |u_1| ||_inf / ||u||_inf,

where B_1 and B~_1 are the first k and k + m columns of B, and E_11 is (k + m) x k.
"""

from __future__ import annotations

import numpy as np

from infla.adaptive.inverse import Inverse, Mass, Size
from infla.adaptive.qr import AdaptiveQR
from infla.operators.matrices.bands import CHUNK, Sparse, chunks
from infla.operators.numbers import (
    Arithmetic,
    Array,
    Number,
    divided,
    largest,
    noise,
    padded,
    support,
    whole,
)
from infla.operators.numbers.arithmetic import SMALLEST

EXACT_WORK = 10**8  # multiplications up to which the norm is computed, and not estimated
MAX_DENSE = 4000


ASCENTS = 6  # steps of the estimator, which as a rule ends in two or three
BATCH = 64  # columns of the inverse that are solved for at once


class Partition:
    """The blocks of the partition of a small dense system A u = f, with E = |A| and b = |f|.

    Parameters
    ----------
    A, f
        The system, as `discretize` gives it. At most 4,000 rows.
    k
        The length past which f and the chopped solution are zero: ``u.report.k``.

    Attributes
    ----------
    k, m
        The cut, and the lower bandwidth.
    B1, B1_tilde
        The first k, and the first k + m, columns of the inverse.
    E11
        The top left (k + m) x k block of E.
    u1, b1
        The first k entries of u and of b.
    cond
        cond_{E,b}.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import Derivative, Fun, dirichlet, discretize, solve
    >>> from infla.adaptive import Partition
    >>> problem = Derivative(2) - Fun.identity(), 0, dirichlet(1, 0)
    >>> report = solve(*problem).report
    >>> blocks = Partition(*discretize(*problem, 40), report.k)
    >>> blocks.m, bool(np.isclose(blocks.cond, report.cond))
    (3, True)
    """

    def __init__(self, A: Sparse | Array, f: Array, k: int) -> None:
        n, k = len(f), whole(k, "k")
        if not support(np.asarray(f)) <= k <= n <= MAX_DENSE or A.shape != (n, n):
            raise ValueError(
                f"Partition needs a square A with k <= n <= {MAX_DENSE}, and f zero past k, "
                f"but A is {A.shape}, f has length {n} and k is {k}."
            )
        dense = A.toarray() if hasattr(A, "toarray") else np.asarray(A)
        rows, columns = np.nonzero(dense)
        self.k, self.m = k, max(int((rows - columns).max()), 0)
        inverse = np.linalg.inv(dense)
        self.B1, self.B1_tilde = inverse[:, :k], inverse[:, : k + self.m]
        self.E11 = np.abs(dense[: k + self.m, :k])
        self.u1, self.b1 = (inverse @ f)[:k], np.abs(f[:k])
        spread = np.abs(self.B1) @ self.b1 + np.abs(self.B1_tilde) @ (self.E11 @ np.abs(self.u1))
        self._spread = float(spread.max())
        self._skeel = float((np.abs(inverse) @ np.abs(dense).sum(axis=1)).max())
        self.cond = self._spread / float(largest(self.u1) or 1)

    def bound(self, eps: float) -> float:
        """The most that max |u_j| can change when |dA| <= eps E and |df| <= eps b.

        It is eps || |B_1| b_1 + |B~_1| E_11 |u_1| || / (1 - eps || |B| E ||), and infinite
        once the denominator is not positive.
        """
        if not eps >= 0:
            raise ValueError(f"eps is a size, and cannot be {eps}.")
        return eps * self._spread / (1 - eps * self._skeel) if eps * self._skeel < 1 else np.inf


def estimated_norm(
    inverse: Inverse[Size, Mass], n: Size, weights: Array, rows: int, arithmetic: Arithmetic
) -> Number:
    """|| |B| w ||_inf from below, by Hager and Higham's ascent from a few fixed starts.

    The maximum is sought among the first `rows` entries at first, then wherever it leads.
    """
    starts = arithmetic.array(np.vstack([np.ones(rows), noise.pattern(rows, 3)])) / rows
    best = 0
    seen: set[int] = set()
    for _ in range(ASCENTS):
        g = padded(inverse.solve_adjoint(starts, n), len(weights), arithmetic, -1)
        sizes = np.abs(g)
        best = max(best, (sizes * weights).sum(axis=1).max())
        ascent = np.abs(
            inverse.solve(
                g / np.where(sizes > SMALLEST * arithmetic.is_double, sizes, 1) * weights, n
            )
        )
        places = sorted({int(place) for place in ascent.argmax(axis=1)} - seen)
        if not places:
            break
        seen.update(places)
        starts = arithmetic.zeros((len(places), ascent.shape[1]))
        starts[range(len(places)), places] += 1
    return best


def inverse_norm(qr: AdaptiveQR, weights: Array, n: int, k: int) -> Number:
    """|| |A^-1| w ||_inf in n columns: exactly where that is cheap, else estimated in O(n)."""
    arithmetic, count = qr.arithmetic, len(weights)
    if not arithmetic.is_double or count * n * (3 * qr.m + qr.matrix.upper + 4) > EXACT_WORK:
        return estimated_norm(qr, n, weights, k, arithmetic)
    total = np.zeros(n)
    for start, stop in chunks(count, min(CHUNK // n, BATCH)):
        columns = np.eye(stop - start, stop, start) * weights[:stop]
        total += np.abs(qr.solve(columns, n)).sum(axis=0)
    return total.max()


def effective_condition(qr: AdaptiveQR, f: Array, u: Array, k: int) -> Number:
    """cond_{E,b} with E = |A| and b = |f|, for the solution u in len(u) columns."""
    size = largest(u)
    if size == 0:
        return 0.0
    k = min(k, len(u))
    _, weights = qr.matrix.products(divided(u[:k], size), merged=True)
    weights[: min(len(f), k)] += np.abs(f[:k]) / size
    return inverse_norm(qr, weights[: k + qr.m], len(u), k)
