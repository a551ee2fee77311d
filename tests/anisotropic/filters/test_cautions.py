import control
import numpy as np
import pytest

import anisotropy_toolbox as at
from tests.anisotropic.plants import DOUBLE_INTEGRATOR, random_plant
from validation import compleib

ADDED = "noise was added.*time constant.*anikalman"


def drifting(gain):
    """The state ``x1+ = 0.5 x1 + w1`` is measured with a ramp on it, which no noise drives."""
    A = [[0.5, 0, 0], [0, 1, 0.1], [0, 0, 1]]
    return A, [[1, 0], [0, 0], [0, 0]], [[1, gain, 0], [1, 1, 0]], [[0, 0], [0, 1]], 0.1


@pytest.mark.parametrize("gain", [0, 100])
@pytest.mark.parametrize("rotated", [False, True])
def test_an_undriven_ramp_costs_the_kalman_filter_next_to_nothing(gain, rotated, recwarn):
    A, B, C, D, dt = drifting(gain)
    T = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0] if rotated else np.eye(3)
    design = at.anifilt((T @ A @ T.T, T @ B, C @ T.T, D, dt), 1, 0)
    assert any("noise was added" in str(warning.message) for warning in recwarn)
    # Without the ramp, P solves P^2 - P / 4 - 1 = 0, and the estimate has the variance P / (P + 1).
    P = (0.25 + np.sqrt(4.0625)) / 2
    least = np.sqrt(P / (P + 1) / 2)
    assert design.info.lower <= least * (1 + 1e-6) and least <= design.gamma
    # In rotated coordinates, rounding keeps the poles of the ramp some 1e-6 from the unit circle.
    assert design.gamma <= (1.1 if rotated and gain else 1.001) * design.info.lower
    assert np.abs(design.filter.poles()).max() < 1


@pytest.mark.parametrize("a", [0.1, 1, np.inf])
def test_a_bias_sets_the_gain_to_a_constant_disturbance(a):
    # A stable filter takes any constant in y for the bias, so w1 = 1 leaves the error x1 = 2.
    with pytest.warns(UserWarning, match=ADDED):
        design = at.anifilt(drifting(0), 1, a)
    assert design.gamma <= 1.001 * design.info.lower
    assert design.info.lower >= 2 * np.sqrt(-np.expm1(-a)) * (1 - 1e-6)
    assert design.gamma <= 2.002


def test_the_slowest_time_constant_is_printed():
    # The pole of this Kalman filter is 1 - 0.618034.
    steps = -1 / np.log(1 - 0.618034)
    walk = (1, [1, 0], [1, 1], [[0, 0], [0, 1]])
    assert f"time constant  {steps:.3g} steps" in str(at.anifilt(walk, 1, 0))
    assert f"time constant  {steps / 10:.3g} s" in str(at.anifilt((*walk, 0.1), 1, 0))
    assert "time constant" not in str(at.anifilt(walk, 1, 0, 5, varying=True))


@pytest.mark.parametrize("a", [0, np.inf])
def test_an_error_that_vanishes_has_no_gap(a):
    plant, _ = random_plant(0, n=2, m=1, ny=3)
    assert "gap          0.00 %" in str(at.anifilt(plant, 3, a))


def differentiator(noise):
    """The second derivative of a double integrator's position, at 10 kHz, through a lag."""
    A = [[0, 1, 0], [0, 0, 1], [0, 0, -1]]
    plant = control.c2d(control.ss(A, [[0], [0], [1]], np.eye(3)[[2, 0]], 0), 1e-4)
    return plant.A, np.c_[plant.B, np.zeros(3)], plant.C, np.diag([0, noise]), 1e-4


def test_gains_that_rounding_defeats_bring_a_warning():
    plant = differentiator(1e-11)
    with pytest.warns(UserWarning, match="does not hold in floating point"):
        design = at.anifilt(plant, 1, np.inf)
    t = 1e-4 * np.arange(10**6)
    position, acceleration = t**2 / 2 - t - np.expm1(-t), -np.expm1(-t)
    assert np.abs(design.run(position).z[0] - acceleration)[-1000:].max() > 0.1 * design.gamma


@pytest.mark.parametrize(
    "plant", [DOUBLE_INTEGRATOR, differentiator(1e-3), random_plant(0, radius=1.5)[0]]
)
def test_ordinary_drifting_plants_bring_no_warning(plant, recwarn):
    at.anifilt(plant, 1, np.inf)
    assert not recwarn


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_hard_compleib_plants_meet_their_bounds(external_data):
    noisy, given = compleib.load(external_data, 0.1), compleib.load(external_data)

    def design(plant, a):
        return at.anifilt(plant.filtering(), plant.nmeas, a)

    for name, a in [("TMD", 0), ("TMD", 0.1), ("TF1", 0.1), ("TF2", 0), ("TF3", 0), ("REA4", 1)]:
        found = design(noisy[name], a)
        assert found.gamma <= 1.01 * found.info.lower, name
    assert "gap          0.00 %" in str(design(given["ROC8"], 0))
    with pytest.warns(UserWarning, match="does not hold in floating point"):
        design(given["ROC4"], np.inf)
