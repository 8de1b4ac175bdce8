"""A solution on a chart as users get it: a table with a law at each open end, and a report."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import replace

import numpy as np

from infla.adaptive.estimate import MEASURED, SAMPLED
from infla.functions.ends.graded import Graded
from infla.functions.ends.tables import Stretch, Table
from infla.functions.ends.tails import RECENT, NoLimitError, Tail
from infla.functions.open_fun import OpenFun
from infla.operators.numbers import DOUBLE, Array, Number, noise, show, support
from infla.operators.numbers.domains import Mesh, Point
from infla.operators.numbers.noise import SAMPLES
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series
from infla.operators.spaces.stack import transferred
from infla.solvers.ends.chart import RATIO, ChartNodes, Span
from infla.solvers.ends.stages import Stage, heights
from infla.solvers.pieces.system import TAIL
from infla.solvers.report import Report
from infla.solvers.solutions import Solution, solution

AHEAD = np.arange(0, 101, 4)  # octaves past its edge, over which a law's error is taken
BEHIND = np.array([2, 4])  # octaves before it, at which a law is held against the series
SLOWEST = 1 / 16  # by which those misses are taken to grow, at least
UNSETTLED = 0.01  # of the solution: a change, from the last cut but one, that shows no limit
SLOW_END = "The solution nears its law at an end slowly. Change the variable there, as to log x."


class OpenSolution(OpenFun, Solution):
    """A solution with an open end."""

    __slots__ = ()


def _pieces(nodes: ChartNodes, index: int, rows: Array, kept: Array) -> Pieces:
    """The series along one ray, from layers of coefficients and of samples of their errors."""
    sign, own = nodes.chart.rays[index].sign, np.flatnonzero(kept & (nodes.ray[:, 0] == index))
    rows, found = rows * sign ** np.arange(rows.shape[-1]), []
    for p in own[::sign].tolist():
        ends = sorted(abs(float(x[p, 0])) for x in (nodes.low, nodes.high))
        c, samples = rows[0, p], rows[1:, p]
        floor = np.abs(c[1:]).max() * DOUBLE.eps / 4
        length = (
            support(np.abs(c) > np.maximum(floor, np.abs(samples[:, -TAIL:]).max() / SAMPLED)) or 1
        )
        samples = samples[:, : length + 1] + noise.rounding(c[: length + 1], DOUBLE.eps)
        samples[:, [0, -1]] += (
            noise.pattern(2, p) * (np.abs(c[length:]).sum() + np.abs(c[-TAIL:]).sum()) / 2
        )
        found.append(Series(c[:length].copy(), chebyshev(tuple(ends)), DOUBLE, samples))
    return tuple(found)


def table_of(nodes: ChartNodes, rows: Array, span: Span, dead: Container[Point] = ()) -> Table:
    """The table of the pieces in a span. Beyond it the function is zero, toward the `dead` ends."""
    chart, kept = nodes.chart, (nodes.mesh[:-1] >= span[0]) & (nodes.mesh[1:] <= span[1])
    stretches = []
    for index, ray in enumerate(chart.rays):
        pieces, ends = (
            _pieces(nodes, index, rows, kept),
            (chart.starts_open(ray), ray.length == math.inf),
        )
        for is_far in (False, True):
            if ends[is_far] and ray.end(is_far) in dead:
                edge = pieces[-is_far].interval[is_far]
                space = chebyshev(
                    tuple(sorted((edge, math.ldexp(edge, RECENT if is_far else -RECENT))))
                )
                zero = Series(np.zeros(1), space, DOUBLE, np.zeros((SAMPLES, 1)))
                pieces = (*pieces, zero) if is_far else (zero, *pieces)
        stretches.append(Stretch(ray, pieces).with_laws(*ends))
    return Table(tuple(stretches))


def law_error(law: Tail, size: Number) -> Number:
    """What a law may miss by; where it grows past a size, in proportion."""
    if not law.is_known:
        return math.inf
    with np.errstate(all="ignore"):
        values, errors = law.at(np.ldexp(law.edge, AHEAD if law.is_far else -AHEAD), DOUBLE)
        errors = errors + law.error * (not law.level)
        errors = errors if law.is_bounded else errors / np.maximum(np.abs(values) / size, 1)
    return errors[np.isfinite(errors)].max(initial=0)


def misfit(stretch: Stretch, law: Tail, size: Number) -> Number:
    """The terms that a power drops at its edge, by Aitken's sum of its last two misses."""
    if not law.amplitude or not law.power or not law.is_known:
        return 0
    t = np.ldexp(law.edge, -BEHIND if law.is_far else BEHIND)
    terms = law.amplitude * 2.0 ** (-BEHIND * law.power)
    last, earlier = np.abs((stretch.rows(t, DOUBLE, False)[0] - law.level) / terms - 1)
    share = last / min(max(earlier / (last or 1) - 2, SLOWEST), 1) * MEASURED
    return min(share, 1) * (abs(law.amplitude) if law.is_bounded else size)


def open_solution(table: Table, mesh: Mesh, report: Report, tol: Number = None) -> OpenSolution:
    """The function with its report."""
    result = OpenSolution._from(Graded(table, mesh, DOUBLE, tol))
    result._report = report
    return result


def results(before: Stage, last: Stage, span: Span, tol: Number) -> list[Solution]:
    """The last stage's unknowns within a span. Their errors count the last change."""
    system, nodes, chart, kept = last.system, last.nodes, last.nodes.chart, last.within(span)
    probes = system.perturbations(last.x, system.f).right_sides(SAMPLES)[:SAMPLES]
    moves = [last.in_users_units(x) for x in system.inverse.solve(probes)]
    defect = last.in_users_units(system.response(system.defects(last.found.tails)))
    knots, found = np.append(nodes.mesh[:-1][kept], span[1]), []
    for j, (c, weights, (a, b, rounding)) in enumerate(zip(last.rows, last.weights, last.errors)):
        change = 0 * c
        change[kept] = c[kept] - transferred(before.rows[j], before.nodes.mesh, knots)
        core = last.within(chart.core)
        if heights(change)[core].max() > UNSETTLED * heights(c)[core].max() > a + rounding:
            raise NoLimitError(
                "the solution depends on where the domain is cut off, however far out that is: no "
                "bounded one meets the conditions, or it nears its limit too slowly to tell. Put a "
                "condition at another point, or end the domain short of there."
            )
        signs = noise.pattern(2)[..., None, None]
        samples = np.array([x[j] for x in moves]) + signs[:, 0] * change + signs[:, 1] * defect[j]
        table = table_of(nodes, np.vstack([c[None], samples]), span)
        for end, law in table.laws():
            require_solution_law(law, end)
        grows = {end for end, law in table.laws() if not law.is_bounded}
        outward = [
            (nodes.mesh[1:] <= chart.core[0]) & (chart.mesh[0] in grows),
            (nodes.mesh[:-1] >= chart.core[1]) & (chart.mesh[-1] in grows),
        ]
        bounded = kept & ~outward[0] & ~outward[1]
        size, unit = heights(c)[bounded].max(), weights[bounded].max()
        steps = np.abs(np.diff(np.log2(weights[kept, 0]))).max(initial=0)
        within = max(2**steps, RATIO) if grows else 1  # its growth across one cell
        allowed = np.where(bounded, 1, np.maximum(heights(c) / (size or 1) * RATIO / within, 1))
        laws = ((x, law, size or 1) for x in table.stretches for law in x.tails)
        cut = (heights(change) / allowed).max() * MEASURED + max(
            (law_error(*x[1:]) + misfit(*x) for x in laws), default=0
        )
        evaluation = (np.abs(c) @ (2.0 + np.arange(c.shape[1])) / allowed)[kept].max() * DOUBLE.eps
        lost = (np.abs(c[:, -TAIL:]).sum(axis=1) / allowed)[kept].max()
        report = replace(
            last.report,
            k=sum(len(x.c) for _, x in table.in_order()),
            _grows=bool(grows),
            _remedy=SLOW_END,
        )
        # The data's errors move the solution in proportion, but a cell's own are level across it.
        carried, level = unit * min(within, RATIO), unit * within
        errors = a * carried, b * level + cut + lost, rounding * level + evaluation
        found.append(open_solution(table, chart.mesh, report._with(errors, size), tol))
    return [*found]


def require_solution_law(law: Tail, end: Point) -> None:
    """Raise unless a solution has a limit, or grows like a power."""
    if not law.is_known:
        raise NoLimitError(
            f"the solution has no limit at x = {show(end)}, nor grows like a power there: it "
            "oscillates, grows faster, or settles too slowly to tell. End the domain short of it."
        )


def scaled(u: Solution, factor: Number, report: Report) -> Solution:
    """A multiple of any solution, with another report."""
    if not u._open:
        return solution(tuple(x.scale(factor) for x in u._pieces), report, u._parts.cuts)
    stretches = (x.refitted([y.scale(factor) for y in x.pieces]) for x in u._open.table.stretches)
    return open_solution(Table(tuple(stretches)), u._mesh, report)
