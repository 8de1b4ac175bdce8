"""Cutting a mesh until a linear problem's solution is resolved on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infla.adaptive.effort import CALL, spend
from infla.adaptive.progress import tick
from infla.adaptive.qr import MAX_BYTES, TooLongError
from infla.functions.fun import Fun
from infla.functions.resolve import SAMPLE_WORK
from infla.operators.numbers import DOUBLE, Array, Number
from infla.operators.numbers.errors import ConvergenceError
from infla.problems.nodal import Nodes, UnsuitedError
from infla.solvers.pieces.rates import needs_of
from infla.solvers.pieces.system import Collocated

NODES, FEW_NODES = 32, 16  # of a piece; and where the data alone make CROWDED many
CROWDED = 2048  # pieces times the square of the unknowns
FILL = 0.5  # the share of a piece's nodes that a datum's series is first given
MOST_PIECES = 2**16
ENTRY_BYTES = 64  # for each entry of a block: itself, its factors, and what forming them takes
NARROWEST, THINNEST = (
    16,
    1e-40,
)  # ulps of its ends, and of the domain: a piece that is not cut again
ABOVE_NOISE = 8  # times the tail of a perturbation's response: a tail that is the solution's own
MOST_PARTS = 4  # into which one round cuts a piece for its tail
MAX_ROUNDS = 200


@dataclass
class Mesher:
    """A mesh, and what it may become.

    Attributes
    ----------
    fixed
        The knots of the data, where layers may stand.
    most
        The most coefficients in all, if the user has limited them.
    is_final
        Whether it is cut no further.
    """

    mesh: Array
    fixed: Array
    unknowns: int
    most: int | None = None
    is_final: bool = False

    def __post_init__(self) -> None:
        self.count = NODES if len(self.fixed) * self.unknowns**2 <= CROWDED else FEW_NODES

    def nodes(self, tracked: bool) -> Nodes:
        """The nodes of the mesh as it stands."""
        self.require_room(len(self.mesh) - 1)
        return Nodes(self.mesh, self.count, tracked)

    def completed(self, system: Collocated) -> Collocated:
        """A system as it is solved on this kind of mesh."""
        return system

    def needs(self, system: Collocated) -> tuple[Array, Array | None]:
        """The parts and the halvings that its coefficients ask for."""
        return needs_of(system)

    def aimed(self, parts: Array, found: Solved, whole: Array) -> Array:
        """The parts to cut pieces into, given those that a solution's tails ask for."""
        return parts

    def require_room(self, pieces: float) -> None:
        """Raise if so many pieces pass a limit."""
        size = self.count * self.unknowns
        limit = min(MOST_PIECES, MAX_BYTES // (ENTRY_BYTES * size**2))
        if self.most and pieces * size > self.most:
            raise TooLongError(f"the solution is not resolved within max_n = {self.most}.")
        if pieces > limit:
            raise TooLongError(
                f"the solution needs more than the limit of {limit} pieces. It oscillates very "
                "fast, or the data are rough: shorten the domain, or smooth the data."
            )

    def take_in(self, f: Fun) -> None:
        """Add a function's knots, and enough more that the nodes see all of its series."""
        mesh, lengths = DOUBLE.array(f._mesh), np.array([len(x.c) for x in f._pieces])
        parts = np.ceil(lengths / (FILL * self.count) - 0.5).clip(1).astype(int)
        piece, share = _shares(parts)
        extra = mesh[piece] + np.diff(mesh)[piece] * np.sin(share * (np.pi / 2)) ** 2
        self.add(np.append(mesh, extra))

    def add(self, knots: Array) -> bool:
        """Add those knots that leave no piece too narrow, and say whether there were any."""
        mesh, knots = self.mesh, np.unique(knots)
        knots = knots[(knots > mesh[0]) & (knots < mesh[-1])]
        at = np.searchsorted(mesh, knots)
        gaps = np.minimum(
            np.minimum(mesh[at] - knots, knots - mesh[at - 1]), np.diff(knots, prepend=-np.inf)
        )
        least = np.maximum(NARROWEST * DOUBLE.eps * np.abs(knots), THINNEST * (mesh[-1] - mesh[0]))
        self.mesh = np.sort(np.append(mesh, knots[gaps > least]))
        return len(self.mesh) > len(mesh)

    def cut(self, parts: Array, halvings: Array | None = None) -> bool:
        """Cut pieces into equal parts, and grade them toward the data's knots."""
        if self.is_final:
            return False
        mesh, lengths = self.mesh, np.diff(self.mesh)
        self.require_room(parts.sum())
        piece, share = _shares(parts.astype(int))
        knots = [mesh[piece] + lengths[piece] * share]
        if halvings is not None and halvings.any():
            is_fixed = np.isin(mesh, self.fixed)
            for side, counts in enumerate(halvings * [is_fixed[:-1], is_fixed[1:]]):
                self.require_room(counts.sum())
                piece, share = _shares(counts.astype(int) + 1)
                steps = lengths[piece] * 0.5 ** np.rint(share * (counts[piece] + 1))
                knots.append(mesh[piece + side] + steps * (1 - 2 * side))
        return any(map(len, knots)) and self.add(np.concatenate(knots))


def _shares(parts: Array) -> tuple[Array, Array]:
    """The points between so many equal parts of each piece: the piece, and the way along it."""
    piece = np.repeat(np.arange(len(parts)), parts - 1)
    steps = np.arange(len(piece)) + 1 - np.repeat(np.cumsum(parts - 1) - (parts - 1), parts - 1)
    return piece, steps / parts[piece]


def parts_for(tails: Array, heads: Array, goals: Array) -> Array:
    """How many parts pieces need, if the logarithm of a tail is proportional to that number."""
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(np.log(goals / heads) / np.log(tails / heads), nan=2)
    return np.asarray(np.ceil(np.abs(ratios)).clip(2, MOST_PARTS))


class Solved(NamedTuple):
    """A solution, the tails that it has, and those that rounding would give it."""

    system: Collocated
    x: Array
    tails: Array
    floors: Array
    scatter: list[Number]  # the effect of that rounding on each unknown


def rough_pieces(found: Solved, whole: Array, tol: Number, sizes: Sequence[Number]) -> Array:
    """The parts to cut each piece into, for a tail that is too large or has too large an effect."""
    system, _, tails, floors, scatter = found
    goals, own = tol * np.array(sizes)[:, None], tails * (tails > ABOVE_NOISE * floors)
    heads = np.array([np.abs(c[:, 1:]).max(axis=1) for c in system.split(whole)])
    parts = np.where(own > goals, parts_for(own, heads, goals), 1).max(axis=0)
    if not own.any() or not len(system.border.at):
        return np.asarray(parts)
    response = system.response(defects := system.defects(own * (own <= goals)))
    peaks = [gauge.peak(response) for gauge in system.gauges]
    worst = max(range(len(peaks)), key=lambda j: peaks[j][0] / (goals[j, 0] or np.inf))
    if peaks[worst][0] > max(goals[worst, 0] * ABOVE_NOISE, scatter[worst]) > 0:
        point = system.gauges[worst].row(peaks[worst][1], len(whole))
        g = system.inverse.solve_adjoint(point[None])[0, system.inverse.inner :]
        effects = np.abs(g[:, None] * defects)
        rows, side = np.nonzero(effects >= min(goals[worst, 0], effects.max()))
        at = (system.border.at[rows] + side).clip(0, len(parts) - 1)
        parts[at] = np.maximum(parts[at], 2)
    return np.asarray(parts)


def posed_on(
    mesher: Mesher,
    pose: Callable[[Nodes], Collocated],
    tracked: bool,
    first: Collocated | None = None,
) -> Collocated:
    """The system, on a mesh that is cut as far as its coefficients ask."""
    for _ in range(MAX_ROUNDS):
        tick(f"{len(mesher.mesh) - 1} pieces")
        system, first = mesher.completed(first or pose(mesher.nodes(tracked))), None
        spend(CALL * len(system.weights) + system.nodes.half.size * mesher.count * SAMPLE_WORK)
        parts, halvings = mesher.needs(system)
        if not mesher.cut(parts, halvings):
            if halvings is None and (parts > 1).any() and not mesher.is_final:  # a zero coefficient
                raise UnsuitedError
            return system
    raise UnsuitedError


def resolved_on(
    mesher: Mesher,
    pose: Callable[[Nodes], Collocated],
    tol: Number,
    tracked: bool,
    base: Callable[[Collocated], Array] | None = None,
    first: Collocated | None = None,
) -> Solved:
    """The solution, on a mesh that resolves it or, if it is a correction, its sum with `base`."""
    for _ in range(MAX_ROUNDS):
        system, first = posed_on(mesher, pose, tracked, first), None
        x = system.inverse.refined(system.f)
        whole = x + base(system) if base else x
        probe = system.perturbations(whole, system.f).right_sides(2)[:2]
        moves = system.inverse.solve(probe)
        scatter = [max(gauge.peak(y)[0] for y in moves) for gauge in system.gauges]
        found = Solved(
            system, x, system.tails(whole), np.maximum(*map(system.tails, moves)), scatter
        )
        sizes = [max(gauge.peak(whole)[0], gauge.peak(x)[0]) for gauge in system.gauges]
        if not mesher.cut(mesher.aimed(rough_pieces(found, whole, tol, sizes), found, whole)):
            return found
    raise ConvergenceError(f"the mesh has not settled after {MAX_ROUNDS} rounds of cutting.")
