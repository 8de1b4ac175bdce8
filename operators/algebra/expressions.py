"""Sums, multiples and products of operators, and how their spaces are inferred."""

from __future__ import annotations

import inspect
import math
from dataclasses import replace

import numpy as np

from infla.operators.algebra import rules
from infla.operators.algebra.base import (
    ON_SEQUENCES,
    TWO_SIDED,
    Operator,
    Signature,
    bound_to,
    default_space,
    is_two_sided,
)
from infla.operators.numbers import Number, RangeError, given, is_number
from infla.operators.numbers.domains import merged
from infla.operators.numbers.errors import DomainError
from infla.operators.numbers.precision import working
from infla.operators.spaces import forms
from infla.operators.spaces.forms import Form
from infla.operators.spaces.series import Series
from infla.operators.spaces.space import Space, checked_space, stated_interval

MAX_POWER = 100
_ANY = Signature()


class Identity(Operator):
    """The identity, u -> u, on any space.

    Examples
    --------
    >>> from infla import Derivative, Identity
    >>> (Derivative() + Identity())[:2, :4]
    array([[ 1. ,  1. , -0.5,  0. ],
           [ 0. ,  0.5,  2. , -0.5]])
    """

    _known = _ANY


class Sum(Operator):
    """A + B + ..."""

    def __init__(self, terms: tuple[Operator, ...], signature: Signature = _ANY) -> None:
        self._operands, self._known = terms, signature


class Product(Operator):
    """A @ B @ ..."""

    def __init__(self, factors: tuple[Operator, ...], signature: Signature = _ANY) -> None:
        self._operands, self._known = factors, signature


class Scaled(Operator):
    """c A, or A / c. The number keeps all its digits until a matrix is formed."""

    def __init__(self, factor: Number, operand: Operator, divide: bool = False) -> None:
        self.factor, self.divide = factor, divide
        self._operands, self._known = (operand,), operand._signature

    def number(self) -> Number:
        """The factor at the working precision."""
        factor = working().number(self.factor)
        if self.factor != 0 and not 0 < abs(factor) < math.inf:
            raise RangeError
        return 1 / factor if self.divide else factor


class Bound(Operator):
    """A.on(space)."""

    def __init__(self, operand: Operator, space: Space) -> None:
        self.space, self._operands = space, (operand,)
        self._known = joined(operand._signature, bound_to(space))._replace(home=space)


class Matrix(Operator):
    """An operator's matrix, as an operator on plain sequences."""

    def __init__(self, operand: Operator) -> None:
        self._operands, self._known = (operand,), matrix_signature(operand)


def matrix_signature(operator: Operator, dense: bool = False) -> Signature:
    """The signature of something that is made from an operator's matrix."""
    own = operator._signature
    if own.kind == "plane" or not own.rows:
        raise TypeError(
            "this takes a square infinite matrix: not a functional, nor on a rectangle."
        )
    is_matrix = own.is_matrix or own.kind not in ON_SEQUENCES or own.rows > 1
    kind = TWO_SIDED if is_two_sided(operator) else "sequences"
    return Signature(kind, dense=dense or own.dense, is_matrix=is_matrix)


def as_matrix(operator: Operator) -> Operator:
    """An operator on functions, or a system, as its matrix. Any other is that already."""
    own = operator._signature
    return Matrix(operator) if own.rows > 1 or (own.rows and own.kind == "functions") else operator


def _alike(left: Operator, right: Operator) -> tuple[Operator, Operator]:
    """Beside a matrix that came from an operator, as D.T does, another stands for its matrix."""
    if left._signature.is_matrix or right._signature.is_matrix:
        return as_matrix(left), as_matrix(right)
    return left, right


def joined(first: Signature, second: Signature) -> Signature:
    """`first`, with the kind and the domain that it shares with `second`."""
    if first is second:
        return first
    if first.kind and second.kind and first.kind != second.kind:
        raise TypeError(
            f"an operator on {first.kind} cannot be combined with one on {second.kind}. Banded "
            "acts on sequences, two-sided if it has two_sided=True; Derivative and Fun on "
            "functions; Partial and Fun2 on the plane."
        )
    kind = first.kind or second.kind
    if kind == "plane" and first.mesh and second.mesh and first.mesh != second.mesh:
        raise DomainError(f"the rectangles {first.mesh} and {second.mesh} differ. Use one.")
    mesh = first.mesh or second.mesh if kind == "plane" else merged(first.mesh, second.mesh)
    flags = first.dense or second.dense, first.is_matrix or second.is_matrix
    return Signature(kind, mesh, first.home, first.rows, first.columns, *flags)


def _flat(kind: type, *operators: Operator) -> tuple[Operator, ...]:
    parts: tuple[Operator, ...] = ()
    for operator in operators:
        parts += operator._operands if type(operator) is kind else (operator,)
    return parts


def _shape(signature: Signature) -> str:
    return f"{signature.rows} x {signature.columns}" if signature.rows else "a functional"


def _is_multiplier(operator: Operator) -> bool:
    """Whether it acts on each function of a system alike, as numbers and Funs do."""
    return operator._signature.rows == operator._signature.columns == 1


def widened(operator: Operator, count: int) -> Operator:
    """A scalar operator, repeated along the diagonal of a system."""
    wide: Operator = (
        rules.widen(operator, count) if count > 1 and _is_multiplier(operator) else operator
    )
    return wide


@rules.coerce.register(object)
def _coerce(x: object) -> Operator | None:
    if isinstance(x, Operator):
        return x
    if inspect.isroutine(x) or isinstance(x, np.ufunc):
        raise TypeError("a coefficient must be a number or a Fun. Write Fun(f, domain) for f.")
    return Scaled(given(x, "a coefficient"), Identity()) if is_number(x) else None


@rules.add.register(Operator, Operator)
def _add(left: Operator, right: Operator) -> Operator:
    for zero, other in ((left, right), (right, left)):  # as the built-in sum begins
        if type(zero) is Scaled and zero.factor == 0 and type(zero._operands[0]) is Identity:
            return other
    left, right = _alike(left, right)
    left, right = widened(left, right._signature.rows), widened(right, left._signature.rows)
    first, second = left._signature, right._signature
    if (first.rows, first.columns) != (second.rows, second.columns):
        raise TypeError(
            f"operators of different shapes, {_shape(first)} and {_shape(second)}, cannot be "
            "added. To use a functional F as a term of an equation, write Fun(1, domain) * F."
        )
    homes = [home for home in (first.home, second.home) if home is not None]
    home = min(homes, key=lambda space: space.order, default=None)
    signature = joined(first, second)
    return Sum(_flat(Sum, left, right), signature._replace(home=home) if homes else signature)


@rules.compose.register(Operator, Operator)
def _compose(left: Operator, right: Operator) -> Operator:
    left, right = _alike(left, right)
    left, right = widened(left, right._signature.rows), widened(right, left._signature.columns)
    first, second = left._signature, right._signature
    if first.columns != second.rows:
        raise TypeError(
            f"the shapes in A @ B do not fit: A is {_shape(first)} and B is {_shape(second)}."
        )
    signature = joined(second, first)._replace(rows=first.rows)
    return Product(_flat(Product, left, right), signature)


@rules.scale.register(object, Operator)
def _scale(factor: Number, operator: Operator) -> object:
    if getattr(factor, "ndim", None) == 0:
        factor = factor.item()
    if is_number(factor):
        return Scaled(given(factor, "a coefficient"), operator)
    multiplier = rules.coerce(factor)
    if multiplier is None:
        return NotImplemented
    if operator._signature.rows == 0:
        multiplier = rules.on_numbers(multiplier)
    return multiplier @ operator


@rules.divide.register(Operator, object)
def _divide(operator: Operator, divisor: object) -> Operator:
    if not is_number(divisor):
        raise TypeError(
            "an operator can only be divided by a number. For a Fun, write (1 / a) * A."
        )
    if divisor == 0:
        raise ZeroDivisionError("an operator cannot be divided by zero.")
    return Scaled(given(divisor, "a divisor"), operator, divide=True)


@rules.power.register(Operator, int)
def _power(operator: Operator, exponent: int) -> Operator:
    if abs(exponent) > MAX_POWER:
        raise ValueError(f"the power of an operator is limited to {MAX_POWER}, not {exponent}.")
    if exponent < 0:
        operator, exponent = rules.invert(operator), -exponent
    result = operator if exponent else widened(Identity(), operator._signature.columns)
    if not exponent and operator._signature.home is not None:
        result = result.on(operator._signature.home)
    elif not exponent and operator._signature.kind == TWO_SIDED:
        result = result.on(default_space(operator._signature))
    for _ in range(exponent - 1):
        result = result @ operator
    return result


@rules.bind.register(Operator, object)
def _bind(operator: Operator, space: object) -> Operator:
    chosen, mesh = checked_space(space, "on()"), operator._signature.mesh
    if mesh and operator._signature.kind == "functions" and not stated_interval(chosen):
        chosen = chosen.on((mesh[0], mesh[-1]))
    return Bound(operator, chosen)


@rules.lower.register(Identity, object)
def _lower_identity(_: Identity, space: Space) -> Form:
    return forms.identity(space)


@rules.lower.register(Matrix, object)
def _lower_matrix(operator: Matrix, space: Space) -> Form:
    return replace(operator._operands[0]._form(), domain=space, range=space)


@rules.lower.register(Sum, object)
def _lower_sum(operator: Sum, space: Space) -> Form:
    return forms.total([rules.lower(term, space) for term in operator._operands])


@rules.lower.register(Product, object)
def _lower_product(operator: Product, space: Space) -> Form:
    form = rules.lower(operator._operands[-1], space)
    for factor in operator._operands[-2::-1]:
        form = rules.lower(factor, form.range).after(form)
    return form


@rules.lower.register(Scaled, object)
def _lower_scaled(operator: Scaled, space: Space) -> Form:
    return rules.lower(operator._operands[0], space).scaled(operator.number())


@rules.lower.register(Bound, object)
def _lower_bound(operator: Bound, space: Space) -> Form:
    form = rules.lower(operator._operands[0], operator.space)
    return form.after(forms.conversion(space, operator.space))


@rules.act.register(Identity, Series)
def _act_identity(_: Identity, u: Series) -> Series:
    return u


@rules.act.register(Sum, Series)
def _act_sum(operator: Sum, u: Series) -> Series:
    total: Series = rules.act(operator._operands[0], u)
    for term in operator._operands[1:]:
        total = total.add(rules.act(term, u))
    return total


@rules.act.register((Product, Bound), Series)
def _act_product(operator: Operator, u: Series) -> Series:
    for factor in reversed(operator._operands):
        u = rules.act(factor, u)
    return u


@rules.act.register(Scaled, Series)
def _act_scaled(operator: Scaled, u: Series) -> Series:
    image: Series = rules.act(operator._operands[0], u)
    return image.scale(operator.factor, operator.divide)
