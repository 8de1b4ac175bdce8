"""What the estimate, and every solver, may ask of an inverse."""

from __future__ import annotations

from typing import Protocol, TypeVar

from infla.operators.numbers import Array, Number

Size = TypeVar("Size")  # how much of an infinite matrix is taken: columns, or a pair of such counts
Mass = TypeVar("Mass", contravariant=True)


class Inverse(Protocol[Size, Mass]):
    """A^-1 for an infinite A, at any size. Vectors are the rows of arrays."""

    def extend(self, n: Size) -> Inverse[Size, Mass]:
        """This inverse, ready for solves of size n. Those extend it themselves if they must."""

    def solve(self, b: Array, n: Size) -> Array:
        """The solutions of size n."""

    def solve_adjoint(self, e: Array, n: Size) -> Array:
        """The adjoint of `solve`: g such that g^H b = e^H solve(b) for every b."""

    def shifted(self, shift: Number, mass: Mass) -> Inverse[Size, Mass]:
        """The inverse of A - shift M, under the same conditions."""

    def responses(self, b: Array, n: Size, limit: Size, tol: Number) -> tuple[Array, Size, bool]:
        """Solutions at a size from n to `limit`, that size, and whether it resolves them to `tol`.

        A smooth solution can hide a near-null vector that only a larger size shows. An inverse
        that cannot grow cheaply stays at n, and leaves that to its caller.
        """
        return self.solve(b, n), n, True
