"""What an equation's coefficients say of its mesh, before anything is solved.

Frozen at a point, the equation has solutions exp(rate x). A layer can only stand at an end, at a
breakpoint of the data, or where a large rate turns. Collocation does not damp a layer that it
misses, so every piece would show a tail, and the tails could not tell where the layer is.
"""

from __future__ import annotations

import numpy as np

from infla.functions.roots import DOMINANT
from infla.operators.numbers import DOUBLE, Array, largest
from infla.operators.numbers.precision import HALF
from infla.operators.spaces.stack import interpolated, on_nodes
from infla.problems.nodal import UnsuitedError
from infla.solvers.pieces.system import Collocated

LOOKS = 6  # nodes of each piece at which the rates are found
STIFF = 24  # a rate times a piece's length, above which the piece does not resolve that solution
TURNING = 3  # the factor by which such a rate may vary in a piece; grading by halves gives 2
NODES_A_RADIAN = 2  # of a wave's phase across a piece
VANISHES = 16  # roundings of its piece's largest value: a leading coefficient that is zero


def leading_of(system: Collocated) -> Array:
    """The matrix of the highest derivatives at each node."""
    count, nodes = len(system.orders), system.nodes
    matrix = np.zeros(
        (len(nodes.half), nodes.count, count, count),
        np.result_type(*system.weights.values(), float),
    )
    for (i, j, k), a in system.weights.items():
        if k == system.orders[j]:
            matrix[..., i, j] = a
    return matrix


def may_be_singular(leading: Array) -> Array:
    """The pieces on which its determinant may come near zero. Raise if it is zero."""
    for axis in (3, 2) if leading.shape[2] > 1 else ():
        sizes = np.abs(leading).max(axis=(1, axis), keepdims=True)
        leading = leading / np.where(sizes != 0, sizes, 1)
    c = interpolated(np.linalg.det(leading) if leading.shape[2] > 1 else leading[..., 0, 0])
    values, sizes = c @ on_nodes(c.shape[1], 0, c.shape[1]), np.abs(c)
    level = np.abs(values).min(axis=1) <= VANISHES * DOUBLE.eps * sizes.sum(axis=1)
    crosses = values.dtype.kind == "f" and (values.min(axis=1) * values.max(axis=1) < 0).any()
    doubtful = sizes[:, 0] <= sizes[:, 1:].sum(axis=1) * DOMINANT
    if (crosses or level.any()) and (sizes[:, -1] <= VANISHES * DOUBLE.eps * sizes.max(axis=1))[
        doubtful
    ].all():
        raise UnsuitedError
    return np.asarray(doubtful)


def companions(system: Collocated, leading: Array, looks: Array) -> Array:
    """The matrix of the equations as a system of first order, at some nodes of each piece."""
    orders = system.orders
    starts, shape = np.cumsum([0, *orders]), leading.shape[:2]
    lower = np.zeros((shape[0], len(looks), len(orders), starts[-1]), leading.dtype)
    for (i, j, k), a in system.weights.items():
        if k < orders[j]:
            lower[..., i, starts[j] + k] = np.broadcast_to(a, shape)[:, looks]
    tops = -(
        lower / leading[:, looks] if len(orders) == 1 else np.linalg.solve(leading[:, looks], lower)
    )
    companion = np.zeros((shape[0], len(looks), 1, 1), leading.dtype) + np.eye(starts[-1], k=1)
    for j in np.flatnonzero(orders).tolist():
        companion[..., starts[j + 1] - 1, :] = tops[..., j, :]
    return np.asarray(companion)


def graded_order(matrices: Array) -> tuple[Array, Array]:
    """Matrices with their largest rows first, and that order. QR then finds small values too."""
    sizes = np.abs(np.tril(matrices) + np.triu(matrices, 2)).max(axis=-1)[..., ::-1]
    order = matrices.shape[-1] - 1 - np.argsort(-np.where(sizes > STIFF, sizes, 0), kind="stable")
    rows = np.take_along_axis(matrices, order[..., :, None], -2)
    return np.take_along_axis(rows, order[..., None, :], -1), order


def eigenpairs(matrices: Array) -> tuple[Array, Array]:
    """The values and the vectors of companion matrices, whose values may span many decades."""
    graded, order = graded_order(matrices)
    values, vectors = np.linalg.eig(graded)
    return values, np.take_along_axis(vectors, np.argsort(order)[..., None], -2)


def phases_of(system: Collocated, leading: Array) -> Array:
    """Its eigenvalues times the piece's length, at a few nodes from right to left."""
    looks = np.linspace(0, system.nodes.count - 1, LOOKS).astype(int)
    try:
        with np.errstate(all="ignore"):
            matrices = companions(system, leading, looks)
            if (
                matrices.shape[-1] > 2
                or largest(matrices * system.nodes.half[..., None, None]) > 1 / DOUBLE.eps**HALF
            ):
                matrices = graded_order(matrices)[0]
            rates = matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)
    except np.linalg.LinAlgError:
        raise UnsuitedError from None
    return np.asarray(rates * (2 * system.nodes.half[..., None]))


def needs(phases: Array, count: int) -> tuple[Array, Array]:
    """From rates times lengths: how many parts each piece needs, and halvings toward its ends.

    The last are those for its left and its right end, if a layer can stand there.
    """
    sizes = np.sort(np.abs(phases), axis=2)
    most, growing = sizes.max(axis=1), (phases.real > 1).sum(axis=2)
    turns = ((most > STIFF) & (most > TURNING * sizes.min(axis=1))).any(axis=1)
    turns |= (
        (most[:, -1] > STIFF)
        & (np.ptp(growing, axis=1) > 0)
        & (np.ptp((phases.real < -1).sum(axis=2), axis=1) > 0)
    )
    waves = (np.abs(phases.imag) * (np.abs(phases.real) < STIFF)).max(axis=(1, 2))
    parts = np.maximum(np.ceil(waves * NODES_A_RADIAN / count), 1 + turns)
    layers = np.array(
        [
            (np.abs(z) * (sign * z.real > 1)).max(axis=1)
            for z, sign in ((phases[:, -1], -1), (phases[:, 0], 1))
        ]
    )
    return parts, np.ceil(np.log2(np.maximum(layers / STIFF, 1)))


def needs_of(system: Collocated) -> tuple[Array, Array | None]:
    """`needs` of a system. A leading coefficient that comes near zero is first zoomed in on."""
    leading = leading_of(system)
    doubtful = may_be_singular(leading)
    if doubtful.any() or not sum(system.orders):
        return 1 + doubtful, None
    return needs(phases_of(system, leading), system.nodes.count)
