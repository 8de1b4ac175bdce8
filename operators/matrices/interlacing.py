"""The blocks of a system, as parts of the one matrix in which they take turns."""

from __future__ import annotations

import numpy as np

from infla.operators.matrices.bands import Band, Row
from infla.operators.matrices.reindexing import Indexed, along, widths
from infla.operators.numbers import Array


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


def spread_two_sided(band: Band, row: int, column: int, stride: int) -> Band:
    """`Spread`, for a band that is indexed by all the integers."""
    lower, upper = widths(band)

    def rows(index: Array) -> Array:
        site, part = np.divmod(index, stride)
        entries = along(band, site, True) * (part == row)
        result = band.arithmetic.zeros(((len(entries) - 1) * stride + 1, len(index)), entries)
        result[::stride] = entries
        return result

    reach = lower * stride + row - column, upper * stride + column - row
    return Indexed(rows, reach, True, band.arithmetic)
