"""The base of every operator: its algebra, and access to its entries."""

from __future__ import annotations

import numbers
from collections.abc import Callable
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

import numpy as np
import scipy

from infla.operators.algebra import rules
from infla.operators.matrices.bands import Sparse
from infla.operators.numbers import DOUBLE, Arithmetic, Number, is_number, whole
from infla.operators.numbers.domains import UNIT, Mesh
from infla.operators.numbers.precision import using, working
from infla.operators.spaces.chebyshev import chebyshev
from infla.operators.spaces.forms import Form
from infla.operators.spaces.space import Sequences, Space, sequences

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BLOCK = 2**28  # entries in a dense slice
MAX_INDEX = 2**53  # the largest index of a Vector or a view, as doubles hold all up to it
TWO_SIDED = "two-sided sequences"
ON_SEQUENCES = "sequences", TWO_SIDED
_Value = TypeVar("_Value")
_Kind = TypeVar("_Kind")
Index: TypeAlias = SupportsIndex | slice


class Signature(NamedTuple):
    """What is known of an operator before its matrix is formed."""

    kind: str | None = None  # it acts on "functions", the "plane" or one of ON_SEQUENCES; None: any
    mesh: Mesh | None = None  # the domain, if anything in it names one
    home: Space | None = None  # the space that it is bound to
    rows: int = 1  # the functions that it gives; 0 for a number
    columns: int = 1  # the functions that it takes; 0 for a number
    dense: bool = False  # whether it has no band, and is known by what it does to a vector
    is_matrix: bool = False  # whether it came from the matrix of a system, or one on functions


class FarError(IndexError):
    """An index is too large."""

    def __init__(self, *_: object) -> None:
        super().__init__("indices are limited to 2**53 in size.")


class _Derived(Generic[_Value]):
    """A property that a subclass may replace by plain assignment."""

    def __init__(self, getter: Callable[..., _Value]) -> None:
        self.getter, self.__doc__ = getter, getter.__doc__

    def __get__(self, instance: object, owner: object = None) -> _Value:
        return cast(_Value, self) if instance is None else self.getter(instance)


class Operator:
    """A lazy infinite matrix between two spaces.

    ``A @ B`` composes, ``A @ f`` or ``A(f)`` applies, ``A**k`` repeats, ``a * A`` scales by a
    number or Fun, and ``+`` and ``-`` insert conversions. Nothing is computed until entries are
    asked for, by ``A[i, j]`` or ``A[:m, :n]``; in a band they cost the same wherever they lie.
    Slices with no end give views: ``A[2:, 2:]`` is an operator, and ``A[3, :]`` a `Vector`.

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
    def bandwidths(self) -> tuple[Number, Number]:
        """(l, u): entry (i, j) is zero unless -l <= j - i <= u. A dense row makes u infinite."""
        if self._known is None:
            raise TypeError(f"{type(self).__name__} must set bandwidths = (lower, upper).")
        return (np.inf, np.inf) if self._known.dense else self._form().bandwidths

    @_Derived
    def domain_space(self) -> Space:
        """The space that the columns stand for."""
        if self._known is None:
            return Sequences()
        return default_space(self._known) if self._known.dense else self._form().domain

    @_Derived
    def range_space(self) -> Space:
        """The space that the rows stand for."""
        return self._form().range if self._known and not self._known.dense else self.domain_space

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

    def _is_cheap(self) -> bool:
        """Whether its own rows can be had in bulk, and scattered far out."""
        own = self._signature
        return bool(self._known) and own.kind != "functions" and own.rows <= 1 and not own.dense

    def _walk(self) -> list[Operator]:
        """This operator and all that it is built from."""
        parts = [self]
        for operand in self._operands:
            parts += operand._walk()
        return parts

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

    @_Derived
    def T(self) -> OnSequences:
        """The transpose of the matrix, on plain sequences. That of a functional is a `Vector`.

        Examples
        --------
        >>> from infla import Banded
        >>> Banded({1: lambda k: k + 1}).T[:3, :2]
        array([[0., 0.],
               [1., 0.],
               [0., 2.]])
        """
        return cast(OnSequences, rules.transpose(self, False))

    @_Derived
    def H(self) -> OnSequences:
        """The conjugate transpose of the matrix.

        Examples
        --------
        >>> from infla import Banded
        >>> print(Banded({1: 2 + 3j}).H[1, 0])
        (2-3j)
        """
        return cast(OnSequences, rules.transpose(self, True))

    def diagonal(self, offset: int = 0) -> Number:
        """The `Vector` of the entries A[k, k + offset], or A[k - offset, k] for offset < 0.

        For a two-sided operator, too, entry k is the one whose lesser index is k.

        Examples
        --------
        >>> from infla import Derivative
        >>> Derivative().diagonal(1)[:3]
        array([1., 2., 3.])
        """
        return rules.diagonal(self, whole(offset, "an offset", -MAX_INDEX))

    def __getitem__(self, key: Index | tuple[Index, Index]) -> Number:
        signature = self._signature
        if signature.rows == 0 and not isinstance(key, tuple):
            key = (0, key)
        if not isinstance(key, tuple) or len(key) != 2:
            raise IndexError("an operator takes two indices, as in A[2, 3] or A[:5, :8].")
        two_sided, endless = is_two_sided(self), [is_endless(k) for k in key]
        endless[0] &= signature.rows != 0
        if any(endless) and all(e or isinstance(k, numbers.Integral) for e, k in zip(endless, key)):
            return rules.view(self, *key)
        rows = indices(key[0], two_sided, 1 if signature.rows == 0 else None)
        columns = indices(key[1], two_sided)
        spans = [range(r[0], r[-1] + 1) if r else range(0) for r in (rows, columns)]
        if len(spans[0]) * len(spans[1]) > MAX_BLOCK:
            raise ValueError(f"that block has over {MAX_BLOCK} entries. Use A.to_sparse(m, n).")
        if signature.dense or two_sided:
            block = rules.entries(self, rows, columns)
        else:
            block = self._form().block(*spans)[:: rows.step, :: columns.step]
        picks = tuple(slice(None) if isinstance(k, slice) else 0 for k in key)
        return working().export(block[picks])

    def to_sparse(self, rows: int, columns: int) -> Sparse:
        """The top left corner, as a SciPy CSR array in double precision.

        Examples
        --------
        >>> from infla import Derivative
        >>> Derivative().to_sparse(100, 100).nnz
        99
        """
        with using(DOUBLE):
            rows, columns = whole(rows, "rows"), whole(columns, "columns")
            if self._signature.dense:
                return scipy.sparse.csr_array(self[0:rows, 0:columns])
            form = (self[0:, 0:] if is_two_sided(self) else self)._form()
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
        if self._known and self._known.dense and not isinstance(other, Operator):
            return rules.image(self, other)
        return rules.compose(self, other)

    def __call__(self, f: object) -> Number:
        """``A @ f``."""
        return self @ f

    def __rmatmul__(self, other: object) -> NoReturn:
        raise TypeError(
            "in a @ A, a must be an operator. To multiply by a Fun, write a * A; so (a u')' is "
            "D @ (a * D)."
        )

    def __pow__(self, exponent: int) -> Operator:
        return _built(rules.power, self, whole(exponent, "the power of an operator", -MAX_INDEX))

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
    kind = TWO_SIDED if space.is_two_sided else "sequences"
    return Signature(kind if isinstance(space, Sequences) else None, None, space)


def default_space(signature: Signature) -> Space:
    """The space that an operator on one interval acts on."""
    if signature.home is not None:
        return signature.home
    if signature.kind in ON_SEQUENCES:
        return sequences(signature.kind == TWO_SIDED)
    return chebyshev(signature.mesh or UNIT)


def is_two_sided(operator: Operator) -> bool:
    """Whether an operator is indexed by all the integers."""
    return operator._signature.kind == TWO_SIDED


def require_banded(operator: Operator) -> None:
    """Raise for an operator that is known only by what it does to a vector."""
    if operator._signature.dense:
        raise TypeError(
            f"{rules.text(operator, 'repr')[0]} is not banded, and this needs a band. It can be "
            "indexed, and applied with @. To use it in an equation, multiply through by what it "
            "inverts, or take a block such as A[:100, :100] to NumPy."
        )


def is_endless(key: object) -> TypeGuard[slice]:
    """Whether an index is a slice with no end."""
    return isinstance(key, slice) and key.stop is None


def indices(key: object, two_sided: bool, length: int | None = None) -> range:
    """The indices that an integer, or a slice with an end, picks."""
    if isinstance(key, numbers.Integral):
        key = int(key)
        if (key < 0 and not two_sided) or (length is not None and not 0 <= key < length):
            raise IndexError(f"there is no row, column or entry {key}; they are counted from 0.")
        return range(key, key + 1)
    if not isinstance(key, slice):
        raise IndexError(f"an index must be an integer or a slice, but it is {key!r:.60}.")
    if length is not None:
        return range(*key.indices(length))
    if two_sided and key.start is None:
        raise IndexError("a two-sided slice needs a start as well as an end, as in [-2:3].")
    if (
        key.stop is None
        or (key.step or 1) < 0
        or (min(key.start or 0, key.stop) < 0 and not two_sided)
    ):
        raise IndexError(
            "the entries are infinite, and counted from 0: a slice must rise to an end, as in "
            "A[:5, :8] or v[:10]. Or leave out every end, for a view: A[2:, 2:], A[3, :], v[2:]."
        )
    return range(key.start or 0, key.stop, key.step or 1)
