"""Fun: a function on an interval, known to the working precision."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar, cast

import numpy as np

from infla.display.canvas import thumbnail
from infla.display.functions import plot_curves, plot_sizes
from infla.functions import ufuncs
from infla.functions.action import applied, curve, evaluated
from infla.functions.construct import approximate, checked_tolerance, represented, shortened
from infla.functions.elementwise import Elementwise
from infla.functions.roots import roots
from infla.functions.sources import Source
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Jump, restricted
from infla.operators.algebra.calculus import Coefficient, Derivative
from infla.operators.algebra.functionals import checked_side
from infla.operators.numbers import DOUBLE, Array, Number, given, is_complex, is_number
from infla.operators.numbers.domains import (
    UNIT,
    Domain,
    Mesh,
    describe,
    intervals,
    merged,
    mesh_of,
    public,
    slack,
)
from infla.operators.numbers.errors import ConvergenceError, warn
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import Chebyshev
from infla.operators.spaces.choice import kind_of, mesh_for, spaces_on
from infla.operators.spaces.series import Pieces, Series, Step, Tracking, checked, mesh_from
from infla.operators.spaces.space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Data: TypeAlias = Callable[..., object] | Number  # a Fun, a callable or a number
Coefficients: TypeAlias = Sequence[Number] | Array  # or a list of them, for pieces

DATA_SHARE = 1 / 32  # of a solve's tol, for data that cannot be resolved to full precision
Item = TypeVar("Item", covariant=True)


class Fun(Elementwise["Fun"]):
    """An immutable function, held as a series on each piece of its domain: by default, sum c_j T_j.

    Funs add, multiply, divide and take NumPy's ufuncs. Each remembers how well it is known,
    through all of these, and `solve` counts that in its error estimate.

    Parameters
    ----------
    f
        A callable, of arrays or of single numbers, or a number. It is sampled until its series
        chops, and checked at points off the grid. It is never asked for a value at an end or a
        breakpoint.
    domain
        The two ends, with any breakpoints between them. By default the space's, or (-1, 1).
    tol
        The error allowed, relative to the largest value. By default, the working precision.
    space
        `Chebyshev()`, `Legendre()` or `Fourier()`. A Fun given as `f` is converted to it.

    Raises
    ------
    ConvergenceError
        If 2^22 samples (2^14 above double precision) do not resolve a piece.
    DomainError
        If the space is periodic, and the function is not.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import Fun
    >>> f = Fun(np.sin, (0, 7))
    >>> f.roots().round(8)
    array([0.        , 3.14159265, 6.28318531])
    >>> round(float((f**2 + f.diff() ** 2).integral()), 12)
    7.0
    """

    __slots__ = ("_pieces",)
    _pieces: Pieces

    def __init__(
        self,
        f: Data,
        domain: Domain | None = None,
        *,
        tol: Number = None,
        space: Space | None = None,
    ) -> None:
        arithmetic, tol = working(), checked_tolerance(tol, working())
        if isinstance(f, Fun):
            own = (f._mesh[0], f._mesh[-1]) if space else UNIT
            pieces = f._within(mesh_for(domain, space, own), tol)
            self._pieces = (
                resolving(lambda: represented(pieces, kind_of(space), tol)) if space else pieces
            )
            return
        spaces = spaces_on(mesh_for(domain, space), space)
        if is_number(f) or not callable(f):
            value = given(f, "the first argument of Fun, unless it is callable,")
            self._pieces = tuple(Series.exact([value], part, arithmetic) for part in spaces)
            return
        sources = [Source(f, part, arithmetic) for part in spaces]
        self._pieces = resolving(lambda: tuple(approximate(source, tol) for source in sources))
        if any(source.coarse for source in sources) and not (tol and tol > DOUBLE.eps):
            warn(
                f"the function returns doubles, so this Fun has about 16 correct digits, not "
                f"{arithmetic.digits}. Write it with mpmath's functions or NumPy's ufuncs."
            )

    @classmethod
    def _of(cls, pieces: Pieces) -> Self:
        fun = object.__new__(cls)
        fun._pieces = pieces
        return fun

    @classmethod
    def identity(cls, domain: Domain = UNIT) -> Fun:
        """The function x, which is exact at every precision.

        Examples
        --------
        >>> from infla import Fun
        >>> Fun.identity((0, 4)).coefficients
        array([2., 2.])
        """
        return Fun._of(tuple(Series.identity(x, working()) for x in intervals(mesh_of(domain))))

    @classmethod
    def from_coefficients(
        cls, c: Coefficients, domain: Domain | None = None, *, space: Space | None = None
    ) -> Fun:
        """The series with these coefficients, taken as exact. With breakpoints, one list a piece.

        Examples
        --------
        >>> from infla import Fun
        >>> float(Fun.from_coefficients([0, 0, 1])(0.5))
        -0.5
        """
        parts, arithmetic = spaces_on(mesh_for(domain, space), space), working()
        lists = [c] if len(parts) == 1 else list(c)
        if len(lists) != len(parts):
            raise ValueError(f"{len(parts)} pieces need as many lists of coefficients.")
        values = [checked(x, "the list of coefficients", arithmetic) for x in lists]
        return Fun._of(tuple(Series.exact(x, part, arithmetic) for x, part in zip(values, parts)))

    def _within(self, mesh: Mesh, tol: Number) -> Pieces:
        """This function on another mesh inside its domain, with its own breakpoints kept."""
        self(public(mesh))
        own = tuple(x for x in self._mesh if mesh[0] < x < mesh[-1])
        both = merged(mesh, (mesh[0], *own, mesh[-1]))
        assert both is not None
        pieces = restricted(ufuncs.aligned([self._pieces])[0], both)
        return tuple(shortened(piece, tol) if tol else piece for piece in pieces)

    @property
    def _mesh(self) -> Mesh:
        return mesh_from(self._pieces)

    @property
    def _size(self) -> Number:
        return max(piece.size() for piece in self._pieces)

    @property
    def domain(self) -> tuple[Number, ...]:
        """The ends, with any breakpoints between them."""
        return public(self._mesh)

    @property
    def space(self) -> Space | tuple[Space, ...]:
        """The space that the coefficients belong to. With breakpoints, a tuple of one a piece."""
        spaces = tuple(piece.space for piece in self._pieces)
        return spaces[0] if len(spaces) == 1 else spaces

    @property
    def coefficients(self) -> Any:
        """The coefficients, read-only. With breakpoints, a tuple of one array a piece."""
        arrays = tuple(read_only(piece.arithmetic.export(piece.c)) for piece in self._pieces)
        return arrays[0] if len(arrays) == 1 else arrays

    def __call__(self, x: Number, *, side: str | None = None) -> Number:
        """The values at a point or an array of points; at a breakpoint, the limit from `side`."""
        if isinstance(x, Elementwise):
            raise TypeError(
                "a Fun is evaluated at numbers, and f(g) is not offered. For f at x, write f; to "
                "compose it with a known g, write Fun(lambda t: f(g(t)), domain)."
            )
        return evaluated(self._pieces, x, checked_side(side))

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Fun:
        if not all(isinstance(x, Fun) or is_number(x) for x in operands):
            return cast(Fun, NotImplemented)
        plain = [x._pieces if isinstance(x, Fun) else given(x, "an operand") for x in operands]
        return Fun._of(resolving(lambda: ufuncs.apply(ufunc, plain)))

    def _each(self, step: Step, *arguments: object) -> Fun:
        return Fun._of(tuple(step(x, *arguments) for x in ufuncs.aligned([self._pieces])[0]))

    @property
    def real(self) -> Fun:
        """The real part."""
        return self._each(Series.part, "real")

    @property
    def imag(self) -> Fun:
        """The imaginary part."""
        return self._each(Series.part, "imag")

    def diff(self, order: int = 1, *others: object) -> Fun:
        """The derivative, piece by piece.

        Examples
        --------
        >>> from infla import Fun
        >>> float((Fun.identity() ** 3).diff(2)(1))
        6.0
        """
        operator = derivative_of_order(order, others)
        return self._each(lambda piece: rules.act(operator, piece))

    def cumsum(self) -> Fun:
        """The integral from the left end to x.

        Examples
        --------
        >>> from infla import Fun
        >>> float(Fun(2, (0, 3)).cumsum()(3))
        6.0
        """
        pieces: list[Series] = []
        for piece in self._each(Series.cumsum)._pieces:
            if pieces:
                piece = piece.add(pieces[-1].value(piece.interval[0]).restrict(piece.interval))
            pieces.append(piece)
        return Fun._of(tuple(pieces))

    def integral(self) -> Number:
        """The integral over the domain.

        Examples
        --------
        >>> from infla import Fun
        >>> round(float(abs(Fun.identity()).integral()), 12)
        1.0
        """
        parts = self._untracked()._each(Series.integral)._pieces
        return parts[0].arithmetic.export(sum(part.c[0] for part in parts))

    def jump(self, x: Number, order: int = 0) -> Number:
        """u^(order)(x+) - u^(order)(x-).

        Examples
        --------
        >>> from infla import Fun
        >>> round(float(abs(Fun.identity()).jump(0, order=1)), 12)
        2.0
        """
        return Jump(x, order) @ self

    def roots(self) -> Array:
        """The real roots in rising order, ends included, each once whatever its multiplicity.

        A jump across zero is not a root. Nor is a long stretch on which the function has decayed
        below its own error: it may have roots there, but they cannot be told from noise.

        Examples
        --------
        >>> from infla import Fun
        >>> (Fun.identity() ** 2 - 1).roots()
        array([-1.,  1.])
        """
        pieces = ufuncs.aligned([self._pieces])[0]
        found, arithmetic = np.concatenate([roots(piece) for piece in pieces]), pieces[0].arithmetic
        distinct = np.diff(found, prepend=-np.inf) > slack(self._mesh, arithmetic.eps)
        places: Array = arithmetic.export(found[distinct] if len(pieces) > 1 else found)
        return places

    def _untracked(self) -> Fun:
        pieces = ufuncs.aligned([self._pieces])[0]
        return Fun._of(tuple(replace(x, noise=None, tracking=Tracking.NONE) for x in pieces))

    def _extremum(self, pick: Callable[[Iterable[Number]], Number]) -> Number:
        values = []
        for piece in self._untracked()._pieces:
            if is_complex(piece.c):
                raise TypeError("a complex Fun has no maximum or minimum. Use abs(u) or u.real.")
            places = [piece.arithmetic.array(piece.interval), roots(piece.diff(), every_flat=True)]
            values.append(pick(evaluated((piece,), np.concatenate(places), None)))
        return pick(values)

    def max(self) -> Number:
        """The largest value.

        Examples
        --------
        >>> import numpy as np
        >>> from infla import Fun
        >>> round(float(Fun(np.sin, (0, 3)).max()), 12)
        1.0
        """
        return self._extremum(max)

    def min(self) -> Number:
        """The least value.

        Examples
        --------
        >>> import numpy as np
        >>> from infla import Fun
        >>> round(float(Fun(np.cos, (0, 4)).min()), 12)
        -1.0
        """
        return self._extremum(min)

    def norm(self) -> Number:
        """The square root of the integral of |u|^2.

        Examples
        --------
        >>> from infla import Fun
        >>> float(Fun(3, (0, 4)).norm())
        6.0
        """
        pieces = ufuncs.aligned([self._pieces])[0]
        arithmetic, size = pieces[0].arithmetic, max(np.abs(x.c).max() for x in pieces) or 1
        total = sum(x.space.inner(x.c / size, x.c / size, arithmetic) for x in pieces)
        return arithmetic.export(size * abs(total) ** 0.5)

    def to_numpy(self) -> Any:
        """A `numpy.polynomial.Chebyshev` in double precision; with breakpoints, a tuple of them.

        Examples
        --------
        >>> from infla import Fun
        >>> float(Fun.identity((0, 4)).to_numpy()(3))
        3.0
        """
        series = tuple(
            np.polynomial.Chebyshev(DOUBLE.array(x.c), DOUBLE.array(x.interval))
            for x in map(Series.in_chebyshev, self._pieces)
        )
        return series[0] if len(series) == 1 else series

    def plot(self, ax: Axes | None = None, **style: object) -> Axes:
        """Draw the function, and return the axes. `style` goes to matplotlib's `plot`.

        Examples
        --------
        >>> import numpy as np
        >>> from infla import Fun
        >>> ax = Fun(np.exp).plot(label="exp")
        """
        return plot_curves(list(map(curve, self._pieces)), ax, style)

    def plot_coefficients(self, ax: Axes | None = None, **style: object) -> Axes:
        """Draw |c_j| against j on a logarithmic scale, and return the axes.

        Examples
        --------
        >>> import numpy as np
        >>> from infla import Fun
        >>> ax = Fun(np.exp).plot_coefficients()
        """
        return plot_sizes(
            [x.c for x in self._pieces], type(self._pieces[0].space).__name__, ax, style
        )

    def _repr_png_(self) -> bytes | None:
        return thumbnail(self.plot, repr(self))

    def __repr__(self) -> str:
        count, arithmetic = sum(len(x.c) for x in self._pieces), self._pieces[0].arithmetic
        digits = "" if arithmetic.is_double else f" of {arithmetic.digits} digits"
        kind = type(self._pieces[0].space)
        name = "" if kind is Chebyshev else f"{kind.__name__} "
        return (
            f"Fun on {describe(self._mesh)}, {count} {name}coefficient{'s' * (count > 1)}{digits}"
        )


class Several(tuple[Item, ...]):
    """A system's unknowns. Dask would call a plain tuple that starts with a callable."""

    __slots__ = ()


def derivative_of_order(order: int, others: tuple[object, ...]) -> Derivative:
    """The operator that ``u.diff(order, *others)`` asks for."""
    if others or isinstance(order, (Elementwise, str)):
        raise TypeError(
            "diff takes only the order, as there is one variable: write u.diff() or u.diff(2)."
        )
    return Derivative(order)


def read_only(array: Array) -> Array:
    """A view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view


def resolving(build: Callable[[], Iterable[Series]]) -> Pieces:
    """The pieces that `build` returns; if it fails, its partial result becomes a Fun."""
    try:
        return tuple(build())
    except ConvergenceError as error:
        if isinstance(error.partial, Series):
            error.partial = Fun._of((error.partial,))
        raise


def as_fun(x: object, mesh: Mesh, what: str, tol: Number = None, space: Space | None = None) -> Fun:
    """A user's Fun, callable or number, as a Fun: to full precision, or else within `tol`."""
    if isinstance(x, Fun):
        return x
    if callable(x) and not is_number(x) and not isinstance(x, Operator):
        space = space and space.on((mesh[0], mesh[-1]))
        try:
            return Fun(x, mesh, space=space)
        except ConvergenceError:
            if not tol:
                raise
        return Fun(x, mesh, tol=tol * DATA_SHARE, space=space)
    value = given(x, f"{what}, unless it is a Fun or a callable,")
    return Fun._of(tuple(Series.exact([value], part, working()) for part in spaces_on(mesh, space)))


@rules.coerce.register(Fun)
def _multiplier(a: Fun) -> Operator:
    return Coefficient(a._pieces)


def _result(operator: Operator, functions: list[Fun]) -> object:
    results = applied(operator, [f._pieces for f in functions])
    if operator._signature.rows == 0:
        return results[0][0].arithmetic.export(results[0][0].c[0])
    return Fun._of(results[0]) if len(results) == 1 else Several(map(Fun._of, results))


@rules.compose.register(Operator, Fun)
def _apply(operator: Operator, f: Fun) -> object:
    return _result(operator, [f])


@rules.compose.register(Operator, (tuple, list))
def _apply_to_several(operator: Operator, items: Sequence[Number]) -> object:
    if items and all(isinstance(x, Fun) for x in items):
        return _result(operator, list(items))
    if items and hasattr(items[0], "_under"):  # the unknowns of an equation as written
        return items[0]._under(operator, items)
    return rules.compose(operator, np.array(items))
