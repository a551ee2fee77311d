"""An argument means the same in `kalmem`, `minimaxfilt` and `nlfilt`."""

import control
import numpy as np
import pytest

import anisotropy_toolbox as at

A, B, C = np.array([[0, 1], [-1, -0.5]]), np.eye(2), np.array([[1.0, 0]])
G = np.array([[0.0], [1]])
PLANT = control.ss(A, np.hstack([B, G]), C, 0)  # two known inputs, then the noise
MODEL = control.nlsys(
    lambda t, x, u, params: A @ x + u, lambda t, x, u, params: x[0], states=2, inputs=2, outputs=1
)
STEADY = control.lqe(A, G, C, 1, 0.1)[1]  # from which all three are one constant filter
T = np.linspace(0, 2, 11)
Y = np.sin(T)


def kalman(x0):
    design = at.kalmem(PLANT, 1, 0.1, x0=x0, P0=STEADY)
    return lambda u: design.run(T, Y, u), design.stream()


def minimax(x0):
    design = at.minimaxfilt(PLANT, 1, 0, r=0.1, noise="bias")
    return lambda u: design.run(T, Y, u, x0=x0), design.stream(x0=x0)


def nonlinear(x0):
    options = {"x0": x0, "P0": STEADY, "G": G}
    stream = at.nlstream(MODEL, 1, 0.1, **options)
    return lambda u: at.nlfilt(MODEL, T, Y, 1, 0.1, u=u, **options), stream


@pytest.mark.parametrize("family", [kalman, minimax, nonlinear])
def test_the_scalar_zero_stands_for_a_zero_state_and_for_inputs_that_are_off(family):
    K = STEADY @ C.T / 0.1
    expected = control.forced_response(control.ss(A - K @ C, K, np.eye(2), 0), T, Y).outputs
    run, stream = family(x0=0)
    assert run(u=0).x == pytest.approx(expected, abs=1e-5)
    steps = [stream.step(y, 0, t=t) for t, y in zip(T, Y, strict=True)]
    assert np.transpose(steps) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("family", [kalman, minimax, nonlinear])
def test_no_other_scalar_is_broadcast(family):
    with pytest.raises(control.ControlDimension, match="x0 must be a vector of length 2"):
        family(x0=1)
    with pytest.raises(control.ControlDimension, match="u must have shape"):
        family(x0=0)[0](u=1)


def test_the_scalar_zero_is_a_prior_for_several_unknown_inputs():
    options = {"x0": 0, "P0": STEADY, "unknown": [0, 1], "SN": np.eye(2)}
    found, default = (at.nlsmooth(MODEL, T, Y, 0, 0.1, v0=v0, **options) for v0 in (0, None))
    assert np.array_equal(found.v, default.v)


def test_a_plant_written_for_kalmem_is_told_how_noise_enters_nlfilt():
    with pytest.raises(control.ControlArgument, match="no input is noise: QN acts through G"):
        at.nlfilt((-1, 2, 1, 0), T, Y, 1, 0.1, x0=0, P0=1)
    found = at.nlfilt((-1, 2, 1, 0), T, Y, 1, 0.1, x0=0, P0=1, u=0, G=2)
    expected = at.kalmem((-1, 2, 1, 0, 0), 1, 0.1, P0=1).run(T, Y)
    assert found.x == pytest.approx(expected.x, abs=1e-6)
