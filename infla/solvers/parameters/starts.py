"""Where Newton's method starts on a bordered problem."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, islice

from infla.adaptive.effort import allowing
from infla.adaptive.qr import SingularError
from infla.functions.fun import Fun
from infla.operators.numbers import DOUBLE
from infla.operators.numbers.domains import is_bounded
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.numbers.precision import using
from infla.problems.dual import Dual, LinearisationError
from infla.problems.equations import as_list
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.iterates import from_guess
from infla.solvers.nonlinear.newton import PATIENCE, NewtonError
from infla.solvers.nonlinear.starts import fitted_polynomials
from infla.solvers.nonlinear.strategy import HASTY
from infla.solvers.parameters.bordering import Bordered, Numbers, State
from infla.solvers.parameters.stretching import stretched
from infla.solvers.solutions import Solution

TRIED = 2  # other choices of the conditions that a start lacks


def on_reference(problem: Bordered, functions: object) -> list[Fun]:
    """A user's guess. A solution between other ends is stretched to these."""
    own = (
        as_list(functions)[: problem.count]
        if isinstance(functions, (list, tuple))
        else [functions] * problem.count
    )
    for i, f in enumerate(own):
        if problem.is_free and isinstance(f, Fun) and is_bounded(f._mesh):
            covers = f._mesh[0] <= problem.mesh[0] and problem.mesh[-1] <= f._mesh[-1]
            own[i] = (
                Fun(f, problem.mesh)
                if covers and not isinstance(f, Solution)
                else stretched(f, problem.mesh)
            )
    return from_guess(own, problem.posed(problem.zeros(), problem.first).equations())


def starts(problem: Bordered, known: Numbers) -> Iterator[State]:
    """The guess; or else, with the numbers at theirs, solutions that lack a few conditions."""
    if problem.request.guess is not None:
        yield State(on_reference(problem, problem.request.guess), problem.first)
        return
    frozen, spare = problem.posed(problem.zeros(), problem.first), len(problem.first) - len(known)

    def conditions(dropped: Sequence[int], *unknowns: Dual) -> list[Dual]:
        own = problem.conditions(problem.first, {}, None, *unknowns)[::-1]
        return [x for i, x in enumerate(own) if isinstance(x, Dual) and i not in dropped][::-1]

    def polynomials(level: float) -> list[Fun]:
        if not is_bounded(problem.mesh):
            return [Fun(level, problem.mesh)] * problem.count
        plain = replace(frozen, L=lambda x, *u: u, bc=partial(conditions, ()))
        return fitted_polynomials(plain.equations().trace(), level)

    def solved(dropped: Sequence[int]) -> list[Fun]:
        own = replace(
            frozen, bc=partial(conditions, dropped), guess=[None] * problem.count, digits=None
        )
        with allowing(PATIENCE * problem.count / HASTY), using(DOUBLE):
            found = replace(own, options=Options(split=True)).solutions()
        if not all(u.report.error < u.report._size for u in found):
            raise ConvergenceError("it is zero, or has no digit.")
        return found

    subsets = islice(combinations(range(spare + TRIED), spare), TRIED + 1)
    for make in (
        *(partial(solved, x) for x in subsets),
        *(partial(polynomials, x) for x in (0.0, 1.0)),
    ):
        try:
            functions = make()
        except LinearisationError:
            raise
        except (ConvergenceError, IllPosedError):
            continue
        yield State(functions, problem.first)


def first_solved(problem: Bordered, known: Numbers) -> State:
    """The solution from the first start that leads to one."""
    if problem.request.guess is None and len(known) == len(problem.first):
        own = replace(problem.posed(problem.zeros(), known), guess=[None] * problem.count)
        return problem.solved(own, known)
    failure = None
    for start in starts(problem, known):
        try:
            return problem.solved(problem.posed(start, known), known)
        except (NewtonError, SingularError) as error:
            failure = failure or error
    raise failure or ConvergenceError("no start suits the conditions. Pass a guess=.")
