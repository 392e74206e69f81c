"""Linear algebra in panels, against NumPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular

from sklearn_gpcv._utils import panels

TOLERANCES = {np.float32: 2e-4, np.float64: 1e-12}


@given(
    n=st.integers(1, 300),
    dtype=st.sampled_from(list(TOLERANCES)),
    whole=st.sampled_from([0, 1200]),
)
def test_each_step_on_a_block_of_a_larger_matrix(n, dtype, whole):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(n, n + 3)) / np.sqrt(n)
    K = A @ A.T + np.eye(n)
    weights = rng.normal(size=n + 3)
    larger = np.full((n + 2, n + 2), 7.0, dtype=dtype, order="F")
    block = larger[1:-1, 1:-1]
    block[...] = np.tril(K)

    def check(found, expected):
        assert_allclose(found, expected, rtol=0, atol=TOLERANCES[dtype])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(panels, "_WHOLE", whole)
        assert panels.cholesky(block)
        L = np.linalg.cholesky(K)
        check(np.tril(block), L)
        for transpose in (False, True):
            solved = np.array(A, dtype=dtype, order="F")
            panels.solve(block, solved, transpose)
            check(solved, np.linalg.solve(L.T if transpose else L, A))
        panels.invert(block)
        check(np.tril(block), np.tril(np.linalg.inv(K)))
        panels.add_weighted_gram(block, np.array(A, dtype=dtype, order="F"), weights)
        check(np.tril(block), np.tril(np.linalg.inv(K) + (A * weights) @ A.T))
    block[...] = 7.0
    assert (larger == 7.0).all()


@pytest.mark.parametrize("whole", [0, 1200])
def test_an_indefinite_matrix_has_no_factor(monkeypatch, whole):
    monkeypatch.setattr(panels, "_WHOLE", whole)
    K = np.eye(200, order="F")
    K[190, 3] = 2.0
    assert not panels.cholesky(K)


def test_the_inverse_of_a_nearly_singular_factor_keeps_its_digits():
    """Sorted rows of a smooth kernel are the hardest case for products of inverses."""
    x = np.sort(np.random.default_rng(0).random(400))
    K = np.exp(-0.5 * (np.subtract.outer(x, x) / 0.3) ** 2) + 1e-10 * np.eye(400)
    L = np.asfortranarray(np.linalg.cholesky(K))
    by_substitution = solve_triangular(L, np.eye(400), lower=True)
    panels.invert(L)
    # The factor's own rounding leaves about four digits.
    assert_allclose(L.diagonal(), (by_substitution**2).sum(axis=0), rtol=1e-7)
