"""Finding the values nearest sigma, roughly and in double, by shift-and-invert.

The inverse is the QR's least-squares one, in all the rows that n columns touch. It is no larger
than the true resolvent, so truncation alone puts no value close to the shift.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from infla.adaptive.border import TAIL_SHARE
from infla.adaptive.progress import tick
from infla.adaptive.qr import BROAD, MAX_BYTES
from infla.adaptive.stopping import Goal, grow
from infla.operators.numbers import DOUBLE, Array, largest, noise, padded, show, support
from infla.operators.numbers.arithmetic import TINY
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.solvers.eigen.arnoldi import DOUBT, LOOSE, Dominant, Map
from infla.solvers.eigen.moves import (
    MAX_MOVES,
    MAX_TIES,
    Coverage,
    coverage,
    fewest_columns,
    is_badly_placed,
    is_futile,
    is_resolved,
    next_size,
    values_sought,
)
from infla.solvers.eigen.shifted import Shifted, Shifts
from infla.solvers.linear.uniqueness import is_undetermined

WIDEST, WIDTHS = 2**15, 8  # columns, or bandwidths, past which a wide resolvent is not followed
LONGEST, SINGULAR_LONGEST = 2**20, 4096  # likewise of a narrow one; and of one that may be rough
ROOM, FEWEST_TRIED = 8, 2**14  # times the resolvent's size, and outright: the most columns
TRIAL, ROUGH_TRIAL = 1024, 32  # columns of a block, tried first if it takes far more; or never ends
GENERIC, SEED = 6, 9  # the coefficients of generic data, and their pattern
INFINITE = 1e-14  # of the largest inverse value: a smaller one stands for an infinite value
FAR_REACH = 1e3  # times the farthest value, if there are no others
SMALL, DENSE_SHARE = 48, 5  # columns, or so many a value, up to which a dense solve beats ARPACK
MAX_DENSE = 1200  # the largest dense solve that stands in where ARPACK does not converge
KRYLOV_BYTES = 48  # for an entry of a Krylov vector: complex, and held three times
HORIZON = {True: 2048, False: 512}  # the least n with no boundary rows, in a narrow and a wide band
FARTHEST, SCAN = 2**16, 4096  # the rows that are scanned for a well beyond those; and at a time
INSIDE = 0.9  # the share of the columns that a well must end within
TIGHT = 1e-4  # values this much closer to each other than to the rest form a cluster
NEGLIGIBLE = 1e-15  # of a rough vector: entries that are dropped
# The shift stands off sigma, which may be a value, by uneven shares of the scale.
OFFSET, LEAST_OFFSET, NUDGE = 7.3e-4, 1e-13, 1e-9
NEW_OFFSET, OFFSET_STEP, NEARER = 0.013, 0.004, 64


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


def _table(shifted: Shifted, n: int) -> Array:
    """(L - shift M)^-1 M in n columns, as a matrix."""
    qr = shifted.qr
    return qr.solve(padded(shifted.mass_columns(n), n + qr.m, DOUBLE, -1), n).T


def _resolvent(shifted: Shifted, n: int) -> tuple[Map, float]:
    """That map, over a unit: ARPACK's tests are partly absolute."""
    qr, rows = shifted.qr, n + shifted.qr.m

    def solved(x: Array) -> Array:
        return np.asarray(qr.solve(padded(shifted.times_mass(x), rows, DOUBLE)[None], n)[0])

    qr.covering(n)
    first = solved(np.ones(n))
    unit = np.abs(first).max() or 1
    return Map(lambda x: solved(x) / unit, n, complex if np.iscomplexobj(first) else float), unit


def _nearest(shifted: Shifted, n: int, count: int, k: int) -> Nearest:
    """The `count` values nearest the shift in n columns, or as many as stand apart."""
    if fewest_columns(count) * n * KRYLOV_BYTES > MAX_BYTES:
        raise _failure(f"{count} vectors of {n} coefficients would pass the memory limit.")
    resolvent, unit = _resolvent(shifted, n)
    found = resolvent.dominant(count, k) if n > max(SMALL, DENSE_SHARE * count) else None
    if found is None or (found.crowd and n <= MAX_DENSE):
        found = Dominant(*scipy.linalg.eig(_table(shifted, n) / unit))
    sizes = np.abs(found.values)
    order = np.argsort(-sizes)[:count]
    order = order[sizes[order] > INFINITE * sizes.max(initial=0)]
    offsets, vectors = 1 / found.values[order] / unit, found.vectors[:, order].T
    if found.crowd:
        crowd = 1 / found.crowd / unit
        return Nearest(shifted.shift + offsets, vectors, abs(crowd), shifted.shift + crowd)
    reach = largest(offsets) * (1 if len(order) == count else FAR_REACH)
    return Nearest(shifted.shift + offsets, vectors, reach, None)


def _full_size(shifted: Shifted, limit: int, patient: bool) -> tuple[int, bool]:
    """The size that resolves the resolvent on generic data, and whether one does."""
    qr, problem = shifted.qr, shifted.problem
    generic = noise.pattern(qr.matrix.top + GENERIC * qr.matrix.stride, SEED, 1)[0]
    generic = generic / qr.scales(len(generic))[: len(generic)]
    if not problem.structure.regular:
        is_undetermined(problem, qr, generic, ROUGH_TRIAL * qr.matrix.stride)
        limit = min(limit, SINGULAR_LONGEST)
    dear = qr.m >= BROAD and not patient and limit > (most := max(WIDEST, WIDTHS * qr.m))
    goal = Goal(DOUBLE.eps, most if dear else limit, problem.pieces, patient=patient)
    outcome = grow(qr, generic, goal)
    if outcome.failure and dear and len(outcome.u) == most:
        return most, True
    if outcome.failure and problem.structure.regular:
        raise _failure(f"functions near sigma are not resolved {outcome.failure}.")
    return (ROUGH_TRIAL * qr.matrix.stride, False) if outcome.failure else (len(outcome.u), True)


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
    for start in range(first, FARTHEST // matrix.stride, SCAN):
        margins = np.zeros((matrix.stride, SCAN))
        try:
            for own, weight in ((matrix, 1), (mass, radius)):
                for row, column, band in own.merged_terms():
                    sizes = np.abs(band.diagonals(start, start + SCAN))
                    margins[row] -= weight * sizes.sum(axis=0)
                    if own is matrix and row == column and 0 <= band.lower < band.width:
                        margins[row] += 2 * sizes[band.lower]
        except (IllPosedError, LookupError, ArithmeticError):  # entries may overflow so far out
            break
        clear.append(np.asarray(margins.min(axis=0) > 0))
    edges = first + np.flatnonzero(np.diff(np.concatenate([[False], *clear]).astype(int)) > 0)
    return int(edges[-1]) * matrix.stride if len(edges) > 1 else 0


def beside(sigma: complex, offset: float) -> complex:
    """A shift that is not sigma itself."""
    return sigma + max(offset, abs(sigma) * LEAST_OFFSET)


def clusters_of(
    values: Array, vectors: Array, wanted: Array, margins: Array, stride: int
) -> list[Cluster]:
    """The wanted values, each with those that are far nearer to it than to the rest."""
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
            length = -(-support(sizes > NEGLIGIBLE * sizes.max()) // stride) * stride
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


def search(shifts: Shifts, k: int, sigma: complex, max_n: int | None) -> list[Cluster]:
    """Clusters that hold the k values nearest sigma. It acts on the decisions in `moves`."""
    offset = OFFSET * shifts.at(sigma + (abs(sigma) or TINY) * NUDGE).natural_scale()
    shifted = shifts.at(beside(sigma, offset))
    stride, structure = shifted.qr.matrix.stride, shifted.problem.structure
    full, trusted = _full_size(shifted, max_n or LONGEST, bool(max_n))
    limit = max_n or max(ROOM * full if trusted else full, FEWEST_TRIED)
    # With no condition to couple them, high modes need not show in the resolvent at all.
    coupled, count, moves = structure.regular and structure.order, values_sought(k), 0
    horizon = 0 if coupled else HORIZON[shifted.qr.m < BROAD]
    # Generic data raise layers at the ends, which no eigenfunction near sigma need have.
    n = TRIAL * stride if full > 4 * TRIAL * stride else full
    n = max(n + n // 4, fewest_columns(count), horizon)
    before, last_tail, ample = np.full(1, np.inf), np.inf, full + full // 4
    while True:
        tick(f"n = {(n := min(n, limit))}")
        values, vectors, reach, crowd = found = _nearest(shifted, n, count, k)
        if crowd is not None and len(values) < k:  # the modes near sigma may lie further out
            if n >= limit or (n >= full and (coupled or not max_n)):
                raise _too_few(found, k, n, False)
            n = ample if n < full else 2 * n
            continue
        if not len(values):
            raise IllPosedError("M is zero, so there are no finite eigenvalues.")
        wanted, distances = np.argsort(np.abs(values - sigma))[:k], np.abs(values - shifted.shift)
        tails = np.abs(vectors[wanted, -max(n // TAIL_SHARE, 4 * stride) :]).max(axis=1)
        tail = (tails / np.abs(vectors[wanted]).max(axis=1)).max()
        change = max(np.abs(before - values[i]).min() for i in wanted) / reach
        resolved = is_resolved(tail, change, trusted)
        spread = distances.min() / distances[wanted].max()
        if moves < MAX_MOVES and is_badly_placed(spread, offset / reach, tail, n < full):
            typical = np.abs(values - values[wanted[0]]).max() or reach
            offset, moves = typical * (NEW_OFFSET + OFFSET_STEP * moves), moves + 1
            shifted = shifts.at(beside(sigma, offset))
            continue
        if len(wanted) < k or not resolved:
            work = 0 if max_n else n * (shifted.qr.m + BROAD) * count
            if n >= limit or is_futile(n, count, len(wanted) < k, work, tail, last_tail):
                raise _too_few(found, k, n, resolved)
            n, before, last_tail = next_size(n, tail, ample), values, tail
            continue
        radius = np.abs(values[wanted] - sigma).max() + abs(shifted.shift - sigma)
        if (well := _last_well(shifted, n, radius)) > n * INSIDE:
            if max_n and well > max_n * INSIDE:
                raise _failure(f"a mode near sigma may lie around row {well}, past max_n.")
            n, limit = well + well // 4, max_n or max(limit, 4 * well)
            continue
        match coverage(reach, radius, offset * (moves < MAX_MOVES), abs(sigma), crowd is not None):
            case Coverage.WHOLE if n >= full or not _misses(shifted, full, found, radius):
                return clusters_of(values, vectors, wanted, reach - distances, stride)
            case Coverage.WHOLE:
                n = ample
            case Coverage.OFF_CENTRE:
                offset, moves = offset / NEARER, moves + 1
                shifted = shifted.moved(beside(sigma, offset))
            case Coverage.TIED if crowd is None and count <= 2 * k + MAX_TIES:
                count += max(count // 2, 2)
                n = max(n, fewest_columns(count))
            case Coverage.TIED:
                raise _failure(f"over {len(values)} values lie equally near sigma.")
