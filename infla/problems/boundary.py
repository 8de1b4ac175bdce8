"""Conditions on the sides of a rectangle, and what they leave free."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import cast

import numpy as np
import scipy

from infla.adaptive.estimate import ROUNDINGS
from infla.functions.bivariate import Rectangle
from infla.functions.construct import shortened
from infla.functions.fun import Data, Fun, as_fun
from infla.functions.fun2 import Fun2, same_rectangle
from infla.functions.piecewise import cutting
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.functionals import End
from infla.operators.matrices.bands import Band, Sparse, Universal, sparse
from infla.operators.matrices.recombination import SPARE_DEGREES, Recombination
from infla.operators.numbers import DOUBLE, Array, Number, is_number, largest, noise, padded, show
from infla.operators.numbers.domains import Mesh
from infla.operators.numbers.errors import ConvergenceError, DomainError, IllPosedError
from infla.operators.numbers.sampling import require_arity
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.forms import Form
from infla.operators.spaces.series import Series
from infla.problems.conditions import BORDERS, SIDES, Conditions, Periodic, Side, at_ends

NAMES = {("xy".index(axis), end): name for name, (axis, end) in SIDES.items()}
PROBES, INWARD = np.arange(1, 8) / 8 + 0.0123, 1e-3  # along a side, off its symmetries; and off it
NOISE = 1e-9  # of the values just inside: data that are only rounding
LONG, CUT_SHARE = 256, 1 / 16  # coefficients of data that are worth shortening; by this, of tol
ROUNDED, SPREAD = 1e-12, 100  # of a reading's terms, and times its error samples: no clash
VALUE_GAP, SLOPE_GAP = 2e-8, 1e-13  # likewise of the data: half the digits; nearly all


@dataclass
class Edge:
    """One condition: a functional across the rectangle, and its data along a side.

    `end` is None for a periodic one, and `order` is the highest derivative in it.
    """

    functional: Operator
    axis: int
    end: int | None
    order: int
    data: Series

    @property
    def name(self) -> str:
        """The side."""
        return "periodic" if self.end is None else NAMES[self.axis, self.end]


def _along(
    value: Data, axis: int, end: int | None, rectangle: Rectangle, tol: Number = None
) -> Series:
    """Boundary data as a series in the other variable."""
    side, fixed = rectangle[1 - axis], rectangle[axis][end or 0]
    if isinstance(value, Fun2):
        same_rectangle(rectangle, value._rectangle)
        c, doubt = (x.swapaxes(0, axis) for x in (value._c, value._doubt()))
        c, doubt = ((1.0 if end else -1.0) ** np.arange(len(x)) @ x for x in (c, doubt))
        return Series(c, chebyshev(side), DOUBLE, np.outer((-1) ** np.arange(noise.SAMPLES), doubt))
    if isinstance(value, Fun):
        if (value._mesh[0], value._mesh[-1]) != side:
            raise DomainError(f"a Fun given as boundary data must lie on its side, {side}.")
        if len(value._pieces) > 1:
            return _smooth(lambda t: value(t), side, tol)
        return value._pieces[0].at(DOUBLE).in_chebyshev()
    if is_number(value):
        return Fun(value, side)._pieces[0]

    require_arity(value, 2)

    def restricted(t: Number) -> Number:
        return value(t, fixed + 0 * t) if axis else value(fixed + 0 * t, t)

    # Rounding in the fixed coordinate can leave mere noise, as sin(pi x) does at x = 1.
    a, b = rectangle[axis]
    probe = side[0] + (side[1] - side[0]) * PROBES
    inward = fixed + (b - a) * (-INWARD if end else INWARD)
    try:
        scale = largest(np.array([value(*((t, inward) if axis else (inward, t))) for t in probe]))
    except (ArithmeticError, ValueError):  # it need not be defined off the boundary
        scale = 0
    own = largest(np.array([restricted(t) for t in probe]))
    if own < NOISE * scale < np.inf:
        lifted = Fun(lambda t: restricted(t) + scale / INWARD, side, split=False) - scale / INWARD
        return cast(Fun, lifted)._pieces[0]
    return _smooth(restricted, side, tol)


def _smooth(function: Data, side: Mesh, tol: Number) -> Series:
    try:
        with cutting(False):
            series = as_fun(function, side, "boundary data", tol and 4 * tol)._pieces[0]
    except ConvergenceError as error:
        raise ConvergenceError(
            "boundary data are not smooth enough to resolve, and a rectangle has no breakpoints. "
            "Give solve a looser tol, or smooth the data.",
            error.partial,
        ) from None
    return shortened(series, tol * CUT_SHARE) if tol and len(series.c) > LONG else series


def edges_of(
    conditions: Conditions, rectangle: Rectangle, orders: list[int], tol: Number
) -> list[list[Edge]]:
    """The conditions across x, and those across y."""
    edges: list[list[Edge]] = [[], []]
    for functional, value in conditions:
        if isinstance(functional, Periodic):
            zero = _along(0, 0, None, rectangle)
            edges[0] += [
                Edge(Periodic(k), 0, None, k, zero)
                for k in range(orders[0])
                if not functional.order
            ]
            continue
        leaves = [x for x in functional._walk() if not x._operands]
        places = {(x.axis, x.end) for x in leaves if isinstance(x, Side)}
        if len(places) != 1 or not all(isinstance(x, Side) for x in leaves):
            raise TypeError(
                "on a rectangle, conditions come from dirichlet, neumann, robin and periodic."
            )
        (name, end), order = places.pop(), max(x._order for x in leaves if isinstance(x, End))
        for axis in (0, 1) if name == "all" else ("xy".index(name),):
            edges[axis].append(
                Edge(functional, axis, end, order, _along(value, axis, end, rectangle, tol))
            )
    return edges


def check_counts(edges: list[list[Edge]], orders: list[int], elliptic: bool) -> None:
    """Raise, naming the side, unless each direction has as many conditions as its order."""
    for axis, (own, order) in enumerate(zip(edges, orders)):
        counts = {end: sum(x.end == end for x in own) for end in (0, -1)}
        needy = NAMES[axis, min(counts, key=counts.__getitem__)]
        given = ", ".join(f"{count} on the {NAMES[axis, end]}" for end, count in counts.items())
        uneven = elliptic and counts[0] != counts[-1]
        if len(own) != order or uneven:
            remedy = (
                f"Remove {len(own) - order}; note that dirichlet(0) names all four sides."
                if len(own) > order
                else f"The {needy} side needs one, for example dirichlet({needy}=0)."
            )
            raise IllPosedError(
                f"the equation has order {order} in {'xy'[axis]}, so it needs {order} condition(s) "
                f"across {'xy'[axis]}{', half on each side' * elliptic}, but there are {given}. "
                + remedy
            )


def _rows(forms: list[Form], start: int, stop: int) -> Array:
    rows = [form.block(range(1), range(start, stop)) for form in forms]
    return np.vstack([np.zeros((0, stop - start)), *rows])


def _basis(forms: list[Form]) -> tuple[Band, Array] | None:
    """The `Recombination` for some conditions, and its gains; or None if they are dependent."""
    rows = _rows(forms, 0, 4 * len(forms) + SPARE_DEGREES)
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    if not sizes.all() or np.linalg.matrix_rank(rows / sizes) < len(forms):
        return None
    basis = Recombination(partial(_rows, forms), len(forms), DOUBLE)
    return basis, basis.gains


@lru_cache(BORDERS)
def _basis_at(ends: tuple[tuple[int, int], ...], interval: Mesh) -> tuple[Band, Array] | None:
    """That for derivatives at the ends. They hold no data, so sides and problems share it."""
    found = _basis([rules.lower(End(*x), chebyshev(interval)) for x in ends])
    return found and (Universal(found[0]), found[1])


class Direction:
    """The conditions across one direction, and a banded basis that meets them."""

    def __init__(self, edges: list[Edge], interval: Mesh) -> None:
        self.edges, self.count, space = edges, len(edges), chebyshev(interval)
        self.forms = [rules.lower(edge.functional, space) for edge in edges]
        if self.count:
            ends = at_ends([edge.functional for edge in edges])
            found = _basis_at(ends, interval) if len(ends) == self.count else _basis(self.forms)
            if found is None:
                names = " and ".join(sorted({edge.name for edge in edges}))
                raise IllPosedError(f"a condition on the {names} is zero or repeats. Replace it.")
            self.basis, self.gains = found

    def rows(self, start: int, stop: int) -> Array:
        """Some columns of the conditions' rows."""
        return _rows(self.forms, start, stop)

    def slips(self, n: int) -> Array:
        """What n columns of those rows gain if their terms, which may cancel, round apart."""
        rows = [
            sum((q * c[0] * row(0, n) for q, (c, row) in enumerate(form.ranks)), np.zeros(n))
            for form in self.forms
        ]
        return np.asarray(np.vstack([np.zeros((0, n)), *rows]) * (ROUNDINGS * DOUBLE.eps))

    def split(self, n: int) -> tuple[Array, Sparse]:
        """The lifts, which give one condition the value 1, and the free functions; as columns."""
        if not self.count:
            return np.zeros((n, 0)), scipy.sparse.csr_array(scipy.sparse.identity(n))
        whole = sparse(self.basis, range(n), range(n))
        return whole[:, : self.count].toarray() / self.gains, whole[:, self.count :]

    def data(self, n: int, sample: int | None = None) -> Array:
        """The conditions' data as rows of n coefficients, or a sample of their errors."""
        series = [x.data.c if sample is None else x.data.doubt()[sample] for x in self.edges]
        return np.array([padded(c, n, DOUBLE) for c in series]).reshape(self.count, n)


def clashes(
    x: Direction, y: Direction, rectangle: Rectangle, tol: Number
) -> tuple[list[str], float]:
    """The corners at which a derivative's data disagree, and the largest gap between two values.

    A gap that is not negligible, within `tol` or half the digits, is an error.
    """
    found, gap = [], 0.0
    for i, first in enumerate(x.edges):
        for j, second in enumerate(y.edges):
            readings = [
                (direction.rows(0, 2 * (len(edge.data.c) + SPARE_DEGREES))[q], edge.data)
                for direction, q, edge in ((y, j, first), (x, i, second))
            ]
            a, b = (row[: len(data.c)] @ data.c for row, data in readings)
            allowed = sum(
                ROUNDED * np.abs(row[: len(data.c)]) @ np.abs(data.c)
                + SPREAD * largest(data.doubt()[:, : len(row)] @ row[: data.doubt().shape[1]])
                for row, data in readings
            )
            scale = max(
                largest(edge.data.c)
                for edge in (*x.edges, *y.edges)
                if edge.order == min(first.order, second.order)
            )
            values = first.order == second.order == 0
            if abs(a - b) <= allowed + scale * ((tol or VALUE_GAP) / 2 if values else SLOPE_GAP):
                gap = max(gap, abs(a - b) * values)
                continue
            corner = (
                f"({show(rectangle[0][first.end or 0])}, {show(rectangle[1][second.end or 0])})"
            )
            text = f"the {first.name} and {second.name} data clash at the corner {corner}"
            if values:
                raise IllPosedError(
                    f"{text}: they give {show(a)} and {show(b)}, so no continuous solution exists. "
                    "Make them agree there, for example by smoothing one."
                )
            found.append(text)
    return found, gap


def lift(x: Direction, y: Direction, lifts: list[Array], across_x: Array, across_y: Array) -> Array:
    """A function that has these data in all the conditions, by the blending of Gordon and Hall.

    Where two sides disagree at a corner, the one with the higher derivative yields, by
    a spike at that corner, which narrows as n grows.
    """
    if not across_x.any() and not across_y.any():
        return np.zeros((across_y.shape[1], across_x.shape[1]))
    rows_x, rows_y = x.rows(0, across_y.shape[1]), y.rows(0, across_x.shape[1])
    from_x, from_y = across_x @ rows_y.T, rows_x @ across_y.T
    x_yields = np.greater.outer([e.order for e in x.edges], [e.order for e in y.edges])
    corners = np.where(x_yields, from_y, from_x)

    def spikes(rows: Array, miss: Array) -> Array:
        if not miss.any():
            return np.zeros((len(miss), rows.shape[1]))
        taper = np.cos(np.linspace(0, np.pi / 2, rows.shape[1], endpoint=False))
        taper[0] /= 2**0.5
        unit = np.abs(rows * taper).max(axis=1)
        return np.asarray((miss / unit) @ np.linalg.pinv(rows * taper / unit[:, None]).T * taper)

    if corners.size:
        across_x = across_x + spikes(rows_y, corners - from_x)
        # Between two values the gap is negligible, and the blend spreads it smoothly.
        steep = np.array([[edge.order > 0] for edge in y.edges])
        across_y = across_y + spikes(rows_x, (corners - from_y).T * steep)
    return np.asarray(lifts[0] @ (across_x - corners @ lifts[1].T) + across_y.T @ lifts[1].T)
