"""Python's arithmetic operators, for classes that implement NumPy's ufuncs."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import (
    Any,
    Generic,
    NoReturn,
    Self,
    SupportsComplex,
    SupportsFloat,
    TypeAlias,
    TypeVar,
    cast,
)

import numpy as np

from infla.functions.outer import Outer, Staircase, table
from infla.operators.numbers import Number, is_number

# NumPy's functions other than ufuncs see a function as one number, so that np.mean(u) would be u.
# These are right all the same: they ask about the container, or only add and multiply.
HARMLESS = (
    "ndim shape size real imag polyval copy copyto "
    "atleast_1d ravel append concatenate stack hstack column_stack"
)
FILLS = {"zeros_like": 0, "ones_like": 1, "full_like": None}
OF_X_ALONE = (
    "For a formula, table or spline g, write Fun(g, domain): it stands for g(x), and "
    "Fun(g, domain)(u) for g(u)."
)
AS_A_LIST = (
    "Give each unknown its own argument, and return a list of what is to be zero: "
    "solve(lambda x, u, v: [u.diff() - v, v.diff() + u], bc=lambda u, v: [u(0), v(1) - 1])."
)
Result = TypeVar("Result", covariant=True)
Operand: TypeAlias = SupportsFloat | SupportsComplex | complex  # a number or a function
STAIRS = ("floor", "ceil", "trunc", "rint")
COMPARISONS = {"less": (-1, 0), "less_equal": (-1, 1), "greater": (1, 0), "greater_equal": (1, 1)}
LOGIC = ("logical_and", "bitwise_and", "logical_or", "bitwise_or", "logical_xor", "bitwise_xor")
NEGATIONS = ("logical_not", "invert")
DERIVED = {*STAIRS, *COMPARISONS, *LOGIC, *NEGATIONS, "heaviside", "remainder", "floor_divide"}


@cache
def _is_numeric(ufunc: np.ufunc) -> bool:
    """Whether a ufunc takes one or two numbers to one number."""
    logical = all(loop.endswith(("?", "O")) for loop in ufunc.types)
    return ufunc.nout == 1 and ufunc.nin <= 2 and ufunc.signature is None and not logical


def _clipped(a: Number, a_min: Number = None, a_max: Number = None, **bounds: Number) -> object:
    """`numpy.clip`, whose bounds may also be called min and max."""
    low, high = bounds.pop("min", a_min), bounds.pop("max", a_max)
    if bounds:
        raise TypeError(f"np.clip of a function takes its bounds only, not {', '.join(bounds)}.")
    for pick, bound, endless in ((np.maximum, low, -np.inf), (np.minimum, high, np.inf)):
        if bound is not None and not (isinstance(bound, float) and bound == endless):
            a = pick(a, bound)
    return a


def _indicator(x: Number) -> Number:
    """1 where x is not zero, and else 0."""
    if not isinstance(x, Elementwise):
        return int(x != 0)
    return x if x._is_indicator else np.sign(x) ** 2


def _where(condition: Number, x: Number, y: Number) -> object:
    """`numpy.where`. On each piece the condition is exactly 0 or 1."""
    chosen = _indicator(condition)
    return chosen * x + (1 - chosen) * y


def _interpolated(
    x: Number,
    xp: Number,
    fp: Number,
    left: Number = None,
    right: Number = None,
    period: Number = None,
) -> object:
    """`numpy.interp`."""
    if not isinstance(x, Elementwise):
        raise TypeError("np.interp takes a function as x only. Its xp and fp are arrays.")
    if period is not None:
        order = np.argsort(xp := np.asarray(xp) % (period := abs(period)))
        xp, fp = xp[order], np.asarray(fp)[order]
        x, xp, fp = x % period, [xp[-1] - period, *xp, xp[0] + period], [fp[-1], *fp, fp[0]]
    return x._inside(table(xp, fp, left, right))


def _derived(ufunc: np.ufunc, x: Number, y: Number = None) -> object:
    """A ufunc with jumps, in terms of sign and of composition."""
    name = ufunc.__name__
    if name in STAIRS:
        return x._inside(Staircase(ufunc))
    if name in ("remainder", "floor_divide"):
        return np.floor(x / y) if name == "floor_divide" else x - np.floor(x / y) * y
    if name == "heaviside":
        step = np.sign(x)
        return (step + step * step) / 2 + (1 - step * step) * y
    if name in COMPARISONS:
        side, closed = COMPARISONS[name]
        return np.sign(x - y)._as_indicator({side: 1, 0: closed, -side: 0})
    if name in NEGATIONS:
        return _indicator(x)._as_indicator({-1: 2, 0: 1, 1: 0})
    values = {-1: 0, 0: int(not name.endswith("and")), 1: int(not name.endswith("xor"))}
    return (_indicator(x) + _indicator(y) - 1)._as_indicator(values)


def _filled(
    value: Number, a: Elementwise[Result], fill_value: Number = None, dtype: object = None
) -> Result:
    """`numpy.full_like` and its kin. A function has no use for a dtype."""
    return a._constant(fill_value if value is None else value)


class Elementwise(Generic[Result]):
    """Sends every operator and ufunc to `_ufunc`, which may return NotImplemented."""

    __slots__ = ()
    _has_pieces = True  # whether it can hold jumps and kinks
    _is_indicator = False  # whether it is known to be 0 or 1

    def _inside(self, outer: Outer) -> Result:
        """outer(self)."""
        raise TypeError("a function on a rectangle must be smooth, and is not composed.")

    def _as_indicator(self, values: dict[int, int]) -> Result:
        """The function with these values where this one is -1, 0 and 1."""
        raise NotImplementedError

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Result:
        raise NotImplementedError

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: object, **options: object
    ) -> object:
        if method != "__call__" or options or not (_is_numeric(ufunc) or ufunc.__name__ in DERIVED):
            return NotImplemented
        if any(np.ndim(x) for x in operands if isinstance(x, np.ndarray)):
            boxed = [x if isinstance(x, np.ndarray) else np.array([x], object) for x in operands]
            return np.frompyfunc(ufunc, ufunc.nin, 1)(*boxed)
        plain = [x.item() if isinstance(x, (np.ndarray, np.generic)) else x for x in operands]
        if ufunc.__name__ in DERIVED and self._has_pieces:
            return _derived(ufunc, *plain)
        return self._ufunc(ufunc, *plain) if _is_numeric(ufunc) else NotImplemented

    def __array_function__(
        self,
        function: Any,
        types: object,
        arguments: Sequence[Number],
        options: Mapping[str, Number],
    ) -> object:
        name = function.__name__
        if name == "clip":
            return _clipped(*arguments, **options)
        if name in ("where", "interp") and len(arguments) + len(options) >= 3:
            return (_where if name == "where" else _interpolated)(*arguments, **options)
        if name in FILLS:
            return _filled(FILLS[name], *arguments, **options)
        if name == "vstack":
            raise TypeError(f"np.vstack is for arrays, and these are functions. {AS_A_LIST}")
        if name in HARMLESS.split():
            return function._implementation(*arguments, **options)
        raise TypeError(
            f"{function.__module__}.{name} is for arrays, and is not a ufunc. A function has "
            ".integral(), .diff() and .cumsum(), and a Fun also .norm(), .max(), .min() and "
            f".roots(). {OF_X_ALONE}"
        )

    def _constant(self, value: Operand) -> Result:
        """The constant function on this one's domain."""
        return self._ufunc(np.add, self * 0, value)

    def __float__(self) -> NoReturn:
        raise TypeError(
            "a function is not a float, so SciPy's splines and the functions of math cannot take "
            f"it. Use NumPy's ufuncs, such as np.sin(x). {OF_X_ALONE}"
        )

    def _sympy_(self) -> NoReturn:
        """Have SymPy's numbers leave ``number * f`` to us. They would try float(f)."""
        raise sys.modules["sympy"].SympifyError(self)

    def _by_numpy(self, ufunc: np.ufunc, *operands: object) -> Result:
        if not self._has_pieces:
            raise TypeError("a function on a rectangle must be smooth, and cannot be compared.")
        if not all(isinstance(x, Elementwise) or is_number(x) for x in operands):
            return cast(Result, NotImplemented)
        return cast(Result, _derived(ufunc, *operands))

    def __lt__(self, other: Operand) -> Result:
        return self._by_numpy(np.less, self, other)

    def __le__(self, other: Operand) -> Result:
        return self._by_numpy(np.less_equal, self, other)

    def __gt__(self, other: Operand) -> Result:
        return self._by_numpy(np.greater, self, other)

    def __ge__(self, other: Operand) -> Result:
        return self._by_numpy(np.greater_equal, self, other)

    def __and__(self, other: Operand) -> Result:
        return self._by_numpy(np.logical_and, self, other)

    def __or__(self, other: Operand) -> Result:
        return self._by_numpy(np.logical_or, self, other)

    def __xor__(self, other: Operand) -> Result:
        return self._by_numpy(np.logical_xor, self, other)

    def __invert__(self) -> Result:
        return self._by_numpy(np.logical_not, self)

    def __mod__(self, other: Operand) -> Result:
        return self._by_numpy(np.remainder, self, other)

    def __floordiv__(self, other: Operand) -> Result:
        return self._by_numpy(np.floor_divide, self, other)

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __add__(self, other: Operand) -> Result:
        return self._ufunc(np.add, self, other)

    def __radd__(self, other: Operand) -> Result:
        return self._ufunc(np.add, other, self)

    def __sub__(self, other: Operand) -> Result:
        return self._ufunc(np.subtract, self, other)

    def __rsub__(self, other: Operand) -> Result:
        return self._ufunc(np.subtract, other, self)

    def __mul__(self, other: Operand) -> Result:
        return self._ufunc(np.multiply, self, other)

    def __rmul__(self, other: Operand) -> Result:
        return self._ufunc(np.multiply, other, self)

    def __truediv__(self, other: Operand) -> Result:
        return self._ufunc(np.divide, self, other)

    def __rtruediv__(self, other: Operand) -> Result:
        return self._ufunc(np.divide, other, self)

    def __pow__(self, other: Operand) -> Result:
        return self._ufunc(np.power, self, other)

    def __rpow__(self, other: Operand) -> Result:
        return self._ufunc(np.power, other, self)

    def __neg__(self) -> Result:
        return self._ufunc(np.negative, self)

    def __pos__(self) -> Self:
        return self

    def __abs__(self) -> Result:
        return self._ufunc(np.absolute, self)
