"""How a function was made from x by ufuncs, so that it can be evaluated point by point.

A series is accurate beside its largest value, and a formula beside each of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import cast

import numpy as np

from infla.functions.resolve import Shape
from infla.functions.samples import Samples, constant, rounded, through
from infla.functions.sources import FEW_CHECKS, Source
from infla.operators.algebra.functionals import is_rounded
from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    imag,
    is_complex,
    is_finite,
    largest,
    noise,
    real,
)
from infla.operators.numbers.domains import Mesh, half_length, residue
from infla.operators.numbers.elementary import FUNCTIONS
from infla.operators.numbers.sampling import require_finite
from infla.operators.spaces.series import Pieces, mesh_from
from infla.operators.spaces.space import Space

MAX_STEPS = 100  # ufuncs in a formula; the result of a longer one is known by its series alone

AFFINE = ("add", "subtract", "multiply", "divide", "negative")


class Formula:
    """A function that is evaluated point by point, in so many `steps`."""

    steps: int

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        """The values at anchor + offset, a sum that is never rounded."""
        raise NotImplementedError

    def hints(self, a: float, b: float) -> list[float]:
        """The places from a to b near which it may have a narrow feature."""
        return []


@dataclass(frozen=True)
class Line(Formula):
    """slope (x - root), held exactly. `doubt` is the size of the rounded numbers in the root."""

    slope: Fraction = Fraction(1)
    root: Fraction = Fraction(0)
    doubt: float = 0
    steps = 0

    def _numbers(self, arithmetic: Arithmetic) -> tuple[Number, ...]:
        number = arithmetic.number
        return number(self.root), residue(self.root, arithmetic), number(self.slope)

    @cached_property
    def _doubles(self) -> tuple[Number, ...]:
        return self._numbers(DOUBLE)

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        root, rest, slope = self._doubles if arithmetic.is_double else self._numbers(arithmetic)
        gap = (anchor - root) - rest if root else anchor
        values = (gap + offset) * slope
        if not tracked:
            return Samples(values)
        samples = rounded((np.abs(gap) + np.abs(offset)) * slope, arithmetic.eps)
        if slope != 1 or self.doubt:
            signs = noise.pattern(2, hash(root)).T.reshape(2, -1, *[1] * values.ndim)
            steep = values * (signs[0] * (slope != 1)) + signs[1] * (self.doubt * slope)
            samples = steep * (arithmetic.eps / 2) + samples
        return Samples(values, samples)

    def hints(self, a: float, b: float) -> list[float]:
        return [float(self.root)] if a <= self.root <= b else []


@dataclass(frozen=True)
class Constant(Formula):
    """A number."""

    value: Number
    steps = 0

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        zeros = arithmetic.zeros(np.broadcast(anchor, offset).shape)
        values = zeros + arithmetic.number(self.value)
        errors = np.multiply.outer(noise.pattern(1)[:, 0], zeros + abs(values) * arithmetic.eps / 2)
        return Samples(values, errors if tracked else None)


@dataclass(frozen=True)
class Part(Formula):
    """The real or the imaginary part of a formula."""

    formula: Formula
    is_imaginary: bool

    @property
    def steps(self) -> int:  # type: ignore[override]
        return self.formula.steps + 1

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        values, samples = self.formula.at(anchor, offset, arithmetic, tracked)
        part = imag if self.is_imaginary else real
        return Samples(part(values), None if samples is None else real(samples) + imag(samples))

    def hints(self, a: float, b: float) -> list[float]:
        return self.formula.hints(a, b)


class Levels(Formula):
    """A function that is constant on each of its pieces, in double, with the play of its jumps."""

    steps = 0

    def __init__(self, pieces: Pieces) -> None:
        self.pieces, self.knots = pieces, DOUBLE.array(mesh_from(pieces))
        self.values = np.array([x.c[0] for x in pieces])
        self.noise = {i: x.noise for i, x in enumerate(pieces) if x.noise is not None}

    @cached_property
    def _terms(self) -> Array:
        """The error samples' coefficients: by degree, sample and piece."""
        length = max((x.shape[1] for x in self.noise.values()), default=0)
        terms = np.zeros((length, noise.SAMPLES, len(self.values)))
        for i, samples in self.noise.items():
            terms[: samples.shape[1], :, i] = samples.T
        return terms

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        x, knots = anchor + offset, arithmetic.array(self.knots)
        piece = np.searchsorted(knots[1:-1], x, "right")
        piece -= (piece > 0) & np.asarray((x == knots[piece]) & (offset < 0), bool)
        values = arithmetic.array(self.values[piece])
        if not tracked:
            return Samples(values)
        t = DOUBLE.array((x - knots[piece]) / ((knots[piece + 1] - knots[piece]) / 2) - 1)
        angles, samples = np.arccos(t.clip(-1, 1)), np.zeros((noise.SAMPLES, *x.shape))
        for degree, c in enumerate(self._terms):
            samples += c[:, piece] * np.cos(degree * angles)
        return Samples(values, arithmetic.array(samples))


def levels_of(pieces: Pieces) -> Levels | None:
    """The formula of a staircase, or None if these pieces are not one."""
    flat = all(len(x.c) == 1 and x.arithmetic.is_double and x.tracking for x in pieces)
    plain = flat and not any(is_complex(x.c) for x in pieces)
    return Levels(pieces) if plain and all(type(x) is float for x in mesh_from(pieces)) else None


@dataclass(frozen=True, eq=False)
class Step(Formula):
    """A ufunc of formulas and numbers, with hints of its own."""

    ufunc: np.ufunc
    operands: tuple[Formula | Number, ...]
    steps: int
    marks: Array = field(default_factory=lambda: np.zeros(0))

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        operands = []
        for x in self.operands:
            if isinstance(x, Formula):
                operands.append(x.at(anchor, offset, arithmetic, tracked))
            elif tracked:
                operands.append(constant(x, arithmetic, max(np.ndim(anchor), np.ndim(offset))))
            else:
                operands.append(Samples(arithmetic.number(x)))
        return through(self.ufunc, operands, arithmetic, tracked)

    def hints(self, a: float, b: float) -> list[float]:
        own = self.marks[(a <= self.marks) & (self.marks <= b)].tolist() if len(self.marks) else []
        return own + [y for x in self.operands if isinstance(x, Formula) for y in x.hints(a, b)]


def _affine(name: str, line: Line, number: Fraction, is_first: bool) -> Line | None:
    """The line that is the sum, difference, product or quotient of one and a number."""
    if name in ("add", "subtract"):
        shift = number / line.slope * (1 if name == "add" else -1)
        size = abs(float(shift)) * (number.denominator > 1 and is_rounded(float(number)))
        sign = -1 if name == "subtract" and not is_first else 1
        return Line(line.slope * sign, line.root - shift, line.doubt + size)
    if not number or (name == "divide" and not is_first):
        return None
    return Line(
        line.slope / number if name == "divide" else line.slope * number, line.root, line.doubt
    )


def formula_of(
    ufunc: np.ufunc, operands: Sequence[Formula | Number], arithmetic: Arithmetic
) -> Formula | None:
    """The formula of a ufunc's result, or None. An operand that has no formula is None."""
    name, first, last = ufunc.__name__, operands[0], operands[-1]
    if first is None or last is None or not (arithmetic.is_double or name in FUNCTIONS):
        return None
    steps = 1 + sum(x.steps for x in operands if isinstance(x, Formula))
    line, number = (first, last) if isinstance(first, Line) else (last, first)
    if name == "negative":
        name, number = "multiply", -1
    if name in AFFINE and isinstance(line, Line) and isinstance(number, (float, int, Fraction)):
        with suppress(OverflowError):
            if found := _affine(name, line, Fraction(number), line is first):
                return found
    return Step(ufunc, tuple(operands), steps) if steps <= MAX_STEPS else None


class Evaluated(Source):
    """A formula on an interval."""

    def __init__(self, formula: Formula, space: Space, arithmetic: Arithmetic) -> None:
        super().__init__(self.at, space, arithmetic)
        self.formula, (a, b), self.checks = formula, space.interval, FEW_CHECKS
        self.hints = sorted(set(formula.hints(float(a), float(b))))

    def on(self, interval: Mesh) -> Evaluated:
        return Evaluated(self.formula, self.space.on(interval), self.arithmetic)

    def sampled(self, anchor: Array, offset: Array, tracked: bool = True) -> Samples:
        found = self.formula.at(anchor, offset, self.arithmetic, tracked)
        if not is_finite(found.values).all():
            require_finite(found.values, anchor + offset)
        return found

    def at(self, x: Array) -> Array:
        return self.sampled(x, 0 * x, False).values

    def _at_unit(self, t: Array) -> Samples:
        """Each point is reached from the nearer end."""
        ends, right = self.space.interval, np.asarray(t > 0, int)
        offset = (t + (1 - 2 * right)) * half_length(ends, self.arithmetic)
        if not all(isinstance(end, float) for end in ends):
            offset = offset + np.array([residue(end, self.arithmetic) for end in ends])[right]
        return self.sampled(self.arithmetic.array(ends)[right], offset)

    def on_grid(self, shape: Shape) -> tuple[Array, Number]:
        values, self.samples = self._at_unit(self.space.grid(shape[0], self.arithmetic))
        self.last = len(values)
        return values, largest(cast(Array, self.samples)) / self.arithmetic.eps

    def miss(self, c: Array) -> Number:
        return self.miss_near_hints(c)

    def inherited(self, n: int) -> Array | None:
        return self.samples
