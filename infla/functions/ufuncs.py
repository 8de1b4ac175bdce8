"""NumPy's ufuncs on piecewise series. An operand is a tuple of series or a number."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from infla.functions.construct import composed
from infla.functions.resolve import FIRST_GRID
from infla.functions.roots import KNOWN, may_vanish, roots
from infla.functions.sources import Composition, first_grid
from infla.functions.switches import between_roots, signed_parts, signs
from infla.operators.algebra.blocks import restricted
from infla.operators.numbers import Number, finest, is_complex, show
from infla.operators.numbers.domains import intervals, merged
from infla.operators.numbers.errors import ConvergenceError, IllPosedError, warn
from infla.operators.numbers.precision import working
from infla.operators.spaces.series import Pieces, Series, mesh_from

ALIASES = {"fabs": "absolute", "fmax": "maximum", "fmin": "minimum", "float_power": "power"}
KINKED = ("absolute", "sign", "maximum", "minimum")  # these add breakpoints
LONGEST_POWER = 2**14  # the degree up to which a whole power is taken by multiplying
Argument: TypeAlias = Series | Number
HUGE, LOST_SHARE = 1e8, 0.05  # a size, and the share of the domain lost in its rounding, to blame
POLE = 1e-8  # of the numerator: a value that does not cancel a zero of the divisor


def aligned(operands: list[Pieces | Number]) -> list[Pieces | Number]:
    """The operands on one mesh, in the finest of their arithmetics and the working one."""
    functions = [x for x in operands if isinstance(x, tuple)]
    first, last = functions[0][0], functions[-1][-1]
    if (
        first.interval == last.interval
        and first.arithmetic is last.arithmetic is working()
        and len(functions[0]) == len(functions[-1]) == 1
    ):
        return operands
    arithmetic, mesh = finest(working(), *(x[0].arithmetic for x in functions)), None
    for function in functions:
        mesh = merged(mesh, mesh_from(function))
    assert mesh is not None
    return [
        restricted([piece.at(arithmetic) for piece in x], mesh) if isinstance(x, tuple) else x
        for x in operands
    ]


def _like(x: Argument, model: Series) -> Series:
    return x if isinstance(x, Series) else Series.exact([x], model.space, model.arithmetic)


def _blame_range(error: Exception, operands: list[Series]) -> None:
    """Put the likelier cause first, if an operand is huge here and lost in its rounding there."""
    for x in operands:
        sizes = np.abs(x.space.to_values(x.c, first_grid(2 * len(x.c) + FIRST_GRID), x.arithmetic))
        top = sizes.max()
        if top > HUGE and np.mean(sizes < top * x.arithmetic.eps**KNOWN) > LOST_SHARE:
            error.args = (
                f"a part of this formula reaches {show(top, 2)}, so its small values are lost in "
                "rounding. If the whole is smooth, build it in one step, as in "
                f"Fun(lambda x: 1 / np.cosh(x), domain). Otherwise: {error}",
            )
            return


def _composed(ufunc: np.ufunc, *operands: Argument) -> Series:
    series = [x for x in operands if isinstance(x, Series)]
    arithmetic = series[0].arithmetic
    source = Composition(
        ufunc, [x if isinstance(x, Series) else arithmetic.number(x) for x in operands]
    )
    try:
        result = composed(source)
    except (ConvergenceError, IllPosedError) as error:
        _blame_range(error, series)
        raise
    if source.coarse:
        warn(
            f"{ufunc.__name__} works in double precision only, so the result has about 16 "
            "correct digits. Build it with Fun and an mpmath function instead."
        )
    result.bits = min(result.bits, *(x.bits for x in series))
    return result


def _power(base: Argument, exponent: Number) -> Series:
    whole = not isinstance(exponent, Series) and not is_complex(exponent) and exponent % 1 == 0
    if not whole or not 0 <= exponent * len(base.c) <= LONGEST_POWER:
        return _composed(np.power, base, exponent)
    result: Series = base if exponent else _like(1, base)
    for bit in bin(int(exponent))[3:]:
        result = result.multiply(result)
        result = result.multiply(base) if bit == "1" else result
    return result


def _divide(top: Argument, bottom: Argument) -> Series:
    if not isinstance(bottom, Series):
        if bottom == 0:
            raise IllPosedError("a Fun was divided by zero.")
        return Series.scale(top, bottom, divide=True)
    if may_vanish(bottom.c):
        zeros = roots(bottom)
        above = _like(top, bottom)
        poles = zeros[np.abs(above.evaluate(zeros)) > POLE * above.size()]
        if len(poles):
            error = IllPosedError(
                f"the divisor vanishes at x = {show(poles[0])}, so the quotient is infinite there. "
                "In an equation, multiply through by the divisor."
            )
            _blame_range(error, [bottom])
            raise error
    return _composed(np.divide, top, bottom)


def _smooth(name: str, ufunc: np.ufunc, x: Argument, y: Argument = None) -> Series:
    """A ufunc on one piece. At least one of x and y is a series."""
    model: Series = x if isinstance(x, Series) else y
    if name in ("add", "subtract"):
        y = _like(y, model)
        return _like(x, model).add(y if name == "add" else y.scale(-1))
    if name == "multiply":
        other = y if model is x else x
        return model.multiply(other) if isinstance(other, Series) else model.scale(other)
    special: dict[str, Callable[[], Series]] = {
        "negative": lambda: x.scale(-1),
        "positive": lambda: x,
        "conjugate": lambda: x.part("conjugate"),
        "square": lambda: x.multiply(x),
        "reciprocal": lambda: _divide(1, x),
        "divide": lambda: _divide(x, y),
        "power": lambda: _power(x, y),
    }
    if name in special:
        return special[name]()
    return _composed(ufunc, *([x] if y is None else [x, y]))


def _kinked(name: str, x: Argument, y: Argument = None) -> list[Series]:
    """abs, maximum or minimum on one piece, with breakpoints where they switch."""
    model = x if isinstance(x, Series) else y
    x, y = _like(x, model), _like(0 if y is None else y, model)
    if is_complex(x.c) or is_complex(y.c):
        if name == "absolute":
            return [
                _composed(np.absolute, x.restrict(part)) for part in intervals(between_roots(x))
            ]
        raise TypeError(f"{name} needs real Funs. Take .real, or abs, first.")
    pieces, switch = [], x if name == "absolute" else x.add(y.scale(-1))
    for interval, sign, exact in signed_parts(switch, between_roots(switch)):
        if name == "absolute":
            piece = x.restrict(interval).scale(sign or 1)
        else:
            piece = (x if (sign > 0) == (name == "maximum") else y).restrict(interval)
        pieces.append(piece if exact and switch.recipe else replace(piece, recipe=None))
    return pieces


def apply(ufunc: np.ufunc, operands: list[Pieces | Number]) -> Pieces:
    """A ufunc of one or two operands."""
    name, operands = ALIASES.get(ufunc.__name__, ufunc.__name__), aligned(operands)
    count = next(len(x) for x in operands if isinstance(x, tuple))
    rows = [[x[p] if isinstance(x, tuple) else x for x in operands] for p in range(count)]
    with np.errstate(over="ignore", invalid="ignore"):
        if name == "sign":
            return signs(operands[0])
        if name in KINKED:
            return tuple(piece for row in rows for piece in _kinked(name, *row))
        return tuple(_smooth(name, ufunc, *row) for row in rows)
