"""qr and cholesky: factors that are operators, and grow as they are read."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import cast

import numpy as np

from infla.adaptive.cholesky import UpperFactor, require_definite
from infla.adaptive.factors import Factors, Triangle
from infla.adaptive.matrix import AlmostBanded
from infla.linalg.lazy import Applied, band_of, banded_matrix, checked_operator, kept, survey_of
from infla.operators.algebra import rules
from infla.operators.algebra.base import OnSequences, Operator, is_two_sided, require_banded
from infla.operators.algebra.expressions import matrix_signature
from infla.operators.algebra.printing import ATOM, plain
from infla.operators.algebra.views import Transpose
from infla.operators.matrices.reindexing import Transposed
from infla.operators.numbers import Arithmetic, Array, largest
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.errors import warn
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.forms import BlockForm, Form, banded
from infla.operators.spaces.space import Sequences
from infla.problems.conditions import Listed
from infla.problems.problem import Posed, Problem, posed
from infla.vectors.entries import Entries, arithmetic_for
from infla.vectors.images import matrix_image
from infla.vectors.tails import written_out
from infla.vectors.vector import Vector, as_vector


class Factored(Applied):
    """A matrix, under any conditions, with its QR."""

    name = "qr"

    def __init__(self, problem: Posed, has_conditions: bool) -> None:
        self.problem, self.has_conditions = problem, has_conditions
        self._operands, self._known = problem[:1], matrix_signature(problem[0])

    def factors(self) -> Factors:
        """The QR at the working precision."""

        def matrix() -> AlmostBanded:
            if self.has_conditions:
                return Problem(*self.problem).matrix
            form = self._operands[0]._form()
            return AlmostBanded(
                BlockForm({(0, 0): form}, [form.domain], [form.range]), [], working()
            )

        return kept(self, "factors", lambda: Factors(matrix()))


class Factor(Applied):
    """Q, R or R^-1; or its transpose, its conjugate or both."""

    def __init__(self, source: Factored, name: str, dense: bool = True) -> None:
        self.source, self.name, self._operands = source, name, source._operands
        self._known, self.flipped, self.conjugate = (
            source._signature._replace(dense=dense),
            False,
            False,
        )

    def times(self, x: Array, arithmetic: Arithmetic) -> Array:
        """The product with the rows of x. For a transpose, only the entries that they determine."""
        with using(arithmetic):
            factors = self.source.factors()
            step = {"Q": factors.q, "R": factors.r, "Rinv": factors.r_inverse}[self.name]
            flip: Callable[[Array], Array] = (
                np.conj if self.flipped != self.conjugate else np.asarray
            )
            return flip(step(flip(x), self.flipped))


class Cholesky(Applied):
    """The lower Cholesky factor."""

    name = "cholesky"

    def __init__(self, operand: Operator) -> None:
        self._operands, self._known = (operand,), matrix_signature(operand)


def _require_first_column(operator: Operator, name: str) -> None:
    if is_two_sided(operator):
        raise TypeError(
            f"{name} starts from the first column, and a two-sided matrix has none. Factor a half, "
            "such as H[0:, 0:]. solve and inv take the whole."
        )


def qr(
    A: Operator, bc: Listed = (), domain: Domain | None = None
) -> tuple[OnSequences, OnSequences]:
    """A = Q R, where Q^H Q = I, and R is upper triangular with a positive diagonal.

    These are the factors of the adaptive QR, with no row scaled. Reading column j factors the
    columns up to j, which no later one changes. Q Q^H is the identity only if A's range is dense.

    Parameters
    ----------
    A
        An operator. One on functions stands for its matrix.
    bc, domain
        As for `solve`. The conditions' rows are put on top, as in `discretize`.

    Returns
    -------
    Q, R
        Operators on sequences. R is banded, unless A has dense rows or there are conditions.

    Raises
    ------
    IllPosedError
        On reading a column that depends on those before it, or any later one.

    Examples
    --------
    >>> from infla import Banded, linalg
    >>> Q, R = linalg.qr(Banded({-1: 4, 0: 3}))
    >>> Q[:3, 0], round(float(R[0, 0]), 12)
    (array([0.6, 0.8, 0. ]), 5.0)
    """
    _require_first_column(operator := checked_operator(A, "qr"), "qr")
    has_conditions = bool(bc) or domain is not None
    source = Factored(posed(operator, 0, bc, domain), has_conditions)
    return cast(OnSequences, Factor(source, "Q")), cast(
        OnSequences, Factor(source, "R", bool(source.factors().matrix.rank))
    )


def cholesky(A: Operator) -> OnSequences:
    """The lower triangular C with a positive diagonal and A = C C^H.

    It is as banded as A, and is factored as far as it is read. Before the first entry is given, A's
    later rows, and their limit, are searched for a sign that it is not positive definite.

    Parameters
    ----------
    A
        A banded Hermitian operator on sequences, all of whose sections are positive definite.

    Raises
    ------
    IllPosedError
        On the first reading, if A is not that.

    Warns
    -----
    AccuracyWarning
        On reading rows in which rounding has cost half the digits.

    Examples
    --------
    >>> from infla import Banded, linalg
    >>> C = linalg.cholesky(Banded({-1: -1, 0: 2, 1: -1}))
    >>> round(float(C[999, 999] ** 2), 10)
    1.001
    """
    _require_first_column(operator := banded_matrix(A, "cholesky"), "cholesky")
    return cast(OnSequences, Cholesky(operator))


@rules.lower.register(Cholesky, Sequences)
def _lower_cholesky(operator: Cholesky, space: Sequences) -> Form:
    def factor() -> UpperFactor:
        require_definite(survey_of(operator._operands[0]))
        return UpperFactor(band_of(operator._operands[0]))

    return banded(space, space, Transposed(kept(operator, "factor", factor), True))


@rules.lower.register(Factor, Sequences)
def _lower_factor(operator: Factor, space: Sequences) -> Form:
    require_banded(operator)
    return banded(space, space, Triangle(operator.source.factors()))


@rules.transpose.register(Factor, bool)
def _transpose(operator: Factor, conjugate: bool) -> Operator:
    if not operator._signature.dense:
        return Transpose(operator, conjugate)
    other = copy(operator)
    other.flipped, other.conjugate = not operator.flipped, operator.conjugate != conjugate
    return other


@rules.text.register(Factor, str)
def _text(operator: Factor, style: str) -> tuple[str, int]:
    name = f"{plain('inv', style)}(R)" if operator.name == "Rinv" else operator.name
    marks = "H" * operator.conjugate + "T" * (operator.flipped != operator.conjugate)
    return name + "".join(f".{x}" if style == "repr" else f"{{}}^{x}" for x in marks), ATOM


def _first_entries(operator: Factor, x: Entries, index: Array, arithmetic: Arithmetic) -> Array:
    """Some entries of the image under a factor that has finite rows."""
    with using(arithmetic):
        (factors := operator.source.factors()).require(n := int(index.max()) + 1)
    n += factors.m * (operator.name == "Q")
    return operator.times(x.at(np.arange(n), arithmetic), arithmetic)[:, index]


@rules.image.register(Factor, Vector)
def _image(operator: Factor, v: Vector) -> Vector:
    x = as_vector(v, False)._tracked()
    if not operator._signature.dense:
        return Vector._of(matrix_image(operator, False, x))
    arithmetic = arithmetic_for(x)
    if operator.flipped:
        rest = partial(_first_entries, operator, x)
        with using(arithmetic):
            return Vector._of(Entries.lazy(rest, False, False, x.steps + 1))
    rows = written_out(x, arithmetic)
    if largest(rows[1:]) > arithmetic.eps**0.5 * largest(rows[0]) and x.rest:
        warn("the vector decays so slowly that cutting it off may have cost half the digits.")
    return Vector._of(Entries.of_coefficients(operator.times(rows, arithmetic), arithmetic, False))
