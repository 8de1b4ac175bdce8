"""Values at points, with samples of their errors, through NumPy's ufuncs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from infla.operators.algebra.functionals import is_rounded
from infla.operators.numbers import Arithmetic, Array, Number, is_finite, noise
from infla.operators.numbers.arithmetic import HUGE, TINY

STEP = 2**12  # times an argument's error: a difference quotient's step, if that is still short


class Samples(NamedTuple):
    """`noise` has one more axis in front, or is None if errors are not tracked."""

    values: Array
    noise: Array | None = None


def on_one_side(z: Number) -> Number:
    """Complex doubles with their zeros signed as those of x + 0j and 1j * y, for branch cuts."""
    if not isinstance(z, np.ndarray) or z.dtype.kind != "c":
        return z
    z = z + 0j
    np.copysign(z.real, z.imag, out=z.real, where=z.real == 0)
    return z


def rounded(values: Array, eps: Number) -> Array:
    """Samples of one rounding in each value."""
    signs = noise.pattern(values.size, noise.seed_of(values)).reshape(-1, *values.shape)
    return np.asarray(signs * (np.abs(values) * (eps / 2)))


def _underflow(is_small: Array, operands: Sequence[Array]) -> Array:
    """The errors of doubles that are too small to have all their digits."""
    for x in operands:
        is_small = is_small & (x != 0)
    return np.asarray(is_small * math.ulp(0))


def constant(x: Number, arithmetic: Arithmetic, dimensions: int) -> Samples:
    """A user's number. If it may have been rounded, it errs at every point alike."""
    value = arithmetic.number(x)
    if isinstance(x, int) or not is_rounded(x):
        return Samples(value)
    signs = noise.pattern(1, hash(x)).reshape(-1, *[1] * dimensions)
    return Samples(value, signs * (abs(value) * arithmetic.eps / 2))


def through(
    ufunc: np.ufunc, operands: Sequence[Samples], arithmetic: Arithmetic, tracked: bool
) -> Samples:
    """A ufunc's values, with its operands' errors passed on and its own rounding added."""
    values = [on_one_side(x.values) for x in operands]
    with np.errstate(all="ignore"):
        result = arithmetic.array(arithmetic.apply(ufunc, *values))
        if not tracked:
            return Samples(result)
        total = rounded(result, arithmetic.eps)
        if not result.dtype.hasobject and np.count_nonzero(is_small := np.abs(result) < TINY):
            total = total + _underflow(is_small, values)
        for i, (_, samples) in enumerate(operands):
            if samples is None:
                continue
            if not result.dtype.hasobject and np.count_nonzero(is_lost := np.isinf(values[i])):
                is_lost = is_lost & np.isfinite(result)
                edge = np.nan_to_num(values[i])  # what has overflowed is at least so large
                gap = np.abs(arithmetic.apply(ufunc, *values[:i], edge, *values[i + 1 :]) - result)
                total, samples = total + np.where(is_lost, gap, 0), np.where(is_lost, 0, samples)
            if ufunc is np.add or ufunc is np.multiply:
                total = total + (samples if ufunc is np.add else samples * values[1 - i])
                continue
            error = np.maximum.reduce(np.abs(samples))
            step = np.minimum(error * STEP, np.maximum(error, np.abs(values[i]) / STEP))
            moved = arithmetic.apply(ufunc, *values[:i], values[i] + step, *values[i + 1 :])
            change = (moved - result) * (samples / np.where(step != 0, step, 1))
            if np.count_nonzero(is_good := is_finite(change)) < change.size:
                lost = np.where(np.abs(moved) == np.inf, np.abs(result) + (result == 0) * HUGE, 0)
                change = np.where(is_good, change, lost)
            total = total + change
    return Samples(result, total)
