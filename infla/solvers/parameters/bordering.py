"""A problem with unknown numbers, as a system in which each of them is a constant function.

The equation p' = 0 borders the Jacobian and keeps it banded, so every solver takes it.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations, islice
from types import MappingProxyType
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from infla.adaptive.effort import allowing
from infla.adaptive.qr import SingularError
from infla.functions.ends.tables import rays_of
from infla.functions.fun import Fun, as_fun
from infla.functions.open_fun import APART, OpenFun
from infla.operators.numbers import DOUBLE, Number, given, is_number
from infla.operators.numbers.domains import (
    Domain,
    Mesh,
    Point,
    distance,
    is_bounded,
    mesh_of,
    point,
)
from infla.operators.numbers.errors import ConvergenceError, DomainError, IllPosedError
from infla.operators.numbers.precision import using
from infla.operators.spaces.choice import kind_of
from infla.problems.conditions import CountError, Periodic, is_equation, is_written, parsed
from infla.problems.dual import Dual, LinearisationError, Pass
from infla.problems.equations import Written, as_list
from infla.problems.frame import Frame
from infla.problems.problem import (
    Setting,
    as_operator,
    common_setting,
    fitted,
    highest_orders,
    listed,
)
from infla.solvers.dispatch import Request
from infla.solvers.ends.chart import ChartNodes
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.iterates import from_guess
from infla.solvers.nonlinear.newton import PATIENCE, NewtonError
from infla.solvers.nonlinear.starts import fitted_polynomials
from infla.solvers.nonlinear.strategy import HASTY
from infla.solvers.parameters.stretching import stretched
from infla.solvers.report import warn_if_inaccurate
from infla.solvers.solutions import Solution, packed

ALIKE = 2**10  # sizes within this factor need no balancing
TRIED = 2  # other choices of the conditions that a start lacks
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
            functionals, sources = fitted(self.listed, self._orders())
            self.listed = [
                (x, self.listed[i][1] if isinstance(i, int) else i)
                for x, i in zip(functionals, sources)
            ]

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

    def _conditions(
        self, known: Numbers, units: Numbers, extra: Extra | None, *unknowns: Dual
    ) -> list[Dual]:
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
            "bc": partial(self._conditions, known, units, extra),
            "domain": self.mesh,
            "guess": [*start.functions, *(start.numbers[x] / y for x, y in units.items())],
        }
        return Posed(**{**vars(self.request), **changes}, units=units)

    def _zeros(self) -> State:
        return State([Fun(0, self.mesh)] * self.count, self.first)

    def _orders(self) -> list[int]:
        """The highest derivative of each function."""
        traced = replace(self.posed(self._zeros(), self.first), bc=()).equations().trace()
        return highest_orders(traced.operator(), Setting(traced.mesh, kind_of(self.request.space)))

    def on_reference(self, functions: object) -> list[Fun]:
        """A user's guess. A solution between other ends is stretched to these."""
        own = (
            as_list(functions)[: self.count]
            if isinstance(functions, (list, tuple))
            else [functions] * self.count
        )
        for i, f in enumerate(own):
            if self.is_free and isinstance(f, Fun) and is_bounded(f._mesh):
                covers = f._mesh[0] <= self.mesh[0] and self.mesh[-1] <= f._mesh[-1]
                own[i] = (
                    Fun(f, self.mesh)
                    if covers and not isinstance(f, Solution)
                    else stretched(f, self.mesh)
                )
        return from_guess(own, self.posed(self._zeros(), self.first).equations())

    def starts(self, known: Numbers) -> Iterator[State]:
        """The guess; or else, with the numbers at theirs, solutions that lack a few conditions."""
        if self.request.guess is not None:
            yield State(self.on_reference(self.request.guess), self.first)
            return
        frozen, spare = self.posed(self._zeros(), self.first), len(self.first) - len(known)

        def conditions(dropped: Sequence[int], *unknowns: Dual) -> list[Dual]:
            own = self._conditions(self.first, {}, None, *unknowns)[::-1]
            return [x for i, x in enumerate(own) if isinstance(x, Dual) and i not in dropped][::-1]

        def polynomials(level: float) -> list[Fun]:
            if not is_bounded(self.mesh):
                return [Fun(level, self.mesh)] * self.count
            plain = replace(frozen, L=lambda x, *u: u, bc=partial(conditions, ()))
            return fitted_polynomials(plain.equations().trace(), level)

        def solved(dropped: Sequence[int]) -> list[Fun]:
            own = replace(
                frozen, bc=partial(conditions, dropped), guess=[None] * self.count, digits=None
            )
            with allowing(PATIENCE * self.count / HASTY), using(DOUBLE):
                found = replace(own, options=Options(split=True)).solutions()
            if not all(u.report.error < u.report._size for u in found):
                raise ConvergenceError("it is zero, or has no digit.")
            return found

        subsets = islice(combinations(range(spare + TRIED), spare), TRIED + 1)
        for make in (
            *(partial(solved, x) for x in subsets),
            *(partial(polynomials, x) for x in (0.0, 1.0)),
        ):
            try:
                functions = make()
            except LinearisationError:
                raise
            except (ConvergenceError, IllPosedError):
                continue
            yield State(functions, self.first)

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

    def first_solved(self, known: Numbers) -> State:
        """The solution from the first start that leads to one."""
        if self.request.guess is None and len(known) == len(self.first):
            own = replace(self.posed(self._zeros(), known), guess=[None] * self.count)
            return self.solved(own, known)
        failure = None
        for start in self.starts(known):
            try:
                return self.solved(self.posed(start, known), known)
            except (NewtonError, SingularError) as error:
                failure = failure or error
        raise failure or ConvergenceError("no start suits the conditions. Pass a guess=.")

    def result(self, state: State, hidden: Sequence[str] = ()) -> list[Number]:
        """The functions on their own domain, and then the numbers that are not `hidden`."""
        names, found = [x for x in self.first if x not in hidden], []
        left, right = (
            point(state.numbers[x].real) if x else y
            for x, y in zip(self.ends, (self.mesh[0], self.mesh[-1]))
        )
        play = sum(state.errors.get(x, 0) for x in self.ends if x)
        for u in cast(list[Solution], state.functions):
            report, v = u.report, cast(Solution, stretched(u, (left, right)))
            parts = list(report._parts.values())
            if self.is_free:  # an error in an end moves the function along
                parts[0] += _steepest(v) * (
                    play + report._arithmetic.eps * float(max(abs(left), abs(right)))
                )
            own = {x: state.errors[x] for x in names}
            v._report = replace(report, parameter_errors=own)._with(parts, report._size)
            found.append(v)
        return [*found, *(state.numbers[x] for x in names)]

    def warn_of_doubts(self, state: State) -> None:
        """Warn, once, if a function or a number is less accurate than it should be."""
        if self.request.digits is None:
            reports = [cast(Solution, u).report for u in state.functions]
            reports += [
                reports[0]._with([x, 0, 0], max(abs(state.numbers[name]), abs(self.first[name])))
                for name, x in state.errors.items()
            ]
            warn_if_inaccurate(reports, self.request.options.tol)


def _steepest(f: Fun) -> Number:
    """The largest slope; at a singular end, that of the pieces which stand clear of it."""
    pieces = list(cast(OpenFun, f)._series()) if f._open else f._pieces
    least = APART * distance(f._mesh[0], f._mesh[-1]) * bool(f._open)
    return max(x.diff().size() for x in pieces if distance(*x.interval) > least)


def _miscounted(order: int, numbers: int, count: int) -> IllPosedError:
    need = order + numbers
    remedy = f"Add {need - count}" if count < need else f"Remove {count - need}"
    return IllPosedError(
        f"equations of total order {order} with {numbers} unknown number(s) need {order} + "
        f"{numbers} = {need} conditions, but {count} were given. {remedy}. A period or an "
        "eigenvalue needs one that fixes the phase or the size, such as u.diff()(0) or "
        "u.diff()(0) - 1."
    )
