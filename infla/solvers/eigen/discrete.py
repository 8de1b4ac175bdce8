"""The discrete spectrum of a pencil with an open end.

Cutting the domain off turns a continuous spectrum into values too. A value counts only if its
eigenfunction would have died out, or settled to a power, before the cut.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import scipy

from infla.adaptive.progress import tick
from infla.functions.ends.tails import NoLimitError
from infla.operators.algebra.base import Operator
from infla.operators.numbers import Array, Number, largest, noise, show
from infla.operators.numbers.errors import ConvergenceError, warn
from infla.operators.spaces.stack import transferred
from infla.problems.conditions import Conditions, Periodic, count_error
from infla.problems.nodal import UnsuitedError
from infla.problems.pencil import Pencil
from infla.problems.problem import fitted
from infla.solvers.eigen.ends import PrincipalMesher, ShiftedOnChart
from infla.solvers.eigen.pieces import cut_for, posed_at, search_by_pieces
from infla.solvers.eigen.reach import DEAD, SETTLED, Profile
from infla.solvers.eigen.refine import Pair, Refinement, nearest
from infla.solvers.eigen.search import INFINITE, MAX_DENSE, Cluster, clusters_of
from infla.solvers.eigen.small import orthonormal
from infla.solvers.ends.chart import RATIO, SIDES, Span
from infla.solvers.ends.charting import data_scales
from infla.solvers.ends.checks import HOLDS, cannot_hold, oscillating
from infla.solvers.ends.damping import Damped
from infla.solvers.ends.equations import ends_read
from infla.solvers.ends.modes import DOUBLE_ROOT, shared_out
from infla.solvers.linear.solver import Options
from infla.solvers.pieces.meshing import FEW_NODES
from infla.solvers.pieces.rates import STIFF

WIDENINGS = 12  # of the span, for the values that a search has found
ROUGH_DEPTH = 12  # cells toward a finite end, for values that are only to be found
FIRST_DEPTH, STRIDE, DEEPEST = 2, 2, 11  # toward infinity: cells; more at a time; enough for BLUR
BLUR = 1e-9  # of its distance from the shift: the error of a value from a dense solve
ROUGH, GENUINE = (
    1e-8,
    1e-2,
)  # a vector's tail: at which it is resolved, and at which it is one at all
ASIDE = 0.37  # of the natural scale: how far a shift first stands from the continuous spectrum
SHOWN = 3  # values, in a message


class Extension(Refinement):
    """A cluster's iteration again, for the tails of its functions.

    It is far from normal there, so its errors are those of the `first`, and that of an exponent.
    """

    first: Refinement

    def _iterate(self, options: Options, growth: Number) -> None:
        for _ in range(2):  # the first steps only grow the tails, and show no contraction
            super()._iterate(options, growth)

    def _contraction(self, growth: Number) -> Number:
        return 1  # no residual would show a forecast to be wrong

    def _measure(self) -> None:
        first = self.first
        self.data, self.rounding, self.spread = first.data, first.rounding, first.spread
        self.slip = first.slip + DEAD * (first.data + first.rounding) / first.gap


class Found(NamedTuple):
    """The iteration that gives a cluster's values, and any other that gives its functions."""

    first: Refinement
    longer: Refinement | None = None

    def pairs(self) -> list[Pair]:
        """Its eigenpairs."""
        pairs = nearest(self.first.pairs(), 0)
        for i, other in enumerate(nearest(self.longer.pairs(), 0) if self.longer else ()):
            pairs[i] = replace(pairs[i], function=other.function)
        return pairs


class Spectrum:
    """The search for the k discrete values nearest sigma, under some of a pencil's conditions."""

    def __init__(self, profile: Profile, conditions: Conditions, k: int, sigma: complex) -> None:
        self.profile, self.chart, self.k, self.sigma = profile, profile.chart, k, sigma
        self.pencil, ends = replace(profile.pencil, conditions=conditions), profile.modes(sigma)
        order, count = sum(profile.system.orders), len(fitted(conditions, profile.system.orders)[0])
        count -= Damped.of(profile.system, (0, 0)).replaced
        reads = [ends_read([x], profile.nodes) for x, _ in conditions]
        taken = {x: reads.count({x}) for x in ends}
        self.removed = shared_out(ends, taken, order - count, False)
        if count + sum(self.removed.values()) != order or (len(ends) < 2 and count < order // 2):
            raise count_error(order, count, len(self.pencil.units) > 1, order // 2)
        profile.splits = {x: taken[x] + self.removed[x] for x in ends}
        powers = [x for x, modes in ends.items() if largest(modes.exponents) < STIFF]
        self.powers = profile.weights(sigma, powers)  # neither kind depends much on the value
        self.means = profile.weights(sigma, ends.keys() - powers, 1 / 2)
        self.weights = self.powers.joined(self.means)

    def _mesher(self, span: Span) -> PrincipalMesher:
        own = self.profile.mesher.over(span)
        own.add(self.means.knots(span))
        return PrincipalMesher(
            own.mesh,
            own.fixed,
            own.unknowns,
            self.profile.max_n,
            chart=self.chart,
            lively=span,
            removed=self.removed,
            weights=self.weights,
        )

    def _covers(self, span: Span, values: Iterable[Number]) -> bool:
        own = self.profile.span(values)
        return own is not None and own[0] >= span[0] and own[1] <= span[1]

    def _refined(self, mesher: PrincipalMesher, cluster: Cluster) -> Found:
        """A cluster's iteration; and another on a longer mesh, if its functions have long tails."""
        reaches = self.profile.reaches(value := plain(cluster.values.mean())) or {}
        dead = [side for side, x in reaches.items() if x.is_dead or x.value != x.function]
        first = Refinement(partial(ShiftedOnChart, self.pencil, mesher, dead), cluster, None)
        if all(x.value == x.function for x in reaches.values()):
            return Found(first)
        knots = mesher.mesh
        low, high = (reaches[x].function if x in reaches else mesher.span[x] for x in SIDES)
        longer = cast(PrincipalMesher, mesher.over((min(low, knots[0]), max(high, knots[-1]))))
        longer.mesh, longer.weights = (
            np.union1d(longer.mesh, knots),
            self.profile.weights(value, reaches),
        )
        longer.buffers = float(low < knots[0]), float(high > knots[-1])
        system, longer.is_final = posed_at(self.pencil, value, longer), True
        start, stop = np.searchsorted(longer.mesh, self.chart.core)
        rows = np.zeros((len(first.basis), system.inverse.n), first.basis.dtype)
        for row, u in zip(rows, first.basis):  # its part on the core will do for a start
            parts = [
                transferred(c, knots, longer.mesh[start : stop + 1])
                for c in cast(ShiftedOnChart, first.shifted).rows(u)
            ]
            row[:] = system.stacked(
                [np.pad(c, ((start, len(longer.mesh) - 1 - stop), (0, 0))) for c in parts]
            )
        values = first.shifted.shift + np.linalg.eigvals(first.small)
        dead = [side for side, x in reaches.items() if x.is_dead]
        again = Cluster(values, rows, cluster.gap)
        extension = Extension(partial(ShiftedOnChart, self.pencil, longer, dead), again, None)
        extension.first = first
        return Found(first, extension)

    def _by_arnoldi(self) -> list[Found] | None:
        """None if the values nearest sigma may not all lie nearer than the continuous spectrum."""
        span, sigma = self.profile.span([self.sigma]), self.sigma
        for _ in range(WIDENINGS):
            if span is None:
                break
            mesher = self._mesher(span)
            at = partial(ShiftedOnChart, self.pencil, mesher, ())
            clusters = search_by_pieces(self.pencil, self.k, sigma, mesher, at)
            values = np.concatenate([x.values for x in clusters])
            radius = np.abs(values - sigma).max()
            wanted = [
                sigma - radius,
                sigma + radius,
                *map(plain, values[[values.imag.argmin(), values.imag.argmax()]]),
            ]
            if self._covers(span, wanted):
                return [self._refined(mesher, x) for x in clusters]
            own = self.profile.span(wanted)
            span = own and (min(own[0], span[0]), max(own[1], span[1]))
        return None

    def _shift(self) -> complex:
        """One that is near sigma, and well off the continuous spectrum."""
        mesher, sigma = self._mesher(self.chart.core), self.sigma
        mesher.is_final = True
        step = ShiftedOnChart(self.pencil, mesher, (), 0).local_scale() * ASIDE
        for size in step * RATIO ** np.arange(0.0, DEAD):
            for way in (-1, 1):
                if all(self.profile.is_discrete(sigma + way * size / x) for x in (1, 2)):
                    return cast(complex, sigma + way * size)
        if self.profile.is_discrete(sigma + 1j * step):
            return sigma + 1j * step
        side = next(
            x
            for x, own in self.profile.modes(sigma).items()
            if own.oscillates(self.profile.splits[x])
        )
        raise oscillating(self.chart, side)

    def _dense(
        self, mesher: PrincipalMesher, shift: complex, inner: Span
    ) -> tuple[Array, Array] | None:
        """All the values on a mesh, and which are discrete; or None if it has grown too long."""
        while True:
            shifted = ShiftedOnChart(self.pencil, mesher, (), shift)
            if shifted.columns > MAX_DENSE:
                return None
            tick(f"{shifted.columns} columns")
            masses = np.array([shifted.times_mass(x) for x in np.eye(shifted.columns)])
            inverses, vectors = scipy.linalg.eig(shifted.inverse.solve(masses).T)
            order = np.argsort(-np.abs(inverses))
            order = order[np.abs(inverses[order]) > INFINITE * largest(inverses)]
            offsets, vectors = np.array([plain(1 / x) for x in inverses[order]]), vectors.T[order]
            tails = np.array([shifted.system.tails(x).max(axis=0) / largest(x) for x in vectors])
            is_genuine, pieces = tails.max(axis=1) < GENUINE, len(mesher.mesh)
            is_discrete = is_genuine.copy()
            is_discrete[is_genuine] = [
                self._is_held(plain(shift + x * (1 + BLUR)), mesher.span)
                for x in offsets[is_genuine]
            ]
            first, counts = int(np.argmin(is_discrete)), is_discrete.copy()
            edge = offsets[first]
            counts[first] = self._is_held(plain(shift + edge * (1 + BLUR)), mesher.span)
            is_inner = (mesher.mesh[:-1] >= inner[0]) & (mesher.mesh[1:] <= inner[1])
            mesher.cut(
                1 + ((tails[counts] > ROUGH).any(axis=0) | (is_inner & (tails[first] > ROUGH)))
            )
            posed_at(self.pencil, plain(shift + edge * (1 - BLUR)), mesher)
            if len(mesher.mesh) == pieces:
                return shift + offsets, is_discrete

    def _is_held(self, value: Number, span: Span) -> bool:
        """Whether a value's function would have ended within a span, toward infinity."""
        reaches = self.profile.reaches(value)
        return reaches is not None and all(
            span[0] <= x.value <= span[1] for side, x in reaches.items() if self.chart.is_far(side)
        )

    def _polished(self, values: Array, others: Array) -> Found | None:
        """The iteration for some rough values that lie close together, unless they are spurious."""
        centre = plain(values.mean())
        mesher, tail = self._mesher(cast(Span, self.profile.span(map(plain, values)))), math.inf
        gap, pieces = float(np.sort(np.abs(others - centre))[len(values)]), 0
        while len(mesher.mesh) > pieces:
            shifted = ShiftedOnChart(self.pencil, mesher, (), centre + gap * ROUGH)
            pieces, vectors = (
                len(mesher.mesh),
                noise.pattern(shifted.columns * len(values), 1, 1).reshape(len(values), -1),
            )
            for _ in range(SHOWN):
                vectors = orthonormal(np.array([shifted.solved(x, Options(), 0) for x in vectors]))
            tail = cut_for(self.pencil, shifted, mesher, values, vectors, tail)
        mesher.is_final = True
        images = np.array([shifted.solved(x, Options(), 0) for x in vectors])
        values = shifted.shift + 1 / np.linalg.eigvals(images @ vectors.conj().T)
        wider = mesher.span[0] - 1, mesher.span[1] + 1
        if not self._is_held(plain(values.mean()), wider):
            return None
        return self._refined(mesher, Cluster(values, vectors, gap))

    def _rough_span(self, depth: int, value: Number, shift: complex) -> Span:
        """So many cells toward infinity, or as few as hold the functions of values near one."""
        chart, profile = self.chart, self.profile
        left, right = (depth if chart.is_far(x) else ROUGH_DEPTH for x in SIDES)
        ends, needed = list(chart.span((left, right))), list(chart.core)
        for other in (plain(value + x * abs(value - shift)) for x in (-2, 2)):
            for side, modes in profile.modes(other).items():
                reach = (
                    None if modes.oscillates(profile.splits[side]) else profile.reach(other, side)
                )
                own = reach.value if reach else profile.nodes.ends[side]
                needed[side] = (max if side else min)(needed[side], own)
        return max(ends[0], needed[0]), min(ends[1], needed[1])

    def _by_all_values(self) -> list[Found]:
        """From a dense solve, on a span that widens until it would hold any wanted value."""
        chart, sigma, shift = self.chart, self.sigma, self._shift()
        last = max([chart.scale, *data_scales(chart.mesh, self.profile.data)])
        plain_from = math.ceil(math.log(last / chart.scale, RATIO)) + FIRST_DEPTH
        deepest, inner = max(plain_from, DEEPEST), chart.span((plain_from - FIRST_DEPTH,) * 2)
        is_on_edge = not self.profile.is_discrete(sigma + (sigma - shift) * BLUR)
        depth, found, mesher = FIRST_DEPTH, np.zeros(0), self._mesher(chart.core)
        mesher.count, span = FEW_NODES, self._rough_span(depth, sigma, shift)
        while True:
            mesher = cast(PrincipalMesher, mesher.over(span))
            mesher.lively = span
            if (both := self._dense(mesher, shift, inner)) is None:
                raise _crowded(found)
            before, (values, is_discrete) = len(found), both
            found, edge = values[is_discrete], values[int(np.argmin(is_discrete))]
            wanted = found[np.argsort(np.abs(found - sigma))][: self.k]
            radius = np.abs(wanted - sigma).max(initial=0)
            if len(wanted) == self.k and all(
                self._is_held(sigma + x, span) for x in (-radius, radius)
            ):
                break
            if (is_on_edge or depth >= deepest) and len(found) > before + 1:
                beyond = chart.span((plain_from + 1,) * 2)
                if (
                    sum(not self._is_held(plain(x), beyond) for x in found[before - len(found) :])
                    > SHOWN
                ):
                    raise _crowded(found)
            depth = deepest if len(found) == before > 0 else min(depth + STRIDE, deepest)
            low, high = self._rough_span(depth, edge, shift)
            span = min(low, span[0]), max(high, span[1])
            if span == mesher.span and depth == deepest:
                break
        margins, rows = np.full(len(values), largest(values - sigma)), np.ones((len(values), 1))
        indices = np.flatnonzero(np.isin(values, wanted))
        clusters = clusters_of(values, rows, indices, margins, 1)
        return [x for own in clusters if (x := self._polished(own.values, values))]

    def refinements(self) -> list[Found]:
        """One for each cluster of values."""
        try:
            found = self._by_arnoldi()
        except ConvergenceError:
            if self.profile.max_n:
                raise
            found = None
        return found or self._by_all_values()


def plain(value: Number) -> complex:
    """A rough value, as a real one if it is that but for rounding."""
    return complex(value) if abs(value.imag) > DOUBLE_ROOT * abs(value) else float(value.real)


def _crowded(values: Array) -> NoLimitError:
    """The error for more values than can be sorted."""
    some = ", ".join(show(plain(x), 6) for x in np.sort(values)[:SHOWN])
    return NoLimitError(
        "the eigenvalues nearest sigma cannot be picked out: they crowd toward a continuous "
        f"spectrum, as hydrogen's do toward 0. {f'The first are near {some}. ' * bool(some)}Pass "
        "a sigma= that is nearer to those wanted than to that spectrum, or lower k. A periodic "
        "potential has no discrete values."
    )


def _holds(functional: Operator, refinement: Refinement) -> bool:
    """Whether a condition's value dwindles toward the open ends that it reads."""
    shifted, u = cast(ShiftedOnChart, refinement.shifted), refinement.basis[0]
    chart, sides = shifted.chart, ends_read([functional], shifted.nodes)
    left, right = chart.depths(shifted.nodes.ends)
    first, middle, last = (
        abs(shifted.read(functional, u, chart.span((left * x, right * x))))
        for x in (0, 3 / 8, 3 / 4)
    )
    return sides <= set(shifted.dead) or last <= max(middle / RATIO, HOLDS * first)


def discrete_pairs(pencil: Pencil, k: int, sigma: complex, max_n: int | None) -> list[Pair]:
    """The k nearest sigma, or all that there are.

    A condition at an open end is imposed only if the principal solution does not meet it.
    """
    profile = Profile(pencil, sigma, max_n)
    at_ends = [x for x, _ in pencil.conditions if ends_read([x], profile.nodes)]
    if any(isinstance(x, Periodic) for x in at_ends):
        raise UnsuitedError
    imposed: list[Operator] = []
    while True:
        conditions = [
            x
            for x in pencil.conditions
            if all(x[0] is not y for y in at_ends) or any(x[0] is y for y in imposed)
        ]
        with np.errstate(all="ignore"):  # far cells may overflow, which the factors report
            found = Spectrum(profile, conditions, k, sigma).refinements()
        if not (missed := [x for x in at_ends if found and not _holds(x, found[0].first)]):
            break
        if again := [x for x in missed if any(x is y for y in imposed)]:
            index = next(i for i, (x, _) in enumerate(pencil.conditions) if x is again[0])
            raise cannot_hold(index, profile.chart, min(ends_read(again[:1], profile.nodes)))
        imposed += missed
        profile.settled = 2 * SETTLED  # no mode is then removed exactly
    pairs = nearest([x for refinement in found for x in refinement.pairs()], sigma)[:k]
    if not pairs:
        raise NoLimitError(
            "there are no discrete eigenvalues: the spectrum is continuous. End the domain short "
            "of infinity, with a condition there, to get those of a box."
        )
    if len(pairs) < k:
        warn(
            f"there are only {len(pairs)} discrete eigenvalue(s), and k = {k} were asked for. The "
            "rest of the spectrum is continuous."
        )
    return pairs
