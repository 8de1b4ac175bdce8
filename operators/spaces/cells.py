"""A long Chebyshev series as many short ones, each on a small range of the angle arccos t."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from infla.operators.numbers import DOUBLE, Array
from infla.operators.spaces.transforms import grid, to_coefficients

DEGREE = 16  # a cell spans a quarter of the shortest wave, and this resolves it to 1e-18


class Cells:
    """Row i of `c` is the series in s of the function at the angle (i + (1 + s) / 2) pi / count.

    It takes O(n log n) to build, in double precision.
    """

    def __init__(self, c: Array) -> None:
        self.count = count = scipy.fft.next_fast_len(2 * len(c) + 8, real=True)
        values, j = np.empty((count, DEGREE), c.dtype), np.arange(len(c))
        for q, s in enumerate(grid(DEGREE, DOUBLE)[: DEGREE // 2]):
            phase = j * (s * np.pi / (2 * count))
            even = (scipy.fft.dct(c * np.cos(phase), 3, count) + c[0]) / 2
            odd = scipy.fft.dst(np.append((c * np.sin(phase))[1:], 0), 3, count) / 2
            values[:, q], values[:, -1 - q] = even - odd, even + odd
        self.c = to_coefficients(values, DOUBLE)

    def at(self, angles: Array) -> Array:
        """The values at angles in [0, pi]."""
        position = angles * (self.count / np.pi)
        cell = np.clip(position.astype(int), 0, self.count - 1)
        return local_values(self.c[cell], 2 * (position - cell) - 1)


def local_values(c: Array, s: Array) -> Array:
    """Row i of c, as a series, at s[i]."""
    return np.asarray(chebyshev.chebval(s, c.T, tensor=False))
