"""An eigenvalue problem."""

from __future__ import annotations

from dataclasses import dataclass

from infla.operators.algebra.base import Operator
from infla.problems.conditions import Conditions
from infla.problems.problem import Setting


@dataclass(frozen=True)
class Pencil:
    """L u = value M u. The user's unknowns are these times `units`."""

    L: Operator
    M: Operator
    conditions: Conditions
    setting: Setting
    units: tuple[float, ...]
