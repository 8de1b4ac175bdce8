"""Piecewise polynomials, taken in exactly: SciPy's splines, and tables."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

import numpy as np

from infla.functions.splitting import MAX_PIECES
from infla.operators.numbers import DOUBLE, Arithmetic, Array, noise, support
from infla.operators.numbers.domains import Mesh, intervals, merged
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.numbers.sampling import UserFunction, sample
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Pieces, Series
from infla.operators.spaces.transforms import (
    derivative,
    grid,
    grid_size,
    to_coefficients,
    to_values,
)


def require_few(count: int) -> None:
    """Raise for a function of too many pieces."""
    if count > MAX_PIECES:
        raise ConvergenceError(
            f"the function has {count} pieces, and the limit is {MAX_PIECES}. Thin out its table "
            "or fit a spline with fewer knots, or work on a shorter domain."
        )


def is_spline(f: object) -> bool:
    """Whether this is one of SciPy's. A program that has one has imported their module."""
    module = sys.modules.get("scipy.interpolate")
    kinds = ("PPoly", "BPoly", "BSpline", "UnivariateSpline")
    return bool(module) and isinstance(f, tuple(getattr(module, kind) for kind in kinds))


def _knots_and_degree(spline: UserFunction) -> tuple[Array, int]:
    own = vars(spline)
    if hasattr(spline, "get_knots"):
        return spline.get_knots(), own["_eval_args"][2]
    if hasattr(spline, "k"):
        return np.asarray(getattr(spline, "t"))[spline.k : -spline.k or None], spline.k  # noqa: B009
    return np.sort(getattr(spline, "x")), len(getattr(spline, "c")) - 1  # noqa: B009


def polynomials(
    function: Callable[[Array], Array], mesh: Mesh, degree: int, arithmetic: Arithmetic
) -> Pieces:
    """A function of doubles that is a polynomial of this degree on each piece."""
    require_few(len(mesh) - 1)
    x, n = DOUBLE.array(mesh), grid_size(degree + 1)
    a, half = x[:-1, None], np.diff(x)[:, None] / 2
    points = a + half * (1 + grid(n, DOUBLE))
    values, _ = sample(function, DOUBLE, points)
    c = to_coefficients(values, DOUBLE)[:, : degree + 1]
    # The points were rounded, and the values moved with them: one step takes that back.
    slopes = to_values(derivative(c, DOUBLE), n, DOUBLE)
    slip = (points - a) / half - (1 + grid(n, DOUBLE))
    c = to_coefficients(values - slopes * slip, DOUBLE)[:, : degree + 1]
    floors = np.abs(values).max(axis=1) * DOUBLE.eps
    pieces = []
    for own, floor, interval in zip(c, floors, intervals(mesh)):
        kept = own[: support(np.abs(own) > floor) or 1]
        doubt = noise.pattern(len(kept), noise.seed_of(kept)) * (floor / 2)
        pieces.append(Series(kept, chebyshev(interval), DOUBLE, doubt).at(arithmetic))
    return tuple(pieces)


def spline_pieces(spline: UserFunction, mesh: Mesh, arithmetic: Arithmetic) -> Pieces:
    """A spline, cut at its knots. Beyond them it goes on as SciPy has it."""
    (knots, degree), a, b = _knots_and_degree(spline), float(mesh[0]), float(mesh[-1])
    if getattr(spline, "extrapolate", None) == "periodic":
        period = knots[-1] - knots[0]
        turns = range(math.floor((a - knots[0]) / period), math.ceil((b - knots[0]) / period))
        require_few((len(turns) - 2) * (len(knots) - 1))
        knots = np.add.outer(np.array(turns) * period, knots[:-1]).ravel()
    inner = np.unique(knots[(a < knots) & (knots < b)]).tolist()
    require_few(len(inner) + 1)
    return polynomials(
        spline, merged(mesh, (mesh[0], *inner, mesh[-1])) or mesh, degree, arithmetic
    )
