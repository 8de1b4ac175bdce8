"""Whether a step has kept to its branch, by the sign of the bordered Jacobian's determinant.

That sign holds along a branch, folds included. It changes across a branch point, and when a step
jumps the gap between two branches that nearly meet.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from infla.functions.fun import Data, Fun
from infla.operators.numbers import is_complex
from infla.operators.numbers.domains import common_mesh
from infla.operators.numbers.errors import InflaError
from infla.problems.dual import Pass
from infla.problems.equations import Equations
from infla.problems.nodal import UnsuitedError
from infla.problems.problem import Setting
from infla.problems.stacked import Stacked
from infla.solvers.dispatch import Request
from infla.solvers.nonlinear.pieces import collocated_at
from infla.solvers.parameters.bordering import Bordered, State
from infla.solvers.parameters.path import Pivot
from infla.solvers.pieces.linear import mesher_for
from infla.solvers.pieces.meshing import Mesher
from infla.solvers.pieces.system import Collocated


def _system(request: Request, equations: Equations, mesher: Mesher) -> Collocated:
    nodes = mesher.nodes(False)
    functions = [
        Stacked.like(x, nodes)
        if isinstance(x, Fun)
        else Stacked(nodes.mesh, np.full((len(nodes.half), 1), x))
        for x in cast(list[Data], request.guess)
    ]
    return collocated_at(equations.at(functions, Pass(nodes=nodes)))


def keeps_orientation(problem: Bordered, a: State, b: State, pivot: Pivot) -> bool:
    """False if the signs at two solutions differ, on one mesh. True if they cannot be had so."""
    functions = [*a.functions, *b.functions]
    if any(f._open or is_complex(f._pieces[0].c) for f in functions):
        return True
    requests = [problem.posed(x, {}, pivot.of, problem.units(a, {})) for x in (a, b)]
    equations = requests[0].equations()
    try:
        mesher = mesher_for(
            Setting(common_mesh(f._stated for f in functions)), functions, equations.count, None
        )
        first, second = (_system(x, equations, mesher).inverse for x in requests)
        return first.sign == second.sign
    except (UnsuitedError, InflaError):
        return True
