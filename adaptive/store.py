"""The first stretches of an infinite matrix, which are kept once they are generated."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

import numpy as np

from infla.operators.matrices.bands import Band
from infla.operators.numbers import Array

KEPT = 2**15  # rows, or columns
Stretch = TypeVar("Stretch")


class Store(Generic[Stretch]):
    """Consecutive stretches of something infinite.

    The first ones are kept. Later ones are generated each time, which costs less than the fresh
    memory that they would take. What is kept is replaced whole, so threads need no lock.
    """

    def __init__(self, generate: Callable[[int, int], Stretch]) -> None:
        self.generate = generate
        self.kept: tuple[list[int], list[Stretch]] = [0], []

    def cover(self, start: int, stop: int) -> Iterable[tuple[int, Stretch]]:
        """The stretches that meet a range, each with its first index."""
        starts, data = self.kept
        if (end := starts[-1]) < stop and end < KEPT:
            last = min(stop, 2 * KEPT)
            self.kept = starts, data = [*starts, last], [*data, self.generate(end, last)]
        if start < stop <= starts[1]:
            return ((0, data[0]),)
        return self._stretches(starts, data, start, stop)

    def _stretches(
        self, starts: list[int], data: list[Stretch], start: int, stop: int
    ) -> Iterator[tuple[int, Stretch]]:
        for index in range(bisect_right(starts, start) - 1, len(starts) - 1):
            if starts[index] < stop:
                yield starts[index], data[index]
        for first in range(max(start, starts[-1]), stop, KEPT // 2):
            yield first, self.generate(first, min(first + KEPT // 2, stop))


class Stored(Band):
    """One of the bands that a Store holds together."""

    def __init__(self, band: Band, store: Store[list[Array]], index: int) -> None:
        super().__init__(band.lower, band.upper, band.arithmetic)
        self.store, self.index, self.step = store, index, band.step

    def diagonals(self, start: int, stop: int) -> Array:
        parts = [
            x[self.index][:, max(start - i, 0) : stop - i] for i, x in self.store.cover(start, stop)
        ]
        return parts[0].copy() if len(parts) == 1 else np.concatenate(parts, 1)
