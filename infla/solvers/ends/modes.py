"""The free solutions toward an open end, from the equation frozen there.

With t the offset from the anchor, Y = (u, t u', t^2 u'', ...) obeys t Y' = A Y. Where A is constant
the solutions are powers of t, and its eigenvalues are their exponents. Where it is large they are
exponentials, or *stiff*. An exponent's *growth* is its real part, signed to rise toward the end.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import scipy

from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Block
from infla.operators.algebra.functionals import End
from infla.operators.numbers import Array, Number, largest
from infla.problems.nodal import UnsuitedError
from infla.solvers.ends.chart import Chart, ChartNodes
from infla.solvers.pieces.rates import STIFF, companions, graded_order, leading_of
from infla.solvers.pieces.system import Collocated

DOUBLE_ROOT = 1e-6  # exponents this close are one, as rounding parts a double one by 1e-8 or more


def quantities(orders: list[int]) -> list[tuple[int, int]]:
    """The unknown and the derivative of each entry of Y."""
    return [(j, k) for j, order in enumerate(orders) for k in range(order)]


def rescaled(matrices: Array, lengths: Array, orders: list[int]) -> Array:
    """Companion matrices for a variable whose unit is one of these lengths."""
    k = np.array([k for _, k in quantities(orders)])
    with np.errstate(all="ignore"):
        scaled = matrices * lengths[..., None, None] ** (k[:, None] - k + 1)
    return np.where(matrices != 0, scaled, 0)


def frozen(system: Collocated, looks: Array) -> Array:
    """A, at some nodes of each piece."""
    t, orders = cast(ChartNodes, system.nodes).offsets[:, looks], system.orders
    try:
        with np.errstate(all="ignore"):
            matrices = rescaled(companions(system, leading_of(system), looks), t, orders)
    except np.linalg.LinAlgError:
        raise UnsuitedError from None
    if not np.isfinite(matrices).all():
        raise UnsuitedError
    return np.asarray(matrices + np.diag([k for _, k in quantities(orders)]))


def toward(chart: Chart, side: int) -> int:
    """The sign that makes an exponent a growth."""
    return 1 if chart.is_far(side) else -1


@dataclass
class Modes:
    """The frozen equation at the `offset` where a mesh is cut off, on one `side`."""

    matrix: Array
    orders: list[int]
    side: int
    sign: int
    offset: float

    @staticmethod
    def of(system: Collocated, side: int) -> Modes:
        """Those at one end of a system's mesh."""
        nodes = cast(ChartNodes, system.nodes)
        matrix = frozen(system, np.array([-1 - side]))[side, 0]
        offset = float((nodes.high if side else nodes.low)[side, 0])
        return Modes(matrix, system.orders, side, toward(nodes.chart, side), offset)

    @cached_property
    def _balanced(self) -> tuple[Array, Array]:
        if not self.matrix.size:
            return self.matrix, np.zeros(0)
        scales = scipy.linalg.lapack.dgebal(np.abs(self.matrix) + 1, scale=1, permute=0)[3]
        return self.matrix * scales / scales[:, None], scales

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        if not self.matrix.size:
            return np.zeros(0), self.matrix
        graded, places = graded_order(self.matrix)
        values, left = scipy.linalg.eig(graded, left=True, right=False)
        vectors = left.conj()[np.argsort(places)] * self._balanced[1][:, None]
        vectors /= np.abs(vectors).max(axis=0)
        order = np.argsort(-self.sign * values.real, kind="stable")
        return values[order], vectors.T[order]

    @property
    def exponents(self) -> Array:
        """The fastest growing first."""
        return self._spectrum[0]

    @property
    def growths(self) -> Array:
        """Theirs, falling."""
        return np.asarray(self.sign * self.exponents.real)

    def _level_with(self, index: int) -> Array:
        """Which modes grow as fast as one."""
        growth = self.growths[index]
        return np.asarray(np.abs(self.growths - growth) <= DOUBLE_ROOT * max(abs(growth), 1))

    def oscillates(self, count: int) -> bool:
        """Whether the first so many cannot be told from the rest, as they differ only in phase."""
        if not 0 < count < len(self.exponents) or not self._level_with(count - 1)[count]:
            return False
        gap = self.exponents[count] - self.exponents[count - 1]
        return bool(abs(gap) > 2 * DOUBLE_ROOT * max(abs(self.exponents[count]), 1))

    def is_unbounded(self, index: int) -> bool:
        """Whether a mode grows, or may do so as a logarithm."""
        is_double = self._level_with(index)[index + 1 :].any() and not self.oscillates(index + 1)
        return bool(self.growths[index] > (-DOUBLE_ROOT if is_double else DOUBLE_ROOT))

    def rows(self, count: int) -> Array:
        """Rows that give zero for a Y that lacks the first so many modes."""
        (matrix, scales), rows = self._balanced, self._spectrum[1][:count].astype(complex)
        for index in range(count):
            near = np.abs(self.exponents - self.exponents[index]) <= DOUBLE_ROOT * max(
                abs(self.exponents[index]), 1
            )
            own = (
                self._level_with(index)
                if self._level_with(count - 1)[[index, min(count, len(near) - 1)]].all()
                and count < len(near)
                else near
            )
            if own.sum() > 1 and not own[:index].any():  # the null space of a Jordan block
                shifted = matrix - self.exponents[own].mean() * np.eye(len(matrix))
                left = np.linalg.svd(
                    np.linalg.matrix_power(
                        shifted / (largest(shifted) or 1), taken := own[:count].sum()
                    )
                )[0]
                rows[own[:count]] = left.conj().T[-taken:]
        if not np.iscomplexobj(matrix):
            rows = np.linalg.svd(np.vstack([rows.real, rows.imag]))[2][:count]
            # On a long cell the lowest derivative rules each row, so no two may start with one.
            rising = np.argsort([k for _, k in quantities(self.orders)], kind="stable")
            rows[:, rising] = np.linalg.qr(rows[:, rising], "r")
        return np.asarray(rows / scales)

    def conditions(self, count: int, is_steady: bool) -> list[Operator]:
        """Functionals that vanish without the first so many modes.

        If they are `is_steady` they read t Y', so that a solution may settle at any level.
        """
        found: list[Operator] = []
        is_steady &= bool((np.abs(self.exponents[:count]) > DOUBLE_ROOT).all())
        for row in self.rows(count) if count else ():
            weights: dict[tuple[int, int], Number] = defaultdict(float)
            for (j, k), w in zip(quantities(self.orders), row / largest(row)):
                weights[j, k] += w * (k if is_steady else 1)
                weights[j, k + 1] += w * is_steady
            parts: list[Operator | int] = [0] * len(self.orders)
            for (j, k), w in weights.items():
                if w:
                    term = (w * self.offset**k).item() * End(self.side, k)
                    parts[j] = parts[j] + term if isinstance(parts[j], Operator) else term
            found.append(Block([parts]) if len(parts) > 1 else cast(Operator, parts[0]))
        return found


def shared_out(
    ends: dict[int, Modes], taken: dict[int, int], count: int, must_grow: bool
) -> dict[int, int]:
    """How many modes to remove at each end, for `count` conditions that were left out.

    The ends share them evenly, counting those `taken` by the user's own. If modes `must_grow`, the
    result may be short of that count.
    """
    removed = dict.fromkeys(ends, 0)

    def merit(side: int) -> tuple[float, ...]:
        index, growths = taken[side] + removed[side], ends[side].growths
        return must_grow and growths[index] > STIFF, -index, growths[index]

    for _ in range(count):
        free = [x for x in ends if taken[x] + removed[x] < len(ends[x].growths)]
        if free := [x for x in free if not must_grow or ends[x].is_unbounded(removed[x])]:
            removed[max(free, key=merit)] += 1
    return removed
