"""Adaptive construction: sample on finer grids until the series chops and holds off the grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from infla.adaptive.chopping import chop, within
from infla.adaptive.decay import power_tail
from infla.adaptive.effort import CALL, spend
from infla.adaptive.progress import tick, watching
from infla.functions.roughness import advice, is_hopeless
from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    given,
    is_complex,
    is_finite,
    largest,
    noise,
    norm,
    padded,
    summed,
    support,
)
from infla.operators.numbers.domains import Mesh, describe, from_unit, half_length, slack
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.numbers.sampling import require_finite, sample
from infla.operators.spaces.series import Series, Tracking
from infla.operators.spaces.transforms import grid, grid_size, peak, to_coefficients, to_values

MAX_SAMPLES = {True: 2**22, False: 2**14}  # in double, and above it

CURIOSITY = {True: 2**15, False: 256}
SAMPLE_COST = {True: 200, False: 10**5}  # the work for a sample, and its share of the transforms
ZOOM_AT = {True: 2**15, False: 2**10}  # samples that cost more than asking if more can help


_CEILING: ContextVar[float] = ContextVar("infla.ceiling", default=math.inf)


@contextmanager
def at_most(samples: float) -> Iterator[None]:
    """Give up sooner on what is built inside."""
    token = _CEILING.set(samples)
    try:
        yield
    finally:
        _CEILING.reset(token)


def off_grid(count: int, decades: Sequence[int]) -> Array:
    """Points of [-1, 1] that no grid holds: a golden-ratio sequence, and some near the ends."""
    near = 1 - 0.7 * 10.0 ** -np.array(decades, float)
    return np.concatenate([2 * ((np.arange(1, count + 1) * (5**0.5 - 1) / 2) % 1) - 1, near, -near])


FEW_CHECKS, MANY_CHECKS = off_grid(9, [4]), off_grid(490, range(3, 14))


def with_all_digits(points: Array, arithmetic: Arithmetic) -> Array:
    """Points nudged off the doubles, so that values which are doubles betray their function."""
    return np.asarray(arithmetic.array(points) * arithmetic.number(1 - Fraction(1, 10**17)))


def checked_tolerance(tol: Any, arithmetic: Arithmetic) -> Number:
    """A user's relative tolerance, or None."""
    if tol is None:
        return None
    if is_complex(tol) or not 0 < given(tol, "tol") < 1:
        raise ValueError(f"tol is relative, and must lie between 0 and 1, but it is {tol}.")
    return arithmetic.number(tol)


class Source:
    """A user's callable on an interval."""

    jitter: Array = np.zeros(1)  # what the rounding of the last grid's points does to the values

    def __init__(
        self, function: Callable[..., Any], interval: Mesh, arithmetic: Arithmetic
    ) -> None:
        self.function, self.interval, self.arithmetic = function, interval, arithmetic
        self.first, self.coarse, self.tracking = 32, False, Tracking.ALL
        self.checks = MANY_CHECKS if arithmetic.is_double else FEW_CHECKS

    def at(self, x: Array) -> Array:
        """Values at any points."""
        values, coarse = sample(self.function, self.arithmetic, x)
        self.coarse |= coarse
        return values

    def _points(self, t: Array) -> Array:
        x = from_unit(t, self.interval, self.arithmetic)
        a, b = map(float, self.interval)
        if self.arithmetic.is_double and not a < x[-1] <= x[0] < b:  # rounded onto an end
            x = np.clip(x, math.nextafter(a, b), math.nextafter(b, a))
        return np.asarray(x)

    def is_hopeless(self, c: Array, level: Number, eps: Number) -> bool:
        """Whether it is too rough for any series within the limit, given its interpolant."""
        reach = float(max(map(abs, self.interval))) / half_length(self.interval, self.arithmetic)
        most, allowed = MAX_SAMPLES[self.arithmetic.is_double], (level, eps * reach)
        return is_hopeless(lambda t: self.at(self._points(t)), c, most, allowed, self.arithmetic)

    def on_grid(self, n: int) -> tuple[Array, Number]:
        """Values on the grid, and how far a relative change of 1 in the argument moves them."""
        x = self._points(grid(n, self.arithmetic))
        values, steps = self.at(x), x[:-1] - x[1:]
        slopes = np.abs(np.diff(values)) / np.where(steps != 0, steps, np.inf)
        self.jitter = (
            np.maximum(np.append(slopes, 0), np.append(0, slopes))
            * np.abs(x)
            * (self.arithmetic.eps / 2)
        )
        return values, largest(slopes) * largest(x)

    def inherited(self) -> Array | None:
        """Samples of the error that the arguments pass on, as coefficients on the last grid."""
        return None


def _on_one_side(z: Any) -> Any:
    """Complex doubles with their zeros signed as those of x + 0j and 1j * y, for branch cuts."""
    if not isinstance(z, np.ndarray) or z.dtype.kind != "c":
        return z
    z = z + 0j
    np.copysign(z.real, z.imag, out=z.real, where=z.real == 0)
    return z


class Composition(Source):
    """A ufunc of series and numbers."""

    def __init__(self, ufunc: np.ufunc, operands: Sequence[Any]) -> None:
        self.ufunc, self.operands = ufunc, operands
        self.series = {i: x for i, x in enumerate(operands) if isinstance(x, Series)}
        one = next(iter(self.series.values()))
        self.interval, self.arithmetic, self.checks = one.interval, one.arithmetic, FEW_CHECKS
        self.first = max(32, grid_size(max(len(x.c) for x in self.series.values()) * 5 // 4 + 8))
        self.coarse, self.tracking = False, min(x.tracking for x in self.series.values())
        self.slopes: dict[int, Array] = {}
        self.gain: Number = math.inf  # of the arguments' relative errors, on the last grid

    def _apply(self, arguments: dict[int, Array]) -> Array:
        with np.errstate(all="ignore"):
            operands = [arguments.get(i, x) for i, x in enumerate(self.operands)]
            values = self.arithmetic.apply(self.ufunc, *map(_on_one_side, operands))
        self.coarse |= not self.arithmetic.is_double and not values.dtype.hasobject
        return self.arithmetic.array(values)

    def at(self, x: Array) -> Array:
        values = self._apply({i: series.evaluate(x) for i, series in self.series.items()})
        require_finite(values, x)
        return values

    def on_grid(self, n: int) -> tuple[Array, Number]:
        arithmetic, self.n = self.arithmetic, n
        t = grid(n, arithmetic)
        x = from_unit(t, self.interval, arithmetic)
        arguments = {
            i: s.on_part(t, s.interval) if len(s.c) <= 4 else to_values(s.c, n, arithmetic)
            for i, s in self.series.items()
        }
        values, sensitivity = self._apply(arguments), 0
        require_finite(values, x)
        if not self.tracking and n == self.first:  # most iterates need no more than one look
            return values, sum(map(largest, arguments.values())) * min(largest(values), 1)
        for i, argument in arguments.items():  # these slopes size errors; no result rests on them
            size = largest(argument)
            step = (np.abs(argument) + (size or 1) * 1e-6) * 2.0**-30
            with np.errstate(all="ignore"):
                slope = (self._apply({**arguments, i: argument + step}) - values) / step
            self.slopes[i] = slope = np.where(is_finite(slope), slope, 0)
            sensitivity += largest(slope) * size
        self.gain = sensitivity / (largest(values) or 1)
        return values, sensitivity

    def is_hopeless(self, c: Array, level: Number, eps: Number) -> bool:
        # Finer grids may find steeper slopes, which magnify the arguments' rounding.
        steeper = (MAX_SAMPLES[self.arithmetic.is_double] / len(c)) ** 2
        return super().is_hopeless(c, max(level, eps * steeper * self.gain), eps)

    def constant(self) -> Series:
        """The result, where every operand is a constant."""
        if self.tracking is Tracking.NONE:
            x = self.arithmetic.array(self.interval[:1])
            values = self._apply({i: series.c for i, series in self.series.items()})
            require_finite(values, x)
            return Series(values, self.interval, self.arithmetic, tracking=self.tracking)
        return approximate(self)

    def inherited(self) -> Array | None:
        n, arithmetic = self.n, self.arithmetic
        total = sum(
            to_values(x.doubt(), n, arithmetic) * self.slopes[i] for i, x in self.series.items()
        )
        return to_coefficients(np.asarray(total), arithmetic)


def _dropped(c: Array, keep: int) -> Number:
    """The largest value of the part of a series that is cut off."""
    tail = c.copy()
    tail[:keep] *= 0
    return peak(tail)[0]


def _scatter(source: Source, c: Array, keep: int, floor: Number) -> Array:
    """Samples of the noise in the values, as coefficients.

    Rounded points put it where the function is steep. The plateau shows any more, and its place.
    """
    n, start = len(c), min(max(keep, len(c) // 2), len(c) * 7 // 8)
    if not (unit := max(floor, largest(c[start:]))):
        return source.arithmetic.zeros((noise.SAMPLES, 1))
    plateau = DOUBLE.array(c * (np.arange(n) >= start) / unit)
    heights = np.abs(to_values(plateau, n, DOUBLE)) * (n / (n - start)) ** 0.5
    heights = np.hypot(heights, np.roll(heights, 1))  # a height stands for the largest error
    heights = np.hypot(heights, DOUBLE.array((source.jitter + floor) / unit))
    samples = to_coefficients(heights * noise.pattern(n, noise.seed_of(c[:keep]) + 1), DOUBLE)
    return np.asarray(samples[:, : keep + 1] * unit)


def _noise(source: Source, c: Array, keep: int, floor: Number) -> Array | None:
    """Samples of the error of a series cut at `keep`: its tail, its samples' and its arguments'."""
    if source.tracking is Tracking.NONE:
        return None
    n, arithmetic, seed = len(c), source.arithmetic, noise.seed_of(c[:keep])
    white = max(norm(c[-n // 8 :]) / (n // 8) ** 0.5, floor / n**0.5)
    lost = padded(c, min(2 * keep + 8, n), arithmetic)
    lost[keep:] *= np.abs(lost[keep:]) > 4 * white  # the rest of the tail was only noise
    lost[:keep] *= arithmetic.eps / 2  # a formula's own constants err everywhere at once
    if beyond := power_tail(
        c[:keep], arithmetic.eps
    ):  # the last stretch has the place and the signs of the tail
        last = c[keep * 3 // 4 : keep]
        lost[keep * 3 // 4 : keep] += last * (beyond / np.abs(last).sum())
    samples = summed(lost * noise.pattern(1, seed), _scatter(source, c, keep, floor), arithmetic)
    inherited = source.inherited()
    if inherited is None:
        return samples
    return summed(samples, inherited[:, : max(2 * keep + 8, source.first)], arithmetic)


def _checks(source: Source) -> Array:
    """The points off the grid at which a series must match its source."""
    arithmetic, (a, b) = source.arithmetic, source.interval
    x = from_unit(with_all_digits(source.checks, arithmetic), (a, b), arithmetic)
    margin = slack((a, b), arithmetic.eps) * 4
    return np.asarray(x[(x > float(a) + margin) & (x < float(b) - margin)])


def approximate(source: Source, tol: Number = None) -> Series:
    """The shortest series that matches the source to `tol`, or to the working precision."""
    arithmetic, interval = source.arithmetic, source.interval
    n, truth, noisy, level = source.first, None, False, 1.0
    best: tuple[Number, Series] | None = None
    with watching("resolving a function"), np.errstate(over="ignore"):
        while True:
            spend(CALL + n * SAMPLE_COST[arithmetic.is_double])
            tick(f"{n} samples")
            values, sensitivity = source.on_grid(n)
            size, c = largest(values), to_coefficients(values, arithmetic)
            if not arithmetic.is_double and size:  # a plateau at 1e-16 betrays a hidden double
                level, before = largest(c[n // 2 :]) / size, level
                source.coarse |= max(1e-22, arithmetic.eps * n) < before / 4 < level < 1e-14
            eps = DOUBLE.eps if source.coarse else arithmetic.eps
            floor = eps * size + min(eps * sensitivity, size)
            keep, allowed = chop(c, eps), max(size * eps ** (2 / 3), 16 * floor)
            if keep is None and floor < size / 1e4:  # rounding in the argument raises the plateau
                raised = chop(c, max(floor / (n**0.5 * largest(c)), eps))
                keep, noisy = raised if noisy else None, raised is not None
            if tol and (short := within(c, tol * size / 4)) <= min(keep or n, n // 2):
                keep, allowed = short, max(tol * size / 2, allowed)
            if source.tracking is Tracking.NONE and keep is not None and 4 * keep <= 3 * n:
                # An iterate needs no check: Newton's last step is taken with all of them.
                return Series(c[:keep].copy(), interval, arithmetic, tracking=source.tracking)
            dropped = math.inf if keep is None else _dropped(c, keep)
            if keep is not None and not tol and dropped > 64 * floor:  # it may be slow decay
                longer = support(np.abs(c) > 8 * norm(c[-n // 8 :]) / (n // 8) ** 0.5)
                if keep < longer < 0.8 * n and (less := _dropped(c, longer)) < dropped / 4:
                    keep, dropped = longer, less
            if dropped <= allowed and (best is None or dropped < best[0] / 4):
                series = Series(c[:keep].copy(), interval, arithmetic, tracking=source.tracking)
                if truth is None:
                    checks = _checks(source)
                    truth = source.at(checks)
                miss = largest(series.evaluate(checks) - truth)
                if miss <= max(min(16 * dropped, 2 * allowed), 16 * floor, (tol or 0) * size / 2):
                    series.noise = _noise(source, c, len(series.c), eps * size / 2)
                    series.bits = DOUBLE.bits if source.coarse else series.bits
                    best = dropped, series
            # A plateau that rounding does not explain may be a faint wave: look for it a while.
            last = n >= min(MAX_SAMPLES[arithmetic.is_double], _CEILING.get())
            if best and (
                tol or last or best[0] <= 64 * floor or n >= CURIOSITY[arithmetic.is_double]
            ):
                return best[1]
            if n == ZOOM_AT[arithmetic.is_double] and not best and not last:
                last = source.is_hopeless(c, max(eps ** (2 / 3), tol or 0), eps)
            if last:
                partial = Series(c, interval, arithmetic)
                raise ConvergenceError(
                    f"the function cannot be resolved on {describe(interval)} within the limit of "
                    f"{min(MAX_SAMPLES[arithmetic.is_double], _CEILING.get())} samples. "
                    + advice(partial),
                    partial,
                )
            n *= 2


def shortened(series: Series, tol: Number) -> Series:
    """A series without the tail that `tol` allows it to lose."""
    keep = within(series.c, tol * series.size() / 2)
    if series.tracking is Tracking.NONE:
        return replace(series, c=series.c[:keep], recipe=None)
    lost = series.c * noise.pattern(1, noise.seed_of(series.c))
    lost[:, :keep] *= 0
    samples = summed(series.doubt(), lost, series.arithmetic)
    return replace(series, c=series.c[:keep].copy(), noise=samples, recipe=None)
