"""S, M and D on the Chebyshev and ultraspherical spaces, and the rows of their functionals."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial

import numpy as np

from infla.operators.algebra import rules
from infla.operators.matrices import forms
from infla.operators.matrices.bands import Band, Diagonals
from infla.operators.matrices.forms import Form, Row
from infla.operators.numbers import Arithmetic, Array, Number, RangeError, support
from infla.operators.numbers.domains import Point, half_length, merged
from infla.operators.numbers.errors import DomainError
from infla.operators.numbers.precision import working
from infla.operators.spaces.multiplier import Multiplier
from infla.operators.spaces.series import Series
from infla.operators.spaces.space import Polynomials, polynomials
from infla.operators.spaces.transforms import tail_sums


class Converter(Band):
    """S_l, from C_j^(l) = l / (l + j) (C_j^(l+1) - C_(j-2)^(l+1)) and 2 T_j = U_j - U_(j-2)."""

    step = 2

    def __init__(self, order: int, arithmetic: Arithmetic) -> None:
        super().__init__(0, 2, arithmetic)
        self.order = order

    def diagonals(self, start: int, stop: int) -> Array:
        arithmetic, order = self.arithmetic, self.order
        band = arithmetic.zeros((3, stop - start))
        if order:
            weights = order / arithmetic.arange(start + order, stop + order + 2)
            band[0] = weights[:-2]
            np.negative(weights[2:], band[2])
        else:
            band[0], band[2] = arithmetic.number(0.5), arithmetic.number(-0.5)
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


@rules.conversion.register(Polynomials, Polynomials)
def conversion(source: Polynomials, target: Polynomials) -> Form:
    """S_(target-1) ... S_source."""
    merged(source._interval, target._interval)
    if target.order < source.order:
        raise DomainError(
            f"{source} has no banded conversion to {target}: conversions only raise the order. "
            "Leave the operator unbound, and the spaces are inferred."
        )
    form, first = forms.identity(source), source.order
    if first == 0 and target.order >= 2:
        form, first = (
            forms.banded(source, polynomials(2, source._interval), DoubleConverter(working())),
            2,
        )
    for order in range(first, target.order):
        raised = polynomials(order + 1, source._interval)
        form = forms.banded(form.range, raised, Converter(order, working())).after(form)
    return form


@rules.common.register(Polynomials, Polynomials)
def _higher(first: Polynomials, second: Polynomials) -> Polynomials:
    return first if first.order >= second.order else second


def derivative_factor(space: Polynomials, order: int, integer: int) -> Number:
    """integer * (2 / (b - a))^order."""
    arithmetic = working()
    try:
        factor = integer * half_length(space._interval, arithmetic) ** -order
    except OverflowError:
        factor = math.inf
    if not 0 < factor < math.inf:
        raise RangeError
    return factor


def _gain(low: int, order: int) -> int:
    """The constant in the order-th derivative of C^(low); for T, a factor j comes with it."""
    return math.prod(range(max(low, 1), low + order)) << (order - (not low))


@rules.derivative.register(Polynomials, int)
def derivative(space: Polynomials, order: int) -> Form:
    """d/dx T_j = j C_(j-1)^(1), and d/dx C_j^(l) = 2l C_(j-1)^(l+1)."""
    if not order:
        return forms.identity(space)
    arithmetic, factor = working(), derivative_factor(space, order, _gain(space.order, order))

    def rising(start: int, stop: int) -> Array:
        return np.asarray(arithmetic.arange(start + order, stop + order) * factor)

    band = Diagonals({order: factor if space.order else rising}, arithmetic)
    return forms.banded(space, polynomials(space.order + order, space._interval), band)


@rules.multiplication.register(Polynomials, Series)
def multiplication(space: Polynomials, series: Series) -> Form:
    """M[a]."""
    a = series.at(working()).c
    a = a[: support(a) or 1]
    if len(a) == 1:
        return forms.identity(space).scaled(working().number(a[0]))
    return forms.banded(space, space, Multiplier(a, space.order, working()))


def antiderivative(space: Polynomials) -> Form:
    """A banded right inverse of d/dx, which gives the basis function of degree 0 no weight."""
    if not space.order:
        raised = polynomials(1, space._interval)
        return antiderivative(raised).after(conversion(space, raised))
    arithmetic, order = working(), space.order - 1
    half = half_length(space._interval, arithmetic)
    entry = half / (2 * order) if order else lambda i, j: (1 / arithmetic.arange(i, j)) * half
    return forms.banded(
        space, polynomials(order, space._interval), Diagonals({-1: entry}, arithmetic)
    )


def _at_end(j: Array, order: int) -> Array:
    """T_j^(order)(1)."""
    values = np.ones_like(j)
    for k in range(order):
        values = values * (j * j - k * k) / (2 * k + 1)
    return values


def _near_end(j: Array, order: int, gap: Number, arithmetic: Arithmetic) -> Array:
    """T_j^(order)(1 - gap), by its Taylor series at 1."""
    total = term = _at_end(j, order)
    scale, count = np.abs(term) * (arithmetic.eps / 1024), 0
    while (np.abs(term) > scale).any():
        k, count = order + count, count + 1
        term = term * (j * j - k * k) * -gap / ((2 * k + 1) * count)
        total = total + term
    return total


def _inside(start: int, stop: int, order: int, gap: Fraction, arithmetic: Arithmetic) -> Array:
    """T_j^(order)(1 - gap) for 0 < gap <= 1, at a cost that does not depend on j."""
    j, apply = arithmetic.arange(start, stop), arithmetic.apply
    t, sine_squared = arithmetic.number(1 - gap), arithmetic.number(gap * (2 - gap))
    central = gap > 0.3  # there arccos t is taken as pi/2 - arcsin t, which is exact at t = 0
    angle = (
        -apply(np.arcsin, t) if central else 2 * apply(np.arcsin, arithmetic.number(gap / 2) ** 0.5)
    )
    coarse = arithmetic.number(np.float32(float(angle)))  # its multiples are exact
    cos, sin = apply(np.cos, j * coarse), apply(np.sin, j * coarse)
    cos_fine, sin_fine = (apply(f, j * (angle - coarse)) for f in (np.cos, np.sin))
    cos, sin = cos * cos_fine - sin * sin_fine, sin * cos_fine + cos * sin_fine
    if central:
        turn = np.arange(start, stop) % 4
        a, b = np.array([1, 0, -1, 0])[turn], np.array([0, 1, 0, -1])[turn]
        cos, sin = cos * a - sin * b, sin * a + cos * b
    values, slopes = cos, j * sin / sine_squared**0.5
    for k in range(order):  # Chebyshev's equation, differentiated k times
        values, slopes = (
            slopes,
            (slopes * ((2 * k + 1) * t) - (j * j - k * k) * values) / sine_squared,
        )
    if order > 1:  # that recurrence is unstable until T_j oscillates at t
        early = j * sine_squared**0.5 < order
        values[early] = _near_end(j[early], order, arithmetic.number(gap), arithmetic)
    return np.asarray(values)


def evaluation(space: Polynomials, x: Point, order: int) -> Row:
    """The order-th derivatives of the basis functions at a point of the interval."""
    arithmetic, low, (a, b) = working(), space.order, space._interval
    factor = derivative_factor(space, order, 1)
    if x in (a, b):
        left, gap = x == a, Fraction(0)
    else:
        position = 2 * (Fraction(x) - Fraction(a)) / (Fraction(b) - Fraction(a))
        left, gap = position < 1, min(position, 2 - position)

    def row(start: int, stop: int) -> Array:
        if gap:
            values = _inside(start + low, stop + low, order + low, gap, arithmetic)
        elif order + low:
            values = _at_end(arithmetic.arange(start + low, stop + low), order + low)
        else:
            values = arithmetic.zeros(stop - start) + 1
        if low:  # C_j^(low) is a multiple of the derivative of that order of T_(j+low)
            values = values / (arithmetic.arange(start + low, stop + low) * _gain(0, low))
        if left:
            values[(start + order + 1) % 2 :: 2] *= -1
        return values * factor if order else values

    return row


def integration(space: Polynomials) -> Row:
    """The integrals of the basis functions over the interval."""
    arithmetic, (a, b) = working(), space._interval
    if space.order:
        rise = antiderivative(space)
        assert isinstance(rise.range, Polynomials)
        right, left = evaluation(rise.range, b, 0), evaluation(rise.range, a, 0)
        return partial(rise.bands[0].left_product, lambda i, j: right(i, j) - left(i, j))
    length = 2 * half_length(space._interval, arithmetic)

    def row(start: int, stop: int) -> Array:
        values = arithmetic.zeros(stop - start)
        j = arithmetic.arange(start, stop)[start % 2 :: 2]
        values[start % 2 :: 2] = (1 / (1 - j * j)) * length
        return values

    return row


def converted(c: Array, order: int, arithmetic: Arithmetic) -> Array:
    """Chebyshev coefficients along the last axis, as C^(order) coefficients."""
    for low in range(order):
        weights = low / arithmetic.arange(low, low + c.shape[-1]) if low else arithmetic.number(0.5)
        c = c * weights
        c[..., 0] *= 1 if low else 2
        c[..., :-2] -= c[..., 2:].copy()
    return c


def restored(c: Array, order: int, arithmetic: Arithmetic) -> Array:
    """The inverse of `converted`."""
    for low in reversed(range(order)):
        c = tail_sums(c.copy()) * (arithmetic.arange(low, low + c.shape[-1]) / low if low else 2)
        c[..., 0] /= 1 if low else 2
    return c
