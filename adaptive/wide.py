"""A stretch of the QR of a wide band, by blocked LAPACK.

It looks left: a block of columns meets the earlier reflections only when it is asked for. So
the work is that of the final n, however far the band reaches beyond it.
"""

from __future__ import annotations

from typing import Self

import numpy as np
import scipy

from infla.adaptive.matrix import AlmostBanded
from infla.adaptive.panel import Panel
from infla.adaptive.scaling import inverse_scale
from infla.operators.numbers import DOUBLE, Array, Number, is_complex, padded

OVERHANG = 256  # the rows and columns that panels and their generation add to a band
BLAS_GAIN = 16  # multiplications that blocked LAPACK does in the time of one
REFLECTIONS = 128  # that LAPACK applies as one block


def _times(a: Array, b: Array) -> Array:
    """a @ b on SciPy's BLAS. NumPy ships another, and the two thread pools fight for cores."""
    if not a.size or not b.size:
        return np.zeros((a.shape[0], b.shape[1]))
    flip = not a.flags.f_contiguous
    return np.asarray(
        scipy.linalg.get_blas_funcs("gemm", (a, b))(1, a.T if flip else a, b, trans_a=flip)
    )


class WidePanel(Panel):
    """Columns start to stop of the factorisation of band + W V."""

    stop: int
    vectors: Array

    def __init__(
        self, matrix: AlmostBanded, earlier: list[Self], stop: int, height: float, scaled: bool
    ) -> None:
        m, start = matrix.lower, earlier[-1].stop if earlier else 0
        self.start, self.stop, self.m = start, stop, m
        fresh = self.fresh = range(start + m if earlier else 0, stop + m)
        size = matrix.row_sizes(fresh)
        weights = padded(matrix.border.weights(fresh, size), len(fresh), DOUBLE)
        self.scale: Array = inverse_scale(size if scaled else size * 0)
        if height < fresh.stop:
            self.scale[max(int(height) - fresh.start, 0) :] = 0
        fill = weights * self.scale[:, None]
        if earlier:
            fill = np.vstack([earlier[-1].fill[len(earlier[-1].fill) - m :], fill])

        reaching = [p for p in earlier if p.stop + m > start - matrix.upper]
        self.top = max(min([start - matrix.upper, *(p.start for p in reaching)]), 0)
        scales = [p.scale for p in earlier if p.fresh.stop > self.top]
        self.dense = matrix.border.dense(start, stop)
        block = matrix.band_block(range(self.top, stop + m), range(start, stop))
        kind = np.result_type(block, fill, self.dense, *(p.vectors for p in earlier[-1:]))
        block = block.astype(kind, order="F", copy=False)
        block *= np.concatenate([*scales, self.scale])[-len(block) :, None]
        for panel in reaching:
            rows = slice(panel.start - self.top, panel.stop + m - self.top)
            block[rows] = panel._apply(block[rows], undo=False)
        self.above = np.array(block[: start - self.top], order="F")
        active = np.asfortranarray(block[start - self.top :] + _times(fill, self.dense))
        geqrt = scipy.linalg.get_lapack_funcs("geqrt", (active,))
        self.vectors, self.triangle, _ = geqrt(
            min(stop - start, REFLECTIONS), active, overwrite_a=True
        )
        self.fill: Array = self._apply(fill.astype(kind), undo=False) if fill.size else fill
        self.pivots = self.vectors.diagonal()

    @staticmethod
    def entries(matrix: AlmostBanded, n: int) -> int:
        reach = matrix.lower + matrix.upper + 2 * OVERHANG
        above = n * n // 2 if n < reach else reach * (n - reach // 2)
        return above + n * (
            matrix.lower + 2 * OVERHANG + matrix.rank * (2 + 2 * matrix.lower // REFLECTIONS)
        )

    @staticmethod
    def work(matrix: AlmostBanded, n: int) -> float:
        reach = min(n / 2, matrix.lower + matrix.upper) + OVERHANG
        return 2 * n * (matrix.lower + OVERHANG) * reach / BLAS_GAIN

    def _apply(self, block: Array, undo: bool) -> Array:
        if block.dtype.kind == "c" and self.vectors.dtype.kind == "f":
            return self._apply(block.real, undo) + 1j * self._apply(block.imag, undo)
        gemqrt = scipy.linalg.get_lapack_funcs("gemqrt", (self.vectors,))
        adjoint = "C" if self.vectors.dtype.kind == "c" else "T"
        trans, block = "N" if undo else adjoint, np.array(block, order="F")
        return np.asarray(gemqrt(self.vectors, self.triangle, block, "L", trans, overwrite_c=1)[0])

    def is_complex(self) -> bool:
        return is_complex(self.vectors)

    def reflect(self, b: Array, undo: bool = False) -> None:
        rows = slice(self.start, self.stop + self.m)
        b[:, rows] = self._apply(b[:, rows].T, undo).T

    def substitute(self, x: Array, sums: Array, n: int, adjoint: bool = False) -> Number:
        with np.errstate(all="ignore"):  # as a decorator, NumPy 1's would be shared among threads
            return self._substituted(x, sums, n, adjoint)

    def _substituted(self, x: Array, sums: Array, n: int, adjoint: bool) -> Number:
        count = min(self.stop, n) - self.start
        own, before = x.T[self.start : self.start + count], x.T[self.top : self.start]
        above, dense, fill = self.above[:, :count], self.dense[:, :count], self.fill[:count]
        corner = self.vectors[:count, :count]
        if adjoint:
            own -= (_times(above.T, before.conj()) + _times(dense.T, sums.T.conj())).conj()
            own[:] = scipy.linalg.solve_triangular(corner, own, "C", check_finite=False)
            sums += _times(fill.T, own.conj()).conj().T
        else:
            own[:] = scipy.linalg.solve_triangular(
                corner, own - _times(fill, sums.T), check_finite=False
            )
            before -= _times(above, own)
            sums += _times(dense, own).T
        return own.sum()
