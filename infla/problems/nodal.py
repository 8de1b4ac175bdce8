"""Functions as their values at the nodes of many pieces, in double, worked on all at once."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from infla.functions.elementwise import Elementwise
from infla.functions.formula import Formula, Line
from infla.functions.fun import Fun
from infla.functions.outer import Outer
from infla.functions.samples import Samples, constant, rounded, through
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.calculus import ON_FUNCTIONS
from infla.operators.algebra.functionals import Evaluation
from infla.operators.numbers import DOUBLE, Array, Number, given, is_number, largest
from infla.operators.numbers.domains import slack
from infla.operators.numbers.sampling import require_finite
from infla.operators.spaces.stack import Stack, derivatives, interpolated, on_nodes
from infla.operators.spaces.transforms import grid

LOSSY = 64  # roundings of its largest value: a formula that errs by more is checked by the series


class UnsuitedError(Exception):
    """The problem cannot be solved by pieces, and is left to the adaptive QR."""


class Nodes:
    """`count` Chebyshev points on each piece of a mesh. Errors are `tracked`, or not."""

    def __init__(self, mesh: Array, count: int, tracked: bool) -> None:
        self.mesh, self.count, self.tracked = mesh, count, tracked
        self.half, self.t = np.diff(mesh)[:, None] / 2, grid(count, DOUBLE)
        self._known: dict[int, tuple[Fun, Nodal]] = {}

    @property
    def shares(self) -> Array:
        """Each piece's length over that on which a solution is expected to change."""
        return np.asarray(self.half / self.half.sum())

    def locate(self, evaluation: Evaluation) -> tuple[int, float]:
        """The piece that a functional reads, and where in it."""
        ends, side = (float(self.mesh[0]), float(self.mesh[-1])), evaluation._side
        gap = slack(ends) * {None: 0, "left": -1, "right": 1}[side]
        return self._place(float(evaluation._place(ends)), side, gap)

    def _place(self, x: float, side: str | None, gap: float = 0) -> tuple[int, float]:
        mesh, bisect = self.mesh, bisect_left if side == "left" else bisect_right
        p = min(max(bisect(mesh, x + gap) - 1, 0), len(mesh) - 2)
        t = 1 - 2 * (mesh[p + 1] - x) / (mesh[p + 1] - mesh[p]) if x > mesh[p] else -1
        return p, min(t, 1)

    def _by_formula(self, formula: Formula) -> Samples:
        right = self.t > 0  # each node is reached from the nearer end
        ends = np.where(right, self.mesh[1:, None], self.mesh[:-1, None])
        return formula.at(ends, self.half * (self.t + 1 - 2 * right), DOUBLE, True)

    def _by_series(self, f: Fun) -> Samples:
        stack = f._stacked()
        rows = Stack(stack.mesh, stack.c[: None if self.tracked else 1], stack.starts).on(
            self.mesh, self.t
        )
        return Samples(rows[0], rows[1:] + rounded(rows[0], DOUBLE.eps) if self.tracked else None)

    def variable(self) -> Nodal:
        """x."""
        return self._nodal(self._by_formula(Line()))

    def _nodal(self, samples: Samples) -> Nodal:
        return Nodal(self, samples.values, samples.noise if self.tracked else None)

    def sampled(self, f: Fun) -> Nodal:
        """A Fun: by its formula, wherever that is better than its series."""
        if id(f) not in self._known:
            found = self._by_formula(f._parts.formula) if f._parts.formula else self._by_series(f)
            if f._parts.formula:
                errors = np.abs(cast(Array, found.noise)).max(axis=0)
                lossy = ~(errors <= LOSSY * DOUBLE.eps * f._bound) | ~np.isfinite(found.values)
                if lossy.any():
                    other = Nodes(self.mesh, self.count, True)._by_series(f)
                    lossy &= ~(errors <= np.abs(cast(Array, other.noise)).max(axis=0))
                    samples = np.where(lossy, cast(Array, other.noise), cast(Array, found.noise))
                    found = Samples(np.where(lossy, other.values, found.values), samples)
            self._known[id(f)] = f, self._nodal(found)
        return self._known[id(f)][1]

    def of_series(self, c: Array) -> Nodal:
        """The function with these rows of exact coefficients, which may be longer than `count`."""
        return Nodal.differentiated(self, c, 0)

    def number(self, x: Number, samples: Array | None = None) -> Nodal:
        """A constant."""
        return Nodal(
            self, DOUBLE.array([[x]]), None if samples is None else samples.reshape(-1, 1, 1)
        )


@dataclass(eq=False)
class Nodal(Elementwise["Nodal"]):
    """Values with a row for each piece, or one value for all, and samples of their errors.

    `exact` are coefficients of which it is the derivative of this `order`, if it is known so.
    """

    nodes: Nodes
    values: Array
    noise: Array | None = None
    exact: Array | None = None
    order: int = 0

    @staticmethod
    def differentiated(nodes: Nodes, c: Array, order: int) -> Nodal:
        """A derivative of exact series."""
        found = Nodal(nodes, c, None, c, order)
        found.values, found.noise = found.read(on_nodes(c.shape[1], 0, nodes.count)[:, :-2])
        return found

    def read(self, rows: Array, pieces: slice = slice(None)) -> Samples:
        """What some columns, which read coefficients, give on each of some pieces."""
        if self.exact is None:
            c, samples = self.series
            found = c[pieces] @ rows[: c.shape[1]]
            return Samples(
                found, None if samples is None else samples[:, pieces] @ rows[: c.shape[1]]
            )
        c = self.exact[pieces] / self.nodes.half[pieces] ** self.order
        rows = derivatives(len(rows), self.order) @ rows if self.order else rows
        sizes = np.abs(c) @ np.abs(rows) if self.nodes.tracked else None
        return Samples(c @ rows, None if sizes is None else rounded(sizes, DOUBLE.eps))

    @property
    def length(self) -> int:
        """The coefficients of each piece."""
        return int(self.nodes.count if self.exact is None else self.exact.shape[1])

    @cached_property
    def series(self) -> Samples:
        """The interpolants. Mere rounding is dropped from them, as derivatives would swell it."""
        shape = len(self.nodes.half), self.nodes.count
        c = interpolated(values := np.broadcast_to(self.values, shape))
        c[np.abs(c) < np.abs(values).max(axis=1, keepdims=True) * (DOUBLE.eps / 2)] = 0
        if self.noise is None:
            return Samples(c)
        samples = interpolated(np.broadcast_to(self.noise, (len(self.noise), *shape)))
        seen = np.maximum.accumulate((c != 0)[:, ::-1], axis=1)[:, ::-1]
        seen[:, 1:] |= seen[:, :-1].copy()
        seen[:, 0] = True
        return Samples(c, samples * seen)

    @cached_property
    def ends(self) -> Samples:
        """The values at the right and the left end of each piece."""
        return self.read(on_nodes(self.length, 0, self.nodes.count)[:, -2:])

    def diff(self, order: int = 1) -> Nodal:
        """The derivative, piece by piece."""
        if self.exact is not None or not order:
            return (
                Nodal.differentiated(self.nodes, cast(Array, self.exact), self.order + order)
                if order
                else self
            )
        values, samples = self.read(on_nodes(self.length, order, self.length)[:, :-2])
        scale = self.nodes.half**-order
        return Nodal(self.nodes, values * scale, None if samples is None else samples * scale)

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Nodal:
        if not all(isinstance(x, (Nodal, Fun)) or is_number(x) for x in operands):
            return cast(Nodal, NotImplemented)
        own = [self.nodes.sampled(x) if isinstance(x, Fun) else x for x in operands]
        samples = [
            Samples(x.values, x.noise)
            if isinstance(x, Nodal)
            else constant(given(x, "an operand"), DOUBLE, 2)
            for x in own
        ]
        values, errors = through(ufunc, samples, DOUBLE, self.nodes.tracked)
        if not np.isfinite(values).all():
            points = self.nodes.variable().values
            require_finite(np.broadcast_to(values, points.shape), points)
        return Nodal(self.nodes, values, errors)

    def _inside(self, outer: Outer) -> Nodal:
        values = outer(self.values)
        if not self.nodes.tracked:
            return Nodal(self.nodes, values)
        slope = outer.slope()
        passed = 0 if slope is None or self.noise is None else self.noise * slope(self.values)
        return Nodal(self.nodes, values, passed + outer.errors(self.values))

    def _as_indicator(self, values: dict[int, int]) -> Nodal:
        return Nodal(
            self.nodes, np.array([values[s] for s in (0, 1, -1)], float)[self.values.astype(int)]
        )

    @property
    def _size(self) -> Number:
        return largest(self.values)


class NodalCoefficient(Operator):
    """Multiplication by such a function."""

    _known = ON_FUNCTIONS

    def __init__(self, function: Nodal) -> None:
        self.function = function


@rules.coerce.register(Nodal)
def _multiplier(a: Nodal) -> Operator:
    return NodalCoefficient(a)
