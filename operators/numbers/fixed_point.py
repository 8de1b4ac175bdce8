"""Transforms, products and values above double, on integers: far quicker than mpmath's numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from mpmath.libmp import from_man_exp, to_fixed

from infla.operators.numbers.arithmetic import Array, largest
from infla.operators.numbers.contexts import private, scratch
from infla.operators.numbers.elementary import each

GUARD_BITS = 32  # below the precision: room for the roundings of every stage
WIDEST = 4  # times the precision: a range of exponents that is worth holding exactly


@lru_cache(maxsize=16)
def _turns(n: int, bits: int) -> tuple[Array, Array]:
    """cos and sin of pi k / 2n for k < n, times 2^bits."""
    context = scratch(bits)
    cos = [to_fixed(context.cospi(context.mpf(k) / (2 * n))._mpf_, bits) for k in range(n + 1)]
    return np.array(cos[:n], object), np.array(cos[:0:-1], object)


def _rotated(x: Array, y: Array, cos: Array, sin: Array, bits: int) -> tuple[Array, Array]:
    """(x + i y)(cos - i sin)."""
    return (x * cos + y * sin) >> bits, (y * cos - x * sin) >> bits


def _fft(x: Array, y: Array, bits: int) -> tuple[Array, Array]:
    """The discrete Fourier transform of x + i y, by radix-2 butterflies."""
    n = len(x)
    cos, sin = (part[::4] for part in _turns(n, bits))
    cos, sin = np.concatenate([cos, -sin]), np.concatenate([sin, cos])
    x, y = x[None], y[None]
    while (done := len(x)) < n:
        half, roots = x.shape[1] // 2, slice(0, n // 2, n // (2 * done))
        u, v = _rotated(x[:, half:], y[:, half:], cos[roots, None], sin[roots, None], bits)
        x, y = (np.concatenate([z[:, :half] + w, z[:, :half] - w]) for z, w in ((x, u), (y, v)))
    return x[:, 0], y[:, 0]


def _floating(x: Array, exponent: int, bits: int) -> Array:
    context = private(bits)
    return each(lambda v: context.make_mpf(from_man_exp(v, exponent, bits, "n")), x)


def zeros_of_cosine(n: int, bits: int) -> Array:
    """cos((i + 1/2) pi / n) for i < n."""
    half = _floating(_turns(n, bits + GUARD_BITS)[0][1::2], -bits - GUARD_BITS, bits)
    return np.concatenate([half, -half[::-1]])


def cosine_sums(row: Array, bits: int, transposed: bool) -> Array:
    """The sums over i of row[i] cos(j (i + 1/2) pi / n), or over j if `transposed`.

    The row is real, and n is a power of 2. Makhoul's reordering makes either one FFT.
    """
    n, size, wide, context = len(row), largest(row), bits + GUARD_BITS, private(bits)
    if not 0 < size < np.inf:
        return np.asarray(row * size)
    shift = wide - int(context.mag(size))
    x = each(lambda v: to_fixed(context.convert(v)._mpf_, shift), row)
    if transposed:
        folded = _fft(*_rotated(x, 0 * x, *_turns(n, wide), wide), wide)[0]
        x[::2], x[::-2] = folded[: n // 2], folded[n // 2 :]
    else:
        spectrum = _fft(np.concatenate([x[::2], x[::-2]]), 0 * x, wide)
        x = _rotated(*spectrum, *_turns(n, wide), wide)[0]
    return _floating(x, -shift, bits)


def _exactly(x: Array, bits: int) -> tuple[Array, int] | None:
    """Integers and the power of two that they stand with, unless real numbers spread too far."""
    parts = [v._mpf_ for v in map(private(bits).convert, x)]
    exponents = [exponent for _, _, exponent, _ in parts if exponent] or [0]
    low = min([*exponents, *(0 for _, mantissa, exponent, _ in parts if mantissa and not exponent)])
    if max(*exponents, low) - low > WIDEST * bits or any(count < 0 for *_, count in parts):
        return None
    return np.array([to_fixed(part, -low) for part in parts], object), low


def bilinear(product: Callable[[Array, Array], Array], a: Array, b: Array, bits: int) -> Array:
    """A product of two real vectors that only adds and multiplies, rounded once."""
    first, second = _exactly(a, bits), _exactly(b, bits)
    if first is None or second is None:
        return product(a, b)
    return _floating(product(first[0], second[0]), first[1] + second[1], bits)


def chebyshev_sums(c: Array, offset: Array, end: Array, bits: int) -> Array:
    """A real series at t = end + offset. The recurrence may lose the bits of its length squared."""
    size, wide, context = largest(c), bits + GUARD_BITS + 2 * len(c).bit_length(), private(bits)
    if not 0 < size < np.inf:
        return np.asarray(offset * size)
    shift = wide - int(context.mag(size))

    def fixed(x: Array, places: int) -> Array:
        return each(lambda v: to_fixed(context.convert(v)._mpf_, places), x)

    t, terms = fixed(offset, wide) + fixed(end, wide), fixed(c, shift)
    b = d = 0 * t
    for term in terms[:0:-1]:
        b, d = (t * b >> wide - 1) - d + term, b
    return _floating((t * b >> wide) - d + terms[0], -shift, bits)
