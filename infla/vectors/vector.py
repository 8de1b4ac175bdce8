"""Vector: an infinite sequence that is computed where it is read."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import NoReturn, SupportsIndex, cast

import numpy as np
from numpy.typing import ArrayLike

from infla.operators.algebra import rules
from infla.operators.algebra.base import MAX_BLOCK, MAX_INDEX, Operator, indices, is_endless
from infla.operators.algebra.views import Progression
from infla.operators.numbers import Array, Number, given, imag, is_number, real, show, whole
from infla.operators.numbers.precision import working
from infla.operators.numbers.sampling import UserFunction, is_vectorised, require_arity
from infla.operators.spaces.series import checked
from infla.vectors.entries import (
    Entries,
    added,
    arithmetic_for,
    mapped,
    multiplied,
    picked,
    sampled,
    scaled,
)
from infla.vectors.sums import length, total

SHOWN = 6  # entries


class Vector:
    """An infinite vector, whose entries are computed only where they are read.

    ``v[i]`` is an entry, ``v[:n]`` an array and ``v[2:]`` or ``v[::2]`` a Vector. Vectors add,
    scale and multiply entry by entry. ``A @ v`` and ``v @ A`` are Vectors, and ``v @ w`` is the sum
    of v_k w_k, with no conjugation.

    Parameters
    ----------
    entries
        A function of the index, as for `Banded`; a list of the entries from index 0; or a dict
        from indices to entries. All that a list or dict leaves out is zero.
    two_sided
        Whether it is indexed by all the integers, and not from 0.

    Examples
    --------
    >>> from infla import Vector
    >>> v = Vector(lambda k: 0.5**k)
    >>> (v + Vector({1: 1}))[:4]
    array([1.   , 1.5  , 0.25 , 0.125])
    >>> round(float(v.sum()), 12)
    2.0
    """

    __array_ufunc__ = None  # so that NumPy leaves `number * v` to us

    def __init__(
        self,
        entries: UserFunction | Sequence[Number] | Array | Mapping[int, Number],
        two_sided: bool = False,
    ) -> None:
        two_sided, arithmetic = bool(two_sided), working()
        if isinstance(entries, Vector):
            self._entries: Entries = entries._tracked()
        elif callable(entries) and not is_number(entries):
            require_arity(entries, 1)
            self._entries = Entries.lazy(
                partial(sampled, entries), two_sided, is_vectorised(entries)
            )
        elif isinstance(entries, (Mapping, Sequence, np.ndarray)) and not isinstance(entries, str):
            index, values = np.arange(len(entries)), entries
            if isinstance(entries, Mapping):
                keys = sorted(whole(k, "an index", -MAX_INDEX * two_sided) for k in entries)
                index = np.array([min(k, MAX_INDEX + 1) for k in keys], int)
                values = [entries[k] for k in keys]
            table = checked(values, "a Vector's list", arithmetic) if len(index) else np.zeros(0)
            self._entries = Entries(index, table[None], arithmetic, two_sided, is_exact=True)
        else:
            raise TypeError(
                f"Vector takes a function of the index, a list or a dict, not {entries!r:.60}."
            )

    @staticmethod
    def _of(entries: Entries) -> Vector:
        vector = object.__new__(Vector)
        vector._entries = entries
        return vector

    def _tracked(self) -> Entries:
        """The entries, with all that is known of their errors."""
        return self._entries

    def _part(self, entries: Callable[[Entries], Entries]) -> Vector:
        """Some of its entries, renumbered."""
        return Vector._of(entries(self._tracked()))

    @staticmethod
    def _under(operator: Operator, parts: Sequence[Vector]) -> object:
        """A system's image of several vectors."""
        return rules.image(operator, parts)

    def _export(self, x: Number) -> Number:
        return arithmetic_for(self._entries).export(x)

    def __getitem__(self, key: SupportsIndex | slice | ArrayLike) -> Number:
        own = self._entries
        if is_endless(key):
            return self._part(partial(picked, part=Progression.of(key, own.two_sided)))
        if isinstance(key, slice):
            if len(span := indices(key, own.two_sided)) > MAX_BLOCK:
                raise ValueError(f"that slice has over {MAX_BLOCK} entries. Take a shorter one.")
            key = np.arange(span.start, span.stop, span.step)
        if isinstance(key, Integral) and not isinstance(key, bool):
            key = max(min(int(key), MAX_INDEX + 1), -MAX_INDEX - 1)
        index = np.asarray(key)
        if index.dtype.kind == "u":
            index = np.minimum(index.astype(np.uint64), np.uint64(MAX_INDEX + 1))
        if index.dtype.kind not in "iu" or not (own.two_sided or (index >= 0).all()):
            raise IndexError("the entries of a vector are counted by integers from 0.")
        values = own.at(index.ravel().astype(int), arithmetic_for(own))[0]
        return self._export(values.reshape(index.shape)[()])

    def sum(self) -> Number:
        """The sum of the entries, to about the rounding of the sum of their sizes.

        Raises
        ------
        ConvergenceError
            If it diverges. This is an `IllPosedError` too.

        Examples
        --------
        >>> from infla import Vector
        >>> round(float(Vector(lambda k: 1 / (k + 1) ** 2).sum()), 12)  # pi^2 / 6
        1.644934066848
        """
        return self._export(total(self._entries))

    def norm(self) -> Number:
        """The square root of the sum of |v_k|^2.

        Examples
        --------
        >>> from infla import Vector
        >>> float(Vector({0: 3, 10**9: 4j}).norm())
        5.0
        """
        return self._export(length(self._entries))

    def conj(self) -> Vector:
        """The complex conjugate.

        Examples
        --------
        >>> from infla import Vector
        >>> print(Vector([1 + 2j]).conj()[0])
        (1-2j)
        """
        return Vector._of(mapped(np.conjugate, self._tracked()))

    @property
    def real(self) -> Vector:
        """The real part."""
        return Vector._of(mapped(real, self._tracked()))

    @property
    def imag(self) -> Vector:
        """The imaginary part."""
        return Vector._of(mapped(imag, self._tracked()))

    def __abs__(self) -> Vector:
        return Vector._of(mapped(np.abs, self._tracked()))

    def _beside(self, other: object) -> tuple[Entries, Entries]:
        return self._tracked(), as_vector(other, self._entries.two_sided)._tracked()

    def __add__(self, other: object) -> Vector:
        if _takes_over(other):
            return NotImplemented
        if is_number(other) and other == 0:  # as the built-in sum begins
            return self
        return Vector._of(added(*self._beside(other)))

    __radd__ = __add__

    def __neg__(self) -> Vector:
        return self * -1

    def __pos__(self) -> Vector:
        return self

    def __sub__(self, other: object) -> Vector:
        if _takes_over(other):
            return NotImplemented
        return self + -as_vector(other, self._entries.two_sided)

    def __rsub__(self, other: object) -> Vector:
        return -self + other

    def __mul__(self, other: object) -> Vector:
        if _takes_over(other):
            return NotImplemented
        if is_number(other):
            return Vector._of(scaled(self._tracked(), given(other, "a factor")))
        return Vector._of(multiplied(*self._beside(other)))

    __rmul__ = __mul__

    def __truediv__(self, other: Number) -> Vector:
        if (divisor := given(other, "the divisor of a Vector")) == 0:
            raise ZeroDivisionError("a Vector cannot be divided by zero.")
        return Vector._of(scaled(self._tracked(), divisor, divide=True))

    def __matmul__(self, other: object) -> Number:
        if isinstance(other, Operator):
            return rules.image(rules.transpose(other, False), self)
        return Vector._of(multiplied(*self._beside(other))).sum()

    __rmatmul__ = __matmul__

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a solution, or any Vector with finitely many entries, to a file as `Fun.save` does.

        Examples
        --------
        >>> import tempfile
        >>> from infla import Vector, load
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Vector([1, 2]).save(f"{folder}/v.npz")
        ...     load(f"{folder}/v.npz")[:3]
        array([1., 2., 0.])
        """
        rules.save(self, path)

    def __iter__(self) -> NoReturn:
        raise TypeError("the vector is infinite. Take a slice such as v[:10], or v.sum().")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        self.__iter__()

    def __repr__(self) -> str:
        start = -(SHOWN // 2) * self._entries.two_sided
        shown = ", ".join(show(x) for x in self[start : start + SHOWN + bool(start)])
        return (
            f"Vector([..., {shown}, ...], two_sided=True)" if start else f"Vector([{shown}, ...])"
        )


def _takes_over(other: object) -> bool:
    """Whether it is an expression in the unknowns, which does its own arithmetic with a Vector."""
    return hasattr(other, "_takes_vectors")


def as_vector(x: object, two_sided: bool) -> Vector:
    """A user's Vector, list or function of the index, as a Vector of this kind."""
    if isinstance(x, Vector):
        if x._entries.two_sided != two_sided:
            raise TypeError(
                "a two-sided vector or operator cannot be combined with one that starts from 0. "
                "Give both two_sided=True, or take a half, as in v[0:] or H[0:, 0:]."
            )
        return x
    if is_number(x) and x == 0:
        return Vector([], two_sided)
    if isinstance(x, (list, tuple, np.ndarray, Mapping)) or inspect.isroutine(x):
        return Vector(cast(Array, x), two_sided)
    raise TypeError(f"expected a Vector, or a list [b0, b1, ...] of its entries, not {x!r:.60}.")
