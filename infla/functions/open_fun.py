"""A Fun with an open end. It has the methods of any other, and no one series."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from infla.display.functions import plot_curves, plot_sizes
from infla.functions.action import inside
from infla.functions.elementwise import Elementwise
from infla.functions.ends.deflation import Deflated
from infla.functions.ends.drawing import curves
from infla.functions.ends.graded import Graded, composed
from infla.functions.ends.tables import Table
from infla.functions.formula import Constant, Formula, Levels, Line, Part, Step
from infla.functions.fun import Fun, Indicator, Several, derivative_of_order
from infla.functions.outer import Outer, out_of_range
from infla.functions.piecewise import Piecewise
from infla.functions.resolve import BLURRED, PLATEAU
from infla.functions.roots import roots, turning_points
from infla.functions.slopes import SLOPES
from infla.functions.ufuncs import ALIASES
from infla.operators.algebra.functionals import checked_side
from infla.operators.numbers import DOUBLE, Array, Number, finest, is_finite, largest, show
from infla.operators.numbers.arithmetic import TINY
from infla.operators.numbers.domains import (
    ULPS,
    Mesh,
    describe,
    point,
    slack,
)
from infla.operators.numbers.errors import ConvergenceError, OpenEndError, warn
from infla.operators.numbers.precision import HALF, using, working
from infla.operators.numbers.sampling import require_finite
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series
from infla.operators.spaces.space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes

APART = 1e-6  # of an anchor: pieces nearer to it than this are not told apart by their ends
REFUSES_SERIES = ContextVar("infla.series", default=False)  # set by a solver that needs none
FLAT = 8  # times its error: a piece that is no larger has no roots


class OpenFun(Fun):
    """It is known by its formula, and by its table wherever that is better."""

    __slots__ = ()
    _open: Graded

    @classmethod
    def _from(cls, graded: Graded) -> Self:
        fun = object.__new__(cls)
        fun._open = graded
        return fun

    def __reduce__(self) -> tuple[object, ...]:
        own = {"_report": self._report} if hasattr(self, "_report") else {}
        return type(self)._from, (self._open,), (None, own)

    def __getattr__(self, name: str) -> object:
        """What only series have is made on demand, if one series can hold the function."""
        if name not in Fun.__slots__ or name == "_open":
            raise AttributeError(f"a Fun has no .{name}.")
        with suppress(ConvergenceError):
            if not REFUSES_SERIES.get():
                parts = Piecewise(self._whole(), formula=self._open.formula)
                return getattr(Fun._of(parts), name)
        raise OpenEndError(
            f"this needs a series, and the Fun on {describe(self._mesh)} has a singular or "
            "infinite end. Such ends are taken by Fun, solve and eigs, with no digits=, n=, "
            "method=, space= or split=False. Otherwise take Fun(f, (a, b)) on a shorter "
            "interval, or multiply through."
        )

    @property
    def _mesh(self) -> Mesh:
        return self._open.mesh

    @property
    def _stated(self) -> Mesh:
        return self._open.mesh

    def _new(self, formula: Formula) -> OpenFun:
        return OpenFun._from(replace(self._open, formula=formula))

    def _whole(self) -> Pieces:
        graded = self._open
        if graded.series:
            return graded.series
        raise ConvergenceError(
            f"no one series can hold this function on {describe(graded.mesh)}: an end is singular "
            "or infinite. Its .pieces are Funs of one series each, but for those at such an end. "
            "To store it, use .save(path)."
        )

    @property
    def space(self) -> Space | tuple[Space, ...]:
        spaces = tuple(x.space for x in self._whole())
        return spaces[0] if len(spaces) == 1 else spaces

    def _series(self) -> Iterator[Series]:
        """The table's pieces as functions of x, but for those that crowd on an anchor."""
        for (anchor, sign, _), piece in self._open.table.in_order():
            if piece.interval[0] >= APART * abs(anchor) or not piece.interval[0]:
                ends = sorted(point(Fraction(anchor) + sign * Fraction(t)) for t in piece.interval)
                c, samples = (x * sign ** np.arange(x.shape[-1]) for x in (piece.c, piece.doubt()))
                yield replace(piece, c=c, noise=samples, space=chebyshev(tuple(ends)), recipe=None)

    @property
    def pieces(self) -> tuple[Fun, ...]:
        own, (a, b) = list(self._series()), self._open.ends
        sides = ((a, own[0].interval[0]), (own[-1].interval[1], b)) if own else ((a, b), (b, b))
        left, right = (
            [OpenFun._from(replace(self._open, mesh=x))] if x[1] - x[0] > slack(x) else []
            for x in sides
        )
        return Several([*left, *(Fun._of((x,)) for x in own), *right])

    def __call__(self, x: Number, *, side: str | None = None) -> Number:
        if isinstance(x, Elementwise):
            return x._inside(OpenOuter(self._open))
        graded, way = self._open, -1 if checked_side(side) == "left" else 1
        arithmetic = finest(working(), graded.arithmetic)
        points = inside(x, graded.mesh, arithmetic)
        flat, knots = points.ravel(), arithmetic.array(graded.mesh)
        ends = [np.asarray(flat == end, bool) for end in knots[[0, -1]]]
        own = flat[inner := ~(ends[0] | ends[1])]
        offsets, values = (
            0 * own,
            [
                arithmetic.array([graded.limit(i)]) if ends[i].any() else 0 * own[:0]
                for i in (0, -1)
            ],
        )
        steps = 0 * own
        for knot in knots[1:-1]:  # a jump is known only so well
            gap = (
                ULPS
                * arithmetic.eps
                * max(abs(knot), slack(graded.mesh[:: len(knots) - 1], 1) / ULPS, TINY)
            )
            near = np.asarray(np.abs(own - knot) < gap * (side is not None) + (own == knot), bool)
            offsets[near], steps[near] = (knot - own[near]) + way * gap, way * gap
        with using(arithmetic):
            found = graded.at(own, offsets, arithmetic, True).values if len(own) else own
            if (moved := np.asarray(steps != 0, bool)).any():  # then back to the knot, by the slope
                further = graded.at(own[moved], (offsets + steps)[moved], arithmetic, True).values
                with np.errstate(all="ignore"):
                    rise = further - found[moved]
                found = np.array(found)
                found[moved] -= np.where(is_finite(rise), rise, 0)
        if (found != found).any():
            require_finite(found[found != found], own[found != found])
        result = arithmetic.zeros(len(flat), found, *values)
        result[inner], result[ends[0]], result[ends[1]] = found, *values
        return arithmetic.export(result.reshape(points.shape)[()])

    def _inside(self, outer: Outer) -> Fun:
        return OpenFun._from(composed(outer, self._open))

    def _as_indicator(self, values: dict[int, int]) -> Fun:
        odd, even = (values[1] - values[-1]) / 2, (values[1] + values[-1]) / 2 - values[0]
        return OpenIndicator._from(graded_of((self * even + odd) * self + values[0]))

    @property
    def real(self) -> Fun:
        return self._new(Part(self._open.formula, False)) if self._open.is_complex else self

    @property
    def imag(self) -> Fun:
        return self._new(Part(self._open.formula, True))

    def diff(self, order: int = 1, *others: object) -> Fun:
        result = self
        for _ in range(derivative_of_order(order, others)._order):
            slope = _slope(result._open.formula, result)
            result = slope if isinstance(slope, OpenFun) else result._new(Constant(slope))
        return OpenFun._from(replace(result._open, mesh=self._mesh))

    def cumsum(self) -> Fun:
        with using(self._open.arithmetic):
            return self._new(self._open.table.cumsum())

    def integral(self) -> Number:
        arithmetic = self._open.arithmetic
        value, error, size = self._open.table.integral()
        if error > size * (self._open.tol or arithmetic.eps**HALF) * FLAT:
            warn(
                f"the integral, {show(value)}, may be off by {show(error, 2)}: it converges "
                "slowly at an end, or the values there have lost digits."
            )
        return arithmetic.export(value)

    def roots(self) -> Array:
        graded, arithmetic, found = self._open, self._open.arithmetic, []
        for (anchor, sign, _), piece in graded.table.in_order():
            if piece.size() > FLAT * largest(np.abs(piece.doubt()).sum(axis=1)):
                t = roots(piece)
                found += [(arithmetic.number(anchor) + sign * y, y) for y in t[::sign]]
        if not graded.own_table and not graded.is_complex:  # a formula shows far smaller values
            sure = [
                (arithmetic.number(x), abs(arithmetic.number(x - own.ray.anchor)))
                for own in graded.surveys
                for x in own.crossings(arithmetic.zeros(1))
            ]
            found = sure + _unmatched(found, sure)
        laws = [(end, law) for end, law in graded.table.laws() if not law.is_far]
        found += [
            (arithmetic.number(end), 0) for end, law in laws if law.amplitude and not law.limit
        ]
        x, t = arithmetic.array(sorted(found)).reshape(-1, 2).T
        places: Array = arithmetic.export(
            x[np.diff(x, prepend=-np.inf) > (np.abs(x) + t) * arithmetic.eps**PLATEAU]
        )
        return places

    def _extremum(self, pick: Callable[[Array], int]) -> tuple[Number, Number]:
        graded, arithmetic, found = self._open, self._open.arithmetic, []
        if graded.is_complex:
            raise TypeError("a complex Fun has no maximum or minimum. Use abs(u) or u.real.")
        found += [(end, law.limit) for end, law in graded.table.laws()]
        for (anchor, sign, _), piece in graded.table.in_order():
            t = turning_points(piece)
            found += zip(arithmetic.number(anchor) + sign * t, piece.evaluate(t))
        places, values = arithmetic.array(found).T
        at = pick(values)
        for i, (_, law) in enumerate(graded.table.laws()):  # rounding may pass a limit
            if law.is_bounded and abs(values[at] - law.level) <= FLAT * law.size * arithmetic.eps:
                at = i
        is_inside = (
            at >= len(list(graded.table.laws())) and not graded.own_table and len(graded.mesh) == 2
        )
        place = arithmetic.export(places[at])
        return place, self(place) if is_inside else arithmetic.export(values[at])

    def norm(self) -> Number:
        return abs((np.conjugate(self) * self).integral()) ** 0.5

    def plot(self, ax: Axes | None = None, **style: object) -> Axes:
        return plot_curves(curves(self._open), ax, style)

    def plot_coefficients(self, ax: Axes | None = None, **style: object) -> Axes:
        return plot_sizes([x.c for _, x in self._open.table.in_order()], "Chebyshev", ax, style)

    def __repr__(self) -> str:
        table, arithmetic = self._open.own_table, self._open.arithmetic
        digits = "" if arithmetic.is_double else f" of {arithmetic.digits} digits"
        lengths = [len(x.c) for _, x in table.in_order()] if table else []
        held = (
            f"{sum(lengths)} coefficients{digits} in {len(lengths)} pieces"
            if table
            else f"a formula{digits}"
        )
        return f"Fun on {describe(self._mesh)}, {held}"


class OpenIndicator(OpenFun, Indicator):
    """A comparison."""

    __slots__ = ()


def _unmatched(
    rough: list[tuple[Number, Number]], sure: list[tuple[Number, Number]]
) -> list[tuple[Number, Number]]:
    """Roots, with their distances from an anchor, but for the one nearest to each that is sure."""
    rough = list(rough)
    for x, t in sure:
        gaps = [abs(x - y) for y, _ in rough]
        if gaps and min(gaps) <= BLURRED * t:
            del rough[gaps.index(min(gaps))]
    return rough


def graded_of(f: Fun) -> Graded:
    """Any Fun, as one that may have open ends."""
    return f._open or Graded.of(f._parts)


def _slope(formula: Formula | Number, model: OpenFun) -> Fun | Number:
    """The derivative of a part of a function's formula, by the chain rule."""
    if isinstance(formula, Line):
        return formula.slope if formula.slope.denominator > 1 else int(formula.slope)
    if not isinstance(formula, Formula) or isinstance(formula, (Constant, Levels)):
        return 0
    if isinstance(formula, Part):
        slope = _slope(formula.formula, model)
        return slope.imag if formula.is_imaginary else slope.real
    if isinstance(formula, Deflated):
        return _slope(formula.formula, model)
    own = model if formula is model._open.formula else model._new(formula)
    name = formula.ufunc.__name__ if isinstance(formula, Step) else ""
    if not isinstance(formula, Step) or (name := ALIASES.get(name, name)) not in {*SLOPES, *SIGNS}:
        with using(model._open.arithmetic):
            return model._new((formula if isinstance(formula, Table) else own._open.table).diff())
    slopes = [_slope(x, model) for x in formula.operands]
    values = [model._new(x) if isinstance(x, Formula) else x for x in formula.operands]
    terms = []
    for i, slope in enumerate(slopes):
        if name == "conjugate":
            terms.append(np.conjugate(slope))
        elif name == "absolute" and values[0]._open.is_complex:
            terms.append((np.conjugate(values[0]) * slope).real / own)
        elif isinstance(slope, Fun) or slope:
            factor = SIGNS[name][i] if name in SIGNS else SLOPES[name][i](*values, own)
            terms.append(_times(factor, slope))
    terms = [x for x in terms if isinstance(x, Fun) or x]
    return sum(terms[1:], terms[0]) if terms else 0


def _times(a: Fun | Number, b: Fun | Number) -> Fun | Number:
    for number, other in ((a, b), (b, a)):
        if not isinstance(number, Fun) and number in (0, 1):
            return other if number else 0
    return a * b


SIGNS = {"add": (1, 1), "subtract": (1, -1), "negative": (-1,), "positive": (1,)}


@dataclass
class OpenOuter(Outer):
    """A function with an open end, as the f of f(g)."""

    function: Graded

    def __post_init__(self) -> None:
        self.is_smooth = len(self.function.mesh) == 2

    def knots(self, low: Number, high: Number) -> Array:
        return DOUBLE.array(self.function.mesh[1:-1])

    def over(self, low: Number, high: Number, margin: Number) -> Piecewise:
        (a, b), pad = (
            self.function.ends,
            min(margin, abs(low) + abs(high)) + slack((low, high), DOUBLE.eps**HALF),
        )
        self._inside(DOUBLE.array([min(low + pad, high), max(high - pad, low)]))
        ends = max(a, point(low - pad - (low == high))), min(b, point(high + pad + (low == high)))
        return Fun(OpenFun._from(self.function), ends)._parts

    def _inside(self, y: Array) -> Array:
        (a, b), gap = self.function.ends, slack(self.function.mesh, DOUBLE.eps**HALF)
        if y.min() < a - gap or y.max() > b + gap:
            raise out_of_range(y.min(), y.max(), self.function.mesh)
        return np.asarray(np.clip(y, float(a), float(b)))

    def __call__(self, y: Array) -> Array:
        return self.function.formula.at(self._inside(y), 0 * y, DOUBLE, False).values

    def errors(self, y: Array) -> Array:
        return cast(Array, self.function.formula.at(self._inside(y), 0 * y, DOUBLE, True).noise)

    def slope(self) -> OpenOuter:
        return OpenOuter(graded_of(OpenFun._from(self.function).diff()))
