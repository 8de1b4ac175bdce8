"""An eigenvalue problem."""

from __future__ import annotations

from dataclasses import dataclass

from infla.operators.algebra.base import Operator
from infla.operators.numbers.domains import Mesh
from infla.problems.conditions import Conditions


@dataclass(frozen=True)
class Pencil:
    """L u = value M u. The user's unknowns are these times `units`."""

    L: Operator
    M: Operator
    conditions: Conditions
    mesh: Mesh | None
    units: tuple[float, ...]
