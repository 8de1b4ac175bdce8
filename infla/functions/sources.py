"""What a series in one variable is built from: a callable, a ufunc of series, or other series."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import cast

import numpy as np

from infla.adaptive.chopping import plateau_end
from infla.functions.resolve import FIRST_GRID, Sampler, Shape
from infla.functions.roughness import advice, is_hopeless, is_rough_at_an_end
from infla.functions.samples import Samples, on_one_side, rounded, through
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, is_finite, largest
from infla.operators.numbers.domains import Mesh, describe, from_unit, slack
from infla.operators.numbers.errors import ConvergenceError, DomainError
from infla.operators.numbers.sampling import require_finite, sample
from infla.operators.spaces.series import (
    Pieces,
    Series,
    Tracking,
    in_one_space,
    mesh_from,
    piecewise,
)
from infla.operators.spaces.space import Space
from infla.operators.spaces.transforms import grid_size

GOLDEN = (5**0.5 - 1) / 2
NEAR_END = 0.7  # times a power of ten: how far from an end a check lies
NUDGE = 1 - Fraction(1, 10**17)  # takes a point off the doubles
END_MARGIN = 4  # times the distance at which points coincide: checks keep this far from an end
SHORT = 4  # terms, up to which a series is quicker and better evaluated than transformed
STEP, LEAST_ARGUMENT = 2.0**-30, 1e-6  # of a difference quotient, and of the size near a zero
AROUND = np.array([0, *10.0 ** -np.arange(2, 15, 2)]) + 1e-15  # of the interval, beside a hint
KNOWN_TO = 8  # times its samples: the most by which a value is off


def off_grid(count: int, decades: Sequence[int]) -> Array:
    """Points of [-1, 1] that no grid holds: a golden-ratio sequence, and some near the ends."""
    near = 1 - NEAR_END * 10.0 ** -np.array(decades, float)
    return np.concatenate([2 * ((np.arange(1, count + 1) * GOLDEN) % 1) - 1, near, -near])


FEW_CHECKS, MANY_CHECKS = off_grid(9, [4]), off_grid(490, range(3, 14))


def with_all_digits(points: Array, arithmetic: Arithmetic) -> Array:
    """Points nudged off the doubles, so that values which are doubles betray their function."""
    return np.asarray(arithmetic.array(points) * arithmetic.number(NUDGE))


def first_grid(length: int) -> int:
    """A grid on which a function like a series of this length may well show its plateau."""
    return max(FIRST_GRID, grid_size(plateau_end(length)))


def slopes_of(function: Callable[..., Array], arguments: list[Array], values: Array) -> list[Array]:
    """Rough partial derivatives. They size errors, and no result rests on them."""
    slopes = []
    for i, argument in enumerate(arguments):
        step = (np.abs(argument) + (largest(argument) or 1) * LEAST_ARGUMENT) * STEP
        with np.errstate(all="ignore"):
            slope = (function(*arguments[:i], argument + step, *arguments[i + 1 :]) - values) / step
        slopes.append(np.where(is_finite(slope), slope, 0))
    return slopes


class Source(Sampler):
    """A user's callable on an interval."""

    tracking = Tracking.ALL
    jitter: Array = np.zeros(1)  # what the rounding of the last grid's points does to the values
    last = 0  # the size of that grid
    hints: Sequence[float] = ()  # places where a narrow feature may lie
    _truth: tuple[Array, Array] | None = None

    def __init__(
        self, function: Callable[..., object], space: Space, arithmetic: Arithmetic
    ) -> None:
        self.function, self.space, self.arithmetic = function, space, arithmetic
        self.first, self.limit = (FIRST_GRID,), space.longest(arithmetic)
        self.checks = MANY_CHECKS if arithmetic.is_double else FEW_CHECKS

    def on(self, interval: Mesh) -> Source:
        """The same function on part of the interval."""
        part = Source(self.function, self.space.on(interval), self.arithmetic)
        part.coarse = self.coarse
        return part

    def sampled(self, anchor: Array, offset: Array) -> Samples:
        """Values at anchor + offset, with their errors if those are known."""
        return Samples(self.at(anchor + offset))

    def at(self, x: Array) -> Array:
        """Values at any points."""
        values, coarse = sample(self.function, self.arithmetic, x)
        self.coarse |= coarse
        return values

    def points(self, t: Array) -> Array:
        """The points of the interval, none of them rounded onto an end."""
        x, (a, b) = from_unit(t, self.space.interval, self.arithmetic), self.space.interval
        if self.arithmetic.is_double and not a < x.min() <= x.max() < b:
            x = np.clip(x, math.nextafter(a, b), math.nextafter(b, a))
        return np.asarray(x)

    def on_grid(self, shape: Shape) -> tuple[Array, Number]:
        x = self.points(self.space.grid(shape[0], self.arithmetic))
        values, steps, self.last = self.at(x), x[:-1] - x[1:], len(x)
        slopes = np.abs(np.diff(values)) / np.where(steps != 0, steps, np.inf)
        steeper = np.maximum(np.append(slopes, 0), np.append(0, slopes))
        self.jitter = steeper * np.abs(x) * (self.arithmetic.eps / 2)
        return values, largest(slopes) * largest(x)

    def coefficients(self, values: Array) -> Array:
        return self.space.to_coefficients(values, self.arithmetic)

    def height(self, c: Array) -> Number:
        return self.space.peak(c)[0]

    def miss(self, c: Array) -> Number:
        arithmetic, (a, b) = self.arithmetic, self.space.interval
        if self._truth is None:
            x = from_unit(with_all_digits(self.checks, arithmetic), (a, b), arithmetic)
            margin = slack((a, b), arithmetic.eps) * END_MARGIN
            x = x[(x > float(a) + margin) & (x < float(b) - margin)]
            self._truth = x, self.at(x)
        return largest(self.space.evaluate(c, self._truth[0], arithmetic) - self._truth[1])

    def miss_near_hints(self, c: Array) -> Number:
        """`miss`, beyond the values' known errors, with more checks where a feature may lie."""
        arithmetic, (a, b) = self.arithmetic, self.space.interval
        near = np.add.outer(self.hints, np.append(AROUND, -AROUND) * float(b - a)).ravel()
        x = np.append(from_unit(self.checks, (a, b), DOUBLE), near)
        x = arithmetic.array(x[(x > a) & (x < b)])
        misses = np.abs(self.space.evaluate(c, x, arithmetic) - self.at(x))
        if (worst := largest(misses)) <= KNOWN_TO * arithmetic.eps * largest(c):
            return worst
        excused = KNOWN_TO * np.abs(cast(Array, self.sampled(x, 0 * x).noise)).max(axis=0)
        return (misses - excused).max(initial=0)

    def is_hopeless(self, values: Array, level: Number, eps: Number) -> bool:
        line = Series(self.coefficients(values), self.space, self.arithmetic)
        return is_hopeless(lambda t: self.at(self.points(t)), line, self.limit, level, eps)

    def failure(self, c: Array, limit: int) -> Exception:
        partial = Series(c, self.space, self.arithmetic)
        if self.space.is_periodic and is_rough_at_an_end(partial):
            return NotPeriodicError(
                f"a function is not periodic on {describe(self.space.interval)}: it, or one of its "
                "derivatives, differs at the two ends. Make the domain a whole period, or leave "
                "out space=, and use periodic() for the conditions."
            )
        remedy = advice(partial) if limit == self.limit else ""  # a lower limit is only a trial
        return ConvergenceError(
            f"the function cannot be resolved on {describe(self.space.interval)} within the limit "
            f"of {limit} samples. {remedy}",
            partial,
        )

    def inherited(self, n: int) -> Array | None:
        """Samples of the error that the arguments pass on, on the last grid, of size n."""
        return None


class NotPeriodicError(DomainError):
    """Data do not fit a periodic space."""


class Composition(Source):
    """A ufunc of numbers, and of series in one space."""

    def __init__(self, ufunc: np.ufunc, operands: Sequence[Series | Number]) -> None:
        self.ufunc, self.operands = ufunc, operands
        self.series = in_one_space([x for x in operands if isinstance(x, Series)])
        super().__init__(ufunc, self.series[0].space, self.series[0].arithmetic)
        self.first, self.checks = (first_grid(max(len(x.c) for x in self.series)),), FEW_CHECKS
        self.tracking = min(x.tracking for x in self.series)
        self.checked = self.tracking is not Tracking.NONE
        self.slopes: list[Array] = []
        self.gain: Number = math.inf  # of the arguments' relative errors, on the last grid

    def on(self, interval: Mesh) -> Composition:
        operands = [x.restrict(interval) if isinstance(x, Series) else x for x in self.operands]
        part, (a, b) = Composition(self.ufunc, operands), interval
        part.hints = [x for x in self.hints if a <= x <= b]
        return part

    def miss(self, c: Array) -> Number:
        return self.miss_near_hints(c) if self.hints else super().miss(c)

    def hides_feature(self, result: Pieces) -> bool:
        """Whether the arguments' errors could hide, near a hint, more than all of the result."""
        x, moved = self.arithmetic.array(self.hints), []
        for series in self.series:
            values, error = (
                series.evaluate(x),
                series.space.bound(np.abs(series.doubt()).max(axis=0)),
            )
            moved.append(values * (np.abs(values) > KNOWN_TO * (error + series.evaluation_error())))
        change = np.abs(self.applied(*moved) - piecewise(result, x))
        return bool(largest(change[is_finite(change)]) > 2 * max(y.size() for y in result))

    def sampled(self, anchor: Array, offset: Array) -> Samples:
        x, series = anchor + offset, iter(self.series)
        operands = [
            Samples(
                (own := next(series)).evaluate(x), rounded(0 * x + own.size(), own.arithmetic.eps)
            )
            if isinstance(operand, Series)
            else Samples(operand)
            for operand in self.operands
        ]
        found = through(self.ufunc, operands, self.arithmetic, True)
        require_finite(found.values, x)
        return found

    def applied(self, *arguments: Array) -> Array:
        """The ufunc, with these values in the places of the series."""
        values = iter(arguments)
        operands = [next(values) if isinstance(x, Series) else x for x in self.operands]
        with np.errstate(all="ignore"):
            result = self.arithmetic.apply(self.ufunc, *map(on_one_side, operands))
        self.coarse |= not self.arithmetic.is_double and not result.dtype.hasobject
        return self.arithmetic.array(result)

    def at(self, x: Array) -> Array:
        values = self.applied(*(series.evaluate(x) for series in self.series))
        require_finite(values, x)
        return values

    def on_grid(self, shape: Shape) -> tuple[Array, Number]:
        arithmetic, space, (n,) = self.arithmetic, self.space, shape
        t, self.last = space.grid(n, arithmetic), n
        arguments = [
            x.on_part(t, x.interval) if len(x.c) <= SHORT else space.to_values(x.c, n, arithmetic)
            for x in self.series
        ]
        values = self.applied(*arguments)
        if not is_finite(values).all():
            require_finite(values, from_unit(t, space.interval, arithmetic))
        if not self.checked and shape == self.first:  # most iterates need no more than one look
            return values, sum(map(largest, arguments)) * min(largest(values), 1)
        self.slopes = slopes_of(self.applied, arguments, values)
        sensitivity = sum(largest(slope) * largest(x) for slope, x in zip(self.slopes, arguments))
        self.gain = sensitivity / (largest(values) or 1)
        return values, sensitivity

    def is_hopeless(self, values: Array, level: Number, eps: Number) -> bool:
        steeper = (self.limit / len(values)) ** 2  # finer grids may find steeper slopes
        return super().is_hopeless(values, max(level, eps * steeper * self.gain), eps)

    def inherited(self, n: int) -> Array | None:
        doubts = (self.space.to_values(x.doubt(), n, self.arithmetic) for x in self.series)
        return np.asarray(sum(doubt * slope for doubt, slope in zip(doubts, self.slopes)))


class Resampling(Source):
    """A piecewise function, to be held as one series of another space."""

    def __init__(self, pieces: Pieces, space: Space) -> None:
        super().__init__(self.at, space, pieces[0].arithmetic)
        (a, b), knots = DOUBLE.array(space.interval), DOUBLE.array(mesh_from(pieces))
        inner = np.outer(np.diff(knots), (1 + FEW_CHECKS) / 2) + knots[:-1, None]
        self.pieces, self.checks = pieces, (inner.ravel() - a) / ((b - a) / 2) - 1
        self.first = (first_grid(sum(len(x.c) for x in pieces)),)
        self.tracking = min(x.tracking for x in pieces)

    def at(self, x: Array) -> Array:
        return piecewise(self.pieces, x)

    def inherited(self, n: int) -> Array | None:
        x = self.points(self.space.grid(n, self.arithmetic))
        samples = zip(*([replace(p, c=row) for row in p.doubt()] for p in self.pieces))
        return np.array([piecewise(own, x) for own in samples])
