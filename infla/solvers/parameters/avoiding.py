"""Another solution than some that are known, by deflation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np

from infla.adaptive.effort import CALL, QUICK_WORK, ExhaustedError, allowing, spend
from infla.adaptive.qr import SingularError
from infla.functions.ends.drawing import curves
from infla.functions.fun import Fun, Several
from infla.operators.numbers import DOUBLE, Array
from infla.operators.numbers.domains import from_unit, is_bounded
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.spaces.transforms import grid
from infla.problems.deflation import Deflation
from infla.solvers.nonlinear.newton import NewtonError
from infla.solvers.parameters.bordering import Bordered, Numbers, State
from infla.solvers.parameters.starts import first_solved, on_reference, starts
from infla.solvers.solutions import Solution

POINTS = 128  # at which solutions are compared
SAME = 1e-6  # of their size: solutions that differ by no more, beyond their errors, are one
LONGEST_STEP = 1  # of the solutions' size
NUDGES = 0.1, 0.3, 0.5  # likewise, by which a start is bent: symmetry would bar some solutions
BENDS = 6, 16  # the terms of that bend
FACTORS = -1, 4, 16, 64, 256  # for a mirror image, and for solutions of another order of size
TRIES, MOST_ROUNDS = 16, 8  # for the guess and for each known solution: many foretell more
WORK, SHARE = 1.5 * QUICK_WORK, 1 / 6  # for each round of tries; and the most of it for one


def points_on(functions: Sequence[Fun], count: int) -> Array:
    """Points that show some functions, clear of the ends."""
    f = functions[0]
    a, b = (
        (curves(f._open)[x][0][x] for x in (0, -1))
        if f._open
        else map(float, (f._mesh[0], f._mesh[-1]))
    )
    return np.asarray(from_unit(grid(count, DOUBLE), (a, b), DOUBLE))


def _as_state(problem: Bordered, solution: object) -> State:
    """A known solution, with as many of its numbers as were given."""
    numbers = solution[problem.count :] if isinstance(solution, (list, tuple)) else ()
    return State(on_reference(problem, solution), dict(zip(problem.first, numbers)))


def _deflation(start: State, known: Sequence[State], scales: Numbers) -> Deflation:
    model = next((x for x in known if isinstance(x.functions[0], Solution)), start)
    points = points_on(model.functions, POINTS)
    rows = [
        [
            *(u(points) for u in state.functions),
            *(np.full(POINTS, state.numbers.get(x, np.nan) / y) for x, y in scales.items()),
        ]
        for state in (*known, start)
    ]
    values = DOUBLE.array(rows)
    units = np.nanmax(np.abs(values), axis=(0, 2))[:, None]
    return Deflation(points, values[:-1], np.where(units != 0, units, 1), LONGEST_STEP)


def _rounds(known: Sequence[State]) -> int:
    return min(1 + len(known), MOST_ROUNDS)


def _starts(
    problem: Bordered, first: State, known: Sequence[State], sizes: Array
) -> Iterator[tuple[State, bool]]:
    """The guess; multiples of a known solution; and one of those, or zero, bent at random.

    Each comes with whether to deflate. A multiple is far off, and needs damping more.
    """
    yield first, True
    for factor, last in product(FACTORS, known[-1:]):
        functions = [u * factor for u in last.functions]
        yield first._replace(functions=functions), factor < 0
    mesh, rng = problem.mesh, np.random.default_rng(len(known))
    bases = [first, first._replace(functions=[u * 0 for u in first.functions])]
    for i in range(TRIES * _rounds(known)):
        base = bases[i // 2 % 2]
        if known and i % 2 == 0:
            chosen = known[int(rng.integers(len(known)))]
            base = State(chosen.functions, {**first.numbers, **chosen.numbers})
        nudge, terms = rng.choice(NUDGES), rng.choice(BENDS)
        bends = rng.normal(size=(problem.count, terms)) * nudge / terms**0.5
        functions = [
            u + Fun.from_coefficients(c * size, (mesh[0], mesh[-1]))
            if is_bounded(mesh)
            else u * np.exp(terms * c[0])
            for u, c, size in zip(base.functions, bends, sizes)
        ]
        yield base._replace(functions=functions), True


def another(problem: Bordered, avoid: object) -> State:
    """A solution that is none of those in `avoid`."""
    if not isinstance(avoid, (list, tuple)) or (
        isinstance(avoid, Several) and problem.count + len(problem.first) > 1
    ):
        raise TypeError("avoid is a list of solutions, each as solve returned it: avoid=[u].")
    failure = ConvergenceError(
        f"no solution was found beside the {len(avoid)} in avoid=. There may be no other, as for a "
        "linear problem. Otherwise pass another guess=."
    )
    if not avoid:
        try:
            return first_solved(problem, {})
        except NewtonError as error:
            failure = error
    start = next(starts(problem, {}))
    scales, work = problem.units(start, {}), WORK * max(problem.count / 2, 1)
    known = [_as_state(problem, x) for x in avoid]
    deflation, may_grow = _deflation(start, known, scales), True
    with suppress(ExhaustedError), allowing(work * _rounds(known)):
        for own, deflates in _starts(problem, start, known, deflation.units[:, 0]):
            if not deflates and not may_grow:
                continue
            spend(CALL)
            may_grow &= deflates
            request = problem.posed(own, {}, units=scales)
            request = replace(request, deflation=deflation) if deflates else request
            with suppress(NewtonError, SingularError, ExhaustedError), allowing(work * SHARE):
                found = problem.solved(request, {})
                may_grow |= not deflates  # a multiple that fails ends the multiples
                numbers = [Fun(found.numbers[x] / y, problem.mesh) for x, y in scales.items()]
                errors = [cast(Solution, u).report.error for u in found.functions]
                gaps = np.abs(deflation.gaps([*found.functions, *numbers])).max(axis=(1, 2))
                if gaps.min(initial=np.inf) > SAME + 2 * max(
                    x / y for x, y in zip(errors, deflation.units[:, 0])
                ):
                    return found
    raise failure
