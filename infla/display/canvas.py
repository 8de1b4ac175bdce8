"""Getting something to draw on."""

from __future__ import annotations

import io
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from infla.operators.numbers import Array, each, log10

if TYPE_CHECKING:
    from matplotlib.axes import Axes

THUMBNAIL, DPI, SMALL_TYPE = (4.4, 2.4), 90, 8  # inches, and points
DECADES = 300  # that a double spans each way
Style: TypeAlias = dict[str, Any]  # keywords for matplotlib


def _pyplot() -> ModuleType:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "drawing needs matplotlib. Install it with: pip install matplotlib"
        ) from None
    return plt


def axes(ax: Axes | None) -> Axes:
    """The axes given, or else pyplot's current ones."""
    return _pyplot().gca() if ax is None else ax


def new_axes(size: tuple[float, float]) -> Axes:
    """Those of a new figure. A notebook does not show it by itself, as it would a still one."""
    plt = _pyplot()
    ax: Axes = plt.figure(figsize=size, layout="constrained").subplots()
    if "inline" in plt.get_backend():
        plt.close(ax.figure)
    return ax


def thumbnail(draw: Callable[[Axes], object], title: str) -> bytes | None:
    """A small PNG for a notebook, which leaves pyplot's state alone; None without matplotlib."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return None
    figure = Figure(figsize=THUMBNAIL, dpi=DPI, layout="constrained")
    ax = figure.subplots()
    draw(ax)
    ax.set_title(title, fontsize=SMALL_TYPE, parse_math=False)
    ax.tick_params(labelsize=SMALL_TYPE)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def logarithmic(ax: Axes, series: list[tuple[Array, Array, Style]], label: str) -> None:
    """Draw sizes on a logarithmic scale, also those too small for a double. Zeros are left out."""
    logs = [each(log10, y).astype(float) if y.dtype.hasobject else None for _, y, _ in series]
    beyond = any(x is not None and (np.abs(x[np.isfinite(x)]) > DECADES).any() for x in logs)
    for x, y, style in series:
        if beyond:
            heights = each(log10, y).astype(float)
        else:
            heights = np.where(y != 0, np.abs(y), np.nan).astype(float)
        ax.plot(x, heights, **style)
    ax.set_yscale("linear" if beyond else "log")
    ax.set_ylabel(f"log10 of {label}" if beyond else label)
