"""Where the data jump in time, and where they change too fast for a long step to see it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from infla.functions.sources import GOLDEN
from infla.operators.numbers import DOUBLE, Array
from infla.problems.time.motion import Motion, inside
from infla.problems.time.sampling import Samples

SCANNED = 2048  # intervals of the span, at whose ends the data are read
SCANNED_DEAR = 256  # the same, where F builds its Funs or operators anew at each time
WATCHED = 33  # points, or indices, at which they are read
DEGREE = 16  # data of this degree cannot hide between the stages of a step
FAINT = 1e-7  # of a datum's largest value: a misfit that is let pass
LASTING = 1 / 4  # of a change: what a jump keeps of it, however short the interval
FEWEST = 4  # intervals in a stretch


class Schedule(NamedTuple):
    """Times at which a step must end. After one of the `breaks`, the data have new values."""

    breaks: list[float]
    stops: Array


class _Watch:
    """Reads the known expressions that meet the unknowns, at points off any symmetry."""

    def __init__(self, motion: Motion) -> None:
        (a, *_, b), space = map(float, motion.mesh), motion.space
        points = a + (b - a) * (np.arange(WATCHED) + GOLDEN) / WATCHED
        indices = np.arange(WATCHED) - WATCHED // 2 * space.is_two_sided
        self.motion, self.kinds = motion, dict[object, int]()
        self.sample = Samples((points if space.has_points else indices)[None], space)

    def __call__(self, *times: float) -> Array:
        """A row for each time. It starts with the number of the program."""
        parts = []
        for law in self.motion.laws(np.array(times)):
            inputs, count = law.program.inputs, len(times[law.times])
            values = law.run(tuple(inputs), {}, self.sample)
            kind = self.kinds.setdefault(law.program, len(self.kinds))
            own = [
                np.broadcast_to(x, (count, 1, WATCHED))
                for x in (kind, *(values[at] for at in inputs))
            ]
            parts.append(np.hstack(own))
        width = max(x.shape[1] for x in parts)
        table = np.vstack([np.pad(x, ((0, 0), (0, width - x.shape[1]), (0, 0))) for x in parts])
        return np.where(np.isfinite(table), table, 0)


def _stretches(table: Array, first: int, last: int) -> list[tuple[int, int, bool]]:
    """Ranges of rows, each either close to a polynomial or as short as can be; and which."""
    rows = table[first : last + 1]
    basis = chebyshev.chebvander(np.linspace(-1, 1, len(rows)), min(DEGREE, len(rows) // 2))
    q = np.linalg.qr(basis)[0]
    is_smooth = bool(np.abs(rows - q @ (q.T @ rows)).max(initial=0) <= FAINT)
    if is_smooth or last - first <= FEWEST:
        return [(first, last, is_smooth)]
    middle = (first + last) // 2
    return _stretches(table, first, middle) + _stretches(table, middle, last)


def _jump(watch: _Watch, units: Array, before: float, after: float) -> float | None:
    """The first time with the new value, if the data jump between two times."""
    first = None
    while True:
        middle = before + (after - before) / 2
        rows = watch(before, middle, after)
        left, right = np.abs(np.diff(rows, axis=0) / units[: rows.shape[1]]).max(axis=(1, 2))
        first = first or left + right
        if max(left, right) <= max(LASTING * first, FAINT):
            return None
        if middle in (before, after):
            return after
        before, after = (before, middle) if left > right else (middle, after)


def schedule_of(motion: Motion) -> Schedule:
    """The schedule, from a scan of the span."""
    if motion.is_autonomous:
        return Schedule([], np.zeros(0))
    (start, end), watch = motion.span, _Watch(motion)
    is_dear = len(motion.laws(np.full(2, start + (end - start) * GOLDEN))) > 1
    times = np.linspace(start, end, 1 + (SCANNED_DEAR if is_dear else SCANNED))
    times = times.clip(*inside(start, end))
    table = watch(*times)
    units = np.abs(table).max(axis=(0, 2))[:, None]
    units = np.where(units > 0, units, 1)
    table = (table / units).reshape(len(times), -1)
    stretches = _stretches(
        table[:, np.ptp(table.real + table.imag, axis=0) > DOUBLE.eps], 0, len(times) - 1
    )
    found = (
        _jump(watch, units, *times[i : i + 2].tolist())
        for first, last, is_smooth in stretches
        for i in range(first, first if is_smooth else last)
    )
    breaks = sorted({t for t in found if t is not None})
    return Schedule(breaks, times[[first for first, _, _ in stretches[1:]]])
