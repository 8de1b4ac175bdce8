"""The loops of the QR in band storage, with one Householder reflection a column.

The arithmetic on a column does not depend on n, so solutions of growing size come to agree bit
for bit. The dense rows never fill the band: the matrix stays band + W V, and reflections act on
the rows of the band and of W.

Row j of `reflections` holds tau, and the reflection's vector after its leading 1. Row j of
`triangle` holds the entries (j, j + d) of R's band, and then that row of W. The lengths of `lower`,
`upper` and `ranks` are the matrix's lower bandwidth, R's upper one, and the number of dense rows.
"""

from __future__ import annotations

from collections.abc import Sized
from functools import lru_cache
from operator import le

import numpy as np

from infla.operators.matrices.bands import SHAPES
from infla.operators.numbers import Array, Number
from infla.operators.numbers.jit import kernel, local

U = np.uint64  # an unsigned index spares the compiled loop a test for negative ones
UNROLLED_SHAPE = 6, 16, 6  # the longest loops that gain by it, and whose window fits `local`
UNROLL_FROM = 8192  # columns, which repay a compilation


@kernel
def factor(
    carried: Array,
    entries: Array,
    dense: Array,
    scale: Array,
    reflections: Array,
    triangle: Array,
    lower: Sized,
    upper: Sized,
    ranks: Sized,
) -> None:
    """Slide a window of m + 1 rows down the band. Its last row comes in from `entries`.

    `carried` holds the window before and after, and a row of scratch. entries[d, i] lies d - m
    places right of the diagonal. If it has m rows to spare, they are the matrix's first.
    """
    m, width, rank = len(lower), len(upper) + 1, len(ranks)
    early, zero = len(scale) - len(reflections), 0 * scale[0]
    for i in range(early):
        for d in range(m - i, width):
            carried[U(i), U(d - m + i)] = entries[U(d), U(i)] * scale[U(i)]
    window = local(carried, lower)
    for i in range(m + 1):
        for d in range(width + rank):
            window[U(i), U(d)] = carried[U(i), U(d)]
    for j in range(len(reflections)):
        unit = scale[U(j + early)]
        for d in range(width):
            window[U(m), U(d)] = entries[U(d), U(j + early)] * unit
        total = zero
        for i in range(m + 1):
            x = window[U(i), 0]
            for q in range(rank):
                x += window[U(i), U(width + q)] * dense[U(q), U(j)]
            window[U(i), 0] = x
            total += (x * x.conjugate()).real
        pivot = window[0, 0]
        beta = -(total**0.5) if pivot.real >= 0 else total**0.5
        inverse = 1 / (pivot - beta) if total != 0 else zero
        tau = (beta - pivot.conjugate()) / beta if total != 0 else zero
        reflections[U(j), 0], triangle[U(j), 0] = tau, beta
        for d in range(1, width + rank):
            window[U(m + 1), U(d)] = window[0, U(d)]
        for i in range(1, m + 1):
            reflections[U(j), U(i)] = window[U(i), 0] = v = window[U(i), 0] * inverse
            if isinstance(lower, tuple) or v != 0:  # unrolled, the test costs more than it saves
                for d in range(1, width + rank):
                    window[U(m + 1), U(d)] += v.conjugate() * window[U(i), U(d)]
        for d in range(1, width + rank):
            window[U(m + 1), U(d)] = z = window[U(m + 1), U(d)] * tau
            triangle[U(j), U(d)] = window[0, U(d)] - z
        for i in range(1, m + 1):
            v = window[U(i), 0]
            for d in range(1, width):
                window[U(i - 1), U(d - 1)] = window[U(i), U(d)] - v * window[U(m + 1), U(d)]
            window[U(i - 1), U(width - 1)] = zero
            for d in range(width, width + rank):
                window[U(i - 1), U(d)] = window[U(i), U(d)] - v * window[U(m + 1), U(d)]
        for d in range(width, width + rank):
            window[U(m), U(d)] = zero
    for i in range(m + 1):
        for d in range(width + rank):
            carried[U(i), U(d)] = window[U(i), U(d)]


@kernel
def reflect(reflections: Array, b: Array, start: int, lower: Sized, undo: int) -> None:
    """Apply Q^H, or Q, to each row of b."""
    m, count = len(lower), len(reflections)
    for step in range(count):
        j = count - 1 - step if undo else step
        tau = reflections[U(j), 0].conjugate() if undo else reflections[U(j), 0]
        for c in range(len(b)):
            z = b[c, U(start + j)]
            for i in range(m, 0, -1):
                z += reflections[U(j), U(i)].conjugate() * b[c, U(start + j + i)]
            z *= tau
            b[c, U(start + j)] -= z
            for i in range(1, m + 1):
                b[c, U(start + j + i)] -= reflections[U(j), U(i)] * z


@kernel
def back(
    triangle: Array,
    dense: Array,
    x: Array,
    sums: Array,
    start: int,
    count: int,
    upper: Sized,
    ranks: Sized,
) -> Number:
    """Solve with R, and return the entries' sum. `sums` holds V times those found so far."""
    width, total = len(upper) + 1, 0 * x[0, 0]
    for step in range(count):
        j = count - 1 - step
        inverse = 1 / triangle[U(j), 0]
        for c in range(len(x)):
            z = x[c, U(start + j)]
            for d in range(width - 1, 0, -1):
                z -= triangle[U(j), U(d)] * x[c, U(start + j + d)]
            for q in range(len(ranks)):
                z -= triangle[U(j), U(width + q)] * sums[c, q]
            x[c, U(start + j)] = z = z * inverse
            for q in range(len(ranks)):
                sums[c, q] += dense[q, U(j)] * z
            total += z
    return total


@kernel
def forward(
    triangle: Array,
    dense: Array,
    x: Array,
    sums: Array,
    start: int,
    count: int,
    upper: Sized,
    ranks: Sized,
) -> Number:
    """The adjoint of `back`."""
    width, total = len(upper) + 1, 0 * x[0, 0]
    for j in range(count):
        inverse = 1 / triangle[j, 0]
        for c in range(len(x)):
            z = x[c, U(start + j)]
            for q in range(len(ranks)):
                z -= dense[q, j].conjugate() * sums[c, q]
            x[c, U(start + j)] = z = z * inverse
            for d in range(1, width):
                x[c, U(start + j + d)] -= triangle[j, U(d)].conjugate() * z
            for q in range(len(ranks)):
                sums[c, q] += triangle[j, U(width + q)].conjugate() * z
            total += z
    return total


_UNROLLED: set[tuple[int, ...]] = set()


def loop_lengths(shape: tuple[int, int, int], stop: int, is_real: bool) -> tuple[Sized, ...]:
    """Things of these lengths. A tuple's length is known to the compiler, which then unrolls.

    That halves the kernels' time and changes no result, but costs a compilation for each shape.
    So it waits for the first long solve.
    """
    if is_real and stop >= UNROLL_FROM and shape[0] and all(map(le, shape, UNROLLED_SHAPE)):
        _UNROLLED.add(shape)
    return _sized(shape, is_real and shape in _UNROLLED)


@lru_cache(SHAPES)
def _sized(shape: tuple[int, ...], is_unrolled: bool) -> tuple[Sized, ...]:
    return tuple((0,) * length if is_unrolled else np.empty(length) for length in shape)
