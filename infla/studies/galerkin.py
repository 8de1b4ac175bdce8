"""The banded Petrov-Galerkin method (Mortensen 2023; Qin, Cheng and Xu 2025).

The trial functions meet the conditions, so no row is dense. Testing with C^(N) under its own
weight reads off C^(N) coefficients, so the matrix is L K, under N diagonal rows for the lifts.
"""

from __future__ import annotations

from infla.adaptive.matrix import AlmostBanded
from infla.operators.matrices.bands import Diagonals, vector_block
from infla.operators.matrices.recombination import Recombination
from infla.operators.numbers import Array
from infla.operators.spaces import forms
from infla.operators.spaces.forms import BlockForm
from infla.problems.problem import Problem
from infla.solvers.linear.schemes import Scheme, ultraspherical_scheme


def scheme(problem: Problem) -> Scheme:
    """The Galerkin discretisation of one equation on one interval."""
    plain, arithmetic, count = ultraspherical_scheme(problem), problem.arithmetic, len(problem.rows)
    if not count:
        return plain

    def leading(start: int, stop: int) -> Array:
        return vector_block(basis.gains, range(start, stop), arithmetic)

    basis = Recombination(lambda i, j: problem.matrix.border.dense(i, j)[:count], count, arithmetic)
    form = problem.equations.entries[0, 0]
    source, target = form.domain, form.range
    lowered = forms.banded(target, target, Diagonals({-count: arithmetic.number(1)}, arithmetic))
    body = lowered.after(form.after(forms.banded(source, source, basis)))
    whole = forms.total([forms.banded(source, target, Diagonals({0: leading}, arithmetic)), body])
    matrix = AlmostBanded(BlockForm({(0, 0): whole}, [source], [target]), [], arithmetic)
    return Scheme(problem, matrix, plain.ranges, basis)
