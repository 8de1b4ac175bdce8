"""A user's equations on a chart, with the conditions at its open ends."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from infla.functions.fun import Fun
from infla.functions.opening import variable
from infla.operators.algebra.base import Operator
from infla.operators.algebra.expressions import Identity, Product
from infla.operators.algebra.functionals import Evaluation
from infla.operators.numbers import DOUBLE, Array, Number, is_number, largest
from infla.operators.numbers.precision import HALF
from infla.problems.dual import Dual, Pass
from infla.problems.equations import Equations, Linearisation
from infla.problems.local import Local, after
from infla.problems.nodal import Nodal, NodalCoefficient, Nodes
from infla.problems.problem import listed
from infla.problems.stacked import Stacked
from infla.solvers.ends.chart import ChartNodes, Span

SURE = 64  # times their errors: steps from which the rate of approach to a limit is read


class ReadAt(Product):
    """A functional that reads the open ends at other labels."""

    def __init__(self, functional: Operator, ends: Span) -> None:
        super().__init__((functional,), functional._signature)
        self.ends = ends


@after.register(ReadAt, Local, Nodes)
def _read_at(operator: ReadAt, u: Local, nodes: ChartNodes) -> Local:
    with nodes.reading(operator.ends):
        return after(operator._operands[0], u, nodes)


class ChartEquations(Equations):
    """The unknowns are the user's over `weights`, which follow their growth from cell to cell.

    Attributes
    ----------
    cutoffs
        Functionals that vanish at the cut, in place of the conditions that were left out.
    ratios
        For each of the user's conditions, the factor by which it nears its limit across a cell.
    """

    def __init__(self, equations: Equations) -> None:
        vars(self).update(vars(equations))
        self.pointwise, self.constant, self._sides, self.deflation = False, None, {}, None
        self.cutoffs: list[Operator] = []
        self.ratios: list[Number] = []
        self.weights: Array | None = None
        self._x: Fun = variable(self.mesh)

    def _variable(self, run: Pass) -> Fun:
        return self._x

    def weights_on(self, nodes: ChartNodes) -> Array:
        """A column for each unknown."""
        if self.weights is None:
            return np.ones((self.count, len(nodes.half), 1))
        return self.weights[:, nodes.chart.cells_of(nodes.mesh[:-1]), None]

    def unknowns(self, functions: Sequence[Fun], run: Pass) -> list[Dual]:
        """The user's own."""
        nodes = cast(ChartNodes, run.nodes)
        nodes.iterate = [cast(Stacked, u)._rows_on(nodes) for u in functions]
        nodes.weights = self.weights_on(nodes)
        return [
            Dual(
                nodes.of_series(c * w),
                {j: Identity() if (w == 1).all() else NodalCoefficient(Nodal(nodes, w))},
                run,
            )
            for j, (c, w) in enumerate(zip(nodes.iterate, nodes.weights))
        ]

    def read(self, unknowns: list[Dual], ends: Span) -> list[Dual]:
        """The user's conditions, with the open ends at these labels."""
        with cast(ChartNodes, unknowns[0].run.nodes).reading(ends):
            found = self._conditions(unknowns, True)
        return [replace(x, slopes={j: ReadAt(y, ends) for j, y in x.slopes.items()}) for x in found]

    def limits(self, unknowns: list[Dual], ends: Span) -> list[Dual]:
        """The same, extrapolated from there by Richardson's rule."""
        found, chart = self.read(unknowns, ends), cast(ChartNodes, unknowns[0].run.nodes).chart
        if not any(self.ratios):
            return found
        before = self.read(unknowns, chart.inward(ends, (1, 1)))
        return [
            x + (x - y) * (r / (1 - r)) if r else x for x, y, r in zip(found, before, self.ratios)
        ]

    def measure_ratios(self, unknowns: list[Dual], ends: Span) -> None:
        """Set `ratios`, from a solution's last two cells before these labels."""
        chart = cast(ChartNodes, unknowns[0].run.nodes).chart
        self.ratios = []
        for readings in zip(*(self.read(unknowns, chart.inward(ends, (i, i))) for i in (2, 1, 0))):
            values, errors = np.array(list(map(number_of, readings))).T
            first, last = np.diff(values).tolist()
            is_clear = abs(first) > abs(last) > abs(first) * DOUBLE.eps**HALF and min(
                abs(last), abs(first - last)
            ) > SURE * largest(errors)
            self.ratios.append(last / first if is_clear and (last / first).real > 0 else 0)

    def at(self, functions: Sequence[Fun], run: Pass, with_listed: bool = True) -> Linearisation:
        unknowns, nodes = self.unknowns(functions, run), cast(ChartNodes, run.nodes)
        equations = [
            x if is_number(given) and given == 0 else x - f
            for x, f, given in zip(
                self._left_sides(unknowns), self.sides(), listed(self.f, self.count)
            )
        ]
        conditions = self.limits(unknowns, nodes.ends) + [x @ unknowns for x in self.cutoffs]
        return Linearisation(equations, conditions, tuple(nodes.mesh.tolist()))


def number_of(condition: Dual) -> tuple[Number, float]:
    """A condition's value, and its error."""
    value = cast(Nodal, condition.value)
    return value.values.item(), 0 if value.noise is None else float(largest(value.noise))


def ends_read(slopes: Iterable[Operator], nodes: ChartNodes) -> set[int]:
    """The open ends that some functionals read."""
    nodes.sides = set()
    for evaluation in (x for slope in slopes for x in slope._walk() if isinstance(x, Evaluation)):
        nodes.locate(evaluation)
    return nodes.sides
