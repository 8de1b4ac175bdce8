"""Fixed pseudo-random patterns, which stand for errors of known size and unknown sign.

They come from a hash of the index, so results repeat and no random state is touched.
"""

from __future__ import annotations

import numpy as np

from infla.operators.numbers.arithmetic import Array, Number

SAMPLES = 4  # independent samples of its error that a series carries
_PERIOD = 8191


def _table() -> Array:
    z = np.arange(1, SAMPLES * _PERIOD + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(multiplier)
    uniform = ((z >> np.uint64(11)) * 2.0**-52 - 1).reshape(SAMPLES, _PERIOD)
    table = np.tile(uniform + np.copysign(0.5, uniform), 2)
    table.flags.writeable = False
    return table


_TABLE = _table()


def pattern(length: int, seed: int = 0, samples: int = SAMPLES, out: Array | None = None) -> Array:
    """Rows of numbers with random signs and sizes between 0.5 and 1.5; long ones, in `out`."""
    if length <= _PERIOD:
        start = seed % _PERIOD
        return _TABLE[:samples, start : start + length]
    out = np.empty((samples, length)) if out is None else out
    for i in range(0, length, _PERIOD):
        out[:, i : i + _PERIOD] = pattern(min(_PERIOD, length - i), seed + hash((i, 1)), samples)
    return out


def seed_of(c: Array) -> int:
    """A seed that equal series share, since they were rounded alike."""
    return hash((c.size, c.item(0), c.item(-1), c.item(c.size // 2)))


def rounding(c: Array, eps: Number) -> Array:
    """Samples of one rounding in each coefficient."""
    sizes = abs(c.item()) if len(c) == 1 else np.abs(c)
    return np.asarray(pattern(len(c), seed_of(c)) * (sizes * (eps / 2)))
