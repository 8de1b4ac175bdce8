"""Boundary conditions: lists of (functional, value)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeGuard

from infla.functions.elementwise import Elementwise
from infla.functions.fun import Data
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Block
from infla.operators.algebra.expressions import Scaled, Sum
from infla.operators.algebra.functionals import End
from infla.operators.numbers import Number, given, is_number
from infla.operators.numbers.errors import IllPosedError

Conditions: TypeAlias = list[tuple[Operator, Data]]
Listed: TypeAlias = Sequence[tuple[Operator | list[Operator | int], Data]]  # as users give them

BORDERS = 8  # sets of conditions whose rows are cached, at up to half a megabyte a row in double
SIDES = {"left": ("x", 0), "right": ("x", -1), "bottom": ("y", 0), "top": ("y", -1)}


class Side(End):
    """An end of the axis "x" or "y", or of every axis ("all") that the problem has."""

    def __init__(self, axis: str, end: int, order: int) -> None:
        super().__init__(end, order)
        self.axis = axis


class Periodic(Sum):
    """u^(order)(right) - u^(order)(left). A problem takes as many orders as it needs."""

    def __init__(self, order: int) -> None:
        self.order, right = order, End(-1, order)
        super().__init__((right, Scaled(-1, End(0, order))), right._signature)


def at_ends(functionals: list[Operator]) -> tuple[tuple[int, int], ...]:
    """The end and the order of each that is one derivative at an end."""
    return tuple([(x.end, x._order) for x in functionals if isinstance(x, End)])


def is_written(x: object) -> TypeGuard[Callable[..., object]]:
    """Whether this is a function, and not an operator or a constant, which can be called too."""
    return callable(x) and not is_number(x) and not isinstance(x, Operator)


def is_equation(L: object) -> TypeGuard[Callable[..., object]]:
    """Whether L is written out. A Fun can be called too, but stands for a multiplication."""
    return is_written(L) and not isinstance(L, Elementwise)


def _conditions(
    name: str, functional: Callable[[str, int], Operator], values: tuple[Data, ...], **sides: Data
) -> Conditions:
    named = {side: value for side, value in sides.items() if value is not None}
    if len(values) == 2 and not {"left", "right"} & named.keys():
        named = {"left": values[0], "right": values[1], **named}
    elif (values and named) or len(values) > 1 or not (values or named):
        raise TypeError(
            f"{name} takes one value for the whole boundary, or two for the left and right ends, "
            "or sides by name, as in left=0."
        )
    places = {SIDES[side]: value for side, value in named.items()}
    places = places or {("all", end): values[0] for end in (0, -1)}
    return [
        (
            functional(*place),
            x if is_written(x) else given(x, "a boundary value"),
        )
        for place, x in places.items()
    ]


def dirichlet(
    *values: Data, left: Data = None, right: Data = None, bottom: Data = None, top: Data = None
) -> Conditions:
    """The conditions u = value on the boundary.

    Parameters
    ----------
    *values
        One value for the whole boundary, or two for the left and right ends.
    left, right, bottom, top
        Values on single sides. On a rectangle a value may be a function g(x, y).

    Returns
    -------
    list
        Pairs (functional, value). Join such lists with ``+``.

    Examples
    --------
    >>> from infla import Derivative, dirichlet, solve
    >>> u = solve(Derivative(2), 0, dirichlet(1, 3))
    >>> round(float(u(0)), 12)
    2.0
    """
    sides = {"left": left, "right": right, "bottom": bottom, "top": top}
    return _conditions("dirichlet", lambda axis, end: Side(axis, end, 0), values, **sides)


def neumann(
    *values: Data, left: Data = None, right: Data = None, bottom: Data = None, top: Data = None
) -> Conditions:
    """The conditions u' = value on the boundary, with the arguments of `dirichlet`.

    The derivative is along the axis, not along the outward normal: on a rectangle it is u_x on
    the left and right, and u_y on the bottom and top.

    Examples
    --------
    >>> from infla import Derivative, dirichlet, neumann, solve
    >>> u = solve(Derivative(2), 0, dirichlet(left=0) + neumann(right=2))
    >>> round(float(u(1)), 12)
    4.0
    """
    sides = {"left": left, "right": right, "bottom": bottom, "top": top}
    return _conditions("neumann", lambda axis, end: Side(axis, end, 1), values, **sides)


def robin(
    a: Number,
    b: Number,
    *values: Data,
    left: Data = None,
    right: Data = None,
    bottom: Data = None,
    top: Data = None,
) -> Conditions:
    """The conditions a u + b u' = value, for numbers a and b and the derivative of `neumann`.

    Examples
    --------
    >>> from infla import Derivative, dirichlet, robin, solve
    >>> u = solve(Derivative(2), 0, dirichlet(left=0) + robin(1, 2, right=8))
    >>> round(float(u(1)), 12)
    4.0
    """
    a, b = given(a, "robin's a"), given(b, "robin's b")
    sides = {"left": left, "right": right, "bottom": bottom, "top": top}
    return _conditions(
        "robin", lambda axis, end: a * Side(axis, end, 0) + b * Side(axis, end, 1), values, **sides
    )


def periodic() -> Conditions:
    """The conditions that u, and each derivative below the equation's order, agree at both ends.

    The list shows those for order 2; `solve` and `eigs` fit it to the equation.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import Derivative, Fun, periodic, solve
    >>> x = Fun.identity((0, 2 * np.pi))
    >>> u = solve(Derivative(4) + 1, np.cos(x), periodic())
    >>> round(float(u(0)), 12)
    0.5
    """
    return [(Periodic(0), 0), (Periodic(1), 0)]


def parsed(bc: object) -> Conditions:
    """A user's conditions, checked. A list of functionals stands for one row of a Block."""
    usage = "bc is a list of (functional, value), such as dirichlet(0, 1) or [(Evaluation(0), 1)]"
    if not isinstance(bc, (list, tuple)):
        raise TypeError(f"{usage}, but it is {type(bc).__name__}.")
    conditions = []
    for item in bc:
        if not isinstance(item, (list, tuple)) or len(item) != 2:
            raise TypeError(f"{usage}. Join lists of conditions with +.")
        functional, value = item
        if isinstance(functional, list):
            functional = Block([functional])
        if not isinstance(functional, Operator) or functional._signature.rows != 0:
            raise TypeError(f"{usage}, but one has no functional. Join such lists with +.")
        conditions.append((functional, value))
    return conditions


def require_homogeneous(conditions: Conditions) -> None:
    """Raise unless every value is zero."""
    for index, (_, value) in enumerate(conditions):
        if not is_number(value) or value != 0:
            raise IllPosedError(
                f"condition {index + 1} has the value {value}, but those of an eigenvalue problem "
                "must be 0, as in dirichlet(0)."
            )


class CountError(IllPosedError):
    """Equations of some total `order` have a wrong `count` of conditions."""

    order = count = 0

    def of(self, order: int, count: int) -> CountError:
        """Itself, with those figures."""
        self.order, self.count = order, count
        return self


def count_error(order: int, count: int, system: bool, least: int | None = None) -> IllPosedError:
    """The error for a wrong number of conditions."""
    what = "a system of total order" if system else "an equation of order"
    need = order if least is None or count > order else least
    return CountError(
        f"{what} {order} needs {'at least ' * (need < order)}{need} condition{'s' * (need != 1)}, "
        f"but {count} {'was' if count == 1 else 'were'} given.\n"
        + (
            f"Add {need - count}, for example dirichlet(right=0), or u(b) in the function form."
            if count < need
            else f"Remove {count - need}. Note that dirichlet(0) names both ends, and that a "
            'support inside is two conditions, with side="left" and side="right".'
        )
    ).of(order, count)
