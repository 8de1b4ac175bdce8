"""A problem with unknown numbers, as a system in which each of them is a constant function.

The equation p' = 0 borders the Jacobian and keeps it banded, so every solver takes it.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import MappingProxyType
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from infla.functions.ends.tables import rays_of
from infla.functions.fun import Fun, as_fun
from infla.operators.numbers import Number, given, is_number
from infla.operators.numbers.domains import (
    Domain,
    Mesh,
    Point,
    mesh_of,
    point,
)
from infla.operators.numbers.errors import ConvergenceError, DomainError, IllPosedError
from infla.operators.numbers.precision import using
from infla.operators.spaces.choice import kind_of
from infla.problems.conditions import CountError, Periodic, is_equation, is_written, parsed
from infla.problems.dual import Dual, Pass
from infla.problems.equations import Written, as_list
from infla.problems.frame import Frame
from infla.problems.problem import (
    Setting,
    as_operator,
    common_setting,
    counted_out,
    highest_orders,
    listed,
)
from infla.solvers.dispatch import Request
from infla.solvers.ends.chart import ChartNodes
from infla.solvers.solutions import packed

ALIKE = 2**10  # sizes within this factor need no balancing
Numbers: TypeAlias = Mapping[str, Number]
Extra: TypeAlias = Callable[[Sequence[Dual], Numbers], Dual]  # a condition, in the reference frame


class State(NamedTuple):
    """The functions on the reference interval, and the numbers with their errors."""

    functions: list[Fun]
    numbers: Numbers
    errors: Numbers = MappingProxyType({})


def checked_numbers(numbers: object, what: str, example: str) -> dict[str, Number]:
    """A user's dict from names to numbers."""
    if not isinstance(numbers, Mapping) or not all(isinstance(x, str) for x in numbers):
        raise TypeError(f"{what} maps each name to {example}, but it is {numbers!r:.60}.")
    return {name: given(x, f"the value of {name!r:.40}") for name, x in numbers.items()}


def _named(function: object, names: Sequence[str]) -> tuple[list[str], int | None]:
    """Those names that a function takes, and its count of other arguments, if that is fixed."""
    if not is_written(function):
        return [], None
    own = inspect.signature(function).parameters
    kinds = {x.kind for x in own.values()}
    taken = [x for x in names if x in own or inspect.Parameter.VAR_KEYWORD in kinds]
    others = [
        x
        for x in own.values()
        if x.name not in names and x.default is x.empty and x.kind <= x.POSITIONAL_OR_KEYWORD
    ]
    return taken, None if inspect.Parameter.VAR_POSITIONAL in kinds else len(others)


@dataclass(frozen=True)
class Posed(Request):
    """A system in the functions, and in some numbers over their `units`."""

    units: Numbers = field(default_factory=dict)


class Bordered:
    """A request whose functions take some numbers by name, and whose ends may be such names.

    Attributes
    ----------
    first
        The numbers' guesses. They set the reference interval, `mesh`.
    count
        That of the unknown functions.
    """

    def __init__(self, request: Request, first: Numbers) -> None:
        self.request, self.first = request, first
        L, bc, domain = request.L, request.bc, request.domain
        self.operator = None if is_equation(L) else as_operator(L)
        (self.in_equations, arity), (self.in_conditions, in_bc) = (
            _named(x, list(first)) for x in (None if self.operator else L, bc)
        )
        self.listed = [] if is_written(bc) else parsed(bc)
        self.ends = self._ends(domain)
        if unused := set(first) - {*self.in_equations, *self.in_conditions, *self.ends}:
            name = min(unused)
            raise IllPosedError(
                f"{name!r:.40} is no argument of the equation or of bc, and no end of the domain. "
                f"Name it after the unknowns: lambda x, u, {name:.40}: ..."
            )
        guesses = len(request.guess) if isinstance(request.guess, (list, tuple)) else None
        self.count = (
            self.operator._signature.columns
            if self.operator
            else (arity - 1 if arity else in_bc or guesses or 0)
        )
        if self.count < 1 or in_bc not in (None, self.count):
            raise IllPosedError(
                "the equation takes x and the unknown functions, and bc those functions, each "
                f"followed by any of the names {list(first)!s:.80}. If the unknowns are *u, give "
                "a guess for each."
            )
        self.mesh = self._mesh()
        self.sides = [
            x if is_number(x) or self.is_free else as_fun(x, self.mesh, "the right-hand side")
            for x in listed(request.f, self.count)
        ]
        if any(isinstance(x, Periodic) for x, _ in self.listed):
            self.listed = counted_out(self.listed, self._orders())

    def _ends(self, domain: Domain | None) -> tuple[str | None, str | None]:
        """The name of each end, if it has one."""
        points = list(domain) if isinstance(domain, (tuple, list)) else []
        if not (names := [x for x in points if isinstance(x, str)]):
            return None, None
        if (
            len(points) != 2
            or not set(names) <= set(self.first)
            or any(x in (np.inf, -np.inf) for x in points)
        ):
            raise DomainError(
                "a domain with an unknown end has two finite ends and no breakpoints, and each "
                'name in it needs a guess: domain=(0, "T"), parameters={"T": 1}. '
                f"It is {points!s:.80}."
            )
        left, right = (x if isinstance(x, str) else None for x in points)
        return left, right

    @property
    def is_free(self) -> bool:
        """Whether an end is one of the numbers."""
        return any(self.ends)

    def _mesh(self) -> Mesh:
        request = self.request
        if self.is_free:
            return mesh_of(
                [self.first[x] if isinstance(x, str) else x for x in cast(Domain, request.domain)]
            )
        operators = [x for x in (self.operator, *(x for x, _ in self.listed)) if x is not None]
        data = [x for own in (request.f, request.guess) for x in as_list(own) if isinstance(x, Fun)]
        return common_setting(operators, data, request.domain, request.space).mesh

    def _frame(self, run: Pass, functions: Numbers, numbers: Numbers) -> Frame:
        ends = [
            [own[x] if x else y for x, y in zip(self.ends, (self.mesh[0], self.mesh[-1]))]
            for own in (functions, numbers)
        ]
        return Frame(run, self.mesh, *ends)

    def _constants(self, unknowns: Sequence[Dual], units: Numbers) -> Numbers:
        own = zip(units.items(), unknowns[self.count :])
        return {name: x if unit == 1 else x * unit for (name, unit), x in own}

    def _split(self, run: Pass, own: Numbers, known: Numbers) -> tuple[Numbers, Frame]:
        """The numbers, of which `own` are constant functions; and the frame that they set."""
        place = self.inside if isinstance(run.nodes, ChartNodes) else self.mesh[0]
        numbers = {**known, **{name: x(place) for name, x in own.items()}}
        return numbers, self._frame(run, {**known, **own}, numbers)

    @property
    def inside(self) -> Point:
        """A point that is at no end."""
        ray = rays_of(self.mesh)[0]
        return point(
            ray.anchor + ray.sign * (ray.length if ray.length < np.inf else max(abs(ray.anchor), 1))
        )

    def _equations(self, known: Numbers, units: Numbers, x: Fun, *unknowns: Dual) -> list[Dual]:
        run, constants = unknowns[0].run, self._constants(unknowns, units)
        functions = {**known, **constants}
        if self.is_free:
            frame = self._split(run, constants, known)[1]
        else:  # this spares reading the numbers
            frame = self._frame(run, functions, functions)
        t, own = frame.variable(x), list(unknowns[: self.count])
        with frame.in_force():
            if self.operator:
                result = self.operator @ own
            else:
                result = cast(Written, self.request.L)(
                    t, *own, **{x: functions[x] for x in self.in_equations}
                )
        if len(found := as_list(result)) != self.count:
            raise IllPosedError(
                f"there are {len(found)} equation(s) for {self.count} unknown function(s). Return "
                "one for each; an unknown number needs a condition in bc, and no equation."
            )
        sides = [
            f(t) if self.is_free and callable(f) and not is_number(f) else f for f in self.sides
        ]
        found = [y if is_number(f) and f == 0 else y - f for y, f in zip(found, sides)]
        return found + [p.diff() for p in unknowns[self.count :]]

    def conditions(
        self, known: Numbers, units: Numbers, extra: Extra | None, *unknowns: Dual
    ) -> list[Dual]:
        """The user's conditions, and any `extra` one."""
        numbers, frame = self._split(unknowns[0].run, self._constants(unknowns, units), known)
        own, bc = list(unknowns[: self.count]), self.request.bc
        with frame.in_force():
            found = (
                as_list(bc(*own, **{x: numbers[x] for x in self.in_conditions}))
                if is_written(bc)
                else []
            )
            found += [x @ own - value for x, value in self.listed]
        return found + ([extra(own, numbers)] if extra else [])

    def units(self, start: State, known: Numbers) -> Numbers:
        """Powers of two that bring each unknown number to the size of the functions.

        Newton's method takes an unknown that is far smaller than the others for their rounding.
        """
        size = max(abs(u(self.inside)) if u._open else u._size for u in start.functions)
        ratios = {
            x: abs(start.numbers[x]) / size if size else 0 for x in self.first if x not in known
        }
        return {
            name: 2.0 ** math.frexp(x)[1] if x and not 1 / ALIKE < x < ALIKE else 1
            for name, x in ratios.items()
        }

    def posed(
        self, start: State, known: Numbers, extra: Extra | None = None, units: Numbers | None = None
    ) -> Posed:
        """The system in the functions, and in the numbers that are not `known`."""
        units = self.units(start, known) if units is None else units
        changes = {
            "L": partial(self._equations, known, units),
            "f": 0,
            "bc": partial(self.conditions, known, units, extra),
            "domain": self.mesh,
            "guess": [*start.functions, *(start.numbers[x] / y for x, y in units.items())],
        }
        return Posed(**{**vars(self.request), **changes}, units=units)

    def zeros(self) -> State:
        """Zero functions, with the numbers at their guesses."""
        return State([Fun(0, self.mesh)] * self.count, self.first)

    def _orders(self) -> list[int]:
        """The highest derivative of each function."""
        traced = replace(self.posed(self.zeros(), self.first), bc=()).equations().trace()
        return highest_orders(traced.operator(), Setting(traced.mesh, kind_of(self.request.space)))

    def solved(self, request: Posed, known: Numbers, borrowed: int = 0) -> State:
        """The solution of what `posed` gave. It has so many `borrowed` conditions and numbers."""
        names, units = list(request.units), request.units
        try:
            found = request.solutions()
        except CountError as error:
            raise _miscounted(
                error.order - len(names), len(names) - borrowed, error.count - borrowed
            ) from None
        except ConvergenceError as error:
            own = as_list(error.partial)
            error.partial = (
                packed(
                    [
                        *own[: self.count],
                        *(p(self.inside) * units[x] for x, p in zip(names, own[self.count :])),
                    ]
                )
                if isinstance(own[0], Fun)
                else None
            )
            raise
        numbers = dict(zip(names, found[self.count :]))
        with using(found[0].report._arithmetic):
            values = {name: p(self.inside) * units[name] for name, p in numbers.items()}
        return State(
            found[: self.count],
            {**known, **values},
            {name: p.report.error * units[name] for name, p in numbers.items()},
        )


def _miscounted(order: int, numbers: int, count: int) -> IllPosedError:
    need = order + numbers
    remedy = f"Add {need - count}" if count < need else f"Remove {count - need}"
    return IllPosedError(
        f"equations of total order {order} with {numbers} unknown number(s) need {order} + "
        f"{numbers} = {need} conditions, but {count} were given. {remedy}. A period or an "
        "eigenvalue needs one that fixes the phase or the size, such as u.diff()(0) or "
        "u.diff()(0) - 1."
    )
