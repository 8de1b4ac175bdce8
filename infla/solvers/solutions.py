"""What `solve` returns: a Fun or a sequence, with a report."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Integral
from operator import index as integer
from typing import NoReturn, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from infla.functions.fun import Fun, Item, Several, read_only
from infla.functions.piecewise import Piecewise
from infla.functions.resolve import UNEXPLAINED
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.numbers import Arithmetic, Array, Number, noise, padded
from infla.operators.numbers.domains import Point
from infla.operators.spaces.series import Pieces, Series
from infla.solvers.report import Report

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
    shape = padded(np.abs(c[:keep]) / (np.abs(c).sum() or 1), keep + 2, arithmetic)
    shape[:3] += 1 / 4
    shape *= error / 4
    shape[keep:] += cut / 2 if keep == len(c) else 0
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


class SequenceSolution:
    """An infinite sequence, of which ``v[i]`` is any entry. It is zero past `coefficients`."""

    def __init__(self, series: Series, report: Report) -> None:
        self._series, self._report = series, report

    @property
    def coefficients(self) -> Array:
        """The entries up to the chop, read-only."""
        return read_only(self._series.arithmetic.export(self._series.c))

    @property
    def report(self) -> Report:
        """How it was found, and how wrong any entry may be."""
        return self._report

    def __getitem__(self, key: SupportsIndex | slice | ArrayLike) -> Number:
        c, arithmetic = self._series.c, self._series.arithmetic
        if isinstance(key, slice):
            if key.stop is None or key.stop < 0:
                raise IndexError("the sequence is infinite: give the slice an end, as in v[:10].")
            key = np.arange(*map(integer, (key.start or 0, key.stop, key.step or 1)))
        index = np.asarray(min(int(key), len(c)) if isinstance(key, Integral) else key)
        if index.dtype.kind not in "iu" or (index < 0).any():
            raise IndexError("the entries of a sequence are counted by integers from 0.")
        return arithmetic.export(
            np.append(c, c[0] * 0)[np.minimum(index.astype(np.uint64), np.uint64(len(c)))]
        )

    def __iter__(self) -> NoReturn:
        raise TypeError("the sequence is infinite. Use v.coefficients, or a slice such as v[:10].")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        self.__iter__()

    def __repr__(self) -> str:
        return f"Sequence with {len(self._series.c)} entries before its chop"


@rules.compose.register(Operator, SequenceSolution)
def _apply(operator: Operator, v: SequenceSolution) -> Number:
    return operator @ v.coefficients


Unknown: TypeAlias = Solution | SequenceSolution


def packed(solutions: Sequence[Item]) -> Item | Several[Item]:
    """One solution, or a tuple for a system."""
    return solutions[0] if len(solutions) == 1 else Several(solutions)


def with_report(pieces: Pieces, report: Report, cuts: Iterable[Point] = ()) -> Unknown:
    """An unknown as users get it."""
    if pieces[0].space.has_points:
        return solution(pieces, report, cuts)
    return SequenceSolution(pieces[0], report)
