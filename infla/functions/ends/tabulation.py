"""From a formula to its table: pieces that grow fourfold, between the laws at its ends."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from infla.functions.construct import approximate
from infla.functions.ends.survey import LOOKS, MATCHED, Survey
from infla.functions.ends.tables import SPARED, Stretch
from infla.functions.ends.tails import NoLimitError, Tail
from infla.functions.formula import Evaluated, Formula
from infla.functions.piecewise import built
from infla.functions.resolve import at_most
from infla.functions.samples import Samples
from infla.functions.sources import MANY_CHECKS
from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    is_finite,
    largest,
    noise,
    show,
)
from infla.operators.numbers.domains import Mesh, Point, describe, distance, intervals
from infla.operators.numbers.errors import ConvergenceError, InflaError
from infla.operators.numbers.sampling import UserFunction, sample
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series
from infla.operators.spaces.transforms import at_end

DEPARTED = 1e-3  # of its term: where a function leaves its law, a regular end's piece may end
REACHES = range(8, -6, -2)  # octaves beyond that place, for the piece's length
SHORT = 64  # samples, in double, that resolve that piece
UNDERFLOWN = 1e-290  # values below this have too few digits to be resolved
NEAREST = 2**10  # ulps: a callable is asked no nearer to an end than this
QUOTIENT = 2.0**-10  # of the distance from an end: the step that gives a callable's slope


@dataclass(frozen=True)
class Called(Formula):
    """A user's callable, which knows a point only as it is rounded. It is not kept."""

    function: UserFunction
    mesh: Mesh
    steps = 0

    def _values(self, x: Array, arithmetic: Arithmetic) -> Array:
        def guarded(x: Array) -> Number:
            try:
                return self.function(x)
            except ArithmeticError:  # Python's own numbers raise where NumPy's overflow
                return math.nan * x

        return sample(guarded, arithmetic, x, must_be_finite=False)[0]

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        x, (a, b) = (anchor + offset).ravel(), arithmetic.array([self.mesh[0], self.mesh[-1]])
        gaps, rounding = np.minimum(x - a, b - x), np.abs(x) * arithmetic.eps
        values, shape = np.full(len(x), arithmetic.number(math.nan)), np.shape(anchor + offset)
        errors, own = 0 * values, np.asarray(gaps > NEAREST * rounding, bool)
        if own.any():
            found = self._values(x[own], arithmetic)
            values = values + 0 * found[:1] if is_finite(found[0]) else values.astype(found.dtype)
            values[own] = found
        if not tracked:
            return Samples(values.reshape(shape))
        if own.any():  # the lesser of two slopes, so that a jump passes for none
            step = np.minimum(gaps[own] * QUOTIENT, rounding[own] * NEAREST**2)
            rises = [np.abs(self._values(x[own] + y, arithmetic) - found) for y in (step, -step)]
            slopes = np.minimum(*rises) / np.where(step != 0, step, 1)
            errors[own] = np.abs(found) * arithmetic.eps + slopes * rounding[own]
        return Samples(
            values.reshape(shape), (noise.pattern(len(x)) * errors / 2).reshape(-1, *shape)
        )


def require_law(tail: Tail, end: Point) -> None:
    """Raise unless a law can stand for a function at an end."""
    if not tail.has_limit:
        raise NoLimitError(
            f"the function has no limit at x = {show(end)}: it oscillates, or settles too slowly "
            "to tell. Take it on a shorter interval, as in Fun(f, (a, b))."
        )
    if not tail.is_known:
        raise NoLimitError(
            f"the function grows faster than any power toward x = {show(end)}, so it has no "
            "integral, roots or extremes here. Written in x and ufuncs, as np.exp(x), it can be "
            "evaluated and used in equations. Otherwise take it on a shorter interval, as in "
            "Fun(f, (a, b))."
        )


def _out_of_noise(survey: Survey, start: int) -> list[float]:
    """The distance at which a function is first well known, if it was mere noise up to `start`.

    Then it has left its law, which is zero, only because it has come into sight.
    """
    sizes, errors = np.abs(survey.values), survey.errors
    if survey.near.level or survey.near.amplitude or errors[start] <= DEPARTED * sizes[start]:
        return []
    shares = np.where(sizes != 0, errors / np.where(sizes != 0, sizes, 1), 1)[start:]
    return [float(survey.t[start + int(np.argmax(shares <= MATCHED * shares.min()))])]


def regular_piece(survey: Survey, limit: float) -> Series | None:
    """A short series from the anchor to `limit` at most, if the function is smooth there."""
    tail, arithmetic = survey.near, survey.arithmetic
    if not tail.is_bounded or tail.power != round(float(tail.power.real)):
        return None
    t, values, errors = survey.looks
    start = survey.onset(tail, DEPARTED)
    reach = min(float(survey.t[start]), 1 if start == len(survey.t) - 1 else math.inf)
    lengths = [math.ldexp(x, y) for x in (*_out_of_noise(survey, start), reach) for y in REACHES]
    for length in dict.fromkeys(min(x, limit) for x in lengths):
        with suppress(InflaError), at_most(SHORT * arithmetic.bits // DOUBLE.bits):
            piece = approximate(
                Evaluated(survey.along, chebyshev((0.0, length)), arithmetic), clean=True
            )
            own = (t < length) & (t > length * float(arithmetic.eps))
            error = largest(np.abs(piece.doubt()).sum(axis=1)) + piece.evaluation_error()
            misses = np.abs(piece.evaluate(arithmetic.array(t[own])) - values[own])
            start = abs(at_end(piece.c, -1)[0] - tail.level) - MATCHED * tail.error
            if (misses <= MATCHED * (errors[own] + error)).all() and start <= MATCHED * error:
                return piece
    return None


def _cell(survey: Survey, interval: Mesh, tol: Number, is_opaque: bool) -> Pieces:
    t, values, _ = survey.looks
    own, space = values[(t >= interval[0]) & (t <= interval[1])], chebyshev(interval)
    source = Evaluated(survey.along, space, survey.arithmetic)
    if survey.arithmetic.is_double and len(own) > LOOKS and largest(own) < UNDERFLOWN:
        return (Series(np.zeros(1), space, DOUBLE),)
    if is_opaque and survey.arithmetic.is_double:
        source.checks = MANY_CHECKS
    return built(source, tol)


def _level(tail: Tail, arithmetic: Arithmetic) -> tuple[Series, Tail]:
    """A constant law's first octaves as a piece, from which laws can be fitted to its integral."""
    edge = math.ldexp(tail.edge, SPARED if tail.is_far else -SPARED)
    samples = arithmetic.array(noise.pattern(1) * (tail.error * bool(tail.level)))
    space = chebyshev(tuple(sorted((edge, tail.edge))))
    return Series(arithmetic.array([tail.level]), space, arithmetic, samples), tail.read_at(edge, 0)


def stretch_of(survey: Survey, mesh: Mesh, tol: Number = None) -> Stretch:
    """The table along one ray."""
    ray, arithmetic, t = survey.ray, survey.arithmetic, survey.t
    places = (float(distance(ray.anchor, x)) * ray.sign for x in mesh[1:-1])
    stated, near, far = [x for x in places if 0 < x < ray.length], None, None
    require_law(survey.near, ray.anchor)
    if ray.length == math.inf:
        require_law(survey.far, ray.end(True))
    first = regular_piece(survey, min([ray.length, *stated]))
    if first:
        start = int(np.searchsorted(t, first.interval[1], "right"))
    else:
        start = min(
            survey.onset(survey.near), int(np.searchsorted(t, min(stated, default=t[-1]))) - 1
        )
        if ray.length == math.inf:
            start = min(start, max(survey.onset(survey.far), int(np.searchsorted(t, 1 / 2))))
        near = survey.from_index(
            survey.near, start := max(start - SPARED * bool(survey.near.amplitude), 0)
        )
    if ray.length == math.inf:
        stop = max(
            survey.onset(survey.far), start + 1, int(np.searchsorted(t, max(stated, default=0)))
        )
        stop = min(stop + SPARED * bool(survey.far.amplitude), len(t) - 1)
        far = survey.from_index(survey.far, stop)
    low, high = first.interval[1] if first else t[start], far.edge if far else ray.length
    inner = [x for x in t[start::2].tolist() if 1.5 * low < x < high / 1.5]
    inner = [x for x in inner if not any(abs(x - y) < x * DEPARTED for y in stated)]
    knots, pieces = sorted({float(low), *inner, *stated, high}), [first] if first else []
    is_opaque = isinstance(survey.along.formula, Called)
    for interval in intervals(tuple(knots)):
        try:
            pieces += _cell(survey, interval, tol, is_opaque)
        except ConvergenceError:
            a, b = sorted(float(ray.anchor) + ray.sign * x for x in interval)
            raise ConvergenceError(
                f"the function cannot be resolved on {describe((a, b))}. It has a pole or noise "
                "there, or oscillates on toward an end while it decays only like a power. Only "
                "an end may be singular: take it on a shorter interval, as in Fun(f, (a, b))."
            ) from None
    if near and not near.amplitude:
        piece, near = _level(near, arithmetic)
        pieces.insert(0, piece)
    if far and not far.amplitude:
        piece, far = _level(far, arithmetic)
        pieces.append(piece)
    return Stretch(ray, tuple(pieces), near, far)
