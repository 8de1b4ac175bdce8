"""Finding a problem's chart: which ends are open, its length scale, and how far its data reach."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product
from typing import TypeAlias, cast

import numpy as np

from infla.functions.ends.survey import LATTICE
from infla.functions.ends.tables import rays_of
from infla.functions.ends.tails import CLEAR
from infla.functions.fun import Fun
from infla.functions.open_fun import graded_of
from infla.operators.numbers import DOUBLE, Array, largest, show
from infla.operators.numbers.arithmetic import TINY
from infla.operators.numbers.domains import Mesh, common_mesh, merged, point
from infla.operators.numbers.errors import DomainError, IllPosedError
from infla.problems.nodal import Nodal, UnsuitedError
from infla.solvers.ends.chart import OCTAVES, SIDES, Chart, ChartNodes, Span
from infla.solvers.ends.equations import SURE
from infla.solvers.ends.modes import Modes
from infla.solvers.pieces.meshing import NODES
from infla.solvers.pieces.rates import leading_of
from infla.solvers.pieces.system import TAIL, Collocated

CLOSE_UP = 2.0**-60  # of the scale: a cell on which all that is smooth is a polynomial
SMOOTH = 1e-13  # the relative tail of such a polynomial, and its least value beside its largest
UNBOUNDED = 1.5  # by which a function grows from some depth to twice that; a logarithm doubles
PHASE = 4  # the size of the exponents at the length scale
BEND = 0.1  # the change in a datum's exponent, across an octave, that marks a scale
WIDEST = 140  # octaves from 1, within which the scale is sought
HUGE = (
    2.0**600
)  # a datum that is larger, or a leading coefficient so much less than 1, ends a chart
STIFFEST = 2.0**400  # exponent, beside which LAPACK still finds the small ones
STEPS = 16  # in each cell, at which that is checked
Pose: TypeAlias = Callable[[ChartNodes], Collocated]


def _core_of(chart: Chart, pose: Pose) -> Collocated:
    return pose(ChartNodes(chart, chart.knots(chart.core), NODES, False))


def _is_regular(chart: Chart, side: int, pose: Pose) -> bool:
    """Whether the equation is smooth at a finite end, with a leading coefficient that is not 0."""
    chart = replace(
        chart,
        is_open=(chart.is_open[0] and bool(side), chart.is_open[1] and not side),
        places=frozenset(),
    )
    ray = chart.rays[side]
    chart = replace(
        chart,
        places=frozenset(
            [point(Fraction(ray.anchor) + ray.sign * Fraction(chart.scale * CLOSE_UP))]
        ),
    )
    knots = chart.knots(chart.core)
    try:
        system = pose(ChartNodes(chart, knots, NODES, True))
    except IllPosedError:
        return False
    parts = [a for x in system.equations for *_, a in x.terms if isinstance(a, Nodal)]
    for a in (*parts, *system.sides):
        c, samples = (None if x is None else np.abs(x[..., side, :]) for x in a.series)
        if cast(Array, c)[-TAIL:].max() > SMOOTH * largest(cast(Array, c)) + (
            0 if samples is None else CLEAR * largest(samples)
        ):
            return False
    leading = leading_of(system)[side]
    sizes = np.abs(
        np.linalg.det(leading / np.abs(leading).max(axis=(0, 2), keepdims=True).clip(TINY))
    )
    return bool(sizes.min() > sizes.max() / 2)


def data_scales(mesh: Mesh, data: Sequence[Fun]) -> list[float]:
    """The rising distances, along the rays, at which one of some functions leaves a power law."""
    t, bends = np.ldexp(LATTICE, np.arange(-WIDEST, WIDEST)), np.zeros(2 * WIDEST - 2, bool)
    for f, ray in product(data, rays_of(mesh)):
        with np.errstate(all="ignore"):
            values, samples = graded_of(f).at(0 * t + float(ray.anchor), ray.sign * t, DOUBLE)
            is_clear = np.abs(values) > SURE * np.abs(cast(Array, samples)).max(axis=0)
            bends |= np.abs(np.diff(np.log2(np.where(is_clear, np.abs(values), np.nan)), 2)) > BEND
    return list((t[1:-1][bends] / LATTICE).tolist())


def _scale(chart: Chart, pose: Pose) -> float:
    """The power of two at which the exponents come to PHASE; the chart's own, if none does."""

    @cache
    def is_beyond(octaves: int) -> bool:
        own = replace(
            chart,
            scale=math.ldexp(chart.scale, octaves),
            places=frozenset(),
            mesh=chart.mesh[:: len(chart.mesh) - 1],
        )
        try:
            ends = [
                Modes.of(system, x)
                for system in [_core_of(own, pose)]
                for x in SIDES
                if own.is_far(x)
            ]
        except (IllPosedError, UnsuitedError):  # the data overflow or underflow
            return True
        return any(largest(x.exponents) > PHASE for x in ends)

    way, near, far = -1 if is_beyond(0) else 1, 0, 1
    while is_beyond(way * far) == is_beyond(0):
        if far == WIDEST:
            return chart.scale
        near, far = far, min(2 * far + 1, WIDEST)
    while far - near > 1:
        middle = (near + far) // 2
        near, far = (middle, far) if is_beyond(way * middle) == is_beyond(0) else (near, middle)
    return math.ldexp(chart.scale, far if way > 0 else -near)


def _require_bounded_inside(mesh: Mesh, data: Sequence[Fun], scale: float) -> None:
    """Raise if a datum grows without bound toward a breakpoint."""
    offsets = np.outer([-scale, scale], CLOSE_UP ** np.array([0.5, 1, 2])).ravel()
    for f, x in product((f for f in data if f._open), mesh[1:-1]):
        with np.errstate(all="ignore"):
            values = graded_of(f).at(0 * offsets + float(x), offsets, DOUBLE).values
        sizes = np.abs(values).reshape(2, -1)
        if (sizes[:, 1:] > UNBOUNDED * sizes[:, :-1]).all(axis=1).any():
            raise DomainError(
                f"a coefficient is singular at x = {show(x)}, inside the domain. Only an end may "
                "be: solve on each side of that point."
            )


def _with_knots(chart: Chart, system: Collocated, others: Sequence[Fun]) -> Chart:
    """The chart with the breakpoints and the hints of the data, and the conditions' points."""
    nodes, (a, *_, b) = cast(ChartNodes, system.nodes), chart.mesh
    data = [*nodes.data, *others]
    sided = [(a, x, b) for points in system.sided for x in points if a < x < b]
    mesh = common_mesh([chart.mesh, *(f._stated for f in nodes.data), *sided])
    _require_bounded_inside(mesh, nodes.data, chart.scale)
    hints = {x for f in data for x in graded_of(f).formula.hints(float(a), float(b))}
    outermost = [min(hints), max(hints)] if (hints := {x for x in hints if a < x < b}) else []
    if sided:  # a condition on a join needs a piece on each side, even in the core
        (_, low, _), (_, high, _) = min(sided), max(sided)
        outermost.append(max((a + low) / 2, low - max(abs(low), chart.scale)))
        outermost.append(min((b + high) / 2, high + max(abs(high), chart.scale)))
    places = merged(mesh, (a, *sorted({*nodes.points, *outermost}), b)) or mesh
    return replace(
        chart, mesh=mesh, places=frozenset(places) - frozenset(mesh), order=max(*system.orders, 1)
    )


def chart_for(
    mesh: Mesh,
    pose: Pose,
    others: Sequence[Fun] = (),
    kin: Sequence[Pose] = (),
    unguessed: Pose | None = None,
) -> tuple[Chart, list[Fun]]:
    """The chart of the problem that `pose` puts on nodes, and its data. `others` count as such.

    An end is open too if it is singular for one of the `kin`. It is not if it is regular
    for the problem `unguessed`: so near an end, a guess may be nothing but its rounding.
    """
    if not all(isinstance(x, float) for x in (mesh[0], mesh[-1])):
        raise UnsuitedError
    length = rays_of(mesh)[0].length
    chart = Chart(mesh, frozenset(), (True, True), length if length < math.inf else 1.0, 2)
    if length == math.inf:
        data = [*cast(ChartNodes, _core_of(chart, pose).nodes).data, *others]
        chart = replace(chart, scale=min(data_scales(mesh, data), default=1.0))
        chart = replace(chart, scale=_scale(chart, pose))
    system = _core_of(chart, pose)
    chart = _with_knots(chart, system, others)
    left, right = (
        chart.is_far(x)
        or not (
            all(_is_regular(chart, x, own) for own in (pose, *kin))
            or (unguessed and _is_regular(chart, x, unguessed))
        )
        for x in SIDES
    )
    return replace(chart, is_open=(left, right)), [*cast(ChartNodes, system.nodes).data, *others]


def _as_far_as(chart: Chart, labels: Array, good: Array) -> Span:
    """The span around the core in which all is good."""
    bad, (low, high) = np.flatnonzero(~good), chart.core
    first = bad[labels[bad] <= low].max(initial=-1) + 1
    last = bad[labels[bad] >= high].min(initial=len(labels)) - 1
    return min(float(labels[first]), low), max(float(labels[last]), high)


def horizon(chart: Chart, data: Sequence[Fun]) -> Span:
    """The span in which the data do not overflow."""
    labels = np.arange(chart.whole[0] * STEPS, chart.whole[1] * STEPS + 1) / STEPS
    _, anchor, low, high = chart.pieces(labels)
    good, t = np.ones(len(low), bool), np.abs(low + high) / 2
    limits = np.minimum(HUGE, 2.0**OCTAVES / np.maximum(t, 1) ** chart.order)
    for f in data:
        with np.errstate(all="ignore"):
            good &= np.abs(graded_of(f).at(anchor, (low + high) / 2, DOUBLE).values) < limits
    return _as_far_as(chart, labels, np.append(good, True) & np.append(True, good))


def sound_span(system: Collocated) -> Span:
    """The part of a system's span in which its leading coefficients are not lost beside others."""
    nodes, leading = cast(ChartNodes, system.nodes), np.abs(leading_of(system))
    labels = nodes.mesh[:-1, None] + np.diff(nodes.mesh)[:, None] * (1 + nodes.t) / 2
    least = leading.max(axis=2).min(axis=2)
    good, reach = least > 1 / HUGE, np.abs(nodes.offsets)
    for (_, j, k), a in system.weights.items():
        with np.errstate(all="ignore"):
            good &= np.abs(a) * reach ** (system.orders[j] - k) / least < STIFFEST
    good = good[:, ::-1].ravel()
    if good.all():
        return nodes.ends
    labels = np.concatenate([nodes.mesh[:1], labels[:, ::-1].ravel(), nodes.mesh[-1:]])
    low, high = _as_far_as(nodes.chart, labels, np.pad(good, 1, "edge"))
    return math.ceil(low * STEPS) / STEPS, math.floor(high * STEPS) / STEPS
