"""Fun: a function on an interval, known to the working precision."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeAlias, TypeVar, cast

import numpy as np

from infla.display.canvas import thumbnail
from infla.display.functions import plot_curves, plot_sizes
from infla.functions import ufuncs
from infla.functions.action import curve, evaluated
from infla.functions.composition import composition
from infla.functions.construct import checked_tolerance
from infla.functions.elementwise import Elementwise
from infla.functions.ends.graded import Graded
from infla.functions.formula import Line, levels_of
from infla.functions.making import converted, inverted, sampled
from infla.functions.outer import Known, Outer
from infla.functions.piecewise import (
    STOPS_AT_ENDS,
    Piecewise,
    SingularEndError,
    cutting,
    joined_pieces,
    may_cut,
)
from infla.functions.roots import roots, turning_points
from infla.functions.switches import indicator
from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Jump
from infla.operators.algebra.calculus import Derivative
from infla.operators.algebra.functionals import checked_side
from infla.operators.algebra.rules import Open, Rule
from infla.operators.numbers import (
    DOUBLE,
    Array,
    Number,
    divided,
    given,
    is_complex,
    is_number,
    largest,
)
from infla.operators.numbers.domains import (
    UNIT,
    Domain,
    Mesh,
    describe,
    intervals,
    is_bounded,
    merged,
    mesh_of,
    public,
    slack,
)
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.numbers.precision import working
from infla.operators.spaces.chebyshev import Chebyshev
from infla.operators.spaces.choice import mesh_for, spaces_on
from infla.operators.spaces.series import (
    Pieces,
    Series,
    Step,
    Tracking,
    checked,
    mesh_from,
    stack_of,
)
from infla.operators.spaces.space import Space
from infla.operators.spaces.stack import Stack

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Data: TypeAlias = Callable[..., object] | Number  # a Fun, a callable or a number
Coefficients: TypeAlias = Sequence[Number] | Array  # or a list of them, for pieces

DATA_SHARE = 1 / 32  # of a solve's tol, for data that cannot be resolved to full precision
Item = TypeVar("Item", covariant=True)
with_ends: Open = Rule("with_ends")  # what makes a Fun with an open end, or None: see `opening`


class Fun(Elementwise["Fun"]):
    """An immutable function, held as a series on each piece of its domain: by default, sum c_j T_j.

    Funs add, multiply, divide and take NumPy's ufuncs. Each remembers how well it is known,
    through all of these, and `solve` counts that in its error estimate.

    Parameters
    ----------
    f
        A callable, of arrays or of single numbers; one of SciPy's splines; or a number. It is
        sampled until its series chops, and checked at points off the grid. It is never asked for a
        value at an end or a breakpoint of `domain`.
    domain
        The two ends, with any breakpoints between them. By default the space's, or (-1, 1); for a
        Fun that does not cover that, its own. An end may be infinite, or a singular point of f.
    tol
        The error allowed, relative to the largest value. By default, the working precision.
    space
        `Chebyshev()`, `Legendre()` or `Fourier()`. A Fun given as `f` is converted to it.
    split
        Whether to cut the domain at jumps, kinks and narrow features. See `pieces`.

    Raises
    ------
    ConvergenceError
        If the function is noisy or singular, or needs over 2^22 samples or 2^14 pieces.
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

    __slots__ = ("_joined", "_open", "_parts", "_pieces", "_stack")
    _open: Graded | None  # what stands for all the others, if an end is singular or infinite
    _parts: Piecewise
    _pieces: Pieces  # those of `_parts`
    _joined: Pieces | None  # a series for each interval of the domain, once it has been asked for

    def __init__(
        self,
        f: Data,
        domain: Domain | None = None,
        *,
        tol: Number = None,
        space: Space | None = None,
        split: bool = True,
    ) -> None:
        tol = checked_tolerance(tol, working())
        with cutting(split):
            made = _made(f, domain, tol, space, split)
        if isinstance(made, Piecewise):
            self._hold(made)
        elif made._open:
            self._open, self.__class__ = made._open, type(made)
        else:
            self._hold(made._parts)

    def _hold(self, parts: Piecewise) -> None:
        self._open = None
        self._parts, self._pieces = parts, parts.pieces
        self._stack: Stack | None = None
        self._joined = None if parts.cuts else parts.pieces

    @classmethod
    def _of(cls, pieces: Pieces | Piecewise) -> Self:
        fun = object.__new__(cls)
        fun._hold(pieces if isinstance(pieces, Piecewise) else Piecewise(pieces))
        return fun

    def _whole(self) -> Pieces:
        """One series for each interval of the domain."""
        if self._joined is None:
            self._joined = resolving(lambda: joined_pieces(self._parts))
        return self._joined

    def _stacked(self) -> Stack:
        """The pieces in double, as rows of coefficients and of samples of their errors."""
        if self._stack is None:
            self._stack = stack_of(self._pieces)
        return self._stack

    @property
    def _bound(self) -> Number:
        """The largest coefficient."""
        return largest(self._stacked().c[0])

    def _on_mesh(self, mesh: Mesh) -> Pieces:
        """Series whose knots all lie in a mesh that refines the domain."""
        if not self._parts.cuts or len(merged(mesh, self._mesh) or ()) == len(mesh):
            return self._pieces
        whole = mesh == self._parts.stated
        return self._whole() if whole else resolving(lambda: joined_pieces(self._parts, mesh))

    @classmethod
    def identity(cls, domain: Domain = UNIT) -> Fun:
        """The function x, which is exact at every precision.

        Examples
        --------
        >>> from infla import Fun
        >>> Fun.identity((0, 4)).coefficients
        array([2., 2.])
        """
        return identity_on(mesh_of(domain, may_be_endless=True))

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

    @property
    def _mesh(self) -> Mesh:
        return mesh_from(self._pieces)

    @property
    def _stated(self) -> Mesh:
        return self._parts.stated

    @property
    def _size(self) -> Number:
        return max(piece.size() for piece in self._pieces)

    @property
    def domain(self) -> tuple[Number, ...]:
        """The ends, with the breakpoints that were stated, or that `abs` and its kin added."""
        return public(self._stated)

    @property
    def pieces(self) -> tuple[Fun, ...]:
        """A Fun of one series for each piece in use, between breakpoints and cuts alike.

        Examples
        --------
        >>> from infla import Fun
        >>> [piece.domain for piece in Fun(lambda x: abs(x - 0.3)).pieces]
        [(-1.0, 0.3), (0.3, 1.0)]
        """
        return Several(Fun._of((piece,)) for piece in self._pieces)

    @property
    def space(self) -> Space | tuple[Space, ...]:
        """The space that the coefficients belong to. With breakpoints, a tuple of one a piece."""
        spaces = tuple(self._pieces[0].space.on(x) for x in intervals(self._parts.stated))
        spaces = spaces if self._parts.cuts else tuple(piece.space for piece in self._pieces)
        return spaces[0] if len(spaces) == 1 else spaces

    @property
    def coefficients(self) -> Any:
        """The coefficients, read-only. With breakpoints, a tuple of one array for each interval.

        Where the function was cut they are made on demand, and that may raise a ConvergenceError.
        """
        arrays = tuple(read_only(piece.arithmetic.export(piece.c)) for piece in self._whole())
        return arrays[0] if len(arrays) == 1 else arrays

    def __call__(self, x: Number, *, side: str | None = None) -> Number:
        """The values at a point or an array of points; at a breakpoint, the limit from `side`.

        For a function x, the composition.
        """
        if isinstance(x, Elementwise):
            return x._inside(Known(self._parts))
        return evaluated(self._pieces, x, checked_side(side))

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Fun:
        is_open = False
        for x in operands:
            if isinstance(x, Fun):
                is_open = is_open or bool(x._open)
            elif not is_number(x):
                return cast(Fun, NotImplemented)
        if is_open:
            return cast(Fun, with_ends(ufunc, operands))
        plain = [x._parts if isinstance(x, Fun) else given(x, "an operand") for x in operands]
        made = _or_open(lambda: ufuncs.apply(ufunc, plain), may_cut(), ufunc, operands)
        return Fun._of(made) if isinstance(made, Piecewise) else made

    def _inside(self, outer: Outer) -> Fun:
        return Fun._of(resolving(lambda: composition(outer, self._parts)))

    def _as_indicator(self, values: dict[int, int]) -> Fun:
        steps, known = indicator(self._pieces, values), self._parts
        return Indicator._of(Piecewise(steps, known.cuts, known.formula and levels_of(steps)))

    def _like(self, pieces: Iterable[Series]) -> Fun:
        """Another function on the same pieces."""
        return Fun._of(Piecewise(tuple(pieces), self._parts.cuts))

    def _each(self, step: Step, *arguments: object) -> Fun:
        return self._like(step(x, *arguments) for x in ufuncs.aligned([self._pieces])[0])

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
        return self._each(partial(rules.act, operator))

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
        return self._like(pieces)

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

    def _extremum(self, pick: Callable[[Array], int]) -> tuple[Number, Number]:
        """The place of an extreme value, and the value."""
        pieces = [x.in_chebyshev() for x in self._untracked()._pieces]
        if any(is_complex(piece.c) for piece in pieces):
            raise TypeError("a complex Fun has no maximum or minimum. Use abs(u) or u.real.")
        places = list(map(turning_points, pieces))
        values = np.concatenate([piece.evaluate(x) for piece, x in zip(pieces, places)])
        at, export = pick(values), pieces[0].arithmetic.export
        return export(np.concatenate(places)[at]), export(values[at])

    def argmax(self) -> Number:
        """A point at which the function, or its limit from one side, is largest.

        Examples
        --------
        >>> from infla import Fun
        >>> x = Fun.identity()
        >>> round(float((x - x**2).argmax()), 12)
        0.5
        """
        return self._extremum(np.argmax)[0]

    def argmin(self) -> Number:
        """A point at which the function, or its limit from one side, is least.

        Examples
        --------
        >>> from infla import Fun
        >>> float(abs(Fun.identity() - 0.25).argmin())
        0.25
        """
        return self._extremum(np.argmin)[0]

    def inner(self, other: Data) -> Number:
        """The integral of conj(f) g over the domain.

        Examples
        --------
        >>> from infla import Fun
        >>> x = Fun.identity((0, 3))
        >>> complex((1j * x).inner(x).round(12))
        -9j
        """
        return (np.conj(self) * as_fun(other, self._stated, "the other function")).integral()

    def inverse(self) -> Fun:
        """The function g with g(f(x)) = x, for a continuous f that rises or falls strictly.

        Examples
        --------
        >>> import numpy as np
        >>> from infla import Fun
        >>> round(float(Fun(np.exp, (0, 2)).inverse()(np.e)), 12)
        1.0
        """
        parts = Piecewise(ufuncs.aligned([self._pieces])[0], self._parts.cuts)
        return Fun._of(resolving(lambda: inverted(parts)))

    def max(self) -> Number:
        """The largest value.

        Examples
        --------
        >>> import numpy as np
        >>> from infla import Fun
        >>> round(float(Fun(np.sin, (0, 3)).max()), 12)
        1.0
        """
        return self._extremum(np.argmax)[1]

    def min(self) -> Number:
        """The least value.

        Examples
        --------
        >>> import numpy as np
        >>> from infla import Fun
        >>> round(float(Fun(np.cos, (0, 4)).min()), 12)
        -1.0
        """
        return self._extremum(np.argmin)[1]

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
        scaled = [(x.space, divided(x.c, size)) for x in pieces]
        total = sum(space.inner(c, c, arithmetic) for space, c in scaled)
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
            for x in map(Series.in_chebyshev, self._whole())
        )
        return series[0] if len(series) == 1 else series

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file, whole or not at all, for `load` to read. Any report goes along.

        Examples
        --------
        >>> import tempfile
        >>> from infla import Fun, load
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Fun.identity((0, 4)).save(f"{folder}/x.npz")
        ...     load(f"{folder}/x.npz").coefficients
        array([2., 2.])
        """
        rules.save(self, path)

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
        cut = f" in {len(self._pieces)} pieces" * bool(self._parts.cuts)
        terms = f"{count} {name}coefficient{'s' * (count > 1)}"
        return f"Fun on {describe(self._parts.stated)}, {terms}{digits}{cut}"


class Indicator(Fun):
    """A comparison: a Fun of zeros and ones."""

    __slots__ = ()
    _is_indicator = True

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a comparison of functions is a function, and has no truth value. Write "
            "np.where(x < 0, a, b) for `if`, (0 < x) & (x < 1) for 0 < x < 1, or f.max() < 0."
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


def identity_on(mesh: Mesh) -> Fun:
    """x, on a mesh that is already checked."""
    if not is_bounded(mesh):
        return cast(Fun, with_ends(mesh))
    pieces = tuple(Series.identity(x, working()) for x in intervals(mesh))
    return Fun._of(Piecewise(pieces, formula=Line()))


def _made(
    f: Data, domain: Domain | None, tol: Number, space: Space | None, split: bool
) -> Piecewise | Fun:
    """What Fun's arguments stand for: series or, if an end keeps those from it, another Fun."""
    default, may_be_open = UNIT, may_cut() and (space is None or type(space) is Chebyshev)
    if isinstance(f, Fun):
        a, *_, b = f._mesh
        default = (a, b) if space or a > -1 or b < 1 else UNIT
    mesh = mesh_for(domain, space, default)
    if isinstance(f, Fun) and f._open:
        f = with_ends(f, mesh, tol)
        if may_be_open:
            return cast(Fun, f)
    if isinstance(f, Fun):
        f(public(mesh))
        return resolving(lambda: converted(f._parts, mesh, tol, space, split))
    if may_be_open and not is_bounded(mesh):
        return cast(Fun, with_ends(f, mesh, tol))
    return _or_open(lambda: sampled(f, mesh, tol, space, split), may_be_open, f, mesh, tol)


def _or_open(build: Callable[[], Piecewise], is_allowed: bool, *request: object) -> Piecewise | Fun:
    """What `build` makes or, if a singular end is in its way, what `with_ends` does."""
    token = STOPS_AT_ENDS.set(is_allowed)
    try:
        return resolving(build)
    except (SingularEndError, ConvergenceError, IllPosedError) as error:
        STOPS_AT_ENDS.set(False)
        if is_allowed and (found := with_ends(*request)):
            return cast(Fun, found)
        if not isinstance(error, SingularEndError):
            raise
    finally:
        STOPS_AT_ENDS.reset(token)
    return _or_open(build, False)


def resolving(build: Callable[[], Item]) -> Item:
    """What `build` returns; if it fails, its partial result becomes a Fun."""
    try:
        return build()
    except ConvergenceError as error:
        if isinstance(error.partial, Series):
            error.partial = Fun._of((error.partial,))
        raise


def as_fun(
    x: object,
    mesh: Mesh,
    what: str,
    tol: Number = None,
    space: Space | None = None,
    split: bool = True,
) -> Fun:
    """A user's Fun, callable or number, as a Fun: to full precision, or else within `tol`."""
    if isinstance(x, Fun):
        return x
    if callable(x) and not is_number(x) and not isinstance(x, Operator):
        space = space and space.on((mesh[0], mesh[-1]))
        try:
            return Fun(x, mesh, space=space, split=split)
        except ConvergenceError:
            if not tol:
                raise
        return Fun(x, mesh, tol=tol * DATA_SHARE, space=space, split=split)
    value = given(x, f"{what}, unless it is a Fun or a callable,")
    if not is_bounded(mesh):
        return Fun(value, mesh, space=space, split=split)
    return Fun._of(tuple(Series.exact([value], part, working()) for part in spaces_on(mesh, space)))
