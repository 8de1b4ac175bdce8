"""The base of every operator: its algebra, and access to its entries."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator
from typing import (
    TYPE_CHECKING,
    Any,
    Generic,
    Literal,
    NamedTuple,
    NoReturn,
    SupportsIndex,
    TypeAlias,
    TypeGuard,
    TypeVar,
    cast,
    overload,
)

from infla.operators.algebra import rules
from infla.operators.matrices.bands import Sparse
from infla.operators.numbers import DOUBLE, Arithmetic, Array, Number, is_number, whole
from infla.operators.numbers.domains import UNIT, Mesh
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.forms import Form
from infla.operators.spaces.space import Sequences, Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BLOCK = 2**28  # entries in a dense slice
_Value = TypeVar("_Value")
_Kind = TypeVar("_Kind")
Index: TypeAlias = SupportsIndex | slice


class Signature(NamedTuple):
    """What is known of an operator before its matrix is formed."""

    kind: str | None = None  # it acts on "functions", "sequences" or the "plane"; None: any
    mesh: Mesh | None = None  # the domain, if anything in it names one
    home: Space | None = None  # the space that it is bound to
    rows: int = 1  # the functions that it gives; 0 for a number
    columns: int = 1  # the functions that it takes; 0 for a number


class _Derived(Generic[_Value]):
    """A property that a subclass may replace by plain assignment."""

    def __init__(self, getter: Callable[..., _Value]) -> None:
        self.getter, self.__doc__ = getter, getter.__doc__

    def __get__(self, instance: object, owner: object = None) -> _Value:
        return cast(_Value, self) if instance is None else self.getter(instance)


class Operator:
    """A lazy infinite matrix between two spaces.

    ``A @ B`` composes, ``A @ f`` applies, ``A**k`` repeats, ``a * A`` scales by a number or Fun,
    and ``+`` and ``-`` insert conversions. Nothing is computed until entries are asked for, by
    ``A[i, j]`` or ``A[:m, :n]``; they cost the same wherever they lie.

    To define your own, subclass it with `bandwidths` and ``entry(i, j)``. It acts on plain
    sequences unless you also set `domain_space` and `range_space`.

    Examples
    --------
    >>> from infla import Operator
    >>> class Shift(Operator):
    ...     bandwidths = (-1, 1)
    ...     def entry(self, i, j):
    ...         return 1
    >>> (2 - Shift())[:2, :3]
    array([[ 2., -1.,  0.],
           [ 0.,  2., -1.]])
    """

    __array_ufunc__ = None  # so that NumPy's numbers leave `number * A` to us
    _known: Signature | None = None
    _operands: tuple[Operator, ...] = ()
    _coarse = False  # whether a user's function in it gave doubles at a higher precision

    def entry(self, i: int, j: int) -> Number:
        """Entry (i, j). A subclass defines it, and is asked only inside its band."""
        if self._known is None:
            raise TypeError(f"{type(self).__name__} must define entry(self, i, j).")
        return self[i, j]

    @_Derived
    def bandwidths(self) -> tuple[int, Number]:
        """(l, u): entry (i, j) is zero unless -l <= j - i <= u. A dense row makes u infinite."""
        if self._known is None:
            raise TypeError(f"{type(self).__name__} must set bandwidths = (lower, upper).")
        return self._form().bandwidths

    @_Derived
    def domain_space(self) -> Space:
        """The space that the columns stand for."""
        return Sequences() if self._known is None else self._form().domain

    @_Derived
    def range_space(self) -> Space:
        """The space that the rows stand for."""
        return self.domain_space if self._known is None else self._form().range

    @property
    def _signature(self) -> Signature:
        return self._known or bound_to(self.domain_space)

    def _form(self) -> Form:
        """The matrix at the working precision."""
        cache: dict[Arithmetic, Form] = self.__dict__.setdefault("_forms", {})
        if working() not in cache:
            if self._signature.kind == "plane":
                raise TypeError(
                    "an operator on a rectangle has no one infinite matrix to index. "
                    "discretize(L, f, bc, n) gives its sparse matrix at a size."
                )
            cache[working()] = rules.matrix(self)
        return cache[working()]

    def _refined(self, mesh: Mesh) -> Mesh:
        """The mesh, with any breakpoints that this operator needs to be accurate."""
        for operand in self._operands:
            mesh = operand._refined(mesh)
        return mesh

    def _walk(self) -> Iterator[Operator]:
        """This operator and all that it is built from."""
        yield self
        for operand in self._operands:
            yield from operand._walk()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_forms"}

    def on(self, space: Space) -> Operator:
        """This operator, acting on coefficients in `space`.

        Examples
        --------
        >>> from infla import Derivative, Ultraspherical
        >>> Derivative().on(Ultraspherical(1))[:2, :3]
        array([[0., 2., 0.],
               [0., 0., 2.]])
        """
        return _built(rules.bind, self, space)

    def __getitem__(self, key: Index | tuple[Index, Index]) -> Number:
        if self._signature.rows == 0 and not isinstance(key, tuple):
            key = (0, key)
        if not isinstance(key, tuple) or len(key) != 2:
            raise IndexError("an operator takes two indices, as in A[2, 3] or A[:5, :8].")
        rows = _indices(key[0], 1 if self._signature.rows == 0 else None)
        columns = _indices(key[1], None)
        spans = [range(r[0], r[-1] + 1) if r else range(0) for r in (rows, columns)]
        if len(spans[0]) * len(spans[1]) > MAX_BLOCK:
            raise ValueError(f"that block has over {MAX_BLOCK} entries. Use A.to_sparse(m, n).")
        dense: Array = self._form().block(*spans)[:: rows.step, :: columns.step]
        picks = tuple(slice(None) if isinstance(k, slice) else 0 for k in key)
        return working().export(dense[picks])

    def to_sparse(self, rows: int, columns: int) -> Sparse:
        """The top left corner, as a SciPy CSR array in double precision.

        Examples
        --------
        >>> from infla import Derivative
        >>> Derivative().to_sparse(100, 100).nnz
        99
        """
        with using(DOUBLE):
            rows, columns, form = whole(rows, "rows"), whole(columns, "columns"), self._form()
            widths = sum(min(band.width, columns) for band in form.bands) + 1
            if rows * widths + columns * sum(len(c) for c, _ in form.ranks) > MAX_BLOCK:
                raise ValueError(f"that corner has over {MAX_BLOCK} entries. Take a smaller one.")
            return form.sparse(rows, columns)

    def spy(
        self, n: int | None = None, *, bc: object = (), f: object = None, ax: Axes | None = None
    ) -> Axes:
        """Draw where the entries are, and return the axes.

        Parameters
        ----------
        n
            The size of the corner shown.
        bc
            Conditions, whose rows are put on top.
        f
            A right-hand side. With it or with `bc`, the problem is solved, if it can be, and
            the k, m partition is marked.
        ax
            The matplotlib axes to draw on.

        Examples
        --------
        >>> from infla import Derivative, dirichlet
        >>> ax = (Derivative(2) + 1).spy(bc=dirichlet(1, 0))
        """
        axes: Axes = rules.spy(self, n, bc, f, ax)
        return axes

    @overload
    def __add__(self, other: Acting[_Kind]) -> Acting[_Kind]: ...
    @overload
    def __add__(self, other: object) -> Operator: ...

    def __add__(self, other: object) -> Operator:
        operand = rules.coerce(other)
        return NotImplemented if operand is None else _built(rules.add, self, operand)

    def __radd__(self, other: object) -> Operator:
        operand = rules.coerce(other)
        return NotImplemented if operand is None else _built(rules.add, operand, self)

    def __neg__(self) -> Operator:
        return self.__rmul__(-1)

    def __pos__(self) -> Operator:
        return self

    def __sub__(self, other: object) -> Operator:
        operand = rules.coerce(other)
        return NotImplemented if operand is None else self + -operand

    def __rsub__(self, other: object) -> Operator:
        return (-self).__radd__(other)

    def __rmul__(self, other: object) -> Operator:
        return _built(rules.scale, other, self)

    def __mul__(self, other: object) -> Operator:
        if isinstance(other, Operator):
            raise TypeError("A * B is ambiguous for two operators. Write A @ B to compose them.")
        if not is_number(other) and rules.coerce(other) is not None:
            raise TypeError(
                "A * a is ambiguous for a function a. Write a * A for u -> a (A u), "
                "A @ Multiplication(a) for u -> A (a u), or A @ a to apply A to a."
            )
        return self.__rmul__(other)

    def __truediv__(self, other: object) -> Operator:
        return _built(rules.divide, self, other)

    @overload
    def __matmul__(self, other: Operator) -> Operator: ...
    @overload
    def __matmul__(self, other: object) -> Any: ...
    def __matmul__(self, other: object) -> object:
        return rules.compose(self, other)

    def __rmatmul__(self, other: object) -> NoReturn:
        raise TypeError(
            "in a @ A, a must be an operator. To multiply by a Fun, write a * A; so (a u')' is "
            "D @ (a * D)."
        )

    def __pow__(self, exponent: int) -> Operator:
        return _built(rules.power, self, whole(exponent, "the power of an operator"))

    def __repr__(self) -> str:
        return rules.present(self, "repr")

    def _repr_latex_(self) -> str:
        return rules.present(self, "latex")


class Acting(Operator, Generic[_Kind]):
    """An operator whose algebra, for a type checker, keeps what it acts on."""

    if TYPE_CHECKING:

        def __add__(self, other: object) -> Acting[_Kind]: ...  # type: ignore[override]
        def __neg__(self) -> Acting[_Kind]: ...

        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __pow__ = __add__


OnSequences: TypeAlias = Acting[Literal["sequences"]]
OnSystems: TypeAlias = Acting[Literal["systems"]]
OnPlane: TypeAlias = Acting[Literal["plane"]]


def _built(rule: rules.Open, *operands: object) -> Operator:
    return cast(Operator, rule(*operands))


def is_plane(x: object) -> TypeGuard[Operator]:
    """Whether this is an operator on a rectangle."""
    return isinstance(x, Operator) and x._signature.kind == "plane"


def bound_to(space: Space) -> Signature:
    """The signature of an operator that takes `space`."""
    if space.has_points:
        return Signature("functions", space.interval, space)
    return Signature("sequences" if isinstance(space, Sequences) else None, None, space)


def default_space(signature: Signature) -> Space:
    """The space that an operator on one interval acts on."""
    if signature.home is not None:
        return signature.home
    return Sequences() if signature.kind == "sequences" else chebyshev(signature.mesh or UNIT)


def _indices(key: object, length: int | None) -> range:
    if isinstance(key, numbers.Integral):
        key = int(key)
        if key < 0 or (length is not None and key >= length):
            raise IndexError(f"there is no row or column {key}; they are counted from 0.")
        return range(key, key + 1)
    if not isinstance(key, slice):
        raise IndexError(f"an index must be an integer or a slice, but it is {key!r:.60}.")
    if length is not None:
        return range(*key.indices(length))
    if key.stop is None or min(key.start or 0, key.stop) < 0 or (key.step or 1) < 0:
        raise IndexError("an operator is infinite: a slice must rise to an end, as in A[:5, :8].")
    return range(key.start or 0, key.stop, key.step or 1)
