"""y' = f(x, y, p) with two-point conditions, from callables that can only be evaluated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from infla.operators.numbers import DOUBLE, Array, noise
from infla.operators.numbers.sampling import UserFunction, require_finite
from infla.operators.spaces.stack import on_nodes
from infla.problems.local import Local, Reading, Term
from infla.problems.nodal import Nodal, Nodes
from infla.solvers.pieces.joins import Border
from infla.solvers.pieces.system import Collocated

STEP = 2.0**-26  # of an unknown's size, in a difference quotient
RIPPLE = 2.0**-36  # likewise, in the second differences that show a callable's own rounding


def _slopes(function: Callable[[Array], Array], z: Array, value: Array) -> list[Array]:
    """Forward differences in each row of z. A row of zeros has no size, and takes that of 1."""
    sizes, found = np.abs(z).reshape(len(z), -1).max(axis=1), []
    for j, size in enumerate(sizes.tolist()):
        moved = z.copy()
        moved[j] += STEP * (np.abs(z[j]) + (size or 1) * STEP**0.5)
        found.append((function(moved) - value) / (moved[j] - z[j]))
    return found


@dataclass
class FirstOrder:
    """SciPy's callables. The unknowns z are y, and then the `extra` parameters as constants."""

    fun: UserFunction
    bc: UserFunction
    fun_jac: UserFunction | None
    bc_jac: UserFunction | None
    S: Array | None
    count: int
    extra: int
    kind: type

    def _arguments(self, z: Array) -> tuple[Array, ...]:
        """y and any p, as copies: a callable may write to them."""
        y, p = z[: self.count].copy(), z[self.count :].reshape(self.extra, z[0].size)[:, 0].copy()
        return (y, p) if self.extra else (y,)

    def rates(self, x: Array, z: Array) -> Array:
        """f, without any singular term."""
        return np.asarray(self.fun(x.copy(), *self._arguments(z)), self.kind)

    def jacobian(self, x: Array, z: Array, f: Array) -> Array:
        """Its derivatives, by equation, unknown and point."""
        if self.fun_jac is None:
            return np.stack(_slopes(partial(self.rates, x), z, f), axis=1)
        found = self.fun_jac(x.copy(), *self._arguments(z))
        return np.concatenate(found if self.extra else [found], axis=1).astype(self.kind)

    def errors(self, x: Array, z: Array, f: Array, slopes: Array) -> Array:
        """About those of f: from a rounding in each argument, and from its own."""
        ripple = z * (RIPPLE * noise.pattern(len(z), 0, 1).T)
        later, earlier = (self.rates(x * (1 + way * RIPPLE), z + way * ripple) for way in (1, -1))
        steps = np.abs(later - earlier - 2 * np.einsum("ijq,jq->iq", slopes, ripple)) / RIPPLE
        sizes = np.abs(f) + np.einsum("ijq,jq->iq", np.abs(slopes), np.abs(z)) + steps / 2
        own = np.abs(later + earlier - 2 * f) / 2
        return np.asarray(np.nan_to_num(sizes * (DOUBLE.eps / 2) + own, posinf=0))

    def misses(self, ends: Array) -> Array:
        """The conditions, at y(a), y(b) and p in one vector."""
        n = self.count
        return np.asarray(
            self.bc(*np.split(ends.copy(), [n, 2 * n])[: 2 + bool(self.extra)]), self.kind
        )

    def misses_jacobian(self, ends: Array, value: Array, sizes: Array) -> Array:
        """Their derivatives, given the size of each entry's unknown."""
        n = self.count
        if self.bc_jac is not None:
            return np.hstack(
                self.bc_jac(*np.split(ends.copy(), [n, 2 * n])[: 2 + bool(self.extra)])
            ).astype(self.kind)
        moved = ends + np.diag(STEP * (np.abs(ends) + np.where(sizes != 0, sizes, 1) * STEP**0.5))
        return np.array(
            [(self.misses(x) - value) / (x[j] - ends[j]) for j, x in enumerate(moved)]
        ).T

    def residuals(self, x: Array, z: Array, slopes: Array, a: float) -> tuple[Array, Array]:
        """y' less the whole right-hand side, and that side. No point may be a singular one."""
        with np.errstate(all="ignore"):
            f = self.rates(x, z)
            f = f if self.S is None else f + self.S @ z[: self.count] / (x - a)
        return slopes[: self.count] - f, f

    def collocated(self, nodes: Nodes, rows: Array) -> Collocated:
        """The problem of the correction to some rows of coefficients, by unknown and piece."""
        n, shape, length = self.count, (len(nodes.half), nodes.count), rows.shape[-1]
        basis, steep = (on_nodes(length, k, nodes.count) for k in (0, 1))
        values, offsets = (
            rows @ basis,
            nodes.mesh[:-1, None] - nodes.mesh[0] + nodes.half * (1 + nodes.t),
        )
        x, z = (
            (nodes.mesh[:-1, None] + nodes.half * (1 + nodes.t)).ravel(),
            values[..., :-2].reshape(len(rows), -1),
        )
        with np.errstate(all="ignore"):
            f = self.rates(x, z)
            slopes = self.jacobian(x, z, f)
            errors = self.errors(x, z, f, slopes) if nodes.tracked else np.zeros(f.shape)
            ends = np.concatenate([values[:n, 0, -1], values[:n, -1, -2], values[n:, 0, -1]])
            sizes, misses = np.abs(z).max(axis=1), self.misses(ends)
            sizes = np.concatenate([sizes[:n], sizes])
            weights = self.misses_jacobian(ends, misses, sizes)
        require_finite(f.sum(axis=0) + slopes.sum(axis=(0, 1)) + misses.sum() + weights.sum(), x)
        regular = slopes
        if self.S is not None:
            f, slopes = f + self.S @ z[:n] / offsets.ravel(), slopes.copy()
            slopes[:, :n] += self.S[..., None] / offsets.ravel()
            errors = errors + np.abs(self.S) @ np.abs(z[:n]) / offsets.ravel() * DOUBLE.eps
        sides = -(rows @ steep[:, :-2] / nodes.half)
        sides[:n] += f.reshape(n, *shape)
        errors = np.pad(errors, ((0, self.extra), (0, 0))).reshape(-1, *shape) + np.abs(
            rows
        ) @ np.abs(steep[:, :-2]) / nodes.half * (DOUBLE.eps / 2)

        def doubts(sizes: Array, seed: int) -> Array | None:
            return (
                noise.pattern(sizes.size, seed * sizes.size).reshape(-1, *sizes.shape) * sizes
                if nodes.tracked
                else None
            )

        places = [*((j, 0, -1) for j in range(n)), *((j, shape[0] - 1, 1) for j in range(n))]
        roundings = np.abs(weights) @ (np.abs(ends) + sizes) * DOUBLE.eps
        conditions = []
        for own in weights:
            side = places[n if own[n : 2 * n].any() else 0][
                1:
            ]  # a constant is read where the rest is
            readings = zip([*places, *((j, *side) for j in range(n, len(rows)))], own.tolist())
            conditions.append(
                Local(readings=[Reading(Term(j, 0, w), *at) for (j, *at), w in readings if w])
            )
        system = Plain(
            nodes,
            [
                Local(
                    [
                        Term(i, 1, 1),
                        *(
                            Term(j, 0, Nodal(nodes, -a.reshape(shape)))
                            for j, a in enumerate(slopes[i] if i < n else ())
                            if a.any()
                        ),
                    ]
                )
                for i in range(len(rows))
            ],
            [
                Nodal(nodes, side, doubts(error, i))
                for i, (side, error) in enumerate(zip(sides, errors))
            ],
            conditions,
            [
                nodes.number(-miss, doubts(error, len(rows) + i))
                for i, (miss, error) in enumerate(zip(misses, roundings))
            ],
            [],
            values[:, :-1, -2] - values[:, 1:, -1],
            regular,
        )
        return system


@dataclass
class Plain(Collocated):
    """A system whose unknowns are continuous, once they make up for the iterate's `gaps`.

    `regular` are the slopes of f alone, which set its rates: a singular term has no layer.
    """

    gaps: Array
    regular: Array

    def _continuity(self) -> list[Border]:
        layout, (count, knots) = self.layout, self.gaps.shape
        rows = np.zeros((layout.layers, count, knots, 2, layout.width))
        for j, own in enumerate(layout.columns):
            rows[0, j, :, :, own] = layout.basis(j, 0)[:, -2:].T * [[-1], [1]]
        values = np.eye(layout.layers, 1) * self.gaps.ravel()
        return [
            Border(
                rows.reshape(layout.layers, -1, 2 * layout.width),
                np.tile(np.arange(knots), count),
                values,
            )
        ]
