import numpy as np
import pandas as pd
import pytest
from control import ControlArgument, ControlDimension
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
