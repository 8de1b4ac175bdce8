"""When a march in time is given up, and what the user is told."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NoReturn

from infla.operators.numbers import DOUBLE, show
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.solvers.time import control

SHORTEST = 2**6 * DOUBLE.eps  # of the time since a start: a step that makes no progress
BLOWN = 100  # times its first size: a solution whose end is put down to blow-up
LARGEST = 1e200  # a size that leaves room for derivatives and short steps
ATTEMPT = 4e4  # a step's fixed work, in entries of a matrix
FIRST_CHECK = 1.2e8  # about ten seconds' work
MOST_BYTES = 2**30  # of a pass's record


class BreakdownError(IllPosedError, ConvergenceError):
    """The solution cannot be followed further: it ends, or needs more than the limits allow."""


@dataclass
class Limits:
    """How far a march has come, and at what cost.

    Attributes
    ----------
    first_size
        The solution's first size that is not zero.
    is_defined
        Whether F was finite in the last attempt.
    """

    now: float
    end: float
    is_on_sequences: bool
    first_size: float = 0
    size: float = 0
    is_defined: bool = True
    attempts: int = 0
    checks: list[float] = field(default_factory=list)

    def require_progress(self, step: float, elapsed: float, work: float, stored: int) -> None:
        """Raise unless one more attempt is worth making."""
        self.attempts += 1
        if stored > MOST_BYTES:
            self._stop(
                f"the record of the solution has filled its {MOST_BYTES // 2**20} MiB",
                "Raise tol, or go on from the last time of `partial`",
            )
        if self.size > LARGEST:
            self._stop(
                f"the solution has grown past {show(LARGEST)}, and would soon overflow",
                "Take a shorter time, or scale the growth out of the unknown",
            )
        if is_checked := work + ATTEMPT * self.attempts > FIRST_CHECK * 2 ** (len(self.checks) - 2):
            self.checks.append(self.now)
        if step < SHORTEST * elapsed or (is_checked and control.is_stalled(self.checks, self.end)):
            self.stuck(f"the steps have fallen to {show(step, 2)}, too short to reach the end")

    def stuck(self, limit: str) -> NoReturn:
        """Raise, with the likeliest cause of having met a limit."""
        if self.size > BLOWN * self.first_size:
            self._stop(
                f"the solution seems to blow up: its size is {show(self.size, 2)}, and {limit}",
                "Check the signs in F, or end the span sooner",
            )
        if not self.is_defined:
            self.undefined()
        if self.is_on_sequences:
            self._stop(
                f"{limit}. The solution may run off to infinity, or vary too fast",
                "End the span sooner, or raise tol",
            )
        self._stop(
            f"{limit}. The solution may have a shock, carry a jump or a kink along, stay on a "
            "switch, or vary too fast",
            "Smooth the start and any switch, make the start meet the conditions, add diffusion, "
            "or raise tol",
        )

    def undefined(self) -> NoReturn:
        """Raise, for rates that are NaN or infinite."""
        self._stop(
            "F or a condition is not finite",
            "Look for a division by zero, or a root or logarithm of a negative number",
        )

    def ill_posed(self) -> NoReturn:
        """Raise, for a symbol that has no bound."""
        self._stop(
            "the problem is ill-posed, as the backward heat equation is: ever shorter waves grow "
            "ever faster",
            "Check the sign of the highest derivative, and keep a diffusivity above zero",
        )

    def _stop(self, cause: str, remedy: str) -> NoReturn:
        raise BreakdownError(
            f"at t = {show(self.now, 10)}, {cause}. {remedy}. The error's `partial` is the "
            "solution so far."
        )
