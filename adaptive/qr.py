"""The QR factorisation that extends itself, and solves with its factors."""

from __future__ import annotations

import cmath
import math
import threading
from bisect import bisect_right
from functools import partial
from typing import Self

import numpy as np

from infla.adaptive.effort import CALL, QUICK_WORK, spend
from infla.adaptive.inverse import Inverse
from infla.adaptive.matrix import AlmostBanded
from infla.adaptive.narrow import NarrowPanel
from infla.adaptive.panel import Panel
from infla.adaptive.progress import tick
from infla.adaptive.store import KEPT
from infla.adaptive.wide import WidePanel
from infla.operators.matrices.bands import CHUNK
from infla.operators.numbers import Array, Number, norm, padded
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.numbers.jit import kernel

MAX_BYTES = 3 * 2**30  # that one factorisation may take
LONG_WORK = 3 * QUICK_WORK  # the most for a solution that is shorter than its coefficients
BROAD = 48  # the lower bandwidth from which spare columns are dear
BLOCKED = 256  # the diagonals of such a band from which LAPACK beats the column-by-column kernel
BLOCKS = (1000, 256), (200, 128), (0, 64)  # above each bandwidth, the columns that LAPACK likes
FIRST_WORK, FIRST_PANEL = 20_000, (64, 320)  # the multiplications that a call costs; their columns
AMPLE_WORK, LONG_PANEL = 600_000, 4096  # those beside which it costs little; and the most columns
EAGER_SHARE = 10  # past that length, a panel overshoots by a tenth at most
LONGEST_PANEL = KEPT // 2 - 64  # with its overhang, it fits one stretch of the matrix's store
LAZY_PANEL, LAZY_SHARE = 20, 6  # likewise, where rows are dear or may overflow far out
VECTORS, OBJECT_BYTES = 16, 150  # that a solve holds; what an mpmath number takes beside its digits
DOUBLE_BYTES = 8
HEADROOM = 9 / 8  # of the columns: room for the estimate's own
UNRESOLVED = 1 / 100  # of the data: a residual that leaves a response's size unknown
TURNING = 0.1  # a drift of the rows' balance that may be a turning point, past which series plunge
OVERFLOW = (
    "the solution overflows: the problem is singular, or nearly so, or its data are too large. "
    "Check the conditions, rescale, or pass digits=."
)


class SingularError(IllPosedError):
    """A column of the matrix depends on those before it."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "the problem is singular: a nonzero function meets the equation and the conditions "
            "with zero data, so there is no solution or there are many. Change a coefficient or a "
            "condition: Neumann or periodic data often leave a constant free, which a value at a "
            "point or an Integral() can fix."
        )


class TooLongError(ConvergenceError):
    """The columns that are needed would take too much memory or time."""


def singular_corner(n: int) -> SingularError:
    """The error for a system of a fixed size, which may be singular though the problem is not."""
    return SingularError(
        f"the system of size n = {n} is singular, or its solution overflows. Try a larger n, or "
        "solve with no n and no method: if that fails too, the problem itself is singular."
    )


def panel_length(start: int, m: int, width: int, blocked: bool, eager: bool) -> int:
    """The columns of the panel at `start`: enough to repay a call, and few enough to waste."""
    if blocked:
        return next(length for above, length in BLOCKS if m > above)
    if not eager:
        return min(max(LAZY_PANEL, start // LAZY_SHARE), max(CHUNK // width, 1))
    work = (m + 1) * width
    first = min(max(FIRST_WORK // work, FIRST_PANEL[0]), FIRST_PANEL[1])
    ample = max(min(AMPLE_WORK // work, LONG_PANEL), start // EAGER_SHARE)
    return max(first, min(3 * start, ample, CHUNK // width, LONGEST_PANEL))


class AdaptiveQR(Inverse[int, AlmostBanded]):
    """Q R = diag(scale) A for an infinite almost-banded A, as far as it has been asked for.

    The rows are scaled to unit size, so that the equation's scale does not matter. With n
    columns it solves the least-squares problem in all the n + m rows that they touch. Finished
    panels never change, so threads may share one factorisation. Vectors are the rows of arrays.

    Parameters
    ----------
    eager
        Whether rows are cheap and safe to generate well ahead of need.
    scaled
        False factors A as it is.
    """

    def __init__(self, matrix: AlmostBanded, eager: bool = True, scaled: bool = True) -> None:
        self.matrix, self.arithmetic, self.m = matrix, matrix.arithmetic, matrix.lower
        self.eager, self.scaled = eager and self.arithmetic.is_double, scaled
        self.panels: list[Panel] = []
        self.height = math.inf  # rows from here on count as zero
        self._lock = threading.Lock()
        self._kind: type[Panel] = NarrowPanel
        if self.arithmetic.is_double and self.m >= BROAD and self.m + matrix.upper >= BLOCKED:
            self._kind = WidePanel

    @property
    def size(self) -> int:
        """The number of columns factored."""
        return self.panels[-1].stop if self.panels else 0

    def memory(self, n: int) -> int:
        """About the bytes that n columns take, with the vectors of a solve."""
        each = self.panels[-1].pivots.itemsize if self.panels else DOUBLE_BYTES
        if not self.arithmetic.is_double:
            each = OBJECT_BYTES + self.arithmetic.bits // 8
        return int((self._kind.entries(self.matrix, n) + VECTORS * n) * each)

    def is_quick(self, n: int) -> bool:
        """Whether n columns take no more than a second or two."""
        return bool(self._kind.work(self.matrix, n) <= QUICK_WORK)

    def is_settled(self, first: int, last: int) -> bool:
        """Whether the rows keep their balance between two columns, so that no free wave turns."""
        return self.matrix.drift(first, last) <= TURNING

    def _is_timed(self, repeated: bool) -> bool:
        """Whether LONG_WORK applies: in a wide band, to one solve of many or if it cannot fit."""
        wide = self._kind is WidePanel and repeated
        return wide or self.memory(self.m) > MAX_BYTES

    def capacity(self, most: int, repeated: bool) -> int:
        """How many of so many columns fit in memory and, where that is limited, in time."""
        columns = range(1, most + 1)
        columns = columns[: bisect_right(columns, MAX_BYTES, key=self.memory)]
        if not self._is_timed(repeated):
            return len(columns)
        return bisect_right(columns, LONG_WORK, key=partial(self._kind.work, self.matrix))

    def has_room(self, n: int) -> bool:
        """Whether the panels that end at n leave room for some more."""
        return self.memory(int(self._next_stop(n) * HEADROOM)) <= MAX_BYTES

    def require(self, n: int) -> None:
        """Refuse, before allocating, a size that would pass the memory limit."""
        if self.memory(n) > MAX_BYTES:
            raise TooLongError(
                f"{n} columns with lower bandwidth {self.m} would take "
                f"{self.memory(n) / 2**30:.1f} GiB, above the limit of {MAX_BYTES / 2**30:g} GiB. "
                "Narrow the band by clearing denominators, or loosen tol."
            )

    def require_time(self, n: int, repeated: bool) -> None:
        """Refuse a size that would pass the limit on time."""
        timed = self.arithmetic.is_double and self._is_timed(repeated)
        if timed and self._kind.work(self.matrix, n) > LONG_WORK:
            raise TooLongError(
                f"{n} columns with lower bandwidth {self.m} would take long; max_n= allows it. "
                "Series are so long where the solution or a coefficient is not smooth. Leave out "
                "any split=False, n= or method=, which keep the domain from being cut."
            )

    def _next_stop(self, start: int) -> int:
        """Where a panel ends. That depends on the matrix alone, so results do not on history."""
        width = 2 * self.m + self.matrix.upper + 1 + self.matrix.rank
        count = panel_length(start, self.m, width, self._kind is WidePanel, self.eager)
        return int(min(start + count, self.height))

    def panel(self, index: int) -> Panel:
        """A panel, factored now if it has not been."""
        if index >= len(self.panels):
            with self._lock:
                while index >= len(self.panels):
                    stop, work = self._next_stop(start := self.size), self._kind.work
                    self.require(stop)
                    done = start and work(self.matrix, start)
                    spend(work(self.matrix, stop) - done + CALL * len(self.matrix.terms))
                    tick(f"n = {stop}")
                    panel = self._kind(self.matrix, self.panels, stop, self.height, self.scaled)
                    self.panels.append(panel)
        return self.panels[index]

    def covering(self, n: int) -> list[Panel]:
        """The panels of the first n columns."""
        if self.panels and n <= self.panels[0].stop:
            return self.panels[:1]
        if n > self.size:
            self.require(n)
        panels = [self.panel(0)]
        while panels[-1].stop < n:
            panels.append(self.panel(len(panels)))
        return panels

    def extend(self, n: int) -> Self:
        self.covering(n)
        return self

    def shifted(self, shift: Number, mass: AlmostBanded) -> AdaptiveQR:
        return AdaptiveQR(self.matrix.minus(shift, mass), self.eager, self.scaled)

    def truncated(self, n: int) -> AdaptiveQR:
        """The QR of the n x n corner. It shares each panel that touches no later row."""
        square = AdaptiveQR(self.matrix, self.eager, self.scaled)
        square.panels = [panel for panel in self.covering(n - self.m) if panel.stop + self.m <= n]
        square.height = n
        return square

    def is_complete(self, n: int) -> bool:
        """Whether none of the first n pivots is zero."""
        return all((panel.pivots[: n - panel.start] != 0).all() for panel in self.covering(n))

    def scales(self, n: int) -> Array:
        """The factors of the rows that the first n columns touch."""
        return np.concatenate([panel.scale for panel in self.covering(n)])[: n + self.m]

    def substitute(self, s: Array, n: int, adjoint: bool = False) -> Array:
        """R^-1 s, or R^-H s, for the n x n corner of R."""
        return self._substituted(self._workspace(s, n), n, adjoint)[:, :n]

    def _workspace(self, s: Array, n: int) -> Array:
        """The first n entries, followed by as many zeros as R and Q can reach."""
        last = self.covering(n)[-1]
        x = self.arithmetic.zeros((len(s), last.stop + self.m + self.matrix.upper), s, last.pivots)
        x[:, : min(n, s.shape[1])] = s[:, :n]
        return x

    def _substituted(self, x: Array, n: int, adjoint: bool = False) -> Array:
        """`substitute`, in place on a workspace."""
        panels = self.covering(n)
        sums = self.arithmetic.zeros((len(x), self.matrix.rank), x)
        total = 0
        try:
            for panel in panels if adjoint else reversed(panels):
                total += panel.substitute(x, sums, n, adjoint)
        except (ZeroDivisionError, np.linalg.LinAlgError):
            raise SingularError from None
        if self.arithmetic.is_double and not cmath.isfinite(total):
            raise SingularError(OVERFLOW if self.is_complete(n) else "")
        return x

    def solve(self, b: Array, n: int) -> Array:
        """The least-squares solutions in n columns."""
        sweep = Sweep(self, b)
        sweep.reach(n)
        return sweep.finish(n)

    def responses(self, b: Array, n: int, limit: int, tol: Number) -> tuple[Array, int, bool]:
        sweep, n = Sweep(self, b), n + 4 * self.matrix.stride  # a few more columns show truncation
        sweep.reach(n)
        while sweep.stop + self.m < b.shape[1] and sweep.stop < limit and self.has_room(sweep.stop):
            sweep.advance()
        sizes = [sweep.residual(0, i) for i in range(len(b))]
        levels = [tol * max(size, sizes[0]) for size in sizes]
        while True:
            stop, needed = sweep.stop, n
            for i, level in enumerate(levels):
                needed = sweep.first_below(level, needed, i)
            if needed <= stop:
                return sweep.finish(needed), needed, True
            if stop >= limit or not self.has_room(stop):
                resolved = sweep.residual(stop) <= sizes[0] * UNRESOLVED
                return sweep.finish(stop), stop, resolved
            sweep.advance()

    def solve_adjoint(self, e: Array, n: int) -> Array:
        g = self._substituted(self._workspace(e, n), n, adjoint=True)
        g[:, n:] = self.arithmetic.number(0)
        for panel in reversed(self.covering(n)):
            panel.reflect(g, undo=True)
            g[:, panel.fresh.start : panel.fresh.stop] *= panel.scale
        return g[:, : n + self.m]


@kernel
def _last_above(s: Array, level: Number, start: int, stop: int) -> int:
    """The least n from `start` on for which s[n:stop] has a norm of at most `level`."""
    total = 0.0
    for i in range(stop - 1, start - 1, -1):
        size = abs(s[i])
        if 0 < size <= level:
            total += (size / level) ** 2
        if total > 1 or not size <= level:
            return i + 1
    return start


class Sweep:
    """s = Q^H diag(scale) b, carried along as the factorisation grows."""

    def __init__(self, qr: AdaptiveQR, b: Array) -> None:
        self.qr, self.b, self.count, self.stop = qr, b, 0, 0
        room = max(b.shape[1], min(qr.size or FIRST_PANEL[1], 2 * (b.shape[1] + LONG_PANEL)))
        self.s = qr.arithmetic.zeros((len(b), room + qr.m + qr.matrix.upper), b)

    def advance(self) -> None:
        """Take in one more panel."""
        panel, s = self.qr.panel(self.count), self.s
        if panel.fresh.stop > s.shape[1]:
            room = max(panel.fresh.stop, s.shape[1] * (4 if s.dtype.kind == "f" else 2))
            s = padded(s, room, self.qr.arithmetic, -1)
        self.s = s = s.astype(complex, copy=False) if panel.pivots.dtype.kind == "c" else s
        if (first := panel.fresh.start) < (last := min(panel.fresh.stop, self.b.shape[1])):
            np.multiply(self.b[:, first:last], panel.scale[: last - first], s[:, first:last])
        panel.reflect(s)
        self.count, self.stop = self.count + 1, panel.stop

    def reach(self, n: int) -> None:
        """Take in the first n columns."""
        while self.stop < n:
            self.advance()

    def finish(self, n: int) -> Array:
        """The solutions in n columns. They take the place of s, which ends the sweep."""
        qr, s = self.qr, self.s
        del self.s, self.b
        if s.shape[1] < n + qr.m + qr.matrix.upper:
            return qr.substitute(s, n)
        s[:, n:] = qr.arithmetic.number(0)
        return qr._substituted(s, n)[:, :n]

    def residual(self, n: int, index: int = 0) -> Number:
        """The scaled residual of the least-squares solution in n columns; for n = 0, the data."""
        return norm(self.s[index, n : self.stop + self.qr.m])

    def first_below(self, level: Number, start: int, index: int = 0) -> int:
        """The least n from `start` on with a residual of at most `level`; past `stop`, if none."""
        return _last_above(self.s[index], level * 1.0, start, self.stop + self.qr.m)
