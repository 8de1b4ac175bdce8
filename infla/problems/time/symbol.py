"""What the equation does to short waves, with its coefficients frozen at each point.

A wave exp(i w x) grows at the real parts of the eigenvalues of the sum of a_k (i w)^k. The
coefficients come as an array: [order, point, equation, unknown].
"""

from __future__ import annotations

import numpy as np
import scipy

from infla.operators.numbers import Array

WAVES = np.append(0, 2.0 ** np.arange(0, 20, 0.5))  # wave numbers, times the domain's length
NEARBY = 2.0 ** np.linspace(-0.5, 0.5, 33)  # times the best of those, for a narrow band of growth
NEARLY_FASTEST = 0.7  # of the fastest rate: it may only be neared, as the waves grow shorter
SHORTEST = 1e9  # a wave number, times the length, that only the highest derivatives act on
NEUTRAL = 1e-6  # of a rate's modulus, or a coefficient's largest value: what may be rounding
FAST = 1e3  # times any rate of the long waves
ANGLES = np.pi * np.arange(-7, 9) / 8  # on a lattice, from one index to the next


def _eigenvalues(symbol: Array) -> Array:
    if symbol.shape[-1] == 1:
        return np.asarray(symbol[..., 0])
    if symbol.shape[-1] > 2:
        return np.linalg.eigvals(np.nan_to_num(symbol))
    (a, b), (c, d) = np.moveaxis(symbol, (-2, -1), (0, 1))  # LAPACK's call would be the cost
    mean, root = (a + d) / 2, np.sqrt((a - d) ** 2 / 4 + b * c + 0j)
    larger = mean + np.where((mean.conj() * root).real < 0, -root, root)
    return np.stack([larger, (a * d - b * c) / np.where(larger != 0, larger, 1)], -1)


def _rates(a: Array, waves: Array) -> Array:
    """[wave, point, unknown]."""
    return _eigenvalues(np.tensordot((1j * waves[:, None]) ** np.arange(len(a)), a, 1))


def _fastest(rates: Array) -> float:
    return float(np.abs(rates[rates.real > NEUTRAL * np.abs(rates)]).max(initial=0))


def growing(a: Array, length: float) -> tuple[Array, Array]:
    """At each point, about the fastest rate of growth, and the least wave number that nears it.

    Odd derivatives only carry waves along.
    """
    even = a[::2, None] * ((-1) ** np.arange(len(a[::2])))[:, None, None, None, None]

    def rates(waves: Array) -> tuple[Array, Array]:
        found = _eigenvalues(
            np.polynomial.polynomial.polyval(waves[..., None, None] ** 2, even, False)
        )
        speeds = np.where(found.real > NEUTRAL * np.abs(found), np.abs(found), 0).max(axis=-1)
        return found.real.max(axis=-1), speeds

    waves = np.repeat(
        WAVES[: None if len(a) % 2 and len(a) > 1 else 1, None] / length, a.shape[1], 1
    )
    gains, speeds = rates(waves)
    if (best := gains.argmax(axis=0)).any():
        waves = np.vstack([waves, nearby := NEARBY[:, None] * WAVES[best] / length])
        gains, speeds = (np.vstack(x) for x in zip((gains, speeds), rates(nearby)))
    is_near = (speeds > 0) & (gains >= NEARLY_FASTEST * gains.max(axis=0))
    pick = np.where(is_near, waves, np.inf).argmin(axis=0), np.arange(a.shape[1])
    return speeds[pick] / NEARLY_FASTEST, waves[pick]


def clinging(a: Array, b: Array, side: int) -> tuple[float, float]:
    """The same for the layers exp(z x) at an end, where the sum of b_k z^k is to be zero.

    `a` are one unknown's own coefficients there. `side` is -1 on the left and 1 on the right.
    """
    roots = np.roots(b[::-1])
    rates = np.polyval(a[::-1], roots) * (roots.real * side > 0)
    fastest = _fastest(rates)
    return fastest, float(np.abs(roots[np.abs(rates) >= fastest]).max() if fastest else 0)


def lattice_growth_rate(a: dict[tuple[int, ...], Array], count: int) -> float:
    """The same on sequences, from the coefficients for each equation, unknown and shift."""
    points = max(map(len, a.values()), default=1)
    symbol = np.zeros((len(ANGLES), points, count, count), complex)
    for (i, j, shift), values in a.items():
        symbol[:, :, i, j] += np.exp(1j * shift * ANGLES)[:, None] * values
    rates = _eigenvalues(symbol)
    return _fastest(rates[np.abs(rates) > NEUTRAL * np.abs(rates).max()])


def logarithmic_norm(a: dict[tuple[int, int, int], Array], count: int, size: int) -> float:
    """A bound on all growth along `size` indices: Gershgorin's, for the norms 1, 2 and infinity."""
    blocks = [[scipy.sparse.csr_array((size, size))] * count for _ in range(count)]
    for (i, j, shift), values in a.items():
        own = np.nan_to_num(values[max(-shift, 0) : size - max(shift, 0)], posinf=0, neginf=0)
        blocks[i][j] = blocks[i][j] + scipy.sparse.diags_array(
            own, offsets=shift, shape=(size, size)
        )
    A = scipy.sparse.block_array(blocks, format="csr")
    return min(
        float((abs(B).sum(axis=1) - np.abs(B.diagonal()) + B.diagonal().real).max())
        for B in (A, A.T, (A + A.T.conj()) / 2)
    )


def is_ill_posed(a: Array, length: float) -> bool:
    """Whether ever shorter waves grow ever faster, as they do under backward diffusion."""
    a = np.where(np.abs(a) > NEUTRAL * np.abs(a).max(axis=1, keepdims=True), a, 0)
    rates = _rates(a, np.array([SHORTEST / FAST, SHORTEST, -SHORTEST]) / length)
    growth = np.where(rates.real > NEUTRAL * np.abs(rates), rates.real, 0).max(axis=(1, 2))
    return bool(growth[1:].max() > 2 * growth[0])


def entering(a: Array, length: float, order: int) -> tuple[int, int]:
    """How many of the solutions exp(s t + k x), for a large s, fall to the right; and to the left.

    Each of the first needs a condition at the left end. `a` is that of one point.
    """
    a = a / length ** np.arange(len(a))[:, None, None]
    count, long_rates = a.shape[-1], _rates(a[:, None], np.arange(3.0))
    a = np.concatenate([a[:1] - FAST * (np.abs(long_rates).max() or 1) * np.eye(count), a[1:]])
    lower, upper = (
        np.eye(count * (len(a) - 1), k=count, dtype=complex),
        np.eye(count * (len(a) - 1), dtype=complex),
    )
    lower[-count:], upper[-count:, -count:] = -np.hstack(list(a[:-1])), a[-1]
    sizes = np.abs(np.hstack([lower, upper])).max(axis=1, keepdims=True)
    roots = scipy.linalg.eigvals(lower / sizes, upper / sizes)
    roots = roots[np.argsort(np.abs(roots))[:order]]
    roots = roots[np.abs(roots) < SHORTEST]
    return int((roots.real < 0).sum()), int((roots.real > 0).sum())
