"""The matrix equation of a problem on a rectangle, at one pair of sizes."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from infla.adaptive.estimate import SAMPLED, SPREAD
from infla.adaptive.partition import estimated_norm
from infla.functions.bivariate import height
from infla.functions.fun2 import resized, signs
from infla.operators.numbers import DOUBLE, Array, largest, noise
from infla.operators.spaces import forms
from infla.problems import boundary
from infla.problems.kronecker import acted, kronecker
from infla.problems.rectangle import PlaneProblem
from infla.problems.symbol import symbol
from infla.solvers.plane.structured import Inverse, Pairs, inverse_of, times


class Errors(NamedTuple):
    """Two of the three errors, and samples of what rounding does to the coefficients."""

    representation: float
    rounding: float
    samples: list[Array]


class System:
    """X = lift + P_x Y P_y^T, where the columns of each P meet the homogeneous conditions."""

    def __init__(self, problem: PlaneProblem, shape: tuple[int, int]) -> None:
        self.problem, self.shape = problem, shape
        splits = [direction.split(n) for direction, n in zip(problem.directions, shape)]
        self.lifts, self.bases = [x for x, _ in splits], [x for _, x in splits]
        self.free = tuple(basis.shape[1] for basis in self.bases)
        self.whole = self._matrices(problem.forms)
        self.pairs = self._reduced(self.whole)

    def _matrices(self, terms: list[list[forms.Form]]) -> Pairs:
        (rows_x, rows_y), (nx, ny) = self.free, self.shape
        pairs = [(a.sparse(rows_x, nx), b.sparse(rows_y, ny)) for a, b in terms]
        return [(a, b) for a, b in pairs if a.nnz and b.nnz]

    def _reduced(self, pairs: Pairs) -> Pairs:
        return [(a @ self.bases[0], b @ self.bases[1]) for a, b in pairs]

    def _frozen(self) -> Pairs:
        """The operator with constant coefficients and, if elliptic, without mixed derivatives."""
        problem = self.problem
        terms = [
            pair
            for pair in kronecker(problem.operator, problem.rectangle, True)
            if not problem.elliptic
            or not all(any(symbol(*x)) for x in zip(pair, problem.rectangle))
        ]
        return self._reduced(self._matrices(problem.in_range(terms)))

    @cached_property
    def inverse(self) -> Inverse:
        """The solver of the matrix equation for Y."""
        return inverse_of(self.pairs, self._frozen)

    def rows(self, c: Array) -> Array:
        """A function's coefficients in the equation's bases."""
        x, y = self.problem.ranges
        return resized(x.converted(y.converted(c, DOUBLE).T, DOUBLE).T, self.free)

    def lift(self, sample: int | None = None) -> Array:
        """A function that meets the conditions, or a sample of its error."""
        (x, y), (nx, ny) = self.problem.directions, self.shape
        return boundary.lift(x, y, self.lifts, x.data(ny, sample), y.data(nx, sample))

    def _missed(self, c: Array) -> Array:
        """A lift of what c misses in the conditions, which the basis meets only to rounding."""
        (x, y), (nx, ny) = self.problem.directions, self.shape
        misses = x.data(ny) - x.rows(0, nx) @ c, y.data(nx) - y.rows(0, ny) @ c.T
        return boundary.lift(x, y, self.lifts, *misses)

    def residual(self, x: Array) -> Array:
        """f - L x."""
        return np.asarray(self.rows(self.problem.f._c) - times(self.whole, x))

    def expanded(self, y: Array) -> Array:
        """P_x Y P_y^T."""
        return times([(self.bases[0], self.bases[1])], y)

    def solve(self) -> Array:
        """The coefficients, after one step of iterative refinement."""
        x = self.lift()
        self.y: Any = 0
        for _ in range(2):
            step = self.inverse(self.residual(x)[None])[0]
            x, self.y = x + self.expanded(step), self.y + step
        return x

    def _weights(self, pairs: Pairs, x: Array, f: Array) -> Array:
        return np.asarray(times([(abs(a), abs(b)) for a, b in pairs], np.abs(x)) + np.abs(f))

    def responses(self, x: Array) -> tuple[list[Array], list[Array], Array]:
        """What sampled errors in the data, those in the arithmetic, and the residual do to x."""
        problem, eps = self.problem, DOUBLE.eps
        weights = self._weights(self.whole, x, self.rows(problem.f._c))
        for axis in (0, 1):  # symmetry must not hide a resonance of the other parity
            view = weights.swapaxes(0, axis)
            view[1:] = np.maximum(view[1:], view[:-1] / 2)
        doubt = self.rows(problem.f._doubt())
        if any(fun._noise.any() or np.count_nonzero(fun._c) > 1 for fun in problem.coefficients):
            doubt = doubt + self.rows(acted(problem.operator, x, problem.rectangle)[1])
        rights, lifts = [], []
        for sample in range(2):
            # Terms that cancel must not be moved alike in both samples.
            turns = (-1) ** (np.arange(len(self.whole)) >> sample)
            factors = np.abs(noise.pattern(len(self.whole), 1)[sample]) * turns * eps
            terms = times([(a * factor, b) for (a, b), factor in zip(self.whole, factors)], x)
            lifts.append(self.lift(sample))
            rights.append(terms + doubt * (1 - 2 * sample) - times(self.whole, lifts[-1]))
        rights += [weights * signs(weights.shape, seed) * eps for seed in (11, 1213)]
        missed = self._missed(x)
        rights.append(self.residual(x) - times(self.whole, missed))
        del weights, doubt, terms
        batches = [rights] if x.size <= 2**18 else [[right] for right in rights]
        moves = [self.expanded(y) for batch in batches for y in self.inverse(np.array(batch))]
        return [move + lift for move, lift in zip(moves, lifts)], moves[2:4], moves[4] + missed

    def errors(self, x: Array) -> Errors:
        """The errors of x, other than truncation."""
        data, scatter, slip = self.responses(x)
        # The residual's response is a sample of the rounding too, and the only one of the solver's.
        rounding = SPREAD * (max(map(height, scatter)) + 2 * height(slip))
        representation = SAMPLED * max(map(height, data)) + 2 * self.problem.mismatch
        return Errors(representation, rounding, scatter)

    def cond(self) -> float:
        """cond_{E,b} of the equation for Y, with E the sum of |A_r| (x) |B_r|."""
        if not largest(self.y):
            return 0.0
        weights = self._weights(self.pairs, self.y, self.residual(self.lift())).ravel()

        def adjoints(pairs: Pairs) -> Pairs:
            return [(a.conj().T.tocsr(), b.conj().T.tocsr()) for a, b in pairs]

        def flat(inverse: Inverse) -> Any:
            return lambda b: np.array([inverse(row.reshape(1, *self.free)).ravel() for row in b])

        adjoint = inverse_of(adjoints(self.pairs), lambda: adjoints(self._frozen()))
        size = estimated_norm(flat(self.inverse), flat(adjoint), weights, len(weights), DOUBLE)
        return float(size / largest(self.y))
