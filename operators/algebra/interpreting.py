"""An operator's algebra, read over any values that can be added and scaled.

So a kind of function or expression need only say what the simplest operators do to it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add, mul
from typing import TypeVar, cast

from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Block, Grid, gathered, grid_product, has_block
from infla.operators.algebra.calculus import Constant, Multiplication
from infla.operators.algebra.expressions import Identity, Product, Scaled, Sum

Value = TypeVar("Value")


def interpreted(operator: Operator, x: Value, simple: Callable[[Operator, Value], Value]) -> Value:
    """The image of x under a scalar operator. `simple` takes those that are not built up."""
    parts = operator._operands
    if isinstance(operator, Sum):
        return reduce(add, (interpreted(term, x, simple) for term in parts))
    if isinstance(operator, Scaled):
        return cast(Value, mul(interpreted(parts[0], x, simple), operator.number()))
    if isinstance(operator, (Identity, Constant, Product, Multiplication)):
        return reduce(lambda y, factor: interpreted(factor, y, simple), reversed(parts), x)
    return simple(operator, x)


def entries_of(operator: Operator) -> Grid:
    """The blocks of a system, each a scalar operator on the whole domain."""
    if not has_block(operator):
        return {(0, 0): operator}
    if isinstance(operator, Block):
        return operator._entries
    parts = [entries_of(operand) for operand in operator._operands]
    if isinstance(operator, Scaled):
        return {at: Scaled(operator.factor, x, operator.divide) for at, x in parts[0].items()}
    if isinstance(operator, Sum):
        return gathered(item for part in parts for item in part.items())
    return reduce(grid_product, parts)


def by_rows(
    operator: Operator, items: Sequence[Value], image: Callable[[Operator, Value], Value]
) -> list[Value | int]:
    """Each row of a system times some unknowns, from the `image` under each of its blocks."""
    if operator._signature.columns != len(items):
        raise TypeError(f"this operator takes {operator._signature.columns} unknown(s).")
    rows: dict[int, Value] = {}
    for (i, j), entry in entries_of(operator).items():
        rows[i] = add(rows[i], image(entry, items[j])) if i in rows else image(entry, items[j])
    return [rows.get(i, 0) for i in range(max(operator._signature.rows, 1))]
