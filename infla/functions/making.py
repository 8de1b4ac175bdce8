"""A Fun's pieces from what a user gives: a number, a callable, a spline or another Fun."""

from __future__ import annotations

from itertools import pairwise
from typing import cast

import numpy as np

from infla.functions.composition import preimages
from infla.functions.construct import represented, shortened
from infla.functions.piecewise import Piecewise, joined_pieces, on_mesh, shared_cuts
from infla.functions.resolve import PLATEAU, Shape
from infla.functions.roots import turning_points
from infla.functions.samples import Samples, rounded
from infla.functions.sources import FEW_CHECKS, Source
from infla.functions.splines import is_spline, require_few, spline_pieces
from infla.functions.ufuncs import aligned
from infla.operators.algebra.blocks import restricted
from infla.operators.numbers import DOUBLE, Array, Number, given, is_complex, is_number, largest
from infla.operators.numbers.domains import Mesh, intervals, merged, mesh_of
from infla.operators.numbers.errors import IllPosedError, warn
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.choice import kind_of, spaces_on
from infla.operators.spaces.series import Series, mesh_from
from infla.operators.spaces.space import Space


def sampled(f: object, mesh: Mesh, tol: Number, space: Space | None, split: bool) -> Piecewise:
    """A number, spline or callable."""
    arithmetic, spaces = working(), spaces_on(mesh, space)
    require_few(len(spaces))
    if is_number(f) or not callable(f):
        value = given(f, "the first argument of Fun, unless it is callable,")
        return Piecewise(tuple(Series.exact([value], part, arithmetic) for part in spaces))
    if split and is_spline(f) and not spaces[0].is_periodic:
        pieces = represented(spline_pieces(f, mesh, arithmetic), spaces[0])
        return Piecewise(pieces, dict.fromkeys(set(mesh_from(pieces)) - set(mesh), tol))
    sources = [Source(f, part, arithmetic) for part in spaces]
    parts = Piecewise(*on_mesh(sources, tol))
    if any(source.coarse for source in sources) and not (tol and tol > DOUBLE.eps):
        warn(
            f"the function returns doubles, so this Fun has about 16 correct digits, not "
            f"{arithmetic.digits}. Write it with mpmath's functions or NumPy's ufuncs."
            + " Or else its period is a double: compute the ends inside precision(...)."
            * spaces[0].is_periodic
        )
    return parts


def converted(f: Piecewise, mesh: Mesh, tol: Number, space: Space | None, split: bool) -> Piecewise:
    """A function on a mesh inside its domain, with its own breakpoints kept, in another space."""
    own = (x for x in mesh_from(f.pieces) if mesh[0] < x < mesh[-1])
    both = merged(mesh, (mesh[0], *own, mesh[-1])) or mesh
    pieces = restricted(aligned([f.pieces])[0], both)
    cuts = {x: max(own or 0, tol or 0) for x, own in shared_cuts([f], both, mesh).items()}
    if cuts and not split:
        pieces, cuts = joined_pieces(Piecewise(pieces, cuts, f.formula)), {}
    pieces = tuple(shortened(piece, tol) if tol else piece for piece in pieces)
    if space is None:
        return Piecewise(pieces, cuts, None if tol else f.formula)
    return Piecewise(represented(pieces, kind_of(space), tol), {} if space.is_periodic else cuts)


class Inversion(Source):
    """The inverse of a monotone series."""

    def __init__(self, f: Series, interval: Mesh) -> None:
        super().__init__(self.at, chebyshev(interval), f.arithmetic)
        self.f, self.slope, self.checks = f, f.diff(), FEW_CHECKS

    def on(self, interval: Mesh) -> Inversion:
        return Inversion(self.f, interval)

    def at(self, x: Array) -> Array:
        a, b = self.arithmetic.array(self.f.interval)
        return preimages(self.f, a, b, x)

    def sampled(self, anchor: Array, offset: Array) -> Samples:
        x = self.at(anchor + offset)
        slopes = self.slope.evaluate(x)
        doubt = self.f.evaluate(x, self.f.doubt()) + rounded(
            0 * x + self.f.size(), self.arithmetic.eps
        )
        return Samples(x, doubt / np.where(slopes != 0, slopes, np.inf))

    def on_grid(self, shape: Shape) -> tuple[Array, Number]:
        y = self.points(self.space.grid(shape[0], self.arithmetic))
        (values, self.samples), self.last = self.sampled(y, 0 * y), len(y)
        return values, largest(cast(Array, self.samples)) / self.arithmetic.eps

    def inherited(self, n: int) -> Array | None:
        return self.samples


def inverted(f: Piecewise) -> Piecewise:
    """The inverse function."""
    series = [x.in_chebyshev() for x in f.pieces]
    values = (
        []
        if any(is_complex(x.c) for x in series)
        else [x.evaluate(turning_points(x)) for x in series]
    )
    if values and values[0][0] > values[-1][-1]:
        series, values = series[::-1], [y[::-1] for y in values[::-1]]
    blur = max(map(largest, values), default=0) * series[0].arithmetic.eps ** PLATEAU
    rises = all(y[-1] > y[0] and (np.diff(y) >= -blur).all() for y in values)
    if not values or not rises or any(abs(b[0] - a[-1]) > blur for a, b in pairwise(values)):
        raise IllPosedError(
            "only a real, continuous function that rises or falls strictly has an inverse. "
            "Take one stretch of it, as in Fun(f, (a, b)).inverse()."
        )
    mesh = mesh_of([values[0][0], *(y[-1] for y in values)])
    pieces, cuts = on_mesh(map(Inversion, series, intervals(mesh)))
    shared = ({*a.interval} & {*b.interval} for a, b in pairwise(series))
    own = {y: f.cuts[x] for y, (x,) in zip(mesh[1:], shared) if x in f.cuts}
    return Piecewise(pieces, {**own, **cuts})
