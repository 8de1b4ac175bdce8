"""The matrix equation of a problem on a rectangle, at one pair of sizes."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from infla.adaptive.estimate import MEASURED, Estimate, Perturbations, blur, estimate
from infla.adaptive.inverse import Inverse
from infla.adaptive.partition import estimated_norm
from infla.functions.bivariate import peak2
from infla.functions.fun2 import resized
from infla.operators.algebra.base import Operator
from infla.operators.numbers import DOUBLE, Array, Number, largest
from infla.operators.spaces import forms
from infla.operators.spaces.transforms import cosines
from infla.problems import boundary
from infla.problems.kronecker import acted, kronecker
from infla.problems.rectangle import PlaneProblem
from infla.problems.symbol import symbol
from infla.solvers.plane.structured import Solver, solver_of, times
from infla.solvers.plane.sylvester import Pairs

Shape: TypeAlias = tuple[int, int]

BATCHED = 2**18  # unknowns, up to which right-hand sides are solved for together
GROUPS = 16  # of the terms, which are each held as a whole matrix of coefficients


class System(Inverse[Shape, Operator]):
    """X = lift + P_x Y P_y^T, where the columns of each P meet the homogeneous conditions.

    As an Inverse its vectors are Y, row by row. As a gauge it reads P_x Y P_y^T.
    """

    def __init__(self, problem: PlaneProblem, shape: tuple[int, int]) -> None:
        self.problem, self.shape = problem, shape
        splits = [direction.split(n) for direction, n in zip(problem.directions, shape)]
        self.lifts, self.bases = [x for x, _ in splits], [x for _, x in splits]
        self.free = tuple(basis.shape[1] for basis in self.bases)
        self.whole = self._matrices(problem.forms)
        self.pairs, self.f = self._reduced(self.whole), self.rows(problem.f._c)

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
    def solver(self) -> Solver:
        """The solver of the matrix equation for Y."""
        return solver_of(self.pairs, self._frozen)

    def extend(self, n: Shape) -> System:
        return self if n == self.shape else System(self.problem, n)

    def shifted(self, shift: Number, mass: Operator) -> System:
        return System(self.problem.with_operator(self.problem.operator - shift * mass), self.shape)

    def _solved(self, b: Array, adjoint: bool) -> Array:
        stack = b.reshape(len(b), *self.free)
        if b.shape[1] <= BATCHED:
            return self.solver(stack, adjoint).reshape(b.shape)
        return np.concatenate([self.solver(x, adjoint) for x in stack[:, None]]).reshape(b.shape)

    def solve(self, b: Array, n: Shape) -> Array:
        return self.extend(n)._solved(b, False)

    def solve_adjoint(self, e: Array, n: Shape) -> Array:
        return self.extend(n)._solved(e, True)

    def peak(self, vector: Array) -> tuple[Number, tuple[float, ...]]:
        """The largest absolute value, and the angles of its point."""
        return peak2(self.expanded(vector))

    def row(self, place: tuple[float, ...], n: int) -> Array:
        """The row that gives the value there."""
        x, y = (p.T @ cosines(0, p.shape[0], angle) for p, angle in zip(self.bases, place))
        return np.outer(x, y).ravel()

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
        misses = (
            x.data(ny) - x.rows(0, nx) @ c + x.slips(nx) @ c,
            y.data(nx) - y.rows(0, ny) @ c.T + y.slips(ny) @ c.T,
        )
        return boundary.lift(x, y, self.lifts, *misses)

    def residual(self, x: Array) -> Array:
        """f - L x."""
        return np.asarray(self.f - times(self.whole, x))

    def expanded(self, y: Array) -> Array:
        """P_x Y P_y^T."""
        return times([(self.bases[0], self.bases[1])], y.reshape(self.free))

    def coefficients(self) -> Array:
        """X, after one step of iterative refinement."""
        x, self.y = self.lift(), np.zeros(1)
        for _ in range(2):
            step = self.solve(self.residual(x).reshape(1, -1), self.shape)[0]
            x, self.y = x + self.expanded(step), self.y + step
        return x

    def _weights(self, pairs: Pairs, x: Array, f: Array) -> Array:
        return np.asarray(times([(abs(a), abs(b)) for a, b in pairs], np.abs(x)) + np.abs(f))

    def estimate(self, x: Array) -> Estimate:
        """The errors of x, other than truncation."""
        problem, whole, f = self.problem, self.whole, self.f
        blur(weights := self._weights(whole, x, f))
        blur(weights.T)
        # The conditions enter through three lifts: two samples of their error, and what x misses.
        bordered = Bordered(self, [self.lift(0), self.lift(1), self._missed(x)])
        own, border = self.rows(problem.f._doubt()).ravel(), np.eye(len(bordered.extra))
        data = np.array([np.append(own, border[0]), np.append(-own, border[1])])
        operator = None
        if any(fun._noise.any() or np.count_nonzero(fun._c) > 1 for fun in problem.coefficients):
            operator = self.rows(acted(problem.operator, x, problem.rectangle)[1]).reshape(1, -1)
        groups = [whole[i::GROUPS] for i in range(min(len(whole), GROUPS))]
        terms = [(slice(f.size), times(group, x).ravel()) for group in groups]
        f, doubts = np.append(f, border[2]), (data, operator)
        wrong = Perturbations(terms, weights.ravel(), f, doubts, DOUBLE.eps, DOUBLE)
        found = estimate(bordered, self.y, wrong, [bordered], self.shape, self.shape)
        representation = found.parts[0].representation + MEASURED * problem.mismatch
        parts = [found.parts[0]._replace(representation=representation)]
        return replace(found, parts=parts, probe=bordered.expanded(found.probe))

    def cond(self) -> float:
        """cond_{E,b} of the equation for Y, with E the sum of |A_r| (x) |B_r|."""
        if not largest(self.y):
            return 0.0
        y, f = self.y.reshape(self.free), self.residual(self.lift())
        weights = self._weights(self.pairs, y, f).ravel()
        return float(estimated_norm(self, self.shape, weights, y.size, DOUBLE) / largest(y))


class Bordered(System):
    """A system with more unknowns: the weights of some lifts, each set by a row of its own."""

    def __init__(self, system: System, extra: list[Array]) -> None:
        vars(self).update(vars(system))
        self.extra, self.images = extra, np.array([times(self.whole, x).ravel() for x in extra])

    def _solved(self, b: Array, adjoint: bool) -> Array:
        own, weights = np.split(b, [-len(self.extra)], axis=1)
        if not adjoint:
            return np.hstack([super()._solved(own - weights @ self.images, False), weights])
        g = super()._solved(own, True)
        return np.hstack([g, weights - g @ self.images.conj().T])

    def expanded(self, y: Array) -> Array:
        own, weights = np.split(y, [-len(self.extra)])
        lifts = (w * x for w, x in zip(weights, self.extra) if w and x.any())
        return sum(lifts, super().expanded(own))

    def row(self, place: tuple[float, ...], n: int) -> Array:
        x, y = (cosines(0, size, angle) for size, angle in zip(self.shape, place))
        return np.append(super().row(place, n), [x @ lift @ y for lift in self.extra])
