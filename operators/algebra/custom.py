"""Matrices whose entries come from users: Banded, and subclasses of Operator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from infla.operators.algebra import rules
from infla.operators.algebra.base import (
    TWO_SIDED,
    OnSequences,
    Operator,
    Signature,
    is_two_sided,
    require_banded,
)
from infla.operators.matrices.bands import Diagonals, Row
from infla.operators.matrices.reindexing import Scattered, folded
from infla.operators.numbers import Array, Number, given, whole
from infla.operators.numbers.precision import using, working
from infla.operators.numbers.sampling import UserFunction, is_vectorised, sample
from infla.operators.spaces import forms
from infla.operators.spaces.forms import Form
from infla.operators.spaces.series import Series, Tracking, checked
from infla.operators.spaces.space import Sequences, Space

MAX_OFFSET = 10**5


class Banded(OnSequences):
    """Any infinite banded matrix, acting on plain sequences.

    Parameters
    ----------
    diagonals
        Maps an offset d to the entries A[i, i + d]: a number, or a function of the array of
        row indices i. The function is not asked about entries left of column 0.
    two_sided
        Whether the rows and columns are indexed by all the integers, and not from 0.

    Examples
    --------
    >>> from infla import Banded
    >>> Banded({0: lambda i: i + 1, 1: -1})[:2, :3]
    array([[ 1., -1.,  0.],
           [ 0.,  2., -1.]])
    """

    def __init__(
        self, diagonals: Mapping[int, UserFunction | Number], two_sided: bool = False
    ) -> None:
        self._known = Signature(TWO_SIDED if two_sided else "sequences")
        if not isinstance(diagonals, Mapping):
            raise TypeError("Banded takes a dict from offsets to entries, such as {-1: 1, 0: -2}.")
        self._diagonals = {
            whole(offset, "an offset", -MAX_OFFSET): (
                entry if callable(entry) else given(entry, f"diagonal {offset}")
            )
            for offset, entry in diagonals.items()
        }
        if max(self._diagonals, default=0) > MAX_OFFSET:
            raise ValueError(f"offsets are limited to {MAX_OFFSET}.")

    def _is_cheap(self) -> bool:
        if "_cheap" not in vars(self):
            self._cheap = all(is_vectorised(x) for x in self._diagonals.values() if callable(x))
        return self._cheap


def indexed(function: UserFunction, owner: Operator) -> Scattered:
    """A user's function of the index, at the working precision."""
    arithmetic = working()

    def entries(index: Array) -> Array:
        values, coarse = sample(function, arithmetic, index)
        if coarse:
            owner._coarse = True
        return values

    return Scattered(entries)


@rules.lower.register(Banded, Sequences)
def _lower_banded(operator: Banded, space: Sequences) -> Form:
    entries = {
        offset: indexed(entry, operator) if callable(entry) else working().number(entry)
        for offset, entry in operator._diagonals.items()
        if callable(entry) or entry != 0
    }
    return _by_diagonals(space, space, entries)


def _by_diagonals(domain: Space, range_: Space, entries: Mapping[int, Row | Number]) -> Form:
    """Each of a few diagonals is a term of its own, as it may be wrong in every row at once."""
    groups = [{d: x} for d, x in entries.items()] if len(entries) <= forms.MAX_TERMS else [entries]
    bands = [Diagonals(group, working()) for group in groups]
    return Form(
        domain, range_, working(), tuple(map(folded, bands) if domain.is_two_sided else bands)
    )


def _along(operator: Operator, offset: int, rows: Array) -> Array:
    return np.array([operator.entry(int(i), int(i) + offset) for i in np.atleast_1d(rows)])


@rules.lower.register(Operator, object)
def _lower_subclass(operator: Operator, space: Space) -> Form:
    require_banded(operator)
    if operator._known is not None:
        raise TypeError(f"{type(operator).__name__} does not act on {space}.")
    if np.shape(operator.bandwidths) != (2,):
        raise TypeError(f"bandwidths must be a pair (lower, upper), not {operator.bandwidths}.")
    lower, upper = (whole(width, "a bandwidth", -MAX_OFFSET) for width in operator.bandwidths)
    if not -lower <= upper <= MAX_OFFSET:
        raise ValueError(f"the bandwidths {operator.bandwidths} are empty or above {MAX_OFFSET}.")
    entries = {d: indexed(partial(_along, operator, d), operator) for d in range(-lower, upper + 1)}
    form = _by_diagonals(operator.domain_space, operator.range_space, entries)
    return form.after(forms.conversion(space, operator.domain_space))


@rules.act.register(Operator, Series)
def act_by_matrix(operator: Operator, u: Series) -> Series:
    """The action of an operator that is known only by its entries."""
    arithmetic = u.arithmetic
    with using(arithmetic):
        form = rules.lower(operator, u.space)

    def image(c: Array) -> Array:
        return form.range.restored(form.apply(c), arithmetic)

    samples = u.doubt() if u.tracking is Tracking.ALL else u.noise
    mapped = None if samples is None else np.array([image(row) for row in samples])
    return replace(u, c=image(u.c.copy()), noise=mapped, recipe=None)


@rules.compose.register(Operator, object)
def _apply_to_coefficients(operator: Operator, vector: object) -> object:
    """A @ v for a list or array, which is zero past its end."""
    if not isinstance(vector, (list, tuple, np.ndarray)):
        return NotImplemented
    if is_two_sided(operator):
        return rules.image(operator, vector)
    arithmetic = working()
    image = operator._form().apply(arithmetic.array(checked(vector, "the vector", arithmetic)))
    return arithmetic.export(image if operator._signature.rows else image[0])
