"""solve_bvp: SciPy's arguments and result, with infla's accuracy and estimate."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from infla.adaptive.effort import QUICK_WORK, ExhaustedError, allowing
from infla.adaptive.progress import watching
from infla.adaptive.qr import TooLongError
from infla.functions.fun import Several
from infla.operators.numbers import DOUBLE, Array
from infla.operators.numbers.errors import AccuracyWarning, ConvergenceError, IllPosedError
from infla.operators.numbers.precision import using
from infla.operators.numbers.sampling import UserFunction
from infla.operators.spaces.stack import basis, interpolated
from infla.problems.nodal import UnsuitedError
from infla.problems.stacked import Stacked
from infla.solvers.arrays.newton import NewtonOnArrays, WatchfulMesher
from infla.solvers.arrays.system import FirstOrder
from infla.solvers.linear.solver import Options
from infla.solvers.pieces.meshing import NODES
from infla.solvers.report import warn_if_inaccurate

ROUGH, ROUGH_NODES = 1e-3, 1000  # SciPy's defaults, with which its own method gives the start
MANY_NODES = 30_000  # for its second try
LEAST_TOL = 1e-11  # below which full precision costs no more
MERGED = 24  # of its intervals, in each first piece
MARGIN = 1e-2  # of a tol on the residual, for the error
PARTS, FEWEST_PARTS = 16, 4  # of each piece, in the result's mesh: as a rule, and under max_nodes
FEWEST_NODES = 64  # in that mesh, since users plot it
WORK = QUICK_WORK  # for each unknown in each try, unless max_nodes is given
MESSAGES = (
    "The solution has converged to the desired accuracy.",
    "The maximum number of mesh nodes is exceeded.",
    "A singular Jacobian was met, or Newton's method failed. Try another guess.",
)


@lru_cache(maxsize=8)
def _taylor(length: int, parts: int) -> Array:
    """From a piece's coefficients to those of the powers on its parts, the highest first."""
    t = np.linspace(-1, 1, parts + 1)[:-1]
    return np.array([basis(length, k, t) / math.gamma(k + 1) for k in range(length)[::-1]])


def _spline(mesh: Array, rows: Array, parts: int) -> scipy.interpolate.PPoly:
    """Some functions as SciPy's piecewise polynomial."""
    half, taylor = np.diff(mesh) / 2, _taylor(rows.shape[-1], parts)
    x = np.append(mesh[:-1, None] + half[:, None] * np.linspace(0, 2, parts + 1)[:-1], mesh[-1])
    c, powers = (
        np.einsum("jpl,klq->kpqj", rows, taylor, optimize=True),
        np.arange(len(taylor))[::-1],
    )
    with np.errstate(all="ignore"):  # on a very thin piece the high powers are mere rounding
        c = np.nan_to_num(c * (half ** -powers[:, None])[..., None, None], posinf=0, neginf=0)
    wide = np.diff(x) > 0
    c = np.ascontiguousarray(c.reshape(len(c), -1, len(rows))[:, wide])
    return scipy.interpolate.PPoly.construct_fast(c, np.append(x[:-1][wide], x[-1]), True, 1)


def _fields(problem: FirstOrder, mesh: Array, rows: Array, parts: int) -> dict[str, object]:
    """Those of SciPy's result that describe a solution."""
    sol = _spline(mesh, rows[: problem.count], parts)
    p = rows[problem.count :, 0] @ (-1.0) ** np.arange(rows.shape[-1])
    points, weights = scipy.special.roots_legendre(3)
    t = (sol.x[:-1, None] + np.diff(sol.x)[:, None] * (1 + points) / 2).ravel()
    misses, f = problem.residuals(
        t, np.vstack([sol(t), np.outer(p, np.ones(len(t)))]), sol(t, 1), mesh[0]
    )
    squares = (np.abs(misses / (1 + np.abs(f))) ** 2).sum(axis=0).reshape(-1, len(points))
    return {
        "sol": sol,
        "p": p if problem.extra else None,
        "x": sol.x,
        "y": sol(sol.x),
        "yp": sol(sol.x, 1),
        "rms_residuals": np.sqrt(squares @ weights / 2),
    }


def _solved(
    problem: FirstOrder,
    start: scipy.interpolate.PPoly,
    p: Array,
    witnesses: Array,
    tol: float | None,
    max_nodes: int | None,
) -> scipy.optimize.OptimizeResult:
    """The result from one start, or an error."""
    mesh, count = np.append(start.x[:-1:MERGED], start.x[-1]), problem.count + problem.extra
    mesher = WatchfulMesher(
        mesh,
        mesh[[0, -1]],
        count,
        max_nodes and max_nodes * count * NODES // 2,
        problem=problem,
        witnesses=witnesses,
    )
    nodes = mesher.nodes(False)
    guess = [
        Stacked(mesh, c) for c in interpolated(start(mesh[:-1, None] + nodes.half * (1 + nodes.t)))
    ]
    newton = NewtonOnArrays(mesher, Options(tol, split=True))
    with allowing(math.inf if max_nodes else WORK * count), watching("solving"):
        found = newton.run(
            [*guess, *(Stacked(mesh, np.full((len(mesh) - 1, 1), x)) for x in p)], ROUGH
        )
    pieces = len(mesher.mesh) - 1
    parts = min(max(PARTS, FEWEST_NODES // pieces), ((max_nodes or sys.maxsize) - 1) // pieces)
    if parts < FEWEST_PARTS:
        raise TooLongError(f"the solution needs more than max_nodes = {max_nodes}.")
    errors = {f"p[{i}]": u.report.error for i, u in enumerate(found[problem.count :])}
    for u in found:
        u._report = replace(u.report, parameter_errors=errors)
    return scipy.optimize.OptimizeResult(
        **_fields(problem, mesher.mesh, newton.rows, parts),
        niter=len(newton.steps),
        status=0,
        funs=Several(found[: problem.count]),
        error=max(u.report.error for u in found),
    )


def _starts(
    problem: FirstOrder,
    rough: scipy.optimize.OptimizeResult,
    guess: tuple[Array, Array, Array],
    most: int | None,
) -> Iterator[tuple[scipy.interpolate.PPoly, Array]]:
    """SciPy's solution; or else the guess, its last iterate, and its solution on more nodes."""
    (x, y, p), S = guess, problem.S
    if not rough.success and np.isfinite(y).all():
        yield (
            scipy.interpolate.PPoly(
                np.array([np.diff(y) / np.diff(x), y[:, :-1]]).transpose(1, 0, 2), x, axis=1
            ),
            p,
        )
    if np.isfinite(rough.y).all():
        yield rough.sol, rough.p if problem.extra else p
    if rough.status == 1 and np.isfinite(rough.rms_residuals).all():
        with np.errstate(all="ignore"):
            more = scipy.integrate.solve_bvp(
                problem.fun,
                problem.bc,
                x,
                y.copy(),
                p.copy(),
                S,
                problem.fun_jac,
                problem.bc_jac,
                ROUGH,
                most or MANY_NODES,
            )
        if more.success:
            yield more.sol, more.p if problem.extra else p


def _warn_of_no_estimate(cause: str) -> None:
    """SciPy's solution meets the tolerance, and stands."""
    warnings.warn(
        "this is SciPy's own solution, with no estimate of its error, since it could not be "
        f"refined: {cause} The problem may have no solution, or fun may be rough in y.",
        AccuracyWarning,
        stacklevel=4,
    )


def _best(
    problem: FirstOrder,
    rough: scipy.optimize.OptimizeResult,
    guess: tuple[Array, Array, Array],
    tol: float,
    most: int | None,
) -> scipy.optimize.OptimizeResult:
    """The result from the first start that serves. With no tol, the last resort is SciPy's."""
    goals = [
        tol * MARGIN if tol * MARGIN > LEAST_TOL else None,
        *[ROUGH * MARGIN] * (not tol and rough.success),
    ]
    failure: Exception = ConvergenceError("the guess is not finite.")
    for (start, p), goal in ((x, y) for x in _starts(problem, rough, guess, most) for y in goals):
        try:
            found = _solved(problem, start, p, guess[0], goal, most)
        except (ConvergenceError, IllPosedError, UnsuitedError) as error:
            failure = error
            continue
        warn_if_inaccurate([u.report for u in found.funs], tol or None)
        return found
    is_long = isinstance(failure.__context__ or failure, (TooLongError, ExhaustedError))
    status, cause = 1 if is_long or rough.status == 1 else 2, str(failure).partition("\n")[0]
    if (
        rough.success
        and rough.rms_residuals.max() <= (tol or ROUGH)
        and len(rough.x) <= (most or math.inf)
    ):
        status = 0
        _warn_of_no_estimate(cause)
    return scipy.optimize.OptimizeResult(
        {
            **rough,
            "status": status,
            "funs": None,
            "error": math.inf,
            "cause": f" ({cause})" * bool(cause),
        }
    )


def _is_complex(
    fun: UserFunction,
    bc: UserFunction,
    x: ArrayLike,
    y: ArrayLike,
    p: ArrayLike | None,
    S: ArrayLike | None,
) -> bool:
    """Whether any datum is. SciPy goes by the guess alone, and drops imaginary parts."""
    data = [np.asarray(z) for z in (y, p, S) if z is not None]
    if any(map(np.iscomplexobj, data)):
        return True
    with suppress(ValueError, IndexError, TypeError), np.errstate(all="ignore"):  # SciPy will say
        y, extra = np.array(y, float), [np.array(p, float)] if p is not None and np.size(p) else []
        data = [fun(np.array(x, float), y.copy(), *extra), bc(y[:, 0], y[:, -1], *extra)]
    return any(map(np.iscomplexobj, data))


def solve_bvp(
    fun: UserFunction,
    bc: UserFunction,
    x: ArrayLike,
    y: ArrayLike,
    p: ArrayLike | None = None,
    S: ArrayLike | None = None,
    fun_jac: UserFunction | None = None,
    bc_jac: UserFunction | None = None,
    tol: float | None = None,
    max_nodes: int | None = None,
    verbose: int = 0,
    bc_tol: float | None = None,
) -> scipy.optimize.OptimizeResult:
    """Solve y' = f(x, y, p) + S y / (x - a) with bc(y(a), y(b), p) = 0, as SciPy is asked to.

    SciPy's own method, at its default tolerance, first picks out the solution that it would have
    given. Newton's method by pieces then takes that to full precision.

    Parameters
    ----------
    fun, bc, x, y, p, S, fun_jac, bc_jac, verbose
        As for `scipy.integrate.solve_bvp`. The mesh `x` is only a guess.
    tol, bc_tol
        The relative residual, and that of the conditions, that suffice. By default, full precision.
    max_nodes
        The most nodes in the result's mesh. By default, any number.

    Returns
    -------
    result
        SciPy's fields. A failure is told by `status` and `message`, and not raised. There are also
        `funs`, a Fun for each row of y; and `error`, an estimate of the largest error in y or p.

    Warns
    -----
    AccuracyWarning
        If half of the digits may be lost, or `tol` is missed.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import solve_bvp
    >>> fun = lambda x, y: np.vstack((y[1], -np.exp(y[0])))
    >>> bc = lambda ya, yb: np.array([ya[0], yb[0]])
    >>> result = solve_bvp(fun, bc, [0, 0.5, 1], np.zeros((2, 3)))
    >>> round(float(result.sol(0.5)[0]), 13), bool(result.error < 1e-13)
    (0.1405392144005, True)
    """
    if verbose not in (0, 1, 2):
        raise ValueError(f"`verbose` must be 0, 1 or 2, but it is {verbose!r:.20}.")
    kind = complex if _is_complex(fun, bc, x, y, p, S) else float
    x, y, numbers = np.array(x, float), np.array(y, kind), np.array(() if p is None else p, kind)
    most = None if max_nodes is None or max_nodes == math.inf else int(max_nodes)
    with using(DOUBLE):
        with np.errstate(all="ignore"):  # this checks the arguments too
            rough = scipy.integrate.solve_bvp(
                fun,
                bc,
                x,
                y.copy(),
                numbers.copy(),
                S,
                fun_jac,
                bc_jac,
                ROUGH,
                max(ROUGH_NODES, 2 * x.size),
            )
        problem = FirstOrder(
            fun,
            bc,
            fun_jac,
            bc_jac,
            None if S is None else np.array(S, kind),
            len(y),
            len(numbers),
            kind,
        )
        wanted = min((z for z in (tol, bc_tol) if z is not None), default=0) if tol else 0
        result = _best(problem, rough, (x, y, numbers), wanted, most)
    result.update(
        success=not result.status, message=MESSAGES[result.status] + result.get("cause", "")
    )
    result.pop("cause", None)
    if verbose == 2 and result.success:
        for i, step in enumerate(result.funs[0].report.iterations):
            print(f"Step {i + 1}: relative correction {step:.1e}")
    if verbose:
        print(
            f"{result.message}\n{result.niter} iterations, {len(result.x)} nodes, largest "
            f"relative residual {result.rms_residuals.max():.2e}, estimated error "
            f"{result.error:.2e}"
        )
    return result
