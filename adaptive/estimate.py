"""The forward error of a solution, to first order, from three solves with the factors at hand.

One solve with the residual measures what truncation and the QR have done. That, and one with a
sample of every perturbation, find the point where the solution is most sensitive. One with the
adjoint gives that point's Green's function g, and the effect of a perturbation d is just g . d.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from infla.adaptive.inverse import Inverse, Mass, Size
from infla.adaptive.matrix import AlmostBanded
from infla.operators.numbers import Arithmetic, Array, Number, dot, largest, noise, norm, padded
from infla.operators.numbers.jit import kernel

Place = TypeVar("Place")

# Safety factors, set on the tuning seed of benchmarks/families.
MEASURED = 2  # on an error that was solved for
SPREAD = 4  # on the root mean square of one with random signs
SAMPLED = 6  # on that of a Fun's few error samples, which may all be small by chance
ROUNDINGS = 2.5  # the multiple of eps by which an entry, or a whole term, may be off
PROBE_TOLERANCE = 1e-4  # the relative residual to which perturbed problems are solved
HASTE = 100  # on that, where no resonance can be hidden in the columns that it spares
# What a correction so solved may leave of its error, with safety.
LEFT = 10 * HASTE * PROBE_TOLERANCE
# A first-order estimate r, relative to the solution, stands for r / (1 - FEEDBACK r). The factors
# of a matrix that is singular within rounding give an r near 1, whatever the true error is.
FEEDBACK = 10


class Gauge(Protocol[Place]):
    """How the size of one unknown is read from a vector of the system."""

    def peak(self, vector: Array) -> tuple[Number, Place]:
        """Its largest absolute value, and where that is."""

    def row(self, place: Place, n: int) -> Array:
        """The row that gives its value at a place."""


class Parts(NamedTuple):
    """The error of one unknown. `feedback` is the share that is proportional to the solution."""

    representation: Number
    truncation: Number
    rounding: Number
    feedback: Number

    def totals(self, growth: Number, cut: Number, evaluation: Number) -> list[Number]:
        """The three errors of a report, with those of cutting the series and of evaluating it."""
        if growth == np.inf:
            return [growth, self.truncation + cut, self.rounding + evaluation]
        magnified = self.representation * growth, self.rounding * growth
        return [magnified[0], self.truncation + cut, magnified[1] + evaluation]


@dataclass
class Estimate:
    """The errors of the unknowns, and the responses to the residual and to a sampled perturbation.

    `excess` is the correction's size over what rounding explains: above 1, it is worth adding.
    `corrected` are the errors once it is added, if they can be told without a new estimate.
    """

    parts: list[Parts]
    correction: Array
    excess: Number
    probe: Array
    corrected: Sequence[Parts] = ()

    def times(self, unit: Number, correction: Array) -> Estimate:
        """That of a multiple of the solution, which has this correction."""
        parts = [Parts(*(unit * x for x in part)) for part in self.parts]
        return Estimate(parts, correction, self.excess, self.probe)


def _spread(g: Array, doubt: Array | None) -> Number:
    return 0 if doubt is None else SAMPLED * norm(dot(g, doubt)) / len(doubt) ** 0.5


def magnification(parts: Sequence[Parts], size: Number, scale: Number) -> Number:
    """What terms of higher order make of a first-order error; infinite if they void it.

    `size` is that of the solution, and `scale` that of what it corrects, if that is larger.
    """
    feedback = FEEDBACK * max(
        max(x.feedback for x in parts) / (size or np.inf),
        max(x.rounding for x in parts) / (scale or np.inf),
    )
    return 1 / (1 - feedback) if feedback < 1 else np.inf


def blur(weights: Array, stride: int = 1) -> None:
    """Let each row also take the error of its equation's row before, along the first axis.

    A symmetric solution leaves every other row empty, and must not hide an ill-conditioning of
    the other parity.
    """
    weights[stride:] = np.maximum(weights[stride:], weights[:-stride] / 2)


@kernel
def _add_term(b: Array, value: Array, signs: Array, term: int, first: int, step: int) -> None:
    """Add a multiple of a term to each row of b but the last, and take it from that."""
    for row in range(len(b)):
        sign = signs[row, term] if row < len(signs) else -1.0
        for i in range(len(value)):
            b[row, np.uint64(first + i * step)] += value[i] * sign


@dataclass
class Perturbations:
    """All that may be wrong in the rows of A u = f.

    Attributes
    ----------
    terms, weights
        The terms of A u, each with its rows; and E |u| + |f|.
    doubts
        Samples, one a row, of the error in f and of the error in A times u.
    eps
        The relative uncertainty of each entry and each term of A.
    bias
        The share of each entry's rounding that may have one sign all along a diagonal.
    residual
        f - A u, if it is known better than the terms give it.
    """

    terms: list[tuple[slice, Array]]
    weights: Array
    f: Array
    doubts: tuple[Array | None, Array | None]
    eps: Number
    arithmetic: Arithmetic
    bias: float = 0
    residual: Array | None = None

    @staticmethod
    def of(
        matrix: AlmostBanded,
        f: Array,
        u: Array,
        doubts: tuple[Array | None, Array | None],
        eps: Number,
    ) -> Perturbations:
        """Those of an almost-banded system."""
        terms, weights = matrix.products(u)
        if len(weights) < len(f):
            weights = padded(weights, len(f), matrix.arithmetic)
        weights[: len(f)] += np.abs(f)
        return Perturbations(terms, weights, f, doubts, eps, matrix.arithmetic)

    def right_sides(self, samples: int = 1) -> Array:
        """Samples of the whole perturbation, then the residual."""
        f, weights = self.f, self.weights
        present = [doubt for doubt in self.doubts if doubt is not None]
        known = [] if self.residual is None else [self.residual]
        length = max([len(weights), *(x.shape[-1] for x in present + known)])
        values = [value for _, value in self.terms]
        b = self.arithmetic.zeros((samples + 1, length), f, *present, *values, *known)
        probes, residual = b[:samples], b[samples]
        head = probes[:, : len(weights)]
        np.multiply(weights, noise.pattern(len(weights), 0, samples, out=head), head)
        residual[: len(f)] = f
        signs = noise.pattern(len(values), 1, samples).copy()
        for term, (rows, value) in enumerate(self.terms):
            _add_term(b, np.ascontiguousarray(value), signs, term, *rows.indices(length)[::2])
        probes *= self.eps
        if known:
            residual[:] = padded(known[0], length, self.arithmetic)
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


def probe_tolerance(u: Array, gauges: Sequence[Gauge[Place]]) -> Number:
    """The perturbations of a small unknown must not be lost beside those of a large one."""
    if len(gauges) == 1:
        return PROBE_TOLERANCE
    sizes = [size for gauge in gauges if (size := gauge.peak(u)[0])] or [1]
    return PROBE_TOLERANCE * min(sizes) / max(sizes)


def estimate(
    inverse: Inverse[Size, Mass],
    u: Array,
    perturbations: Perturbations,
    gauges: Sequence[Gauge[Place]],
    n: Size,
    limit: Size,
    square: bool = False,
    haste: float = 1,
) -> Estimate:
    """Estimate the error of u, which solves A u = f at the size n.

    Parameters
    ----------
    limit
        The largest size that the perturbed problems may take.
    square
        Whether u solves the square corner. The later rows are then left to `truncations`.
    haste
        The factor by which the perturbed problems' tolerance is loosened.
    """
    b = perturbations.right_sides()
    if square:
        b[1:, len(u) :] *= 0
    (probe, correction), n, _ = inverse.responses(b, n, limit, haste * probe_tolerance(u, gauges))
    # Either response may be small by chance, so the larger one names the most sensitive point.
    # Both are read everywhere: in a thin layer, roundings add up to a spike as thin.
    peaks, rows = [], []
    for gauge in gauges:
        first, second = gauge.peak(probe), gauge.peak(correction)
        peaks.append((first[0], second[0]))
        rows.append(gauge.row((second if second[0] > first[0] else first)[1], len(probe)).conj())
    points = rows[0][None] if len(rows) == 1 else np.array(rows)
    parts, corrected, excess, size = [], [], 0.0, largest(u)
    floor = perturbations.arithmetic.eps * size
    for j, g in enumerate(inverse.solve_adjoint(points, n)):
        scatter, operator, data = perturbations.effects(g)
        sampled, measured = peaks[j][0], max(peaks[j][1], abs(dot(points[j], correction)))
        extra = max(sampled / (scatter + operator + data), 1) if scatter else 1
        feedback = extra * (scatter + operator)
        excess = max(excess, measured / (feedback + extra * data + floor or np.inf))
        rounding = extra * scatter + MEASURED * measured
        parts.append(Parts(extra * (operator + data), 0, rounding, feedback))
        if extra == 1 and measured <= PROBE_TOLERANCE * size:  # then the factors are as accurate
            left = scatter + MEASURED * LEFT * measured
            corrected.append(Parts(operator + data, 0, left, feedback))
    is_known = len(corrected) == len(parts) and excess * LEFT <= 1
    return Estimate(parts, correction, excess, probe, corrected if is_known else ())
