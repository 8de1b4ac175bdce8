"""solve and discretize: the one entry for every kind of equation, and its matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from infla.adaptive.progress import watching
from infla.functions.construct import checked_tolerance
from infla.functions.elementwise import Elementwise
from infla.operators.algebra.base import Operator
from infla.operators.numbers import DOUBLE, Array, is_number, whole
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.space import Space
from infla.problems.equations import Equations
from infla.problems.problem import Problem, posed
from infla.solvers.digits import to_digits
from infla.solvers.linear.solver import ULTRASPHERICAL, Method, Options, checked_size
from infla.solvers.nonlinear.strategy import solve_equations
from infla.solvers.plane.solver import discretize_rectangle, solve_on_rectangle
from infla.solvers.report import warn_if_inaccurate
from infla.solvers.solutions import packed
from infla.studies.methods import method_named


def solve(
    L: Any,
    f: Any = 0,
    bc: Any = (),
    *,
    domain: Any = None,
    space: Space | None = None,
    tol: Any = None,
    digits: int | None = None,
    n: Any = None,
    max_n: int | None = None,
    method: str = "ultraspherical",
    guess: Any = None,
    progress: bool | None = None,
) -> Any:
    """Solve L u = f with the conditions `bc`, and estimate the error.

    The conditions are put on top of L's infinite matrix, and a QR factorisation of it grows until
    the solution's coefficients chop. At fixed bandwidth that costs O(n).

    Parameters
    ----------
    L
        An operator; or the equation as written, a function ``lambda x, u: ...`` that returns what
        is to equal `f`. For a system it takes several unknowns and returns a list.
    f
        A Fun, callable or number; one for each equation of a system; a list, on sequences.
    bc
        A list of (functional, value), such as ``dirichlet(0, 1)``; or a function of the unknowns
        that returns a list of what is to be zero.
    domain
        The ends and any breakpoints. By default, those of the problem's Funs, or else (-1, 1).
    space
        `Chebyshev()`, `Legendre()` or `Fourier()`: the basis of the solution. The data are
        converted to it. In a Fourier space an equation takes no conditions.
    tol
        The error allowed, relative to the solution's largest value. By default, as small as the
        working precision allows.
    digits
        The correct digits wanted. The working precision is raised, by at most 500 more, until
        the report confirms them.
    n
        A fixed size, in place of the adaptive one.
    max_n
        The largest size to try: by default 2^22 in double and 2^14 above it.
    method
        "ultraspherical", "galerkin", "integral" or, with `n`, "collocation".
    guess
        Where Newton's method starts: a number, callable or Fun, or one for each unknown.
    progress
        Whether work that passes two seconds shows a bar. By default it does at a terminal and in
        a notebook.

    Returns
    -------
    Fun
        With a `report`. For a system, a tuple of them; on sequences, a sequence; on a rectangle,
        a Fun2.

    Raises
    ------
    IllPosedError
        If the conditions are too many, too few or dependent, the problem is singular, or the
        data are not finite.
    DomainError
        If domains disagree, or a condition's point lies outside.
    ConvergenceError
        If the limits are reached first. Its `partial` is the best result so far.

    Warns
    -----
    AccuracyWarning
        If the estimated error exceeds `tol` or, with no `tol`, half the digits may be lost.

    Examples
    --------
    >>> from infla import Derivative, Fun, dirichlet, solve
    >>> x, D = Fun.identity(), Derivative()
    >>> u = solve(1e-5 * D**2 - x, 0, dirichlet(1, 0))
    >>> len(u.roots()), bool(u.report.error < 1e-11)
    (67, True)
    """
    if digits is not None and tol is not None:
        raise ValueError("give tol or digits, not both: digits=d is tol=10^-d at enough precision.")
    options = Options(
        checked_tolerance(tol, working()), n, None if max_n is None else whole(max_n, "max_n", 1)
    )
    with watching("solving", progress):
        attempt = _attempt(L, f, bc, domain, space, options, method_named(method), guess, digits)
        if digits is not None:
            return packed(to_digits(attempt, digits, fixed_size=n is not None))
        solutions = attempt(None)
    warn_if_inaccurate([u.report for u in solutions], options.tol)
    return packed(solutions)


def _attempt(
    L: Any,
    f: Any,
    bc: Any,
    domain: Any,
    space: Space | None,
    options: Options,
    method: Method,
    guess: Any,
    digits: Any,
) -> Callable[[Any], list[Any]]:
    """The solve at the working precision, as a function of an earlier attempt's solutions."""
    if isinstance(L, Operator) and L._signature.kind == "plane":
        if digits is not None or not working().is_double or method is not ULTRASPHERICAL or space:
            raise ValueError(
                "on a rectangle, digits=, precision(...), space= and method= are not offered: the "
                "solver works in double precision. Use tol=."
            )
        return lambda _: [solve_on_rectangle(L, f, bc, domain, options)]
    written = callable(L) and not is_number(L) and not isinstance(L, Elementwise)
    if written or callable(bc):
        equations = Equations(L, f, bc, domain, guess, space)
        return lambda last: solve_equations(equations, last, options, method)
    linear = posed(L, f, bc, domain, space)

    def attempt(_: Any) -> list[Any]:
        problem = Problem(*linear)
        return method.solve(problem, *problem.data(f, options.tol), options)

    return attempt


def discretize(
    L: Any, f: Any, bc: Any, n: Any, method: str = "ultraspherical", *, domain: Any = None
) -> tuple[Any, Array]:
    """The n x n system A u = b, with the conditions' rows first.

    Parameters
    ----------
    L, f, bc, domain
        As for `solve`.
    n
        The size.
    method
        "ultraspherical", whose unknowns are Chebyshev coefficients; "galerkin" or "integral",
        whose unknowns are those methods' own; or "collocation", whose unknowns are values.

    Returns
    -------
    A, b
        A SciPy CSR array and an ndarray, in double precision. On a rectangle, n may be a
        pair, and the system is that of the unknowns that the conditions leave free.

    Examples
    --------
    >>> from infla import Derivative, dirichlet, discretize
    >>> A, b = discretize(Derivative(2), 8, dirichlet(0, 0), 4)
    >>> A.toarray(), b
    (array([[ 1., -1.,  1., -1.],
           [ 1.,  1.,  1.,  1.],
           [ 0.,  0.,  4.,  0.],
           [ 0.,  0.,  0.,  6.]]), array([0., 0., 8., 0.]))
    """
    with using(DOUBLE):
        if isinstance(L, Operator) and L._signature.kind == "plane":
            return discretize_rectangle(L, f, bc, domain, n, method)
        problem = Problem(*posed(L, f, bc, domain))
        n, (sides, values) = checked_size(n, problem), problem.data(f)
        return method_named(method).system(problem, sides, values, n)
