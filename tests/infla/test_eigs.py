import warnings

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from infla import (
    AccuracyWarning,
    Banded,
    Block,
    ConvergenceError,
    Derivative,
    Evaluation,
    Fun,
    IllPosedError,
    Jump,
    Multiplication,
    dirichlet,
    eigs,
    neumann,
    periodic,
    precision,
)
from tests.truth import assert_solves

x, D, PI = Fun.identity(), Derivative(), (0, np.pi)
B = D**2 - 1
ORR_SOMMERFELD = B @ B * (1j / 10_000) + (1 - x**2) * B + 2


def assert_values(found, truth, accuracy=1e-12):
    values, functions = found
    assert len(values) == len(functions) == len(truth)
    scale = max(map(abs, truth))
    for value, u, exact in zip(values, functions, truth):
        report = (u[0] if isinstance(u, tuple) else u).report
        with mp.workdps(80):
            assert abs(mp.mpmathify(value) - exact) <= report.eigenvalue_error <= accuracy * scale


def test_eigenfunctions_are_real_with_unit_norm_and_fixed_phase():
    values, functions = eigs(-(D**2), dirichlet(0), k=3, domain=PI)
    assert values.dtype == functions[0].coefficients.dtype == float
    assert_values((values, functions), [1, 4, 9])
    assert_solves(functions[0], lambda x: mp.sqrt(2 / mp.pi) * mp.sin(x))


@pytest.mark.parametrize(
    ("sigma", "truth"),
    [(4, [4, 1, 9]), (-1e4, [1, 4, 9]), (20 + 3j, [16, 25, 9]), (1e6, [1e6, 999**2])],
)
def test_nearest_sigma(sigma, truth):
    assert_values(eigs(-(D**2), dirichlet(0), len(truth), sigma=sigma, domain=PI), truth)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scale(scale):
    assert_values(eigs(-scale * D**2, neumann(0), k=3, domain=PI), [0, scale, 4 * scale])


def test_orr_sommerfeld():
    bc = dirichlet(0) + neumann(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the fork of the spectrum is sensitive
        values, modes = eigs(ORR_SOMMERFELD, bc, k=30, M=B)
    assert values[0] == pytest.approx(0.23752649 + 0.00373967j, abs=1e-8)
    for c, u in zip(values, modes):
        assert (ORR_SOMMERFELD @ u - c * (B @ u)).norm() < 1e-7 * (B @ u).norm()
    assert np.abs(values[:, None] - values + np.eye(30)).min() > 1e-6
    worst = max(range(30), key=lambda i: modes[i].report.eigenvalue_error)
    finer, _ = eigs(ORR_SOMMERFELD, bc, k=1, M=B, sigma=values[worst], digits=16)
    assert abs(finer[0] - values[worst]) <= modes[worst].report.eigenvalue_error < 1e-7


def test_mathieu():
    t = Fun.identity((0, 2 * np.pi))
    truth = [special.mathieu_a(m, 2) for m in range(11)] + [
        special.mathieu_b(m, 2) for m in range(1, 11)
    ]
    values, functions = eigs(-(D**2) + 4 * np.cos(2 * t), periodic(), k=21, sigma=-2)
    errors = np.array([u.report.eigenvalue_error for u in functions])
    assert (np.abs(values - np.sort(truth)) <= errors).all()
    assert errors.max() < 1e-11


@pytest.mark.parametrize(
    ("sigma", "truth"), [(0, [0, 1, 1, 4, 4]), (9990, [10_000, 10_000, 9801, 9801])]
)
def test_double_values_have_orthonormal_functions(sigma, truth):
    values, functions = eigs(-(D**2), periodic(), len(truth), sigma=sigma, domain=(0, 2 * np.pi))
    assert_values((values, functions), truth)
    gram = [[(u * v).integral() for u in functions] for v in functions]
    np.testing.assert_allclose(gram, np.eye(len(truth)), atol=1e-11)


def test_a_hundred_levels_of_the_oscillator():
    assert_values(
        eigs(-(D**2) + Fun.identity((-20, 20)) ** 2, dirichlet(0), k=100), range(1, 200, 2)
    )


def test_singular_ends():
    assert_values(eigs(-D @ ((1 - x**2) * D), k=8), [n * (n + 1) for n in range(8)])
    r = Fun.identity((0, 1))
    with mp.workdps(30):
        truth = [mp.besseljzero(0, n) ** 2 for n in (1, 2)]
    assert_values(eigs(-D @ (r * D), dirichlet(right=0), k=2, M=r), truth)


def test_the_clamped_beam_to_fifty_digits():
    with mp.workdps(80):
        truth = [mp.findroot(lambda b: mp.cos(b) * mp.cosh(b) - 1, b) ** 4 for b in (4.7, 7.8)]
    assert_values(
        eigs(D**4, dirichlet(0) + neumann(0), k=2, domain=(0, 1), digits=50), truth, 1e-50
    )
    with precision(digits=30):
        assert_values(eigs(D**4, dirichlet(0) + neumann(0), k=1, domain=(0, 1)), truth[:1], 1e-28)


def test_defective_values_are_kept():
    bc = [(Evaluation(0), 0), (Evaluation(0, 1) - Evaluation(np.pi, 1), 0)]
    with pytest.warns(AccuracyWarning, match="defective"):
        assert_values(eigs(D**2, bc, k=5, domain=PI), [0, -4, -4, -16, -16], 1e-6)


def test_banded_matrices():
    X = Banded({1: lambda i: np.sqrt((i + 1) / 2), -1: lambda i: np.sqrt(i / 2)})
    assert_values(eigs(Banded({0: lambda i: 2 * i + 1}) - X @ X + X**4, k=1), [1.0603620904841829])
    assert_values(eigs(Banded({0: lambda i: i // 3}), k=4, sigma=100.2), [100, 100, 100, 101])


def test_a_system_with_singular_m_and_pieces():
    bc = [([Evaluation(end), 0], 0) for end in PI]
    assert_values(
        eigs(Block([[0, -D], [D, -1]]), bc, 3, Block([[1, 0], [0, 0]]), domain=PI), [1, 4, 9]
    )
    with mp.workdps(30):
        truth = [-mp.airyaizero(1, derivative=1), -mp.airyaizero(1)]
    assert_values(eigs(-(D**2) + abs(Fun.identity((-20, 20))), dirichlet(0), k=2), truth)


def test_a_high_mode_that_nothing_couples_to_is_found():
    assert_values(
        eigs(Banded({0: lambda i: np.minimum(i + 1, (i - 300) ** 2 + 0.5)}), k=2), [0.5, 1]
    )
    legendre = -D @ ((1 - x**2) * D)
    assert_values(eigs(Block([[legendre, 0], [0, legendre - 10099.5]]), k=2), [0, 0.5], 1e-9)


def test_zero_eigenvalues_of_high_order():
    free = [(Evaluation(p, order), 0) for p in (0, 1) for order in (2, 3)]
    with mp.workdps(30):
        first = mp.findroot(lambda b: mp.cos(b) * mp.cosh(b) - 1, 4.7) ** 4
    assert_values(eigs(D**4, free, k=3, domain=(0, 1)), [0, 0, first])
    assert_values(eigs(-(D**6), periodic(), k=3, domain=(-np.pi, np.pi)), [0, 1, 1])


def test_a_short_piece():
    assert_values(eigs(-(D**2), dirichlet(0), k=2, domain=(0, 1e-7, np.pi)), [1, 4])


def test_the_estimate_sees_non_normality():
    with pytest.warns(AccuracyWarning):
        found = eigs(D**2 / 32 + D, dirichlet(0), k=1)
    assert_values(found, [-8 - mp.pi**2 / 128], 1e-2)


@pytest.mark.parametrize(
    ("L", "bc", "sigma", "error"),
    [
        (Banded({-1: 1, 1: 1}), (), 0, ConvergenceError),
        (Banded({-1: 1, 1: 1}), (), 3, ConvergenceError),
        (x, (), 0, ConvergenceError),
        (D, dirichlet(left=0), 0, ConvergenceError),
        (D**2, dirichlet(left=0), 0, IllPosedError),
        (D**2, dirichlet(0, 1), 0, IllPosedError),
    ],
)
def test_no_spectrum_and_wrong_conditions(L, bc, sigma, error):
    with pytest.raises(error):
        eigs(L, bc, k=2, sigma=sigma)


def test_max_n_widens_a_search_without_conditions():
    ladder = Banded({-1: 1, 0: lambda k: k, 1: 1})  # far up, its values are the integers
    values, _ = eigs(ladder, k=3, sigma=5000.2, max_n=20_000)
    assert values == pytest.approx([5000, 5001, 4999], abs=1e-9)


def both_fixed(a, b):
    return [(row, 0) for at in map(Evaluation, (a, b)) for row in ([at, 0], [0, at])]


def test_a_steel_rod_in_si_units():
    young, density = 2e11, 8e3
    ends = [([Evaluation(at), 0], 0) for at in (0, 1)]
    L, M = Block([[0, -D], [young * D, -1]]), Block([[density, 0], [0, 0]])
    found = eigs(L, ends, k=3, M=M, domain=(0, 1))
    assert_values(found, [young / density * (j * mp.pi) ** 2 for j in (1, 2, 3)])


@pytest.mark.parametrize("unit", [2.0**-90, 2.0**12, 2.0**50])
def test_the_units_of_an_unknown_do_not_matter(unit):
    found = eigs(Block([[-(D**2), unit], [1 / unit, -(D**2)]]), both_fixed(*PI), k=2, domain=PI)
    assert found[0] == pytest.approx([0, 2], abs=1e-13)
    u, v = found[1][1]
    height = np.sign(v(1)) * mp.sqrt(2 / mp.pi) / mp.hypot(1, unit)
    assert_solves(u, lambda x: height * unit * mp.sin(x))
    assert_solves(v, lambda x: height * mp.sin(x))


def test_uncoupled_unknowns_keep_their_units():
    M = Block([[1, 0], [0, 2.0**60]])
    _, modes = eigs(M @ Block([[-(D**2), 0], [0, -(D**2)]]), both_fixed(*PI), k=2, M=M, domain=PI)
    assert max(u.report.error for mode in modes for u in mode) < 1e-12


@pytest.mark.parametrize("centre", [2500, 30_000])
def test_a_well_far_along_a_lattice(centre):
    lattice = Banded({-1: -0.25, 0: lambda i: np.minimum(i * i + 1, (i - centre) ** 2), 1: -0.25})
    well = mp.diag([i * i for i in range(-12, 13)])
    for i in range(24):
        well[i, i + 1] = well[i + 1, i] = -0.25
    with mp.workdps(30):
        assert_values(eigs(lattice, k=1), [min(mp.eigsy(well, eigvals_only=True))])
    with pytest.raises(ConvergenceError, match="past max_n"):
        eigs(lattice, k=1, max_n=2400)


def buckling_loads(place, stiffness, load, crack=0):
    """The determinant for a clamped column that changes at one place, by transfer matrices.

    The state is u, its slope, the moment p u'' and the shear (p u'')' + value a u'. At a
    `crack` the slope jumps by that many times the moment.
    """

    def across(value, p, a, length):
        rates = [[0, 1, 0, 0], [0, 0, 1 / mp.mpf(p), 0], [0, -value * a, 0, 1], [0, 0, 0, 0]]
        return mp.expm(mp.matrix(rates) * length)

    def determinant(value):
        left, right = map(across, [value] * 2, stiffness, load, (place, 1 - mp.mpf(place)))
        spring = mp.eye(4)
        spring[1, 2] = crack
        return mp.det((right * spring * left)[:2, 2:])

    return determinant


def assert_roots(determinant, values, modes):
    with mp.workdps(40):
        for value, u in zip(values, modes):
            miss = abs(mp.findroot(determinant, mp.mpf(value), verify=False) - value)
            assert miss <= u.report.eigenvalue_error < 1e-9 * value


@pytest.mark.parametrize("pieces", [2, 20])
@pytest.mark.parametrize(
    ("stiffness", "load"), [((1, 1), (1, 3)), ((5, 2), (2, 1)), ((1, 4), (1, 1))]
)
def test_m_takes_part_in_the_conditions_at_a_breakpoint(stiffness, load, pieces):
    D, mesh = Derivative(), (0, *np.linspace(0.375, 1, pieces))
    p, a = (Fun.from_coefficients([[x] for x in own], (0, 0.375, 1)) for own in (stiffness, load))
    found = eigs(D**2 @ (p * D**2), dirichlet(0) + neumann(0), 3, -D @ (a * D), domain=mesh)
    assert_roots(buckling_loads(0.375, stiffness, load), *found)


@pytest.mark.parametrize(("pieces", "digits"), [(2, None), (20, None), (2, 20)])
def test_the_buckling_of_a_cracked_column(pieces, digits):
    spring = Jump(0.375, 1) - 2 * Evaluation(0.375, 2, side="right")
    bc, mesh = [*dirichlet(0), *neumann(0), (spring, 0)], (0, *np.linspace(0.375, 1, pieces))
    found = eigs(Derivative(4), bc, 2, -Derivative(2), domain=mesh, digits=digits)
    assert_roots(buckling_loads(0.375, (1, 1), (1, 1), crack=2), *found)


def test_a_flux_in_an_m_of_the_order_of_l():
    D, a = Derivative(), Fun.from_coefficients([[1], [3]], (0, 0.375, 1))

    def determinant(value):
        p, q = 1 - value / 1024, 1 - 3 * value / 1024
        k, h = mp.sqrt(value / p), mp.sqrt(value / q)
        return p * k / mp.tan(k * 0.375) + q * h / mp.tan(h * 0.625)

    assert_roots(determinant, *eigs(-(D**2), dirichlet(0), 3, 1 - D @ (a * D) / 1024, sigma=5))


def test_a_flux_in_m_on_a_half_line():
    D, a = Derivative(), np.where(Fun.identity((0, 1, np.inf)) < 1, 1.0, 0.0)

    def determinant(value):
        k = mp.sqrt(value - 1 - (value / 16) ** 2)
        return k / mp.tan(k) + value / 16 + 1

    M = a + D @ Multiplication(a) / 8
    assert_roots(determinant, *eigs(1 - D**2, dirichlet(left=0), 1, M, sigma=4))
