"""Operator.spy, which solves a problem to mark its partition."""

from __future__ import annotations

from typing import TYPE_CHECKING

from infla.display.matrices import plot_entries
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.numbers import DOUBLE, whole
from infla.operators.numbers.precision import using
from infla.problems.problem import Problem, posed
from infla.solvers.linear.method import ULTRASPHERICAL
from infla.solvers.linear.solver import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SMALLEST, USUAL, LARGEST = 20, 30, 1000  # corners that are shown
BORDER = 1.25  # the corner, over the block E_11


@rules.spy.register(Operator, object, object, object, object)
def _spy(operator: Operator, n: int | None, bc: object, f: object, ax: Axes | None) -> Axes:
    if n is not None and (n := whole(n, "n", 1)) > LARGEST:
        raise ValueError(f"spy shows at most {LARGEST} rows, not {n}.")
    with using(DOUBLE):
        if not bc and f is None:
            return plot_entries(operator.to_sparse(n or USUAL, n or USUAL), 0, None, ax)
        problem = Problem(*posed(operator, f := 0 if f is None else f, bc, None))
        report = ULTRASPHERICAL.solve(problem, *problem.data(f), Options())[0].report
        n = n or min(max(int((report.k + report.m) * BORDER), SMALLEST), LARGEST)
        matrix = problem.matrix
        return plot_entries(matrix.to_sparse(n), matrix.top, (report.k, report.m), ax)
