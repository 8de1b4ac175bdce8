"""Whether the conditions suit the open ends: by the modes there, and by the solution."""

from __future__ import annotations

import numpy as np

from infla.functions.ends.tails import CLEAR, NoLimitError
from infla.operators.numbers import DOUBLE, Array, show
from infla.operators.numbers.errors import IllPosedError
from infla.problems.conditions import CountError
from infla.problems.dual import Pass
from infla.problems.local import image_of
from infla.solvers.ends.chart import SIDES, Chart, Span
from infla.solvers.ends.charting import UNBOUNDED
from infla.solvers.ends.equations import ChartEquations, number_of
from infla.solvers.ends.modes import Modes
from infla.solvers.ends.stages import Stage, heights
from infla.solvers.pieces.joins import span_of
from infla.solvers.pieces.rates import STIFF
from infla.solvers.pieces.system import Collocated

HOLDS = 1e-6  # of its size: what a condition may still miss its limit by, far short of the cut
VOID = 1e-3  # of its value at the core: a condition that a free solution meets by itself


def at_end(chart: Chart, side: int) -> str:
    """An end, in a message."""
    return f"x = {show(chart.mesh[side])}"


def oscillating(chart: Chart, side: int) -> NoLimitError:
    """The error for waves that do not die out."""
    return NoLimitError(
        f"the solutions oscillate without end toward {at_end(chart, side)}, so they have no limit "
        "there, or reach it too slowly. End the domain short of it, with a condition of your own."
    )


def cannot_hold(index: int, chart: Chart, side: int) -> NoLimitError:
    """The error for a limit that no solution has."""
    return NoLimitError(
        f"condition {index + 1} cannot hold at {at_end(chart, side)}: no solution has that limit, "
        "or one nears it too slowly to tell. Correct it, or leave it out to get the bounded "
        "solution."
    )


def too_few(order: int, count: int, is_system: bool) -> IllPosedError:
    """The error for conditions that boundedness does not complete."""
    return CountError(
        f"{'a system of total order' if is_system else 'an equation of order'} {order} has {count} "
        "condition(s) here, and more than one bounded solution meets them. Add a condition. One at "
        "a singular or infinite end is a limit, such as u(np.inf) - 1."
    ).of(order, count)


def require_balance(chart: Chart, modes: Modes, reads: list[set[int]], removed: int) -> None:
    """Raise unless an end has a condition for each exponential that grows, and no idle one."""
    place, side = at_end(chart, modes.side), modes.side
    if (growing := (modes.growths > STIFF).sum()) > removed + sum(
        side in x or x == {1} for x in reads
    ):
        raise NoLimitError(
            f"{growing} free solution(s) grow faster than any power toward {place}, and the "
            "conditions elsewhere leave too little freedom to be rid of them. Remove one of those, "
            "or end the domain short of there."
        )
    if (modes.growths < -STIFF).sum() + removed + reads.count({side}) > len(modes.growths):
        raise IllPosedError(
            f"a condition at {place} cannot hold, or says nothing: the free solutions die out "
            "there, so the equation alone sets the limit. Put it at another point."
        )


def require_limits(
    stage: Stage, equations: ChartEquations, span: Span, reads: list[set[int]]
) -> None:
    """Raise if a condition holds at the cut only, and is not the solution's limit."""
    chart, unknowns = stage.nodes.chart, equations.unknowns(stage.iterate, Pass(nodes=stage.nodes))
    both = zip(equations.read(unknowns, chart.core), equations.limits(unknowns, span), reads)
    for index, (first, last, sides) in enumerate(both):
        (size, rounding), (value, error) = number_of(first), number_of(last)
        scale = max(abs(size), rounding / DOUBLE.eps)
        if (own := sides & set(SIDES)) and abs(value) > HOLDS * scale + CLEAR * error:
            raise cannot_hold(index, chart, min(own))


def condition_places(system: Collocated) -> Array:
    """The row that holds the value of each condition."""
    rows = np.cumsum([1 if span_of(x) else len(system.nodes.half) + 1 for x in system.conditions])
    return np.asarray(system.inverse.n - 1 - (rows[-1:] - rows), int)


def _responses(system: Collocated) -> Array:
    """The change in the solution, for a unit change in each condition."""
    return system.inverse.solve(
        1.0 * (np.arange(system.inverse.n) == condition_places(system)[:, None])
    )


def require_unbounded(
    stage: Stage, equations: ChartEquations, count: int, stiff: list[bool]
) -> None:
    """Raise if a mode that was removed, after so many conditions, is in fact bounded."""
    chart, system = stage.nodes.chart, stage.system
    left, right = chart.depths(stage.nodes.ends)
    for y, is_stiff in zip(_responses(system)[count:] if not all(stiff) else (), stiff):
        sizes = np.max([heights(c) for c in stage.in_users_units(y)], axis=0)
        inner = sizes[stage.within(chart.span((left / 2, right / 2)))].max()
        if not is_stiff and not sizes.max() > UNBOUNDED * inner:
            raise too_few(sum(system.orders), count, equations.count > 1)


def require_unique(
    stage: Stage, equations: ChartEquations, span: Span, reads: list[set[int]]
) -> None:
    """Raise if a free solution meets the conditions at the open ends."""
    nodes, chart, system = stage.nodes, stage.nodes.chart, stage.system
    if not (at_ends := [i for i, x in enumerate(reads) if x & set(SIDES)]):
        return
    responses = _responses(system)
    unknowns = equations.unknowns(stage.iterate, Pass(nodes=nodes))
    places = [equations.read(unknowns, x) for x in (chart.core, span)]
    for index in at_ends:
        parts = [nodes.of_series(c) for c in system.split(responses[index])]
        first, last = np.abs(
            [
                [
                    sum(
                        image_of(slope, parts[j]).values.item()
                        for j, slope in own[i].slopes.items()
                    )
                    for i in at_ends
                ]
                for own in places
            ]
        )
        if (
            first[at_ends.index(index)] > 1 / VOID
            and (last <= VOID * np.maximum(first, first.max() * DOUBLE.eps)).all()
        ):
            raise IllPosedError(
                f"condition {index + 1} says nothing: more than one solution has that limit at "
                f"{at_end(chart, min(reads[index] & set(SIDES)))}. Put a condition at another "
                "point, or on a derivative that tells them apart."
            )
