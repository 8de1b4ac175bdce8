"""Reading a vector until its entries have died away, and cutting it there."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from infla.operators.matrices.reindexing import unfold
from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    largest,
    noise,
    padded,
    support,
)
from infla.operators.numbers.errors import UNREADABLE, ConvergenceError, IllPosedError
from infla.operators.numbers.precision import using
from infla.operators.spaces.series import Series
from infla.operators.spaces.space import sequences
from infla.vectors.entries import Entries, arithmetic_for, finite, with_samples

Terms: TypeAlias = Callable[[Array, Arithmetic], Array]  # from counts k >= 0 to rows
FIRST_BLOCK = 32
LONGEST_TABLE = 4_000_000  # the last place of an entry in a vector that is written out
UNDECAYED = 1e-3  # of the largest entry: what is no tail
DEPTH = 1 / 16  # roundings: a tail that is dropped
LATER_TAIL = 2  # the whole tail, over the part of it that was read


class Reach(NamedTuple):
    """How many entries are always read, in case of a late peak; and how many at most."""

    least: int
    most: int


VECTORISED, SINGLE, MULTIPLE = Reach(2**16, 2**20), Reach(2**10, 2**15), Reach(2**6, 2**14)


class DivergentError(IllPosedError, ConvergenceError):
    """A limit does not exist, or is too slow to show: the two look alike."""


def reach_of(terms: Terms, is_cheap: bool, arithmetic: Arithmetic) -> Reach:
    """The reach of some terms. Above double, they are first looked at in double."""
    rough = VECTORISED if is_cheap else SINGLE
    if arithmetic.is_double:
        return rough
    with suppress(*UNREADABLE, TypeError):
        rows, has_died = head(terms, DOUBLE, Reach(rough.least, rough.least), DOUBLE.eps)
        length = support(np.abs(rows[0]) > DOUBLE.eps * largest(rows[0])) * has_died
        return MULTIPLE._replace(least=min(max(length, MULTIPLE.least), MULTIPLE.most))
    return MULTIPLE


def _has_died(sizes: Array, share: int, level: Number) -> bool:
    """Whether the last 1 / share of some sizes is negligible, and falling."""
    n, last = len(sizes), len(sizes) // share
    tail, before = sizes[n - last :].sum(), sizes[n - last - last // 2 : n - last].sum()
    return bool(tail <= level * largest(sizes) and tail <= before * 3 / 4)


def head(terms: Terms, arithmetic: Arithmetic, reach: Reach, level: Number) -> tuple[Array, bool]:
    """The first terms, and whether they have fallen to `level` times the largest.

    A formula may overflow on its way to a term that is negligible. That ends the reading.
    """
    blocks, n, step, failure = (
        [terms(np.arange(FIRST_BLOCK), arithmetic)],
        FIRST_BLOCK,
        FIRST_BLOCK,
        None,
    )
    while True:
        if n >= reach.least or not step:
            height = max(map(len, blocks))
            rows = np.hstack([padded(x, height, arithmetic) for x in blocks])
            with np.errstate(over="ignore"):
                has_died = _has_died(np.abs(rows[0]), 2 if step else FIRST_BLOCK // 2, level)
            if failure and not step and not (has_died and largest(rows[0])):
                raise DivergentError(f"the entries do not die away before they fail: {failure}")
            if (has_died and largest(rows[0])) or n >= reach.most:
                return rows, has_died
        try:
            blocks.append(terms(np.arange(n, n + step), arithmetic))
            n += step
        except UNREADABLE as error:
            failure = error
        step = step // 2 if failure else n


def written_out(
    x: Entries,
    arithmetic: Arithmetic,
    weights: Callable[[Array], Array] | None = None,
    depth: Number = None,
) -> Array:
    """The rows of a vector in the order of its space, as far as they matter.

    What is cut off becomes an error, so the samples may go on past the last entry. `weights`
    gives, for some positions, the sizes that their entries are judged against.
    """
    space, level = sequences(x.two_sided), depth or DEPTH * arithmetic.eps
    listed = int(space.positions(x.index).max(initial=0)) + 1
    if listed > max(LONGEST_TABLE, 2 * len(x.index)):
        raise ConvergenceError(
            f"the vector has an entry past the first {LONGEST_TABLE}, and this starts from index "
            "0. inv(A) @ v and expm(A) @ v take a finite vector wherever it lies."
        )
    if not x.rest:
        return x.at(space.indices(listed), arithmetic)

    def terms(position: Array, at: Arithmetic) -> Array:
        rows = x.at(unfold(position) if x.two_sided else position, at)
        with using(at), np.errstate(all="ignore"):
            return np.vstack([finite(rows[0] / weights(position)) if weights else rows[0], rows])

    least, most = reach_of(terms, x.is_cheap, arithmetic)
    rows, has_died = head(
        terms, arithmetic, Reach(max(least, listed), max(most, 2 * listed)), level
    )
    sizes, rows = np.abs(rows[0]), with_samples(rows[1:], arithmetic)
    n = support(np.cumsum(sizes[::-1])[::-1] > level * largest(sizes)) or 1
    if not has_died and largest(sizes[(n := len(sizes) // 2) :]) > UNDECAYED * largest(sizes):
        raise DivergentError(
            f"the vector does not decay within {len(sizes)} entries, and here it must. If only "
            "its first entries matter, cut it, as in Vector(v[:1000])."
        )
    rows = rows[:, : 2 * n + FIRST_BLOCK]
    rows[1:, n:] += rows[0, n:] * noise.pattern(1) * LATER_TAIL
    rows[0, n:] *= 0
    return rows


def cut(x: Entries, depth: Number = None) -> Entries:
    """A vector as a finite one."""
    if not x.rest:
        return x
    arithmetic = arithmetic_for(x)
    return Entries.of_coefficients(written_out(x, arithmetic, None, depth), arithmetic, x.two_sided)


def as_series(x: Entries, arithmetic: Arithmetic, weights: Callable[[Array], Array]) -> Series:
    """A vector as the right-hand side of a solve."""
    rows, bits = written_out(x, arithmetic, weights), math.inf
    if not x.is_exact and x.arithmetic.bits < arithmetic.bits and len(x.index):
        bits = x.arithmetic.bits
    elif (
        not arithmetic.is_double
        and largest(rows[1:, : support(rows[0])]) > largest(rows[0]) * DOUBLE.eps / 4
    ):
        bits = DOUBLE.bits
    c, samples = rows[0, : support(rows[0]) or 1], rows[1:] if len(rows) > 1 else None
    return Series(c, sequences(x.two_sided), arithmetic, samples, None, bits)
