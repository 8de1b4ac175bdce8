"""solve and discretize: the one entry for every kind of equation, and its matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypedDict, Unpack, cast, overload

from infla.adaptive.progress import watching
from infla.functions.construct import checked_tolerance
from infla.functions.fun import Data, Fun
from infla.operators.algebra.base import OnPlane, OnSequences, OnSystems, Operator, is_plane
from infla.operators.matrices.bands import Sparse
from infla.operators.numbers import DOUBLE, Array, Number, whole
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.space import Space
from infla.problems.conditions import Listed
from infla.problems.dual import Dual
from infla.problems.equations import Written
from infla.problems.problem import Problem, posed
from infla.problems.replacing import Guesses
from infla.solvers.dispatch import Request
from infla.solvers.linear.method import ULTRASPHERICAL, checked_size
from infla.solvers.linear.solver import Options
from infla.solvers.parameters.avoiding import another
from infla.solvers.parameters.bordering import Bordered, checked_numbers
from infla.solvers.parameters.results import result_of, warn_of_doubts
from infla.solvers.parameters.starts import first_solved
from infla.solvers.plane.solver import Solution2, discretize_rectangle, solve_on_rectangle
from infla.solvers.report import Count, warn_if_inaccurate
from infla.solvers.solutions import SequenceSolution, Solution, packed
from infla.studies.methods import method_named


class System(Protocol):
    """Equations as written, in two or more unknowns."""

    def __call__(self, x: Fun, u: Dual, v: Dual, /, *others: Any, **keywords: Any) -> object: ...


class Keywords(TypedDict, total=False):
    """The keywords of `solve`, for its overloads."""

    domain: Domain | None
    space: Space | None
    tol: Number
    digits: int | None
    n: int | tuple[int, int] | None
    max_n: int | None
    method: str
    guess: Data | Sequence[Data] | None
    avoid: Sequence[object] | None
    split: bool
    progress: bool | None


@overload
def solve(
    L: Operator | Written,
    f: Data = 0,
    bc: Listed | Written = (),
    *,
    parameters: Mapping[str, Number],
    **keywords: Unpack[Keywords],
) -> tuple[Any, ...]: ...
@overload
def solve(  # type: ignore[overload-overlap]
    L: OnPlane, f: Data = 0, bc: Listed = (), **keywords: Unpack[Keywords]
) -> Solution2: ...
@overload
def solve(  # type: ignore[overload-overlap]
    L: OnSequences, f: Data = 0, bc: Listed = (), **keywords: Unpack[Keywords]
) -> SequenceSolution: ...
@overload
def solve(  # type: ignore[overload-overlap]
    L: OnSystems, f: Data = 0, bc: Listed | Written = (), **keywords: Unpack[Keywords]
) -> tuple[Solution, ...]: ...
@overload
def solve(
    L: Operator | Callable[[Fun, Dual], object],
    f: Data = 0,
    bc: Listed | Written = (),
    **keywords: Unpack[Keywords],
) -> Solution: ...
@overload
def solve(
    L: System, f: Data = 0, bc: Listed | Written = (), **keywords: Unpack[Keywords]
) -> tuple[Solution, ...]: ...
def solve(
    L: Operator | Written,
    f: Data = 0,
    bc: Listed | Written = (),
    *,
    domain: Domain | None = None,
    space: Space | None = None,
    tol: Number = None,
    digits: int | None = None,
    n: Count = None,
    max_n: int | None = None,
    method: str = "ultraspherical",
    guess: Data | Sequence[Data] | None = None,
    parameters: Mapping[str, Number] | None = None,
    avoid: Sequence[object] | None = None,
    split: bool = True,
    progress: bool | None = None,
) -> object:
    """Solve L u = f with the conditions `bc`, and estimate the error.

    The conditions are put on top of L's infinite matrix, and a QR factorisation of it grows until
    the solution's coefficients chop. At fixed bandwidth that costs O(n).

    Parameters
    ----------
    L
        An operator; or the equation as written, a function ``lambda x, u: ...`` that returns what
        is to equal `f`. For a system it takes several unknowns and returns a list.
    f
        A Fun, callable or number; one for each equation of a system; on sequences, a
        `Vector` or a list.
    bc
        A list of (functional, value), such as ``dirichlet(0, 1)``; or a function of the unknowns
        that returns a list of what is to be zero.
    domain
        The ends and any breakpoints. By default, those of the problem's Funs, or else (-1, 1). At
        an infinite or singular end a condition is a limit; with none, the solution is bounded.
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
        The largest size to try, over all pieces: by default 2^22 in double and 2^14 above it.
    method
        "ultraspherical", "galerkin", "integral" or, with `n`, "collocation".
    guess
        Where Newton's method starts: a number, callable or Fun, or one for each unknown.
    parameters
        Unknown numbers: each one's name and guess. The equation and `bc` take them by name, an
        end of `domain` may be such a name, and each needs one more condition.
    avoid
        A list of solutions. Another one is sought, by deflation.
    split
        Whether to cut the domain where the data or the solution need it, or where that is cheaper.
        False is the paper's algorithm on the stated pieces, as with `n` or another `method`.
    progress
        Whether work that passes two seconds shows a bar. By default it does at a terminal and in
        a notebook.

    Returns
    -------
    Fun
        With a `report`. For a system, a tuple of them; on sequences, a Vector; on a rectangle,
        a Fun2. Any `parameters` follow the functions in the tuple, as numbers.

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
    chosen, most = method_named(method), None if max_n is None else whole(max_n, "max_n", 1)
    split = bool(split) and n is None and chosen is ULTRASPHERICAL
    options = Options(checked_tolerance(tol, working()), n, most, split=split)
    if isinstance(L, Operator) and L._signature.dense and not bc:
        if digits is not None or tol is not None or n is not None:
            raise ValueError("with an operator that is not banded, use precision(...) alone.")
        return L**-1 @ f
    request = Request(L, f, bc, domain, guess, space, options, chosen, digits)
    is_free = isinstance(domain, (tuple, list)) and any(isinstance(x, str) for x in domain)
    with watching("solving", progress), Guesses():
        if parameters is not None or avoid is not None or is_free:
            problem = Bordered(
                request, checked_numbers(parameters or {}, "parameters", "its guess")
            )
            state = first_solved(problem, {}) if avoid is None else another(problem, avoid)
            warn_of_doubts(problem, state)
            return packed(result_of(problem, state))
        solutions = _on_rectangle(request) if is_plane(L) else request.solutions()
    if digits is None:
        warn_if_inaccurate([u.report for u in solutions], options.tol)
    return packed(solutions)


def _on_rectangle(request: Request) -> list[Solution2]:
    is_plain = request.digits is None and request.method is ULTRASPHERICAL and not request.space
    if not is_plain or not working().is_double:
        raise ValueError(
            "on a rectangle, digits=, precision(...), space= and method= are not offered: the "
            "solver works in double precision. Use tol=."
        )
    L = cast(Operator, request.L)
    return solve_on_rectangle(L, request.f, request.bc, request.domain, request.options, None)


def discretize(
    L: Operator,
    f: Data,
    bc: Listed,
    n: Count,
    method: str = "ultraspherical",
    *,
    domain: Domain | None = None,
) -> tuple[Sparse, Array]:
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
        if is_plane(L):
            return discretize_rectangle(L, f, bc, domain, n, method)
        problem = Problem(*posed(L, f, bc, domain))
        n, (sides, values) = checked_size(n, problem), problem.data(f)
        return method_named(method).system(problem, sides, values, n)
