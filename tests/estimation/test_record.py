"""The record check that every family shares."""

import numpy as np
import pandas as pd
import pytest

import anisotropy_toolbox as at
from anisotropy_toolbox.estimation.record import Signals, check_record

PLANT = (-1, 1, 1, 0, 0)
RUNS = {
    "kalmem": lambda t, y: at.kalmem(PLANT, 1, 0.1).run(t, y),
    "minimaxfilt": lambda t, y: at.minimaxfilt(PLANT, 1, 1).run(t, y),
    "nlfilt": lambda t, y: at.nlfilt(PLANT, t, y, 1, 0.1, x0=0, P0=1, u=0),
}
CONTINUOUS = Signals(0, ("y",), ())
HOLED = np.r_[0:10, 109:119] / 100


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_dates_give_the_estimate_that_seconds_give(run):
    t, y = np.arange(6) / 4, np.arange(6.0)
    dates = pd.Series(pd.Timestamp("2024-05-01 12:00") + pd.to_timedelta(t, "s"))
    found = run(dates, y)
    assert np.array_equal(found.time, t) and np.array_equal(found.x, run(t, y).x)


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_a_long_hole_in_a_continuous_record_is_reported(run):
    with pytest.warns(UserWarning, match=r"0.09 to 1.09, which is 100 sample .* NaN .*Sensor"):
        run(HOLED, np.ones(20))


def test_a_hole_that_is_marked_at_both_ends_is_not_reported():
    y = np.ones(20)
    y[9] = np.nan
    with pytest.warns(UserWarning, match="no sample"):  # the other end is held over half of it
        check_record(CONTINUOUS, HOLED, y, None)
    y[10] = np.nan
    assert check_record(CONTINUOUS, HOLED, y, None)[1].shape == (20, 1)


@pytest.mark.parametrize(
    "t", [np.geomspace(1e-30, 1, 100), np.random.default_rng(0).exponential(size=10**5).cumsum()]
)
def test_uneven_sampling_is_no_hole(t):
    assert np.array_equal(check_record(CONTINUOUS, t, t, None)[0], t)
