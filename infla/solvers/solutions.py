"""What `solve` returns: a Fun or a sequence, with a report."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from infla.functions.fun import Fun, Item, Several, read_only
from infla.functions.piecewise import Piecewise
from infla.functions.resolve import UNEXPLAINED
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.numbers import Arithmetic, Array, Number, divided, noise
from infla.operators.numbers.domains import Point
from infla.operators.spaces.series import Pieces, Series
from infla.solvers.report import Report
from infla.vectors.entries import Entries, with_samples
from infla.vectors.tails import written_out
from infla.vectors.vector import Vector

SHAPED = 4096  # coefficients of a solution that its error samples follow
WILDEST = 10  # times its size: the error that a solution with no digit passes on
LOOSEST_JOIN = 1e-4  # of its size: what joining a solution's pieces may lose, however wrong it is


class Solution(Fun):
    """A Fun that came from a solve."""

    __slots__ = ("_report",)
    _report: Report

    @property
    def report(self) -> Report:
        """How it was found, and how wrong it may be."""
        return self._report


def error_samples(c: Array, error: Number, cut: Number, arithmetic: Arithmetic) -> Array:
    """Error samples for a solution: a smooth part, one shaped like itself, and the lost tail."""
    keep, seed = min(len(c), SHAPED), noise.seed_of(c)
    sizes, shape = np.abs(c), arithmetic.zeros(keep + 2)
    np.multiply(sizes[:keep], error / (np.add.reduce(sizes) or 1) / 4, shape[:keep])
    shape[keep:] = arithmetic.number(cut / 2 if keep == len(c) else 0)
    shape[:3] += error / 16
    return np.asarray(shape * noise.pattern(keep + 2, seed))


def solution(pieces: Pieces, report: Report, cuts: Iterable[Point] = ()) -> Solution:
    """A Fun that carries its report, and remembers the report's error through arithmetic."""
    arithmetic, bits, size = pieces[0].arithmetic, report._bits, report._size
    error, cut = (
        arithmetic.number(min(x, WILDEST * size)) for x in (report.error, report.truncation_error)
    )
    own = tuple(
        Series(x.c, x.space, arithmetic, error_samples(x.c, error, cut, arithmetic), None, bits)
        for x in pieces
    )
    tol = min(cut / (size or 1), LOOSEST_JOIN) * (cut > UNEXPLAINED * arithmetic.eps * size)
    result = Solution._of(Piecewise(own, dict.fromkeys(cuts, tol)))
    result._report = report
    return result


class SequenceSolution(Vector):
    """A `Vector` that came from a solve. It is zero past `coefficients`."""

    _gives_arrays = False  # whether A @ v is an array, as it is for the list that it came from

    def __init__(self, entries: Entries, report: Report) -> None:
        self._entries, self._report = entries, report

    @property
    def coefficients(self) -> Array:
        """The entries up to the chop, read-only; if two-sided, in the order 0, -1, 1, -2, ..."""
        arithmetic = self._entries.arithmetic
        return read_only(arithmetic.export(written_out(self._entries, arithmetic)[0]))

    @property
    def report(self) -> Report:
        """How it was found, and how wrong any entry may be."""
        return self._report

    def _tracked(self) -> Entries:
        """Half of the error is taken to be shaped like the vector, and half to be spread."""
        own, size = self._entries, self._report._size
        rows, error = (
            with_samples(own.table, own.arithmetic),
            min(self._report.error, WILDEST * size),
        )
        shape = (
            divided(rows[0], size or 1) * noise.pattern(1) + noise.pattern(len(own.index), 1) / 4
        )
        rows[1:] = shape * (own.arithmetic.number(error) / 4)
        return replace(own, table=rows)

    def _part(self, entries: Callable[[Entries], Entries]) -> SequenceSolution:
        return SequenceSolution(entries(self._entries), self._report)

    def __repr__(self) -> str:
        return f"Sequence with {len(self._entries.index)} entries before its chop"


@rules.compose.register(Operator, SequenceSolution)
def _apply(operator: Operator, v: SequenceSolution) -> Number:
    return operator @ v.coefficients if v._gives_arrays else rules.image(operator, v)


Unknown: TypeAlias = Solution | SequenceSolution


def packed(solutions: Sequence[Item]) -> Item | Several[Item]:
    """One solution, or a tuple for a system."""
    return solutions[0] if len(solutions) == 1 else Several(solutions)


def with_report(pieces: Pieces, report: Report, cuts: Iterable[Point] = ()) -> Unknown:
    """An unknown as users get it."""
    if pieces[0].space.has_points:
        return solution(pieces, report, cuts)
    c, space, arithmetic = pieces[0].c, pieces[0].space, pieces[0].arithmetic
    v = SequenceSolution(Entries.of_coefficients(c[None], arithmetic, space.is_two_sided), report)
    v._gives_arrays = not space.is_two_sided
    return v


def like_data(solutions: list[Item], sides: Sequence[object]) -> list[Item]:
    """The solutions, as Vectors in every way if a right-hand side was one."""
    for v in solutions if any(isinstance(f, Vector) or callable(f) for f in sides) else ():
        if isinstance(v, SequenceSolution):
            v._gives_arrays = False
    return solutions
