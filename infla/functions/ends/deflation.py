"""Keeping a function's digits where it vanishes at an end by cancellation, as 1 - x^2 does.

Near that end it is written as t^order times a series, so that one may divide by it.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from infla.functions.construct import approximate
from infla.functions.ends.tables import Along, Stretch, rays_of
from infla.functions.formula import Evaluated, Formula
from infla.functions.resolve import at_most
from infla.functions.samples import Samples
from infla.functions.sources import KNOWN_TO
from infla.operators.numbers import DOUBLE, Arithmetic, Array, is_finite, largest
from infla.operators.numbers.domains import ULPS, Mesh, half_length
from infla.operators.numbers.errors import InflaError
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Series
from infla.operators.spaces.transforms import at_end

OCTAVES = np.arange(-100, 64)  # of the distances at which cancellation is looked for
SHORT, SHRINKINGS = 128, (1, 4, 16)  # samples for the series; and of its interval, if too few
HIGHEST = 8  # order of a zero


@dataclass(frozen=True, eq=False)
class Deflated(Formula):
    """A formula which, for distances along a ray that `quotient` covers, is t^order times that."""

    formula: Formula
    order: int
    quotient: Stretch

    @property
    def steps(self) -> int:  # type: ignore[override]
        return self.formula.steps

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        found, ray = self.formula.at(anchor, offset, arithmetic, tracked), self.quotient.ray
        t = ray.distance(anchor, offset, arithmetic)
        if not (near := np.asarray(t < ray.length, bool)).any():
            return found
        rows = self.quotient.rows(t[near], arithmetic, tracked) * t[near] ** self.order
        values = found.values + 0 * rows[0, 0]
        values[near] = rows[0]
        if found.noise is None:
            return Samples(values)
        samples = found.noise + 0 * rows[0, 0]
        samples[:, near] = rows[1:]
        return Samples(values, samples)

    def hints(self, a: float, b: float) -> list[float]:
        return self.formula.hints(a, b)


def measured(formula: Formula, t: Array, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """A formula's values at a vector of points, and the sizes of their errors."""
    with np.errstate(all="ignore"):
        values, samples = formula.at(
            arithmetic.array(t), arithmetic.zeros(len(t)), arithmetic, True
        )
        return values, np.abs(cast(Array, samples)).max(axis=0)


def _divided(c: Array) -> Array:
    """(f(s) - f(-1)) / (1 + s), for each series f along the last axis."""
    b = np.concatenate([0 * c, 0 * c[..., :1]], axis=-1)
    for k in range(c.shape[-1] - 1, 0, -1):
        b[..., k - 1] = 2 * (c[..., k] - b[..., k]) - b[..., k + 1]
    b[..., 0] /= 2
    return b[..., : c.shape[-1] - 1]


def _without_zero(series: Series) -> tuple[int, Series]:
    """The order of the zero at the left end, and the series over that power of the distance."""
    order, half = 0, half_length(series.interval, series.arithmetic)
    while len(series.c) > 1 and order < HIGHEST:
        samples = series.doubt()
        error = largest(at_end(samples, -1)) + np.abs(series.c).sum() * series.arithmetic.eps
        if order and abs(at_end(series.c, -1)[0]) > KNOWN_TO * error:
            break
        series = replace(series, c=_divided(series.c) / half, noise=_divided(samples) / half)
        order += 1
    return order, series


def _cancels(along: Along, arithmetic: Arithmetic) -> bool:
    """Whether a formula is zero at the anchor but for rounding, its own or that of the anchor."""
    step = ULPS * float(abs(along.ray.anchor) * arithmetic.eps)
    values, errors = measured(along, np.array([0, step]), arithmetic)
    if not is_finite(values).all() or not (values[0] or errors[0]):
        return False
    return bool(abs(values[0]) <= KNOWN_TO * errors[0] + abs(values[1] - values[0]) < np.inf)


def deflated(formula: Formula, mesh: Mesh, arithmetic: Arithmetic) -> Formula:
    """A formula that is accurate beside its own values, near the finite ends where it vanishes."""
    for ray in rays_of(mesh):
        if ray.anchor not in (mesh[0], mesh[-1]) or not _cancels(Along(formula, ray), arithmetic):
            continue
        along, length = Along(formula, ray), ray.length
        t = np.ldexp(length, OCTAVES[OCTAVES <= 0]) if length < np.inf else np.ldexp(1.0, OCTAVES)
        values, errors = measured(along, t, arithmetic)
        if not (clear := is_finite(values) & np.asarray(np.abs(values) > errors, bool)).any():
            continue
        shares = errors[clear] / np.abs(values[clear])
        reach = t[clear][shares <= max(2 * shares.min(), KNOWN_TO * arithmetic.eps)][0]
        for length in (float(reach) / x for x in SHRINKINGS):
            with suppress(InflaError), at_most(SHORT * arithmetic.bits // DOUBLE.bits):
                source = Evaluated(along, chebyshev((0.0, length)), arithmetic)
                order, quotient = _without_zero(approximate(source, clean=True))
                if order:
                    formula = Deflated(
                        formula, order, Stretch(ray._replace(length=length), (quotient,))
                    )
                break
    return formula
