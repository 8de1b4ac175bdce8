"""The spaces that operators map between."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from infla.operators.numbers import Number, show, whole
from infla.operators.numbers.domains import UNIT, Mesh, mesh_of, public
from infla.operators.numbers.errors import DomainError


class Space:
    """A set of coefficient sequences, with a meaning."""


@dataclass(frozen=True)
class Sequences(Space):
    """Plain sequences."""


@dataclass(frozen=True)
class Scalars(Space):
    """Single numbers: the range of a functional."""


@dataclass(frozen=True)
class Interlaced(Space):
    """Several spaces at once: coefficient j of part p stands at j * len(parts) + p."""

    parts: tuple[Space, ...]


class Polynomials(Space):
    """T_j (order 0) or C_j^(order), mapped to an interval."""

    def __init__(self, order: int, domain: Any) -> None:
        self._order, self._interval = order, mesh_of(domain)
        if len(self._interval) > 2:
            raise DomainError("a space lies on one interval. Give breakpoints to a Fun or solve.")

    @property
    def order(self) -> int:
        """The parameter lambda of C^(lambda); 0 stands for T."""
        return self._order

    @property
    def domain(self) -> tuple[Number, ...]:
        """The ends of the interval."""
        return public(self._interval)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Polynomials):
            return NotImplemented
        return self._order == other._order and self._interval == other._interval

    def __hash__(self) -> int:
        return hash((self._order, self._interval))

    def __repr__(self) -> str:
        a, b = self._interval
        arguments = [str(self._order)] * (self._order > 0)
        arguments += [f"domain=({show(a)}, {show(b)})"] * (self._interval != UNIT)
        return f"{type(self).__name__}({', '.join(arguments)})"


class Chebyshev(Polynomials):
    """Series in T_j(t) = cos(j arccos t), where t maps `domain` to [-1, 1].

    Examples
    --------
    >>> from infla import Chebyshev, Derivative
    >>> Derivative().on(Chebyshev(domain=(0, 2))).range_space
    Ultraspherical(1, domain=(0, 2))
    """

    def __init__(self, domain: Any = UNIT) -> None:
        super().__init__(0, domain)


class Ultraspherical(Polynomials):
    """Series in C_j^(order), orthogonal under the weight (1 - t^2)^(order - 1/2).

    The normalisation is the usual one, C_j^(l)(1) = binomial(j + 2l - 1, j).

    Parameters
    ----------
    order
        A positive integer.
    domain
        The interval that t maps to [-1, 1].

    Examples
    --------
    >>> from infla import Derivative, Ultraspherical
    >>> Derivative(2).range_space == Ultraspherical(2)
    True
    """

    def __init__(self, order: int, domain: Any = UNIT) -> None:
        super().__init__(whole(order, "the order of an ultraspherical space", 1), domain)


def polynomials(order: int, interval: Mesh) -> Polynomials:
    """The space of this order on an interval that is already checked."""
    space: Polynomials = object.__new__(Ultraspherical if order else Chebyshev)
    space._order, space._interval = order, interval
    return space
