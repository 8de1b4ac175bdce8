"""A stretch of the QR in band storage, by one Householder reflection a column.

The arithmetic on a column does not depend on n, so solutions of growing size come to agree bit
for bit. The dense rows never fill the band: the matrix stays band + W V, and reflections act on
the rows of the band and of W.
"""

from __future__ import annotations

import math
from collections.abc import Sized
from typing import Self

import numpy as np

from infla.adaptive.matrix import KEPT, AlmostBanded, inverse_scale
from infla.adaptive.panel import Panel
from infla.adaptive.pool import Pool
from infla.operators.matrices.interlacing import share
from infla.operators.numbers import Array, is_complex
from infla.operators.numbers.jit import kernel

COLUMN_COST = 8  # passes over a row to generate, scale and solve with it
U = np.uint64  # an unsigned index spares the compiled loop a test for negative ones
UNROLLED_SHAPE = 6, 16, 6  # the longest loops that gain by it: below, across, and of dense rows
UNROLL_FROM = 8192  # columns, which repay a compilation


@kernel
def _place(
    rows: Array,
    band: Array,
    size: Array,
    first: int,
    count: int,
    row: int,
    column: int,
    stride: int,
    step: int,
) -> None:
    used = (band.shape[0] + step - 1) // step
    for i in range(count):
        at = U(row + i * stride)
        top = size[at]
        for d in range(used):
            entry = band[U(d * step), U(first + i)]
            rows[at, U(column + d * step * stride)] += entry
            top = max(top, abs(entry))
        size[at] = top


@kernel
def _factor(
    rows: Array,
    fill: Array,
    dense: Array,
    scale: Array,
    tau: Array,
    lower: Sized,
    upper: Sized,
    ranks: Sized,
) -> None:
    """rows[i, m + d] is entry (i, i + d). It leaves R there, and each reflection below it."""
    m = len(lower)
    width, rank, fresh = m + len(upper) + 1, len(ranks), len(rows) - len(scale)
    for j in range(-m, len(tau)):
        if j + m >= fresh:  # a row is scaled as it comes into reach
            factor = scale[U(j + m - fresh)]
            for d in range(width):
                rows[U(j + m), d] *= factor
            for q in range(rank):
                fill[U(j + m), q] *= factor
        if j < 0:
            continue
        total = abs(tau[j])
        for i in range(m + 1):
            x = rows[U(j + i), U(m - i)]
            for q in range(rank):
                x += fill[U(j + i), q] * dense[q, j]
            rows[U(j + i), U(m - i)] = x
            total += (x * x.conjugate()).real
        pivot = rows[j, U(m)]
        if total == 0:
            rows[j, U(m)] = total
            continue
        beta = -(total**0.5) if pivot.real >= 0 else total**0.5
        inverse = 1 / (pivot - beta)
        for i in range(1, m + 1):
            rows[U(j + i), U(m - i)] *= inverse
        rows[j, U(m)] = beta
        tau[j] = t = (beta - pivot.conjugate()) / beta
        for d in range(m + 1, width):
            z = rows[j, U(d)]
            for i in range(1, m + 1):
                z += rows[U(j + i), U(m - i)].conjugate() * rows[U(j + i), U(d - i)]
            if isinstance(upper, tuple) or z != 0:  # unrolled, the test costs more than it saves
                z *= t
                rows[j, U(d)] -= z
                for i in range(1, m + 1):
                    rows[U(j + i), U(d - i)] -= rows[U(j + i), U(m - i)] * z
        for q in range(rank):
            z = fill[j, q]
            for i in range(1, m + 1):
                z += rows[U(j + i), U(m - i)].conjugate() * fill[U(j + i), q]
            z *= t
            fill[j, q] -= z
            for i in range(1, m + 1):
                fill[U(j + i), q] -= rows[U(j + i), U(m - i)] * z


@kernel
def _reflect(rows: Array, tau: Array, b: Array, start: int, lower: Sized, undo: int) -> None:
    m = len(lower)
    for step in range(len(tau)):
        j = len(tau) - 1 - step if undo else step
        t = tau[U(j)].conjugate() if undo else tau[U(j)]
        for c in range(b.shape[0]):
            z = b[c, U(start + j)]
            for i in range(m, 0, -1):
                z += rows[U(j + i), U(m - i)].conjugate() * b[c, U(start + j + i)]
            z *= t
            b[c, U(start + j)] -= z
            for i in range(1, m + 1):
                b[c, U(start + j + i)] -= rows[U(j + i), U(m - i)] * z


@kernel
def _back(
    rows: Array,
    fill: Array,
    dense: Array,
    x: Array,
    sums: Array,
    start: int,
    count: int,
    upper: Sized,
    rank: Sized,
) -> None:
    """`sums` holds V times the entries of x found so far."""
    m = rows.shape[1] - len(upper) - 1
    for step in range(count):
        j = count - 1 - step
        inverse = 1 / rows[U(j), U(m)]
        for c in range(x.shape[0]):
            z = x[c, U(start + j)]
            for d in range(len(upper), 0, -1):
                z -= rows[U(j), U(m + d)] * x[c, U(start + j + d)]
            for q in range(len(rank)):
                z -= fill[U(j), q] * sums[c, q]
            x[c, U(start + j)] = z = z * inverse
            for q in range(len(rank)):
                sums[c, q] += dense[q, U(j)] * z


@kernel
def _forward(
    rows: Array,
    fill: Array,
    dense: Array,
    x: Array,
    sums: Array,
    start: int,
    count: int,
    upper: Sized,
    rank: Sized,
) -> None:
    """The adjoint of `_back`."""
    m = rows.shape[1] - len(upper) - 1
    for j in range(count):
        inverse = 1 / rows[j, U(m)]
        for c in range(x.shape[0]):
            z = x[c, U(start + j)]
            for q in range(len(rank)):
                z -= dense[q, j].conjugate() * sums[c, q]
            x[c, U(start + j)] = z = z * inverse
            for d in range(1, len(upper) + 1):
                x[c, U(start + j + d)] -= rows[j, U(m + d)].conjugate() * z
            for q in range(len(rank)):
                sums[c, q] += fill[j, q].conjugate() * z


_UNROLLED: set[tuple[int, ...]] = set()


def _loop_lengths(shape: tuple[int, int, int], start: int, is_real: bool) -> list[Sized]:
    """Things of these lengths. A tuple's length is known to the compiler, which then unrolls.

    That halves the kernels' time and changes no result, but costs a compilation for each shape.
    So it waits for the first long solve.
    """
    small = shape[0] and all(length <= most for length, most in zip(shape, UNROLLED_SHAPE))
    if is_real and small and (start >= UNROLL_FROM or shape in _UNROLLED):
        _UNROLLED.add(shape)
        return [(0,) * length for length in shape]
    return [np.empty(length) for length in shape]


class NarrowPanel(Panel):
    """Columns start to stop of the factorisation. Its last m rows are the next panel's first."""

    stop: int
    rows: Array

    def __init__(
        self, matrix: AlmostBanded, earlier: list[Self], stop: int, height: float, scaled: bool
    ) -> None:
        arithmetic, m = matrix.arithmetic, matrix.lower
        self.start, self.stop, self.m = earlier[-1].stop if earlier else 0, stop, m
        carried = m if earlier else 0
        fresh = self.fresh = range(self.start + carried, stop + m)
        long = self.start >= KEPT and height == math.inf and earlier[-1].rows.dtype == float
        self.pool: Pool | None = (earlier[-1].pool or Pool()) if long else None
        zeros = self.pool.zeros if self.pool else arithmetic.zeros
        size, dense = arithmetic.zeros(len(fresh)), matrix.dense(self.start, stop)
        rows = zeros((stop - self.start + m, 2 * m + matrix.upper + 1))
        rows = self._load(matrix, rows, size, carried)
        weights = matrix.weights(fresh, size)
        scale = inverse_scale(size if scaled else size * 0)
        kind = np.result_type(rows, weights, dense, *(p.rows for p in earlier[-1:]))
        if self.pool and kind.kind == "f":
            dense, scale = self.pool.copy(dense), self.pool.copy(scale)
        self.rows, self.dense = rows.astype(kind, copy=False), dense.astype(kind, copy=False)
        self.scale = scale
        self.fill = zeros((len(rows), weights.shape[1])).astype(kind, copy=False)
        self.fill[carried : carried + len(weights)] = weights
        if carried:
            self.rows[:m], self.fill[:m] = earlier[-1].rows[-m:], earlier[-1].fill[-m:]
        if height < fresh.stop:
            self.scale[max(int(height) - fresh.start, 0) :] *= 0
        shape = m, m + matrix.upper, len(dense)
        self.lower, *self.reach = _loop_lengths(shape, self.start, kind.kind == "f")
        self.tau = zeros((stop - self.start,)).astype(kind, copy=False)
        _factor(self.rows, self.fill, self.dense, self.scale, self.tau, self.lower, *self.reach)
        self.pivots = self.rows[: stop - self.start, m]

    def _load(self, matrix: AlmostBanded, rows: Array, size: Array, carried: int) -> Array:
        """Add the terms' entries to the fresh rows, and note the largest in each."""
        top, stride = matrix.top, matrix.stride
        span = range(max(self.fresh.start - top, 0), max(self.fresh.stop - top, 0))
        first, last = span.start // stride, -(-span.stop // stride)
        if matrix.stored:
            stretches = list(matrix.bands.cover(first, last + 1))
        else:
            stretches = [(first, matrix.bands.generate(first, last + 1))]
        for start, bands in stretches:
            for term, band in zip(matrix.terms, bands):
                own, _ = share(span, term.row, stride)
                low, high = max(own.start, start), min(own.stop, start + band.shape[1])
                if band.dtype.kind == "c":
                    rows = rows.astype(complex, copy=False)
                row = top + low * stride + term.row - self.fresh.start
                column = self.m + matrix.reach(term)[0]
                first, count, step = low - start, high - low, term.band.step
                _place(rows[carried:], band, size, first, count, row, column, stride, step)
        return rows

    @staticmethod
    def entries(matrix: AlmostBanded, n: int) -> int:
        width = 2 * matrix.lower + matrix.upper + 3 + 2 * len(matrix.rows)
        return (n + matrix.lower) * width + min(n // matrix.stride, KEPT) * matrix.stored_width

    @staticmethod
    def work(matrix: AlmostBanded, n: int) -> float:
        width = 2 * matrix.lower + matrix.upper + len(matrix.rows)
        return n * (2 * matrix.lower + COLUMN_COST) * width * matrix.arithmetic.cost

    def is_complex(self) -> bool:
        return is_complex(self.rows)

    def reflect(self, b: Array, undo: bool = False) -> None:
        _reflect(self.rows, self.tau, b, self.start, self.lower, int(undo))

    def substitute(self, x: Array, sums: Array, n: int, adjoint: bool = False) -> None:
        count = min(self.stop, n) - self.start
        loop = _forward if adjoint else _back
        loop(self.rows, self.fill, self.dense, x, sums, self.start, count, *self.reach)
