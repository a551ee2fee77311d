import math
import pickle

import numpy as np
import pandas
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import anisotropy_toolbox as at

MIXING = np.array([[1, 0.5, 0], [0, 1, 0.3], [0.2, 0, 2]])


def noise(rng, length, poles=(0,), zero=0.0, mixing=None):
    """Mixed channels ``(1 + zero / z) / (1 - pole / z)``, and their mean anisotropy."""
    m, poles = len(poles), np.array(poles)
    mixing = np.eye(m) if mixing is None else mixing
    white = rng.standard_normal((m, length + 200))
    rows = [signal.lfilter([1, zero], [1, -pole], e) for pole, e in zip(poles, white, strict=True)]
    power = np.sum(mixing**2 * (1 + 2 * poles * zero + zero**2) / (1 - poles**2))
    a = -np.linalg.slogdet(m * mixing @ mixing.T / power)[1] / 2
    return mixing @ np.array(rows)[:, 200:], a


@pytest.mark.parametrize(
    ("length", "kind"),
    [
        (100, {}),
        (1000, {}),
        (500, {"poles": [0, 0, 0]}),
        (1000, {"poles": [0.1]}),
        (200, {"poles": [0.5]}),
        (1000, {"poles": [0.9]}),
        (500, {"poles": [0, 0, 0], "mixing": MIXING}),
        (1000, {"poles": [0.8, -0.5, 0], "mixing": MIXING}),
        (500, {"zero": 0.5}),
        (500, {"zero": 0.9}),
        (500, {"zero": -0.7, "poles": [0, 0, 0], "mixing": MIXING}),
    ],
    ids=str,
)
def test_the_interval_covers_the_truth_and_is_no_wider_than_it_must_be(length, kind):
    rng, runs = np.random.default_rng(0), 200
    records = [noise(rng, length, **kind) for _ in range(runs)]
    truth, found = records[0][1], [at.estanisotropy(w) for w, _ in records]
    a, low, high = np.array([(estimate.a, *estimate.interval) for estimate in found]).T
    assert np.all((low >= 0) & (low <= a) & (a <= high) & (low < high))
    assert np.sum((low <= truth) & (truth <= high)) >= stats.binom.ppf(0.005, runs, 0.95)
    if truth > 0:
        assert abs(a.mean() - truth) < 0.4 * a.std()
        assert np.mean(high - low) < 1.3 * 2 * 1.96 * a.std()


def test_another_confidence_has_its_own_coverage():
    rng = np.random.default_rng(1)
    records = [noise(rng, 500, [0.5]) for _ in range(200)]
    intervals = np.array([at.estanisotropy(w, confidence=0.6).interval for w, _ in records])
    covered = (intervals[:, 0] <= records[0][1]) & (records[0][1] <= intervals[:, 1])
    assert covered.mean() == pytest.approx(0.6, abs=0.1)


def test_a_long_record_gives_the_asymptotic_interval():
    w, truth = noise(np.random.default_rng(2), 100_000, [0.5])
    estimate = at.estanisotropy(w)
    deviation = math.sqrt(0.25 / 0.75 / 100_000)  # from var(pole) = (1 - pole^2) / length
    assert estimate.a == pytest.approx(truth, abs=3 * deviation)
    assert np.ptp(estimate.interval) == pytest.approx(2 * 1.96 * deviation, rel=0.05)


def test_an_echo_after_twenty_quiet_lags_is_found():
    white = np.random.default_rng(3).standard_normal(5000)
    w = signal.lfilter([1], [1, *[0] * 20, -0.6], white)
    assert at.estanisotropy(w).a == pytest.approx(-math.log(1 - 0.36) / 2, abs=0.04)


def test_a_very_smooth_record_is_underestimated_but_covered():
    # Its prediction errors have 1e-12 of its power. Repeated zeros on the circle bias it low.
    b, a = signal.butter(8, 0.1)
    w = signal.lfilter(b, a, np.random.default_rng(0).standard_normal(3000))[1000:]
    power = np.mean(np.abs(signal.freqz(b, a, 4096, whole=True)[1]) ** 2)
    estimate, truth = at.estanisotropy(w), math.log(power / b[0] ** 2) / 2
    assert estimate.a < truth < estimate.interval[1] < 1.1 * truth


@given(st.integers(0, 10**6), st.sampled_from([1e-200, 1.0, 1e200]))
def test_the_estimate_ignores_rotation_and_common_scale(seed, scale):
    rng = np.random.default_rng(seed)
    w, _ = noise(rng, 400, [0.5, 0, -0.3], mixing=MIXING)
    U = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    expected = at.estanisotropy(w).interval
    assert at.estanisotropy(scale * U @ w).interval == pytest.approx(expected)


def test_every_layout_of_a_record_gives_one_result_and_is_left_unchanged():
    w, _ = noise(np.random.default_rng(4), 300, [0.5, 0])
    original, expected = w.copy(), at.estanisotropy(w)
    for layout in (w.T, w.tolist(), pandas.DataFrame(w.T)):
        assert at.estanisotropy(layout).interval == pytest.approx(expected.interval)
    assert at.estanisotropy(pandas.Series(w[0])) == at.estanisotropy(w[0])
    assert np.array_equal(w, original)
    assert pickle.loads(pickle.dumps(expected)) == expected
    assert "per step, 95 % interval" in repr(expected)


def test_an_offset_is_named_and_its_removal_is_enough():
    w, truth = noise(np.random.default_rng(5), 2000, [0.5, 0])
    w[1] += 3
    with pytest.raises(ControlArgument, match=r"channel 1 has a constant offset of (2\.9|3)"):
        at.estanisotropy(w)
    assert at.estanisotropy(w - w.mean(axis=1, keepdims=True)).a == pytest.approx(truth, abs=0.05)


WHITE, STEPS = np.random.default_rng(6).standard_normal(1000), np.arange(1000)


@pytest.mark.parametrize(
    ("w", "error", "message"),
    [
        (WHITE[:99], ControlArgument, "too short.*at least 100 samples; got 99"),
        (WHITE.reshape(10, 100), ControlArgument, "at least 500 samples"),
        (WHITE.cumsum(), ControlArgument, "too short for its slowest"),
        (WHITE + STEPS / 50, ControlArgument, "drift"),
        (WHITE + 1.02**STEPS, ControlArgument, "drift"),
        (np.sin(STEPS), ControlArgument, "infinite"),
        ([WHITE, 2 * WHITE], ControlArgument, "repeated channels"),
        ([STEPS / 100, WHITE], ControlArgument, "time column"),
        ([WHITE, np.full(1000, 2)], ControlArgument, "channel 1 is the constant 2"),
        (np.where(STEPS == 7, np.nan, WHITE), ControlArgument, "sample 7 is NaN"),
        (np.where(STEPS == 7, np.inf, WHITE), ControlArgument, "finite"),
        (np.zeros((51, 3000)), ControlDimension, "50 channels"),
        (np.zeros((2, 2, 200)), ControlDimension, "shape"),
    ],
)
def test_an_unusable_record_is_refused_with_the_cause(w, error, message):
    with pytest.raises(error, match=message):
        at.estanisotropy(w)


def test_confidence_in_percent_is_refused():
    with pytest.raises(ControlArgument, match="confidence"):
        at.estanisotropy(WHITE, confidence=95)
