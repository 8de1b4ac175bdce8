"""Infinite banded matrices at one precision, generated a few rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import scipy

from infla.operators.numbers import Arithmetic, Array, Number, padded
from infla.operators.numbers.jit import kernel

Row: TypeAlias = Callable[[int, int], Array]  # entries start to stop of an infinite row

WIDE = 320  # diagonals, beyond which dense blocks are a better unit of work than band rows
CHUNK = 2**18  # entries generated at a time
STRIPE = 128  # columns of a wide band that are made dense at a time
FIRST_ROWS, SHAPES = 512, 128  # that a band with no data in it keeps; and how many such are cached
Sparse: TypeAlias = "scipy.sparse.csr_array"


class Band:
    """A matrix whose entry (i, j) is zero unless -lower <= j - i <= upper."""

    step = 1  # 2 if every other diagonal is zero, as it is where parity is kept

    def __init__(self, lower: int, upper: int, arithmetic: Arithmetic) -> None:
        self.lower, self.upper, self.arithmetic = lower, upper, arithmetic
        self.width = lower + upper + 1

    def diagonals(self, start: int, stop: int) -> Array:
        """A new array with entry (start + i, start + i + d - lower) at [d, i].

        Places left of column 0 hold zeros.
        """
        raise NotImplementedError

    def block(self, rows: range, columns: range) -> Array:
        """A new dense block."""
        start = max(rows.start, columns.start - self.upper)
        stop = min(rows.stop, columns.stop + self.lower)
        if start >= stop:
            return self.arithmetic.zeros((len(rows), len(columns)))
        band = self.diagonals(start, stop)
        dense = self.arithmetic.zeros((len(rows), len(columns)), band)
        _scatter(band, dense, start - rows.start, start - self.lower - columns.start)
        return dense

    def row_sizes(self, start: int, stop: int) -> Array:
        """Roughly the largest entry of each row; cheap even where the band is wide."""
        return np.asarray(np.abs(self.diagonals(start, stop)).max(axis=0))

    def products(self, u: Array) -> tuple[Array, Array]:
        """A u and |A| |u|, whole, for a finite vector u."""
        arithmetic, rows = self.arithmetic, max(len(u) + self.lower, 0)
        value, size = arithmetic.zeros(rows, u), arithmetic.zeros(rows)
        if self.width <= WIDE or not arithmetic.is_double:
            for start, stop in chunks(rows, CHUNK // self.width):
                value = band_times(self.diagonals(start, stop), start, self, u, value, size)
            return value, size
        for start, stop in chunks(len(u), STRIPE):
            reach = slice(max(start - self.upper, 0), max(stop + self.lower, 0))
            dense = self.block(range(reach.start, reach.stop), range(start, stop))
            value = value.astype(np.result_type(value, dense), copy=False)
            value[reach] += np.einsum("ij,j", dense, u[start:stop])
            size[reach] += np.einsum("ij,j", np.abs(dense), np.abs(u[start:stop]))
        return value, size

    def left_product(self, row: Callable[[int, int], Array], start: int, stop: int) -> Array:
        """Entries start to stop of (an infinite row) times this matrix."""
        parts = []
        for first, last in chunks(stop - start, STRIPE):
            columns = range(start + first, start + last)
            rows = range(max(columns.start - self.upper, 0), max(columns.stop + self.lower, 1))
            parts.append(row(rows.start, rows.stop).dot(self.block(rows, columns)))
        return np.concatenate(parts)


def chunks(length: int, size: int) -> Iterator[tuple[int, int]]:
    """Consecutive ranges that cover range(length)."""
    size = max(size, 1)
    return ((start, min(start + size, length)) for start in range(0, length, size))


@kernel
def _scatter(band: Array, dense: Array, row: int, column: int) -> None:
    for i in range(band.shape[1]):
        for d in range(max(0, -column - i), min(band.shape[0], dense.shape[1] - column - i)):
            dense[row + i, column + i + d] = band[d, i]


@kernel
def _times(band: Array, u: Array, value: Array, size: Array, column: int, step: int) -> None:
    for d in range(0, band.shape[0], step):
        first = max(0, -column - d)
        for i in range(min(len(value), len(u) - column - d) - first):
            row = np.uint64(first + i)
            term = band[d, row] * u[np.uint64(column + d + first + i)]
            value[row] += term
            if len(size):
                size[row] += abs(term)


def band_times(band: Array, start: int, matrix: Band, u: Array, value: Array, size: Array) -> Array:
    """Add some rows of A u to `value`, which is returned, and of |A| |u| to any `size`."""
    if band.dtype.kind == "c":
        value, u = value.astype(complex, copy=False), u.astype(complex, copy=False)
    rows = slice(start, start + band.shape[1])
    _times(band, u, value[rows], size[rows], start - matrix.lower, matrix.step)
    return value


class Diagonals(Band):
    """A matrix given by its diagonals: numbers, or functions of a range of rows."""

    def __init__(self, entries: Mapping[int, Row | Number], arithmetic: Arithmetic) -> None:
        super().__init__(-min(entries), max(entries), arithmetic)
        self.entries = entries
        self.step = 1 if any((offset + self.lower) % 2 for offset in entries) else 2

    def diagonals(self, start: int, stop: int) -> Array:
        band = self.arithmetic.zeros((self.width, stop - start))
        for offset, entry in self.entries.items():
            first = max(start, -offset)
            if first < stop:
                values = entry(first, stop) if callable(entry) else entry
                if band.dtype.kind == "f" and np.iscomplexobj(values):
                    band = band.astype(complex)
                band[offset + self.lower, first - start :] = values
        return band


class Unit(Diagonals):
    """The identity, which products leave out."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        super().__init__({0: arithmetic.number(1)}, arithmetic)


class Universal(Band):
    """A matrix with no user's number in it, such as S or D, which problems of one shape share.

    In double it keeps its first rows.
    """

    def __init__(self, band: Band) -> None:
        super().__init__(band.lower, band.upper, band.arithmetic)
        self.band, self.step = band, band.step
        self._first: Array | None = None

    def diagonals(self, start: int, stop: int) -> Array:
        if stop > FIRST_ROWS or self.width > WIDE or not self.arithmetic.is_double:
            return self.band.diagonals(start, stop)
        if self._first is None:
            self._first = self.band.diagonals(0, FIRST_ROWS)
        return self._first[:, start:stop].copy()


class Rescaled(Band):
    """A number times a matrix."""

    def __init__(self, factor: Number, band: Band) -> None:
        super().__init__(band.lower, band.upper, band.arithmetic)
        self.factor, self.band, self.step = factor, band, band.step
        if isinstance(band, Rescaled):
            self.factor, self.band = factor * band.factor, band.band

    def _scaled(self, entries: Array) -> Array:
        return np.multiply(entries, self.factor, None if type(self.factor) is complex else entries)

    def diagonals(self, start: int, stop: int) -> Array:
        return self._scaled(self.band.diagonals(start, stop))

    def block(self, rows: range, columns: range) -> Array:
        return self._scaled(self.band.block(rows, columns))

    def row_sizes(self, start: int, stop: int) -> Array:
        return np.asarray(self.band.row_sizes(start, stop) * abs(self.factor))


class Total(Band):
    """A sum of matrices."""

    def __init__(self, terms: Sequence[Band]) -> None:
        lower, upper = max(t.lower for t in terms), max(t.upper for t in terms)
        super().__init__(lower, upper, terms[0].arithmetic)
        self.terms = terms

    def diagonals(self, start: int, stop: int) -> Array:
        parts = [term.diagonals(start, stop) for term in self.terms]
        band = self.arithmetic.zeros((self.width, stop - start), *parts)
        for term, part in zip(self.terms, parts):
            band[self.lower - term.lower :][: term.width] += part
        return band

    def block(self, rows: range, columns: range) -> Array:
        return np.asarray(sum(term.block(rows, columns) for term in self.terms))

    def row_sizes(self, start: int, stop: int) -> Array:
        return np.asarray(sum(term.row_sizes(start, stop) for term in self.terms))


@kernel
def _multiply(
    left: Array, right: Array, product: Array, shift: int, outer: int, inner: int
) -> None:
    for d in range(0, left.shape[0], outer):
        first = max(0, -shift - d)
        for e in range(0, right.shape[0], inner):
            for i in range(min(left.shape[1], right.shape[1] - shift - d) - first):
                row = np.uint64(first + i)
                term = left[d, row] * right[e, np.uint64(shift + d + first + i)]
                product[np.uint64(d + e), row] += term


class Chain(Band):
    """The product of two matrices."""

    def __init__(self, left: Band, right: Band) -> None:
        super().__init__(left.lower + right.lower, left.upper + right.upper, left.arithmetic)
        self.left, self.right, self.step = left, right, min(left.step, right.step)

    def diagonals(self, start: int, stop: int) -> Array:
        left = self.left.diagonals(start, stop)
        first = max(start - self.left.lower, 0)
        right = self.right.diagonals(first, max(stop + self.left.upper, first + 1))
        if left.dtype != right.dtype:
            left, right = left.astype(complex), right.astype(complex)
        band = self.arithmetic.zeros((self.width, stop - start), left)
        _multiply(
            left, right, band, start - self.left.lower - first, self.left.step, self.right.step
        )
        return band

    def block(self, rows: range, columns: range) -> Array:
        if self.width <= WIDE:
            return super().block(rows, columns)
        left, right = self.left, self.right
        inner = range(
            max(rows.start - left.lower, columns.start - right.upper, 0),
            min(rows.stop + left.upper, columns.stop + right.lower),
        )
        if not inner:
            return self.arithmetic.zeros((len(rows), len(columns)))
        if left.width <= WIDE and self.arithmetic.is_double:
            return np.asarray(sparse(left, rows, inner) @ right.block(inner, columns))
        if right.width <= WIDE and self.arithmetic.is_double:
            return np.asarray(left.block(rows, inner) @ sparse(right, inner, columns))
        return np.asarray(left.block(rows, inner).dot(right.block(inner, columns)))

    def row_sizes(self, start: int, stop: int) -> Array:
        if self.width <= WIDE:
            return super().row_sizes(start, stop)
        return np.asarray(self.left.row_sizes(start, stop) * self.right.row_sizes(start, stop))


def chain(left: Band, right: Band) -> Band:
    """left @ right, with identities left out, and universal factors joined."""
    for first, second in ((left, right), (right, left)):
        if isinstance(first, Unit):
            return second
        if isinstance(first, Rescaled) and isinstance(first.band, Unit):
            return Rescaled(first.factor, second)
        if isinstance(first, Rescaled) and type(first.band) is type(second) is Universal:
            pair = (first.band, right) if first is left else (left, first.band)
            return Rescaled(first.factor, _joined(*pair))
    return _joined(left, right) if type(left) is type(right) is Universal else Chain(left, right)


@lru_cache(SHAPES)
def _joined(left: Band, right: Band) -> Band:
    return Universal(Chain(left, right))


def sparse(band: Band, rows: range, columns: range) -> Sparse:
    """A block of a band in double precision, as a SciPy CSR array."""
    if band.width > max(WIDE, len(columns)):
        return scipy.sparse.csr_array(band.block(rows, columns))
    entries = band.diagonals(rows.start, rows.stop).T
    i, d = np.nonzero(entries)
    j = i + d + (rows.start - band.lower - columns.start)
    kept = (j >= 0) & (j < len(columns))
    starts = np.searchsorted(i[kept], np.arange(len(rows) + 1))
    return scipy.sparse.csr_array((entries[i, d][kept], j[kept], starts), (len(rows), len(columns)))


def vector_block(vector: Array, rows: range, arithmetic: Arithmetic) -> Array:
    """Some entries of a vector that is zero past its end."""
    return padded(vector[rows.start : rows.stop], len(rows), arithmetic)
