import numpy as np
import scipy
from hypothesis import given
from hypothesis import strategies as st

from infla.solvers.plane.sylvester import Sylvester

SIDES = st.tuples(st.integers(1, 40), st.sampled_from([1, 2]), st.sampled_from([1, 1 + 1j]))


def bands(rng, n, step, unit):
    """Two banded matrices, of which the first is dominant. With step 2 they keep parity."""
    offsets = np.subtract.outer(np.arange(n), np.arange(n))
    first, second = rng.normal(size=(2, n, n)) * (abs(offsets + 1) <= 3) * (offsets % step == 0)
    return map(scipy.sparse.csr_array, (first + 12 * np.eye(n), second * unit))


@given(st.integers(0, 99), SIDES, SIDES, st.booleans())
def test_against_the_kronecker_matrix(seed, across, along, adjoint):
    rng = np.random.default_rng(seed)
    pairs = list(zip(bands(rng, *across), bands(rng, *along)))
    matrix = sum(scipy.sparse.kron(a, b) for a, b in pairs)
    f = rng.normal(size=(2, across[0], along[0]))
    y = Sylvester(pairs)(f, adjoint).reshape(2, -1)
    images = (matrix.conj().T if adjoint else matrix) @ y.T
    np.testing.assert_allclose(images.T, f.reshape(2, -1), atol=1e-11)
