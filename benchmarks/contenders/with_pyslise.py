"""pyslise, for eigenvalues alone. Its setting is the tolerance."""

import math

from pyslise import Pyslise

from benchmarks.contenders.potentials import POTENTIALS


def sturm_liouville(size, name, tol):
    q, domain = POTENTIALS[name]
    problem = Pyslise(lambda x: size * q(math, x), *domain, tolerance=tol)
    found = problem.eigenvaluesByIndex(0, 10, (0, 1), (0, 1))
    return lambda _: [value for _, value in found], 0
