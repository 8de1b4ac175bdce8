"""Series from their sources, each with samples of its own error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from infla.adaptive.chopping import within
from infla.adaptive.decay import GAP, PLUNGE, power_tail
from infla.functions.resolve import (
    BLURRED,
    LAST_SHARE,
    ROUNDINGS,
    UNEXPLAINED,
    plateau_level,
    resolved,
)
from infla.functions.sources import Resampling, Source
from infla.operators.algebra import rules
from infla.operators.numbers import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    divided,
    given,
    is_complex,
    largest,
    noise,
    padded,
    summed,
)
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.spaces.series import Pieces, Series, Tracking, error_length
from infla.operators.spaces.space import Space

ABOVE_NOISE = 4  # times the plateau: a coefficient that was cut off, and is not noise


def checked_tolerance(tol: Number, arithmetic: Arithmetic) -> Number:
    """A user's relative tolerance, or None."""
    if tol is None:
        return None
    if is_complex(tol) or not 0 < given(tol, "tol") < 1:
        raise ValueError(f"tol is relative, and must lie between 0 and 1, but it is {tol}.")
    return arithmetic.number(tol)


def _scatter(source: Source, c: Array, keep: int, floor: Number) -> Array:
    """Samples of the noise in the values, as coefficients.

    Rounded points put it where the function is steep. The plateau shows any more, and its place.
    """
    n, space = len(c), source.space
    start = min(max(keep, n // 2), n - n // LAST_SHARE)
    if not (unit := max(floor, largest(c[start:]))):
        return source.arithmetic.zeros((noise.SAMPLES, 1))
    plateau = DOUBLE.array(divided(c * (np.arange(n) >= start), unit))
    heights = np.abs(space.to_values(plateau, n, DOUBLE)) * (n / (n - start)) ** 0.5
    before = np.concatenate([heights[-1:], heights[:-1]])  # np.roll is slow on short vectors
    heights = np.hypot(heights, before)  # a height stands for the largest error
    heights = np.hypot(heights, DOUBLE.array((source.jitter + floor) / unit))
    samples = space.to_coefficients(heights * noise.pattern(n, noise.seed_of(c[:keep]) + 1), DOUBLE)
    return np.asarray(samples[:, : keep + 1] * unit)


def _noise(source: Source, c: Array, keep: int, floor: Number) -> Array:
    """Samples of the error of a series cut at `keep`: its tail, its samples' and its arguments'."""
    n, arithmetic, seed = len(c), source.arithmetic, noise.seed_of(c[:keep])
    lost = padded(c, min(error_length(keep), n), arithmetic)
    lost[keep:] *= np.abs(lost[keep:]) > ABOVE_NOISE * max(plateau_level(c), floor / n**0.5)
    lost[:keep] *= arithmetic.eps / 2  # a formula's own constants err everywhere at once
    goes_on = largest(c[keep:]) * PLUNGE >= largest(c[max(keep - GAP, 0) : keep])
    if beyond := goes_on and power_tail(c[:keep], arithmetic.eps):
        last = slice(keep - keep // 4, keep)  # these have the place and the signs of the tail
        lost[last] += c[last] * (beyond / np.abs(c[last]).sum())
    samples = summed(lost * noise.pattern(1, seed), _scatter(source, c, keep, floor), arithmetic)
    if (inherited := source.inherited(n)) is None:
        return samples
    passed = source.coefficients(inherited)[:, : max(error_length(keep), *source.first)]
    return summed(samples, passed, arithmetic)


def approximate(
    source: Source, tol: Number = None, negligible: Number = 0, clean: bool = False
) -> Series:
    """The shortest series that matches the source. A `clean` one takes no plateau for noise."""
    found, arithmetic = resolved(source, tol, negligible), source.arithmetic
    if clean and not found.is_clean:
        raise ConvergenceError("the series has a plateau above rounding.")
    series = Series(found.kept(), source.space, arithmetic, tracking=source.tracking)
    if source.tracking:
        if len(found.c) != source.last:  # a faint wave was looked for on finer grids, in vain
            source.on_grid(found.c.shape)
        eps = DOUBLE.eps if source.coarse else arithmetic.eps
        series.noise = _noise(source, found.c, len(series.c), eps * found.size / 2)
        series.bits = DOUBLE.bits if source.coarse else series.bits
    return series


def represented(pieces: Pieces, space: Space, tol: Number = None) -> Pieces:
    """A function in the spaces of one kind: on its pieces or, if that is periodic, as one."""
    if not space.is_periodic:
        return tuple(x.moved(space.on(x.interval)) for x in pieces)
    space = space.on((pieces[0].interval[0], pieces[-1].interval[1]))
    if len(pieces) == 1 and (len(pieces[0].c) == 1 or pieces[0].space == space):
        return (pieces[0].moved(space),)
    # It need be periodic only as far as it is known.
    doubt = max(x.space.bound(np.abs(x.doubt()).max(axis=0)) for x in pieces)
    level = ROUNDINGS * doubt / (max(x.size() for x in pieces) or 1)
    rough = level > UNEXPLAINED * ROUNDINGS * pieces[0].arithmetic.eps
    series = approximate(Resampling(pieces, space), max(tol or 0, min(level * rough, BLURRED)))
    series.bits = min(x.bits for x in pieces)
    return (series,)


@rules.represent.register(Series, object)
def _represent(series: Series, space: Space) -> Series:
    return represented((series,), space)[0]


def shortened(series: Series, tol: Number) -> Series:
    """A series without the tail that `tol` allows it to lose."""
    keep = within(series.c, tol * series.size() / 2)
    if series.tracking is Tracking.NONE:
        return series.head(keep)
    lost = series.c * noise.pattern(1, noise.seed_of(series.c))
    lost[:, :keep] *= 0
    samples = summed(series.doubt(), lost, series.arithmetic)
    return replace(series, c=series.c[:keep].copy(), noise=samples, recipe=None)
