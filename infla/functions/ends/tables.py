"""A function as series on pieces that are graded toward its open ends, with a law beyond them.

Places are held as distances from an anchor, so that they can come as close to it as need be.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from infla.functions.ends.tails import RECENT, NoLimitError, Tail, fitted
from infla.functions.formula import Formula
from infla.functions.samples import Samples
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, largest, noise, show
from infla.operators.numbers.domains import Mesh, Point, distance
from infla.operators.numbers.errors import IllPosedError
from infla.operators.spaces.chebyshev import CHEBYSHEV
from infla.operators.spaces.series import Pieces, Series, mesh_from, piecewise, stack_of
from infla.operators.spaces.stack import Stack

SPARED = 4  # octaves: the fewest that a table keeps when a law takes over early


class Ray(NamedTuple):
    """The points anchor + sign t, for distances t up to `length`."""

    anchor: Point
    sign: int
    length: float

    def distance(self, anchor: Array, offset: Array, arithmetic: Arithmetic) -> Array:
        """The t of anchor + offset."""
        return np.asarray(((anchor - arithmetic.number(self.anchor)) + offset) * self.sign)

    def end(self, is_far: bool) -> Point:
        """The anchor, or the infinite end."""
        return self.sign * math.inf if is_far else self.anchor


def rays_of(mesh: Mesh) -> tuple[Ray, ...]:
    """From left to right: one from each finite end or, if there is none, two from 0."""
    a, b = mesh[0], mesh[-1]
    if a == -math.inf:
        return (Ray(b, -1, math.inf),) if b < math.inf else (Ray(0.0, -1, b), Ray(0.0, 1, b))
    if b == math.inf:
        return (Ray(a, 1, math.inf),)
    return Ray(a, 1, half := float(distance(a, b)) / 2), Ray(b, -1, half)


@dataclass(frozen=True)
class Along(Formula):
    """A formula as a function of the distance along a ray."""

    formula: Formula
    ray: Ray

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        start, sign, _ = self.ray
        if start:
            anchor, offset = 0 * anchor + arithmetic.number(start) * sign, anchor + offset
        return self.formula.at(anchor * sign, offset * sign, arithmetic, tracked)

    def hints(self, a: float, b: float) -> list[float]:
        start, sign = float(self.ray.anchor), self.ray.sign
        found = self.formula.hints(*sorted((start + sign * a, start + sign * b)))
        return [t for x in found if a <= (t := (x - start) * sign) <= b]


def diverging(end: Point) -> IllPosedError:
    """The error for an integral that does not converge."""
    return NoLimitError(
        f"the integral diverges at x = {show(end)}, or converges too slowly to tell. Subtract the "
        "part that diverges, or integrate Fun(f, (a, b)) over a shorter interval."
    )


@dataclass(frozen=True, eq=False)
class Stretch:
    """Series in the distance along a ray, and the laws before and after them, at open ends."""

    ray: Ray
    pieces: Pieces
    near: Tail | None = None
    far: Tail | None = None

    @property
    def arithmetic(self) -> Arithmetic:
        """That of the series."""
        return self.pieces[0].arithmetic

    @property
    def tails(self) -> list[Tail]:
        """Those that it has."""
        return [x for x in (self.near, self.far) if x]

    @cached_property
    def _stack(self) -> Stack:
        return stack_of(self.pieces)

    def _by_series(self, t: Array, arithmetic: Arithmetic, tracked: bool) -> Array:
        """The values, and then any samples of their errors, as rows."""
        if arithmetic.is_double:
            return self._stack._replace(c=self._stack.c[: None if tracked else 1]).at(t)
        pieces = [x.at(arithmetic) for x in self.pieces]
        rows = zip(
            *([replace(x, c=c) for c in (x.c, *(x.doubt() if tracked else ()))] for x in pieces)
        )
        return np.array([piecewise(own, t) for own in rows])

    def rows(self, t: Array, arithmetic: Arithmetic, tracked: bool = True) -> Array:
        """`_by_series`, at any vector of distances."""
        low, high = arithmetic.array([self.pieces[0].interval[0], self.pieces[-1].interval[1]])
        rows = self._by_series(np.minimum(np.maximum(t, low), high), arithmetic, tracked)
        for tail in self.tails:
            if (beyond := np.asarray(t > high if tail.is_far else t < low, bool)).any():
                own = tail.rows(np.abs(t[beyond]), arithmetic)[: len(rows)]
                rows = rows.astype(np.result_type(rows, own))
                rows[:, beyond] = own
        return rows

    def with_laws(self, near: bool, far: bool) -> Stretch:
        """The same series with laws fitted at these ends, which take over where they do better."""
        bare, arithmetic, mesh = (
            Stretch(self.ray, self.pieces),
            self.arithmetic,
            mesh_from(self.pieces),
        )
        low, high, tails = float(mesh[0]), float(mesh[-1]), {}
        count = int(math.log2(high) - (math.log2(low) if low else math.log2(mesh[1]) - RECENT))
        for is_far in [False] * near + [True] * far:
            powers = np.arange(count, -1, -1)
            t = np.ldexp(high, -powers) if is_far else np.ldexp(low, powers)
            rows = bare.rows(arithmetic.array(t), arithmetic)
            errors = np.abs(rows[1:]).max(axis=0)
            tail = fitted(t, rows[0], errors, largest(rows[0]), arithmetic)
            least = max(min(SPARED, count), count // 2 * (near and far and not tail.amplitude))
            if not tail.is_known or abs(math.log2(tail.edge / t[0])) < least:
                at = least if tail.is_known else -1
                tail = tail.read_at(
                    float(t[at]), tail.at(arithmetic.array(t[[at]]), arithmetic)[0][0]
                )
            tails[is_far] = tail
        if near and far and not tails[False].edge < tails[True].edge:  # one law holds throughout
            for is_far, edge in ((False, low), (True, high)):
                value = bare.rows(arithmetic.array([edge]), arithmetic, False)[0, 0]
                tails[is_far] = tails[is_far].read_at(edge, value)
        low, high = (tails[x].edge if x in tails else y for x, y in ((False, low), (True, high)))
        return Stretch(self.ray, within(self.pieces, low, high), tails.get(False), tails.get(True))

    def refitted(self, pieces: Sequence[Series]) -> Stretch:
        """Another function with the same open ends."""
        return Stretch(self.ray, tuple(pieces)).with_laws(bool(self.near), bool(self.far))

    def beyond(self, tail: Tail | None) -> Series:
        """The integral under one of its laws, as a constant."""
        found = tail.integral() if tail and tail.is_known else None if tail else (0, 0)
        if found is None:
            raise diverging(self.ray.end(tail is self.far))
        samples = self.arithmetic.array(noise.pattern(1, hash(found[0])) * found[1])
        return Series(self.arithmetic.array(found[:1]), CHEBYSHEV, self.arithmetic, samples)


def within(pieces: Pieces, low: float, high: float) -> Pieces:
    """The part of a function between two places."""
    return tuple(
        x.restrict((max(a, low), min(b, high)))
        for x in pieces
        for a, b in [x.interval]
        if a < high and b > low
    )


def _plus(series: Series, constant: Series) -> Series:
    return series.add(replace(constant, space=series.space))


@dataclass(frozen=True, eq=False)
class Table(Formula):
    """One or two stretches, from left to right."""

    stretches: tuple[Stretch, ...]
    steps = 0

    @staticmethod
    def of(pieces: Pieces) -> Table:
        """That of a function with no open end."""
        return Table((Stretch(Ray(0.0, 1, math.inf), tuple(x.in_chebyshev() for x in pieces)),))

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        first, last = self.stretches[0], self.stretches[-1]
        t, other = (x.ray.distance(anchor, offset, arithmetic) for x in (first, last))
        is_last = np.asarray(other >= 0 if last.ray.sign > 0 else other <= t, bool).ravel()
        is_last |= first is last
        parts = [
            (own, x.rows(y.ravel()[own], arithmetic, tracked))
            for x, y, own in ((first, t, ~is_last), (last, other, is_last))
            if own.any()
        ]
        rows = arithmetic.zeros((1 + noise.SAMPLES * tracked, t.size), *(x for _, x in parts))
        for own, part in parts:
            rows[:, own] = part
        rows = rows.reshape(len(rows), *t.shape)
        return Samples(rows[0], rows[1:] if tracked else None)

    @cached_property
    def _cuts(self) -> Array:
        """The knots, but for those of the grading."""
        found = []
        for (anchor, sign, _), t in (
            (x.ray, DOUBLE.array(mesh_from(x.pieces))) for x in self.stretches
        ):
            is_cut = (t[1:-1] < t[:-2] * 2) | (t[2:] < t[1:-1] * 2) | (t[0] < 0) | (len(t) < RECENT)
            found.append(float(anchor) + sign * t[1:-1][is_cut])
        return np.concatenate(found)

    def hints(self, a: float, b: float) -> list[float]:
        return list(self._cuts[(a <= self._cuts) & (self._cuts <= b)].tolist())

    def laws(self) -> Iterator[tuple[Point, Tail]]:
        """Each open end, with its law."""
        return ((x.ray.end(tail.is_far), tail) for x in self.stretches for tail in x.tails)

    def diff(self) -> Table:
        """The derivative."""
        return Table(
            tuple(
                x.refitted([y.diff().scale(x.ray.sign) for y in x.pieces]) for x in self.stretches
            )
        )

    def cumsum(self) -> Table:
        """The integral from the left end."""
        stretches, total = [], None
        for x in self.stretches:
            sign, pieces = x.ray.sign, []
            total = total or x.beyond(x.near if sign > 0 else x.far)
            for piece in x.pieces[::sign]:
                rise, step = piece.cumsum().scale(sign), piece.integral()
                total, before = _plus(step, total), total
                pieces.append(_plus(rise, before if sign > 0 else total))
            stretches.append(x.refitted(pieces[::sign]))
        return Table(tuple(stretches))

    def integral(self) -> tuple[Number, Number, Number]:
        """The integral, its error, and the sum of the sizes of its parts."""
        parts = [y.integral() for x in self.stretches for y in x.pieces]
        parts += [x.beyond(tail) for x in self.stretches for tail in x.tails]
        values = np.array([x.c[0] for x in parts])
        error = largest(np.sum([x.doubt()[:, 0] for x in parts], axis=0))
        return values[np.argsort(np.abs(values))].sum(), error, np.abs(values).sum()

    def in_order(self) -> Iterator[tuple[Ray, Series]]:
        """The pieces from left to right."""
        return ((x.ray, y) for x in self.stretches for y in x.pieces[:: x.ray.sign])
