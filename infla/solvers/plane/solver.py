"""Choosing both sizes on a rectangle, and writing the report."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from infla.adaptive.chopping import within
from infla.adaptive.estimate import Parts, magnification
from infla.adaptive.progress import tick
from infla.functions.bivariate import height
from infla.functions.fun import Data
from infla.functions.fun2 import Fun2, blur, signs, total
from infla.operators.algebra.base import Operator
from infla.operators.matrices.bands import Sparse
from infla.operators.numbers import DOUBLE, Array, whole
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.problems.rectangle import PlaneProblem
from infla.solvers.linear.solver import Options
from infla.solvers.plane.resolution import Trial
from infla.solvers.plane.structured import matrix_of
from infla.solvers.plane.sylvester import ResonanceError
from infla.solvers.plane.system import System
from infla.solvers.report import Lazy, Report

MAX_SIZE, MAX_UNKNOWNS = 4096, 2**23

SLOW = (
    "The series converges slowly, as it does at a singular corner or in a very thin layer. "
    "Give a tol that it can reach."
)
LEAST_SIZE, SPARE = 32, 8  # of the first trial; coefficients, and an eighth, beyond its data
USABLE = 1e-2  # of the solution: a larger tail or truncation leaves its error unknown
LARGEST_CHECK = 1024  # size that resolves the data or the waves, to check a fixed one against
SENSITIVE = 1e-12  # of the solution: rounding that shows a near resonance
CUT_SHARE = 1 / 16  # of tol, for the coefficients that are dropped
SMOOTH = 8  # coefficients a side that carry a solution's error


class Solution2(Fun2):
    """A Fun2 that came from a solve."""

    __slots__ = ("_report",)
    _report: Report

    @property
    def report(self) -> Report:
        """How it was found, and how wrong it may be."""
        return self._report


def _resonance() -> IllPosedError:
    return IllPosedError(
        "the problem is singular at this precision: it is resonant, like Helmholtz's equation at "
        "an eigenvalue or Poisson's with only Neumann data, or errors grow too fast in time or "
        "along a flow. Change a coefficient or a condition, or add damping."
    )


def _fits(shape: Sequence[int], limit: int = MAX_SIZE) -> bool:
    return bool(max(shape) <= limit and shape[0] * shape[1] <= MAX_UNKNOWNS)


def _checked_shape(n: object, problem: PlaneProblem) -> tuple[int, int]:
    sizes = tuple(n) if isinstance(n, (tuple, list)) else (n, n)
    if len(sizes) != 2:
        raise ValueError(f"on a rectangle n is one size or two, not {n!r:.40}.")
    nx, ny = (whole(size, "n", 2 * x.count + 2) for size, x in zip(sizes, problem.directions))
    if not _fits((nx, ny)):
        raise ConvergenceError(
            f"{nx} x {ny} coefficients pass the limit, {MAX_SIZE} a side or {MAX_UNKNOWNS} in all."
        )
    return nx, ny


def _solved(problem: PlaneProblem, shape: tuple[int, int], before: Trial | None = None) -> Trial:
    tick(f"{shape[0]} x {shape[1]}")
    system = System(problem, shape)
    with np.errstate(all="ignore"):
        x = system.coefficients()
    if not np.isfinite(x).all():
        raise ResonanceError
    if before is None:
        return Trial(system, x, [[], []])
    change = height(total(x, -before.x))
    grown = [new > old for old, new in zip(before.x.shape, shape)]
    return Trial(system, x, [own + [change] * more for own, more in zip(before.changes, grown)])


def _first_shape(problem: PlaneProblem) -> list[int]:
    """Sizes that resolve the data, and the free waves of the equation."""
    return [
        max(LEAST_SIZE, n + n // SPARE + SPARE)
        for n in map(max, problem.data_shape(), problem.waves)
    ]


def _adaptive(problem: PlaneProblem, options: Options) -> tuple[Trial, float]:
    """Double each size until it chops, or until the solution has stopped changing."""
    limit = min(options.max_n or MAX_SIZE, MAX_SIZE)
    first = tuple(min(n, limit) for n in _first_shape(problem))
    if not _fits(first):
        raise ConvergenceError(
            f"the data need {first[0]} x {first[1]} coefficients, and the limit is {MAX_UNKNOWNS} "
            "in all. They are rough or oscillate fast: loosen tol, smooth them, or give n."
        )
    trial = _solved(problem, _checked_shape(first, problem))
    while True:
        done, truncation = trial.verdict(options.tol or 0, limit)
        if all(done):
            return trial, truncation
        shape = trial.system.shape
        nx, ny = (n if good else min(2 * n, limit) for n, good in zip(shape, done))
        try:
            if (nx, ny) == shape or not _fits((nx, ny), limit):
                raise ConvergenceError("that is the limit on size.")
            trial = _solved(problem, (nx, ny), trial)
        except ConvergenceError as error:
            if truncation <= USABLE * trial.size:
                return trial, truncation
            clash = f" Note that {problem.clashes[0]}." if problem.clashes else ""
            raise ConvergenceError(
                f"the solution is not resolved by {shape[0]} x {shape[1]} coefficients, and {error}"
                f"{clash} It has thin layers or fast oscillation, or the problem is ill-posed.",
                _result(trial, math.inf, Parts(0, 0, 0, 0), options),
            ) from None


def _fixed(problem: PlaneProblem, options: Options) -> tuple[Trial, float]:
    """Solve at the sizes given. If that is not resolved, other sizes measure the truncation."""
    shape = _checked_shape(options.n, problem)
    trial = _solved(problem, shape)
    done, truncation = trial.verdict(0, MAX_SIZE, hidden=False)
    hiding = any(n < least for n, least in zip(shape, problem.waves))
    if all(done) and not hiding:
        return trial, truncation
    if max(shape) > trial.patience:
        coarser = _solved(problem, ((shape[0] + SPARE) // 2, (shape[1] + SPARE) // 2))
        known = sum(trial.tails) < USABLE * trial.size
        return trial, 2 * height(total(trial.x, -coarser.x)) if known else math.inf
    nx, ny = (
        max(2 * n, min(m + m // 4, LARGEST_CHECK)) for n, m in zip(shape, _first_shape(problem))
    )
    finer = _solved(problem, (nx, ny))
    if sum(finer.tails) >= USABLE * trial.size:
        return trial, math.inf
    truncation = 2 * height(total(trial.x, -finer.x)) + 4 * sum(finer.tails)
    if hiding or truncation > trial.size:  # then what the larger size shows may be far from all
        doubt = finer.system.estimate(finer.x).parts[0]
        wild = truncation > trial.size and doubt.rounding > SENSITIVE * finer.size
        truncation += math.inf if wild else doubt.representation + doubt.rounding
    return trial, truncation


def _is_resonant(problem: PlaneProblem, shape: tuple[int, int]) -> bool:
    """Whether generic data show a resonance, which a zero solution has no rounding to show."""
    other, generic = copy.copy(problem), signs((SMOOTH, SMOOTH), 0)
    other.f = Fun2._of(generic, problem.rectangle, 0 * generic)
    try:
        _ = _solved(other, shape).errors
    except ResonanceError:
        return True
    return False


def _result(trial: Trial, truncation: float, errors: Parts, options: Options) -> Solution2:
    system, x, size, problem = trial.system, trial.x, trial.size, trial.system.problem
    budget = max((options.tol or 0) * CUT_SHARE, DOUBLE.eps / 4) * size
    keep = [within(np.abs(x).sum(axis=1 - axis), budget) for axis in (0, 1)]
    kept = x if options.n else x[: keep[0], : keep[1]].copy()
    degrees = np.add.outer(np.arange(len(kept)), np.arange(kept.shape[1]))
    evaluation = DOUBLE.eps * (np.abs(kept) * (degrees + 2)).sum()
    cut = truncation + 2 * budget * (not options.n)
    totals = errors.totals(magnification([errors], size, size), cut, evaluation)
    lower = [max(pair[axis].bandwidths[0] for pair in problem.forms) for axis in (0, 1)]
    m = tuple(max(max(x, -1) + own.count, 0) for x, own in zip(lower, problem.directions))
    cause = "".join(f"{text[0].upper()}{text[1:]}. " for text in problem.clashes[:1])
    remedy = "" if options.n else cause + SLOW
    report = Report(system.shape, tuple(keep), m, DOUBLE, Lazy(system.cond), _remedy=remedy)
    report = report._with(totals, size)
    sample = blur(kept[:SMOOTH, :SMOOTH], min(report.error, size) / 2)
    solution = Solution2._of(kept, problem.rectangle, sample)
    solution._report = report
    return solution


def solve_on_rectangle(
    L: Operator, f: Data, bc: object, domain: Domain | None, options: Options, _: object
) -> list[Solution2]:
    """The solution with its report. Warning is left to the caller."""
    problem = PlaneProblem(L, f, bc, domain, options.tol)
    try:
        trial, truncation = (_adaptive if options.n is None else _fixed)(problem, options)
        errors = trial.errors
        if not trial.size and _is_resonant(problem, trial.system.shape):
            errors = Parts(math.inf, 0, 0, 0)
        return [_result(trial, truncation, errors, options)]
    except ResonanceError:
        raise _resonance() from None


def discretize_rectangle(
    L: Operator, f: Data, bc: object, domain: Domain | None, n: object, method: str
) -> tuple[Sparse, Array]:
    """The sparse system for the unknowns that the conditions leave free."""
    if method != "ultraspherical":
        raise ValueError("on a rectangle, method= is not offered.")
    problem = PlaneProblem(L, f, bc, domain)
    system = System(problem, _checked_shape(n, problem))
    return matrix_of(system.pairs), system.residual(system.lift()).ravel()
