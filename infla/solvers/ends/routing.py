"""When a problem goes to the solver for open ends, and when it comes back."""

from __future__ import annotations

from collections.abc import Callable

from infla.adaptive.qr import SingularError
from infla.functions.ends.tails import NoLimitError
from infla.functions.fun import Item
from infla.functions.open_fun import REFUSES_SERIES
from infla.operators.numbers.errors import ConvergenceError, DomainError, InflaError, OpenEndError
from infla.problems.nodal import UnsuitedError
from infla.solvers.nonlinear.newton import NewtonError


def routed(plain: Callable[[], Item], with_ends: Callable[[], Item]) -> Item:
    """What `plain` gives, unless it meets an open end. Long series remain the last resort."""
    token = REFUSES_SERIES.set(True)
    try:
        return plain()
    except OpenEndError:
        known = None
    except NewtonError as error:
        if not (known := error).has_singular_end:
            raise
    finally:
        REFUSES_SERIES.reset(token)
    try:
        return with_ends()
    except NoLimitError:
        raise
    except UnsuitedError:
        failure: InflaError = DomainError(
            "with a singular or infinite end, the equation must be a differential one whose "
            "leading coefficient vanishes nowhere inside the domain, and whose ends are doubles. "
            "Integral operators and periodic() are not offered: cut the domain short, or "
            "differentiate the equation."
        )
    except (ConvergenceError, SingularError) as error:
        failure = error
    if known:
        raise known from None
    try:
        return plain()
    except (OpenEndError, ConvergenceError):
        raise failure from None
