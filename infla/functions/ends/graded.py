"""A function with an open end, as a formula that is tabulated only when that is needed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import cast

import numpy as np

from infla.adaptive.effort import QUICK_WORK, allowing
from infla.adaptive.progress import watching
from infla.functions.composition import Composed
from infla.functions.construct import approximate
from infla.functions.ends.deflation import deflated, measured
from infla.functions.ends.sharpening import LOSSY, sharpened
from infla.functions.ends.survey import LATTICE, MATCHED, Survey
from infla.functions.ends.tables import Along, Ray, Stretch, Table, rays_of
from infla.functions.ends.tabulation import regular_piece, require_law, stretch_of
from infla.functions.ends.tails import Tail
from infla.functions.formula import MAX_STEPS, Evaluated, Formula, Line, Step, formula_of
from infla.functions.outer import Outer
from infla.functions.piecewise import Piecewise
from infla.functions.samples import Samples
from infla.functions.ufuncs import ALIASES, KINKED, POLYNOMIAL
from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    finest,
    is_complex,
    is_finite,
    show,
)
from infla.operators.numbers.domains import (
    Mesh,
    Point,
    common_mesh,
    intervals,
    is_bounded,
    merged,
    point,
    slack,
)
from infla.operators.numbers.errors import IllPosedError, InflaError, warn
from infla.operators.numbers.precision import HALF, using, working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces

NEARBY = 0.73, 1.37  # times a distance: those values' places
GLANCE = LATTICE * 4.0 ** -np.arange(8)  # distances that show what kind of values a formula has
TABLE_WORK = QUICK_WORK / 2  # for a table in double


@dataclass(frozen=True, eq=False)
class Graded:
    """A formula on a mesh, whose ends may be infinite."""

    formula: Formula
    mesh: Mesh
    arithmetic: Arithmetic
    tol: Number = None  # to which it is known, and may be tabulated
    _failures: list[InflaError] = field(default_factory=list, init=False)

    @staticmethod
    def of(function: Piecewise) -> Graded:
        """A function that has no open end."""
        arithmetic, mesh = function.pieces[0].arithmetic, function.stated
        formula = function.formula or Table.of(function.pieces)
        if isinstance(formula, Step) and function.cuts:
            formula = replace(
                formula, marks=np.append(formula.marks, DOUBLE.array(list(function.cuts)))
            )
        return Graded(deflated(formula, mesh, arithmetic), mesh, arithmetic)

    def __reduce__(self) -> tuple[object, ...]:
        return Graded, (self.formula, self.mesh, self.arithmetic, self.tol)

    @cached_property
    def sharp(self) -> Formula:
        """The formula, with more digits where it cancels. It is dear at many points."""
        return sharpened(self.formula, self.mesh, self.arithmetic)

    @cached_property
    def surveys(self) -> list[Survey]:
        """One for each ray."""
        with using(self.arithmetic):
            return [Survey(self.sharp, ray, self.arithmetic) for ray in rays_of(self.mesh)]

    @cached_property
    def own_table(self) -> Table | None:
        """The formula, if it is a table of just this domain."""
        if not isinstance(self.formula, Table):
            return None
        ends = {end for end, _ in self.formula.laws()} | {
            x.ray.anchor for x in self.formula.stretches
        }
        spans = [x.ray.anchor + x.ray.sign * x.ray.length for x in self.formula.stretches]
        covered = min([*ends, *spans]), max([*ends, *spans])
        is_whole = all(x == y or abs(x - y) <= slack(self.mesh) for x, y in zip(covered, self.ends))
        return self.formula if is_whole else None

    @cached_property
    def is_complex(self) -> bool:
        """Whether its values are."""
        return any(is_complex(self._glance(ray)) for ray in rays_of(self.mesh))

    def _glance(self, ray: Ray) -> Array:
        t = GLANCE * ray.length / 2 if ray.length < math.inf else np.append(GLANCE, 1 / GLANCE)
        t = self.arithmetic.array(t)
        with np.errstate(all="ignore"):
            return Along(self.formula, ray).at(t, 0 * t, self.arithmetic, False).values

    @property
    def ends(self) -> tuple[Point, Point]:
        """The left and the right one."""
        return self.mesh[0], self.mesh[-1]

    @cached_property
    def table(self) -> Table:
        """The series and the laws."""
        if self.own_table:
            return self.own_table
        if not self._failures:
            work = TABLE_WORK * self.arithmetic.cost**0.5
            try:
                with watching("resolving a function"), using(self.arithmetic), allowing(work):
                    return Table(tuple(stretch_of(x, self.mesh, self.tol) for x in self.surveys))
            except InflaError as error:
                self._failures.append(error)
        raise self._failures[0]

    @cached_property
    def series(self) -> Pieces | None:
        """One for each interval of the mesh, if the ends are so mild that there are such."""
        with suppress(InflaError), using(self.arithmetic):
            if is_bounded(self.mesh) and all(not x or x.is_bounded for x in map(self.law, (0, -1))):
                spaces = map(chebyshev, intervals(self.mesh))
                sources = (Evaluated(self.formula, x, self.arithmetic) for x in spaces)
                return tuple(approximate(source, self.tol) for source in sources)
        return None

    @cached_property
    def _outskirts(self) -> list[tuple[Ray, float, bool, Stretch | Tail]]:
        """What holds at each end: from which distance, whether beyond it, and the law or series."""
        found: list[tuple[Ray, float, bool, Stretch | Tail]] = []
        with suppress(InflaError):
            for survey in self.surveys:
                ray, laws = (
                    survey.ray,
                    [survey.near, *[survey.far] * (survey.ray.length == math.inf)],
                )
                found += [(ray, x.edge, x.is_far, x) for x in laws if x.is_known]
                if piece := regular_piece(survey, ray.length):
                    found.append((ray, piece.interval[1], False, Stretch(ray, (piece,))))
        return found

    def law(self, side: int) -> Tail | None:
        """That at the left (0) or right (-1) end; None where a table has a series."""
        if self.own_table:
            return dict(self.own_table.laws()).get(self.mesh[side])
        survey = self.surveys[side]
        return survey.far if abs(self.mesh[side]) == math.inf else survey.near

    def limit(self, side: int) -> Number:
        """The value at an end."""
        end, law, arithmetic = self.mesh[side], self.law(side), self.arithmetic
        if law and not law.has_limit:
            require_law(law, end)
        if abs(end) < math.inf and (not law or (law.is_bounded and not self.own_table)):
            (value,), (error,) = measured(self.formula, np.array([end]), arithmetic)
            if not law or abs(value - law.level) + error <= MATCHED * (
                law.error + arithmetic.eps * law.size
            ):
                return value
        assert law
        if law.is_bounded and law.error > law.size * arithmetic.eps**HALF and not self.tol:
            warn(
                f"the limit at x = {show(end)} may be off by {show(law.error, 2)}: it is reached "
                "slowly, or the values near it have lost digits."
            )
        return arithmetic.number(law.limit) if law.is_bounded else law.limit

    def at(
        self, anchor: Array, offset: Array, arithmetic: Arithmetic, is_sharp: bool = False
    ) -> Samples:
        """The formula's values or, where it overflows or cancels near an end, what holds there."""
        with np.errstate(all="ignore"):
            formula = self.sharp if is_sharp and arithmetic.is_double else self.formula
            found = formula.at(anchor, offset, arithmetic, True)
            if isinstance(self.formula, (Table, Line)):
                return found
            errors = np.abs(cast(Array, found.noise)).max(axis=0)
            lossy = ~np.asarray(errors <= LOSSY * arithmetic.eps * np.abs(found.values), bool)
            if not lossy.any():
                return found
            lossy &= ~np.asarray(errors <= self._floors(anchor, offset, arithmetic), bool)
            values, samples = np.array(found.values), np.array(found.noise)
            for ray, edge, is_far, other in self._outskirts if lossy.any() else ():
                t = ray.distance(anchor, offset, arithmetic)
                own = lossy & np.asarray(t >= edge if is_far else (t >= 0) & (t <= edge), bool)
                if not own.any():
                    continue
                rows = other.rows(t[own], arithmetic)
                sizes = np.abs(rows[1:]).max(axis=0)
                better = ~np.asarray(errors[own] <= sizes, bool) | ~is_finite(values[own])
                own[own] = better
                values[own], samples[:, own], errors[own] = (
                    rows[0, better],
                    rows[1:, better],
                    sizes[better],
                )
            return Samples(values, samples)

    def _floors(self, anchor: Array, offset: Array, arithmetic: Arithmetic) -> Array:
        """The errors that are mere rounding beside the values near some points."""
        rays = rays_of(self.mesh)
        first, last = (x.distance(anchor, offset, arithmetic) for x in (rays[0], rays[-1]))
        is_last = np.asarray(last >= 0 if rays[-1].sign > 0 else last <= first, bool)
        sizes = [
            np.abs(Along(self.formula, ray).at(t * x, 0 * t, arithmetic, False).values)
            for ray, t in ((rays[0], first), (rays[-1], last))
            for x in NEARBY
        ]
        nearby = np.where(is_last, np.maximum(*sizes[2:]), np.maximum(*sizes[:2]))
        return np.asarray(LOSSY * arithmetic.eps * nearby)

    def with_crossings(self, levels: Array) -> Mesh:
        """The mesh, with the points at which a real function crosses some levels."""
        if isinstance(self.formula, Line):
            line = self.formula
            found = [
                point(self.arithmetic.number(Fraction(point(y)) / line.slope + line.root))
                for y in levels
            ]
        else:
            if any(is_complex(x.values) for x in self.surveys):
                raise TypeError("this needs real Funs. Take .real, or abs, first.")
            found = [x for survey in self.surveys for x in survey.crossings(levels)]
            if self.ends == (-math.inf, math.inf):
                sides = np.searchsorted(levels, [x.values[0] for x in self.surveys])
                found += [0.0] * bool(sides[0] != sides[1])
        (a, b), gap = self.ends, slack(self.mesh)
        inner = sorted({x for x in found if a + gap < x < b - gap})
        return merged(self.mesh, (a, *inner, b)) or self.mesh

    def require_numbers(self) -> Graded:
        """Itself, unless a glance shows that it is not a number on much of its domain."""
        if not all(is_finite(self._glance(ray)).all() for ray in rays_of(self.mesh)):
            for side in (0, -1):  # a law is found only where overflow is to blame
                self.law(side)
        return self


@dataclass(frozen=True)
class Mended(Formula):
    """A function's formula, or its table where that is better."""

    function: Graded

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        return self.function.at(anchor, offset, arithmetic)

    def hints(self, a: float, b: float) -> list[float]:
        return self.function.formula.hints(a, b)


def combined(ufunc: np.ufunc, operands: Sequence[Graded | Number]) -> Graded:
    """A ufunc of functions and numbers."""
    functions = [x for x in operands if isinstance(x, Graded)]
    name, mesh = ALIASES.get(ufunc.__name__, ufunc.__name__), common_mesh(x.mesh for x in functions)
    arithmetic = finest(working(), *(x.arithmetic for x in functions))
    if name == "divide" and not isinstance(operands[1], Graded) and operands[1] == 0:
        raise IllPosedError("a Fun was divided by zero.")
    if name == "tan":  # a pole at a rounded end is then the zero of a divisor
        return combined(np.divide, [combined(x, operands) for x in (np.sin, np.cos)])
    own = [x.formula if isinstance(x, Graded) else x for x in operands]
    if sum(x.formula.steps for x in functions) >= MAX_STEPS:
        own = [
            x.table if isinstance(x, Graded) and x.formula.steps > 1 else y
            for x, y in zip(operands, own)
        ]
    formula = cast(Formula, formula_of(ufunc, own, DOUBLE))
    if name in KINKED and (name != "absolute" or not functions[0].is_complex):
        switch = functions[0] if len(operands) == 1 else combined(np.subtract, operands)
        mesh = common_mesh([mesh, switch.with_crossings(arithmetic.zeros(1))])
    tol = max(x.tol or 0 for x in functions) or None
    result = Graded(deflated(formula, mesh, arithmetic), mesh, arithmetic, tol)
    return result if name in POLYNOMIAL else result.require_numbers()


def composed(outer: Outer, inner: Graded) -> Graded:
    """outer(inner), in double."""
    values = DOUBLE.array(np.concatenate([x.looks[1] for x in inner.surveys]))
    if is_complex(values):
        raise TypeError("in f(g), and in np.interp and np.floor, g must be real. Take .real first.")
    knots = outer.knots(values.min(), values.max())
    formula = Composed(outer, inner.formula, np.zeros(0))
    return Graded(
        formula, inner.with_crossings(knots) if len(knots) else inner.mesh, DOUBLE, inner.tol
    )
