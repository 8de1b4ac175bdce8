"""Fun2: a function on a rectangle, in double precision."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from infla.display.canvas import thumbnail
from infla.display.functions import plot_surface
from infla.functions.action import inside
from infla.functions.bivariate import (
    Callable2,
    Composition2,
    Rectangle,
    Surface,
    coefficients2,
    on_product,
    values2,
)
from infla.functions.construct import checked_tolerance
from infla.functions.elementwise import Elementwise
from infla.functions.fun import Data, read_only
from infla.functions.resolve import at_most, resolved
from infla.operators.algebra import rules
from infla.operators.algebra.calculus import checked_order
from infla.operators.matrices.bands import CHUNK, chunks
from infla.operators.numbers import (
    DOUBLE,
    Array,
    Number,
    divided,
    given,
    is_number,
    largest,
    noise,
    norm,
    support,
)
from infla.operators.numbers.domains import UNIT, Domain, Mesh, describe, half_length, mesh_of
from infla.operators.numbers.errors import ConvergenceError, DomainError
from infla.operators.numbers.precision import working
from infla.operators.numbers.sampling import require_finite
from infla.operators.spaces.series import Series
from infla.operators.spaces.transforms import derivative, integral

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WORTH_RESOLVING = 2**20  # samples of a right-hand side, past which a tol is used
DATA_SHARE = 1 / 8  # of that tol
EXACT_POWERS = range(33)  # these are taken as polynomials
PIXELS = 200, 1000  # the fewest and the most along a side of a plot
SQUARE: Rectangle = (UNIT, UNIT)


def rectangle_of(domain: Domain) -> Rectangle:
    """A user's rectangle, checked."""
    if (
        not hasattr(domain, "__len__")
        or len(domain) != 2
        or not all(hasattr(x, "__len__") and len(x) == 2 for x in domain)
    ):
        raise DomainError(f"a rectangle is ((x0, x1), (y0, y1)), but the domain is {domain!r:.60}.")
    x, y = (mesh_of(tuple(map(float, mesh_of(side)))) for side in domain)
    return x, y


def same_rectangle(first: Mesh | None, second: Mesh | None) -> Mesh | None:
    """The one rectangle that two things lie on, or None if neither names one."""
    if first and second and first != second:
        raise DomainError(f"the rectangles {first} and {second} differ. Build everything on one.")
    return first or second


def axis_of(name: str) -> int:
    """0 for "x" and 1 for "y"."""
    if name not in ("x", "y"):
        raise ValueError(f'the variable must be "x" or "y", but it is {name!r:.40}.')
    return int(name == "y")


def resized(c: Array, shape: tuple[int, ...]) -> Array:
    """A copy, cut or filled with zeros."""
    result = np.zeros(shape, c.dtype)
    result[: len(c), : c.shape[1]] = c[: shape[0], : shape[1]]
    return result


def total(first: Array, second: Array) -> Array:
    """The sum of two matrices of coefficients of any shapes."""
    shape = tuple(map(max, first.shape, second.shape))
    return np.asarray(resized(first, shape) + resized(second, shape))


def signs(shape: tuple[int, ...], seed: int) -> Array:
    """A matrix of the fixed pseudo-random pattern."""
    return noise.pattern(shape[0] * shape[1], seed, 1).reshape(shape)


def blur(c: Array, error: float) -> Array:
    """A sample of an error of this size that is spread over all degrees, and one beyond."""
    shape = (len(c) + 1, c.shape[1] + 1)
    sample = signs(shape, noise.seed_of(c)) * (error / (shape[0] * shape[1]) ** 0.5)
    sample[0, 0] += min(error / 2, DOUBLE.eps * norm(c))  # a formula's constants err everywhere
    return np.asarray(sample)


class Fun2(Elementwise["Fun2"]):
    """An immutable function on a rectangle: the sum of c_ij T_i(x) T_j(y), in double precision.

    Fun2s add, multiply, divide and take NumPy's ufuncs, as long as the result is smooth.

    Parameters
    ----------
    f
        A callable f(x, y), of arrays or of single numbers, or a number. Each direction is refined
        until it chops, with at most 2^24 samples in all.
    domain
        ((x0, x1), (y0, y1)).
    tol
        The error allowed, relative to the largest value.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import Fun2
    >>> f = Fun2(lambda x, y: np.exp(x) * y, ((0, 1), (0, 2)))
    >>> bool(np.isclose(f.diff("y").integral(), 2 * (np.e - 1)))
    True
    """

    __slots__ = ("_c", "_noise", "_rectangle")
    _has_pieces = False
    _c: Array
    _noise: Array  # one sample of its error, which every operation maps by its derivative
    _rectangle: Rectangle

    def __init__(self, f: Data, domain: Domain = SQUARE, *, tol: Number = None) -> None:
        if not working().is_double:
            raise ValueError("Fun2 works in double precision only. Build it outside precision().")
        self._rectangle = rectangle = rectangle_of(domain)
        tol = checked_tolerance(tol, DOUBLE)
        if is_number(f) or not callable(f):
            self._c = DOUBLE.array(
                [[given(f, "the first argument of Fun2, unless it is callable,")]]
            )
            self._noise = np.zeros((1, 1))
            return
        self._c, self._noise = _resolved(Callable2(f, rectangle, DOUBLE), tol)

    @classmethod
    def _of(cls, c: Array, rectangle: Rectangle, sample: Array) -> Self:
        fun = object.__new__(cls)
        require_finite(c, np.array(rectangle[0][0]), np.array(rectangle[1][0]))
        fun._c, fun._rectangle, fun._noise = c, rectangle, sample
        return fun

    @classmethod
    def identity(cls, domain: Domain = SQUARE) -> tuple[Fun2, Fun2]:
        """The functions x and y.

        Examples
        --------
        >>> from infla import Fun2
        >>> x, y = Fun2.identity(((0, 1), (0, 2)))
        >>> round(float((x * y).integral()), 12)
        1.0
        """
        rectangle = rectangle_of(domain)
        x, y = (Series.identity(side, DOUBLE).c for side in rectangle)
        exact = np.zeros((1, 1))
        return Fun2._of(x[:, None], rectangle, exact), Fun2._of(y[None, :], rectangle, exact)

    @property
    def domain(self) -> Rectangle:
        """((x0, x1), (y0, y1))."""
        return self._rectangle

    @property
    def coefficients(self) -> Array:
        """The read-only matrix c, in which c[i, j] belongs to T_i(x) T_j(y)."""
        return read_only(self._c)

    def _doubt(self) -> Array:
        """A sample of the error, one rounding of each coefficient included."""
        rounding = np.abs(self._c) * (DOUBLE.eps / 2) * signs(self._c.shape, noise.seed_of(self._c))
        return total(self._noise, rounding)

    def __call__(self, x: Number, y: Number) -> Number:
        """The values at points, whose coordinates are broadcast together."""
        points = np.broadcast_arrays(
            *(inside(p, side, DOUBLE) for p, side in zip((x, y), self._rectangle))
        )
        (s, t), c = (p.ravel() for p in points), self._c
        values = np.zeros(len(s), c.dtype)
        for start, stop in chunks(len(s), CHUNK // max(c.shape)):
            across, rows = _basis(s[start:stop], len(c), self._rectangle[0])
            along, columns = _basis(t[start:stop], c.shape[1], self._rectangle[1])
            values[start:stop] = ((across @ c)[rows] * along[columns]).sum(axis=1)
        return values.reshape(points[0].shape)[()]

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Fun2:
        if not all(isinstance(x, Fun2) or is_number(x) for x in operands):
            return cast(Fun2, NotImplemented)
        for x in operands:
            same_rectangle(self._rectangle, x._rectangle if isinstance(x, Fun2) else None)
        plain: list[Number] = [
            x if isinstance(x, Fun2) else DOUBLE.number(given(x, "an operand")) for x in operands
        ]
        name, (first, *rest) = ufunc.__name__, plain
        with np.errstate(all="ignore"):
            if name == "negative":
                return self._scaled(-1)
            if name in ("add", "subtract"):
                x, y = (x if isinstance(x, Fun2) else Fun2(x, self._rectangle) for x in plain)
                y = y if name == "add" else y._scaled(-1)
                return Fun2._of(total(x._c, y._c), self._rectangle, total(x._doubt(), y._doubt()))
            if name == "multiply" and not all(isinstance(x, Fun2) for x in plain):
                return self._scaled(rest[0] if first is self else first)
            if name == "divide" and is_number(rest[0]):
                return self._scaled(np.divide(1, rest[0]))
            if name == "multiply":
                return _composed(
                    ufunc, plain, [a + b - 1 for a, b in zip(first._c.shape, rest[0]._c.shape)]
                )
            if name == "power" and is_number(rest[0]) and rest[0] in EXACT_POWERS:
                return _composed(
                    ufunc, plain, [int(rest[0].real) * (n - 1) + 1 for n in self._c.shape]
                )
            return _composed(ufunc, plain, None)

    def _scaled(self, factor: Number) -> Fun2:
        return Fun2._of(self._c * factor, self._rectangle, self._noise * factor)

    @property
    def real(self) -> Fun2:
        """The real part."""
        return Fun2._of(self._c.real, self._rectangle, self._doubt().real)

    @property
    def imag(self) -> Fun2:
        """The imaginary part."""
        return Fun2._of(self._c.imag, self._rectangle, self._doubt().imag)

    def diff(self, variable: str, order: int = 1) -> Fun2:
        """The partial derivative in "x" or "y".

        Examples
        --------
        >>> from infla import Fun2
        >>> x, y = Fun2.identity()
        >>> round(float((x**2 * y).diff("x", 2)(0, 0.5)), 12)
        1.0
        """
        axis, parts = axis_of(variable), [self._c, self._doubt()]
        half = half_length(self._rectangle[axis], DOUBLE)
        for _ in range(checked_order(order)):
            parts = [
                derivative(c.swapaxes(axis, 1), DOUBLE).swapaxes(axis, 1) / half for c in parts
            ]
        return Fun2._of(parts[0], self._rectangle, parts[1])

    def _integrated(self, c: Array) -> Number:
        x, y = (half_length(side, DOUBLE) for side in self._rectangle)
        return integral(integral(c, DOUBLE), DOUBLE) * x * y

    def integral(self) -> Number:
        """The integral over the rectangle.

        Examples
        --------
        >>> from infla import Fun2
        >>> float(Fun2(3).integral())
        12.0
        """
        return self._integrated(self._c)

    def norm(self) -> float:
        """The square root of the integral of |u|^2.

        Examples
        --------
        >>> from infla import Fun2
        >>> round(Fun2(3).norm(), 12)
        6.0
        """
        size = largest(self._c) or 1
        values = values2(divided(self._c, size), tuple(2 * n for n in self._c.shape))
        return float(size * self._integrated(coefficients2(np.abs(values) ** 2)) ** 0.5)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file, as `Fun.save` does.

        Examples
        --------
        >>> import tempfile
        >>> from infla import Fun2, load
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Fun2(3).save(f"{folder}/f.npz")
        ...     float(load(f"{folder}/f.npz")(0, 0))
        3.0
        """
        rules.save(self, path)

    def plot(self, ax: Axes | None = None, **style: object) -> Axes:
        """Draw the function, or its real part, in colour, and return the axes.

        Examples
        --------
        >>> from infla import Fun2
        >>> ax = Fun2(lambda x, y: x * y).plot()
        """
        s, t = (np.linspace(-1, 1, np.clip(3 * n, *PIXELS)) for n in self._c.shape)
        return plot_surface(on_product(self._c, s, t), self.domain, ax, style)

    def _repr_png_(self) -> bytes | None:
        return thumbnail(self.plot, repr(self))

    def __repr__(self) -> str:
        rows, columns = self._c.shape
        return (
            f"Fun2 on {' x '.join(map(describe, self._rectangle))}, {rows} x {columns} coefficients"
        )


def _basis(x: Array, n: int, side: Mesh) -> tuple[Array, Array]:
    """T_j at the distinct points, and which is whose. Angles from the nearer end stay accurate."""
    x, which = np.unique(x, return_inverse=True)
    (a, b), j = side, np.arange(n)
    angles = 2 * np.arcsin(np.sqrt(np.minimum(x - a, b - x) / (b - a)))
    values = np.cos(np.outer(angles, j))
    values[x - a < b - x, 1::2] *= -1
    return values, which


def as_fun2(f: Data, rectangle: Rectangle, tol: Number) -> Fun2:
    """A right-hand side: to full precision or, if that is hard and `tol` allows, within it."""
    if isinstance(f, Fun2):
        return f
    if is_number(f) or not callable(f):
        return Fun2(given(f, "the right-hand side"), rectangle)
    if not tol:
        return Fun2(f, rectangle)
    with suppress(ConvergenceError), at_most(WORTH_RESOLVING):
        return Fun2(f, rectangle)
    return Fun2(f, rectangle, tol=tol * DATA_SHARE)


def _resolved(surface: Surface, tol: Number = None) -> tuple[Array, Array]:
    """The coefficients, and a sample of their error."""
    try:
        found = resolved(surface, tol)
    except ConvergenceError as error:
        if error.partial is not None:
            error.partial = Fun2._of(error.partial, surface.rectangle, error.partial)
        raise
    return (c := found.kept()), blur(c, found.error)


def _composed(ufunc: np.ufunc, operands: list[Fun2 | Number], degrees: list[int] | None) -> Fun2:
    """A ufunc of Fun2s and numbers. `degrees` is the shape of a result that is a polynomial."""
    funs = [x for x in operands if isinstance(x, Fun2)]
    plain = [x._c if isinstance(x, Fun2) else x for x in operands]
    c, own = _resolved(surface := Composition2(ufunc, plain, funs[0]._rectangle))
    if degrees:
        c = c[: degrees[0], : degrees[1]]
        c = np.where(np.abs(c) > DOUBLE.eps * largest(c) / 2, c, 0)
    c = c[: support(np.abs(c).sum(axis=1)) or 1, : support(np.abs(c).sum(axis=0)) or 1]
    shape = surface.slopes[0].shape
    passed = sum(
        x * values2(resized(f._doubt(), shape), shape) for x, f in zip(surface.slopes, funs)
    )
    rows, columns = np.add(c.shape, surface.longest)
    return Fun2._of(
        c, surface.rectangle, total(own, coefficients2(np.asarray(passed))[:rows, :columns])
    )
