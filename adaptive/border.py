"""The dense part U V of an almost-banded matrix: its conditions, and its terms of rank one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from infla.adaptive.store import KEPT, Store
from infla.operators.matrices.bands import Row, chunks
from infla.operators.matrices.interlacing import spread_row
from infla.operators.numbers import Arithmetic, Array, Number, support
from infla.operators.numbers.jit import kernel
from infla.operators.spaces.forms import Form

Parts: TypeAlias = list[tuple[int, Number, Row]]  # of a dense row: an unknown, a factor and its row
Rank: TypeAlias = tuple[int, int, Array, Row]  # an equation, an unknown, a column and a row
FIRST_COLUMNS = 16, 4096  # of a block, in which a dense row is sought: as a rule, and at most
HEAD = 512  # columns that often hold enough of a solution to dwarf its tail
TAIL_SHARE = 10  # the last tenth of a solution counts as its tail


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


def _columns(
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


class Border:
    """U V. Each of the few rows of V is infinite, and U has finitely many rows that are not zero.

    It never changes, so matrices and threads may share it.

    Attributes
    ----------
    rows, left
        The parts of each row of V, the conditions' first; and U, as far as it goes.
    """

    def __init__(
        self,
        conditions: Sequence[dict[int, Form]],
        ranks: Sequence[Rank],
        stride: int,
        arithmetic: Arithmetic,
    ) -> None:
        self.conditions, self.stride, self.arithmetic = conditions, stride, arithmetic
        self.top = top = len(conditions)
        self.rows: list[Parts] = [
            [(j, column[0], row) for j, form in parts.items() for column, row in form.ranks]
            for parts in conditions
        ]
        columns = [(q, 1, arithmetic.array([1])) for q in range(top)]
        for i, j, column, row in ranks:
            self.rows.append([(j, 1, row)])
            columns.append((top + i, stride, column[: support(column)]))
        height = max((first + step * (len(c) - 1) + 1 for first, step, c in columns), default=0)
        self.left = arithmetic.zeros((height, len(columns)), *(c for _, _, c in columns))
        for q, (first, step, column) in enumerate(columns):
            self.left[first::step, q][: len(column)] = column
        self._store = Store(partial(_columns, self.rows, stride, arithmetic))
        self._sizes: tuple[Array, Array, Array] | None = None
        self._may_cancel = any(len(row) > len({j for j, _, _ in row}) for row in self.rows)

    def dense(self, start: int, stop: int) -> Array:
        """Some columns of V. The array may be shared."""
        parts = [v[:, max(start - i, 0) : stop - i] for i, v in self._store.cover(start, stop)]
        return np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.hstack(parts)

    def sizes(self) -> tuple[Array, Array, Array]:
        """Those of the rows of V, of the entries of U, and of the rows of U V.

        A row of V is judged by its first few entries from the first that is not zero, which is
        where solutions are large.
        """
        if self._sizes is None:
            unit, left = self.arithmetic.zeros(len(self.rows)), np.abs(self.left)
            for count in FIRST_COLUMNS if self.rows else ():
                for q, row in enumerate(np.abs(self.dense(0, count * self.stride))):
                    unit[q] = row[(row != 0).argmax() :][: 4 * self.stride].max()
                if unit.all():
                    break
            self._sizes = unit, left, np.maximum.reduce(left * unit, 1, initial=0)
        return self._sizes

    def weights(self, rows: range, size: Array) -> Array:
        """Some rows of U, as far as it goes. The row sizes in `size` are raised to cover U V."""
        if len(reach := self.sizes()[2][rows.start : rows.stop]):
            np.maximum(own := size[: len(reach)], reach, out=own)
        return self.left[rows.start : rows.stop]

    def _sums(self, u: Array, first: int = 0) -> tuple[Array, Array]:
        """V u, in two parts that are to be added, and |V| |u|: from entry `first` of u on."""
        zeros, count = self.arithmetic.zeros, len(self.rows)
        sums, sizes, u = zeros((2, count), u), zeros(count), np.ascontiguousarray(u)
        for start, dense in self._store.cover(first, len(u)):
            if dense.dtype.kind == "c":
                sums = sums.astype(complex, copy=False)
            _row_sums(dense, u, start, first, sums, sizes)
        return sums, sizes

    def products(self, u: Array, merged: bool) -> tuple[Array, Array]:
        """U V u, and E |u|, as `AlmostBanded.products` defines it."""
        sums, absolute = self._sums(u)
        if self._may_cancel and not merged:
            columns = partial(_columns, self.rows, self.stride, self.arithmetic, sizes=True)
            spans = chunks(len(u), KEPT)
            absolute = sum((columns(i, j).dot(np.abs(u[i:j])) for i, j in spans), 0 * absolute)
        return self.left.dot(sums[0] + sums[1]), self.sizes()[1].dot(absolute)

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
        tail, unit = self._sums(u, start)[1].tolist(), self.sizes()[0].tolist()
        for stop in (min(n, HEAD), n):
            rest = self._sums(u[:stop])[1].tolist()
            lean = max([tail[q] / (rest[q] + unit[q] * floor or np.inf) for q in range(top)])
            if stop == n or lean <= self.arithmetic.eps:
                break
        return lean
