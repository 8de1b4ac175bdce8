"""The two discretisations that a problem in time starts on: a coarse one, and a fine one."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import cast

import numpy as np

from infla.functions.fun import Fun
from infla.operators.numbers import DOUBLE
from infla.operators.numbers.domains import common_mesh
from infla.operators.numbers.errors import DomainError
from infla.problems.time.features import Features, Tails
from infla.problems.time.motion import Motion
from infla.problems.time.tape import Op
from infla.solvers.time.cells import WHOLE, Cells
from infla.solvers.time.scheme import AHEAD, SPARE
from infla.solvers.time.tau import Tau
from infla.solvers.time.windows import MOST_INDICES, Section, Window
from infla.vectors.tails import cut
from infla.vectors.vector import Vector

TERMS, MORE_TERMS = 16, 4  # of a piece in the coarse run; and what the fine run adds
FREE_TERMS = 12  # that are left to the equation, at least, however high its order
SEEN = 1e-3  # of a datum's size: a misfit at which the nodes see all of its features
FINEST_FLOOR = 2**12  # pieces of an interval that the data alone can ask for
HELD = 1e-13  # of a start, whatever the tolerance: a faint ripple may grow, or have a steep rate
DEEPER = 1e6  # a tail is kept this far below the tolerance, and below what could grow to that
MOST_E_FOLDS = 600  # of such growth: more would underflow
BLUR, LEAST_BLUR = 1e-3, 8 * DOUBLE.eps  # of the tolerance: about the fine run's own error


def _blur(tol: float) -> float:
    return float(max(BLUR * tol, LEAST_BLUR))


def on_interval(motion: Motion, features: Features, tol: float) -> tuple[Tau, Tau]:
    """Their cells show the data's features, and hold the start. `tol` is relative."""
    starts, (a, *_, b) = cast(list[Fun], motion.initial), motion.mesh
    own = [(a, *(f._stated if f._open else f._mesh)[1:-1], b) for f in starts]
    cells = Cells.of(common_mesh([features.knots, *own]), motion.space, motion.mesh)
    terms = max(TERMS, FREE_TERMS + max(motion.program.orders))
    for f in features.functions:
        cells = cells.resolving(f, terms, SEEN, WHOLE // FINEST_FLOOR)
    cells = replace(cells, floor=cells.edges)
    for f in starts:
        cells = cells.resolving(f, terms, min(AHEAD * tol, HELD))
    return (
        Tau(motion, cells, terms, _blur(tol), features.is_rough),
        Tau(motion, cells, terms + MORE_TERMS, 0, features.is_rough),
    )


def on_sequences(motion: Motion, tails: Tails, tol: float) -> tuple[Section, Section]:
    """Their window holds the start and the sources."""
    index, sizes, rate = tails
    deeper = DEEPER * math.exp(min(rate * (motion.span[1] - motion.span[0]), MOST_E_FOLDS))
    depth = SPARE * tol / deeper
    sources = index[sizes > SPARE * tol / DEEPER * sizes.max()].tolist()
    live = sources[:1] + sources[-1:]
    if {index[-1], -index[-1]} & set(sources):
        raise DomainError(
            "the equation has a source that does not die out along the sequence, and evolve "
            "follows sequences that do. Subtract the part that stays, far out, from the unknown."
        )
    for v in cast(list[Vector], motion.initial):
        x = cut(v._entries, depth)
        sizes = np.abs(DOUBLE.array(x.table[0]))
        live += x.index[sizes > depth * sizes.max(initial=0)].tolist()
    reach = max(abs(x.order) for x in motion.program.steps if x.op is Op.UNKNOWN)
    floor = range(sources[0], sources[-1] + 1) if sources else range(0)
    empty = Window(floor, floor, reach, motion.space.is_two_sided, deeper)
    window = empty.around(min(live, default=0), max(live, default=0))
    if len(window.span) > MOST_INDICES:
        raise DomainError(
            f"the start needs {len(window.span)} indices, and evolve follows {MOST_INDICES}. Take "
            "one that ends sooner, such as Vector(v[:1000]), or evolve its far parts separately."
        )
    return Section(motion, window, _blur(tol)), Section(motion, window, 0)
