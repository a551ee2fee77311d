"""A long log, which pandas parses, reads as it does cell by cell."""

import warnings

import numpy as np
import pandas as pd
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given, settings
from hypothesis import strategies as st

import anisotropy_toolbox as at
from anisotropy_toolbox.files.logs import api, bulk

COLUMNS = {
    "float": lambda k: repr(float(np.sin(k + 1) * 10.0 ** (k % 9 - 4))),
    "count": str,
    "ns": lambda k: str(1700000000123456789 + k),
    "word": lambda k: ("climb", '"glide"')[k % 2],
    "date": lambda k: f"2024-05-01T12:00:{k:02}",
    "flag": lambda k: ("TRUE", "false")[k % 2],
    "note": lambda k: "NA",
}
ODD = [
    *("", " ", "NaN", "NaN ", "-nan", "-", "ERR", "inf", "1_000", "1D3", "0x10", "1.234", "1,234"),
    *("7", " 7 ", "-7", "1e400", "9" * 19, "9" * 25, "true", '"', '"a,b;c"', '"1\n2"', "'=1", "é"),
    *("# remark", "#N/A", "####", "\0", "\n", "\r", ",", ";", "\t", "2024-05-01T12:00:00Z"),
]


def outcome(path, head, monkeypatch):
    monkeypatch.setattr(bulk, "HEAD", head)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            log = at.readlog(path)
        except (ControlArgument, ControlDimension) as error:
            return str(error)
    cells = log.astype(object).where(log.notna(), None).to_dict("list")
    return cells, [dtype.kind for dtype in log.dtypes], log.attrs, [str(w.message) for w in caught]


def text_of(rows, names, delimiter, end):
    lines = [delimiter.join(row) for row in [names, *rows]]
    text = end.join(["Flight 12", *lines])
    return text.replace(".", ",") if delimiter == ";" else text


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=3, unique=True),
    st.sampled_from(",;\t "),
    st.sampled_from(["\n", "\r\n"]),
    st.lists(st.tuples(st.integers(20, 29), st.integers(0, 3), st.sampled_from(ODD)), max_size=2),
    st.booleans(),
)
def test_odd_cells_far_down_mean_what_they_mean_in_a_short_log(
    tmp_path_factory, kinds, delimiter, end, changes, is_ended
):
    names = ["count", *kinds[1:]] if kinds[0] in ("word", "note") else kinds
    rows = [[COLUMNS[name](k) for name in names] for k in range(30)]
    for row, column, cell in changes:
        if column < len(rows[row]):
            rows[row][column] = cell
        else:
            rows[row] = [cell] * (len(names) if row % 2 else 1)
    path = tmp_path_factory.getbasetemp() / "long.csv"
    path.write_bytes((text_of(rows, names, delimiter, end) + end * is_ended).encode())
    with pytest.MonkeyPatch.context() as patch:
        assert outcome(path, 20, patch) == outcome(path, 100, patch)


@pytest.mark.parametrize(
    ("delimiter", "encoding", "tail"),
    [(",", "utf-8", ""), (";", "utf-8-sig", ""), (" ", "utf-8", ""), ("\t", "utf-16", "% end\n")],
)
def test_ordinary_logs_are_not_read_cell_by_cell(delimiter, encoding, tail, tmp_path, monkeypatch):
    rows = [[make(k % 60) for make in COLUMNS.values()] for k in range(1000)]
    rows[900][0], rows[950][-1] = "NaN", "stall"
    text = text_of(rows, list(COLUMNS), delimiter, "\n") + "\n" + tail
    (tmp_path / "log").write_text(text, encoding=encoding)
    monkeypatch.delattr(api, "read_table")
    log = at.readlog(tmp_path / "log")
    np.testing.assert_array_equal(log["float"], [float(row[0]) for row in rows])
    assert log.iloc[950, 1:].tolist() == [
        *(50, 1700000000123456839, "climb", pd.Timestamp(2024, 5, 1, 12, 0, 50), 1, "stall")
    ]
