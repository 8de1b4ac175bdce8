"""Entries, slices, bandwidths and action agree, for every operator."""

import pickle

import numpy as np
import pytest
from scipy.special import eval_chebyt, eval_gegenbauer

import infla
from infla import (
    Banded,
    Block,
    Chebyshev,
    Conversion,
    Derivative,
    Evaluation,
    Fourier,
    Fredholm,
    Fun,
    Functional,
    Identity,
    Integral,
    Jump,
    Legendre,
    Multiplication,
    Operator,
    Partial,
    Preconditioner,
    Ultraspherical,
    Volterra,
    precision,
)

x, D, C1, C2 = Fun.identity(), Derivative(), Ultraspherical(1), Ultraspherical(2)
a, wide, t = np.exp(x), np.cos(130 * x), Fun.identity((2, 7))


class Reflection(Operator):
    bandwidths = (0, 0)
    domain_space = range_space = Chebyshev()

    def entry(self, i, j):
        return (-1) ** i


def decay(i):
    return 1 / (i + 3)


def kernel(x, y):
    return x * y * y + 1


ZOO = {
    "I": Identity(),
    "D": D,
    "D on Fourier": D.on(Fourier()),
    "Hill": (D**2 + np.cos(np.pi * x) * D**3 + 2j).on(Fourier()),
    "a point of a period": Evaluation(0.3, 1).on(Fourier()),
    "D on Legendre": D.on(Legendre()),
    "Legendre's M": (a * D**2 + 3 * x).on(Legendre()),
    "Legendre's end": Evaluation(-1, 2).on(Legendre()),
    "D^3 on C2": Derivative(3).on(C2),
    "S": Conversion(Chebyshev(), Ultraspherical(3)),
    "M": Multiplication(a),
    "M on C1": Multiplication(a).on(C1),
    "M on C4": Multiplication(a).on(Ultraspherical(4)),
    "wide M": Multiplication(wide),
    "wide M on C3": Multiplication(wide).on(Ultraspherical(3)),
    "wide sum": wide * D**2 + wide * D + wide,
    "wide product": wide * Multiplication(wide),
    "S M D": Conversion(C1, C2) @ Multiplication(x) @ D,
    "D M D": D @ Multiplication(a) @ D,
    "Airy": 1e-2 * D**2 - x,
    "power": (D + x) ** 5 / 3,
    "complex": 1j * D - np.exp(1j * x),
    "elsewhere": t**2 * D**2 + t * D,
    "preconditioned": D**2 @ Preconditioner(2),
    "subclass": D @ Reflection() + 2,
    "Banded": Banded({-2: decay, 0: 2j, 3: decay}),
    "Banded product": Banded({-1: decay, 1: 1}) ** 2 - 1,
    "end": Evaluation(-1, 3),
    "inside": Evaluation(0.3, 2),
    "near an end": Evaluation(0.9999, 4),
    "composed point": Evaluation(2.5) @ (t * D**2),
    "integral": Integral(),
    "weighted integral": Integral() @ (t * D) - 2 * Evaluation(7),
    "Functional": Functional(decay),
    "Jump": Jump(0) @ Multiplication(np.sign(x)),
    "rank one": D + a * Evaluation(0.5),
    "Volterra": Volterra(kernel),
    "Volterra of D": Volterra(kernel) @ D**2,
    "Fredholm": Fredholm(kernel) + 1,
    "Block": Block([[D, -x], [1, D**2]]),
    "pieces": abs(x) * D + 1,
}
every = pytest.mark.parametrize("A", ZOO.values(), ids=ZOO)


def test_the_zoo_holds_every_public_operator():
    public = {v for v in vars(infla).values() if isinstance(v, type) and issubclass(v, Operator)}
    seen = {type(part) for A in ZOO.values() for part in A._walk()}
    assert public - seen == {Operator, Partial}


@every
def test_entries_slices_and_sparse_agree(A):
    block = A[:30, :40]
    close = {"rtol": 1e-12, "atol": 1e-13 * np.abs(block).max()}
    for i, j in [(0, 0), (0, 7), (len(block) - 1, 31), (len(block) // 2, 13)]:
        np.testing.assert_allclose(A[i, j], block[i, j], **close)
    np.testing.assert_allclose(A[0:30:2, 5:33], block[0:30:2, 5:33], **close)
    np.testing.assert_allclose(A[:30, 9], block[:, 9], **close)
    np.testing.assert_allclose(A.to_sparse(len(block), 40).toarray(), block, **close)


@every
def test_bandwidths_are_tight(A):
    lower, upper = A.bandwidths
    rows, columns = np.nonzero(A[:450, :470])
    assert (rows - columns).max() <= lower
    slack = A.domain_space.is_periodic  # its outermost diagonals hold only sines
    assert upper - slack <= (columns - rows).max() <= upper or (
        upper == np.inf and columns.max() > 450
    )
    assert (rows - columns).max() >= lower - slack or upper == np.inf


@every
def test_action_on_coefficients_is_the_matrix(A):
    v = np.cos(np.arange(24.0))
    image = np.atleast_1d(A @ v)
    expected = A[: len(image) + 9, :24] @ v
    np.testing.assert_allclose(image, expected[: len(image)], atol=1e-12 * np.abs(expected).max())
    assert not expected[len(image) :].any()


def values(c, space, points):
    j, order = np.arange(len(c))[:, None], space.order
    if space.is_periodic:
        angles = (j + 1) // 2 * np.pi * (points + 1)
        return c @ np.where((j > 0) & (j % 2 == 0), np.sin(angles), np.cos(angles))
    return c @ (eval_gegenbauer(j, order, points) if order else eval_chebyt(j, points))


ON_FUNCTIONS = {name: A for name, A in ZOO.items() if A.domain_space.has_points}


@pytest.mark.parametrize("A", ON_FUNCTIONS.values(), ids=ON_FUNCTIONS)
def test_action_on_a_fun_is_the_matrix(A):
    source, points = A.domain_space, np.linspace(-0.9, 0.8, 7)
    c, (left, right) = np.cos(np.arange(12.0)) / 2.0 ** np.arange(12), source.domain
    image = A @ Fun.from_coefficients(c, space=source.base())
    by_matrix = A @ (Conversion(source.base(), source) @ c)
    if isinstance(image, Fun):
        image = image(left + (right - left) * (points + 1) / 2)
        by_matrix = values(by_matrix, A.range_space, points)
    np.testing.assert_allclose(by_matrix, image, atol=1e-11 * np.abs(image).max())


@every
def test_far_entries_are_cheap_and_finite(A):
    row = 0 if A._signature.rows == 0 else 10**9
    assert np.isfinite(A[row, 10**9 - 3 : 10**9 + 12]).all()


@every
def test_higher_precision_gives_the_same_matrix(A):
    block = A[:7, :9]
    with precision(digits=25):
        finer = A[:7, :9]
    assert finer.dtype == object
    np.testing.assert_allclose(finer.astype(complex), block, atol=1e-13 * np.abs(block).max())


@every
def test_prints_and_pickles(A):
    assert f"{A.domain_space} -> {A.range_space}" in repr(A)
    assert r"\cdots" in A._repr_latex_()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(A))[:9, :9], A[:9, :9])
