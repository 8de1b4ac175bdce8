"""factorize: one QR for many right-hand sides."""

from __future__ import annotations

from typing import Any

from infla.adaptive.progress import watching
from infla.functions.fun import Coefficients, Data
from infla.operators.algebra.base import Operator
from infla.operators.numbers import Arithmetic
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.errors import IllPosedError
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.space import Space
from infla.problems.conditions import Conditions, Listed
from infla.problems.problem import Problem, Setting, listed, posed
from infla.solvers.linear.method import ULTRASPHERICAL
from infla.solvers.linear.solver import Options
from infla.solvers.report import NEARLY_ALL, warn_if_inaccurate
from infla.solvers.solutions import like_data, packed


class Factorization:
    """One QR for many right-hand sides. Threads may share it.

    It works at the precision at which it was made.
    """

    def __init__(
        self, operator: Operator, conditions: Conditions, setting: Setting, arithmetic: Arithmetic
    ) -> None:
        self._arguments = operator, conditions, setting, arithmetic
        with using(arithmetic):
            self._solver = ULTRASPHERICAL.solver(Problem(operator, conditions, setting))

    def __reduce__(self) -> tuple[object, ...]:
        return Factorization, self._arguments

    def solve(self, f: Data | Coefficients, values: Coefficients | None = None) -> Any:
        """Solve L u = f, extending the QR if this f needs more columns.

        Parameters
        ----------
        f
            The right-hand side, as for `solve`.
        values
            One value for each condition; by default, those given to `factorize`.
        """
        problem, conditions = self._solver.problem, self._arguments[1]
        if values is None:
            values = [value for _, value in conditions]
        elif not hasattr(values, "__len__") or len(values) != len(conditions):
            raise IllPosedError(
                f"values must be a list of {len(conditions)}, one for each condition."
            )
        used = {source for source in problem.sources if isinstance(source, int)}
        if any(i not in used and value != 0 for i, value in enumerate(values)):
            raise IllPosedError("the values of periodic() conditions must stay 0.")
        asked = working()
        with using(problem.arithmetic), watching("solving"):
            sides, numbers = problem.right_sides(f), problem.condition_values(values)
            solutions = self._solver.solve(sides, numbers, Options())
        finer = asked.bits > problem.arithmetic.bits
        warn_if_inaccurate([u.report for u in solutions], asked.eps**NEARLY_ALL if finer else None)
        return packed(like_data(solutions, listed(f, problem.count)))


def factorize(
    L: Operator, bc: Listed = (), domain: Domain | None = None, *, space: Space | None = None
) -> Factorization:
    """Prepare to solve L u = f for many f and many boundary values, with one QR.

    Parameters
    ----------
    L, bc, domain, space
        As for `solve`. The domain must be known here, from a Fun in L or from `domain`.

    Returns
    -------
    Factorization
        Its ``solve(f, values=None)`` reuses the QR, and extends it as needed.

    Examples
    --------
    >>> from infla import Derivative, dirichlet, factorize
    >>> beam = factorize(Derivative(2), dirichlet(0, 0))
    >>> [round(float(beam.solve(f)(0)), 12) for f in (2, 4)]
    [-1.0, -2.0]
    >>> round(float(beam.solve(0, values=[1, 3])(0)), 12)
    2.0
    """
    return Factorization(*posed(L, 0, bc, domain, space), working())
