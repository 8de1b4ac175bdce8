"""Vectors in the algebra of operators: as their images, rows, columns and diagonals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import TypeGuard, cast

import numpy as np

from infla.adaptive.effort import CALL, spend
from infla.functions.fun import Fun, Several, as_fun
from infla.operators.algebra import rules
from infla.operators.algebra.base import (
    MAX_INDEX,
    TWO_SIDED,
    FarError,
    Operator,
    indices,
    is_two_sided,
)
from infla.operators.algebra.expressions import (
    Bound,
    Matrix,
    Product,
    Scaled,
    Sum,
    matrix_signature,
)
from infla.operators.algebra.views import Progression, Transpose, View, is_banded
from infla.operators.matrices.bands import CHUNK, Band, Total, chunks
from infla.operators.matrices.reindexing import (
    Scattered,
    Transposed,
    along,
    by_runs,
    offsets,
    runs,
    spread,
    widths,
)
from infla.operators.numbers import Arithmetic, Array, Number, is_number, noise, padded
from infla.operators.numbers.domains import UNIT
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.forms import Form
from infla.operators.spaces.space import sequences
from infla.vectors.entries import (
    Entries,
    added,
    arithmetic_for,
    derived,
    multiplied,
    picked,
    placed,
    scaled,
)
from infla.vectors.sums import total
from infla.vectors.tails import LONGEST_TABLE
from infla.vectors.vector import Vector, as_vector

COLUMN, COLUMN_PRODUCTS = 20 * CALL, 10**4  # the calls and products that apply a dense operator


def form_on(operator: Operator, two_sided: bool, arithmetic: Arithmetic) -> Form:
    """The matrix. An operator that acts on any space takes that of the vector."""
    with using(arithmetic):
        if two_sided and operator._signature.kind is None:
            return rules.lower(operator, sequences(True))
        return operator._form()


def _is_cheap(operator: Operator) -> bool:
    """Whether rows can be had in bulk, and far out."""
    return all(x._is_cheap() for x in operator._walk())


def _bands(operator: Operator, flipped: bool, two_sided: bool, at: Arithmetic) -> list[Band]:
    bands = form_on(operator, two_sided, at).bands
    return [Transposed(x, False) if flipped else x for x in bands]


def _times(operator: Operator, flipped: bool, x: Entries, index: Array, at: Arithmetic) -> Array:
    """Some entries of A x, or of A^T x, for the banded part of A."""
    if not (bands := _bands(operator, flipped, x.two_sided, at)):
        return at.zeros((1, len(index)))
    band, parts = Total(bands), []
    for start, stop in chunks(len(index), CHUNK * (1 + noise.SAMPLES) // band.width):
        own = index[start:stop]
        near = spread(lambda k: x.at(k, at), own + offsets(band), x.two_sided)
        parts.append((near * along(band, own, x.two_sided)).sum(axis=1))
    return np.hstack([padded(part, max(map(len, parts)), at) for part in parts])


def _banded_image(operator: Operator, flipped: bool, x: Entries) -> Entries:
    bands = _bands(operator, flipped, x.two_sided, arithmetic_for(x))
    lower, upper = widths(Total(bands)) if bands else (0, 0)
    spans = (x.index[run] for run in runs(x.index, lower + upper + 1))
    index = np.concatenate(
        [x.index[:0], *(np.arange(k[0] - upper, k[-1] + lower + 1) for k in spans)]
    )
    x = replace(x, is_cheap=x.is_cheap and _is_cheap(operator))
    index = index if x.two_sided else index[index >= 0]
    return derived(partial(_times, operator, flipped), [x], index, x.two_sided, not x.rest)


def _dense_row(operator: Operator, two_sided: bool, q: int, index: Array, at: Arithmetic) -> Array:
    row = form_on(operator, two_sided, at).ranks[q][1]
    if isinstance(row, Scattered):
        return row.at(index)[None]
    return spread(partial(by_runs, row), sequences(two_sided).positions(index), False)[None]


def matrix_image(operator: Operator, flipped: bool, x: Entries) -> Entries:
    """A x or A^T x, for bands plus terms of rank one."""
    arithmetic, image = arithmetic_for(x), _banded_image(operator, flipped, x)
    for q, (c, row) in enumerate(form_on(operator, x.two_sided, arithmetic).ranks):
        column = Entries.of_coefficients(c[None], arithmetic, x.two_sided)
        reader = partial(_dense_row, operator, x.two_sided, q)
        pair = column, Entries.lazy(reader, x.two_sided, isinstance(row, Scattered))
        image = added(image, scaled(pair[flipped], total(multiplied(pair[not flipped], x))))
    return image


def operand_of(operator: Operator, x: object) -> Vector:
    """A user's vector, for this operator."""
    is_free = operator._signature.kind is None and isinstance(x, Vector)
    return cast(Vector, x) if is_free else as_vector(x, is_two_sided(operator))


def is_several(x: object) -> TypeGuard[Sequence[object]]:
    """Whether this is a list of a system's vectors."""
    return isinstance(x, (list, tuple)) and any(isinstance(v, Vector) for v in x)


def interlaced(operator: Operator, vectors: Sequence[object]) -> Vector:
    """The vector in which these take turns, as the blocks do in a system's matrix."""
    count, two_sided = max(x._signature.columns for x in operator._walk()), is_two_sided(operator)
    if len(vectors) != count or not operator._signature.rows:
        raise TypeError(f"this takes {count} Vector(s), not a list of {len(vectors)}.")
    own = (as_vector(v, two_sided)._tracked() for v in vectors)
    parts = (placed(x, Progression(j, count, two_sided), two_sided) for j, x in enumerate(own))
    return Vector._of(reduce(added, parts))


def system_image(operator: Operator, vectors: Sequence[object]) -> tuple[Vector, ...]:
    """A system's image of a vector for each unknown."""
    image, count = rules.image(operator, interlaced(operator, vectors)), len(vectors)
    turns = (Progression(j, count, is_two_sided(operator)) for j in range(count))
    return tuple(image._part(partial(picked, part=turn)) for turn in turns)


@rules.compose.register(Operator, Vector)
@rules.image.register(Operator, object)
def _image(operator: Operator, x: object) -> object:
    """A @ x, where x is a Vector or A is dense."""
    signature, parts = operator._signature, operator._operands
    if signature.kind == "plane":
        raise TypeError("an operator on a rectangle acts on a Fun2, and not on a Vector.")
    if is_several(x):
        return system_image(operator, x)
    if not signature.dense:
        if isinstance(x, (Fun, Several)) or (signature.kind == "functions" and is_number(x)):
            return operator @ x
        image = Vector._of(matrix_image(operator, False, operand_of(operator, x)._tracked()))
        return image if signature.rows else image[0]
    if signature.kind != "functions":
        if not isinstance(x, Vector):
            return rules.image(operator, operand_of(operator, x))
    elif signature.columns == 1:
        x = as_fun(x, signature.mesh or UNIT, "what a solution operator acts on")
    match operator:
        case Sum() if signature.rows <= 1:
            return reduce(add, (rules.image(term, x) for term in parts))
        case Scaled() if signature.rows <= 1:
            image = rules.image(parts[0], x)
            return image / operator.factor if operator.divide else image * operator.factor
        case Product() | Matrix() | Bound():
            return reduce(lambda y, factor: rules.image(factor, y), parts[::-1], x)
        case Transpose():
            own = matrix_image(
                parts[0], True, _conjugated(cast(Vector, x), operator.conjugate)._tracked()
            )
            return _conjugated(Vector._of(own), operator.conjugate)
        case View():
            whole = placed(cast(Vector, x)._tracked(), operator.columns, is_two_sided(parts[0]))
            image = rules.image(parts[0], Vector._of(whole))
            return Vector._of(picked(image._tracked(), operator.rows))
    raise TypeError(
        "an operator that is not banded cannot be part of a Block, or of a sum or multiple of "
        "systems. Apply it by itself."
    )


def _conjugated(v: Vector, conjugate: bool) -> Vector:
    return v.conj() if conjugate else v


def column_of(operator: Operator, j: int) -> Vector:
    """A e_j."""
    signature, two_sided = operator._signature, is_two_sided(operator)
    (j,) = indices(j, two_sided)
    if not (signature.dense and signature.kind == "functions"):
        return cast(Vector, rules.image(operator, Vector({j: 1}, two_sided)))
    if signature.columns > 1 or len(mesh := signature.mesh or UNIT) > 2 or j > LONGEST_TABLE:
        raise TypeError("a solution operator has entries for one equation on one interval only.")
    image = rules.image(operator, Fun.from_coefficients(np.arange(j + 1) == j, mesh))
    return Vector(image.coefficients if signature.rows else [image])


@rules.entries.register(Operator, range, range)
def _entries(operator: Operator, rows: range, columns: range) -> Array:
    arithmetic, two_sided = working(), is_two_sided(operator)
    if not rows or not columns:
        return arithmetic.zeros((len(rows), len(columns)))
    if max(map(abs, (rows[0], rows[-1], columns[0], columns[-1]))) > MAX_INDEX:
        raise FarError
    i, j = (np.arange(x.start, x.stop, x.step) for x in (rows, columns))
    if operator._signature.dense:
        return np.array([column_of(operator, k)._entries.at(i, arithmetic)[0] for k in columns]).T
    block = arithmetic.zeros((len(i), len(j)))
    for band in operator._form().bands:
        place, rest = np.divmod(i + offsets(band) - j[0], columns.step)
        d, row = np.nonzero((rest == 0) & (place >= 0) & (place < len(j)))
        values = along(band, i, two_sided)[d, row]
        block = block.astype(np.result_type(block, values), copy=False)
        block[row, place[d, row]] += values
    return block


@rules.view.register(Operator, slice, object)
def _column(operator: Operator, rows: slice, j: int) -> object:
    return column_of(operator, j)[rows] if operator._signature.rows else operator[0, j : j + 1]


@rules.view.register(Operator, object, slice)
def _row(operator: Operator, i: int, columns: slice) -> object:
    two_sided = is_two_sided(operator)
    if operator._signature.dense:
        return column_of(rules.transpose(operator, False), i)[columns]
    (i,) = indices(i, two_sided, None if operator._signature.rows else 1)
    return Vector._of(matrix_image(operator, True, Vector({i: 1}, two_sided)._entries))[columns]


def _dense_entry(operator: Operator, i: int, j: int) -> Number:
    """An entry that costs a whole column, and so is kept."""
    known, key = vars(operator).setdefault("_forms", {}), (i, j, working())
    if key not in known:
        spend(COLUMN + working().cost * COLUMN_PRODUCTS)
        known[key] = operator[i, j]
    return known[key]


def _diagonal_entries(operator: Operator, offset: int, index: Array, at: Arithmetic) -> Array:
    rows = index + max(-offset, 0)
    with using(at):
        if not is_banded(operator):
            return at.array([[_dense_entry(operator, int(i), int(i) + offset) for i in rows]])
        values = at.zeros((1, len(index)))
        for band in operator._form().bands:
            if -widths(band)[0] <= offset <= widths(band)[1]:
                values = (
                    values + along(band, rows, is_two_sided(operator))[offset + widths(band)[0]]
                )
        return values


@rules.diagonal.register(Operator, int)
def _diagonal(operator: Operator, offset: int) -> Vector:
    two_sided = matrix_signature(operator).kind == TWO_SIDED
    is_cheap = is_banded(operator) and _is_cheap(operator)
    return Vector._of(
        Entries.lazy(partial(_diagonal_entries, operator, offset), two_sided, is_cheap)
    )
