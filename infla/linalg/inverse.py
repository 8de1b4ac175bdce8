"""inv: the operator that solves, and the inverses that are known without solving."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce
from operator import matmul
from typing import cast

import numpy as np

from infla.adaptive.qr import SingularError
from infla.functions.fun import Data
from infla.linalg.factorizations import Cholesky, Factor, Factored
from infla.linalg.lazy import Applied, checked_operator, kept
from infla.linalg.resolvent import least_singular_value
from infla.operators.algebra import rules
from infla.operators.algebra.base import TWO_SIDED, OnSequences, Operator, Signature, is_two_sided
from infla.operators.algebra.expressions import Identity, Product, Scaled, as_matrix, joined
from infla.operators.algebra.views import Transpose
from infla.operators.matrices.bands import Band
from infla.operators.matrices.reindexing import Indexed, along, spread, widths
from infla.operators.numbers import Array
from infla.operators.numbers.domains import Domain, mesh_of
from infla.operators.numbers.errors import ConvergenceError, warn
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.forms import Form
from infla.operators.spaces.space import Sequences
from infla.problems.conditions import Conditions, Listed, parsed
from infla.problems.problem import Problem, as_operator, posed
from infla.solvers.linear.factorization import Factorization, factorize
from infla.solving import solve
from infla.vectors.entries import Entries, arithmetic_for
from infla.vectors.images import is_several, system_image
from infla.vectors.vector import Vector, as_vector

NEAR = 2**12  # the index up to which a solve from 0, with the factors at hand, is the cheaper
ROUGH = 0.25  # the tolerance on a norm of which only finiteness is asked


class UnboundedError(SingularError, ConvergenceError):
    """There is no bounded inverse, or none that the limits can show: the two look alike."""


class Inverse(Applied):
    """f -> u, where L u = f under some conditions."""

    name = "inv"

    def __init__(self, operand: Operator, conditions: Conditions, domain: Domain | None) -> None:
        self._operands, self.conditions, self.domain = (operand,), conditions, domain
        own = operand._signature
        if domain is not None or own.kind == "functions":
            own = joined(own, Signature("functions", None if domain is None else mesh_of(domain)))
        for functional, _ in conditions:
            own = joined(own, functional._signature)
        self._known = own._replace(kind=own.kind or "sequences", dense=True)


def inv(A: Operator, bc: Listed = (), domain: Domain | None = None) -> Operator:
    """The inverse G of an operator, which is also ``A**-1``.

    ``G @ f`` is ``solve(A, f, bc)``, with its report. G composes and adds like any operator, and
    ``G[i, j]`` comes from solving for column j of the infinite matrix.

    The triangular factors from `qr` and `cholesky` are inverted by substitution. They need no
    bounded inverse, so that ``C.T @ J @ inv(C.T)`` has entries whenever C has.

    Parameters
    ----------
    A
        An operator on sequences or on functions.
    bc, domain
        As for `solve`. With values that are not zero, G is affine and not linear.

    Raises
    ------
    IllPosedError
        On the first use, if an operator on sequences has no bounded inverse on l2.

    Examples
    --------
    >>> from infla import Banded, Derivative, dirichlet, linalg
    >>> G = linalg.inv(Banded({-1: -1, 0: 2.5, 1: -1}))
    >>> G[:3, 0].round(12)
    array([0.5  , 0.25 , 0.125])
    >>> u = linalg.inv(Derivative(2), dirichlet(0)) @ 2
    >>> round(float(u(0)), 12)
    -1.0
    """
    operator = checked_operator(A, "inv")
    if not (conditions := parsed(bc)) and domain is None:
        return cast(Operator, rules.invert(operator))
    return Inverse(as_operator(operator), conditions, domain)


@rules.invert.register(Operator)
def _invert(operator: Operator) -> Operator:
    parts, signature = operator._operands, operator._signature
    match operator:
        case Identity():
            return operator
        case Scaled():
            if operator.factor == 0:
                raise SingularError("the zero operator has no inverse. Check its factor.")
            if signature.dense or signature.kind is None or isinstance(parts[0], Applied):
                return Scaled(operator.factor, rules.invert(parts[0]), not operator.divide)
        case Product() if signature.dense:
            return cast(Operator, reduce(matmul, map(rules.invert, parts[::-1])))
        case Transpose() if isinstance(parts[0], (Cholesky, Factor)):
            return cast(Operator, rules.transpose(rules.invert(parts[0]), operator.conjugate))
        case Inverse() if not operator.conditions:
            return parts[0]
    if as_operator(operator)._signature.kind == "functions":
        Problem(*posed(operator, 0, (), None))  # it may need conditions
        return Inverse(operator, [], None)
    return Inverse(as_matrix(operator), [], None)


@rules.invert.register(Cholesky)
def _invert_cholesky(operator: Cholesky) -> Operator:
    return Factor(Factored(posed(operator.H, 0, (), None), False), "Rinv").H


@rules.invert.register(Factor)
def _invert_factor(operator: Factor) -> Operator:
    source = operator.source
    inverse: Operator = Factor(source, "Rinv" if operator.name == "R" else "R")
    if operator.name == "Q":  # it is unitary only if A is onto
        inverse = (
            Factor(source, "Q").H
            if source.has_conditions
            else inverse @ inv(as_matrix(source._operands[0]))
        )
    if operator.flipped != operator.conjugate:
        inverse = inverse.T
    return inverse.H if operator.conjugate else inverse


@rules.transpose.register(Inverse, bool)
def _transpose(operator: Inverse, conjugate: bool) -> Operator:
    if operator.conditions or operator._signature.kind == "functions":
        raise TypeError(
            "a solution operator has no transpose or rows here. Take a block, such as G[:5, :5], "
            "or invert the adjoint problem."
        )
    return Inverse(rules.transpose(operator._operands[0], conjugate), [], None)


def _bounded_solver(operator: Operator) -> Factorization:
    if not (least := least_singular_value(operator, working().number(0), ROUGH)).value:
        raise UnboundedError(
            "the operator has no bounded inverse: 0 lies in its spectrum, though perhaps in that "
            "of none of its sections. Shift it, as in A + 0.1j, or use solve(A, f, bc), which "
            "takes conditions, and data that have a solution."
        )
    if least.error > least.value / 2:
        warn("the operator may have no bounded inverse: rows far out are nearer to singular.")
    return factorize(operator)


class Recentred(Operator):
    """A matrix with the index `origin` taken as 0. A one-sided one goes on as the identity."""

    def __init__(self, operand: Operator, origin: int) -> None:
        self._operands, self.origin, self._known = (operand,), origin, Signature(TWO_SIDED)


@rules.lower.register(Recentred, Sequences)
def _lower_recentred(operator: Recentred, space: Sequences) -> Form:
    (own,), origin, arithmetic = operator._operands, operator.origin, working()
    two_sided = is_two_sided(own)

    def rows(band: Band, index: Array) -> Array:
        return spread(lambda k: along(band, k, two_sided), index + origin, two_sided)

    def before(index: Array) -> Array:
        return arithmetic.array([(index < -origin) & (not two_sided)])

    bands = [Indexed(partial(rows, x), widths(x), True, arithmetic) for x in own._form().bands]
    return Form(space, space, arithmetic, (*bands, Indexed(before, (0, 0), True, arithmetic)))


def _moved(x: Entries, shift: int, two_sided: bool) -> Entries:
    """A finite vector with its indices raised."""
    kept = two_sided | (x.index + shift >= 0)
    return replace(x, index=x.index[kept] + shift, table=x.table[:, kept], two_sided=two_sided)


@rules.image.register(Inverse, object)
def _image(operator: Inverse, f: Data) -> object:
    (own,), conditions = operator._operands, operator.conditions
    if operator._signature.kind == "functions":
        return solve(own, f, conditions, domain=operator.domain)
    if own._signature.rows > 1:
        return kept(operator, "solver", lambda: factorize(own, conditions)).solve(f)
    if is_several(f):
        return system_image(operator, f)
    x = (f := as_vector(f, is_two_sided(own)))._entries
    with using(arithmetic_for(x)):
        make = partial(factorize, own, conditions) if conditions else partial(_bounded_solver, own)
        solver = kept(operator, "solver", make)
        origin = int(x.index[0] + x.index[-1]) // 2 if len(x.index) else 0
        if conditions or x.rest or abs(origin) <= max(NEAR, 4 * np.ptp(x.index) if origin else 0):
            return solver.solve(f)
        u = solve(
            cast(OnSequences, Recentred(own, origin)),
            Vector._of(_moved(f._tracked(), -origin, True)),
        )
        return u._part(partial(_moved, shift=origin, two_sided=x.two_sided))
