"""Linear equations, whose truth is built in mpmath from their fundamental solutions.

So is the verdict on conditioning: how far the solution moves when each number given is changed by
one rounding.
"""

from dataclasses import dataclass
from functools import wraps

import mpmath as mp
import numpy as np

from benchmarks.families.trial import EPS, TRUTH_DIGITS, Reading, interval, points_of
from infla import Derivative, Evaluation, Fun, Integral, solve

D = Derivative()


@dataclass
class Problem:
    numbers: list  # the equation's numbers, as floats or complex
    pose: object  # (x, numbers) -> (L, f)
    general: object  # numbers -> (fundamental solutions, a particular one), each u(x, order)
    conditions: list  # each a list of (weight, point, order); order -1 is the integral
    domain: tuple = (-1.0, 1.0)


def nothing(x, k):
    return 0


def wave(rate, origin, weight=1):
    return lambda x, k: weight * rate**k * mp.exp(rate * (x - origin))


def numerically(u):
    return lambda x, k: mp.diff(u, x, k) if k else u(x)


def two_point(rng, a=-1.0, b=1.0):
    """Dirichlet, mixed or Robin conditions."""
    kind = rng.integers(3)
    right = [[(1.0, b, 0)], [(1.0, b, 1)], [(1.0, b, 0), (rng.uniform(0.1, 2), b, 1)]][kind]
    return [[(1.0, a, 0)], right]


def exponentials(numbers, domain):
    """sum of c_k u^(k) = g exp(r (x - a)), with numbers [g, r, c_0, c_1, ...]."""
    g, r, *c = numbers
    companion = mp.matrix(len(c) - 1)
    for i in range(len(c) - 1):
        companion[i, len(c) - 2] = -c[i] / c[-1]
        if i:
            companion[i, i - 1] = 1
    rates = mp.eig(companion, right=False) if len(c) > 2 else [companion[0, 0]]
    basis = [wave(z, domain[int(z.real > 0)]) for z in rates]
    return basis, wave(r, domain[0], g / sum(ck * r**k for k, ck in enumerate(c)))


def constant_problem(numbers, conditions, domain=(-1.0, 1.0)):
    def pose(x, numbers):
        g, r, *c = numbers
        return sum(ck * D**k for k, ck in enumerate(c)), g * np.exp(r * (x - domain[0]))

    return Problem(numbers, pose, lambda p: exponentials(p, domain), conditions, domain)


def any_order(rng):
    """Orders 1 to 6, real and complex, on any interval and at any scale, with any conditions."""
    order, (a, b) = int(rng.integers(1, 7)), interval(rng)
    length = b - a
    rates = (rng.normal(0, 2, order) + 1j * rng.normal(0, 8, order)) / length
    c = np.poly(rates)[::-1] if rng.random() < 0.3 else np.poly(rates * length).real[::-1]
    c = c if np.iscomplexobj(c) else c * length ** np.arange(order + 1)
    c = c * 10 ** rng.uniform(-30, 30)
    conditions = [[(1.0, (a, b)[i % 2], i // 2)] for i in range(order)]
    kind = rng.integers(5)
    if kind == 1:
        conditions = [[(1.0, a, i)] for i in range(order)]
    elif kind == 2:
        conditions[-1] = [(1.0, a + length * rng.uniform(0.1, 0.9), int(rng.integers(order)))]
    elif kind == 3:
        conditions[-1] = [(1.0, a, -1)]
    elif kind == 4:
        conditions[0] = [(1.0, a, 0), (rng.normal(), b, order - 1 and 1)]
    g = abs(c[0]) * rng.normal() * rng.integers(2)
    return constant_problem([g, rng.normal() / length, *c.tolist()], conditions, (a, b))


def boundary_layer(rng):
    drift = rng.normal() * rng.integers(2)
    c = [-rng.uniform(0.1, 3), drift, 10 ** rng.uniform(-6, -1)]
    return constant_problem([rng.normal(), rng.normal(), *c], two_point(rng))


def oscillation(rng):
    c = [10 ** rng.uniform(1, 7), rng.uniform(0, 1), 1.0]
    conditions = two_point(rng) if rng.random() < 0.6 else [[(1.0, -1.0, k)] for k in (0, 1)]
    return constant_problem([rng.normal(), rng.normal(), *c], conditions)


def resonance(rng):
    """Helmholtz, from 1e-2 to 1e-16 away from an eigenvalue."""
    value = (int(rng.integers(1, 40)) * np.pi / 2) ** 2 * (1 + 10 ** rng.uniform(-16, -2))
    ends = [[(1.0, end, 0)] for end in (-1.0, 1.0)]
    return constant_problem([rng.normal(), rng.normal(), value, 0.0, 1.0], ends)


def airy(rng):
    def general(numbers):
        scale, shift = mp.cbrt(1 / numbers[0]), numbers[1]
        top = mp.airybi(scale * (1 - shift)) + 1
        return [
            lambda x, k: mp.airyai(scale * (x - shift), k) * scale**k,
            lambda x, k: mp.airybi(scale * (x - shift), k) * scale**k / top,
        ], nothing

    numbers = [10 ** rng.uniform(-8, 0), rng.uniform(-0.8, 0.8)]
    return Problem(numbers, lambda x, p: (p[0] * D**2 - (x - p[1]), 0), general, two_point(rng))


def interior_layer(rng):
    def general(numbers):
        width = mp.sqrt(2 * numbers[0])
        step = numerically(lambda x: mp.erf((x - numbers[1]) / width))
        return [lambda x, k: int(k == 0), step], nothing

    numbers = [10 ** rng.uniform(-6, -1), rng.uniform(-0.8, 0.8)]
    ends = [[(1.0, end, 0)] for end in (-1.0, 1.0)]
    return Problem(numbers, lambda x, p: (p[0] * D**2 + (x - p[1]) * D, 0), general, ends)


def bessel(rng):
    def general(numbers):
        order = mp.sqrt(numbers[0])
        kinds = (mp.besselj, mp.bessely)
        return [lambda x, k, f=f: f(order, x, derivative=k) for f in kinds], nothing

    domain = rng.uniform(0.5, 3), rng.uniform(10, 80)

    def pose(x, p):
        return x**2 * D**2 + x * D + (x**2 - p[0]), 0

    return Problem([rng.uniform(0, 30)], pose, general, two_point(rng, *domain), domain)


def exponentially_ill(rng):
    """eps u'' - x u' + (1 + shift) u = 0, after Trefethen (2020)."""

    def general(numbers):
        eps, value = numbers
        top = mp.exp(1 / (2 * eps))
        return [
            lambda x, k: x * mp.hyp1f1((1 - value) / 2, 1.5, x * x / (2 * eps)),
            lambda x, k: mp.hyp1f1(-value / 2, 0.5, x * x / (2 * eps)) / top,
        ], nothing

    numbers = [1 / rng.uniform(4, 150), 1 + 10 ** rng.uniform(-16, -1) * rng.integers(2)]
    ends = [[(1.0, end, 0)] for end in (-1.0, 1.0)]
    return Problem(numbers, lambda x, p: (p[0] * D**2 - x * D + p[1], 0), general, ends)


def rational(rng):
    def general(numbers):
        root = mp.sqrt(numbers[0])
        return [lambda x, k: mp.exp(-numbers[1] * mp.atan(root * x) / root)], nothing

    numbers = [10 ** rng.uniform(0, 2.5), rng.normal(0, 4)]
    start = [[(1.0, rng.choice([-1.0, rng.uniform(-1, 1)]), 0)]]
    return Problem(numbers, lambda x, p: (D + p[1] / (p[0] * x**2 + 1), 0), general, start)


def smooth_coefficients(rng):
    """(D - c - q')(D - q') u = 0, whose solutions are exp(q) and exp(q + c x)."""

    def pose(x, p):
        rate = p[0] * np.cos(p[1] * x + p[2])
        return (D - p[3] - rate) @ (D - rate), 0

    def general(p):
        def q(x):
            return p[0] * mp.sin(p[1] * x + p[2]) / p[1]

        return [numerically(lambda x, c=c: mp.exp(q(x) + c * x)) for c in (0, p[3])], nothing

    numbers = [rng.normal(0, 3), rng.uniform(1, 25), rng.normal(), rng.uniform(0.5, 4)]
    return Problem(numbers, pose, general, two_point(rng))


def truth(problem, numbers, values, points):
    """The exact solution at the points."""
    basis, particular = problem.general([mp.mpmathify(x) for x in numbers])
    a, b = problem.domain

    def read(u, condition):
        return sum(
            w * (u(mp.mpf(x), k) if k >= 0 else u(mp.mpf(b), k) - u(mp.mpf(a), k))
            for w, x, k in condition
        )

    rows = [[read(u, condition) for u in basis] for condition in problem.conditions]
    sides = [v - read(particular, c) for v, c in zip(values, problem.conditions)]
    weights = mp.lu_solve(mp.matrix(rows), mp.matrix(sides))
    return [
        particular(x, 0) + sum(w * u(x, 0) for w, u in zip(weights, basis))
        for x in map(mp.mpf, points)
    ]


def sensitivity(problem, values, points, size):
    """How far one rounding in each number moves the solution, relative to its size."""
    data, count = [*problem.numbers, *values], len(problem.numbers)
    base, total = truth(problem, problem.numbers, values, points), 0
    for i in (i for i, x in enumerate(data) if x):
        moved = [mp.mpmathify(x) * (1 + mp.mpf(EPS) * (i == j)) for j, x in enumerate(data)]
        other = truth(problem, moved[:count], moved[count:], points)
        total += max(abs(x - y) for x, y in zip(base, other))
    return float(total / size)


def solved(pose):
    """The kind that solves the problems of `pose`."""

    @wraps(pose)
    def kind(rng, method="ultraspherical"):
        problem = pose(rng)
        a, b = problem.domain
        values = [rng.normal() * (b - a) ** -c[0][2] for c in problem.conditions]
        bc = [
            (sum(w * (Evaluation(x, k) if k >= 0 else Integral()) for w, x, k in condition), value)
            for condition, value in zip(problem.conditions, values)
        ]
        L, f = problem.pose(Fun.identity((a, b)), problem.numbers)
        u = solve(L, f, bc, domain=(a, b), method=method)
        points = points_of(u, rng)
        with mp.workdps(TRUTH_DIGITS):
            exact = truth(problem, problem.numbers, values, points)
            size = max(map(abs, exact))
            error = max(abs(x - y) for x, y in zip(exact, u(points).tolist()))
            moves = sensitivity(problem, values, points[::4], size)
        return [Reading(error, u.report.error, size, moves)]

    return kind


POSES = [
    any_order, any_order, any_order, boundary_layer, oscillation, resonance,
    airy, interior_layer, bessel, exponentially_ill, rational, smooth_coefficients,
]  # fmt: skip
KINDS = [solved(pose) for pose in POSES]
