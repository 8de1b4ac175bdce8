"""What the equation does to short waves, with its coefficients frozen at each point.

A wave exp(i w x) grows at the real parts of the eigenvalues of the sum of a_k (i w)^k. The
coefficients come as an array: [order, point, equation, unknown].
"""

from __future__ import annotations

import numpy as np
import scipy

from infla.operators.numbers import Array

WAVES = np.append(0, 2.0 ** np.arange(0, 20, 1.5))  # wave numbers, times the domain's length
SHORTEST = 1e9  # likewise: a wave that only the highest derivatives act on
NEUTRAL = 1e-6  # of a rate's modulus, or a coefficient's largest value: what may be rounding
FAST = 1e3  # times any rate of the long waves


ANGLES = np.pi * np.arange(-7, 9) / 8  # on a lattice, from one index to the next


def _eigenvalues(symbol: Array) -> Array:
    if symbol.shape[-1] == 1:
        return np.asarray(symbol[..., 0])
    return np.linalg.eigvals(np.nan_to_num(symbol))


def _rates(a: Array, waves: Array) -> Array:
    """[wave, point, unknown]."""
    return _eigenvalues(np.tensordot((1j * waves[:, None]) ** np.arange(len(a)), a, 1))


def _fastest(rates: Array) -> float:
    return float(np.abs(rates[rates.real > NEUTRAL * np.abs(rates)]).max(initial=0))


def growth_rate(a: Array, length: float) -> float:
    """About the fastest rate of a wave that grows. Odd derivatives only carry waves along."""
    even = a * (np.arange(len(a)) % 2 == 0)[:, None, None, None]
    return _fastest(_rates(even, WAVES[: None if len(a) % 2 and len(a) > 1 else 1] / length))


def lattice_growth_rate(a: dict[tuple[int, ...], Array], count: int) -> float:
    """The same on sequences, from the coefficients for each equation, unknown and shift."""
    points = max(map(len, a.values()), default=1)
    symbol = np.zeros((len(ANGLES), points, count, count), complex)
    for (i, j, shift), values in a.items():
        symbol[:, :, i, j] += np.exp(1j * shift * ANGLES)[:, None] * values
    rates = _eigenvalues(symbol)
    return _fastest(rates[np.abs(rates) > NEUTRAL * np.abs(rates).max()])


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
