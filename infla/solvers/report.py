"""What a solve says about itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeAlias, TypeVar

import numpy as np

from infla.display.convergence import plot_report
from infla.display.tables import html_table
from infla.operators.numbers import Arithmetic, Array, Number, log10, show
from infla.operators.numbers.contexts import portable
from infla.operators.numbers.errors import warn
from infla.operators.numbers.precision import HALF

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SOURCES = {
    "representation": "the data are rounded, or resolved only so far",
    "truncation": "the series is cut off",
    "rounding": "in solving and in evaluating",
}
Value = TypeVar("Value")
SHOWN_STEPS = 6  # of Newton's
NEARLY_ALL = 0.9  # the share of the digits to keep, with coarse data
DATA_ROUNDINGS = 16  # an error this far below the rounding of coarse data is not due to them
Count: TypeAlias = Any  # an int or, on a rectangle, a pair: a union would burden every use


class Lazy(Generic[Value]):
    """A value computed when it is first asked for, which then lets go of what it needed."""

    _value: Value

    def __init__(self, compute: Callable[[], Value]) -> None:
        self._compute: Callable[[], Value] | None = compute

    @staticmethod
    def of(value: Value) -> Lazy[Value]:
        """A value that is known already."""
        return Lazy(lambda: value)

    def __call__(self) -> Value:
        if (compute := self._compute) is not None:
            self._value = compute()
            self._compute = None
        return self._value

    def __getstate__(self) -> dict[str, object]:
        return {"_value": portable(self()), "_compute": None}


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """The record of a solve. Print it for a summary.

    Attributes
    ----------
    n
        The size of the system solved. On a rectangle, `n`, `k` and `m` are pairs.
    k
        The least length past which the right-hand side and the chopped solution are zero.
    m
        The lower bandwidth of the bordered matrix.
    representation_error, truncation_error, rounding_error
        The three sources of `error`.
    iterations
        For a nonlinear problem, the relative size of each of Newton's corrections.
    eigenvalue_error
        For an eigenfunction, an estimate, erring high, of the error of its eigenvalue.
    parameter_errors
        Likewise for each unknown number, by its name.
    """

    n: Count
    k: Count
    m: Count
    _arithmetic: Arithmetic
    _cond: Lazy[Number]
    _residuals: Lazy[Array] = field(default_factory=lambda: Lazy.of(np.zeros(0)))
    _bits: float = math.inf  # the precision of data that are coarser than the working one
    _remedy: str = ""  # for a large truncation error
    _size: Number = 0
    _grows: bool = False  # whether the error is relative, where the solution outgrows that size
    representation_error: Number = 0
    truncation_error: Number = 0
    rounding_error: Number = 0
    iterations: tuple[float, ...] = ()
    eigenvalue_error: Number = None
    parameter_errors: Mapping[str, Number] = field(default_factory=dict)

    def _with(self, errors: Sequence[Number], size: Number) -> Report:
        """This report for a solution of this size, with errors in the order of SOURCES."""
        number, export = self._arithmetic.number, self._arithmetic.export
        a, b, c = [export(number(x if x == x else math.inf)) for x in errors]  # NaN passes any test
        other = object.__new__(Report)  # dataclasses.replace would cost as much as a substitution
        own = {"representation_error": a, "truncation_error": b, "rounding_error": c, "_size": size}
        vars(other).update(vars(self), **own)
        return other

    def __getstate__(self) -> dict[str, object]:
        numbers = {name: portable(x) for name, x in self.parameter_errors.items()}
        return {
            **{name: portable(x) for name, x in vars(self).items()},
            "parameter_errors": numbers,
        }

    @property
    def error(self) -> Number:
        """An estimate, erring high, of max |u(x) - exact(x)|, evaluation included.

        It is infinite when the problem is so ill-conditioned that no digit can be trusted.
        """
        total = sum(map(self._arithmetic.number, self._parts.values()))
        return self._arithmetic.export(total)

    @property
    def cond(self) -> Number:
        """The effective condition number cond_{E,b}, with E = |A| and b = |f|.

        It is computed on first access, and until then the report holds the factors.
        """
        return self._cond()

    @property
    def residuals(self) -> Array:
        """The scaled residual, relative to the data, with 0, 1, ..., n columns."""
        return self._residuals()

    @property
    def _parts(self) -> dict[str, Number]:
        return {name: getattr(self, f"{name}_error") for name in SOURCES}

    @property
    def _correct_digits(self) -> float:
        if self.error == 0 or self.error == math.inf:
            return self._arithmetic.digits if self.error == 0 else 0
        return min(max(log10(self._size) - log10(self.error), 0), self._arithmetic.digits)

    def _rows(self) -> list[tuple[str, str, str]]:
        """The label, value and meaning of each line."""
        digits = int(self._correct_digits)
        verdict = f"about {digits} correct digit{'s' * (digits != 1)}"
        rows = [("error", show(self.error, 2), f"estimate of the largest error: {verdict}")]
        rows += [(f"  {name}", show(x, 2), SOURCES[name]) for name, x in self._parts.items()]
        if self._grows:
            rows.append(
                ("size", show(self._size, 2), "once |u| has passed it, the error grows alike")
            )
        if self.eigenvalue_error is not None:
            rows.append(("eigenvalue error", show(self.eigenvalue_error, 2), "estimate"))
        rows += [
            (f"error of {x}", show(y, 2), "estimate") for x, y in self.parameter_errors.items()
        ]
        if self._bits < math.inf:
            known = int(self._bits * math.log10(2)) + 1
            rows.append(("data", f"{known} digits", "some data are known no better than this"))
        if self.iterations:
            steps = ", ".join(f"{step:.0e}" for step in self.iterations[-SHOWN_STEPS:])
            rows.append(("iterations", str(len(self.iterations)), f"Newton's last steps: {steps}"))
        return [
            *rows,
            ("cond", show(self.cond, 4), "how much the linear system magnifies a rounding"),
            ("n", str(self.n), "size of the system solved"),
            ("k", str(self.k), "coefficients that matter; all later ones are zero"),
            ("m", str(self.m), "diagonals of the matrix below the main one"),
        ]

    def __repr__(self) -> str:
        rows = self._rows()
        left, middle = (max(len(row[i]) for row in rows) for i in (0, 1))
        return "\n".join(f"{a:{left}}  {b:>{middle}}  {c}" for a, b, c in rows)

    def _repr_html_(self) -> str:
        return html_table(None, self._rows(), "lrl")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how the QR converged, and return the axes.

        Examples
        --------
        >>> from infla import Derivative, dirichlet, solve
        >>> ax = solve(Derivative() - 1, 0, dirichlet(left=1)).report.plot()
        """
        return plot_report(self.residuals, self.k, self._size and self.error / self._size, ax)


class Reported(Protocol):
    """A result with its report."""

    @property
    def report(self) -> Report:
        """How it was found, and how wrong it may be."""


def size_for(report: Report, reports: Sequence[Report]) -> Number:
    """What an error is relative to: the unknown or, if that is nil within its error, the system."""
    return report._size if report._size > report.error else max(r._size for r in reports)


def is_data_limited(report: Report) -> bool:
    """Whether data of lower precision, and not the working precision, set the error."""
    parts = report._parts
    return report._bits < math.inf and max(parts, key=parts.__getitem__) != "truncation"


def diagnosis(report: Report) -> str:
    """The largest source of error, and its remedy."""
    parts = report._parts
    source = max(parts, key=parts.__getitem__)
    if is_data_limited(report):
        source = "representation"
        remedy = (
            "Some data were computed in double, or at a lower precision. Build them inside "
            "precision(...), or pass callables that keep mpmath's digits."
        )
    elif source == "truncation":
        remedy = report._remedy or "Raise n, or leave it out."
    elif isinstance(report.n, tuple):
        remedy = "The problem is ill-conditioned, or its data are coarse. Check for resonance."
    else:
        remedy = (
            "The problem is ill-conditioned, or its data are coarse. If the data are exact, pass "
            "digits=15 to raise the working precision; build any Funs with a smaller tol."
        )
    return f"The largest source is {source} error ({SOURCES[source]}). {remedy}"


def tolerated(tol: Number, arithmetic: Arithmetic, data_bits: float = math.inf) -> Number:
    """The relative error that passes with no warning. `data_bits` are those of limiting data."""
    if tol or data_bits == math.inf:
        return tol or arithmetic.eps**HALF
    return min(arithmetic.eps**NEARLY_ALL, arithmetic.number(2) ** -data_bits / DATA_ROUNDINGS)


def warn_if_inaccurate(reports: Sequence[Report], tol: Number) -> None:
    """Warn, once, if an error is above `tol` or, with no `tol`, half of the digits are lost."""
    for report in reports:
        size, error = size_for(report, reports), report.error
        bits = report._bits if is_data_limited(report) else math.inf
        level = tolerated(tol, report._arithmetic, bits)
        if error == math.inf or error > level * (size or 1):  # zero has no scale of its own
            digits = int(report._correct_digits)
            claim = (
                f"only about {digits} digit(s) of the solution may be correct"
                if digits
                else "no digit of the solution can be trusted"
            )
            if error == math.inf and report.truncation_error < math.inf:
                claim += ", because the problem is singular at this precision"
            wanted = f", above tol = {show(tol, 2)} of it" if tol else ""
            warn(
                f"{claim}: the estimated error is {show(error, 2)} in a solution of size "
                f"{show(report._size, 2)}{wanted}. {diagnosis(report)}"
            )
            return
