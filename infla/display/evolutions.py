"""A solution in time, as a picture and as a film."""

from __future__ import annotations

import base64
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from infla.display.canvas import Style, new_axes
from infla.display.functions import plot_surface
from infla.operators.numbers import Array

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

FRAME_TIME, FILM_DPI = 70, 80  # milliseconds; dots an inch
FILM_SIZE = 6, 3.5  # inches


def _name(points: Array) -> str:
    return "index" if points.dtype.kind == "i" else "x"


def plot_history(times: Array, points: Array, values: Array, ax: Axes | None, style: Style) -> Axes:
    """Values [time, point] in colour, on evenly spaced points."""
    spare, is_complex = (points.dtype.kind == "i") / 2, np.iscomplexobj(values)
    sides = (points[0] - spare, points[-1] + spare), (times[0], times[-1])
    shown = np.abs(values) if is_complex else values
    ax = plot_surface(shown.T, sides, ax, {"aspect": "auto", **style})
    ax.set(xlabel=_name(points), ylabel="t")
    if is_complex and (bar := ax.images[-1].colorbar):
        bar.set_label("modulus")
    return ax


def animation_of(
    times: Array, points: Array, values: Array, ax: Axes | None, style: Style
) -> FuncAnimation:
    """A frame for each time, on axes that hold them all."""
    own = ax or new_axes(FILM_SIZE)
    from matplotlib.animation import FuncAnimation

    parts = {"": values}
    if np.iscomplexobj(values):
        parts = {"modulus": np.abs(values), "real part": values.real, "imaginary part": values.imag}
    dots: Style = {"marker": "."} if points.dtype.kind == "i" else {}
    lines = [
        own.plot(points, y[0], **{"label": name, **dots, **style})[0] for name, y in parts.items()
    ]
    own.update_datalim([(points[0], pick(y)) for y in parts.values() for pick in (np.min, np.max)])
    own.autoscale_view()
    own.set_xlabel(_name(points))
    if len(parts) > 1:
        own.legend(fontsize="small", loc="upper right")

    def draw(frame: int) -> list[Artist]:
        for line, y in zip(lines, parts.values()):
            line.set_ydata(y[frame])
        own.set_title(f"t = {times[frame]:.6g}")
        return [*lines]

    class Film(FuncAnimation):
        """It shows as a GIF, which needs no script and no encoder. Unseen, it does not warn."""

        def __del__(self) -> None:
            pass

        def _repr_html_(self) -> str:
            with tempfile.TemporaryDirectory() as folder:
                self.save(path := Path(folder) / "film.gif", writer="pillow", dpi=FILM_DPI)
                data = base64.b64encode(path.read_bytes()).decode()
            return f'<img alt="the solution in time" src="data:image/gif;base64,{data}">'

    draw(0)
    figure = own.get_figure()
    return Film(figure.figure, draw, len(times), interval=FRAME_TIME)  # type: ignore[union-attr]
