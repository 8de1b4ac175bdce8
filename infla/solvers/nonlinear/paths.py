"""Two ways to a start for Newton's method by pieces: marching, and vanishing viscosity."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import scipy

from infla.adaptive.effort import QUICK_WORK
from infla.adaptive.progress import tick
from infla.functions.fun import Fun
from infla.operators.numbers import largest, show
from infla.operators.numbers.arithmetic import TINY
from infla.operators.numbers.domains import THIN, slack
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.spaces.series import Tracking
from infla.operators.spaces.stack import derivatives
from infla.problems.dual import Pass
from infla.problems.equations import Equations, Linearisation, unknowns_of
from infla.problems.stacked import Stacked
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.iterates import bare
from infla.solvers.nonlinear.newton import BlowUpError
from infla.solvers.nonlinear.pieces import NewtonByPieces, collocated_at
from infla.solvers.nonlinear.steps import Steps
from infla.solvers.pieces.meshing import Mesher
from infla.solvers.pieces.system import Collocated
from infla.solvers.solutions import packed

STAGE_WORK = QUICK_WORK / 16  # for one stage of a path, since a shorter one is the cheaper remedy
RETREAT = 4  # by which a stage shrinks after a failure
FIRST_STRIDE = 1 / 16  # of the domain
SHORTEST_STRIDE = 1e-9  # of the way gone: a solution that needs shorter ones is blowing up
SETTLED = 1e-8  # a step after which quadratic convergence leaves only rounding
AIMED_STEPS = (
    6  # of Newton's in a stage: with fewer the next is longer, and with more it is shorter
)
STRETCH = 1.25  # a stride, so as to leave no sliver before a knot

FIRST_FALL, FASTEST_FALL, SLOWEST_FALL = 4.0, 100.0, 1.02  # of the viscosity, in one stage
NEAR_PATH, ON_PATH = 0.02, 1e-10  # a step that ends a stage: beside its first, or outright
ROUGH = Options(1e-6)
MAX_STAGES = 100


def next_stride(stride: float, steps: int) -> float:
    """The length of the stage after one that took so many of Newton's steps."""
    return stride * 2 ** (min(AIMED_STEPS - steps, 2) / 2)


def is_near_path(steps: Steps) -> bool:
    """Whether a stage is solved well enough to start the next."""
    return bool(steps[-1] <= max(NEAR_PATH * max(steps), ON_PATH))


def _continuing(equations: Equations, last: list[Stacked], orders: list[int]) -> Equations:
    """The equations, with the conditions that the unknowns start as `last` end."""
    x, half = float(last[0].knots[-1]), (last[0].knots[-1] - last[0].knots[-2]) / 2
    rows = [(j, k) for j, order in enumerate(orders) for k in range(order)]
    values = [
        (last[j].rows[-1] @ derivatives(last[j].rows.shape[1], k)).sum() / half**k for j, k in rows
    ]
    step = copy.copy(equations)
    step.listed, step.bc = [], lambda *u: [u[j].diff(k)(x) - y for (j, k), y in zip(rows, values)]
    return step


def marched_by_pieces(newton: NewtonByPieces, start: list[Fun], orders: list[int]) -> list[Fun]:
    """An initial-value problem's solution, a stretch at a time. `newton` gets its mesh."""
    whole, step, found = newton.mesher, newton.equations, cast(list[list[Stacked]], [])
    a, b = whole.mesh[[0, -1]].tolist()
    left, stride, count, values = a, FIRST_STRIDE * (b - a), 0, [u(a) for u in start]
    while left < b:
        tick(f"x = {show(left, 4)}")
        knots = whole.mesh[np.searchsorted(whole.mesh, left, "right") :]
        inner = knots[: max(np.searchsorted(knots, left + STRETCH * stride, "right"), 0)]
        mesh = np.append(left, inner if len(inner) else left + stride)
        mesher = replace(whole, mesh=mesh)
        stage = NewtonByPieces(step, mesher, newton.setting, Options(), STAGE_WORK * len(mesh))
        guess = [Stacked(mesh, np.full((len(mesh) - 1, 1), y)) for y in values]
        try:
            last = cast(list[Stacked], stage.approach([*guess], lambda steps: steps[-1] <= SETTLED))
        except ConvergenceError as error:
            stride = (mesh[-1] - left) / RETREAT
            if stride > SHORTEST_STRIDE * (left - a) + THIN * slack((a, b)):
                continue
            raise _stopped(left, found) from error
        whole.require_room(count := count + len(last[0].rows))
        stride = next_stride(
            min(stride, mesh[-1] - left) if len(stage.steps) > AIMED_STEPS else stride,
            len(stage.steps),
        )
        found.append(last)
        left, values, step = (
            float(mesh[-1]),
            [u.rows[-1].sum() for u in last],
            _continuing(step, last, orders),
        )
    whole.mesh = (joined := _joined(found))[0].knots
    return [*joined]


def _joined(stages: list[list[Stacked]]) -> list[Stacked]:
    knots = np.concatenate([stages[0][0].knots[:1], *(x[0].knots[1:] for x in stages)])
    return [Stacked(knots, np.vstack([u.rows for u in own])) for own in zip(*stages)]


def _stopped(x: float, stages: list[list[Stacked]]) -> ConvergenceError:
    partial = packed([bare(u, Tracking.ALL) for u in _joined(stages)]) if stages else None
    return BlowUpError.at(x, partial)


class Viscous(Equations):
    """The equations, with `extra` times their highest derivatives added, at their mean weights."""

    def __init__(self, equations: Equations, system: Collocated) -> None:
        vars(self).update(vars(equations))
        length, orders, count = np.ptp(system.nodes.mesh), system.orders, len(system.orders)
        means, sizes = np.zeros((count, count), complex), np.zeros(count)
        for (i, j, k), a in system.weights.items():
            sizes[i] += largest(a) / length**k
            means[i, j] += a.mean() * (k == orders[j])
        columns = scipy.optimize.linear_sum_assignment(np.log(np.abs(means) + TINY), maximize=True)[
            1
        ]
        self.leading = [
            (j, orders[j], np.real_if_close(means[i, j]).item()) for i, j in enumerate(columns)
        ]
        self.extra = max(
            size * length**k / (abs(a) or np.inf) for size, (_, k, a) in zip(sizes, self.leading)
        )

    def at(self, functions: Sequence[Fun], run: Pass, with_listed: bool = True) -> Linearisation:
        state, u = super().at(functions, run, with_listed), unknowns_of(functions, run)
        terms = (self.extra * a * u[j].diff(k) for j, k, a in self.leading)
        return replace(state, equations=[x + y for x, y in zip(state.equations, terms)])


def coarsened(mesher: Mesher, u: list[Fun]) -> None:
    """Drop every other knot among those whose two pieces have far more nodes than they need."""
    spare = np.ones(len(mesher.mesh) - 1, bool)
    for f in cast(list[Stacked], u):
        spare &= np.abs(f.rows[:, mesher.count // 4 :]).max(axis=1) <= ON_PATH * f._size
    free = np.flatnonzero(spare[:-1] & spare[1:] & ~np.isin(mesher.mesh[1:-1], mesher.fixed)) + 1
    mesher.mesh = np.delete(mesher.mesh, free[::2])


def by_viscosity(newton: NewtonByPieces, start: list[Fun]) -> list[Fun]:
    """A solution, followed as the highest derivatives fall from ruling to their own weight.

    Layers then sharpen a little at each stage, and move by no more than their width.
    """
    mesher, u = newton.mesher, newton._start(start)
    viscous = Viscous(newton.equations, collocated_at(newton.on(mesher.nodes(False), u)))
    reached, fall = (1 + viscous.extra) * FIRST_FALL, FIRST_FALL
    for _ in range(MAX_STAGES):
        viscous.extra, mesh = max(reached / fall, 1) - 1, mesher.mesh
        tick(f"viscosity {show(1 + viscous.extra, 2)} times its own")
        stage = NewtonByPieces(viscous, mesher, newton.setting, ROUGH, STAGE_WORK)
        try:
            u, reached = stage.approach(u, is_near_path), 1 + viscous.extra
        except ConvergenceError:
            mesher.mesh, fall = mesh, (reached / (1 + viscous.extra)) ** (1 / RETREAT)
            if fall < SLOWEST_FALL:
                raise
            continue
        if reached == 1:
            return u
        fall = min(math.exp(next_stride(math.log(fall), len(stage.steps) + 2)), FASTEST_FALL)
        coarsened(mesher, u)
    raise ConvergenceError(f"the viscosity has not vanished after {MAX_STAGES} stages.")
