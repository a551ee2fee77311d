import control
import numpy as np
import pytest
from scipy import signal

import anisotropy_toolbox as at
from tests.reference import dense_norm, gram, random_blocks, system_of

BLOCKS = random_blocks(np.random.default_rng(5), 2, 2, 1, terms=1, radius=0.6)
SYSTEM = system_of(BLOCKS, 2)


@pytest.mark.parametrize("method", ["riccati", "lmi"])
@pytest.mark.parametrize("a", [0, 0.7, np.inf])
@pytest.mark.parametrize("N", [None, 5])
def test_the_test_is_right_half_a_percent_either_side(method, a, N):
    norm = dense_norm(np.linalg.eigvalsh(gram(BLOCKS, 2, N)), a) if N else at.anorm(SYSTEM, a)
    assert at.anibound(SYSTEM, a, 1.005 * norm, N, method)
    refused = at.anibound(SYSTEM, a, 0.995 * norm, N, method)
    assert not refused and refused.certificate is None
    assert refused.bound == pytest.approx(norm, rel=1e-4)


@pytest.mark.parametrize("method", ["riccati", "lmi", "sufficient"])
@pytest.mark.parametrize("N", [None, 5])
def test_the_certificate_proves_the_bound(method, N):
    gamma = 1.001 * at.anibound(SYSTEM, 0.7, 0, N, method).bound
    result = at.anibound(SYSTEM, 0.7, gamma, N, method)
    P, Q = (np.atleast_3d(result.certificate[name]) for name in "PQ")
    T, O, logs = BLOCKS[0, :, :2], BLOCKS[0, :, 2:], []
    for k in range(N + 1 if N else 1):
        later = k + 1 if N else 0
        energy = (T.mT @ Q[..., later] @ T + O.mT @ O).sum(axis=0)
        G = energy + T[0].T @ (P - Q)[..., later] @ T[0]
        slack = np.diag([0, 0, 1, 1]) / result.q - G
        slack[:2, :2] += P[..., k]
        logs += list(np.log(np.linalg.eigvalsh(slack[2:, 2:])))
        if k or not N:
            assert np.linalg.eigvalsh(slack)[0] > -1e-9
            assert np.linalg.eigvalsh(Q[..., k] - energy[:2, :2])[0] > -1e-9
    assert gamma**2 >= 1 / result.q - np.exp((sum(logs) - 1.4) / len(logs))


def test_the_single_matrix_test_is_only_sufficient():
    system = at.multnoise((0.5, 1, 1, 0), {"B": 1})
    assert at.anibound(system, 0.5, 2.2, method="lmi")
    assert at.anibound(system, 0.5, 2.2, method="sufficient").bound == pytest.approx(2.2469, 1e-4)


@pytest.mark.parametrize("method", ["riccati", "lmi"])
def test_no_bound_holds_for_an_unstable_system_and_all_do_for_a_zero_one(method):
    assert not at.anibound((2, 1, 1, 0), 1, 1e6, method=method)
    assert at.anibound((0.5, 1, 0, 0), 1, 1e-6, method=method)


@pytest.mark.parametrize(
    ("system", "N"),
    [
        (control.tf(*signal.butter(6, 0.03), True), None),
        ((np.diag([0.5, 2]), [0.5, 0], [1, 1], 0), 2000),
    ],
)
def test_the_verdict_stands_where_the_coordinates_cannot_hold_a_certificate(system, N):
    with pytest.warns(UserWarning, match="spoils its certificate"):
        result = at.anibound(system, np.inf, 1.005, N)
    assert result and result.certificate is None
    assert result.bound == pytest.approx(1, rel=1e-4)
