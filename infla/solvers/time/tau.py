"""Lanczos's tau method on each piece of an interval.

An equation holds for all but the last few Legendre terms. In place of those stand the joins between
the pieces, and the conditions. With u_t = u^(r), the test functions are the r-th derivatives of the
trial functions, so that every mesh inherits the equation's decay, or its conservation. A periodic
equation of first order is joined as one of second, which is stable whichever way it flows.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from infla.functions.fun import Fun
from infla.operators.numbers import Array, Number, noise
from infla.operators.numbers.errors import DomainError, IllPosedError
from infla.problems.time import symbol
from infla.problems.time.motion import Motion
from infla.problems.time.program import Law, Program, Values
from infla.problems.time.sampling import Samples, blurred
from infla.problems.time.tape import Op, Step
from infla.solvers.time.assembly import assembled
from infla.solvers.time.basis import applied, basis_of
from infla.solvers.time.cells import Cells
from infla.solvers.time.evaluation import Evaluator, Terms, rate_terms, spread
from infla.solvers.time.scheme import Coefficients, Pencil, Waves

RIPPLES = 3  # waves in a disturbance, which one piece still resolves
WATCHED = np.s_[::-4, :, 1:-1:6]  # the stages and nodes at which coefficients are frozen
WATCHED_IN_SYSTEMS = np.s_[-1:, :, 6:-1:12]  # fewer, as each has its eigenvalues found
ENDS = np.s_[-1:, :1, :1], np.s_[-1:, -1:, -1:]
RADIANS = 6  # of a wave over half a piece, which the piece still follows


@dataclass(eq=False)
class Tau:
    """A `Grid` on an interval.

    Attributes
    ----------
    blur
        If not zero, the start is disturbed by this share, and data by their own errors.
    is_rough
        Whether the data may jump at a knot, so that fluxes are joined.
    """

    motion: Motion
    layout: Cells
    terms: int
    blur: float
    is_rough: bool

    def __post_init__(self) -> None:
        self.basis, self.nodes = basis_of(self.terms), self.layout.nodes(self.terms)
        self.evaluator = Evaluator(Samples(self.nodes, self.motion.space, bool(self.blur)))
        self.half, self.pieces = self.layout.half[:, None], len(self.nodes)
        self._weights: dict[float | None, Array] = {}
        is_smooth = self.motion.is_periodic and not self.is_rough
        self.orders = tuple(x + (x == 1 and is_smooth) for x in self.motion.program.orders)

    def on(self, layout: Cells) -> Tau:
        """See `Grid`."""
        return replace(self, layout=layout)

    def _ripple(self, x: Array) -> Array:
        sizes, phases = noise.pattern(2 * RIPPLES)[0].reshape(2, -1)
        turns = (x[..., None] - self.layout.base[0]) / self.layout.length * np.arange(RIPPLES)
        return np.asarray(np.cos(2 * np.pi * turns + phases) @ sizes / np.abs(sizes).sum() * 2)

    def ripple(self) -> Array:
        """See `Grid`."""
        return np.stack([self.layout.fitted(self._ripple, self.terms)] * self.motion.count, 1)

    def start(self) -> Array:
        """See `Grid`."""
        funs = [blurred(f) if self.blur else f for f in cast(list[Fun], self.motion.initial)]

        def fitted(f: Fun) -> Array:
            return self.layout.fitted(
                lambda x: f(x) * (1 + self.blur * self._ripple(x)), self.terms
            )

        return np.stack(list(map(fitted, funs)), 1)

    def _reading(self, point: float | None) -> Array:
        """[piece, point]: the weights of a value, or of the integral."""
        if point not in self._weights:
            self._weights[point] = weights = np.zeros(self.nodes.shape)
            if point is None:
                weights[:, 1:-1] = self.half * self.basis.weights
            elif point <= self.layout.base[0] or point >= self.layout.base[-1]:
                weights[(end := -int(point > self.layout.base[0])), end] = 1
            else:
                piece, place = self.layout.located(np.array([point]))
                weights[piece, 1:-1] = (self.basis.projection @ self.basis.at(place)).T
        return self._weights[point]

    def _read(self, stages: Array, step: Step, values: Values) -> Number:
        if step.op is Op.UNKNOWN:
            own = applied(stages[:, :, step.slot], self.basis.derivative(step.order))
            return own / self.half**step.order if step.order else own
        f = spread(values[step.args[0]], (len(stages), *self.nodes.shape))
        if step.op is Op.READING:
            weights = self._reading(cast(float, step.detail))
            return (f[:, weights != 0] @ weights[weights != 0])[:, None, None]
        parts = applied(f[..., 1:-1], self.basis.cumsum) * self.half
        return parts + np.cumsum(parts[..., -1:], axis=1) - parts[..., -1:]

    def residual(self, laws: list[Law], stages: Array) -> tuple[Array, Array]:
        """See `Grid`. The constraints are the conditions, and each join at each right end."""
        rates, constraints = [], []
        for law in laws:
            program, count = law.program, self.motion.count
            joins = [at for at, _ in program.joins(self.orders, self.is_rough)]
            places = [*program.rates, *program.conditions, *joins]
            values = self.evaluator.values(law, places, stages, self._read)
            f = np.stack([x[..., 1:-1] for x in values[:count]], 2)
            rates.append(applied(f, self.basis.projection))
            first = len(places) - len(joins)
            gaps = [x[:, :, -1] - x[:, self._next, 0] for x in values[first:]]
            constraints.append(
                np.hstack([f[:, :0, 0, 0], *(x[:, 0, :1] for x in values[count:first]), *gaps])
            )
        return np.concatenate(rates), np.concatenate(constraints)

    @cached_property
    def _next(self) -> Array:
        return np.roll(np.arange(self.pieces), -1)

    def _terms(self, program: Program) -> Terms:
        terms = rate_terms(program)
        for i, (_, slopes) in enumerate(program.joins(self.orders, self.is_rough)):
            terms |= {("join", i, *leaf): at for leaf, at in slopes.items()}
        for i, readings in enumerate(program.readings):
            for r, (factor, point, slopes) in enumerate(readings):
                terms["factor", i, r] = factor
                terms |= {("condition", i, *leaf, r, point): at for leaf, at in slopes.items()}
        return terms

    def coefficients(self, laws: list[Law], stages: Array) -> Coefficients:
        """See `Grid`."""
        return self.evaluator.coefficients(laws, self._terms, stages, self._read)

    def pencil(self, a: Coefficients, scale: Array) -> Pencil:
        """See `Grid`."""
        program, kind = self.motion.program, np.result_type(float, *a.values())
        shape = self.pieces, self.motion.count, self.terms
        rates = np.zeros(shape + shape[1:], kind)
        joins = np.zeros((2, sum(self.orders), *shape), kind)  # at the left and the right ends
        conditions = np.zeros((len(program.conditions), *shape), kind)
        for key, values in a.items():
            if key[0] == "factor":
                continue
            i, j, order = cast(tuple[int, ...], key[1:4])
            basis, values = self.basis.derivative(order).T, values / self.half**order
            if key[0] == "rate":
                weighted = self.basis.projection.T * values[:, None, 1:-1]
                rates[:, i, :, j] -= applied(weighted, basis[1:-1])
            elif key[0] == "join":
                joins[:, i, :, j] += values.T[[0, -1], :, None] * basis[[0, -1], None]
            else:
                weights = self._reading(cast(float, key[-1])) * a["factor", i, key[-2]]
                conditions[i, :, j] += (weights * values) @ basis
        kept = (np.arange(self.terms) < self.terms - np.array(self.orders)[:, None]).ravel()
        return assembled(rates, kept, joins, conditions, self.motion.is_periodic, scale)

    def _frozen(self, a: Coefficients, where: tuple[slice, ...]) -> Array:
        """[order, point, equation, unknown], with the points of each piece together."""
        own = {
            cast(tuple[int, ...], k[1:]): x[where].swapaxes(0, 1).ravel()
            for k, x in a.items()
            if k[0] == "rate"
        }
        count, points = self.motion.count, max(map(len, own.values()), default=1)
        table = np.zeros((1 + max((k[2] for k in own), default=0), points, count, count), complex)
        for (i, j, order), values in own.items():
            table[order, :, i, j] = values
        return table

    def waves(self, a: Coefficients) -> Waves:
        """See `Grid`."""
        where = WATCHED if self.motion.count == 1 else WATCHED_IN_SYSTEMS
        table, length = self._frozen(a, where), self.layout.length
        per_piece = max(table.shape[1] // self.pieces, 1)
        rates, numbers = (
            np.resize(x, (self.pieces, per_piece)).max(axis=1)
            for x in symbol.growing(table, length)
        )
        for end, side in ((0, -1), (-1, 1)):
            for j, b in self._conditions_at(a, end):
                own = self._frozen(a, ENDS[end])[:, 0, j, j]
                rate, number = symbol.clinging(own, b, side)
                rates[end], numbers[end] = max(rates[end], rate), max(numbers[end], number)
        loads = numbers * self.layout.half / RADIANS
        return Waves(rates, loads, symbol.is_ill_posed(table, length))

    def _conditions_at(self, a: Coefficients, end: int) -> list[tuple[int, Array]]:
        """For each that mixes derivatives of one unknown at an end: that one, and their factors."""
        found: dict[tuple[int, int], dict[int, Number]] = defaultdict(dict)
        for key, x in a.items():
            if key[0] == "condition" and key[-1] == self.layout.base[end]:
                i, j, order = cast(tuple[int, ...], key[1:4])
                term = (x * a["factor", i, key[-2]])[-1, end, end]
                found[i, j][order] = found[i, j].get(order, 0) + term
        return [
            (j, np.array([own.get(k, 0) for k in range(max(own) + 1)]))
            for (_, j), own in found.items()
            if len(own) > 1
        ]

    def require_determined(self, a: Coefficients) -> None:
        """See `Grid`."""
        program, order = self.motion.program, sum(self.motion.program.orders)
        if self.motion.is_periodic or not order:
            return
        speeds = a.get(("rate", 0, 0, 1), np.zeros(1)).real
        if self.orders == (1,) and min(speeds.max(), -speeds.min()) > symbol.NEUTRAL * np.ptp(
            speeds
        ):
            raise DomainError(
                "the flow of this first-order equation changes direction, which evolve takes in a "
                "periodic problem only. Add a little diffusion, with a condition at each end."
            )
        points = [{x.point for x in own} for own in program.readings]
        for end, name in ((0, "left"), (-1, "right")):
            counts = symbol.entering(self._frozen(a, ENDS[end])[:, 0], self.layout.length, order)
            least, most, x = counts[end], order - counts[~end], self.layout.base[end]
            alone, shared = points.count({x}), sum(bool(own & {x, None}) for own in points)
            if shared < least or alone > most:
                raise IllPosedError(
                    f"the equation takes {least if shared < least else most} condition(s) at the "
                    f"{name} end, but there are {shared if shared < least else alone}. A condition "
                    "belongs where the flow or the waves come in: move it, or check the signs in F."
                )
