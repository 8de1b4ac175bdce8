"""NumPy's ufuncs on piecewise series. An operand is a tuple of series or a number."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from infla.functions.crossings import hints_in, signs_of
from infla.functions.formula import Evaluated, Formula, Line, Step, formula_of, levels_of
from infla.functions.piecewise import Cuts, Piecewise, built, cutting, on_mesh, shared_cuts
from infla.functions.resolve import FIRST_GRID
from infla.functions.roots import KNOWN, may_vanish, roots
from infla.functions.sources import Composition, first_grid
from infla.functions.switches import Blur, between_roots, doubted, signed_parts
from infla.operators.algebra.blocks import restricted
from infla.operators.numbers import Arithmetic, Number, finest, is_complex, show
from infla.operators.numbers.domains import Mesh, common_mesh, intervals
from infla.operators.numbers.errors import ConvergenceError, IllPosedError, warn
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series, mesh_from

ALIASES = {"fabs": "absolute", "fmax": "maximum", "fmin": "minimum", "float_power": "power"}
KINKED = ("absolute", "sign", "maximum", "minimum")  # these add breakpoints
LONGEST_POWER = 2**14  # the degree up to which a whole power is taken by multiplying
Argument: TypeAlias = Series | Number
HUGE, LOST_SHARE = 1e8, 0.05  # a size, and the share of the domain lost in its rounding, to blame
POLE = 1e-8  # of the numerator: a value that does not cancel a zero of the divisor
POLYNOMIAL = ("add", "subtract", "multiply", "negative", "positive", "conjugate", "square")
CANCELLED = 64  # by which a sum or product may fall short of its operands, and keep its series
CANCELLING = ("add", "subtract", "maximum", "minimum")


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
    arithmetic = finest(working(), *(x[0].arithmetic for x in functions))
    mesh = common_mesh(map(mesh_from, functions))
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


def _composed(ufunc: np.ufunc, *operands: Argument) -> Pieces:
    series = [x for x in operands if isinstance(x, Series)]
    arithmetic = series[0].arithmetic
    source = Composition(
        ufunc, [x if isinstance(x, Series) else arithmetic.number(x) for x in operands]
    )
    try:
        if source.tracking or any(len(x.c) > 1 for x in series):
            source.hints = sorted(hints_in(ufunc, series).tolist()) if source.tracking else ()
            result = built(source)
            if source.hints and source.hides_feature(result):
                raise ConvergenceError(
                    f"{ufunc.__name__} has a feature so narrow that its argument's rounding hides "
                    "it. Widen it, or write it in x and ufuncs alone."
                )
        else:  # constants need no sampling
            values = source.at(arithmetic.array(source.space.interval[:1]))
            result = (Series(values, source.space, arithmetic, tracking=source.tracking),)
    except (ConvergenceError, IllPosedError) as error:
        _blame_range(error, series)
        raise
    if source.coarse:
        warn(
            f"{ufunc.__name__} works in double precision only, so the result has about 16 "
            "correct digits. Build it with Fun and an mpmath function instead."
        )
    for piece in result:
        piece.bits = min(piece.bits, *(x.bits for x in series))
    return result


def _is_polynomial(name: str, x: Argument, y: Argument = None) -> bool:
    """Whether a ufunc is taken by arithmetic on the coefficients, with no sampling."""
    if name != "power":
        return name in POLYNOMIAL or (name == "divide" and not isinstance(y, Series))
    if not isinstance(x, Series) or isinstance(y, Series) or is_complex(y):
        return False
    return bool(y % 1 == 0 and 0 <= y * len(x.c) <= LONGEST_POWER)


def _power(base: Series, exponent: Number) -> Series:
    result = base if exponent else _like(1, base)
    for bit in bin(int(exponent))[3:]:
        result = result.multiply(result)
        result = result.multiply(base) if bit == "1" else result
    return result


class VanishingError(IllPosedError):
    """A divisor is zero at some `place`."""

    place: Number


def _divide(top: Argument, bottom: Series) -> Pieces:
    if may_vanish(bottom.c):
        zeros = roots(bottom)
        above = _like(top, bottom)
        poles = zeros[np.abs(above.evaluate(zeros)) > POLE * above.size()]
        if len(poles):
            error = VanishingError(
                f"the divisor vanishes at x = {show(poles[0])}, so the quotient is infinite there. "
                "In an equation, multiply through by the divisor."
            )
            error.place = poles[0]
            _blame_range(error, [bottom])
            raise error
    return _composed(np.divide, top, bottom)


def _polynomial(name: str, x: Argument, y: Argument = None) -> Series:
    """Arithmetic on one piece. At least one of x and y is a series."""
    model, other = (x, y) if isinstance(x, Series) else (y, x)
    match name:
        case "add" | "subtract":
            y = _like(y, model)
            return _like(x, model).add(y if name == "add" else y.scale(-1))
        case "multiply":
            return model.multiply(other) if isinstance(other, Series) else model.scale(other)
        case "divide":
            if other == 0:
                raise IllPosedError("a Fun was divided by zero.")
            return model.scale(other, divide=True)
        case "power" | "square":
            return _power(model, 2 if other is None else other)
        case "conjugate":
            return model.part(name)
    return model.scale(-1) if name == "negative" else model


def _smooth(name: str, ufunc: np.ufunc, *row: Argument) -> Pieces:
    """A ufunc on one piece, which may be cut."""
    if _is_polynomial(name, *row):
        return (_polynomial(name, *row),)
    if name in ("divide", "reciprocal"):
        return _divide(1 if name == "reciprocal" else row[0], row[-1])
    return _composed(ufunc, *row)


def _kinked(name: str, blur: Blur, x: Argument, y: Argument = None) -> list[Series]:
    """abs, maximum or minimum on one piece, with breakpoints where they switch."""
    model = x if isinstance(x, Series) else y
    x, y = _like(x, model), _like(0 if y is None else y, model)
    if is_complex(x.c) or is_complex(y.c):
        if name == "absolute":
            with cutting(False):
                parts = intervals(between_roots(x))
                return [_composed(np.absolute, x.restrict(part))[0] for part in parts]
        raise TypeError(f"{name} needs real Funs. Take .real, or abs, first.")
    pieces, switch = [], x if name == "absolute" else x.add(y.scale(-1))
    for interval, sign, exact in signed_parts(switch, between_roots(switch, blur)):
        if name == "absolute":
            piece = x.restrict(interval).scale(sign or 1)
        else:
            piece = (x if (sign > 0) == (name == "maximum") else y).restrict(interval)
        if interval != model.interval:  # as every part of a cut series is, unless it is constant
            piece = piece.in_chebyshev()
        if not (exact and switch.recipe):
            piece = replace(piece, recipe=None)
        is_doubtful = name != "absolute" and not switch.recipe  # abs has its operand's error anyway
        pieces.append(doubted(piece, switch) if is_doubtful else piece)
    return pieces


def _has_cancelled(name: str, operands: Sequence[Pieces | Number], result: Pieces) -> bool:
    """Whether a result is so much smaller than its operands that it has lost digits."""
    functions = (x for x in (*operands, result) if isinstance(x, tuple))
    sizes = [max(x.space.bound(x.c) for x in pieces) for pieces in functions]
    if name == "multiply" and len(sizes) == 3:
        return bool(sizes[0] * sizes[1] > CANCELLED * sizes[2])
    return name in CANCELLING and bool(max(sizes) > CANCELLED * sizes[-1])


def _loses_digits(
    name: str, functions: list[Piecewise], rows: list[list[Argument]], pieces: Pieces
) -> bool:
    """Whether a sum or product has cancelled, on some piece or as a whole."""
    return any(
        _has_cancelled(name, [(x,) for x in row if isinstance(x, Series)], (piece,))
        for row, piece in zip(rows, pieces)
    ) or (len(rows) > 1 and _has_cancelled(name, [f.pieces for f in functions], pieces))


def _by_formula(formula: Formula, meshes: Iterable[Mesh], arithmetic: Arithmetic) -> Piecewise:
    mesh = common_mesh(meshes)
    pieces, cuts = on_mesh(Evaluated(formula, chebyshev(x), arithmetic) for x in intervals(mesh))
    return Piecewise(pieces, cuts, formula)


def _switches(pieces: Pieces) -> Mesh:
    """The knots at which a function that is constant on each piece changes."""
    return tuple(a.interval[1] for a, b in pairwise(pieces) if a.c[0] != b.c[0])


def _formula_in(x: Piecewise | Number, arithmetic: Arithmetic) -> Formula | Number:
    """An operand in a formula. A rounded function stays as it was rounded."""
    if not isinstance(x, Piecewise):
        return x
    return x.formula if x.pieces[0].arithmetic is arithmetic or x.pieces[0].recipe else None


def _sign(function: Piecewise, pieces: Pieces, formula: Formula | None) -> Piecewise:
    """The sign of a function, from its aligned pieces or, if they hide it, from its formula."""
    steps = signs_of(pieces, formula)
    cuts = shared_cuts([function], mesh_from(steps), _switches(steps))
    return Piecewise(steps, cuts, levels_of(steps) if formula else None)


def _switched(
    name: str,
    operands: list[Piecewise | Number],
    rows: list[list[Argument]],
    formula: Formula | None,
) -> Piecewise:
    """abs, maximum or minimum."""
    functions = [x for x in operands if isinstance(x, Piecewise)]
    blur = Blur.of([x for row in rows for x in row if isinstance(x, Series)])
    pieces = tuple(x for row in rows for x in _kinked(name, blur, *row))
    if isinstance(formula, Step) and name != "absolute":
        switch = tuple(_polynomial("subtract", *row) for row in rows)
        steps = signs_of(switch, formula_of(np.subtract, formula.operands, switch[0].arithmetic))
        is_lost = _has_cancelled(name, [f.pieces for f in functions], pieces)
        if len(steps) != len(pieces) or (is_lost and not all(x.recipe for x in (*steps, *pieces))):
            kinks = steps[0].interval[0], *_switches(steps), steps[-1].interval[1]
            meshes = [kinks, *(f.stated for f in functions)]
            with suppress(ConvergenceError, IllPosedError):
                return _by_formula(formula, meshes, pieces[0].arithmetic)
    return Piecewise(pieces, _cuts_between_kinks(name, functions, rows, pieces), formula)


def _has_kinks(name: str, pieces: Pieces) -> bool:
    """Whether a ufunc adds breakpoints, which the modulus of a complex function may not."""
    if name != "absolute" or not all(is_complex(x.c) for x in pieces):
        return name in KINKED
    return any(len(roots(x)) for x in pieces)


def apply(ufunc: np.ufunc, operands: list[Piecewise | Number]) -> Piecewise:
    """A ufunc of one or two operands: by its formula, wherever their series would lose digits."""
    name = ALIASES.get(ufunc.__name__, ufunc.__name__)
    functions = [x for x in operands if isinstance(x, Piecewise)]
    own = aligned([x.pieces if isinstance(x, Piecewise) else x for x in operands])
    model = own[0] if isinstance(own[0], tuple) else own[1]
    rows = [[x[i] if isinstance(x, tuple) else x for x in own] for i in range(len(model))]
    arithmetic, formula = model[0].arithmetic, None
    if name == "sign":
        return _sign(functions[0], model, _formula_in(functions[0], arithmetic))
    if functions[0].formula:
        formula = formula_of(ufunc, [_formula_in(x, arithmetic) for x in operands], arithmetic)
    has_kinks = name in KINKED and _has_kinks(name, model)
    if isinstance(formula, Step) and not has_kinks and not _is_polynomial(name, *rows[0]):
        curved = (x for f in functions if not isinstance(f.formula, Line) for x in f.pieces)
        if len(marks := hints_in(ufunc, curved)):
            formula = replace(formula, marks=marks)
        with suppress(ConvergenceError, IllPosedError):  # the series tell the cause
            return _by_formula(formula, (f.stated for f in functions), arithmetic)
    with np.errstate(over="ignore", invalid="ignore"):
        if has_kinks:
            return _switched(name, operands, rows, formula)
        groups = [_smooth(name, ufunc, *row) for row in rows]
        if not formula and len(groups) == len(groups[0]) == 1:
            return Piecewise(groups[0])
        pieces = tuple(x for group in groups for x in group)
        inexact = formula and not all(x.recipe for x in pieces) and len(pieces) == len(rows)
        if formula and inexact and _loses_digits(name, functions, rows, pieces):
            with suppress(ConvergenceError, IllPosedError):
                return _by_formula(formula, (f.stated for f in functions), arithmetic)
    cuts = shared_cuts(functions, mesh_from(pieces)) if len(rows) > 1 else {}
    cuts.update((x.interval[0], None) for group in groups for x in group[1:])
    return Piecewise(pieces, cuts, formula)


def _cuts_between_kinks(
    name: str, functions: list[Piecewise], rows: list[list[Argument]], pieces: Pieces
) -> Cuts:
    """The operands' cuts, but for any on which a switch has fallen."""
    if not any(f.cuts for f in functions) or any(is_complex(x.c) for x in pieces):
        return shared_cuts(functions, mesh_from(pieces))
    switch = [row[0] if len(row) == 1 else _polynomial("subtract", *row) for row in rows]
    real = not any(is_complex(x.c) for x in switch)
    steps = signs_of(tuple(switch), None) if real else ()
    return shared_cuts(functions, mesh_from(pieces), _switches(steps))
