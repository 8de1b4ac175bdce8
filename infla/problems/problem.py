"""A linear operator with its conditions, checked and laid out as one infinite matrix."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from infla.adaptive.border import Border
from infla.adaptive.matrix import AlmostBanded
from infla.functions.construct import represented
from infla.functions.fun import Data, Fun, as_fun
from infla.operators.algebra import rules
from infla.operators.algebra.base import (
    ON_SEQUENCES,
    TWO_SIDED,
    Operator,
    Signature,
    require_banded,
)
from infla.operators.algebra.blocks import Block, Grid, grid_of, restricted
from infla.operators.algebra.calculus import Derivative
from infla.operators.algebra.expressions import joined
from infla.operators.algebra.functionals import End, Evaluation
from infla.operators.algebra.layout import block_form
from infla.operators.matrices.bands import FIRST_ROWS
from infla.operators.numbers import Arithmetic, Array, Number, given, largest, show
from infla.operators.numbers.domains import UNIT, Domain, Mesh, Point, common_mesh, merged
from infla.operators.numbers.errors import DomainError, IllPosedError
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import CHEBYSHEV
from infla.operators.spaces.choice import kind_of, mesh_for, spaces_on
from infla.operators.spaces.series import Pieces, Series, Tracking, checked
from infla.operators.spaces.space import Space, sequences
from infla.problems.conditions import BORDERS, Conditions, Periodic, at_ends, count_error, parsed
from infla.problems.interfaces import Continuity, shares_of, sided_points, unstated
from infla.problems.structure import require_independent, structure_of
from infla.problems.uncertain import uncertain_terms
from infla.vectors.tails import as_series
from infla.vectors.vector import Vector, as_vector

MAX_BLOCKS = 2000  # unknowns times pieces
NEAR_SINGULAR = 1e-7  # of the domain: as closely as a double root of a coefficient is found
Posed: TypeAlias = tuple[Operator, Conditions, "Setting"]
STEP = 100  # times its error: a jump of the data that is not rounding
SHOWN_PLACES = 12  # of a singular point
Origin: TypeAlias = int | float | Series  # the index of a user's value, or a value


def as_operator(L: object) -> Operator:
    """A user's operator, checked to be square."""
    if inspect.isfunction(L):
        raise TypeError(
            "only solve, eigs and follow take an equation as written. Here, give an operator "
            "such as Derivative(2) + Fun.identity()."
        )
    if isinstance(L, bool):
        raise TypeError("L == f is not an equation. Pass the two sides apart: solve(L, f, bc).")
    operator: Operator | None = rules.coerce(L)
    if operator is None:
        raise TypeError(f"expected an operator, such as Derivative(2) + 1, but got {L!r:.60}.")
    if operator._signature.kind == "plane":
        raise TypeError("on a rectangle, solve and discretize are offered, with bc as a list.")
    require_banded(operator)
    rows, columns = operator._signature.rows, operator._signature.columns
    if rows != columns:
        raise IllPosedError(
            f"there are {rows} equations for {columns} unknowns. Give one equation for each "
            "unknown; a functional belongs in bc."
        )
    return operator


def listed(f: object, count: int) -> list[Number]:
    """One right-hand side for each of `count` equations."""
    if count > 1 and isinstance(f, Vector):
        raise IllPosedError(f"{count} equations need a list of {count} Vectors, one for each.")
    if count == 1 or not isinstance(f, (list, tuple, np.ndarray)):
        return [f] * count
    if len(f) != count:
        raise IllPosedError(f"{count} equations need {count} right-hand sides, not {len(f)}.")
    return list(f)


class Setting(NamedTuple):
    """Where a problem's unknowns live: the mesh, the kind of space, and the knots that are cuts."""

    mesh: Mesh
    space: Space = CHEBYSHEV
    cuts: frozenset[Point] = frozenset()

    def with_cuts(self, functions: Sequence[Fun]) -> Setting:
        """This setting, cut wherever one of the functions is."""
        if self.space.is_periodic or not any(f._parts.cuts for f in functions):
            return self
        mesh = common_mesh([self.mesh, *(f._mesh for f in functions)])
        return Setting(mesh, self.space, self.cuts | (frozenset(mesh) - frozenset(self.mesh)))


def common_setting(
    operators: Sequence[Operator],
    functions: Sequence[object],
    domain: Domain | None,
    space: Space | None = None,
) -> Setting:
    """The setting of a problem, with all its breakpoints."""
    signature = Signature()
    for operator in operators:
        signature = joined(signature, operator._signature)
    if signature.kind in ON_SEQUENCES or (
        signature.kind is None and any(isinstance(f, (list, np.ndarray, Vector)) for f in functions)
    ):
        if domain is not None or space is not None:
            raise DomainError("a problem on sequences has no domain. Leave out domain= and space=.")
        two_sided = [f._entries.two_sided for f in functions if isinstance(f, Vector)]
        return Setting(
            UNIT, sequences(signature.kind == TWO_SIDED or (not signature.kind and any(two_sided)))
        )
    mesh = signature.mesh
    for f in functions:
        mesh = merged(mesh, f._stated if isinstance(f, Fun) else None)
    mesh = merged(mesh, mesh_for(domain, space, ()) or None) or UNIT
    for x in (x for operator in operators for x in sided_points(operator)):
        if mesh[0] < x < mesh[-1]:
            mesh = merged(mesh, (mesh[0], x, mesh[-1])) or mesh
    for operator in operators:
        mesh = operator._refined(mesh)
    return Setting(mesh, kind_of(space))


def _require_continuous_from_zero(pieces: list[Series], order: int) -> None:
    """An integral from the left end starts at zero and does not jump; nor may what it equals."""
    for before, piece in zip([None, *pieces], pieces):
        x = piece.interval[0]
        step = piece.value(x) if before is None else piece.value(x).add(before.value(x).scale(-1))
        if piece.tracking and abs(step.c[0]) > STEP * (
            largest(step.doubt()) + piece.size() * piece.arithmetic.eps
        ):
            name = "f" + "'" * order
            raise IllPosedError(
                f"this Volterra equation of the first kind needs {name} to start from 0 and not to "
                f"jump, but {name} steps by {show(step.c[0])} at x = {show(x)}. Correct f."
            )


def fitted(conditions: Conditions, highest: list[int]) -> tuple[list[Operator], list[Origin]]:
    """The functionals, with periodic ones fitted to these orders, and their values' indices."""
    functionals: list[Operator] = []
    sources: list[Origin] = []
    for index, (functional, value) in enumerate(conditions):
        if "y" in [getattr(x, "axis", "x") for x in functional._walk()]:
            raise DomainError("bottom= and top= are sides of a rectangle. Use left= or right=.")
        if isinstance(functional, Periodic) and type(value) is int and value == 0:
            for j, order in enumerate(highest):
                for k in () if functional.order else range(order):
                    row = [Periodic(k) if i == j else 0 for i in range(len(highest))]
                    functionals.append(Block([row]) if len(highest) > 1 else Periodic(k))
                    sources.append(0.0)
        elif functional._signature.columns != len(highest):
            raise IllPosedError(
                f"condition {index + 1} reads {functional._signature.columns} unknown(s), but "
                f"there are {len(highest)}. Give one functional or 0 for each, as in "
                "([Evaluation(0), 0], value)."
            )
        else:
            functionals.append(functional)
            sources.append(index)
    return functionals, sources


def counted_out(conditions: Conditions, highest: list[int]) -> Conditions:
    """The conditions, with as many periodic ones as these orders need."""
    functionals, sources = fitted(conditions, highest)
    values = [conditions[x][1] if isinstance(x, int) else x for x in sources]
    return list(zip(functionals, values))


def highest_orders(operator: Operator, setting: Setting) -> list[int]:
    """The derivatives of each unknown that `periodic()` must join up."""
    count, grid = operator._signature.columns, grid_of(operator, setting.mesh)
    if setting.space.is_periodic:
        return [0] * count
    spaces = spaces_on(setting.mesh, setting.space)
    return structure_of(grid, spaces, block_form(grid, spaces * count, spaces * count)).highest


def _border(rows: list[Grid], spaces: list[Space]) -> Border:
    """The dense rows of some conditions."""
    forms = [{j: rules.lower(x, spaces[j]) for (_, j), x in row.items()} for row in rows]
    return Border(forms, [], len(spaces), working())


@lru_cache(BORDERS)
def _border_at(ends: tuple[tuple[int, int], ...], space: Space, arithmetic: Arithmetic) -> Border:
    """Those of derivatives at the ends. They hold no data, so steps and sweeps share them."""
    border = _border([{(0, 0): End(*x)} for x in ends], [space])
    if arithmetic.is_double:
        border.dense(0, FIRST_ROWS)  # in one stretch, which is the quickest to read
    return border


class Problem:
    """L and the conditions' functionals, on a mesh or on sequences, at the working precision.

    Attributes
    ----------
    grid, rows
        The blocks of the equations, and those of each condition, automatic ones last.
    joined
        For each unknown, how many of its derivatives `periodic()` joins up.
    sources
        For each condition, the index of the user's value that it takes, or its own value.
    is_overdetermined
        Whether the matrix may have more rows than its columns can meet.
    has_only_ends
        Whether every condition is one derivative of the one unknown at an end.
    matrix
        The ultraspherical discretisation, with the conditions on top.
    """

    def __init__(self, operator: Operator, conditions: Conditions, setting: Setting) -> None:
        self.operator, self.setting, self.arithmetic = operator, setting, working()
        self.posed: Posed = operator, conditions, setting
        self.mesh, self.space = mesh, _ = setting[:2]
        self.given_values = [value for _, value in conditions]
        self.count, self.pieces = operator._signature.columns, len(mesh) - 1
        if self.count * self.pieces > MAX_BLOCKS:
            raise DomainError(
                f"unknowns times pieces is limited to {MAX_BLOCKS} here. Use fewer. More are taken "
                "with split=True, by a regular differential equation in double precision."
            )
        self.spaces = spaces_on(mesh, self.space) * self.count
        self._lay_out(operator)
        if integrations := self.structure.integrations:  # a Volterra equation of the first kind
            self._lay_out(operator := Derivative(integrations) @ operator)
        self.integrations = integrations
        self.joined = [0 if self.space.is_periodic else k for k in self.structure.highest]
        self.functionals, self.sources = fitted(conditions, self.joined)
        self.rows = [self.split(functional) for functional in self.functionals]
        stated, replaced = len(self.rows), 0
        self.automatic: list[Continuity] = []
        self._uncertain: list[Grid] | None = None
        if self.pieces > 1:
            self.automatic, replaced = unstated(operator, self.functionals, mesh, self.structure)
            self.rows += [condition.grid for condition in self.automatic]
            self.sources += [condition.value for condition in self.automatic]
        periodic = self.space.is_periodic or any(isinstance(x, Periodic) for x, _ in conditions)
        self._check_count(stated - replaced, periodic)
        self.has_spare_conditions = stated - replaced > self.structure.least
        self.is_overdetermined = not self.structure.regular and (
            self.has_spare_conditions or self.structure.order is not None
        )
        ends = at_ends(self.functionals)
        self.has_only_ends = len(ends) == len(self.rows) and len(self.spaces) == 1
        if self.has_only_ends:
            border = _border_at(ends, self.spaces[0], self.arithmetic)
        else:
            border = _border(self.rows, self.spaces)
        self.matrix = AlmostBanded(self.equations, border, self.arithmetic)
        if len(set(ends)) < stated:  # different derivatives at the ends are independent
            require_independent(self.matrix, stated)

    def _lay_out(self, operator: Operator) -> None:
        self.grid = self.split(operator)
        self.equations = block_form(self.grid, self.spaces, self.spaces)
        self.structure = structure_of(self.grid, self.spaces[: self.pieces], self.equations)

    def uncertain(self) -> list[Grid]:
        """The terms with data that may be wrong: of the equations, then of each condition."""
        if self._uncertain is None:
            grids = [self.grid, *(() if self.has_only_ends else self.rows)]
            self._uncertain = [
                uncertain_terms(x, self.mesh, self.space, self.arithmetic) for x in grids
            ]
        return self._uncertain

    def border_of(self, term: Operator) -> Border | None:
        """What one term of the operator contributes to the conditions, if anything."""
        shares = shares_of(term, self.automatic, self.mesh) if self.automatic else []
        rows: list[Grid] = [{}] * (len(self.rows) - len(shares))
        return _border(rows + shares, self.spaces) if any(shares) else None

    def split(self, operator: Operator) -> Grid:
        """The blocks of an operator on this problem's mesh."""
        return grid_of(operator, self.mesh)

    def _check_count(self, count: int, periodic: bool) -> None:
        structure = self.structure
        if structure.order is None:
            structure.regular &= count == structure.least
            if count < structure.least:
                raise IllPosedError(
                    f"the equation has {structure.least} free solution(s) that decay, so it needs "
                    f"as many conditions, but {count} were given. Add, for example, "
                    "(Functional(lambda j: j == 0), value)."
                )
        elif periodic and count == structure.order + 1:  # one more fixes a free constant
            structure.regular = False
        elif self.space.is_periodic and count:
            raise IllPosedError(
                f"a periodic space needs no conditions, and takes one at most, to fix a free "
                f"constant, but {count} were given. Remove them, or leave out space=."
            )
        elif not structure.least <= count <= structure.order:
            raise count_error(structure.order, count, self.count > 1, structure.least)

    def singular_hint(self) -> str:
        """For a failure: where the equation is singular, and which conditions stand there."""
        points, mesh = self.structure.singular_points, self.mesh
        if not points:
            return ""
        listing = ", ".join(show(round(x, SHOWN_PLACES)) for x in points)
        hint = f" The leading coefficient vanishes at x = {listing}."
        near = NEAR_SINGULAR * float(mesh[-1] - mesh[0])
        for index, functional in enumerate(self.functionals):
            places = [x._place(mesh) for x in functional._walk() if isinstance(x, Evaluation)]
            if places and all(any(abs(x - y) <= near for y in points) for x in places):
                return (
                    f"{hint} There smoothness is itself a condition, so remove condition "
                    f"{index + 1}, at x = {show(places[0])}."
                )
        return hint

    def right_sides(self, f: object, tol: Number = None) -> list[Series]:
        """A user's right-hand side, as one series for each block of equations."""
        arithmetic, parts = self.arithmetic, listed(f, self.count)
        if not self.space.has_points:
            return [self._sequence(x, row) for row, x in enumerate(parts)]
        blocks: list[Series] = []
        for part in parts:
            fun = as_fun(part, self.mesh, "the right-hand side", tol, self.space, split=False)
            if merged(self.mesh, fun._parts.stated) != self.mesh:
                raise DomainError(
                    "the right-hand side has a breakpoint that the factorisation lacks. "
                    f"Pass domain={fun.domain} to factorize."
                )
            pieces = restricted(
                [piece.at(arithmetic) for piece in fun._on_mesh(self.mesh)], self.mesh
            )
            blocks += represented(pieces, self.space)
        for order in range(self.integrations):
            _require_continuous_from_zero(blocks, order)
            blocks = [piece.diff() for piece in blocks]
        return blocks

    def _sequence(self, f: object, row: int) -> Series:
        """One right-hand side on sequences. An entry matters as it compares with its row."""
        if isinstance(f, (list, tuple, np.ndarray)) and len(f) and not self.space.is_two_sided:
            values = checked(f, "the right-hand side", self.arithmetic)
            return Series.exact(values, self.space, self.arithmetic)
        own = [x for (i, _), x in self.grid.items() if i == row]

        def row_sizes(position: Array) -> Array:
            bands = [band for x in own for band in rules.lower(x, self.space).bands]
            sizes = sum(x.row_sizes(int(position[0]), int(position[-1]) + 1) for x in bands)
            return np.where(sizes != 0, sizes, largest(np.asarray(sizes)) or 1)

        return as_series(
            as_vector(f, self.space.is_two_sided)._tracked(), self.arithmetic, row_sizes
        )

    def series(self, blocks: Sequence[Array], tracking: Tracking = Tracking.ALL) -> list[Pieces]:
        """Each unknown, from copies of the coefficients of its blocks."""
        own = [
            Series(c.copy(), x, self.arithmetic, tracking=tracking)
            for c, x in zip(blocks, self.spaces)
        ]
        return [tuple(own[i : i + self.pieces]) for i in range(0, len(own), self.pieces)]

    def data(self, f: object, tol: Number = None) -> tuple[list[Series], list[Series]]:
        """A user's right-hand side, and the values that came with the conditions."""
        return self.right_sides(f, tol), self.condition_values(self.given_values)

    def condition_values(self, values: Sequence[Data] | Array) -> list[Series]:
        """The value of every condition, as a constant series."""
        chosen = [values[x] if isinstance(x, int) else x for x in self.sources]
        return [
            x.at(self.arithmetic)
            if isinstance(x, Series)
            else Series.exact([given(x, "the value of a condition")], CHEBYSHEV, self.arithmetic)
            for x in chosen
        ]


def posed(
    L: object, f: object, bc: object, domain: Domain | None, space: Space | None = None
) -> Posed:
    """A user's linear problem: its operator, its conditions and its setting."""
    operator, conditions = as_operator(L), parsed(bc)
    operators = [operator, *(x for x, _ in conditions)]
    sides = listed(f, operator._signature.columns)
    return operator, conditions, common_setting(operators, sides, domain, space)
