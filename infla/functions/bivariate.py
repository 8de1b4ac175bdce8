"""Functions of two variables as matrices of Chebyshev coefficients, and their low-rank forms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from infla.adaptive.chopping import chop, within
from infla.adaptive.progress import tick, watching
from infla.functions.construct import FEW_CHECKS, off_grid, with_all_digits
from infla.functions.roughness import is_hopeless
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, largest, support
from infla.operators.numbers.domains import Mesh, describe, from_unit
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.numbers.precision import working
from infla.operators.numbers.sampling import sample
from infla.operators.spaces.transforms import grid, to_coefficients, to_values

Rectangle: TypeAlias = tuple[Mesh, Mesh]
Sampler: TypeAlias = Callable[[Array, Array, bool], tuple[Array, Number]]

MAX_SAMPLES = {True: 2**24, False: 2**16}  # in double, and above it
CHECKS = off_grid(40, [3, 6])
ZOOM_AT = {True: 2**17, False: 2**12}  # samples that cost more than asking if more can help
CURIOSITY = 256  # the samples a side after which a plateau is taken for noise


def coefficients2(values: Array, arithmetic: Arithmetic = DOUBLE) -> Array:
    """The coefficients of the interpolant on a product of grids."""
    return to_coefficients(to_coefficients(values, arithmetic).T, arithmetic).T


def values2(c: Array, shape: tuple[int, ...], arithmetic: Arithmetic = DOUBLE) -> Array:
    """The values on a product of grids that is no smaller than `c`."""
    return to_values(to_values(c.T, shape[0], arithmetic).T, shape[1], arithmetic)


def on_product(c: Array, s: Array, t: Array) -> Array:
    """The values at (s_i, t_j) in [-1, 1]^2."""
    vander = np.polynomial.chebyshev.chebvander
    return np.asarray(vander(s, len(c) - 1).dot(c).dot(vander(t, c.shape[1] - 1).T))


class Callable2:
    """A user's f(x, y), as a sampler: values at (s_i, t_j), and their relative uncertainty."""

    def __init__(
        self, function: Callable[..., Any], rectangle: Rectangle, arithmetic: Arithmetic
    ) -> None:
        self.function, self.rectangle, self.arithmetic = function, rectangle, arithmetic
        self.coarse = False

    def __call__(self, s: Array, t: Array, on_grid: bool) -> tuple[Array, Number]:
        axes = [from_unit(x, side, self.arithmetic) for x, side in zip((s, t), self.rectangle)]
        values, coarse = sample(self.function, self.arithmetic, *np.meshgrid(*axes, indexing="ij"))
        self.coarse |= coarse
        moves = largest(values)
        for x, along in zip(axes, (values.T, values)) if on_grid else ():
            steps = np.diff(x)
            moves += largest(np.diff(along)[:, steps != 0] / steps[steps != 0]) * largest(x)
        return values, moves * (DOUBLE.eps if self.coarse else self.arithmetic.eps)


def _cut(c: Array, keep: list[int], values: Array, arithmetic: Arithmetic) -> tuple[Array, Number]:
    """A corner of the coefficients, and the most by which it misses the values."""
    kept = c[: keep[0], : keep[1]].copy()
    return kept, largest(values2(kept, values.shape, arithmetic) - values)


def _above_noise(magnitudes: Array) -> list[int]:
    """In each direction, where the coefficients last stand clear of their final eighth."""
    profiles = magnitudes.max(axis=1), magnitudes.max(axis=0)
    return [support(p > 4 * p[-len(p) // 8 :].max()) or 1 for p in profiles]


def _is_hopeless(
    sampler: Sampler, rectangle: Rectangle, values: Array, limit: int, level: Number
) -> bool:
    """Whether the roughest line of the grid, in either direction, is beyond the limit."""
    arithmetic = DOUBLE if not values.dtype.hasobject else working()
    for axis, lines in enumerate((values.T, values)):
        c = to_coefficients(lines, arithmetic)
        worst = int(np.abs(c[:, c.shape[1] // 2 :]).max(axis=1).argmax())
        fixed, (a, b) = grid(len(lines), arithmetic)[worst : worst + 1], rectangle[axis]

        def along(t: Array, axis: int = axis, fixed: Array = fixed) -> Array:
            return sampler(*((fixed, t) if axis else (t, fixed)), False)[0].ravel()

        share = largest(values) / (largest(lines[worst]) or 1)
        allowed = level * share, 2 * arithmetic.eps * float(max(abs(a), abs(b)) / (b - a))
        if is_hopeless(along, c[worst], limit // len(lines), allowed, arithmetic):
            return True
    return False


def approximate2(
    sampler: Sampler,
    rectangle: Rectangle,
    arithmetic: Arithmetic,
    tol: Number = None,
    first: tuple[int, ...] = (32, 32),
    most: int | None = None,
) -> tuple[Array, Number]:
    """The coefficients, refined in each direction until it chops, and their largest error."""
    sizes, truth, limit = list(first), None, most or MAX_SAMPLES[arithmetic.is_double]
    checks = with_all_digits(CHECKS if arithmetic.is_double else FEW_CHECKS, arithmetic)
    with watching("resolving a function"):
        while True:
            tick(f"{sizes[0]} x {sizes[1]} samples")
            values, floor = sampler(grid(sizes[0], arithmetic), grid(sizes[1], arithmetic), True)
            c, size = coefficients2(values, arithmetic), largest(values)
            magnitudes, keep = np.abs(c), []
            level = max(floor / (16 * size), arithmetic.eps) if size else arithmetic.eps
            for axis, n in enumerate(sizes):
                length = chop(magnitudes.max(axis=1 - axis), min(level, 1e-8)) or n
                short = within(magnitudes.sum(axis=1 - axis), tol * size / 8) if tol else n
                keep.append(min(length, short) if short <= n // 2 else length)
            coarse = [k == n for k, n in zip(keep, sizes)]
            if not any(coarse):
                kept, dropped = _cut(c, keep, values, arithmetic)
                # A plateau that rounding does not explain may be a faint wave.
                if curious := not tol and arithmetic.is_double and dropped > 64 * floor:
                    longer, less = _cut(c, _above_noise(magnitudes), values, arithmetic)
                    if less < dropped / 4 and max(np.divide(longer.shape, sizes)) < 0.8:
                        kept, dropped = longer, less
                    curious = dropped > 64 * floor and max(sizes) < CURIOSITY
                truth = sampler(checks, -checks, False)[0] if truth is None else truth
                miss = largest(on_product(kept, checks, -checks) - truth)
                allowed = max(level ** (2 / 3) * size, (tol or 0) * size / 2)
                matches = miss <= max(16 * (dropped + floor), (tol or 0) * size / 2)
                if dropped <= allowed and matches and not curious:
                    return kept, max(dropped, miss, arithmetic.eps * size)
                coarse = [True, True]
            sizes = [n * (1 + more) for n, more in zip(sizes, coarse)]
            if sizes[0] * sizes[1] > limit or (
                c.size <= ZOOM_AT[arithmetic.is_double] < sizes[0] * sizes[1]
                and _is_hopeless(sampler, rectangle, values, limit, max(level ** (2 / 3), tol or 0))
            ):
                raise ConvergenceError(
                    f"the function cannot be resolved within the limit of {limit} samples on "
                    f"{' x '.join(map(describe, rectangle))}. It must be smooth on the whole "
                    "rectangle; if it is only nearly so, give it a tol.",
                    c,
                )


def separated(c: Array, negligible: Number) -> list[tuple[Array, Array]]:
    """Pairs (a, b) whose outer products sum to c, by elimination with complete pivoting."""
    rest, pairs = c.copy(), []
    for _ in range(min(c.shape)):
        i, j = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        if abs(rest[i, j]) <= negligible:
            break
        a, b = rest[:, j].copy(), rest[i] / rest[i, j]
        rest -= np.outer(a, b)
        lengths = within(a, negligible / 4), within(b * a[i], negligible / 4)
        pairs.append((a[: lengths[0]], b[: lengths[1]]))
    return pairs
