"""Intervals and meshes. Their points are kept exactly, as floats or Fractions."""

from __future__ import annotations

import itertools
import math
import sys
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

import mpmath
import numpy as np

from infla.operators.numbers.arithmetic import DOUBLE, SMALLEST, Arithmetic, Array, Number, show
from infla.operators.numbers.elementary import is_complex
from infla.operators.numbers.errors import DomainError, OpenEndError
from infla.operators.numbers.foreign import exact, is_number
from infla.operators.numbers.precision import working

Point: TypeAlias = Number  # a float or a Fraction, which meets numbers of every type
Mesh: TypeAlias = tuple[Point, ...]

Domain: TypeAlias = Sequence[Number] | Array  # a user's ends and breakpoints

UNIT: Mesh = (-1.0, 1.0)
ULPS = 4  # how far outside an end, or from a breakpoint, a point still counts as on it
THIN = 1000  # times a rounding: a piece that would not survive a move of its ends by one
LISTED = 12  # points of a mesh, in a message


def point(x: Number) -> Point:
    """A real number or an infinite one, as a float if that is exact and else as a Fraction."""
    if type(x) is float and not math.isnan(x):
        return x
    if not is_number(x) or is_complex(exact(x)):
        raise DomainError(
            f"a point of an interval must be a real number, but it is {x!r:.60}."
            + " A rectangle needs an operator built from Partial." * isinstance(x, tuple)
        )
    x = exact(x)
    if not abs(x) <= sys.float_info.max and abs(x) != math.inf:
        raise DomainError(
            f"a point of a domain is {show(x)}. It must be a number in double precision's range, "
            "or np.inf or -np.inf."
        )
    if float(x) == x:
        return float(x)
    if hasattr(x, "_mpf_"):
        sign, mantissa, exponent, _ = x._mpf_
        return Fraction((-1) ** sign * int(mantissa)) * Fraction(2) ** int(exponent)
    return Fraction(x)


def is_bounded(mesh: Mesh) -> bool:
    """Whether both ends are finite."""
    return bool(-math.inf < mesh[0] and mesh[-1] < math.inf)


def require_bounded(mesh: Mesh) -> Mesh:
    """The mesh, if it is."""
    if not is_bounded(mesh):
        raise OpenEndError(
            f"this needs a finite interval, but the domain is {describe(mesh)}. Infinite ones are "
            "taken by Fun, solve and eigs, in double, with no digits=, n=, method=, space= or "
            "split=False."
        )
    return mesh


def mesh_of(domain: Domain, may_be_endless: bool = False) -> Mesh:
    """A user's domain, checked."""
    if domain is UNIT:
        return UNIT
    if isinstance(domain, str) or not hasattr(domain, "__len__") or len(domain) < 2:
        raise DomainError(f"a domain needs two ends, as in (0, 1), but it is {domain!r:.60}.")
    mesh = tuple(map(point, domain))
    if not all(a < b for a, b in intervals(mesh)):
        raise DomainError(
            f"the domain {describe(mesh)} is empty or reversed. List its points in rising order."
        )
    if not is_bounded(mesh):
        return mesh if may_be_endless else require_bounded(mesh)
    if not max(SMALLEST, 4 * slack(mesh)) < mesh[-1] - mesh[0] < math.inf:
        raise DomainError(
            f"{describe(mesh)} is too short, too long or too far from 0 for double precision to "
            "tell its points apart. Shift and rescale the variable."
        )
    return mesh


def public(mesh: Mesh) -> tuple[Number, ...]:
    """A mesh as users see it: mpmath numbers come back as they went in."""

    def restored(x: Point) -> Number:
        if isinstance(x, float) or x.denominator & (x.denominator - 1):
            return x
        exponent = 1 - x.denominator.bit_length()
        return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(x.numerator, exponent))

    return tuple(map(restored, mesh))


def intervals(mesh: Mesh) -> list[Mesh]:
    """The pieces of a mesh."""
    return list(itertools.pairwise(mesh))


def describe(mesh: Mesh) -> str:
    """A mesh, for a message."""
    shown = mesh if len(mesh) <= LISTED else (*mesh[: LISTED // 2], None, mesh[-1])
    return f"[{', '.join('...' if x is None else show(x, DOUBLE.digits + 1) for x in shown)}]"


def extent(mesh: Mesh) -> Point:
    """The size of the larger end, of those that are finite."""
    a, b = abs(mesh[0]), abs(mesh[-1])
    return max(a if a < math.inf else 0.0, b if b < math.inf else 0.0)


def slack(mesh: Mesh, eps: Number = DOUBLE.eps) -> Number:
    """The distance below which two points of this mesh count as one."""
    return ULPS * eps * float(extent(mesh))


def coincide(x: Point, y: Point, mesh: Mesh) -> bool:
    """Whether two points differ by no more than rounding. A float is rounded to double."""
    if x == y:
        return True
    if math.inf in (abs(x), abs(y)):
        return False
    apart = abs(Fraction(x) - Fraction(y))
    bits = DOUBLE.bits if isinstance(x, float) and isinstance(y, float) else working().bits
    return bool(apart * 2 ** (bits - 1) <= ULPS * Fraction(max(extent(mesh), abs(x))))


def merged(first: Mesh | None, second: Mesh | None) -> Mesh | None:
    """The mesh with the breakpoints of both, which must have the same ends."""
    if first is None or second is None or first == second:
        return first or second
    if (first[0], first[-1]) != (second[0], second[-1]):
        error = DomainError(
            f"the domains {describe(first)} and {describe(second)} differ. Build every Fun and "
            "space of a problem on one domain, for example from x = Fun.identity(domain)."
        )
        error.meshes = first, second
        raise error
    own, gap, extra = set(first), slack(first), []
    for before, x, after in zip(second, second[1:], second[2:]):
        near = [] if x in own else first[max((at := bisect_left(first, x)) - 1, 0) : at + 1]
        thin = min(x - before, after - x) / THIN
        if near and not any(
            abs(x - y) <= min(2 * max(gap, slack((x, x))), thin) and coincide(x, y, first)
            for y in near
        ):
            extra.append(x)
    return tuple(sorted([*first, *extra]))


def common_mesh(meshes: Iterable[Mesh | None]) -> Mesh:
    """The mesh with the breakpoints of all, by default that of (-1, 1)."""
    return reduce(merged, meshes, None) or UNIT


def outside(x: Number, mesh: Mesh) -> DomainError:
    """The error for a point that is not in the domain."""
    return DomainError(
        f"x = {show(x, DOUBLE.digits + 2)} is outside the domain {describe((mesh[0], mesh[-1]))}. "
        "Choose a point inside it, or build the problem on a larger domain."
    )


def half_length(interval: Mesh, arithmetic: Arithmetic) -> Number:
    """(b - a) / 2."""
    a, b = interval
    if arithmetic.is_double and isinstance(a, float) and isinstance(b, float):
        return (b - a) / 2
    return arithmetic.number((Fraction(b) - Fraction(a)) / 2)


def distance(a: Point, b: Point) -> Point:
    """b - a, which Python would round to double before it subtracts a float from a Fraction."""
    return b - a if type(a) is type(b) else Fraction(b) - Fraction(a)


def near_zero(interval: Mesh, whole: Mesh) -> Mesh:
    """Part of `whole`, both moved to 0 if they are far from it, where points round more finely."""
    a, b = whole
    if min(abs(a), abs(b)) <= b - a:
        return interval
    return tuple(distance(a, x) for x in interval)  # exact, as the ends are within a factor of 2


def residue(x: Point, arithmetic: Arithmetic) -> Number:
    """What rounding to this precision takes from a point."""
    if isinstance(x, float):
        return 0
    return arithmetic.number(x - Fraction(point(arithmetic.number(x))))


def from_unit(t: Number, interval: Mesh, arithmetic: Arithmetic) -> Number:
    """The points of `interval` that correspond to t in [-1, 1].

    Each is rounded on its own. A rounded midpoint would move them all one way.
    """
    a, b = (arithmetic.number(end) / 2 for end in interval)
    middle, offsets = a + b, t * half_length(interval, arithmetic)
    lost = (a - middle) + b if abs(a) > abs(b) else (b - middle) + a
    lost += (residue(interval[0], arithmetic) + residue(interval[1], arithmetic)) / 2
    return (offsets + lost if lost else offsets) + middle


def located(x: Array, interval: Mesh, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """Points mapped to [-1, 1], as offsets from the nearest of -1, 0 and 1, and that one."""
    (a, b), half = map(arithmetic.number, interval), half_length(interval, arithmetic)
    left, right = (
        ((x - end) - lost if (lost := residue(exact, arithmetic)) else x - end) / half
        for end, exact in zip((a, b), interval)
    )
    low, high = left < 0.5, right > -0.5
    middle = x / half if a == -b else left - 1
    return np.where(low, left, np.where(high, right, middle)), high.astype(float) - low
