"""Functions of two variables as matrices of Chebyshev coefficients, and their low-rank forms."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy

from infla.adaptive.chopping import within
from infla.functions.resolve import FIRST_GRID, Sampler, Shape
from infla.functions.roughness import is_hopeless
from infla.functions.sources import FEW_CHECKS, first_grid, off_grid, slopes_of, with_all_digits
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, divided, largest
from infla.operators.numbers.domains import Mesh, describe, from_unit
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.numbers.sampling import require_finite, sample
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.series import Series, error_length
from infla.operators.spaces.transforms import grid, grid_size, to_coefficients, to_values

Rectangle: TypeAlias = tuple[Mesh, Mesh]

SURFACE = 4  # times the limit on the samples of one variable
CHECKS = off_grid(40, [3, 6])
SPARSE = 128  # the coefficients a side, below which a height is read on a finer grid


def coefficients2(values: Array, arithmetic: Arithmetic = DOUBLE) -> Array:
    """The coefficients of the interpolant on a product of grids."""
    return to_coefficients(to_coefficients(values, arithmetic).T, arithmetic).T


def values2(c: Array, shape: tuple[int, ...], arithmetic: Arithmetic = DOUBLE) -> Array:
    """The values on a product of grids that is no smaller than `c`."""
    return to_values(to_values(c.T, shape[0], arithmetic).T, shape[1], arithmetic)


def on_product(c: Array, s: Array, t: Array) -> Array:
    """The values at (s_i, t_j) in [-1, 1]^2."""
    vander = np.polynomial.chebyshev.chebvander
    return np.asarray(vander(s, len(c) - 1).dot(c).dot(vander(t, c.shape[1] - 1).T))


class Surface(Sampler):
    """A function on a rectangle, which a subclass can evaluate at (s_i, t_j) in [-1, 1]^2."""

    first: Shape
    _truth: Array | None = None

    def __init__(self, rectangle: Rectangle, arithmetic: Arithmetic) -> None:
        self.rectangle, self.arithmetic = rectangle, arithmetic
        self.first, self.limit = (FIRST_GRID, FIRST_GRID), SURFACE * arithmetic.longest

    def at(self, s: Array, t: Array) -> Array:
        """The values."""
        raise NotImplementedError

    def axes(self, *unit: Array) -> list[Array]:
        """The points of the sides."""
        return [from_unit(x, side, self.arithmetic) for x, side in zip(unit, self.rectangle)]

    def coefficients(self, values: Array) -> Array:
        return coefficients2(values, self.arithmetic)

    def height(self, c: Array) -> Number:
        size = largest(c) or 1
        return size * height(DOUBLE.array(divided(c, size)))

    def miss(self, c: Array) -> Number:
        checks = with_all_digits(
            CHECKS if self.arithmetic.is_double else FEW_CHECKS, self.arithmetic
        )
        self._truth = self.at(checks, -checks) if self._truth is None else self._truth
        return largest(on_product(c, checks, -checks) - self._truth)

    def is_hopeless(self, values: Array, level: Number, eps: Number) -> bool:
        """Judged on the roughest line of the grid, in each direction."""
        for axis, lines in enumerate((values.T, values)):
            c = to_coefficients(lines, self.arithmetic)
            worst = int(np.abs(c[:, c.shape[1] // 2 :]).max(axis=1).argmax())
            fixed = grid(len(lines), self.arithmetic)[worst : worst + 1]

            def along(t: Array, axis: int = axis, fixed: Array = fixed) -> Array:
                return self.at(*((fixed, t) if axis else (t, fixed))).ravel()

            line = Series(c[worst], chebyshev(self.rectangle[axis]), self.arithmetic)
            share = largest(values) / (largest(lines[worst]) or 1)
            if is_hopeless(along, line, self.limit // len(lines), level * share, eps):
                return True
        return False

    def failure(self, c: Array, limit: int) -> Exception:
        return ConvergenceError(
            f"the function cannot be resolved within the limit of {limit} samples on "
            f"{' x '.join(map(describe, self.rectangle))}. It must be smooth on the whole "
            "rectangle; if it is only nearly so, give it a tol.",
            c,
        )


class Callable2(Surface):
    """A user's f(x, y)."""

    def __init__(
        self, function: Callable[..., object], rectangle: Rectangle, arithmetic: Arithmetic
    ) -> None:
        super().__init__(rectangle, arithmetic)
        self.function = function

    def at(self, s: Array, t: Array) -> Array:
        points = np.meshgrid(*self.axes(s, t), indexing="ij", copy=False)
        values, coarse = sample(self.function, self.arithmetic, *points)
        self.coarse |= coarse
        return values

    def on_grid(self, shape: Shape) -> tuple[Array, Number]:
        s, t = (grid(n, self.arithmetic) for n in shape)
        values, sensitivity = self.at(s, t), 0
        for x, along in zip(self.axes(s, t), (values.T, values)):
            steps = np.diff(x)
            changes = np.abs(np.diff(along)).max(axis=0)
            sensitivity += largest(changes[steps != 0] / steps[steps != 0]) * largest(x)
        return values, sensitivity


class Composition2(Surface):
    """A ufunc of numbers and of matrices of coefficients, in double."""

    def __init__(self, ufunc: np.ufunc, operands: list[Number], rectangle: Rectangle) -> None:
        super().__init__(rectangle, DOUBLE)
        self.ufunc, self.operands = ufunc, operands
        self.series = [x for x in operands if np.ndim(x)]
        self.longest = tuple(max(c.shape[axis] for c in self.series) for axis in (0, 1))
        self.first = tuple(map(first_grid, self.longest))
        self.slopes: list[Array] = []

    def _applied(self, *arguments: Array) -> Array:
        values = iter(arguments)
        return DOUBLE.array(self.ufunc(*(next(values) if np.ndim(x) else x for x in self.operands)))

    def _finite(self, values: Array, s: Array, t: Array) -> Array:
        require_finite(values, *self.axes(s[:, None], t))
        return values

    def at(self, s: Array, t: Array) -> Array:
        return self._finite(self._applied(*(on_product(c, s, t) for c in self.series)), s, t)

    def on_grid(self, shape: Shape) -> tuple[Array, Number]:
        arguments = [values2(c, shape) for c in self.series]
        values = self._finite(self._applied(*arguments), *(grid(n, DOUBLE) for n in shape))
        self.slopes = slopes_of(self._applied, arguments, values)
        return values, sum(largest(a) * largest(b) for a, b in zip(self.slopes, arguments))


def separated(c: Array, negligible: Number) -> list[tuple[Array, Array]]:
    """Pairs (a, b) whose outer products sum to c, by elimination with complete pivoting."""
    rest, pairs = c.copy(), []
    for _ in range(min(c.shape)):
        i, j = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        if abs(rest[i, j]) <= negligible:
            break
        a, b = rest[:, j].copy(), rest[i] / rest[i, j]
        rest -= np.outer(a, b)
        lengths = within(a, negligible / 4), within(b * a[i], negligible / 4)
        pairs.append((a[: lengths[0]], b[: lengths[1]]))
    return pairs


def peak2(c: Array) -> tuple[float, tuple[float, ...]]:
    """About the largest absolute value of a series, and the angles arccos s, arccos t there.

    Single precision is plenty for that.
    """
    shape = tuple(grid_size(max(n, min(error_length(n), SPARSE))) for n in c.shape)
    size = largest(c) or 1
    if not size < np.inf:
        return float(size), (0.0, 0.0)
    single = np.zeros(shape, np.complex64 if c.dtype.kind == "c" else np.float32)
    single[: len(c), : c.shape[1]] = divided(c, size)
    single[0] *= 2
    single[:, 0] *= 2
    heights = np.abs(scipy.fft.dctn(single, 3, overwrite_x=True))
    at = np.unravel_index(heights.argmax(), shape)
    return float(heights[at]) / 4 * float(size), tuple(
        float(i + 0.5) * np.pi / n for i, n in zip(at, shape)
    )


def height(c: Array) -> float:
    """That value."""
    return peak2(c)[0]
