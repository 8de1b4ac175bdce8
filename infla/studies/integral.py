"""The integral-reformulated tau method (Du 2016), as a new space.

The unknowns are N constants of integration, then the Chebyshev coefficients of u^(N). Lower
derivatives are banded integrals of these.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from infla.adaptive.matrix import AlmostBanded
from infla.functions.kernels import IntegralOperator
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.calculus import Antiderivative, derivative_on
from infla.operators.algebra.functionals import Evaluation, Functional, Integral
from infla.operators.matrices.bands import Band, Diagonals, Rescaled, Total, Unit, chain
from infla.operators.numbers import Array
from infla.operators.numbers.precision import working
from infla.operators.spaces import forms
from infla.operators.spaces.chebyshev import CHEBYSHEV, Chebyshev
from infla.operators.spaces.forms import BlockForm, Form
from infla.operators.spaces.space import Space
from infla.problems.problem import Problem
from infla.solvers.linear.schemes import Scheme


@dataclass(frozen=True)
class Integrated(Space):
    """The unknowns of an equation of order `total`, read as u^(level) in `chebyshev`.

    Derivatives are in the variable of [-1, 1], so that the domain's scale does not matter.
    """

    chebyshev: Chebyshev
    total: int
    level: int = 0
    order: float = -1  # below every space that it converts to

    def base(self) -> Space:
        return self.chebyshev

    def common(self, other: Space) -> Space:
        return self.chebyshev if isinstance(other, Integrated) else other

    def conversion(self, target: Space) -> Band:
        """Integrate, and add a constant, once for each level."""
        arithmetic = working()

        def first_row(start: int, stop: int) -> Array:
            return arithmetic.array(arithmetic.arange(start, stop) == 0)

        band: Band = Diagonals({self.total: arithmetic.number(1)}, arithmetic)
        for level in reversed(range(self.level, self.total)):
            rise = chain(CHEBYSHEV.antiderivative()[0], band)
            band = Total([rise, Diagonals({level: first_row}, arithmetic)])
        return chain(self.chebyshev.conversion(target), band)

    def derivative(self, order: int) -> tuple[Band, Space]:
        free = min(order, self.total - self.level)
        band = Rescaled(self.chebyshev.scaling(free), Unit(working()))
        space = replace(self, level=self.level + free)
        if free == order:
            return band, space
        rest, range_ = self.chebyshev.derivative(order - free)
        return chain(rest, chain(space.conversion(self.chebyshev), band)), range_

    def multiplication(self, a: Array) -> tuple[Band, Space]:
        band, range_ = self.chebyshev.multiplication(a)
        return chain(band, self.conversion(self.chebyshev)), range_


@rules.lower.register(Evaluation, Integrated)
def _evaluation(operator: Evaluation, space: Integrated) -> Form:
    form = derivative_on(space, operator._order)
    form = form.into(space.chebyshev) if isinstance(form.range, Integrated) else form
    point = Evaluation(operator._place(space.chebyshev.interval))
    return rules.lower(point, form.range).after(form)


@rules.lower.register((Antiderivative, Functional, Integral, IntegralOperator), Integrated)
def _on_coefficients(operator: Operator, space: Integrated) -> Form:
    return rules.lower(operator, space.chebyshev).after(forms.conversion(space, space.chebyshev))


def scheme(problem: Problem) -> Scheme:
    """The integral reformulation of one equation on one interval."""
    chebyshev = Chebyshev._of(problem.mesh)
    order = problem.structure.order
    space = Integrated(chebyshev, len(problem.rows) if order is None else order)
    form = rules.lower(problem.grid[0, 0], space)
    form = form.into(chebyshev) if isinstance(form.range, Integrated) else form
    conditions = [{0: rules.lower(row[0, 0], space)} for row in problem.rows]
    equations = BlockForm({(0, 0): form}, [space], [form.range])
    matrix = AlmostBanded(equations, conditions, problem.arithmetic)
    return Scheme(problem, matrix, [form.range], space.conversion(chebyshev))
