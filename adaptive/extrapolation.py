"""The limit of a sequence from its last terms, with an estimate of its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from infla.operators.numbers import Number, support


class Limit(NamedTuple):
    """A value, and how far it lies from the two approximations before it."""

    value: Number
    error: Number


def _last(column: Sequence[Number]) -> Limit:
    if len(column) < 3:
        return Limit(column[-1], math.inf)
    error = abs(column[-1] - column[-2]) + abs(column[-1] - column[-3])
    return Limit(column[-1], error if error == error else math.inf)


def wynn(values: Sequence[Number]) -> Limit:
    """The limit, if the rest is a sum of geometric sequences: Wynn's epsilon algorithm (1956).

    It removes those that grow, too. Whether there is a limit is for the caller to say.
    """
    limits, column = [_last(values)], np.array(values)
    before = np.append(column, 0) * 0
    with np.errstate(all="ignore"):
        for order in range(1, len(values)):
            gaps = np.diff(column)
            if not (count := len(gaps) - support(gaps == 0)):
                break
            before, column = column[-count - 1 :], before[-count - 1 : -1] + 1 / gaps[-count:]
            limits += [_last(column.tolist())] * (order % 2 == 0)
    return min(limits, key=lambda x: x.error)


def richardson(steps: Sequence[Number], values: Sequence[Number]) -> Limit:
    """The value at a step of zero, if it is a power series in the step: Neville's scheme."""
    h, column, limits = np.array(steps), np.array(values), [_last(values)]
    for order in range(1, len(values) - 2):
        column = column[1:] + np.diff(column) * h[order:] / (h[:-order] - h[order:])
        limits.append(_last(column.tolist()))
    return min(limits, key=lambda x: x.error)
