import math

import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

import anisotropy_toolbox as at

seeds = st.integers(0, 10**6)
FIRST_ORDER = -math.log(0.75) / 2  # of 1 / (z - 0.5)


def random_filter(rng, n, p, m, direct=True):
    A = rng.standard_normal((n, n))
    A *= 0.7 / np.abs(np.linalg.eigvals(A)).max()
    B, C, D = (rng.standard_normal(shape) for shape in [(n, m), (p, n), (p, m)])
    return A, B, C, D * direct


def on_a_grid(A, B, C, D, count=20000):
    z = np.exp(1j * np.pi * (np.arange(count) + 0.5) / count)[:, None, None]
    G = C @ np.linalg.solve(z * np.eye(len(A)) - A, B[None]) + D
    power = np.mean(np.sum(np.abs(G) ** 2, axis=(1, 2)))
    return -np.log(len(D) * np.linalg.svd(G, compute_uv=False) ** 2 / power).sum() / (2 * count)


@given(seeds, st.integers(1, 5))
def test_anisotropy_is_the_least_relative_entropy_to_white_noise(seed, m):
    rng = np.random.default_rng(seed)
    root, mean = rng.standard_normal((m, m + 2)), rng.standard_normal(m)
    cov = root @ root.T
    variance = np.geomspace(1e-2, 1e2, 200001)
    twice = (np.trace(cov) + mean @ mean) / variance - m + m * np.log(variance)
    least = (twice.min() - np.linalg.slogdet(cov)[1]) / 2
    assert at.anisotropy(cov, mean) == pytest.approx(least, abs=1e-8)


@given(seeds, st.sampled_from([1e-300, 1.0, 1e300]))
def test_anisotropy_ignores_rotation_and_common_scale(seed, scale):
    U = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, 2)))[0]
    assert at.anisotropy(scale * U @ np.diag([1, 4]) @ U.T) == pytest.approx(math.log(1.25))


def test_white_vectors_have_no_anisotropy():
    assert at.anisotropy(3) == 0
    assert at.anisotropy(7 * np.eye(40)) == pytest.approx(0, abs=1e-13)


def test_very_unequal_variances_are_not_singular():
    assert at.anisotropy(np.diag([1e-200, 1e200])) == pytest.approx(math.log(1e200 / 2))


@given(seeds, st.integers(2, 30))
def test_a_singular_covariance_has_infinite_anisotropy(seed, m):
    root = np.random.default_rng(seed).standard_normal((m, m - 1))
    assert at.anisotropy(root @ root.T) == math.inf


def test_a_constant_vector_has_infinite_anisotropy():
    assert at.anisotropy(np.zeros((2, 2)), [1, 2]) == math.inf


@pytest.mark.parametrize(
    ("cov", "mean", "error", "message"),
    [
        ([[1, 2], [2, 1]], None, ControlArgument, "cov must be a positive"),
        ([[1, 0.5], [0, 1]], None, ControlArgument, "symmetric"),
        ([1, 2], None, ControlDimension, "square"),
        ([], None, ControlDimension, "at least one row"),
        (np.eye(2), [1, 2, 3], ControlDimension, "mean"),
    ],
)
def test_a_bad_covariance_or_mean_is_refused(cov, mean, error, message):
    with pytest.raises(error, match=message):
        at.anisotropy(cov, mean)


@pytest.mark.parametrize(
    ("numerator", "denominator", "expected"),
    [
        ([1], [1, -0.5], FIRST_ORDER),
        ([1], [1, -0.5, 0, 0, 0, 0], FIRST_ORDER),
        ([1], [1, -0.999995], -math.log(1 - 0.999995**2) / 2),
        ([1, 0.5], [1, 0], math.log(1.25) / 2),
        ([1, 2], [1, 0], math.log(1.25) / 2),
        ([1, 1], [1, 0], math.log(2) / 2),
        ([1] * 5, [1, 0, 0, 0, 0], math.log(5) / 2),
        ([-0.5, 1], [1, -0.5], 0),
        ([3], [1], 0),
    ],
)
def test_mean_anisotropy_has_its_closed_form_wherever_the_zeros_are(
    numerator, denominator, expected
):
    found = at.meananisotropy(control.tf(numerator, denominator, True))
    assert found == pytest.approx(expected, abs=1e-9)


@given(seeds, st.integers(1, 3), st.integers(0, 2), st.booleans())
def test_square_and_wide_filters_agree_with_a_frequency_grid(seed, p, extra, direct):
    sys = random_filter(np.random.default_rng(seed), 4, p, p + extra, direct)
    assert at.meananisotropy(sys) == pytest.approx(on_a_grid(*sys, count=4000), abs=1e-4)


@given(seeds, st.integers(0, 1), st.sampled_from([1e-150, 1.0, 1e150]))
def test_mean_anisotropy_ignores_state_units_and_common_gain(seed, extra, gain):
    rng = np.random.default_rng(seed)
    A, B, C, D = random_filter(rng, 4, 2, 2 + extra)
    s = 10 ** rng.uniform(-6, 6, 4)
    scaled = (A * s / s[:, None], gain * B / s[:, None], C * s, gain * D)
    assert at.meananisotropy(scaled) == pytest.approx(at.meananisotropy((A, B, C, D)), abs=1e-8)


@pytest.mark.parametrize(("b", "c"), [(1e-200, 1e200), (1e200, 1e200), (1e-200, 1e-200)])
def test_extreme_gains_do_not_overflow(b, c):
    assert at.meananisotropy((0.5, b, c, 0)) == pytest.approx(FIRST_ORDER)


def test_a_very_weak_input_or_output_is_not_taken_for_a_missing_one():
    A, B, C, D = random_filter(np.random.default_rng(0), 3, 2, 2)
    weak, weaker = np.array([1, 1e-7]), np.array([1, 1e-14])
    inputs = [at.meananisotropy((A, B * s, C, D * s)) for s in (weak, weaker)]
    outputs = [at.meananisotropy((A, B, (C.T * s).T, (D.T * s).T)) for s in (weak, weaker)]
    assert np.diff([inputs, outputs]).ravel() == pytest.approx(math.log(1e7))


def test_a_wide_filter_may_have_a_zero_on_the_circle():
    found = at.meananisotropy((0, [[1, 2]], 1, [[1, 2]]))
    assert found == pytest.approx(math.log(2) / 2, abs=1e-7)


def test_a_butterworth_filter_loses_little_to_its_repeated_zero():
    zeros, poles, gain = signal.butter(4, 0.02, output="zpk")
    response = signal.freqz_zpk(zeros, poles, gain, worN=20000, whole=True)[1]
    expected = math.log(np.mean(np.abs(response) ** 2) / gain**2) / 2
    found = at.meananisotropy(control.tf(*signal.butter(4, 0.02), True))
    assert found == pytest.approx(expected, abs=1e-3)


def test_a_static_filter_has_the_anisotropy_of_its_output():
    assert at.meananisotropy(np.diag([1, 2])) == pytest.approx(math.log(1.25))


def test_a_record_has_at_most_its_length_times_the_mean_anisotropy():
    for steps in (1, 10, 200):
        cov = linalg.toeplitz(0.5 ** np.arange(steps))
        assert at.anisotropy(cov) == pytest.approx((steps - 1) * FIRST_ORDER)


def test_dependent_outputs_have_infinite_mean_anisotropy():
    A, B, C, D = random_filter(np.random.default_rng(1), 3, 1, 2)
    lag, copies = control.ss(0.5, 1, 1, 0, True), np.array([[1], [0.3]])
    for sys in [(A, B, copies @ C, copies @ D), (0.5, 1, copies, 0), lag - lag, (0.5, 0, 1, 0)]:
        assert at.meananisotropy(sys) == math.inf


@pytest.mark.parametrize(
    ("sys", "message"),
    [
        ((2, 1, 1, 0), "stable"),
        ((1, 1, 1, 0), "stable"),
        (control.tf(1, [1, 1]), "discrete"),
        (at.multnoise((0.5, 1, 1, 0), {"B": 1}), "multiplicative"),
        (at.ltvss(lambda k: 0.5, 1, 1, 0), "varies"),
        (np.ones((1, 1001)), "at most 1000"),
    ],
)
def test_a_filter_without_a_gaussian_steady_state_or_too_large_is_refused(sys, message):
    with pytest.raises(ControlArgument, match=message):
        at.meananisotropy(sys)
