"""Raising the working precision until the report confirms the digits asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from infla.adaptive.progress import tick
from infla.adaptive.qr import SingularError
from infla.operators.numbers import RangeError, log10, whole
from infla.operators.numbers.errors import ConvergenceError, warn
from infla.operators.numbers.precision import MAX_DIGITS, for_digits, using, working
from infla.solvers.report import Report, Reported, diagnosis, is_data_limited, size_for
from infla.solvers.solutions import packed

GUARD = 6  # digits carried beyond those that the last attempt lacked
MAX_EXTRA = 500  # the most digits carried beyond those asked for
RETRIED = 4  # times those digits, up to which a singular problem may be due to rounded data
Result = TypeVar("Result", bound=Reported)


def confirmed(solutions: Sequence[Reported]) -> tuple[float, Report]:
    """The fewest correct digits among some solutions, and that one's report."""
    reports = [x.report for x in solutions]

    def digits(report: Report) -> float:
        size, error = size_for(report, reports), report.error
        return -math.inf if error == math.inf else log10(size) - log10(error) if size else math.inf

    worst = min(reports, key=digits)
    return digits(worst), worst


def to_digits(
    attempt: Callable[[list[Result] | None], list[Result]],
    digits: int,
    measure: Callable[[list[Result]], tuple[float, Report]] = confirmed,
    fixed_size: bool = False,
) -> list[Result]:
    """The solutions of `attempt`, which is run at rising precisions and given its last result."""
    for_digits(digits := whole(digits, "digits", 1))
    limit = min(max(digits + MAX_EXTRA, working().digits), MAX_DIGITS)
    enough = working().digits >= digits + (2 if working().is_double else GUARD)
    arithmetic = working() if enough else for_digits(min(digits + GUARD, limit))
    solutions: list[Result] | None = None
    before = -math.inf
    while True:
        tick(f"{arithmetic.digits} digits")
        try:
            with using(arithmetic):
                solutions = attempt(solutions)
        except (SingularError, RangeError):
            if not arithmetic.is_double and 2 * arithmetic.digits > min(
                RETRIED * (digits + GUARD), limit
            ):
                raise
            arithmetic = for_digits(2 * arithmetic.digits)
            continue
        have, report = measure(solutions)
        if have >= digits:
            return solutions
        cut_short = fixed_size and report.truncation_error >= report.error / 2
        if cut_short or (is_data_limited(report) and (have > 0 or before == have)):
            warn(
                f"{digits} digits were asked for, but only about {int(max(have, 0))} are "
                f"confirmed. {diagnosis(report)}"
            )
            return solutions
        if arithmetic.digits >= limit:
            raise ConvergenceError(
                f"{digits} digits were asked for, but only {int(max(have, 0))} are confirmed at "
                f"the limit of {limit} working digits. The problem is singular, or nearly so: "
                "check its conditions, or set a higher working precision with precision(...).",
                packed(solutions),
            )
        lacking = math.ceil(digits - have) + GUARD if have > 0 else arithmetic.digits + digits
        arithmetic, before = for_digits(min(arithmetic.digits + lacking, limit)), have
