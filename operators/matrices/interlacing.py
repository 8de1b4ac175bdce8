"""The matrices of a grid of operators, and the one matrix in which they take turns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from infla.operators.matrices.bands import Band
from infla.operators.matrices.forms import Form, Row
from infla.operators.numbers import Array
from infla.operators.numbers.precision import working
from infla.operators.spaces.space import Interlaced, Space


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
            bands += [Spread(band, i, j, columns) for band in form.bands]
            for column, row in form.ranks:
                tall = working().zeros(len(column) * rows, column)
                tall[i::rows] = column
                ranks.append((tall, partial(spread_row, row, j, columns)))
        domain, range_ = (
            spaces[0] if len(spaces) == 1 else Interlaced(tuple(spaces))
            for spaces in (self.domains, self.ranges)
        )
        return Form(domain, range_, working(), tuple(bands), tuple(ranks))


def share(indices: range, part: int, stride: int) -> tuple[range, slice]:
    """The indices of one part that fall in a range of interlaced ones, and where they fall."""
    own = range(-((part - indices.start) // stride), -((part - indices.stop) // stride))
    return own, slice((part - indices.start) % stride, None, stride)


def spread_row(row: Row, part: int, stride: int, start: int, stop: int) -> Array:
    """The row of one part, with zeros in the other parts' columns."""
    own, places = share(range(start, stop), part, stride)
    entries = row(own.start, own.stop + 1)
    result = np.full(stop - start, entries[0] * 0)
    result[places] = entries[:-1]
    return result


class Spread(Band):
    """One block of an interlaced matrix, with zeros for the others."""

    def __init__(self, band: Band, row: int, column: int, stride: int) -> None:
        lower, upper = band.lower * stride + row - column, band.upper * stride + column - row
        super().__init__(lower, upper, band.arithmetic)
        self.band, self.row, self.column, self.stride = band, row, column, stride

    def diagonals(self, start: int, stop: int) -> Array:
        own, places = share(range(start, stop), self.row, self.stride)
        entries = self.band.diagonals(own.start, own.stop + 1)[:, :-1]
        result = self.arithmetic.zeros((self.width, stop - start), entries)
        result[:: self.stride, places] = entries
        return result
