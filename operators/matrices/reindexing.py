"""Bands read in another order: transposed, at scattered rows, or folded from all the integers.

A matrix indexed by all integers is held with its rows and columns in the order 0, -1, 1, -2, ...,
which doubles its bandwidth. An *index* is the user's, and a *position* counts in that order.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from infla.operators.matrices.bands import Band, Chain, Diagonals, Rescaled, Total
from infla.operators.numbers import Arithmetic, Array, Number

GAP = 64  # rows that cost less to generate and drop than another call does


def fold(index: Array) -> Array:
    """The positions of some integers."""
    return np.where(index < 0, -2 * index - 1, 2 * index)


def unfold(position: Array) -> Array:
    """The integers at some positions."""
    return np.where(position % 2, -(position + 1) // 2, position // 2)


def runs(index: Array, gap: int) -> list[slice]:
    """The stretches of rising indices within which no step is above `gap`."""
    ends = [0, *(np.flatnonzero(np.diff(index) > gap) + 1), len(index)]
    return [slice(a, b) for a, b in pairwise(ends) if a < b]


@dataclass
class Scattered:
    """An infinite row whose entries can be had at any indices, and not only in ranges."""

    at: Callable[[Array], Array]

    def __call__(self, start: int, stop: int) -> Array:
        return self.at(np.arange(start, stop))


class Indexed(Band):
    """A matrix given by a function from row indices to its diagonals, as `along` returns them."""

    def __init__(
        self,
        rows: Callable[[Array], Array],
        reach: tuple[int, int],
        two_sided: bool,
        arithmetic: Arithmetic,
    ) -> None:
        folded = 2 * max(map(abs, reach))
        super().__init__(*((folded, folded) if two_sided else reach), arithmetic)
        self.rows, self.reach, self.two_sided = rows, reach, two_sided

    def diagonals(self, start: int, stop: int) -> Array:
        position = np.arange(start, stop)
        if not self.two_sided:
            return self.rows(position)
        index = unfold(position)
        own = self.rows(index)
        band = self.arithmetic.zeros((self.width, stop - start), own)
        band[fold(index + offsets(self)) - position + self.lower, position - start] = own
        return band


class Transposed(Band):
    """The transpose of a matrix, or its conjugate transpose."""

    def __init__(self, band: Band, conjugate: bool) -> None:
        super().__init__(band.upper, band.lower, band.arithmetic)
        self.band, self.conjugate, self.step = band, conjugate, band.step

    def diagonals(self, start: int, stop: int) -> Array:
        first = max(start - self.lower, 0)
        own = self.band.diagonals(first, max(stop + self.upper, first + 1))
        band = self.arithmetic.zeros((self.width, stop - start), own)
        for d in range(self.width):
            shift = start + d - self.lower - first
            low, high = max(-shift, 0), stop - start
            band[d, low:] = own[-1 - d, low + shift : max(high + shift, low + shift)]
        return band.conj() if self.conjugate else band


def widths(band: Band) -> tuple[int, int]:
    """The bandwidths, lower and upper, in indices."""
    match band:
        case Indexed():
            return band.reach
        case Rescaled():
            return widths(band.band)
        case Transposed():
            return widths(band.band)[::-1]
        case Total():
            lowers, uppers = zip(*map(widths, band.terms))
            return max(lowers), max(uppers)
        case Chain():
            left, right = widths(band.left), widths(band.right)
            return left[0] + right[0], left[1] + right[1]
    return band.lower, band.upper


def offsets(band: Band) -> Array:
    """Column minus row index for each diagonal, as a column."""
    lower, upper = widths(band)
    return np.arange(-lower, upper + 1)[:, None]


def spread(read: Callable[[Array], Array], index: Array, two_sided: bool) -> Array:
    """`read`, of rising indices, at an array of any indices. Those that do not exist give zero."""
    low, high = int(index.min()), int(index.max())
    low = low if two_sided else max(low, 0)
    if high - low < index.size:
        known, places = np.arange(low, max(high, low) + 1), np.maximum(index - low, 0)
    else:
        known, places = np.unique(np.maximum(index, low), return_inverse=True)
    values = read(known)[..., places.reshape(index.shape)]
    return values if two_sided or index.min() >= 0 else values * (index >= 0)


def along(band: Band, index: Array, two_sided: bool) -> Array:
    """Entry (i, i + offset) for each offset and for each of one or more indices i."""
    arithmetic, shifts = band.arithmetic, offsets(band)
    low, high = int(index.min()), int(index.max())
    if not two_sided and high - low < 2 * len(index):
        return band.diagonals(low, high + 1)[:, index - low]

    def around(other: Band, steps: Array) -> Array:
        return spread(lambda rows: along(other, rows, two_sided), index + steps, two_sided)

    parts: list[tuple[int, Array]]  # the first offset of some diagonals, and those
    match band:
        case Indexed():
            return band.rows(index)
        case Rescaled():
            return np.asarray(along(band.band, index, two_sided) * band.factor)
        case Transposed():
            d = np.arange(len(shifts))
            own = around(band.band, shifts)[d[::-1], d]
            return own.conj() if band.conjugate else own
        case Total():
            parts = [(-widths(x)[0], along(x, index, two_sided)) for x in band.terms]
        case Chain():
            left, steps = along(band.left, index, two_sided), offsets(band.left)
            right, lower = around(band.right, steps), widths(band.right)[0]
            parts = [(step - lower, right[:, d] * left[d]) for d, step in enumerate(steps[:, 0])]
        case Diagonals() if all(
            isinstance(x, Scattered) or not callable(x) for x in band.entries.values()
        ):
            parts = [(d, _diagonal(x, d, index, two_sided)) for d, x in band.entries.items()]
        case _:
            return spread(partial(by_runs, band.diagonals), index, two_sided)
    total = arithmetic.zeros((len(shifts), len(index)), *(part for _, part in parts))
    for first, part in parts:
        total[first - shifts[0, 0] :][: len(part)] += part
    return total


def _diagonal(entry: Number, offset: int, index: Array, two_sided: bool) -> Array:
    exists = two_sided | (index + offset >= 0)
    values = entry.at(np.where(exists, index, -offset)) if isinstance(entry, Scattered) else entry
    return np.asarray(values * exists)[None]


def by_runs(read: Callable[[int, int], Array], index: Array) -> Array:
    """What is generated by ranges, at some rising indices."""
    parts = (index[run] for run in runs(index, GAP))
    return np.hstack([read(int(x[0]), int(x[-1]) + 1)[..., x - x[0]] for x in parts])


def folded(band: Diagonals) -> Indexed:
    """Some diagonals, continued to all the integers."""
    return Indexed(lambda index: along(band, index, True), widths(band), True, band.arithmetic)
