"""A recorded problem, ready to run: its rates, its conditions, its joins and their slopes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import scipy

from infla.functions.elementwise import Elementwise
from infla.functions.fun import Fun
from infla.functions.outer import Outer
from infla.operators.numbers import Array, Number
from infla.problems.dual import LinearisationError
from infla.problems.time.calculus import NONLOCAL, Calculus
from infla.problems.time.tape import Datum, Op, Step, Tape

Values: TypeAlias = dict[int, Number]  # of the steps at some places
Slopes: TypeAlias = dict[tuple[int, int], int]  # for an unknown and an order, the place of a slope
Sampler: TypeAlias = Callable[[Step, Datum | None], Number]  # of x, or of a datum
POLYNOMIAL = {
    *(np.add, np.subtract, np.negative, np.positive, np.multiply, np.square, np.conjugate),
    *(Op.UNKNOWN, Op.REAL, Op.SHARE, *NONLOCAL),
}
ABSENT = -1e6  # the order of an unknown in an equation that lacks it
OWN_FIRST = 1e-3  # added to an unknown's order in its own equation, which settles ties


class Reading(NamedTuple):
    """A term in the slope of a condition: `factor` times a reading, at a point or the integral."""

    factor: int
    point: float | None
    slopes: Slopes


class Program:
    """The places of all that a solver evaluates.

    Attributes
    ----------
    orders
        For each unknown, how many of its derivatives are joined from piece to piece. Their sum is
        the degree in D of the system's determinant, and so the number of conditions.
    slopes
        Those of the rates, by their equation, unknown and order.
    inputs
        The known expressions that meet the unknowns.
    is_polynomial
        Whether all is a polynomial in the unknowns, which can hide nothing between two samples.
    """

    def __init__(self, tape: Tape, rates: Sequence[int], conditions: Sequence[int]) -> None:
        self.calculus = calculus = Calculus(tape)
        self.steps, self._written = tape.steps, rates
        self.rates = list(map(calculus.expanded, rates))
        self.conditions = list(map(calculus.expanded, conditions))
        for index, at in enumerate(self.conditions):
            if not calculus.is_number(at) or Op.UNKNOWN not in calculus.reads(at):
                raise LinearisationError(
                    f"condition {index + 1} must be a number that depends on the unknowns, such "
                    "as u(0) - np.sin(t), u.diff()(1) or u.integral() - 1."
                )
        self.slopes = {
            (i, *leaf): slope
            for i, at in enumerate(self.rates)
            for leaf, slope in self.slopes_of(at).items()
        }
        self.readings = [
            [
                Reading(factor, cast(float, step.detail), self.slopes_of(step.args[0]))
                for x, factor in calculus.slopes(at).items()
                for step in [self.steps[x]]
            ]
            for at in self.conditions
        ]
        # A datum in a flux may be gone from the flux's derivative, as a step is.
        written = [self.steps[at] for at in calculus.below(rates) if tape.space.has_points]
        fluxes = [calculus.expanded(step.args[0]) for step in written if step.op is Op.DIFF]
        self.used = calculus.below([*self.rates, *self.conditions, *fluxes])
        met = {x for at in self.used if not calculus.is_known(at) for x in self.steps[at].args}
        self.inputs = sorted(filter(calculus.is_known, {*met, *self.rates}))
        self.is_polynomial = all(
            calculus.is_known(at) or self.steps[at].op in POLYNOMIAL or self._divides_by_data(at)
            for at in self.used
        )
        self._joins: dict[tuple[tuple[int, ...], bool], list[tuple[int, Slopes]]] = {}
        self._plans: dict[tuple[int, ...], list[tuple[int, Step, bool]]] = {}

    def _divides_by_data(self, at: int) -> bool:
        step = self.steps[at]
        return step.op is np.divide and self.calculus.is_known(step.args[1])

    def slopes_of(self, at: int) -> Slopes:
        """Those in the unknowns at the point itself. Newton's method can do without the others."""
        own = ((self.steps[x], slope) for x, slope in self.calculus.slopes(at).items())
        return {(step.slot, step.order): slope for step, slope in own if step.op is Op.UNKNOWN}

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        """For each equation, the unknown whose derivatives it holds together, and how many."""
        table = np.full((len(self.rates),) * 2, ABSENT)
        np.fill_diagonal(table, 0)
        for i, j, k in self.slopes:
            table[i, j] = max(table[i, j], k)
        favoured = table + OWN_FIRST * np.eye(len(table))
        rows, columns = scipy.optimize.linear_sum_assignment(favoured, maximize=True)
        return [(int(j), int(table[i, j])) for i, j in zip(rows, columns)]

    @property
    def orders(self) -> list[int]:
        """See the class."""
        return [order for _, order in sorted(self._pairs)]

    def joins(self, orders: tuple[int, ...], is_rough: bool) -> list[tuple[int, Slopes]]:
        """What is continuous, with its slopes: fluxes if the data are rough, else derivatives."""
        if (orders, is_rough) not in self._joins:
            calculus, places = self.calculus, []
            for at, (j, _) in zip(self._written, self._pairs):
                flux: int | None = at if is_rough else None
                for k in range(orders[j])[::-1]:
                    flux = None if flux is None else calculus.flux(flux)
                    plain = calculus.tape.add(Step(Op.UNKNOWN, slot=j, order=k)).at
                    places.append(plain if flux is None else calculus.expanded(flux))
            self._joins[orders, is_rough] = [(at, self.slopes_of(at)) for at in places]
        return self._joins[orders, is_rough]

    def plan(self, places: tuple[int, ...]) -> list[tuple[int, Step, bool]]:
        """The steps that give some expressions, and whether each is known."""
        if places not in self._plans:
            calculus = self.calculus
            self._plans[places] = [
                (at, self.steps[at], calculus.is_known(at)) for at in calculus.below(places)
            ]
        return self._plans[places]


@dataclass(eq=False)
class Law:
    """A program at some times: `numbers` has a row for each slot, and a column for each time.

    One column stands for all times. Values have an axis for the time, and two for the point.
    """

    program: Program
    numbers: list[Array]
    data: list[Datum]
    times: slice

    def run(
        self,
        places: tuple[int, ...],
        known: Values,
        sample: Sampler,
        unknown: Callable[[Step, Values], Number] | None = None,
    ) -> Values:
        """The values of some expressions. The `known` ones are kept there, for the next run."""
        values: Values = {}
        for at, step, is_known in self.program.plan(places):
            op = step.op
            if at in known:
                values[at] = known[at]
                continue
            if isinstance(op, np.ufunc):
                value = (_sign if op is np.sign else op)(*[values[x] for x in step.args])
            elif op in (Op.UNKNOWN, Op.SHARE, *NONLOCAL) and unknown:
                value = unknown(step, values)
            else:
                value = self._plain(step, values, sample)
            values[at] = value
            if is_known:
                known[at] = value
        return values

    def _plain(self, step: Step, values: Values, sample: Sampler) -> Number:
        if step.op in (Op.X, Op.DATUM):
            return sample(step, self.data[step.slot] if step.op is Op.DATUM else None)
        if step.op in (Op.NUMBER, Op.CONSTANT):
            return self.numbers[step.slot] if step.op is Op.NUMBER else step.detail
        x = values[step.args[0]]
        if step.op is Op.REAL:
            return x.real
        if step.op is Op.LEVELS:
            levels = cast(tuple[int, ...], step.detail)
            if isinstance(x, Fun):
                return x._as_indicator(dict(zip((0, 1, -1), levels)))
            return np.where(x == 0, levels[0], np.where(np.real(x) > 0, *levels[1:])) + 0 * x
        outer: Outer | None = cast(Outer, self.data[step.slot])
        for _ in range(step.order):
            outer = outer and outer.slope()
        if outer is None:
            return 0.0
        return x._inside(outer) if isinstance(x, Elementwise) else outer(np.asarray(x))


def _sign(z: Number) -> Number:
    """z / |z|, which NumPy 1 does not give for complex z."""
    if isinstance(z, Elementwise) or not np.iscomplexobj(z):
        return np.sign(z)
    return z / np.where(z != 0, np.abs(z), 1)
