"""Growing n until the solution chops."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from infla.adaptive.chopping import SHORTEST, corner
from infla.adaptive.decay import forecast, is_algebraic
from infla.adaptive.qr import AdaptiveQR, SingularError, Sweep, singular_corner
from infla.operators.numbers import Array, Number, largest, log10, norm, support

STALL = 1000  # a residual that stops falling is accepted within this factor of the tolerance
FEWEST_ROWS = 128  # of each block, before the fall of the residual says anything of what is to come
DEPTH, DEEPER = 7 / 6, 1 / 6  # powers of tol: where the chopping rule looks, and each step further
MARGIN = 100  # by which the residual falls below that, as the coefficients lag behind it
EXACT_LEAN = 16  # times tol: what the tail of a settled solution may add to a condition
HOPELESS_LEAN = 8, 256  # times k, and rows of each block: a size at which a lean will stay
ENDING = 4  # coefficients of each block, which show that it has ended whatever its symmetry
RETRY = 8  # from the second time on, n grows by an eighth before the rule is tried again
TINY_DATA, LEAST_EXPONENT = 1e-200, -1000  # below which targets underflow; and the most to lift


class OutdoneError(Exception):
    """The growth was given up for another solver. It can be taken up again."""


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


@dataclass(slots=True)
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
    is_outdone
        Whether, at this many columns, another solver is the better bet.
    """

    tol: Number
    max_n: int
    pieces: int = 1
    noise: Number = 0
    overdetermined: bool = False
    reference: Sequence[Number] = ()
    patient: bool = False
    is_outdone: Callable[[int], bool] | None = None


def chop_each(u: Array, stride: int, goal: Goal, settled: bool) -> list[int] | None:
    """Where each interlaced block chops, relative to the unknown that it is a piece of.

    If the residual has `settled` far below `tol`, a block that has fallen as far is taken to end.
    """
    whole, pieces, lengths = np.abs(u), goal.pieces, []
    blocks = [whole[b::stride] for b in range(stride)]
    sizes = [largest(block) for block in blocks]
    for b, block in enumerate(blocks):
        unknown, size = b // pieces, sizes[b]
        scales = [*sizes[unknown * pieces :][:pieces], *goal.reference[unknown : unknown + 1]]
        negligible = goal.tol * max(scales)
        if size <= negligible:
            lengths.append(1)
            continue
        level = negligible / size
        ends = settled and largest(block[-ENDING:]) <= level**DEPTH * size
        if (length := corner(block, size, level, ends)) is None:
            return None
        if settled:  # then a plateau is a small part of the solution, and not noise
            length += support(block[length:] > 4 * negligible)
        lengths.append(min(length, support(block)))
    return lengths


class Verdict(Enum):
    """What to do with a solution that chops."""

    ACCEPT = "it is resolved"
    GROW = "take more columns"
    REFUSE = "at every size, it meets its conditions only through its tail"


def is_worth_chopping(residual: Number, has_slowed: bool, growth: Number, goal: Goal) -> bool:
    """Whether a relative residual may be a stall on a solution that is resolved.

    `verdict` sets it against the solution's size. That over the data's is `growth`, which is 0
    until a trial has shown it. With rows to spare, a trial may also end in a refusal.
    """
    is_low = residual <= max(goal.tol**0.5, goal.noise)
    may_pass = residual <= max(growth, 1) * STALL * max(goal.tol, goal.noise)
    return bool(is_low and (may_pass or (has_slowed and not growth) or goal.overdetermined))


def verdict(residual: Number, lean: Number, settled: bool, is_long: bool, goal: Goal) -> Verdict:
    """Judge a relative residual and a lean. `is_long` says that n lies far past the chop."""
    stall = STALL * max(goal.tol, goal.noise)
    if lean > (EXACT_LEAN * goal.tol if settled and not goal.overdetermined else stall):
        return Verdict.REFUSE if goal.overdetermined and is_long else Verdict.GROW
    return Verdict.ACCEPT if settled or residual <= stall else Verdict.GROW


def _has_stalled(sweep: Sweep, n: int, goal: Goal, data: Number, growth: Number) -> bool:
    before, last = sweep.residual(n - n // RETRY), sweep.residual(n)
    return is_worth_chopping(last / data, is_algebraic(data, before, last, 1 / RETRY), growth, goal)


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
    return n < limit and (falls or not qr.is_settled(n, limit))


def _limit_reached(sweep: Sweep, goal: Goal, data: Number, target: Number) -> str:
    """Why no more columns are to be taken, if none are."""
    if sweep.stop >= goal.max_n:
        return f"within max_n = {goal.max_n}"
    if goal.is_outdone and goal.is_outdone(sweep.stop):
        raise OutdoneError
    if not sweep.qr.has_room(sweep.stop):
        return f"in {sweep.stop} columns, at which the memory limit is reached"
    if not _is_promising(sweep, goal, data, target):
        return f"in {sweep.stop} columns, and more are slow and promise little"
    return ""


def _judged(outcome: Outcome, goal: Goal, size: Number, settled: bool) -> Verdict:
    if outcome.lengths is None:
        return Verdict.GROW
    matrix, u, (times, rows) = outcome.sweep.qr.matrix, outcome.u, HOPELESS_LEAN
    k = max(outcome.lengths) * matrix.stride
    exact = settled and not goal.overdetermined and not goal.reference
    lean = matrix.border.lean(u, k, size * goal.tol if exact else size)
    residual = 0 if settled else outcome.sweep.residual(len(u)) / (size or 1)
    return verdict(residual, lean, settled, len(u) >= times * k + rows * matrix.stride, goal)


def grow(qr: AdaptiveQR, f: Array, goal: Goal) -> Outcome:
    """Solve A u = f, with as many columns as the solution needs.

    The tail of Q^H f proposes a stop, never before f ends, and the chopping rule decides. The
    rule may also be tried whenever n has doubled, since the residual can stall on a solution that
    is resolved.
    """
    if qr.arithmetic.is_double and 0 < (unit := largest(f)) < TINY_DATA:
        boost = 2.0 ** (-1 - max(math.frexp(unit)[1], LEAST_EXPONENT))
        outcome = grow(qr, f * boost, replace(goal, reference=[x * boost for x in goal.reference]))
        return replace(outcome, u=outcome.u / boost)
    stride, sweep, max_n = qr.matrix.stride, Sweep(qr, f[None]), goal.max_n
    start = checkpoint = min(max(len(f), SHORTEST * stride), max_n)
    qr.require(start)
    if not goal.patient:
        qr.require_time(start, repeated=bool(goal.reference))
    sweep.reach(start)
    data = max([sweep.residual(0), *goal.reference])
    target, growth, tries = data * goal.tol**DEPTH / MARGIN, 0, 0
    while True:
        n = full = min(sweep.stop, max_n)
        least, failure = sweep.first_below(target, min(start, n)), ""
        if settled := least <= n:
            n = min(n, (math.ceil(least / stride) + ENDING) * stride)
        else:
            failure = _limit_reached(sweep, goal, data, target)
        if settled or failure or (n >= checkpoint and _has_stalled(sweep, n, goal, data, growth)):
            u = qr.substitute(sweep.s, n)[0]
            lengths = chop_each(u, stride, goal, settled) if len(f) <= n else None
            outcome, size = Outcome(u, lengths, sweep), max(data, norm(u))
            match _judged(outcome, goal, size, settled):
                case Verdict.ACCEPT:
                    return outcome
                case Verdict.REFUSE:
                    return replace(outcome, failure="at any size")
            if settled:
                failure = _limit_reached(sweep, goal, data, target)
            if failure and n == full:
                return replace(outcome, failure=failure)
            checkpoint, growth = 2 * n, size / (data or 1)
            if settled:  # the coefficients lag behind the residual
                target, tries = target * goal.tol**DEEPER, tries + 1
                start = full if failure else n + max(n // RETRY * (tries > 1), stride)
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
