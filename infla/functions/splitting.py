"""Where to cut a function that no short series resolves.

Cells are halved until a few samples resolve each. Halving zooms in on every jump and kink, and
those become cuts. What lies between them is halved as it needs, and then merged as far as it can
be. All the cells of one round are sampled at once.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from infla.adaptive.effort import CALL, spend
from infla.adaptive.progress import tick
from infla.functions.resolve import BLURRED, PLATEAU, SAMPLE_STEPS, SAMPLE_WORK
from infla.functions.samples import Samples
from infla.functions.sources import GOLDEN, Source
from infla.operators.numbers import DOUBLE, Array, Number
from infla.operators.numbers.domains import Mesh, Point, point
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.spaces.transforms import (
    at_end,
    grid,
    grid_size,
    to_coefficients,
    values_by_row,
)

MAX_PIECES = 2**14  # of a Fun
ZOOM, PIECE, MERGED = 16, 64, 128  # the samples of a cell, in double: in each of the three stages
RATIO = 0.4871  # at which a cell is halved: round numbers, where formulas give 0 / 0, are avoided
ROUNDINGS = 8  # by which a resolved cell's last coefficients, and its end values, may be off
NARROWEST = 64  # ulps: a cell that is not halved again
NEAR_ZERO = 2.0**-8  # of the interval: nearer to 0 than this, the ulps are taken to be as wide
TINY_CELL, TINY_CELLS = 1e-7, 16  # of the interval, and their number: these show a function's noise
WINDOWS = 1 / 4, 4, 64, 1024  # of a cell: the steps of the grids that locate a kink in it
ORDERS, CLEAR = (1, 2, 3), 16  # of the derivatives whose jumps are; and the contrast that it takes


class TooManyError(ConvergenceError):
    """More cells are unresolved than the limit allows."""


class RoughEndError(ConvergenceError):
    """No cell at an end is narrow enough."""


def roundest(low: Number, high: Number) -> Point:
    """The number of an interval that is written in the fewest digits, as a user's would be."""
    if low <= 0 <= high:
        return 0.0
    middle = (low + high) / 2
    for digits in range(DOUBLE.digits + 2):
        if low <= (x := float(f"{float(middle):.{digits}e}")) <= high:
            return x
    return point(middle)


@dataclass
class Survey:
    """Judges cells of one source.

    Attributes
    ----------
    level
        The relative error that counts as none.
    scale
        The function's mean size: a smaller value need not be resolved beside itself.
    most
        The most unresolved cells.
    is_lossy
        Whether the source's own errors matter, and so are asked for; None before the first look.
    blur
        The length over which rounding smears its jumps, as that of exp(x) - 1.1 does its sign.
    """

    source: Source
    level: Number
    most: int
    scale: Number = 0
    is_lossy: bool | None = None
    blur: Number = 0

    def __post_init__(self) -> None:
        self.arithmetic = self.source.arithmetic
        self.ends = self.arithmetic.array(self.source.space.interval)
        self.length = self.ends[1] - self.ends[0]
        margin = np.maximum(np.abs(self.ends), self.ulps(0 * self.ends)) * self.arithmetic.eps
        self.inner = self.ends + margin * [1, -1]

    def ulps(self, x: Array) -> Array:
        """The spacing of numbers, as far as it matters."""
        return np.asarray(np.maximum(np.abs(x), self.length * NEAR_ZERO) * self.arithmetic.eps)

    def values(self, x: Array) -> Samples:
        """The function, which is never asked at an end."""
        inside = np.minimum(np.maximum(x, self.inner[0]), self.inner[1])
        spend(CALL + x.size * (SAMPLE_WORK + SAMPLE_STEPS * self.arithmetic.cost))
        if self.is_lossy is False:
            return Samples(self.source.at(inside.ravel()).reshape(x.shape))
        values, samples = self.source.sampled(inside.ravel(), 0 * inside.ravel())
        sizes = None if samples is None else np.abs(samples).max(axis=0).reshape(x.shape)
        return Samples(values.reshape(x.shape), sizes)

    def fitted(self, a: Array, b: Array, count: int, closed: bool) -> tuple[Array, Array, Array]:
        """Each cell's interpolant, its error, and the error that it may have.

        A `closed` cell must match the function at its ends, and any other just inside them.
        """
        arithmetic, eps = self.arithmetic, self.arithmetic.eps
        n = grid_size(count * arithmetic.bits // DOUBLE.bits)
        inner = a[:, None] + np.outer((b - a) / 2, 1 + grid(n, arithmetic))
        margin = (
            0
            if closed
            else (np.abs(a) + np.abs(b)) * eps + np.minimum(self.blur, (b - a) / n**2 / 4)
        )
        low, high = (a + margin)[:, None], (b - margin)[:, None]
        x = np.hstack([high, np.minimum(np.maximum(inner, low), high), low])
        values, known = self.values(x)
        c, sizes = to_coefficients(values[:, 1:-1], arithmetic), np.abs(values).max(axis=1)
        misses = np.hstack([at_end(c, 1), at_end(c, -1)]) - values[:, [0, -1]]
        errors = np.maximum(np.abs(c[:, -n // 4 :]).sum(axis=1), np.abs(misses).max(axis=1) / 2)
        # Rounding the points moves the values by the slope; a jump must not pass for one.
        steps = np.diff(x)
        slopes = np.sort(np.abs(np.diff(values) / np.where(steps != 0, steps, np.inf)))[:, -3]
        jitter = slopes * ((np.abs(a) + np.abs(b)) * eps / 2 + self.blur)
        jitter = jitter if known is None else jitter + known.max(axis=1)
        means = np.abs(values[:, 1:-1]).mean(axis=1)  # a cell's end may stand on a pole
        self.scale = max(self.scale, (means * (b - a)).sum() / self.length)
        heights = np.maximum(sizes, self.scale)
        if known is not None and (known.max(axis=1) > ROUNDINGS * eps * heights).any():
            self.is_lossy = True
        floors = heights * self.level + np.minimum(jitter, heights * BLURRED)
        return c, errors, floors * ROUNDINGS

    def allow_noise(self) -> None:
        """Raise the level to the function's own noise, if that is low enough to be rounding."""
        a = self.ends[0] + self.length * ((np.arange(1, TINY_CELLS + 1) * GOLDEN) % 1)
        c, errors, floors = self.fitted(a, a + self.length * TINY_CELL, ZOOM, True)
        sizes = np.maximum(np.abs(c[:, 0]), self.scale)
        noisy = np.where(errors > floors / 2, errors / np.where(sizes != 0, sizes, 1), 0)
        level = np.sort(noisy)[-TINY_CELLS // 4]
        if level > max(self.arithmetic.eps**PLATEAU, self.level * ROUNDINGS):
            raise TooManyError("it is noisy")
        self.level = max(self.level, level)

    def halves(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The two parts of each cell, side by side."""
        if len(a) > self.most:
            raise TooManyError("it needs too many pieces")
        tick(f"{len(a)} rough places")
        middle = a + (b - a) * RATIO
        return np.column_stack([a, middle]).ravel(), np.column_stack([middle, b]).ravel()

    def are_narrow(self, a: Array, b: Array) -> Array:
        """Which cells cannot be halved."""
        return np.asarray(b - a <= NARROWEST * self.ulps(a), bool)

    def are_rough(self, a: Array, b: Array, count: int, closed: bool) -> Array:
        """Which cells are not resolved."""
        _, errors, floors = self.fitted(a, b, count, closed)
        return np.asarray(errors > floors, bool)


def _jumps(cells: Survey, a: Array, b: Array) -> tuple[Array, Array]:
    """The neighbouring numbers between which the function jumps, in each of some narrow cells."""
    left, right = cells.values(a).values, cells.values(b).values
    with suppress(IllPosedError):  # at the jump itself it may be 0 / 0
        for _ in range(NARROWEST.bit_length() + 1):
            here = cells.values(middle := (a + b) / 2).values
            passed = np.asarray(np.abs(here - left) > np.abs(here - right), bool)
            a, b = np.where(passed, a, middle), np.where(passed, middle, b)
    return a, b


def _kinks(cells: Survey, a: Array, b: Array) -> tuple[Array, Array]:
    """Narrower intervals for the places, in some cells, at which a derivative jumps.

    On an even grid, differences of the next order are a B-spline, whose centroid is that place.
    """
    places, doubts, eps = (a + b) / 2, (b - a) / 2, cells.arithmetic.eps
    steps = 2 ** np.round(np.log2(DOUBLE.array(b - a)))
    for step in (steps * x for x in WINDOWS if len(a) and steps.min() * x * ZOOM < cells.length):
        x = (
            np.round(DOUBLE.array(a + b) / 2 / step) + np.arange(-ZOOM // 2, ZOOM // 2)[:, None]
        ) * step
        x, inside = cells.arithmetic.array(x), (x[0] > cells.ends[0]) & (x[-1] < cells.ends[1])
        differences = cells.values(x).values
        rounding, differences = np.abs(differences).max(axis=0) * eps, np.diff(differences, axis=0)
        for order in ORDERS:
            differences = np.diff(differences, axis=0)
            bump = np.abs(differences - np.sort(differences, axis=0)[len(differences) // 2])
            near = np.abs(np.arange(len(bump))[:, None] - bump.argmax(axis=0)) <= order
            mass, rest = (bump * near).sum(axis=0), (bump * ~near).max(axis=0) + rounding * 2**order
            signed = np.abs(
                (differences - np.sort(differences, axis=0)[len(bump) // 2]).sum(axis=0)
            )
            mass = np.where(mass != 0, mass, 1)
            offsets = (bump * near * (np.arange(len(bump))[:, None] + (order + 1) / 2)).sum(
                axis=0
            ) / mass
            found, doubt = (
                x[0] + offsets * step,
                step * 2 * order * (rest + np.abs(mass - signed) / 4) / mass,
            )
            better = inside & np.asarray(
                (doubt < doubts)
                & (doubt * CLEAR < step)
                & (np.abs(found - places) <= doubts + doubt + step),
                bool,
            )
            places, doubts = np.where(better, found, places), np.where(better, doubt, doubts)
    doubts = np.maximum(doubts, np.abs(places) * eps)
    return places - doubts, places + doubts


def _edges(cells: Survey, mesh: Array, rough: Array) -> list[Point]:
    """A point of each cell that is rough though its halves are not, or that cannot be halved."""
    a, b, low, high = mesh[:-1], mesh[1:], [mesh[:0]], [mesh[:0]]
    found: list[tuple[Number, Number]] = []
    while rough.any():
        a, b = a[rough], b[rough]
        if (narrow := cells.are_narrow(a, b)).any():
            found += zip(*_jumps(cells, a[narrow], b[narrow]))
            if narrow.all():
                break
        a, b = cells.halves(a[~narrow], b[~narrow])
        rough = cells.are_rough(a, b, ZOOM, True)
        last = ~(rough[::2] | rough[1::2])
        low, high = [*low, a[::2][last]], [*high, b[1::2][last]]
    found += zip(*_kinks(cells, np.concatenate(low), np.concatenate(high)))
    points = sorted({roundest(low, high) for low, high in found})
    x = cells.arithmetic.array([cells.ends[0], *points, cells.ends[1]])
    wide = ~cells.are_narrow(x[:-1], x[1:])
    return [
        p
        for p, apart, y in zip(points, wide, x[1:])
        if apart and x[-1] - y > NARROWEST * cells.ulps(y)
    ]


def _blur(cells: Survey, edges: Array) -> Number:
    """How far from its cut a jump may still be under way."""
    steps = np.outer(2.0 ** np.arange(NARROWEST.bit_length() + 1), cells.ulps(edges))
    left, right = (cells.values(edges + side * steps).values for side in (-1, 1))
    jumps = np.abs(right[-1] - left[-1])
    gaps = np.maximum(np.abs(left - left[-1]), np.abs(right - right[-1]))
    is_jump = (jumps > cells.scale * BLURRED) & (gaps.max(axis=0) < 2 * jumps)  # and not a pulse
    return (2 * steps * ((gaps > jumps / CLEAR) & is_jump)).max(initial=0)


def _halved(cells: Survey, mesh: Array) -> Array:
    """The mesh, refined until every cell is resolved."""
    a, b, knots = mesh[:-1], mesh[1:], [mesh]
    while (rough := cells.are_rough(a, b, PIECE, False)).any():
        if (narrow := rough & cells.are_narrow(a, b)).any():
            at_end = (a[narrow] == mesh[0]).any() or (b[narrow] == mesh[-1]).any()
            raise (RoughEndError if at_end else ConvergenceError)("it is singular")
        a, b = cells.halves(a[rough], b[rough])
        knots.append(a[1::2])
    return np.sort(np.concatenate(knots))


def _merged(cells: Survey, mesh: Array) -> Array:
    """The mesh without the knots that it can spare. A union must match samples of both parts."""
    needed, arithmetic = np.zeros(len(mesh), bool), cells.arithmetic
    needed[[0, -1]], t = True, (1 + grid(ZOOM, arithmetic)) / 2
    while len(free := np.flatnonzero(~needed)[::2]):
        a, knot, b = mesh[free - 1], mesh[free], mesh[free + 1]
        c, errors, floors = cells.fitted(a, b, MERGED, False)
        if (spare := np.asarray(errors <= floors, bool)).any():
            a, knot, b = (x[spare, None] for x in (a, knot, b))
            x = np.hstack([a + (knot - a) * t, knot + (b - knot) * t])
            union = values_by_row(c[spare], (x - a) / ((b - a) / 2) - 1, arithmetic)
            spare[spare] = np.abs(union - cells.values(x).values).max(axis=1) <= 4 * floors[spare]
        needed[free] = True
        mesh, needed = np.delete(mesh, free[spare]), np.delete(needed, free[spare])
    return mesh


def cuts_of(source: Source, tol: Number, first: int, most: int) -> tuple[Mesh, Number, Number]:
    """A mesh on whose pieces short series resolve a source; a negligible error; and its blur.

    The search starts from `first` cells, and raises if more than `most` are rough at once.
    """
    arithmetic, (low, high) = source.arithmetic, source.space.interval
    eps = DOUBLE.eps if source.coarse else arithmetic.eps
    cells = Survey(source, max((tol or 0) / ROUNDINGS**2, eps), most)
    share = arithmetic.array((np.arange(first - 1) + 2 * RATIO) / first)
    hints = arithmetic.array(source.hints) + cells.length * (RATIO * math.sqrt(eps) ** 1.5)
    inner = np.append(cells.ends[0] + cells.length * share, hints[hints < cells.ends[1]])
    start = np.sort(np.append(cells.ends, inner))
    with np.errstate(all="ignore"):
        _, errors, floors = cells.fitted(start[:-1], start[1:], ZOOM, True)
        cells.is_lossy = bool(cells.is_lossy) or first > 2 * ZOOM
        if (rough := np.asarray(errors > floors, bool)).mean() > 1 / 4:
            cells.allow_noise()
        if edges := _edges(cells, start, rough):
            cells.blur = _blur(cells, arithmetic.array(edges))
        mesh = _merged(cells, _halved(cells, arithmetic.array([low, *edges, high])))
    if len(mesh) > MAX_PIECES + 1:
        raise TooManyError("it needs too many pieces")
    return (low, *map(point, mesh[1:-1].tolist()), high), cells.scale * eps, cells.blur
