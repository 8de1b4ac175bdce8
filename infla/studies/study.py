"""study: the experiments of Cheng and Xu, on any scalar linear problem."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from infla.adaptive.progress import tick, watching
from infla.display.convergence import plot_study
from infla.display.tables import html_table
from infla.functions.fun import Data
from infla.operators.algebra.base import Operator
from infla.operators.numbers import DOUBLE, Array
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.precision import using
from infla.operators.numbers.sampling import UserFunction
from infla.operators.spaces.chebyshev import chebyshev
from infla.problems.conditions import Listed
from infla.problems.problem import Problem, posed
from infla.solvers.linear.method import checked_size
from infla.studies.collocation import Collocating
from infla.studies.measures import BandedMeasures, CollocationMeasures
from infla.studies.methods import method_named
from infla.studies.reference import truth

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SIZE = 2**16


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """Arrays over the sizes `n`. Errors are 2-norms of Chebyshev coefficients.

    Attributes
    ----------
    total_error
        The exact solution less the computed one.
    representation_error
        The exact solution less that of the infinite system rounded to double.
    truncation_error
        That less the exact solution of the rounded n x n system.
    rounding_error
        That less the computed solution.
    cauchy_error
        The computed solution less the first n coefficients of that of size ceil(1.01 n).
    q_tail
        The sum of ||Q(j, n - m + 1 : n)|| over the rows j at which the right-hand side is not zero.
    cond, kappa_inf, kappa_2
        The effective condition number cond_{E,b}, and the usual ones.
    """

    n: Array
    total_error: Array
    representation_error: Array
    truncation_error: Array
    rounding_error: Array
    cauchy_error: Array
    q_tail: Array
    cond: Array
    kappa_inf: Array
    kappa_2: Array

    def __iter__(self) -> Iterator[tuple[str, Array]]:
        return ((field.name, getattr(self, field.name)) for field in fields(self))

    def to_dict(self) -> dict[str, Array]:
        """The arrays by name, as ``dict(s)`` gives them too."""
        return dict(iter(self))

    def _table(self) -> tuple[list[str], list[list[str]]]:
        names, columns = zip(*self)
        rows = [[str(n), *(f"{x:.2e}" for x in row)] for n, *row in zip(*columns)]
        return [name.removesuffix("_error") for name in names], rows

    def __repr__(self) -> str:
        header, rows = self._table()
        widths = [max(map(len, column)) for column in zip(header, *rows)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in (header, *rows))

    def _repr_html_(self) -> str:
        return html_table(*self._table(), "r" * len(fields(self)))

    def plot(self, *quantities: str, ax: Axes | None = None) -> Axes:
        """Draw the named quantities against n, by default the errors, and return the axes."""
        return plot_study(self.to_dict(), quantities, ax)


def study(
    L: Operator,
    f: Data,
    bc: Listed,
    sizes: Iterable[int],
    exact: UserFunction | None = None,
    method: str = "ultraspherical",
    *,
    domain: Domain | None = None,
    progress: bool | None = None,
) -> Study:
    """Solve one problem in double precision at each size, and measure it against 256 bits.

    Parameters
    ----------
    L, f, bc, method, domain, progress
        As for `solve`, for one linear equation on one interval.
    sizes
        The values of n, each at most 65,536.
    exact
        The solution, as a function from and to mpmath numbers. By default, a 256-bit solve.

    Returns
    -------
    Study
        Arrays over the sizes. It prints as a table, and has `to_dict` and `plot`.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import Derivative, dirichlet, study
    >>> s = study(Derivative() - 1, 0, dirichlet(left=1), [8, 30, 60])
    >>> [bool(error < 1e-14) for error in s.total_error]
    [False, True, True]
    >>> bool(np.isclose(s.cond[1], s.cond[2]) and s.kappa_inf[2] > 2 * s.kappa_inf[1])
    True
    """
    kind = (
        CollocationMeasures
        if isinstance(chosen := method_named(method), Collocating)
        else BandedMeasures
    )
    with using(DOUBLE):
        operator, conditions, setting = posed(L, f, bc, domain)
        problem = Problem(operator, conditions, setting)
        if problem.spaces != [chebyshev(problem.mesh)]:
            raise ValueError("study takes one linear equation on one interval.")
        ns = [checked_size(n, problem) for n in (sizes if np.iterable(sizes) else [sizes])]
        if not ns or max(ns) > MAX_SIZE:
            raise ValueError(f"sizes must list at least one n, and none above {MAX_SIZE}.")
        sides, values = problem.data(f)
        with watching("study", progress, len(ns)):
            measures = kind(problem, sides, values, chosen, truth(exact, problem, conditions, f))
            rows = []
            for n in ns:
                rows.append(measures.at(n))
                tick(f"n = {n}", 1)
    return Study(np.array(ns), **{name: np.array([row[name] for row in rows]) for name in rows[0]})
