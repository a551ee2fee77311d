import control
import numpy as np
import pytest
from control import ControlArgument
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import anisotropy_toolbox as at
from anisotropy_toolbox.systems.model import split
from tests.reference import dense_norm, frequency_norm, random_blocks, system_of
from validation.external import sampled_plant

LEVELS = [0, 1e-10, 1e-3, 0.1, 1]


def test_known_values():
    lag = control.tf(1, [1, -0.5], True)
    expected = [1.1547005, 1.2523165, 1.4729124, 1.8005816, 1.930499, 2]
    assert at.anorm(lag, [0, 0.01, 0.1, 0.5, 1, np.inf]) == pytest.approx(expected, abs=1e-6)
    assert at.anorm(np.diag([1, 2]), 0.5) == pytest.approx(1.9216113, abs=1e-7)
    assert at.anorm(at.multnoise(lag, {"B": 1}), 0.5) == pytest.approx(2.139, abs=5e-4)


@given(seed=st.integers(0, 10**6), n=st.integers(1, 6), m=st.integers(1, 3), p=st.integers(1, 3))
def test_norm_agrees_with_a_frequency_grid_whatever_the_state_scaling(seed, n, m, p):
    rng = np.random.default_rng(seed)
    A, B, C, D = split(random_blocks(rng, n, m, p)[0, 0], n)
    scales = 10 ** rng.uniform(-3, 3, n)
    scaled = (A * scales / scales[:, None], B / scales[:, None], C * scales, D)
    levels = [0, 1e-10, 1e-3, 0.1, 0.4]
    expected = [frequency_norm(A, B, C, D, a) for a in levels]
    assert at.anorm(scaled, levels) == pytest.approx(expected, rel=1e-6)
    peak = control.linfnorm(control.ss(A, B, C, D, True))[0]
    assert at.anorm(scaled, [100, np.inf]) == pytest.approx(peak, rel=1e-6)


@pytest.mark.parametrize("n", [3, 20])
def test_multiplicative_noise_adds_white_noise_to_the_output(n):
    blocks = random_blocks(np.random.default_rng(n), n, 2, 2, terms=2, radius=0.6)
    As, _, Cs, _ = split(blocks[0], n)
    operator = np.eye(n * n) - sum(np.kron(A.T, A.T) for A in As)
    Q = np.linalg.solve(operator, sum(C.T @ C for C in Cs).ravel()).reshape(n, n)
    outputs = np.vstack([*blocks[0, :, n:], *(np.linalg.cholesky(Q).T @ blocks[0, 1:, :n])])
    mean = (As[0], blocks[0, 0, :n, n:], outputs[:, :n], outputs[:, n:])
    system = system_of(blocks, n)
    assert at.anorm(system, 0.3) == pytest.approx(frequency_norm(*mean, 0.3), rel=1e-6)
    assert at.anorm(system, 0.3) == pytest.approx(at.anorm(system, 0.3 * 3001, 3000), rel=2e-3)


def test_a_finite_impulse_response_agrees_with_a_frequency_grid():
    fir = (np.eye(3, k=-1), np.eye(3, 1), np.array([[1, -2, 0.5]]), np.array([[0.3]]))
    expected = [frequency_norm(*fir, a) for a in LEVELS]
    assert at.anorm(fir, LEVELS) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("system", [(0.6, 0.8, 0.8, -0.6), (0, 1, 1, 0)])
def test_an_all_pass_system_has_norm_one(system):
    assert at.anorm(system, [*LEVELS, 1e6, np.inf]) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("pole", [0.999995, -0.999995])
def test_a_pole_next_to_the_unit_circle_agrees_with_a_graded_grid(pole):
    angles = np.append(0, np.geomspace(1e-15, np.pi, 200001))
    values = 1 / ((1 - abs(pole)) ** 2 + 4 * abs(pole) * np.sin(angles / 2) ** 2)
    weights = np.convolve(np.diff(angles), [0.5, 0.5]) / np.pi
    for a in [*LEVELS, 1e-6, np.inf]:
        expected = dense_norm(values, a, weights)
        assert at.anorm((pole, 1, 1, 0), a) == pytest.approx(expected, rel=1e-6)


def test_a_companion_form_with_clustered_poles_keeps_its_digits():
    sections = signal.cheby1(6, 1, 0.05, output="sos")
    values = np.abs(signal.sosfreqz(sections, 40000, whole=True)[1]) ** 2
    norm = at.anorm(control.tf(*signal.sos2tf(sections), True), 0.3)
    assert norm == pytest.approx(dense_norm(values, 0.3, np.full(40000, 1 / 40000)), rel=1e-6)


def test_zero_systems_have_norm_zero():
    assert not at.anorm((0.5, 1, 0, 0), [0, 1, np.inf]).any()
    plant = control.ss([[0.5, 0.3], [-0.2, 0.7]], [[1], [2]], [[1, -1]], 0, True)
    assert at.anorm(plant - plant, [0, 1, np.inf]).max() < 1e-13


@pytest.mark.parametrize(
    "system",
    [
        control.tf(1, [1, -2], True),
        (1, 1, 1, 0),
        at.multnoise((0.5, 1, 1, 0), {"A": 0.9}),
        at.multnoise((0.6, 1, 1, 0), {"A": 0.8}),
        at.multnoise((np.eye(20) / 2, np.ones(20), np.ones(20), 0), {"A": 0.9 * np.eye(20)}),
    ],
)
def test_an_unstable_system_has_infinite_norm(system):
    with pytest.warns(UserWarning, match="not (mean-square )?stable"):
        assert at.anorm(system, 0.5) == np.inf


def test_too_many_states_are_refused():
    with pytest.raises(ControlArgument, match="2001 states, past the limit"):
        at.anorm((np.zeros((2001, 2001)), np.ones(2001), np.ones(2001), 0), 1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("build", [0.001303652, 0.001394697, 0.0026147, 0.00486361, 0.005193871]),
        ("iss_small", [0.001655365, 0.003630236, 0.029494, 0.080831, 0.1158583]),
    ],
)
def test_lightly_damped_structures_have_their_known_norms(external_data, name, expected):
    norms = at.anorm(sampled_plant(external_data, name, 0.1), [0, 0.001, 0.1, 1, np.inf])
    assert norms == pytest.approx(expected, rel=2e-5)


def test_a_finely_sampled_structure_agrees_with_a_frequency_grid(external_data):
    plant = sampled_plant(external_data, "build", 0.01)
    poles, modes = np.linalg.eig(plant.A)
    residues = (plant.C @ modes).ravel() * np.linalg.solve(modes, plant.B).ravel()
    circle = np.exp(2j * np.pi * np.arange(200000) / 200000)
    values = np.abs(sum(r / (circle - pole) for r, pole in zip(residues, poles, strict=True))) ** 2
    expected = dense_norm(values, 0.01, np.full(values.size, 1 / values.size))
    assert at.anorm(plant, 0.01) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("N", [None, 300])
def test_digits_lost_in_a_polynomial_bring_a_warning(N):
    zeros, poles, gain = signal.butter(8, 0.012, output="zpk")
    pulse = signal.sosfilt(signal.zpk2sos(zeros, poles, gain), np.eye(1, 3000)[0])
    energy = np.cumsum(pulse**2)[: N and N + 1]
    with pytest.warns(UserWarning, match="rounding may have changed the norm"):
        norm = at.anorm(control.tf(*signal.butter(8, 0.012), True), 0, N)
    assert norm == pytest.approx(np.sqrt(energy.mean() if N else energy[-1]), rel=1e-2)


def test_a_polynomial_whose_norm_rounding_decides_is_refused():
    with pytest.raises(at.SolverError, match="rounding would decide"):
        at.anorm(control.tf(*signal.butter(10, 0.025), True), np.inf)
