"""evolve: passes over the span, each tighter than the last, until the global error is met."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeAlias, cast

import numpy as np

from infla.adaptive.progress import watching
from infla.functions.construct import checked_tolerance
from infla.functions.fun import Data
from infla.operators.algebra.base import Operator
from infla.operators.numbers import DOUBLE, Number, given
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.errors import DomainError
from infla.operators.numbers.precision import working
from infla.operators.spaces.space import Space
from infla.problems.conditions import Listed
from infla.problems.equations import Written
from infla.problems.time.features import Features, features_of, glances, tails_of
from infla.problems.time.motion import Motion
from infla.problems.time.schedule import schedule_of
from infla.solvers.report import size_for
from infla.solvers.solutions import packed
from infla.solvers.time import control
from infla.solvers.time.cells import Cells
from infla.solvers.time.control import Goal
from infla.solvers.time.evolution import Evolution, warn_if_above
from infla.solvers.time.grids import on_interval, on_sequences
from infla.solvers.time.ledger import Stride
from infla.solvers.time.limits import BreakdownError
from infla.solvers.time.march import March
from infla.solvers.time.windows import Window

Pass: TypeAlias = March[Cells] | March[Window]
TRUSTED = 1e-3  # the relative error up to which a run that broke down is kept
LOOSEST = 1e-3  # a pass is never looser: the gap between two rough runs would mean little


def passes_over(motion: Motion) -> Callable[[Goal], Pass]:
    """What makes a pass with any goal, after one look at the data."""
    if not working().is_double:
        raise DomainError("time stepping works in double precision. Leave precision(...) out.")
    with np.errstate(all="ignore"):
        schedule = schedule_of(motion)
        laws = glances(motion, schedule)
        seen = features_of(motion, laws) if motion.space.has_points else tails_of(motion, laws)

    def made(goal: Goal) -> Pass:
        with np.errstate(all="ignore"):
            if isinstance(seen, Features):
                return March(motion, schedule, on_interval(motion, seen, goal.space), goal)
            return March(motion, schedule, on_sequences(motion, seen, goal.space), goal)

    return made


def results_of(motion: Motion, tol: float, strides: list[Stride]) -> list[Evolution]:
    """One for each unknown."""
    return [Evolution(motion.span[0], f, strides, j, tol) for j, f in enumerate(motion.initial)]


@contextmanager
def keeping(march: Pass, results: Callable[[list[Stride]], list[Evolution]]) -> Iterator[None]:
    """Give a breakdown, or Ctrl-C, the solution as far as it can be trusted."""
    try:
        yield
    except (BreakdownError, KeyboardInterrupt) as error:
        strides, is_broken = march.ledger.strides, isinstance(error, BreakdownError)
        while strides and (
            strides[-1].is_settling
            or (is_broken and not strides[-1].errors.max() <= TRUSTED * strides[-1].scale.max())
        ):
            strides.pop()
        vars(error)["partial"] = packed(results(strides))
        raise


def evolve(
    F: Operator | Written,
    initial: Data,
    span: tuple[Number, Number],
    bc: Listed | Written = (),
    *,
    domain: Domain | None = None,
    space: Space | None = None,
    tol: Number = 1e-8,
    progress: bool | None = None,
) -> Evolution:
    """Solve u_t = F from a start, choosing the steps and the resolution.

    The method is Radau collocation in time, on pieces in space that are halved and joined as the
    solution moves. A coarser run goes along with it, and their gap estimates the global error.

    Parameters
    ----------
    F
        An operator, or a function of t, x and the unknowns. On sequences, x is the index.
    initial
        A Fun, a callable or a number; on sequences, a Vector or a list. For a system, a list of
        those. It need not meet the conditions.
    span
        The first and the last time.
    bc
        Conditions as for `solve`, whose values may be functions of t; or a function of t and the
        unknowns, which returns what must be zero.
    domain, space
        As for `solve`. By default, those of the start.
    tol
        The error to stay below at all times, relative to the largest size of each unknown.
    progress
        Whether a long run shows a bar. By default, if someone looks.

    Returns
    -------
    Evolution
        For a system, a tuple of them. ``u(t)`` is a Fun or a Vector, and ``u.report.error`` covers
        the whole span.

    Raises
    ------
    ConvergenceError
        If the solution blows up or cannot be resolved, or the problem is ill-posed. It is an
        `IllPosedError` too, and its `partial` is the solution so far.

    Examples
    --------
    Burgers' equation:

    >>> import numpy as np
    >>> from infla import Fun, dirichlet, evolve
    >>> start = Fun(lambda x: 0.4 * np.sin(2 * np.pi * x), (0, 1))
    >>> u = evolve(lambda t, x, u: 0.01 * u.diff(2) - u * u.diff(), start, (0, 1), dirichlet(0))
    >>> print(f"{u(1)(0.25):.8f}", u.report.error < 1e-8)
    0.16810251 True
    """
    tol = float(checked_tolerance(given(tol, "tol"), DOUBLE))
    motion = Motion(F, initial, span, bc, domain, space)
    made, results = passes_over(motion), partial(results_of, motion, tol)
    own: float | None = min(tol, LOOSEST)
    excesses: list[float] = []
    best: list[Evolution] = []
    while own:
        march = made(Goal.of(own))
        with watching("evolve", progress, 100), keeping(march, results):
            march.run()
        found = results(march.ledger.strides)
        reports = [u.report for u in found]
        excess = max(x.error / (tol * size_for(x, reports) or np.inf) for x in reports)
        if excess <= min(excesses, default=np.inf):
            best = found
        excesses.append(excess)
        own = control.tightened(own, excesses)
    warn_if_above([u.report for u in best], tol)
    return cast(Evolution, packed(best))
