"""Eigenvalue problems as written: polynomials in the value, and their companion pencils."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import TypeAlias, cast

import numpy as np

from infla.functions.elementwise import Elementwise
from infla.functions.fun import Fun, identity_on
from infla.functions.outer import Outer
from infla.functions.ufuncs import ALIASES
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Block
from infla.operators.algebra.calculus import Constant
from infla.operators.algebra.expressions import Identity, widened
from infla.operators.algebra.functionals import End, Evaluation
from infla.operators.numbers import Number, is_number
from infla.operators.numbers.domains import Domain, Mesh
from infla.operators.numbers.errors import IllPosedError
from infla.operators.spaces.space import Space
from infla.problems.conditions import (
    Conditions,
    Periodic,
    is_equation,
    is_written,
    parsed,
    require_homogeneous,
)
from infla.problems.dual import LinearisationError
from infla.problems.equations import Written, arity_of, as_list
from infla.problems.operand import Operand
from infla.problems.problem import as_operator, common_setting, counted_out, highest_orders

HIGHEST_POWER = 16  # of the value
Factor: TypeAlias = Operator | Fun | Number
Key: TypeAlias = tuple[int, int | None]  # a power of the value, and an unknown or None


def _refusal(what: str) -> LinearisationError:
    return LinearisationError(
        f"in eigs, an equation or a condition is linear in the unknowns and a polynomial in the "
        f"value, but this one {what}. Multiply through, or use solve with parameters=."
    )


@dataclass(eq=False)
class Terms(Operand["Terms"], Elementwise["Terms"]):
    """A sum of powers of the value: times operators on the unknowns, or times Funs and numbers."""

    terms: dict[Key, Factor]

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Terms:
        if not all(isinstance(x, (Terms, Fun)) or is_number(x) for x in operands):
            return cast(Terms, NotImplemented)
        name, last = ALIASES.get(ufunc.__name__, ufunc.__name__), cast(Number, operands[-1])
        a, b = (
            x if isinstance(x, Terms) else Terms({} if is_number(x) and x == 0 else {(0, None): x})
            for x in (operands[0], last)
        )
        if name in ("add", "subtract"):
            return _summed([*a.terms.items(), *(b if name == "add" else -b).terms.items()])
        if name in ("multiply", "square", "negative"):
            return a._times(Terms({(0, None): -1}) if name == "negative" else b)
        if name == "divide" and not isinstance(last, Terms):
            own = a.terms.items()
            return Terms({key: x / last if is_number(last) else 1 / last * x for key, x in own})
        if name == "power" and is_number(last) and last in range(HIGHEST_POWER + 1):
            return reduce(Terms._times, [a] * int(last), Terms({(0, None): 1}))
        raise _refusal(f"has {name} of them")

    def _times(self, other: Terms) -> Terms:
        found: list[tuple[Key, Factor]] = []
        for ((p, i), a), ((q, j), b) in product(self.terms.items(), other.terms.items()):
            if (i is not None and j is not None) or p + q > HIGHEST_POWER:
                raise _refusal(f"multiplies unknowns, or has a power above {HIGHEST_POWER}")
            found.append(((p + q, j), a * b) if i is None else ((p + q, i), b * a))
        return _summed(found)

    def _inside(self, outer: Outer) -> Terms:
        raise _refusal("has a function of them")

    def _apply(self, operator: Operator) -> Terms:
        if any(j is None for _, j in self.terms):
            raise _refusal("has a term with no unknown")
        return Terms({key: operator @ x for key, x in self.terms.items()})

    def __call__(self, x: Number, *, side: str | None = None) -> Terms:
        return self._apply(Evaluation(x, side=side))


@rules.compose.register(Operator, Terms)
def _compose(operator: Operator, u: Terms) -> Terms:
    return u._apply(operator)


def _summed(items: Iterable[tuple[Key, Factor]]) -> Terms:
    found: dict[Key, Factor] = {}
    for key, x in items:
        found[key] = found[key] + x if key in found else x
    return Terms(found)


def _checked(result: object, are_numbers: bool) -> list[Terms]:
    found = as_list(result)
    for x in found:
        if not isinstance(x, Terms) or not x.terms or any(j is None for _, j in x.terms):
            raise _refusal("has a term with no unknown")
        if are_numbers and any(cast(Operator, y)._signature.rows for y in x.terms.values()):
            raise LinearisationError(
                "a condition is a function, but must be a number, such as u(0)."
            )
    return cast(list[Terms], found)


def _written(
    L: object, M: object, bc: object, domain: Domain | None, space: Space | None
) -> tuple[list[Terms], list[Terms]]:
    """The equations and the conditions."""
    value, listed = Terms({(1, None): 1}), [] if is_written(bc) else parsed(bc)
    require_homogeneous(listed)
    is_function = is_equation(L)
    count = (
        (arity_of(cast(Written, L)) or 0) - 2 if is_function else as_operator(L)._signature.columns
    )
    if count < 1 or (is_function and M is not None):
        raise TypeError(
            "in eigs, the equation takes x, the unknowns and then the value, as in lambda x, u, "
            "value: u.diff(2) + value * u. It has no M."
        )
    unknowns = [Terms({(0, j): Identity()}) for j in range(count)]
    if is_function:
        x = identity_on(common_setting([x for x, _ in listed], [], domain, space).mesh)
        equations = _checked(cast(Written, L)(x, *unknowns, value), False)
    else:
        mass = widened(as_operator(Identity() if M is None else M), count)
        left, right = (_checked(value._under(x, unknowns), False) for x in (as_operator(L), mass))
        equations = [a - value * b for a, b in zip(left, right)]
    if len(equations) != count:
        raise IllPosedError(
            f"there are {len(equations)} equation(s) for {count} unknown(s). Return one for each."
        )
    if is_written(bc):
        return equations, _checked(bc(*unknowns, *[value] * (arity_of(bc) != count)), True)
    if any(isinstance(x, Periodic) for x, _ in listed):
        total = [
            [
                sum((y for (_, j), y in x.terms.items() if j == i), 0 * Identity())
                for i in range(count)
            ]
            for x in equations
        ]
        setting = common_setting([operator := Block(total)], [], domain, space)
        listed = counted_out(listed, highest_orders(operator, setting))
    return equations, [cast(Terms, value._under(x, unknowns)) for x, _ in listed]


def _lifted(
    equations: list[Terms], conditions: list[Terms], mesh: Mesh
) -> tuple[list[Terms], list[Terms], int]:
    """Horner's rule for the conditions, each step a constant unknown; and the count of those.

    If the value is in the conditions alone, there are at most so many eigenvalues.
    """
    value, equations, found = Terms({(1, None): 1}), list(equations), []
    count = len(equations)
    for condition in conditions:
        rest, own = Terms({}), condition.terms.items()
        for power in range(max(p for p, _ in condition.terms), 0, -1):
            part = Terms({(0, j): Constant(mesh) @ x for (p, j), x in own if p == power})
            unknown = Terms({(0, len(equations)): Identity()})
            equations.append(unknown - value * (part + rest))
            rest = unknown
        found.append(Terms({key: x for key, x in own if not key[0]}) + rest._apply(End(0)))
    return equations, found, len(equations) - count


def companion(
    L: object, M: object, bc: object, domain: Domain | None, space: Space | None, k: int
) -> tuple[Operator, Operator, Conditions, int]:
    """L, M and the conditions of a pencil with the same values; and the user's count of unknowns.

    Each further unknown is the value times an earlier one.
    """
    equations, conditions = _written(L, M, bc, domain, space)
    own_count = len(equations)
    if not any(power for x in equations for power, _ in x.terms):
        operators = [cast(Operator, y) for x in (*equations, *conditions) for y in x.terms.values()]
        mesh = common_setting(operators, [], domain, space).mesh
        equations, conditions, most = _lifted(equations, conditions, mesh)
        if k > most:
            raise IllPosedError(
                f"the value is in the conditions alone, so there are at most {most} eigenvalue(s). "
                f"Pass k={most}."
                if most
                else "the value is in no equation and no condition. Write, for example, u.diff(2) "
                "+ value * u."
            )
    count = len(equations)
    tops: dict[int | None, int] = defaultdict(int)
    for own, extra in ((equations, 0), (conditions, 1)):
        for power, j in (key for x in own for key in x.terms):
            tops[j] = max(tops[j], power + extra - 1)
    keys: list[Key] = [
        (p, j) for p in range(max(tops.values()) + 1) for j in range(count) if p <= tops[j]
    ]

    def row(x: Terms, shift: int) -> list[Operator | int]:
        own = (x.terms.get((p + shift, j), 0) if not shift or p == tops[j] else 0 for p, j in keys)
        return cast(list[Operator | int], list(own))

    chain = [(Terms({(p, j): Identity()}), Terms({(p - 1, j): Identity()})) for p, j in keys if p]
    left = [*(row(x, 0) for x in equations), *(row(x, 0) for x, _ in chain)]
    right = [*(row(-x, 1) for x in equations), *(row(x, 0) for _, x in chain)]
    if len(keys) == 1:
        stated: Conditions = [(cast(Operator, x.terms[0, 0]), 0) for x in conditions]
        return as_operator(left[0][0]), as_operator(right[0][0]), stated, own_count
    return Block(left), Block(right), [(Block([row(x, 0)]), 0) for x in conditions], own_count
