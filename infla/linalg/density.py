"""spectral_density, by Stone's formula: the limit of Im <v, (A - x - i eps)^-1 v> / pi.

For eps > 0 the solution decays, so the adaptive QR finds it. The limit is extrapolated.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from infla.adaptive.extrapolation import Limit, richardson, wynn
from infla.adaptive.factors import unit_for, unscaled_qr
from infla.adaptive.progress import tick, watching
from infla.adaptive.qr import Sweep
from infla.adaptive.survey import ROUNDINGS, Survey
from infla.linalg.lazy import band_of, banded_matrix, checked_points, checked_tol, survey_of
from infla.operators.algebra.base import Operator, is_two_sided
from infla.operators.matrices.bands import Band
from infla.operators.numbers import (
    DOUBLE,
    Array,
    Number,
    dot,
    imag,
    largest,
    log10,
    norm,
    real,
    show,
    summed,
    support,
)
from infla.operators.numbers.errors import ConvergenceError, IllPosedError, warn
from infla.operators.numbers.precision import working
from infla.vectors.images import interlaced, is_several
from infla.vectors.tails import written_out
from infla.vectors.vector import Vector, as_vector

MOST_COLUMNS = 2**21
RATIOS = 1.1, 2  # between which that of successive eps is chosen
SPARE = (
    1000  # roundings that a solve may be off by; and how far below tol a small value is followed
)
SAFETY = 8  # on the change of an extrapolated value
ECHO = 16  # times a feature's row: a solution that is long enough to show it undamped
STALLED = 16, 1.1  # a fall of eps, and a growth in length, that mark a solution as bound
LEAST_EPS = 3 / 4  # the power of a rounding at which eps ends
USELESS = 0.1  # a relative error
TREND = 4  # changes that show one


class Seen(NamedTuple):
    """An operator as a unit vector sees it. `spread` is the deviation of its spectral measure."""

    survey: Survey
    band: Band
    v: Array
    spread: Number


def _smoothed(seen: Seen, z: Number, accuracy: Number) -> tuple[Number, int] | None:
    """The density under a Poisson kernel of width Im z, and the columns that it took past v.

    The error of this quadratic form is the square of the residual, over Im z.
    """
    unit = unit_for(seen.spread)
    qr = unscaled_qr(seen.band, z, unit, seen.survey.is_whole)
    sweep, level = Sweep(qr, seen.v[None]), (accuracy * z.imag / seen.spread) ** 0.5 / SAFETY
    sweep.reach(len(seen.v))
    while sweep.residual(sweep.stop) > level:
        if sweep.stop >= MOST_COLUMNS or not qr.is_quick(sweep.stop):
            return None
        sweep.advance()
    n = sweep.first_below(level, len(seen.v))
    u = sweep.finish(sweep.stop)[0]
    return dot(seen.v, u).imag * unit / qr.arithmetic.pi, n - len(seen.v)


def _density(seen: Seen, x: Number, tol: Number) -> Limit:
    arithmetic, limit, is_edge = seen.band.arithmetic, seen.survey.limit, False
    if limit:
        outside = [limit.distance(float(x) + k * 4 * limit.slack)[0] > 0 for k in (-1, 0, 1)]
        if outside[1] or (outside[0] and outside[2]):
            return Limit(0, 0)
        is_edge = any(outside)
    turns = np.diff(seen.survey.margins(float(x)) > ROUNDINGS * DOUBLE.eps * abs(float(x)))
    feature = max(seen.survey.settled, support(turns), len(seen.v)) * ECHO
    # Extrapolation magnifies errors by about exp(pi^2 / (4 log ratio)), and may use spare digits.
    spare = max(log10(tol / (SPARE * arithmetic.eps)), 1) * math.log(10)
    ratio = 2 if is_edge else min(max(math.exp(math.pi**2 / (4 * spare)), RATIOS[0]), RATIOS[1])
    lag, unit = math.ceil(math.log(STALLED[0], ratio)), 1 / seen.spread
    widths: list[Number] = []
    values, lengths = widths.copy(), widths.copy()
    eps, found = seen.spread, [Limit(0, math.inf)]
    while eps > (seen.spread + abs(x)) * arithmetic.eps**LEAST_EPS:
        if (smoothed := _smoothed(seen, x + eps * 1j, SPARE * arithmetic.eps)) is None:
            break
        widths, values, lengths = [*widths, eps], [*values, smoothed[0]], [*lengths, smoothed[1]]
        eps, recent = eps / ratio, slice(-2 * arithmetic.digits, None)
        value, change = (
            wynn(values[recent]) if is_edge else richardson(widths[recent], values[recent])
        )
        rises = np.diff(values[-TREND - 1 :])
        is_rising = len(values) > TREND and (rises > 0).all() and (np.diff(rises) >= 0).all()
        is_bound = len(lengths) > lag and lengths[-1] <= STALLED[1] * lengths[-1 - lag]
        error = SAFETY * max(change, abs(value - found[-1].value))
        has_seen = lengths[-1] >= feature or (is_bound and abs(value) <= tol * unit)
        has_seen &= not (is_edge and is_rising)
        found.append(Limit(value, error if has_seen else math.inf))
        if found[-1].error <= tol * max(value, unit / SPARE):
            return found[-1]
    else:
        if not values or is_bound:  # an eigenvalue, which is no part of the density
            return Limit(0, 0)
    if is_edge and len(values) > TREND and is_rising:
        return Limit(math.inf, 0)
    last = found[-1]
    agreed = [x for x in found if abs(x.value - last.value) <= x.error + last.error]
    return min(agreed, key=lambda x: x.error)


def spectral_density(A: Operator, v: Vector, x: Number, tol: Number = 1e-8) -> Number:
    """The density of a Hermitian operator's continuous spectrum, as seen from a vector.

    It is rho in <v, f(A) v> = the integral of f(x) rho(x) dx + the sum over eigenvalues. For a
    Jacobi matrix and the first unit vector, it is the weight of the orthogonal polynomials.

    Parameters
    ----------
    A
        A banded Hermitian operator on sequences. Its entries may grow.
    v
        A Vector or a list; for a Block, also a Vector for each unknown. The density
        scales with its norm squared.
    x
        A real number, or an array of them.
    tol
        The error allowed: relative to the value or, if that is larger, to |v|^2 over the standard
        deviation of the measure.

    Returns
    -------
    float or ndarray
        It is zero outside the continuous spectrum, and may be infinite at an edge of it.

    Raises
    ------
    IllPosedError
        If A is not Hermitian.
    ConvergenceError
        If a value has no correct digit within the limits.

    Warns
    -----
    AccuracyWarning
        If an estimated error is above `tol`.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import Banded, Vector, linalg
    >>> J = Banded({-1: 0.5, 1: 0.5})
    >>> (linalg.spectral_density(J, Vector([1]), [0, 0.6, 2]) * np.pi / 2).round(6)
    array([1. , 0.8, 0. ])
    """
    operator, tol = banded_matrix(A, "spectral_density"), checked_tol(tol)
    arithmetic, points, survey = working(), checked_points(x, "x"), survey_of(operator)
    if (imag(points) != 0).any():
        raise ValueError("x must be real. Off the axis, use v.conj() @ solve(A - z, v).")
    if survey.height is None or abs(survey.height) > ROUNDINGS * DOUBLE.eps * survey.size:
        raise IllPosedError(
            "the operator is not Hermitian, so it has no spectral density. Compare A with A.H, or "
            "use resolvent_norm."
        )
    v = interlaced(operator, v) if is_several(v) else as_vector(v, is_two_sided(operator))
    rows = written_out(v._tracked(), arithmetic)
    u, band = rows[0, : support(rows[0]) or 1], band_of(operator)
    image = band.products(u := u / ((size := norm(u)) or 1))[0]
    spread = norm(summed(image, -u * dot(u, image), arithmetic))
    limits = []
    with watching("spectral density", total=points.size):
        for point in real(points).ravel().tolist():
            value, error = _density(Seen(survey, band, u, spread), point, tol) if spread else (0, 0)
            error /= max(value, 1 / (spread or 1))
            if not error <= USELESS:
                raise ConvergenceError(
                    f"the density at x = {show(point)} does not settle within the limits. It may "
                    "be singular there, or the spectrum not continuous, as for random entries. "
                    "For the smoothed one, use (v.conj() @ solve(A - (x + 0.01j), v)).imag / pi."
                )
            error += largest(rows[1:]) / (size or 1)
            limits.append(Limit(value * size**2 if value * spread > error / SAFETY else 0, error))
            tick("", 1)
    if doubts := [(x.error, i) for i, x in enumerate(limits) if x.error > tol]:
        error, worst = max(doubts)
        warn(
            f"{len(doubts)} of {len(limits)} densities miss tol: that at x = "
            f"{show(points.flat[worst])} may be off by {show(error, 2)}, relatively. The density "
            "changes fast there, as near an edge; or v decays slowly; or tol needs precision(...)."
        )
    return arithmetic.export(arithmetic.array([x.value for x in limits]).reshape(points.shape)[()])
