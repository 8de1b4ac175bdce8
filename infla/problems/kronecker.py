"""Operators on a rectangle, as sums of Kronecker products of operators on its sides."""

from __future__ import annotations

from functools import reduce
from typing import NoReturn, TypeAlias

import numpy as np

from infla.functions.bivariate import Rectangle, coefficients2, separated, values2
from infla.functions.fun2 import Fun2, axis_of, same_rectangle, total
from infla.operators.algebra import rules
from infla.operators.algebra.base import OnPlane, Operator, Signature
from infla.operators.algebra.calculus import Coefficient, Derivative, Multiplication, checked_order
from infla.operators.algebra.expressions import Identity, Product, Scaled, Sum
from infla.operators.algebra.printing import ATOM
from infla.operators.algebra.rules import Rule
from infla.operators.numbers import DOUBLE, Array, largest
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Series

Terms: TypeAlias = list[tuple[Operator, Operator]]

MAX_TERMS = 2000

# (operator, rectangle, frozen) -> Terms. Frozen coefficients are replaced by their means.
kronecker = Rule[Terms]("kronecker")


class Partial(OnPlane):
    """The partial derivative in "x" or "y": D (x) I or I (x) D.

    It joins numbers and Fun2s in the same algebra as `Derivative`.

    Examples
    --------
    >>> from infla import Fun2, Partial
    >>> x, y = Fun2.identity()
    >>> laplacian = Partial("x") ** 2 + Partial("y") ** 2
    >>> round(float((laplacian @ (x**2 + 3 * y**2))(0, 0)), 12)
    8.0
    """

    _known = Signature("plane")

    def __init__(self, variable: str, order: int = 1) -> None:
        self._axis, self._order = axis_of(variable), checked_order(order)


class Coefficient2(Operator):
    """Multiplication by a Fun2."""

    def __init__(self, fun: Fun2) -> None:
        self.fun, self._known = fun, Signature("plane", fun._rectangle)


@rules.coerce.register(Fun2)
def _multiplier(a: Fun2) -> Operator:
    return Coefficient2(a)


@rules.compose.register(Partial, Partial)
def _add_orders(left: Partial, right: Partial) -> Operator:
    if left._axis != right._axis:
        return Product((left, right), left._signature)
    return Partial("xy"[left._axis], left._order + right._order)


@kronecker.register(Operator, tuple, bool)
def _unknown(operator: Operator, *_: object) -> NoReturn:
    raise TypeError(f"{type(operator).__name__} does not act on a rectangle. Use Partial and Fun2.")


@kronecker.register(Identity, tuple, bool)
def _identity(operator: Identity, *_: object) -> Terms:
    return [(operator, operator)]


@kronecker.register(Partial, tuple, bool)
def _partial(operator: Partial, *_: object) -> Terms:
    step = Derivative(operator._order)
    return [(Identity(), step) if operator._axis else (step, Identity())]


@kronecker.register(Coefficient2, tuple, bool)
def _coefficient(operator: Coefficient2, rectangle: Rectangle, frozen: bool) -> Terms:
    c = operator.fun._c[:1, :1] if frozen else operator.fun._c
    return [
        (
            Coefficient((Series(a, chebyshev(rectangle[0]), DOUBLE),)),
            Coefficient((Series(b, chebyshev(rectangle[1]), DOUBLE),)),
        )
        for a, b in separated(c, largest(c) * DOUBLE.eps / 4)
    ]


@kronecker.register((Sum, Multiplication), tuple, bool)
def _sum(operator: Operator, rectangle: Rectangle, frozen: bool) -> Terms:
    return [pair for term in operator._operands for pair in kronecker(term, rectangle, frozen)]


@kronecker.register(Scaled, tuple, bool)
def _scaled(operator: Scaled, rectangle: Rectangle, frozen: bool) -> Terms:
    terms = kronecker(operator._operands[0], rectangle, frozen)
    return [(Scaled(operator.number(), a), b) for a, b in terms if operator.factor != 0]


@kronecker.register(Product, tuple, bool)
def _product(operator: Product, rectangle: Rectangle, frozen: bool) -> Terms:
    def times(left: Terms, right: Terms) -> Terms:
        if len(left) * len(right) > MAX_TERMS:
            raise ValueError(
                f"this operator has over {MAX_TERMS} Kronecker terms. Expand it by hand."
            )
        return [(Product((a, c)), Product((b, d))) for a, b in left for c, d in right]

    return reduce(times, [kronecker(factor, rectangle, frozen) for factor in operator._operands])


@rules.act.register(Partial, Fun2)
def _act_partial(operator: Partial, u: Fun2) -> Fun2:
    return u.diff("xy"[operator._axis], operator._order)


@rules.act.register(Operator, Fun2)
def _act(operator: Operator, u: Fun2) -> object:
    if isinstance(operator, Coefficient2):
        return operator.fun * u
    if isinstance(operator, Scaled):
        return rules.act(operator._operands[0], u) * operator.number()
    if isinstance(operator, Sum):
        return reduce(lambda a, b: a + b, (rules.act(term, u) for term in operator._operands))
    if not isinstance(operator, (Identity, Product, Multiplication)):
        _unknown(operator)
    for factor in reversed(operator._operands):
        u = rules.act(factor, u)
    return u


def acted(operator: Operator, c: Array, rectangle: Rectangle) -> tuple[Array, Array]:
    """The image of exact coefficients, and a sample of its error from the operator's own."""
    zero = np.zeros((1, 1))
    if isinstance(operator, Coefficient2):
        return _product2(operator.fun._c, c), _product2(operator.fun._doubt(), c)
    if isinstance(operator, Partial):
        return _act_partial(operator, Fun2._of(c, rectangle, zero))._c, zero
    if isinstance(operator, Sum):
        images, doubts = zip(*(acted(term, c, rectangle) for term in operator._operands))
        return reduce(total, images), reduce(total, doubts)
    doubt = zero
    for factor in reversed(operator._operands):
        passed = acted(factor, doubt, rectangle)[0] if doubt.any() else zero
        c, doubt = acted(factor, c, rectangle)
        doubt = total(doubt, passed)
    scale = operator.number() if isinstance(operator, Scaled) else 1
    return c * scale, doubt * scale


def _product2(a: Array, b: Array) -> Array:
    shape = tuple(p + q - 1 for p, q in zip(a.shape, b.shape))
    return coefficients2(values2(a, shape) * values2(b, shape))


@rules.compose.register(Operator, Fun2)
def _apply(operator: Operator, u: Fun2) -> object:
    if operator._signature.kind == "plane":
        same_rectangle(operator._signature.mesh, u._rectangle)
    return rules.act(operator, u)


@rules.text.register(Partial, str)
def _partial_text(operator: Partial, style: str) -> tuple[str, int]:
    name = "xy"[operator._axis]
    if style == "latex":
        return rf"\partial_{name}" + f"^{{{operator._order}}}" * (operator._order != 1), ATOM
    return f"D{name}" + f"**{operator._order}" * (operator._order != 1), ATOM


@rules.text.register(Coefficient2, str)
def _coefficient_text(operator: Coefficient2, style: str) -> tuple[str, int]:
    rows, columns = operator.fun._c.shape
    return (
        f"M[{rows} x {columns} terms]" if style == "repr" else rf"M[{rows} \times {columns}]"
    ), ATOM
