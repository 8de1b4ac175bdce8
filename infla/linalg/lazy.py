"""What the operators of this package share: checked arguments, and work that is kept."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, cast

from infla.adaptive.survey import Survey, one_band
from infla.functions.construct import checked_tolerance
from infla.functions.fun import Fun
from infla.operators.algebra import rules
from infla.operators.algebra.base import ON_SEQUENCES, Operator, require_banded
from infla.operators.algebra.expressions import as_matrix, matrix_signature
from infla.operators.algebra.printing import ATOM, plain
from infla.operators.algebra.views import is_banded
from infla.operators.matrices.bands import Band
from infla.operators.numbers import DOUBLE, Array, Number, given, is_finite
from infla.operators.numbers.errors import IllPosedError
from infla.operators.numbers.precision import using, working

Kept = TypeVar("Kept")


def kept(operator: Operator, name: str, make: Callable[[], Kept]) -> Kept:
    """Something that is made once for an operator and a precision. It is not pickled."""
    known, key = vars(operator).setdefault("_forms", {}), (name, working())
    return cast(Kept, known[key] if key in known else known.setdefault(key, make()))


def checked_operator(A: object, name: str) -> Operator:
    """A user's operator."""
    if not isinstance(A, (Operator, Fun)):
        raise TypeError(
            f"{name} takes an operator, such as Banded({{0: 2, 1: 1}}), not {A!r:.60}. For a "
            "finite matrix, use scipy.linalg."
        )
    return cast(Operator, rules.coerce(A))


def banded_matrix(A: object, name: str) -> Operator:
    """A user's banded operator on sequences, with any blocks interlaced."""
    operator = checked_operator(A, name)
    require_banded(operator)
    if operator._signature.kind not in (None, *ON_SEQUENCES) or not is_banded(operator):
        raise TypeError(
            f"{name} takes a banded operator on sequences, such as Banded. For the matrix of an "
            "operator on functions, as it stands, pass the view L[:, :]."
        )
    matrix_signature(operator)
    return as_matrix(operator)


def survey_of(operator: Operator) -> Survey:
    """The look along an operator's rows."""
    with using(DOUBLE):
        return kept(operator, "survey", lambda: Survey(one_band(operator._form())))


def band_of(operator: Operator) -> Band:
    """An operator's band at the working precision."""
    return survey_of(operator) if working().is_double else one_band(operator._form())


def checked_points(x: object, name: str) -> Array:
    """A user's number or array of numbers, at the working precision."""
    points = working().array(x)
    if not is_finite(points).all():
        raise IllPosedError(f"{name} holds NaN or infinity. Give finite numbers.")
    return points


def checked_tol(tol: Number) -> Number:
    """A user's relative tolerance, which cannot be left out."""
    return checked_tolerance(given(tol, "tol"), working())


class Applied(Operator):
    """A function of an operator, which is written with its name."""

    name: str

    def _is_cheap(self) -> bool:
        return False


@rules.text.register(Applied, str)
def _text(operator: Applied, style: str) -> tuple[str, int]:
    return f"{plain(operator.name, style)}({rules.text(operator._operands[0], style)[0]})", ATOM
