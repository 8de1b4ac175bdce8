"""The inverse by pieces: blocks in a row, each tied to the next, by LAPACK's banded LU."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from infla.adaptive.effort import CALL, spend
from infla.adaptive.inverse import Inverse
from infla.adaptive.qr import OVERFLOW, SingularError
from infla.adaptive.scaling import inverse_scale
from infla.adaptive.wide import BLAS_GAIN
from infla.operators.numbers import DOUBLE, Array, Number, padded
from infla.operators.numbers.jit import kernel

REFINEMENTS = 2  # steps, which make every row's residual as small as its own terms allow


@kernel
def _place(
    band: Array, rows: Array, places: Array, columns: Array, scales: Array, diagonal: int
) -> None:
    for i in range(len(rows)):
        for j in range(min(rows.shape[1], len(band) - columns[i])):
            if rows[i, j] != 0:
                band[columns[i] + j, diagonal + places[i] - columns[i] - j] = rows[i, j] * scales[i]


@dataclass
class BlockBanded(Inverse[int, Array]):
    """A square matrix whose rows are those of `blocks`, and then those of `border`.

    The cost is linear in the number of blocks. The size is fixed: its owner adds pieces.

    Attributes
    ----------
    blocks
        For each piece, rows that touch its own columns only.
    border, at
        Rows that touch two pieces, and for each the first of the two.
    sizes
        The expected size of each unknown, piece by piece. Rows are scaled by their terms at it.
    """

    blocks: Array
    border: Array
    at: Array
    sizes: Array

    def __post_init__(self) -> None:
        count, height, self.width = self.blocks.shape
        self.n, self.inner = count * self.width, count * height
        spans = self.border[:, self.width :].any(axis=1)
        keys = np.append(np.repeat(3 * np.arange(count) + 1, height), 3 * self.at + 2 * spans)
        self.order = np.argsort(keys, kind="stable")
        self.places = np.empty(self.n, int)
        self.places[self.order] = np.arange(self.n)
        self.columns = keys // 3 * self.width
        last = self.columns + self.width * (1 + (keys % 3 == 2)) - 1
        self.m, self.upper = (
            int((self.places - self.columns).max()),
            int((last - self.places).max()),
        )

    def pairs(self, x: Array) -> Array:
        """The entries of x that each row of the border meets."""
        pieces = np.append(x, np.zeros(self.width)).reshape(-1, self.width)
        return np.hstack([pieces[self.at], pieces[self.at + 1]])

    def times(self, x: Array, absolute: bool = False) -> Array:
        """A x, or |A| |x|."""
        blocks, border, x = (np.abs(y) if absolute else y for y in (self.blocks, self.border, x))
        inner = blocks @ x.reshape(-1, self.width, 1)
        return np.append(inner, np.einsum("ij,ij->i", border, self.pairs(x)))

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        kind, height = np.result_type(self.blocks, self.border), 2 * self.m + self.upper + 1
        spend(CALL + self.n * self.m * height / BLAS_GAIN)
        scales = inverse_scale(self.times(self.sizes, absolute=True))
        band, own = np.zeros((self.n, height), kind), slice(self.inner)
        for rows, part in (
            (self.blocks.reshape(self.inner, self.width), own),
            (self.border, slice(self.inner, None)),
        ):
            where = self.places[part], self.columns[part], scales[part]
            _place(band, rows.astype(kind, copy=False), *where, self.m + self.upper)
        gbtrf = scipy.linalg.get_lapack_funcs("gbtrf", (band,))
        lu, pivots, zero_pivot = gbtrf(band.T, self.m, self.upper, overwrite_ab=True)
        if zero_pivot:
            raise SingularError
        return lu, pivots, scales

    @property
    def scales(self) -> Array:
        """The factor of each row."""
        return self._factors[2]

    @property
    def sign(self) -> int:
        """That of a real matrix's determinant, times one that its shape alone decides."""
        lu, pivots, _ = self._factors
        flips = (lu[self.m + self.upper] < 0).sum() + (pivots != np.arange(self.n)).sum()
        return 1 - 2 * int(flips % 2)

    def _substituted(self, b: Array, trans: int) -> Array:
        lu, pivots, _ = self._factors
        if np.iscomplexobj(b) and not np.iscomplexobj(lu):
            return self._substituted(b.real, trans) + 1j * self._substituted(b.imag, trans)
        gbtrs = scipy.linalg.get_lapack_funcs("gbtrs", (lu,))
        x: Array = gbtrs(lu, self.m, self.upper, b.T, pivots, trans=trans)[0].T
        if not np.isfinite(x).all():
            raise SingularError(OVERFLOW)
        return x

    def extend(self, n: int) -> Self:
        return self

    def solve(self, b: Array, n: int = 0) -> Array:
        return self._substituted(
            (padded(b, self.n, DOUBLE, -1) * self._factors[2])[:, self.order], 0
        )

    def solve_adjoint(self, e: Array, n: int = 0) -> Array:
        return np.asarray(self._substituted(e, 2)[:, self.places] * self._factors[2])

    def shifted(self, shift: Number, mass: Array) -> BlockBanded:
        return replace(self, blocks=self.blocks - shift * mass)

    def refined(self, f: Array) -> Array:
        """The solution, after iterative refinement."""
        x = self.solve(f[None])[0]
        for _ in range(REFINEMENTS):
            x = x + self.solve((f - self.times(x))[None])[0]
        return np.asarray(x)
