"""Chebyshev collocation at a fixed n: the dense contrast, whose error rebounds.

The unknowns are the values at n Chebyshev extreme points. With N conditions on top, the equation
is imposed at n - N Chebyshev zeros (Driscoll and Hale, 2016), so any conditions fit.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn, cast

import numpy as np
import scipy
from numpy.polynomial.chebyshev import chebval, chebvander

from infla.adaptive.qr import singular_corner
from infla.adaptive.scaling import inverse_scale
from infla.operators.numbers import DOUBLE, Array, largest, summed
from infla.operators.numbers.domains import half_length
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.spaces.series import Series
from infla.operators.spaces.transforms import grid, peak
from infla.problems.problem import Problem
from infla.problems.symbol import symbol
from infla.solvers.linear.method import ULTRASPHERICAL, Method, checked_size
from infla.solvers.linear.solver import Options
from infla.solvers.report import Lazy
from infla.solvers.solutions import Solution, Unknown, solution

MAX_N = 4096
BEYOND = 100  # times the coefficients past n: the most of the error that is put down to truncation


def interpolant(values: Array) -> Array:
    """Chebyshev coefficients from values at the extreme points, down the first axis."""
    c: Array = scipy.fft.dct(values, 1, axis=0) / (len(values) - 1)
    c[[0, -1]] /= 2
    return c


class Collocation:
    """The n x n collocation matrix of one differential equation."""

    def __init__(self, problem: Problem, n: int) -> None:
        ranks = problem.equations.entries[0, 0].ranks
        if not problem.arithmetic.is_double or problem.structure.order is None or ranks:
            raise ValueError(
                'method="collocation" takes differential equations in double precision only.'
            )
        if not 2 <= n <= MAX_N:
            raise ConvergenceError(f"collocation is dense, and takes 2 <= n <= {MAX_N}, not {n}.")
        self.problem, self.n, interval, top = problem, n, problem.mesh, len(problem.rows)
        t, self.points = np.sin(np.linspace(np.pi / 2, -np.pi / 2, n)), grid(n - top, DOUBLE)
        if not problem.structure.regular and (n - top) % 2:  # no point at a singular centre
            self.points = grid(n - top + 1, DOUBLE)[1:]
        weights = (-1.0) ** np.arange(n)
        weights[[0, -1]] /= 2
        slope = weights / weights[:, None] / (t[:, None] - t + np.eye(n))
        slope = (slope - np.diag(slope.sum(axis=1))) / half_length(interval, DOUBLE)
        transform = interpolant(np.eye(n))
        terms = symbol(problem.grid[0, 0], interval)
        power, body = chebvander(self.points, n - 1) @ transform, np.zeros(1)
        for order in range(max(terms) + 1):
            power = power @ slope if order else power
            body = body + chebval(self.points, terms.get(order, [0]))[:, None] * power
        self.matrix = np.vstack([problem.matrix.border.dense(0, n)[:top] @ transform, body])
        self.scale = inverse_scale(np.abs(self.matrix).max(axis=1))

    def right_side(self, sides: list[Series], values: list[Series]) -> Array:
        """The conditions' values, then those of f."""
        return np.concatenate([*(value.c for value in values), chebval(self.points, sides[0].c)])

    def values(self, b: Array) -> Array:
        """A^-1 b, by LAPACK's LU of the rows at unit size."""
        scaled = self.matrix * self.scale[:, None]
        *factors, zero_pivot = scipy.linalg.get_lapack_funcs("getrf", (scaled,))(scaled)
        if (
            zero_pivot
            or not np.isfinite(u := scipy.linalg.lu_solve(factors, (b.T * self.scale).T)).all()
        ):
            raise singular_corner(self.n)
        return np.asarray(u)

    def cond(self, b: Array, u: Array) -> float:
        """cond_{E,b}, in which a dense matrix leaves nothing out."""
        weights = np.abs(b) + np.abs(self.matrix) @ np.abs(u)
        return float(largest(np.abs(self.values(np.eye(self.n))) @ weights) / (largest(u) or 1))

    def solve(self, sides: list[Series], values: list[Series]) -> Solution:
        """The solution. Its error is measured against an adaptive ultraspherical solve."""
        reference = ULTRASPHERICAL.solver(self.problem).solve(sides, values, Options())[0]
        b = self.right_side(sides, values)
        u = self.values(b)
        c, truth, known = interpolant(u), cast(Array, reference.coefficients), reference.report
        gap = 2 * peak(summed(c, -truth, DOUBLE))[0]
        cut = min(gap, BEYOND * np.abs(truth[self.n - len(values) :]).sum())
        report = replace(
            known,
            n=self.n,
            k=self.n,
            m=self.n - 1,
            truncation_error=known.truncation_error + cut,
            rounding_error=known.rounding_error + gap - cut,
            _cond=Lazy(lambda: self.cond(b, u)),
            _residuals=Lazy.of(np.zeros(0)),
        )
        return solution((Series(c, self.problem.spaces[0], DOUBLE),), report)


class Collocating(Method):
    """The method, which has no infinite matrix."""

    def solver(self, problem: Problem) -> NoReturn:
        raise ValueError('method="collocation" takes linear problems only.')

    def solve(
        self, problem: Problem, sides: list[Series], values: list[Series], options: Options
    ) -> list[Unknown]:
        if options.n is None:
            raise ValueError(
                'method="collocation" has no adaptive form. Give it a size, as in n=64.'
            )
        self.require_scalar(problem)
        return [Collocation(problem, checked_size(options.n, problem)).solve(sides, values)]

    def system(
        self, problem: Problem, sides: list[Series], values: list[Series], n: int
    ) -> tuple[scipy.sparse.csr_array, Array]:
        self.require_scalar(problem)
        system = Collocation(problem, n)
        return scipy.sparse.csr_array(system.matrix), system.right_side(sides, values)
