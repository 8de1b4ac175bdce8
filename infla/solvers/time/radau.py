"""Radau IIA collocation, whose step is a polynomial in time (Hairer and Wanner, 1996, IV.5).

With s stages it has order 2s - 1 at the end of a step, and s + 1 inside. It is L-stable, and its
stages satisfy the boundary conditions.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import scipy
from numpy.polynomial import legendre

from infla.operators.numbers import Array


def along_time(matrix: Array, values: Array) -> Array:
    """A matrix, applied along the first axis."""
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class Radau:
    """The method with an even number of stages, on a step from 0 to 1.

    Attributes
    ----------
    nodes
        0, and then the times of the stages.
    derivative, slopes
        The derivative at the nodes; and its part for the stages, the inverse of Butcher's matrix.
    shifts, vectors, duals
        Its eigenvalues and eigenvectors. The second half are the conjugates of the first.
    series
        The Legendre coefficients in time, from the values at the nodes.
    """

    def __init__(self, stages: int) -> None:
        inner = scipy.special.roots_jacobi(stages - 1, 1, 0)[0]
        self.stages, self.nodes = stages, np.concatenate([[0], (inner + 1) / 2, [1]])
        gaps = self.nodes[:, None] - self.nodes + np.eye(stages + 1)
        self._weights = 1 / gaps.prod(axis=1)
        slopes = self._weights / self._weights[:, None] / gaps - np.eye(stages + 1)
        self.derivative = slopes - np.diag(slopes.sum(axis=1))
        self.slopes = self.derivative[1:, 1:]
        shifts, vectors = np.linalg.eig(self.slopes)
        upper = shifts.imag > 0
        self.shifts = np.append(shifts[upper], shifts[upper].conj())
        self.vectors = np.hstack([vectors[:, upper], vectors[:, upper].conj()])
        self.duals = np.linalg.inv(self.vectors)
        self.series = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, stages))

    def interpolation(self, times: Array) -> Array:
        """The matrix from values at the nodes to those at some times, by the barycentric form."""
        gaps = times[:, None] - self.nodes
        hits = np.abs(gaps) < np.finfo(float).tiny ** 0.5
        terms = np.where(hits.any(axis=1)[:, None], hits, self._weights / np.where(hits, 1, gaps))
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))

    def extrapolated(self, values: Array, ratio: float) -> Array:
        """The increments of a next step, `ratio` times as long. The sum ends at its least term."""
        c = along_time(self.series, values - values[-1])
        growth = legendre.legvander(1 + 2 * ratio * self.nodes[1:], self.stages) - 1
        terms = np.abs(c).reshape(len(c), -1).max(axis=1) * growth[-1]
        count = 1 + int(np.argmin(np.maximum(terms[1:-1], terms[2:])))
        return along_time(growth[:, : count + 1], c[: count + 1])


radau = cache(Radau)
