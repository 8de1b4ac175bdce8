"""Integral operators with smooth kernels, as short sums of M[a] (integral) M[b]."""

from __future__ import annotations

import numpy as np

from infla.functions.bivariate import Callable2, Rectangle, separated
from infla.functions.resolve import resolved
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Grid
from infla.operators.algebra.calculus import ON_FUNCTIONS, Antiderivative, Coefficient, Constant
from infla.operators.algebra.expressions import Product, Sum
from infla.operators.algebra.functionals import Integral
from infla.operators.numbers import DOUBLE, Arithmetic, Number, given, is_number, largest, noise
from infla.operators.numbers.domains import Mesh, intervals
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.numbers.precision import using, working
from infla.operators.numbers.sampling import UserFunction
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.forms import Form
from infla.operators.spaces.series import Series
from infla.operators.spaces.space import Space
from infla.operators.spaces.transforms import grid

MAX_GROWTH = 300  # how much larger a Volterra kernel may be where y > x, before pieces are cut
MOST_HALVED = 32
DROPPED = 1 / 16  # of a kernel's error: a term of its expansion that is left out
GLANCE = 16  # points a side that show how large a kernel is


class IntegralOperator(Operator):
    """What Volterra and Fredholm share. The kernel is resolved on each pair of pieces."""

    _known = ON_FUNCTIONS
    _uncertain = True
    _causal = False

    def __init__(self, kernel: UserFunction | Number) -> None:
        is_function = callable(kernel) and not is_number(kernel)
        self._kernel: Number = (
            kernel if is_function else given(kernel, "a kernel that is not callable")
        )
        self._expansions: dict[tuple[Rectangle, Arithmetic], Operator] = {}

    def _expanded(self, target: Mesh, source: Mesh | None = None) -> Operator:
        """The operator from one piece to another, or to itself."""
        key = (target, source or target), working()
        if key not in self._expansions:
            whole = Product((Constant(target), Integral()))
            core = Antiderivative() if self._causal and source in (None, target) else whole
            terms = (
                Product((Coefficient((a,)), core, Coefficient((b,)))) for a, b in self._pairs(*key)
            )
            self._expansions[key] = expansion = Sum(tuple(terms))
            expansion._coarse = self._coarse
        return self._expansions[key]

    def _pairs(self, rectangle: Rectangle, arithmetic: Arithmetic) -> list[tuple[Series, Series]]:
        target, source = map(chebyshev, rectangle)
        one = Series.exact([1], source, arithmetic)
        if is_number(self._kernel):
            return [(Series.exact([self._kernel], target, arithmetic), one)]
        sampler = Callable2(self._kernel, rectangle, arithmetic)
        try:
            found = resolved(sampler)
        except ConvergenceError as failure:
            raise ConvergenceError(
                f"a kernel must be smooth on the whole square, a Volterra kernel too: {failure}"
            ) from None
        self._coarse |= sampler.coarse
        c, error = found.kept(), found.error
        pairs = separated(c, max(largest(c) * arithmetic.eps, error * DROPPED))
        # A term that is zero carries the error of all the others. It has their degree, since an
        # equation of the first kind differentiates it.
        doubt = noise.pattern(max(len(c), 4), noise.seed_of(c)) * error
        doubt[:, 4:] /= len(c) ** 0.5
        return [
            *((Series(a, target, arithmetic), Series(b, source, arithmetic)) for a, b in pairs),
            (Series(arithmetic.zeros(1), target, arithmetic, doubt), one),
        ]

    def _refined(self, mesh: Mesh) -> Mesh:
        """Halve the pieces on which a kernel's unused half would swamp the used one."""
        if not self._causal or is_number(self._kernel):
            return mesh
        t = grid(GLANCE, DOUBLE)  # falling, so the upper triangle has y < x

        def swamped(piece: Mesh) -> bool:
            try:
                sizes = np.abs(Callable2(self._kernel, (piece, piece), DOUBLE).at(t, t))
            except IllPosedError:  # it may only overflow, and if not, resolving it will say so
                return True
            return bool(sizes.max() > MAX_GROWTH * np.triu(sizes).max())

        while long := [(a, b) for a, b in intervals(mesh) if swamped((a, b))]:
            if len(mesh) + len(long) > MOST_HALVED + 1:
                break
            mesh = tuple(sorted([*mesh, *(a + (b - a) / 2 for a, b in long)]))
        return mesh


class Volterra(IntegralOperator):
    """u -> the integral of kernel(x, y) u(y) over y, from the left end to x.

    Parameters
    ----------
    kernel
        A number, or a callable that is smooth on the whole square, also where y > x. If it is far
        larger there, as exp(y - x) is on a long domain, the solution gets breakpoints.

    Examples
    --------
    u + (integral of (x - y) u(y) from 0 to x) = 1 is solved by the cosine:

    >>> import numpy as np
    >>> from infla import Volterra, solve
    >>> u = solve(1 + Volterra(lambda x, y: x - y), 1, domain=(0, 2))
    >>> bool(abs(u(2) - np.cos(2)) < 1e-14)
    True
    """

    _causal = True


class Fredholm(IntegralOperator):
    """u -> the integral of kernel(x, y) u(y) over y in the whole domain.

    Parameters
    ----------
    kernel
        A number, or a callable that is smooth on the square.

    Examples
    --------
    >>> from infla import Fredholm, Fun, solve
    >>> u = solve(1 + Fredholm(lambda x, y: x * y), Fun.identity())
    >>> round(float(u(1)), 12)
    0.6
    """


@rules.lower.register(IntegralOperator, object)
def _lower(operator: IntegralOperator, space: Space) -> Form:
    return rules.lower(operator._expanded(space.interval), space)


@rules.split.register(IntegralOperator, tuple)
def _split(operator: IntegralOperator, mesh: Mesh) -> Grid:
    if len(mesh) == 2:
        return {(0, 0): operator}
    pieces = list(enumerate(intervals(mesh)))
    return {
        (p, q): operator._expanded(target, source)
        for p, target in pieces
        for q, source in pieces
        if q <= p or not operator._causal
    }


@rules.act.register(IntegralOperator, Series)
def _act(operator: IntegralOperator, u: Series) -> object:
    with using(u.arithmetic):
        return rules.act(operator._expanded(u.interval), u)
