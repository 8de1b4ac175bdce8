"""The diagonal right preconditioner of Olver and Townsend (2013)."""

from __future__ import annotations

import math

import numpy as np

from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator, Signature
from infla.operators.algebra.calculus import checked_order
from infla.operators.matrices.bands import Diagonals
from infla.operators.numbers import Array, whole
from infla.operators.numbers.precision import working
from infla.operators.spaces import forms
from infla.operators.spaces.forms import Form
from infla.operators.spaces.space import Space


class Preconditioner(Operator):
    """The diagonal that keeps kappa(A D) bounded for an equation of order N.

    It is diag(1, ..., 1, 1/N, 1/(N + 1), ...) / (2^(N-1) (N - 1)!), with N ones, which cancels
    the growth of the N-th derivative. It does not make the solution any more accurate.

    Examples
    --------
    >>> from infla import Derivative, Preconditioner
    >>> (Derivative(2) @ Preconditioner(2))[:2, :4]
    array([[0., 0., 1., 0.],
           [0., 0., 0., 1.]])
    """

    _known = Signature("functions")

    def __init__(self, order: int) -> None:
        self._order = checked_order(whole(order, "the order of the equation", 1))


@rules.lower.register(Preconditioner, object)
def _lower(operator: Preconditioner, space: Space) -> Form:
    arithmetic, order = working(), operator._order
    gain = arithmetic.number(math.factorial(order - 1) << (order - 1))

    def entries(start: int, stop: int) -> Array:
        j = arithmetic.arange(start, stop)
        return np.asarray(1 / (np.where(j < order, 1, j) * gain))

    return forms.banded(space, space, Diagonals({0: entries}, arithmetic))
