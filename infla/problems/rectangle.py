"""A problem on a rectangle, checked."""

from __future__ import annotations

import copy

import numpy as np

from infla.functions.fun import Data, Fun
from infla.functions.fun2 import SQUARE, Fun2, as_fun2, rectangle_of, same_rectangle
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.numbers import Number, largest
from infla.operators.numbers.domains import Domain, Mesh
from infla.operators.numbers.errors import IllPosedError
from infla.operators.spaces import forms
from infla.operators.spaces.chebyshev import chebyshev
from infla.problems import boundary
from infla.problems.conditions import parsed
from infla.problems.kronecker import Coefficient2, Terms, kronecker
from infla.problems.symbol import symbol

REAL_SLOPE = 1e-3  # the relative imaginary part, below which a characteristic counts as real
UNDAMPED = 1e-6  # likewise the real part, of a rate that gives a wave
TRANSITION, LONGEST_WAVE = 6, 1024  # times phase^(1/3), where a wave's series plunges; the most
GENERIC_POINT = 0.137, -0.291  # on no line of symmetry


def _is_elliptic(weights: dict[tuple[int, int], complex]) -> bool:
    top = max(map(sum, weights))
    principal = [weights.get((i, top - i), 0) for i in range(top + 1)]
    if not top or top % 2 or not principal[0] or not principal[-1]:
        return False
    slopes = np.roots(principal)
    return bool((np.abs(slopes.imag) > REAL_SLOPE * np.abs(slopes)).all())


def _wave_size(weights: dict[tuple[int, int], complex], axis: int, side: Mesh) -> int:
    """The size that resolves the free waves along an axis. A resonance hides from a smaller one."""
    top = max(place[axis] for place in weights)
    rates = np.roots([weights.get((0, k) if axis else (k, 0), 0) for k in range(top, -1, -1)])
    phase = largest(rates[np.abs(rates.real) < UNDAMPED * np.abs(rates)]) * (side[1] - side[0]) / 2
    return int(min(phase + TRANSITION * phase ** (1 / 3), LONGEST_WAVE))


class PlaneProblem:
    """L u = f with its conditions, checked."""

    def __init__(
        self, operator: Operator, f: Data, bc: object, domain: Domain | None, tol: Number = None
    ) -> None:
        if operator._signature.rows != 1 or isinstance(f, Fun):
            raise TypeError(
                "on a rectangle, solve takes one equation, and f is a function f(x, y)."
            )
        conditions, rectangle = parsed(bc), operator._signature.mesh
        for x in (f, *(value for _, value in conditions)):
            rectangle = same_rectangle(rectangle, x._rectangle if isinstance(x, Fun2) else None)
        given = None if domain is None else rectangle_of(domain)
        self.operator, self.rectangle = operator, same_rectangle(rectangle, given) or SQUARE
        self.terms = kronecker(operator, self.rectangle, False)
        self.coefficients = [x.fun for x in operator._walk() if isinstance(x, Coefficient2)]
        weights = self._weights()
        orders = [max(place[axis] for place in weights) for axis in (0, 1)]
        self.elliptic = _is_elliptic(weights)
        self.waves = [_wave_size(weights, axis, self.rectangle[axis]) for axis in (0, 1)]
        edges = boundary.edges_of(conditions, self.rectangle, orders, tol)
        boundary.check_counts(edges, orders, self.elliptic)
        self.directions = [boundary.Direction(*pair) for pair in zip(edges, self.rectangle)]
        x, y = self.directions
        self.clashes, self.mismatch = boundary.clashes(x, y, self.rectangle, tol)
        self.f = as_fun2(f, self.rectangle, tol)
        lowered = self._lowered(self.terms)
        self.ranges = [forms.common_range(pair[axis] for pair in lowered) for axis in (0, 1)]
        self.forms = self.in_range(self.terms)

    def with_operator(self, operator: Operator) -> PlaneProblem:
        """This problem, for an operator that differs in its lower terms."""
        other = copy.copy(self)
        other.operator, other.terms = operator, kronecker(operator, self.rectangle, False)
        other.forms = self.in_range(other.terms)
        return other

    def _lowered(self, terms: Terms) -> list[list[forms.Form]]:
        spaces = [chebyshev(side) for side in self.rectangle]
        return [[rules.lower(x, space) for x, space in zip(pair, spaces)] for pair in terms]

    def in_range(self, terms: Terms) -> list[list[forms.Form]]:
        """The matrices of some terms, in the equation's bases."""
        return [
            [x.into(space) for x, space in zip(pair, self.ranges)] for pair in self._lowered(terms)
        ]

    def _weights(self) -> dict[tuple[int, int], complex]:
        """The coefficient of each mixed derivative, at a generic point."""
        weights: dict[tuple[int, int], complex] = {}
        for pair in self.terms:
            first, second = (symbol(x, side) for x, side in zip(pair, self.rectangle))
            for i, a in first.items():
                for j, b in second.items():
                    value = np.polynomial.chebyshev.chebval2d(*GENERIC_POINT, np.outer(a, b))
                    weights[i, j] = weights.get((i, j), 0) + value
        weights = {place: value for place, value in weights.items() if value}
        if not weights:
            raise IllPosedError("the problem is singular: the operator is zero.")
        return weights

    def data_shape(self) -> list[int]:
        """The lengths of the data in each direction."""
        return [
            max([self.f._c.shape[axis], *(len(x.data.c) for x in self.directions[1 - axis].edges)])
            for axis in (0, 1)
        ]
