"""What a step in time asks of space, be that an interval or the indices of a sequence.

A state is an array [piece, unknown, term]. Stages add a first axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from infla.adaptive.blocks import BlockBanded
from infla.operators.numbers import DOUBLE, Array, noise
from infla.problems.time.program import Law
from infla.solvers.report import Report
from infla.solvers.solutions import Unknown

Carry: TypeAlias = Callable[[Array], Array]  # states, from one layout to the next
Coefficients: TypeAlias = dict[tuple[object, ...], Array]  # of a linearisation, by their terms
AHEAD = 0.3  # of the tolerance: a tail that is refined before it can spoil a step
SPARE = 0.02  # likewise: what may be lost in coarsening


class Layout(Protocol):
    """Where the resolution lies. It is light, as each step of a result keeps its own."""

    def sup(self, c: Array) -> Array:
        """The largest modulus of each unknown."""

    def tails(self, c: Array) -> Array:
        """[place, unknown]: about how much is cut off."""

    def refined(self, marked: Array) -> tuple[Self, Carry] | None:
        """A layout that is finer at the marked places, or None if it cannot be."""

    def adapted(self, c: Array, allowed: Array, loads: Array) -> tuple[Self, Carry] | None:
        """One for the step after this one, or None if it is the same. See `Waves` for `loads`."""

    def jitter(self, c: Array) -> tuple[Array, float]:
        """What a rounding of x does to each unknown; and that rounding, over the length."""

    def unknown(self, c: Array, report: Report) -> Unknown:
        """An array [piece, term] as users get it."""

    def points(self, count: int) -> Array:
        """Rising points that show all of a state, `count` or more if there are that many."""

    def values(self, c: Array, points: Array) -> Array:
        """An array [piece, term] at some points."""


L = TypeVar("L", bound=Layout)


class Waves(NamedTuple):
    """At each place: the fastest rate of a wave that grows, and how well the place resolves it.

    A `load` above 1 is too much. If it `is_ill_posed`, ever shorter waves grow ever faster.
    """

    rates: Array
    loads: Array
    is_ill_posed: bool

    def loads_over(self, time: float) -> Array:
        """Those of the waves that have time to grow."""
        return np.where(self.rates * time > 1, self.loads, 0)


@dataclass
class Pencil:
    """The matrices z M - J, in the form of `BlockBanded`: `blocks` and `border` are those of -J.

    Attributes
    ----------
    rows
        For each row, its place among the rates and then the constraints; or -1.
    columns
        For each entry of a state, its column.
    """

    blocks: Array
    border: Array
    at: Array
    block_mass: Array | float
    border_mass: Array | float
    rows: Array
    columns: Array


class Grid(Protocol[L]):
    """A problem, discretised on a layout."""

    layout: L

    def on(self, layout: L) -> Grid[L]:
        """The same on another layout."""

    def start(self) -> Array:
        """The initial state."""

    def ripple(self) -> Array:
        """A state of size 1 with no symmetry."""

    def residual(self, laws: list[Law], stages: Array) -> tuple[Array, Array]:
        """The rates, and the constraints that must be zero."""

    def coefficients(self, laws: list[Law], stages: Array) -> Coefficients:
        """Those of the linearisation, with a first axis for the stage."""

    def pencil(self, a: Coefficients, scale: Array) -> Pencil:
        """From the coefficients at one time."""

    def waves(self, a: Coefficients) -> Waves:
        """What the coefficients do to waves."""

    def require_determined(self, a: Coefficients) -> None:
        """Raise if the conditions stand at the wrong ends."""


class Resolvents:
    """The inverses of a pencil at several shifts, in one banded factorisation."""

    def __init__(self, pencil: Pencil, shifts: Array, scale: Array) -> None:
        self.pencil, self.count, z = pencil, len(shifts), shifts[:, None, None]
        pieces, height, width = pencil.blocks.shape
        self.inner, self.n = pieces * height, pieces * width
        sizes = np.ones(self.n)
        sizes[pencil.columns] = scale[:, None]
        self.matrix = BlockBanded(
            (pencil.blocks + z[:, None] * pencil.block_mass).reshape(
                len(z) * pieces, height, width
            ),
            (pencil.border + z * pencil.border_mass).reshape(-1, 2 * width),
            (pencil.at + pieces * np.arange(self.count)[:, None]).ravel(),
            np.tile(sizes, self.count),
        )

    def _solved(self, b: Array) -> Array:
        return np.asarray(
            self.matrix.solve(b[None]).reshape(self.count, -1)[:, self.pencil.columns]
        )

    def __call__(self, rates: Array, constraints: Array) -> Array:
        """A state for each shift."""
        parts = rates.reshape(self.count, -1), constraints, np.zeros((self.count, 1))
        b = np.hstack(parts)[:, self.pencil.rows]
        return self._solved(np.append(b[:, : self.inner], b[:, self.inner :]))

    def noise(self, state: Array) -> Array:
        """What one rounding of each term in each equation does to a state like this."""
        x = np.zeros(self.n)
        x[self.pencil.columns] = np.abs(state)
        terms = self.matrix.times(np.tile(x, self.count), absolute=True)
        return self._solved(DOUBLE.eps * terms * noise.pattern(len(terms))[0])
