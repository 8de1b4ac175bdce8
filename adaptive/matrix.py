"""An infinite almost-banded matrix, as the QR reads it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from infla.adaptive.effort import CALL, ExhaustedError, allowing
from infla.adaptive.store import KEPT, Store, Stored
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
from infla.operators.matrices.interlacing import Spread, share, spread_row
from infla.operators.numbers import Arithmetic, Array, Number, summed, support
from infla.operators.numbers.errors import UNREADABLE
from infla.operators.numbers.jit import kernel
from infla.operators.numbers.precision import using
from infla.operators.spaces import forms
from infla.operators.spaces.forms import BlockForm, Form

Parts: TypeAlias = list[tuple[int, Number, Row]]  # of a dense row: an unknown, a factor and its row
FIRST_COLUMNS = 16, 4096  # of a block, in which a dense row is sought: as a rule, and at most
HEAD = 512  # columns that often hold enough of a solution to dwarf its tail
TAIL_SHARE = 10  # the last tenth of a solution counts as its tail
LEAST_STRIPE = 256  # rows of a sparse matrix that are made at a time


class Term(NamedTuple):
    """One band of an equation, before it meets the others that it may cancel against."""

    row: int
    column: int
    band: Band


@kernel
def _leading(dense: Array, count: int, size: Array) -> bool:
    """The largest of so many entries of each row, from its first on; and whether each has one."""
    found = 0
    for q in range(len(dense)):
        seen = 0
        for j in range(dense.shape[1]):
            size[q] = max(size[q], abs(dense[q, j]))
            seen += size[q] != 0
            if seen == count:
                break
        found += seen > 0
    return found == len(dense)


@kernel
def _row_sums(dense: Array, u: Array, start: int, first: int, sums: Array, sizes: Array) -> None:
    """Add V u and |V| |u| over the entries of u from `first` on. V begins at column `start`.

    sums[1] gathers what rounding takes from sums[0], by Knuth's two-sum.
    """
    for q in range(len(dense)):
        total, lost, size = sums[0, q], sums[1, q], sizes[q]
        for j in range(max(first, start), min(len(u), start + dense.shape[1])):
            term = dense[q, np.uint64(j - start)] * u[np.uint64(j)]
            before, total = total, total + term
            taken = total - before
            lost += (before - (total - taken)) + (term - taken)
            size += abs(term)
        sums[0, q], sums[1, q], sizes[q] = total, lost, size


def _diagonals(terms: list[Term], start: int, stop: int) -> list[Array]:
    return [term.band.diagonals(start, stop) for term in terms]


def _dense_columns(
    rows: list[Parts],
    stride: int,
    arithmetic: Arithmetic,
    start: int,
    stop: int,
    sizes: bool = False,
) -> Array:
    """Some columns of the dense rows; or the `sizes` of their parts, added before they cancel."""
    dense = arithmetic.zeros((len(rows), stop - start))
    for q, parts in enumerate(rows):
        for j, factor, row in parts:
            entries = row(start, stop) if stride == 1 else spread_row(row, j, stride, start, stop)
            entries = entries if factor == 1 else entries * factor
            entries = np.abs(entries) if sizes else entries
            if entries.dtype.kind == "c":
                dense = dense.astype(complex, copy=False)
            dense[q] += entries
    return dense


class AlmostBanded:
    """Conditions bordered on top of interlaced equations: a band plus U V.

    V has a few infinite dense rows, and U has finitely many rows that are not zero. Row
    top + i * stride + e is row i of equation e; column j * stride + b is entry j of unknown b.
    """

    def __init__(
        self, equations: BlockForm, conditions: Sequence[dict[int, Form]], arithmetic: Arithmetic
    ) -> None:
        self.equations, self.conditions = equations, conditions
        self.arithmetic, self.top, self.stride = arithmetic, len(conditions), len(equations.domains)
        self.terms = [
            Term(i, j, band) for (i, j), form in equations.entries.items() for band in form.bands
        ]
        self.rows: list[Parts] = [
            [(j, column[0], row) for j, form in parts.items() for column, row in form.ranks]
            for parts in conditions
        ]
        columns = [(q, 1, arithmetic.array([1])) for q in range(self.top)]
        for (i, j), form in equations.entries.items():
            for column, row in form.ranks:
                self.rows.append([(j, 1, row)])
                columns.append((self.top + i, self.stride, column[: support(column)]))
        height = max((first + step * (len(c) - 1) + 1 for first, step, c in columns), default=0)
        self.left = arithmetic.zeros((height, len(columns)), *(c for _, _, c in columns))
        for q, (first, step, column) in enumerate(columns):
            self.left[first::step, q][: len(column)] = column
        reach = self.reaches = [self.reach(term) for term in self.terms]
        self.lower = max([height - 1, 0, *(-first for first, _ in reach)])
        self.upper = max([0, *(last for _, last in reach)])
        self.stored = (
            all(term.band.width <= WIDE for term in self.terms) or not arithmetic.is_double
        )
        self.stored_width = sum(term.band.width for term in self.terms) * self.stored
        # The stores do not refer back to this matrix, so its memory goes as soon as it does.
        self.bands = Store(partial(_diagonals, self.terms))
        self._dense = Store(partial(_dense_columns, self.rows, self.stride, arithmetic))
        self._unit: Array | None = None
        self._may_cancel = any(len(row) > len({j for j, _, _ in row}) for row in self.rows)

    def minus(self, shift: Number, mass: AlmostBanded) -> AlmostBanded:
        """This matrix less a multiple of one in the same spaces, under the same conditions."""
        bands = defaultdict(list)
        for matrix, factor in ((self, 1), (mass, -shift)):
            for row, column, band in matrix._cached_terms():  # so no row is generated twice
                bands[row, column].append(band if factor == 1 else Rescaled(factor, band))
        entries = dict(self.equations.entries)
        with using(self.arithmetic):
            for at, form in mass.equations.entries.items():
                entries[at] = forms.total([*filter(None, [entries.get(at)]), form.scaled(-shift)])
        for at, x in entries.items() if shift else ():
            entries[at] = Form(x.domain, x.range, x.arithmetic, tuple(bands[at]), x.ranks)
        equations = BlockForm(entries, self.equations.domains, self.equations.ranges)
        return AlmostBanded(equations, self.conditions, self.arithmetic)

    def reach(self, term: Term) -> tuple[int, int]:
        """The offsets, column minus row, of a term's first and last diagonals."""
        shift = term.column - term.row - self.top
        return shift - term.band.lower * self.stride, shift + term.band.upper * self.stride

    def dense(self, start: int, stop: int) -> Array:
        """Some columns of V. The array may be shared."""
        parts = [v[:, max(start - i, 0) : stop - i] for i, v in self._dense.cover(start, stop)]
        return np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.hstack(parts)

    def dense_unit(self) -> Array:
        """The sizes of the rows of V, judged by their first entries, where solutions are large."""
        if self._unit is None:
            size = self.arithmetic.zeros(len(self.rows))
            for count in FIRST_COLUMNS if self.rows else ():
                if _leading(self.dense(0, count * self.stride), 4 * self.stride, size):
                    break
            self._unit = size
        return self._unit

    def lean(self, u: Array, k: int, floor: Number) -> Number:
        """How much the last entries of u, past k, matter to a condition, relative to the rest.

        A row that grows with j, like a derivative at an end, can be met by a vanishing wiggle
        with a vanishing residual. Only this shows that such a u is not the solution. Entries of
        the size `floor` in the first columns are added to the rest.
        """
        n, top = len(u), self.top
        if not top or not floor:
            return 0
        start = max(min(k, n - self.stride), n - max(n // TAIL_SHARE, 4 * self.stride), 0)
        tail, unit = self._dense_products(u, start)[1], self.dense_unit()
        for stop in (min(n, HEAD), n):
            rest = self._dense_products(u[:stop])[1]
            lean = max(tail[q] / (rest[q] + unit[q] * floor) for q in range(top))
            if stop == n or lean <= self.arithmetic.eps:
                break
        return lean

    def _dense_products(self, u: Array, first: int = 0) -> tuple[Array, Array]:
        """V u, in two parts that are to be added, and |V| |u|: from entry `first` of u on."""
        zeros, count = self.arithmetic.zeros, len(self.rows)
        sums, sizes, u = zeros((2, count), u), zeros(count), np.ascontiguousarray(u)
        for start, dense in self._dense.cover(first, len(u)):
            if dense.dtype.kind == "c":
                sums = sums.astype(complex, copy=False)
            _row_sums(dense, u, start, first, sums, sizes)
        return sums, sizes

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
        if self.rows:
            sums, absolute = self._dense_products(u)
            if self._may_cancel and not merged:
                columns = partial(_dense_columns, self.rows, stride, arithmetic, sizes=True)
                spans = chunks(len(u), KEPT)
                absolute = sum((columns(i, j).dot(np.abs(u[i:j])) for i, j in spans), 0 * absolute)
            parts.append((slice(len(self.left)), self.left.dot(sums[0] + sums[1])))
            size[: len(self.left)] += np.abs(self.left).dot(absolute)
        return parts, size

    def columns(self, n: int) -> Array:
        """The first n columns, whole, as the rows of an array. The precision must be double."""
        band = self.band_block(range(max(n + self.lower, self.top)), range(n)).T
        return (
            summed(band, (self.left @ self.dense(0, n)).T, self.arithmetic) if self.rows else band
        )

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
        left = scipy.sparse.csr_array(vector_block(self.left, range(n), self.arithmetic))
        matrix = (
            left @ scipy.sparse.csr_array(self.dense(0, n))
            if self.rows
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

    def weights(self, rows: range, size: Array) -> Array:
        """Some rows of U, as far as it goes. The row sizes in `size` are raised to cover U V."""
        weights = self.left[rows.start : rows.stop]
        if weights.size:
            reach = np.maximum.reduce(np.abs(weights) * self.dense_unit(), 1)
            np.maximum(size[: len(reach)], reach, out=size[: len(reach)])
        return weights
