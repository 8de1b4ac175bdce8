"""Derivatives of recorded expressions: in x, and with respect to what they read."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import cast

import numpy as np

from infla.functions.slopes import SLOPES
from infla.operators.numbers import Number
from infla.problems.dual import LinearisationError
from infla.problems.time.tape import Expression, Op, Step, Tape, has_slope

NONLOCAL = Op.READING, Op.CUMSUM
Partials = list[tuple[int, Expression | Number]]  # for each argument, the slope in it


def times(a: Expression | Number, b: Expression | Number) -> Expression | Number:
    """The product, in which a plain 1 is left out."""
    if type(a) is int and a == 1:
        return b
    return a if type(b) is int and b == 1 else a * b


class Calculus:
    """It extends a tape whose recording is over. Expressions are named by their places.

    Attributes
    ----------
    moves_jumps
        Whether a jump of the data has been differentiated, which is right only if it stays put.
    """

    def __init__(self, tape: Tape) -> None:
        self.tape, self.steps, tape.is_recording = tape, tape.steps, False
        self.moves_jumps = False
        self._reads: list[frozenset[Op]] = []
        self._images: dict[tuple[int, int], int | None] = {}
        self._expansions: dict[int, int] = {}
        self._slopes: dict[int, dict[int, Expression | Number]] = {}

    def of(self, at: int) -> Expression:
        """The expression at a place."""
        return Expression(self.tape, at)

    def place(self, x: Expression | Number) -> int:
        """The place of an expression or a number."""
        return self.tape.operand(x).at

    def reads(self, at: int) -> frozenset[Op]:
        """The kinds of step that an expression is made from, ufuncs aside."""
        for step in self.steps[len(self._reads) : at + 1]:
            own = frozenset([step.op] if isinstance(step.op, Op) else ())
            self._reads.append(own.union(*(self._reads[x] for x in step.args)))
        return self._reads[at]

    def is_known(self, at: int) -> bool:
        """Whether it follows, point by point, from x and the data."""
        return self.reads(at).isdisjoint((Op.UNKNOWN, Op.SHARE, *NONLOCAL))

    def below(self, places: Iterable[int], is_local: bool = False) -> list[int]:
        """All that some expressions need, in order; if `is_local`, not what integrals read."""
        found = set(places)
        for at in range(max(found, default=-1), -1, -1):
            if at in found and not (is_local and self.steps[at].op in NONLOCAL):
                found.update(self.steps[at].args)
        return sorted(found)

    def is_number(self, at: int) -> bool:
        """Whether an expression is the same for every x."""
        varying = Op.X, Op.UNKNOWN, Op.DATUM, Op.CUMSUM
        return not any(self.steps[x].op in varying for x in self.below([at], is_local=True))

    def partials(self, at: int, wanted: Iterable[int]) -> Partials:
        """The slopes of a step in some of its arguments. Those of conj u are left out."""
        step, result = self.steps[at], self.of(at)
        if not (wanted := [i for i, x in enumerate(step.args) if x in wanted]):
            return []
        args, share = list(map(self.of, step.args)), self.tape.add(Step(Op.SHARE))
        if step.op is Op.OUTER:
            return [(step.args[0], args[0].then(Op.OUTER, step.slot, step.order + 1, step.detail))]
        if step.op is Op.REAL:
            return [(step.args[0], share)]
        if isinstance(step.op, Op) or step.op is np.sign:
            return []
        if not has_slope(step.op):
            raise LinearisationError(
                f"{step.op.__name__} cannot be differentiated. Write it with NumPy's elementary "
                "functions, such as np.exp, np.sin and powers, or as Fun(g, (low, high))(u)."
            )
        own: list[Expression | Number]
        match step.op.__name__:
            case "add" | "positive":
                own = [1, 1]
            case "subtract" | "negative":
                own = [1, -1] if len(args) == 2 else [-1]
            case "conjugate":
                own = [2 * share - 1]
            case "absolute":
                own = [np.sign(args[0]).conj() * share]
            case "power":
                own = [args[1] * args[0] ** (args[1] - 1), result * np.log(args[0])]
            case name:
                own = [slope(*args, result) for slope in SLOPES[name]]
        return [(step.args[i], own[i]) for i in wanted]

    def expanded(self, at: int) -> int:
        """The same function, with derivatives and shifts taken of the unknowns and data alone."""
        for x in () if at in self._expansions else self.below([at]):
            if x not in self._expansions:
                step = self.steps[x]
                args = tuple(self._expansions[y] for y in step.args)
                if step.op is Op.DIFF:
                    image = self._image(args[0], step.order)
                    self._expansions[x] = self.place(0) if image is None else image
                else:
                    self._expansions[x] = self.tape.add(step._replace(args=args)).at
        return self._expansions[at]

    def _image(self, at: int, order: int) -> int | None:
        """The derivative, or None if that is zero; on sequences, the shift."""
        rule = self._derivative if self.tape.space.has_points else self._shifted
        for x in self.below([at], is_local=True):
            if (x, order) not in self._images:
                self._images[x, order] = rule(x, order)
        return self._images[at, order]

    def _shifted(self, at: int, shift: int) -> int:
        step = self.steps[at]
        if step.op in (Op.X, Op.UNKNOWN, Op.DATUM):
            return self.tape.add(step._replace(order=step.order + shift)).at
        if step.op in NONLOCAL:
            return at
        args = tuple(cast(int, self._images[x, shift]) for x in step.args)
        return self.tape.add(step._replace(args=args)).at

    def _derivative(self, at: int, _: int) -> int | None:
        step = self.steps[at]
        if step.op in (Op.X, Op.CUMSUM, Op.READING):
            return {Op.X: self.place(1), Op.CUMSUM: (*step.args, 0)[0]}.get(step.op)
        if step.op in (Op.UNKNOWN, Op.DATUM):
            self.moves_jumps |= step.op is Op.DATUM
            return self._shifted(at, 1)
        rates = {x: self.of(own) for x in step.args if (own := self._images[x, 1]) is not None}
        if not rates:
            return None
        if self._jumps(step):
            if Op.UNKNOWN in self.reads(at):
                raise LinearisationError(
                    "the equation differentiates a jump that moves with an unknown, which gives a "
                    "delta function. Smooth it, as with np.tanh(u / 0.01); write a mere kink with "
                    "np.maximum or abs, and differentiate that once at most."
                )
            self.moves_jumps = True
        first = rates.get(step.args[0])
        if first is not None and step.op in (Op.REAL, np.conjugate):
            return first.then(step.op).at
        if first is not None and step.op is np.absolute:
            return (self.of(step.args[0]).then(np.sign).conj() * first).real.at
        terms = [times(slope, rates[x]) for x, slope in self.partials(at, rates)]
        return self.place(reduce(add, terms)) if terms else None

    @staticmethod
    def _jumps(step: Step) -> bool:
        if step.op is Op.OUTER:
            is_smooth, has_jumps = cast(tuple[bool, bool], step.detail)
            return has_jumps or (step.order > 1 and not is_smooth)
        return step.op is np.sign

    def slopes(self, at: int) -> dict[int, int]:
        """The slopes of an expanded expression in each derivative of an unknown, and reading."""
        for x in self.below([at], is_local=True):
            if x in self._slopes:
                continue
            step = self.steps[x]
            self._slopes[x] = {x: 1} if step.op in (Op.UNKNOWN, Op.READING) else {}
            total = self._slopes[x]
            live = [y for y in step.args if self._slopes.get(y) and step.op not in NONLOCAL]
            for y, factor in self.partials(x, live):
                for leaf, slope in self._slopes[y].items():
                    term = times(factor, slope)
                    total[leaf] = total[leaf] + term if leaf in total else term
        return {leaf: self.place(slope) for leaf, slope in self._slopes[at].items()}

    def leaves(self, at: int) -> list[Step]:
        """The derivatives of the unknowns that an expression reads at the point itself."""
        own = (self.steps[x] for x in self.below([self.expanded(at)], is_local=True))
        return [step for step in own if step.op is Op.UNKNOWN]

    def flux(self, at: int) -> int | None:
        """What must be continuous, if an expression is to hold no delta function.

        In w g' + v h' + ..., where g has the highest order, it is g + (v / w) h + ... A lower
        term is left out if it holds no data, as it is then continuous anyway.
        """
        weights: dict[int, Expression | Number] = {at: 1}
        terms: list[tuple[int, int, Expression | Number]] = []
        for x in self.below([at], is_local=True)[::-1]:
            step = self.steps[x]
            if x not in weights or step.op in NONLOCAL:
                continue
            if step.op is Op.DIFF:
                if orders := [leaf.order for leaf in self.leaves(step.args[0])]:
                    terms.append((max(orders), step.args[0], weights[x]))
                continue
            live = [y for y in step.args if {Op.DIFF, Op.UNKNOWN} <= self.reads(y)]
            for y, factor in self.partials(x, live):
                term = times(factor, weights[x])
                weights[y] = weights[y] + term if y in weights else term
        if not terms:
            return None
        (top, first, unit), *others = sorted(terms, key=lambda term: -term[0])
        total = self.of(first)
        for order, inner, weight in others:
            if order == top or not self.reads(inner).isdisjoint((Op.X, Op.DATUM)):
                total = total + self.of(inner) * weight / unit
        return total.at
