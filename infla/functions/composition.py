"""f(g), where f is a Fun, a table or a staircase. It is cut where g crosses a knot of f."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from infla.functions.crossings import is_blurred, landmarks, looks_at
from infla.functions.formula import Evaluated, Formula, Line, levels_of
from infla.functions.outer import Outer
from infla.functions.piecewise import Piecewise, on_mesh, shared_cuts
from infla.functions.resolve import Shape
from infla.functions.roots import bisected, turning_points, zero_level
from infla.functions.samples import Samples, rounded
from infla.functions.sources import FEW_CHECKS, GOLDEN, Source, first_grid
from infla.functions.splines import require_few
from infla.functions.switches import NEAR_ZERO, jump_between, play_of, with_play
from infla.operators.algebra.functionals import is_rounded
from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    finest,
    is_complex,
    largest,
)
from infla.operators.numbers.domains import Mesh, Point, intervals, merged, point, slack
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Series, mesh_from

OVERSHOOT = 4  # times its error, by which g may leave the domain of f


def preimages(g: Series, a: Number, b: Number, levels: Array) -> Array:
    """Where a series that is monotone from a to b takes some values, by bisection."""
    first, last = g.evaluate(ends := np.array([a, b]))
    if len(g.c) == 2:
        return np.asarray(a + (levels - first) * ((b - a) / (last - first)))
    return bisected(g.evaluate, ends, last > first, levels, g.arithmetic.bits + 2)


def _crossings(
    g: Series, turns: Array, knots: Array, formula: Formula | None, error: Number
) -> dict[Point, int]:
    """The places inside g's interval where it crosses a knot, each with the knot's index."""
    found: dict[Point, int] = {}
    (a, b), gap = g.interval, slack(g.interval, g.arithmetic.eps)
    for (low, high), values in zip(pairwise(turns), pairwise(g.evaluate(turns))):
        margin = error * (len(g.c) > 2)  # a knot that is only touched is not crossed
        first, last = np.searchsorted(knots, [min(values) + margin, max(values) - margin])
        if isinstance(formula, Line):  # exactly, so that np.interp(x, xs, ys) is cut at xs
            levels = (Fraction(point(y)) / formula.slope + formula.root for y in knots[first:last])
            places = g.arithmetic.array(list(levels))
        else:
            places = preimages(g, low, high, knots[first:last])
        found.update(zip(map(point, places.tolist()), range(first, last)))
        require_few(len(found))
    points = sorted(x for x in found if a + gap < x < b - gap)
    return {x: found[x] for x, before in zip(points, [a, *points]) if x - before > gap}


class Composite(Source):
    """f(g) on an interval where each is one series."""

    def __init__(self, f: Series, g: Series) -> None:
        super().__init__(self.at, g.space, g.arithmetic)
        self.f, self.g, self.tracking = f, g, min(f.tracking, g.tracking)
        self.first, self.checks = (first_grid(max(len(f.c), len(g.c))),), FEW_CHECKS

    def on(self, interval: Mesh) -> Composite:
        return Composite(self.f, self.g.restrict(interval))

    def _inner(self, x: Array) -> Array:
        low, high = self.arithmetic.array(self.f.interval)
        return np.asarray(np.minimum(np.maximum(self.g.evaluate(x), low), high))

    def at(self, x: Array) -> Array:
        return self.f.evaluate(self._inner(x))

    def on_grid(self, shape: Shape) -> tuple[Array, Number]:
        values, sensitivity = super().on_grid(shape)
        return values, sensitivity + self.f.diff().size() * self.g.size()

    def inherited(self, n: int) -> Array:
        f, g, x = self.f, self.g, self.points(self.space.grid(n, self.arithmetic))
        y = self._inner(x)
        return np.asarray(
            f.evaluate(y, f.doubt()) + g.evaluate(x, g.doubt()) * f.diff().evaluate(y)
        )


def _stretched(f: Series, g: Series) -> Series | None:
    """f(g) for a line g that runs over all of f's interval, which only relabels the series."""
    low, high = f.arithmetic.array(f.interval)
    if len(f.c) == 1:
        return replace(f, space=g.space, recipe=None, tracking=min(f.tracking, g.tracking))
    if len(g.c) != 2 or g.noise is not None:
        return None
    if max(abs(g.c[0] - (low + high) / 2), abs(abs(g.c[1]) - (high - low) / 2)) > 0:
        return None
    signs = (1 if g.c[1] > 0 else -1) ** np.arange(len(f.doubt()[0]))
    samples = None if f.noise is None else f.noise * signs[: f.noise.shape[1]]
    return replace(f, c=f.c * signs[: len(f.c)], noise=samples, space=g.space, recipe=None)


def _on_part(g: Series, interval: Mesh, formula: Formula | None) -> Series:
    if formula == Line():
        return Series.identity(interval, g.arithmetic)
    return g.restrict(interval)


class Composed(Formula):
    """An outer function of a formula, in double."""

    def __init__(self, outer: Outer, inner: Formula, marks: Array) -> None:
        self.outer, self.slope, self.inner, self.marks = outer, outer.slope(), inner, marks
        self.steps = inner.steps + 1

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        y, samples = self.inner.at(anchor, offset, arithmetic, tracked)
        if samples is None:
            return Samples(self.outer(y))
        passed = 0 if self.slope is None else samples * self.slope(y)
        return Samples(
            values := self.outer(y), passed + self.outer.errors(y) + rounded(values, DOUBLE.eps)
        )

    def hints(self, a: float, b: float) -> list[float]:
        return [*self.marks[(a <= self.marks) & (self.marks <= b)], *self.inner.hints(a, b)]


def _by_formula(outer: Outer, inner: Piecewise, formula: Formula, function: Piecewise) -> Piecewise:
    """outer(inner), cut where the formula crosses a knot, however small it is there."""
    ends = np.unique(np.append(landmarks(inner.pieces), DOUBLE.array(mesh_from(inner.pieces))))
    knots = DOUBLE.array(mesh_from(function.pieces))[1:-1]

    def values(x: Array) -> Array:
        return formula.at(x, 0 * x, DOUBLE, False).values

    x = np.concatenate([looks_at(piece.in_chebyshev(), formula) for piece in inner.pieces])
    steps = np.diff(between := np.searchsorted(knots, values(x)))
    require_few(int(np.abs(steps).sum()))
    crossed = [(i, j) for i in np.flatnonzero(steps) for j in range(*sorted(between[i : i + 2]))]
    at, which = np.array(crossed, int).reshape(-1, 2).T
    places = bisected(values, x[[at, at + 1]], steps[at] > 0, knots[which], 2 * DOUBLE.bits)
    found = dict(zip(places.tolist(), knots[which].tolist()))
    mesh = merged(inner.stated, (ends[0], *sorted(found), ends[-1])) or inner.stated
    whole = Composed(outer, formula, ends)
    pieces, cuts = on_mesh(Evaluated(whole, chebyshev(x), DOUBLE) for x in intervals(mesh))
    plays = (abs(x) * DOUBLE.eps * OVERSHOOT for x in mesh_from(pieces)[1:])
    own = {x: function.cuts[y] for x, y in found.items() if y in function.cuts}
    return Piecewise((pieces[0], *map(with_play, pieces[1:], pieces, plays)), {**own, **cuts})


def _hides_knots(g: Series, turns: Array, levels: Array, formula: Formula | None) -> bool:
    """Whether a series meets some knots at places that its formula knows far better."""
    if formula is None or isinstance(formula, Line) or not g.arithmetic.is_double:
        return False
    margin, places = NEAR_ZERO * zero_level(g, g.size()), []
    for (a, b), values in zip(pairwise(turns), pairwise(g.evaluate(turns))):
        met = levels[(levels >= min(values) - margin) & (levels <= max(values) + margin)]
        places.append(preimages(g, a, b, met))
    return is_blurred(g, formula, np.clip(np.concatenate(places), turns[0], turns[-1]))


def composition(outer: Outer, inner: Piecewise) -> Piecewise:
    """outer(inner)."""
    arithmetic = finest(working(), inner.pieces[0].arithmetic)
    gs = [x.at(arithmetic).in_chebyshev() for x in inner.pieces]
    if any(is_complex(g.c) for g in gs):
        raise TypeError("in f(g), and in np.interp and np.floor, g must be real. Take .real first.")
    turns = list(map(turning_points, gs))
    values = np.concatenate([g.evaluate(x) for g, x in zip(gs, turns)])
    error = max(largest(np.abs(g.doubt()).sum(axis=1)) + g.evaluation_error() for g in gs)
    function = outer.over(values.min(), values.max(), OVERSHOOT * error)
    fs = [x.at(arithmetic).in_chebyshev() for x in function.pieces]
    knots = mesh_from(tuple(fs))[1:-1]
    levels = arithmetic.array(knots)
    if inner.formula and any(_hides_knots(*x, levels, inner.formula) for x in zip(gs, turns)):
        with suppress(ConvergenceError, IllPosedError):
            return _by_formula(outer, inner, inner.formula, function)
    pieces: list[Series] = []
    cuts: dict[Point, Number] = {}
    for g, own in zip(gs, turns):
        crossed = _crossings(g, own, levels, inner.formula, error)
        cuts |= {
            x: function.cuts[knots[i]] for x, i in crossed.items() if knots[i] in function.cuts
        }
        mesh = (g.interval[0], *crossed, g.interval[1])
        x = arithmetic.array(mesh)
        which = np.searchsorted(levels, g.evaluate(x[:-1] + np.diff(x) * GOLDEN), "right")
        for interval, index in zip(intervals(mesh), which):
            f, part = fs[index], _on_part(g, interval, inner.formula)
            relabelled = _stretched(f, part)
            found, more = ((relabelled,), {}) if relabelled else on_mesh([Composite(f, part)])
            first = found[0]
            cuts.update(more)
            if interval[0] in crossed and first.tracking and outer.has_jumps:
                first = with_play(
                    first, pieces[-1], _play(g, interval[0], levels[crossed[interval[0]]])
                )
            pieces += [replace(x, bits=min(f.bits, g.bits)) for x in (first, *found[1:])]
    require_few(len(pieces))
    stated = [
        x for a, b in pairwise(pieces) if (x := a.interval[1]) in inner.cuts and jump_between(a, b)
    ]
    cuts |= shared_cuts([inner], mesh_from(whole := tuple(pieces)), tuple(stated))
    return Piecewise(whole, cuts, levels_of(whole) if inner.formula else None)


def _play(g: Series, x: Point, level: Number) -> Number:
    """How far from x the place may be at which g is `level`."""
    switch = g.add(Series.exact([-level], g.space, g.arithmetic))
    exact = not is_rounded(x) and g.recipe and not switch.evaluate(g.arithmetic.array([x]))[0]
    return 0 if exact else play_of(switch, x)
