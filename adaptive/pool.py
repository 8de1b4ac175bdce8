"""Memory for a long factorisation, whose page faults cost as much as a pass over it."""

from __future__ import annotations

import math

import numpy as np

from infla.operators.numbers import Array

PAGE = 2**18  # doubles in a huge page
BLOCK = 7 * PAGE  # with the page that aligning it takes, 16 MiB


class Pool:
    """Arrays of doubles, cut from blocks that are large and aligned enough to get huge pages."""

    def __init__(self) -> None:
        self.spare = np.zeros(0)

    def empty(self, shape: tuple[int, ...], _: object = None) -> Array:
        """An unfilled array, which is never handed out again."""
        count = math.prod(shape)
        if len(self.spare) < count:
            block = np.empty(max(count, BLOCK) + PAGE)
            self.spare = block[-(block.ctypes.data // block.itemsize) % PAGE :][: len(block) - PAGE]
        own, self.spare = self.spare[:count], self.spare[count:]
        return own.reshape(shape)

    def copy(self, array: Array) -> Array:
        """A copy of an array."""
        result = self.empty(array.shape)
        result[:] = array
        return result
