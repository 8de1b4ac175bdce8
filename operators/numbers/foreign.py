"""Numbers of other libraries, as Python's or mpmath's, with all their digits."""

from __future__ import annotations

import numbers
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np

from infla.operators.numbers.contexts import MpNumber, moved, private

CONSTANT_BITS = 2**14 - 1  # to which a constant such as pi is taken, unless more are asked for
SLOW_CONSTANT_BITS = 512  # added to the global precision, for constants that are dear to compute
QUICK_CONSTANTS = ("pi", "exp(1)", "ln(", "phi", "deg", "Euler", "Catalan", "Apery")
LEAST_BITS = 64  # exact numbers share few contexts: those of the powers of two above this


def is_number(x: object) -> bool:
    """Whether `x` is one number, of any type."""
    return (
        isinstance(x, (float, int, numbers.Number, np.bool_))
        or hasattr(x, "_mpf_")
        or (hasattr(x, "_to_mpmath") and getattr(x, "is_number", False))  # SymPy's constants
    )


def _holding(x: MpNumber) -> MpNumber:
    """x in a private context that has room for all its bits."""
    bits = max(LEAST_BITS, *(part[3] for part in getattr(x, "_mpc_", None) or (x._mpf_,)))
    return moved(x, private(1 << bits.bit_length()))


def _constant(x: MpNumber, bits: int) -> MpNumber:
    quick = any(word in x.name for word in QUICK_CONSTANTS)
    least = CONSTANT_BITS if quick else mpmath.mp.prec + SLOW_CONSTANT_BITS
    return mpmath.mp.make_mpf(x.func(bits or max(least, mpmath.mp.prec), "n"))


def _long(x: np.floating) -> MpNumber:
    context = private(2 * LEAST_BITS)
    if not np.isfinite(x):
        return context.mpf(float(x))
    top, bottom = x.as_integer_ratio()
    return context.mpf(top) / bottom


def exact(x: object, bits: int = 0) -> complex | Fraction | MpNumber:
    """An int, float, complex, Fraction or private mpmath number that equals `x`.

    A constant that has every precision is taken to `bits`, or by default to very many.
    """
    if isinstance(x, np.generic):
        x = x.item()
    if isinstance(x, (float, int, complex)):
        return x
    if isinstance(x, np.floating):  # a long double
        return _long(x)
    if isinstance(x, np.complexfloating):
        return _long(x.real) + _long(x.imag) * 1j
    if isinstance(x, numbers.Integral):
        return int(x)
    if isinstance(x, numbers.Rational):
        return Fraction(int(x.numerator), int(x.denominator))
    if isinstance(x, Decimal):
        return Fraction(x) if x.is_finite() else float("nan" if x.is_nan() else x)
    if hasattr(x, "context") and hasattr(x, "func"):
        return _holding(_constant(x, bits))
    if hasattr(x, "_mpf_") or hasattr(x, "_mpc_"):
        return _holding(x)
    if hasattr(x, "_to_mpmath"):
        return exact(x._to_mpmath(bits or max(CONSTANT_BITS, mpmath.mp.prec)))
    return float(x) if isinstance(x, numbers.Real) else complex(x)  # type: ignore[call-overload]


def as_mpmath(x: object, bits: int) -> MpNumber:
    """`x` as a private mpmath number: not rounded, if a binary fraction can hold it."""
    number, context = exact(x, bits), private(bits)
    if isinstance(number, Fraction):
        return context.make_mpf(
            mpmath.libmp.from_rational(number.numerator, number.denominator, bits, "n")
        )
    return context.convert(number) if isinstance(number, (float, int, complex)) else number
