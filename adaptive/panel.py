"""What the QR asks of a stretch of its columns."""

from __future__ import annotations

from typing import Protocol, Self

from infla.adaptive.matrix import AlmostBanded
from infla.operators.numbers import Array, Number


class Panel(Protocol):
    """Columns start to stop of a factorisation. It is the first to meet the rows `fresh`."""

    start: int
    stop: int
    fresh: range
    scale: Array
    pivots: Array

    def __init__(
        self, matrix: AlmostBanded, earlier: list[Self], stop: int, height: float, scaled: bool
    ) -> None: ...

    @staticmethod
    def entries(matrix: AlmostBanded, n: int) -> int:
        """How many numbers n columns take, the matrix's own included."""

    @staticmethod
    def work(matrix: AlmostBanded, n: int) -> float:
        """About how many multiplications of doubles, one at a time, n columns are worth."""

    def is_complex(self) -> bool:
        """Whether any entry has a complex type."""

    def reflect(self, b: Array, undo: bool = False) -> None:
        """Apply this stretch of Q^H, or of Q, to each row of b."""

    def substitute(self, x: Array, sums: Array, n: int, adjoint: bool = False) -> Number:
        """Apply this stretch of the inverse of R's n x n corner, or of its adjoint.

        It returns the sum of the entries that it finds, which shows an overflow.
        """
