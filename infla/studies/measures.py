"""The paper's quantities at one size n."""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy.typing import DTypeLike

from infla.adaptive.chopping import chop
from infla.adaptive.partition import effective_condition, inverse_norm
from infla.adaptive.qr import AdaptiveQR, Sweep
from infla.adaptive.stopping import fixed
from infla.operators.numbers import DOUBLE, Array, noise, norm, padded, summed, support
from infla.operators.spaces.series import Linear, Series
from infla.problems.problem import Problem
from infla.solvers.linear.method import Method
from infla.studies.collocation import Collocation, interpolant
from infla.studies.reference import FINE, RoundedSystem

DENSE = 300  # the size up to which singular values are all computed
PERCENT = 100  # the Cauchy error compares n with a size that is one part in this larger
LANCZOS, VECTORS, SEED = 1e-8, 40, 6  # the tolerance for larger ones, their space and their start
SPLITTER = 2.0**27 + 1  # Veltkamp's, which halves a significand


def distance(x: Array, y: Array) -> float:
    """The 2-norm of the difference of two series, taken at 256 bits."""
    return float(norm(summed(FINE.array(x), -FINE.array(y), FINE)))


def _larger(n: int) -> int:
    return n - (-n // PERCENT)


def _two_norm(times: Linear, adjoint: Linear, n: int, dtype: DTypeLike) -> float:
    start = noise.pattern(n, SEED, 1)[0]
    unit = norm(times(start)) / norm(start)
    gram = scipy.sparse.linalg.LinearOperator(
        (n, n), lambda x: adjoint(times(x.ravel()) / unit) / unit, dtype=dtype
    )
    square = scipy.sparse.linalg.eigsh(gram, 1, v0=start, tol=LANCZOS, ncv=VECTORS)[0][0]
    return float(unit * square**0.5)


class BandedMeasures:
    """For a method that runs through the QR. All sizes share its factorisations."""

    def __init__(
        self,
        problem: Problem,
        sides: list[Series],
        values: list[Series],
        method: Method,
        truth: Array,
    ) -> None:
        self.solver, self.truth = method.solver(problem), truth
        self.f = self.solver.right_side(sides, values)
        self.rounded = RoundedSystem(self.solver, self.f)
        self.unscaled = AdaptiveQR(self.solver.scheme.matrix, scaled=False)

    def _q_tail(self, n: int) -> float:
        """The sum of ||Q_n(j, n - m + 1 : n)|| over the rows j at which f is not zero."""
        rows = np.flatnonzero(self.f[:n])
        if not len(rows):
            return 0.0
        sweep = Sweep(self.unscaled.truncated(n), np.eye(rows[-1] + 1)[rows])
        sweep.reach(n)
        return float(sum(norm(s[max(n - self.unscaled.m, 0) : n]) for s in sweep.s))

    def _kappas(self, square: AdaptiveQR, n: int) -> tuple[float, float]:
        a = self.solver.scheme.matrix.to_sparse(n)
        maximum = abs(a).sum(axis=1).max() * inverse_norm(square, np.ones(n), n, n)
        if n <= DENSE:
            inverse = square.solve(np.eye(n), n)
            return maximum, float(np.linalg.norm(a.toarray(), 2) * np.linalg.norm(inverse, 2))
        adjoint = a.conj().T
        inverse_size = _two_norm(
            lambda x: square.solve(x[None], n)[0],
            lambda x: square.solve_adjoint(x[None], n)[0, :n],
            n,
            a.dtype,
        )
        return maximum, _two_norm(lambda x: a @ x, lambda x: adjoint @ x, n, a.dtype) * inverse_size

    def at(self, n: int) -> dict[str, float]:
        """Every quantity at size n."""
        scheme, rounded = self.solver.scheme, self.rounded
        square, outcome = fixed(self.solver.qr, self.f, n)
        computed, exact = scheme.blocks(outcome.u)[0], rounded.solution(n)
        larger = scheme.blocks(fixed(self.solver.qr, self.f, _larger(n))[1].u)[0]
        k = max(chop(outcome.u) or n, support(self.f))
        kappa_inf, kappa_2 = self._kappas(square, n)
        return {
            "total_error": distance(self.truth, computed),
            "representation_error": distance(self.truth, rounded.limit),
            "truncation_error": distance(rounded.limit, exact),
            "rounding_error": distance(exact, computed),
            "cauchy_error": norm(computed[:n] - padded(larger, n, DOUBLE)),
            "q_tail": self._q_tail(n),
            "cond": effective_condition(square, self.f, outcome.u, k),
            "kappa_inf": kappa_inf,
            "kappa_2": kappa_2,
        }


def _exact_residual(a: Array, x: Array, b: Array) -> Array:
    """b - a x, correctly rounded: products of halves of doubles are exact, and so is fsum."""
    if any(np.iscomplexobj(part) for part in (a, x, b)):
        stacked = np.concatenate([x.real, x.imag])
        return _exact_residual(
            np.hstack([a.real, -a.imag]), stacked, b.real
        ) + 1j * _exact_residual(np.hstack([a.imag, a.real]), stacked, b.imag)

    def halves(y: Array) -> tuple[Array, Array]:
        high = y * SPLITTER
        high -= high - y
        return high, y - high

    terms = np.hstack([b[:, None], *(-p * q for p in halves(a) for q in halves(x))])
    return np.array([math.fsum(row) for row in terms.tolist()])


class CollocationMeasures:
    """For collocation, which has no infinite matrix.

    Its truncation error is the solution's own tail, and its representation error is what then
    separates the exact solution of the rounded n x n system from the truth.
    """

    def __init__(
        self, problem: Problem, sides: list[Series], values: list[Series], _: Method, truth: Array
    ) -> None:
        self.problem, self.data, self.truth = problem, (sides, values), truth

    def at(self, n: int) -> dict[str, float]:
        """Every quantity at size n."""
        system, larger = Collocation(self.problem, n), Collocation(self.problem, _larger(n))
        a, b = system.matrix, system.right_side(*self.data)
        u = system.values(b)
        computed, slip = interpolant(u), interpolant(system.values(_exact_residual(a, u, b)))
        next_one = interpolant(larger.values(larger.right_side(*self.data)))
        inverse, q = system.values(np.eye(n)), np.linalg.qr(a)[0]
        return {
            "total_error": distance(self.truth, computed),
            "representation_error": distance(self.truth[:n], FINE.array(computed) + slip),
            "truncation_error": float(norm(self.truth[n:])),
            "rounding_error": norm(slip),
            "cauchy_error": norm(computed - next_one[:n]),
            "q_tail": float(np.linalg.norm(q[b != 0, 1:], axis=1).sum()),
            "cond": system.cond(b, u),
            "kappa_inf": float(np.linalg.norm(a, np.inf) * np.linalg.norm(inverse, np.inf)),
            "kappa_2": float(np.linalg.norm(a, 2) * np.linalg.norm(inverse, 2)),
        }
