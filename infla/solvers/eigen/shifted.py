"""The pencil L - value M with its conditions, factored at one shift."""

from __future__ import annotations

import copy

import numpy as np

from infla.adaptive.matrix import AlmostBanded
from infla.operators.algebra.layout import block_form
from infla.operators.numbers import Array, Number, largest, support
from infla.operators.spaces.forms import BlockForm
from infla.problems.pencil import Pencil
from infla.problems.problem import Problem
from infla.solvers.linear.solver import ULTRASPHERICAL


class Shifted:
    """A = L - shift M under the conditions, and M in the same rows, at the working precision."""

    def __init__(self, pencil: Pencil, shift: Number) -> None:
        self.shift, self.units = shift, pencil.units
        self.problem = problem = Problem(
            pencil.L - shift * pencil.M, pencil.conditions, pencil.setting
        )
        self.solver = ULTRASPHERICAL.solver(problem)
        self.qr, self.arithmetic = self.solver.qr, problem.arithmetic
        own = block_form(problem.split(pencil.M), problem.spaces, problem.spaces)
        ranges = problem.equations.ranges
        entries = {(i, j): form.into(ranges[i]) for (i, j), form in own.entries.items()}
        self.mass = AlmostBanded(BlockForm(entries, problem.spaces, ranges), [], self.arithmetic)

    def times_mass(self, u: Array) -> Array:
        """M u, with zeros in the conditions' rows."""
        terms, size = self.mass.products(u)
        top = self.qr.matrix.top
        image = self.arithmetic.zeros(top + len(size), u, *(value for _, value in terms))
        for rows, value in terms:
            image[top:][rows] += value
        return image[: support(image) or 1]

    def moved(self, shift: Number) -> Shifted:
        """The same pencil at a shift nearby, for the search: only its QR is new."""
        other = copy.copy(self)
        other.shift, other.qr = shift, self.qr.shifted(shift - self.shift, self.mass)
        return other

    def is_real(self) -> bool:
        """Whether the matrix is real, as far as it has been factored."""
        return not any(x.is_complex() for x in self.qr.extend(1).panels)

    def natural_scale(self) -> float:
        """The size of a change in the shift that matters to the first few coefficients."""
        stride = self.mass.stride
        u = np.cos(np.arange((4.0 + max(self.problem.structure.highest)) * stride))
        own, mass = (x.products(u)[1][x.top :] for x in (self.qr.matrix, self.mass))
        sizes = [(largest(own[e::stride]), largest(mass[e::stride])) for e in range(stride)]
        return min((float(a / b) for a, b in sizes if a and b), default=1.0)
