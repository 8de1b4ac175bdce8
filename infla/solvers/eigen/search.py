"""Finding the values nearest sigma, roughly and in double, by shift-and-invert.

The inverse is the QR's least-squares one, in all the rows that n columns touch. It is no larger
than the true resolvent, so truncation alone puts no value close to the shift.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from infla.adaptive.progress import tick
from infla.adaptive.qr import BLOCKED, MAX_BYTES
from infla.adaptive.stopping import Goal, grow
from infla.operators.numbers import DOUBLE, Array, largest, noise, padded, show, support
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.problems.pencil import Pencil
from infla.solvers.eigen.arnoldi import DOUBT, LOOSE, Dominant, Map
from infla.solvers.eigen.shifted import Shifted
from infla.solvers.linear.uniqueness import is_undetermined

WIDEST = 2**15  # columns of a wide band, past which the resolvent is not followed
DEAR = 2**22  # columns times bandwidth times values, past which each size must halve the tails
TRIAL = 1024  # columns of a block, tried first where the resolvent takes many more
INFINITE = 1e-14  # of the largest inverse value: a smaller one stands for an infinite value
MAX_DENSE = 1200  # the largest dense solve that stands in where ARPACK does not converge
HORIZON = {True: 2048, False: 512}  # the least n with no boundary rows, in a narrow and a wide band
FARTHEST = 2**16  # the rows that are scanned for a well beyond those
RESOLVED = 1e-13  # the tail below which a vector counts as resolved
TIGHT = 1e-4  # values this much closer to each other than to the rest form a cluster


@dataclass
class Cluster:
    """Values that are refined together, their vectors as rows, and the distance to the others."""

    values: Array
    vectors: Array
    gap: float


class Nearest(NamedTuple):
    """Values nearest the shift, their vectors as rows, and how far from it no other lies.

    `crowd` is about where the values begin to crowd together, if that is what ended the list.
    """

    values: Array
    vectors: Array
    reach: float
    crowd: complex | None


def _failure(reason: str) -> ConvergenceError:
    return ConvergenceError(
        f"{reason} The spectrum near sigma may be continuous or empty, or hold fewer than k "
        "values, or the eigenfunctions may not be smooth. Lower k, move sigma, or raise max_n."
    )


def _resolvent(shifted: Shifted, n: int) -> tuple[Map, float]:
    """(L - shift M)^-1 M in n columns, over a unit: ARPACK's tests are partly absolute."""
    qr, rows = shifted.qr, n + shifted.qr.m

    def solved(x: Array) -> Array:
        return np.asarray(qr.solve(padded(shifted.times_mass(x), rows, DOUBLE)[None], n)[0])

    qr.covering(n)
    first = solved(np.ones(n))
    unit = np.abs(first).max() or 1
    return Map(lambda x: solved(x) / unit, n, complex if np.iscomplexobj(first) else float), unit


def _nearest(shifted: Shifted, n: int, count: int, k: int) -> Nearest:
    """The `count` values nearest the shift in n columns, or as many as stand apart."""
    if (2 * count + 16) * n * 48 > MAX_BYTES:
        raise _failure(f"{count} vectors of {n} coefficients would pass the memory limit.")
    resolvent, unit = _resolvent(shifted, n)
    found = resolvent.dominant(count, k) if n > max(48, 5 * count) else None
    if found is None or (found.crowd and n <= MAX_DENSE):
        masses = [padded(shifted.times_mass(x), n + shifted.qr.m, DOUBLE) for x in np.eye(n)]
        found = Dominant(*scipy.linalg.eig(shifted.qr.solve(np.array(masses), n).T / unit))
    sizes = np.abs(found.values)
    order = np.argsort(-sizes)[:count]
    order = order[sizes[order] > INFINITE * sizes.max(initial=0)]
    offsets, vectors = 1 / found.values[order] / unit, found.vectors[:, order].T
    if found.crowd:
        crowd = 1 / found.crowd / unit
        return Nearest(shifted.shift + offsets, vectors, abs(crowd), shifted.shift + crowd)
    reach = largest(offsets) * (1 if len(order) == count else 1e3)
    return Nearest(shifted.shift + offsets, vectors, reach, None)


def _full_size(shifted: Shifted, limit: int, patient: bool) -> tuple[int, bool]:
    """The size that resolves the resolvent on generic data, and whether one does."""
    qr, problem = shifted.qr, shifted.problem
    generic = noise.pattern(qr.matrix.top + 6 * qr.matrix.stride, 9, 1)[0]
    generic = generic / qr.scales(len(generic))[: len(generic)]
    if not problem.structure.regular:
        is_undetermined(problem, qr, generic, 32 * qr.matrix.stride)
        limit = min(limit, 4096)
    dear = qr.m >= BLOCKED and not patient and limit > (most := max(WIDEST, 8 * qr.m))
    goal = Goal(DOUBLE.eps, most if dear else limit, problem.pieces, patient=patient)
    outcome = grow(qr, generic, goal)
    if outcome.failure and dear and len(outcome.u) == most:
        return most, True
    if outcome.failure and problem.structure.regular:
        raise _failure(f"functions near sigma are not resolved {outcome.failure}.")
    return (32 * qr.matrix.stride, False) if outcome.failure else (len(outcome.u), True)


def _misses(shifted: Shifted, n: int, found: Nearest, radius: float) -> bool:
    """Whether n columns may hold another value within `radius` of the shift."""
    resolvent, unit = _resolvent(shifted, n)
    rest = resolvent.without(padded(found.vectors.T, n, DOUBLE))
    tol = min((1 - radius / found.reach) / DOUBT, LOOSE)
    return bool(abs(rest.glance(tol=tol)) * unit * radius > 1 - DOUBT * tol / 2)


def _last_well(shifted: Shifted, n: int, radius: float) -> int:
    """The row at which the last well beyond n / 2 ends, or 0.

    By Gershgorin's theorem, dominant rows hold no mode within `radius` of the shift. They are a
    barrier, and the first n rows show nothing of a well that lies between two such stretches.
    """
    matrix, mass = shifted.qr.matrix, shifted.mass
    if shifted.problem.space.has_points or not matrix.stored or matrix.top:
        return 0
    first, clear = n // matrix.stride // 2, [np.zeros(0, bool)]
    for start in range(first, FARTHEST // matrix.stride, 4096):
        margins = np.zeros((matrix.stride, 4096))
        try:
            for own, weight in ((matrix, 1), (mass, radius)):
                for row, column, band in own.merged_terms():
                    sizes = np.abs(band.diagonals(start, start + 4096))
                    margins[row] -= weight * sizes.sum(axis=0)
                    if own is matrix and row == column and 0 <= band.lower < band.width:
                        margins[row] += 2 * sizes[band.lower]
        except (IllPosedError, LookupError, ArithmeticError):  # entries may overflow so far out
            break
        clear.append(np.asarray(margins.min(axis=0) > 0))
    edges = first + np.flatnonzero(np.diff(np.concatenate([[False], *clear]).astype(int)) > 0)
    return int(edges[-1]) * matrix.stride if len(edges) > 1 else 0


def _shifted(pencil: Pencil, sigma: complex, offset: float) -> Shifted:
    return Shifted(pencil, sigma + max(offset, abs(sigma) * 1e-13))


def _clusters(
    values: Array, vectors: Array, wanted: Array, margins: Array, stride: int
) -> list[Cluster]:
    clusters, taken = [], np.zeros(len(values), bool)
    for i in wanted:
        if not taken[i]:
            distances = np.abs(values - values[i])
            order = np.argsort(distances)
            ladder = np.minimum(np.append(distances[order], np.inf), margins[i])
            size = int(np.flatnonzero(ladder[:-1] <= TIGHT * ladder[1:])[-1]) + 1
            members = order[:size][~taken[order[:size]]]
            taken[members] = True
            sizes = np.abs(vectors[members]).max(axis=0)
            length = -(-support(sizes > 1e-15 * sizes.max()) // stride) * stride
            clusters.append(
                Cluster(values[members], vectors[members, :length], float(ladder[size]))
            )
    return clusters


def _too_few(found: Nearest, k: int, n: int, resolved: bool) -> ConvergenceError:
    count = len(found.values)
    if found.crowd is not None:
        place = show(found.crowd if found.crowd.imag else found.crowd.real, 3)
        return _failure(
            f"at n = {n}, {count} value(s) lie nearer sigma than about {place}, where the values "
            "crowd together."
        )
    if count < k and resolved:
        return ConvergenceError(
            f"there are only {count} finite eigenvalue(s), as M has low rank. Ask for k={count}."
        )
    return _failure(f"the {k} eigenfunction(s) nearest sigma are not resolved by n = {n}.")


def search(pencil: Pencil, k: int, sigma: complex, max_n: int | None) -> list[Cluster]:
    """Clusters that hold the k values nearest sigma."""
    # The shift stands a little off sigma, which may be an eigenvalue itself.
    offset = 7.3e-4 * Shifted(pencil, sigma + (abs(sigma) or 1e-290) * 1e-9).natural_scale()
    shifted = _shifted(pencil, sigma, offset)
    stride = shifted.qr.matrix.stride
    full, trusted = _full_size(shifted, max_n or 2**20, bool(max_n))
    limit, count, moves = max_n or max(8 * full if trusted else full, 2**14), k + 2 + k // 10, 0
    # With no condition to couple them, high modes need not show in the resolvent at all.
    coupled = shifted.problem.structure.regular and shifted.problem.structure.order
    horizon = 0 if coupled else HORIZON[shifted.qr.m < BLOCKED]
    # Generic data raise layers at the ends, which no eigenfunction near sigma need have.
    n = TRIAL * stride if full > 4 * TRIAL * stride else full
    n, before = min(max(n * 5 // 4, 2 * count + 16, horizon), limit), None
    last_tail = np.inf
    while True:
        tick(f"n = {n}")
        values, vectors, reach, crowd = found = _nearest(shifted, n, count, k)
        if crowd is not None and len(values) < k and n < full:
            n = min(full * 5 // 4, limit)
            continue
        if crowd is not None and len(values) < k:
            if coupled or not max_n or n >= limit:
                raise _too_few(found, k, n, False)
            n = min(2 * n, limit)  # the modes near sigma may lie further out
            continue
        if not len(values):
            raise IllPosedError("M is zero, so there are no finite eigenvalues.")
        wanted = np.argsort(np.abs(values - sigma))[:k]
        tails = np.abs(vectors[wanted, -max(n // 10, 4 * stride) :]).max(axis=1)
        tail = (tails / np.abs(vectors[wanted]).max(axis=1)).max()
        distances = np.abs(values - shifted.shift)
        steady = before is not None and all(
            np.abs(before - values[i]).min() <= 1e-9 * reach for i in wanted
        )
        lopsided = distances.min() < 1e-7 * distances[wanted].max()
        resolved = (trusted and tail <= RESOLVED) or (steady and tail <= 1e-7)
        dear = not max_n and n * (shifted.qr.m + BLOCKED) * count > DEAR
        stalled = dear and tail > last_tail / 2
        if moves < 4 and (lopsided or (offset > reach / 8 and (tail < 1e-3 or n < full))):
            typical = np.abs(values - values[wanted[0]]).max() or reach
            offset, moves = typical * (0.013 + 0.004 * moves), moves + 1
            shifted = _shifted(pencil, sigma, offset)
        elif len(wanted) == k and resolved:
            radius = np.abs(values[wanted] - sigma).max() + abs(shifted.shift - sigma)
            if (well := _last_well(shifted, n, radius)) > n * 0.9:
                if max_n and well > max_n * 0.9:
                    raise _failure(f"a mode near sigma may lie around row {well}, past max_n.")
                limit = max_n or max(limit, 4 * well)
                n = min(well * 5 // 4, limit)
                continue
            margin = 1e-3 * radius + 1e-6 * abs(sigma) * (reach < 1e-6 * abs(sigma))
            if reach > radius + margin * (crowd is None):
                if n >= full or not _misses(shifted, full, found, radius):
                    return _clusters(values, vectors, wanted, reach - distances, stride)
                n = min(full * 5 // 4, limit)
            elif moves < 4 and (crowd is not None or reach > radius + margin - offset):
                offset, moves = offset / 64, moves + 1
                shifted = _shifted(pencil, sigma, offset)
            elif crowd is not None or count > 2 * k + 200:
                raise _failure(f"over {len(values)} values lie equally near sigma.")
            else:
                count += max(count // 2, 2)
                n = max(n, min(2 * count + 16, limit))
        elif n >= limit or stalled or (len(wanted) < k and n > 16 * count + 256):
            raise _too_few(found, k, n, resolved)
        else:
            n, before = min(n * 3 // 2 if tail < 1e-4 else max(2 * n, full * 5 // 4), limit), values
            last_tail = tail
