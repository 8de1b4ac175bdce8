"""The one rule that builds a function from samples, in any space and any number of variables.

Sample on finer grids until the series chops in each direction, and matches its source off the grid.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from infla.adaptive.chopping import chop, within
from infla.adaptive.effort import CALL, spend
from infla.adaptive.progress import tick, watching
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, largest, norm, support

Shape: TypeAlias = tuple[int, ...]

FIRST_GRID = 32
PLATEAU = 2 / 3  # eps to this power is the highest plateau that the chopping rule takes for noise
ROUNDINGS = 16  # of the values: as much as a series may miss for that reason alone
UNEXPLAINED = 64  # roundings: a higher plateau may be a faint wave, which is looked for a while
CURIOSITY, LEAST_CURIOSITY = 1 / 128, 256  # that while: a share of the limit, and samples
ZOOM_AT, LEAST_ZOOM = 1 / 128, 1024  # likewise, the samples that cost more than a zoom does
LEAP, FEW_SAMPLES = 4, 512  # by which a grid may grow at once, up to so many samples
DISTANT = 1e-5  # of the size: a tail that one doubling seldom takes to a plateau
BLURRED = 1e-4  # of the size: the most that rounded arguments may raise the plateau
CLEAR = 8  # times the level of the last coefficients: one that is not noise
ROOM = 0.8  # the share of a grid that a series may fill, and still show a plateau
GAIN = 4  # by which a longer series must miss less, to be preferred
HIDDEN_DOUBLE = 1e-22, 1e-14  # a plateau that stays between these betrays doubles in a formula
SAMPLE_WORK, SAMPLE_STEPS = 200, 25  # for a sample and its transforms: fixed, and multiplications

_CEILING: ContextVar[float] = ContextVar("infla.ceiling", default=math.inf)
LAST_SHARE = 8  # the last eighth of a series shows its plateau


class Sampler(Protocol):
    """A function that can be sampled.

    Attributes
    ----------
    first, limit
        The first grid, and the most samples.
    coarse
        Whether it has been seen to give doubles at a higher precision.
    checked
        Whether a series must be checked off the grid. Newton's iterates need not be.
    """

    arithmetic: Arithmetic
    first: Shape
    limit: int
    coarse: bool = False
    checked: bool = True

    def on_grid(self, shape: Shape) -> tuple[Array, Number]:
        """Values on a grid, and how far a relative change of 1 in the arguments moves them."""

    def coefficients(self, values: Array) -> Array:
        """The interpolant."""

    def height(self, c: Array) -> Number:
        """About the largest value of a series."""

    def miss(self, c: Array) -> Number:
        """The most by which a series misses the function, off the grid."""

    def is_hopeless(self, values: Array, level: Number, eps: Number) -> bool:
        """Whether no series within the limit can match it to this relative level."""

    def failure(self, c: Array, limit: int) -> Exception:
        """The error for an interpolant that is not resolved."""


class Resolved(NamedTuple):
    """An interpolant, the corner of it to keep, the largest error seen, and the values' size."""

    c: Array
    keep: Shape
    error: Number
    size: Number
    is_clean: bool = True  # whether rounding explains all that was cut off

    def kept(self) -> Array:
        """The series."""
        return self.c[tuple(map(slice, self.keep))].copy()


@contextmanager
def at_most(samples: float) -> Iterator[None]:
    """Give up sooner on what is built inside."""
    token = _CEILING.set(min(samples, _CEILING.get()))
    try:
        yield
    finally:
        _CEILING.reset(token)


def allowed_loss(size: Number, floor: Number, eps: Number, tol: Number) -> Number:
    """The most that may be cut off a function, whose values are uncertain by `floor`."""
    return max(size * eps**PLATEAU, ROUNDINGS * floor, (tol or 0) * size / 2)


def matches(miss: Number, lost: Number, allowed: Number, floor: Number, budget: Number) -> bool:
    """Whether a miss off the grid is explained by the cut, by rounding or by the user's budget."""
    return bool(miss <= max(min(ROUNDINGS * lost, 2 * allowed), ROUNDINGS * floor, budget / 2))


def is_final(lost: Number, floor: Number, samples: int, limit: int) -> bool:
    """Whether a series that has passed is taken, or a faint wave is still looked for."""
    return bool(lost <= UNEXPLAINED * floor or samples >= max(CURIOSITY * limit, LEAST_CURIOSITY))


def may_leap(samples: int, limit: float, tail: Number, size: Number) -> bool:
    """Whether to skip the next grid: it will hardly do, and samples cost less than a look does."""
    return bool(LEAP * samples <= min(FEW_SAMPLES, limit) and tail > DISTANT * size)


def hides_doubles(before: Number, level: Number, floor: Number) -> bool:
    """Whether two successive levels of the tail are a plateau at double's rounding."""
    return bool(max(HIDDEN_DOUBLE[0], floor) < before / GAIN < level < HIDDEN_DOUBLE[1])


def plateau_level(c: Array) -> Number:
    """The root mean square of the last eighth of a series."""
    last = c[-max(len(c) // LAST_SHARE, 1) :]
    return norm(last) / len(last) ** 0.5


def _profiles(sizes: Array, reduce_: np.ufunc) -> list[Array]:
    """The sizes of the coefficients along each direction."""
    return [sizes] if sizes.ndim == 1 else [reduce_.reduce(sizes, 1 - axis) for axis in (0, 1)]


def _lost(sampler: Sampler, c: Array, keep: Shape) -> Number:
    tail = c.copy()
    tail[tuple(map(slice, keep))] *= 0
    return sampler.height(tail)


class _Chopper:
    """Where each direction chops, or 0. A raised plateau must show on two grids running."""

    def __init__(self) -> None:
        self.raised: set[int] = set()

    def __call__(self, sizes: Array, eps: Number, level: Number, budget: Number) -> Shape:
        keep, raised = [], set()
        for axis, profile in enumerate(_profiles(sizes, np.maximum)):
            length = chop(profile, eps)
            if length is None and level and (higher := chop(profile, level)):
                raised.add(axis)
                length = higher if axis in self.raised else None
            if budget:
                short = within(_profiles(sizes, np.add)[axis], budget / (4 * sizes.ndim))
                length = short if short <= min(length or math.inf, len(profile) // 2) else length
            keep.append(length or 0)
        self.raised |= raised
        return tuple(keep)


def _lengthened(sampler: Sampler, c: Array, keep: Shape, lost: Number) -> tuple[Shape, Number]:
    """A longer cut, if what the rule took for a plateau is slow decay."""
    profiles = _profiles(np.abs(c), np.maximum)
    clear = tuple(max(support(x > CLEAR * plateau_level(x)), k) for x, k in zip(profiles, keep))
    roomy = all(k < ROOM * n for k, n in zip(clear, c.shape))
    if clear != keep and roomy and (less := _lost(sampler, c, clear)) < lost / GAIN:
        return clear, less
    return keep, lost


def resolved(sampler: Sampler, tol: Number = None, negligible: Number = 0) -> Resolved:
    """The shortest series that matches a function to `tol`, or to the working precision.

    An error of the size `negligible` counts as rounding, however small the function is.
    """
    arithmetic, shape, chopper, tail = sampler.arithmetic, sampler.first, _Chopper(), 1.0
    limit, zoom_at = min(sampler.limit, _CEILING.get()), max(ZOOM_AT * sampler.limit, LEAST_ZOOM)
    best: tuple[Number, Resolved] | None = None
    with watching("resolving a function"), np.errstate(over="ignore"):
        while True:
            spend(CALL + math.prod(shape) * (SAMPLE_WORK + SAMPLE_STEPS * arithmetic.cost))
            tick(f"{' x '.join(map(str, shape))} samples")
            values, sensitivity = sampler.on_grid(shape)
            size, c = largest(values), sampler.coefficients(values)
            sizes, budget = np.abs(c), max((tol or 0) * size, negligible)
            if not arithmetic.is_double and size:
                tail, before = largest(sizes[len(c) // 2 :]) / size, tail
                sampler.coarse |= hides_doubles(before, tail, arithmetic.eps * len(c))
            eps = DOUBLE.eps if sampler.coarse else arithmetic.eps
            floor = eps * size + min(eps * sensitivity, size) + negligible
            level = floor < BLURRED * size and max(
                floor / (max(shape) ** 0.5 * largest(sizes)), eps
            )
            keep = chopper(sizes, eps, level, budget)
            if all(keep):
                if not sampler.checked and all(k <= n - n // 4 for k, n in zip(keep, shape)):
                    return Resolved(c, keep, floor, size)
                lost, allowed = _lost(sampler, c, keep), allowed_loss(size, floor, eps, tol)
                if not tol and lost > UNEXPLAINED * floor:
                    keep, lost = _lengthened(sampler, c, keep, lost)
                if lost <= allowed and (best is None or lost < best[0] / GAIN):
                    miss = sampler.miss(c[tuple(map(slice, keep))])
                    if matches(miss, lost, allowed, floor, budget):
                        clean = bool(tol or lost <= UNEXPLAINED * floor)
                        best = lost, Resolved(c, keep, max(lost, miss, eps * size), size, clean)
            is_open = arithmetic.is_double and not any(keep) and not tol
            factor = LEAP if is_open and may_leap(c.size, limit, plateau_level(c), size) else 2
            shape = tuple(n if k and not all(keep) else factor * n for k, n in zip(keep, shape))
            last = math.prod(shape) > limit
            if best and (tol or last or is_final(best[0], floor, c.size, sampler.limit)):
                return best[1]
            if not best and not last and c.size <= zoom_at < math.prod(shape):
                last = sampler.is_hopeless(values, max(eps**PLATEAU, tol or 0), eps)
            if last:
                raise sampler.failure(c, int(limit))
