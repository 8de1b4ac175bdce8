"""Newton's iterates: where they start, and how they are kept short."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from infla.adaptive.chopping import cut
from infla.functions.action import evaluated
from infla.functions.fun import Data, Fun
from infla.operators.numbers import DOUBLE, Array, Number, is_number
from infla.operators.numbers.domains import Mesh, Point, distance, from_unit, intervals, merged
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Series, Tracking, piecewise
from infla.operators.spaces.transforms import grid, grid_size, to_coefficients
from infla.problems.equations import Equations

LONG = 160  # coefficients in a piece, beyond which splitting it is tried
GUESS_TOLERANCES = 1e-10, 1e-3, 0.1  # tried in turn: a guess need only be rough
SHORT = 40  # what splitting aims for
LEAST_REFIT = 16  # points, so that a kink inside a piece is seen
SLIVER = 0.4  # the power of eps, times the domain, below which a piece is too thin to keep
SMOOTH = np.array([1, 0.3, 0.2])  # an error with no symmetry and no root
WORTHWHILE, SLACK = 0.7, 16  # of the bandwidth, after cutting; times tol, for the cut's rounding
STRETCHES, PROBES = 12, 8  # on which contraction is measured, and the points that span each


def bare(u: Fun, tracking: Tracking = Tracking.NONE) -> Fun:
    """u as exact data at the working precision. An iterate has no error: it is what it is."""
    arithmetic = working()
    return Fun._of(
        tuple(
            Series(arithmetic.array(x.c), x.space, arithmetic, tracking=tracking) for x in u._pieces
        )
    )


def trimmed(u: Fun, tol: Number, size: Number) -> Fun:
    """u without the coefficients that `tol` times `size` allows it to lose."""
    return Fun._of(tuple(x.head(cut(x.c, size, tol, working().eps)) for x in u._pieces))


def load(functions: list[Fun]) -> int:
    """About the bandwidth of a system with these functions as coefficients."""
    longest = max(len(x.c) for u in functions for x in u._pieces)
    return longest * max(len(u._pieces) for u in functions)


def refitted(u: Fun, mesh: Mesh) -> Fun:
    """An interpolant of u on a mesh that may lack some of its breakpoints."""
    if merged(mesh, u._mesh) == mesh:
        return u
    arithmetic, pieces = working(), []
    for a, b in intervals(mesh):
        n = max(len(x.c) for x in u._pieces if x.interval[0] < b and a < x.interval[1])
        x = from_unit(grid(grid_size(max(n, LEAST_REFIT)), arithmetic), (a, b), arithmetic)
        c = to_coefficients(arithmetic.array(evaluated(u._pieces, x, None)), arithmetic)
        pieces.append(Series(c, chebyshev((a, b)), arithmetic, tracking=Tracking.NONE))
    return Fun._of(tuple(pieces))


def kept(mesh: Mesh, before: Mesh, fixed: set[Point], kinks: set[Point]) -> Mesh:
    """The breakpoints to keep after a step. One at a kink gives way to a fresh one nearby."""
    if fixed.issuperset(mesh):
        return mesh
    fresh, length = set(mesh) - set(before), mesh[-1] - mesh[0]
    points, sliver = fixed | fresh, length * float(working().eps ** SLIVER)
    for x in mesh:
        moved = x not in kinks and any(abs(x - y) <= length / 4 for y in fresh)
        # On a sliver an iterate chops to a constant, which has lost the sign of its slope.
        if not moved and all(abs(distance(x, y)) > sliver for y in points):
            points.add(x)
    return tuple(x for x in mesh if x in points)


def doubt(u: Fun, error: Number) -> Fun:
    """A function like the error of an iterate: a smooth part, and the tail that chopping took."""
    (a, *_, b), tail = u._mesh, 4 * working().eps * u._size
    smooth = Fun.from_coefficients(SMOOTH * error, (a, b))
    pieces = (replace(x, c=np.append(0 * x.c, [tail, tail])) for x in bare(u)._pieces)
    return bare(smooth + bare(Fun._of(tuple(pieces))))


def are_long(functions: list[Fun]) -> bool:
    """Whether a piece has so many coefficients that cutting it may pay."""
    longest = max(len(x.c) for u in functions for x in u._pieces)
    return longest * DOUBLE.bits > LONG * working().bits


def profiles(functions: Sequence[Fun]) -> list[Array]:
    """Each function's size on a few stretches, which hold equal shares of the first's pieces."""
    knots, count = DOUBLE.array(functions[0]._mesh), STRETCHES * PROBES
    x = np.interp((np.arange(count) + 0.5) / count, np.linspace(0, 1, len(knots)), knots)
    values = [piecewise(u._pieces, u._pieces[0].arithmetic.array(x)) for u in functions]
    return list(np.abs(values).reshape(-1, STRETCHES, PROBES).max(axis=2))


def subdivided(functions: list[Fun], tol: Number, sizes: list[Number]) -> list[Fun]:
    """The functions with their long pieces halved, if thin layers make that much cheaper."""
    scale = working().bits / DOUBLE.bits
    if not are_long(functions):
        return functions
    best = trial = functions
    while len(trial[0]._pieces) * SHORT * scale < load(best):
        long = [x.interval for u in trial for x in u._pieces if len(x.c) > SHORT * scale]
        mesh = tuple(sorted({*trial[0]._mesh, *(a + (b - a) / 2 for a, b in long)}))
        if len(mesh) == len(trial[0]._mesh):
            break
        trial = [trimmed(u + Fun(0, mesh), SLACK * tol, size) for u, size in zip(trial, sizes)]
        best = min(best, trial, key=load)
    return best if load(best) < WORTHWHILE * load(functions) else functions


def from_guess(guess: Data, equations: Equations) -> list[Fun]:
    """A user's guess, which need only be rough."""
    parts = (
        list(guess) if isinstance(guess, (list, tuple, np.ndarray)) else [guess] * equations.count
    )
    if len(parts) != equations.count:
        raise IllPosedError(
            f"there are {equations.count} unknown(s), but {len(parts)} guesses. "
            "Give one for each: a number, a Fun or a function of x, not its values on a mesh."
        )

    def resolved(x: Data) -> Fun:
        if isinstance(x, Fun) or is_number(x):
            return x if isinstance(x, Fun) else Fun(x, equations.mesh)
        with using(DOUBLE):
            space = equations.space.on((equations.mesh[0], equations.mesh[-1]))
            for tol in GUESS_TOLERANCES[:-1]:
                with suppress(ConvergenceError):
                    return Fun(x, equations.mesh, tol=tol, space=space)
            return Fun(x, equations.mesh, tol=GUESS_TOLERANCES[-1], space=space)

    return list(map(resolved, parts))
