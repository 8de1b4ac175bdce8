"""The algebra's open functions. A new operator adds rules to them and edits nothing."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, Generic, TypeAlias, TypeVar

from multipledispatch import Dispatcher

from infla.operators.numbers import Array
from infla.operators.spaces.forms import Form
from infla.operators.spaces.series import Series

_F = TypeVar("_F", bound=Callable[..., object])
_Result = TypeVar("_Result")


class Rule(Generic[_Result]):
    """A function chosen by the types of its positional arguments, in a private dispatcher."""

    def __init__(self, name: str) -> None:
        self._dispatcher = Dispatcher(name)
        self._chosen = cache(self._dispatcher.dispatch)

    def register(self, *types: type | tuple[type, ...]) -> Callable[[_F], _F]:
        """Add the decorated function as the rule for these types."""

        def add(function: _F) -> _F:
            self._dispatcher.add(types, function)
            self._chosen.cache_clear()
            return function

        return add

    def is_same(self, first: type, second: type, *others: type) -> bool:
        """Whether two types of the first argument get the same function."""
        return self._dispatcher.dispatch(first, *others) is self._dispatcher.dispatch(
            second, *others
        )

    def __call__(self, *arguments: object) -> _Result:
        result: _Result = (self._chosen(*map(type, arguments)) or self._dispatcher)(*arguments)
        return result


Open: TypeAlias = Rule[Any]  # its result is of a type that is defined after the rule


# A series in another space. The layer that can sample functions adds the rule.
represent = Rule[Series]("represent")  # (series, space) -> series

save = Rule[None]("save")  # (Fun, Fun2 or Vector, path). The layer above the solvers adds the rule.

# By operator type, building expressions.
coerce = Open("coerce")  # (anything) -> the operator that it stands for in a sum, or None
add = Open("add")  # (operator, operator)
scale = Open("scale")  # (number or Fun, operator)
divide = Open("divide")  # (operator, number)
power = Open("power")  # (operator, int)
invert = Open("invert")  # (operator)
bind = Open("bind")  # (operator, space)
widen = Open("widen")  # (operator, count) -> its copies along the diagonal of a system
on_numbers = Open("on_numbers")  # (multiplier) -> its product with a number, as a function
transpose = Open("transpose")  # (operator, whether to conjugate)
view = Open("view")  # (operator, key, key) -> an operator, or a Vector if one key is an integer
compose = Open("compose")  # (operator, operator), or (operator, Fun), which applies it

# By operator type, reading expressions.
matrix = Rule[Form]("matrix")  # (operator) -> Form: its matrix on the spaces inferred for it
lower = Rule[Form]("lower")  # (operator, space) -> Form: its matrix on that space
split = Open("split")  # (operator, mesh) -> {(row, column): operator on one piece}
act = Open("act")  # (operator, series) -> series
image = Open("image")  # (dense operator, anything but an operator) -> what it makes of that
entries = Rule[Array]("entries")  # (dense operator, range, range) -> a block
diagonal = Open("diagonal")  # (operator, offset) -> Vector
text = Rule[tuple[str, int]]("text")  # (operator, style) -> (string, precedence)
present = Rule[str]("present")  # (operator, "repr" | "latex") -> str
spy = Open("spy")  # (operator, n, bc, f, ax) -> axes
