"""The largest eigenvalues of a linear map, by ARPACK, with their multiplicities."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from infla.operators.numbers import DOUBLE, Array, largest, noise
from infla.operators.numbers.errors import ConvergenceError

TIGHT, LOOSE = 1e-14, 1e-2  # ARPACK's tolerances: for a value, and for a glance at what is left
DOUBT = 3  # times its tolerance: how far below the largest value a glance may fall
TIE = 1e-8  # the relative distance within which a value is as large as another
RESTARTS = 60
SPARE, ROOMY = 12, 60  # Krylov vectors beyond twice the values: usually, and beside a continuum
NIL = 1e-13  # the relative size of a direction that is only rounding
SEED, SEED_STEP = 7, 97  # of the first start's pattern, and between those that must be independent


class Dominant(NamedTuple):
    """Values, their vectors as columns, and the largest of the rest, if that would not converge."""

    values: Array
    vectors: Array
    crowd: complex = 0


class Map:
    """A linear map on vectors of n real or complex numbers."""

    def __init__(self, times: Callable[[Array], Array], n: int, dtype: type) -> None:
        self.times, self.n, self.dtype = times, n, dtype

    def _span(self, vectors: Array) -> Array:
        """An orthonormal basis, which is real for a real map."""
        parts = vectors if self.dtype is complex else np.hstack([vectors.real, vectors.imag])
        return np.asarray(scipy.linalg.orth(parts, NIL)) if parts.size else parts

    def _ritz(self, vectors: Array) -> Dominant:
        """The eigenpairs in an invariant subspace."""
        if not (basis := self._span(vectors)).size:
            return Dominant(np.zeros(0), basis)
        values, mixing = scipy.linalg.eig(
            basis.conj().T @ np.array([self.times(x) for x in basis.T]).T
        )
        return Dominant(values, basis @ mixing)

    def _image(self, seed: int) -> Array:
        return self.times(noise.pattern(self.n, seed, 1)[0].astype(self.dtype))

    def _run(self, count: int, seed: int, tol: float, spare: int = SPARE) -> Dominant:
        """Those of the `count` largest that converge."""
        operator = scipy.sparse.linalg.LinearOperator(
            (self.n,) * 2, lambda x: self.times(x.ravel()), dtype=self.dtype
        )
        start, room = self._image(seed), min(2 * count + spare, self.n)
        try:
            return Dominant(
                *scipy.sparse.linalg.eigs(
                    operator, count, v0=start, ncv=room, tol=tol, maxiter=RESTARTS
                )
            )
        except scipy.sparse.linalg.ArpackNoConvergence as error:
            return Dominant(error.eigenvalues, error.eigenvectors)
        except scipy.sparse.linalg.ArpackError as error:  # the range may hold no Krylov space
            images = np.array([self._image(seed + SEED_STEP * i) for i in range(room + 1)]).T
            if len(self._span(images).T) > room:
                raise ConvergenceError(f"{error} Move sigma a little, or change k.") from None
            return self._ritz(images)

    def without(self, vectors: Array) -> Map:
        """This map with the span of some of its eigenvectors deflated."""
        basis = self._span(vectors)

        def times(x: Array) -> Array:
            y = self.times(x)
            rest = y - np.einsum("ij,j", basis, np.einsum("ij,i", basis.conj(), y))
            return np.asarray(
                rest * (largest(rest) > max(DOUBLE.eps * len(basis.T), NIL) * largest(y))
            )

        return Map(times, self.n, self.dtype)

    def glance(self, seed: int = 0, tol: float = LOOSE) -> complex:
        """About the largest value."""
        return complex(max(self._run(1, seed, tol).values, key=abs, default=0))

    def dominant(self, count: int, least: int) -> Dominant:
        """The `count` largest values or, if others crowd in on them, as many as stand apart.

        More work is spent on the first `least`.
        """
        found = self._run(count, SEED, TIGHT)
        if len(found.values) < least:
            found = max(found, self._run(least, SEED, TIGHT, ROOMY), key=lambda x: len(x.values))
        for seed in range(
            SEED + 1, SEED + 1 + count
        ):  # a start sees one vector of a multiple value
            rest, sizes = self.without(found.vectors), np.sort(np.abs(found.values))[::-1]
            following, floor = rest.glance(seed), sizes[:count].min(initial=np.inf)
            if abs(following) <= NIL * sizes.max(initial=0):
                return found
            missed = np.zeros((self.n, 0))
            if len(sizes) and abs(following) >= (1 - DOUBT * LOOSE) * floor:
                values, missed, _ = rest._run(1, seed, TIGHT)
                following = max(values, key=abs, default=following)
            if not missed.size or (len(sizes) >= count and abs(following) <= floor * (1 + TIE)):
                ahead = np.abs(found.values) * (1 + TIE) >= abs(following)
                crowd = following if ahead.sum() < count else 0
                return Dominant(found.values[ahead], found.vectors[:, ahead], crowd)
            found = self._ritz(np.hstack([found.vectors, missed]))
        return found
