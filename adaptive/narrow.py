"""A stretch of the QR in band storage."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from infla.adaptive import householder
from infla.adaptive.householder import U
from infla.adaptive.matrix import AlmostBanded
from infla.adaptive.panel import Panel
from infla.adaptive.pool import Pool
from infla.adaptive.scaling import inverse_scale
from infla.adaptive.store import KEPT
from infla.operators.matrices.interlacing import share
from infla.operators.numbers import Array, Number, is_complex
from infla.operators.numbers.jit import kernel

COLUMN_COST = 8  # passes over a row to generate, scale and solve with it
LANES = 4  # doubles of a row that a reflection updates at once


@kernel
def _place(
    entries: Array,
    band: Array,
    size: Array,
    first: int,
    count: int,
    row: int,
    diagonal: int,
    stride: int,
    step: int,
) -> None:
    for d in range(0, len(band), step):
        for i in range(count):
            at, entry = U(row + i * stride), band[U(d), U(first + i)]
            entries[U(diagonal + d * stride), at] += entry
            size[at] = max(size[at], abs(entry))


def _loaded(matrix: AlmostBanded, rows: range) -> tuple[Array, Array]:
    """The diagonals of some rows of the band, and the largest entry of any term in each."""
    top, stride, zeros = matrix.top, matrix.stride, matrix.arithmetic.zeros
    entries, size = zeros((matrix.lower + matrix.upper + 1, len(rows))), zeros(len(rows))
    span = range(max(rows.start - top, 0), max(rows.stop - top, 0))
    first, last = span.start // stride, -(-span.stop // stride)
    if matrix.stored:
        stretches = matrix.bands.cover(first, last + 1)
    else:
        stretches = [(first, matrix.bands.generate(first, last + 1))]
    for start, bands in stretches:
        for term, (leftmost, _), band in zip(matrix.terms, matrix.reaches, bands):
            own, _ = share(span, term.row, stride)
            low, high = max(own.start, start), min(own.stop, start + band.shape[1])
            if band.dtype.kind == "c":
                entries = entries.astype(complex, copy=False)
            at = top + low * stride + term.row - rows.start, matrix.lower + leftmost
            _place(entries, band, size, low - start, high - low, *at, stride, term.band.step)
    return entries, size


class NarrowPanel(Panel):
    """Columns start to stop of the factorisation, in the arrays that `householder` describes."""

    stop: int
    window: Array

    def __init__(
        self, matrix: AlmostBanded, earlier: list[Self], stop: int, height: float, scaled: bool
    ) -> None:
        m, start = matrix.lower, earlier[-1].stop if earlier else 0
        self.start, self.stop, self.m, self.width = start, stop, m, m + matrix.upper + 1
        fresh = self.fresh = range(start + m if earlier else 0, stop + m)
        (entries, size), dense = _loaded(matrix, fresh), matrix.border.dense(start, stop)
        weights = matrix.border.weights(fresh, size)
        scale = inverse_scale(size if scaled else size * 0)
        if height < fresh.stop:
            scale[max(int(height) - fresh.start, 0) :] *= 0
        if earlier:
            window = earlier[-1].window
        else:  # U has no more than m + 1 rows
            window = matrix.arithmetic.zeros((m + 2, self.width + len(dense)), weights)
            window[: len(weights), self.width :] = weights * scale[: len(weights), None]
        kind = np.result_type(entries, dense, window)
        self.window, self.pool = window.astype(kind), None
        empty: Callable[..., Array] = np.empty
        if start >= KEPT and height == math.inf and kind.kind == "f":
            pool = self.pool = earlier[-1].pool or Pool()
            empty, dense, scale = pool.empty, pool.copy(dense), pool.copy(scale)
        self.dense, self.scale = dense.astype(kind, copy=False), scale
        self.reflections = empty((stop - start, m + 1), kind)
        self.triangle = empty((stop - start, window.shape[1]), kind)
        shape = m, self.width - 1, len(dense)
        self.lower, *self.reach = lengths = householder.loop_lengths(shape, stop, kind.kind == "f")
        factors = self.dense, scale, self.reflections, self.triangle
        householder.factor(self.window, entries.astype(kind, copy=False), *factors, *lengths)
        self.pivots = self.triangle[:, 0]

    @staticmethod
    def entries(matrix: AlmostBanded, n: int) -> int:
        width = 2 * matrix.lower + matrix.upper + 3 + 2 * matrix.rank
        return (n + matrix.lower) * width + min(n // matrix.stride, KEPT) * matrix.stored_width

    @staticmethod
    def work(matrix: AlmostBanded, n: int) -> float:
        width = 2 * matrix.lower + matrix.upper + matrix.rank
        passes = 2 * matrix.lower / (LANES if matrix.arithmetic.is_double else 1) + COLUMN_COST
        return n * passes * width * matrix.arithmetic.cost

    def is_complex(self) -> bool:
        return is_complex(self.triangle)

    def reflect(self, b: Array, undo: bool = False) -> None:
        householder.reflect(self.reflections, b, self.start, self.lower, int(undo))

    def substitute(self, x: Array, sums: Array, n: int, adjoint: bool = False) -> Number:
        loop = householder.forward if adjoint else householder.back
        count = min(self.stop, n) - self.start
        return loop(self.triangle, self.dense, x, sums, self.start, count, *self.reach)
