"""Controllers of full order."""

import pickle
from pathlib import Path

import control
import numpy as np
import pytest
from control import ControlArgument
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

import anisotropy_toolbox as at
from anisotropy_toolbox.anisotropic.controllers.central import Central
from anisotropy_toolbox.anisotropic.controllers.kernel import central_entropy
from anisotropy_toolbox.anisotropic.controllers.problem import Problem
from anisotropy_toolbox.systems.model import Noise
from tests.anisotropic.controllers.references import SCALAR, random_plant, slicot_hinf, youla_norm

TU154 = at.plants.tu154(openloop=True)


def checked(P, ny, nu, a, gap=1e-6):
    """The design, once python-control's own loop has confirmed it."""
    design = at.anisyn(P, ny, nu, a)
    loop = P.lft(design.K, nu, ny)
    assert np.abs(loop.poles()).max(initial=0) < 1
    assert at.anorm(loop, a) == pytest.approx(design.gamma, rel=1e-6, abs=1e-9)
    assert design.gamma * (1 - gap) - 1e-9 <= design.info.lower <= design.gamma
    return design


@pytest.mark.parametrize(("seed", "a", "ny", "nu"), [(0, 0.3, 1, 1), (1, 0.02, 2, 1), (2, 1, 1, 2)])
def test_the_norm_is_the_least_over_the_youla_parameter(seed, a, ny, nu):
    P = random_plant(seed, ny=ny, nu=nu, radius=0.5)
    assert checked(P, ny, nu, a).gamma == pytest.approx(youla_norm(P, ny, nu, a), rel=1e-5)


@pytest.mark.parametrize(
    ("P", "ny", "nu"),
    [(TU154, 2, 2), (control.ss(*SCALAR, True), 1, 1), (random_plant(3, ny=2), 2, 1)],
)
@pytest.mark.parametrize("kernels", ["always", "never"])
def test_infinite_anisotropy_gives_slicots_h_infinity_norm(P, ny, nu, kernels, monkeypatch):
    monkeypatch.setenv("ANISOTROPY_KERNELS", kernels)
    assert checked(P, ny, nu, np.inf).gamma == pytest.approx(slicot_hinf(P, ny, nu, 1e3), rel=1e-5)


def test_state_feedback_at_zero_anisotropy_is_the_linear_quadratic_regulator():
    A, B1, B2, C1, D12 = TU154.A, TU154.B[:, :3], TU154.B[:, 5:], TU154.C[:4], TU154.D[:4, 5:]
    D = np.zeros((10, 5))
    D[:4, 3:] = D12
    P = control.ss(A, np.hstack([B1, B2]), np.vstack([C1, np.eye(6)]), D, 0.01)
    X = solve_discrete_are(A, B2, C1.T @ C1, D12.T @ D12)
    assert checked(P, 6, 2, 0).gamma ** 2 == pytest.approx(np.trace(B1.T @ X @ B1) / 3, rel=1e-8)
    checked(P, 6, 2, 0.7)


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([0, 0.1, 2, np.inf]), st.booleans(), st.booleans())
def test_singular_feedthroughs_are_solved_to_the_lower_bound(seed, a, no_D12, no_D21):
    P = random_plant(seed, nw=2, ny=2, nu=2)
    P.D[:-2, -2:] *= not no_D12
    P.D[-2:, :-2] *= not no_D21
    checked(P, 2, 2, a, gap=1e-4)


def test_units_do_not_change_the_norm():
    P, x = random_plant(4, ny=2, nu=2), np.array([1e-5, 1, 1e6])
    rows, columns = np.r_[[1e3] * 3, 1e-6, 1e5][:, None], np.r_[[1e-7] * 3, 1e4, 1e-5]
    A, B, C = P.A * x / x[:, None], P.B / x[:, None] * columns, rows * P.C * x
    scaled = at.anisyn((A, B, C, rows * P.D * columns), 2, 2, 0.5)
    assert scaled.gamma == pytest.approx(1e-4 * at.anisyn(P, 2, 2, 0.5).gamma, rel=1e-7)


def test_repeated_sensors_and_actuators_change_nothing():
    P = control.ss(*SCALAR, True)
    twice = control.ss(
        P.A, P.B[:, [0, 1, 2, 2]], P.C[[0, 1, 2, 2]], P.D[[0, 1, 2, 2]][:, [0, 1, 2, 2]], True
    )
    assert checked(twice, 2, 2, 0.1).gamma == pytest.approx(at.anisyn(P, 1, 1, 0.1).gamma)


@pytest.mark.parametrize("a", [0.1, np.inf])
def test_an_integrator_that_no_noise_drives_is_stabilised_near_the_bound(a):
    D = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    P = control.ss([[1, 0], [0, 0.5]], [[0, 0, 1], [1, 0, 1]], [[1, 1], [0, 0], [1, 1]], D, True)
    with pytest.warns(UserWarning, match="time constant"):
        checked(P, 1, 1, a, gap=1e-3)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("a", [0, 0.5, np.inf])
def test_a_mixed_sensitivity_problem_is_solved_to_the_lower_bound(a):
    """The sensor sees the only disturbance, so the filter's covariance is zero."""
    G, W = control.ss(control.tf(200, [0.025, 1.0025, 10.1, 1])), control.ss(-1e-3, 1, 10, 2 / 3)
    P = control.augw(G, W, control.ss([], [], [], 1))
    checked(control.c2d(P, 0.005), 1, 1, a, gap=1e-4)


def test_a_disturbance_that_can_be_cancelled_leaves_no_gap():
    design = at.anisyn((0.3, [0.7, 0.1], [1, 0], [[0, 0], [0.9, 0]]), 1, 1, 0.5)  # y is w itself
    assert design.gamma < 1e-14 and design.info.gap == 0


def test_a_static_plant_gets_the_least_squares_gain():
    design = at.anisyn([[1, 0, 1], [1, 1, 0]], 1, 1, 0)  # z = w1 + u, y = w1 + w2
    assert (design.K.D.item(), design.gamma) == pytest.approx((-0.5, 0.5))


def test_the_controller_connects_by_its_signal_names():
    K, CL, _, _ = at.anisyn(TU154, 2, 2, 0.7)
    loop = control.interconnect([TU154, K], inplist=CL.input_labels, outlist=CL.output_labels)
    assert_allclose(loop(np.exp(0.01j)), CL(np.exp(0.01j)), atol=1e-9)


def test_a_lost_sample_is_replaced_by_the_prediction():
    """The sample that the stream assumes must lead to the same control and the same state."""
    design = at.anisyn(random_plant(5), 1, 1, 0)
    P, K, x = random_plant(5), design.K, np.array([1.0, -2, 0.5])
    stream = design.stream(x0=x)
    u = stream.step([np.nan])
    y = np.linalg.solve(K.D, u - K.C @ x)
    assert_allclose(stream.x, K.A @ x + K.B @ y)
    assert_allclose(y, P.C[-1:] @ x + P.D[-1:, -1:] @ u)
    assert_allclose(stream.x, P.A @ x + P.B[:, -1:] @ u)


def test_a_design_survives_a_file_and_a_pickle(tmp_path):
    design = at.anisyn(TU154, 2, 2, 0.7)
    at.savedesign(tmp_path / "K.mat", design)
    for copy in (at.loaddesign(tmp_path / "K.mat"), pickle.loads(pickle.dumps(design))):
        assert (repr(copy), copy.info, copy.K.input_labels) == (
            repr(design),
            design.info,
            ["y_V", "y_h"],
        )
        assert np.array_equal(copy.CL.A, design.CL.A)
        first, second = (each.stream(x0=np.ones(6)).step([np.nan, 1]) for each in (copy, design))
        assert np.array_equal(first, second)


def test_a_file_of_format_version_2_loads():
    design = at.loaddesign(Path(__file__).with_name("saved") / "anisyn.mat")
    assert at.anorm(at.closedloop(SCALAR, 1, 1, design.K), design.a) == pytest.approx(design.gamma)
    assert design.gamma == pytest.approx(at.anisyn(SCALAR, 1, 1, 0.1).gamma)


@pytest.mark.parametrize(
    ("P", "options", "error", "message"),
    [
        ((1.2, [1, 0, 0], *SCALAR[2:]), {}, at.InfeasibleError, "do not reach its mode at 1.2"),
        ((1, SCALAR[1], [1, 0, 0], SCALAR[3]), {}, at.InfeasibleError, "do not see its mode at 1,"),
        (SCALAR, {"gamma": 1}, at.InfeasibleError, "no linear controller is below 1.664"),
        ((*SCALAR, 0), {}, ControlArgument, "c2d"),
        (at.ltvss(lambda k: k, *SCALAR[1:]), {}, ControlArgument, "time-invariant"),
        (SCALAR, {"order": -1}, ControlArgument, "order must be"),
    ],
)
def test_a_refusal_names_its_cause(P, options, error, message):
    with pytest.raises(error, match=message):
        at.anisyn(P, 1, 1, 0.1, **options)


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_gives_the_entropy_of_the_plain_steps(seed):
    P = random_plant(seed, n=4, nw=3, nz=4, ny=2, nu=1 + seed % 2)
    sizes = P.nstates, 2, P.ninputs - 3
    blocks = np.block([[P.A, P.B], [P.C, P.D]])
    central = Central(Problem(blocks[None], *sizes, np.inf, Noise()), lambda: None)
    limit = slicot_hinf(P, *sizes[1:], 1e3) ** -2
    for q in limit * np.array([1e-3, 0.5, 0.999, 1.001, 3]):
        assert central_entropy(blocks, *sizes, q) == pytest.approx(central._cost(q), rel=1e-8)
        assert np.isfinite(central._cost(q)) == (q < limit)


def test_a_loop_that_can_only_near_the_optimum_brings_a_warning():
    unweighted_integrator = (1, [1, 0, 1], [0, 1], [[0, 0, 1], [0, 1, 0]], 0.01)
    with pytest.warns(UserWarning, match="No stabilising controller attains .* time constant"):
        at.anisyn(unweighted_integrator, 1, 1, 0.1)


def test_the_simulated_loop_meets_its_norm():
    design = at.anisyn((1.2, [1, 0, 1], [1, 0, 1], [[0, 0, 0], [0, 0, 1], [0, 1, 0]]), 1, 1, 0.1)
    worst = at.montecarlo(design, 50, 400, confidence=0.999, rng=0).loc["worst"]
    assert worst.low < 1.664204 < worst.high
