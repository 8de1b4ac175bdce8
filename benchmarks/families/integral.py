"""Volterra and Fredholm equations."""

import mpmath as mp
import numpy as np

from benchmarks.families.trial import interval, read, scale
from infla import Derivative, Fredholm, Volterra, dirichlet, solve


def layer(rng):
    """A layer in the data, where the rounding of sample points matters most."""
    (a, b), size = interval(rng), scale(rng)
    k, weight = 10 ** rng.uniform(0.5, 3) / (b - a), rng.uniform(0.2, 3) / (b - a)

    def f(x):
        g = np.exp(k * (a - x))
        return size * (g + weight * (1 - g) / k)

    u = solve(1 + Volterra(lambda x, y: weight), f, domain=(a, b))
    return [read(u, lambda x: size * mp.exp(k * (a - x)), rng)]


def fading_memory(rng):
    (a, b), size = interval(rng), scale(rng)
    k, weight = rng.uniform(0.5, 15, 2) / (b - a)
    u = solve(1 + Volterra(lambda x, y: weight * np.exp(k * (y - x))), size, domain=(a, b))

    def exact(x):
        total = mp.mpf(k) + weight
        return size * (k + weight * mp.exp(-total * (x - a))) / total

    return [read(u, exact, rng)]


def oscillator(rng):
    (a, b), size = interval(rng), scale(rng)
    square = (rng.uniform(1, 60) / (b - a)) ** 2
    u = solve(Derivative() + Volterra(square), 0, dirichlet(left=size), domain=(a, b))
    return [read(u, lambda x: size * mp.cos(mp.sqrt(square) * (x - a)), rng)]


def separable(rng):
    """A Fredholm kernel of rank two."""
    (a, b), size = interval(rng), scale(rng)
    w, weight = rng.uniform(1, 40) / (b - a), rng.uniform(0.2, 20) / (b - a)
    u = solve(1 + Fredholm(lambda x, y: weight * np.cos(w * (x - y))), size, domain=(a, b))

    def exact(x):
        half = (mp.mpf(b) - a) / 2
        moment = 2 * mp.sin(w * half) / w / (1 + weight * (half + mp.sin(2 * w * half) / (2 * w)))
        return size * (1 - weight * moment * mp.cos(w * (x - a - half)))

    return [read(u, exact, rng)]


def first_kind(rng):
    (a, b), size = interval(rng, far=1), scale(rng)
    k, w = rng.uniform(-2, 2) / (b - a), rng.uniform(1, 10) / (b - a)
    K = Volterra(lambda x, y: np.exp(k * (x - y)))
    u = solve(K, lambda x: size * np.sin(w * (x - a)), domain=(a, b))
    return [read(u, lambda x: size * (w * mp.cos(w * (x - a)) - k * mp.sin(w * (x - a))), rng)]


KINDS = [layer, fading_memory, oscillator, separable, first_kind]
