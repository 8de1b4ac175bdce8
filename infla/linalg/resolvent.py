"""resolvent_norm: 1 over the least singular value of A - z, or of its adjoint.

A square section can have any spectrum. A section with all the rows that its n columns touch has a
least singular value that falls to the operator's as n grows (Hansen, 2011).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from infla.adaptive.extrapolation import Limit, wynn
from infla.adaptive.factors import unit_for, unscaled_qr
from infla.adaptive.lanczos import largest_singular_value
from infla.adaptive.progress import tick, watching
from infla.adaptive.qr import AdaptiveQR, SingularError
from infla.adaptive.survey import ROWS
from infla.functions.applying import funs_in
from infla.linalg.lazy import (
    band_of,
    banded_matrix,
    checked_operator,
    checked_points,
    checked_tol,
    survey_of,
)
from infla.operators.algebra.base import ON_SEQUENCES, Operator
from infla.operators.algebra.expressions import Identity, widened
from infla.operators.matrices.bands import Band
from infla.operators.matrices.reindexing import Transposed
from infla.operators.numbers import DOUBLE, Array, Number, norm, padded, show
from infla.operators.numbers.domains import Domain, half_length
from infla.operators.numbers.errors import warn
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.legendre import Legendre
from infla.problems.conditions import Listed, parsed, require_homogeneous
from infla.problems.pencil import Pencil
from infla.problems.problem import as_operator, common_setting
from infla.problems.structure import FiniteRankError
from infla.solvers.eigen.shifted import Shifted
from infla.solvers.linear.uniqueness import last_turning_point, rounding_share

FIRST_COLUMNS, MOST_COLUMNS = 32, 2 * ROWS
SHARE = 1 / 4  # of tol: for Lanczos's method, and for the columns left out
SINGULAR = 0.1  # of a singular value: a rounding that cannot be told from it
SLOWEST, FALLING = 0.6, 0.9  # ratios over a doubling: of changes that add up; of values that vanish
ROUGH, LOOK_BACK = 0.9, 4  # of the rows seen: a last bend that marks them all; doublings
ZERO = Limit(0, 0)
Sections: TypeAlias = Iterator[tuple[int, Limit]]  # sizes, with their values and roundings


def _sections(qr: AdaptiveQR, value: Callable[[int], Number], n: int, most: int) -> Sections:
    while True:
        try:
            with np.errstate(all="ignore"):
                sigma, share = value(n), rounding_share(qr, n)
        except SingularError:
            sigma = share = 0
        yield n, Limit(sigma, sigma * share) if share < SINGULAR else ZERO
        if (n := 2 * n) > most or not qr.is_quick(2 * n):
            return


def _limit(
    sections: Sections,
    tol: Number,
    has_seen: Callable[[int, Number], bool],
    ceiling: Number = math.inf,
    is_rough: bool = False,
) -> Limit:
    """What singular values tend to. The essential spectrum holds that under `ceiling`.

    Where the rows never settle, the values fall in fits and starts, and follow no law.
    """
    values: list[Number] = []
    for n, (sigma, rounding) in sections:
        if not sigma:
            return ZERO
        values.append(sigma)
        changes = np.abs(np.diff([math.inf, *values[-3:]]))
        if not (is_seen := has_seen(n, min(sigma, ceiling))) or is_rough:
            continue
        if ceiling * (1 - tol * SHARE) <= sigma <= ceiling * (1 + tol):
            return Limit(ceiling, rounding)
        is_steady = len(values) > 2 and changes[-1] <= SLOWEST * changes[-2]
        level = max(tol * SHARE * sigma * (1 if is_steady else SHARE), rounding)
        if changes[-1] <= level and sigma < ceiling:
            return Limit(sigma, changes[-1] + rounding)
    if not is_seen:
        return Limit(min(sigma, ceiling), min(sigma, ceiling))
    if is_rough and sigma < ceiling:
        return Limit(sigma, values[-1 - LOOK_BACK :][0] - sigma + rounding)
    if sigma >= ceiling:
        return Limit(ceiling, rounding)
    square, error = wynn([(x / sigma) ** 2 for x in values])
    if len(values) > 2 and sigma <= FALLING * values[-2] and square <= min(2 * error, SINGULAR):
        return ZERO
    if not 0 < square <= 1:
        return Limit(sigma, changes[-1] / (1 - SLOWEST) + rounding)
    return Limit(min(sigma * square**0.5, ceiling), error / square**0.5 * sigma + rounding)


def least_singular_value(operator: Operator, z: Number, tol: Number) -> Limit:
    """The reciprocal of the resolvent norm of a banded operator on sequences."""
    survey, band, arithmetic = survey_of(operator), band_of(operator), working()
    if not arithmetic.is_double and tol > DOUBLE.eps**0.5:  # then far more columns are cheap
        with using(DOUBLE):
            value, error = least_singular_value(operator, DOUBLE.number(z), float(tol))
        if error < tol * value:
            return Limit(arithmetic.number(value), error)
    ceiling, height = math.inf, 0
    if survey.limit:
        ceiling, winding = survey.limit.distance(complex(z))
        if winding or not ceiling:
            return ZERO
    elif survey.height is not None:  # then only the distance along its line is unknown
        height = z.imag - survey.height
        z = z - height * 1j if survey.height else z.real
    margins, unit = survey.margins(complex(z)), unit_for(arithmetic.number(survey.size + abs(z)))
    most = 2 * survey.rows.shape[1] if survey.is_whole else len(margins) // 2

    def has_seen(n: int, sigma: Number) -> bool:
        """Whether no later row is rough, or weaker than those taken and than the value."""
        weakest = min(float(sigma), margins[n // 2 : n].min(initial=math.inf)) - float(sigma * tol)
        return n >= min(2 * survey.settled, most // 2) and not (margins[n:most] < weakest).any()

    def of_one(own: Band, shift: Number) -> Limit:
        qr = unscaled_qr(own, shift, unit, survey.is_whole)

        def value(n: int) -> Number:
            def normal(x: Array) -> Array:
                return np.asarray(qr.substitute(qr.substitute(x[None], n, adjoint=True), n)[0])

            return 1 / (unit * largest_singular_value(normal, n, tol * SHARE, arithmetic))

        is_rough = survey.settled > ROUGH * len(margins)
        return _limit(_sections(qr, value, FIRST_COLUMNS, most), tol, has_seen, ceiling, is_rough)

    least = of_one(band, z)
    if least.value and not survey.limit and survey.height is None:  # else its index is 0
        least = min(least, of_one(Transposed(band, True), z.conjugate()))
    if survey.limit and least.value == ceiling > least.error:
        return Limit(arithmetic.number(ceiling), survey.limit.slack)
    if not survey.limit and (bound := survey.ceiling(complex(z))) < least.value * (1 - tol):
        least = Limit(bound, bound)
    value = norm(arithmetic.array([least.value, height]))
    return Limit(value, least.value / (value or 1) * least.error)


def _under_conditions(pencil: Pencil, z: Number, tol: Number) -> Limit:
    """The same for a boundary-value problem, in a basis that is orthogonal in its norm."""
    try:
        shifted, arithmetic = Shifted(pencil, z), working()
    except FiniteRankError:
        return ZERO
    if shifted.problem.integrations:  # it only integrates, so it is compact
        return ZERO
    qr, problem, mass = shifted.qr, shifted.problem, shifted.mass.equations.interlaced()
    adjoint = replace(mass, bands=tuple(Transposed(x, True) for x in mass.bands))
    stride, top = qr.matrix.stride, qr.matrix.top

    def value(n: int) -> Number:
        lengths = [half_length(x.interval, arithmetic) for x in problem.spaces]
        degrees = arithmetic.arange(0, n // stride)[:, None] * problem.space.has_points
        weights = ((np.array(lengths) / (2 * degrees + 1)) ** 0.5).ravel()
        half = weights[: n // 2]  # the data have fewer terms, so that their solutions are resolved

        def normal(x: Array) -> Array:
            b = np.append(arithmetic.zeros(top), mass.apply(x / half))
            g = qr.solve_adjoint(qr.solve(b[None], n) * weights**2, n)[0, top:]
            return np.asarray(
                padded(adjoint.apply(np.ascontiguousarray(g)), len(x), arithmetic) / half
            )

        return 1 / largest_singular_value(normal, len(half), tol * SHARE, arithmetic)

    most = min(problem.space.longest(arithmetic), MOST_COLUMNS) * stride
    first = last_turning_point(qr, FIRST_COLUMNS * stride, most // 4)
    return _limit(_sections(qr, value, first, most), tol, lambda n, _: n > 2 * first)


def resolvent_norm(
    A: Operator, z: Number, bc: Listed = (), domain: Domain | None = None, tol: Number = 1e-3
) -> Number:
    """The norm of (A - z)^-1: in l2 on sequences, and in L2 on functions.

    Its level curves bound the pseudospectra. It is that of the infinite operator, whose square
    sections may have quite another.

    Parameters
    ----------
    A
        A banded operator on sequences, or an operator on functions.
    z
        A number, or an array of them.
    bc, domain
        As for `eigs`.
    tol
        The relative error allowed.

    Returns
    -------
    float or ndarray
        It is infinite in the spectrum, and where rounding cannot tell z from it.

    Warns
    -----
    AccuracyWarning
        If an estimated error is above `tol`.

    Examples
    --------
    The shift's sections have only the eigenvalue 0, but its spectrum is the unit disc.

    >>> from infla import Banded, linalg
    >>> linalg.resolvent_norm(Banded({1: 1}), [0.5, 3]).round(3)
    array([inf, 0.5])
    """
    operator, conditions = as_operator(checked_operator(A, "resolvent_norm")), parsed(bc)
    points, tol, arithmetic = checked_points(z, "z"), checked_tol(tol), working()
    if conditions or domain is not None or operator._signature.kind == "functions":
        require_homogeneous(conditions)
        operators = [operator, *(x for x, _ in conditions)]
        if any(x._signature.home and x._signature.home.has_points for x in operators):
            raise TypeError(
                "resolvent_norm works in a Legendre space, where the L2 norm is simple, and this "
                "operator is bound to a space. Build it from Derivative, Funs and kernels, unbound."
            )
        space = None if operator._signature.kind in ON_SEQUENCES else Legendre()
        setting = common_setting(operators, [], domain, space).with_cuts(funs_in(operators))
        count = operator._signature.columns
        pencil = Pencil(operator, widened(Identity(), count), conditions, setting, (1.0,) * count)
        least = partial(_under_conditions, pencil)
    else:
        least = partial(least_singular_value, banded_matrix(operator, "resolvent_norm"))
    limits = []
    with watching("resolvent norms", total=points.size):
        for point in points.ravel().tolist():
            limits.append(least(point if point.imag else point.real, tol))
            tick("", 1)
    if doubts := [(x.error / x.value, i) for i, x in enumerate(limits) if x.error > tol * x.value]:
        error, worst = max(doubts)
        warn(
            f"{len(doubts)} of {len(limits)} resolvent norms miss tol: that at z = "
            f"{show(points.flat[worst])} may be off by {show(error, 2)} of itself. Rounding blurs "
            "a large norm, which precision(...) mends; or its sections converge slowly."
        )
    norms = arithmetic.array([1 / x.value if x.value else math.inf for x in limits])
    return arithmetic.export(norms.reshape(points.shape)[()])
