import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anisotropy_toolbox.numerics.stochastic import moment_solver
from tests.reference import random_blocks


@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([1, 4, 18]),
    radius=st.sampled_from([0.5, 0.999, 1 - 1e-7, 1.01]),
    noise=st.sampled_from([0, 1e-4, 0.3]),
    is_fed_back=st.booleans(),
)
def test_stability_and_solution_agree_with_the_kronecker_form(seed, n, radius, noise, is_fed_back):
    As = random_blocks(np.random.default_rng(seed), n, 0, 0, terms=2, noise=noise)[0]
    if not is_fed_back:  # As in a filter's error, the noise carries some states into the others.
        As[:, : n // 2, n // 2 :] = As[1:, : n // 2] = As[1:, :, n // 2 :] = 0
    As[0] *= radius / np.abs(np.linalg.eigvals(As[0])).max()
    operator, Q = sum(np.kron(A, A) for A in As), np.eye(n) + 1
    solve = moment_solver(As)
    assert (solve is None) == (np.abs(np.linalg.eigvals(operator)).max() >= 1)
    if solve is not None:
        expected = np.linalg.solve(np.eye(n * n) - operator, Q.ravel()).reshape(n, n)
        assert solve(Q) == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())
