"""A record of what a user's function does to x and to the unknowns.

Numbers and data stand apart from the steps. So the records of different times share one list of
steps, which is differentiated once, and is then run on arrays for many times at once.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from operator import add
from typing import NamedTuple, NoReturn, TypeAlias, cast

import numpy as np

from infla.functions.applying import FunCoefficient
from infla.functions.elementwise import Elementwise
from infla.functions.fun import Fun
from infla.functions.kernels import IntegralOperator
from infla.functions.outer import Outer
from infla.functions.slopes import SLOPES
from infla.functions.ufuncs import ALIASES
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.calculus import (
    Antiderivative,
    Coefficient,
    Derivative,
)
from infla.operators.algebra.expressions import Bound
from infla.operators.algebra.functionals import Evaluation, Integral
from infla.operators.algebra.interpreting import interpreted
from infla.operators.algebra.views import is_banded
from infla.operators.matrices.bands import Band
from infla.operators.matrices.reindexing import offsets
from infla.operators.numbers import DOUBLE, Number, is_number
from infla.operators.numbers.domains import Mesh, public
from infla.operators.numbers.errors import DomainError
from infla.operators.spaces.series import Pieces
from infla.operators.spaces.space import Space
from infla.problems.dual import LinearisationError
from infla.problems.operand import Operand
from infla.vectors.images import form_on
from infla.vectors.vector import Vector

Datum: TypeAlias = Fun | Pieces | Vector | Band | Outer
LINEAR = "add", "subtract", "negative", "positive"
MAX_DIAGONALS = 257  # of an operator on sequences: each is a step of its own
SMALL_POWER = 16  # up to which a whole power is taken by multiplying


class Op(Enum):
    """The steps that are not ufuncs. On sequences, an `order` is a shift of the index."""

    X = auto()
    UNKNOWN = auto()  # the `order`-th derivative of unknown number `slot`
    NUMBER = auto()  # the user's number in `slot`
    CONSTANT = auto()  # the number `detail`
    DATUM = auto()  # likewise of a Fun; or the row `detail` of a Vector's or a band's entries
    OUTER = auto()  # likewise of a function that the argument is put inside
    LEVELS = auto()  # the values `detail`, where the argument is 0, 1 and -1
    REAL = auto()
    SHARE = auto()  # d(real u)/du, which is 1/2 if u is complex
    DIFF = auto()
    CUMSUM = auto()
    READING = auto()  # the value at the point `detail`; if that is None, the integral or sum


class Step(NamedTuple):
    """An operation on the results of earlier steps."""

    op: Op | np.ufunc
    args: tuple[int, ...] = ()
    slot: int = 0
    order: int = 0
    detail: Hashable = None


class Tape:
    """Steps, none of which repeats, with their numbers and their data, of which it takes `note`."""

    def __init__(self, mesh: Mesh, space: Space, note: Callable[[Datum], None]) -> None:
        self.mesh, self.space, self.note = mesh, space, note
        self.steps: list[Step] = []
        self.places: dict[Step, int] = {}
        self.numbers: list[complex] = []
        self.data: list[Datum] = []
        self.is_recording = True  # once it is not, numbers become constants

    def add(self, step: Step) -> Expression:
        """The result of a step."""
        at = self.places.setdefault(step, len(self.steps))
        if at == len(self.steps):
            self.steps.append(step)
        return Expression(self, at)

    def slot(self, datum: Datum) -> int:
        """Where a datum is kept."""
        self.note(datum)
        self.data.append(datum)
        return len(self.data) - 1

    def operand(self, x: object) -> Expression:
        """An expression, a Fun, a Vector or a number, as an expression."""
        if isinstance(x, Expression):
            return x
        if isinstance(x, (Fun, Vector)):
            self._require_fitting(x)
            return self.add(Step(Op.DATUM, slot=self.slot(x), detail=0))
        if not self.is_recording:
            return self.add(Step(Op.CONSTANT, detail=DOUBLE.number(x)))
        self.numbers.append(x if type(x) is float else DOUBLE.number(x))
        return self.add(Step(Op.NUMBER, slot=len(self.numbers) - 1))

    def _require_fitting(self, x: Fun | Vector) -> None:
        if isinstance(x, Fun) != self.space.has_points or (
            isinstance(x, Vector) and x._entries.two_sided != self.space.is_two_sided
        ):
            raise TypeError(f"the equation holds {x!r:.50}, which is not of its unknown's kind.")
        if isinstance(x, Fun):
            require_covering(x, self.mesh)


def require_covering(f: Fun, mesh: Mesh) -> None:
    """Raise unless a Fun lies on the domain."""
    own, ends = f.domain, public((mesh[0], mesh[-1]))
    if not np.allclose(np.subtract((own[0], own[-1]), ends) / (ends[1] - ends[0]), 0, atol=1e-12):
        raise DomainError(
            f"a Fun lies on ({own[0]:g}, {own[-1]:g}), but the problem on ({ends[0]:g}, "
            f"{ends[1]:g}). Pass domain=, or build the Fun on the problem's domain."
        )


@dataclass(eq=False, repr=False)
class Expression(Operand["Expression"], Elementwise["Expression"]):
    """The result of the step at this place of a tape."""

    tape: Tape
    at: int
    _takes_vectors = True

    def then(
        self, op: Op | np.ufunc, slot: int = 0, order: int = 0, detail: Hashable = None
    ) -> Expression:
        """One more step, with this as its argument."""
        return self.tape.add(Step(op, (self.at,), slot, order, detail))

    def _ufunc(self, ufunc: np.ufunc, *operands: Number) -> Expression:
        if not all(isinstance(x, (Expression, Fun, Vector)) or is_number(x) for x in operands):
            return cast(Expression, NotImplemented)
        name = ALIASES.get(ufunc.__name__, ufunc.__name__)
        if name == "power" and type(operands[1]) is int and abs(operands[1]) <= SMALL_POWER:
            return self._whole_power(operands[1])
        own = getattr(np, name) if name != ufunc.__name__ else ufunc
        return self.tape.add(Step(own, tuple([self.tape.operand(x).at for x in operands])))

    def _whole_power(self, p: int) -> Expression:
        step = self.tape.steps[self.at]
        if p in (0, 1):
            return self if p else self.tape.add(Step(Op.CONSTANT, detail=1.0))
        if p < 0:
            return self._whole_power(-p).then(np.reciprocal)
        if p % 2:
            return self * self._whole_power(p - 1)
        if step.op is np.absolute:  # its square is smooth
            inner = Expression(self.tape, step.args[0])
            return (inner * inner.conj()).real._whole_power(p // 2)
        return self.then(np.square)._whole_power(p // 2)

    def _inside(self, outer: Outer) -> Expression:
        return self.then(Op.OUTER, self.tape.slot(outer), detail=(outer.is_smooth, outer.has_jumps))

    def _as_indicator(self, values: dict[int, int]) -> Expression:
        chosen = self.then(Op.LEVELS, detail=tuple(values[s] for s in (0, 1, -1)))
        chosen._is_indicator = True
        return chosen

    def conj(self) -> Expression:
        """The complex conjugate."""
        return self.then(np.conjugate)

    conjugate = conj

    @property
    def real(self) -> Expression:
        """The real part."""
        return self.then(Op.REAL)

    @property
    def imag(self) -> Expression:
        """The imaginary part."""
        return (self * -1j).real

    @property
    def domain(self) -> tuple[Number, ...]:
        """The problem's."""
        return public(self.tape.mesh)

    def sum(self) -> Expression:
        """The sum of a sequence's entries."""
        if self.tape.space.has_points:
            raise TypeError("a function has no sum. Write u.integral().")
        return self.then(Op.READING)

    def _apply(self, operator: Operator) -> Expression:
        return image(operator, self) if self.tape.space.has_points else self._banded(operator)

    def _banded(self, operator: Operator) -> Expression:
        if operator._signature.kind == "functions" or not is_banded(operator):
            raise TypeError("on sequences, evolve takes banded operators, such as Banded.")
        tape, terms = self.tape, []
        for band in form_on(operator, tape.space.is_two_sided, DOUBLE).bands:
            slot, shifts = tape.slot(band), offsets(band)[:, 0].tolist()
            if len(shifts) > MAX_DIAGONALS:
                raise DomainError(
                    f"evolve takes bands of at most {MAX_DIAGONALS} diagonals, not {len(shifts)}. "
                    "Use linalg.expm."
                )
            terms += [
                tape.add(Step(Op.DATUM, slot=slot, detail=row)) * self.then(Op.DIFF, order=shift)
                for row, shift in enumerate(shifts)
            ]
        return reduce(add, terms) if terms else self * 0

    def __call__(self, x: Number, *, side: str | None = None) -> Expression:
        if not is_number(x):
            raise LinearisationError(
                "an unknown is evaluated at one number at a time, as in u(0.5), and at the "
                "present time. For u at x, write u."
            )
        return self._apply(Evaluation(x, side=side))

    def __getitem__(self, *_: object) -> NoReturn:
        raise LinearisationError(
            "an unknown has no u[0] or u[1]. For a system, write lambda t, x, u, v: [v, "
            "u.diff(2)], and give a list of starts. On sequences, shift by Banded({1: 1}) @ u."
        )

    __iter__ = __getitem__

    def __eq__(self, other: object) -> Expression:  # type: ignore[override]
        """1 where the two are equal and else 0, as in k == 0."""
        difference = self.tape.operand(other) - self
        return abs(difference).then(np.sign)._as_indicator({0: 1, 1: 0, -1: 0})

    def __ne__(self, other: object) -> Expression:  # type: ignore[override]
        return ~(self == other)

    def __bool__(self) -> NoReturn:
        raise LinearisationError(
            "x and the unknowns have no truth value, so `if u > 0` cannot be followed. Use "
            "np.where(u > 0, a, b), np.maximum or abs; and for u(0) == 1, write u(0) - 1."
        )


def has_slope(ufunc: np.ufunc) -> bool:
    """Whether its derivative is known."""
    return ufunc.__name__ in SLOPES or ufunc.__name__ in LINEAR


@rules.compose.register(Operator, Expression)
def _compose(operator: Operator, u: Expression) -> object:
    return u._under(operator, [u])


def image(operator: Operator, u: Expression) -> Expression:
    """A scalar operator on functions, applied to an expression."""
    return interpreted(operator, u, _simple)


def _simple(operator: Operator, u: Expression) -> Expression:
    tape = u.tape
    match operator:
        case Derivative():
            return reduce(lambda v, _: v.then(Op.DIFF, order=1), range(operator._order), u)
        case Evaluation() if not operator._side:
            slope = image(Derivative(operator._order), u)
            return slope.then(Op.READING, detail=float(operator._place(tape.mesh)))
        case Integral():
            return u.then(Op.READING)
        case Antiderivative():
            return u.then(Op.CUMSUM)
        case Bound():
            return image(operator._operands[0], u)
        case FunCoefficient():
            return u * operator.fun
        case Coefficient():
            return u * tape.add(Step(Op.DATUM, slot=tape.slot(operator.fine), detail=0))
        case IntegralOperator() if operator._refined(ends := (tape.mesh[0], tape.mesh[-1])) == ends:
            return image(operator._expanded(ends), u)
    raise TypeError(
        f"evolve does not take this {type(operator).__name__}. It takes derivatives, products with "
        "functions, integrals, values with no side= or jump, and kernels that are not far larger "
        "for y > x. For a point source, write a narrow Gaussian."
    )
