"""The limit of a band's rows, where it has one. Its symbol gives the essential spectrum.

No section, however large, shows that. All is in double precision.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from infla.adaptive.effort import QUICK_WORK, allowing
from infla.operators.matrices.bands import Band
from infla.operators.numbers import DOUBLE, Array, largest
from infla.operators.numbers.errors import UNREADABLE, ConvergenceError

LONGEST_PERIOD = 24  # rows: those of period 12 on two sides, which take turns
FAR = math.lcm(16, 9, 5, 7, 11) * 2**24  # a row that begins every period up to 12, and twice that
SETTLED = 1e-2  # of the entries: the most that they may still change so far out
ANGLES, ZOOM, ZOOMS, DIPS = 32, 16, 13, 8  # to a block; a refinement, their count, and where
ROUNDINGS = 16  # of the symbol's size


@dataclass
class Toeplitz:
    """a(theta), the sum of blocks[k] exp(i shifts[k] theta), which is known to within `slack`."""

    blocks: Array
    shifts: Array
    slack: float

    def at(self, theta: Array) -> Array:
        """Its matrices at some angles."""
        return np.tensordot(np.exp(1j * theta[..., None] * self.shifts), self.blocks, 1)

    def _least(self, measure: Callable[[Array], Array]) -> tuple[float, Array]:
        """The least of a function of a(theta), and angles that crowd toward its dips."""
        step = 2 * math.pi / (count := ANGLES * len(self.shifts))
        values = measure(self.at(angles := step * np.arange(count)))
        is_dip = (values <= np.roll(values, 1)) & (values <= np.roll(values, -1))
        best, seen = angles[is_dip][np.argsort(values[is_dip])[:DIPS]], [angles]
        for _ in range(ZOOMS):
            near = best[:, None] + (step := step / ZOOM) * np.arange(-ZOOM, ZOOM + 1)
            values = measure(self.at(near))
            best = near[np.arange(len(best)), values.argmin(axis=1)]
            seen.append(near.ravel())
        return float(values.min()), np.sort(np.concatenate(seen) % (2 * math.pi))

    def ratios(self) -> tuple[Array, int]:
        """By how much each solution of the recurrence grows in a row; and how many are needed
        to meet the first rows."""
        period, determinant = self.blocks.shape[1], self.blocks[:, 0, 0]
        if period > 1:
            count = period * (len(self.shifts) - 1) + 1
            theta = 2 * math.pi / count * np.arange(count)
            values = np.linalg.det(self.at(theta)) * np.exp(-1j * period * self.shifts[0] * theta)
            determinant = np.fft.fft(values)
            determinant[np.abs(determinant) < ROUNDINGS * count * DOUBLE.eps * largest(values)] = 0
        return np.abs(np.roots(determinant[::-1])) ** (1 / period), -period * int(self.shifts[0])

    def lowest(self) -> float:
        """The bottom of a Hermitian operator's essential spectrum."""
        return self._least(lambda a: np.linalg.eigvalsh(a)[..., 0])[0]

    def distance(self, z: complex) -> tuple[float, int]:
        """The least singular value of a - z, or 0 within the slack; and how often it winds."""
        shift = z * np.eye(self.blocks.shape[1])

        def least(a: Array) -> Array:
            if len(shift) == 1:
                return np.asarray(np.abs(a[..., 0, 0] - z))
            return np.linalg.svd(a - shift, compute_uv=False)[..., -1]

        value, angles = self._least(least)
        if value <= self.slack:
            return 0, 0
        phase = np.linalg.slogdet(self.at(angles) - shift)[0]
        return value, round(np.angle(np.roll(phase, -1) / phase).sum() / (2 * math.pi))


def limit_of(band: Band, size: float) -> Toeplitz | None:
    """The block Toeplitz matrix that a band tends to. Its later entries are of this size."""
    try:
        with allowing(QUICK_WORK), np.errstate(all="ignore"):
            near, far = (band.diagonals(i, i + 2 * LONGEST_PERIOD) for i in (FAR, 4 * FAR))
            slack = 4 * np.abs(far - near).sum(axis=0).max()
    except (*UNREADABLE, ValueError, ConvergenceError):
        return None
    if not slack <= SETTLED * size:
        return None
    slack += ROUNDINGS * DOUBLE.eps * np.abs(far).sum(axis=0).max()
    return periodic_part(far, band.lower, float(slack))


def periodic_part(rows: Array, lower: int, slack: float) -> Toeplitz | None:
    """The block Toeplitz matrix with these diagonals, if they repeat to within `slack`."""
    for period in range(1, LONGEST_PERIOD + 1):
        if largest(rows[:, period:] - rows[:, :-period]) <= slack:
            d, row = np.indices((len(rows), period))
            shift, column = np.divmod(row + d - lower, period)
            blocks = np.zeros((shift.max() - shift.min() + 1, period, period), rows.dtype)
            blocks[shift - shift.min(), row, column] = rows[:, :period]
            return Toeplitz(blocks, np.arange(shift.min(), shift.max() + 1), slack)
    return None
