"""eigs: eigenvalues of an infinite operator, each checked against that operator."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypedDict, Unpack, overload

import numpy as np

from infla.adaptive.effort import QUICK_WORK, allowing
from infla.adaptive.progress import watching
from infla.adaptive.qr import SingularError
from infla.functions.applying import funs_in
from infla.functions.fun import Data, Fun
from infla.operators.algebra.base import OnSequences, OnSystems, Operator
from infla.operators.algebra.expressions import Identity, widened
from infla.operators.numbers import DOUBLE, Array, Number, given, is_number, log10, show, whole
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.errors import ConvergenceError, IllPosedError, InflaError, warn
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.space import Space
from infla.problems.balance import balanced
from infla.problems.conditions import Listed, parsed
from infla.problems.nodal import UnsuitedError
from infla.problems.pencil import Pencil
from infla.problems.problem import Problem, as_operator, common_setting
from infla.solvers.choice import MANY_BLOCKS, is_tied, may_cut, starts_dear
from infla.solvers.digits import to_digits
from infla.solvers.eigen.moves import fewest_columns
from infla.solvers.eigen.pieces import ShiftedByPieces, search_by_pieces
from infla.solvers.eigen.refine import Pair, Refinement
from infla.solvers.eigen.search import Cluster, search
from infla.solvers.eigen.shifted import Factored, Shifted
from infla.solvers.linear.solver import ULTRASPHERICAL, Options
from infla.solvers.report import DATA_ROUNDINGS, Report
from infla.solvers.solutions import SequenceSolution, Solution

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
    L: Operator | Fun, bc: Listed = (), *others: object, **keywords: Unpack[Keywords]
) -> tuple[Array, list[Solution]]: ...
def eigs(  # type: ignore[misc]
    L: Operator | Fun,
    bc: Listed = (),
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
        Linear operators, in the operator form. M is the identity by default, and may be singular.
    bc
        Conditions, whose values must be zero.
    k
        How many values, counted with their multiplicities; at most 1,000.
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
    operator, conditions = as_operator(L), parsed(bc)
    mass = widened(as_operator(Identity() if M is None else M), operator._signature.columns)
    for index, (_, value) in enumerate(conditions):
        if not is_number(value) or value != 0:
            raise IllPosedError(
                f"condition {index + 1} has the value {value}, but those of an eigenvalue problem "
                "must be 0, as in dirichlet(0)."
            )
    if (k := whole(k, "k", 1)) > MAX_K:
        raise ValueError(f"k is limited to {MAX_K}. Take the values in batches, by moving sigma.")
    limit = None if max_n is None else whole(max_n, "max_n", fewest_columns(k))
    operators = [operator, mass, *(x for x, _ in conditions)]
    setting = common_setting(operators, [], domain, space)
    if split and not any(is_tied(x) for own in operators for x in own._walk()):
        setting = setting.with_cuts(funs_in(operators))
    units = (1.0,) * operator._signature.columns
    by_pieces = digits is None and may_cut(Options(split=split), ULTRASPHERICAL, setting.space)
    with using(DOUBLE):
        pencil = balanced(Pencil(operator, mass, [(x, 0) for x, _ in conditions], setting, units))
    target = DOUBLE.number(given(sigma, "sigma"))

    def rank(pair: Pair) -> tuple[Number, ...]:
        """The distance, rounded so that ties are broken alike at every precision."""
        return float(f"{float(abs(pair.value - target)):.13e}"), pair.value.real, pair.value.imag

    def attempt(_: object) -> list[Pair]:
        pairs = [x for cluster in clusters for x in Refinement(at, cluster, limit).pairs()]
        return sorted(pairs, key=rank)[:k]

    with watching("eigenvalues", progress):
        with using(DOUBLE):
            try:
                clusters, at = _found(pencil, k, target, limit, by_pieces)
                rough = attempt(None)
            except ConvergenceError as error:
                with suppress(InflaError):
                    problem = Problem(pencil.L - target * pencil.M, pencil.conditions, setting)
                    error.args = (f"{error}{problem.singular_hint()}",)
                raise
        _require_some(rough)
        if digits is None:
            pairs = rough if working().is_double else attempt(None)
            _warn_of_doubts(pairs)
        else:
            try:
                pairs = to_digits(attempt, digits, _confirmed)
            except ConvergenceError as error:
                error.partial = error.partial and _result(np.atleast_1d(error.partial).tolist())
                raise
    return _result(pairs)


def _found(
    pencil: Pencil, k: int, sigma: complex, max_n: int | None, by_pieces: bool
) -> tuple[list[Cluster], Callable[[Number], Factored]]:
    """The clusters, and how to factor the pencil beside each: by the cheaper solver, if it can."""

    def on_pieces() -> tuple[list[Cluster], Callable[[Number], Factored]]:
        clusters, mesher = search_by_pieces(pencil, k, sigma, max_n)
        return clusters, partial(ShiftedByPieces, pencil, mesher)

    data, count = funs_in([pencil.L, pencil.M]), len(pencil.units)
    if by_pieces and starts_dear(pencil.setting, count, data, data):
        by_pieces = False
        few = count * (len(pencil.setting.mesh) - 1) <= MANY_BLOCKS
        with suppress(UnsuitedError, *[SingularError, ConvergenceError] * few):
            return on_pieces()
    try:
        return search(pencil, k, sigma, max_n), partial(Shifted, pencil)
    except ConvergenceError:
        with suppress(UnsuitedError, InflaError), allowing(QUICK_WORK):
            if by_pieces:
                return on_pieces()
        raise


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
        cause = (
            "Some data were computed at a lower precision: build them inside precision(...)."
            if worst.report._bits < math.inf
            else "They are defective, or sensitive to the operator's rounding. Pass digits=."
        )
        warn(
            f"{len(doubtful)} of {len(pairs)} eigenvalues have lost many digits: the worst, "
            f"{show(worst.value)}, may be off by {show(worst.report.eigenvalue_error, 2)}. {cause}"
        )
