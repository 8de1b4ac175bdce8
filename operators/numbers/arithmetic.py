"""The number type as a parameter: double, or mpmath at a fixed number of bits."""

from __future__ import annotations

import cmath
import math
import numbers
import sys
from contextlib import suppress
from fractions import Fraction
from typing import Any, Protocol, TypeAlias, TypeVar, cast

import mpmath
import numpy as np
from numpy.typing import NDArray

from infla.operators.numbers.contexts import moved, private
from infla.operators.numbers.elementary import FUNCTIONS, each, evaluated, is_complex
from infla.operators.numbers.errors import IllPosedError
from infla.operators.numbers.foreign import LEAST_BITS, as_mpmath, exact, is_number
from infla.operators.numbers.mparray import MpArray

Array: TypeAlias = NDArray[Any]
Number: TypeAlias = Any  # of Python's, NumPy's or mpmath's, which share no static type
Exported = TypeVar("Exported")

LONG_VECTOR = 10_000  # past which OpenBLAS would wake its threads, which costs more than it saves
TINY, HUGE = 1e-280, 1e280  # doubles between these have room for a few products' worth of range
LIFT = 2.0**100  # takes any subnormal double to a normal one, exactly
SMALLEST = 1e-300  # a double below this has small neighbours that underflow
MPMATH_COST = 4000  # a multiplication of mpmath's, in those of doubles
LONG_NUMBER = 2000  # the bits at which that cost has doubled


class RangeError(IllPosedError):
    """A datum does not fit in a double."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "a number is out of double precision's range. Rescale the problem; or build it inside "
            "precision(20), or give solve the number itself and digits=."
        )


class Arithmetic(Protocol):
    """Whole-array operations at one precision.

    Attributes
    ----------
    bits, eps, pi
        The length of a significand, the gap from 1 to the next number, and pi.
    is_double
        Whether compiled loops and LAPACK take its arrays, whose range is then limited.
    cost
        The work of one multiplication, in those of doubles.
    longest
        The most coefficients that are tried, by default: a few seconds' worth.
    """

    bits: int
    eps: Number
    pi: Number
    is_double: bool
    cost: float
    longest: int

    def __reduce__(self) -> tuple[object, ...]:
        return arithmetic_of, (self.bits,)

    def __hash__(self) -> int:
        return self.bits

    @property
    def digits(self) -> int:
        """Decimal digits carried."""
        return round(self.bits * math.log10(2)) - 1

    def number(self, x: Number) -> Number:
        """`x`, rounded to this precision."""

    def array(self, x: object) -> Array:
        """`x` as an array at this precision; not always a copy."""
        values = np.asarray(x)
        if self.is_double and values.dtype.char in "dDl":
            return values.astype(float) if values.dtype.char == "l" else values
        if values.dtype.kind in "SUMm":
            raise TypeError(f"expected numbers, but got {x!r:.60}.")
        if values.dtype.hasobject and not all(map(is_number, values.flat)):
            bad = next(value for value in values.flat if not is_number(value))
            raise TypeError(f"expected a number, but got {bad!r:.60}.")
        return self._cast(values)

    def _cast(self, values: Array) -> Array:
        """`array`, of numbers."""

    def zeros(self, shape: int | tuple[int, ...], *like: Array) -> Array:
        """Zeros that can hold the entries of each array in `like`."""

    def arange(self, start: int, stop: int) -> Array:
        """The integers from `start` up to `stop`, as numbers of this precision."""

    def apply(self, ufunc: np.ufunc, *arguments: Number) -> Number:
        """A NumPy ufunc at this precision."""

    def export(self, x: Exported) -> Exported:
        """A number or array in the types that users hold."""


class Double(Arithmetic):
    """NumPy's floats and complex numbers."""

    bits, eps, pi = sys.float_info.mant_dig, sys.float_info.epsilon, math.pi
    is_double, cost, longest = True, 1, 2**22

    def number(self, x: Number) -> Number:
        if isinstance(x, float) or (type(x) is int and -HUGE < x < HUGE):
            return float(x)
        try:
            rounded = complex(x) if isinstance(x, complex) or is_complex(x) else float(x)
        except OverflowError:
            raise RangeError from None
        except TypeError:  # a symbolic constant that is complex
            rounded = complex(x)
        if not cmath.isfinite(rounded) and is_finite(exact(x)):
            raise RangeError
        return rounded

    def _cast(self, values: Array) -> Array:
        kind = complex if is_complex(values) else float
        if values.dtype.char not in "OgG":
            return values.astype(kind, copy=False)
        with suppress(OverflowError, TypeError), np.errstate(over="ignore"):
            if np.isfinite(rounded := values.astype(kind)).all():
                return rounded
        return np.array([self.number(x) for x in values.flat]).reshape(values.shape)

    def zeros(self, shape: int | tuple[int, ...], *like: Array) -> Array:
        for array in like:
            if array.dtype.kind != "f":
                return np.zeros(shape, np.result_type(float, *like))
        return np.zeros(shape)

    def arange(self, start: int, stop: int) -> Array:
        return np.arange(start, stop, dtype=float)

    def apply(self, ufunc: np.ufunc, *arguments: Number) -> Number:
        return ufunc(*arguments)

    def export(self, x: Exported) -> Exported:
        return x


class Multiple(Arithmetic):
    """mpmath numbers of a private context, whose precision nothing ever writes."""

    is_double, longest = False, 2**14

    def __init__(self, bits: int) -> None:
        self.bits, self.context = bits, private(bits)
        self.cost = MPMATH_COST * (1 + bits / LONG_NUMBER)
        self.eps, self.pi = self.context.ldexp(1, 1 - bits), +self.context.pi

    def number(self, x: Number) -> Number:
        context = self.context
        if type(x) is context.mpf or type(x) is context.mpc:
            return x
        plain = type(x) in (int, float, complex)
        return +(context.convert(x) if plain else moved(as_mpmath(x, self.bits), context))

    def _cast(self, values: Array) -> Array:
        return each(self.number, values)

    def zeros(self, shape: int | tuple[int, ...], *like: Array) -> Array:
        return np.full(shape, self.context.zero, object)

    def arange(self, start: int, stop: int) -> Array:
        return self._cast(np.arange(start, stop))

    def apply(self, ufunc: np.ufunc, *arguments: Number) -> Number:
        if ufunc.__name__ not in FUNCTIONS:  # the doubles that come back tell of the loss
            return ufunc(*map(DOUBLE.array, arguments))
        return evaluated(ufunc, list(map(self.array, arguments)), self.bits)[()]

    def export(self, x: Exported) -> Exported:
        if isinstance(x, np.ndarray):
            return cast(Exported, each(self.export, x).view(MpArray))
        return moved(x, mpmath.mp) if hasattr(x, "context") else x


DOUBLE: Arithmetic = Double()
_ARITHMETICS = {DOUBLE.bits: DOUBLE}


def arithmetic_of(bits: int) -> Arithmetic:
    """The one arithmetic with this many bits in a significand."""
    return _ARITHMETICS.get(bits) or _ARITHMETICS.setdefault(bits, Multiple(bits))


def finest(*arithmetics: Arithmetic) -> Arithmetic:
    """The most precise of several arithmetics."""
    return max(arithmetics, key=lambda arithmetic: arithmetic.bits)


def is_finite(x: Number) -> NDArray[np.bool_]:
    """`numpy.isfinite` at any precision."""
    values = np.asarray(x)
    if values.dtype.hasobject:
        return each(lambda value: value - value == 0, values).astype(bool)
    finite: NDArray[np.bool_] = np.isfinite(values)
    return finite


def real(x: Array) -> Array:
    """The real part at any precision."""
    return each(lambda value: value.real, x) if x.dtype.hasobject else x.real


def imag(x: Array) -> Array:
    """The imaginary part at any precision."""
    return each(lambda value: value.imag, x) if x.dtype.hasobject else x.imag


def largest(x: Array) -> Number:
    """max |x|, which is 0 for no entries."""
    if x.size > LONG_VECTOR and x.dtype.kind == "f":
        return max(x.max(), -x.min())
    if not x.size:
        return 0.0
    sizes = abs(x if x.ndim == 1 else x.ravel())
    return sizes[sizes.argmax()]  # far quicker than a reduction, on short vectors


def norm(x: Array) -> Number:
    """The 2-norm, which neither overflows nor underflows before `x` does."""
    if not x.dtype.hasobject:
        flat = x if x.ndim == 1 and x.dtype.kind == "f" else x.ravel().view(float)
        total = np.vdot(flat, flat) if len(flat) < LONG_VECTOR else np.einsum("i,i", flat, flat)
        if TINY < total < HUGE:
            return math.sqrt(total)
    size = largest(x)
    if size == 0 or not is_finite(size):
        return size
    return size * (divided(np.abs(x), size) ** 2).sum() ** 0.5


def divided(x: Array, size: Number) -> Array:
    """x over about its own size. NumPy may form 1 / size, which overflows if that is subnormal."""
    if not x.dtype.hasobject and size < TINY:
        x, size = x * LIFT, size * LIFT
    return np.asarray(x / size)


def log10(x: Number) -> float:
    """log10 |x| as a float, however small or large `x` is."""
    if x == 0:
        return -math.inf
    if not hasattr(x, "context"):
        return math.log10(abs(x))
    mantissa, exponent = x.context.frexp(abs(x))
    return math.log10(mantissa) + int(exponent) * math.log10(2)


def padded(x: Array, length: int, arithmetic: Arithmetic, axis: int = 0) -> Array:
    """A copy of `x`, cut or filled with zeros to `length` along its first or last axis."""
    keep = min(length, x.shape[axis])
    if axis == 0:
        result = arithmetic.zeros((length, *x.shape[1:]), x)
        result[:keep] = x[:keep]
    else:
        result = arithmetic.zeros((*x.shape[:-1], length), x)
        result[..., :keep] = x[..., :keep]
    return result


def summed(x: Array, y: Array, arithmetic: Arithmetic) -> Array:
    """x + y, for series along the last axis that may differ in length."""
    if x.shape == y.shape:
        return np.add(x, y)
    result = arithmetic.zeros((*x.shape[:-1], max(x.shape[-1], y.shape[-1])), x, y)
    result[..., : x.shape[-1]] = x
    result[..., : y.shape[-1]] += y
    return result


def support(x: Array) -> int:
    """The least length past which a vector is zero."""
    if len(x) and x.item(-1):
        return len(x)
    backward = x.astype(bool, copy=False)[::-1]
    first = int(backward.argmax()) if len(x) else 0
    return len(x) - first if first else 0


def given(x: object, what: str) -> Number:
    """A user's number, checked, and kept with all its digits."""
    if type(x) is int or (type(x) is float and math.isfinite(x)):
        return x
    if isinstance(x, (np.generic, np.ndarray)) and x.ndim == 0:
        x = x.item()
    if not is_number(x):
        raise TypeError(f"{what} must be a number, but it is {x!r:.60}.")
    number = exact(x)
    if number - number != 0:
        raise IllPosedError(f"{what} is {x}. Give a finite number.")
    return number


def in_range(values: Array, source: Array) -> Array:
    """Numbers rounded to the working precision, unless they have all underflowed."""
    may_underflow = source.dtype.char in "OgG" and not values.dtype.hasobject
    if may_underflow and largest(values) < SMALLEST and (source != values).any():
        raise RangeError
    return values


def whole(x: object, what: str, least: int = 0) -> int:
    """A user's integer, checked."""
    if not isinstance(x, (int, numbers.Integral)) or isinstance(x, bool):
        raise TypeError(f"{what} must be an integer, but it is {x!r:.60}.")
    if int(x) < least:
        raise ValueError(f"{what} must be at least {least}, but it is {x}.")
    return int(x)


def show(x: Number, digits: int = 6) -> str:
    """A number of any type and size, for a message."""
    if isinstance(x, (int, Fraction)) and not -HUGE < x < HUGE:
        x = arithmetic_of(LEAST_BITS).number(x)
    if hasattr(x, "context") and x != 0 and not TINY < abs(x) < HUGE:
        return str(mpmath.nstr(x, digits))
    return f"{DOUBLE.number(x) + 0:.{digits}g}"


def dot(g: Array, d: Array) -> Number:
    """g^H d along the last axis, for vectors of any lengths."""
    if len(g) != d.shape[-1]:
        g, d = g[: d.shape[-1]], d[..., : len(g)]
    if g.dtype.hasobject or d.dtype.hasobject:
        return (d * g.conj()).sum(-1)
    return d.dot(g.conj()) if len(g) < LONG_VECTOR else np.einsum("...i,i", d, g.conj())
