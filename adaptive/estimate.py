"""The forward error of a solution, to first order, from three solves with the factors at hand.

One solve with the residual measures what truncation and the QR have done. That, and one with a
sample of every perturbation, find the point where the solution is most sensitive. One with the
adjoint gives that point's Green's function g, and the effect of a perturbation d is just g . d.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from infla.adaptive.decay import is_algebraic, remainder
from infla.adaptive.matrix import AlmostBanded
from infla.adaptive.qr import AdaptiveQR, Sweep
from infla.adaptive.stopping import Outcome
from infla.operators.matrices.bands import chunks
from infla.operators.numbers import Array, Number, dot, largest, noise, norm, padded

# Safety factors, set on the tuning seed of benchmarks/families.
MEASURED = 2  # on an error that was solved for
EXTRAPOLATED = 2  # and again on one that was extrapolated from those
SPREAD = 4  # on the root mean square of one with random signs
SAMPLED = 6  # on that of a Fun's few error samples, which may all be small by chance
ROUNDINGS = 2.5  # the multiple of eps by which an entry, or a whole term, may be off
PROBE_TOLERANCE = 1e-4  # the relative residual to which perturbed problems are solved


class Gauge(Protocol):
    """How the size of one unknown is read from a vector of the system."""

    def peak(self, vector: Array) -> tuple[Number, Any]:
        """Its largest absolute value, and where that is."""

    def row(self, place: Any, n: int) -> Array:
        """The row that gives its value at a place."""


class Parts(NamedTuple):
    """The error of one unknown. `feedback` is the share that is proportional to the solution."""

    representation: Number
    truncation: Number
    rounding: Number
    feedback: Number


@dataclass
class Estimate:
    """The errors of the unknowns, and the correction that the residual asks for.

    `excess` is that correction's size over what rounding explains: above 1, it is worth adding.
    """

    parts: list[Parts]
    correction: Array
    excess: Number


def _spread(g: Array, doubt: Array | None) -> Number:
    return 0 if doubt is None else SAMPLED * norm(dot(g, doubt)) / len(doubt) ** 0.5


def _resolve(qr: AdaptiveQR, b: Array, n: int, limit: int, tol: Number) -> tuple[Array, bool]:
    """Solve perturbed problems, which may need more columns than the problem itself.

    A smooth solution can hide a near-null vector that only a larger n resolves.
    """
    sweep, n = Sweep(qr, b), n + 4 * qr.matrix.stride  # a few more columns show truncation
    sweep.reach(n)
    while sweep.stop + qr.m < b.shape[1] and sweep.stop < limit and qr.has_room(sweep.stop):
        sweep.advance()
    sizes = [sweep.residual(0, i) for i in range(len(b))]
    levels = [tol * max(size, sizes[0]) for size in sizes]
    while any(sweep.residual(sweep.stop, i) > level for i, level in enumerate(levels)):
        if sweep.stop >= limit or not qr.has_room(sweep.stop):
            resolved = sweep.residual(sweep.stop) <= sizes[0] / 100
            return sweep.finish(sweep.stop), resolved
        sweep.advance()
    n = max(sweep.first_below(level, n, i) for i, level in enumerate(levels))
    return sweep.finish(n), True


class Perturbations:
    """All that may be wrong in the rows of A u = f.

    Parameters
    ----------
    doubts
        Samples, one a row, of the error in f and of the error in A times u.
    eps
        The relative uncertainty of each entry and each term of A.
    blurred
        Rows that also take the error of their equation's row before. A symmetric solution
        leaves every other row empty, and must not hide an ill-conditioning of the other parity.
    bias
        The share of each entry's rounding that may have one sign all along a diagonal.
    """

    def __init__(
        self,
        matrix: AlmostBanded,
        f: Array,
        u: Array,
        doubts: tuple[Array | None, Array | None],
        eps: Number,
        blurred: slice = slice(0),
        bias: float = 0,
    ) -> None:
        self.f, self.doubts, self.eps, self.arithmetic = f, doubts, eps, matrix.arithmetic
        self.bias = bias
        self.terms, weights = matrix.products(u)
        self.weights = (
            weights if len(weights) >= len(f) else padded(weights, len(f), self.arithmetic)
        )
        self.weights[: len(f)] += np.abs(f)
        near, stride = self.weights[blurred], matrix.stride
        near[stride:] = np.maximum(near[stride:], near[:-stride] / 2)

    def right_sides(self, samples: int = 1) -> Array:
        """Samples of the whole perturbation, then the residual."""
        f, weights = self.f, self.weights
        present = [doubt for doubt in self.doubts if doubt is not None]
        length = max([len(weights), *(doubt.shape[1] for doubt in present)])
        values = [value for _, value in self.terms]
        b = self.arithmetic.zeros((samples + 1, length), f, *present, *values)
        probes, residual = b[:samples], b[samples]
        head = probes[:, : len(weights)]
        np.multiply(weights, noise.pattern(len(weights), 0, samples, out=head), head)
        residual[: len(f)] = f
        for (rows, value), signs in zip(self.terms, noise.pattern(len(values), 1, samples).T):
            residual[rows] -= value
            for start, stop in chunks(len(value), 2**15):  # fresh memory costs more than sums
                probes[:, rows][:, start:stop] += value[start:stop] * signs[:, None]
        probes *= self.eps
        for doubt in present:
            probes[:, : doubt.shape[1]] += doubt[:samples]
        return b

    def effects(self, g: Array) -> tuple[Number, Number, Number]:
        """The change in g^H (f - A u) from rounded entries, from A's data and from f's."""
        count, eps = min(len(g), len(self.weights)), ROUNDINGS * self.eps
        operator = eps * sum(abs(dot(g[rows], value)) for rows, value in self.terms)
        shares = g[:count] * self.weights[:count]
        return (
            eps * max(norm(shares), self.bias and self.bias * np.abs(shares).sum()),
            operator + _spread(g, self.doubts[1]),
            _spread(g, self.doubts[0]),
        )


def estimate(
    qr: AdaptiveQR,
    u: Array,
    perturbations: Perturbations,
    gauges: Sequence[Gauge],
    limit: int,
    square: bool = False,
) -> Estimate:
    """Estimate the error of u, which solves A u = f in len(u) columns.

    Parameters
    ----------
    limit
        The most columns that the perturbed problems may take.
    square
        Whether u solves the n x n corner, so that the later rows hold the truncation error.
    """
    b, n = perturbations.right_sides(), len(u)
    # The perturbations of a small unknown must not be lost beside those of a large one.
    sizes = [size for gauge in gauges if len(gauges) > 1 and (size := gauge.peak(u)[0])] or [1]
    tol, residual = PROBE_TOLERANCE * min(sizes) / max(sizes), b[1:]
    truncations = [0] * len(gauges)
    if square:
        truncations = _truncations(qr, residual, n, gauges, limit, tol)
        residual[:, n:] *= 0
    (probe, correction), _ = _resolve(qr, b, n, limit, tol)
    # Either response may be small by chance, so the larger one names the most sensitive point.
    # Both are read everywhere: in a thin layer, roundings add up to a spike as thin.
    peaks = [(gauge.peak(probe), gauge.peak(correction)) for gauge in gauges]
    places, n = [max(pair, key=lambda peak: peak[0])[1] for pair in peaks], len(probe)
    points = np.array([gauge.row(place, n).conj() for gauge, place in zip(gauges, places)])
    parts, excess, floor = [], 0.0, qr.arithmetic.eps * largest(u)
    for j, g in enumerate(qr.solve_adjoint(points, n)):
        scatter, operator, data = perturbations.effects(g)
        sampled, measured = peaks[j][0][0], max(peaks[j][1][0], abs(dot(points[j], correction)))
        extra = max(sampled / (scatter + operator + data), 1) if scatter else 1
        feedback = extra * (scatter + operator)
        excess = max(excess, measured / (feedback + extra * data + floor or np.inf))
        rounding = extra * scatter + MEASURED * measured
        parts.append(Parts(extra * (operator + data), truncations[j], rounding, feedback))
    return Estimate(parts, correction, excess)


def _truncations(
    qr: AdaptiveQR, residual: Array, n: int, gauges: Sequence[Gauge], limit: int, tol: Number
) -> list[Number]:
    """What the residual's rows from n on do to each unknown."""
    beyond = residual.copy()
    beyond[:, :n] *= 0
    while n <= limit and qr.has_room(n):
        (response,), resolved = _resolve(qr, beyond, n, limit, tol)
        if not resolved:
            break
        if qr.matrix.lean(response, 0, largest(response)) <= PROBE_TOLERANCE:
            return [MEASURED * gauge.peak(response)[0] for gauge in gauges]
        n = len(response) * 3 // 2
    return [np.inf] * len(gauges)


def slow_truncations(
    outcome: Outcome, gauges: Sequence[Gauge], reference: Number, singular: bool
) -> list[Number]:
    """What the columns past the last would add to each unknown, if convergence is algebraic.

    Then a small residual proves nothing, as the inverse may grow with n. So the changes between
    three sizes are measured, and extrapolated. A `singular` problem is always measured if that is
    quick, as the end of a long right-hand side can hide the residual's slow fall.
    """
    sweep, qr, n = outcome.sweep, outcome.sweep.qr, len(outcome.u)
    step = max(n // 16, 4 * qr.matrix.stride)  # it spans any gaps of parity
    residuals = [sweep.residual(size) for size in (0, max(n - step, 0), n)]
    ahead = qr.is_quick(2 * n) and qr.has_room(2 * n)
    slow = is_algebraic(max(residuals[0], reference), residuals[1], residuals[2], step / n)
    if not slow and not (singular and ahead):
        return [0] * len(gauges)
    first = n if ahead else n // 2
    sizes = first, round(first * 2**0.5), 2 * first
    sweep.reach(sizes[-1])
    changes = qr.arithmetic.zeros((2, sizes[-1]), sweep.s)
    for row, (start, stop) in zip(changes, pairwise(sizes)):
        row[start:stop] = sweep.s[0, start:stop]
    changes = qr.substitute(changes, sizes[-1])
    pairs = [[gauge.peak(change)[0] for change in changes] for gauge in gauges]
    return [MEASURED * (sum(pair) * ahead + EXTRAPOLATED * remainder(*pair)) for pair in pairs]


def weakest(qr: AdaptiveQR, n: int) -> tuple[Array, Number]:
    """The vector of n entries, the largest 1, that A shrinks most; and the norm of its image."""
    y = qr.arithmetic.array(noise.pattern(n, 2, 1))
    for adjoint in (True, False):  # one step of inverse iteration, which leaves |R y| = 1
        y = qr.substitute(y / norm(y), n, adjoint)
    unit = largest(y)
    return y[0] / unit, 1 / unit


def null_vector(qr: AdaptiveQR, n: int) -> Array | None:
    """A vector that A maps to its own rounding error, if n columns hold one."""
    (y, image), scales = weakest(qr, n), qr.scales(n)
    _, size = qr.matrix.products(y)
    return y if image <= 10 * qr.arithmetic.eps * norm(size[: len(scales)] * scales) else None
