import numpy as np
import pandas as pd
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from anisotropy_toolbox.systems import checks, signals


@pytest.mark.parametrize(
    "value",
    [
        [[20, 0]],
        [20, 0],
        np.array([[20, 0]], dtype=np.uint8),
        sparse.csr_array([[20, 0]]),
        np.array([[20 + 0j, 0]]),
    ],
)
def test_many_spellings_give_one_float_matrix(value):
    matrix = checks.matrix(value, "C", (None, 2))
    assert type(matrix) is np.ndarray and (matrix @ matrix.T).tolist() == [[400.0]]


def test_only_zero_is_broadcast():
    assert checks.matrix(0, "D", (2, 3)).shape == (2, 3)
    with pytest.raises(ControlDimension, match="D must be a matrix of size 2 x 3; got a scalar"):
        checks.matrix(1, "D", (2, 3))


@pytest.mark.parametrize("value", ["1", None, [[1, 2], [3]], {"A": 1}, [[np.inf]], [[1j]]])
def test_what_is_no_real_matrix_is_refused_by_name(value):
    with pytest.raises((ControlArgument, ControlDimension), match=r"^B must"):
        checks.matrix(value, "B")


def test_a_covariance_is_judged_in_the_units_of_each_channel():
    assert checks.covariance([[1e12, 0], [0, 1e-12]], "RN", definite=True)[1, 1] == 1e-12
    assert checks.covariance([[1, 0.1 + 0.2], [0.3, 1]], "QN")[0, 1] == pytest.approx(0.3)
    with pytest.raises(ControlArgument, match="semidefinite"):
        checks.covariance([[1e12, 1.1], [1.1, 1e-12]], "QN")
    with pytest.raises(ControlArgument, match="symmetric"):
        checks.covariance([[1, 0.1], [0.2, 1]], "QN")


def test_indices_may_be_names_or_negative_but_not_repeated_or_a_mask():
    assert checks.indices(["b", -1, 0.0], "outputs", "abc") == (1, 2, 0)
    for bad in ([0, "a"], [True, False, True], [3]):
        with pytest.raises(ControlArgument, match=r"^outputs must"):
            checks.indices(bad, "outputs", "abc")


def test_a_signal_is_transposed_only_where_no_other_reading_fits():
    square, tall = np.arange(4).reshape(2, 2), np.arange(6).reshape(3, 2)
    assert np.array_equal(signals.signal(square, "y", "ab"), square)
    assert np.array_equal(signals.signal(tall, "y", "ab"), tall.T)
    assert np.array_equal(signals.signal(pd.DataFrame(square), "y", "ab"), square.T)
    with pytest.raises(ControlDimension, match="y must have shape"):
        signals.signal([1, 2], "y", "ab")


def test_masked_samples_are_gaps():
    record = np.ma.masked_greater([1, 99, 2], 50)
    assert np.isnan(signals.signal(record, "y", "a", missing=True)).tolist() == [[0, 1, 0]]


def test_masked_arrays_keep_their_masks_inside_lists():
    row = np.ma.masked_equal([1, -999, 2], -999)
    for value in ([row, row], (row, [1, np.ma.masked, 2]), [list(row), row]):
        assert np.array_equal(checks.real_array(value, "y"), [[1, np.nan, 2]] * 2, equal_nan=True)
    with pytest.raises(ControlArgument, match="A must be finite"):
        checks.matrix([row], "A")


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.integers(2, 8))
def test_a_singular_covariance_is_forgiven_its_single_precision(seed, n):
    rng = np.random.default_rng(seed)
    G = (rng.standard_normal((n, n // 2)) * 10 ** rng.uniform(-4, 4, (n, 1))).astype(np.float32)
    exact = G.astype(float) @ G.T.astype(float)
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    found = checks.covariance(G @ G.T, "QN") / scale
    assert found == pytest.approx(exact / scale, abs=1e-5)
    assert np.linalg.eigvalsh(found)[0] > -2e-10


def test_single_precision_excuses_no_more_than_its_rounding():
    with pytest.raises(ControlArgument, match="semidefinite"):
        checks.covariance(np.float32([[1, 1.0001], [1.0001, 1]]), "QN")
    with pytest.raises(ControlArgument, match="semidefinite"):
        checks.covariance([[1, 1 + 1e-7], [1 + 1e-7, 1]], "QN")


def test_the_columns_of_a_table_are_picked_by_name_in_any_case_that_is_not_ambiguous():
    table = pd.DataFrame({"H": [1.0], "v": [2.0], "V": [3.0]})
    assert signals.signal(table, "y", ["V", "h"]).tolist() == [[3], [1]]
    assert signals.matching_name("ab", ["Ab", "AB"]) is None


DATES = pd.Series(pd.to_datetime(["2024-03-31 00:59:59.5", "2024-03-31 01:00:00.25"]))


@pytest.mark.parametrize(
    "value",
    [
        DATES,
        DATES.to_numpy(),
        DATES.to_numpy()[:, None],
        pd.DatetimeIndex(DATES),
        [date.to_pydatetime() for date in DATES],
        DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),  # across a change of clocks
        DATES - DATES[0],
        list(DATES - DATES[0]),
    ],
)
def test_dates_and_durations_become_seconds(value):
    assert signals.times(value).tolist() == [0, 0.75]


def test_the_dates_of_samples_count_from_the_start_of_the_record():
    assert signals.times(DATES[::-1], "s", record=DATES, ordered=False).tolist() == [0.75, 0]
    with pytest.raises(ControlArgument, match="s holds dates, but t does not"):
        signals.times(DATES, "s", record=[0, 1])
    with pytest.raises(ControlArgument, match="t must be finite"):
        signals.times(DATES.shift(-1))


@pytest.mark.parametrize(("unit", "ticks"), [("milli", 10**3), ("micro", 10**6), ("nano", 10**9)])
def test_unix_time_becomes_seconds_and_its_unit_is_named(unit, ticks):
    t = 1_700_000_000 * ticks + 7 + np.arange(3) * ticks // 20
    with pytest.warns(UserWarning, match=f"Unix time in {unit}seconds") as caught:
        assert signals.times(t).tolist() == [0, 0.05, 0.1]
    assert caught[0].filename == __file__
    assert signals.times(t, dt=ticks / 20) == pytest.approx(t)  # the model counts in that unit


def test_a_count_that_may_not_be_unix_time_is_refused():
    with pytest.raises(ControlArgument, match="may be Unix time in milliseconds or a count"):
        signals.times(2 * 10**12 + np.arange(3) * 10**7)


def test_a_message_about_times_tells_them_apart():
    with pytest.raises(ControlArgument, match=r"1700000000\.25 is followed by 1700000000\.125"):
        signals.times([1700000000.25, 1700000000.125])
