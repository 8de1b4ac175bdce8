"""A Fun on many pieces, held as one array. Newton's iterates are added and measured so."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np

from infla.functions.fun import Fun
from infla.functions.piecewise import Piecewise
from infla.operators.numbers import DOUBLE, Array, Number, is_number, largest, summed
from infla.operators.numbers.domains import intervals
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Series, Tracking
from infla.operators.spaces.stack import interpolated, on_nodes, transferred
from infla.problems.nodal import Nodes


class Stacked(Fun):
    """`rows` has the coefficients of each piece of `knots`. Its series are made only on demand."""

    def __init__(self, knots: Array, rows: Array) -> None:
        self.knots, self.rows = knots, rows

    @staticmethod
    def like(f: Fun, nodes: Nodes) -> Stacked:
        """A function's interpolant."""
        if isinstance(f, Stacked):
            return Stacked(nodes.mesh, f._rows_on(nodes))
        return Stacked(nodes.mesh, interpolated(nodes.sampled(f).values))

    def __getattr__(self, name: str) -> object:
        if name not in Fun.__slots__:
            raise AttributeError(name)
        parts = zip(self.rows, intervals(tuple(self.knots.tolist())))
        pieces = (Series(c, chebyshev(x), DOUBLE, tracking=Tracking.NONE) for c, x in parts)
        self._hold(Piecewise(tuple(pieces)))
        return getattr(self, name)

    def _on(self, knots: Array) -> Array:
        same = knots is self.knots or np.array_equal(knots, self.knots)
        return self.rows if same else transferred(self.rows, self.knots, knots)

    def _rows_on(self, nodes: Nodes) -> Array:
        return self._on(nodes.mesh)

    @cached_property
    def _size(self) -> Number:
        return largest(self.rows @ on_nodes(self.rows.shape[1], 0, self.rows.shape[1]))

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Fun:
        other = operands[-1]
        if ufunc is np.multiply and is_number(other):
            return Stacked(self.knots, self.rows * cast(complex, other))
        if ufunc is np.add and isinstance(other, Stacked) and other is not self:  # on its mesh
            return Stacked(other.knots, summed(self._on(other.knots), other.rows, DOUBLE))
        return super()._ufunc(ufunc, *operands)
