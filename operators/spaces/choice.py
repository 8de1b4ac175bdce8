"""From a user's domain= and space= to a space on each piece."""

from __future__ import annotations

from infla.operators.numbers.domains import (
    UNIT,
    Domain,
    Mesh,
    describe,
    intervals,
    merged,
    mesh_of,
    require_bounded,
)
from infla.operators.numbers.errors import DomainError
from infla.operators.spaces.chebyshev import CHEBYSHEV
from infla.operators.spaces.space import Sequences, Space, checked_space, stated_interval


def kind_of(space: object) -> Space:
    """A user's space for functions, checked; by default, Chebyshev's."""
    if space is None or space is CHEBYSHEV:
        return CHEBYSHEV
    chosen = checked_space(space, "space=")
    if not chosen.has_points or chosen.base() != chosen:
        raise TypeError(f"functions are not held in {chosen}. Use Chebyshev, Legendre or Fourier.")
    return chosen


def mesh_for(domain: Domain | None, space: Space | None, default: Mesh = UNIT) -> Mesh:
    """The mesh that a domain, a space or both state."""
    own = None if domain is None else mesh_of(domain, may_be_endless=True)
    return merged(own, stated_interval(space)) or default


def spaces_on(mesh: Mesh, space: Space | None) -> list[Space]:
    """The space of this kind on each piece."""
    kind = space if Sequences in type(space).__mro__ and space else kind_of(space)
    if kind.is_periodic and len(mesh) > 2:
        raise DomainError(
            f"{type(kind).__name__} series are smooth, and take no breakpoints such as in "
            f"{describe(mesh)}. Leave out space=, and use periodic() for the conditions."
        )
    return [kind.on(interval) for interval in intervals(require_bounded(mesh))]
