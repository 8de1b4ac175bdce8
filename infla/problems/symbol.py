"""An operator in the normal form sum of a_k(x) D^k, by Leibniz's rule.

An integral from the left end counts as D^-1, and terms of finite rank as nothing.
"""

from __future__ import annotations

from functools import reduce
from typing import TypeAlias

from infla.functions.kernels import IntegralOperator
from infla.operators.algebra.base import Operator
from infla.operators.algebra.calculus import Antiderivative, Coefficient, Derivative, Multiplication
from infla.operators.algebra.expressions import Bound, Identity, Product, Scaled, Sum
from infla.operators.algebra.rules import Rule
from infla.operators.numbers import DOUBLE, Array, largest, summed, support
from infla.operators.numbers.domains import Mesh, half_length
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.transforms import derivative, product

Symbol: TypeAlias = dict[int, Array]  # order -> Chebyshev coefficients, none of them zero

LOWEST = -4  # a product with an integral has every negative order; these are enough

symbol = Rule[Symbol]("symbol")  # (operator, interval) -> Symbol
CANCELLED = 1000  # roundings, to which the terms of a kernel's expansion are known


class NoSymbolError(Exception):
    """The operator is known only by its entries."""


def _gather(total: Symbol, order: int, c: Array) -> None:
    if order in total:
        size = largest(total[order])
        c = summed(total.pop(order), c, working())
        if largest(c) <= 4 * working().eps * size:
            return
    total[order] = c


def _total(parts: list[Symbol]) -> Symbol:
    total: Symbol = {}
    for part in parts:
        for order, c in part.items():
            _gather(total, order, c)
    return total


def _compose(left: Symbol, right: Symbol, interval: Mesh) -> Symbol:
    arithmetic = working()
    total: Symbol = {}
    for i, a in left.items():
        for j, b in right.items():
            for k in range(min(i + 1 if i >= 0 else i + j + 1 - LOWEST, len(b))):
                if k:  # b becomes binomial(i, k) times its k-th derivative
                    half = half_length(interval, arithmetic)
                    b = derivative(b, arithmetic) * (i - k + 1) / (k * half)
                if support(b):
                    _gather(total, i + j - k, product(a, b, arithmetic))
    return total


@symbol.register(Operator, tuple)
def _opaque(operator: Operator, _: Mesh) -> Symbol:
    if operator._signature.rows and operator._signature.columns:
        raise NoSymbolError
    return {}


@symbol.register((Identity, Derivative, Antiderivative), tuple)
def _single(operator: Operator, _: Mesh) -> Symbol:
    order = -1 if isinstance(operator, Antiderivative) else getattr(operator, "_order", 0)
    return {order: working().array([1])}


@symbol.register(Coefficient, tuple)
def _coefficient(operator: Coefficient, _: Mesh) -> Symbol:
    c = operator.series_in(chebyshev(operator.pieces[0].interval), working()).c
    return {0: c} if support(c) else {}


@symbol.register((Bound, Multiplication), tuple)
def _operand(operator: Operator, interval: Mesh) -> Symbol:
    return symbol(operator._operands[0], interval)


@symbol.register(IntegralOperator, tuple)
def _integral(operator: IntegralOperator, interval: Mesh) -> Symbol:
    expansion = operator._expanded(interval)
    parts: list[Symbol] = [symbol(term, interval) for term in expansion._operands]
    # Where K(x, x) is zero, its terms cancel only to the accuracy of the kernel's expansion.
    level = CANCELLED * (DOUBLE.eps if operator._coarse else working().eps)
    return {
        order: c
        for order, c in _total(parts).items()
        if largest(c) > level * sum(largest(part[order]) for part in parts if order in part)
    }


@symbol.register(Scaled, tuple)
def _scaled(operator: Scaled, interval: Mesh) -> Symbol:
    factor = operator.number()
    return {k: c * factor for k, c in symbol(operator._operands[0], interval).items() if factor}


@symbol.register(Sum, tuple)
def _sum(operator: Sum, interval: Mesh) -> Symbol:
    return _total([symbol(term, interval) for term in operator._operands])


@symbol.register(Product, tuple)
def _product(operator: Product, interval: Mesh) -> Symbol:
    factors: list[Symbol] = [symbol(factor, interval) for factor in operator._operands]
    return reduce(lambda left, right: _compose(left, right, interval), factors)
