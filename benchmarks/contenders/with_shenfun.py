"""shenfun, with its banded Petrov-Galerkin test space. Its setting is n."""

import numpy as np
import shenfun as sf
import sympy

X = sympy.Symbol("x", real=True)


def _pair(n, bc, domain=(-1, 1)):
    space = sf.FunctionSpace(n, "C", bc=bc, domain=domain)
    tests = space.get_testspace(kind="PG")
    return space, tests, sf.TrialFunction(space), sf.TestFunction(tests)


def _linear(space, tests, v, terms, n):
    matrices = []
    for term in terms:
        found = sf.inner(v, term)
        matrices += found if isinstance(found, list) else [found]
    return sf.la.Solver(matrices)(sf.Function(tests), sf.Function(space)).eval, n


def second_order(a, b, c, d, left, right, n):
    space, tests, u, v = _pair(n, (left, right))
    terms = [a * sf.Dx(u, 0, 2)]
    terms += [b * X * sf.Dx(u, 0, 1)] if b else []
    terms += [(c * X + d) * u] if c or d else []
    return _linear(space, tests, v, terms, n)


def rational(steepness, cleared, n):
    space, tests, u, v = _pair(n, {"left": {"D": 1}})
    a, slope = steepness * X**2 + 1, sf.Dx(u, 0, 1)
    return _linear(space, tests, v, [a * slope, 1 * u] if cleared else [slope, (1 / a) * u], n)


def bratu(strength, n):
    """shenfun has no Newton solver, so this is a fixed-point iteration on one factorisation."""
    space, tests, u, v = _pair(n, (0, 0), (0, 1))
    solver, found = sf.la.Solver(sf.inner(v, sf.Dx(u, 0, 2))), sf.Function(space)
    mesh = tests.mesh()
    for _ in range(11):
        load = sf.Array(tests, buffer=-strength * np.exp(found.eval(mesh)))
        found = solver(sf.inner(v, load), found)
    return found.eval, n


def poisson(w, n):
    spaces = [sf.FunctionSpace(n, "L", bc=(0, 0)) for _ in range(2)]
    plane = sf.TensorProductSpace(sf.comm, spaces)
    u, v, (x, y) = sf.TrialFunction(plane), sf.TestFunction(plane), plane.local_mesh(True)
    load = sf.Array(plane, buffer=-2 * w * w * np.sin(w * x) * np.sin(w * y))
    solver = sf.la.SolverGeneric2ND(sf.inner(v, sf.div(sf.grad(u))))
    found = solver(sf.inner(v, load), sf.Function(plane))
    return lambda t: found.eval(np.array([t, t[::-1] / 3])), n
