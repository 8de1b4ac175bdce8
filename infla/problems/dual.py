"""Expressions in the unknowns, each carrying its exact derivative as an operator."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NoReturn, Protocol, TypeAlias, cast

import numpy as np

from infla.adaptive.effort import CALL, spend
from infla.functions.action import applied
from infla.functions.applying import funs_in
from infla.functions.construct import represented, shortened
from infla.functions.elementwise import AS_A_LIST, Elementwise
from infla.functions.fun import Fun, resolving
from infla.functions.outer import Outer
from infla.functions.piecewise import Piecewise, cutting, shared_cuts
from infla.functions.slopes import REAL_ONLY, SLOPES
from infla.functions.ufuncs import ALIASES, KINKED, aligned
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.calculus import Constant, Derivative
from infla.operators.algebra.expressions import Identity
from infla.operators.algebra.functionals import Evaluation
from infla.operators.numbers import Number, is_complex, is_number, noise, summed
from infla.operators.numbers.domains import Point
from infla.operators.numbers.errors import IllPosedError
from infla.operators.spaces.chebyshev import CHEBYSHEV
from infla.operators.spaces.series import Series, mesh_from
from infla.operators.spaces.space import Space
from infla.problems.interfaces import Applied
from infla.problems.local import image_of
from infla.problems.nodal import Nodal, Nodes, UnsuitedError
from infla.problems.operand import Operand

STEP_COST = 8  # multiplications a coefficient, for one step of an expression and of its slope
UNEVEN = 1.3, 0.37  # a shift and a power that make whole numbers into factors that do not cancel
Value: TypeAlias = Fun | Nodal


class LinearisationError(IllPosedError, TypeError):
    """An equation does something to an unknown that has no derivative."""


class Calculus(Protocol):
    """How operators act while the domain's ends, or a point, may be among the unknowns."""

    def applied(self, operator: Operator, u: Dual) -> Dual:
        """An operator on an expression."""

    def at(self, u: Dual, x: Dual | Number, side: str | None) -> Dual:
        """An expression's value at a point."""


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
    kinks, jumps, switches
        Gathered on the way: where `abs` and its kin switch, whether one of them jumps, and in a
        trace whether there are any.
    nodes, pointwise
        If given, expressions are held by their values there; and x is too.
    split
        Whether data keep their cuts, or are joined.
    data
        Gathered too: the Funs that the unknowns meet.
    frame
        If given, it applies the operators.
    """

    tracing: bool = False
    tol: Number = None
    doubts: Sequence[Fun] = ()
    steps: int = 0
    kinks: set[Point] = field(default_factory=set)
    jumps: bool = False
    switches: bool = False
    space: Space = CHEBYSHEV
    nodes: Nodes | None = None
    pointwise: bool = False
    split: bool = False
    data: list[Fun] = field(default_factory=list)
    frame: Calculus | None = None

    @staticmethod
    def promoted(x: Value) -> Value:
        """A function with its cuts as breakpoints."""
        return Fun._of(x._pieces) if isinstance(x, Fun) else x

    def datum(self, x: Value | Number) -> Value | Number:
        """A known operand, as the unknowns are held. Outside a trace, its cuts are breakpoints."""
        if not isinstance(x, Fun):
            return x
        if self.nodes:
            return self.nodes.sampled(x)
        self.data.append(x)
        if self.space.is_periodic:
            return Fun._of(resolving(lambda: represented(x._pieces, self.space)))
        return (
            x
            if self.tracing or not x._parts.cuts
            else Fun._of(x._pieces if self.split else x._whole())
        )


@dataclass(eq=False, repr=False)
class Dual(Operand["Dual"], Elementwise["Dual"]):
    """A value, and for each unknown that it depends on, the derivative.

    A number, such as u(0), has a constant Fun as its value and functionals as its slopes.
    """

    value: Value
    slopes: dict[int, Operator]
    run: Pass
    scalar: bool = False
    linear: bool = True

    @staticmethod
    def unknown(value: Value, index: int, run: Pass) -> Dual:
        """An unknown itself."""
        return Dual(value, {index: Identity()}, run)

    def lifted(self) -> Dual:
        """This expression as a function, if it is a number."""
        if not self.scalar:
            return self
        if isinstance(self.value, Nodal):
            raise UnsuitedError
        constant = Constant(self.value._parts.stated)
        return replace(self, slopes={j: constant @ x for j, x in self.slopes.items()}, scalar=False)

    def _spend(self) -> None:
        """Count the work of one step on this expression."""
        if isinstance(self.value, Nodal):
            spend(CALL + self.value.values.size * STEP_COST)
        elif not self.run.tracing:
            for x in self.value._pieces:
                spend(CALL + len(x.c) * STEP_COST * x.arithmetic.cost)

    def _times(self, factor: Value | Number, scalar: bool) -> dict[int, Operator]:
        """The slopes, times a number or Fun."""
        if isinstance(factor, Nodal) and scalar:
            factor = factor.values.item()
        elif isinstance(factor, Fun) and scalar:
            factor = factor._pieces[0].c[0]
        elif isinstance(factor, Fun) and self.run.tol:
            factor = Fun._of(tuple(shortened(piece, self.run.tol) for piece in factor._pieces))
        is_function = isinstance(factor, Fun)
        return {
            j: rules.coerce(factor) if is_function and type(slope) is Identity else factor * slope
            for j, slope in self.slopes.items()
        }

    def _ufunc(self, ufunc: np.ufunc, *operands: Number) -> Dual:
        for x in operands:
            if isinstance(x, Operator):
                raise LinearisationError("to apply an operator to an unknown, write A @ u.")
            if not isinstance(x, (Dual, Fun, Nodal)) and not is_number(x):
                return cast(Dual, NotImplemented)
        name = ALIASES.get(ufunc.__name__, ufunc.__name__)
        if name == "divide" and isinstance(operands[1], Fun) and not self.run.nodes:
            return self * (1 / operands[1])  # the slope needs that too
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
        if self.run.tracing and not linear:
            self.run.switches |= name in KINKED
            return self._traced(duals, scalar)
        if name in REAL_ONLY and _is_complex(values[0]):
            raise LinearisationError(
                f"{name} of a complex unknown has no derivative. Solve for its real and "
                "imaginary parts as two unknowns."
            )
        if name == "sign" and self.run.doubts and not scalar:
            values = [self._doubted()]
        with nullcontext() if linear else cutting(False):  # an iterate's mesh is Newton's to choose
            result = self.value._ufunc(ufunc, *values)
            if name in KINKED and not scalar and not self.run.nodes:
                self._note_switches(name, values, cast(Fun, result))
            parts = [x._partial(name, i, values, result, scalar) for i, x in duals.items()]
        linear &= all(x.linear for x in duals.values())
        return Dual(result, _added(parts), self.run, scalar, linear)

    def _traced(self, operands: dict[int, Dual], scalar: bool) -> Dual:
        """A nonlinear step of a trace. Any factors will do, if they do not cancel."""
        self.run.steps += 1
        first, power = self.run.steps + UNEVEN[0], UNEVEN[1]
        parts = [x._times((first + i) ** power, True) for i, x in operands.items()]
        zero = cast(Fun, self.value)._each(Series.scale, 0)
        return Dual(zero, _added(parts), self.run, scalar, False)

    def _inside(self, outer: Outer) -> Dual:
        if self.run.tracing:
            self.run.switches |= not outer.is_smooth
            return self._traced({0: self}, self.scalar)
        self._spend()
        inner = self._doubted() if outer.has_jumps and self.run.doubts else self.value
        with cutting(False):
            value, slope = self.run.promoted(inner._inside(outer)), outer.slope()
            factor = 0 if slope is None else self.run.promoted(self.value._inside(slope))
        if isinstance(value, Fun) and isinstance(inner, Fun) and not outer.is_smooth:
            self.run.jumps |= outer.has_jumps
            self.run.kinks.update(outer.crossings(inner._pieces, value._mesh))
        return Dual(value, self._times(factor, self.scalar), self.run, self.scalar, False)

    def _as_indicator(self, values: dict[int, int]) -> Dual:
        chosen = replace(self, value=self.run.promoted(self.value._as_indicator(values)))
        chosen._is_indicator = True
        return chosen

    def _doubted(self) -> Fun:
        """The value, with the unknowns' errors. A sign's slope is zero, and cannot pass them on."""
        errors = [slope @ self.run.doubts[j] for j, slope in self.slopes.items()]
        pieces = []
        for x, *own in zip(*aligned([f._pieces for f in (cast(Fun, self.value), *errors)])):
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
        self, name: str, position: int, values: list[Value | Number], result: Value, scalar: bool
    ) -> dict[int, Operator]:
        if name in ("add", "positive") or (name == "subtract" and position == 0):
            return self.slopes
        if name in ("subtract", "negative"):
            return self._times(-1, scalar)
        if name == "divide" and is_number(values[1]):
            return {j: slope / values[1] for j, slope in self.slopes.items()}
        return self._times(SLOPES[name][position](*values, result), scalar)

    def _apply(self, operator: Operator) -> Dual:
        if self.run.frame:
            return self.run.frame.applied(operator, self)
        source = self.lifted()
        self._spend()
        f, own = source.value, funs_in([operator])
        self.run.data += own
        if type(operator) is Derivative:
            value = f.diff(operator._order)
        elif isinstance(f, Nodal):
            value = image_of(operator, f)
        else:
            (pieces,) = applied(operator, [f._pieces], self.run.space.is_periodic)
            cuts = shared_cuts([x._parts for x in (f, *own)], mesh_from(pieces))
            value = Fun._of(Piecewise(pieces, cuts if self.run.tracing else {}))
        slopes: dict[int, Operator] = {}
        for j, slope in source.slopes.items():
            if not slopes and (isinstance(f, Nodal) or len(f._pieces) > 1):
                slopes[j] = Applied(operator, f) @ slope
            else:
                slopes[j] = operator if type(slope) is Identity else operator @ slope
        return Dual(value, slopes, self.run, operator._signature.rows == 0, self.linear)

    def __call__(self, x: Number, *, side: str | None = None) -> Dual:
        if self.run.frame and (isinstance(x, Dual) or is_number(x)):
            return self.run.frame.at(self, x, side)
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
            "linearised. Use NumPy's functions: np.sin(u). For a table, write np.interp(u, xs, "
            "ys), and for a spline or any other function g, Fun(g, (low, high))(u)."
        )

    __complex__ = __float__

    def __bool__(self, *_: object) -> NoReturn:
        raise LinearisationError(
            "an unknown has no truth value, so `if u > 0` cannot be linearised. Use "
            "np.where(u > 0, a, b), np.maximum or abs; and for u(0) == 1, write u(0) - 1."
        )

    __eq__ = __bool__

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


def _is_complex(x: Value) -> bool:
    return is_complex(x.values) if isinstance(x, Nodal) else any(is_complex(p.c) for p in x._pieces)


def _added(parts: list[dict[int, Operator]]) -> dict[int, Operator]:
    total: dict[int, Operator] = {}
    for part in parts:
        for j, slope in part.items():
            total[j] = total[j] + slope if j in total else slope
    return total


@rules.compose.register(Operator, Dual)
def _compose(operator: Operator, u: Dual) -> Dual:
    return u._apply(operator)
