"""Operators on functions: S, M, D and the integral from the left end."""

from __future__ import annotations

import numpy as np

from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator, Signature, bound_to
from infla.operators.algebra.expressions import Bound, Identity
from infla.operators.matrices.bands import Unit
from infla.operators.numbers import Arithmetic, Array, support, whole
from infla.operators.numbers.domains import UNIT, Mesh
from infla.operators.numbers.precision import working
from infla.operators.spaces import forms
from infla.operators.spaces.chebyshev import CHEBYSHEV
from infla.operators.spaces.forms import Form
from infla.operators.spaces.series import Pieces, Series, mesh_from
from infla.operators.spaces.space import Scalars, Space, checked_space

MAX_ORDER = 100
ON_FUNCTIONS = Signature("functions")


def checked_order(order: int) -> int:
    """The order of a derivative, checked."""
    if whole(order, "the order of a derivative") > MAX_ORDER:
        raise ValueError(f"the order of a derivative is limited to {MAX_ORDER}, not {order}.")
    return int(order)


class Derivative(Operator):
    """D, the derivative of any order.

    It maps C^(l) coefficients to C^(l + order) coefficients, which makes it a single diagonal:
    d/dx T_j = j C_(j-1)^(1) and d/dx C_j^(l) = 2l C_(j-1)^(l+1).

    Examples
    --------
    >>> from infla import Derivative
    >>> Derivative()[:3, :4]
    array([[0., 1., 0., 0.],
           [0., 0., 2., 0.],
           [0., 0., 0., 3.]])
    """

    _known = ON_FUNCTIONS

    def __init__(self, order: int = 1) -> None:
        self._order = checked_order(order)


class Conversion(Bound):
    """S, which rewrites a function in a basis of higher order.

    One step is C_j^(l) = l / (l + j) (C_j^(l+1) - C_(j-2)^(l+1)). Sums and products insert
    conversions themselves.

    Examples
    --------
    >>> from infla import Chebyshev, Conversion, Ultraspherical
    >>> Conversion(Chebyshev(), Ultraspherical(1))[:2, :4]
    array([[ 1. ,  0. , -0.5,  0. ],
           [ 0. ,  0.5,  0. , -0.5]])
    """

    def __init__(self, source: Space, target: Space) -> None:
        forms.conversion(*(checked_space(x, "Conversion") for x in (source, target)))
        self.space, self._target = source, target
        self._operands, self._known = (Identity(),), bound_to(source)


class Multiplication(Operator):
    """M[a], the operator u -> a u. For a of degree p, its bandwidths are (p, p).

    Parameters
    ----------
    a
        A Fun, a Fun2 or a number.

    Examples
    --------
    >>> from infla import Fun, Multiplication
    >>> Multiplication(Fun.identity())[:3, :3]
    array([[0. , 0.5, 0. ],
           [1. , 0. , 0.5],
           [0. , 0.5, 0. ]])
    """

    def __init__(self, a: object) -> None:
        operand = None if isinstance(a, Operator) else rules.coerce(a)
        if operand is None:
            raise TypeError(f"Multiplication takes a Fun or a number, not {a!r:.60}. Try Fun(a).")
        self._operands, self._known = (operand,), operand._signature


class Coefficient(Operator):
    """Multiplication by a function that is given by a series on each piece."""

    def __init__(self, pieces: tuple[Series, ...]) -> None:
        self.fine, self._known = pieces, Signature("functions", mesh_from(pieces))

    @property
    def pieces(self) -> Pieces:
        """A series for each interval of its domain. Those in `fine` may be cut further."""
        return self.fine

    def on_mesh(self, mesh: Mesh) -> Pieces:
        """Series whose knots all lie in a mesh that refines its domain."""
        return self.fine

    def series_in(self, space: Space, arithmetic: Arithmetic) -> Series:
        """The function, as one series of a space."""
        own = self.pieces[0]
        if own.arithmetic is arithmetic and own.space == space:
            return own
        known: dict[object, Series] = self.__dict__.setdefault("_forms", {})
        if (space, arithmetic) not in known:
            own = own.at(arithmetic)
            known[space, arithmetic] = own if own.space == space else rules.represent(own, space)
        return known[space, arithmetic]


class Antiderivative(Operator):
    """The integral from the left end to x."""

    _known = ON_FUNCTIONS


class Constant(Operator):
    """The map from a number to the constant function with that value."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self._known = mesh, Signature("functions", mesh, columns=0)


def derivative_on(space: Space, order: int) -> Form:
    """The matrix of D^order."""
    band, range_ = space.derivative(order) if order else (Unit(working()), space)
    return forms.banded(space, range_, band)


@rules.on_numbers.register(Operator)
def _on_numbers(multiplier: Operator) -> Operator:
    return multiplier @ Constant(multiplier._signature.mesh or UNIT)


@rules.compose.register(Derivative, Derivative)
def _add_orders(left: Derivative, right: Derivative) -> Derivative:
    return Derivative(left._order + right._order)


@rules.lower.register(Derivative, object)
def _lower_derivative(operator: Derivative, space: Space) -> Form:
    return derivative_on(space, operator._order)


@rules.lower.register(Conversion, object)
def _lower_conversion(operator: Conversion, space: Space) -> Form:
    form = forms.conversion(space, operator.space)
    return form.into(operator._target)


@rules.lower.register(Multiplication, object)
def _lower_multiplication(operator: Multiplication, space: Space) -> Form:
    return rules.lower(operator._operands[0], space)


@rules.lower.register(Coefficient, object)
def _lower_coefficient(operator: Coefficient, space: Space) -> Form:
    a = operator.series_in(space.base(), working()).c
    if support(a) <= 1:
        return forms.identity(space).scaled(working().number(a[0]))
    band, range_ = space.multiplication(a[: support(a)])
    return forms.banded(space, range_, band)


@rules.lower.register(Constant, Scalars)
def _lower_constant(operator: Constant, space: Scalars) -> Form:
    one = working().array([1])
    range_ = (space.origin.base() if space.origin else CHEBYSHEV).on(operator.mesh)
    return Form(space, range_, working(), (), ((one, _first_entry),))


def _first_entry(start: int, stop: int) -> Array:
    return working().array(np.arange(start, stop) == 0)


@rules.lower.register(Antiderivative, object)
def _lower_antiderivative(_: Antiderivative, space: Space) -> Form:
    band, range_ = space.antiderivative()
    rise, at_left = forms.banded(space, range_, band), range_.evaluation(space.interval[0], 0)
    constant = forms.functional(range_, at_left).after(rise).scaled(-1)
    return Form(space, rise.range, rise.arithmetic, rise.bands, constant.ranks)


@rules.act.register(Derivative, Series)
def _act_derivative(operator: Derivative, u: Series) -> Series:
    for _ in range(operator._order):
        u = u.diff()
    return u


@rules.act.register(Multiplication, Series)
def _act_multiplication(operator: Multiplication, u: Series) -> object:
    return rules.act(operator._operands[0], u)


@rules.act.register(Coefficient, Series)
def _act_coefficient(operator: Coefficient, u: Series) -> Series:
    return u.multiply(operator.series_in(u.space, u.arithmetic))


@rules.act.register(Antiderivative, Series)
def _act_antiderivative(_: Antiderivative, u: Series) -> Series:
    return u.cumsum()


@rules.act.register(Constant, Series)
def _act_constant(operator: Constant, u: Series) -> Series:
    return u.restrict(operator.mesh)
