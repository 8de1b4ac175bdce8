"""What every solver may ask of a space, and the spaces of plain sequences."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Protocol, Self, cast

import numpy as np

from infla.operators.matrices.bands import Band, Row
from infla.operators.matrices.reindexing import fold, unfold
from infla.operators.numbers import Arithmetic, Array, Number, RangeError, largest, show
from infla.operators.numbers.domains import UNIT, Domain, Mesh, Point, half_length, mesh_of, public
from infla.operators.numbers.errors import DomainError
from infla.operators.numbers.precision import working


class Space(Protocol):
    """Coefficient sequences, with a meaning. The defaults are those of plain sequences.

    Arrays hold series along their last axis, and matrices are at the working precision. A
    *place* names a point of the interval, or an entry, in a way of the space's own.

    Attributes
    ----------
    interval
        The ends, which t in [-1, 1] is mapped to.
    order
        Its rank among its kin: derivatives and conversions raise it.
    has_points
        Whether it holds functions, of which the first is the constant 1.
    is_periodic
        Whether those all join up at the ends, so that an equation needs no conditions.
    is_two_sided
        Whether it holds sequences that are indexed by all the integers.
    """

    interval: Mesh = UNIT
    order: float = 0
    has_points: bool = False
    is_periodic: bool = False
    is_two_sided: bool = False

    def __hash__(self) -> int:
        return hash((self.order, self.interval))

    def _lacks(self, what: str) -> TypeError:
        return TypeError(f"{what} does not act on {self}.")

    def on(self, interval: Mesh) -> Space:
        """The space of this kind on another interval."""
        return self

    def base(self) -> Space:
        """The space of its kin in which functions are held."""
        return self

    def longest(self, arithmetic: Arithmetic) -> int:
        """The most coefficients that are tried, by default."""
        return arithmetic.longest

    # Norms

    def peak(self, c: Array, most: int | None = None) -> tuple[Number, float]:
        """About the largest absolute value, and its place. `most` points may be enough."""
        return largest(c), int(np.abs(c).argmax())

    def bound(self, c: Array) -> Number:
        """A bound on that value, which is cheap."""
        return largest(c)

    def row(self, place: float, start: int, stop: int) -> Array:
        """The basis at a place, in double."""
        return np.asarray(np.arange(start, stop) == place)

    def inner(self, a: Array, b: Array, arithmetic: Arithmetic) -> Number:
        """The L2 inner product, which conjugates a."""
        return (a.conj() * b).sum()

    def evaluation_error(self, c: Array, arithmetic: Arithmetic) -> Number:
        """About the most that rounding adds to a value."""
        return 0

    # Matrices

    def common(self, other: Space) -> Space:
        """The space that this and another one convert to."""
        raise DomainError(f"operators into {self} and into {other} cannot be added.")

    def conversion(self, target: Space) -> Band:
        """S, which rewrites a series in another space."""
        raise DomainError(
            f"{self} has no banded conversion to {target}. Check that the operators fit together: "
            "A.on(space) binds one to a space, and solve and eigs take space=."
        )

    def converted(self, c: Array, arithmetic: Arithmetic) -> Array:
        """Series of the base, in this space."""
        return c

    def restored(self, c: Array, arithmetic: Arithmetic) -> Array:
        """The inverse of `converted`."""
        return c

    def derivative(self, order: int) -> tuple[Band, Space]:
        """D^order for a positive order, and its range."""
        raise self._lacks("Derivative")

    def antiderivative(self) -> tuple[Band, Space]:
        """A right inverse of D, and its range."""
        raise self._lacks("the integral from the left end")

    def multiplication(self, a: Array) -> tuple[Band, Space]:
        """M[a] for a series of the base, and its range."""
        raise self._lacks("Multiplication")

    def evaluation(self, x: Point, order: int) -> Row:
        """The order-th derivatives of the basis at a point."""
        raise self._lacks("Evaluation")

    def integration(self) -> Row:
        """The integrals of the basis over the interval."""
        raise self._lacks("Integral")

    # Series, in a base that has points

    def grid(self, n: int, arithmetic: Arithmetic) -> Array:
        """n values of t, falling, and none at an end. n is a power of two."""
        raise self._lacks("sampling")

    def to_coefficients(self, values: Array, arithmetic: Arithmetic) -> Array:
        """The interpolant through values on the grid."""
        raise self._lacks("sampling")

    def to_values(self, c: Array, n: int, arithmetic: Arithmetic) -> Array:
        """The values on the grid of size n, which is at least the length of the series."""
        raise self._lacks("sampling")

    def to_chebyshev(self, c: Array, arithmetic: Arithmetic) -> Array:
        """The same functions as Chebyshev series, in which roots are found and pieces cut."""
        raise self._lacks("sampling")

    def from_chebyshev(self, c: Array, arithmetic: Arithmetic) -> Array | None:
        """The inverse of `to_chebyshev`, or None if only sampling can tell."""
        return None

    def point(self, place: float) -> float:
        """The t of a place."""
        raise self._lacks("sampling")

    def place(self, t: float) -> float:
        """The inverse of `point`. A grid is even in the place, which spans pi."""
        raise self._lacks("sampling")

    def evaluate(self, c: Array, x: Array, arithmetic: Arithmetic) -> Array:
        """One series, at a vector of points of the interval."""
        raise self._lacks("Evaluation")

    def diff(self, c: Array, arithmetic: Arithmetic) -> Array:
        """The derivatives."""
        raise self._lacks("Derivative")

    def product(self, a: Array, b: Array, arithmetic: Arithmetic) -> Array:
        """The product of the series a with each series in b."""
        raise self._lacks("Multiplication")

    def integral(self, c: Array, arithmetic: Arithmetic) -> Array:
        """The integrals over the interval, in an axis of length one."""
        raise self._lacks("Integral")


@dataclass(frozen=True)
class Sequences(Space):
    """Plain sequences."""

    def positions(self, index: Array) -> Array:
        """Where the entries with these indices stand among the coefficients."""
        return fold(index) if self.is_two_sided else index

    def indices(self, count: int) -> Array:
        """The indices of the first coefficients."""
        return unfold(np.arange(count)) if self.is_two_sided else np.arange(count)


@dataclass(frozen=True)
class TwoSidedSequences(Sequences):
    """Sequences indexed by all the integers, in the order 0, -1, 1, -2, 2, ..."""

    is_two_sided = True


def sequences(two_sided: bool) -> Sequences:
    """One of the two spaces of sequences."""
    return TwoSidedSequences() if two_sided else Sequences()


@dataclass(frozen=True)
class Scalars(Space):
    """Single numbers: the range of a functional, which read a function of the space `origin`."""

    origin: Space | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Interlaced(Space):
    """Several spaces at once: coefficient j of part p stands at j * len(parts) + p."""

    parts: tuple[Space, ...]


class Functions(Space):
    """Functions on an interval. One made with no domain may take a problem's."""

    has_points = True
    has_domain = True

    def __init__(self, domain: Domain | None = None) -> None:
        self.has_domain = domain is not None
        self.interval = UNIT if domain is None else mesh_of(domain)
        if len(self.interval) > 2:
            raise DomainError("a space lies on one interval. Give breakpoints to a Fun or solve.")

    @property
    def domain(self) -> tuple[Number, ...]:
        """The ends of the interval."""
        return public(self.interval)

    @classmethod
    def _of(cls, interval: Mesh, order: float = 0) -> Self:
        """The space on an interval that is already checked."""
        space = object.__new__(cls)
        space.interval, space.order = interval, order
        return space

    def on(self, interval: Mesh) -> Self:
        return self._of(interval, self.order)

    def half(self, arithmetic: Arithmetic) -> Number:
        """dx / dt."""
        return half_length(self.interval, arithmetic)

    def scaling(self, order: int, factor: Number = 1) -> Number:
        """factor (dt / dx)^order, at the working precision."""
        try:
            scaled = factor * self.half(working()) ** -order
        except OverflowError:
            scaled = math.inf
        if not 0 < scaled < math.inf:
            raise RangeError
        return scaled

    def bound(self, c: Array) -> Number:
        return np.add.reduce(np.abs(c))

    def inner(self, a: Array, b: Array, arithmetic: Arithmetic) -> Number:
        return self.integral(self.product(a.conj(), b, arithmetic), arithmetic)[0]

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return self.order == other.order and self.interval == other.interval

    __hash__ = Space.__hash__

    def __repr__(self) -> str:
        a, b = self.interval
        arguments = [f"{self.order:g}"] * (self.order >= 1)
        arguments += [f"domain=({show(a)}, {show(b)})"] * (self.interval != UNIT)
        return f"{type(self).__name__}({', '.join(arguments)})"


def checked_space(space: object, what: str) -> Space:
    """A user's space."""
    if Space not in type(space).__mro__:
        raise TypeError(f"{what} takes a space, such as Legendre(), not {space!r:.60}.")
    return cast(Space, space)


def stated_interval(space: Space | None) -> Mesh | None:
    """The interval of a space, if it was made with one."""
    return space.interval if space and getattr(space, "has_domain", False) else None
