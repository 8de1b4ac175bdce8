"""What the user wrote for `evolve`, checked, and recorded at any time."""

from __future__ import annotations

import dis
import inspect
import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, cast

import numpy as np

from infla.functions.fun import Data, Fun, as_fun, identity_on
from infla.functions.outer import Known
from infla.operators.algebra.base import ON_SEQUENCES, TWO_SIDED, Operator
from infla.operators.numbers import DOUBLE, Array, Number, is_number, show
from infla.operators.numbers.domains import UNIT, Domain, Mesh, is_bounded, merged
from infla.operators.numbers.errors import DomainError, IllPosedError
from infla.operators.spaces.choice import kind_of, mesh_for, spaces_on
from infla.operators.spaces.space import Space, sequences
from infla.problems.conditions import (
    Conditions,
    Listed,
    Periodic,
    count_error,
    is_equation,
    is_written,
    parsed,
)
from infla.problems.dual import LinearisationError
from infla.problems.equations import Written, arity_of, as_list
from infla.problems.problem import as_operator
from infla.problems.time.program import Law, Program
from infla.problems.time.sampling import Witness
from infla.problems.time.tape import Datum, Expression, Op, Step, Tape, require_covering
from infla.vectors.vector import Vector, as_vector

INTROSPECTION = {"locals", "vars", "eval", "exec"}  # these can read t without naming it


class Record(NamedTuple):
    """The problem at one time."""

    program: Program
    numbers: list[complex]
    data: list[Datum]

    @property
    def kind(self) -> Hashable:
        """What is the same in records that can be run together."""
        return self.program, *(id(x.function if type(x) is Known else x) for x in self.data)


def reads_time(function: object) -> bool:
    """Whether a function may use its first argument. Only a plain one can be seen not to."""
    if not inspect.isfunction(function) or not function.__code__.co_argcount:
        return True
    code = function.__code__
    names = {
        name
        for x in dis.get_instructions(code)
        if x.opcode not in dis.hasconst
        for name in (x.argval if isinstance(x.argval, tuple) else [x.argval])
    }
    return not names.isdisjoint({code.co_varnames[0], *INTROSPECTION})


def _checked_span(span: object) -> tuple[float, float]:
    ends = as_list(span)
    if len(ends) != 2 or not all(is_number(x) and not np.iscomplexobj(x) for x in ends):
        raise TypeError(f"span is the first and the last time, as in (0, 1), not {span!r:.60}.")
    start, end = map(float, ends)
    if not 0 < end - start < np.inf:
        raise DomainError(
            f"the span ({show(start)}, {show(end)}) must be finite, and must rise. To go back in "
            "time, evolve -F."
        )
    return start, end


def inside(start: float, end: float) -> tuple[float, float]:
    """The first and last times at which data are read, as they may jump at the ends themselves."""
    nudge = (end - start) * DOUBLE.eps**2  # beside zero, the next number would underflow
    return max(math.nextafter(start, end), start + nudge), min(
        math.nextafter(end, start), end - nudge
    )


class Motion:
    """u_t = F with its start and its conditions.

    Attributes
    ----------
    space
        The kind of space of the results.
    is_autonomous
        Whether nothing depends on the time.
    """

    def __init__(
        self,
        F: Operator | Written,
        initial: Data,
        span: object,
        bc: Listed | Written,
        domain: Domain | None,
        space: Space | None,
    ) -> None:
        self.span, self.F = _checked_span(span), F if is_equation(F) else as_operator(F)
        self.bc: Written | None = bc if is_written(bc) else None
        listed = [] if self.bc else parsed(cast(Listed, bc))
        self.listed: Conditions = [x for x in listed if not isinstance(x[0], Periodic) or x[1] != 0]
        self.is_periodic = len(self.listed) < len(listed)
        stated = self.bc, listed, domain is not None, space, self._kind() == "functions"
        starts = self._starts(initial, any(stated))
        self.count = len(starts)
        self.initial: Sequence[Fun | Vector] = (
            self._sequences(starts, domain, space)
            if self._is_on_sequences(starts)
            else self._functions(starts, domain, space)
        )
        values = [x for _, x in self.listed]
        written = [x for x in (self.F, self.bc) if x is not None and not isinstance(x, Operator)]
        self.is_autonomous = not any(map(reads_time, written)) and not any(map(is_written, values))
        self._programs: dict[Hashable, Program] = {}
        self._x: Fun | None = None  # if the user's function needs a real Fun
        self._witness = Witness(self.space)
        self._first = self._recorded_first()
        self._witness.require_unchanged()
        self._steady = self._law([self._first], slice(None))

    def _starts(self, initial: Data, has_interval: bool) -> list[Data]:
        """One for each unknown. A list of numbers for a single one is a sequence's entries."""
        arity = None if isinstance(self.F, Operator) else arity_of(self.F)
        count = self.F._signature.columns if isinstance(self.F, Operator) else arity and arity - 2
        if arity is not None and arity < 3:
            raise TypeError("F takes t, x and then the unknowns, as in lambda t, x, u: u.diff(2).")
        starts: list[Data] = list(initial) if isinstance(initial, (list, tuple)) else [initial]
        if count == 1 and all(map(is_number, starts)) and not (has_interval and len(starts) == 1):
            starts = [initial]
        if count not in (None, len(starts)):
            raise IllPosedError(
                f"F has {count} unknown(s), but there are {len(starts)} start(s). For a system, "
                "give a list with one for each."
            )
        if self.bc is not None and arity_of(self.bc) not in (None, len(starts) + 1):
            raise TypeError(
                f"bc takes t and then the {len(starts)} unknown(s), as in "
                "lambda t, u: [u(0) - np.sin(t), u(1)]."
            )
        return starts

    def _kind(self) -> str | None:
        return self.F._signature.kind if isinstance(self.F, Operator) else None

    def _is_on_sequences(self, starts: list[Data]) -> bool:
        listed = any(isinstance(x, (Vector, list, tuple, np.ndarray, Mapping)) for x in starts)
        if listed and (self._kind() == "functions" or self.bc or self.listed):
            raise TypeError(
                "a start on an interval is a Fun, a callable or a number, and a problem on "
                "sequences takes no bc. For a table, pass scipy.interpolate.CubicSpline(xs, ys)."
            )
        return listed or self._kind() in ON_SEQUENCES

    def _sequences(
        self, starts: list[Data], domain: Domain | None, space: Space | None
    ) -> list[Vector]:
        if domain is not None or space is not None or self.bc or self.listed or self.is_periodic:
            raise DomainError("a problem on sequences takes no bc, domain= or space=.")
        sides = [x._entries.two_sided for x in starts if isinstance(x, Vector)]
        two_sided = self._kind() == TWO_SIDED if self._kind() else any(sides)
        self.mesh: Mesh = UNIT
        self.space: Space = sequences(two_sided)
        return [as_vector(x, two_sided) for x in starts]

    def _functions(
        self, starts: list[Data], domain: Domain | None, space: Space | None
    ) -> list[Fun]:
        funs = [x for x in starts if isinstance(x, Fun)]
        if space is None and not (self.bc or self.listed or self.is_periodic):
            spaces = (f._pieces[0].space for f in funs if not f._open)
            space = next((own for own in spaces if own.is_periodic), None)
        mesh = mesh_for(domain, space, ()) or None
        mesh = merged(mesh, self.F._signature.mesh if isinstance(self.F, Operator) else None)
        mesh = mesh or next(((f._stated[0], f._stated[-1]) for f in funs), UNIT)
        if not is_bounded(mesh):
            raise DomainError(
                "evolve needs a finite interval. Take one that the solution does not leave."
            )
        self.mesh, self.space = mesh, spaces_on(mesh, kind_of(space))[0]
        self.is_periodic |= self.space.is_periodic
        for f in funs:
            require_covering(f, mesh)
        if not self.space.is_periodic:
            return [as_fun(x, mesh, "the start") for x in starts]
        return [Fun(x, space=self.space) for x in starts]

    def _recorded_first(self) -> Record:
        start = inside(*self.span)[0]
        try:
            return self.record(start)
        except (TypeError, AttributeError) as error:
            if isinstance(error, LinearisationError) or not self.space.has_points:
                raise
        self._x = identity_on(self.mesh)
        return self.record(start)

    def record(self, t: float) -> Record:
        """Run the user's functions."""
        tape = Tape(self.mesh, self.space, self._witness.note)
        x = tape.add(Step(Op.X)) if self._x is None else self._x
        unknowns = [tape.add(Step(Op.UNKNOWN, slot=j)) for j in range(self.count)]
        rates = self.F @ unknowns if isinstance(self.F, Operator) else self.F(t, x, *unknowns)
        conditions = as_list(self.bc(t, *unknowns)) if self.bc else []
        for functional, value in self.listed:
            if functional._signature.columns != self.count:
                raise TypeError(
                    f"a condition does not say which of the {self.count} unknown(s) it is for. "
                    "Write bc as a function, such as lambda t, u, v: [u(0), u(1)]."
                )
            conditions.append(functional @ unknowns - (value(t) if is_written(value) else value))
        if any(getattr(y, "_is_indicator", False) for y in conditions):
            raise LinearisationError(
                "a condition is what must be zero: for u(0) == 1, write u(0) - 1."
            )
        places = [tuple(_place(y, tape) for y in own) for own in (as_list(rates), conditions)]
        if (key := (*tape.steps, *places)) not in self._programs:
            self._programs[key] = self._checked(Program(tape, *places))
        return Record(self._programs[key], tape.numbers, tape.data)

    def _checked(self, program: Program) -> Program:
        if len(program.rates) != self.count:
            raise IllPosedError(
                f"F returns {len(program.rates)} rate(s) for {self.count} unknown(s). Return one "
                "for each, as in lambda t, x, u, v: [v, u.diff(2)]."
            )
        if not self.space.has_points:
            return program
        order, count = sum(program.orders), len(program.conditions)
        if self.is_periodic and count:
            raise IllPosedError(f"a periodic problem takes no other condition. Remove the {count}.")
        if not self.is_periodic and count != order:
            raise count_error(order, count, self.count > 1)
        if any(program.orders != other.orders for other in self._programs.values()):
            raise IllPosedError(
                "the order of the equation changes in time. Evolve each part of the span by "
                "itself, from the result of the last."
            )
        return program

    @staticmethod
    def _law(records: list[Record], times: slice) -> Law:
        columns = zip(*(x.numbers for x in records))
        numbers = [
            own[0] if own.count(own[0]) == len(own) else DOUBLE.array(own)[:, None, None]
            for own in columns
        ]
        return Law(records[0].program, cast(list[Array], numbers), records[0].data, times)

    def laws(self, times: Array) -> list[Law]:
        """The problem at these times, in as few parts as can be run together."""
        if self.is_autonomous:
            return [self._steady]
        laws, done = [], 0
        for _, group in groupby(map(self.record, times.tolist()), key=lambda x: x.kind):
            records = list(group)
            laws.append(self._law(records, slice(done, done := done + len(records))))
        self._witness.require_unchanged()
        return laws

    @property
    def program(self) -> Program:
        """That of the first time."""
        return self._first.program


def _place(x: Number, tape: Tape) -> int:
    if not isinstance(x, (Expression, Fun, Vector)) and not is_number(x):
        raise LinearisationError(
            f"F and bc return expressions, such as u.diff(2) + u and u(0) - 1, not {x!r:.40}."
        )
    return tape.operand(x).at
