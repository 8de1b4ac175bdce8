"""Operators with one row."""

from __future__ import annotations

import copy
import math

import numpy as np

from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator, Signature
from infla.operators.algebra.calculus import Derivative, checked_order
from infla.operators.algebra.custom import indexed
from infla.operators.matrices.reindexing import unfold
from infla.operators.numbers import Number, noise, summed
from infla.operators.numbers.domains import Mesh, Point, outside, point, slack
from infla.operators.numbers.sampling import UserFunction
from infla.operators.spaces import forms
from infla.operators.spaces.forms import Form
from infla.operators.spaces.series import Series, Tracking
from infla.operators.spaces.space import Space

_ON_FUNCTIONS = Signature("functions", rows=0)
SHORT_BITS = 26  # half a significand: a rounded number ends within them once in 10^8 times


class Evaluation(Operator):
    """The functional u -> u^(order)(x).

    Parameters
    ----------
    x
        A point of the domain.
    order
        The order of the derivative.
    side
        "left" or "right" for a one-sided limit at a breakpoint. By default a breakpoint gives
        the limit from the right.

    Examples
    --------
    >>> from infla import Evaluation
    >>> Evaluation(1, order=1)[0, :5]
    array([ 0.,  1.,  4.,  9., 16.])
    """

    _known = _ON_FUNCTIONS

    def __init__(self, x: Number, order: int = 0, *, side: str | None = None) -> None:
        self._x, self._order, self._side = point(x), checked_order(order), checked_side(side)

    def _place(self, mesh: Mesh) -> Point:
        """The point, moved onto an end that it misses only by rounding."""
        if not mesh[0] - slack(mesh) <= self._x <= mesh[-1] + slack(mesh):
            raise outside(self._x, mesh)
        return min(max(self._x, mesh[0]), mesh[-1])


class End(Evaluation):
    """Evaluation at the left (0) or right (-1) end of whatever the domain turns out to be."""

    def __init__(self, end: int, order: int = 0) -> None:
        self.end, self._order, self._side = end, order, None

    def _place(self, mesh: Mesh) -> Point:
        return mesh[self.end]


class Integral(Operator):
    """The functional u -> the integral of u over the domain.

    Examples
    --------
    >>> from infla import Fun, Integral
    >>> round(float(Integral() @ Fun.identity((0, 2))), 12)
    2.0
    """

    _known = _ON_FUNCTIONS


class Functional(Operator):
    """The functional u -> sum of w(j) u_j over the coefficients, or entries, of u.

    Parameters
    ----------
    weights
        The function w, of an array of indices or of one index.

    Examples
    --------
    >>> from infla import Functional
    >>> Functional(lambda j: (-1) ** j)[0, :4]
    array([ 1., -1.,  1., -1.])
    """

    _known = Signature(rows=0)

    def __init__(self, weights: UserFunction) -> None:
        if not callable(weights):
            raise TypeError("Functional takes a function of the index, such as lambda j: j == 0.")
        self._weights = weights


def checked_side(side: str | None) -> str | None:
    """The side of a one-sided limit, checked."""
    if side not in (None, "left", "right"):
        raise ValueError(f'side must be "left", "right" or None, but it is {side!r}.')
    return side


def is_rounded(x: Point) -> bool:
    """Whether a point may be a rounded one. Short binary fractions, like 60 or 0.25, are not."""
    return not isinstance(x, float) or not (math.frexp(x)[0] * 2**SHORT_BITS).is_integer()


@rules.compose.register(Evaluation, Derivative)
def _add_orders(functional: Evaluation, derivative: Derivative) -> Evaluation:
    combined = copy.copy(functional)
    combined._order = checked_order(functional._order + derivative._order)
    return combined


@rules.lower.register(Evaluation, object)
def _lower_evaluation(operator: Evaluation, space: Space) -> Form:
    x = operator._place(space.interval)
    return forms.functional(space, space.evaluation(x, operator._order))


@rules.lower.register(Integral, object)
def _lower_integral(_: Integral, space: Space) -> Form:
    return forms.functional(space, space.integration())


@rules.lower.register(Functional, object)
def _lower_functional(operator: Functional, space: Space) -> Form:
    row = indexed(operator._weights, operator)
    if space.is_two_sided:
        return forms.functional(space, lambda start, stop: row.at(unfold(np.arange(start, stop))))
    return forms.functional(space, row)


@rules.act.register(Evaluation, Series)
def _act_evaluation(operator: Evaluation, u: Series) -> Series:
    x, (a, b) = operator._place(u.interval), u.interval
    for _ in range(operator._order):
        u = u.diff()
    value = u.value(x)
    if u.tracking is Tracking.DATA:  # the point is a datum too, and so is its angle in a matrix
        reach = float(abs(x) * is_rounded(x) + 2 * min(x - a, b - x, abs(x - (a + b) / 2)))
        shift = u.diff().value(x).c * (u.arithmetic.eps * reach / 2) * noise.pattern(1, hash(x))
        value.noise = shift if value.noise is None else summed(value.noise, shift, u.arithmetic)
    return value


@rules.act.register(Integral, Series)
def _act_integral(_: Integral, u: Series) -> Series:
    return u.integral()
