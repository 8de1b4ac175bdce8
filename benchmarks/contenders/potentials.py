"""Potentials q of -u'' + q u with zero ends, and their intervals. `m` is NumPy, or `math`."""

from math import pi

POTENTIALS = {
    "Mathieu": (lambda m, x: 2 * m.cos(2 * x), (0, pi)),
    "Paine's first": (lambda m, x: m.exp(x), (0, pi)),
    "Paine's second": (lambda m, x: 1 / (x + 0.1) ** 2, (0, pi)),
    "harmonic": (lambda m, x: x * x, (-10, 10)),
    "quartic": (lambda m, x: x**4 + x * x, (-6, 6)),
}
