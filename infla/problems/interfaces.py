"""The conditions at breakpoints.

They say that L u holds no delta function: whatever the operator differentiates is continuous.
So (a u')' keeps u and the flux a u' continuous, and a u'' keeps u and u'.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import groupby
from typing import NamedTuple, TypeAlias, cast

from infla.functions.action import images
from infla.functions.applying import funs_in
from infla.functions.elementwise import Elementwise
from infla.functions.fun import Fun
from infla.functions.kernels import Fredholm, Volterra
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import (
    Grid,
    Jump,
    gathered,
    grid_of,
    restricted,
)
from infla.operators.algebra.calculus import Antiderivative, Coefficient, Derivative
from infla.operators.algebra.expressions import Identity, Product, Scaled, Sum
from infla.operators.algebra.functionals import End, Evaluation
from infla.operators.algebra.interpreting import entries_of
from infla.operators.numbers import Number
from infla.operators.numbers.domains import Mesh, Point, coincide, common_mesh, intervals
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series, mesh_from
from infla.problems.replacing import Quantity, Sided, replacements
from infla.problems.structure import Structure, independent
from infla.problems.symbol import symbol

Level: TypeAlias = tuple[int, int]  # an equation, and minus the derivative of a delta in it


class Applied(Product):
    """A linear step of a linearised equation, with the function that it acted on.

    The jumps of that function are what the correction's own jumps must cancel.
    """

    def __init__(self, operator: Operator, argument: Elementwise[object]) -> None:
        super().__init__((operator,), operator._signature)
        self.argument = argument


class Delta(NamedTuple):
    """A term in the weight of a derivative of the delta function at a breakpoint."""

    level: int  # that derivative
    functional: Operator
    argument: Pieces | None = None  # what the functional reads, if not the unknown
    is_void: bool = False  # whether a coefficient that vanishes there has been taken as 1


class Continuity(NamedTuple):
    """An automatic condition."""

    knot: int
    level: Level
    grid: Grid
    value: Series


def sided_points(functional: Operator) -> list[Point]:
    """The points at which a functional takes one-sided limits."""
    return [x._x for x in functional._walk() if isinstance(x, Evaluation) and x._side]


def _through(operator: Operator, inner: Operator, deltas: list[Delta], x: Point) -> list[Delta]:
    """The deltas at x of operator @ inner, given those of `inner`."""
    if isinstance(operator, Derivative):
        k = operator._order
        own = [Delta(k - 1 - j, Product((Jump(x, j), inner))) for j in range(k)]
        return own + [d._replace(level=d.level + k) for d in deltas]
    if isinstance(operator, Coefficient):
        ends = [
            piece.at(working()).evaluate(working().array([x]))[0]
            for piece in operator.fine
            if deltas and piece.interval[0] <= x <= piece.interval[1]
        ]
        if not (weight := max(ends, key=abs, default=1)):
            return [d._replace(is_void=True) for d in deltas]
        return [d._replace(functional=Scaled(weight, d.functional)) for d in deltas]
    if isinstance(operator, Scaled):
        inside = _through(operator._operands[0], inner, deltas, x) if operator.factor != 0 else []
        return [
            d._replace(functional=Scaled(operator.factor, d.functional, operator.divide))
            for d in inside
        ]
    if isinstance(operator, (Antiderivative, Volterra)):
        return [d._replace(level=d.level - 1) for d in deltas if d.level]
    if operator._signature.rows == 0 or isinstance(operator, Fredholm):
        return []
    if isinstance(operator, Sum):
        return [d for term in operator._operands for d in _through(term, inner, deltas, x)]
    for factor in reversed(operator._operands):  # a product, or a wrapper of one operator
        deltas, inner = _through(factor, inner, deltas, x), Product((factor, inner))
    if isinstance(operator, Applied):
        known = _through(operator._operands[0], Identity(), [], x)
        pieces, data = cast(Fun, operator.argument)._pieces, funs_in(operator._operands)
        mesh = common_mesh([mesh_from(pieces), operator._signature.mesh, *(f._mesh for f in data)])
        deltas += [d._replace(argument=restricted(pieces, mesh)) for d in known]
    return deltas


def _weights(part: Operator, interval: Mesh, end: int) -> dict[int, Number]:
    """The weight of each derivative at one end of a piece, in a functional on that piece."""
    if isinstance(part, End):
        return {part._order: 1} if part.end == end else {}
    total: dict[int, Number] = defaultdict(int)
    if isinstance(part, Product):
        first, *rest = part._operands
        for outer, weight in _weights(first, interval, end).items():
            for order, c in symbol(Product((Derivative(outer), *rest)), interval).items():
                total[order] += weight * (c[::2].sum() + c[1::2].sum() * (1 if end else -1))
    else:
        for operand in part._operands:
            for order, weight in _weights(operand, interval, end).items():
                total[order] += weight * (part.number() if isinstance(part, Scaled) else 1)
    return {order: weight for order, weight in total.items() if order >= 0}


def _read(grid: Grid, mesh: Mesh, knot: int) -> list[dict[Quantity, Number]]:
    """The weights of a condition on the left and on the right of a breakpoint."""
    count, pieces = len(mesh) - 1, intervals(mesh)
    return [
        {
            (order, j // count): weight
            for (_, j), part in grid.items()
            if j % count == piece
            for order, weight in _weights(part, pieces[piece], end).items()
        }
        for piece, end in ((knot - 1, -1), (knot, 0))
    ]


def continuity(operator: Operator, mesh: Mesh, is_regular: bool = True) -> list[Continuity]:
    """The automatic conditions.

    A coefficient that vanishes at a knot hides the deltas under it. Unless the operator
    `is_regular`, that may be the leading one, and then smoothness is asked for all the same.
    """
    count, entries, conditions = len(mesh) - 1, entries_of(operator), []
    zero = Series.exact([0], chebyshev((mesh[0], mesh[-1])), working())
    for knot in range(1, count):
        weights: dict[Level, list[tuple[tuple[int, int], Operator]]] = defaultdict(list)
        values: dict[Level, Series] = defaultdict(lambda: zero)
        for (i, j), entry in entries.items():
            for level, functional, argument, is_void in _through(entry, Identity(), [], mesh[knot]):
                if is_void and is_regular:
                    continue
                grid = rules.split(functional, mesh if argument is None else mesh_from(argument))
                if argument is None:
                    weights[i, -level] += [((0, j * count + p), x) for (_, p), x in grid.items()]
                else:
                    known = images(grid, [x.at(working()) for x in argument], [zero.interval])[0]
                    values[i, -level] = values[i, -level].add(known.scale(-1))
        conditions += [
            Continuity(knot, at, gathered(weights[at]), values[at]) for at in sorted(weights)
        ]
    return conditions


def shares_of(term: Operator, automatic: list[Continuity], mesh: Mesh) -> list[Grid]:
    """What one term of an operator contributes to each of its automatic conditions.

    That is left out where it vanishes for every function that meets those at its knot.
    """
    own, shares = {(x.knot, x.level): x for x in continuity(term, mesh)}, []
    for knot, group in groupby(automatic, key=lambda x: x.knot):
        conditions = list(group)
        for share in (own.get((knot, x.level)) for x in conditions):
            shares.append({} if share is None or _follows(share, conditions, mesh) else share.grid)
    return shares


def _follows(last: Continuity, others: list[Continuity], mesh: Mesh) -> bool:
    """Whether a condition is a combination of others at its knot."""
    sides = [_read(x.grid, mesh, x.knot) for x in (*others, last)]
    keys = sorted({key for pair in sides for side in pair for key in side})
    rows = working().array([[side.get(key, 0) for side in x for key in keys] for x in sides])
    return independent(rows, working().eps) == len(others)


def unstated(
    operator: Operator, functionals: list[Operator], mesh: Mesh, structure: Structure
) -> tuple[list[Continuity], int]:
    """The automatic conditions that the user's own do not replace, and how many they do."""
    every = continuity(operator, mesh, structure.regular)
    pairs = [(x, Sided(x.knot, *_read(x.grid, mesh, x.knot))) for x in every]
    pairs, stated = [(x, sided) for x, sided in pairs if sided.left or sided.right], []
    for functional in functionals:
        points = sided_points(functional)
        knots = [
            i for i in range(1, len(mesh) - 1) if any(coincide(x, mesh[i], mesh) for x in points)
        ]
        stated += [Sided(knot, *_read(grid_of(functional, mesh), mesh, knot)) for knot in knots[:1]]
    surplus = len(functionals) - (order := structure.order or 0)
    automatic = [sided for _, sided in pairs]
    replaced = replacements(automatic, stated, (surplus, order - structure.least), mesh)
    return [x for i, (x, _) in enumerate(pairs) if i not in replaced], len(replaced)
