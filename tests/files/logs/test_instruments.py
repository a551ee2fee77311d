"""Made-up logs with the structure of instruments' exports, whose values are known formulas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from control import ControlArgument

import anisotropy_toolbox as at
from tests.files.builders import cell, write

FOLDER = Path(__file__).parent / "instruments"
K, T = np.arange(12), np.arange(20) / 100
LABVIEW = (FOLDER / "labview.lvm").read_text()
FORCES = {"time": K / 100, "Force": 0.3 * K, "Stroke": 0.2 * K}


def check(log, expected):
    assert list(log) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(log[name], values, rtol=1e-14, atol=1e-18)


@pytest.fixture
def read(tmp_path):
    def reader(text, **options):
        (tmp_path / "log").write_text(text)
        return at.readlog(tmp_path / "log", **options)

    return reader


@pytest.mark.parametrize(
    ("name", "expected", "units"),
    [
        ("labview.lvm", FORCES, []),
        ("tektronix.csv", {"time": K / 1000, "CH1": 0.02 * K}, ["s", "V"]),
        (
            "rigol.csv",
            {"time": 2e-5 * K - 1e-3, "CH1": 0.1 * K, "CH2": 0.2 * K},
            ["s", "Volt", "Volt"],
        ),
        (
            "keysight.csv",
            {"x-axis": 1e-6 * K, "1": 3e-3 * K, "2": -1e-3 * (K + 0.5)},
            ["second", "Volt", "Volt"],
        ),
        ("dspace.mat", {"time": T, "ACC_X": np.sin(T), "VEL_X": 3 + T}, ["s", "m/s^2", "m/s"]),
    ],
)
def test_each_instrument_gives_its_signals_and_times(name, expected, units):
    log = at.readlog(FOLDER / name)
    check(log, expected)
    assert list(log.attrs["units"].values()) == units


def test_a_serial_capture_loses_only_the_line_that_was_cut():
    with pytest.warns(UserWarning, match=r"Line 14, the last, was cut off .*'12,12\.'"):
        check(at.readlog(FOLDER / "serial.log"), {"t": K, "a": K + 0.5, "b": K + 0.25})


def test_ros_keeps_every_nanosecond():
    log = at.readlog(FOLDER / "ros.csv")
    assert log.time[0] == 1700000000123456789 and set(np.diff(log.time)) == {50_000_000}
    assert log["field.x"].to_numpy() == pytest.approx(np.arange(len(log)) / 10)


@pytest.mark.parametrize("processing", ['"Smp","Smp"', '"Avg","Max"', '"",""'])
def test_campbell_has_four_lines_of_heading(read, processing):
    log = read(
        '"TOA5","7","CR1000","7","Std.1","CPU:mast.CR1","1","fast"\n"TIMESTAMP","RECORD","U","T"\n'
        f'"TS","RN","m/s","Deg C"\n"","",{processing}\n'
        '"2020-01-02 03:04:05",0,1.5,"NAN"\n"2020-01-02 03:04:05.05",1,2.5,20\n'
    )
    assert log.pop("TIMESTAMP")[1] == pd.Timestamp(2020, 1, 2, 3, 4, 5, 50000)
    check(log, {"RECORD": [0, 1], "U": [1.5, 2.5], "T": [np.nan, 20]})
    assert log.attrs["units"]["T"] == "Deg C" and log.attrs["title"].startswith("TOA5 7 CR1000")


def test_measured_wind_is_read_as_pandas_reads_it_when_told_the_layout(external_data):
    path = external_data / "records" / "wind_1245.dat"
    expected = pd.read_csv(path, skiprows=[0, 2, 3])
    expected["TIMESTAMP"] = pd.to_datetime(expected.TIMESTAMP, format="ISO8601")
    pd.testing.assert_frame_equal(at.readlog(path), expected, check_dtype=False, rtol=1e-15)


def test_rigol_may_number_its_samples(read):
    log = read("X,CH1,Start,Increment,\nSequence,Volt,-1.0,0.5\n22,7,\n23,8,\n")
    check(log, {"time": [10, 10.5], "CH1": [7, 8]})


def test_tektronix_may_put_channels_side_by_side(read):
    lines = (FOLDER / "tektronix.csv").read_text().splitlines()
    log = read("".join(f"{line}{line.replace('CH1', 'MATH')}\n" for line in lines))
    check(log, {"time": K / 1000, "CH1": 0.02 * K, "MATH": 0.02 * K})


def test_labview_in_its_other_layouts(read):
    head, _, samples = LABVIEW.partition("Comment\n")
    bare = "".join(line[line.index("\t") :] for line in samples.splitlines(keepends=True))
    check(read(f"{head.replace('One', 'No')}Comment\n{bare}"), FORCES)
    check(read(LABVIEW.replace(".", ",")), FORCES)
    check(read(LABVIEW.replace("\t", ",").replace("Tab", "Comma")), FORCES)
    second = LABVIEW[LABVIEW.index("\t\nChannels") :]
    check(read(LABVIEW + second), {name: np.tile(values, 2) for name, values in FORCES.items()})
    assert read(LABVIEW.replace("0.200000\n", "0.200000\tstart\n")).Comment[1] == "start"


def test_a_word_among_labviews_numbers_is_no_gap(read):
    spoiled = LABVIEW.replace("0.300000", "ERR")
    with pytest.raises(ControlArgument, match="Line 14: expected a number; got 'ERR'"):
        read(spoiled)
    assert np.flatnonzero(read(spoiled, missing="ERR").Force.isna()).tolist() == [1]


def test_dspace_has_a_table_for_each_rate(tmp_path):
    axes = cell([[{"Data": T}, {"Data": T[::2]}]])
    signals = [
        {"Name": "a", "Data": 2 * T, "XIndex": 1.0},
        {"Name": "b", "Data": -T[::2], "XIndex": 2.0},
    ]
    path = write(tmp_path / "log.mat", rec={"X": axes, "Y": cell([signals])})
    with pytest.raises(ControlArgument, match=r"Pass name= one table.*rec\.X1, rec\.X2"):
        at.readlog(path)
    check(at.readlog(path, "rec.X2"), {"time": T[::2], "b": -T[::2]})


def test_signals_in_a_cell_array_are_not_lost_in_silence(tmp_path):
    path = write(tmp_path / "log.mat", t=T, channels=cell([[{"values": T}, {"values": T}]]))
    with pytest.warns(UserWarning, match="channels was left out"):
        check(at.readlog(path), {"t": T})
