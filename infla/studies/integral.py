"""The integral-reformulated tau method (Du 2016), as a new space with its own rules.

The unknowns are N constants of integration, then the Chebyshev coefficients of u^(N). Lower
derivatives are banded integrals of these.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from infla.adaptive.matrix import AlmostBanded
from infla.functions.kernels import IntegralOperator
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.calculus import Antiderivative
from infla.operators.algebra.functionals import Evaluation, Functional, Integral
from infla.operators.matrices import forms
from infla.operators.matrices.bands import Diagonals, Total, chain
from infla.operators.matrices.forms import Form
from infla.operators.matrices.interlacing import BlockForm
from infla.operators.numbers import Array
from infla.operators.numbers.precision import working
from infla.operators.spaces import ultraspherical
from infla.operators.spaces.series import Series
from infla.operators.spaces.space import Chebyshev, Polynomials, Space
from infla.problems.problem import Problem
from infla.solvers.linear.schemes import Scheme


@dataclass(frozen=True)
class Integrated(Space):
    """The unknowns of an equation of order `total`, read as u^(level) in `chebyshev`.

    Derivatives are in the variable of [-1, 1], so that the domain's scale does not matter.
    """

    chebyshev: Polynomials
    total: int
    level: int = 0


@rules.conversion.register(Integrated, Polynomials)
def _integrate(source: Integrated, target: Polynomials) -> Form:
    arithmetic, chebyshev = working(), source.chebyshev

    def first_row(start: int, stop: int) -> Array:
        return arithmetic.array(arithmetic.arange(start, stop) == 0)

    form = forms.banded(
        source, chebyshev, Diagonals({source.total: arithmetic.number(1)}, arithmetic)
    )
    for level in reversed(range(source.level, source.total)):
        rise = chain(ultraspherical.antiderivative(Chebyshev()).bands[0], form.bands[0])
        form = forms.banded(
            source, chebyshev, Total([rise, Diagonals({level: first_row}, arithmetic)])
        )
    return form.into(target)


@rules.common.register(Integrated, Space)
def _common(first: Integrated, second: Space) -> Space:
    return first.chebyshev if isinstance(second, Integrated) else second


@rules.common.register(Polynomials, Integrated)
def _common_reversed(first: Polynomials, _: Integrated) -> Space:
    return first


@rules.derivative.register(Integrated, int)
def _derivative(space: Integrated, order: int) -> Any:
    free = min(order, space.total - space.level)
    form = replace(forms.identity(space), range=replace(space, level=space.level + free))
    form = form.scaled(ultraspherical.derivative_factor(space.chebyshev, free, 1)) if free else form
    if free == order:
        return form
    return rules.derivative(space.chebyshev, order - free).after(form.into(space.chebyshev))


@rules.multiplication.register(Integrated, Series)
def _multiplication(space: Integrated, series: Series) -> Any:
    return rules.multiplication(space.chebyshev, series).after(_integrate(space, space.chebyshev))


@rules.lower.register(Evaluation, Integrated)
def _evaluation(operator: Evaluation, space: Integrated) -> Form:
    form: Form = _derivative(space, operator._order)
    form = form.into(space.chebyshev) if isinstance(form.range, Integrated) else form
    point = Evaluation(operator._place(space.chebyshev._interval))
    return Form.after(rules.lower(point, form.range), form)


@rules.lower.register((Antiderivative, Functional, Integral, IntegralOperator), Integrated)
def _on_coefficients(operator: Operator, space: Integrated) -> Any:
    return rules.lower(operator, space.chebyshev).after(_integrate(space, space.chebyshev))


def scheme(problem: Problem) -> Scheme:
    """The integral reformulation of one equation on one interval."""
    chebyshev = problem.spaces[0]
    assert isinstance(chebyshev, Polynomials)
    order = problem.structure.order
    space = Integrated(chebyshev, len(problem.rows) if order is None else order)
    form: Form = rules.lower(problem.grid[0, 0], space)
    form = form.into(chebyshev) if isinstance(form.range, Integrated) else form
    conditions = [{0: rules.lower(row[0, 0], space)} for row in problem.rows]
    equations = BlockForm({(0, 0): form}, [space], [form.range])
    matrix = AlmostBanded(equations, conditions, problem.arithmetic)
    basis = _integrate(space, chebyshev).bands[0]
    return Scheme(problem, matrix, [getattr(form.range, "order", 0)], basis)
