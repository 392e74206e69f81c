"""Stacks of small systems, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_gpcv._utils.stacks import cholesky_stack, solve_lower_stack, solve_stack


@given(
    m=st.sampled_from([1, 2, 31, 32, 33, 70, 170]),
    count=st.sampled_from([1, 2, 32, 45]),
    order=st.sampled_from("CF"),
)
def test_factors_and_solutions_are_numpys(m, count, order):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(3, m, m + 5))
    A = np.array(root @ root.swapaxes(1, 2), order=order)
    Y = np.array(rng.normal(size=(3, m, count)), order=order)
    L = cholesky_stack(A)
    assert_allclose(L, np.linalg.cholesky(A), atol=1e-10)
    assert_allclose(L @ solve_lower_stack(L, Y), Y, atol=1e-10)
    assert_allclose(solve_stack(A, Y), np.linalg.solve(A, Y), atol=1e-9)


@pytest.mark.parametrize("m", [3, 170])
@pytest.mark.parametrize("entry", [2.0, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_refused(m, entry):
    A = np.array([np.eye(m)] * 2)
    A[1, 0, 2] = A[1, 2, 0] = entry
    with pytest.raises(np.linalg.LinAlgError):
        solve_stack(A, np.ones((2, m, 1)))
