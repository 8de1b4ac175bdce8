"""Eigenvalues by pieces: shift-and-invert on a mesh that is cut until the vectors are resolved."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from infla.adaptive.estimate import MEASURED, Perturbations
from infla.adaptive.qr import MAX_BYTES, TooLongError
from infla.functions.fun import Fun
from infla.operators.matrices.bands import CHUNK
from infla.operators.numbers import DOUBLE, Array, Number, largest, norm, padded
from infla.operators.numbers.errors import ConvergenceError
from infla.problems.local import quadrature
from infla.problems.nodal import Nodes, UnsuitedError
from infla.problems.pencil import Pencil
from infla.solvers.eigen.arnoldi import Map
from infla.solvers.eigen.moves import (
    MAX_MOVES,
    MAX_TIES,
    SHOWN,
    STEADY_TAIL,
    Coverage,
    coverage,
    fewest_columns,
    is_badly_placed,
    values_sought,
)
from infla.solvers.eigen.search import (
    INFINITE,
    KRYLOV_BYTES,
    NEARER,
    NEW_OFFSET,
    OFFSET,
    Cluster,
    beside,
    clusters_of,
)
from infla.solvers.eigen.shifted import Factored, Part
from infla.solvers.linear.solver import Options
from infla.solvers.pieces.linear import chopped, collocated, rows_of
from infla.solvers.pieces.meshing import MAX_ROUNDS, Mesher, parts_for, posed_on
from infla.solvers.pieces.system import Collocated, weights_of

RESOLVED = 4 * DOUBLE.eps  # the tail of a vector
ROOM = 2  # times the columns of a Krylov space: the fewest that a mesh must have
LEADING = 256  # coefficients of the whole series, among which the one that sets the sign is sought


def posed_at(pencil: Pencil, shift: Number, mesher: Mesher) -> Collocated:
    zeros = [Fun(0, pencil.setting.mesh[:: len(pencil.setting.mesh) - 1])] * len(pencil.units)
    return posed_on(
        mesher, partial(collocated, pencil.L - shift * pencil.M, zeros, pencil.conditions), True
    )


class ShiftedByPieces(Factored):
    """L - shift M, and M, on a mesh."""

    def __init__(self, pencil: Pencil, mesher: Mesher, shift: Number) -> None:
        self.shift, self.units = shift, pencil.units
        self.system = system = posed_at(pencil, shift, mesher)
        self.inverse, self.gauges = system.inverse, system.gauges
        self.m, self.columns = system.inverse.m, system.inverse.n
        self.weights = weights_of(terms := rows_of(pencil.M, system.nodes))
        if any(k >= max(system.orders[j], 1) for _, j, k in self.weights):
            raise UnsuitedError
        self.mass, setting = system.blocks_of(self.weights), pencil.setting
        self.jumps = system.shares_of(terms)  # M's part in the conditions at the knots
        self.cuts = frozenset(mesher.mesh.tolist()) - (set(setting.mesh) - setting.cuts)

    def natural_scale(self) -> float:
        """The size of a change in the shift that surely matters to a smooth function."""
        length = 2 * self.system.nodes.half.sum()
        own, mass = (
            sum(np.abs(a).min() / length**k for (*_, k), a in x.items())
            for x in (self.system.weights, self.weights)
        )
        return float(own / (mass or 1))

    def is_real(self) -> bool:
        return not any(map(np.iscomplexobj, (self.system.inverse.blocks, self.system.border.rows)))

    def times_mass(self, u: Array) -> Array:
        image = (self.mass @ u.reshape(len(self.mass), -1, 1)).ravel()
        if count := len(self.jumps):
            image = np.append(image, (self.jumps * self.system.inverse.pairs(u)[:count]).sum(1))
        return padded(image, self.columns, DOUBLE)

    def solved(self, u: Array, options: Options, growth: Number) -> Array:
        self.last = self.system.inverse.refined(self.times_mass(u))
        return self.last

    def tail(self) -> Number:
        return MEASURED * self.system.tails(self.last).max() / norm(self.last)

    def perturbations(self, f: Array, u: Array) -> Perturbations:
        wrong, system = self.system.perturbations(u, f), self.system
        doubts = cast(Array, wrong.doubts[1]) + 0 * u[0]
        doubts[:, system.inverse.inner :] += system.defects(system.tails(u)).sum(axis=1)
        wrong.doubts = None, doubts
        return wrong

    def in_users_units(self, u: Array) -> Array:
        return self.system.stacked([c * unit for c, unit in zip(self.system.split(u), self.units)])

    def inner(self, u: Array, v: Array) -> Number:
        nodes = Nodes(self.system.nodes.mesh, 2 * (len(u) // len(self.mass)), False)
        a, b = (
            [nodes.of_series(c).values for c in self.system.split(self.in_users_units(x))]
            for x in (u, v)
        )
        return (np.conj(a) * b * quadrature(nodes)).sum()

    def lead(self, u: Array) -> Array:
        """Those of one series on the whole domain, roughly, so that cuts change no sign."""
        knots, system = self.system.nodes.mesh, self.system
        nodes = Nodes(knots, system.nodes.count, False)
        angles = np.arccos(
            np.clip((nodes.variable().values - knots[0]) / np.ptp(knots) * 2 - 1, -1, 1)
        )
        steps = -np.diff(np.arccos(np.clip((knots - knots[0]) / np.ptp(knots) * 2 - 1, -1, 1)))
        weights = quadrature(nodes) / np.maximum(np.sin(angles), DOUBLE.eps)
        weights *= (steps / weights.sum(axis=1))[:, None]
        values = [
            (nodes.of_series(c).values * weights).ravel()
            for c in system.split(self.in_users_units(u))
        ]
        degrees = np.arange(min(self.columns, LEADING, CHUNK * LEADING // angles.size + 1))
        return np.ravel(
            [np.dot(values, np.cos(j * angles.ravel())) * (2 - (j == 0)) for j in degrees]
        )

    def unknowns(self, u: Array) -> list[Part]:
        mesh = self.system.nodes.mesh
        return [Part(*chopped(c, np.zeros(len(c)), mesh, None)) for c in self.system.split(u)]


def _nearest(shifted: ShiftedByPieces, count: int, k: int) -> tuple[Array, Array, float]:
    """Values nearest the shift, their vectors as rows, and the distance to any crowd of others."""

    def solved(x: Array) -> Array:
        return np.asarray(shifted.inverse.solve(shifted.times_mass(x)[None], shifted.columns)[0])

    if fewest_columns(count) * shifted.columns * KRYLOV_BYTES > MAX_BYTES:
        raise TooLongError(
            f"{count} vectors of {shifted.columns} coefficients would pass the memory limit."
        )
    first = solved(np.ones(shifted.columns))
    unit, kind = largest(first) or 1, complex if np.iscomplexobj(first) else float
    found = Map(lambda x: solved(x) / unit, shifted.columns, kind).dominant(count, k)
    order = np.argsort(-np.abs(found.values))[:count]
    if len(order) < k or abs(found.values[order[-1]]) <= INFINITE * largest(found.values):
        raise ConvergenceError("too few values stand apart. Lower k, or move sigma.")
    crowd = abs(1 / found.crowd / unit) if found.crowd else 0
    return shifted.shift + 1 / found.values[order] / unit, found.vectors[:, order].T, crowd


def cut_for(
    pencil: Pencil,
    shifted: ShiftedByPieces,
    mesher: Mesher,
    values: Array,
    vectors: Array,
    before: float,
) -> float:
    """Cut the mesh for some vectors, and the waves at their values. Return the largest tail."""
    system = shifted.system
    vectors = np.array([shifted.solved(x, Options(), 0) for x in vectors])
    vectors /= np.abs(vectors).max(axis=1, keepdims=True)
    tails = np.array(list(map(system.tails, vectors)))
    own, tail = tails.max(axis=(0, 1)), float(tails.max())
    if tail > STEADY_TAIL or tail < before / 2:  # else the tails are noise
        mesher.cut(np.where(own > RESOLVED, parts_for(own, np.ones(1), np.array(RESOLVED)), 1))
    for value in values[[values.real.argmin(), values.real.argmax()]] if tail < SHOWN else ():
        posed_at(pencil, complex(value) if value.imag else float(value.real), mesher)
    return tail


def search_by_pieces(
    pencil: Pencil, k: int, sigma: complex, mesher: Mesher, at: Callable[[Number], ShiftedByPieces]
) -> list[Cluster]:
    """Clusters that hold the k values nearest sigma, from the factors `at` shifts on a mesh."""
    count = values_sought(k)
    offset, moves, tail = OFFSET * at(sigma).natural_scale(), 0, np.inf
    for _ in range(MAX_ROUNDS):
        pieces = len(mesher.mesh) - 1
        mesher.cut(np.full(pieces, -(-ROOM * fewest_columns(count) // (pieces * mesher.count))))
        shifted = at(beside(sigma, offset))
        values, vectors, crowd = _nearest(shifted, count, k)
        wanted, distances = np.argsort(np.abs(values - sigma))[:k], np.abs(values - shifted.shift)
        reach, radius = (
            crowd or distances.max(),
            np.abs(values[wanted] - sigma).max() + abs(shifted.shift - sigma),
        )
        if moves < MAX_MOVES and is_badly_placed(
            distances.min() / distances[wanted].max(), offset / reach, 0, True
        ):
            offset, moves = (
                (np.ptp(values.real) + np.ptp(values.imag) or reach) * NEW_OFFSET / (1 + moves),
                moves + 1,
            )
            continue
        mesh = mesher.mesh
        tail = cut_for(pencil, shifted, mesher, values[wanted], vectors[wanted], tail)
        if len(mesher.mesh) > len(mesh):
            continue
        match coverage(reach, radius, offset * (moves < MAX_MOVES), abs(sigma), bool(crowd)):
            case Coverage.WHOLE:
                mesher.is_final = True
                return clusters_of(values, vectors, wanted, reach - distances, shifted.columns)
            case Coverage.OFF_CENTRE:
                offset, moves = offset / NEARER, moves + 1
            case Coverage.TIED if not crowd and count <= 2 * k + MAX_TIES:
                count += max(count // 2, 2)
            case Coverage.TIED:
                break
    raise ConvergenceError(
        f"the {k} values nearest sigma cannot be told from the others. Move sigma."
    )
