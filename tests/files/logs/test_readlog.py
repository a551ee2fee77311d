"""Logs as people save them give the right numbers, or an error that names the cause."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given, settings
from hypothesis import strategies as st

import anisotropy_toolbox as at
from anisotropy_toolbox.files.logs import api as logs
from tests.files.builders import Opaque, write

NAN = np.nan
EXPECTED = {"t": [0, 0.5, 1], "y": [1234.5, NAN, -0.002]}
CSV = "t,y\n0,1234.5\n0.5,\n1,-2e-3\n"
ERRORS = (ControlArgument, ControlDimension)


def check(frame, expected):
    assert list(frame.columns) == list(expected)
    assert list(frame.index) == list(range(len(frame)))
    for name, values in expected.items():
        np.testing.assert_array_equal(frame[name].to_numpy(), np.array(values, float), strict=True)


@pytest.fixture
def read(tmp_path):
    def reader(data, **options):
        (tmp_path / "log").write_bytes(data.encode() if isinstance(data, str) else data)
        return at.readlog(tmp_path / "log", **options)

    return reader


@pytest.mark.parametrize(
    "data",
    [
        CSV,
        *(CSV.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CSV.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,\n")),
        *(CSV.replace(",", mark) for mark in ("\t", ";", "|", " , ", ",\t")),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace("-", "\u2212"),
        CSV.replace("1234.5", '"1,234.5"'),
        CSV.replace("0.5,", "0.5,#N/A"),
        CSV.replace("t,y", "'t','y'"),
        CSV + "\0\0\0",
        "sep=,\n" + CSV,
        "# " + CSV,
        "Flight 12\n\n" + CSV,
        "Flight 12,\n,\n" + CSV,
        "Rate,100\nDevice,X\n\n" + CSV,
        '% a 5" probe\n' + CSV + "% end\n",
        "t;y\n0;1.234,5\n0,5;\n1;-0,002\n",
        "t;y\n0;1\xa0234,5\n0,5;\n1;-0,002\n",
        't,y\n"0","1234,5"\n"0,5",""\n"1","-0,002"\n',
        "  t      y\n-----  ---\n  0  1.2345D+03\n 0.5   NaN\n  1   -.002",
        "t y\n0 1234,5\n0,5 -\n1 -0,002\n",
    ],
)
def test_every_spelling_of_a_log_gives_the_same_table(read, data):
    check(read(data), EXPECTED)


@pytest.mark.parametrize(
    ("name", "code"),
    [("скорость", "cp1251"), ("Höhe", "cp1252"), ("T °C", "cp1252"), ("m/s²", "cp1252")],
)
def test_a_code_page_is_told_from_its_words(read, name, code):
    check(read(f"t;{name}\n0;1,5\n".encode(code)), {"t": [0], name: [1.5]})


def test_a_title_and_units_are_kept_aside(read):
    log = read("Flight 12;;\ntime;speed;gain\ns;m/s;1\n0;71,5;2\n")
    check(log, {"time": [0], "speed": [71.5], "gain": [2]})
    assert log.attrs == {"title": "Flight 12", "units": {"time": "s", "speed": "m/s", "gain": "1"}}


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("1.5,2\n3,4\n", {0: [1.5, 3], 1: [2, 4]}),
        ("Flight\n1.5,,2\n3,,4\n", {0: [1.5, 3], 1: [NAN, NAN], 2: [2, 4]}),
        ("NaN NaN\n1 2\n", {0: [NAN, 1], 1: [NAN, 2]}),
        ("Speed m/s\n1.5\n", {"Speed m/s": [1.5]}),
        ("time (s) v [m/s]\n0 1\n", {"time (s)": [0], "v [m/s]": [1]}),
        ("air speed   height\n0 1\n", {"air speed": [0], "height": [1]}),
        (",y,y,dead\n0,1,2,\n", {"Unnamed: 0": [0], "y": [1], "y.1": [2], "dead": [NAN]}),
        ("t,ok\n0,TRUE\n1,false\n", {"t": [0, 1], "ok": [1, 0]}),
        ("%t, y\n0, 0.5\n1, 1.5\n", {"t": [0, 1], "y": [0.5, 1.5]}),
        ("%t,dead\n0,\n1,\n", {"t": [0, 1], "dead": [NAN, NAN]}),
        ("Source,CH1\nSecond,Volt\n0,1.5\n", {"Source": [0], "CH1": [1.5]}),
        ("a,b\n1,5\n2,5\n", {"a": [1, 2], "b": [5, 5]}),
        ("a,b\n#N/A,1\n2,3\n", {"a": [NAN, 2], "b": [1, 3]}),
    ],
)
def test_names_and_columns_are_found(read, data, expected):
    check(read(data), expected)


@pytest.mark.parametrize(
    ("data", "message", "options", "expected"),
    [
        ("1,5\n2,5\n", "two columns, or one", {"decimal": ","}, {0: [1.5, 2.5]}),
        ("1,5\n2,5\n", "two columns, or one", {"delimiter": ","}, {0: [1, 2], 1: [5, 5]}),
        ("a;b\n1,234;2\n", "Line 2.*thousands", {"decimal": ","}, {"a": [1.234], "b": [2]}),
        ("a;b\n1.234;2,5\n", "Line 2.*thousands", {"decimal": ","}, {"a": [1234], "b": [2.5]}),
        ("t,1\n0,5.5\n", "Line 1 has 't'", {"header": 1}, {"t": [0], "1": [5.5]}),
        ("p,q\nx,y\n0,1\n", "Lines 1 and 2", {"header": 2}, {"x": [0], "y": [1]}),
        ("My flight log\n0 1\n", "3 names", {"header": False}, {0: [0], 1: [1]}),
        ("y\n1\nERR\n3\n", "Line 3.*'ERR'", {"missing": "ERR"}, {"y": [1, NAN, 3]}),
        ("y\n1\n\n3\n", "Line 3 is empty", {"empty_rows": "missing"}, {"y": [1, NAN, 3]}),
        ("y\n\n1\n3\n", "Line 2 is empty", {"empty_rows": "missing"}, {"y": [NAN, 1, 3]}),
        ("a,b\n5,1\n,\n1,2\n", "Line 3", {"empty_rows": "skip"}, {"a": [5, 1], "b": [1, 2]}),
        ("ж\n1\n".encode("cp1251"), "code page", {"encoding": "cp1251"}, {"ж": [1]}),
        ("Время\n1\n".encode("koi8-r"), "code page", {"encoding": "koi8-r"}, {"Время": [1]}),
    ],
)
def test_an_ambiguous_log_is_refused_until_an_option_settles_it(
    read, data, message, options, expected
):
    with pytest.raises(ERRORS, match=message):
        read(data)
    check(read(data, **options), expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("t,y,z\n0,1,5\n1,2\n", "Line 3 has 2 cells"),
        ("t,y\n0,1,5\n1,2,5\n", "Line 2 has 3 cells"),
        ("0 1\n1 2\n2 3 4\n", "Line 3 has 3 cells"),
        ("t,y\n0,ERR\n1,ERR\n2,3\n3,4\n", "Line 2 has 'ERR'"),
        ("t,y\nx,\n0,1\n", "Line 2, under the names"),
        ("t,y\n0,1\nt,y\n1,2\n", "Line 3, column 't'"),
        ("t,y\n0,1\n#DIV/0!,1\n1,2\n", "Line 3, column 't'"),
        ("t,y\n0,1\n####,1\n1,2\n", "Line 3, column 't'"),
        ("t,y\n0,1\n1,1_000\n2,3\n", "got '1_000'"),
        ("t;y\n0;1.5\n1;2,5\n", "mixes decimal marks"),
        ('t,y\n0,"1\n1,2\n2,3\n', "Line 2 .*quote is not closed"),
        ("t,y\n0,1\n\0\0\n1,2\n", "Line 3 holds a NUL"),
        ("t,скорость\n0,1\n".encode() + b"\xff", "Line 3 is not valid utf-8"),
        ("t,y\n", "rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01", "another kind"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", ".xls workbook"),
        (b"PK\3\4 cut short", "damaged .xlsx"),
    ],
)
def test_a_spoiled_log_is_refused_with_its_cause(read, data, message):
    with pytest.raises(ERRORS, match=f"log: .*{message}"):
        read(data)


@pytest.mark.parametrize(
    "options",
    [{"header": 0}, {"header": True}, {"decimal": ";"}, {"delimiter": "ab"}, {"encoding": "no"}],
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(ControlArgument, match=next(iter(options))):
        read(CSV, **options)


def test_a_number_can_mark_a_gap(read):
    check(read("t,y\n0,-999.0\n1,2\n", missing=-999), {"t": [0, 1], "y": [NAN, 2]})


@pytest.mark.parametrize(
    "date", ["2024/05/31 09:00:00.5", "2024/5/31 9:00:00.5", "2024.05.31 09:00:00.5"]
)
def test_dates_with_the_year_first_are_interpreted(read, date):
    assert read(f"when,y\n{date},1\n").when[0] == pd.Timestamp(2024, 5, 31, 9, 0, 0, 500000)


FIXED = "t,y\n" + "".join(f"{k},{k / 4:.3f}\n" for k in range(12))


@pytest.mark.parametrize("last", ["12", "12,3e", "12,3", "12,3.", "12,3.00"])
def test_a_last_line_that_was_cut_off_is_left_out(read, last):
    with pytest.warns(UserWarning, match="Line 14, the last, was cut off"):
        check(read(FIXED + last), {"t": range(12), "y": np.arange(12) / 4})


@pytest.mark.parametrize("text", [FIXED + "12,3.000", FIXED.replace("0\n", "1\n") + "12,3"])
def test_a_whole_last_line_needs_no_line_end(read, text):
    assert read(text).y[12] == 3


def test_other_dates_stay_text_and_long_integers_stay_exact(read):
    log = read("iso,local,ns,mode\n2024-01-02 10:00:00.5,01/02/2024,1700000000123456789,climb\n")
    expected = [pd.Timestamp(2024, 1, 2, 10, 0, 0, 500000), "01/02/2024", 1700000000123456789]
    assert log.iloc[0].tolist() == [*expected, "climb"]


@pytest.mark.parametrize("last", ["2.5", ""])
def test_a_long_log_is_read_to_its_end_with_or_without_gaps(read, last):
    values = np.random.default_rng(0).normal(size=2500)
    text = "k,y\n" + "".join(f"{k},{y!r}\n" for k, y in enumerate(values.tolist()))
    check(read(f"{text}2500,{last}\n"), {"k": range(2501), "y": [*values, float(last or NAN)]})
    with pytest.raises(ControlArgument, match="Line 2502"):
        read(f"{text}2500,oops\n")


def test_a_log_past_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(logs, "SIZE_LIMIT", 10)
    with pytest.raises(ControlArgument, match="past the limit"):
        read(CSV)


@pytest.mark.filterwarnings("ignore:Line .* was cut off")
@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'12,,;. \t\n\n\n"#-ey', "NaN", "1.5", "\xe9"]), max_size=25))
def test_any_text_gives_a_table_or_one_of_our_errors(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes("".join(pieces).encode("cp1252"))
    try:
        assert len(at.readlog(path)) > 0
    except ERRORS as error:
        assert str(error).startswith(str(path))  # noqa: PT017


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def test_a_sheet_may_have_a_title_a_margin_and_numbers_typed_as_text(read):
    rows = [
        ["Flight"],
        [],
        [None, "t", "y"],
        [None, 0, 1234.5],
        [None, "0,5"],
        [],
        [None, 1, -0.002],
    ]
    check(read(workbook(notes=[["calm"]], data=rows)), EXPECTED)


def test_a_sheet_keeps_its_dates_and_durations(read):
    when = datetime.datetime(2024, 1, 2, 10, 30)
    log = read(workbook(a=[["when", "t", "y"], [when, datetime.timedelta(minutes=2), 1.234]]))
    assert log.iloc[0].tolist() == [when, 120, 1.234]


def test_several_sheets_are_listed_and_picked_by_name(read):
    data = workbook(first=[["y"], [1]], second=[["y"], [2]])
    with pytest.raises(ControlArgument, match="one of: first, second"):
        read(data)
    check(read(data, name="second"), {"y": [2]})


def test_a_formula_without_a_result_is_not_read_as_a_gap(read):
    with pytest.raises(ControlArgument, match="Cell B2 holds a formula"):
        read(workbook(a=[["t", "y"], [0, "=A2+1"]]))


T, Y = (np.array(values)[:, None] for values in EXPECTED.values())


@pytest.mark.parametrize(
    ("variables", "name"),
    [
        ({"t": T.T, "y": Y, "Ts": 0.5, "note": "calm"}, None),
        ({"log": {"t": T, "y": Y}}, None),
        ({"log": {"t": T, "y": Y}, "A": np.eye(2)}, "log"),
        ({"y": Y, "t": T, "A": np.eye(2)}, ["t", "y"]),
        ({"log": pd.DataFrame(EXPECTED)}, None),
    ],
)
def test_a_mat_log_may_be_vectors_a_struct_or_a_table(variables, name, tmp_path):
    check(at.readlog(write(tmp_path / "log.mat", **variables), name), EXPECTED)


def test_a_timetable_gives_its_times_in_seconds(tmp_path):
    table = pd.DataFrame({"y": [1.0, 2.0]}, pd.Index(np.array([0, 90], "m8[s]"), name="t"))
    check(at.readlog(write(tmp_path / "log.mat", log=table)), {"t": [0, 90], "y": [1, 2]})


def test_a_matrix_lies_along_the_time_vector(tmp_path):
    expected = {"t": T[:, 0], "y[0]": [1, 2, 3], "y[1]": [4, 5, 6]}
    y = np.array([[1.0, 2, 3], [4, 5, 6]])
    for matrix in (y, y.T):
        check(at.readlog(write(tmp_path / "log.mat", t=T, y=matrix)), expected)


def test_simulinks_structure_with_time_is_a_log(tmp_path):
    out = {"time": T, "signals": {"values": Y, "dimensions": 1.0, "label": "speed"}}
    check(at.readlog(write(tmp_path / "log.mat", out=out)), {"time": T[:, 0], "speed": Y[:, 0]})


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"t": T, "A": np.eye(2)}, r"t \(3x1\), A \(2x2\)"),
        ({"y": np.ones((2, 3))}, "rows or the columns"),
        ({"y": Y * 1j}, "y must be real"),
        ({"gain": 2.0}, "it holds gain"),
        ({"t": T, "y": Opaque({"Data": Y}, "timeseries")}, "timeseries object"),
    ],
)
def test_variables_that_make_no_log_are_refused(variables, message, tmp_path):
    with pytest.raises(ERRORS, match=message):
        at.readlog(write(tmp_path / "log.mat", **variables))


names = st.text("=+-@'\",; #%/1.sθ", min_size=1, max_size=5).filter(
    lambda x: x == " ".join(x.split())
)


@settings(max_examples=150)
@given(st.lists(names, min_size=1, max_size=3, unique=True), st.lists(st.floats(), min_size=1))
def test_a_written_table_reads_back_and_holds_no_formula(tmp_path_factory, labels, values):
    path = tmp_path_factory.getbasetemp() / "out.csv"
    expected = dict.fromkeys(labels, values)
    logs.write_csv(path, pd.DataFrame(expected))
    check(at.readlog(path), expected)
    heading = path.read_text("utf-8-sig").rsplit("\n", len(values) + 1)[0]
    for delimiter in ",;\t":
        cells = [
            cell for row in csv.reader(io.StringIO(heading), delimiter=delimiter) for cell in row
        ]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_an_estimate_is_written_with_its_times_and_guarded_text(tmp_path):
    frame = at.Estimate(np.array([0, 0.5]), x=np.array([[-1.0, 2]])).to_pandas()
    frame["mode"] = ["=1+1", "climb"]
    logs.write_csv(tmp_path / "out.csv", frame)
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines == ['"time","x[0]","mode"', "0.0,-1.0,'=1+1", "0.5,2.0,climb"]
    assert at.readlog(tmp_path / "out.csv").to_dict() == frame.reset_index().to_dict()
