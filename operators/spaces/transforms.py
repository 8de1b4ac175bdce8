"""Chebyshev coefficients and values, along the last axis and at any precision.

The grid of size n holds the zeros of T_n, cos((i + 1/2) pi / n), which fall from near 1 to near
-1. It has no end point, so a function may jump at a breakpoint. Above double, n is a power of 2.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import scipy

from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    divided,
    imag,
    is_complex,
    largest,
    norm,
    padded,
    real,
)
from infla.operators.numbers.fixed_point import (
    bilinear,
    chebyshev_sums,
    cosine_sums,
    zeros_of_cosine,
)
from infla.operators.numbers.jit import kernel

SMALL = 32  # the first grid, on which a matrix is quicker than calling an FFT
DIRECT_PRODUCT = 128  # up to this length of the shorter factor, convolution beats the FFT
TABULATED = 128  # coefficients, up to which a table of T_j finds a peak quicker than an FFT
LONG = 4096  # coefficients, past which memory costs more than arithmetic
SINGLE_RANGE = 1e-30, 1e30  # sizes that single precision holds with room to spare
BATCH = 256  # points that stay in the cache through a recurrence


def grid_size(length: int) -> int:
    """The least power of two that is at least `length`."""
    return 1 << max(length - 1, 1).bit_length()


def grid(n: int, arithmetic: Arithmetic) -> Array:
    """The grid of size n on [-1, 1]."""
    if not arithmetic.is_double:
        return zeros_of_cosine(n, arithmetic.bits)
    return _short_grid(n).copy() if n <= LONG else _grid(n)


def _grid(n: int) -> Array:
    return np.asarray(np.sin(np.arange(n - 1, -n, -2) * (np.pi / (2 * n))))


_short_grid = lru_cache(maxsize=32)(_grid)


@lru_cache(maxsize=1)
def _cosines() -> Array:
    """T_j on the small grid, as row j. Each angle is first brought near zero, exactly."""
    turns = np.outer(np.arange(SMALL), np.arange(1, 2 * SMALL, 2)) % (4 * SMALL)
    return np.asarray(np.sin((np.abs(turns - 2 * SMALL) - SMALL) * (np.pi / (2 * SMALL))))


def _by_parts(linear: Callable[[Array], Array], x: Array) -> Array:
    """A map of real vectors of mpmath's numbers, for a vector that may be complex."""
    return np.asarray(linear(real(x)) + linear(imag(x)) * 1j) if is_complex(x) else linear(x)


def _cosine_sums(x: Array, arithmetic: Arithmetic, transposed: bool) -> Array:
    """The cosine transform of mpmath numbers."""
    transform = partial(cosine_sums, bits=arithmetic.bits, transposed=transposed)
    return np.array([_by_parts(transform, row) for row in x.reshape(-1, x.shape[-1])]).reshape(
        x.shape
    )


def to_coefficients(values: Array, arithmetic: Arithmetic) -> Array:
    """The coefficients of the interpolant through values on the grid."""
    n = values.shape[-1]
    if arithmetic.is_double and n == SMALL and values.ndim <= 2 and values.size <= 4 * SMALL:
        result: Array = _cosines().dot(values.T).T * (2 / n)
    elif arithmetic.is_double:
        result = scipy.fft.dct(values * (1 / n), 2)
    else:
        result = _cosine_sums(values, arithmetic, False) * (2 / n)
    result[..., 0] /= 2
    return result


def to_values(coefficients: Array, n: int, arithmetic: Arithmetic) -> Array:
    """The values on the grid of size n, which is at least the length of the series."""
    if arithmetic.is_double and n == SMALL:
        return np.asarray(coefficients[..., :n].dot(_cosines()[: coefficients.shape[-1]]))
    c = padded(coefficients, n, arithmetic, axis=-1)
    if arithmetic.is_double:
        c[..., 1:] *= 0.5
        return np.asarray(scipy.fft.dct(c, 3, overwrite_x=True))
    return _cosine_sums(c, arithmetic, True)


def peak(coefficients: Array, most: int | None = None) -> tuple[Number, float]:
    """About max |p| on [-1, 1] for a series p, and the angle arccos(x) at which it is reached.

    With `most`, only about that many points are looked at, so a narrow spike may be missed.
    """
    n, size = len(coefficients), largest(coefficients)
    if n == 1 or not 0 < size < np.inf:
        return size, 0.0
    c, unit = coefficients, 1
    if not SINGLE_RANGE[0] < size < SINGLE_RANGE[1]:
        c, unit = divided(coefficients, size), size
    c = DOUBLE.array(c) if c.dtype.hasobject else c
    if n <= TABULATED:
        heights = np.abs(c.dot(_waves(TABULATED if 2 * n > TABULATED else TABULATED // 2)[:n]))
        return heights.item(at := int(heights.argmax())) * unit, at * np.pi / (len(heights) - 1)
    mean = 0.0
    if most and n > 2 * most:  # T_j and T_(j + 2 most) agree at the extrema of T_most
        whole, mean = n - n % (2 * most), norm(c) / 2**0.5
        c = padded(c[whole:], 2 * most, DOUBLE) + c[:whole].reshape(-1, 2 * most).sum(axis=0)
    elif n > LONG:
        return _long_peak(c, unit)
    half = most if most and n > 2 * most else grid_size(2 * (n + 4))
    values = np.fft.rfft(c.real, 2 * half).real
    if c.dtype.kind == "c":
        values = np.hypot(values, np.fft.rfft(c.imag, 2 * half).real)
    at = int(np.abs(values).argmax())
    return max(abs(float(values[at])), mean) * unit, at * np.pi / half


@lru_cache(maxsize=2)
def _waves(count: int) -> Array:
    """So many T_j at twice as many points, as row j."""
    return np.asarray(np.cos(np.outer(np.arange(count), np.linspace(0, np.pi, 2 * count + 1))))


def _long_peak(c: Array, unit: Number) -> tuple[Number, float]:
    """`peak` without oversampling, and in single precision, as three digits are plenty."""
    n = scipy.fft.next_fast_len(len(c), real=True)
    single = np.zeros(n, np.complex64 if c.dtype.kind == "c" else np.float32)
    single[: len(c)] = c
    even, odd = single[::2].sum(), single[1::2].sum()
    single[0] *= 2
    values = scipy.fft.dct(single, 3, overwrite_x=True)
    values = np.abs(values, out=values.real)
    at = int(values.argmax())
    inside = values[at] / 2, (at + 0.5) * np.pi / n
    height, angle = max(inside, (abs(even + odd), 0.0), (abs(even - odd), np.pi))
    return float(height) * unit, angle


@kernel
def _add_angles(coarse: Array, cos: Array, sin: Array, values: Array) -> None:
    for i in range(len(coarse)):
        x, y = coarse[i].real, coarse[i].imag
        for j in range(len(cos)):
            values[i, j] = x * cos[j] - y * sin[j]


def cosines(start: int, stop: int, angle: float) -> Array:
    """cos(j angle) for j in a range, in double."""
    if stop - start < LONG:
        return np.asarray(np.cos(np.arange(start, stop) * angle))
    coarse, fine = np.arange(start, stop, BATCH) * angle, np.arange(BATCH) * angle
    values = np.empty((len(coarse), BATCH))
    _add_angles(np.exp(1j * coarse), np.cos(fine), np.sin(fine), values)
    return np.asarray(values.ravel()[: stop - start])


@kernel
def _clenshaw(c: Array, s: Array, end: Array, b: Array, d: Array) -> None:
    """Leave in b the sum of c_k T_k(end + s). Near an end this is Reinsch's stable variant."""
    for k in range(len(c) - 1, 0, -1):
        for i in range(len(s)):
            z = c[k] + 2 * s[i] * b[i] + (d[i] if end[i] > 0 else -d[i])
            d[i] = z if end[i] != 0 else b[i]
            b[i] = z + end[i] * b[i]
    for i in range(len(s)):
        b[i] = c[0] + (d[i] if end[i] > 0 else -d[i]) + s[i] * b[i]


def clenshaw(c: Array, offset: Array, end: Array, arithmetic: Arithmetic) -> Array:
    """The series at t = end + offset, where `end` is -1, 0 or 1, whichever is nearest to t."""
    if (
        not arithmetic.is_double and len(c) > SMALL // 2
    ):  # a short one keeps its small values' digits
        return _by_parts(partial(chebyshev_sums, offset=offset, end=end, bits=arithmetic.bits), c)
    values, spare = arithmetic.zeros((2, len(offset)), c)
    c = c if c.flags.writeable and c.flags.c_contiguous else c.copy()
    for start in range(0, len(offset), BATCH):
        part = slice(start, start + BATCH)
        _clenshaw(c, offset[part], end[part], values[part], spare[part])
    return np.asarray(values)


def values_by_row(c: Array, t: Array, arithmetic: Arithmetic) -> Array:
    """Each row of c, at the points in that row of t."""
    return np.array([clenshaw(x, y - e, e, arithmetic) for x, y, e in zip(c, t, nearest_end(t))])


def nearest_end(t: Array) -> Array:
    """The nearest of -1, 0 and 1."""
    return np.asarray((t > 0.5).astype(float) - (t < -0.5))


def at_end(c: Array, sign: int) -> Array:
    """The value at 1 or -1, in an axis of length one."""
    even, odd = (np.add.reduce(c[..., parity::2], -1, keepdims=True) for parity in (0, 1))
    return np.asarray(even + sign * odd)


def tail_sums(c: Array) -> Array:
    """c_j + c_(j+2) + c_(j+4) + ..., in place."""
    for parity in (0, 1):
        alternate = c[..., parity::2][..., ::-1]
        np.add.accumulate(alternate, -1, out=alternate)
    return c


@kernel
def _differentiate(c: Array, result: Array) -> None:
    for row in range(len(c)):
        for j in range(c.shape[1] - 1, 0, -1):
            result[row, j - 1] = c[row, j] * (2 * j)
            if j + 2 < c.shape[1]:
                result[row, j - 1] += result[row, j + 1]
        result[row, 0] /= 2


def derivative(c: Array, arithmetic: Arithmetic) -> Array:
    """The coefficients of the derivative on [-1, 1]."""
    n = c.shape[-1]
    if n <= 1:
        return arithmetic.zeros(c.shape, c)
    result = arithmetic.zeros((c.size // n, n - 1), c)
    _differentiate(np.array(c, result.dtype, order="C").reshape(-1, n), result)
    return result.reshape(*c.shape[:-1], n - 1)


def antiderivative(c: Array, arithmetic: Arithmetic) -> Array:
    """The coefficients of the integral from -1."""
    n = c.shape[-1]
    c = padded(c, n + 2, arithmetic, axis=-1)
    c[..., 0] *= 2
    result = arithmetic.zeros((*c.shape[:-1], n + 1), c)
    result[..., 1:] = (c[..., :-2] - c[..., 2:]) / np.arange(2, 2 * n + 1, 2)
    result[..., 0] = result[..., 1::2].sum(-1) - result[..., 2::2].sum(-1)
    return result


def integral(c: Array, arithmetic: Arithmetic) -> Number:
    """The integral over [-1, 1]."""
    j = arithmetic.arange(0, c.shape[-1])[::2]
    return (c[..., ::2] * (2 / (1 - j * j))).sum(-1)


@kernel
def _convolve(half: Array, b: Array, result: Array) -> None:
    """By 2 T_i T_j = T_(i+j) + T_|i-j|. The late terms, which as a rule are small, come first."""
    q = b.shape[1]
    for row in range(len(b)):
        for i in range(len(half) - 1, -1, -1):
            x = half[i]
            for j in range(q):
                result[row, np.uint64(i + j)] += x * b[row, j]
            for j in range(min(i, q)):
                result[row, np.uint64(i - j)] += x * b[row, j]
            for j in range(q - i):
                result[row, j] += x * b[row, np.uint64(i + j)]


def product(a: Array, b: Array, arithmetic: Arithmetic) -> Array:
    """The coefficients of the product of the series `a` with each series in `b`."""
    p, q = len(a), b.shape[-1]
    if min(p, q) <= 1:
        return np.asarray(a * b) if q else b
    if min(p, q) > DIRECT_PRODUCT:
        n = grid_size(p + q - 1)
        values = to_values(a, n, arithmetic) * to_values(b, n, arithmetic)
        return to_coefficients(values, arithmetic)[..., : p + q - 1]
    if arithmetic.is_double:
        result = arithmetic.zeros((b.size // q, p + q - 1), a, b)
        _convolve(
            np.multiply(a, 0.5, dtype=result.dtype),
            np.array(b, result.dtype, order="C").reshape(-1, q),
            result,
        )
        return result.reshape(*b.shape[:-1], -1)
    if b.ndim > 1:
        return np.array([product(a, row, arithmetic) for row in b])
    exact = partial(bilinear, _doubled_product, bits=arithmetic.bits)
    return _by_parts(lambda x: _by_parts(partial(exact, x), b), a) / 2


def _doubled_product(a: Array, b: Array) -> Array:
    """Twice the product of series of Python's integers."""
    p, q = len(a), len(b)
    sums, differences = np.convolve(a, b), np.convolve(a, b[::-1])
    sums[:p] += differences[q - 1 :]
    sums[1:q] += differences[q - 2 :: -1]
    return sums
