"""Where the data of a problem in time have features in space, which a mesh must not step over."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from infla.functions.fun import Fun, identity_on
from infla.functions.sources import GOLDEN
from infla.operators.numbers import DOUBLE, Array, Number, largest, show
from infla.operators.numbers.domains import Mesh, common_mesh
from infla.operators.numbers.errors import UNREADABLE, IllPosedError, InflaError
from infla.operators.numbers.precision import HALF
from infla.problems.time.motion import Motion, inside
from infla.problems.time.program import Law, Values
from infla.problems.time.sampling import Samples, as_function
from infla.problems.time.schedule import Schedule
from infla.problems.time.symbol import logarithmic_norm
from infla.problems.time.tape import Datum, Op, Step

GLANCES = 8  # times, spread over the span, at which the data are looked at in space
MOST_GLANCES = 64  # with those between breaks
SEARCHED = 2**15  # indices on each side of 0, among which a source is looked for


class Features(NamedTuple):
    """The data as Funs, at some times, and the knots at which any of them is always cut.

    It `is_rough` if a flux may hold a jump: at a knot or, in a periodic problem, between the ends.
    """

    functions: list[Fun]
    knots: Mesh
    is_rough: bool


class Tails(NamedTuple):
    """On sequences whose entries are zero: indices, the source at each, and a bound on growth."""

    indices: Array
    sources: Array
    growth: float


def glances(motion: Motion, schedule: Schedule) -> list[Law]:
    """The problem at a few times, with two in each part of the span."""
    start, end = motion.span
    spread = start + (end - start) * (np.arange(GLANCES) + GOLDEN) / GLANCES
    ends = pairwise([start, *schedule.breaks, end])
    parts = [a + (b - a) * share for a, b in ends for share in (1 - GOLDEN, GOLDEN)]
    times = [inside(start, end)[0], *spread, *parts][: 1 if motion.is_autonomous else MOST_GLANCES]
    return [motion.laws(np.array([t]))[0] for t in times]


def _as_functions(law: Law, x: Fun) -> dict[int, Fun]:
    """Each known expression that a series can hold. A factor of zero hides none of them."""

    def sample(step: Step, datum: Datum | None) -> Fun:
        return x if step.op is Op.X else as_function(datum).diff(step.order)

    values: Values = {}
    for at in filter(law.program.calculus.is_known, law.program.used):
        with suppress(InflaError, TypeError, ArithmeticError):
            law.run((at,), values, sample)
    return {at: f for at, f in values.items() if isinstance(f, Fun) and not f._open}


def features_of(motion: Motion, laws: list[Law]) -> Features:
    """Those of a problem on an interval. Data that do not fit a periodic space are refused."""
    x, functions, seen = identity_on(motion.mesh), [], Counter[Number]()
    (a, *_, b), wraps = motion.mesh, True
    for law in laws:
        own = _as_functions(law, x)
        functions += [f for f in own.values() if len(f._pieces) > 1 or len(f._pieces[0].c) > 2]
        seen.update({knot for f in own.values() for knot in f._mesh})
        for f in (own[at] for at in law.program.inputs if at in own and motion.is_periodic):
            wraps &= _is_nil(f(b) - f(a), f)
            if motion.space.is_periodic:
                Fun(f, space=motion.space)
    moving = [knot for knot, count in seen.items() if count == 1 and len(laws) > 1]
    if any(law.program.calculus.moves_jumps for law in laws):
        for knot in moving:
            if any(knot in f._mesh and not _is_nil(f.jump(knot), f) for f in functions):
                raise IllPosedError(
                    f"the equation differentiates a jump that moves, as at x = {show(knot)}, which "
                    "gives a delta function. Smooth it, as with np.tanh((x - t) / 0.01)."
                )
    fixed = sorted(knot for knot in seen.keys() - moving if a < knot < b)
    knots = common_mesh([motion.mesh, (a, *fixed, b)])
    return Features(functions, knots, len(knots) > 2 or not wraps or _keeps_jump(motion))


def _keeps_jump(motion: Motion) -> bool:
    """Whether a start jumps in a derivative that no join smooths, and that a flux holds."""
    orders = motion.program.orders
    for j, top in {(j, k) for _, j, k in motion.program.slopes if k > orders[j]}:
        start = cast(Fun, motion.initial[j])
        if start._open:
            return True
        for f in map(start.diff, range(top)):
            ends = np.array([x.evaluate(DOUBLE.array(x.interval)) for x in f._pieces]).ravel()
            ends = np.roll(ends, -1) if motion.is_periodic else ends[1:-1]
            if not _is_nil(largest(ends[1::2] - ends[::2]), f):
                return True
    return False


def _is_nil(jump: Number, f: Fun) -> bool:
    return bool(abs(jump) <= f._size * f._pieces[0].arithmetic.eps ** HALF)


def tails_of(motion: Motion, laws: list[Law]) -> Tails:
    """Those of a problem on sequences."""
    index = np.arange(-SEARCHED * motion.space.is_two_sided, SEARCHED)
    sizes, growth = np.zeros(len(index)), 0.0
    for law in laws:
        sample, program = Samples(index[:, None], motion.space), law.program
        slopes = program.slopes
        with suppress(*UNREADABLE):  # a formula may end before that
            values = law.run((*program.rates, *slopes.values()), {}, sample, _at_rest)
            for at in program.rates:
                sizes = np.fmax(sizes, np.abs(values[at]).ravel())
            own = {key: np.resize(values[at], len(index)) for key, at in slopes.items()}
            growth = max(growth, logarithmic_norm(own, motion.count, len(index)))
    return Tails(index, sizes, growth)


def _at_rest(step: Step, _: Values) -> Number:
    return np.float64(step.op is Op.SHARE)
