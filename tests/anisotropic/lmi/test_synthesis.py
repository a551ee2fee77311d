import re
import shutil
import subprocess

import numpy as np
import pytest
from control import ControlArgument
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

import anisotropy_toolbox as at
from anisotropy_toolbox.anisotropic.lmi.synthesis import lmi_filter, write_lmi
from tests.reference import dense_norm, gram, random_blocks

FORMS = ["current", "delayed", "static"]


def tu154(p):
    return at.plants.tu154(p)._model.blocks.first(1, "plant")


def error_norm(blocks, n, nmeas, K, a, N):
    """The dense norm of the plant and the filter side by side."""
    nf, last = K.shape[2] - nmeas, blocks.shape[2] - nmeas
    loop = np.zeros((N + 1, blocks.shape[1], last + nf, blocks.shape[3] + nf))
    for k, term in np.ndindex(loop.shape[:2]):
        S = np.insert(blocks[k % len(blocks), term], [n] * nf, 0, axis=1)
        own = np.eye(nf, S.shape[1], n) * (term == 0)
        filtered = K[k % len(K)] @ np.vstack([own, S[last:]])
        loop[k, term] = np.vstack([S[:n], filtered[:nf], S[n:last] - filtered[nf:]])
    return dense_norm(np.linalg.eigvalsh(gram(loop, n + nf, N)), a)


def scalar_plant(pole, noise=1.0):
    """``x+ = pole x + w1``, ``z = x``, ``y = x + noise w2``."""
    return np.array([[[[pole, 1, 0], [1, 0, 0], [1, 0, noise]]]], dtype=float)


@pytest.mark.parametrize(
    ("a", "p", "yalmip"),
    [
        (100, 0.99, "0.493465"),
        (100, 0.97, "0.522022"),
        (100, 0.95, "0.558257"),
        (0, 0.99, "0.186291"),
        (0, 0.97, "0.186634"),
        (0, 0.95, "0.186990"),
        (np.inf, 0.99, "1.04234"),
        (np.inf, 0.97, "1.14078"),
        (np.inf, 0.95, "1.23671"),
    ],
)
def test_the_tu154_bounds_are_those_of_yalmip_to_every_printed_digit(a, p, yalmip):
    design = lmi_filter(tu154(p), 6, 2, a, 200, form="delayed", varying=False)
    assert f"{design.bound:#.6g}" == yalmip


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("plant_varies", "varying"), [(False, False), (False, True), (True, False), (True, True)]
)
@settings(max_examples=4)
@given(
    seed=st.integers(0, 1000),
    n=st.sampled_from([2, 1, 0]),
    N=st.sampled_from([3, 1, 0]),
    a=st.sampled_from([1, 0, 1e-8, 30, np.inf]),
)
def test_the_bound_is_never_below_the_norm(form, plant_varies, varying, seed, n, N, a):
    steps = N + 1 if plant_varies else 1
    blocks = random_blocks(np.random.default_rng(seed), n, 3, 3, 2, steps, radius=0.5, noise=0.1)
    if form == "delayed" and not varying:
        blocks[:, 0, n, :n] = blocks[0, 0, n, :n]
    before = blocks.copy()
    design = lmi_filter(blocks, n, 2, a, N, form=form, varying=varying)
    nf = 0 if form == "static" else n
    assert design.K.shape == (N + 1 if varying else 1, nf + 1, nf + 2)
    assert error_norm(blocks, n, 2, design.K, a, N) <= design.bound
    np.testing.assert_array_equal(blocks, before)
    if not varying:
        assert (np.abs(np.linalg.eigvals(design.K[0, :nf, :nf])) < 1).all()
    if form == "delayed":
        assert (design.K[:, n, :n] == blocks[: len(design.K), 0, n, :n]).all()
        assert not design.K[:, n:, n:].any()


@pytest.mark.parametrize("form", ["current", "delayed"])
@pytest.mark.parametrize(("pole", "noise"), [(0.9, 1), (0.99999, 1e-4)])
def test_the_h2_filter_of_a_deterministic_plant_is_the_kalman_filter(form, pole, noise):
    predicted = solve_discrete_are([[pole]], [[1]], [[1]], [[noise**2]]).item()
    variance = predicted if form == "delayed" else 1 / (1 / predicted + 1 / noise**2)
    design = lmi_filter(scalar_plant(pole, noise), 1, 1, 0, None, form=form, varying=False)
    assert design.bound == pytest.approx(np.sqrt(variance / 2), rel=1e-4)


def test_the_per_step_h2_filter_of_an_unstable_plant_is_the_kalman_filter():
    predicted, total = 0.0, 0.0
    for _ in range(16):
        filtered = predicted / (1 + predicted)
        predicted, total = 4 * filtered + 1, total + filtered
    design = lmi_filter(scalar_plant(2), 1, 1, 0, 15, form="current", varying=True)
    assert design.bound == pytest.approx(np.sqrt(total / 32), rel=1e-4)


@pytest.mark.parametrize("varying", [False, True])
def test_units_change_neither_the_bound_nor_what_the_filter_achieves(varying):
    blocks = random_blocks(np.random.default_rng(3), 2, 3, 3, terms=1, radius=0.6)
    states = np.array([1e-5, 1e4])
    rescaled = blocks * np.r_[states, 1e-8, 1e7, 1e-6][:, None] / np.r_[states, 1, 1, 1]
    plain, odd = (
        lmi_filter(plant, 2, 2, 2, 3, form="current", varying=varying)
        for plant in (blocks, rescaled)
    )
    assert odd.bound == pytest.approx(1e-8 * plain.bound, rel=1e-5)
    assert error_norm(rescaled, 2, 2, odd.K, 2, 3) <= odd.bound


def test_repeated_and_dead_sensors_add_nothing():
    plant = scalar_plant(0.8)
    padded = np.concatenate([plant, 3 * plant[:, :, 2:], 0 * plant[:, :, 2:]], axis=2)
    one = lmi_filter(plant, 1, 1, 1, None, form="current", varying=False)
    three = lmi_filter(padded, 1, 3, 1, None, form="current", varying=False)
    assert three.bound == pytest.approx(one.bound, rel=1e-6)


@pytest.mark.parametrize("form", ["current", "static"])
def test_an_output_that_is_measured_exactly_has_a_bound_near_zero(form):
    plant = scalar_plant(0.8, noise=0)
    design = lmi_filter(plant, 1, 1, 1, 5, form=form, varying=False)
    assert error_norm(plant, 1, 1, design.K, 1, 5) <= design.bound < 1e-6


def test_an_unstable_plant_is_refused_with_the_cause_and_advice():
    with pytest.raises(at.InfeasibleError, match='pole of modulus 1.1.*method="auto"'):
        lmi_filter(scalar_plant(1.1), 1, 1, 1, 10, form="current", varying=False)


@pytest.mark.parametrize("spread", [0.8, 2.0])
def test_noise_that_destabilises_the_plant_is_named(spread):
    plant = np.concatenate([scalar_plant(0.6), np.zeros((1, 1, 3, 3))], axis=1)
    plant[0, 1, 0, 0] = spread * (1 + 1e-9)
    with pytest.raises(at.InfeasibleError, match='not mean-square stable.*method="auto"'):
        lmi_filter(plant, 1, 1, 1, None, form="delayed", varying=False)


def test_a_constant_delayed_filter_needs_a_constant_output_matrix():
    blocks = random_blocks(np.random.default_rng(0), 1, 2, 2, steps=3)
    with pytest.raises(ControlArgument, match="varying must be True.*Cz"):
        lmi_filter(blocks, 1, 1, 1, 2, form="delayed", varying=False)


@pytest.mark.parametrize(("N", "message"), [(200, "times the limit"), (10**9, "up to N = 200")])
def test_a_long_horizon_of_per_step_filters_is_refused(N, message):
    with pytest.raises(ControlArgument, match=f'{message}.*method="auto"'):
        lmi_filter(tu154(0.99), 6, 2, 100, N, form="delayed", varying=True)


@pytest.mark.skipif(not shutil.which("csdp"), reason="CSDP is not installed")
@pytest.mark.parametrize(
    ("plant", "n", "a", "N", "form", "varying"),
    [
        (tu154(0.99), 6, 100, 200, "delayed", False),
        (scalar_plant(0.8) * [[1], [30], [1]], 1, 0, None, "current", False),
        (scalar_plant(0.8), 1, np.inf, None, "static", False),
        (scalar_plant(1.2), 1, 2, 4, "current", True),
        (np.array([[[[1.0], [0.0]], [[0.5], [1.0]]]]), 0, 1, None, "static", False),
    ],
)
def test_csdp_finds_the_squared_bound_in_the_sdpa_file(tmp_path, plant, n, a, N, form, varying):
    path, nmeas = tmp_path / "design.dat-s", 2 if n == 6 else 1
    write_lmi(path, plant, n, nmeas, a, N, form=form, varying=varying)
    assert "* The optimal value is gamma^2" in path.read_text()
    run = subprocess.run(["csdp", path], capture_output=True, text=True, cwd=tmp_path, timeout=60)
    value = float(re.search(r"Primal objective value: (\S+)", run.stdout)[1])
    bound = lmi_filter(plant, n, nmeas, a, N, form=form, varying=varying).bound
    assert value == pytest.approx(bound**2, rel=1e-5)
