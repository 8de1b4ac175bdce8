"""Which terms of an operator hold data that may be wrong."""

from __future__ import annotations

import numpy as np

from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Grid
from infla.operators.algebra.calculus import Coefficient
from infla.operators.algebra.expressions import Sum
from infla.operators.algebra.functionals import End, Evaluation, is_rounded
from infla.operators.numbers import Arithmetic
from infla.operators.numbers.domains import Mesh
from infla.operators.spaces.space import Space


def _is_uncertain(part: Operator, mesh: Mesh, space: Space, arithmetic: Arithmetic) -> bool:
    """Whether a part can be wrong in a way that one factor on its whole term does not cover."""
    if isinstance(part, Coefficient):
        series = part.series_in(space.on(part.pieces[0].interval), arithmetic)
        return bool(series.noise is not None or np.count_nonzero(series.c) > 1)
    if isinstance(part, Evaluation) and not isinstance(part, End):
        return is_rounded(part._x) or part._x not in mesh
    return bool(getattr(part, "_uncertain", False))


def uncertain_terms(grid: Grid, mesh: Mesh, space: Space, arithmetic: Arithmetic) -> Grid:
    """In each block, the sum of those terms that have such a part."""
    found: Grid = {}
    for place, operator in grid.items():
        terms = operator._operands if type(operator) is Sum else (operator,)
        kept = [
            term
            for term in terms
            if any(_is_uncertain(part, mesh, space, arithmetic) for part in term._walk())
        ]
        if kept:
            found[place] = Sum(tuple(kept))
    return found
