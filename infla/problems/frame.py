"""Unknown ends. The unknowns live on a fixed interval, which is stretched onto the user's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias, cast

from infla.functions.fun import Fun
from infla.operators.algebra.base import Operator
from infla.operators.algebra.calculus import Antiderivative, Derivative
from infla.operators.algebra.functionals import End, Evaluation, Integral
from infla.operators.algebra.interpreting import interpreted
from infla.operators.numbers import Number, is_number
from infla.operators.numbers.domains import Mesh, distance, is_bounded, slack
from infla.operators.numbers.errors import IllPosedError
from infla.problems.dual import Dual, LinearisationError, Pass
from infla.problems.nodal import Nodal

Place: TypeAlias = Dual | Number


def value_of(x: Place) -> Number:
    """The number that a constant expression stands at."""
    if not isinstance(x, Dual):
        return x
    return x.value.values.flat[0] if isinstance(x.value, Nodal) else x.value._pieces[0].c[0]


class Frame:
    """The calculus of the user's x, on the reference interval `mesh`.

    `functions` and `numbers` are the two ends, as constant functions and as numbers; an end that
    is fixed is a plain number in both.
    """

    def __init__(
        self, run: Pass, mesh: Mesh, functions: Sequence[Place], numbers: Sequence[Place]
    ) -> None:
        self.run, self.mesh, self.functions, self.numbers = run, mesh, functions, numbers
        self.is_free = any(
            isinstance(x, Dual) or x != y for x, y in zip(numbers, (mesh[0], mesh[-1]))
        )
        self._derivatives: dict[int, tuple[Dual, Dual, int]] = {}
        if self.is_free:
            length = distance(mesh[0], mesh[-1])
            self.stretch, self.ratio = ((b - a) / length for a, b in (functions, numbers))
            if not run.tracing and not value_of(self.ratio).real > 0:
                raise IllPosedError("the ends of the domain have met.")

    @contextmanager
    def _as(self, frame: Frame | None) -> Iterator[None]:
        before, self.run.frame = self.run.frame, frame
        try:
            yield
        finally:
            self.run.frame = before

    def in_force(self) -> AbstractContextManager[None]:
        """Let the run's expressions take their calculus from here."""
        return self._as(self)

    def variable(self, x: Fun | Nodal) -> object:
        """The user's x."""
        return self.stretch * (x - self.mesh[0]) + self.functions[0] if self.is_free else x

    def at(self, u: Dual, x: Place, side: str | None) -> Dual:
        """The value at a point that may move, with its first-order change."""
        with self._as(None):
            for end, *names in zip((0, -1), self.numbers, self.functions):
                if any(x is y or (is_number(x) and is_number(y) and x == y) for y in names):
                    return u._apply(End(end))
            if isinstance(x, Dual) and not x.scalar:
                return u(x)  # which is refused
            a, b = self.mesh[0], self.mesh[-1]
            place = (x - self.numbers[0]) / self.ratio + a if self.is_free else x
            if not isinstance(place, Dual):
                return u(place, side=side)
            now = value_of(place).real
            if self.run.tracing:
                now = min(max((a + b) / 2 if is_bounded(self.mesh) else 0, a), b)
            elif not a - slack(self.mesh) <= now <= b + slack(self.mesh):
                raise IllPosedError("a point at which an unknown is read has left the domain.")
            return cast(Dual, u(now) + u.diff()(now) * (place - now))

    def applied(self, operator: Operator, u: Dual) -> Dual:
        """An operator or a functional, on an expression."""
        if self.is_free:
            return interpreted(operator, u, self._stretched)
        with self._as(None):
            return u._apply(operator)

    def _stretched(self, operator: Operator, u: Dual) -> Dual:
        """A simple one, between unknown ends."""
        if isinstance(operator, Evaluation):
            x = self.numbers[operator.end] if isinstance(operator, End) else operator._x
            return self.at(u.diff(operator._order) if operator._order else u, x, operator._side)
        with self._as(None):
            if type(operator) is Derivative:  # from the first one, so that no end is differentiated
                _, first, order = self._derivatives.get(id(u), (u, u, 0))
                order += operator._order
                found: Dual = first.diff(order) / self.stretch**order
                self._derivatives[id(found)] = found, first, order
                return found
            if isinstance(operator, (Integral, Antiderivative)):
                factor = self.ratio if isinstance(operator, Integral) else self.stretch
                return cast(Dual, u._apply(operator) * factor)
        raise LinearisationError(
            "with an unknown end, an operator cannot hold a Fun or a kernel, whose domain is "
            "fixed. Write the equation out, with f(x) for a Fun f that covers any domain that "
            "may occur."
        )
