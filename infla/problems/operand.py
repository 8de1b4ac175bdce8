"""The calculus that users write on an unknown."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Generic, Self, TypeVar, cast

from infla.functions.fun import derivative_of_order
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Jump
from infla.operators.algebra.calculus import Antiderivative
from infla.operators.algebra.functionals import Integral
from infla.operators.algebra.interpreting import by_rows
from infla.operators.numbers import Number

Image = TypeVar("Image")


class Operand(Generic[Image]):
    """An expression in the unknowns, on which operators act."""

    @abstractmethod
    def _apply(self, operator: Operator) -> Image:
        """Its image under an operator or a functional."""

    def _under(self, operator: Operator, items: Sequence[Self]) -> object:
        """operator @ items, which is a list if it has several rows."""
        rows = by_rows(operator, items, lambda entry, x: cast(Self, x._apply(entry)))
        return rows[0] if len(rows) == 1 else rows

    def diff(self, order: int = 1, *others: object) -> Image:
        """The derivative."""
        return self._apply(derivative_of_order(order, others))

    def cumsum(self) -> Image:
        """The integral from the left end."""
        return self._apply(Antiderivative())

    def integral(self) -> Image:
        """The integral over the domain."""
        return self._apply(Integral())

    def jump(self, x: Number, order: int = 0) -> Image:
        """The jump of a derivative at x."""
        return self._apply(Jump(x, order))
