"""A differential operator on all pieces at once: the sum of a(x) D^k, and its delta functions.

As in `interfaces`, the conditions at a knot say that L u holds no delta function there.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple, NoReturn, cast

import numpy as np

from infla.functions.applying import FunCoefficient
from infla.functions.fun import Fun
from infla.functions.samples import Samples
from infla.operators.algebra.base import Operator
from infla.operators.algebra.calculus import Derivative, Multiplication
from infla.operators.algebra.expressions import Identity, Product, Scaled, Sum
from infla.operators.algebra.functionals import Evaluation, Integral
from infla.operators.algebra.rules import Rule
from infla.operators.numbers import DOUBLE, Array, Number
from infla.operators.numbers.noise import SAMPLES
from infla.operators.spaces import transforms
from infla.operators.spaces.stack import basis, from_nodes, on_nodes
from infla.problems.interfaces import Applied
from infla.problems.nodal import Nodal, NodalCoefficient, Nodes, UnsuitedError

KNOWN = -1  # in the place of an unknown: a jump of the function that an equation was linearised at


class Term(NamedTuple):
    """weight times a derivative of an unknown."""

    unknown: int
    order: int
    weight: Nodal | Number


class Delta(NamedTuple):
    """A term in the weight of a derivative of the delta function, at every inner knot.

    Its `rows` are layers, as in `layered`. Each has the weights of the limits from the left and
    from the right or, for a KNOWN one, the jump itself.
    """

    level: int
    unknown: int
    order: int
    rows: Array


class Reading(NamedTuple):
    """A term of a functional: at t in one piece, or integrated if that is None."""

    term: Term
    piece: int | None
    t: float = 0


@dataclass
class Local:
    """A function of the unknowns: its terms and deltas or, if it is a number, its readings."""

    terms: list[Term] = field(default_factory=list)
    deltas: list[Delta] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)

    def __add__(self, other: Local) -> Local:
        return Local(
            self.terms + other.terms, self.deltas + other.deltas, self.readings + other.readings
        )

    def times(self, a: Nodal | Number) -> Local:
        """The product. Where `a` jumps, a delta takes the larger of its limits."""

        def scaled(term: Term) -> Term:
            plain = type(term.weight) is int and term.weight == 1
            return Term(term.unknown, term.order, a if plain else a * term.weight)

        weight = a
        if self.deltas and isinstance(a, Nodal):
            left, right = limits(a)[0]
            weight = np.where(np.abs(left) > np.abs(right), left, right)
        return Local(
            list(map(scaled, self.terms)),
            [Delta(*x[:3], x.rows * weight) for x in self.deltas],
            [x._replace(term=scaled(x.term)) for x in self.readings],
        )

    def diff(self, nodes: Nodes) -> Local:
        """The derivative, by Leibniz's rule, in which every jump leaves a delta."""
        terms = [Term(j, k + 1, a) for j, k, a in self.terms]
        terms += [Term(j, k, a.diff()) for j, k, a in self.terms if isinstance(a, Nodal)]
        if len(nodes.half) == 1:
            return Local(terms)
        signs = np.outer([-1.0, 1.0], np.ones(len(nodes.half) - 1))
        own = [
            Delta(0, j, k, signs * (limits(a) if isinstance(a, Nodal) else layered(a, nodes)))
            for j, k, a in self.terms
        ]
        return Local(terms, own + [Delta(x.level + 1, *x[1:]) for x in self.deltas])


def layered(x: Samples | Nodal | Number, nodes: Nodes) -> Array:
    """Values and, if errors are tracked, samples of those, along a new first axis."""
    values, samples = (
        (x.values, x.noise) if isinstance(x, (Samples, Nodal)) else (np.array([[x]]), None)
    )
    if not nodes.tracked:
        return values[None]
    return np.concatenate(
        [values[None], np.broadcast_to(0 if samples is None else samples, (SAMPLES, *values.shape))]
    )


def limits(f: Nodal) -> Array:
    """Layers of the limits from the left and from the right, at the inner knots."""
    ends = layered(f.ends, f.nodes)
    return np.stack([ends[:, :-1, 0], ends[:, 1:, 1]], axis=1)


after = Rule[Local]("after")  # (operator, Local, Nodes) -> the operator applied to it


def local_form(operator: Operator, nodes: Nodes, unknown: int = 0) -> Local:
    """An operator on one unknown."""
    return after(operator, Local([Term(unknown, 0, 1)]), nodes)


def row_form(slopes: Mapping[int, Operator], nodes: Nodes) -> Local:
    """The sum of an operator on each of some unknowns."""
    return sum((local_form(slope, nodes, j) for j, slope in slopes.items()), Local())


@after.register(Operator, Local, Nodes)
def _unsuited(*_: object) -> NoReturn:
    raise UnsuitedError


@after.register(Derivative, Local, Nodes)
def _derivative(operator: Derivative, u: Local, nodes: Nodes) -> Local:
    for _ in range(operator._order):
        u = u.diff(nodes)
    return u


@after.register((Identity, Product, Multiplication), Local, Nodes)
def _product(operator: Operator, u: Local, nodes: Nodes) -> Local:
    for factor in reversed(operator._operands):
        u = after(factor, u, nodes)
    return u


@after.register(Sum, Local, Nodes)
def _sum(operator: Sum, u: Local, nodes: Nodes) -> Local:
    return sum((after(term, u, nodes) for term in operator._operands), Local())


@after.register(Scaled, Local, Nodes)
def _scaled(operator: Scaled, u: Local, nodes: Nodes) -> Local:
    factor = operator.number()
    return after(operator._operands[0], u, nodes).times(factor) if factor else Local()


@after.register(FunCoefficient, Local, Nodes)
def _by_fun(operator: FunCoefficient, u: Local, nodes: Nodes) -> Local:
    return u.times(nodes.sampled(operator.fun))


@after.register(NodalCoefficient, Local, Nodes)
def _by_values(operator: NodalCoefficient, u: Local, _: Nodes) -> Local:
    return u.times(operator.function)


@after.register(Applied, Local, Nodes)
def _applied(operator: Applied, u: Local, nodes: Nodes) -> Local:
    image = after(operator._operands[0], u, nodes)
    if not image.deltas:
        return image
    f = operator.argument
    known = nodes.sampled(f) if isinstance(f, Fun) else cast(Nodal, f)
    for level, _, order, weights in local_form(operator._operands[0], nodes).deltas:
        jumps = (weights[0] * limits(known.diff(order))).sum(axis=1)
        image.deltas.append(Delta(level, KNOWN, 0, jumps))
    return image


@after.register(Evaluation, Local, Nodes)
def _evaluation(operator: Evaluation, u: Local, nodes: Nodes) -> Local:
    p, t = nodes.locate(operator)
    u = _derivative(Derivative(operator._order), Local(u.terms), nodes)
    return Local(readings=[Reading(term, p, t) for term in u.terms])


@after.register(Integral, Local, Nodes)
def _integral(_: Integral, u: Local, __: Nodes) -> Local:
    return Local(readings=[Reading(term, None) for term in u.terms])


def at_point(length: int, order: int, t: float, count: int) -> Array:
    """T_j^(order)(t), as a column."""
    if abs(t) == 1:
        return on_nodes(length, order, count)[:, [-2 if t > 0 else -1]]
    return basis(length, order, np.array([t]))


def quadrature(nodes: Nodes) -> Array:
    """Fejer's weights on each piece."""
    return np.asarray(nodes.half * transforms.integral(from_nodes(nodes.count), DOUBLE))


def value_at(f: Nodal | Number, piece: int, t: float) -> Nodal | Number:
    """A function's value at t in a piece."""
    if not isinstance(f, Nodal):
        return f
    value, samples = f.read(at_point(f.length, 0, t, f.nodes.count), slice(piece, piece + 1))
    return Nodal(f.nodes, value, samples)


def image_of(operator: Operator, f: Nodal) -> Nodal:
    """An operator or a functional, applied to a function."""
    form = local_form(operator, f.nodes)
    parts = [f.diff(k) * a for _, k, a in form.terms]
    for (_, k, a), piece, t in form.readings:
        if piece is not None:
            value = value_at(f.diff(k), piece, t)
            parts.append(value if type(a) is int and a == 1 else value * value_at(a, piece, t))
            continue
        terms = f.diff(k) * a * Nodal(f.nodes, quadrature(f.nodes))
        samples = None if terms.noise is None else terms.noise.sum(axis=(1, 2))
        parts.append(f.nodes.number(terms.values.sum(), samples))
    return reduce(lambda a, b: a + b, parts) if parts else f.nodes.number(0)
