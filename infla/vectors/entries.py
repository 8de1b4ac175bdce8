"""The entries of an infinite vector: a finite table, and a function for all the others.

They are read as the rows of an array. The first holds the entries, and any others are samples of
their errors, which every step maps as it does the entries.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from infla.operators.algebra.base import MAX_INDEX, FarError
from infla.operators.algebra.views import Progression
from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    finest,
    largest,
    noise,
    padded,
    summed,
)
from infla.operators.numbers.errors import IllPosedError
from infla.operators.numbers.precision import working
from infla.operators.numbers.sampling import UserFunction, sample
from infla.operators.spaces.space import sequences

Reader: TypeAlias = Callable[[Array, Arithmetic], Array]  # from indices to rows
MAX_STEPS = 200  # of arithmetic behind a function, all of which each reading repeats


@dataclass(frozen=True, eq=False)
class Entries:
    """`table` at the rising indices `index`; elsewhere `rest`, or zero.

    Attributes
    ----------
    is_exact
        Whether the table holds a user's numbers, with all their digits.
    is_cheap
        Whether `rest` can be read at many indices, and far out.
    """

    index: Array
    table: Array
    arithmetic: Arithmetic
    two_sided: bool
    rest: Reader | None = None
    is_exact: bool = False
    is_cheap: bool = True
    steps: int = 1

    def __post_init__(self) -> None:
        if self.rest and self.steps > MAX_STEPS:
            raise ValueError(
                f"a Vector that is given by a function is limited to {MAX_STEPS} steps of "
                "arithmetic. Start from a finite one, such as Vector(v[:1000]), which has no limit."
            )
        if len(self.index) and max(-self.index[0], self.index[-1]) > MAX_INDEX:
            raise FarError

    @staticmethod
    def lazy(rest: Reader, two_sided: bool, is_cheap: bool = True, steps: int = 1) -> Entries:
        """Those of a function alone."""
        nothing = np.zeros(0, int), working().zeros((1, 0))
        return Entries(*nothing, working(), two_sided, rest, False, is_cheap, steps)

    @staticmethod
    def of_coefficients(rows: Array, arithmetic: Arithmetic, two_sided: bool) -> Entries:
        """Those that stand in the order of their space, and then end."""
        index = sequences(two_sided).indices(rows.shape[1])
        order = np.argsort(index) if two_sided else slice(None)
        return Entries(index[order], rows[:, order], arithmetic, two_sided)

    def without_table(self) -> Entries:
        """The function alone."""
        return replace(self, index=np.zeros(0, int), table=self.table[:1, :0].copy())

    def at(self, index: Array, arithmetic: Arithmetic) -> Array:
        """The rows at a vector of indices."""
        places = np.minimum(np.searchsorted(self.index, index), len(self.index) - 1)
        listed = self.index[places] == index if len(self.index) else np.zeros(len(index), bool)
        own = arithmetic.array(self.table[:, places[listed]])
        if arithmetic.bits > self.arithmetic.bits and not self.is_exact:
            own = doubted(own, self.arithmetic.eps, arithmetic)
        if listed.all():
            return own
        other = arithmetic.zeros((1, 1))
        if self.rest:
            if largest(index) > MAX_INDEX:
                raise FarError
            with np.errstate(all="ignore"):
                other = finite(self.rest(index[~listed], arithmetic))
        rows = arithmetic.zeros((max(len(own), len(other)), len(index)), own, other)
        rows[: len(own), listed], rows[: len(other), ~listed] = own, other
        return rows


def finite(rows: Array) -> Array:
    """The same rows, unless they have overflowed."""
    if not rows.dtype.hasobject and not np.isfinite(rows).all():
        raise IllPosedError("arithmetic on a Vector overflowed. Rescale, or use precision(20).")
    return rows


def with_samples(rows: Array, arithmetic: Arithmetic) -> Array:
    """A copy that has rows for the errors."""
    return padded(rows, 1 + noise.SAMPLES, arithmetic)


def doubted(rows: Array, eps: Number, arithmetic: Arithmetic) -> Array:
    """The rows, with a rounding to `eps` among their errors."""
    rows = with_samples(rows, arithmetic)
    rows[1:] += noise.pattern(rows.shape[1]) * (np.abs(rows[0]) * eps)
    return rows


def sampled(function: UserFunction, index: Array, arithmetic: Arithmetic) -> Array:
    """A user's function, as a Reader."""
    values, coarse = sample(function, arithmetic, index)
    return doubted(values[None], DOUBLE.eps, arithmetic) if coarse else values[None]


def arithmetic_for(*operands: Entries) -> Arithmetic:
    """The precision of a result: the finest of its operands' and the working one."""
    return finest(working(), *(x.arithmetic for x in operands))


def derived(
    rule: Callable[..., Array],
    operands: list[Entries],
    index: Array,
    two_sided: bool,
    is_finite: bool,
) -> Entries:
    """The vector that is rule(*operands, index, arithmetic), with a table at these indices."""
    arithmetic = arithmetic_for(*operands)
    with np.errstate(all="ignore"):
        table = (
            finite(rule(*operands, index, arithmetic)) if len(index) else arithmetic.zeros((1, 0))
        )
    if is_finite:
        return Entries(index, table, arithmetic, two_sided)
    rest = partial(rule, *(x.without_table() for x in operands))
    cheap, steps = all(x.is_cheap for x in operands), 1 + sum(x.steps for x in operands)
    return Entries(index, table, arithmetic, two_sided, rest, False, cheap, steps)


def _mapped(linear: Callable[[Array], Array], x: Entries, index: Array, at: Arithmetic) -> Array:
    return linear(x.at(index, at))


def _scaled(factor: Number, divide: bool, x: Entries, index: Array, at: Arithmetic) -> Array:
    return np.asarray((np.divide if divide else np.multiply)(x.at(index, at), at.number(factor)))


def _added(x: Entries, y: Entries, index: Array, at: Arithmetic) -> Array:
    return summed(x.at(index, at).T, y.at(index, at).T, at).T


def _multiplied(x: Entries, y: Entries, index: Array, at: Arithmetic) -> Array:
    a, b = x.at(index, at), y.at(index, at)
    return np.vstack([a[:1] * b[:1], summed((a[1:] * b[0]).T, (b[1:] * a[0]).T, at).T])


def _picked(part: Progression, x: Entries, index: Array, at: Arithmetic) -> Array:
    return x.at(part.outer(index), at)


def _spread(part: Progression, x: Entries, index: Array, at: Arithmetic) -> Array:
    number, is_member = part.inner(index)
    return np.asarray(x.at(number * is_member, at) * is_member)


def mapped(linear: Callable[[Array], Array], x: Entries) -> Entries:
    """A function of each entry, which maps their errors too."""
    return derived(partial(_mapped, linear), [x], x.index, x.two_sided, not x.rest)


def scaled(x: Entries, factor: Number, divide: bool = False) -> Entries:
    """The product with a number, or the quotient by it."""
    return derived(partial(_scaled, factor, divide), [x], x.index, x.two_sided, not x.rest)


def added(x: Entries, y: Entries) -> Entries:
    """The sum."""
    return derived(_added, [x, y], _union(x, y), x.two_sided, not x.rest and not y.rest)


def multiplied(x: Entries, y: Entries) -> Entries:
    """The product, entry by entry."""
    ending = [own for own in (x, y) if not own.rest]
    return derived(_multiplied, [x, y], _union(*ending[:1] or (x, y)), x.two_sided, bool(ending))


def picked(x: Entries, part: Progression) -> Entries:
    """The entries at some indices, renumbered."""
    number, is_member = part.inner(x.index)
    return derived(partial(_picked, part), [x], number[is_member], part.two_sided, not x.rest)


def placed(x: Entries, part: Progression, two_sided: bool) -> Entries:
    """The vector that has these entries at some indices, and is zero elsewhere."""
    return derived(partial(_spread, part), [x], part.outer(x.index), two_sided, not x.rest)


def _union(*operands: Entries) -> Array:
    merged = np.sort(np.concatenate([x.index for x in operands]), kind="stable")
    return np.append(merged[:1], merged[1:][np.diff(merged) > 0])
