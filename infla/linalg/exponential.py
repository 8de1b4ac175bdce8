"""expm: the exponential as an operator, and the error of what it gives.

Two runs differ in all that is doubtful: how deep a tail they keep, the roundings of the entries,
and the vector's own error. If they disagree, or growth could bring a dropped tail back, both go
deeper.
"""

from __future__ import annotations

import math
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import reduce
from typing import overload

import numpy as np

from infla.adaptive.effort import QUICK_WORK, ExhaustedError, allowing
from infla.adaptive.exponential import STRIDE, Flow, Rows, flow
from infla.adaptive.progress import watching
from infla.adaptive.survey import one_band
from infla.linalg.lazy import Applied, banded_matrix, checked_operator
from infla.linalg.semigroup import Semigroup
from infla.operators.algebra import rules
from infla.operators.algebra.base import OnSequences, Operator
from infla.operators.algebra.expressions import matrix_signature
from infla.operators.matrices.bands import Band
from infla.operators.matrices.reindexing import runs, widths
from infla.operators.numbers import DOUBLE, Number, largest, log10
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.errors import UNREADABLE, ConvergenceError
from infla.operators.numbers.precision import using, working
from infla.problems.conditions import Listed, parsed
from infla.problems.problem import as_operator
from infla.solvers.report import Lazy, Report, warn_if_inaccurate
from infla.solvers.solutions import SequenceSolution
from infla.vectors.entries import Entries, added, arithmetic_for, finite, scaled
from infla.vectors.images import form_on, operand_of
from infla.vectors.tails import DEPTH, DivergentError, cut
from infla.vectors.vector import Vector

DEPTHS = 1.1, 2, 4, 8, 12  # the powers of eps at which the rougher run drops a tail
DEEPER = 1.5  # the finer run's power, over that
SAFETY = 4  # on the gap between the two, and on a step's rounding
APART = 2**14  # indices between two parts of a vector that are followed separately
AHEAD = 2**10  # rows past the window, at least, in which growth is looked for
GAIN, USELESS = 10, 0.1  # by which a deeper run must lower the gap; a relative gap


class Exponential(Applied):
    """exp(A)."""

    name = "expm"

    def __init__(self, operand: Operator) -> None:
        self._operands, self._known = (operand,), matrix_signature(operand, dense=True)


@overload
def expm(A: Operator) -> OnSequences: ...
@overload
def expm(A: Operator, bc: Listed = (), domain: Domain | None = None) -> Operator: ...
def expm(A: Operator, bc: Listed = (), domain: Domain | None = None) -> Operator:
    """The exponential: ``expm(t * A) @ v`` solves u' = A u from u(0) = v, to full precision.

    The result has a report. On sequences, A is banded, and a window of indices follows the
    solution. The work is the window's length times the norm of t A on it, so A may be unbounded.
    On functions the method is that of `evolve`, in double, and stiffness costs nothing.

    Parameters
    ----------
    A
        An operator on sequences or on functions.
    bc, domain
        On functions, as for `solve`. The function that it acts on need not meet the conditions.

    Raises
    ------
    ConvergenceError
        On applying it, if that would take over about a minute, or the result has no limit.

    Examples
    --------
    A Poisson process, which has no last state:

    >>> from infla import Banded, Vector, linalg
    >>> p = linalg.expm(100 * Banded({-1: 1, 0: -1})) @ Vector([1])
    >>> round(float(p @ Vector(lambda k: k)), 9)
    100.0

    A step of the heat equation:

    >>> from infla import Derivative, dirichlet
    >>> u = linalg.expm(0.1 * Derivative(2), dirichlet(0)) @ 1
    >>> print(f"{u(0):.13f}")
    0.9493053626845
    """
    operator, conditions = checked_operator(A, "expm"), parsed(bc)
    if conditions or domain is not None or operator._signature.kind == "functions":
        return Semigroup(as_operator(operator), conditions, domain)
    return Exponential(banded_matrix(operator, "expm"))


@rules.transpose.register(Exponential, bool)
def _transpose(operator: Exponential, conjugate: bool) -> Operator:
    return Exponential(rules.transpose(operator._operands[0], conjugate))


@rules.invert.register(Exponential)
def _invert(operator: Exponential) -> Operator:
    return Exponential(-operator._operands[0])


def _run(rows: Rows, x: Entries, depth: Number, doubt: int) -> tuple[Entries, list[Flow]]:
    """The image of a vector, to which a multiple of its error is added."""
    arithmetic, x, flows = working(), cut(x, depth), []
    values = x.at(x.index, arithmetic)
    values = values[0] + values[1:2].sum(axis=0) * doubt
    index, values = x.index[values != 0], values[values != 0]
    for run in runs(index, APART):
        u = arithmetic.zeros(int(index[run][-1] - index[run][0]) + 1, values)
        u[index[run] - index[run][0]] = values[run]
        flows.append(flow(rows, int(index[run][0]), u, depth))
    parts = [
        Entries(start + np.arange(len(u)), finite(u[None]), arithmetic, x.two_sided)
        for start, u, *_ in flows
    ]
    return reduce(added, parts, Vector([], x.two_sided)._entries), flows


def _may_return(rows: Rows, flows: list[Flow], gap: float) -> bool:
    """Whether growth, in the rows around the windows, may bridge so many decades."""
    with suppress(*UNREADABLE, ConvergenceError), allowing(QUICK_WORK):
        spans = [(x.start - 4 * x.n - AHEAD, x.start + 4 * x.n + AHEAD) for x in flows]
        return any(not rows.rate(*span) <= gap * math.log(10) for span in spans)
    return True


@rules.image.register(Exponential, Vector)
def _image(operator: Exponential, v: Vector) -> Vector:
    (own,) = operator._operands
    x = operand_of(own, v)._tracked()
    with using(arithmetic := arithmetic_for(x)), watching("exponential"):
        band, eps = one_band(form_on(own, x.two_sided, arithmetic)), arithmetic.eps
        exact, gaps, is_settled = Rows(band, x.two_sided), [math.inf], False
        for power in DEPTHS:
            try:
                with allowing(QUICK_WORK) if is_settled else nullcontext():
                    fine, own_flows = _run(exact, x, eps ** (power * DEEPER), 0)
                    is_coarse = not arithmetic.is_double and any(y._coarse for y in own._walk())
                    blurred = Rows(
                        band, x.two_sided, arithmetic.number(DOUBLE.eps) if is_coarse else eps
                    )
                    rough, _ = _run(blurred, x, eps**power, 2)
            except ExhaustedError:
                if is_settled:
                    break
                raise
            result, flows, size = fine, own_flows, largest(fine.table)
            gaps.append(largest(added(fine, scaled(rough, -1)).table))
            steps = sum(y.steps for y in flows)
            is_rounding = gaps[-1] <= SAFETY * STRIDE * (steps + 1) * blurred.blur * size
            is_settled = is_rounding or gaps[-2] / GAIN <= gaps[-1] <= USELESS * size
            start = largest(cut(x).table[:1])
            spare = log10(size or 1) - log10(start or 1) - log10(eps) * (power * DEEPER - 1)
            if is_settled and not _may_return(
                Rows(one_band(form_on(own, x.two_sided, DOUBLE)), x.two_sided), flows, spare
            ):
                break
        if gaps[-1] > USELESS * size:
            raise DivergentError(
                "the exponential magnifies the vector's errors, or its far tail, until no digit is "
                "left. Work inside precision(...), or take a shorter time. If the operator is "
                "unbounded, the vector may have no image: check its sign."
            )
    return _reported(
        result, size, SAFETY * gaps[-1], flows, band, math.inf if not is_coarse else DOUBLE.bits
    )


def _reported(
    x: Entries, size: Number, gap: Number, flows: list[Flow], band: Band, bits: float
) -> Vector:
    arithmetic, steps = x.arithmetic, sum(y.steps for y in flows)
    kept = np.abs(x.table[0]) > (level := size * arithmetic.eps * DEPTH)
    x = replace(x, index=x.index[kept], table=x.table[:, kept])
    rounding = SAFETY**2 * arithmetic.eps * size * (1 + steps) ** 0.5
    cond = Lazy.of(
        arithmetic.export(arithmetic.number(gap / (SAFETY * size * arithmetic.eps or 1)))
    )
    report = Report(
        sum(y.n for y in flows), len(x.index), widths(band)[0], arithmetic, cond, _bits=bits
    )
    result = SequenceSolution(x, report._with([gap, level, rounding], size))
    warn_if_inaccurate([result.report], None)
    return result
