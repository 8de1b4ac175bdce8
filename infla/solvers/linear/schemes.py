"""Discretisations that run through the adaptive QR.

Each writes the Chebyshev coefficients as u = K v for a banded K, and gives an almost-banded
matrix for v. The ultraspherical method has K = I.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from infla.adaptive.matrix import AlmostBanded
from infla.operators.matrices.bands import Band
from infla.operators.numbers import Array, Number, largest, padded
from infla.operators.spaces.transforms import cosines, peak
from infla.operators.spaces.ultraspherical import converted
from infla.problems.problem import Problem


@dataclass
class Scheme:
    """A problem's matrix under one method.

    Attributes
    ----------
    orders
        For each block of equations, the order of the basis that its right-hand side is put in.
    basis
        K, or None for the identity.
    """

    problem: Problem
    matrix: AlmostBanded
    orders: list[int]
    basis: Band | None = None

    def stack(self, values: Array, sides: list[Array]) -> Array:
        """The right-hand side of the system, from Chebyshev coefficients along the last axis."""
        arithmetic = self.problem.arithmetic
        parts = [converted(side, order, arithmetic) for side, order in zip(sides, self.orders)]
        if self.matrix.top < values.shape[-1]:  # the conditions are rows of the band
            return np.concatenate([values, parts[0]], axis=-1)
        return self.matrix.stack(values, parts)

    def blocks(self, vector: Array) -> list[Array]:
        """The coefficients of each unknown on each piece."""
        if self.basis is not None:
            return [self.basis.products(np.ascontiguousarray(vector))[0]]
        stride = self.matrix.stride
        vector = (
            vector if len(vector) >= stride else padded(vector, stride, self.problem.arithmetic)
        )
        return [vector[b::stride] for b in range(stride)]


@dataclass
class Gauge:
    """Reads the largest value of one unknown from a vector of the system."""

    scheme: Scheme
    unknown: int

    def peak(self, vector: Array) -> tuple[Number, Any]:
        """The largest absolute value, and its block and its angle or index."""
        problem, blocks = self.scheme.problem, self.scheme.blocks(vector)
        if problem.mesh is None:
            block = blocks[self.unknown]
            return largest(block), (self.unknown, int(np.abs(block).argmax()))
        own = range(self.unknown * problem.pieces, (self.unknown + 1) * problem.pieces)
        (size, angle), block_index = max((peak(blocks[b]), b) for b in own)
        return size, (block_index, angle)

    def row(self, place: Any, n: int) -> Array:
        """The row that gives the value at a place that `peak` named."""
        (block, where), scheme = place, self.scheme
        arithmetic, stride = scheme.problem.arithmetic, scheme.matrix.stride

        def values(start: int, stop: int) -> Array:
            if scheme.problem.mesh is None:
                return arithmetic.array(np.arange(start, stop) == where)
            return arithmetic.array(cosines(start, stop, where))

        if scheme.basis is not None:
            return scheme.basis.left_product(values, 0, n)
        if stride == 1:
            return values(0, n)
        row = arithmetic.zeros(n)
        row[block::stride] = values(0, len(row[block::stride]))
        return row


def ultraspherical_scheme(problem: Problem) -> Scheme:
    """The problem's own matrix."""
    return Scheme(
        problem, problem.matrix, [getattr(x, "order", 0) for x in problem.equations.ranges]
    )
