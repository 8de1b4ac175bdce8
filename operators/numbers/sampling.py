"""Calling users' functions: vectorised if they allow it, and at the working precision."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import TypeAlias

import numpy as np

from infla.operators.numbers.arithmetic import (
    DOUBLE,
    Arithmetic,
    Array,
    Multiple,
    Number,
    RangeError,
    in_range,
    is_finite,
    largest,
    show,
)
from infla.operators.numbers.contexts import turn
from infla.operators.numbers.elementary import each
from infla.operators.numbers.errors import IllPosedError
from infla.operators.numbers.mparray import MpArray
from infla.operators.numbers.precision import using

COMPARED = 5  # points at which a function is called singly, to compare it with itself in double
DISAGREEMENT = 1e-9  # of its size: well above the errors of SciPy's functions in double
AGREEMENT = 1e-4  # of that gap: a share that no luck in rounding gives at every point
LIKE_DOUBLE = Multiple(DOUBLE.bits)  # mpmath's numbers, rounded as doubles are
UserFunction: TypeAlias = Callable[..., Number]
Caller: TypeAlias = Callable[[UserFunction, list[Array]], Array | None]


def _vectorised(function: UserFunction, points: list[Array]) -> Array | None:
    if points[0].size == 1:  # older NumPy would pass it to math.sin, with a warning
        pair = _vectorised(function, [x.repeat(2) for x in points])
        return None if pair is None else pair[:1].reshape(points[0].shape)
    try:
        values = np.asarray(function(*(x.copy() for x in points)))
    except Exception:  # if the function is broken, and not just scalar, it fails again below
        return None
    return values if values.shape == points[0].shape else None


def is_vectorised(function: UserFunction) -> bool:
    """Whether a function of the index takes arrays, so that many entries come cheaply."""
    with np.errstate(all="ignore"):
        return any(_vectorised(function, [x]) is not None for x in (np.arange(2.0), np.arange(2)))


def _pointwise(function: UserFunction, points: list[Array]) -> Array:
    values = [function(*point) for point in zip(*(x.ravel().tolist() for x in points))]
    if np.ndim(values[0]):
        raise TypeError(f"the function must return one number, but it returned {values[0]!r:.60}.")
    plain = [value[()] if isinstance(value, np.ndarray) else value for value in values]
    return np.array(plain).reshape(points[0].shape)


def _call(function: UserFunction, choices: list[list[Array]]) -> tuple[Array, Caller, int]:
    """The values by the first way of calling that works, that way, and the choice that it took.

    Each kind of argument is tried as arrays, and then singly.
    """
    for index, points in enumerate(choices):
        if (values := _vectorised(function, points)) is not None:
            return values, _vectorised, index
        if points is not choices[-1]:
            try:
                return _pointwise(function, points), _pointwise, index
            except (TypeError, AttributeError, IndexError):
                continue
    return _pointwise(function, choices[-1]), _pointwise, len(choices) - 1


def _in_turn(function: UserFunction) -> UserFunction:
    """The function, with mpmath's global context to itself while it runs."""

    def call(*points: object) -> object:
        with turn():
            return function(*points)

    return call


def _stays_in_range(function: Callable[..., object], caller: Caller, point: list[Array]) -> bool:
    """Whether no step of a function at one point overflows or underflows in double."""
    with suppress(FloatingPointError), np.errstate(over="raise", under="raise"):
        return caller(function, point) is not None
    return False


def _require_numpys_values(
    function: UserFunction, caller: Caller, points: tuple[Array, ...], values: Array
) -> None:
    """Raise if a function means one thing on doubles and another on mpmath's numbers.

    Rounding may part the two as well, but then it does so for mpmath's numbers of 53 bits too.
    """
    count = values.size if caller is _vectorised else COMPARED
    picks = np.linspace(0, values.size - 1, count).round().astype(int)
    doubles, fine = [DOUBLE.array(x.ravel()[picks]) for x in points], values.ravel()[picks]
    try:
        plain = DOUBLE.array(caller(function, doubles))
        seen = np.isfinite(plain) & (np.abs(plain) > np.finfo(float).tiny)
        gaps = np.where(seen, np.abs(plain - DOUBLE.array(fine)), 0)
        level = DISAGREEMENT * max(largest(fine), largest(plain[seen]))
        worst = np.argsort(-gaps)[: np.count_nonzero(gaps > level)]
        stayed = (i for i in worst if _stays_in_range(function, caller, [x[[i]] for x in doubles]))
        if not (suspects := list(islice(stayed, COMPARED))):
            return
        rounded = caller(function, [LIKE_DOUBLE.array(x[suspects]).view(MpArray) for x in doubles])
        if (np.abs(LIKE_DOUBLE.array(rounded) - fine[suspects]) > AGREEMENT * gaps[suspects]).any():
            return
    except Exception:  # it need not take doubles, nor stay in their range
        return
    at = suspects[0]
    raise TypeError(
        f"at {', '.join(show(x[at]) for x in doubles)} the function is {show(plain[at])} on "
        f"doubles, but {show(fine[at])} on mpmath's numbers. Likely causes: np.asarray and "
        "its kin make plain arrays of objects, whose .real and .imag are wrong, so write "
        "np.asanyarray; and mpmath has no -0.0, so stay off branch cuts. Or write the function "
        "for one number, with mpmath's functions."
    )


def _are_doubles(values: Array) -> bool:
    """Whether values were rounded to double. Constants and short binary fractions are exact."""
    try:
        rounded = DOUBLE.array(values)
    except RangeError:
        return False
    if (rounded == rounded.flat[0]).all():
        return False
    single = rounded.astype(np.complex64)
    return bool((rounded == values).all() and (single != rounded).any())


def sample(
    function: UserFunction, arithmetic: Arithmetic, *points: Array, must_be_finite: bool = True
) -> tuple[Array, bool]:
    """Finite values of `function` at `points`, and whether it gave fewer digits than asked.

    Integer points are offered as floating-point numbers first, since powers of NumPy's
    integers overflow silently.
    """
    require_arity(function, len(points))
    indices = points[0].dtype.kind == "i"
    with np.errstate(all="ignore"), using(arithmetic):
        first = [arithmetic.export(arithmetic.array(x)) if indices else x for x in points]
        if arithmetic.is_double:
            choices = [first, list(points)] if indices else [first]
        else:
            first = [arithmetic.export(x) for x in first]
            choices = [first, [x if indices else DOUBLE.array(x) for x in points]]
            function = _in_turn(function)
        raw, caller, choice = _call(function, choices)
        if not must_be_finite:
            return arithmetic.array(raw), False
        values = in_range(arithmetic.array(raw), raw)
        require_finite(values, *points)
        if arithmetic.is_double:
            return values, False
        if not choice:
            _require_numpys_values(function, caller, points, values)
        whole_numbers = indices and each(lambda v: not v.imag and not v.real % 1, values).all()
        return values, not whole_numbers and _are_doubles(values)


def require_arity(function: UserFunction, count: int) -> None:
    """Raise for a function of too few arguments. A ufunc would take the last one as its output."""
    if hasattr(function, "_signature"):
        raise TypeError("a function is needed here, but this is an operator. Apply it: A @ f.")
    taken = function.nin if isinstance(function, np.ufunc) else count
    if inspect.isfunction(function) and not function.__code__.co_flags & inspect.CO_VARARGS:
        taken = min(function.__code__.co_argcount, count)
    if taken != count:
        wanted = "f(x, y)" if count == 2 else "f(x)"
        raise TypeError(
            f"a function {wanted} is needed, but {function.__name__} takes {taken} argument(s)."
        )


def require_finite(values: Array, *points: Array) -> None:
    """Raise, naming the place, unless every value is finite."""
    finite = is_finite(values)
    if np.count_nonzero(finite) < finite.size:
        at = np.flatnonzero(~finite)[0]
        place = ", ".join(show(np.broadcast_to(x, values.shape).flat[at]) for x in points)
        raise IllPosedError(
            f"the function is {values.flat[at]} at {place}. "
            + (
                "Each row or index must give a finite entry."
                if points[0].dtype.kind == "i"
                else "It must be finite on the whole domain"
                + ("." if len(points) == 1 else "; a singular kernel is not offered.")
            )
        )
