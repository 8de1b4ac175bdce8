"""How fast something falls with n, and what follows from that. All are functions of plain figures.

A geometric decay keeps its rate, so its tail is about its last term. An algebraic one, n^-p, slows
down: it passes for a plateau, and its tail is n / (p - 1) times its last term.
"""

from __future__ import annotations

import math

import numpy as np

from infla.operators.numbers import Array, Number, log10

SLOWEST_RATIO = 0.98  # of successive changes; 1 / log n has this one at a million columns
LEAST_EXCESS = 0.25  # p - 1 is taken as at least this; slower series are never accepted
GAP = 4  # coefficients that span any run of zeros that symmetry leaves
SHORTEST_LAW = 8 * GAP  # coefficients that can show a power law
PLUNGE = 30  # a series that ends further than this below its law has plunged, and has no tail
UNTAPERED = 7 / 8  # the share of a solution that the end of the columns leaves as it is


def is_algebraic(first: Number, before: Number, last: Number, share: float) -> bool:
    """Whether a fall from `first` to `last` has slowed to under half of its mean rate.

    `before` is the level with this `share` of the way still to go.
    """
    if not 0 < last <= before < math.inf:
        return False
    return log10(before) - log10(last) < share * (log10(first) - log10(last)) / 2


def remainder(earlier: Number, later: Number) -> Number:
    """The sum of all changes after two successive ones, if they keep that ratio."""
    ratio = min(later / earlier, SLOWEST_RATIO) if earlier else SLOWEST_RATIO
    return later * ratio / (1 - ratio)


def power_tail(c: Array, eps: Number) -> Number:
    """The sum of |c_j| past the end of a series that decays algebraically; else zero.

    The power is read early, as a solve tapers the end, and late, as a smooth part hides the start.
    """
    n, tail = len(c), 0
    if n < SHORTEST_LAW:
        return tail
    envelope = np.maximum.accumulate(np.abs(c[::-1]))[::-1]
    runs = np.maximum.reduceat(np.abs(c), np.arange(0, n, GAP))
    for start, stop in ((n // 4, n // 2), (n * 3 // 4, int(n * UNTAPERED))):
        before, last = envelope[start], envelope[stop]
        is_dense = (
            np.sort(runs[start // GAP : stop // GAP + 1])[-2] * PLUNGE >= last
        )  # not a lone wave
        if is_dense and is_algebraic(envelope[0], before, last, 1 - start / stop):
            power = (log10(before) - log10(last)) / math.log10(stop / start)
            level = last * (stop / n) ** power
            tapered = power > 1 and level <= envelope[0] * eps ** (2 / 3)  # as low as a plateau
            if tapered or level <= PLUNGE * envelope[-GAP]:
                tail = max(tail, level * n / max(power - 1, LEAST_EXCESS))
    return tail


def forecast(quarter: Number, half: Number, last: Number, reach: float) -> float:
    """log10 of the level at `reach` times n, from those at n / 4, n / 2 and n.

    It fits n^-p exp(-a n^2), which errs low: a layer's series falls so, and others more slowly.
    """
    if not last:
        return -math.inf
    first, second = log10(quarter) - log10(half), log10(half) - log10(last)
    gaussian = max(second - first, 0) * (4 / 3) ** 2  # a n^2, in decades
    power = second - gaussian * 3 / 4  # the decades that a doubling gains
    return log10(last) - power * math.log2(reach) - gaussian * (reach**2 - 1)
