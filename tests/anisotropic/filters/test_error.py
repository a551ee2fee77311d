import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given
from hypothesis import strategies as st

import anisotropy_toolbox as at
from tests.anisotropic.plants import DOUBLE_INTEGRATOR, random_plant
from tests.reference import random_blocks, system_of


@given(
    seed=st.integers(0, 10**6),
    order=st.integers(0, 3),
    terms=st.integers(0, 2),
    steps=st.sampled_from([1, 9]),
    radius=st.sampled_from([0.7, 1.2]),
)
def test_the_error_system_is_the_plant_less_the_filter(seed, order, terms, steps, radius):
    rng = np.random.default_rng(seed)
    plant, _ = random_plant(seed, terms=terms, radius=radius)
    filt = system_of(random_blocks(rng, order, 1, 2, steps=steps), order)
    w = rng.standard_normal((3, 9))
    outputs = at.simulate(plant, w, rng=1).outputs
    error = at.simulate(at.errorsys(plant, 1, filt), w, rng=1).outputs
    estimate = np.reshape(at.simulate(filt, outputs[2]).outputs, (2, 9))
    assert error == pytest.approx(outputs[:2] - estimate, rel=1e-9, abs=1e-9)


def observer_and_its_error():
    A, B, C, D = (np.array(part, dtype=float) for part in DOUBLE_INTEGRATOR[:4])
    L = control.place(A.T, C[1:].T, [0.6, 0.7]).T
    closed = A - L @ C[1:]
    return control.ss(closed, L, C[:1], 0, 0.1), (closed, B - L @ D[1:], C[:1], D[:1])


@pytest.mark.parametrize(
    "disguise",
    [
        lambda filt: filt,
        lambda filt: control.similarity_transform(filt, [[3, 1], [-200, 50]]),
        control.tf,
        lambda filt: filt + control.ss(0.3, 1, 0, 0, 0.1),
    ],
)
def test_an_observer_from_elsewhere_gives_a_stable_error_for_an_unstable_plant(disguise):
    filt, error = observer_and_its_error()
    found = at.errorsys(DOUBLE_INTEGRATOR, 1, disguise(filt))
    assert np.abs(found.poles()).max() < 1
    assert at.anorm(found, 0.3) == pytest.approx(at.anorm(error, 0.3), rel=1e-7)


def test_a_filter_that_does_not_track_an_unstable_plant_has_an_infinite_norm():
    with pytest.warns(UserWarning, match="not stable"):
        norm = at.anorm(at.errorsys(DOUBLE_INTEGRATOR, 1, observer_and_its_error()[0] * 1.0001), 0)
    assert norm == np.inf


def test_functions_of_the_step_stay_functions():
    plant = at.ltvss(lambda k: 2 + np.sin(k) / 10, [1, 0], [1, 1], [[0, 0], [0, 1]])
    filt = at.ltvss(lambda k: 0.3 + np.sin(k) / 10, 1.7, 1, 0)
    error = at.ltvss(lambda k: 0.3 + np.sin(k) / 10, [1, -1.7], 1, 0)
    assert at.anorm(at.errorsys(plant, 1, filt), 1, 200) == pytest.approx(at.anorm(error, 1, 200))


def test_a_filter_that_does_not_fit_is_refused():
    with pytest.raises(ControlDimension, match="filt must have 1 inputs"):
        at.errorsys(DOUBLE_INTEGRATOR, 1, np.ones((1, 2)))
    with pytest.raises(ControlArgument, match="plant's dt, 0.1; got 0.2"):
        at.errorsys(DOUBLE_INTEGRATOR, 1, (0.5, 1, 1, 0, 0.2))


@pytest.mark.parametrize("seed", range(4))
def test_an_observer_is_recognised_whatever_the_units_of_the_states(seed):
    rng = np.random.default_rng(seed)
    A, B = np.eye(3) + 0.1 * np.eye(3, k=1), np.array([[0, 0], [0, 0], [0.1, 0]])
    C, D = np.eye(3)[[1, 0]], np.diag([0, 0.1])
    H = control.place(A.T, C[1:].T, [0.6, 0.7, 0.8]).T
    observer = (A - H @ C[1:], H, C[:1], 0)
    T = np.logspace(-4, 4, 3)[:, None] * rng.standard_normal((3, 3))
    error = at.errorsys((T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T), D), 1, observer)
    expected = at.anorm((A - H @ C[1:], B - H @ D[1:], C[:1], 0), 0.1)
    assert at.anorm(error, 0.1) == pytest.approx(expected, rel=1e-6)
