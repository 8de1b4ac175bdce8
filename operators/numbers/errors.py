"""The errors and the warning that infla raises."""

from __future__ import annotations

import sys
import warnings
from typing import Any


class InflaError(Exception):
    """The base of infla's own errors.

    Examples
    --------
    >>> from infla import IllPosedError, InflaError
    >>> issubclass(IllPosedError, InflaError)
    True
    """


class IllPosedError(InflaError, ValueError):
    """The problem has no solution or more than one, or its data are not finite.

    Examples
    --------
    >>> from infla import Derivative, IllPosedError, neumann, solve
    >>> try:
    ...     solve(Derivative(2), 1, neumann(0, 0))
    ... except IllPosedError as error:
    ...     print(str(error)[:23])
    the problem is singular
    """


UNREADABLE = IllPosedError, ArithmeticError, LookupError  # from a formula that is read too far out


class DomainError(InflaError, ValueError):
    """A domain is malformed, a point lies outside it, or two domains or spaces disagree.

    Examples
    --------
    >>> from infla import DomainError, Fun
    >>> try:
    ...     Fun.identity((0, 1))(2)
    ... except DomainError as error:
    ...     print(str(error)[:35])
    x = 2 is outside the domain [0, 1].
    """

    meshes: tuple[tuple[float, ...], ...] = ()  # the two that disagree


class OpenEndError(DomainError):
    """A singular or infinite end has come where a series is needed."""


class ConvergenceError(InflaError):
    """A function, solution or iteration did not converge within the limits.

    Attributes
    ----------
    partial
        The best result so far, or None if the work was refused before it began.

    Examples
    --------
    >>> from infla import ConvergenceError, Derivative, dirichlet, solve
    >>> try:
    ...     solve(Derivative(2) + 1e6, 0, dirichlet(1, 0), max_n=100)
    ... except ConvergenceError as error:
    ...     print(len(error.partial.coefficients))
    100
    """

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class AccuracyWarning(UserWarning):
    """The error may exceed `tol` or, with no `tol`, more than half the digits may be lost.

    Examples
    --------
    >>> from infla import AccuracyWarning, Derivative, dirichlet, solve
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     u = solve(Derivative(2) + 400, 0, dirichlet(1, 0), n=20)
    >>> caught[0].category is AccuracyWarning
    True
    """


def warn(message: str) -> None:
    """Issue an AccuracyWarning at the user's own line, each time: a sweep must show every one."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "infla":
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "<unknown>")
    warnings.warn_explicit(
        message, AccuracyWarning, frame.f_code.co_filename, frame.f_lineno, module
    )
