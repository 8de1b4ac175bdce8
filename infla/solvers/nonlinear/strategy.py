"""Solving equations as written: one linear solve if that is enough, else Newton's method."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import cast

from infla.adaptive.effort import allowing
from infla.functions.fun import Fun
from infla.functions.open_fun import REFUSES_SERIES
from infla.functions.ufuncs import VanishingError
from infla.operators.numbers import DOUBLE, Number
from infla.operators.numbers.domains import Mesh
from infla.operators.numbers.errors import ConvergenceError, DomainError, InflaError, OpenEndError
from infla.operators.numbers.precision import using, working
from infla.problems.conditions import Periodic
from infla.problems.deflation import Deflation
from infla.problems.equations import Equations
from infla.problems.problem import NEAR_SINGULAR, Setting, counted_out
from infla.solvers.choice import MANY_BLOCKS, has_singular_end, solve_linear
from infla.solvers.digits import confirmed
from infla.solvers.linear.method import ULTRASPHERICAL, Method, checked_size
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.engine import Engine, is_trusted
from infla.solvers.nonlinear.iterates import from_guess
from infla.solvers.nonlinear.newton import PATIENCE, NewtonError
from infla.solvers.nonlinear.starts import fitted_polynomials, is_initial, later_starts
from infla.solvers.solutions import Solution, packed

FIRST_SHARE = 0.4  # of a guess's patience, for the first start; the n-th has 1 / n of that
HASTY = 8  # times less patience for a start that is likely to fail


def solve_equations(
    equations: Equations, options: Options, method: Method, last: list[Solution] | None
) -> list[Solution]:
    """The solutions at the working precision. `last` are those at a lower one, or None."""
    traced = equations.trace()
    # The structure's own problem is what tells a wrong count of conditions from a poor guess.
    structure = cache(
        partial(replace(traced, conditions=[*traced.conditions]).problem, equations.listed)
    )
    if all(x.linear for x in (*traced.equations, *traced.conditions)):
        linear = (
            traced.operator(),
            traced.stated(equations.listed),
            Setting(traced.mesh, equations.space),
        )
        return cast(list[Solution], solve_linear(linear, packed(traced.sides()), options, method))
    if options.n is not None:
        options = options._replace(n=checked_size(options.n, structure()))
    rough, hopeless = (
        (None, False) if last or working().is_double else _in_double(equations, options)
    )
    if equations.listed and (
        equations.count > 1 or any(isinstance(x, Periodic) for x, _ in equations.listed)
    ):
        equations.listed = counted_out(equations.listed, structure().joined)
    equations.settle(traced)

    engine = Engine(traced, options, method)

    def run(
        guess: list[Fun], patience: float = PATIENCE, expected: Number = 1, is_guess: bool = True
    ) -> list[Solution]:
        try:
            return engine.run(equations, guess, patience, expected, is_guess)
        except ConvergenceError as error:
            failure = error
        if REFUSES_SERIES.get() and _divides_at_an_end(failure, traced.mesh):
            raise OpenEndError("the equation is singular at an end.")
        with suppress(DomainError):  # of too many pieces
            if isinstance(failure, NewtonError):
                failure.has_singular_end = has_singular_end(structure())
            failure.args = (f"{failure}{structure().singular_hint()}",)
        raise failure

    def refined(coarse: list[Solution]) -> list[Solution]:
        known = max(confirmed(coarse)[0], 0)
        expected = max(working().number(10) ** -known, working().eps)
        return run(from_guess(coarse, equations), expected=expected)

    if last:
        return refined(last)
    if rough:
        with suppress(ConvergenceError):
            return refined(rough)
    if equations.guess is not None:
        try:
            return run(guess := from_guess(equations.guess, equations))
        except NewtonError as error:
            # Full steps may clear what stops damped ones.
            if not error.near and not equations.deflation:
                (free := copy.copy(equations)).deflation = Deflation.none()
                with suppress(ConvergenceError), allowing(PATIENCE / HASTY):
                    if is_trusted(
                        found := Engine(traced, options, method).run(free, guess, PATIENCE)
                    ):
                        return found
            raise
    first, doubtful = fitted_polynomials(traced, 0.0), None
    failure: NewtonError | None = None

    def starts() -> Iterator[list[Fun]]:
        yield first
        if not hopeless and len(traced.mesh) <= MANY_BLOCKS:  # else each would fail slowly
            orders = structure().structure.highest
            yield from later_starts(equations, traced, orders, first, doubtful is None)

    for index, start in enumerate(starts()):
        # For an initial-value problem, marching is the better bet. Later starts are longer shots.
        hasty = hopeless or (not index and is_initial(traced))
        patience = PATIENCE / HASTY if hasty else PATIENCE * FIRST_SHARE / (1 + index)
        try:
            solutions = run(start, patience, is_guess=index > 0)
        except NewtonError as error:
            if error.near:  # any other start would end in the same place
                raise
            failure = error if not failure or error.steps > failure.steps == 0 else failure
            continue
        if is_trusted(solutions) or start is not first or engine.has_marched:
            return solutions
        doubtful = solutions
    if doubtful is None:
        assert failure is not None
        raise failure
    return doubtful


def _divides_at_an_end(failure: ConvergenceError, mesh: Mesh) -> bool:
    """Whether Newton's method could not begin, as a divisor vanishes at an end."""
    if not isinstance(cause := failure.__context__, VanishingError) or (
        isinstance(failure, NewtonError) and failure.steps
    ):
        return False
    return bool(
        min(cause.place - mesh[0], mesh[-1] - cause.place) <= NEAR_SINGULAR * (mesh[-1] - mesh[0])
    )


def _in_double(equations: Equations, options: Options) -> tuple[list[Solution] | None, bool]:
    """The solutions in double, which spare most steps above it; and whether every start failed."""
    options = options._replace(tol=None)
    with using(DOUBLE):
        try:
            found = solve_equations(copy.copy(equations), options, ULTRASPHERICAL, None)
        except (InflaError, ArithmeticError) as error:
            return None, isinstance(error, ConvergenceError)
    return found if is_trusted(found) else None, False
