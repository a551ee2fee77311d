"""The command apply: it gives what ``run`` gives, and reads no column by guesswork."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import anisotropy_toolbox as at
from anisotropy_toolbox.cli import main
from tests.files.designs.makers import T, U, Y, run

SAVED = Path(__file__).parents[1] / "files" / "saved"
SAMPLES = ("1,0.5,1", "2,-1,0", ",3,-1", "4,2,2")  # V, h, thrust


def log(header="time,V,h,thrust", times=T):
    rows = SAMPLES if times is None else map("{},{}".format, times, SAMPLES)
    return "\n".join([*filter(None, [header]), *rows, ""])


@pytest.fixture
def apply(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(text, options="", name="anifilt"):
        Path("log.csv").write_text(text, encoding="utf-8")
        return main(["apply", str(SAVED / f"{name}.mat"), "log.csv", *options.split()])

    return call


def saved(name):
    return at.loaddesign(SAVED / f"{name}.mat")


@pytest.mark.parametrize("name", ["anifilt", "kalmem", "minimaxfilt", "minimaxfilt_varying"])
def test_each_kind_of_design_gives_what_run_gives(name, apply):
    assert apply(log(), "-o out.csv --states", name) == 0
    expected = run(name, saved(name)).reset_index()
    assert at.readlog("out.csv").equals(expected)


def test_a_sampled_channel_takes_the_rows_that_have_a_value(apply):
    text = "t,thrust,fix\n0,1,\n0.5,0,1\n1,-1,\n1.5,2,2\n"
    assert apply(text, "--samples fix -o out.csv", "kalmem_sampled") == 0
    expected = run("kalmem_sampled", saved("kalmem_sampled")).reset_index()
    assert at.readlog("out.csv").equals(expected)


def test_a_continuous_filter_takes_uneven_times_in_any_unit(apply):
    options = "--time-scale 0.001 --time 1 --hold --x0=-1,2 -o out.mat"
    assert apply(log("ms,V,h,thrust", [0, 250, 1000, 4000]), options, "minimaxfilt") == 0
    expected = saved("minimaxfilt").run([0, 0.25, 1, 4], Y, U, x0=[-1, 2], hold=True)
    result = scipy.io.loadmat("out.mat")
    np.testing.assert_array_equal(result["x"], expected.x.T)
    assert result["time"].ravel().tolist() == [0, 250, 1000, 4000]


DATES = [f"2024-05-01 12:00:0{t}" for t in T]
STAMPS = [f"{date}00" for date in DATES]


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        (log(times=T + 7), "", T + 7),
        (log(times=[0, 0.55, 0.98, 1.51]), "", [0, 0.55, 0.98, 1.51]),
        (log("Time (s),V,h,thrust"), "", T),
        (log("V,h,thrust", None), "", T),
        (log("time,a,b,c"), "--y a,b --u c", T),
        (log("time,y[0],y[1],u"), "--y y --u u", T),
        (log("time,h,V,thrust"), "--y h,V", T),
        (log(None), "--time 1 --y 2,3 --u 4", T),
        (log("time,V,V,thrust"), "--y #2,#3", T),
        (log(times=[0, 1, 5, 6]), "--no-time", T),
        (log(times=DATES), "", STAMPS),
        (log("TIME,v,H,Thrust"), "", T),
        (log(times=[date.replace("-", "/") for date in DATES]), "", STAMPS),
        (log("Date,Time,V,h,thrust", [date.replace(" ", ",") for date in DATES]), "", STAMPS),
        (log("year,month,day,second,V,h,thrust", [f"2024,5,1,{43200 + t}" for t in T]), "", STAMPS),
        (log(times=(local := [f"01.05.2024 12:00:0{t}" for t in T])), "", local),
        (log("TIMESTAMP,V,h,thrust", DATES), "", STAMPS),
        (log("x-axis,V,h,thrust\nsecond,Volt,Volt,Volt"), "", T),
        (log().replace(",,", ",-999.0,"), "--missing -999", T),
        ("h;note;thrust;V\n0,5;a;1;1\n-1;b;0;2\n3;c;-1;\n2;d;2;4\n", "", T),
    ],
)
def test_a_log_in_any_layout_gives_the_same_estimate(text, options, times, apply, capsys):
    assert apply(text, f"{options} --json") == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["columns"], result["missing"]) == (["time", "θ_hat"], 1)
    assert result["values"] == saved("anifilt").run(Y, U).z.T.tolist()
    assert result["time"] == list(times)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (log("time,w,h,thrust"), "", "No column is named V. Pass --y .* 2 w"),
        (log("Thrust,V,h,THRUST"), "", "No column is named thrust"),
        (log(times=["30.05.2024 23:59:59", *["31.05.2024 00:00:00"] * 3]), "", "year first"),
        (log(times=["12:00:00", "12:00:00.5", "noon", "12:00:01"]), "", "got noon in sample 3"),
        (log(times=1700000000.125 + np.array([0, 0.5, 1.5, 2])), "", "1700000000.625 is followed"),
        (log(), "--smooth", "--smooth needs a design of kalmem"),
        (log(None, None), "", "No column is named V, h"),
        (log(None), "--y 0,1", "counted from 1"),
        (log(), "--y V", "--y must list 2 columns"),
        (log(), "--y V,V", "cannot be both V and h"),
        (log(), "--time h", "cannot be both h and time"),
        (log(), "--samples V", "--samples must list 0 columns"),
        (log("V,V,h,thrust"), "", "'V' could mean more than one"),
        (log("time,3,h,thrust"), "--y 3,h --header 1", "'3' could mean more than one"),
        (log(), "--y thrust,h --u V", "V, read as thrust, must have a value.*sample 3"),
        (log().replace("4,", "inf,"), "", "V, read as V, must be finite.*sample 4"),
        (log("V,x,h,thrust", "abcd"), "", "must hold numbers; it starts with a, b, c"),
        (log(times=[0, 0.5, 1.5, 2]), "", "sample 2 at 0.5 is followed by 1.5"),
        (log(times=T * 10), "", "must be 0.5 apart.*are 5 to 5 apart"),
        (log(times=T * 1.1), "", "must be 0.5 apart"),
        (log(times=T[::-1]), "", "must increase"),
        (log("clock,V,h,thrust"), "", "Pass --time .* may be clock, or --no-time"),
        (log("time,V,h,thrust\nms,m/s,m,N"), "", "is in ms. Pass --time-scale"),
        (log("t_ms,V,h,thrust"), "--time t_ms", "is in ms"),
        (log(), "--hold", "this one is discrete"),
        (log(), "--x0 1", "x0 must be a vector of length 2"),
        (log(), "-o out.xlsx", "End it in .csv"),
        (log().replace("4,", "ERR,"), "", "pass --missing 'ERR' to"),
    ],
)
def test_what_could_be_misread_is_refused(text, options, message, apply, capsys):
    assert apply(text, options) == 1
    out, err = capsys.readouterr()
    assert out == "" and re.search(message, err)


@pytest.mark.parametrize("name", ["minimaxfilt", "kalmem"])
@pytest.mark.parametrize(("unit", "ticks"), [("milli", 10**3), ("micro", 10**6), ("nano", 10**9)])
def test_unix_time_is_recognised_in_any_unit(name, unit, ticks, apply, capsys):
    times = 1_700_000_000 * ticks + 1 + np.arange(4) * ticks // 2
    assert apply(log("%time,V,h,thrust", times), "--json", name) == 0
    out, err = capsys.readouterr()
    assert f"Unix time in {unit}seconds, from 2023-11-14T22:13:20" in err
    assert json.loads(out)["time"] == times.tolist()
    np.testing.assert_array_equal(json.loads(out)["values"], run(name, saved(name)).to_numpy())


def test_a_count_that_only_looks_like_unix_time_gets_a_question(apply, capsys):
    text = log(times=2 * 10**12 + np.arange(4) * 5 * 10**8)  # nanoseconds since a computer started
    assert apply(text, name="minimaxfilt") == 1
    assert re.search("may be Unix time in milliseconds.*--time-scale", capsys.readouterr().err)
    assert apply(text, "--time-scale 1e-9", "minimaxfilt") == 0


def test_a_continuous_filter_needs_times(apply, capsys):
    assert apply(log("V,h,thrust", None), name="minimaxfilt") == 1
    assert "a continuous filter needs them" in capsys.readouterr().err


def test_an_empty_sensor_gets_a_warning(apply, capsys):
    assert apply("time,V,h,thrust\n0,,1,1\n0.5,,2,1\n") == 0
    assert "warning: Column V, read as V, is empty" in capsys.readouterr().err


def test_printed_output_is_the_csv_alone(apply, capsys):
    assert apply(log()) == 0
    printed = capsys.readouterr().out
    assert apply(log(), "-o out.csv") == 0
    assert Path("out.csv").read_text(encoding="utf-8-sig") == printed


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize("output", ["log.csv", "./log.csv", "link.csv"])
def test_the_log_is_never_overwritten(output, apply, capsys):
    Path("link.csv").symlink_to("log.csv")
    assert apply(log(), f"-o {output}") == 1
    assert "would overwrite the input" in capsys.readouterr().err
    assert Path("log.csv").read_text() == log()
