"""Transposes and views, which are operators on plain sequences."""

from __future__ import annotations

from functools import partial, reduce
from operator import add, matmul
from typing import NamedTuple

import numpy as np

from infla.operators.algebra import rules
from infla.operators.algebra.base import (
    MAX_INDEX,
    ON_SEQUENCES,
    TWO_SIDED,
    FarError,
    Operator,
    is_two_sided,
    require_banded,
)
from infla.operators.algebra.blocks import Block
from infla.operators.algebra.expressions import Identity, Product, Scaled, Sum, matrix_signature
from infla.operators.matrices.bands import Band
from infla.operators.matrices.reindexing import Indexed, Transposed, along, widths
from infla.operators.numbers import Array, Number, largest, whole
from infla.operators.numbers.precision import working
from infla.operators.spaces.forms import Form
from infla.operators.spaces.space import Sequences


class Progression(NamedTuple):
    """The indices start + step * k, for k from 0 on or, if it is two-sided, for every k."""

    start: int
    step: int
    two_sided: bool

    @staticmethod
    def of(key: slice, two_sided: bool) -> Progression:
        """That of a slice with no end, in a sequence that may be two-sided."""
        start, step = (
            whole(x or y, "an index", -MAX_INDEX) for x, y in ((key.start, 0), (key.step, 1))
        )
        if (
            key.step == 0
            or not 0 < step <= MAX_INDEX
            or start > MAX_INDEX
            or (start < 0 and not two_sided)
        ):
            raise IndexError(
                "a slice with no end must rise from an index that exists, as in [2:] or [::2]."
            )
        return Progression(start, step, two_sided and key.start is None)

    def outer(self, index: Array) -> Array:
        """The members with these numbers."""
        if largest(index) * float(self.step) > MAX_INDEX:
            raise FarError
        return np.asarray(self.start + self.step * index)

    def inner(self, index: Array) -> tuple[Array, Array]:
        """The numbers of some indices, and which of them are members."""
        number, rest = np.divmod(index - self.start, self.step)
        return number, (rest == 0) & (self.two_sided | (number >= 0))

    def __str__(self) -> str:
        return f"{self.start or ''}:" + f":{self.step}" * (self.step != 1)


class Transpose(Operator):
    """The transpose of an operator's matrix, or its conjugate transpose."""

    def __init__(self, operand: Operator, conjugate: bool) -> None:
        self._operands, self.conjugate = (operand,), conjugate
        self._known = matrix_signature(operand, dense=not is_banded(operand))


class View(Operator):
    """Some rows and columns of an operator's matrix."""

    def __init__(self, operand: Operator, rows: Progression, columns: Progression) -> None:
        if rows.two_sided != columns.two_sided:
            raise IndexError(
                "the rows and columns of a view must both be two-sided, as in H[::2, ::2], or "
                "both have a start, as in H[0:, 0:]."
            )
        self._operands, self.rows, self.columns = (operand,), rows, columns
        dense = rows.step != columns.step or not is_banded(operand)
        kind = TWO_SIDED if rows.two_sided else "sequences"
        self._known = matrix_signature(operand, dense)._replace(kind=kind)


def is_banded(operator: Operator) -> bool:
    """Whether a matrix has no dense row or column."""
    signature = operator._signature
    return not signature.dense and (signature.kind in ON_SEQUENCES or not operator._form().ranks)


@rules.transpose.register(Operator, bool)
def _transpose(operator: Operator, conjugate: bool) -> object:
    signature = operator._signature
    if signature.rows == 0:
        return operator[0, :].conj() if conjugate else operator[0, :]
    if signature.dense and signature.kind == "functions":
        raise TypeError("a solution operator has no transpose here. Invert the adjoint problem.")
    if isinstance(operator, Identity):
        return operator
    if signature.kind == "functions" or (signature.kind is None and signature.home):
        return Transpose(operator, conjugate)
    parts = (rules.transpose(x, conjugate) for x in operator._operands)
    match operator:
        case Sum():
            return reduce(add, parts)
        case Product():
            return reduce(matmul, [*parts][::-1])
        case Scaled():
            factor = conjugated(operator.factor) if conjugate else operator.factor
            return Scaled(factor, next(parts), operator.divide)
        case Block():
            entries = dict(zip(operator._entries, parts))
            height, width = operator._shape
            return Block([[entries.get((i, j), 0) for i in range(height)] for j in range(width)])
        case View():
            return View(next(parts), operator.columns, operator.rows)
    return Transpose(operator, conjugate)


def conjugated(x: Number) -> Number:
    """The conjugate of a user's number, with all its digits."""
    if hasattr(x, "context") and x.imag:  # mpmath's own would round to the precision in force
        return x.context.make_mpc((x.real._mpf_, x.context.fneg(x.imag, exact=True)._mpf_))
    return x.conjugate()


@rules.view.register(Operator, slice, slice)
def _view(operator: Operator, rows: slice, columns: slice) -> Operator:
    two_sided = is_two_sided(operator)
    return View(operator, Progression.of(rows, two_sided), Progression.of(columns, two_sided))


@rules.lower.register(Transpose, Sequences)
def _lower_transpose(operator: Transpose, space: Sequences) -> Form:
    require_banded(operator)
    bands = operator._operands[0]._form().bands
    return Form(space, space, working(), tuple(Transposed(x, operator.conjugate) for x in bands))


def _viewed(band: Band, view: View, first: int, last: int, index: Array) -> Array:
    """The diagonals `first` to `last` of a view of one band."""
    rows, columns, steps = view.rows, view.columns, np.arange(first, last + 1)
    own = along(band, rows.outer(index), is_two_sided(view._operands[0]))
    own = own[columns.start - rows.start + rows.step * steps + widths(band)[0]]
    return own if rows.two_sided else own * (index + steps[:, None] >= 0)


@rules.lower.register(View, Sequences)
def _lower_view(operator: View, space: Sequences) -> Form:
    require_banded(operator)
    shift, step, bands = operator.rows.start - operator.columns.start, operator.rows.step, []
    for band in operator._operands[0]._form().bands:
        lower, upper = widths(band)
        first, last = -((lower - shift) // step), (upper + shift) // step
        if first <= last:
            rows = partial(_viewed, band, operator, first, last)
            bands.append(Indexed(rows, (-first, last), space.is_two_sided, working()))
    return Form(space, space, working(), tuple(bands))
