"""Python's arithmetic operators, for classes that implement NumPy's ufuncs."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Generic, NoReturn, Self, SupportsComplex, SupportsFloat, TypeAlias, TypeVar

import numpy as np

from infla.operators.numbers import Number

# NumPy's functions other than ufuncs see a function as one number, so that np.mean(u) would be u.
# These are right all the same: they ask about the container, or only add and multiply.
HARMLESS = (
    "ndim shape size real imag polyval copy copyto "
    "atleast_1d ravel append concatenate stack hstack column_stack"
)
FILLS = {"zeros_like": 0, "ones_like": 1, "full_like": None}
OF_X_ALONE = (
    "For a formula or table g in x alone, write Fun(g, domain), and list its kinks and knots in "
    "the domain: Fun(spline, spline.x)."
)
AS_A_LIST = (
    "Give each unknown its own argument, and return a list of what is to be zero: "
    "solve(lambda x, u, v: [u.diff() - v, v.diff() + u], bc=lambda u, v: [u(0), v(1) - 1])."
)
Result = TypeVar("Result", covariant=True)
Operand: TypeAlias = SupportsFloat | SupportsComplex | complex  # a number or a function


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


def _filled(
    value: Number, a: Elementwise[Result], fill_value: Number = None, dtype: object = None
) -> Result:
    """`numpy.full_like` and its kin. A function has no use for a dtype."""
    return a._constant(fill_value if value is None else value)


class Elementwise(Generic[Result]):
    """Sends every operator and ufunc to `_ufunc`, which may return NotImplemented."""

    __slots__ = ()

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Result:
        raise NotImplementedError

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: object, **options: object
    ) -> object:
        if method != "__call__" or options or not _is_numeric(ufunc):
            return NotImplemented
        if any(np.ndim(x) for x in operands if isinstance(x, np.ndarray)):
            boxed = [x if isinstance(x, np.ndarray) else np.array([x], object) for x in operands]
            return np.frompyfunc(ufunc, ufunc.nin, 1)(*boxed)
        plain = [x.item() if isinstance(x, (np.ndarray, np.generic)) else x for x in operands]
        return self._ufunc(ufunc, *plain)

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

    def __lt__(self, other: object) -> NoReturn:
        raise TypeError(
            "a function cannot be compared. Use np.maximum, np.minimum or np.sign, or build it in "
            "pieces, as in Fun(lambda x: np.where(x < 0, 1, 2), (-1, 0, 1))."
        )

    __le__ = __gt__ = __ge__ = __lt__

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
