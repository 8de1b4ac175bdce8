"""A space and coefficients: a series, which remembers how well it is known."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    each,
    given,
    imag,
    in_range,
    is_finite,
    largest,
    noise,
    norm,
    padded,
    real,
    summed,
    support,
)
from infla.operators.numbers.domains import Mesh, from_unit, half_length, near_zero, slack
from infla.operators.numbers.errors import IllPosedError
from infla.operators.spaces import transforms
from infla.operators.spaces.chebyshev import Chebyshev, chebyshev
from infla.operators.spaces.space import Space
from infla.operators.spaces.stack import Stack
from infla.operators.spaces.transforms import SMALL

Pieces: TypeAlias = tuple["Series", ...]  # a function, piece by piece
Linear: TypeAlias = Callable[[Array], Array]  # of the coefficients, along the last axis
Step: TypeAlias = Callable[..., "Series"]

MAX_RECIPE = 200  # steps of arithmetic on exact data that can be repeated at a higher precision
SPARE_BITS = 2**6  # below a rounding, to which a product by convolution keeps its small terms


def error_length(length: int) -> int:
    """The terms of a series' error that matter. Those of far higher degree are second order."""
    return 2 * (length + 4)


class Tracking(IntEnum):
    """Which errors a series passes on. A result takes the least of its operands'."""

    NONE = 0
    DATA = 1  # those of the other operands, as if the arithmetic itself were exact
    ALL = 2


@dataclass(eq=False, slots=True)
class Series:
    """A function in a space. Operands of a method share interval and arithmetic.

    What a space cannot hold, such as part of a period, becomes a Chebyshev series.

    Attributes
    ----------
    noise
        Samples of the series' own error, one series a row, or None if it has none beyond one
        rounding. Every operation maps them by its derivative, so errors that cancel are seen to.
    recipe
        For exact data, how to build the series again at a higher precision.
    bits
        The precision of its coarsest source, where that is below the arithmetic's.
    """

    c: Array
    space: Space
    arithmetic: Arithmetic
    noise: Array | None = None
    recipe: tuple[Number, ...] | None = None
    bits: float = math.inf
    tracking: Tracking = Tracking.ALL

    @property
    def interval(self) -> Mesh:
        """The ends."""
        return self.space.interval

    @staticmethod
    def exact(values: ArrayLike, space: Space, arithmetic: Arithmetic) -> Series:
        """The series with these coefficients, which may have more digits than `arithmetic`."""
        c = in_range(arithmetic.array(source := np.asarray(values)), source)
        return Series(c, space, arithmetic, None, (1, Series.exact, values, space))

    @staticmethod
    def identity(interval: Mesh, arithmetic: Arithmetic) -> Series:
        """The function x."""
        c = [from_unit(0, interval, arithmetic), half_length(interval, arithmetic)]
        return Series(
            np.array(c), chebyshev(interval), arithmetic, recipe=(1, Series.identity, interval)
        )

    def at(self, arithmetic: Arithmetic) -> Series:
        """This series in another arithmetic."""
        if arithmetic is self.arithmetic:
            return self
        finer = arithmetic.bits > self.arithmetic.bits
        if finer and self.recipe:
            _, step, *operands = self.recipe
            if not isinstance(operands[0], Series):
                operands.append(arithmetic)
            again: Series = step(
                *(x.at(arithmetic) if isinstance(x, Series) else x for x in operands)
            )
            return again
        samples = self.doubt() if finer else self.noise
        return replace(
            self,
            c=arithmetic.array(self.c),
            arithmetic=arithmetic,
            noise=None if samples is None else arithmetic.array(samples),
            bits=min(self.bits, self.arithmetic.bits) if finer else self.bits,
        )

    def head(self, count: int) -> Series:
        """The first terms. What that loses is the caller's to count."""
        c = self.c[:count]
        return Series(c, self.space, self.arithmetic, self.noise, None, self.bits, self.tracking)

    def doubt(self) -> Array:
        """Samples of the error, one rounding of each coefficient included."""
        rounded = noise.rounding(self.c, self.arithmetic.eps)
        return rounded if self.noise is None else summed(self.noise, rounded, self.arithmetic)

    def size(self) -> Number:
        """About the largest absolute value."""
        rough = len(self.c) <= (2 if self.tracking else SMALL)  # an iterate's size is only a scale
        return self.space.bound(self.c) if rough else self.space.peak(self.c)[0]

    def evaluation_error(self) -> Number:
        """About the most that rounding adds when it is evaluated."""
        return self.space.evaluation_error(self.c, self.arithmetic)

    def _derive(self, c: Array, samples: Array | None, step: Step, *others: object) -> Series:
        """The result of `step` on this series and `others`."""
        if self.arithmetic.is_double and not (finite := np.isfinite(c))[finite.argmin()]:
            raise IllPosedError("arithmetic on a Fun overflowed. Rescale the problem.")
        other = others[0] if others and isinstance(others[0], Series) else self
        recipe = None
        if self.recipe and other.recipe:
            steps = 1 + self.recipe[0] + other.recipe[0] * (bool(others) and other is others[0])
            recipe = (steps, step, self, *others) if steps <= MAX_RECIPE else None
        bits, tracking = min(self.bits, other.bits), min(self.tracking, other.tracking)
        return Series(c, self.space, self.arithmetic, samples, recipe, bits, tracking)

    def _passed(self, tracking: Tracking) -> Array | None:
        """The error samples that this operand passes to a result with this tracking."""
        if tracking is Tracking.NONE:
            return None
        return self.doubt() if self.tracking is Tracking.ALL else self.noise

    def _mapped(
        self, linear: Linear, step: Step, *arguments: object, summing: Number = 0
    ) -> Series:
        """The result of a linear map of the coefficients.

        If its constant term is `summing` times a sum of them all, that rounds, however it cancels.
        """
        samples = self._passed(self.tracking)
        mapped = None if samples is None else linear(samples)
        if summing and mapped is not None and self.tracking is Tracking.ALL:
            level = norm(self.c) * summing * self.arithmetic.eps * (len(self.c) > 1)
            mapped[:, :1] += noise.pattern(1, noise.seed_of(self.c) + hash(arguments)) * level
        return self._derive(linear(self.c), mapped, step, *arguments)

    def _total(self, *samples: Array | None) -> Array | None:
        total = None
        for part in samples:
            if part is not None:
                total = part if total is None else summed(total, part, self.arithmetic)
        return total

    def scale(self, factor: Number, divide: bool = False) -> Series:
        """The product with a number, or the quotient by it."""
        number, ufunc = self.arithmetic.number(factor), np.divide if divide else np.multiply
        samples = None if self.noise is None else ufunc(self.noise, number)
        return self._derive(ufunc(self.c, number), samples, Series.scale, factor, divide)

    def add(self, other: Series) -> Series:
        """The sum."""
        if self.space is not other.space and self.space != other.space:
            return Series.add(*in_one_space([self, other]))
        tracking = min(self.tracking, other.tracking)
        c = summed(self.c, other.c, self.arithmetic)
        samples = self._total(self._passed(tracking), other._passed(tracking))
        return self._derive(c[: support(c) or 1], samples, Series.add, other)

    def multiply(self, other: Series) -> Series:
        """The product."""
        if self.space is not other.space and self.space != other.space:
            return Series.multiply(*in_one_space([self, other]))
        arithmetic, tracking = self.arithmetic, min(self.tracking, other.tracking)
        c = self.space.product(self.c, other.c, arithmetic)
        by_fft = min(len(self.c), len(other.c)) > transforms.DIRECT_PRODUCT
        floor = largest(c) * arithmetic.eps
        keep = support(np.abs(c) > floor / (1 if by_fft else SPARE_BITS)) or 1
        if self.recipe and other.recipe and not by_fft:
            keep = support(c) or 1
        parts = [
            self.space.product(first.c, samples, arithmetic)
            for first, second in ((self, other), (other, self))
            if (samples := second._passed(tracking)) is not None
        ]
        if tracking is Tracking.ALL:
            parts.append(np.concatenate([c[:keep] * 0, c[keep:]]) * noise.pattern(1))
            if min(len(self.c), len(other.c)) > 1:  # the terms of each sum round before they cancel
                terms = np.abs(
                    self.space.product(np.abs(self.c), np.abs(other.c), arithmetic)[:keep]
                )
                level = floor / 4 if by_fft else np.minimum(terms * (arithmetic.eps / 2), 4 * floor)
                parts.append(noise.pattern(keep, noise.seed_of(c) + 1) * level)
        total = self._total(*parts)
        if total is not None:
            lengths = [x.noise.shape[1] for x in (self, other) if x.noise is not None]
            total = total[:, : max([error_length(keep), *lengths])]
        return self._derive(c[:keep], total, Series.multiply, other)

    def diff(self) -> Series:
        """The derivative."""
        return self._mapped(lambda c: self.space.diff(c, self.arithmetic), Series.diff)

    def cumsum(self) -> Series:
        """The integral from the left end."""
        arithmetic, half = self.arithmetic, half_length(self.interval, self.arithmetic)
        return self.in_chebyshev()._mapped(
            lambda c: transforms.antiderivative(c, arithmetic) * half, Series.cumsum, summing=half
        )

    def integral(self) -> Series:
        """The integral over the interval, as a constant."""
        arithmetic, half = self.arithmetic, half_length(self.interval, self.arithmetic)
        return self._mapped(
            lambda c: self.space.integral(c, arithmetic), Series.integral, summing=half
        )

    def value(self, x: Number) -> Series:
        """The value at a point, as a constant."""
        if x in self.interval and type(self.space) is Chebyshev:
            sign = 1 if x == self.interval[1] else -1
            return self._mapped(lambda c: transforms.at_end(c, sign), Series.value, x, summing=1)
        points = self.arithmetic.array([x])
        return self._mapped(lambda c: self.evaluate(points, c), Series.value, x, summing=1)

    def moved(self, space: Space) -> Series:
        """The same function, in a space that can take a Chebyshev series or a constant as it is."""
        if space == self.space:
            return self
        arithmetic = self.arithmetic

        def converted(c: Array) -> Array:
            own = space.from_chebyshev(self.space.to_chebyshev(c, arithmetic), arithmetic)
            return c[..., :1] if own is None or c.shape[-1] == 1 else own

        return self._transformed(converted, space, Series.moved, space)

    def in_chebyshev(self) -> Series:
        """The same function as a Chebyshev series."""
        return self if type(self.space) is Chebyshev else self.moved(chebyshev(self.interval))

    def part(self, name: str) -> Series:
        """The real part, the imaginary part or the conjugate."""
        parts: dict[str, Linear] = {"real": real, "imag": imag, "conjugate": np.conjugate}
        return self._mapped(parts[name], Series.part, name)

    def restrict(self, interval: Mesh) -> Series:
        """The same function on part of the interval; a constant moves to any interval."""
        if interval == self.interval:
            return self
        arithmetic, source = self.arithmetic, self.in_chebyshev() if len(self.c) > 1 else self

        def resampled(c: Array) -> Array:
            if c.shape[-1] == 1:
                return c
            nodes = transforms.grid(transforms.grid_size(c.shape[-1]), arithmetic)
            values = source.on_part(nodes, interval, c)
            return transforms.to_coefficients(values, arithmetic)[..., : c.shape[-1]]

        return source._transformed(resampled, source.space.on(interval), Series.restrict, interval)

    def _transformed(self, linear: Linear, space: Space, step: Step, argument: object) -> Series:
        """The result of a map that rounds every coefficient as it does the largest."""
        result = self._mapped(linear, step, argument)
        result.space = space
        if len(self.c) > 1:
            floor = self.size() * self.arithmetic.eps
            result.c = result.c[: support(np.abs(result.c) > floor) or 1]
            if self.tracking is Tracking.ALL:
                white = noise.pattern(len(result.c) + 2, noise.seed_of(result.c)) * floor
                result.noise = self._total(result.noise, white)
        return result

    def evaluate(self, x: Array, c: Array | None = None) -> Array:
        """Values at a vector of points: of this series, or of each one in `c`."""
        c = self.c if c is None else c
        if c.ndim > 1:
            return np.array([self.evaluate(x, row) for row in c])
        return self.space.evaluate(c, x, self.arithmetic)

    def on_part(self, t: Array, interval: Mesh, c: Array | None = None) -> Array:
        """`evaluate` at the points of part of the interval that correspond to t in [-1, 1]."""
        whole, part = (near_zero(x, self.interval) for x in (self.interval, interval))
        moved = self if whole is self.interval else replace(self, space=self.space.on(whole))
        return moved.evaluate(from_unit(t, part, self.arithmetic), c)


def in_one_space(operands: Sequence[Series]) -> list[Series]:
    """Series on one interval, in the space that they share, or else as Chebyshev series."""
    spaces = {x.space for x in operands if len(x.c) > 1} or {x.space for x in operands}
    space = spaces.pop() if len(spaces) == 1 else chebyshev(operands[0].interval)
    return [x.moved(space) for x in operands]


def mesh_from(pieces: tuple[Series, ...]) -> Mesh:
    """The ends and breakpoints of a piecewise function."""
    if len(pieces) == 1:
        return pieces[0].space.interval
    return (pieces[0].interval[0], *(piece.interval[1] for piece in pieces))


def piecewise(pieces: Sequence[Series], x: Array, side: str | None = None) -> Array:
    """The values at a vector of points of the domain; at a breakpoint, the limit from `side`."""
    if len(pieces) == 1:
        return pieces[0].evaluate(x)
    arithmetic, mesh = pieces[0].arithmetic, mesh_from(tuple(pieces))
    gap = slack(mesh, arithmetic.eps) * {None: 0, "left": -1, "right": 1}[side]
    which = np.searchsorted(
        arithmetic.array(mesh[1:-1]), x + gap, "left" if side == "left" else "right"
    )
    values = arithmetic.zeros(len(x), *(piece.c for piece in pieces))
    order = np.argsort(which, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if len(x) else ():
        values[own] = pieces[which[own[0]]].evaluate(x[own])
    return values


def checked(values: object, what: str, arithmetic: Arithmetic, dimensions: int = 1) -> Array:
    """A private copy of a user's finite coefficients, with all their digits."""
    array = np.array(values)
    if array.ndim != dimensions or not array.size:
        raise ValueError(
            f"{what} must be a non-empty {dimensions}-D array, but its shape is {array.shape}."
        )
    if not is_finite(arithmetic.array(array)).all():
        raise IllPosedError(f"{what} holds NaN or infinity. Give finite numbers.")
    return each(partial(given, what=what), array) if array.dtype.hasobject else array


def stack_of(pieces: Pieces) -> Stack:
    """A function in double, as rows of coefficients and of samples of their errors."""
    own = [x.at(DOUBLE).in_chebyshev() for x in pieces]
    doubts = [x.doubt() for x in own]
    rows = [np.vstack([padded(x.c, y.shape[1], DOUBLE), y]) for x, y in zip(own, doubts)]
    return Stack.of(DOUBLE.array(mesh_from(pieces)), rows)
