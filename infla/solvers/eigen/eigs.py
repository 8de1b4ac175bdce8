"""eigs: eigenvalues of an infinite operator, each checked against that operator."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypedDict, Unpack, cast, overload

import numpy as np

from infla.adaptive.effort import QUICK_WORK, allowing
from infla.adaptive.progress import watching
from infla.adaptive.qr import SingularError
from infla.functions.applying import funs_in
from infla.functions.fun import Data, Fun, Several
from infla.functions.open_fun import REFUSES_SERIES, OpenFun
from infla.operators.algebra.base import OnSequences, OnSystems, Operator
from infla.operators.algebra.expressions import Identity, widened
from infla.operators.numbers import DOUBLE, Array, Number, given, log10, show, whole
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.errors import ConvergenceError, InflaError, OpenEndError, warn
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.space import Space
from infla.problems.balance import balanced
from infla.problems.conditions import Listed, is_equation, is_written, parsed, require_homogeneous
from infla.problems.equations import Written
from infla.problems.nodal import UnsuitedError
from infla.problems.pencil import Pencil
from infla.problems.polynomial import companion
from infla.problems.problem import Problem, as_operator, common_setting
from infla.problems.replacing import Guesses
from infla.solvers.choice import (
    MANY_BLOCKS,
    SHARP,
    SMOOTH_END,
    has_singular_end,
    is_tied,
    may_cut,
    starts_dear,
)
from infla.solvers.digits import to_digits
from infla.solvers.eigen.discrete import discrete_pairs
from infla.solvers.eigen.moves import fewest_columns
from infla.solvers.eigen.pieces import ROOM, ShiftedByPieces, search_by_pieces
from infla.solvers.eigen.refine import Pair, Refinement, nearest
from infla.solvers.eigen.search import Cluster, search
from infla.solvers.eigen.shifted import Factored, Shifts
from infla.solvers.ends.routing import routed
from infla.solvers.ends.tabling import scaled
from infla.solvers.linear.method import ULTRASPHERICAL
from infla.solvers.linear.solver import Options
from infla.solvers.pieces.linear import mesher_for
from infla.solvers.report import DATA_ROUNDINGS, Report
from infla.solvers.solutions import SequenceSolution, Solution, packed

DEFAULT_K, MAX_K = 6, 1000  # the first is SciPy's


class Keywords(TypedDict, total=False):
    """The keywords of `eigs`, for its overloads."""

    k: int
    M: Operator | Data | None
    sigma: Number
    domain: Domain | None
    space: Space | None
    digits: int | None
    max_n: int | None
    split: bool
    progress: bool | None


@overload
def eigs(  # type: ignore[overload-overlap]
    L: OnSequences, bc: Listed = (), *others: object, **keywords: Unpack[Keywords]
) -> tuple[Array, list[SequenceSolution]]: ...
@overload
def eigs(  # type: ignore[overload-overlap]
    L: OnSystems, bc: Listed = (), *others: object, **keywords: Unpack[Keywords]
) -> tuple[Array, list[tuple[Solution, ...]]]: ...
@overload
def eigs(
    L: Operator | Fun | Written,
    bc: Listed | Written = (),
    *others: object,
    **keywords: Unpack[Keywords],
) -> tuple[Array, list[Solution]]: ...
def eigs(  # type: ignore[misc]
    L: Operator | Fun | Written,
    bc: Listed | Written = (),
    k: int = DEFAULT_K,
    M: Operator | Data | None = None,
    sigma: Number = 0,
    domain: Domain | None = None,
    *,
    space: Space | None = None,
    digits: int | None = None,
    max_n: int | None = None,
    split: bool = True,
    progress: bool | None = None,
) -> tuple[Array, Sequence[object]]:
    """The k eigenvalues of L u = value M u nearest sigma, and their eigenfunctions.

    Shift-and-invert finds them, with n growing until their eigenfunctions are resolved. Inverse
    iteration on the adaptive QR then refines each, and its left eigenvector gives its error.

    Parameters
    ----------
    L, M
        Linear operators. M is the identity by default, and may be singular. Or L is the equation
        as written, ``lambda x, u, value: ...``: linear in u, and a polynomial in the value.
    bc
        Conditions, whose values must be zero; or ``lambda u, value: [...]``, of that same kind.
    k
        How many values, counted with their multiplicities; at most 1,000. With a singular or
        infinite end they are those of the discrete spectrum, and a warning says if it has fewer.
    sigma
        The point that they are nearest to. It may be an eigenvalue.
    domain, space, digits, max_n, split, progress
        As for `solve`. `digits` applies to the eigenvalues.

    Returns
    -------
    values
        An array, nearest first. It is real if every value is, within its error.
    functions
        The eigenfunctions, of unit L2 norm, with their first large coefficient positive. Each
        has ``report.eigenvalue_error``. For a system, each is a tuple.

    Raises
    ------
    IllPosedError
        If the conditions are too many or too few, or not homogeneous.
    ConvergenceError
        If there are no k isolated eigenvalues with smooth eigenfunctions within the limits.

    Warns
    -----
    AccuracyWarning
        If an eigenvalue may have lost more than half the working digits.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import Derivative, dirichlet, eigs
    >>> values, functions = eigs(-Derivative(2), dirichlet(0), k=3, domain=(0, np.pi))
    >>> values.round(10)
    array([1., 4., 9.])
    >>> bool(functions[0].report.eigenvalue_error < 1e-13)
    True
    """
    count = 0  # of the user's unknowns, if the pencil has more
    if is_equation(L) or is_written(bc):
        L, M, bc, count = companion(L, M, bc, domain, space, whole(k, "k", 1))
    operator, conditions = as_operator(L), parsed(bc)
    mass = widened(as_operator(Identity() if M is None else M), operator._signature.columns)
    require_homogeneous(conditions)
    if (k := whole(k, "k", 1)) > MAX_K:
        raise ValueError(f"k is limited to {MAX_K}. Take the values in batches, by moving sigma.")
    limit = None if max_n is None else whole(max_n, "max_n", fewest_columns(k))
    operators = [operator, mass, *(x for x, _ in conditions)]
    setting = common_setting(operators, [], domain, space)
    units, target = (1.0,) * operator._signature.columns, DOUBLE.number(given(sigma, "sigma"))
    pencil = Pencil(operator, mass, [(x, 0) for x, _ in conditions], setting, units)
    by_pieces = digits is None and may_cut(Options(split=split), ULTRASPHERICAL, setting.space)
    plain = partial(_by_series, pencil, k, target, limit, digits, split, by_pieces)
    with watching("eigenvalues", progress), Guesses():
        with_ends = partial(discrete_pairs, pencil, k, target, limit)
        pairs = routed(plain, with_ends) if by_pieces else plain()
    pairs = [own_part(x, count) for x in pairs] if count else pairs
    _require_some(pairs)
    if digits is None:
        _warn_of_doubts(pairs)
    return _result(pairs)


def _by_series(
    pencil: Pencil,
    k: int,
    sigma: complex,
    limit: int | None,
    digits: int | None,
    split: bool,
    by_pieces: bool,
) -> list[Pair]:
    """The pairs, if no end is open."""
    operators, setting = [pencil.L, pencil.M, *(x for x, _ in pencil.conditions)], pencil.setting
    if split and not any(is_tied(x) for own in operators for x in own._walk()):
        setting = setting.with_cuts(funs_in(operators))
    with using(DOUBLE):
        pencil = balanced(replace(pencil, setting=setting))

    shifts = Shifts(pencil)

    def problem() -> Problem:
        if base := shifts.base():
            return base.problem
        return Problem(pencil.L - sigma * pencil.M, pencil.conditions, setting)

    def attempt(_: object) -> list[Pair]:
        pairs = [x for cluster in clusters for x in Refinement(at, cluster, limit).pairs()]
        return nearest(pairs, sigma)[:k]

    with using(DOUBLE):
        if REFUSES_SERIES.get() and _may_be_singular(pencil) and has_singular_end(problem()):
            with suppress(ConvergenceError), allowing(QUICK_WORK):
                limit = limit or max(SMOOTH_END, ROOM * fewest_columns(k)) * problem().matrix.stride
                clusters, at = _found(shifts, k, sigma, limit, False)
                rough = attempt(None)
                if all(x.report.error <= SHARP * x.report._size for x in rough):
                    return rough
            raise OpenEndError("the eigenfunctions are not smooth at a singular end.")
        try:
            clusters, at = _found(shifts, k, sigma, limit, by_pieces)
            rough = attempt(None)
        except ConvergenceError as error:
            with suppress(InflaError):
                error.args = (f"{error}{problem().singular_hint()}",)
            raise
    if digits is None and working().is_double:
        return rough
    _require_some(rough)
    if digits is None:
        return attempt(None)
    try:
        return to_digits(attempt, digits, _confirmed)
    except ConvergenceError as error:
        error.partial = error.partial and _result(np.atleast_1d(error.partial).tolist())
        raise


def _may_be_singular(pencil: Pencil) -> bool:
    """Whether it has variable coefficients, and so few pieces that its structure is soon read."""
    blocks = len(pencil.units) * (len(pencil.setting.mesh) - 1)
    return blocks <= MANY_BLOCKS and bool(funs_in([pencil.L]))


def _found(
    shifts: Shifts, k: int, sigma: complex, max_n: int | None, by_pieces: bool
) -> tuple[list[Cluster], Callable[[Number], Factored]]:
    """The clusters, and how to factor the pencil beside each: by the cheaper solver, if it can."""

    def on_pieces() -> tuple[list[Cluster], Callable[[Number], Factored]]:
        mesher = mesher_for(pencil.setting, data, count, max_n)
        at = partial(ShiftedByPieces, pencil, mesher)
        return search_by_pieces(pencil, k, sigma, mesher, at), at

    pencil = shifts.pencil
    data, count = funs_in([pencil.L, pencil.M]), len(pencil.units)
    if by_pieces and starts_dear(pencil.setting, count, data, data):
        by_pieces = False
        few = count * (len(pencil.setting.mesh) - 1) <= MANY_BLOCKS
        with suppress(UnsuitedError, *[SingularError, ConvergenceError] * few):
            return on_pieces()
    try:
        return search(shifts, k, sigma, max_n), shifts.near
    except ConvergenceError:
        with suppress(UnsuitedError, InflaError), allowing(QUICK_WORK):
            if by_pieces:
                return on_pieces()
        raise


def own_part(pair: Pair, count: int) -> Pair:
    """A pair with its first so many unknowns alone, and those of unit norm."""
    if not isinstance(pair.function, Several) or len(pair.function) == count:
        return pair
    functions, found = cast(Sequence[Solution], pair.function[:count]), []
    with using(pair.report._arithmetic):
        length = sum(u.norm() ** 2 for u in functions) ** 0.5
        for u in functions:
            report = u.report._with(
                [x / length for x in u.report._parts.values()], u.report._size / length
            )
            found.append(scaled(u, 1 / length, report))
    return replace(pair, function=packed(found), report=found[0].report)


def _result(pairs: list[Pair]) -> tuple[Array, Sequence[object]]:
    arithmetic = pairs[0].report._arithmetic
    on_axis = all(abs(x.value.imag) <= x.report.eigenvalue_error < math.inf for x in pairs)
    values = arithmetic.array([x.value.real if on_axis else x.value for x in pairs])
    return arithmetic.export(values), [x.function for x in pairs]


def _confirmed(pairs: list[Pair]) -> tuple[float, Report]:
    def digits(pair: Pair) -> float:
        error = pair.report.eigenvalue_error
        return -math.inf if error == math.inf else log10(pair.scale) - log10(error)

    worst = min(pairs, key=digits)
    return digits(worst), worst.report


def _require_some(pairs: list[Pair]) -> None:
    """Raise if no value can be trusted."""
    if all(x.report.eigenvalue_error == math.inf for x in pairs):
        raise ConvergenceError(
            "no value found can be trusted: one rounding would move each as far as its neighbours. "
            "The spectrum is empty, or the operator is too far from normal for double precision. "
            "Check the conditions, or change the variable to make it nearer to self-adjoint.",
            _result(pairs),
        )


def _warn_of_doubts(pairs: list[Pair]) -> None:
    doubtful = []
    for pair in pairs:
        report = pair.report
        level = min(report._arithmetic.eps**0.5, 2.0**-report._bits / DATA_ROUNDINGS or math.inf)
        if report.eigenvalue_error > level * pair.scale:
            doubtful.append(pair)
    if doubtful:
        worst = max(doubtful, key=lambda x: x.report.eigenvalue_error / x.scale)
        first = worst.function[0] if isinstance(worst.function, Several) else worst.function
        cause = (
            "Some data were computed at a lower precision: build them inside precision(...)."
            if worst.report._bits < math.inf
            else "They are defective, or sensitive to the operator's rounding."
            + " Pass digits=." * (not isinstance(first, OpenFun))
        )
        warn(
            f"{len(doubtful)} of {len(pairs)} eigenvalues have lost many digits: the worst, "
            f"{show(worst.value)}, may be off by {show(worst.report.eigenvalue_error, 2)}. {cause}"
        )
