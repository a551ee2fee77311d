import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from anisotropy_toolbox.anisotropic.filters.exact import equations, kernel
from anisotropy_toolbox.anisotropic.filters.exact.steady import Steady
from tests.anisotropic.plants import random_plant

SEEDS = st.integers(0, 10**6)


@given(seed=SEEDS, delayed=st.booleans(), q=st.sampled_from([0, 1e-3, 10]), exact=st.booleans())
def test_the_kernel_equals_the_plain_step(seed, delayed, q, exact):
    plant = np.ascontiguousarray(random_plant(seed, n=3, ny=2, steps=6)[1][:, 0])
    if exact:
        plant[:, -1, 3:] = 0
        plant[:, -2] = 2 * plant[:, -1]
    results = []
    for sweep in (equations.central_sweep, kernel.central_sweep):
        root, gains = np.zeros((3, 3)), np.zeros((6, 5, 2))
        cost = sweep(plant, 6, 2, delayed, float(q), root, gains)
        results.append([cost] if np.isinf(cost) else np.r_[cost, (root @ root.T).flat, gains.flat])
    assert results[1] == pytest.approx(results[0], rel=1e-8, abs=1e-9)


@given(seed=SEEDS, radius=st.sampled_from([0.5, 1.3]), load=st.sampled_from([0, 0.02]))
def test_the_steady_state_solves_the_riccati_equation_with_z_as_a_measurement(seed, radius, load):
    S = random_plant(seed, n=3, ny=2, radius=radius)[1][0, 0]
    steady = Steady(S, 3, 2)
    q = load / steady.at(0.0).cost
    A, B = S[:3, :3], S[:3, 3:]
    C, D = np.hsplit(S[3:] * np.sqrt([q, q, 1, 1])[:, None], [3])
    R = D @ D.T - np.diag([1, 1, 0, 0])
    root = steady.at(q).root
    P = linalg.solve_discrete_are(A.T, C.T, B @ B.T, R, s=B @ D.T)
    assert root @ root.T == pytest.approx(P, rel=1e-6, abs=1e-7 * P.max())


def test_a_random_walk_is_feasible_exactly_up_to_its_h_infinity_limit():
    steady = Steady(np.array([[1.0, 1, 0], [1, 0, 0], [1, 0, 1]]), 1, 1)
    assert steady.at(1 - 1e-9).cost < np.inf == steady.at(1 + 1e-9).cost


@given(seed=SEEDS)
def test_a_noise_that_the_sensor_shows_leaves_no_error(seed):
    S = np.random.default_rng(seed).normal(size=(5, 4))
    S[:3, :3] = np.diag([0.999, 0.9, 0.5]) + np.outer(S[:3, 3], S[4, :3]) / S[4, 3]
    assert Steady(S, 3, 1).at(0.0).cost < 1e-15
