"""A linear problem by pieces, and the report of any solve by pieces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from infla.adaptive.estimate import magnification
from infla.functions.fun import Fun
from infla.operators.algebra.base import Operator
from infla.operators.algebra.interpreting import entries_of
from infla.operators.numbers import DOUBLE, Array, Number, given
from infla.operators.numbers.domains import intervals
from infla.operators.spaces.chebyshev import CHEBYSHEV, chebyshev
from infla.operators.spaces.series import Pieces, Series
from infla.problems.conditions import Conditions
from infla.problems.interfaces import sided_points
from infla.problems.local import Local, row_form
from infla.problems.nodal import Nodes, UnsuitedError
from infla.problems.problem import Posed, Setting, counted_out
from infla.solvers.linear.results import SLOW
from infla.solvers.linear.solver import Options
from infla.solvers.pieces.meshing import Mesher, Solved, resolved_on
from infla.solvers.pieces.rates import needs_of
from infla.solvers.pieces.system import Collocated
from infla.solvers.report import Lazy, Report
from infla.solvers.solutions import Solution, solution

TOL_MARGIN = 1 / 64  # of a user's tol, for each piece's tail


def mesher_for(setting: Setting, data: Sequence[Fun], unknowns: int, most: int | None) -> Mesher:
    """The first mesh: that of the data, with enough nodes to see them."""
    mesh = setting.with_cuts(data).mesh
    if not all(isinstance(x, float) for x in mesh):
        raise UnsuitedError
    mesher = Mesher(np.array(mesh), np.array(mesh), unknowns, most)
    for f in {id(f): f for f in data}.values():
        mesher.take_in(f)
    return mesher


def rows_of(operator: Operator, nodes: Nodes) -> list[Local]:
    """Each equation of a system; or a functional."""
    entries, count = entries_of(operator), max(operator._signature.rows, 1)
    return [
        row_form({j: x for (e, j), x in entries.items() if e == i}, nodes) for i in range(count)
    ]


def collocated(
    operator: Operator, sides: Sequence[Fun], conditions: Conditions, nodes: Nodes
) -> Collocated:
    """L u = f on some nodes."""
    equations, highest = rows_of(operator, nodes), [0] * len(sides)
    for j, k, _ in (term for equation in equations for term in equation.terms):
        highest[j] = max(highest[j], k)
    counted = counted_out(conditions, highest)
    functionals, values = [x for x, _ in counted], [x for _, x in counted]
    numbers = [
        x.at(DOUBLE)
        if isinstance(x, Series)
        else Series.exact([given(x, "the value of a condition")], CHEBYSHEV, DOUBLE)
        for x in values
    ]
    return Collocated(
        nodes,
        equations,
        list(map(nodes.sampled, sides)),
        [rows_of(x, nodes)[0] for x in functionals],
        [nodes.number(x.c[0], x.doubt()[:, 0]) for x in numbers],
        list(map(sided_points, functionals)),
    )


def report_of(found: Solved) -> Report:
    """The figures of the system. Its history is the solution's tail, as the degree rises."""
    system, x = found.system, found.x

    def tails() -> Array:
        sizes = np.abs(x.reshape(len(system.nodes.half), -1))
        degrees = np.zeros(sizes.shape[1])
        for own in system.layout.columns:
            degrees[own] = np.arange(own.stop - own.start)
        norms = np.hypot.accumulate(np.append(sizes[:, degrees.argsort()].T, 0)[::-1])[::-1]
        return np.asarray(norms / (norms[0] or 1))

    return Report(
        len(x),
        len(x),
        system.inverse.m,
        DOUBLE,
        Lazy(lambda: system.cond(x)),
        Lazy(tails),
        _remedy=SLOW,
    )


def chopped(c: Array, floors: Array, mesh: Array, tol: Number) -> tuple[Pieces, Number, Number]:
    """Rows of coefficients as series; the most that chopping loses; and the error of evaluating.

    A thin piece keeps what is small beside the solution but not beside its own slope.
    """
    sizes, level = np.abs(c), max(tol or 0, DOUBLE.eps) / 4
    own = sizes[:, 1:].max(axis=1) * level + sizes.max() * level * DOUBLE.eps
    kept = np.maximum.accumulate((sizes > np.maximum(own, floors)[:, None])[:, ::-1], axis=1)[
        :, ::-1
    ]
    kept[:, 0] = True
    parts = zip(c, kept.sum(axis=1).tolist(), intervals(tuple(mesh.tolist())))
    pieces = tuple(Series(row[:n].copy(), chebyshev(x), DOUBLE) for row, n, x in parts)
    evaluation = (sizes @ (2.0 + np.arange(c.shape[1]))).max() * DOUBLE.eps
    return pieces, (sizes * ~kept).sum(axis=1).max(), evaluation


def as_solutions(
    found: Solved,
    x: Array,
    errors: Sequence[Sequence[Number]],
    report: Report,
    setting: Setting,
    tol: Number,
) -> list[Solution]:
    """The unknowns in x, each with the three errors that it has before it is chopped."""
    mesh, tol = found.system.nodes.mesh, tol and tol * TOL_MARGIN / len(found.system.nodes.t)
    cuts = set(mesh.tolist()) - (set(setting.mesh) - setting.cuts)
    unknowns = [
        chopped(c, floors, mesh, tol) for c, floors in zip(found.system.split(x), found.floors)
    ]
    report = replace(report, k=sum(len(piece.c) for pieces, *_ in unknowns for piece in pieces))
    return [
        solution(pieces, report._with([a, b + lost, c + evaluation], gauge.peak(x)[0]), cuts)
        for (pieces, lost, evaluation), (a, b, c), gauge in zip(
            unknowns, errors, found.system.gauges
        )
    ]


def errors_of(found: Solved, scales: Sequence[Number] = ()) -> list[list[Number]]:
    """The three errors of each unknown. `scales` are the sizes of what it corrects."""
    parts = found.system.estimate(found.x, found.tails).parts
    size = max(gauge.peak(found.x)[0] for gauge in found.system.gauges)
    growth = magnification(parts, size, max([size, *scales]))
    return [part.totals(growth, 0, 0) for part in parts]


def solve_by_pieces(
    linear: Posed, sides: list[Fun], data: list[Fun], options: Options
) -> list[Solution]:
    """The solutions, on pieces of their own choosing. `data` are all the problem's Funs."""
    operator, conditions, setting = linear
    mesher = mesher_for(setting, data, len(sides), options.max_n)
    tol = max((options.tol or 0) * TOL_MARGIN, DOUBLE.eps)
    found = resolved_on(mesher, partial(collocated, operator, sides, conditions), tol, True)
    return as_solutions(found, found.x, errors_of(found), report_of(found), setting, options.tol)


def waves_of(linear: Posed, sides: list[Fun], data: list[Fun]) -> float:
    """About the coefficients that the equation's free waves need, however the domain is cut."""
    operator, conditions, setting = linear
    mesher = mesher_for(setting, data, len(sides), None)
    parts, halvings = needs_of(collocated(operator, sides, conditions, mesher.nodes(False)))
    return math.inf if halvings is None else float(parts.sum() * mesher.count * len(sides))
