"""Which solver takes a problem on an interval, or on sequences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from infla.functions.fun import Data
from infla.operators.algebra.base import Operator
from infla.operators.numbers.domains import Domain
from infla.operators.spaces.choice import kind_of
from infla.operators.spaces.space import Space
from infla.problems.conditions import Listed, is_equation, is_written
from infla.problems.deflation import Deflation
from infla.problems.equations import Equations, Written
from infla.problems.problem import posed
from infla.solvers.choice import may_cut, solve_linear
from infla.solvers.digits import to_digits
from infla.solvers.ends.routing import routed
from infla.solvers.ends.solver import solve_open
from infla.solvers.linear.method import Method
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.strategy import solve_equations

Attempt: TypeAlias = Callable[..., list[Any]]  # of the solutions at a lower precision, or None


@dataclass(frozen=True)
class Request:
    """The arguments of `solve`. A `deflation` keeps Newton's method from known solutions."""

    L: Operator | Written
    f: Data
    bc: Listed | Written
    domain: Domain | None
    guess: Data | Sequence[Data] | None
    space: Space | None
    options: Options
    method: Method
    digits: int | None = None
    deflation: Deflation | None = None

    def equations(self) -> Equations:
        """The problem, as written or not."""
        equations = Equations(
            self.L, self.f, self.bc, self.domain, self.guess, self.space, self.options.split
        )
        equations.deflation = self.deflation
        return equations

    def _by_series(self) -> Attempt:
        L, options = self.L, self.options
        if is_equation(L) or is_written(self.bc):
            return partial(solve_equations, self.equations(), options, self.method)
        linear = posed(L, self.f, self.bc, self.domain, self.space)
        return partial(solve_linear, linear, self.f, options, self.method)

    def solutions(self) -> list[Any]:
        """Each unknown, with its report."""
        if self.digits is not None:
            return to_digits(self._by_series(), self.digits, fixed_size=self.options.n is not None)
        if not may_cut(self.options, self.method, kind_of(self.space)):
            return self._by_series()(None)
        return routed(
            lambda: self._by_series()(None), lambda: solve_open(self.equations(), self.options)
        )
