"""Which solver takes a linear problem: the adaptive QR, or collocation on many short pieces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from infla.adaptive.narrow import NarrowPanel
from infla.adaptive.qr import SingularError
from infla.adaptive.stopping import OutdoneError
from infla.functions.applying import funs_in
from infla.functions.formula import Step
from infla.functions.fun import Data, Fun, as_fun
from infla.functions.open_fun import REFUSES_SERIES
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.expressions import Bound
from infla.operators.numbers.errors import ConvergenceError, DomainError, OpenEndError
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import Chebyshev
from infla.operators.spaces.space import Space
from infla.operators.spaces.transforms import SMALL, grid_size, to_values
from infla.problems.conditions import Conditions
from infla.problems.nodal import UnsuitedError
from infla.problems.problem import NEAR_SINGULAR, Posed, Problem, Setting, listed
from infla.solvers.linear.method import ULTRASPHERICAL, Method
from infla.solvers.linear.solver import Options
from infla.solvers.pieces.linear import solve_by_pieces, waves_of
from infla.solvers.report import Lazy
from infla.solvers.solutions import Unknown, like_data, packed

MANY_BLOCKS = 16  # unknowns times pieces, from which interlacing them is the dearer way
WIDE_BAND = 160  # likewise those times a coefficient's length
LONG_SOLVE, LEAST_COLUMNS = 5e6, 512  # the work, and the columns, after which pieces are weighed
SMOOTH_END, SHARP = 1024, 1e-11  # the columns and the error within which a singular end is tame
DWARFED = 1e-4  # a coefficient's median size over its largest, at which four digits are lost


def is_dear(blocks: int, pieces: int, longest: int, is_uneven: bool) -> bool:
    """Whether interlaced pieces make a wide band, or would lose the digits of uneven data."""
    return is_uneven or (pieces > 1 and blocks >= MANY_BLOCKS) or blocks * longest > WIDE_BAND


def may_cut(options: Options, method: Method, space: Space) -> bool:
    """Whether the solver by pieces is offered."""
    plain = method is ULTRASPHERICAL and options.n is None and type(space) is Chebyshev
    return options.split and plain and working().is_double


def _spans_decades(f: Fun) -> bool:
    """Whether a formula is so small on much of the domain that its series has lost digits there."""
    c = f._pieces[0].c
    if not isinstance(f._parts.formula, Step) or not 2 < len(c) <= WIDE_BAND:
        return False
    sizes = np.sort(np.abs(to_values(c, max(grid_size(len(c)), SMALL), f._pieces[0].arithmetic)))
    return bool(sizes[len(sizes) // 2] < DWARFED * sizes[-1])


def starts_dear(
    setting: Setting, count: int, coefficients: Sequence[Fun], data: Sequence[Fun]
) -> bool:
    """`is_dear`, of a problem's Funs."""
    longest = max((len(x.c) for f in coefficients for x in f._pieces), default=0)
    pieces = len(setting.mesh) - 1
    is_uneven = any(f._parts.cuts for f in data) or any(map(_spans_decades, coefficients))
    return is_dear(count * pieces, pieces, longest, is_uneven)


def has_singular_end(problem: Problem) -> bool:
    """Whether the leading coefficient vanishes at an end, and nowhere else."""
    (a, *_, b), points = problem.mesh, problem.structure.singular_points
    return bool(points) and all(min(x - a, b - x) <= NEAR_SINGULAR * (b - a) for x in points)


def is_tied(operator: Operator) -> bool:
    """Whether an operator reads the coefficients of one series, which must then not be cut."""
    return isinstance(operator, Bound) or rules.split.is_same(type(operator), Operator, tuple)


def interlaced(
    operator: Operator, conditions: Conditions, setting: Setting, data: Sequence[Fun]
) -> Problem:
    """The problem on its data's cuts or, if something in it is tied to one series, without them."""
    if (finer := setting.with_cuts(data)) is not setting:
        parts = (x for own in (operator, *(x for x, _ in conditions)) for x in own._walk())
        if not any(is_tied(x) for x in parts):
            with suppress(DomainError):  # there may be too many
                return Problem(operator, conditions, finer)
    return Problem(operator, conditions, setting)


def solve_linear(
    linear: Posed, f: Data, options: Options, method: Method, _: object = None
) -> list[Unknown]:
    """The solutions at the working precision."""
    operator, conditions, setting = linear

    def by_qr(problem: Problem, f: Data, options: Options) -> list[Unknown]:
        return method.solve(problem, *problem.data(f, options.tol), options)

    parts = listed(f, operator._signature.columns)
    if not options.split or not setting.space.has_points:
        return like_data(by_qr(Problem(*linear), f, options), parts)
    sides = [
        as_fun(x, setting.mesh, "the right-hand side", options.tol, setting.space) for x in parts
    ]
    coefficients = funs_in([operator, *(x for x, _ in conditions)])
    data, is_offered = [*coefficients, *sides], may_cut(options, method, setting.space)
    if is_offered and starts_dear(setting, len(sides), coefficients, data):
        try:
            return [*solve_by_pieces(linear, sides, data, options)]
        except (UnsuitedError, SingularError):  # the QR tells what is wrong, if anything is
            is_offered = False
        except ConvergenceError:  # long waves may suit a few long series
            if len(sides) * (len(setting.with_cuts(data).mesh) - 1) > MANY_BLOCKS:
                raise
            is_offered = False
    problem = interlaced(operator, conditions, setting, data)
    if REFUSES_SERIES.get() and has_singular_end(problem):
        with suppress(ConvergenceError):
            limit = SMOOTH_END * problem.matrix.stride
            found = by_qr(problem, packed(sides), options._replace(limit=limit))
            if all(x.report.error <= (options.tol or SHARP) * x.report._size for x in found):
                return found
        raise OpenEndError("the solution is not smooth at a singular end.")
    if not is_offered or not problem.structure.regular:
        return by_qr(problem, packed(sides), options)

    def free_waves() -> float:
        with suppress(UnsuitedError):
            return waves_of(linear, sides, data)
        return math.inf

    waves = Lazy(free_waves)

    def is_outdone(n: int) -> bool:
        """Waves need their coefficients anyway, and layers do not."""
        return (
            n > LEAST_COLUMNS and NarrowPanel.work(problem.matrix, n) > LONG_SOLVE and n > waves()
        )

    failure = None
    try:
        return by_qr(problem, packed(sides), options._replace(is_outdone=is_outdone))
    except (OutdoneError, ConvergenceError) as error:
        failure = error
    with suppress(UnsuitedError, SingularError, ConvergenceError):
        return [*solve_by_pieces(linear, sides, data, options)]
    if isinstance(failure, ConvergenceError):
        raise failure
    return by_qr(problem, packed(sides), options)
