"""How a function behaves toward an open end: as a constant, plus a power or a logarithm.

The law is fitted by Aitken's method to values whose distances double, or halve, toward the end.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from infla.operators.numbers import (
    Arithmetic,
    Array,
    Number,
    is_finite,
    largest,
    log10,
    noise,
    support,
)
from infla.operators.numbers.arithmetic import SMALLEST
from infla.operators.numbers.errors import ConvergenceError, IllPosedError

CLEAR = 4  # times its error: a value, or a step, that is not noise
SPACINGS = 1, 4, 16, 64  # octaves between the four values of a fit; slow laws need the wide ones
WINDOWS = range(0, 72, 3)  # octaves by which a fit may stand back from the last clear step
DEFINITE = 0.05  # the error of a power that still says how a function behaves
DENOMINATOR = 12  # a power is a fraction of no larger one, if it is within its error of that
VAGUE = 1e-4  # of a function's size: a limit that is known no better does not count as one
RECENT = 8  # octaves whose spread is the error of a value that has not settled
STEEPEST = 120  # power that is taken for one, and not for an exponential
SHARP = 1024  # roundings: a law that errs by no more is preferred to any that is read farther out
FINALISTS = 4  # fits that are checked against all the later values


class NoLimitError(IllPosedError, ConvergenceError):
    """A limit that does not exist, or one that is reached too slowly: the two look alike."""


@dataclass(frozen=True)
class Tail:
    """level + amplitude r^power, with log r for the power 0. From `edge` on, r rises from 1.

    Attributes
    ----------
    edge, is_far
        A distance from an anchor; and whether the end is at infinity, and not at the anchor.
    error, doubt, drift
        The errors of the level and of the power, and the power's rate of change with log r.
    size
        That of the function on its way to the end.
    """

    edge: float
    is_far: bool
    level: Number
    amplitude: Number = 0
    power: Number = 0
    error: Number = 0
    doubt: Number = 0
    drift: Number = 0
    size: Number = 0

    @property
    def is_bounded(self) -> bool:
        """Whether the function stays so."""
        return bool(not self.amplitude or self.power.real < 0)

    @property
    def has_limit(self) -> bool:
        """Whether it has one, which may be infinite."""
        return bool(not self.is_bounded or self.error <= VAGUE * self.size + SMALLEST)

    @property
    def is_known(self) -> bool:
        """Whether the law may stand for the function. None does if that outgrows all powers."""
        return self.has_limit and bool(self.doubt < math.inf)

    @property
    def limit(self) -> Number:
        """The value at the end."""
        if self.is_bounded:
            return self.level
        parts = [math.copysign(math.inf, x) if x else 0 for x in _parts(self.amplitude)]
        return complex(*parts) if parts[1] else parts[0]

    def at(self, t: Array, arithmetic: Arithmetic) -> tuple[Array, Array]:
        """The values at some distances, and their errors."""
        with np.errstate(all="ignore"):
            t = np.where(t != 0, t, math.ulp(0)) if not arithmetic.is_double else t
            if not self.amplitude:
                zeros = arithmetic.zeros(t.shape)
                return zeros + self.level, zeros + self.error * bool(self.level)
            r = t / self.edge if self.is_far else self.edge / t
            logs = arithmetic.apply(np.log, r)
            term = self.amplitude * (r**self.power if self.power else logs)
            logs = np.abs(np.where(is_finite(logs), logs, 0))
            share = arithmetic.eps + logs * (self.doubt + self.drift * logs / 2)
            return self.level + term, self.error * bool(self.level) + np.abs(term) * share

    def rows(self, t: Array, arithmetic: Arithmetic) -> Array:
        """The values at a vector of distances, and then samples of their errors."""
        values, errors = self.at(t, arithmetic)
        return np.vstack([values, noise.pattern(1, hash(self.edge)) * errors])

    def integral(self) -> tuple[Number, Number] | None:
        """That from the edge to the end, and its error; None if it diverges."""
        if self.is_far and self.level:
            return None
        total, error = self.level * self.edge, self.error * self.edge * bool(self.level)
        if not self.amplitude:
            return total, error
        rate = -self.power + (-1 if self.is_far else 1)
        if not rate.real > CLEAR * self.doubt + math.sqrt(CLEAR * self.drift):
            return None
        term = self.amplitude * self.edge / rate
        return total + term, error + abs(term) * (self.doubt + self.drift / abs(rate)) / abs(rate)

    def read_at(self, edge: float, value: Number) -> Tail:
        """The same law from another edge, at which the function has this value."""
        if not self.amplitude:
            return replace(self, edge=edge)
        if not self.power:
            return replace(self, edge=edge, level=value)
        return replace(self, edge=edge, amplitude=value - self.level)


def _parts(z: Number) -> tuple[float, float]:
    return float(z.real), float(z.imag)


def _power(
    ratio: Number, error: Number, octaves: int, arithmetic: Arithmetic
) -> tuple[Number, ...]:
    """The power that changes a term by this ratio, its error, and whether it is a fraction."""
    span = arithmetic.apply(np.log, arithmetic.number(2)) * octaves
    power, doubt = arithmetic.apply(np.log, ratio) / span, error / abs(ratio) / span
    doubt += abs(power) * arithmetic.eps
    plain = arithmetic.number(Fraction(float(power.real)).limit_denominator(DENOMINATOR))
    is_plain = abs(power - plain) <= CLEAR * doubt < VAGUE
    return (plain if is_plain else power), doubt, is_plain


def _law(blank: Tail, g: Array, errors: Array, octaves: int, arithmetic: Arithmetic) -> Tail | None:
    """The law through the last three of four values, whose errors the first helps to show."""
    steps, noises = np.diff(g).tolist(), (errors[1:] + errors[:-1]).tolist()
    if not all(abs(step) > CLEAR * level for step, level in zip(steps, noises)):
        return None
    before, ratio, span = steps[1] / steps[0], steps[2] / steps[1], octaves * math.log(2)
    if not (ratio.real > 0 and before.real > 0 and abs(ratio) + abs(before) < math.inf):
        return None
    if abs(log10(abs(ratio))) > STEEPEST * octaves * math.log10(2):
        return None
    scatter = abs(ratio) * (noises[2] / abs(steps[2]) + noises[1] / abs(steps[1]))
    change = max(abs(ratio - before) - 2 * scatter, 0)
    power, doubt, is_plain = _power(ratio, scatter + change, octaves, arithmetic)
    drift = change / abs(ratio) / span**2
    law = replace(blank, power=power, doubt=doubt * (not is_plain), drift=drift * (not is_plain))
    if is_plain and not power:
        return replace(law, level=g[3], amplitude=steps[2] / span, error=errors[3] + noises[2])
    if is_plain:
        ratio, scatter = 2 ** (power * octaves), scatter * change / (change or 1)
    gap = abs(1 - ratio) - scatter - change
    if not gap > 0 or (abs(ratio) > 1 and not doubt < DEFINITE):
        return None
    amplitude = steps[2] * (ratio / (ratio - 1))
    error = errors[3] + (noises[2] + abs(steps[2]) / gap * (scatter + change / min(gap, 1))) / gap
    if abs(g[3] - amplitude) > CLEAR * error or not error < DEFINITE * abs(g[3]):
        level = g[3] - amplitude
        is_underflow = abs(level) < min(error, SMALLEST)
        return replace(law, level=level * (not is_underflow), amplitude=amplitude, error=error)
    ratio, error = g[3] / g[2], error * (abs(ratio) < 1)  # a pure power, which values give better
    scatter = abs(ratio) * (errors[3] / abs(g[3]) + errors[2] / abs(g[2]))
    change = max(abs(ratio - g[2] / (g[1] or g[2])) - 2 * scatter, 0)
    power, doubt, is_plain = _power(ratio, scatter + change, octaves, arithmetic)
    doubt, drift = (0, 0) if is_plain else (doubt, change / abs(ratio) / span**2)
    return Tail(
        blank.edge, blank.is_far, 0 * abs(g[3]), g[3], power, error, doubt, drift, blank.size
    )


def _constants(blank: Tail, t: Array, g: Array, errors: Array, settled: int) -> Iterator[Tail]:
    """The last value, and the best known of those from `settled` on."""
    steps = np.abs(np.diff(g, prepend=g[0]))
    if len(g) > 3 and steps[-1] < VAGUE * steps[-2] < VAGUE**2 * steps[-3]:  # faster than a power
        error = errors[-1] + steps[-1]
        yield replace(
            blank, edge=float(t[-1]), level=g[-1] * bool(abs(g[-1]) > CLEAR * error), error=error
        )
    best = settled + int(np.argmin((errors + steps)[settled:]))
    for i in {best, len(g) - 1}:
        first = i - 1 if 0 < settled < len(g) - 1 else max(i - RECENT, 0)
        if i == settled and steps[i] > steps[max(i - RECENT, 0)] / 2:  # it creeps on
            first = i // 2
        error = errors[i] + largest(g[first : i + 1] - g[i])
        level = g[i] * bool(
            abs(g[i]) > CLEAR * max(error, errors[max(i - RECENT, 0) : i + 1].min())
        )
        yield replace(blank, edge=float(t[i]), level=level, error=error + abs(g[i] - level))


def _checked(tail: Tail, t: Array, g: Array, errors: Array, arithmetic: Arithmetic) -> Tail:
    """The law, with its errors raised to what it misses later values by."""
    later = t > tail.edge if tail.is_far else t < tail.edge
    values, known = tail.at(arithmetic.array(t[later]), arithmetic)
    misses = np.abs(values - g[later]) - CLEAR * (errors[later] + known)
    if tail.is_bounded:
        return replace(tail, error=tail.error + misses.max(initial=0))
    shares = misses / (np.abs(values) + abs(tail.amplitude))
    return replace(tail, doubt=tail.doubt + shares[is_finite(shares)].max(initial=0))


def _is_sharp(law: Tail, share: Number, level: Number) -> bool:
    """Whether a law holds to a relative level, as does the value that it was read from."""
    return bool(
        max(share, law.doubt) <= level
        and law.error <= level * (abs(law.amplitude) + abs(law.level))
    )


def fitted(t: Array, g: Array, errors: Array, size: Number, arithmetic: Arithmetic) -> Tail:
    """The law that best fits values with these errors, at distances t that lead to an end."""
    blank, errors = Tail(0, bool(t[-1] > t[0]), 0, size=size), errors + np.abs(g) * arithmetic.eps
    with np.errstate(all="ignore"):
        last = support(np.abs(np.diff(g)) > CLEAR * (errors[1:] + errors[:-1]))
        spans = [
            (i, slice(i - 3 * octaves, i + 1, octaves))
            for i in (last - back for back in WINDOWS)
            for octaves in SPACINGS
            if i >= 3 * octaves
        ]
        fits = (
            _law(replace(blank, edge=float(t[i])), g[own], errors[own], own.step, arithmetic)
            for i, own in spans
        )
        laws, sizes = [x for x in fits if x], np.abs(g[max(last - RECENT, 0) : last + 1])
        rises = last > 0 and bool((np.diff(sizes[-4:]) > 0).all() and sizes[-1] == sizes.max())
        latest = [x for x in laws if abs(math.log2(x.edge / t[last])) < RECENT]
        shares = dict(zip(t.tolist(), (errors / np.where(g != 0, np.abs(g), errors + 1)).tolist()))
        level = max(
            SHARP * arithmetic.eps, CLEAR**2 * min((shares[x.edge] for x in laws), default=0)
        )
        laws = [x for x in laws if _is_sharp(x, shares[x.edge], level)] or laws
        if rises and latest and not latest[0].is_bounded:
            growing = sorted((x for x in laws if not x.is_bounded), key=lambda x: x.doubt)
            checked = [_checked(x, t, g, errors, arithmetic) for x in growing[:FINALISTS]]
            if (best := min(checked, key=lambda x: x.doubt)).doubt < DEFINITE:
                return best
        if rises and last == len(g) - 1 and sizes[-1] > 2 * sizes[-2] and not latest:
            return Tail(float(t[-1]), blank.is_far, 0, g[-1], 1, 0, math.inf, 0, size)
        bounded = sorted((x for x in laws if x.is_bounded), key=lambda x: x.error)[:FINALISTS]
        bounded += _constants(blank, t, g, errors, last)
        checked = [_checked(x, t, g, errors, arithmetic) for x in bounded]
        best = min(checked, key=lambda x: x.error * (1 if x.amplitude else CLEAR))
        if (
            abs(best.level) * CLEAR < largest(g[-4 * RECENT :]) < size * arithmetic.eps
        ):  # dying waves
            return replace(best, level=0 * abs(best.level), error=best.error + abs(best.level))
        return best
