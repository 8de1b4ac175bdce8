"""Refining a cluster by inverse iteration on the infinite operator, and estimating its error.

For a basis U of the cluster's invariant subspace, L U = M U H with a small matrix H. With the left
basis W, normalised by W^H M U = I, a perturbation d of the rows changes H by W^H d. A large W is
what makes an eigenvalue of a non-normal operator sensitive, however small its residual.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from infla.adaptive.estimate import MEASURED, SPREAD
from infla.adaptive.progress import tick
from infla.functions.fun import Several
from infla.operators.numbers import (
    Array,
    Number,
    dot,
    is_complex,
    largest,
    noise,
    norm,
    padded,
    real,
)
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.numbers.precision import working
from infla.solvers.eigen import small
from infla.solvers.eigen.moves import is_still
from infla.solvers.eigen.search import Cluster
from infla.solvers.eigen.shifted import Factored
from infla.solvers.linear.solver import Options
from infla.solvers.report import Lazy, Report
from infla.solvers.solutions import Unknown, packed

ASIDE = 10  # times its width: how far the shift stands from a cluster
SIMPLE_OFFSET, CLUSTER_OFFSET = 1e-9, 1e-4  # of the gap, at least: the contraction of each step
LEAST_OFFSET = 1e-15  # of the value, so that the shift is another number
ROOM, FEWEST_TRIED = 8, 2**14  # times the rough vectors' length, and outright: the most columns
NOISE = 16  # roundings: a part that is not there
FORESEEN = 30  # times the growth of a step: a forecast that made its tolerance too loose
DIAGONALISABLE = 100  # the condition of its vectors, up to which a cluster is not defective
FIRST_ORDER = 1 / 20  # of the gap: a larger error shows only the pseudospectrum
LEAD = 0.61  # of the largest coefficient: one that sets the phase; no symmetry gives this ratio


@dataclass
class Pair:
    """An eigenvalue and its eigenfunction. Its error is judged against `scale`."""

    value: Number
    function: Unknown | Several[Unknown]
    report: Report
    scale: Number


def nearest(pairs: list[Pair], sigma: complex) -> list[Pair]:
    """In order of distance, which is rounded so that ties are broken alike at every precision."""
    return sorted(
        pairs,
        key=lambda x: (float(f"{float(abs(x.value - sigma)):.13e}"), x.value.real, x.value.imag),
    )


def _stacked(vectors: list[Array]) -> Array:
    return np.array([padded(x, max(map(len, vectors)), working()) for x in vectors])


class Refinement:
    """One cluster, with the factors `at` a shift close beside it."""

    def __init__(
        self, at: Callable[[Number], Factored], cluster: Cluster, max_n: int | None
    ) -> None:
        self.arithmetic, self.gap, self.size = working(), cluster.gap, len(cluster.values)
        centre, vectors = complex(cluster.values.mean()), cluster.vectors
        width = np.abs(cluster.values - centre).max()
        least = self.gap * (SIMPLE_OFFSET if self.size == 1 else CLUSTER_OFFSET)
        offset = max(ASIDE * width, least, abs(centre) * LEAST_OFFSET)
        on_axis = abs(centre.imag) <= offset / ASIDE
        self.shifted = at(self.arithmetic.number((centre.real if on_axis else centre) + offset))
        if on_axis and not vectors.imag.any():
            vectors = vectors.real
        if on_axis and np.iscomplexobj(vectors) and self.shifted.is_real():
            both = np.vstack([vectors.real, vectors.imag])
            vectors = np.linalg.svd(both, full_matrices=False)[2][: self.size]
        elif self.size > 1:
            vectors = np.linalg.svd(vectors, full_matrices=False)[2]
        self.basis = small.orthonormal(self.arithmetic.array(vectors))
        limit = max(ROOM * vectors.shape[1], FEWEST_TRIED)
        self._iterate(Options(max_n=max_n, limit=limit), 1 / (offset + width))

    def _iterate(self, options: Options, growth: Number) -> None:
        """Leave the basis, and H less the shift, once the subspace has stopped moving.

        A step is expected to make the vectors `growth` times larger.
        """
        before = math.inf
        for _ in range(self.arithmetic.digits // 2 + 4):
            tick(f"refining {complex(self.shifted.shift):.6g}")
            both = _stacked(
                [*self.basis, *(self.shifted.solved(u, options, growth) for u in self.basis)]
            )
            old, images = both[: self.size], both[self.size :]
            self.basis = small.orthonormal(images)
            # A basis = M basis H, as A images = M old and old lies in the span of the images.
            onto = old.dot(self.basis.conj().T)
            self.small = small.inverse(images.dot(self.basis.conj().T)).dot(onto)
            moved = largest(old - onto.dot(self.basis))
            expected, growth = growth, min(map(norm, images))
            contraction = self._contraction(growth)
            if expected < FORESEEN * growth and is_still(
                moved, before, contraction, self.arithmetic.eps
            ):
                break
            before = moved

    def _contraction(self, growth: Number) -> Number:
        """What a step leaves of the other modes, beside a cluster that it magnifies by `growth`."""
        return 1 / (growth * self.gap)

    def _measure(self) -> None:
        """How far H may be off, and how far the basis."""
        shifted, basis, inverse = self.shifted, self.basis, self.shifted.inverse
        n = max(shifted.columns, basis.shape[1])
        masses = _stacked([shifted.times_mass(u) for u in basis])
        left = small.orthonormal(inverse.solve_adjoint(basis, n))
        overlap = np.array([dot(y, masses) for y in left])
        left = small.inverse(overlap).conj().dot(left)
        self.data = self.rounding = self.spread = 0
        self.slip = tail = shifted.tail()
        for u, f in zip(basis, self.small.dot(masses)):
            perturbations = shifted.perturbations(f, u)
            b = perturbations.right_sides(noise.SAMPLES)
            for w in left:
                scatter, operator, _ = perturbations.effects(w)
                self.rounding = max(self.rounding, scatter + MEASURED * abs(dot(w, b[-1])))
                self.data = max(self.data, operator)
            along = np.array([dot(w, b) for w in left]).T.dot(masses)
            length = max(b.shape[1], along.shape[1])
            b = padded(b, length, self.arithmetic, -1) - padded(along, length, self.arithmetic, -1)
            moves, wide = (
                inverse.solve(b[:, : n + shifted.m], n),
                padded(basis, n, self.arithmetic, -1),
            )
            moves = moves - moves.dot(wide.conj().T).dot(wide)
            sizes = [max(gauge.peak(x)[0] for gauge in shifted.gauges) for x in moves]
            self.spread = max(self.spread, SPREAD * 2 * max(sizes[:-1]))
            self.slip = max(self.slip, MEASURED * 2 * sizes[-1] + tail)

    def _split(self, change: Number) -> tuple[Array, Array, Number, Number]:
        """The values less the shift, the vectors, the values' error, and the vectors' mixing."""
        count = self.size
        if count == 1:
            return self.small[0], self.basis, change, 0
        mean = self.small.diagonal().sum() / count
        centred, change = self.small.T - np.eye(count, dtype=int) * mean, change * count
        values, mixing, condition = small.eigenpairs(centred)
        # The lesser of Bauer and Fike's bound and Henrici's, which also holds for a Jordan block.
        henrici = count * max(change, change ** (1 / count) * norm(centred) ** (1 - 1 / count))
        error = min(change * condition, henrici) if change else 0
        if (width := largest(values)) > error:
            apart = np.abs(values[:, None] - values)[np.triu_indices(count, 1)]
            return values + mean, mixing.dot(self.basis), error, error / max(apart.min(), error)
        mixing = small.null_space(centred, NOISE * (change + width * (condition < DIAGONALISABLE)))
        vectors = small.orthonormal(mixing.dot(self.basis), self.shifted.inner)
        blur = 0 if len(vectors) == count else error / norm(centred)
        return np.full(count, mean), vectors[np.arange(count) % len(vectors)], error + width, blur

    def pairs(self) -> list[Pair]:
        """The cluster's eigenpairs."""
        try:
            self._measure()
            offsets, vectors, error, blur = self._split(self.data + self.rounding)
        except (ZeroDivisionError, np.linalg.LinAlgError):
            raise ConvergenceError(
                "an eigenvalue is too sensitive to be refined. The spectrum may be empty."
            ) from None
        if not error < self.gap * FIRST_ORDER:
            error = math.inf
        return [
            self._pair(x + self.shifted.shift, u, error, blur) for x, u in zip(offsets, vectors)
        ]

    def _pair(self, value: Number, u: Array, error: Number, blur: Number) -> Pair:
        shifted, arithmetic, export = self.shifted, self.arithmetic, self.arithmetic.export
        seen = shifted.lead(u)
        lead = seen[np.flatnonzero(np.abs(seen) > LEAD * largest(seen))[0]]
        length = abs(shifted.inner(u, u)) ** 0.5
        u = u * (abs(lead) / lead / length)
        if is_complex(u) and largest(u - real(u)) <= NOISE * arithmetic.eps * largest(u):
            u = real(u)
        error = error + 2 * arithmetic.eps * abs(value)
        scale = max(abs(value), arithmetic.number(self.gap))
        top, weight = max(gauge.peak(u)[0] for gauge in shifted.gauges), norm(u)
        u = shifted.in_users_units(u)
        spread = math.inf if error == math.inf else self.spread * weight + 2 * blur * top
        condition = export((self.data + self.rounding) / (arithmetic.eps * scale))
        report = Report(
            max(shifted.columns, len(u)),
            len(u),
            shifted.m,
            arithmetic,
            Lazy.of(condition),
            _bits=shifted.bits(),
            eigenvalue_error=export(arithmetic.number(error)),
        )
        results = []
        for part, gauge, unit in zip(shifted.unknowns(u), shifted.gauges, shifted.units):
            errors = (
                unit * spread / 2,
                unit * self.slip * weight + part.lost,
                unit * (spread + NOISE * arithmetic.eps * top) / 2 + part.evaluation,
            )
            results.append(shifted.finished(part, report._with(errors, gauge.peak(u)[0])))
        return Pair(value, packed(results), results[0].report, scale)
