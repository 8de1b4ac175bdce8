"""The array of mpmath numbers that users' functions are given, and that users get back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, SupportsIndex

import mpmath
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from infla.operators.numbers.contexts import Context, bits_in_force, moved, portable, scratch
from infla.operators.numbers.elementary import FUNCTIONS, each, evaluated, is_complex
from infla.operators.numbers.foreign import as_mpmath, is_number

Array = NDArray[Any]


class MpArray(np.ndarray[Any, Any]):
    """An array of objects that NumPy treats as it would real or complex numbers.

    On a plain array of objects, `.imag` is zero, `numpy.sin` fails and 1 / 0 raises.
    """

    def _part(self, name: str) -> Array:
        plain = np.asarray(self)
        if not self.dtype.hasobject:
            return np.asarray(getattr(plain, name))
        if name == "real" and not is_complex(plain):
            return self
        return each(lambda x: getattr(x, name), plain).view(MpArray)

    @property
    def real(self) -> Array:
        """The real part. That of a complex array is a copy."""
        return self._part("real")

    @real.setter
    def real(self, value: ArrayLike) -> None:
        self[...] = self.imag * 1j + np.asarray(value) if is_complex(self) else value

    @property
    def imag(self) -> Array:
        """The imaginary part, as a copy."""
        return self._part("imag")

    @imag.setter
    def imag(self, value: ArrayLike) -> None:
        self[...] = self.real + np.asarray(value).view(MpArray) * 1j

    def round(self, decimals: int = 0, out: Array | None = None) -> Array:  # type: ignore[override]
        """The nearest multiples of 10^-decimals."""
        up, down = 10 ** max(int(decimals), 0), 10 ** max(-int(decimals), 0)
        rounded: Array = np.divide(np.rint(self * up / down) * down, up, out)
        return rounded

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return _rebuilt, (list(map(portable, self.ravel().tolist())), self.shape, self.dtype)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        plain, options = _bare(inputs), {name: _bare(x) for name, x in options.items()}
        if method == "outer":
            first, second = map(np.asarray, plain)
            method, plain = "__call__", (first[(..., *[None] * second.ndim)], second)
        if method != "__call__" or ufunc.__name__ not in FUNCTIONS or not _are_mpmaths(plain):
            return _wrapped(getattr(ufunc, method)(*plain, **options))
        (out,), where = options.pop("out", (None,)), options.pop("where", True)
        if options.get("dtype") not in (None, object) or options.get("signature"):
            raise TypeError(f"{ufunc.__name__} with dtype= would lose mpmath's digits. Omit it.")
        result = _applied(ufunc, plain)
        if out is None:
            return _wrapped(result[()])
        if out.dtype.hasobject or not result.dtype.hasobject:
            np.copyto(out, result, where=where)
            return inputs[0] if out is plain[0] else _wrapped(out)
        # An array of doubles takes them rounded, and `y += x` goes on with the digits returned.
        np.copyto(out, result.astype(complex if is_complex(result) else float), where=where)
        return _wrapped(np.where(where, result, out))

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Iterable[type],
        arguments: Iterable[object],
        options: Mapping[str, object],
    ) -> object:
        if self.dtype.hasobject and function in _BY_TYPE:
            return _BY_TYPE[function](*arguments, **options)
        return _wrapped(super().__array_function__(function, types, arguments, options))


def _rebuilt(entries: list[object], shape: tuple[int, ...], dtype: DTypeLike) -> MpArray:
    return np.array(entries, dtype).reshape(shape).view(MpArray)


def _bare(x: Any) -> Any:
    if isinstance(x, tuple):
        return tuple(map(_bare, x))
    return x.view(np.ndarray) if isinstance(x, MpArray) else x


def _wrapped(x: object) -> object:
    if type(x) is tuple or type(x) is list:
        return type(x)(map(_wrapped, x))
    return x.view(MpArray) if type(x) is np.ndarray and x.dtype.hasobject else x


def _are_mpmaths(operands: Iterable[object]) -> bool:
    """Whether these hold only numbers, and some are not NumPy's own."""
    if not all(isinstance(x, (np.ndarray, list, tuple)) or is_number(x) for x in operands):
        return False
    objects = [x for x in map(np.asarray, operands) if x.dtype.hasobject]
    return bool(objects) and all(is_number(entry) for x in objects for entry in x.flat)


def _home(operands: Iterable[object]) -> tuple[Context, int]:
    """The context and precision of a result: global, unless the operands' numbers are private."""
    for x in operands:
        for entry in np.asarray(x).ravel()[:1]:
            if getattr(entry, "context", mpmath.mp) is not mpmath.mp:
                return entry.context, entry.context.prec
    return mpmath.mp, bits_in_force()


def _applied(ufunc: np.ufunc, operands: Iterable[object]) -> Array:
    context, bits = _home(operands)
    result = evaluated(ufunc, [each(lambda v: as_mpmath(v, bits), x) for x in operands], bits)
    return each(lambda v: moved(v, context), result) if result.dtype.hasobject else result


def _through(name: str, *first: int) -> Callable[[Array], Array]:
    """One of mpmath's functions, for NumPy's version of it whose constants are doubles."""

    def function(x: Array) -> Array:
        context, bits = _home([x])
        own = scratch(bits)

        def entry(v: object) -> object:
            return moved(getattr(own, name)(*first, moved(as_mpmath(v, bits), own)), context)

        return each(entry, np.asarray(x)).view(MpArray)

    return function


def _angle(z: Array, deg: bool = False) -> Array:
    angle: Array = np.arctan2(z.imag, z.real)
    return np.degrees(angle) if deg else angle


def _nan_to_num(
    x: Array,
    copy: bool = True,
    nan: float = 0.0,
    posinf: float | None = None,
    neginf: float | None = None,
) -> Array:
    huge = float(np.finfo(float).max)

    def mended(part: Array) -> Array:
        part = np.where(part == np.inf, huge if posinf is None else posinf, part)
        part = np.where(part == -np.inf, -huge if neginf is None else neginf, part)
        return np.asanyarray(np.where(np.isnan(part), nan, part) + 0)

    result = x.copy() if copy else x
    result[...] = mended(x.real) + mended(x.imag) * 1j if is_complex(x) else mended(x)
    return result


def _real_if_close(a: Array, tol: float = 100) -> Array:
    level = tol * np.finfo(float).eps if tol > 1 else tol
    return a.real if (abs(a.imag) < level).all() else a


# NumPy's functions that look at the dtype, and would take objects for something else.
_BY_TYPE: dict[object, Callable[..., object]] = {
    np.angle: _angle,
    np.nan_to_num: _nan_to_num,
    np.real_if_close: _real_if_close,
    np.iscomplex: lambda x: x.imag != 0,
    np.iscomplexobj: is_complex,
    np.isrealobj: lambda x: not is_complex(x),
    np.sinc: _through("sincpi"),
    np.i0: _through("besseli", 0),
}
