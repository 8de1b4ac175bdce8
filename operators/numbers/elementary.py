"""NumPy's and SciPy's ufuncs on mpmath numbers, with the values that they have in double.

mpmath has no signed zero. So on a cut along the real axis a function takes the value from above,
and on one along the imaginary axis the value that NumPy gives to ``1j * y``.
"""

from __future__ import annotations

import cmath
import operator
import sys
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from infla.operators.numbers.contexts import Context, MpNumber, moved, private, scratch

Function: TypeAlias = Callable[..., "MpNumber | bool"]  # of a context and the arguments
Objects: TypeAlias = NDArray[np.object_]

SAME_LIMIT = 1e-12  # the relative distance within which two values at infinity are one


def _named(name: str, *first: int) -> Function:
    return lambda c, *x: getattr(c, name)(*first, *x)


def _plain(function: Callable[..., MpNumber]) -> Function:
    return lambda _, *x: function(*x)


def _from_above(name: str) -> Function:
    """An inverse function that mpmath continues from below, to the right of 1."""

    def function(c: Context, x: MpNumber) -> MpNumber:
        value = getattr(c, name)(x)
        return value.conjugate() if not x.imag and x.real > 1 else value

    return function


def _key(x: MpNumber) -> tuple[MpNumber, MpNumber]:
    """NumPy orders complex numbers by their real parts first."""
    return x.real, x.imag


def _ordered(compare: Callable[..., bool]) -> Function:
    return lambda _, x, y: compare(_key(x), _key(y))


def _trunc(c: Context, x: MpNumber) -> MpNumber:
    return c.floor(x) if x > 0 else c.ceil(x)


def _log_sum(c: Context, x: MpNumber, y: MpNumber) -> MpNumber:
    return max(x, y) + c.log1p(c.exp(-abs(x - y)))


_RENAMED = {
    "arcsinh": "asinh", "arccosh": "acosh", "arctan": "atan", "arctan2": "atan2",
    "float_power": "power", "deg2rad": "radians", "rad2deg": "degrees", "expit": "sigmoid",
    "jv": "besselj", "yv": "bessely", "iv": "besseli", "kv": "besselk", "psi": "digamma",
    "rint": "nint", "absolute": "fabs", "conjugate": "conj",
}  # fmt: skip
_SAME_NAMES = (
    "sin cos tan sinh cosh tanh exp expm1 log log10 log1p sqrt hypot power radians degrees "
    "erf erfc gamma j0 j1 floor ceil sign fabs isnan isinf isfinite"
)
FUNCTIONS: dict[str, Function] = {
    **{name: _named(name) for name in _SAME_NAMES.split()},
    **{name: _named(own) for name, own in _RENAMED.items()},
    "add": _plain(operator.add),
    "subtract": _plain(operator.sub),
    "multiply": _plain(operator.mul),
    "divide": _plain(operator.truediv),
    "remainder": _plain(operator.mod),
    "negative": _plain(operator.neg),
    "positive": _plain(operator.pos),
    "square": lambda _, x: x * x,
    "reciprocal": lambda _, x: 1 / x,
    "floor_divide": lambda c, x, y: c.nint((x - x % y) / y),
    "fmod": lambda c, x, y: x % (c.sign(x) * abs(y) if x else y),
    "trunc": _trunc,
    "arcsin": _from_above("asin"),
    "arccos": _from_above("acos"),
    "arctanh": _from_above("atanh"),
    "exp2": lambda _, x: 2**x,
    "log2": lambda c, x: c.log(x, 2),
    "cbrt": lambda c, x: c.sign(x) * c.cbrt(abs(x)),
    "logaddexp": _log_sum,
    "logaddexp2": lambda c, x, y: _log_sum(c, x * c.ln2, y * c.ln2) / c.ln2,
    "gammaln": lambda c, x: c.loggamma(x).real,
    "i0": _named("besseli", 0),
    "i1": _named("besseli", 1),
    "copysign": lambda _, x, y: -abs(x) if y < 0 else abs(x),
    "signbit": lambda _, x: x < 0,
    "heaviside": lambda c, x, middle: c.convert(int(x > 0)) if x else middle,
    **{name: lambda _, *x: max(x, key=_key) for name in ("maximum", "fmax")},
    **{name: lambda _, *x: min(x, key=_key) for name in ("minimum", "fmin")},
    "clip": lambda _, x, low, high: min(max(x, low, key=_key), high, key=_key),
    "less": _ordered(operator.lt),
    "less_equal": _ordered(operator.le),
    "greater": _ordered(operator.gt),
    "greater_equal": _ordered(operator.ge),
    "logical_and": lambda _, x, y: x != 0 and y != 0,
    "logical_or": lambda _, x, y: x != 0 or y != 0,
    "logical_xor": lambda _, x, y: (x != 0) != (y != 0),
    "logical_not": lambda _, x: x == 0,
}


def is_complex(x: object) -> bool:
    """Whether a number or array has a complex type."""
    if type(x) in (float, int):
        return False
    if isinstance(x, np.ndarray):
        return any(map(is_complex, x.flat)) if x.dtype.hasobject else x.dtype.kind == "c"
    return isinstance(x, (complex, np.complexfloating)) or hasattr(x, "_mpc_")


def each(function: Callable[..., object], *arrays: object) -> Objects:
    """`function` on each entry, as an array of objects."""
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _nearest_double(x: MpNumber) -> complex:
    """A double that is zero, finite or infinite just when x is."""
    if hasattr(x, "_mpc_"):
        return complex(_nearest_double(x.real), _nearest_double(x.imag))
    if not x or x - x != 0:
        return float(x) if x == x else cmath.nan
    size = min(max(float(abs(x)), sys.float_info.min), sys.float_info.max)
    return size if x > 0 else -size


def _entry(
    ufunc: np.ufunc, function: Function, context: Context, kind: str, values: Sequence[MpNumber]
) -> MpNumber | bool:
    """One value. At poles, infinities and NaN it is NumPy's, with mpmath's digits if they agree."""
    try:
        result = function(context, *values)
    except (ZeroDivisionError, ValueError, OverflowError):
        result = context.nan
    except TypeError:  # as mpmath 1.3's Bessel functions raise at infinity
        if all(x - x == 0 for x in values):
            raise
        result = context.nan
    if kind != "b":
        result = context.convert(result)
        if kind != "c":
            result = context.nan if result.imag else result.real
    if all(x - x == 0 for x in values) and (kind == "b" or result - result == 0):
        return result
    limit = ufunc(*(np.full(2, _nearest_double(x)) for x in values)).item(0)
    if kind == "b":
        return limit
    agrees = cmath.isfinite(limit) and abs(result - limit) <= SAME_LIMIT * abs(limit)
    return result if agrees else context.convert(limit)


def evaluated(ufunc: np.ufunc, arguments: Sequence[Objects], bits: int) -> Objects:
    """A ufunc of `FUNCTIONS` on arrays of mpmath numbers: private numbers, or truth values."""
    kinds = [complex if is_complex(x) else float for x in arguments]
    with np.errstate(all="ignore"):  # this raises, too, for the types that NumPy refuses
        kind = ufunc(*(np.ones(1, own) for own in kinds)).dtype.kind
    function, context, home = FUNCTIONS[ufunc.__name__], scratch(bits), private(bits)

    def entry(*values: MpNumber) -> MpNumber | bool:
        own = [moved(x, context) for x in values]
        if kind == "c":
            own = [x if hasattr(x, "_mpc_") else _with_zero(x, context) for x in own]
        result = _entry(ufunc, function, context, kind, own)
        if kind == "b":
            return result
        return home.mpc(moved(result, home)) if kind == "c" else +moved(result, home)

    results = each(entry, *arguments)
    return results.astype(bool) if kind == "b" else results


def _with_zero(x: MpNumber, context: Context) -> MpNumber:
    """x + 0j, not rounded."""
    return context.make_mpc((x._mpf_, context.zero._mpf_))
