"""Solving equations as written: one linear solve if that is enough, else Newton's method."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

from infla.functions.fun import Fun
from infla.linear.conditions import Periodic
from infla.linear.digits import confirmed
from infla.linear.solutions import packed
from infla.linear.solver import Options, checked_size, solve_problem
from infla.nonlinear.dual import Dual, Pass
from infla.nonlinear.equations import Equations, Linearisation
from infla.nonlinear.iterates import LONG, bare, default_guess, from_guess, load
from infla.nonlinear.newton import Newton
from infla.operators.errors import ConvergenceError, DomainError, IllPosedError, InflaError
from infla.operators.functionals import Evaluation
from infla.operators.numbers import DOUBLE, show
from infla.operators.precision import using, working
from infla.operators.series import Series

MAX_FAILURES = 5  # of Newton's method on the way from the linear problem to the full one

MAX_MARCHES = 300  # short intervals tried in an initial-value problem


def solve_equations(equations: Equations, last: Any, options: Options, method: str) -> list[Any]:
    """The solutions at the working precision. `last` are those at a lower one, or None."""
    traced = equations.trace()
    values = [*traced.values(), *(value for _, value in equations.listed)]
    # The structure's own problem is what tells a wrong count of conditions from a poor guess.
    structure = cache(
        partial(replace(traced, conditions=[*traced.conditions]).problem, equations.listed)
    )
    if all(x.linear for x in (*traced.equations, *traced.conditions)):
        problem = structure()
        sides = problem.right_sides(packed(traced.sides()), options.tol)
        return solve_problem(problem, sides, problem.condition_values(values), options, method)
    if method == "collocation":
        raise ValueError('method="collocation" takes linear problems only.')
    if options.n is not None:
        options = replace(options, n=checked_size(options.n, structure()))
    rough = None if last or working().is_double else _in_double(equations, options)
    if equations.listed and (
        equations.count > 1 or any(isinstance(x, Periodic) for x, _ in equations.listed)
    ):
        pairs = zip(structure().functionals, structure().sources)  # periodic ones, counted out
        stated = list(pairs)[len(traced.conditions) :]
        equations.listed = [(x, values[i] if isinstance(i, int) else i) for x, i in stated]
    equations.settle(traced)

    def run(guess: list[Fun], patience: float = 1, expected: Any = 1.0) -> list[Any]:
        try:
            return Newton(equations, traced.mesh, options, method, patience).run(guess, expected)
        except ConvergenceError as error:
            failure = error
        structure()
        raise failure

    def refined(coarse: list[Any]) -> list[Any]:
        known = max(confirmed(coarse)[0], 0)
        expected = max(working().number(10) ** -known, working().eps)
        return run(from_guess(coarse, equations), expected=expected)

    if last:
        return refined(last)
    if rough:
        with suppress(ConvergenceError):
            return refined(rough)
    if equations.guess is not None:
        return run(from_guess(equations.guess, equations))
    start, failure, doubtful = default_guess(traced, 0.0), None, None

    def starts() -> Iterator[list[Fun] | None]:
        yield start
        orders = structure().structure.highest
        with using(DOUBLE):
            nearer = _marched(equations, traced, orders)
            if nearer is None and doubtful is None:
                nearer = _continued(equations, traced, [bare(u) for u in start])
        yield nearer
        if doubtful is None:  # zero is often a singular point, as it is of log(u) or u u''
            yield default_guess(traced, 1.0)

    for functions in filter(None, starts()):
        try:
            hasty = functions is start and _starts_at_one_end(traced)  # marching is the better bet
            solutions = run([bare(u) for u in functions], 0.01 if hasty else 0.2)
        except ConvergenceError as error:
            failure = failure or error
            continue
        if all(u.report.error < math.inf for u in solutions):
            return solutions
        doubtful = solutions
    if doubtful is None:
        assert failure is not None
        raise failure
    return doubtful


def _in_double(equations: Equations, options: Options) -> list[Any] | None:
    """The solutions in double, if it can find them. They spare most steps at a higher precision."""
    options = replace(options, tol=None)
    with using(DOUBLE), suppress(InflaError, ArithmeticError):
        found = solve_equations(copy.copy(equations), None, options, "ultraspherical")
        if all(u.report.error < math.inf for u in found):
            return found
    return None


def _starts_at_one_end(traced: Linearisation) -> bool:
    """Whether every condition reads only the left end of a single interval."""
    parts = [x for c in traced.conditions for slope in c.slopes.values() for x in slope._walk()]
    return len(traced.mesh) == 2 and all(
        isinstance(x, Evaluation) and x._place(traced.mesh) == traced.mesh[0]
        for x in parts
        if not x._signature.rows and not x._operands
    )


def _marched(equations: Equations, traced: Linearisation, orders: list[int]) -> list[Fun] | None:
    """For an initial-value problem, a rough solution found a short interval at a time; or None."""
    a, b = traced.mesh[0], traced.mesh[-1]
    if not _starts_at_one_end(traced) or len(traced.conditions) != sum(orders):
        return None
    step, length = copy.copy(equations), (b - a) / 8
    found: list[list[Series]] = [[] for _ in orders]
    guess = [Fun(u(a), (a, b)) for u in default_guess(traced, 0.0)]
    for _ in range(MAX_MARCHES):
        left = found[0][-1].interval[1] if found[0] else a
        if left == b:
            whole = [Fun._of(tuple(pieces)) for pieces in found]
            with suppress(ConvergenceError):
                return [Fun(lambda x, u=u: u(x), (a, b), tol=1e-6) for u in whole]
        if length < (b - a) / 2048 and found[0]:
            raise ConvergenceError(
                f"the solution cannot be continued past x = {show(left, 4)}, where it seems to "
                "blow up or to lose its smoothness. End the domain before there, or pass a guess=.",
                packed([Fun._of(tuple(pieces)) for pieces in found]),
            )
        if left == b or length < (b - a) / 2048:
            break
        step.restrict(part := (left, b if left + 1.2 * length > b else left + length), equations)
        try:
            ends = Newton(step, part, Options(1e-8, max_n=256 * len(orders))).run(
                [bare(Fun(u(left), part)) for u in guess]
            )
        except ConvergenceError:
            length /= 4
            continue
        except DomainError:  # the equation holds a Fun of the whole domain
            break
        guess, length = (
            [bare(u) for u in ends],
            length * (1.6 if ends[0].report.k < 40 * len(orders) else 0.8),
        )
        for pieces, u in zip(found, guess):
            pieces += u._pieces
        rows = [(j, k) for j, order in enumerate(orders) for k in range(order)]
        values = [guess[j].diff(k)(part[1]) for j, k in rows]
        step.listed = []
        step.bc = lambda *u, x=part[1], r=rows, v=values: [
            u[j].diff(k)(x) - y for (j, k), y in zip(r, v)
        ]
    return None


class Blend(Equations):
    """weight F(u) + (1 - weight) (F(0) + F'(0) u): linear at 0, and the user's problem at 1."""

    def __init__(self, equations: Equations, origin: Linearisation) -> None:
        vars(self).update(vars(equations))
        self.origin, self.weight = origin, 0.0

    def at(self, functions: Sequence[Fun], run: Pass, with_listed: bool = True) -> Linearisation:
        full = super().at(functions, run, with_listed)
        unknowns = [Dual.unknown(u, j, run) for j, u in enumerate(functions)]

        def blended(expression: Dual, origin: Dual) -> Any:
            if expression.linear:
                return expression
            constant = origin.value._pieces[0].c[0] if origin.scalar else origin.value
            tangent = sum(slope @ unknowns[j] for j, slope in origin.slopes.items()) + constant
            return self.weight * expression + (1 - self.weight) * tangent

        return replace(
            full,
            equations=list(map(blended, full.equations, self.origin.equations)),
            conditions=list(map(blended, full.conditions, self.origin.conditions)),
        )


def _continued(equations: Equations, traced: Linearisation, start: list[Fun]) -> list[Fun] | None:
    """A rough solution, reached by turning the nonlinear terms on gradually; or None."""
    try:
        blend = Blend(
            equations, equations.at([bare(Fun(0, traced.mesh))] * equations.count, Pass())
        )
    except (IllPosedError, ConvergenceError):
        return None
    reached, stride, failures = 0.0, 1 / 8, 0
    while failures < MAX_FAILURES and stride > reached / 20 and load(start) < LONG:
        blend.weight = min(reached + stride, 1)
        try:
            found = Newton(blend, traced.mesh, Options(1e-3), patience=0.003).run(start)
        except ConvergenceError:
            stride, failures = (blend.weight - reached) / 4, failures + 1
            continue
        start, reached, stride = [bare(u) for u in found], blend.weight, stride * 2.5
        if reached == 1:
            return start
    return None
