import math

import numpy as np
import pytest
from control import ControlArgument
from scipy import signal

import anisotropy_toolbox as at


def innovations(y, **options):
    """For a plant without memory, the whitened innovations are the measurements themselves."""
    unit = np.eye(len(y))
    return at.kalmem((0 * unit, unit, unit, 0, 1), unit / 2, unit / 2, **options).run(None, y)


def coloured(pole, length, seed=0):
    white = np.random.default_rng(seed).standard_normal(length)
    return signal.lfilter([math.sqrt(1 - pole**2)], [1, -pole], white)


def test_the_level_is_that_of_the_system_from_the_noise_to_the_innovations():
    est = at.kalmem((0.9, 1, 1, 0, 1), 1, 0.5)
    state = signal.lfilter([0, 1], [1, -0.9], coloured(0.8, 30000))
    y = state + math.sqrt(0.5) * np.random.default_rng(1).standard_normal(30000)
    z = np.exp(2j * np.pi * (np.arange(4096) + 0.5) / 4096)
    measured = 0.36 / np.abs((z - 0.8) * (z - 0.9)) ** 2 + 0.5
    spectrum = measured * np.abs((z - 0.9) / (z - 0.9 + est.L.item())) ** 2
    truth = (np.log(spectrum.mean()) - np.log(spectrum).mean()) / 2
    for gaps in (slice(0), slice(5000, 9000)):
        y[gaps] = np.nan
        low, high = at.estanisotropy(est.run(None, y)).interval
        assert low < truth < high < low + 0.05


def test_white_noise_has_no_anisotropy_whatever_the_gaps():
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(40):
        y = rng.standard_normal((2, 3000))
        y[0, rng.random(3000) < 0.3] = np.nan
        y[1, np.arange(3000) % 5 > 0] = np.nan
        found = at.estanisotropy(innovations(y))
        covered += found.interval[0] == 0
        assert found.a < 0.02
    assert covered >= 36


def test_sensors_at_different_rates_add_their_colours_and_unequal_powers():
    y = np.array([coloured(0.6, 40000), 2 * coloured(0, 40000, seed=1)])
    y[1, ::2] = np.nan
    truth = -math.log(1 - 0.36) / 2 + math.log(2.5) - math.log(4) / 2
    low, high = at.estanisotropy(innovations(y)).interval
    assert low < truth < high < low + 0.1


def test_an_offset_counts_as_anisotropy():
    low, high = at.estanisotropy(innovations(1 + coloured(0, 20000)[None])).interval
    assert low < math.log(2) / 2 < high < low + 0.08


def test_a_rejected_spike_is_left_out():
    y = coloured(0.5, 5000)[None]
    y[0, 100] = 1e4
    low, high = at.estanisotropy(innovations(y, gate=1 - 1e-9)).interval
    assert low < -math.log(0.75) / 2 < high


def test_an_estimate_without_fitting_innovations_is_refused():
    y, plant = coloured(0, 500), (0.5, 1, 1, 0, 1)
    for estimate, words in [
        (at.Estimate(np.arange(500.0), y[None]), "has none"),
        (at.kalmem(plant, 1, 1).run(None, y * np.nan), "every measurement"),
    ]:
        with pytest.raises(ControlArgument, match=words):
            at.estanisotropy(estimate)


@pytest.mark.parametrize("options", [{}, {"link": at.Link(0.9)}])
def test_anikalman_is_judged_by_the_innovations_that_it_has_at_level_zero(options):
    y, plant = coloured(0.5, 1000), (0.5, [1, 1], 1, [0, 0], 1)
    y[::17], u = np.nan, 0.3 * np.sin(np.arange(1000))
    expected = at.estanisotropy(at.kalmem(plant, 1, 1).run(None, y, u)).a
    est = at.anikalman(plant, 1, 1, 0.5, **options)
    for estimate in (est.run(None, y, u, covariance=False), est.smooth(None, y, u)):
        assert at.estanisotropy(estimate).a == pytest.approx(expected)


def test_a_sensor_with_few_samples_is_left_out():
    y = np.random.default_rng(0).standard_normal((2, 1000))
    y[1, 3:] = np.nan
    est = at.kalmem((0, 1, [0, 0], [0, 0], 1), 1, np.eye(2))
    with pytest.warns(UserWarning, match="1 of the measurements"):
        assert at.estanisotropy(est.run(None, y)).interval[0] == 0


def test_noise_that_is_far_larger_than_stated_brings_a_warning():
    y = 5 * np.random.default_rng(0).standard_normal(5000)
    with pytest.warns(UserWarning, match=r"are (4\.9|5)[.0-9]* times as large"):
        at.estanisotropy(at.kalmem((0, 1, 1, 0, 1), 0.5, 0.5).run(None, y))
