"""The exponential of an operator on functions: the end of a march over one unit of time."""

from __future__ import annotations

from functools import partial
from typing import NoReturn

from infla.adaptive.progress import watching
from infla.functions.fun import Data
from infla.linalg.lazy import Applied
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator, Signature
from infla.operators.algebra.expressions import joined
from infla.operators.numbers import DOUBLE
from infla.operators.numbers.domains import Domain, mesh_of
from infla.operators.numbers.precision import HALF
from infla.problems.conditions import Conditions, is_written
from infla.problems.time.motion import Motion
from infla.solvers.solutions import packed
from infla.solvers.time.control import Goal
from infla.solvers.time.evolution import warn_if_above
from infla.solvers.time.evolve import keeping, passes_over, results_of

# The end of a step has about twice the order of its inside, and no early time is asked for.
FULL_PRECISION = Goal(time=DOUBLE.eps**0.6, space=DOUBLE.eps, settling=1e-2, is_dense=False)


class Semigroup(Applied):
    """f -> u(1), where u_t = L u from u(0) = f, under some conditions."""

    name = "expm"

    def __init__(self, operand: Operator, conditions: Conditions, domain: Domain | None) -> None:
        if any(is_written(value) for _, value in conditions):
            raise TypeError("expm takes conditions whose values are numbers. Use evolve.")
        self._operands, self.conditions, self.domain = (operand,), conditions, domain
        own = Signature("functions", None if domain is None else mesh_of(domain))
        for part in (operand, *(functional for functional, _ in conditions)):
            own = joined(part._signature, own)
        self._known = operand._signature._replace(kind=own.kind, mesh=own.mesh, dense=True)


@rules.image.register(Semigroup, object)
def _image(operator: Semigroup, f: Data) -> object:
    motion = Motion(operator._operands[0], f, (0, 1), operator.conditions, operator.domain, None)
    march, results = passes_over(motion)(FULL_PRECISION), partial(results_of, motion, 1)
    with watching("exponential", None, 100), keeping(march, results):
        march.run()
    images = [u(1) for u in results(march.ledger.strides)]
    warn_if_above([u.report for u in images], DOUBLE.eps**HALF)
    return packed(images)


@rules.invert.register(Semigroup)
def _invert(operator: Semigroup) -> Operator:
    return Semigroup(-operator._operands[0], operator.conditions, operator.domain)


@rules.transpose.register(Semigroup, bool)
def _transpose(operator: Semigroup, conjugate: bool) -> NoReturn:
    raise TypeError("an exponential on functions has no transpose here. Take that of the adjoint.")
