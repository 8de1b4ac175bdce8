"""Systems and pieces: an operator as a sparse grid of operators on single intervals.

Block c * P + p stands for function c on piece p of P. A number takes the one block 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np

from infla.operators.algebra import rules
from infla.operators.algebra.base import OnSystems, Operator, Signature
from infla.operators.algebra.calculus import (
    Antiderivative,
    Coefficient,
    Constant,
    Derivative,
    Multiplication,
)
from infla.operators.algebra.expressions import Bound, Identity, Product, Scaled, Sum, joined
from infla.operators.algebra.functionals import End, Evaluation, Integral
from infla.operators.numbers import Number, is_number
from infla.operators.numbers.domains import Mesh, coincide, distance, intervals, point
from infla.operators.numbers.errors import DomainError
from infla.operators.numbers.precision import working
from infla.operators.spaces.series import Series

Grid: TypeAlias = dict[tuple[int, int], Operator]


class Block(OnSystems):
    """A matrix of operators, which acts on several functions or sequences at once.

    Its own rows and columns interlace the blocks', so it is banded if they are.

    Parameters
    ----------
    rows
        A list of rows of operators, numbers and Funs. One row of functionals and zeros is a
        functional, which serves as a condition on a system.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import Block, Derivative, Evaluation, solve
    >>> D = Derivative()
    >>> bc = [(Block([[Evaluation(0), 0]]), 0), (Block([[0, Evaluation(0)]]), 1)]
    >>> u, v = solve(Block([[D, -1], [1, D]]), [0, 0], bc)
    >>> bool(abs(u(1) - np.sin(1)) < 1e-14)
    True
    """

    def __init__(self, rows: Sequence[Sequence[object]]) -> None:
        lists = isinstance(rows, (list, tuple, np.ndarray)) and all(
            isinstance(row, (list, tuple, np.ndarray)) for row in rows
        )
        if not lists or len({len(row) for row in rows}) != 1 or not len(rows[0]):
            raise ValueError("Block takes a list of rows of one length, as in [[D, -1], [1, D]].")
        self._entries: Grid = {}
        for i, row in enumerate(rows):
            for j, entry in enumerate(row):
                if (operator := rules.coerce(entry)) is None:
                    raise TypeError(f"block ({i}, {j}) is not an operator, a number or a Fun.")
                if not is_number(entry) or entry != 0:
                    self._entries[i, j] = operator
        self._operands, self._shape = tuple(self._entries.values()), (len(rows), len(rows[0]))
        signatures = [operator._signature for operator in self._operands]
        shapes = {(s.rows, s.columns) for s in signatures}
        if shapes - {(1, 1)} and (shapes != {(0, 1)} or len(rows) > 1):
            raise TypeError("a Block holds scalar operators, or else one row of functionals.")
        count = 0 if shapes == {(0, 1)} else len(rows)
        self._known = reduce(joined, signatures, Signature(rows=count, columns=len(rows[0])))


class Jump(Sum):
    """The functional u -> u^(order)(x+) - u^(order)(x-).

    As a condition it puts a breakpoint at x, and replaces the continuity that `solve` would
    impose there on that derivative.

    Examples
    --------
    A string under a unit point load:

    >>> from infla import Derivative, Jump, dirichlet, solve
    >>> u = solve(Derivative(2), 0, dirichlet(0, 0) + [(Jump(0, order=1), 1)])
    >>> round(float(u(0)), 12)
    -0.5
    """

    def __init__(self, x: Number, order: int = 0) -> None:
        right, left = (Evaluation(point(x), order, side=side) for side in ("right", "left"))
        super().__init__((right, Scaled(-1, left)), right._signature)


def has_block(operator: Operator) -> bool:
    """Whether an operator is built from a Block."""
    return isinstance(operator, Block) or any(map(has_block, operator._operands))


def grid_of(operator: Operator, mesh: Mesh) -> Grid:
    """The blocks of an operator on a mesh that has all of its breakpoints."""
    if len(mesh) == 2 and not has_block(operator):
        return {(0, 0): operator}
    grid: Grid = rules.split(operator, mesh)
    return grid


def gathered(entries: Iterable[tuple[tuple[int, int], Operator]]) -> Grid:
    """A grid in which the operators given for one place are added."""
    terms = defaultdict(list)
    for place, operator in entries:
        terms[place].append(operator)
    return {place: ops[0] if len(ops) == 1 else Sum(tuple(ops)) for place, ops in terms.items()}


def grid_product(left: Grid, right: Grid) -> Grid:
    """The product of two grids."""
    rows = defaultdict(list)
    for (k, j), operator in right.items():
        rows[k].append((j, operator))
    return gathered(
        ((i, j), Product((first, second)))
        for (i, k), first in left.items()
        for j, second in rows[k]
    )


def restricted(pieces: Sequence[Series], mesh: Mesh) -> tuple[Series, ...]:
    """A piecewise function on a finer mesh."""
    if len(pieces) == 1 and pieces[0].interval == mesh:
        return tuple(pieces)
    result, index = [], 0
    for a, b in intervals(mesh):
        while index < len(pieces) - 1 and (
            2 * distance(a, pieces[index].interval[1]) < distance(a, b)
        ):
            index += 1
        result.append(pieces[index].restrict((a, b)))
    return tuple(result)


@rules.widen.register(Operator, int)
def _widen(operator: Operator, count: int) -> Block:
    return Block([[operator if i == j else 0 for j in range(count)] for i in range(count)])


@rules.split.register(Operator, tuple)
def _split_whole(operator: Operator, mesh: Mesh) -> Grid:
    if len(mesh) > 2:
        raise DomainError(
            f"{type(operator).__name__} is tied to one series, and cannot act on a domain with "
            "breakpoints. Build it from Derivative, Evaluation, Integral and Funs, unbound."
        )
    return {(0, 0): operator}


@rules.split.register((Identity, Derivative), tuple)
def _split_local(operator: Operator, mesh: Mesh) -> Grid:
    return {(p, p): operator for p in range(len(mesh) - 1)}


@rules.split.register((Multiplication, Bound), tuple)
def _split_operand(operator: Operator, mesh: Mesh) -> Grid:
    if len(mesh) == 2 and operator._signature.columns == 1:
        return {(0, 0): operator}
    return grid_of(operator._operands[0], mesh)


@rules.split.register(Coefficient, tuple)
def _split_coefficient(operator: Coefficient, mesh: Mesh) -> Grid:
    pieces = restricted([piece.at(working()) for piece in operator.on_mesh(mesh)], mesh)
    return {(p, p): Coefficient((piece,)) for p, piece in enumerate(pieces)}


@rules.split.register(Sum, tuple)
def _split_sum(operator: Sum, mesh: Mesh) -> Grid:
    return gathered(item for term in operator._operands for item in rules.split(term, mesh).items())


@rules.split.register(Product, tuple)
def _split_product(operator: Product, mesh: Mesh) -> Grid:
    return reduce(grid_product, [rules.split(factor, mesh) for factor in operator._operands])


@rules.split.register(Scaled, tuple)
def _split_scaled(operator: Scaled, mesh: Mesh) -> Grid:
    grid = rules.split(operator._operands[0], mesh)
    return {place: Scaled(operator.factor, x, operator.divide) for place, x in grid.items()}


@rules.split.register(Block, tuple)
def _split_block(operator: Block, mesh: Mesh) -> Grid:
    count = len(mesh) - 1
    return {
        (i * count + p, j * count + q): part
        for (i, j), entry in operator._entries.items()
        for (p, q), part in rules.split(entry, mesh).items()
    }


@rules.split.register(Evaluation, tuple)
def _split_evaluation(operator: Evaluation, mesh: Mesh) -> Grid:
    x, last = operator._place(mesh), len(mesh) - 2
    p = min(range(len(mesh)), key=lambda i: abs(distance(x, mesh[i])))
    if last and coincide(x, mesh[p], mesh):
        from_left = p > last or (p > 0 and operator._side == "left")
        return {(0, p - from_left): End(-from_left, operator._order)}
    return {(0, min(sum(knot <= x for knot in mesh) - 1, last)): operator}


@rules.split.register(Integral, tuple)
def _split_integral(operator: Integral, mesh: Mesh) -> Grid:
    return {(0, p): operator for p in range(len(mesh) - 1)}


@rules.split.register(Constant, tuple)
def _split_constant(_: Constant, mesh: Mesh) -> Grid:
    return {(p, 0): Constant(interval) for p, interval in enumerate(intervals(mesh))}


@rules.split.register(Antiderivative, tuple)
def _split_antiderivative(operator: Antiderivative, mesh: Mesh) -> Grid:
    return {
        (p, q): operator if p == q else Product((Constant(interval), Integral()))
        for p, interval in enumerate(intervals(mesh))
        for q in range(p + 1)
    }
