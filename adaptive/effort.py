"""A limit on work that may come to nothing.

Work is counted, not timed, so that a result does not depend on the machine. Its unit is one
multiplication of doubles, which is about a nanosecond.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from infla.operators.numbers.errors import ConvergenceError

QUICK_WORK = 1.5e9  # what any solve may spend with no sign of success
CALL = 1e5  # one step of Python's, such as a transform or a product of series


class ExhaustedError(ConvergenceError):
    """The allowance is spent."""


@dataclass
class Allowance:
    """The work that is left, here and in the allowance that this is part of."""

    left: float
    outer: Allowance | None
    counts: bool = True  # False while the work shows that it will succeed


_CURRENT: ContextVar[Allowance | None] = ContextVar("infla.effort", default=None)


@contextmanager
def allowing(work: float) -> Iterator[Allowance]:
    """Limit the work inside. It also counts against any block around this one."""
    token = _CURRENT.set(allowance := Allowance(work, _CURRENT.get()))
    try:
        yield allowance
    finally:
        _CURRENT.reset(token)


def spend(work: float) -> None:
    """Count work that is about to be done, or raise if there is too little left."""
    owing, allowance = [], _CURRENT.get()
    while allowance:
        if allowance.counts and work > allowance.left:
            raise ExhaustedError(
                "the steps are dear, and have not begun to converge; max_n= lets them go on."
            )
        owing += [allowance] * allowance.counts
        allowance = allowance.outer
    for allowance in owing:
        allowance.left -= work
