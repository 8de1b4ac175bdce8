"""What a function can be put inside: a Fun, a table or a staircase."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from infla.functions.piecewise import Piecewise
from infla.functions.splines import require_few
from infla.operators.numbers import (
    DOUBLE,
    Array,
    Number,
    given,
    largest,
    show,
    support,
)
from infla.operators.numbers.domains import Mesh, Point, describe, intervals, point, slack
from infla.operators.numbers.errors import DomainError, IllPosedError
from infla.operators.numbers.noise import SAMPLES
from infla.operators.numbers.precision import HALF, working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series, checked, mesh_from, piecewise
from infla.operators.spaces.transforms import at_end


class Outer(Protocol):
    """A function that can be composed. It may have kinks, and if so it may have jumps."""

    is_smooth: bool = False
    has_jumps: bool = False

    def over(self, low: Number, high: Number, margin: Number) -> Piecewise:
        """Its pieces, from `low` or before to `high` or beyond, or within `margin` of that."""

    def knots(self, low: Number, high: Number) -> Array:
        """The places, from about `low` to `high`, at which it may not be smooth."""
        return DOUBLE.array(mesh_from(self.over(low, high, np.inf).pieces))

    def __call__(self, y: Array) -> Array:
        """Its values, in double."""

    def errors(self, y: Array) -> Array:
        """Samples of the errors of those."""
        return np.zeros((SAMPLES, *y.shape))

    def crossings(self, inner: Pieces, mesh: Mesh) -> list[Point]:
        """Those points of a mesh at which the inner function is on one of the knots."""
        values = piecewise(inner, inner[0].arithmetic.array(mesh[1:-1]))
        if not len(values):
            return []
        knots = self.knots(values.min(), values.max())
        gaps = np.abs(np.subtract.outer(DOUBLE.array(values), knots)).min(axis=1)
        return [x for x, gap in zip(mesh[1:], gaps) if gap <= largest(knots) * DOUBLE.eps**0.5]

    def slope(self) -> Outer | None:
        """Its derivative, or None if that is zero."""


@dataclass
class Known(Outer):
    """A Fun or, if it is `extended`, a table: one that goes on with these values past its ends."""

    function: Piecewise
    extended: tuple[Number, Number] | None = None

    def __post_init__(self) -> None:
        pieces = self.function.pieces
        self.mesh, self.is_smooth = mesh_from(pieces), len(pieces) == 1 and not self.extended

    @cached_property
    def has_jumps(self) -> bool:  # type: ignore[override]
        pieces = [x.in_chebyshev() for x in self.function.pieces]
        ends = np.array([(at_end(x.c, -1)[0], at_end(x.c, 1)[0]) for x in pieces]).ravel()
        ends = (
            np.array([self.extended[0], *ends, self.extended[1]]) if self.extended else ends[1:-1]
        )
        return bool(largest(ends[::2] - ends[1::2]) > largest(ends) * DOUBLE.eps**0.5)

    def _require_inside(self, low: Number, high: Number, margin: Number) -> None:
        if low < self.mesh[0] - margin or high > self.mesh[-1] + margin:
            raise out_of_range(low, high, self.mesh)

    def knots(self, low: Number, high: Number) -> Array:
        if not self.extended:
            self._require_inside(low, high, slack(self.mesh, DOUBLE.eps**HALF))
        return DOUBLE.array(self.mesh)

    def over(self, low: Number, high: Number, margin: Number) -> Piecewise:
        if not self.extended:
            self._require_inside(low, high, margin + slack(self.mesh))
            return self.function
        (a, *_, b), pieces = self.mesh, self.function.pieces
        sides = (min(point(low), a) - (b - a), a), (b, max(point(high), b) + (b - a))
        left, right = (
            Series.exact([y], chebyshev(x), working()) for x, y in zip(sides, self.extended)
        )
        return Piecewise((left, *pieces, right))

    def __call__(self, y: Array) -> Array:
        a, b = float(self.mesh[0]), float(self.mesh[-1])
        if not self.extended:
            self._require_inside(y.min(), y.max(), (b - a) * DOUBLE.eps**0.5)
        pieces = [x.at(DOUBLE) for x in self.function.pieces]
        values = piecewise(pieces, np.clip(y, a, b).ravel()).reshape(y.shape)
        return np.select([y < a, y > b], self.extended, values) if self.extended else values

    def errors(self, y: Array) -> Array:
        inside = np.clip(y, float(self.mesh[0]), float(self.mesh[-1])).ravel()
        pieces = [x.at(DOUBLE) for x in self.function.pieces]
        samples = zip(*([replace(x, c=row) for row in x.doubt()] for x in pieces))
        return np.array([piecewise(own, inside).reshape(y.shape) for own in samples])

    def slope(self) -> Known:
        pieces = tuple(x.diff() for x in self.function.pieces)
        return Known(Piecewise(pieces, self.function.cuts), self.extended and (0, 0))


class OutOfRangeError(DomainError, IllPosedError):
    """The inner function leaves the outer one's domain. A Newton step is then damped."""


def out_of_range(low: Number, high: Number, mesh: Mesh) -> OutOfRangeError:
    """That error, for inner values from `low` to `high`."""
    return OutOfRangeError(
        f"in f(g), g takes values from {show(low)} to {show(high)}, but f is known on "
        f"{describe((mesh[0], mesh[-1]))} only. Build f on a larger domain."
    )


@dataclass
class Staircase(Outer):
    """floor, ceil, trunc or rint."""

    ufunc: np.ufunc
    has_jumps = True

    def over(self, low: Number, high: Number, margin: Number) -> Piecewise:
        first, last = math.floor(low) - 1, math.ceil(high) + 1
        require_few(last - first - 2)
        knots = np.arange(first, last + 1) + (0.5 if self.ufunc is np.rint else 0.0)
        steps = zip(self.ufunc(knots[:-1] + 0.5).tolist(), intervals(tuple(knots.tolist())))
        return Piecewise(tuple(Series.exact([y], chebyshev(x), working()) for y, x in steps))

    def __call__(self, y: Array) -> Array:
        return np.asarray(self.ufunc(y))

    def slope(self) -> None:
        return None


def table(xp: ArrayLike, fp: ArrayLike, left: Number = None, right: Number = None) -> Known:
    """The function that `numpy.interp` stands for."""
    arithmetic = working()
    xs, ys = checked(xp, "np.interp's xp", arithmetic), checked(fp, "np.interp's fp", arithmetic)
    require_few(len(xs) - 1)
    if len(xs) != len(ys) or len(xs) < 2 or (np.diff(xs) < 0).any() or xs[0] == xs[-1]:
        raise ValueError("np.interp needs two or more rising points xp, and a value fp for each.")
    ends = arithmetic.array(ys)
    lines = np.column_stack([ends[1:] + ends[:-1], np.diff(ends)]) / 2
    pieces = tuple(
        Series(c[: support(c) or 1], chebyshev((a, b)), arithmetic)
        for c, (a, b) in zip(lines, intervals(tuple(map(point, xs.tolist()))))
        if a < b  # a point that repeats is a jump
    )
    beyond = (
        y if x is None else given(x, "left or right") for x, y in ((left, ys[0]), (right, ys[-1]))
    )
    return Known(Piecewise(pieces), tuple(beyond))
