"""An operator's matrix on given spaces, at one precision: bands plus terms of rank one."""

from __future__ import annotations

import builtins
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import scipy

from infla.operators.matrices.bands import (
    Band,
    Rescaled,
    Row,
    Sparse,
    Total,
    Unit,
    chain,
    sparse,
    vector_block,
)
from infla.operators.matrices.interlacing import Spread, spread_row, spread_two_sided
from infla.operators.matrices.reindexing import widths
from infla.operators.numbers import Arithmetic, Array, Number, summed, support
from infla.operators.numbers.precision import working
from infla.operators.spaces.space import Interlaced, Scalars, Space

MAX_TERMS = 16  # terms are kept apart, to see what cancels; a product with more sums them first


@dataclass(slots=True)
class Form:
    """The sum of `bands` and of column times row for each pair in `ranks`. Columns are finite."""

    domain: Space
    range: Space
    arithmetic: Arithmetic
    bands: tuple[Band, ...] = ()
    ranks: tuple[tuple[Array, Row], ...] = ()

    @property
    def bandwidths(self) -> tuple[int, Number]:
        """(lower, upper); upper is infinite if a row is dense."""
        lowers = [widths(b)[0] for b in self.bands] + [support(c) - 1 for c, _ in self.ranks]
        uppers = [widths(b)[1] for b in self.bands] + [np.inf for _ in self.ranks]
        return max(lowers, default=0), max(uppers, default=0)

    def block(self, rows: builtins.range, columns: builtins.range) -> Array:
        """A dense block."""
        dense = self.arithmetic.zeros((len(rows), len(columns)))
        if dense.size:
            for band in self.bands:
                dense = dense + band.block(rows, columns)
            for column, row in self.ranks:
                entries = row(columns.start, columns.stop)
                dense = dense + np.outer(vector_block(column, rows, self.arithmetic), entries)
        return dense

    def sparse(self, rows: int, columns: int) -> Sparse:
        """The top left corner as a SciPy CSR array. The precision must be double."""
        if not rows or not columns or not (self.bands or self.ranks):
            return scipy.sparse.csr_array((rows, columns))
        parts = [sparse(band, range(rows), range(columns)) for band in self.bands]
        for column, row in self.ranks:
            entries = vector_block(column, range(rows), self.arithmetic)[:, None]
            parts.append(
                scipy.sparse.csr_array(entries) @ scipy.sparse.csr_array(row(0, columns)[None])
            )
        return sum(parts[1:], parts[0])

    def apply(self, u: Array) -> Array:
        """The whole product with a finite vector."""
        parts = [band.products(u)[0] for band in self.bands]
        parts += [column * row(0, len(u)).dot(u) for column, row in self.ranks]
        add = partial(summed, arithmetic=self.arithmetic)
        return reduce(add, parts, self.arithmetic.zeros(1))

    def scaled(self, factor: Number) -> Form:
        """A multiple of this matrix."""
        if factor == 0:
            return Form(self.domain, self.range, self.arithmetic)
        bands = tuple(Rescaled(factor, band) for band in self.bands)
        ranks = tuple((column * factor, row) for column, row in self.ranks)
        return Form(self.domain, self.range, self.arithmetic, bands, ranks)

    def after(self, right: Form) -> Form:
        """The product self @ right."""
        lefts, rights = self.bands, right.bands
        if len(lefts) * len(rights) > MAX_TERMS and min(len(lefts), len(rights)) > 1:
            lefts, rights = (Total(lefts),), (Total(rights),)
        bands = tuple(chain(first, second) for first in lefts for second in rights)
        ranks = [(self.apply(column), row) for column, row in right.ranks]
        if rights and self.ranks:
            whole = rights[0] if len(rights) == 1 else Total(rights)
            ranks += [
                (column, row if isinstance(whole, Unit) else partial(whole.left_product, row))
                for column, row in self.ranks
            ]
        kept = tuple((column, row) for column, row in ranks if support(column))
        return Form(right.domain, self.range, self.arithmetic, bands, kept)

    def into(self, space: Space) -> Form:
        """This matrix, followed by the conversion to `space`."""
        if space == self.range:
            return self
        if not self.bands and not self.ranks:
            return Form(self.domain, space, self.arithmetic)
        return conversion(self.range, space).after(self)


def banded(domain: Space, range_: Space, band: Band) -> Form:
    """One band."""
    return Form(domain, range_, band.arithmetic, (band,))


def identity(space: Space) -> Form:
    """The identity at the working precision."""
    return banded(space, space, Unit(working()))


def functional(space: Space, row: Row) -> Form:
    """One row, at the working precision."""
    return Form(space, Scalars(space), working(), (), ((working().array([1]), row),))


def common_range(forms: Iterable[Form]) -> Space:
    """The space that all of these convert to. A zero matrix has no say."""
    every = list(forms)
    ranges = [form.range for form in every if form.bands or form.ranks] or [every[0].range]
    return reduce(lambda a, b: a if a == b else a.common(b), ranges)


def total(forms: list[Form]) -> Form:
    """The sum of matrices with one domain, with conversions inserted."""
    target = common_range(forms)
    forms = [form.into(target) for form in forms]
    bands = tuple(band for form in forms for band in form.bands)
    ranks = tuple(rank for form in forms for rank in form.ranks)
    return Form(forms[0].domain, target, forms[0].arithmetic, bands, ranks)


def conversion(source: Space, target: Space) -> Form:
    """S, at the working precision."""
    return (
        identity(source) if source == target else banded(source, target, source.conversion(target))
    )


@dataclass
class BlockForm:
    """A grid of matrices. Those of one row have one range, and those of one column one domain."""

    entries: dict[tuple[int, int], Form]
    domains: Sequence[Space]
    ranges: Sequence[Space]

    def interlaced(self) -> Form:
        """The one matrix in which the blocks' rows and columns take turns."""
        rows, columns = len(self.ranges), len(self.domains)
        if rows != columns and any(form.bands for form in self.entries.values()):
            raise TypeError("only a square Block has an interlaced banded matrix.")
        bands, ranks = [], []
        for (i, j), form in self.entries.items():
            spread = spread_two_sided if form.domain.is_two_sided else Spread
            bands += [spread(band, i, j, columns) for band in form.bands]
            for column, row in form.ranks:
                tall = working().zeros(len(column) * rows, column)
                tall[i::rows] = column
                ranks.append((tall, partial(spread_row, row, j, columns)))
        domain, range_ = (
            spaces[0] if len(spaces) == 1 or spaces[0].is_two_sided else Interlaced(tuple(spaces))
            for spaces in (self.domains, self.ranges)
        )
        return Form(domain, range_, working(), tuple(bands), tuple(ranks))
