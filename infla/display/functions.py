"""Graphs, coefficients and surfaces."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from infla.display.canvas import Style, axes, logarithmic
from infla.operators.numbers import Array
from infla.operators.numbers.domains import Mesh

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STRIPS = 2048  # a longer curve keeps only its highest and lowest point in each of this many
BOTH_SIGNS = 0.1  # of the largest value: a swing the other way that earns two colours


def _thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """A curve of two ends and a power of two of points between them, with no peak lost."""
    if (n := len(x) - 2) <= 4 * STRIPS:
        return x, y
    parts = [part[1:-1].reshape(STRIPS, -1) for part in (y.real, y.imag)[: 1 + np.iscomplexobj(y)]]
    offsets = 1 + np.arange(0, n, n // STRIPS)
    picks = [offsets + pick(part, axis=1) for part in parts for pick in (np.argmin, np.argmax)]
    kept = np.unique(np.concatenate([[0, n + 1], *picks]))
    return x[kept], y[kept]


def plot_curves(curves: list[tuple[Array, Array]], ax: Axes | None, style: Style) -> Axes:
    """The graph, with a gap between pieces, and the imaginary part dashed."""
    ax = axes(ax)
    x, y = (
        np.concatenate([np.append(part, np.nan) for part in parts])[:-1]
        for parts in zip(*(_thinned(*curve) for curve in curves))
    )
    if np.iscomplexobj(y):
        name = f"{style['label']}, " if "label" in style else ""
        ax.plot(x, y.real, **{**style, "label": f"{name}real part"})
        dashes = {} if "ls" in style else {"linestyle": "--"}
        ax.plot(x, y.imag, **{**dashes, **style, "label": f"{name}imaginary part"})
        ax.legend(fontsize="small")
    else:
        ax.plot(x, y, **style)
    ax.set_xlabel("x")
    return ax


def plot_sizes(pieces: list[Array], label: str, ax: Axes | None, style: Style) -> Axes:
    """|c_j| against j, for each piece."""
    ax = axes(ax)
    dots = {} if {"ls", "ms"} & style.keys() else {"linestyle": "", "markersize": 3}
    series = [(np.arange(len(c)), np.abs(c), {"marker": ".", **dots, **style}) for c in pieces]
    logarithmic(ax, series, f"size of {label} coefficient")
    ax.set_xlabel("degree")
    return ax


def plot_surface(values: Array, sides: tuple[Mesh, Mesh], ax: Axes | None, style: Style) -> Axes:
    """The values in colour, with a colour bar."""
    ax, label, values = axes(ax), "real part" * np.iscomplexobj(values), values.real.T
    top = np.abs(values).max()
    if (
        min(values.max(), -values.min()) > top * BOTH_SIGNS
        and not {"vmin", "vmax", "norm"} & style.keys()
    ):
        style = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, **style}
    (x0, x1), (y0, y1) = sides
    aspect = "equal" if 1 / 3 < (x1 - x0) / (y1 - y0) < 3 else "auto"
    image = ax.imshow(
        values, **{"origin": "lower", "extent": (x0, x1, y0, y1), "aspect": aspect, **style}
    )
    ax.figure.colorbar(image, ax=ax, label=label)
    ax.set(xlabel="x", ylabel="y")
    return ax
