"""What `evolve` returns: one unknown at all times of a span."""

from __future__ import annotations

from bisect import bisect_left
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from infla.display.canvas import thumbnail
from infla.display.evolutions import animation_of, plot_history
from infla.functions.fun import Fun, read_only
from infla.operators.numbers import DOUBLE, Array, Number, is_number, show
from infla.operators.numbers.errors import DomainError, warn
from infla.solvers.ends.tabling import OpenSolution
from infla.solvers.report import Lazy, Report, size_for
from infla.solvers.solutions import SequenceSolution, Solution, Unknown
from infla.solvers.time.ledger import Stride
from infla.solvers.time.radau import along_time, radau
from infla.vectors.tails import cut
from infla.vectors.vector import Vector

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

DRAWN_TIMES, DRAWN_POINTS, FRAMES = 300, 400, 60
MOST_DRAWN = 4096  # indices of a sequence
VISIBLE = 1e-3  # of a sequence's size: the indices that are drawn reach this somewhere
SLACK = 4  # roundings, by which a time may lie outside the span


def warn_if_above(reports: list[Report], tol: float) -> None:
    """Warn, once, if an unknown's error is above a relative tolerance."""
    for report in (x for x in reports if x.error > tol * (size_for(x, reports) or 1)):
        cause = "Errors grow along this solution, it is not smooth, or its data are coarse"
        if report.rounding_error > report.truncation_error:
            cause = "That is what the rounding of the solution, of x and of t allows"
        warn(
            f"the estimated error is {show(report.error, 2)} in a solution of size "
            f"{show(report._size, 2)}, above tol = {show(tol, 2)} of it. {cause}. Take a shorter "
            "span or a larger tol; u(t).report gives the error up to each time."
        )
        return


def report_of(errors: Array, size: float, n: int, m: int) -> Report:
    """From the truncation and the rounding errors."""
    cond = Lazy.of(max(float(errors[1] / (DOUBLE.eps * size or 1)), 1.0))
    return Report(n, n, m, DOUBLE, cond)._with([0, *errors], size)


class Evolution:
    """An unknown of `evolve`. ``u(t)`` is a Fun, or a Vector, with the error up to that time.

    Examples
    --------
    >>> from infla import evolve
    >>> u = evolve(lambda t, x, u: -u, 1, (0, 1))
    >>> print(f"{u(1)(0):.8f}", u.t[0], u.t[-1])
    0.36787944 0.0 1.0
    """

    def __init__(
        self, start: float, initial: Fun | Vector, strides: list[Stride], slot: int, tol: float
    ) -> None:
        self._strides, self._slot, self._tol = strides, slot, tol
        self._times = [start, *(x.end for x in strides)]
        self._initial = _as_result(initial)

    @property
    def t(self) -> Array:
        """The times at which steps ended, from the first time of the span."""
        return read_only(np.unique(self._times))

    @cached_property
    def report(self) -> Report:
        """Its `error` covers all x and all times. Its `n` is the most unknowns of any step."""
        if not self._strides:
            return self._initial.report
        widest = max(self._strides, key=lambda x: x.values.size)
        return self._report(self._strides[-1]._replace(values=widest.values))

    def _report(self, stride: Stride) -> Report:
        errors, state = stride.errors[:, self._slot], stride.values[0]
        return report_of(errors, stride.scale[self._slot], state.size, state[0].size)

    def _state(self, t: float) -> tuple[Stride, Array]:
        stride = self._strides[bisect_left(self._times, t, 1, len(self._strides)) - 1]
        place = 1 if t >= stride.end else ((t - stride.origin) - stride.offset) / stride.step
        weights = radau(len(stride.values) - 1).interpolation(np.clip([place], 0, 1))
        return stride, along_time(weights, stride.values[:, :, self._slot])[0]

    def __call__(self, t: Number) -> Unknown:
        if not is_number(t) or np.iscomplexobj(t):
            raise TypeError(f"u(t) takes one real time, not {t!r:.40}. For a value, write u(t)(x).")
        first, last = self._times[0], self._times[-1]
        slack = SLACK * DOUBLE.eps * max(abs(first), abs(last))
        if not first - slack <= (t := float(t)) <= last + slack:
            raise DomainError(
                f"t = {show(t)} is outside the span [{show(first)}, {show(last)}]. To go on, "
                "evolve from the last time's result."
            )
        if t <= first or not self._strides:
            return self._initial
        stride, c = self._state(t)
        report = self._report(stride)
        if stride.is_settling and report.error > max(self._tol * report._size, self.report.error):
            warn(
                f"t = {show(t)} is so soon after a start, or a jump in the data, that its layer "
                f"has not settled: the error may be {show(report.error, 2)}. Take a shorter span."
            )
        return stride.layout.unknown(c, report)

    def _table(self, count: int, is_uniform: bool) -> tuple[Array, Array, Array]:
        """Times, points, and the values [time, point]."""
        if not self._strides:
            raise DomainError("no step was taken, so there is only the start. Draw u(u.t[0]).")
        times = np.linspace(self._times[0], self._times[-1], count)
        states = [self._state(t) for t in times.tolist()]
        points = np.unique(np.concatenate([x.layout.points(DRAWN_POINTS) for x, _ in states]))
        if is_lattice := isinstance(self._initial, Vector):
            sizes = [(x.layout.points(0), np.abs(c[:, 0])) for x, c in states]
            level = VISIBLE * self.report._size
            seen = np.concatenate([index[own >= level] for index, own in sizes])
            points = np.arange(seen.min(), seen.max() + 1, 1 + np.ptp(seen) // MOST_DRAWN)
        elif is_uniform:
            points = np.linspace(points[0], points[-1], 2 * DRAWN_POINTS)
        if not is_lattice and len(points) > MOST_DRAWN:
            points = points[np.linspace(0, len(points) - 1, MOST_DRAWN).astype(int)]
        return times, points, np.array([x.layout.values(c, points) for x, c in states])

    def plot(self, ax: Axes | None = None, **style: object) -> Axes:
        """Draw it in colour, with x across and time upward; if it is complex, its modulus.

        Keywords go to matplotlib's `imshow`.

        Examples
        --------
        >>> from infla import dirichlet, evolve
        >>> u = evolve(lambda t, x, u: u.diff(2), lambda x: x - x**3, (0, 1), dirichlet(0))
        >>> ax = u.plot()
        """
        return plot_history(*self._table(DRAWN_TIMES, True), ax, style)

    def animate(
        self, ax: Axes | None = None, frames: int = FRAMES, **style: object
    ) -> FuncAnimation:
        """A matplotlib animation of its graph, which plays in a notebook and has `save`.

        Keywords go to matplotlib's `plot`.

        Examples
        --------
        >>> from infla import evolve
        >>> film = evolve(lambda t, x, u: x - u, 0, (0, 1)).animate(frames=3)
        """
        if not isinstance(frames, (int, np.integer)) or not 2 <= frames <= MOST_DRAWN:
            raise ValueError(
                f"frames is a whole number from 2 to {MOST_DRAWN}, not {frames!r:.40}."
            )
        return animation_of(*self._table(frames, False), ax, style)

    def __repr__(self) -> str:
        return (
            f"Evolution over ({show(self._times[0])}, {show(self._times[-1])}) in "
            f"{len(self._strides)} steps, with error {show(self.report.error, 2)}"
        )

    def _repr_png_(self) -> bytes | None:
        return thumbnail(self.plot, repr(self)) if self._strides else None


def _as_result(initial: Fun | Vector) -> Unknown:
    """The start, with a report."""
    if isinstance(initial, Vector):
        x = cut(initial._entries)
        size = float(np.abs(x.table[0]).max(initial=0))
        return SequenceSolution(
            x, report_of(np.array([0, SLACK * DOUBLE.eps * size]), size, len(x.index), 0)
        )
    a, *_, b = initial.domain
    size = float(np.abs(initial(np.linspace(a, b, DRAWN_POINTS)[1:-1])).max())
    result = OpenSolution._from(initial._open) if initial._open else Solution._of(initial._parts)
    result._report = report_of(np.array([0, SLACK * DOUBLE.eps * size]), size, 0, 0)
    return result
