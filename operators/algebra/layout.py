"""From a grid of operators to its matrices, on the spaces that are inferred for it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator, default_space
from infla.operators.algebra.blocks import Grid, grid_of
from infla.operators.numbers.domains import UNIT, intervals
from infla.operators.spaces import forms
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.forms import BlockForm, Form
from infla.operators.spaces.space import Scalars, Space


def block_form(grid: Grid, domains: Sequence[Space], least: Sequence[Space]) -> BlockForm:
    """The matrices of a grid. A row with no entry takes its range from `least`."""
    entries = {(i, j): rules.lower(operator, domains[j]) for (i, j), operator in grid.items()}
    rows = defaultdict(list)
    for (i, _), form in entries.items():
        rows[i].append(form)
    ranges = [forms.common_range(rows[i]) if rows[i] else s for i, s in enumerate(least)]
    return BlockForm({(i, j): f.into(ranges[i]) for (i, j), f in entries.items()}, domains, ranges)


@rules.matrix.register(Operator)
def _matrix(operator: Operator) -> Form:
    signature = operator._signature
    mesh = signature.mesh or UNIT
    pieces = [chebyshev(x) for x in intervals(mesh)] if len(mesh) > 2 else []
    spaces: list[Space] = [*pieces] or [default_space(signature)]
    ranges = [*spaces] * signature.rows or [Scalars()]
    form = block_form(grid_of(operator, mesh), spaces * signature.columns, ranges)
    single = len(form.domains) == len(form.ranges) == len(form.entries) == 1
    return form.entries[0, 0] if single else form.interlaced()
