"""The diagram of a branch of solutions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy

from infla.display.canvas import axes
from infla.operators.numbers import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BETWEEN = 12  # points of the curve, from one solution to the next


def plot_branch(
    lengths: Array,
    values: Array,
    heights: Array,
    folds: list[int],
    labels: tuple[str, str],
    ax: Axes | None,
) -> Axes:
    """A curve through the solutions that makes no turn of its own, with a ring on each fold."""
    ax, points = axes(ax), np.column_stack([values, heights])
    if len(lengths) > 1:
        s = np.interp(
            np.arange(BETWEEN * (len(lengths) - 1) + 1) / BETWEEN, range(len(lengths)), lengths
        )
        points = scipy.interpolate.PchipInterpolator(lengths, points)(s)
    (line,) = ax.plot(*points.T, marker=".", markevery=BETWEEN)
    if folds:
        ax.plot(values[folds], heights[folds], "o", color=line.get_color(), markerfacecolor="white")
    ax.set_xlabel(labels[0], parse_math=False)
    ax.set_ylabel(labels[1])
    return ax
