"""S and D, which all families of ultraspherical polynomials C_j^(l) share. T stands for l = 0."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache, partial
from typing import TypeGuard

import numpy as np

from infla.operators.matrices.bands import (
    SHAPES,
    Band,
    Diagonals,
    Rescaled,
    Row,
    Unit,
    Universal,
    chain,
)
from infla.operators.numbers import Arithmetic, Array, Number
from infla.operators.numbers.domains import Point, merged
from infla.operators.numbers.errors import DomainError
from infla.operators.numbers.jit import kernel
from infla.operators.numbers.precision import working
from infla.operators.spaces.space import Functions, Space
from infla.operators.spaces.transforms import tail_sums

NO_GAP = Fraction(0)


def _weights(order: float, start: int, stop: int, arithmetic: Arithmetic) -> Array:
    """l / (l + j)."""
    whole, rest = int(order), order % 1
    j = arithmetic.arange(start + whole, stop + whole)
    return np.asarray(order / (j + rest if rest else j))


@kernel
def _convert(c: Array, order: Number) -> None:
    """Apply S_order to each row."""
    for row in range(len(c)):
        for j in range(c.shape[1]):
            if j:
                c[row, j] *= order / (order + j) if order else 0.5
            if j >= 2:
                c[row, j - 2] -= c[row, j]


class Converter(Band):
    """S_l, from C_j^(l) = l / (l + j) (C_j^(l+1) - C_(j-2)^(l+1)) and 2 T_j = U_j - U_(j-2)."""

    step = 2

    def __init__(self, order: float, arithmetic: Arithmetic) -> None:
        super().__init__(0, 2, arithmetic)
        self.order = order

    def diagonals(self, start: int, stop: int) -> Array:
        band = self.arithmetic.zeros((3, stop - start))
        if self.order:
            weights = _weights(self.order, start, stop + 2, self.arithmetic)
            band[0] = weights[:-2]
            np.negative(weights[2:], band[2])
        else:
            band[0], band[2] = self.arithmetic.number(0.5), self.arithmetic.number(-0.5)
            band[0, 0] *= 1 if start else 2
        return band


class DoubleConverter(Band):
    """S_1 S_0 in closed form, since every equation of order 2 or more needs it."""

    step = 2

    def __init__(self, arithmetic: Arithmetic) -> None:
        super().__init__(0, 4, arithmetic)

    def diagonals(self, start: int, stop: int) -> Array:
        band = self.arithmetic.zeros((5, stop - start))
        weights = 0.5 / self.arithmetic.arange(start + 1, stop + 3)
        band[0], band[4] = weights[:-2], weights[2:]
        np.subtract(-band[0], band[4], band[2])
        band[0, 0] *= 1 if start else 2
        return band


@lru_cache(SHAPES)
def gain(low: float, order: int) -> int:
    """The constant in the order-th derivative of C^(low); for T, a factor j comes with it."""
    return math.prod(int(2 * (low + k)) or 1 for k in range(order))


@lru_cache(SHAPES)
def _conversion(low: float, count: int, arithmetic: Arithmetic) -> Band:
    """S_(low+count-1) ... S_low, for a positive count."""
    first = 2 if count >= 2 and not low else 1
    band: Band = DoubleConverter(arithmetic) if first == 2 else Converter(low, arithmetic)
    for k in range(first, count):
        band = chain(Converter(low + k, arithmetic), band)
    return Universal(band)


@lru_cache(SHAPES)
def _shift(order: int, is_rising: bool, arithmetic: Arithmetic) -> Band:
    """The one diagonal of D^order without its constant: the column's index, or else ones."""

    def rising(start: int, stop: int) -> Array:
        return arithmetic.arange(start + order, stop + order)

    return Universal(Diagonals({order: rising if is_rising else arithmetic.number(1)}, arithmetic))


def _is_kin(space: Space) -> TypeGuard[Polynomials]:
    return Polynomials in type(space).__mro__  # isinstance is slow for a Protocol's subclass


class Polynomials(Functions):
    """C_j^(order), mapped to an interval. Orders that differ by whole numbers are a family."""

    def kin(self, order: float) -> Polynomials:
        """The space of another order in this family."""
        raise NotImplementedError

    def base(self) -> Polynomials:
        return self.kin(self.order % 1) if self.order >= 1 else self

    def _orders_below(self, first: float) -> list[float]:
        return [first + k for k in range(int(self.order - first))]

    def common(self, other: Space) -> Space:
        if not _is_kin(other):
            return self if other.order < 0 else super().common(other)
        return self if self.order >= other.order else other

    def conversion(self, target: Space) -> Band:
        """S_(target-1) ... S_self."""
        if not _is_kin(target) or (target.order - self.order) % 1:
            return super().conversion(target)
        merged(self.interval, target.interval)
        if target.order < self.order:
            raise DomainError(
                f"{self} has no banded conversion to {target}: conversions only raise the order. "
                "Leave the operator unbound, and the spaces are inferred."
            )
        count = int(target.order - self.order)
        return _conversion(self.order, count, working()) if count else Unit(working())

    def converted(self, c: Array, arithmetic: Arithmetic) -> Array:
        if c.shape[-1] > 1 and self.order >= 1:
            c = np.array(c, None if c.dtype.kind in "cO" else float, order="C")
            for low in self._orders_below(self.order % 1):
                _convert(c.reshape(-1, c.shape[-1]), arithmetic.number(low))
        return c

    def restored(self, c: Array, arithmetic: Arithmetic) -> Array:
        for low in reversed(self._orders_below(self.order % 1)):
            c = tail_sums(c.copy()) * (
                (arithmetic.arange(0, c.shape[-1]) + low) / low if low else 2
            )
            c[..., 0] /= 1 if low else 2
        return c

    def derivative(self, order: int) -> tuple[Band, Space]:
        """d/dx T_j = j C_(j-1)^(1), and d/dx C_j^(l) = 2l C_(j-1)^(l+1)."""
        factor = self.scaling(order, gain(self.order, order))
        band = Rescaled(factor, _shift(order, not self.order, working()))
        return band, self.kin(self.order + order)

    def antiderivative(self) -> tuple[Band, Space]:
        """It gives the basis function of degree 0 no weight."""
        if self.order < 1:
            band, space = (raised := self.kin(self.order + 1)).antiderivative()
            return chain(band, self.conversion(raised)), space
        arithmetic, order, half = working(), self.order - 1, self.half(working())
        entry = half / (2 * order) if order else lambda i, j: (1 / arithmetic.arange(i, j)) * half
        return Diagonals({-1: entry}, arithmetic), self.kin(order)

    def integration(self) -> Row:
        rise, space = self.antiderivative()
        left, right = (space.evaluation(end, 0) for end in self.interval)
        return partial(rise.left_product, lambda i, j: right(i, j) - left(i, j))

    def point(self, place: float) -> float:
        return math.cos(min(max(place, 0), math.pi))

    def place(self, t: float) -> float:
        return math.acos(t)

    def _from_end(self, x: Point) -> tuple[bool, Fraction]:
        """Whether a point lies in the left half, and its distance in t from the nearer end."""
        a, b = self.interval
        if x in (a, b):
            return x == a, NO_GAP
        position = 2 * (Fraction(x) - Fraction(a)) / (Fraction(b) - Fraction(a))
        return position < 1, min(position, 2 - position)
