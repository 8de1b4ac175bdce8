"""Where a real function changes sign, and how well those places are known."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from infla.functions.roots import roots, zero_level
from infla.operators.algebra.functionals import is_rounded
from infla.operators.numbers import Number, arithmetic_of, is_complex, largest, noise, summed
from infla.operators.numbers.domains import (
    Mesh,
    Point,
    distance,
    from_unit,
    half_length,
    intervals,
    point,
    slack,
)
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series
from infla.operators.spaces.transforms import grid, peak, to_coefficients

# ((1 + t) / 2)^8, scaled to the integral 1: it stands for a pulse at the right end of [-1, 1].
PULSE = np.polynomial.chebyshev.chebpow([0.5, 0.5], 8) * 4.5
SLIVER = 256  # times the distance at which points coincide: a thinner piece is all rounding
INSIDE = -0.94, -0.4, 0, 0.4, 0.94  # where the sign between two roots is read
EXTRA_BITS, SPOILT_BITS = 256, 20  # to find a line's root exactly; those of them that it may lose
NEAR_ZERO = 16  # times its error: a value that may be a root's
ORDERS = range(1, 5)  # of the roots that are told apart
LOOKS = 64  # points of a part, at which a switch is seen to stand clear of its error
LOST = 2  # times its error: a value of no known sign


class Blur(NamedTuple):
    """A length and a height that are lost in the rounding of a whole function."""

    width: Number
    height: Number

    @staticmethod
    def of(pieces: Sequence[Series]) -> Blur:
        """Those of the function with these pieces."""
        eps, ends = pieces[0].arithmetic.eps, (pieces[0].interval[0], pieces[-1].interval[1])
        return Blur(slack(ends, eps), NEAR_ZERO * eps * max(largest(x.c) for x in pieces))


def between_roots(series: Series, blur: Blur | None = None) -> Mesh:
    """The ends of the interval, and the roots between them but those that `blur` joins to one."""
    (a, b), gap = series.interval, slack(series.interval, series.arithmetic.eps)
    points, number = list(map(point, roots(series))), series.arithmetic.number
    gaps = [gap, gap]
    if blur and points and blur.width > gap:
        heights = np.abs(series.evaluate(series.arithmetic.array([a, b])))
        gaps = [blur.width if height <= blur.height else gap for height in heights]
    apart = (x for x in points if gaps[0] < number(distance(a, x)))
    return (a, *(x for x in apart if gaps[1] < number(distance(x, b))), b)


def signed_parts(series: Series, knots: Mesh) -> list[tuple[Mesh, int, bool]]:
    """The intervals on which a real series keeps its sign, the sign, and whether they are exact.

    `knots` are those of `between_roots`.
    """
    inner = series.arithmetic.array(knots[1:-1])
    exact = not any(map(is_rounded, knots[1:-1])) and not (series.evaluate(inner) != 0).any()
    parts: list[tuple[Mesh, int, bool]] = []
    for low, high in intervals(knots):
        t = series.arithmetic.array(INSIDE)
        value = max(series.on_part(t, (low, high)), key=abs)
        sign = int(value > 0) - int(value < 0)
        if parts and parts[-1][1] == sign:
            low = parts.pop()[0][0]
        parts.append(((low, high), sign, exact))
    return parts


def _parts_of_line(series: Series) -> list[tuple[Mesh, int, bool]] | None:
    """`signed_parts` of an exact line, like x - 0.3, if its root is a double; else None."""
    if not series.recipe or len(series.c) != 2:
        return None
    fine, (a, b) = series.at(arithmetic_of(series.arithmetic.bits + EXTRA_BITS)), series.interval
    if len(fine.c) != 2 or not fine.c[1]:
        return None
    root = from_unit(-fine.c[0] / fine.c[1], (a, b), fine.arithmetic)
    x, rise = float(root), 1 if fine.c[1] > 0 else -1
    if abs(root - x) > 2**SPOILT_BITS * fine.arithmetic.eps * float(max(abs(a), abs(b))):
        return None
    if min(distance(a, x), distance(x, b)) <= slack((a, b)):
        return None
    return [((a, x), -rise, True), ((x, b), rise, True)]


def play_of(series: Series, x: Point) -> Number:
    """How far the series' own error could move a root at x; 0 if the series is not near zero."""
    arithmetic, size = series.arithmetic, series.size()
    at, half = arithmetic.array([x]), half_length(series.interval, arithmetic)
    error = max(peak(sample)[0] for sample in series.doubt()) + arithmetic.eps * size
    if not error or abs(series.evaluate(at)[0]) > NEAR_ZERO * (error + zero_level(series, size)):
        return 0
    play, slope = 2 * half, replace(series, noise=None)
    for order in ORDERS:  # at a root of this order, the function grows like that power
        slope = slope.diff().scale(half)
        if rate := abs(slope.evaluate(at)[0]) / math.factorial(order):
            play = min(play, half * (error / rate) ** (1 / order))
    return play + arithmetic.eps * abs(at[0])


def blurred(step: Series, plays: list[tuple[Point, Number]]) -> Series:
    """One constant piece of a sign, with the play of its roots as error samples.

    A jump of 2 that moves by d changes an integral by 2 d. The samples hold that area beside it.
    """
    (a, b), arithmetic = step.interval, step.arithmetic
    samples, half = arithmetic.zeros((noise.SAMPLES, 1)), half_length(step.interval, arithmetic)
    for x, play in plays:
        shape = PULSE * (-1 if x == a else 1) ** np.arange(len(PULSE)) if x in (a, b) else 1
        area = noise.pattern(1, hash(float(x))) * (2 * play / half)
        samples = summed(samples, area * shape, arithmetic)
    return replace(step, noise=samples if samples.any() else None, recipe=None)


def _is_thin(interval: Mesh, ends: Mesh) -> bool:
    """Whether a piece is all within the play of its ends."""
    return bool(distance(*interval) < SLIVER * slack(ends))


def doubted(piece: Series, switch: Series, height: Number = None) -> Series:
    """A piece, with an error wherever the switch that chose it is lost in its own.

    That error is of this `height`, or else the switch's.
    """
    if not piece.tracking or not switch.tracking or len(switch.c) == 1:
        return piece
    arithmetic, t = switch.arithmetic, grid(LOOKS, switch.arithmetic)
    error = max(switch.space.peak(x)[0] for x in switch.doubt()) + arithmetic.eps * switch.size()
    is_lost = np.asarray(np.abs(switch.on_part(t, piece.interval)) < LOST * error, bool)
    if not is_lost.any():
        return piece
    shape = to_coefficients(arithmetic.array(is_lost * 1.0), arithmetic) * (height or LOST * error)
    samples = noise.pattern(1, noise.seed_of(switch.c)) * shape
    if (own := piece.space.from_chebyshev(samples, arithmetic)) is None:
        piece, own = piece.in_chebyshev(), samples
    return replace(piece, noise=summed(piece.doubt(), own, arithmetic), recipe=None)


def _steps(source: Series, ends: Mesh) -> Iterator[Series]:
    """The sign of one piece of a function whose domain has these ends."""
    arithmetic, line = source.arithmetic, _parts_of_line(source)
    knots = () if line else between_roots(source)
    parts = line or signed_parts(source, knots)
    exact, slivers = parts[0][2] and source.recipe, []
    for side in (0, -1):  # a switch that rounding has put just inside an end goes to that end
        (low, high), *_ = parts[side]
        width = arithmetic.number(distance(low, high))
        if width < SLIVER * slack(ends, arithmetic.eps) and not source.recipe and len(parts) > 1:
            parts.pop(side)
            (a, b), sign, _ = parts[side]
            parts[side] = (min(a, low), max(b, high)), sign, False
            slivers.append((source.interval[side], width))
    for (a, b), sign, _ in parts:
        step = replace(
            Series.exact([sign], chebyshev((a, b)), arithmetic), tracking=source.tracking
        )
        if not exact and source.tracking:
            plays = [(x, play_of(source, x)) for x in knots if a <= x <= b and x not in ends]
            step = blurred(step, plays + [x for x in slivers if x[0] in (a, b)])
            step = step if _is_thin((a, b), ends) else doubted(step, source, 1)
        elif not exact:
            step.recipe = None
        yield step


def steps_of(pieces: Sequence[Series]) -> list[list[Series]]:
    """The sign of each piece of a real function, with breakpoints where it changes."""
    if any(is_complex(x.c) for x in pieces):
        raise TypeError("sign needs real Funs. Take .real, or abs, first.")
    ends = pieces[0].interval[0], pieces[-1].interval[1]
    return [list(_steps(source.in_chebyshev(), ends)) for source in pieces]


def indicator(steps: Pieces, values: dict[int, int]) -> Pieces:
    """The function with these values where a sign is -1, 0 and 1. Its jumps are as uncertain."""
    pieces = []
    for step in steps:
        piece = Series.exact([values[round(float(step.c[0]))]], step.space, step.arithmetic)
        recipe = piece.recipe if step.recipe else None
        pieces.append(replace(piece, noise=step.noise, recipe=recipe, tracking=step.tracking))
    return tuple(pieces)


def jump_between(left: Series, right: Series) -> Number:
    """The size of the jump from one piece to the next, or 0 if it may be rounding."""
    x = left.arithmetic.array(left.interval[1:])
    jump = abs(right.evaluate(x)[0] - left.evaluate(x)[0])
    return jump if jump > (largest(left.c) + largest(right.c)) * left.arithmetic.eps**0.5 else 0


def with_play(piece: Series, before: Series, play: Number) -> Series:
    """A piece, with the error that comes if the jump at its left end is off by so much."""
    if not play or not (jump := jump_between(before, piece)):
        return piece
    area = blurred(piece, [(piece.interval[0], play * jump / 2)]).noise
    if area is None:  # it has underflowed
        return piece
    return replace(piece, noise=summed(piece.doubt(), area, piece.arithmetic))
