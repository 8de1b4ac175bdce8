"""Functions on pieces of their own choosing: building them, and joining them again.

A *cut* is a breakpoint that nobody stated. Each keeps the tolerance that its function was built to.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from infla.adaptive.progress import watching
from infla.functions.construct import approximate
from infla.functions.formula import Evaluated, Formula
from infla.functions.resolve import at_most
from infla.functions.sources import Resampling, Source
from infla.functions.splitting import MAX_PIECES, MERGED, RoughEndError, TooManyError, cuts_of
from infla.functions.switches import with_play
from infla.operators.algebra.blocks import restricted
from infla.operators.algebra.functionals import is_rounded
from infla.operators.numbers import DOUBLE, Number
from infla.operators.numbers.domains import (
    THIN,
    Mesh,
    Point,
    describe,
    half_length,
    intervals,
    merged,
    slack,
)
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.numbers.precision import HALF, using
from infla.operators.spaces.series import Pieces, Series, mesh_from

Cuts: TypeAlias = Mapping[Point, Number]

ONE_SERIES = 1024  # samples: a function that these resolve is not worth cutting
FEW = 96  # rough places: with more, the function may just oscillate, and one series is tried first
FIRST_CELLS = 32, 512, 8192  # to start from; more, if a piece turns out to hide a narrow feature

CLOSING, RISING = 2.0 ** -np.array([8, 16, 32]), 1.5  # distances from an end; a log doubles at each

_MAY_CUT = ContextVar("infla.split", default=True)
STOPS_AT_ENDS = ContextVar("infla.ends", default=False)  # whether `built` raises the error below


class SingularEndError(Exception):
    """A function is singular at an end, so that any series for it would be very long."""


@dataclass(slots=True)
class Piecewise:
    """The series in use, the knots that are only cuts, and the formula if there is one."""

    pieces: Pieces
    cuts: Cuts = field(default_factory=dict)
    formula: Formula | None = None

    @property
    def stated(self) -> Mesh:
        """The ends, and the breakpoints that are not cuts."""
        mesh = mesh_from(self.pieces)
        return tuple(x for x in mesh if x not in self.cuts) if self.cuts else mesh


@contextmanager
def cutting(allowed: bool) -> Iterator[None]:
    """Forbid cuts in what is built inside, unless they are `allowed`."""
    token = _MAY_CUT.set(allowed and _MAY_CUT.get())
    try:
        yield
    finally:
        _MAY_CUT.reset(token)


def may_cut() -> bool:
    """Whether cuts are allowed here."""
    return _MAY_CUT.get()


def _in_pieces(source: Source, tol: Number, most: int) -> Pieces:
    for first in FIRST_CELLS if source.arithmetic.is_double else FIRST_CELLS[:1]:
        mesh, negligible, blur = cuts_of(source, tol, first, most)
        parts = [source.on(interval) for interval in intervals(mesh)]
        for part in parts if len(parts) <= FEW else ():  # their series may well be long
            part.first = (max(*part.first, MERGED),)
        with suppress(ConvergenceError), at_most(ONE_SERIES):
            pieces = tuple(approximate(part, tol, negligible) for part in parts)
            source.coarse |= any(part.coarse for part in parts)
            plays = (abs(x) * is_rounded(x) * source.arithmetic.eps + blur for x in mesh[1:])
            return pieces[0], *map(with_play, pieces[1:], pieces, plays)
        thinnest = min(mesh[1] - mesh[0], mesh[-1] - mesh[-2]) / (mesh[-1] - mesh[0])
        if STOPS_AT_ENDS.get() and thinnest < source.arithmetic.eps**HALF:
            raise SingularEndError
    raise ConvergenceError("a piece hides a feature")


def _blows_up(source: Source) -> bool:
    """Whether a function grows without bound toward an end, as far as a few samples tell."""
    arithmetic, (a, b) = source.arithmetic, source.space.interval
    gaps = np.outer([1, -1], arithmetic.array(CLOSING) * half_length((a, b), arithmetic))
    with suppress(IllPosedError), np.errstate(all="ignore"):
        points = (arithmetic.array([[a], [b]]) + gaps).ravel()
        sizes = np.abs(source.at(points)).reshape(gaps.shape)
        return bool((sizes[:, 1:] > RISING * sizes[:, :-1]).all(axis=1).any())
    return False


def built(source: Source, tol: Number = None) -> Pieces:
    """One series for a source or, where that would be long or cannot be had, several."""
    if not _MAY_CUT.get() or source.space.is_periodic or not source.tracking:
        return (approximate(source, tol),)
    with suppress(ConvergenceError), at_most(ONE_SERIES * source.arithmetic.bits // DOUBLE.bits):
        return (approximate(source, tol, clean=True),)
    if STOPS_AT_ENDS.get() and _blows_up(source):
        raise SingularEndError
    many = False
    with watching("cutting a function"):
        try:
            return _in_pieces(source, tol, FEW)
        except (ConvergenceError, IllPosedError) as error:
            if isinstance(error, RoughEndError) and STOPS_AT_ENDS.get():
                raise SingularEndError from None
            many = isinstance(error, TooManyError)
        try:
            return (approximate(source, tol),)
        except ConvergenceError as error:
            failure = error
        try:
            if many:
                return _in_pieces(source, tol, 2 * MAX_PIECES // int(source.arithmetic.cost**0.5))
        except TooManyError:
            failure.args = (
                f"the function is noisy, or has more than the limit of {MAX_PIECES} pieces, on "
                f"{describe(source.space.interval)}: it cannot be resolved. Give it a tol above "
                "its noise, fit a spline to it, or shorten the domain.",
            )
        except (ConvergenceError, IllPosedError):
            pass
    raise failure


def on_mesh(sources: Iterable[Source], tol: Number = None) -> tuple[Pieces, Cuts]:
    """The pieces of neighbouring sources, and the cuts among their knots."""
    groups = [built(source, tol) for source in sources]
    cuts = {x.interval[0]: tol for group in groups for x in group[1:]}
    return tuple(x for group in groups for x in group), cuts


def shared_cuts(
    functions: Sequence[Piecewise], mesh: Mesh, stated: Mesh = ()
) -> dict[Point, Number]:
    """The knots of a mesh that are cuts in some of the functions, and are stated in none."""
    cuts = {x: tol for f in functions for x, tol in f.cuts.items()}
    if cuts:
        kept = {*stated, *(x for f in functions for x in f.stated)}
        known = DOUBLE.array(sorted(kept))
        at = np.searchsorted(known, x := DOUBLE.array(mesh)).clip(1, len(known) - 1)
        apart = np.minimum(x - known[at - 1], known[at] - x) > slack(mesh)
        thin = np.minimum(np.diff(x, prepend=-np.inf), np.diff(x, append=np.inf)) <= THIN * slack(
            mesh
        )
        return {
            x: cuts[x] for x, own in zip(mesh, apart | thin) if own and x in cuts and x not in kept
        }
    return cuts


def joined_pieces(function: Piecewise, mesh: Mesh | None = None) -> Pieces:
    """One series for each interval of a mesh, by default the stated one, which it refines."""
    pieces, mesh = function.pieces, mesh or function.stated
    both = merged(mesh, mesh_from(pieces)) or mesh
    pieces, where = restricted(pieces, both), {x: i for i, x in enumerate(both)}
    groups = [pieces[where[a] : where[b]] for a, b in intervals(mesh)]
    return tuple(x[0] if len(x) == 1 else _one_series(x, function) for x in groups)


def _one_series(pieces: Pieces, function: Piecewise) -> Series:
    first, interval = pieces[0], (pieces[0].interval[0], pieces[-1].interval[1])
    space, tol = first.space.on(interval), max(x or 0 for x in (0, *function.cuts.values()))
    source: Source = Resampling(pieces, space)
    if function.formula:
        source = Evaluated(function.formula, space, first.arithmetic)
    try:
        with using(first.arithmetic):
            series = approximate(source, tol or None)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"no one series can hold this function on {describe(interval)}: it has a jump, a kink "
            "or a thin layer. Its .pieces are Funs of one series each. To solve with it, leave out "
            "split=False, n= and method=, or list its breakpoints in the domain.",
            error.partial,
        ) from None
    series.bits = min(x.bits for x in pieces)
    return series
