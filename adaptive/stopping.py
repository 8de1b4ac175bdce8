"""Growing n until the solution chops."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from infla.adaptive.chopping import SHORTEST, chop
from infla.adaptive.decay import forecast
from infla.adaptive.qr import AdaptiveQR, SingularError, Sweep, singular_corner
from infla.operators.numbers import Array, Number, largest, log10, norm, support

STALL = 1000  # a residual that stops falling is accepted within this factor of the tolerance
FEWEST_ROWS = 128  # of each block, before the fall of the residual says anything of what is to come
TURNING = 0.1  # a drift of the rows' balance that may be a turning point, past which series plunge


@dataclass
class Outcome:
    """A solution in n = len(u) columns.

    Attributes
    ----------
    lengths
        Where each interlaced unknown chops, or None if one does not.
    failure
        Why the growth ended early, if it did.
    """

    u: Array
    lengths: list[int] | None
    sweep: Sweep
    failure: str = ""

    def tail(self) -> Array:
        """Q^H f, whose tails are the residuals with fewer columns."""
        return self.sweep.s[0, : self.sweep.stop + self.sweep.qr.m]


@dataclass(frozen=True)
class Goal:
    """When a solution is good enough.

    Attributes
    ----------
    tol, max_n
        The relative tolerance, and the most columns to take.
    pieces
        How many consecutive interlaced blocks make up one unknown, and share its scale.
    noise
        The relative level of the errors in f, at which the residual may stall too.
    overdetermined
        Whether the matrix may have rows to spare. A solution that meets its conditions only
        through its tail then fails.
    reference
        For a correction, the sizes of the unknowns that it corrects: `tol` is relative to them.
    patient
        Whether to go on to `max_n`, however long that takes and however little it promises.
    """

    tol: Number
    max_n: int
    pieces: int = 1
    noise: Number = 0
    overdetermined: bool = False
    reference: Sequence[Number] = ()
    patient: bool = False


def chop_each(u: Array, stride: int, goal: Goal, settled: bool) -> list[int] | None:
    """Where each interlaced block chops, relative to the unknown that it is a piece of.

    If the residual has `settled` far below `tol`, a block that has fallen as far is taken to end.
    """
    blocks, pieces = [u[b::stride] for b in range(stride)], goal.pieces
    sizes = [largest(block) for block in blocks]
    lengths = []
    for b, block in enumerate(blocks):
        unknown = b // pieces
        scales = [*sizes[unknown * pieces :][:pieces], *goal.reference[unknown : unknown + 1]]
        negligible = goal.tol * max(scales)
        if sizes[b] <= negligible:
            lengths.append(1)
            continue
        level = negligible / sizes[b]
        ends = settled and largest(block[-4:]) <= level ** (7 / 6) * sizes[b]
        if (length := chop(block, level, ends=ends)) is None:
            return None
        if settled:  # then a plateau is a small part of the solution, and not noise
            length += support(np.abs(block[length:]) > 4 * negligible)
        lengths.append(min(length, support(block)))
    return lengths


def _is_promising(sweep: Sweep, goal: Goal, data: Number, target: Number) -> bool:
    """Whether more columns are cheap, or may well reach the goal within the limits."""
    qr, n = sweep.qr, sweep.stop
    if goal.patient or qr.is_quick(n) or n < FEWEST_ROWS * qr.matrix.stride:
        return True
    limit = qr.capacity(goal.max_n, repeated=bool(goal.reference))
    level = STALL * max(goal.tol, goal.noise) * data
    quarter, half, last = map(sweep.residual, (n // 4, n // 2, n))
    if quarter <= level and n > 2 * qr.m:  # that level was not enough
        level = target
    falls = forecast(quarter, half, last, max(limit / n, 1)) <= log10(level)
    return n < limit and (falls or qr.matrix.drift(n, limit) > TURNING)


def grow(qr: AdaptiveQR, f: Array, goal: Goal) -> Outcome:
    """Solve A u = f, with as many columns as the solution needs.

    The tail of Q^H f proposes a stop, never before f ends, and the chopping rule decides. The
    rule is also tried whenever n has doubled, since the residual can stall on a solution that is
    resolved.
    """
    if qr.arithmetic.is_double and 0 < (unit := largest(f)) < 1e-200:  # or the targets underflow
        boost = 2.0 ** (-1 - max(math.frexp(unit)[1], -1000))
        raised = replace(goal, reference=[size * boost for size in goal.reference])
        outcome = grow(qr, f * boost, raised)
        return replace(outcome, u=outcome.u / boost)
    stride, sweep, tol, max_n = qr.matrix.stride, Sweep(qr, f[None]), goal.tol, goal.max_n
    least = min(max(len(f), SHORTEST * stride), max_n)
    qr.require(least)
    if not goal.patient:
        qr.require_time(least, repeated=bool(goal.reference))
    sweep.reach(least)
    data = max([sweep.residual(0), *goal.reference])
    target, checkpoint, start = data * tol ** (7 / 6) / 100, least, least
    while True:
        last, failure = sweep.stop >= max_n, f"within max_n = {max_n}"
        if not last and not qr.has_room(sweep.stop):
            last, failure = True, f"in {sweep.stop} columns, at which the memory limit is reached"
        elif not last and not _is_promising(sweep, goal, data, target):
            last, failure = True, f"in {sweep.stop} columns, and more are slow and promise little"
        n = full = min(sweep.stop, max_n)
        residual = sweep.residual(n)
        if settled := residual <= target:
            n = min(n, -(-sweep.first_below(target, start) // stride) * stride)
        if settled or last or (n >= checkpoint and residual <= data * max(tol**0.5, goal.noise)):
            u = qr.substitute(sweep.s, n)[0]
            lengths = chop_each(u, stride, goal, settled) if len(f) <= n else None
            if lengths is not None:
                size, k = max(data, norm(u)), max(lengths) * stride
                stall, exact = STALL * max(tol, goal.noise), settled and not goal.overdetermined
                floor = size * tol if exact and not goal.reference else size
                if qr.matrix.lean(u, k, floor) > (16 * tol if exact else stall):
                    if goal.overdetermined and n >= 8 * k + 256 * stride:
                        return Outcome(u, lengths, sweep, "at any size")
                elif settled or residual <= stall * size:
                    return Outcome(u, lengths, sweep)
            if last and n == full:
                return Outcome(u, lengths, sweep, failure)
            checkpoint = 2 * n
            if settled:  # the coefficients lag behind the residual
                target = target * tol ** (1 / 6)
                start = full if last else n + max(n // 8, 4 * stride)
                if start <= sweep.stop:
                    continue
        start = max(start, sweep.stop)
        sweep.advance()
        sweep.reach(min(start, max_n))


def fixed(qr: AdaptiveQR, f: Array, n: int) -> tuple[AdaptiveQR, Outcome]:
    """Solve the n x n corner of A u = f."""
    square = qr.truncated(n)
    sweep = Sweep(square, f[None, :n])
    sweep.reach(n)
    try:
        return square, Outcome(square.substitute(sweep.s, n)[0], None, sweep)
    except SingularError:
        raise singular_corner(n) from None
