"""Every family takes times, rows and gaps as loggers write them, or says what is wrong."""

import warnings

import control
import numpy as np
import pandas as pd
import pytest
from control import ControlArgument

import anisotropy_toolbox as at

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LAG = control.ss(-1, [[1, 1]], [[1], [2]], 0, inputs=["f", "w"], outputs=["a", "b"])
STREAMS = {
    "kalmem": lambda sys: at.kalmem(sys, 1, np.eye(2)).stream(),
    "minimax": lambda sys: at.minimaxfilt(sys, 1, 1, r=0.1, form="free").stream(),
    "nonlinear": lambda sys: at.nlstream(sys[:, "f"], 1, np.eye(2), x0=0, P0=1),
}
MASS = control.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)


@pytest.mark.parametrize("sys", [LAG, LAG.sample(0.1)], ids=["continuous", "discrete"])
@pytest.mark.parametrize("family", STREAMS)
def test_a_stream_reads_the_rows_of_a_dated_log_by_name(family, sys):
    dates = pd.date_range("2024-05-01", periods=4, freq="100ms", tz="UTC")
    log = pd.DataFrame({"time": dates, "b": [4.0, 3, 2, 1], "f": 0.5, "a": [1.0, 0, 2, 5]})
    dated, plain = STREAMS[family](sys), STREAMS[family](sys)
    for k, row in log.iterrows():
        expected = plain.step([row.a, row.b], row.f, t=k / 10)
        assert dated.step(row, row, t=row.time) == pytest.approx(expected)
    assert dated.time == pytest.approx(0.3)


@pytest.mark.parametrize("family", STREAMS)
def test_a_stream_counts_unix_nanoseconds_in_seconds(family):
    stream = STREAMS[family](LAG)
    with pytest.warns(UserWarning, match="Unix time in nanoseconds"):
        stream.step([1, 2], 0, t=1_700_000_000_000_000_000)
    stream.step([1, 2], 0, t=1_700_000_000_250_000_001)
    assert stream.time == 0.250000001


@pytest.mark.parametrize("family", STREAMS)
def test_a_continuous_stream_warns_of_a_hole(family):
    stream = STREAMS[family](LAG)
    for k in range(8):
        stream.step([1, 2], 0, t=k / 100)
    with pytest.warns(UserWarning, match="100 sample intervals.*NaN.*Sensor"):
        stream.step([1, 2], 0, t=1.07)


@pytest.mark.parametrize("dt", [1 / 30, True])
def test_a_discrete_filter_takes_rounded_times_but_no_lost_row(dt):
    sys, y = (0.5, 1, 1, 0, dt), np.sin(np.arange(90))
    t = (np.arange(90) / 30 * 1.0001).round(3)
    for design in at.kalmem(sys, 1, 1), at.minimaxfilt(sys, 1, 1):
        assert np.array_equal(design.run(t, y).x, design.run(None, y).x)
        with pytest.raises(ControlArgument, match=r"1\.3 is followed by 1\.367"):
            design.run(np.delete(t, 40), y[1:])


def test_a_discrete_filter_refuses_a_log_of_a_slightly_different_rate():
    est, t = at.kalmem((0.5, 1, 1, 0, 0.1), 1, 1), np.arange(50) * 0.11
    with pytest.raises(ControlArgument, match=r"0\.11 on average"):
        est.run(t, t)
    stream = est.stream()
    for instant in t[:3]:
        stream.step(1, t=instant)
    with pytest.raises(ControlArgument, match=r"t must be 0\.3"):
        stream.step(1, t=t[3])


def test_an_angle_that_is_not_declared_or_is_in_degrees_gives_a_warning():
    t = np.arange(100) * 0.1
    heading, sys = np.angle(np.exp(1j * (3 + 0.1 * t))), MASS.sample(0.1)
    with pytest.warns(UserWarning, match="jumps by 2 pi.*list it in angles"):
        at.kalmem(sys, 1, 1, P0=np.eye(2)).run(t, heading)
    with pytest.warns(UserWarning, match="jumps by 2 pi.*list it in angles"):
        at.nlfilt(sys, t, heading, np.eye(2), 1, x0=0, P0=np.eye(2), u=0, method="local")
    with pytest.warns(UserWarning, match="jumps by 360.*radians"):
        at.kalmem(sys, 1, 1, P0=np.eye(2), angles=[0]).run(t, np.degrees(heading))
    at.kalmem(sys, 1, 1, P0=np.eye(2), angles=[0]).run(t, heading)
    for other in 3 * np.sign(np.sin(t)), np.pi * np.sin(t):
        at.kalmem(sys, 1, 1, P0=np.eye(2)).run(t, other)


@pytest.mark.parametrize("sys", [MASS, MASS.sample(0.1)], ids=["continuous", "discrete"])
def test_gaps_that_destabilise_a_minimax_filter_give_a_warning(sys):
    design = at.minimaxfilt(sys, 1, 0.001, L=[1, 0], r=1e-4)
    t, noise = np.arange(300) * 0.1, 0.03 * np.random.default_rng(0).standard_normal(300)
    design.run(t, np.where(np.arange(300) % 10 == 5, np.nan, noise))
    sparse, stream = np.where(np.arange(300) % 30, np.nan, noise), design.stream()
    with pytest.warns(UserWarning, match="far past its guarantee"):
        assert np.abs(design.run(t, sparse).z).max() > 1e3
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for instant, value in zip(t, sparse, strict=True):
            stream.step(value, t=instant)
    assert ["far past its guarantee" in str(each.message) for each in caught] == [True]


def test_many_records_are_plotted_beside_their_own_truth():
    y = np.arange(30.0).reshape(1, 3, 10)
    plot = at.kalmem((0.5, 1, 1, 0, True), 1, 1).run(None, y).plot(truth=y)
    assert np.array_equal([line.get_ydata() for line in plot.axes[0, 0].lines[3:]], y[0])
