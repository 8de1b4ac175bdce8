"""A user's equations and conditions, and their linearisation at a given function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias, cast

import numpy as np

from infla.functions.applying import funs_in
from infla.functions.elementwise import AS_A_LIST
from infla.functions.fun import Data, Fun, as_fun, identity_on
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Block
from infla.operators.algebra.expressions import Scaled, Sum
from infla.operators.algebra.functionals import Evaluation
from infla.operators.algebra.interpreting import entries_of
from infla.operators.numbers import Arithmetic, Array, Number, given, noise, norm, support
from infla.operators.numbers.domains import UNIT, Domain, Mesh, mesh_of
from infla.operators.numbers.errors import DomainError, IllPosedError
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.choice import kind_of, mesh_for
from infla.operators.spaces.forms import Form
from infla.operators.spaces.series import Series
from infla.operators.spaces.space import Space
from infla.operators.spaces.transforms import grid_size
from infla.problems.conditions import Conditions, Listed, is_written, parsed
from infla.problems.deflation import Deflation
from infla.problems.dual import Dual, LinearisationError, Pass
from infla.problems.nodal import Nodal
from infla.problems.problem import Problem, Setting, as_operator, common_setting, listed
from infla.problems.stacked import Stacked

MAX_UNKNOWNS = 200
USAGE = (
    "In an equation as written, x is a Fun and each unknown is an expression. Use NumPy's ufuncs "
    "on them, and A @ u for an operator."
)
Written: TypeAlias = Callable[..., object]  # equations or conditions, as a function of the unknowns
Rows: TypeAlias = list[tuple[int, Callable[[int], Array]]]  # of a condition, for some unknowns
SHORT_ROW = 32  # entries to spare, so that an iterate can grow


def constant_of(number: Dual) -> Series:
    """The value of a number that is held as a Fun."""
    return cast(Fun, number.value)._pieces[0]


@dataclass
class Linearisation:
    """The equations and the conditions at one function, each an expression that is to be zero."""

    equations: list[Dual]
    conditions: list[Dual]
    mesh: Mesh

    @property
    def run(self) -> Pass:
        """The run of the user's function that gave it."""
        return self.equations[0].run

    def _row(self, expression: Dual) -> list[Operator | int]:
        return [expression.slopes.get(j, 0) for j in range(len(self.equations))]

    def _operator(self, expressions: list[Dual]) -> Operator:
        rows = [self._row(x) for x in expressions]
        return Block(rows) if len(self.equations) > 1 else expressions[0].slopes[0]

    def stated(self, fitted: Conditions) -> Conditions:
        """The conditions of the correction, followed by those that were given as a list."""
        return [
            *((self._operator([x]), y) for x, y in zip(self.conditions, self.values())),
            *fitted,
        ]

    def operator(self) -> Operator:
        """The Jacobian."""
        return self._operator(self.equations)

    def problem(self, fitted: Conditions | None = None, setting: Setting | None = None) -> Problem:
        """The problem that the correction solves."""
        setting = setting or Setting(self.mesh, self.run.space)
        return Problem(self.operator(), self.stated(fitted or []), setting)

    def sides(self) -> list[Fun]:
        """That problem's right-hand sides."""
        values = (cast(Fun, x.value) for x in self.equations)
        return [-f if self.run.tracing else f._each(Series.scale, -1) for f in values]

    def values(self) -> list[Series]:
        """The values of its conditions."""
        return [constant_of(x).scale(-1) for x in self.conditions]


def arity_of(function: Written) -> int | None:
    """How many positional arguments a function needs; None if it takes any number."""
    parameters = inspect.signature(function).parameters.values()
    if any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return None
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def as_list(result: object) -> list[Number]:
    """The items of a sequence, or else the one thing."""
    return list(result) if isinstance(result, (list, tuple, np.ndarray)) else [result]


def _expressions(result: object, what: str) -> list[Dual]:
    items = as_list(result)
    for index, item in enumerate(items):
        if not isinstance(item, Dual):
            raise LinearisationError(
                f"{what} {index + 1} is {item!r:.40}, which is not one expression in the unknowns. "
                "Return expressions that are to be zero, such as u.diff(2) + u or u(0) - 1."
            )
    return cast(list[Dual], items)


def _looks_like_conditions(f: object, L: object) -> bool:
    """Whether f is a list of (functional, value), or takes the arguments that L calls unknowns."""
    if isinstance(f, list):
        return any(isinstance(x, tuple) for x in f)
    if not inspect.isfunction(f) or not inspect.isfunction(L):
        return False
    return list(inspect.signature(f).parameters) == list(inspect.signature(L).parameters)[1:]


def _kept(form: Form) -> list[Callable[[int], Array]]:
    """The first so many entries of each term of a functional, apart, as they may cancel."""
    return [cache(lambda count, c=c, row=row: row(0, count) * c[0]) for c, row in form.ranks]


def _read(condition: Dual, rows: Rows, unknowns: list[Dual]) -> Dual:
    """A linear condition, from its value at zero and its rows."""
    first = constant_of(unknowns[0])
    known = constant_of(condition).at(first.arithmetic)
    own = [(row, constant_of(unknowns[j]).c) for j, row in rows]
    parts = [row(grid_size(len(c) + SHORT_ROW))[: len(c)] * c for row, c in own]
    terms = np.concatenate(parts or [first.c[:1] * 0])
    samples = None
    if first.tracking:
        rounding = noise.pattern(1, noise.seed_of(terms)) * (norm(terms) * first.arithmetic.eps)
        samples = known.doubt()[:, :1] + rounding
    c = known.c + np.add.reduce(terms)
    value = Series(c, first.space, first.arithmetic, samples, None, known.bits, first.tracking)
    return Dual(Fun._of((value,)), condition.slopes, condition.run, scalar=True)


def unknowns_of(functions: Sequence[Fun], run: Pass) -> list[Dual]:
    """The unknowns, as a run holds them."""
    if nodes := run.nodes:
        return [
            Dual.unknown(nodes.of_series(u._rows_on(nodes)), j, run)
            for j, u in enumerate(cast(Sequence[Stacked], functions))
        ]
    own = map(run.datum, functions) if run.space.is_periodic else functions
    return [Dual.unknown(u, j, run) for j, u in enumerate(own)]


class Equations:
    """Equations and conditions, either or both of which are functions of the unknowns."""

    def __init__(
        self,
        L: Data,
        f: Data,
        bc: Listed | Written,
        domain: Domain | None,
        guess: Data,
        space: Space | None,
        split: bool,
    ) -> None:
        self.space, domain = kind_of(space), mesh_for(domain, space, ()) or None
        self.operator = (
            None if callable(L) and not isinstance(L, (Fun, Operator)) else as_operator(L)
        )
        self.split, self.pointwise = split, True  # the last, until x is seen to need more
        self.function, self.f, self.domain, self.guess = L, f, domain, guess
        self.bc = bc if is_written(bc) else None
        self.listed: Conditions = [] if is_written(bc) else parsed(bc)
        if not bc and _looks_like_conditions(f, L):
            raise TypeError(
                "solve's second argument is the right-hand side. Pass conditions as bc=."
            )
        # If they are linear, the conditions at zero and their rows.
        self.constant: list[tuple[Dual, Rows]] | None = None
        self._sides: dict[Arithmetic, list[Fun]] = {}
        data = [
            x
            for group in (f, guess)
            for x in (group if isinstance(group, (list, tuple)) else [group])
        ]
        self.known = [x for x in data if isinstance(x, Fun)]
        operators = [x for x in (self.operator, *(x for x, _ in self.listed)) if x is not None]
        self.mesh = self._mesh(operators, self.known)
        self.provisional = domain is None and not self.known and self.mesh == UNIT
        self.count = self._count()
        self.deflation: Deflation | None = None
        if isinstance(guess, list) and guess and all(x is None for x in guess):  # it only counts
            self.guess = None

    def _mesh(self, operators: Sequence[Operator], functions: Sequence[Fun]) -> Mesh:
        mesh, space, _ = common_setting(operators, functions, self.domain)
        if not space.has_points:
            raise TypeError(
                "equations as written are for functions. On sequences, pass bc as a list."
            )
        return mesh

    def _count(self) -> int:
        if self.operator is not None:
            count: int | None = self.operator._signature.columns
        else:
            arity = arity_of(self.function)
            count = None if arity is None else arity - 1
        if count is not None and count < 1:
            raise IllPosedError("the equation takes x and then the unknowns: lambda x, u: ...")
        in_conditions = None if self.bc is None else arity_of(self.bc)
        if None not in (count, in_conditions) and count != in_conditions:
            raise IllPosedError(
                f"the equations have {count} unknown(s), but bc takes {in_conditions}. "
                f"{AS_A_LIST} So bc takes no x, and no values at the ends such as ya and yb."
            )
        by_guess = len(self.guess) if isinstance(self.guess, (list, tuple)) else None
        by_list = self.listed[0][0]._signature.columns if self.listed else None
        return count or in_conditions or by_guess or by_list or self._count_by_trial()

    def _count_by_trial(self) -> int:
        """The one number of unknowns for which ``lambda x, *u`` gives as many equations."""

        def fits(count: int) -> bool:
            self.count = count
            self._sides.clear()
            try:
                self.trace()
            except LinearisationError:
                raise
            except (IndexError, TypeError, ValueError):
                return False
            return True

        count = next((count for count in range(1, MAX_UNKNOWNS) if fits(count)), None)
        if count is None or fits(count + 1):
            raise IllPosedError(
                "the number of unknowns in *u is not clear. Give a guess for each: guess=[0] * 10."
            )
        self._sides.clear()
        return count

    def restrict(self, interval: Mesh, whole: Equations) -> None:
        """Make this copy of `whole` the same equations on part of the domain."""
        self.mesh = self.domain = interval
        self.constant = None
        self._sides = {working(): [Fun(f, interval) for f in whole.sides()]}

    def sides(self) -> list[Fun]:
        """The right-hand sides at the working precision."""
        if working() not in self._sides:
            parts = listed(self.f, self.count)
            self._sides[working()] = [
                as_fun(x, self.mesh, "the right-hand side", space=self.space, split=self.split)
                for x in parts
            ]
        return self._sides[working()]

    def at(self, functions: Sequence[Fun], run: Pass, with_listed: bool = True) -> Linearisation:
        """Run the user's functions on these unknowns."""
        run.space, run.split = self.space, self.split
        unknowns = unknowns_of(functions, run)
        equations = [
            x - f if any(support(piece.c) for piece in f._pieces) else x
            for x, f in zip(self._left_sides(unknowns), self.sides())
        ]
        conditions = self._conditions(unknowns, with_listed)
        if run.nodes:
            return Linearisation(equations, conditions, tuple(run.nodes.mesh.tolist()))
        values = [*functions, *(cast(Fun, x.value) for x in equations)]
        if self.constant is not None and all(u._mesh == self.mesh for u in values):
            return Linearisation(equations, conditions, self.mesh)  # as the trace found it
        slopes = [slope for x in (*equations, *conditions) for slope in x.slopes.values()]
        slopes += [functional for functional, _ in self.listed]
        mesh = self._mesh(slopes, values)
        if self.split and not run.tracing:
            mesh = Setting(mesh, self.space).with_cuts(funs_in(slopes)).mesh
        return Linearisation(equations, conditions, mesh)

    def _variable(self, run: Pass) -> Fun | Nodal:
        return run.nodes.variable() if run.nodes and run.pointwise else identity_on(self.mesh)

    def _left_sides(self, unknowns: list[Dual]) -> list[Dual]:
        if self.operator is None:
            result = self.function(self._variable(unknowns[0].run), *unknowns)
        else:
            result = self.operator @ unknowns
        equations = _expressions(result, "equation")
        if len(equations) != self.count:
            raise IllPosedError(
                f"there are {len(equations)} equation(s) for {self.count} unknown(s). Return one "
                "for each, as in lambda x, u, v: [u.diff() - v, v.diff() + u]."
            )
        return [x.lifted() for x in equations]

    def _conditions(self, unknowns: list[Dual], with_listed: bool) -> list[Dual]:
        whole = all(getattr(u.value, "space", None) == chebyshev(self.mesh) for u in unknowns)
        if self.constant is not None and whole and self.arithmetic is working():
            return [_read(*condition, unknowns) for condition in self.constant]
        conditions = _expressions(self.bc(*unknowns), "condition") if self.bc else []
        for index, condition in enumerate(conditions):
            if not condition.scalar:
                raise LinearisationError(
                    f"condition {index + 1} is a function, but must be a number, such as u(0), "
                    "u.diff()(1) - 2 or u.integral()."
                )
        return conditions + [x @ unknowns - value for x, value in self.listed if with_listed]

    def settle(self, traced: Linearisation) -> None:
        """Add the listed conditions to the trace, and keep the rows of plain linear ones."""
        for functional, value in self.listed:
            slopes = {j: part for (_, j), part in entries_of(functional).items()}
            at_zero = as_fun(-given(value, "the value of a condition"), traced.mesh, "it")
            traced.conditions.append(Dual(at_zero, slopes, Pass(), scalar=True))
        parts = [x for c in traced.conditions for s in c.slopes.values() for x in s._walk()]
        plain = all(isinstance(x, (Evaluation, Scaled, Sum)) for x in parts)  # their rows are exact
        if len(traced.mesh) == 2 and plain and all(x.linear for x in traced.conditions):
            space, self.arithmetic = chebyshev(traced.mesh), working()
            self.constant = [
                (
                    x,
                    [
                        (j, row)
                        for j, slope in x.slopes.items()
                        for row in _kept(rules.lower(slope, space))
                    ],
                )
                for x in traced.conditions
            ]

    def trace(self) -> Linearisation:
        """The structure of the equations; if they are linear, that is the whole problem."""
        self.constant = None
        try:
            return self.at([Fun(0, self.mesh)] * self.count, Pass(tracing=True), with_listed=False)
        except (TypeError, AttributeError) as error:
            if not isinstance(error, LinearisationError):
                error.add_note(USAGE)
            raise
        except DomainError as error:
            if not self.provisional or not error.meshes:
                raise
            # A Fun inside the user's function has shown the domain.
            found = next(mesh for mesh in error.meshes if (mesh[0], mesh[-1]) != UNIT)
            self.mesh, self.provisional, self._sides = mesh_of(found), False, {}
        except ValueError as error:  # NumPy's own words, on what has __getitem__ and no __float__
            if isinstance(error.__cause__, LinearisationError):
                raise error.__cause__ from None
            raise
        return self.trace()
