import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension

import anisotropy_toolbox as at
from tests.minimax.references import scalar_pair

GOOD = {"sys": scalar_pair(), "QN": np.eye(2), "d": 1}


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (
            {"sys": at.dropout((0.5, [1, 1], 1, 0), 0.9, [0])},
            ControlArgument,
            "no multiplicative noise",
        ),
        ({"sys": [[1.0]]}, ControlDimension, "must have states"),
        ({"sys": (-np.eye(101), np.ones((101, 2)), np.ones(101), 0)}, ControlArgument, "up to 100"),
        ({"d": -1}, ControlArgument, "d must be at least 0"),
        ({"d": np.inf}, ControlArgument, "d must be finite"),
        ({"d": [1, 2]}, ControlDimension, "d must be one number, or one for each"),
        ({"QN": np.eye(3)}, ControlDimension, "QN must be at most 2 x 2"),
        ({"QN": -np.eye(2)}, ControlArgument, "QN must be a positive semidefinite"),
        ({"QN": lambda t: np.eye(2)}, ControlArgument, "no steady state. Give T"),
        ({"L": np.eye(3)}, ControlDimension, "L must be a matrix of size any x 2"),
        ({"L": [0, 0]}, ControlArgument, "L must weigh some state"),
        ({"r": -1}, ControlArgument, "r must be at least 0"),
        ({"r": np.eye(2)}, ControlDimension, "r must be a matrix of size 1 x 1"),
        ({"T": 0}, ControlArgument, "T must be greater than 0"),
        ({"T": 1, "P0": 1}, ControlDimension, "P0 must be a matrix of size 2 x 2"),
        ({"T": 1, "sys": scalar_pair(0)}, ControlArgument, "P0 is required"),
        ({"noise": "white"}, ControlArgument, "noise must be one of"),
        ({"varying": True}, ControlArgument, "needs a horizon"),
        ({"knots": 5}, ControlArgument, "applies to a varying gain"),
        ({"varying": True, "T": 2, "knots": [0, 1]}, ControlArgument, "from 0 to T = 2"),
        ({"sys": scalar_pair(-1), "T": 1e4, "P0": 0}, at.SolverError, "shorter T"),
    ],
)
def test_bad_arguments_are_named(change, error, message):
    with pytest.raises(error, match=message):
        at.minimaxfilt(**GOOD | change)


def test_a_bad_gain_is_named():
    with pytest.raises(ControlDimension, match="K must be a matrix of size 2 x 1"):
        at.minimaxrisk(**GOOD, K=np.eye(2))
    with pytest.raises(ControlArgument, match="K varies with time"):
        at.minimaxrisk(**GOOD, K=lambda t: [t, -t])


def test_a_response_that_rings_for_too_long_is_refused():
    plant = ([[-1e-7, 1], [-1, -1e-7]], [[0], [1]], [[0, 0]], 0)
    with pytest.raises(at.SolverError, match="integration steps"):
        at.minimaxrisk(plant, 1, 1, [1, 0])


def test_variances_may_be_a_number_a_list_or_a_diagonal_matrix():
    plant = (-np.eye(2), np.eye(2), np.eye(2), 0)
    for value in (2, [2, 2], [[2], [2]], 2 * np.eye(2)):
        risk = at.minimaxrisk(plant, np.eye(2), value, np.eye(2), r=value, noise="bias")
        assert risk == pytest.approx(2 * (3 / 4 + 2 / 4))


def test_the_initial_covariance_defaults_to_the_stationary_one():
    assert at.minimaxrisk((-2, 1, 1, 0), 3, 1, 0, T=0.1) == pytest.approx(3 / 4)


def test_relative_outputs_the_difference():
    one, two = control.tf([1, 2], [1, 3, 5]), control.tf([2, 1], [1, 4])
    assert at.relative(one, two)(0.7j) == pytest.approx(np.array([[one(0.7j), -two(0.7j)]]))


def test_relative_puts_known_inputs_first():
    one = control.ss(-1, [[1, 2]], 1, [[5, 6]], inputs=["u", "w"])
    two = control.ss(-1, [[3, 4]], 1, [[7, 8]], inputs=["u", "w"])
    pair = at.relative(one, two, known=1)
    assert pair.input_labels == ["u_1", "u_2", "w_1", "w_2"]
    assert (pair.B.tolist(), pair.D.tolist()) == ([[1, 0, 2, 0], [0, 3, 0, 4]], [[5, -7, 6, -8]])


def test_relative_keeps_a_dependence_on_time():
    A, _, C, _, dt = at.relative((lambda t: -t, 1, 1, 0, 0), (-2, 1, 3, 0))
    assert (A(5).tolist(), C(5).tolist(), dt) == ([[-5, 0], [0, -2]], [[1, -3]], 0)


def test_relative_refuses_unequal_outputs_and_discrete_systems():
    with pytest.raises(ControlDimension, match="equally many outputs; got 1 and 2"):
        at.relative((-1, 1, 1, 0), (-1, 1, [[1], [2]], 0))
    with pytest.raises(ControlArgument, match="sys2 must be a continuous-time"):
        at.relative((-1, 1, 1, 0), (0.5, 1, 1, 0, True))


@pytest.mark.parametrize("T", [5e-324, 1e308])
def test_a_horizon_at_the_edge_of_floating_point_is_refused_in_silence(T, capfd):
    with pytest.raises(ControlArgument, match=r"T = .* too far apart"):
        at.minimaxfilt((-1, 1, 1, 0), 1, 1, r=0.1, T=T)
    with pytest.raises(ControlArgument, match=r"T = .* too far apart"):
        at.minimaxrisk((-1, 1, 1, 0), 1, 1, 1, T=T)
    assert capfd.readouterr() == ("", "")
