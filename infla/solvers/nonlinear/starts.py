"""Where Newton's method starts when there is no guess, the likeliest first."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from infla.adaptive.effort import QUICK_WORK, allowing
from infla.functions.action import applied
from infla.functions.fun import Fun
from infla.operators.algebra.functionals import Evaluation
from infla.operators.numbers import DOUBLE, Array, Number
from infla.operators.numbers.domains import Mesh
from infla.operators.numbers.errors import ConvergenceError, DomainError, IllPosedError
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Series, Tracking
from infla.problems.dual import Dual, Pass
from infla.problems.equations import Equations, Linearisation, constant_of, unknowns_of
from infla.solvers.linear.solver import Options
from infla.solvers.nonlinear.iterates import LONG, bare, load
from infla.solvers.nonlinear.newton import BlowUpError, Newton
from infla.solvers.solutions import packed

MET = 1e-10  # the relative miss within which a polynomial meets the conditions

MAX_MARCHES = 300  # short intervals tried in an initial-value problem
FIRST_STRIDE, SHORTEST_STRIDE = 1 / 8, 1 / 2048  # of the domain, or of the way to the full problem
RETREAT = 4  # by which a stride shrinks after a failure
EASY = 40  # coefficients of an unknown, below which the next interval is longer
LENGTHEN, SHORTEN = 1.6, 0.8  # an interval, after an easy one and after a hard one
STRETCH = 1.2  # the last interval, so as to leave no sliver
MARCH = Options(1e-8, limit=256)  # accurate enough that many intervals still give a near start
JOINED = 1e-6  # the tolerance to which their solutions are made one series

MAX_FAILURES = 5  # of Newton's method on the way from the linear problem to the full one
ADVANCE = 2.5  # by which a stride on that way grows after a success
CREEP = 20  # strides that would take this many to double the way gone have met a fold
ROUGH = Options(1e-3, split=True)  # a point on that way only has to be a start for the next
HASTE = QUICK_WORK / 8  # the patience for a stride, since a shorter one is the cheaper remedy


def fitted_coefficients(
    read: Callable[[int], list[list[Number]]], wanted: Array, count: int, level: float
) -> Array:
    """Rows of coefficients, as few and as near to `level` as meet some linear conditions.

    `read` gives, for each unknown, what the conditions make of a polynomial of the basis.
    """
    c: Array = np.full((1, count), level)
    columns = []
    for degree in range(len(wanted) + 2 if wanted.any() or (level and len(wanted)) else 0):
        columns += read(degree)
        rows = DOUBLE.array(columns).T
        unit = np.abs(rows).max(axis=1)
        unit[unit == 0] = 1
        rows, miss = rows / unit[:, None], (wanted - rows[:, :count].sum(axis=1) * level) / unit
        step = np.linalg.lstsq(rows, miss, rcond=MET)[0]
        c = step.reshape(-1, count)
        met = np.abs(rows @ step - miss).max() <= MET * np.abs(miss).max()
        c[0] += level
        if met and not wanted[~rows.any(axis=1)].any():
            break
    return c.T


def fitted_polynomials(traced: Linearisation, level: float) -> list[Fun]:
    """Polynomials of least degree, nearest to `level`, that meet the linear conditions."""
    count, ends = len(traced.equations), (traced.mesh[0], traced.mesh[-1])
    linear = [x for x in traced.conditions if x.linear and not traced.run.space.is_periodic]

    def read(degree: int) -> list[list[Number]]:
        c = working().array(np.eye(degree + 1)[-1])
        basis = (Series(c, chebyshev(ends), working(), tracking=Tracking.NONE),)
        return [
            [applied(x.slopes[j], [basis])[0][0].c[0] if j in x.slopes else 0 for x in linear]
            for j in range(count)
        ]

    wanted = DOUBLE.array([-constant_of(x).c[0] for x in linear])
    rows = fitted_coefficients(read, wanted, count, level)
    return [bare(Fun.from_coefficients(c, ends)) for c in rows]


def constants(traced: Linearisation, level: float) -> list[Fun]:
    """Constants, which need not meet the conditions."""
    return [bare(Fun(level, (traced.mesh[0], traced.mesh[-1])))] * len(traced.equations)


def is_initial(traced: Linearisation) -> bool:
    """Whether every condition reads only the left end."""
    parts = [x for c in traced.conditions for slope in c.slopes.values() for x in slope._walk()]
    return not traced.run.space.is_periodic and all(
        isinstance(x, Evaluation) and x._place(traced.mesh) == traced.mesh[0]
        for x in parts
        if not x._signature.rows and not x._operands
    )


def _continuing(part: Mesh, orders: list[int], last: list[Fun], step: Equations) -> None:
    """Give `step` the conditions that its unknowns start as `last` end."""
    rows = [(j, k) for j, order in enumerate(orders) for k in range(order)]
    values = [last[j].diff(k)(part[1]) for j, k in rows]
    step.listed = []
    step.bc = lambda *u: [u[j].diff(k)(part[1]) - y for (j, k), y in zip(rows, values)]


def marched(equations: Equations, traced: Linearisation, orders: list[int]) -> list[Fun] | None:
    """For an initial-value problem, a rough solution found a short interval at a time; or None."""
    a, b = traced.mesh[0], traced.mesh[-1]
    if not is_initial(traced) or len(traced.mesh) > 2 or len(traced.conditions) != sum(orders):
        return None
    step, left, stride = copy.copy(equations), a, FIRST_STRIDE
    options = MARCH._replace(limit=(MARCH.limit or 0) * len(orders))
    found: list[list[Series]] = [[] for _ in orders]
    last = fitted_polynomials(traced, 0.0)
    for _ in range(MAX_MARCHES):
        if left == b or stride < SHORTEST_STRIDE:
            break
        length = stride * (b - a)
        step.restrict(
            part := (left, b if left + STRETCH * length > b else left + length), equations
        )
        try:
            ends = Newton(step, part, options, patience=HASTE).run(
                [bare(Fun(u(left), part)) for u in last]
            )
        except ConvergenceError:
            stride /= RETREAT
            continue
        except DomainError:  # the equation holds a Fun of the whole domain
            return None
        stride *= LENGTHEN if ends[0].report.k < EASY * len(orders) else SHORTEN
        last, left = [bare(u) for u in ends], part[1]
        for pieces, u in zip(found, last):
            pieces += u._pieces
        _continuing(part, orders, last, step)
    whole = [Fun._of(tuple(pieces)) for pieces in found]
    if a < left < b and stride < SHORTEST_STRIDE:
        raise BlowUpError.at(left, packed(whole))
    with suppress(ConvergenceError):
        return (
            [Fun(u.__call__, (a, b), tol=JOINED, split=False) for u in whole] if left == b else None
        )
    return None


class Blend(Equations):
    """weight F(u) + (1 - weight) (F(0) + F'(0) u): linear at 0, and the user's problem at 1."""

    def __init__(self, equations: Equations, origin: Linearisation) -> None:
        vars(self).update(vars(equations))
        self.origin, self.weight = origin, 0.0

    def at(self, functions: Sequence[Fun], run: Pass, with_listed: bool = True) -> Linearisation:
        full = super().at(functions, run, with_listed)
        unknowns = unknowns_of(functions, run)

        def blended(expression: Dual, origin: Dual) -> Dual:
            if expression.linear:
                return expression
            constant = constant_of(origin).c[0] if origin.scalar else origin.value
            tangent = sum(slope @ unknowns[j] for j, slope in origin.slopes.items()) + constant
            mixed: Dual = self.weight * expression + (1 - self.weight) * tangent
            return mixed

        return replace(
            full,
            equations=list(map(blended, full.equations, self.origin.equations)),
            conditions=list(map(blended, full.conditions, self.origin.conditions)),
        )


def continued(equations: Equations, traced: Linearisation, start: list[Fun]) -> list[Fun] | None:
    """A rough solution, reached by turning the nonlinear terms on gradually; or None."""
    try:
        blend = Blend(equations, equations.at(constants(traced, 0), Pass()))
    except (IllPosedError, ConvergenceError):
        return None
    reached, stride, failures = 0.0, FIRST_STRIDE, 0
    while failures < MAX_FAILURES and stride > reached / CREEP and load(start) < LONG:
        blend.weight = min(reached + stride, 1)
        try:
            found = Newton(blend, traced.mesh, ROUGH, patience=HASTE).run(start)
        except ConvergenceError:
            stride, failures = (blend.weight - reached) / RETREAT, failures + 1
            continue
        start, reached, stride = [bare(u) for u in found], blend.weight, stride * ADVANCE
        if reached == 1:
            return start
    return None


def later_starts(
    equations: Equations, traced: Linearisation, orders: list[int], first: list[Fun], failed: bool
) -> Iterator[list[Fun]]:
    """The starts to try after `first`, which has `failed` or given a solution with no digit.

    A polynomial that meets a steep condition can reach values that the solution never nears.
    From a constant, damping brings the conditions in only as fast as the equation allows. And 1
    serves where 0 is a singular point, as it is of log(u) or u u''.
    """
    with using(DOUBLE):
        nearer = marched(equations, traced, orders)
        if nearer is None and failed:
            with allowing(QUICK_WORK * max(len(first), 2) / 3):
                nearer = continued(equations, traced, [bare(u) for u in first])
    if nearer:
        yield nearer
    tried = [first]
    for build, level in ((constants, 0), (fitted_polynomials, 1), (constants, 1)) if failed else ():
        start = build(traced, float(level))
        if not any(_are_alike(start, other) for other in tried):
            tried.append(start)
            yield start


def _are_alike(first: list[Fun], second: list[Fun]) -> bool:
    return all((u - v)._size <= MET * u._size for u, v in zip(first, second))
