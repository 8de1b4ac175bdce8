"""Legendre polynomials on one piece, as small matrices that act on rows of coefficients."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from infla.operators.numbers import Array

OVERSAMPLING = 1.25  # nodes a term, against aliasing


class Basis:
    """So many terms on [-1, 1].

    Attributes
    ----------
    points, weights
        The left end, Gauss's nodes and the right end; and the nodes' weights.
    projection
        From values at the nodes to coefficients.
    halves, unions
        From a piece to its left and right halves; and back, by least squares.
    """

    def __init__(self, terms: int) -> None:
        nodes, self.weights = legendre.leggauss(int(terms * OVERSAMPLING))
        self.terms, self.points = terms, np.concatenate([[-1], nodes, [1]])
        self._derivatives: dict[int, Array] = {}
        norms, values = np.arange(terms) + 1 / 2, self.at(nodes)
        rough = values.T * self.weights[:, None] * norms
        self.projection = rough @ np.linalg.inv(values @ rough)
        self.halves = [np.tril(self.at((nodes + side) / 2) @ self.projection) for side in (-1, 1)]
        for half in self.halves:
            np.fill_diagonal(half, 0.5 ** np.arange(terms))
        self.unions = [half.T * norms / (2 * norms[:, None]) for half in self.halves]
        primitives = legendre.legval(self.points, legendre.legint(np.eye(terms), lbnd=-1))
        self.cumsum = self.projection @ primitives
        self.to_chebyshev = np.tril(np.linalg.solve(
            chebyshev.chebvander(own := chebyshev.chebpts1(terms), terms - 1), self.at(own).T
        ).T)  # fmt: skip

    def at(self, points: Array) -> Array:
        """[term, point]."""
        return legendre.legvander(points, self.terms - 1).T

    def derivative(self, order: int) -> Array:
        """Likewise for a derivative, at the basis's own points."""
        if order not in self._derivatives:
            c = legendre.legder(np.eye(self.terms), order)
            values = legendre.legval(self.points, c)
            values[:, 0], values[:, -1] = (-1.0) ** np.arange(len(c)) @ c, c.sum(axis=0)
            self._derivatives[order] = values
        return self._derivatives[order]


basis_of = cache(Basis)


def applied(c: Array, matrix: Array) -> Array:
    """c @ matrix, as one product."""
    return np.asarray(c.reshape(-1, c.shape[-1]) @ matrix).reshape(*c.shape[:-1], matrix.shape[1])
