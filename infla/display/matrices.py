"""A picture of an operator's entries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from infla.display.canvas import axes
from infla.linear.factorization import posed
from infla.linear.problem import Problem
from infla.linear.solver import Options, Solver
from infla.operators.base import Operator
from infla.operators.numbers import DOUBLE, whole
from infla.operators.precision import using

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SIZE = 1000


def spy(operator: Operator, options: dict[str, Any]) -> Axes:
    """The entries that are not zero; for a problem, also its boundary rows and k, m blocks."""
    ax, n, bc, f = axes(options["ax"]), options["n"], options["bc"], options["f"]
    if n is not None and (n := whole(n, "n", 1)) > MAX_SIZE:
        raise ValueError(f"spy shows at most {MAX_SIZE} rows, not {n}.")
    top, report = 0, None
    with using(DOUBLE):
        if bc or f is not None:
            f = 0 if f is None else f
            operator, conditions, mesh = posed(operator, f, bc, None)
            problem = Problem(operator, conditions, mesh)
            values = problem.condition_values([value for _, value in conditions])
            report = Solver(problem).solve(problem.right_sides(f), values, Options())[0].report
            n = n or min(max((report.k + report.m) * 5 // 4, 20), MAX_SIZE)
            top, matrix = problem.matrix.top, problem.matrix.to_sparse(n)
        else:
            n = n or 30
            matrix = operator.to_sparse(n, n)
    rows, columns = matrix.nonzero()
    side = (0.6 * ax.get_window_extent().height * 72 / ax.figure.dpi / n) ** 2
    for chosen, label, color in ((rows >= top, "band", "C0"), (rows < top, "boundary rows", "C1")):
        if chosen.any():
            style: dict[str, Any] = {"marker": "s", "linewidths": 0, "label": label, "zorder": 2}
            ax.scatter(columns[chosen], rows[chosen], max(side, 1.5), color, **style)
    if report is not None:
        k, m, edge = report.k, report.m, np.array([0, report.k]) - 0.5
        label = f"$E_{{11}}$: k = {k}, m = {m}"
        ax.fill_between(edge, -0.5, k + m - 0.5, color="C2", alpha=0.15, linewidth=0, label=label)
        ax.axvline(k - 0.5, color="grey", linewidth=1)
        ax.axhline(k + m - 0.5, color="grey", linewidth=1)
    ax.set(
        xlim=(-0.5, n - 0.5), ylim=(n - 0.5, -0.5), xlabel="column", ylabel="row", aspect="equal"
    )
    if report is not None:
        ax.legend(loc=(0.03, 0.24), fontsize="small", markerscale=5 / max(side, 1.5) ** 0.5)
    return ax
