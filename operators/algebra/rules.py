"""The algebra's open functions. A new operator adds rules to them and edits nothing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from multipledispatch import Dispatcher

_F = TypeVar("_F", bound=Callable[..., Any])


class Rule:
    """A function chosen by the types of its positional arguments, in a private dispatcher."""

    def __init__(self, name: str) -> None:
        self._dispatcher = Dispatcher(name)

    def register(self, *types: Any) -> Callable[[_F], _F]:
        """Add the decorated function as the rule for these types."""

        def add(function: _F) -> _F:
            self._dispatcher.add(types, function)
            return function

        return add

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)


# A series in another space. The layer that can sample functions adds the rule.
represent = Rule("represent")  # (series, space) -> series

# By operator type, building expressions.
coerce = Rule("coerce")  # (anything) -> the operator that it stands for in a sum, or None
add = Rule("add")  # (operator, operator)
scale = Rule("scale")  # (number or Fun, operator)
divide = Rule("divide")  # (operator, number)
power = Rule("power")  # (operator, int)
bind = Rule("bind")  # (operator, space)
widen = Rule("widen")  # (operator, count) -> its copies along the diagonal of a system
on_numbers = Rule("on_numbers")  # (multiplier) -> its product with a number, as a function
compose = Rule("compose")  # (operator, operator), or (operator, Fun), which applies it

# By operator type, reading expressions.
matrix = Rule("matrix")  # (operator) -> Form: its matrix on the spaces inferred for it
lower = Rule("lower")  # (operator, space) -> Form: its matrix on that space
split = Rule("split")  # (operator, mesh) -> {(row, column): operator on one piece}
act = Rule("act")  # (operator, series) -> series
text = Rule("text")  # (operator, style) -> (string, precedence)
present = Rule("present")  # (operator, "repr" | "latex") -> str
spy = Rule("spy")  # (operator, n, bc, f, ax) -> axes
