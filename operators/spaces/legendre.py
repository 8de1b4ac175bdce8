"""The Legendre space, and the ultraspherical spaces of half-whole order that it leads to."""

from __future__ import annotations

import math

import numpy as np

from infla.operators.matrices.bands import Band, Row
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, divided, largest
from infla.operators.numbers.domains import Point
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.numbers.jit import kernel
from infla.operators.numbers.precision import working
from infla.operators.spaces import transforms
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.polynomials import Polynomials, gain
from infla.operators.spaces.space import Space

LONGEST = 2**14  # a series is taken to Chebyshev's and back, in n^2 steps
LONGEST_FACTOR = 1024  # a row of M takes the square of the factor's length
FARTHEST = 2**22  # the last column of a point's row, which is reached by a recurrence


def _central_binomials(n: int, arithmetic: Arithmetic) -> Array:
    """A_m = binomial(2m, m) / 4^m."""
    m = arithmetic.arange(1, n)
    return np.cumprod(np.append(arithmetic.array([1]), (2 * m - 1) / (2 * m)))


def _upper_product(toeplitz: Array, hankel: Array, c: Array) -> Array:
    """The sums over d of toeplitz[d] hankel[j + d] c[j + 2d] (Alpert and Rokhlin, 1991)."""
    n, total = c.shape[-1], c * 0
    for d in reversed(range((n + 1) // 2)):
        total[..., : n - 2 * d] += c[..., 2 * d :] * (hankel[d : n - d] * toeplitz[d])
    return total


@kernel
def _ratios(values: Array, order: Number, gap: Number) -> None:
    """C_j(1 - gap) / C_j(1), by differences as in Reinsch's method, to keep the gap's digits."""
    step = 0 * gap
    for j in range(len(values) - 1):
        step = (j * step - 2 * (j + order) * gap * values[j]) / (j + 2 * order)
        values[j + 1] = values[j] + step


def _basis(order: float, gap: Number, start: int, stop: int, arithmetic: Arithmetic) -> Array:
    """C_j^(order)(1 - gap), which is zero for j < 0."""
    j = arithmetic.arange(max(start, 0), stop)
    values = j * 0 + 1
    if gap and len(j):
        if stop > FARTHEST:
            raise ValueError(f"inside a Legendre space, a point's row ends at column {FARTHEST}.")
        ratios = arithmetic.zeros(stop) + 1
        _ratios(ratios, arithmetic.number(order), gap)
        values = ratios[-len(j) :]
    for k in range(1, int(2 * order)):
        values = values * (j + k) / k
    return np.concatenate([arithmetic.zeros(stop - start - len(j)), values])


class LegendreMultiplier(Band):
    """M[a] on C^(order), by Clenshaw's recurrence on the matrix X of multiplication by t."""

    def __init__(self, a: Array, order: float, arithmetic: Arithmetic) -> None:
        if len(a) > LONGEST_FACTOR:
            raise ConvergenceError(
                f"a coefficient has {len(a)} terms, and a Legendre space takes {LONGEST_FACTOR}. "
                "Leave out space=, and convert the result: Fun(u, space=Legendre())."
            )
        super().__init__(len(a) - 1, len(a) - 1, arithmetic)
        self.a, self.order = a, order

    def diagonals(self, start: int, stop: int) -> Array:
        """Each step widens the band by a diagonal on either side, and uses up a row at each end."""
        arithmetic, order, p = self.arithmetic, self.order, self.lower
        i = arithmetic.arange(start - p, stop + p)
        below = i * (i > 0) / (2 * (i - 1 + order))
        above = (i + 2 * order) * (i >= 0) / (2 * (i + 1 + order))
        later, band = None, self.a[-1] * arithmetic.array(i >= 0)[None]
        for k in reversed(range(p)):
            rows, weight = slice(p - k, k - p), arithmetic.number(2 * k + 1) / (k + 1)
            wider = arithmetic.zeros((len(band) + 2, band.shape[1] - 2), band)
            wider[:-2] += band[:, :-2] * (below[rows] * weight)
            wider[2:] += band[:, 2:] * (above[rows] * weight)
            if later is not None:
                wider[2:-2] -= later[:, 2:-2] * (arithmetic.number(k + 1) / (k + 2))
            wider[p - k] += arithmetic.array(i[rows] >= 0) * self.a[k]
            later, band = band, wider
        return np.asarray(band)


class Gegenbauer(Polynomials):
    """C_j^(order), for order = 1/2, 3/2, ..."""

    def kin(self, order: float) -> Polynomials:
        return (Gegenbauer if order > 1 else Legendre)._of(self.interval, order)

    def multiplication(self, a: Array) -> tuple[Band, Space]:
        return LegendreMultiplier(a, self.order, working()), self

    def evaluation(self, x: Point, order: int) -> Row:
        arithmetic, factor = working(), self.scaling(order, gain(self.order, order))
        left, gap = self._from_end(x)

        def row(start: int, stop: int) -> Array:
            span = start - order, stop - order
            values = _basis(self.order + order, arithmetic.number(gap), *span, arithmetic)
            if left:
                values[(start + order + 1) % 2 :: 2] *= -1
            return np.asarray(values * factor)

        return row


class Legendre(Gegenbauer):
    """Series in P_j(t), which are orthogonal on [-1, 1], where t maps `domain` to [-1, 1].

    P_j is C_j^(1/2), so derivatives lead to C^(3/2), C^(5/2), ..., and all matrices are banded.

    Parameters
    ----------
    domain
        The interval. By default that of the function or problem, or else (-1, 1).

    Examples
    --------
    >>> from infla import Fun, Legendre
    >>> Fun(lambda x: 3 * x**2, space=Legendre()).coefficients.round(12) + 0
    array([1., 0., 2.])
    """

    order = 0.5

    def longest(self, arithmetic: Arithmetic) -> int:
        return min(arithmetic.longest, LONGEST)

    def to_chebyshev(self, c: Array, arithmetic: Arithmetic) -> Array:
        binomials = _central_binomials(c.shape[-1], arithmetic)
        result = _upper_product(binomials, binomials, c)
        result[..., 1:] *= 2
        return result

    def from_chebyshev(self, c: Array, arithmetic: Arithmetic) -> Array:
        j, binomials = (
            arithmetic.arange(0, c.shape[-1]),
            _central_binomials(c.shape[-1], arithmetic),
        )
        hankel = 1 / ((2 * j + 1) * np.maximum(2 * j, 1) * binomials)
        result = _upper_product(binomials / (1 - 2 * j), hankel, c * j) * (2 * j + 1)
        result[..., 0] += c[..., 0]
        return np.asarray(result)

    def grid(self, n: int, arithmetic: Arithmetic) -> Array:
        return transforms.grid(n, arithmetic)

    def to_coefficients(self, values: Array, arithmetic: Arithmetic) -> Array:
        return self.from_chebyshev(transforms.to_coefficients(values, arithmetic), arithmetic)

    def to_values(self, c: Array, n: int, arithmetic: Arithmetic) -> Array:
        return transforms.to_values(self.to_chebyshev(c[..., :n], arithmetic), n, arithmetic)

    def peak(self, c: Array, most: int | None = None) -> tuple[Number, float]:
        size = largest(c) or 1
        height, place = transforms.peak(
            self.to_chebyshev(DOUBLE.array(divided(c, size)), DOUBLE), most
        )
        return height * size, place

    def row(self, place: float, start: int, stop: int) -> Array:
        gap = 2 * math.sin(min(place, math.pi - place) / 2) ** 2
        signs = (-1) ** np.arange(start, stop) if place > math.pi / 2 else 1
        return _basis(self.order, gap, start, stop, DOUBLE) * signs

    def evaluate(self, c: Array, x: Array, arithmetic: Arithmetic) -> Array:
        return chebyshev(self.interval).evaluate(self.to_chebyshev(c, arithmetic), x, arithmetic)

    def evaluation_error(self, c: Array, arithmetic: Arithmetic) -> Number:
        own = chebyshev(self.interval).evaluation_error(
            self.to_chebyshev(c, arithmetic), arithmetic
        )
        return own + 2 * self.bound(c) * arithmetic.eps

    def diff(self, c: Array, arithmetic: Arithmetic) -> Array:
        slopes = c[..., 1:] if c.shape[-1] > 1 else c * 0
        return np.asarray(
            self.kin(self.order + 1).restored(slopes, arithmetic) / self.half(arithmetic)
        )

    def product(self, a: Array, b: Array, arithmetic: Arithmetic) -> Array:
        if min(len(a), b.shape[-1]) <= 1:
            return transforms.product(a, b, arithmetic)
        first, second = (self.to_chebyshev(c, arithmetic) for c in (a, b))
        return self.from_chebyshev(transforms.product(first, second, arithmetic), arithmetic)

    def integral(self, c: Array, arithmetic: Arithmetic) -> Array:
        return np.asarray(c[..., :1] * (2 * self.half(arithmetic)))
