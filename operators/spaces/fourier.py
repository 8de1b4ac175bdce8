"""The Fourier space, in the real basis 1, cos s, sin s, cos 2s, ..., with s = pi (t + 1)."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial
from typing import NoReturn

import numpy as np

from infla.operators.matrices.bands import CHUNK, Band, Diagonals, Row, chunks
from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    divided,
    imag,
    is_complex,
    largest,
    padded,
    real,
)
from infla.operators.numbers.domains import UNIT, Point, located
from infla.operators.numbers.errors import DomainError
from infla.operators.numbers.jit import kernel
from infla.operators.numbers.precision import working
from infla.operators.spaces import transforms
from infla.operators.spaces.space import Functions, Space

OVERSAMPLING = 4  # points a coefficient, to find a peak within a few percent


def _split(c: Array, arithmetic: Arithmetic, count: int | None = None) -> tuple[Array, Array]:
    """The coefficients of cos ks and of sin ks, for `count` values of k from 0."""
    c = padded(c, 2 * (count or c.shape[-1] // 2 + 1) - 1, arithmetic, axis=-1)
    first = c[..., :1]
    return np.concatenate([first, c[..., 1::2]], -1), np.concatenate([first * 0, c[..., 2::2]], -1)


def _joined(cos: Array, sin: Array) -> Array:
    """The inverse of `_split`."""
    pairs = np.stack([cos[..., 1:], sin[..., 1:]], -1).reshape(*cos.shape[:-1], -1)
    return np.concatenate([cos[..., :1], pairs], -1)


def _turned(cos: Array, sin: Array, quarters: int) -> tuple[Array, Array]:
    """The cosine and sine of an angle that is larger by so many right angles."""
    for _ in range(quarters % 4):
        cos, sin = -sin, cos
    return cos, sin


def _waves(k: Array, turns: Fraction, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """cos and sin of 2 pi k turns. Whole turns are first taken off, exactly."""
    top, bottom = turns.numerator, turns.denominator
    fits = arithmetic.is_double and 4 * bottom * int(k.max(initial=1)) < 2**DOUBLE.bits
    quarters = k.astype(int if fits else object) * (4 * top) % (4 * bottom)
    which, rest = (quarters // bottom).astype(int), quarters % bottom
    shares = rest / bottom if arithmetic.is_double else [Fraction(x, bottom) for x in rest]
    angles = arithmetic.array(shares) * (arithmetic.pi / 2)
    cos, sin = (arithmetic.apply(f, angles) for f in (np.cos, np.sin))
    options = [_turned(cos, sin, q) for q in range(4)]
    return np.choose(which, [x for x, _ in options]), np.choose(which, [y for _, y in options])


@kernel
def _horner(c: Array, z: Array, total: Array) -> None:
    for k in range(len(c) - 1, -1, -1):
        for i in range(len(z)):
            total[i] = total[i] * z[i] + c[k]


class FourierMultiplier(Band):
    """M[a]: Toeplitz plus Hankel, by the formulas for products of sines and cosines."""

    def __init__(self, a: Array, arithmetic: Arithmetic) -> None:
        reach = len(a) // 2
        super().__init__(2 * reach + 1, 2 * reach + 1, arithmetic)
        self.cos, self.sin = (x / 2 for x in _split(a, arithmetic, reach + 2))  # a zero ends each
        self.cos[0] *= 2

    def diagonals(self, start: int, stop: int) -> Array:
        i = np.arange(start, stop)
        j = i + np.arange(-self.lower, self.upper + 1)[:, None]
        p, q, last = (i + 1) // 2, (np.maximum(j, 0) + 1) // 2, len(self.cos) - 1
        apart, total = np.minimum(abs(p - q), last), np.minimum(p + q, last)
        to_sine, from_sine = (i > 0) & (i % 2 == 0), (j > 0) & (j % 2 == 0)
        sign = np.where(to_sine, -1, 1)
        alike = self.cos[apart] + self.cos[total] * sign
        unlike = self.sin[total] + self.sin[apart] * (np.sign(q - p) * sign)
        return np.asarray(
            np.where(to_sine == from_sine, alike, unlike) * ((j >= 0) / (1 + (i == 0)))
        )


class Fourier(Functions):
    """Series in 1, cos s, sin s, cos 2s, sin 2s, ..., where s runs from 0 to 2 pi over `domain`.

    Its functions are periodic, so an equation needs no conditions, and data that are not periodic
    are refused. Derivatives keep the space.

    Parameters
    ----------
    domain
        One period. By default the domain of the function or problem, or else (-1, 1).

    Examples
    --------
    >>> import numpy as np
    >>> from infla import Derivative, Fourier, solve
    >>> u = solve(Derivative(2) - 1, np.sin, space=Fourier((0, 2 * np.pi)))
    >>> u.coefficients.round(12) + 0
    array([ 0. ,  0. , -0.5])
    """

    is_periodic = True

    def _rate(self, order: int) -> Number:
        """(ds / dx)^order."""
        return self.scaling(order, working().pi ** order)

    def derivative(self, order: int) -> tuple[Band, Space]:
        """d/ds turns each pair (cos ks, sin ks) by a right angle, and multiplies it by k."""
        arithmetic, factor = working(), self._rate(order) * (-1) ** (order // 2)

        def entries(parity: int | None, sign: int, start: int, stop: int) -> Array:
            i = np.arange(start, stop)
            k = arithmetic.array((i + 1) // 2 * (True if parity is None else i % 2 == parity))
            return np.asarray(k**order * (sign * factor))

        odd = {1: partial(entries, 1, 1), -1: partial(entries, 0, -1)}
        return Diagonals(odd if order % 2 else {0: partial(entries, None, 1)}, arithmetic), self

    def antiderivative(self) -> NoReturn:
        raise DomainError(
            "the integral from the left end is not periodic, so it does not act on a Fourier "
            "space. Take it as a new unknown, or leave out space= and use periodic()."
        )

    def multiplication(self, a: Array) -> tuple[Band, Space]:
        return FourierMultiplier(a, working()), self

    def evaluation(self, x: Point, order: int) -> Row:
        arithmetic, factor, (a, b) = working(), self._rate(order), map(Fraction, self.interval)

        def row(start: int, stop: int) -> Array:
            j = np.arange(start, stop)
            k = (j + 1) // 2
            cos, sin = _turned(*_waves(k, (Fraction(x) - a) / (b - a), arithmetic), order)
            values = np.where((j > 0) & (j % 2 == 0), sin, cos)
            return np.asarray(values * arithmetic.array(k) ** order * factor)

        return row

    def integration(self) -> Row:
        arithmetic, length = working(), 2 * self.half(working())
        return lambda start, stop: arithmetic.array(np.arange(start, stop) == 0) * length

    def grid(self, n: int, arithmetic: Arithmetic) -> Array:
        return np.asarray((n - 1 - 2 * arithmetic.arange(0, n)) / n)

    def to_coefficients(self, values: Array, arithmetic: Arithmetic) -> Array:
        """On half of the grid, the even and the odd part are each a cosine transform."""
        n = values.shape[-1]
        rising, falling = values[..., : n // 2 - 1 : -1], values[..., : n // 2]
        odd = (rising - falling) * ((-1) ** np.arange(n // 2) / 2)
        cos, sin = (
            transforms.to_coefficients(x, arithmetic) for x in ((rising + falling) / 2, odd)
        )
        return padded(_joined(cos, np.roll(sin[..., ::-1], 1, -1)), n, arithmetic, axis=-1)

    def to_values(self, c: Array, n: int, arithmetic: Arithmetic) -> Array:
        cos, sin = _split(c, arithmetic, n // 2)
        even = transforms.to_values(cos, n // 2, arithmetic)
        odd = transforms.to_values(np.roll(sin[..., ::-1], 1, -1), n // 2, arithmetic)
        odd = odd * (-1) ** np.arange(n // 2)
        return np.concatenate([even - odd, (even + odd)[..., ::-1]], -1)

    def to_chebyshev(self, c: Array, arithmetic: Arithmetic) -> Array:
        """By Jacobi and Anger, cos(w t) has the coefficients J_j(w), which plunge past j = w."""
        w, folds = math.pi * (c.shape[-1] // 2), arithmetic.bits * math.log(2)
        length = int(w + (3 * folds) ** (2 / 3) * w ** (1 / 3) / 2 + folds / 4) if w else 1
        t = transforms.grid(transforms.grid_size(length), arithmetic)
        rows = [self.on(UNIT).evaluate(row, t, arithmetic) for row in c.reshape(-1, c.shape[-1])]
        result = transforms.to_coefficients(np.array(rows), arithmetic)[:, :length]
        return result.reshape(*c.shape[:-1], length)

    def point(self, place: float) -> float:
        return 2 * place / math.pi - 1

    def place(self, t: float) -> float:
        return (t + 1) * math.pi / 2

    def peak(self, c: Array, most: int | None = None) -> tuple[Number, float]:
        size, n = largest(c) or 1, transforms.grid_size(OVERSAMPLING * (len(c) + OVERSAMPLING))
        heights = np.abs(self.to_values(DOUBLE.array(divided(c, size)), n, DOUBLE))
        at = int(heights.argmax())
        return float(heights[at]) * size, self.place((n - 1 - 2 * at) / n)

    def row(self, place: float, start: int, stop: int) -> Array:
        j = np.arange(start, stop)
        angles = (j + 1) // 2 * (2 * place)
        return np.asarray(np.where((j > 0) & (j % 2 == 0), np.sin(angles), np.cos(angles)))

    def evaluate(self, c: Array, x: Array, arithmetic: Arithmetic) -> Array:
        if is_complex(c):
            parts = [self.evaluate(part(c), x, arithmetic) for part in (real, imag)]
            return np.asarray(parts[0] + parts[1] * 1j)
        offset, end = located(x, self.interval, arithmetic)
        z = arithmetic.apply(np.exp, offset * (arithmetic.pi * 1j)) * (2 * abs(end) - 1)
        cos, sin = _split(c, arithmetic)
        total = z * 0
        for start, stop in chunks(len(z), CHUNK // len(c)):
            _horner(cos - sin * 1j, z[start:stop], total[start:stop])
        return real(total)

    def evaluation_error(self, c: Array, arithmetic: Arithmetic) -> Number:
        """A rounding of exp(i s), in its size or in its angle, grows with the wave number."""
        k = (np.arange(len(c)) + 1) // 2
        return (2 * self.bound(c) + 2 * math.pi * self.bound(c * k)) * arithmetic.eps

    def diff(self, c: Array, arithmetic: Arithmetic) -> Array:
        cos, sin = _split(c, arithmetic)
        k = arithmetic.arange(0, cos.shape[-1]) * (arithmetic.pi / self.half(arithmetic))
        return _joined(sin * k, -cos * k)

    def product(self, a: Array, b: Array, arithmetic: Arithmetic) -> Array:
        if min(len(a), b.shape[-1]) <= 1:
            return transforms.product(a, b, arithmetic)
        length = 2 * (len(a) // 2 + b.shape[-1] // 2) + 1
        if min(len(a), b.shape[-1]) > transforms.DIRECT_PRODUCT:
            n = transforms.grid_size(length + 1)
            values = self.to_values(a, n, arithmetic) * self.to_values(b, n, arithmetic)
            return self.to_coefficients(values, arithmetic)[..., :length]
        if b.ndim > 1:
            return np.array([self.product(a, row, arithmetic) for row in b])
        (
            (p, q),
            (r, s),
        ) = (  # extended to negative k, they convolve as the parts of complex numbers do
            (np.concatenate([x[:0:-1], 2 * x[:1], x[1:]]), np.concatenate([-y[:0:-1], y]))
            for x, y in (_split(a, arithmetic), _split(b, arithmetic))
        )
        cos, sin = np.convolve(p, r) - np.convolve(q, s), np.convolve(p, s) + np.convolve(q, r)
        cos[length // 2] /= 2
        return np.asarray(_joined(cos[length // 2 :], sin[length // 2 :]) / 2)

    def integral(self, c: Array, arithmetic: Arithmetic) -> Array:
        return np.asarray(c[..., :1] * (2 * self.half(arithmetic)))
