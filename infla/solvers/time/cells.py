"""Pieces of an interval that are halved and joined again, as a solution moves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev as cheb

from infla.functions.fun import Fun
from infla.operators.numbers import DOUBLE, Array
from infla.operators.numbers.domains import Mesh
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.choice import spaces_on
from infla.operators.spaces.legendre import Legendre
from infla.operators.spaces.series import Series
from infla.operators.spaces.space import Space
from infla.solvers.report import Report
from infla.solvers.solutions import Solution, solution
from infla.solvers.time.basis import applied, basis_of
from infla.solvers.time.scheme import AHEAD, SPARE, Carry

WHOLE = 2**40  # the most parts of an interval between two fixed knots
THINNEST = 2**10  # roundings of x in a piece
MOST_PIECES = 2048
TAIL = 2  # terms, so that neither an even nor an odd function hides its own
NUDGE = 8  # roundings, by which an end lies inside its piece when data are read
NEGLIGIBLE, PLATEAU = 1e-3, 1 / 4  # of the error: a Fourier series' misfit; and one that stays
WAVE_COUNTS = 2 ** np.arange(4, 19)  # of samples, for a Fourier series


def _each_unknown(c: Array) -> Array:
    """[piece, unknown]: the largest modulus over all else."""
    return np.asarray(np.abs(c).reshape(-1, *c.shape[-3:]).max(axis=(0, 3)))


@dataclass(frozen=True, eq=False)
class Cells:
    """A `Layout` of an interval.

    Attributes
    ----------
    base
        The knots that stay: the ends, and where the data or the start have pieces.
    edges, floor
        All knots, counted in parts of those intervals; and the ones that the data need.
    space, stated
        The kind of space of the results, and their breakpoints.
    """

    base: Array
    edges: Array
    floor: Array
    space: Space
    stated: Mesh

    @staticmethod
    def of(knots: Mesh, space: Space, stated: Mesh) -> Cells:
        """One piece between each two knots."""
        edges = WHOLE * np.arange(len(knots), dtype=np.int64)
        return Cells(np.array(knots, float), edges, edges, space, stated)

    @cached_property
    def knots(self) -> Array:
        """The pieces' ends."""
        root, part = np.divmod(self.edges, WHOLE)
        return np.asarray(self.base[root] + np.append(np.diff(self.base), 0)[root] * (part / WHOLE))

    @cached_property
    def half(self) -> Array:
        """Half of each piece's length."""
        return np.asarray(
            np.diff(self.base)[self.edges[:-1] // WHOLE] * np.diff(self.edges) / WHOLE / 2
        )

    @property
    def length(self) -> float:
        """That of the interval."""
        return float(self.base[-1] - self.base[0])

    @cached_property
    def rounding(self) -> float:
        """That of x."""
        return float(DOUBLE.eps * np.abs(self.base).max())

    def nodes(self, terms: int) -> Array:
        """[piece, point]: the points of a basis."""
        x = self.knots[:-1, None] + self.half[:, None] * (1 + basis_of(terms).points)
        nudge = np.minimum(NUDGE * self.rounding, self.half)
        x[:, 0], x[:, -1] = self.knots[:-1] + nudge, self.knots[1:] - nudge
        return np.asarray(x)

    def located(self, points: Array) -> tuple[Array, Array]:
        """The piece of each point, and its place there."""
        piece = np.searchsorted(self.knots[1:-1], points)
        return piece, ((points - self.knots[piece]) / self.half[piece] - 1).clip(-1, 1)

    def fitted(self, f: Callable[[Array], Array], terms: int) -> Array:
        """[piece, term] of a function."""
        values = DOUBLE.array(f(self.nodes(terms)[:, 1:-1]))
        c = (values - values[:, :1]) @ basis_of(terms).projection
        c[:, 0] += values[:, 0]
        return np.asarray(c)

    def resolving(self, f: Fun, terms: int, level: float, shortest: int = 1) -> Cells:
        """Finer cells, on which a Fun is held to a level, also at the points that it came from."""
        own = [
            a + (b - a) * (cheb.chebpts1(2 * len(x.c)) + 1) / 2
            for x in (() if f._open else f._pieces)
            for a, b in [map(float, x.interval)]
        ]
        cells, points = self, np.concatenate([self.points(terms)[1:-1], *own])
        points = points[~np.isin(points, self.knots)]
        values = f(points)
        while True:
            c = cells.fitted(f, terms)
            misfit = np.abs(c[:, -TAIL:]).max(axis=1)
            np.maximum.at(
                misfit, cells.located(points)[0], np.abs(cells.values(c, points) - values)
            )
            slopes = np.abs(c[:, 1:]) @ np.arange(1, terms) / cells.half
            noise = NUDGE * (cells.rounding * slopes + DOUBLE.eps * np.abs(values).max())
            marked = misfit > np.maximum(level * np.abs(values).max(), noise)
            if not (finer := cells.refined(marked & (np.diff(cells.edges) > shortest))):
                return cells
            cells = finer[0]

    def sup(self, c: Array) -> Array:
        """See `Layout`."""
        return np.asarray(
            _each_unknown(applied(c, basis_of(c.shape[-1]).derivative(0))).max(axis=0)
        )

    def tails(self, c: Array) -> Array:
        """See `Layout`."""
        return _each_unknown(c[..., -TAIL:])

    def jitter(self, c: Array) -> tuple[Array, float]:
        """See `Layout`."""
        slopes = _each_unknown(applied(c, basis_of(c.shape[-1]).derivative(1))) / self.half[:, None]
        return self.rounding * slopes.max(axis=0), self.rounding / self.length

    def _changed(self, halved: Array, joined: Array) -> tuple[Cells, Carry] | None:
        """`joined` are the first pieces of pairs."""
        sizes = np.diff(self.edges)
        halved = halved & (sizes > 1) & (self.half > THINNEST * self.rounding)
        if len(sizes) + halved.sum() - len(joined) > MOST_PIECES:
            halved = np.zeros_like(halved)
        if not halved.any() and not len(joined):
            return None
        middles = (self.edges[:-1] + sizes // 2)[halved]
        new = replace(self, edges=np.union1d(np.delete(self.edges, joined + 1), middles))
        return new, partial(new._carried, self.edges)

    def _carried(self, edges: Array, c: Array) -> Array:
        basis, source = basis_of(c.shape[-1]), np.searchsorted(edges, self.edges[:-1], "right") - 1
        new, change = c[..., source, :, :], np.diff(self.edges) - np.diff(edges)[source]
        for half, side in zip(basis.halves, (np.equal, np.not_equal)):
            own = (change < 0) & side(self.edges[:-1], edges[source])
            new[..., own, :, :] = applied(new[..., own, :, :], half)
        new[..., change > 0, :, :] = _united(c, source[change > 0])
        return new

    def refined(self, marked: Array) -> tuple[Cells, Carry] | None:
        """See `Layout`."""
        return self._changed(marked, np.zeros(0, int))

    def adapted(self, c: Array, allowed: Array, loads: Array) -> tuple[Cells, Carry] | None:
        """See `Layout`. Two halves are joined if that loses nothing at any time of the step."""
        sizes, halved = (
            np.diff(self.edges),
            np.asarray((self.tails(c[-1]) > AHEAD * allowed).any(axis=1)),
        )
        are_halves = (sizes[:-1] == sizes[1:]) & (self.edges[:-2] % (2 * sizes[1:]) == 0)
        held = halved | (2 * loads > AHEAD)
        are_free = ~(np.isin(self.edges[1:-1], self.floor) | held[:-1] | held[1:])
        if len(first := np.flatnonzero(are_halves & are_free)):
            united = _united(c, first)
            lost = self.tails(united)
            for side, half in enumerate(basis_of(c.shape[-1]).halves):
                lost = np.maximum(lost, _each_unknown(applied(united, half) - c[:, first + side]))
            floor = NUDGE * DOUBLE.eps * _each_unknown(united)
            first = first[
                (lost <= np.maximum(SPARE * allowed, floor.clip(max=AHEAD * allowed))).all(axis=1)
            ]
        return self._changed(halved, first)

    def points(self, count: int) -> Array:
        """See `Layout`."""
        places = np.linspace(0, len(self.half), count + 1)
        own = np.interp(places, np.arange(len(self.knots)), self.knots)
        return np.union1d(own, np.linspace(self.base[0], self.base[-1], count))

    def values(self, c: Array, points: Array) -> Array:
        """See `Layout`."""
        piece, place = self.located(points)
        return np.asarray(np.einsum("ij,ji->i", c[piece], basis_of(c.shape[-1]).at(place)))

    def unknown(self, c: Array, report: Report) -> Solution:
        """See `Layout`."""
        if self.space.is_periodic:
            return self._as_waves(c, report)
        knots = tuple(self.knots.tolist())
        if isinstance(self.space, Legendre):
            spaces = spaces_on(knots, self.space)
        else:
            spaces = list(map(chebyshev, pairwise(knots)))
            c = c @ basis_of(c.shape[-1]).to_chebyshev
        pieces = tuple(Series(own, space, DOUBLE) for own, space in zip(c, spaces))
        return solution(pieces, report, set(knots) - set(map(float, self.stated)))

    def _as_waves(self, c: Array, report: Report) -> Solution:
        """The first Fourier series that misses by a small part of the error, which it adds to."""
        waves, error, misfits = np.zeros(1), min(report.error, report._size), [np.inf]
        for count in WAVE_COUNTS.tolist():
            x = self.base[0] + self.length * (self.space.grid(count, DOUBLE) + 1) / 2
            values = self.values(c, x)
            misfit = np.abs(self.space.to_values(waves, count, DOUBLE) - values).max()
            is_plateau = misfit > PLATEAU * misfits[-1]
            if misfit > error * (PLATEAU if is_plateau else NEGLIGIBLE):
                waves = self.space.to_coefficients(values, DOUBLE)
                misfits.append(misfit)
            elif count >= c.size:
                break
        first, cut, last = report._parts.values()
        own = report._with([first, cut + misfit, last], report._size)
        return solution((Series(waves, self.space, DOUBLE),), own)


def _united(c: Array, first: Array) -> Array:
    left, right = basis_of(c.shape[-1]).unions
    return np.asarray(applied(c[..., first, :, :], left) + applied(c[..., first + 1, :, :], right))
