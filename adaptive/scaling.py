"""The factors that bring rows to unit size."""

from __future__ import annotations

import numpy as np

from infla.operators.numbers import Array
from infla.operators.numbers.errors import IllPosedError
from infla.operators.numbers.jit import kernel

EXPONENT, ONE = 0x7FF << 52, 0x3FF << 52  # those bits of a double; and what they are in 1


@kernel
def _powers(bits: Array) -> bool:
    """Round doubles down to powers of two, and say whether all are finite.

    A zero takes the least of the others, since the datum of its row must count.
    """
    least, most = EXPONENT, 0
    for i in range(len(bits)):
        bits[i] = power = bits[i] & EXPONENT
        least, most = min(least, power if power else EXPONENT), max(most, power)
    for i in range(len(bits)):
        bits[i] = max(bits[i], least if most else ONE)
    return most < EXPONENT


def inverse_scale(size: Array) -> Array:
    """About 1 / size: in double a power of two, so that scaling rounds nothing."""
    if size.dtype.hasobject:
        return 1 / np.where(size != 0, size, min(size[size != 0], default=1 + size))
    power = size.copy()
    if not _powers(power.view(np.int64)):
        raise IllPosedError("the operator's entries overflow. Rescale the equation or the domain.")
    return np.asarray(np.reciprocal(power, power))
