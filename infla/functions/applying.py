"""Funs in the algebra of operators: as coefficients, and as what operators are applied to."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from infla.functions.action import applied
from infla.functions.fun import Fun, Several, with_ends
from infla.functions.piecewise import Piecewise, shared_cuts
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator, Signature
from infla.operators.algebra.calculus import Coefficient
from infla.operators.numbers import Number
from infla.operators.numbers.domains import Mesh
from infla.operators.spaces.series import Pieces, mesh_from


class FunCoefficient(Coefficient):
    """Multiplication by a Fun, whose cuts are used only on a mesh that has them."""

    def __init__(self, fun: Fun) -> None:
        self.fun, self._known = fun, Signature("functions", fun._stated)

    @property
    def fine(self) -> Pieces:  # type: ignore[override]
        return self.fun._pieces

    @property
    def pieces(self) -> Pieces:
        return self.fun._whole()

    def on_mesh(self, mesh: Mesh) -> Pieces:
        return self.fun._on_mesh(mesh)


def funs_in(operators: Iterable[Operator]) -> list[Fun]:
    """The Funs that some operators are built from."""
    return [x.fun for operator in operators for x in operator._walk() if type(x) is FunCoefficient]


@rules.coerce.register(Fun)
def _multiplier(a: Fun) -> Operator:
    return FunCoefficient(a)


def _result(operator: Operator, functions: list[Fun]) -> object:
    if any(f._open for f in (*functions, *funs_in([operator]))):
        return with_ends(operator, functions)
    results = applied(operator, [f._pieces for f in functions])
    if operator._signature.rows == 0:
        return results[0][0].arithmetic.export(results[0][0].c[0])
    known = [f._parts for f in (*functions, *funs_in([operator]))]
    cuts = shared_cuts(known, mesh_from(results[0]))
    images = [Fun._of(Piecewise(pieces, cuts)) for pieces in results]
    return images[0] if len(images) == 1 else Several(images)


@rules.compose.register(Operator, Fun)
def _apply(operator: Operator, f: Fun) -> object:
    return _result(operator, [f])


@rules.compose.register(Operator, (tuple, list))
def _apply_to_several(operator: Operator, items: Sequence[Number]) -> object:
    if items and all(isinstance(x, Fun) for x in items):
        return _result(operator, list(items))
    if items and hasattr(items[0], "_under"):  # the unknowns of an equation as written
        return items[0]._under(operator, items)
    return rules.compose(operator, np.array(items))
