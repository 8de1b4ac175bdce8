"""Discretisations that run through the adaptive QR.

Each writes the Chebyshev coefficients as u = K v for a banded K, and gives an almost-banded
matrix for v. The ultraspherical method has K = I.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infla.adaptive.matrix import AlmostBanded
from infla.operators.matrices.bands import Band
from infla.operators.numbers import Array, Number, padded
from infla.operators.spaces.space import Space
from infla.problems.problem import Problem


@dataclass
class Scheme:
    """A problem's matrix under one method.

    Attributes
    ----------
    ranges
        For each block of equations, the space that its right-hand side is put in.
    basis
        K, or None for the identity.
    """

    problem: Problem
    matrix: AlmostBanded
    ranges: Sequence[Space]
    basis: Band | None = None

    def stack(self, values: Array, sides: list[Array]) -> Array:
        """The right-hand side of the system, from coefficients along the last axis."""
        arithmetic = self.problem.arithmetic
        parts = [space.converted(side, arithmetic) for side, space in zip(sides, self.ranges)]
        if self.matrix.top < values.shape[-1]:  # the conditions are rows of the band
            return np.concatenate([values, parts[0]], axis=-1)
        return self.matrix.stack(values, parts)

    def blocks(self, vector: Array) -> list[Array]:
        """The coefficients of each unknown on each piece."""
        if self.basis is not None:
            return [self.basis.products(np.ascontiguousarray(vector))[0]]
        if (stride := self.matrix.stride) == 1:
            return [vector]
        if stride > len(vector):
            vector = padded(vector, stride, self.problem.arithmetic)
        return [vector[b::stride] for b in range(stride)]


@dataclass
class Gauge:
    """Reads the largest value of one unknown from a vector of the system."""

    scheme: Scheme
    unknown: int

    def peak(self, vector: Array, most: int | None = None) -> tuple[Number, tuple[int, float]]:
        """The largest absolute value, and its block and its place there."""
        problem, blocks = self.scheme.problem, self.scheme.blocks(vector)
        own = range(self.unknown * problem.pieces, (self.unknown + 1) * problem.pieces)
        (size, place), block = max((problem.spaces[b].peak(blocks[b], most), b) for b in own)
        return size, (block, place)

    def row(self, place: tuple[int, float], n: int) -> Array:
        """The row that gives the value at a place that `peak` named."""
        (block, where), scheme = place, self.scheme
        arithmetic, stride = scheme.problem.arithmetic, scheme.matrix.stride

        def values(start: int, stop: int) -> Array:
            return arithmetic.array(scheme.problem.spaces[block].row(where, start, stop))

        if scheme.basis is not None:
            return scheme.basis.left_product(values, 0, n)
        if stride == 1:
            return values(0, n)
        row = arithmetic.zeros(n)
        row[block::stride] = values(0, len(row[block::stride]))
        return row


def ultraspherical_scheme(problem: Problem) -> Scheme:
    """The problem's own matrix."""
    return Scheme(problem, problem.matrix, problem.equations.ranges)
