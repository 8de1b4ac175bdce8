"""The sum of infinitely many terms.

Terms that die away are just added. Others are summed under a smooth window that ends between n
and 2n. That cancels whatever oscillates, and leaves powers of n, which are extrapolated away as n
doubles. Where the terms are smooth, a doubling needs only a sample of them, so n goes very far.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from infla.adaptive.effort import QUICK_WORK, ExhaustedError, allowing
from infla.adaptive.extrapolation import Limit, wynn
from infla.operators.algebra.base import MAX_INDEX
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, largest, log10, norm, show
from infla.operators.numbers.arithmetic import HUGE, TINY
from infla.operators.numbers.errors import UNREADABLE, ConvergenceError, warn
from infla.vectors.entries import Entries, arithmetic_for, finite, mapped, scaled
from infla.vectors.tails import SINGLE, DivergentError, Reach, Terms, head, reach_of

OVERSAMPLING = 4, 1.1  # of the points that sum a window exactly: in double, and where they are dear
SMOOTH, ONE_SIGNED = 1e-3, 0.9  # a second difference over the terms; their sum over their sizes'
FALL, SPAN = 0.98, 4  # what terms and increments must fall to, over so many doublings
CERTAIN = 1000  # times its error: a limit of the terms that is not zero
ROUNDINGS = 64  # of the sum of the sizes: an error that extrapolation cannot improve on
LONGEST_WORK = 6 * QUICK_WORK  # on terms that each take a solve
HOPELESS = 1e-5  # likewise: one that a divergent sum can show, like that of 1 / (k log k)


class Octave(NamedTuple):
    """What moving the window from n to 2n adds."""

    increment: Number
    mass: Number
    peak: Number
    is_smooth: bool


def _window(k: Array, n: int, arithmetic: Arithmetic) -> Array:
    """From 1 at k = n to 0 at 2n, within a rounding."""
    steepness = 2 * math.sqrt(-log10(arithmetic.eps) * math.log(10))
    t = (arithmetic.array(k) / n - 1.5) * steepness
    return np.asarray(arithmetic.apply(scipy.special.erfc, t) / 2)


def _octave(terms: Terms, n: int, stride: int, arithmetic: Arithmetic) -> Octave:
    k = np.arange(n, 4 * n, stride)
    rising, values = k < 2 * n, terms(k, arithmetic)[0]
    weights = [1 - _window(k[rising], n, arithmetic), _window(k[~rising], 2 * n, arithmetic)]
    shares, peak = values * np.concatenate(weights) * stride, largest(values)
    is_smooth = stride > 1 or largest(np.diff(values, 2)) <= SMOOTH * peak
    increment, mass = shares.sum(), np.abs(shares).sum()
    return Octave(increment, mass, peak, bool(is_smooth and abs(increment) >= ONE_SIGNED * mass))


def _is_falling(octaves: list[Octave], floor: Number) -> bool:
    """Whether the terms tend to zero, and the sums to a limit."""
    before, last = octaves[max(len(octaves) - 1 - SPAN, 0)], octaves[-1]
    is_settling = abs(last.increment) <= max(FALL * abs(before.increment), floor)
    if not is_settling or last.peak > FALL * before.peak:
        return False
    value, error = wynn([x.peak for x in octaves[-2 * SPAN :]])
    return bool(value <= max(CERTAIN * error, floor))


def _is_regular(octaves: list[Octave], floor: Number) -> bool:
    """Whether the last increment keeps to the law of those before. Extrapolation would hide it."""
    steps = [x.increment for x in octaves[-SPAN:]]
    if len(steps) < SPAN or min(map(abs, steps[:-1])) <= floor:
        return bool(abs(steps[-1]) <= floor)
    before, last = (abs(c - b / a * b) for a, b, c in (steps[:-1], steps[1:]))
    return bool(last <= before + floor)


def _extrapolated(
    terms: Terms, n: int, most: int, is_cheap: bool, arithmetic: Arithmetic
) -> tuple[Limit, Number]:
    """The sum, and the size that its error is judged by. Up to `most`, every term is read."""
    values, eps = terms(np.arange(2 * n), arithmetic)[0], arithmetic.eps
    sums = [values[:n].sum() + (values[n:] * _window(np.arange(n, 2 * n), n, arithmetic)).sum()]
    octaves: list[Octave] = []
    is_dear, seen = not (is_cheap and arithmetic.is_double), most // SPAN
    limit, doubt, size = Limit(sums[0], math.inf), 0, np.abs(values).sum()
    density = (
        OVERSAMPLING[not arithmetic.is_double] * -log10(eps) * math.log(10) * 2 / math.pi
    )  # points from n to 2n
    while 4 * n <= MAX_INDEX:
        stride = int(n / density) - 1 | 1
        is_sampled = is_cheap and stride > 1 and bool(octaves) and octaves[-1].is_smooth
        if is_sampled and (4 * n > most or is_dear):
            try:
                octave, other = (_octave(terms, n, x, arithmetic) for x in (stride, stride - 2))
            except UNREADABLE:
                break
            doubt += abs(octave.increment - other.increment)
        elif 4 * n <= most or len(octaves) <= SPAN:
            octave = _octave(terms, n, 1, arithmetic)
        else:
            break
        octaves.append(octave)
        sums.append(sums[-1] + octave.increment)
        n, size = 2 * n, size + abs(octave.increment)
        if size and n >= seen and octave.mass <= eps * min(size, octaves[-2:][0].mass / eps**0.5):
            return Limit(sums[-1], doubt), size
        floor = ROUNDINGS * eps * (size + octave.mass)
        limit = Limit(sums[-1], math.inf)
        is_lawful = _is_falling(octaves, floor + doubt) and _is_regular(octaves, floor + doubt)
        if is_lawful and (4 * n >= most or is_dear):
            limit = wynn(sums[-arithmetic.digits :])
            if limit.error <= floor * (1 if is_cheap else ROUNDINGS) and is_dear and 4 * n >= seen:
                break
    return Limit(limit.value, limit.error + doubt), size


def _infinite_sum(terms: Terms, start: int, is_cheap: bool, arithmetic: Arithmetic) -> Limit:
    """The sum over k >= 0 of terms that follow one formula from `start` on.

    Its error is given if that is half of the digits.
    """
    least, most = reach_of(terms, is_cheap, arithmetic)
    least = max(least, 2 * start)
    for reach in (Reach(least, SPAN * least), Reach(least, 2 * max(most, SPAN * least))):
        seen = reach if is_cheap and arithmetic.is_double else Reach(least, least)
        rows, has_died = head(terms, arithmetic, seen, arithmetic.eps)
        if has_died and largest(rows[0]):
            return Limit(rows[0].sum(), 0)
        if not arithmetic.is_double and TINY < largest(rows[0]) < HUGE:
            with suppress(TypeError):  # double tells sooner of divergence
                _infinite_sum(terms, start, is_cheap, DOUBLE)
        limit, size = _extrapolated(terms, max(start, SPAN), reach.most, is_cheap, arithmetic)
        if size and limit.error <= ROUNDINGS**2 * arithmetic.eps * size:
            break
    if not limit.error <= HOPELESS * size:
        raise DivergentError(
            "the sum diverges, or converges too slowly to tell. For a partial sum, take a slice: "
            "v[:1000].sum().",
            arithmetic.export(limit.value),
        )
    return Limit(limit.value, limit.error * (limit.error > arithmetic.eps**0.5 * size))


@contextmanager
def _bounded() -> Iterator[None]:
    try:
        with allowing(LONGEST_WORK):
            yield
    except ExhaustedError:
        raise ConvergenceError(
            "the terms are dear, and their sum has not settled. Take a partial one: v[:100].sum()."
        ) from None


def _side(x: Entries, sign: int, k: Array, arithmetic: Arithmetic) -> Array:
    return x.at(k if sign > 0 else -1 - k, arithmetic)


def total(x: Entries) -> Number:
    """The sum of a vector's entries. Each side of a two-sided one must converge by itself."""
    arithmetic = arithmetic_for(x)
    near = (np.abs(x.index) <= 2 * len(x.index) + SINGLE.least) & bool(x.rest)
    far, error = x.index[~near], 0
    with np.errstate(all="ignore"):
        result = arithmetic.number(0) + x.at(far, arithmetic)[0].sum()
        if x.rest:
            result -= x.without_table().at(far, arithmetic)[0].sum()
            own = replace(x, index=x.index[near], table=x.table[:, near])
            for sign in (1, -1)[: 1 + x.two_sided]:
                start = int((own.index * sign).max(initial=0)) + 1
                with _bounded():
                    part = _infinite_sum(partial(_side, own, sign), start, x.is_cheap, arithmetic)
                result, error = result + part.value, error + part.error
    if error:
        warn(
            f"the sum, {show(result)}, may be off by {show(error, 2)}: its terms fall slowly, and "
            "are irregular or lose digits far out."
        )
    return finite(np.asarray(result))[()]


def length(x: Entries) -> Number:
    """The 2-norm, which neither overflows nor underflows before the entries do."""
    arithmetic = arithmetic_for(x)
    listed = x.at(x.index, arithmetic)[0]
    if not x.rest:
        return arithmetic.number(norm(listed) if len(listed) else 0)
    unit = largest(listed)
    for sign in (1, -1)[: 1 + x.two_sided] * arithmetic.is_double:
        with suppress(*UNREADABLE):
            least, _ = reach_of(terms := partial(_side, x, sign), x.is_cheap, arithmetic)
            unit = max(unit, largest(head(terms, arithmetic, Reach(least, least), 1)[0][0]))
    sizes = scaled(mapped(np.abs, replace(x, steps=1)), unit := unit or 1, divide=True)
    return unit * total(mapped(np.square, sizes)) ** 0.5
