"""What every Inverse promises, checked against LAPACK on its own matrix."""

from collections import namedtuple

import numpy as np
import pytest
from scipy.linalg import block_diag

from infla import Derivative, Fun, Fun2, Identity, Partial, dirichlet, neumann
from infla.adaptive.blocks import BlockBanded
from infla.adaptive.inverse import Inverse
from infla.operators.numbers import DOUBLE
from infla.operators.numbers.domains import UNIT
from infla.operators.numbers.precision import for_digits, using
from infla.problems.pencil import Pencil
from infla.problems.problem import Setting
from infla.problems.rectangle import PlaneProblem
from infla.solvers.eigen.shifted import Shifted
from infla.solvers.plane.structured import Iteration, matrix_of
from infla.solvers.plane.sylvester import Sylvester
from infla.solvers.plane.system import System

# `dense(shift, n)` is the matrix that the inverse stands for, built from the shifted problem.
Case = namedtuple("Case", "inverse mass sizes dense cast", defaults=[np.asarray])
D, Dx, Dy = Derivative(), Partial("x"), Partial("y")


def on_interval(L, mesh=UNIT, arithmetic=DOUBLE, sizes=(40, 90)):
    pencil = Pencil(L, Identity(), dirichlet(0), Setting(mesh), (1.0,))
    with using(arithmetic):
        made = Shifted(pencil, 0)

    def dense(shift, n):
        tall = Shifted(pencil, shift).qr.matrix.to_sparse(n + made.qr.m).toarray()[:, :n]
        scales = DOUBLE.array(made.qr.scales(n))
        return np.linalg.pinv(tall * scales[:, None]) * scales

    return Case(made.qr, made.mass, sizes, dense, arithmetic.array)


def narrow():
    return on_interval(D**2 + Fun.identity() * D - 3)


def wide():
    return on_interval(D**2 + Fun(lambda x: 1j * np.cos(100 * x)), sizes=(40, 250))


def in_pieces():
    return on_interval(D**2 + abs(Fun.identity()), (-1.0, 0.0, 1.0))


def above_double():
    return on_interval(D**2 + D - 3, arithmetic=for_digits(20))


def by_pieces():
    rng, count, width = np.random.default_rng(0), 5, 6
    blocks, mass = rng.normal(size=(2, count, width - 2, width))
    at = np.array([0, *np.repeat(range(count - 1), 2), count - 1])
    border = rng.normal(size=(len(at), 2 * width)) * (1 + 1j)
    border[[0, -1], width:] = 0

    def dense(shift, n):
        joins = [np.roll(np.pad(row, (0, n - width)), i * width)[:n] for row, i in zip(border, at)]
        return np.linalg.inv(np.vstack([block_diag(*(blocks - shift * mass)), joins]))

    size = count * width
    return Case(BlockBanded(blocks, border, at, np.ones(size)), mass, [size], dense)


def on_square(L, solver, sizes=((14, 11), (12, 17))):
    def system(shift, n):
        bc = dirichlet(left=0, right=0, top=0) + neumann(bottom=0)
        return System(PlaneProblem(L - shift, 1, bc, None), n)

    def dense(shift, n):
        return np.linalg.inv(matrix_of(system(shift, n).pairs).toarray())

    assert isinstance(system(0, sizes[0]).solver, solver)
    return Case(system(0, sizes[0]), Identity(), sizes, dense)


def separable():
    return on_square(Dx**2 + Dy**2 + 9 * Dx + 7 * Dy, Sylvester)


def separable_complex():
    return on_square(Dx**2 + Dy**2 + 2j * Dx, Sylvester)


def sparse():
    return on_square(Dx**2 + Dy**2 + Dx @ Dy / 2 + 1j, type(sparse))


def iterative():
    return on_square(Dx**2 + Dy**2 + Fun2(lambda x, y: np.cos(x * y)), Iteration, [(40, 38)])


@pytest.fixture(
    params=[
        narrow,
        wide,
        in_pieces,
        by_pieces,
        above_double,
        separable,
        separable_complex,
        sparse,
        iterative,
    ]
)
def case(request):
    return request.param()


def vectors(length):
    return np.sin(np.arange(2.0 * length)).reshape(2, -1) * np.array([[1], [1 + 2j]])


def assert_close(found, truth):
    assert np.abs(DOUBLE.array(found) - truth).max() <= 1e-7 * np.abs(truth).max()


def test_it_solves_at_any_size_and_with_the_adjoint(case):
    assert Inverse in type(case.inverse).__mro__
    for n in case.sizes:
        inverse = case.dense(0, n)
        b, e = vectors(inverse.shape[1]), vectors(len(inverse))
        assert_close(case.inverse.solve(case.cast(b), n), b @ inverse.T)
        assert_close(case.inverse.extend(n).solve_adjoint(case.cast(e), n), e @ inverse.conj())


def test_a_shift_gives_the_shifted_problems_solution(case):
    n = case.sizes[-1]
    inverse = case.dense(1.5, n)
    b = vectors(inverse.shape[1]) * (np.arange(inverse.shape[1]) < 6)  # resolved, so scales cancel
    assert_close(case.inverse.shifted(1.5, case.mass).solve(case.cast(b), n), b @ inverse.T)


def test_responses_are_solutions_at_the_size_that_they_name(case):
    b = vectors(case.dense(0, case.sizes[0]).shape[1])
    found, n, resolved = case.inverse.responses(case.cast(b), case.sizes[0], case.sizes[-1], 1e-3)
    inverse = case.dense(0, n)
    assert_close(found, b @ inverse[:, : b.shape[1]].T)
    assert resolved
