"""Lazy infinite-dimensional linear algebra, with an error estimate for every solution."""

from pathlib import Path as _Path

# In a checkout, `operators` and `adaptive` stand beside this package: see docs/architecture.md.
if not (_Path(__file__).parent / "operators").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

from infla import linalg
from infla.functions import opening as _opening  # noqa: F401  (it registers rules)
from infla.functions.fun import Fun
from infla.functions.fun2 import Fun2
from infla.functions.kernels import Fredholm, Volterra
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Block, Jump
from infla.operators.algebra.calculus import Conversion, Derivative, Multiplication
from infla.operators.algebra.custom import Banded
from infla.operators.algebra.expressions import Identity
from infla.operators.algebra.functionals import Evaluation, Functional, Integral
from infla.operators.numbers.errors import (
    AccuracyWarning,
    ConvergenceError,
    DomainError,
    IllPosedError,
    InflaError,
)
from infla.operators.numbers.precision import precision
from infla.operators.spaces.chebyshev import Chebyshev, Ultraspherical
from infla.operators.spaces.fourier import Fourier
from infla.operators.spaces.legendre import Legendre
from infla.problems.conditions import dirichlet, neumann, periodic, robin
from infla.problems.kronecker import Partial
from infla.solvers.arrays.scipy_form import solve_bvp
from infla.solvers.eigen.eigs import eigs
from infla.solvers.linear.factorization import factorize
from infla.solvers.parameters.continuation import follow
from infla.solvers.time.evolve import evolve
from infla.solving import discretize, solve
from infla.storage.results import load
from infla.studies import spy as _spy  # noqa: F401  (it registers a rule)
from infla.studies.preconditioner import Preconditioner
from infla.studies.study import study
from infla.vectors import images as _images  # noqa: F401  (it registers rules)
from infla.vectors.vector import Vector

__all__ = [
    "AccuracyWarning",
    "Banded",
    "Block",
    "Chebyshev",
    "ConvergenceError",
    "Conversion",
    "Derivative",
    "DomainError",
    "Evaluation",
    "Fourier",
    "Fredholm",
    "Fun",
    "Fun2",
    "Functional",
    "Identity",
    "IllPosedError",
    "InflaError",
    "Integral",
    "Jump",
    "Legendre",
    "Multiplication",
    "Operator",
    "Partial",
    "Preconditioner",
    "Ultraspherical",
    "Vector",
    "Volterra",
    "dirichlet",
    "discretize",
    "eigs",
    "evolve",
    "factorize",
    "follow",
    "linalg",
    "load",
    "neumann",
    "periodic",
    "precision",
    "robin",
    "solve",
    "solve_bvp",
    "study",
]
