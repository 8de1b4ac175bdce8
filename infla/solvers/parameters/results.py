"""From the solution of a bordered problem to the functions and numbers that users get."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from infla.functions.fun import Fun
from infla.functions.open_fun import APART, OpenFun
from infla.operators.numbers import Number
from infla.operators.numbers.domains import distance, point
from infla.solvers.parameters.bordering import Bordered, State
from infla.solvers.parameters.stretching import stretched
from infla.solvers.report import warn_if_inaccurate
from infla.solvers.solutions import Solution


def _steepest(f: Fun) -> Number:
    """The largest slope; at a singular end, that of the pieces which stand clear of it."""
    pieces = list(cast(OpenFun, f)._series()) if f._open else f._pieces
    least = APART * distance(f._mesh[0], f._mesh[-1]) * bool(f._open)
    return max(x.diff().size() for x in pieces if distance(*x.interval) > least)


def result_of(problem: Bordered, state: State, hidden: Sequence[str] = ()) -> list[Number]:
    """The functions on their own domain, and then the numbers that are not `hidden`."""
    names, found = [x for x in problem.first if x not in hidden], []
    left, right = (
        point(state.numbers[x].real) if x else y
        for x, y in zip(problem.ends, (problem.mesh[0], problem.mesh[-1]))
    )
    play = sum(state.errors.get(x, 0) for x in problem.ends if x)
    for u in cast(list[Solution], state.functions):
        report, v = u.report, cast(Solution, stretched(u, (left, right)))
        parts = list(report._parts.values())
        if problem.is_free:  # an error in an end moves the function along
            parts[0] += _steepest(v) * (
                play + report._arithmetic.eps * float(max(abs(left), abs(right)))
            )
        own = {x: state.errors[x] for x in names}
        v._report = replace(report, parameter_errors=own)._with(parts, report._size)
        found.append(v)
    return [*found, *(state.numbers[x] for x in names)]


def warn_of_doubts(problem: Bordered, state: State) -> None:
    """Warn, once, if a function or a number is less accurate than it should be."""
    if problem.request.digits is None:
        reports = [cast(Solution, u).report for u in state.functions]
        reports += [
            reports[0]._with([x, 0, 0], max(abs(state.numbers[name]), abs(problem.first[name])))
            for name, x in state.errors.items()
        ]
        warn_if_inaccurate(reports, problem.request.options.tol)
