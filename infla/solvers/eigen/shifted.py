"""The pencil L - value M with its conditions, factored at one shift."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Never, Protocol

import numpy as np

from infla.adaptive.decay import power_tail
from infla.adaptive.estimate import MEASURED, Gauge, Perturbations
from infla.adaptive.inverse import Inverse
from infla.adaptive.matrix import AlmostBanded
from infla.adaptive.qr import FIRST_PANEL
from infla.functions.ends.tables import Table
from infla.operators.algebra.layout import block_form
from infla.operators.numbers import Arithmetic, Array, Number, largest, norm, summed, support
from infla.operators.numbers.domains import Point
from infla.operators.numbers.errors import InflaError
from infla.operators.numbers.precision import working
from infla.operators.spaces.forms import BlockForm
from infla.operators.spaces.series import Pieces
from infla.problems.pencil import Pencil
from infla.problems.problem import Problem
from infla.problems.uncertain import uncertain_terms
from infla.solvers.linear import uncertainty
from infla.solvers.linear.method import ULTRASPHERICAL
from infla.solvers.linear.schemes import Scheme
from infla.solvers.linear.solver import Options, Solver
from infla.solvers.report import Report
from infla.solvers.solutions import Unknown, with_report

UNDERSTATED = 1000  # by which an image's forecast size is lowered, to set its tolerance


class Part(NamedTuple):
    """An unknown, what cutting its series loses, and the error of evaluating them."""

    pieces: Pieces
    lost: Number
    evaluation: Number
    table: Table | None = None  # in place of the pieces, if an end is open


class Factored(Protocol):
    """A = L - shift M under the conditions, with M in the same rows, for inverse iteration.

    Attributes
    ----------
    m, columns
        The lower bandwidth, and the size of the last solve.
    units, cuts
        The user's unknowns over these; and the knots that are only cuts.
    """

    shift: Number
    inverse: Inverse[int, Never]
    gauges: Sequence[Gauge[Any]]
    m: int
    columns: int
    units: tuple[float, ...]
    cuts: frozenset[Point]

    def is_real(self) -> bool:
        """Whether the matrix is real."""

    def times_mass(self, u: Array) -> Array:
        """M u. Where M differentiates, it has a share in the conditions at breakpoints too."""

    def solved(self, u: Array, options: Options, growth: Number) -> Array:
        """A^-1 M u, which is expected to be `growth` times larger, if that is not 0."""

    def tail(self) -> Number:
        """The relative truncation error of the last of those."""

    def perturbations(self, f: Array, u: Array) -> Perturbations:
        """All that may be wrong in A u = f, beside f."""

    def in_users_units(self, u: Array) -> Array:
        """A vector, with each unknown scaled back."""

    def inner(self, u: Array, v: Array) -> Number:
        """The L2 inner product in the user's units, or that of sequences."""

    def bits(self) -> float:
        """The precision of the coarsest datum read so far, if below the working one."""
        return math.inf

    def lead(self, u: Array) -> Array:
        """The coefficients that set a vector's sign."""
        return self.in_users_units(u)

    def unknowns(self, u: Array) -> list[Part]:
        """The functions in a vector."""

    def finished(self, part: Part, report: Report) -> Unknown:
        """One of them, as users get it."""
        return with_report(part.pieces, report, self.cuts)


class Shifted(Factored):
    """That by the adaptive QR, at the working precision.

    It `is_steady` if M is of such low order that every shift has one structure and one border.
    """

    def __init__(self, pencil: Pencil, shift: Number) -> None:
        self.shift, self.units = shift, pencil.units
        self.problem = problem = Problem(
            pencil.L - shift * pencil.M, pencil.conditions, pencil.setting
        )
        self.solver = ULTRASPHERICAL.solver(problem)
        self.qr, self.arithmetic = self.solver.qr, problem.arithmetic
        self.inverse, self.gauges, self.m = self.qr, self.solver.gauges, self.qr.m
        self.cuts, self.base, grid = pencil.setting.cuts, shift, problem.split(pencil.M)
        self.uncertain_mass = uncertain_terms(grid, problem.mesh, problem.space, self.arithmetic)
        own = block_form(grid, problem.spaces, problem.spaces)
        ranges = problem.equations.ranges
        order = max(x.order - y.order for x, y in zip(own.ranges, problem.spaces))
        is_plain = problem.count == 1 and not problem.integrations
        is_joined_alike = problem.pieces == 1 or (problem.structure.regular and not order)
        self.is_steady = is_plain and is_joined_alike and order < (problem.structure.order or 0)
        entries = {(i, j): form.into(ranges[i]) for (i, j), form in own.entries.items()}
        self.mass = AlmostBanded(BlockForm(entries, problem.spaces, ranges), [], self.arithmetic)
        self.pencil, self.jumps = pencil, problem.border_of(pencil.M)

    def times_mass(self, u: Array) -> Array:
        image = np.concatenate([self.arithmetic.zeros(self.qr.matrix.top), self.mass.times(u)])
        if self.jumps:
            image = summed(image, self.jumps.products(u, True)[0], self.arithmetic)
        return image[: support(image) or 1]

    def mass_columns(self, n: int) -> Array:
        """The first n columns of M, with the conditions' rows, as the rows of an array."""
        top = self.jumps.dense(0, n).T if self.jumps else np.zeros((n, self.qr.matrix.top))
        return np.hstack([top, self.mass.columns(n)])

    def moved(self, shift: Number) -> Shifted:
        """The same pencil at another shift, with the rows that are at hand.

        The two shifts stand in terms of their own, so the new one should not be far the smaller.
        """
        if self.jumps:  # the conditions move too
            return Shifted(self.pencil, shift)
        other, matrix = copy.copy(self), self.problem.matrix.minus(shift - self.base, self.mass)
        scheme = Scheme(self.problem, matrix, self.solver.scheme.ranges)
        other.shift, other.solver = shift, Solver(scheme)
        other.inverse = other.qr = other.solver.qr
        other.m = other.qr.m
        return other

    def is_real(self) -> bool:
        return not any(x.is_complex() for x in self.qr.extend(1).panels)

    def solved(self, u: Array, options: Options, growth: Number) -> Array:
        reference = tuple(
            gauge.peak(u)[0] * growth / UNDERSTATED for gauge in self.gauges if growth
        )
        outcome = self.solver.grow(
            self.times_mass(u), options := options._replace(reference=reference)
        )
        self.columns, self.last = len(outcome.u), (outcome, options)
        return outcome.u[: max(outcome.lengths or [len(outcome.u)]) * self.mass.stride]

    def bits(self) -> float:
        return uncertainty.coarsest_bits(self.problem, [])

    def tail(self) -> Number:
        return max(self.solver.tails(*self.last)) / norm(self.last[0].u)

    def perturbations(self, f: Array, u: Array) -> Perturbations:
        scheme, blocks = self.solver.scheme, self.solver.scheme.blocks(u)
        doubt = uncertainty.operator_doubt(scheme, blocks)
        if self.shift != self.base:
            more = uncertainty.operator_doubt(scheme, blocks, self.uncertain_mass)
            if more is not None:
                more = more * (self.base - self.shift)
                doubt = more if doubt is None else summed(doubt, more, self.arithmetic)
        return Perturbations.of(
            self.qr.matrix, f, u, (None, doubt), uncertainty.entry_eps(self.problem)
        )

    def in_users_units(self, u: Array) -> Array:
        if len(self.units) == 1:
            return u
        unknowns = np.arange(len(u)) % self.mass.stride // self.problem.pieces
        return np.asarray(u * np.array(self.units)[unknowns])

    def inner(self, u: Array, v: Array) -> Number:
        blocks = (self.solver.scheme.blocks(self.in_users_units(x)) for x in (u, v))
        return sum(
            space.inner(a, b, self.arithmetic) for space, a, b in zip(self.problem.spaces, *blocks)
        )

    def unknowns(self, u: Array) -> list[Part]:
        return [
            Part(
                own,
                MEASURED * max(power_tail(x.c, self.arithmetic.eps) for x in own),
                max(x.evaluation_error() for x in own),
            )
            for own in self.problem.series(self.solver.scheme.blocks(u))
        ]

    def natural_scale(self) -> float:
        """The size of a change in the shift that matters to the first few coefficients."""
        stride = self.mass.stride
        u = np.cos(np.arange((4.0 + max(self.problem.structure.highest)) * stride))
        own, mass = (x.products(u)[1][x.top :] for x in (self.qr.matrix, self.mass))
        sizes = [(largest(own[e::stride]), largest(mass[e::stride])) for e in range(stride)]
        return min((float(a / b) for a, b in sizes if a and b), default=1.0)


class Shifts:
    """The factors at any shift, which reuse the rows of earlier ones.

    If the pencil is steady, all start from L itself. Otherwise one that is `near` a value starts
    from an earlier such one of no larger size, if it can.
    """

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self.least: Shifted | None = None
        self._bases: dict[Arithmetic, Shifted | None] = {}

    def base(self) -> Shifted | None:
        """L alone at the working precision, if the pencil is steady."""
        if working() not in self._bases:
            self._bases[working()] = self._steady()
        return self._bases[working()]

    def _steady(self) -> Shifted | None:
        space = self.pencil.setting.space
        if not space.has_points or space.is_periodic or len(self.pencil.units) > 1:
            return None
        try:
            base = Shifted(self.pencil, 0)
        except InflaError:  # the conditions may be those of M's order
            return None
        if not base.is_steady:
            return None
        for matrix in (base.qr.matrix, base.mass):
            if working().is_double and matrix.stored:  # in one stretch, since each costs many calls
                matrix.bands.cover(0, (FIRST_PANEL[1] + matrix.lower) // matrix.stride + 2)
        return base

    def at(self, shift: Number) -> Shifted:
        """The factors at one shift."""
        return base.moved(shift) if (base := self.base()) else Shifted(self.pencil, shift)

    def near(self, shift: Number) -> Shifted:
        """Those at a shift beside a value."""
        least = self.least
        is_alike = least and least.arithmetic is working() and (shift.imag or not least.shift.imag)
        if least and is_alike and abs(least.shift) <= abs(shift):
            return least.moved(shift)
        self.least = self.at(shift)
        return self.least
