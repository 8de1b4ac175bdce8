"""Operators as text and as LaTeX: the expression, the spaces and the corner."""

from __future__ import annotations

import re

import numpy as np

from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Block, Jump
from infla.operators.algebra.calculus import (
    Antiderivative,
    Coefficient,
    Constant,
    Conversion,
    Derivative,
    Multiplication,
)
from infla.operators.algebra.expressions import Bound, Identity, Matrix, Product, Scaled, Sum
from infla.operators.algebra.functionals import End, Evaluation
from infla.operators.algebra.views import Transpose, View
from infla.operators.numbers import DOUBLE, Number, show
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.spaces.chebyshev import WholeOrder, chebyshev
from infla.operators.spaces.space import Interlaced, Scalars, Space

SUM, PRODUCT, ATOM = range(3)  # how tightly an expression binds
CORNER = 6, 8
SPELT_OUT = 5  # the most terms of a polynomial that is written in powers of x
NEGLIGIBLE = 1e-14  # of the largest power of x: one that is only rounding


def plain(name: str, style: str) -> str:
    """A name that may be a user's, which must stay text."""
    return name if style == "repr" else rf"\mathrm{{{re.sub('[^A-Za-z0-9]', '', name)}}}"


def _number(x: Number, style: str, digits: int = 6) -> str:
    written = show(x, digits).removeprefix("0+")
    written = written[1:] if written.startswith("0-") else written
    if style == "latex":
        written = re.sub(r"e\+?(-?)0*(\d+)", r"{\\cdot}10^{\1\2}", written).replace("j", "i")
    return written


def bracketed(operator: Operator, style: str, least: int) -> str:
    """The expression, in brackets if it binds less tightly than `least`."""
    written, binding = rules.text(operator, style)
    return written if binding >= least else f"({written})"


@rules.text.register(Operator, str)
def _named(operator: Operator, style: str) -> tuple[str, int]:
    short = {Identity: "I", Constant: "1", Antiderivative: "Q"}
    return short.get(type(operator)) or plain(type(operator).__name__, style), ATOM


@rules.text.register(Derivative, str)
def _derivative(operator: Derivative, style: str) -> tuple[str, int]:
    power = f"**{operator._order}" if style == "repr" else f"^{{{operator._order}}}"
    return "D" + power * (operator._order != 1), ATOM


@rules.text.register(Conversion, str)
def _conversion(*_: object) -> tuple[str, int]:
    return "S", ATOM


@rules.text.register((Bound, Matrix, Multiplication), str)
def _operand(operator: Operator, style: str) -> object:
    return rules.text(operator._operands[0], style)


@rules.text.register(Transpose, str)
def _transpose(operator: Transpose, style: str) -> tuple[str, int]:
    mark = ("." if style == "repr" else "^") + ("H" if operator.conjugate else "T")
    operand = bracketed(operator._operands[0], style, ATOM)
    return (f"({operand})" if "^" in operand or "**" in operand else operand) + mark, ATOM


@rules.text.register(View, str)
def _view(operator: View, style: str) -> tuple[str, int]:
    operand = bracketed(operator._operands[0], style, ATOM)
    return f"{operand}[{operator.rows}, {operator.columns}]", ATOM


@rules.text.register(Coefficient, str)
def _coefficient(operator: Coefficient, style: str) -> tuple[str, int]:
    series, *others = operator.fine
    if others or len(series.c) > SPELT_OUT or series.space != chebyshev(series.interval):
        count = sum(len(piece.c) for piece in operator.fine)
        return (f"M[{count} terms]" if style == "repr" else rf"M[{count}\ \mathrm{{terms}}]"), ATOM
    domain = [float(end) for end in series.interval]
    powers = np.polynomial.Chebyshev(DOUBLE.array(series.c), domain).convert(
        kind=np.polynomial.Polynomial
    )
    sizes = np.abs(powers.coef) * max(map(abs, domain)) ** np.arange(len(powers.coef))
    terms = [
        (_number(c, style) if abs(c) != 1 or c.imag or not k else "-" * int(c.real < 0))
        + ("", "x", f"x^{k}")[min(k, 2)]
        for k, c in enumerate(powers.coef.tolist())
        if sizes[k] > NEGLIGIBLE * sizes.max()
    ]
    return f"M[{' + '.join(terms).replace('+ -', '- ') or 0}]", ATOM


@rules.text.register(Evaluation, str)
def _evaluation(operator: Evaluation, style: str) -> tuple[str, int]:
    if isinstance(operator, End):
        place = plain("right" if operator.end else "left", style)
    else:
        place = _number(operator._x, style) + {None: "", "left": "-", "right": "+"}[operator._side]
    order = f", {operator._order}" * (operator._order > 0)
    return f"{plain('Evaluation', style)}({place}{order})", ATOM


@rules.text.register(Jump, str)
def _jump(operator: Jump, style: str) -> tuple[str, int]:
    written = bracketed(operator._operands[0], style, SUM)
    return written.replace("Evaluation", "Jump").replace("+", ""), ATOM


@rules.text.register(Sum, str)
def _sum(operator: Sum, style: str) -> tuple[str, int]:
    terms = [bracketed(term, style, SUM) for term in operator._operands]
    return " + ".join(terms).replace("+ -", "- "), SUM


@rules.text.register(Product, str)
def _product(operator: Product, style: str) -> tuple[str, int]:
    factors = [bracketed(factor, style, PRODUCT) for factor in operator._operands]
    factors[1:] = [f"({factor})" if factor[0] == "-" else factor for factor in factors[1:]]
    return (" @ " if style == "repr" else r"\,").join(factors), PRODUCT


@rules.text.register(Scaled, str)
def _scaled(operator: Scaled, style: str) -> tuple[str, int]:
    operand = bracketed(operator._operands[0], style, PRODUCT)
    operand = f"({operand})" if operand[0] == "-" else operand
    factor = _number(operator.factor, style)
    factor = f"({factor})" if operator.factor.imag and operator.factor.real else factor
    if operator.divide:
        return f"{operand} / {factor}", PRODUCT
    if isinstance(operator._operands[0], Identity):
        return factor, PRODUCT
    times = " * " if style == "repr" else r"\,"
    return (f"-{operand}" if operator.factor == -1 else factor + times + operand), PRODUCT


@rules.text.register(Block, str)
def _block(operator: Block, style: str) -> tuple[str, int]:
    entries = {place: bracketed(x, style, SUM) for place, x in operator._entries.items()}
    height, width = operator._shape
    rows = [[entries.get((i, j), "0") for j in range(width)] for i in range(height)]
    if style == "latex":
        return _matrix(rows), ATOM
    return f"[{', '.join('[' + ', '.join(row) + ']' for row in rows)}]", ATOM


def _matrix(rows: list[list[str]]) -> str:
    return r"\begin{bmatrix}" + r" \\ ".join(map(" & ".join, rows)) + r"\end{bmatrix}"


def _space(space: Space) -> str:
    """A space in LaTeX."""
    if isinstance(space, Interlaced):
        return r" \oplus ".join(map(_space, space.parts))
    name = plain(type(space).__name__, "latex")
    if isinstance(space, WholeOrder) or space.order > 1:
        name = f"C^{{({space.order:g})}}" if space.order else "T"
    a, b = (_number(end, "latex") for end in space.interval)
    return name + f"[{a}, {b}]" * space.has_points


@rules.present.register(Operator, str)
def _present(operator: Operator, style: str) -> str:
    expression = bracketed(operator, style, SUM)
    signature = operator._signature
    bare = expression if style == "repr" else f"${expression}$"
    if signature.kind == "plane" or signature.dense or signature.rows not in (0, signature.columns):
        return bare
    try:
        source, target = operator.domain_space, operator.range_space
    except ConvergenceError:  # no one series holds a coefficient
        return bare
    tall = not isinstance(target, Scalars)
    start = -(CORNER[0] // 2) * source.is_two_sided
    corner = operator[start * tall : start * tall + CORNER[0], start : start + CORNER[1]]
    expression += f", from index {start}" * bool(start and style == "repr")
    cells = [[_number(x, style, 4) if x != 0 else "" for x in row] for row in corner]
    if style == "latex":
        rows = [[*row, r"\cdots"] for row in cells]
        rows += [[r"\vdots"] * CORNER[1] + [r"\ddots"]] * tall
        spaces = rf"{_space(source)} \to {_space(target)}"
        return rf"$$\begin{{gathered}}{expression} : {spaces} \\ {_matrix(rows)}\end{{gathered}}$$"
    width = max(len(cell) for row in cells for cell in row) + 2
    lines = ["".join((cell or ".").rjust(width) for cell in row) + "  ..." for row in cells]
    lines += [":".rjust(width) * CORNER[1]] * tall
    return "\n".join([f"{expression}: {source} -> {target}", *lines])
