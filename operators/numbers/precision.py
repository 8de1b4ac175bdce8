"""The working precision of this thread or task."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar

from infla.operators.numbers.arithmetic import DOUBLE, Arithmetic, arithmetic_of, whole
from infla.operators.numbers.contexts import raised

MAX_DIGITS = 100_000
HALF = 0.5  # the share of the working digits that a result keeps, or else comes with a warning

_WORKING = ContextVar("infla.precision", default=DOUBLE)

working = _WORKING.get


def for_digits(digits: int) -> Arithmetic:
    """The mpmath arithmetic that carries this many decimal digits."""
    if (digits := whole(digits, "digits", 1)) > MAX_DIGITS:
        raise ValueError(f"digits is {digits}, but the limit is {MAX_DIGITS}.")
    return arithmetic_of(max(DOUBLE.bits + 1, math.ceil((digits + 1) * math.log2(10))))


@contextmanager
def using(arithmetic: Arithmetic) -> Iterator[None]:
    """Work in `arithmetic`, and give users' own mpmath calls at least as many bits."""
    token = _WORKING.set(arithmetic)
    try:
        with nullcontext() if arithmetic.is_double else raised(arithmetic.bits):
            yield
    finally:
        _WORKING.reset(token)


@contextmanager
def precision(digits: int) -> Iterator[None]:
    """Set the working precision of what is built and solved inside the block.

    It holds for this thread or task. Your own mpmath calls inside have at least as many digits,
    and `mpmath.mp` is restored when the last open block ends. A float means its exact binary
    value; Fraction, Decimal and mpmath numbers keep all their digits.

    Parameters
    ----------
    digits
        Decimal digits to carry, at most 100,000. To ask for correct digits instead, use
        ``solve(..., digits=)``.

    Examples
    --------
    >>> import mpmath
    >>> import numpy as np
    >>> from infla import Fun, precision
    >>> with precision(digits=30):
    ...     print(mpmath.nstr(np.exp(Fun.identity())(1), 25))
    2.718281828459045235360287
    """
    with using(for_digits(digits)):
        yield
