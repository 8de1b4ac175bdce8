"""An infinite almost-banded matrix, as the QR reads it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from infla.adaptive.border import Border, Rank
from infla.adaptive.effort import CALL, ExhaustedError, allowing
from infla.adaptive.store import Store, Stored
from infla.operators.matrices.bands import (
    CHUNK,
    WIDE,
    Band,
    Rescaled,
    Row,
    Sparse,
    Total,
    band_times,
    chunks,
    sparse,
    vector_block,
)
from infla.operators.matrices.interlacing import Spread, share
from infla.operators.numbers import Arithmetic, Array, Number, summed
from infla.operators.numbers.errors import UNREADABLE
from infla.operators.spaces.forms import BlockForm, Form

NO_SIZES = np.zeros(0)
LEAST_STRIPE = 256  # rows of a sparse matrix that are made at a time


class Term(NamedTuple):
    """One band of an equation, before it meets the others that it may cancel against."""

    row: int
    column: int
    band: Band


def _diagonals(terms: list[Term], start: int, stop: int) -> list[Array]:
    return [term.band.diagonals(start, stop) for term in terms]


class AlmostBanded:
    """Conditions bordered on top of interlaced equations: a band plus a `Border`.

    Row top + i * stride + e is row i of equation e; column j * stride + b is entry j of unknown b.
    If the conditions come as a border, that is shared unless the equations add to it.
    """

    def __init__(
        self,
        equations: BlockForm,
        conditions: Sequence[dict[int, Form]] | Border,
        arithmetic: Arithmetic,
    ) -> None:
        self.equations, self.arithmetic, self.stride = equations, arithmetic, len(equations.domains)
        self.terms: list[Term] = []
        ranks: list[Rank] = []
        for (i, j), form in equations.entries.items():
            self.terms += [Term(i, j, band) for band in form.bands]
            ranks += [(i, j, *rank) for rank in form.ranks]
        if not isinstance(conditions, Border):
            conditions = Border(conditions, ranks, self.stride, arithmetic)
        elif ranks or len(conditions.rows) > conditions.top:
            conditions = Border(conditions.conditions, ranks, self.stride, arithmetic)
        self.border, self.top, self.rank = conditions, conditions.top, len(conditions.rows)
        self.reaches = list(map(self.reach, self.terms))
        self.lower, self.upper, widths = max(len(conditions.left) - 1, 0), 0, []
        for (first, last), term in zip(self.reaches, self.terms):
            self.lower, self.upper = max(self.lower, -first), max(self.upper, last)
            widths.append(term.band.width)
        self.stored = max(widths, default=0) <= WIDE or not arithmetic.is_double
        self.stored_width = sum(widths) * self.stored
        # The store does not refer back to this matrix, so its memory goes as soon as this does.
        self.bands = Store(partial(_diagonals, self.terms))

    def minus(self, shift: Number, mass: AlmostBanded) -> AlmostBanded:
        """This matrix less a multiple of one in the same spaces, under the same conditions."""
        bands = defaultdict(list)
        ranks: dict[tuple[int, int], list[tuple[Array, Row]]] = defaultdict(list)
        for matrix, factor in ((self, 1), (mass, -shift))[: 2 if shift else 1]:
            for row, column, band in matrix._cached_terms():  # so no row is generated twice
                bands[row, column].append(band if factor == 1 else Rescaled(factor, band))
            for at, form in matrix.equations.entries.items():
                ranks[at] += [(column * factor, row) for column, row in form.ranks]
        domains, ranges = self.equations.domains, self.equations.ranges
        entries = {
            (i, j): Form(domains[j], ranges[i], self.arithmetic, tuple(bands[i, j]), tuple(own))
            for (i, j), own in ranks.items()
        }
        return AlmostBanded(BlockForm(entries, domains, ranges), self.border, self.arithmetic)

    def reach(self, term: Term) -> tuple[int, int]:
        """The offsets, column minus row, of a term's first and last diagonals."""
        shift = term.column - term.row - self.top
        return shift - term.band.lower * self.stride, shift + term.band.upper * self.stride

    def _cached_terms(self) -> list[Term]:
        """The terms, read from the store if they are narrow enough to be kept."""
        if not self.stored:
            return self.terms
        return [
            Term(x.row, x.column, Stored(x.band, self.bands, i)) for i, x in enumerate(self.terms)
        ]

    def band_block(self, rows: range, columns: range) -> Array:
        """A dense block of the banded part, in double and in Fortran order."""
        block = np.zeros((len(rows), len(columns)), order="F")
        for term in self._cached_terms():
            own_columns, across = share(columns, term.column, self.stride)
            first = max(own_columns.start - term.band.upper, 0) * self.stride + self.top
            last = (own_columns.stop + term.band.lower) * self.stride + self.top
            span = range(max(rows.start, first) - self.top, min(rows.stop, last) - self.top)
            own_rows, down = share(span, term.row, self.stride)
            if own_rows and own_columns:
                entries = term.band.block(own_rows, own_columns)
                block = block.astype(np.result_type(block, entries), order="F", copy=False)
                block[span.start + self.top - rows.start :][down, across][: len(own_rows)] += (
                    entries
                )
        return block

    def row_sizes(self, rows: range) -> Array:
        """Roughly the largest banded entry of each row."""
        size, span = np.zeros(len(rows)), range(max(rows.start - self.top, 0), rows.stop - self.top)
        if self.stored:  # all at once, or each block's last row would be a stretch of its own
            list(self.bands.cover(0, span.stop // self.stride + 2))
        for term in self._cached_terms():
            own, down = share(span, term.row, self.stride)
            if own:
                view = size[span.start + self.top - rows.start :][down]
                np.maximum(view, term.band.row_sizes(own.start, own.stop), out=view)
        return size

    def times(self, u: Array) -> Array:
        """A u alone, which takes far less than `products`."""
        zeros, stride = self.arithmetic.zeros, self.stride
        count = max(len(u) + self.lower, self.top) + stride
        if not self.stored or stride > 1 or self.rank:
            terms = self.products(u)[0]
            image = zeros(count, u, *(value for _, value in terms))
            for rows, value in terms:
                image[rows] += value
            return image
        image, u = zeros(count, u), np.ascontiguousarray(u)
        for start, bands in self.bands.cover(0, count - stride):
            for term, band in zip(self.terms, bands):
                image = band_times(band, start, term.band, u, image, NO_SIZES)
        return image

    def products(self, u: Array, merged: bool = False) -> tuple[list[tuple[slice, Array]], Array]:
        """The terms of A u, each with its rows, and E |u|.

        E adds the terms' absolute values before they cancel or, if `merged`, is |A|.
        """
        arithmetic, stride = self.arithmetic, self.stride
        size = arithmetic.zeros(max(len(u) + self.lower, self.top) + stride)
        own = [np.ascontiguousarray(u[b::stride]) for b in range(stride)]
        terms = self.merged_terms() if merged else self.terms
        counts = [max(len(own[b]) + band.lower, 0) for _, b, band in terms]
        stored = self.stored and not merged
        direct = stored and stride == 1  # then every term adds straight into `size`
        if not stored:
            pairs = [band.products(own[b]) for _, b, band in terms]
            values, absolutes = [x for x, _ in pairs], [x for _, x in pairs]
        else:
            values = [arithmetic.zeros(count, u) for count in counts]
            absolutes = [size[self.top :] if direct else arithmetic.zeros(n) for n in counts]
            for start, bands in self.bands.cover(0, max(counts, default=0)):
                for i, (_, b, band) in enumerate(terms):
                    values[i] = band_times(bands[i], start, band, own[b], values[i], absolutes[i])
        parts = []
        for term, count, value, absolute in zip(terms, counts, values, absolutes):
            rows = slice(self.top + term.row, self.top + term.row + count * stride, stride)
            parts.append((rows, value))
            if not direct:
                size[rows] += absolute
        if self.rank:
            value, absolute = self.border.products(u, merged)
            parts.append((slice(len(value)), value))
            size[: len(value)] += absolute
        return parts, size

    def columns(self, n: int) -> Array:
        """The first n columns, whole, as the rows of an array. The precision must be double."""
        band = self.band_block(range(max(n + self.lower, self.top)), range(n)).T
        if not self.rank:
            return band
        return summed(band, (self.border.left @ self.border.dense(0, n)).T, self.arithmetic)

    def merged_terms(self) -> list[Term]:
        """One term for each block."""
        bands = defaultdict(list)
        for term in self.terms:
            bands[term.row, term.column].append(term.band)
        return [Term(*place, Total(group)) for place, group in bands.items()]

    def drift(self, first: int, second: int) -> float:
        """How much the balance within a row differs between two places, from 0 to 2."""
        rows: dict[int, list[Array]] = defaultdict(list)
        try:
            for row, _, band in self.merged_terms():
                places = (first // self.stride, second // self.stride)
                with allowing(CALL):
                    rows[row].append(np.hstack([band.diagonals(i, i + 1) for i in places]))
        except (*UNREADABLE, ExhaustedError):  # entries may overflow so far out, or be dear
            return 2
        pairs = [np.vstack(parts).T for parts in rows.values()]
        shapes = [[x / (np.abs(x).sum() or 1) for x in pair] for pair in pairs]
        return float(max((np.abs(x - y).sum() for x, y in shapes), default=0))

    def to_sparse(self, n: int) -> Sparse:
        """The n x n corner, as a SciPy CSR array. The precision must be double."""
        top = min(self.top, n)
        left = scipy.sparse.csr_array(vector_block(self.border.left, range(n), self.arithmetic))
        matrix = (
            left @ scipy.sparse.csr_array(self.border.dense(0, n))
            if self.rank
            else scipy.sparse.csr_array((n, n))
        )
        for row, column, band in self.terms if n > top else ():
            whole = band if self.stride == 1 else Spread(band, row, column, self.stride)
            spans = chunks(n - top, max(CHUNK // whole.width, LEAST_STRIPE))
            stripes = [sparse(whole, range(*span), range(n)) for span in spans]
            matrix = matrix + scipy.sparse.vstack([scipy.sparse.csr_array((top, n)), *stripes])
        return scipy.sparse.csr_array(matrix)

    def stack(self, values: Array, equations: Sequence[Array]) -> Array:
        """The conditions' values, then the interlaced right-hand sides, along the last axis."""
        length = max(part.shape[-1] for part in equations) * self.stride
        result = self.arithmetic.zeros((*values.shape[:-1], self.top + length), values, *equations)
        result[..., : self.top] = values
        for e, part in enumerate(equations):
            result[..., self.top + e :: self.stride][..., : part.shape[-1]] = part
        return result
