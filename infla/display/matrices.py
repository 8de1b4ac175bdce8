"""A picture of an operator's entries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy

from infla.display.canvas import Style, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILL, POINTS_AN_INCH, LEAST_AREA = 0.6, 72, 1.5  # of a cell that a mark takes; in square points
SHADE, LEGEND, LEGEND_MARK = 0.15, (0.03, 0.24), 5  # the legend stands where no entries do


def plot_entries(
    matrix: scipy.sparse.csr_array, top: int, partition: tuple[int, int] | None, ax: Axes | None
) -> Axes:
    """The entries that are not zero; for a problem, also its `top` rows and its k, m blocks."""
    ax, n = axes(ax), matrix.shape[0]
    rows, columns = matrix.nonzero()
    side = max(
        (FILL * ax.get_window_extent().height * POINTS_AN_INCH / ax.figure.dpi / n) ** 2, LEAST_AREA
    )
    for chosen, label, color in ((rows >= top, "band", "C0"), (rows < top, "boundary rows", "C1")):
        if chosen.any():
            style: Style = {"marker": "s", "linewidths": 0, "label": label, "zorder": 2}
            ax.scatter(columns[chosen], rows[chosen], side, color, **style)
    if partition:
        (k, m), edge = partition, np.array([0, partition[0]]) - 0.5
        label = f"$E_{{11}}$: k = {k}, m = {m}"
        ax.fill_between(edge, -0.5, k + m - 0.5, color="C2", alpha=SHADE, linewidth=0, label=label)
        ax.axvline(k - 0.5, color="grey", linewidth=1)
        ax.axhline(k + m - 0.5, color="grey", linewidth=1)
    ax.set(
        xlim=(-0.5, n - 0.5), ylim=(n - 0.5, -0.5), xlabel="column", ylabel="row", aspect="equal"
    )
    if partition:
        ax.legend(loc=LEGEND, fontsize="small", markerscale=LEGEND_MARK / side**0.5)
    return ax
