"""The Chebyshev series of many pieces, in double, evaluated all at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from infla.operators.numbers import DOUBLE, Array
from infla.operators.numbers.jit import kernel
from infla.operators.spaces.transforms import grid


@kernel
def _sum(c: Array, first: Array, last: Array, s: Array, end: Array, values: Array) -> None:
    """Reinsch's recurrence, as in `transforms`, with each point's own stretch of each row of c."""
    for row in range(c.shape[0]):
        for i in range(len(s)):
            b = d = 0 * c[row, 0]
            for k in range(last[i] - 1, first[i], -1):
                z = c[row, k] + 2 * s[i] * b + (d if end[i] > 0 else -d)
                d = z if end[i] != 0 else b
                b = z + end[i] * b
            values[row, i] = c[row, first[i]] + (d if end[i] > 0 else -d) + s[i] * b


class Stack(NamedTuple):
    """Row r of piece p is c[r, starts[p] : starts[p + 1]]."""

    mesh: Array
    c: Array
    starts: Array

    @staticmethod
    def of(mesh: Array, pieces: Sequence[Array]) -> Stack:
        """From a matrix of rows for each piece."""
        starts = np.cumsum([0, *(x.shape[1] for x in pieces)])
        return Stack(mesh, np.ascontiguousarray(np.hstack(pieces)), starts)

    def on(self, mesh: Array, t: Array) -> Array:
        """Each row's values at the points t, not rounded, of each piece of another mesh."""
        a, b = mesh[:-1, None], mesh[1:, None]
        offsets = (b - a) / 2 * (1 + t)
        x = np.minimum(a + offsets, np.nextafter(b, a))
        which = (np.searchsorted(self.mesh, x, "right") - 1).clip(0, len(self.mesh) - 2)
        low, high = self.mesh[which], self.mesh[which + 1]
        return self._values(which, x, (a - low) + offsets, (b - high) - (b - a) / 2 * (1 - t))

    def at(self, x: Array) -> Array:
        """Each row's values at some points."""
        which = (np.searchsorted(self.mesh, x, "right") - 1).clip(0, len(self.mesh) - 2)
        return self._values(which, x, x - self.mesh[which], x - self.mesh[which + 1])

    def _values(self, which: Array, x: Array, left: Array, right: Array) -> Array:
        """Those at points in some pieces, given their offsets from the ends of those."""
        low, high = self.mesh[which], self.mesh[which + 1]
        half = (high - low) / 2
        left, right = left / half, right / half
        end = (right > -0.5).astype(float) - (left < 0.5)
        s = np.where(
            end < 0, left, np.where(end > 0, right, np.where(low == -high, x / half, left - 1))
        )
        values, which = np.empty((len(self.c), s.size), self.c.dtype), which.ravel()
        _sum(self.c, self.starts[which], self.starts[which + 1], s.ravel(), end.ravel(), values)
        return values.reshape(-1, *s.shape)


@lru_cache(maxsize=256)
def derivatives(length: int, order: int) -> Array:
    """The matrix that takes a row of coefficients to those of its derivative on [-1, 1]."""
    c = chebyshev.chebder(np.eye(length), order).T
    return np.pad(c, ((0, 0), (0, length - c.shape[1])))


def basis(length: int, order: int, t: Array) -> Array:
    """T_j^(order)(t_i), at [j, i]."""
    return np.asarray(derivatives(length, order) @ chebyshev.chebvander(t, length - 1).T)


@lru_cache(maxsize=256)
def on_nodes(length: int, order: int, count: int) -> Array:
    """`basis` on the grid of `count` points, followed by the right and the left end."""
    turns = np.outer(np.arange(length), [*range(1, 2 * count, 2), 0, 2 * count]) % (4 * count)
    cosines = np.sin((np.abs(turns - 2 * count) - count) * (np.pi / (2 * count)))
    return np.asarray(derivatives(length, order) @ cosines)


@lru_cache(maxsize=32)
def from_nodes(count: int) -> Array:
    """The matrix that takes a row of values on the grid to their coefficients."""
    weights = np.where(np.arange(count), 2, 1) / count
    return np.ascontiguousarray(on_nodes(count, 0, count)[:, :count].T * weights)


def interpolated(values: Array) -> Array:
    """The coefficients of rows of values. Each row's constant is kept out of the rounding."""
    c = (values - values[..., :1]) @ from_nodes(values.shape[-1])
    c[..., 0] += values[..., 0]
    return np.asarray(c)


def transferred(c: Array, mesh: Array, target: Array) -> Array:
    """Rows of coefficients, one for each piece, on another mesh. A piece that stays is copied."""
    count, at = c.shape[1], np.searchsorted(mesh, target[:-1], "right").clip(1, len(c)) - 1
    inside = target[1:] <= mesh[at + 1]
    rest = np.where(np.arange(count), c, 0) if inside.all() else c
    stack = Stack(mesh, rest.reshape(1, -1), np.arange(len(mesh)) * count)
    moved = interpolated(stack.on(target, grid(count, DOUBLE))[0])
    if rest is not c:
        moved[:, 0] += c[at, 0]
    same = (target[:-1] == mesh[at]) & (target[1:] == mesh[at + 1])
    moved[same] = c[at[same]]
    return moved
