"""The Chebyshev space, and the ultraspherical spaces of whole order that its operators reach."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from infla.operators.matrices.bands import Band, Row
from infla.operators.numbers import Arithmetic, Array, Number, dot, whole
from infla.operators.numbers.domains import UNIT, Domain, Point, located
from infla.operators.numbers.precision import working
from infla.operators.spaces import transforms
from infla.operators.spaces.cells import Cells
from infla.operators.spaces.multiplier import Multiplier
from infla.operators.spaces.polynomials import Polynomials, gain
from infla.operators.spaces.space import Space

CENTRAL = 0.3  # from an end, in t: beyond it arccos t is taken as pi/2 - arcsin t, exact at t = 0
NEGLIGIBLE = 2.0**-10  # of a rounding: a term that ends a Taylor series
MANY_POINTS, MANY_TERMS = 4096, 10**9  # and points times terms, past which local series are quicker


def _at_end(j: Array, order: int) -> Array:
    """T_j^(order)(1)."""
    values = np.ones_like(j)
    for k in range(order):
        values = values * (j * j - k * k) / (2 * k + 1)
    return values


def _near_end(j: Array, order: int, gap: Number, arithmetic: Arithmetic) -> Array:
    """T_j^(order)(1 - gap), by its Taylor series at 1."""
    total = term = _at_end(j, order)
    scale, count = np.abs(term) * (arithmetic.eps * NEGLIGIBLE), 0
    while (np.abs(term) > scale).any():
        k, count = order + count, count + 1
        term = term * (j * j - k * k) * -gap / ((2 * k + 1) * count)
        total = total + term
    return total


def _inside(start: int, stop: int, order: int, gap: Fraction, arithmetic: Arithmetic) -> Array:
    """T_j^(order)(1 - gap) for 0 < gap <= 1, at a cost that does not depend on j."""
    j, apply = arithmetic.arange(start, stop), arithmetic.apply
    t, sine_squared = arithmetic.number(1 - gap), arithmetic.number(gap * (2 - gap))
    central = gap > CENTRAL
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


class WholeOrder(Polynomials):
    """What T and C^(l) share, for a whole l."""

    order: int

    def kin(self, order: float) -> Polynomials:
        return (Ultraspherical if order else Chebyshev)._of(self.interval, int(order))

    def multiplication(self, a: Array) -> tuple[Band, Space]:
        return Multiplier(a, self.order, working()), self

    def evaluation(self, x: Point, order: int) -> Row:
        arithmetic, low, factor = working(), self.order, self.scaling(order)
        left, gap = self._from_end(x)

        def row(start: int, stop: int) -> Array:
            if gap:
                values = _inside(start + low, stop + low, order + low, gap, arithmetic)
            elif order + low:
                values = _at_end(arithmetic.arange(start + low, stop + low), order + low)
            else:
                values = arithmetic.zeros(stop - start) + 1
            if low:  # C_j^(low) is a multiple of the derivative of that order of T_(j+low)
                values = values / (arithmetic.arange(start + low, stop + low) * gain(0, low))
            if left:
                values[(start + order + 1) % 2 :: 2] *= -1
            return values * factor if order else values

        return row


class Ultraspherical(WholeOrder):
    """Series in C_j^(order), orthogonal under the weight (1 - t^2)^(order - 1/2).

    The normalisation is the usual one, C_j^(l)(1) = binomial(j + 2l - 1, j).

    Parameters
    ----------
    order
        A positive integer.
    domain
        The interval that t maps to [-1, 1]. By default that of the operator, or else (-1, 1).

    Examples
    --------
    >>> from infla import Derivative, Ultraspherical
    >>> Derivative(2).range_space == Ultraspherical(2)
    True
    """

    def __init__(self, order: int, domain: Domain | None = None) -> None:
        self.order = whole(order, "the order of an ultraspherical space", 1)
        super().__init__(domain)


class Chebyshev(WholeOrder):
    """Series in T_j(t) = cos(j arccos t), where t maps `domain` to [-1, 1].

    Examples
    --------
    >>> from infla import Chebyshev, Derivative
    >>> Derivative().on(Chebyshev(domain=(0, 2))).range_space
    Ultraspherical(1, domain=(0, 2))
    """

    def grid(self, n: int, arithmetic: Arithmetic) -> Array:
        return transforms.grid(n, arithmetic)

    def to_coefficients(self, values: Array, arithmetic: Arithmetic) -> Array:
        return transforms.to_coefficients(values, arithmetic)

    def to_values(self, c: Array, n: int, arithmetic: Arithmetic) -> Array:
        return transforms.to_values(c, n, arithmetic)

    def to_chebyshev(self, c: Array, arithmetic: Arithmetic) -> Array:
        return c

    from_chebyshev = to_chebyshev

    def peak(self, c: Array, most: int | None = None) -> tuple[Number, float]:
        return transforms.peak(c, most)

    def row(self, place: float, start: int, stop: int) -> Array:
        return transforms.cosines(start, stop, place)

    def evaluate(self, c: Array, x: Array, arithmetic: Arithmetic) -> Array:
        offset, end = located(x, self.interval, arithmetic)
        if len(x) < MANY_POINTS or len(x) * len(c) < MANY_TERMS or c.dtype.hasobject:
            return transforms.clenshaw(c, offset, end, arithmetic)
        near = 2 * np.arcsin(np.sqrt(np.abs(offset) / 2))
        return Cells(c).at(np.select([end > 0, end < 0], [near, np.pi - near], np.arccos(offset)))

    def evaluation_error(self, c: Array, arithmetic: Arithmetic) -> Number:
        sizes, degrees = np.abs(c), np.arange(len(c), dtype=float)
        total = sizes.sum()
        error = 2 * total + (total and total * (dot(degrees, sizes) / total) ** 0.5)
        if self.interval != UNIT:  # mapping the point to [-1, 1] rounds it
            error += transforms.peak(c * degrees)[0]
        return error * arithmetic.eps

    def diff(self, c: Array, arithmetic: Arithmetic) -> Array:
        return np.asarray(transforms.derivative(c, arithmetic) / self.half(arithmetic))

    def product(self, a: Array, b: Array, arithmetic: Arithmetic) -> Array:
        return transforms.product(a, b, arithmetic)

    def integral(self, c: Array, arithmetic: Arithmetic) -> Array:
        return np.asarray(transforms.integral(c[..., None, :], arithmetic) * self.half(arithmetic))

    def integration(self) -> Row:
        arithmetic, length = working(), 2 * self.half(working())

        def row(start: int, stop: int) -> Array:
            values = arithmetic.zeros(stop - start)
            j = arithmetic.arange(start, stop)[start % 2 :: 2]
            values[start % 2 :: 2] = (1 / (1 - j * j)) * length
            return values

        return row


chebyshev = Chebyshev._of  # the space on an interval that is already checked
CHEBYSHEV = Chebyshev()
