"""Expressions in the unknowns, each carrying its exact derivative as an operator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NoReturn, cast

import numpy as np

from infla.adaptive.effort import CALL, spend
from infla.functions.action import applied
from infla.functions.construct import represented, shortened
from infla.functions.elementwise import AS_A_LIST, Elementwise
from infla.functions.fun import Fun, derivative_of_order, resolving
from infla.functions.ufuncs import ALIASES, KINKED, aligned
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Jump, has_block
from infla.operators.algebra.calculus import Antiderivative, Constant, Derivative
from infla.operators.algebra.expressions import Identity
from infla.operators.algebra.functionals import Evaluation, Integral
from infla.operators.numbers import Number, is_complex, is_number, noise, summed
from infla.operators.numbers.domains import Point
from infla.operators.numbers.errors import IllPosedError
from infla.operators.spaces.chebyshev import CHEBYSHEV
from infla.operators.spaces.space import Space
from infla.problems.interfaces import Applied, entries_of
from infla.problems.slopes import REAL_ONLY, SLOPES

STEP_COST = 8  # multiplications a coefficient, for one step of an expression and of its slope
UNEVEN = 1.3, 0.37  # a shift and a power that make whole numbers into factors that do not cancel


class LinearisationError(IllPosedError, TypeError):
    """An equation does something to an unknown that has no derivative."""


@dataclass
class Pass:
    """One run of a user's function.

    Attributes
    ----------
    tracing
        Whether only the structure is wanted. Nonlinear steps are then not computed.
    tol
        How far the derivative's coefficients may be shortened, to keep its bands narrow.
    doubts
        For each unknown, a function like its error, which counts where a sign is taken.
    kinks, jumps
        Gathered on the way: where `abs` and its kin switch, and whether one of them is `sign`.
    """

    tracing: bool = False
    tol: Number = None
    doubts: Sequence[Fun] = ()
    steps: int = 0
    kinks: set[Point] = field(default_factory=set)
    jumps: bool = False
    space: Space = CHEBYSHEV

    def datum(self, x: Fun | Number) -> Fun | Number:
        """A known operand, in the unknowns' space if only that can hold them."""
        fits = not isinstance(x, Fun) or not self.space.is_periodic
        return x if fits else Fun._of(resolving(lambda: represented(x._pieces, self.space)))


@dataclass(eq=False, repr=False)
class Dual(Elementwise["Dual"]):
    """A value, and for each unknown that it depends on, the derivative.

    A number, such as u(0), has a constant Fun as its value and functionals as its slopes.
    """

    value: Fun
    slopes: dict[int, Operator]
    run: Pass
    scalar: bool = False
    linear: bool = True

    @staticmethod
    def unknown(value: Fun, index: int, run: Pass) -> Dual:
        """An unknown itself."""
        return Dual(value, {index: Identity()}, run)

    def lifted(self) -> Dual:
        """This expression as a function, if it is a number."""
        if not self.scalar:
            return self
        constant = Constant(self.value._mesh)
        return replace(self, slopes={j: constant @ x for j, x in self.slopes.items()}, scalar=False)

    def _spend(self) -> None:
        """Count the work of one step on this expression."""
        spend(sum(CALL + len(x.c) * STEP_COST * x.arithmetic.cost for x in self.value._pieces))

    def _times(self, factor: Fun | Number, scalar: bool) -> dict[int, Operator]:
        """The slopes, times a number or Fun."""
        if isinstance(factor, Fun) and scalar:
            factor = factor._pieces[0].c[0]
        elif isinstance(factor, Fun) and self.run.tol:
            factor = Fun._of(tuple(shortened(piece, self.run.tol) for piece in factor._pieces))
        return {j: factor * slope for j, slope in self.slopes.items()}

    def _ufunc(self, ufunc: np.ufunc, *operands: Number) -> Dual:
        if any(isinstance(x, Operator) for x in operands):
            raise LinearisationError("to apply an operator to an unknown, write A @ u.")
        if not all(isinstance(x, (Dual, Fun)) or is_number(x) for x in operands):
            return cast(Dual, NotImplemented)
        name = ALIASES.get(ufunc.__name__, ufunc.__name__)
        self._spend()
        scalar = all(x.scalar if isinstance(x, Dual) else is_number(x) for x in operands)
        duals = {
            i: x if scalar else x.lifted() for i, x in enumerate(operands) if isinstance(x, Dual)
        }
        values = [x.value if isinstance(x, Dual) else self.run.datum(x) for x in operands]
        first_only = list(duals) == [0]
        linear = (
            name in ("add", "subtract", "negative", "positive")
            or (name == "multiply" and len(duals) == 1)
            or (name == "divide" and first_only)
            or (name == "power" and first_only and is_number(values[1]) and values[1] == 1)
        )
        if not linear and name not in SLOPES:
            raise LinearisationError(
                f"{name} of an unknown cannot be linearised. Write it with NumPy's elementary "
                "functions, such as np.exp, np.sin and powers."
            )
        if self.run.tracing and not linear:  # any factors will do, if they do not cancel
            self.run.steps += 1
            result = Fun._of(tuple(piece.scale(0) for piece in self.value._pieces))
            first, power = self.run.steps + UNEVEN[0], UNEVEN[1]
            parts = [x._times((first + i) ** power, True) for i, x in duals.items()]
        else:
            if name in REAL_ONLY and any(is_complex(piece.c) for piece in values[0]._pieces):
                raise LinearisationError(
                    f"{name} of a complex unknown has no derivative. Solve for its real and "
                    "imaginary parts as two unknowns."
                )
            if name == "sign" and self.run.doubts and not scalar:
                values = [self._doubted()]
            result = self.value._ufunc(ufunc, *values)
            if name in KINKED and not scalar:
                self._note_switches(name, values, result)
            parts = [x._partial(name, i, values, result, scalar) for i, x in duals.items()]
        linear &= all(x.linear for x in duals.values())
        return Dual(result, _added(parts), self.run, scalar, linear)

    def _doubted(self) -> Fun:
        """The value, with the unknowns' errors. A sign's slope is zero, and cannot pass them on."""
        errors = [slope @ self.run.doubts[j] for j, slope in self.slopes.items()]
        pieces = []
        for x, *own in zip(*aligned([f._pieces for f in (self.value, *errors)])):
            samples = x.doubt()
            for seed, error in enumerate(own):
                samples = summed(samples, error.c * noise.pattern(1, seed), x.arithmetic)
            pieces.append(replace(x, noise=samples))
        return Fun._of(tuple(pieces))

    def _note_switches(self, name: str, values: list[Fun | Number], result: Fun) -> None:
        """Record where a kinked ufunc switches."""
        if name == "sign":
            self.run.jumps, steps = True, result
        else:
            steps = np.sign(values[0] - values[1] if len(values) > 1 else values[0])
        self.run.kinks.update(a.interval[1] for a, b in pairwise(steps._pieces) if a.c[0] != b.c[0])

    def _partial(
        self, name: str, position: int, values: list[Fun | Number], result: Fun, scalar: bool
    ) -> dict[int, Operator]:
        if name in ("add", "positive") or (name == "subtract" and position == 0):
            return self.slopes
        if name in ("subtract", "negative"):
            return self._times(-1, scalar)
        if name == "divide" and is_number(values[1]):
            return {j: slope / values[1] for j, slope in self.slopes.items()}
        return self._times(SLOPES[name][position](*values, result), scalar)

    def _under(self, operator: Operator, items: Sequence[Dual]) -> object:
        """operator @ items, for a Block."""
        if operator._signature.columns != len(items):
            raise TypeError(f"this operator takes {operator._signature.columns} unknown(s).")
        if len(items) == 1 and not has_block(operator):
            return self._apply(operator)
        rows = [0] * max(operator._signature.rows, 1)
        for (i, j), entry in entries_of(operator).items():
            rows[i] = rows[i] + entry @ items[j]
        return rows[0] if len(rows) == 1 else rows

    def _apply(self, operator: Operator) -> Dual:
        source = self.lifted()
        self._spend()
        if type(operator) is Derivative:
            value = source.value.diff(operator._order)
        else:
            value = Fun._of(
                applied(operator, [source.value._pieces], self.run.space.is_periodic)[0]
            )
        slopes: dict[int, Operator] = {}
        for j, slope in source.slopes.items():
            if not slopes and len(source.value._pieces) > 1:
                slopes[j] = Applied(operator, source.value._pieces) @ slope
            else:
                slopes[j] = operator if type(slope) is Identity else operator @ slope
        return Dual(value, slopes, self.run, operator._signature.rows == 0, self.linear)

    def diff(self, order: int = 1, *others: object) -> Dual:
        """The derivative."""
        return self._apply(derivative_of_order(order, others))

    def cumsum(self) -> Dual:
        """The integral from the left end."""
        return self._apply(Antiderivative())

    def integral(self) -> Dual:
        """The integral over the domain."""
        return self._apply(Integral())

    def jump(self, x: Number, order: int = 0) -> Dual:
        """The jump of a derivative at x."""
        return self._apply(Jump(x, order))

    def __call__(self, x: Number, *, side: str | None = None) -> Dual:
        if isinstance(x, Elementwise):
            raise LinearisationError(
                "an unknown is evaluated at a fixed number only, as in u(0.5): u(x / 2), delays "
                "and u(u) are not offered. For u at x, write u. Otherwise repeat the solve until "
                "it settles, with the last solution as data: Fun(lambda t: last(t / 2), domain)."
            )
        if not is_number(x):
            raise LinearisationError("an unknown is evaluated at one number at a time: u(0.5).")
        return self._apply(Evaluation(x, side=side))

    def __getitem__(self, *_: object) -> NoReturn:
        raise LinearisationError(
            f"an unknown is one function, and has no y[0] or y[1]. {AS_A_LIST}"
        )

    __iter__ = __getitem__

    def __float__(self) -> NoReturn:
        raise LinearisationError(
            "an unknown is not a float, so math.sin(u), float(u) and spline(u) cannot be "
            "linearised. Use NumPy's functions: np.sin(u). For a table, use a fit such as "
            "np.polyval(np.polyfit(xs, ys, 8), u), or terms like np.maximum(u - knot, 0) ** 3."
        )

    __complex__ = __float__

    def __bool__(self, *_: object) -> NoReturn:
        raise LinearisationError(
            "an unknown cannot be compared or tested, so `if u > 0` cannot be linearised. Use "
            "np.maximum(u, 0), np.minimum, abs or np.sign; and for u(0) == 1, write u(0) - 1."
        )

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __bool__

    def __repr__(self) -> str:
        return "an expression in the unknowns"

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not hasattr(Fun, name):
            raise AttributeError(
                f"an unknown has no .{name}. Use NumPy's ufuncs, as in np.conj(u)."
            )
        raise LinearisationError(
            f".{name} of an unknown cannot be linearised. An equation may use arithmetic, ufuncs, "
            ".diff, .cumsum, .integral, .jump, point values and A @ u."
        )


def _added(parts: list[dict[int, Operator]]) -> dict[int, Operator]:
    total: dict[int, Operator] = {}
    for part in parts:
        for j, slope in part.items():
            total[j] = total[j] + slope if j in total else slope
    return total


@rules.compose.register(Operator, Dual)
def _compose(operator: Operator, u: Dual) -> Dual:
    return u._apply(operator)
