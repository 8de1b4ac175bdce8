"""Q and R themselves, from the adaptive QR, with a positive diagonal in R.

Q, R and R^-1 have finite columns. So each takes n entries to finitely many, and the first n entries
of what its adjoint gives depend on finitely many. Vectors are the rows of arrays.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from infla.adaptive.effort import spend
from infla.adaptive.matrix import AlmostBanded
from infla.adaptive.narrow import NarrowPanel
from infla.adaptive.qr import AdaptiveQR, SingularError
from infla.adaptive.scaling import inverse_scale
from infla.operators.matrices.bands import Band, Diagonals, Rescaled
from infla.operators.matrices.reindexing import Transposed
from infla.operators.numbers import Array, Number, RangeError, largest, padded, real
from infla.operators.spaces.forms import BlockForm, Form
from infla.operators.spaces.space import Sequences

DEPENDENT = 8  # roundings of the entries above it: a pivot that is zero
FIRST_COLUMNS = 8  # whose size sets the scale
SAFE = 1e-140, 1e140  # scaled pivots whose squares stay in range


def unit_for(size: Number) -> Number:
    """A factor that takes a size to about 1, and rounds nothing in double."""
    return inverse_scale(np.array([size or 1 + size]))[0]


def unscaled_qr(band: Band, shift: Number, unit: Number, eager: bool) -> AdaptiveQR:
    """The QR of unit (A - shift), whose rows keep their weights. So R has its singular values."""
    arithmetic, space = band.arithmetic, Sequences()
    bands = Rescaled(unit, band), Diagonals({0: -shift * unit}, arithmetic)
    blocks = BlockForm({(0, 0): Form(space, space, arithmetic, bands)}, [space], [space])
    return AdaptiveQR(AlmostBanded(blocks, [], arithmetic), eager, scaled=False)


class Factors(AdaptiveQR):
    """A = Q R, in band storage."""

    def __init__(self, matrix: AlmostBanded) -> None:
        arithmetic = matrix.arithmetic
        sizes = matrix.products(arithmetic.zeros(FIRST_COLUMNS + matrix.upper) + 1)[1]
        self.unit = unit = unit_for(largest(sizes))
        entries = {at: x.scaled(unit) for at, x in matrix.equations.entries.items()}
        conditions = [
            {j: x.scaled(unit) for j, x in row.items()} for row in matrix.border.conditions
        ]
        scaled = AlmostBanded(replace(matrix.equations, entries=entries), conditions, arithmetic)
        super().__init__(scaled, eager=False, scaled=False)
        self._kind, self._checked, self.width = NarrowPanel, 0, self.m + scaled.upper + 1

    def _gathered(self, name: str, start: int, stop: int) -> Array:
        """Some rows of one of the panels' arrays."""
        return np.concatenate(
            [
                getattr(x, name)[max(start - x.start, 0) : min(stop, x.stop) - x.start]
                for x in self.covering(stop)
                if x.stop > start
            ]
        )

    def signs(self, start: int, stop: int) -> Array:
        """Those of some pivots, if no column so far depends on those before it."""
        self.require(stop)
        spend(self._kind.work(self.matrix, max(stop - self.size, 0)))
        if stop > self._checked:
            first = max(self._checked - self.m - self.matrix.upper, 0)
            rows = np.abs(self._gathered("triangle", first, stop)[:, : self.width])
            above = rows[:, 0] * 0
            for d in range(1, min(rows.shape[1], len(rows))):
                above[d:] = np.maximum(above[d:], rows[:-d, d])
            if (is_zero := rows[:, 0] <= DEPENDENT * self.arithmetic.eps * above).any():
                raise SingularError(
                    f"column {first + is_zero.argmax()} depends on those before it, or underflows, "
                    "so R has no positive diagonal. Add conditions, as in qr(L, bc), leave the "
                    "column out with a view such as A[:, 1:], or use precision(...)."
                )
            if self.arithmetic.is_double and not SAFE[0] < rows[:, 0].min() <= rows.max() < SAFE[1]:
                raise RangeError
            self._checked = stop
        return np.where(real(self._gathered("pivots", start, stop)) < 0, -1, 1)

    def q(self, x: Array, adjoint: bool) -> Array:
        """Q x, or all entries of Q^H x that x determines."""
        n = x.shape[1] - self.m * adjoint
        signs = self.signs(0, n)
        y = self._workspace(x, n)
        y[:, : x.shape[1]] = x if adjoint else x * signs
        for panel in self.covering(n)[:: 1 if adjoint else -1]:
            panel.reflect(y, undo=not adjoint)
        return y[:, :n] * signs if adjoint else y[:, : n + self.m]

    def r_inverse(self, x: Array, adjoint: bool) -> Array:
        """R^-1 x, or the first entries of R^-H x."""
        factors = self.signs(0, n := x.shape[1]) * self.unit
        return self.substitute(x, n, True) * factors if adjoint else self.substitute(x * factors, n)

    def r(self, x: Array, adjoint: bool) -> Array:
        """R x, or the first entries of R^H x. Right of its diagonal, R is a band plus W V."""
        n = x.shape[1]
        band, dense = Triangle(self), self.matrix.border.dense(0, n)
        fill = self._gathered("triangle", 0, n)[:, self.width :].T * (self.signs(0, n) / self.unit)
        x = x.astype(np.result_type(x, fill))
        whole = Transposed(band, True) if adjoint else band
        y = np.array([padded(whole.products(row)[0], n, self.arithmetic) for row in x])
        for w, v in zip(fill, dense):
            if adjoint:
                y[:, 1:] += v[1:].conj() * np.cumsum(w.conj() * x, axis=1)[:, :-1]
            else:
                y[:, :-1] += w[:-1] * np.cumsum((v * x)[:, ::-1], axis=1)[:, -2::-1]
        return y


class Triangle(Band):
    """The banded part of R."""

    def __init__(self, factors: Factors) -> None:
        super().__init__(0, factors.m + factors.matrix.upper, factors.arithmetic)
        self.factors = factors

    def diagonals(self, start: int, stop: int) -> Array:
        own = self.factors
        scales = own.signs(start, stop) / own.unit
        return np.ascontiguousarray(
            own._gathered("triangle", start, stop)[:, : own.width].T * scales
        )
