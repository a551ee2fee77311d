"""Bad arguments and impossible requests get clear errors."""

import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from numpy.testing import assert_allclose

import anisotropy_toolbox as at

DISCRETE, CONTINUOUS = (0.5, 1, 1, 0, 0.1), (-1, 1, 1, 0, 0)
TWO = (0.5, [[1, 1]], [[1], [1]], 0, True)
FIX = at.Sensor(1, 1)


def design(sys=DISCRETE, QN=1, RN=1, **options):
    return at.kalmem(sys, QN, RN, **options)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"sys": TWO, "QN": [[1, 2]], "RN": np.eye(2)}, ControlDimension, "QN must be square"),
        ({"sys": TWO}, ControlDimension, "RN must be .* 2 x 2"),
        ({"QN": np.eye(2)}, ControlDimension, "QN must be at most 1 x 1"),
        ({"NN": [[1, 2]]}, ControlDimension, "NN must be .* 1 x 1"),
        ({"x0": [1, 2]}, ControlDimension, "x0"),
        ({"QN": -1}, ControlArgument, "QN must be a positive semidefinite"),
        ({"RN": -1}, ControlArgument, "RN must be a positive semidefinite"),
        ({"P0": -1}, ControlArgument, "P0 must be a positive semidefinite"),
        ({"NN": 1.1}, ControlArgument, "joint covariance"),
        ({"RN": 0, "NN": 0.1}, ControlArgument, "joint covariance"),
        ({"sys": (0.5, 1e200, 1, 0, 1), "QN": 1e300}, ControlArgument, "overflows"),
        ({"RN": None}, ControlArgument, "needs a `sampled` channel"),
        ({"sys": DISCRETE[:4]}, ControlArgument, "time base"),
        ({"sys": at.plants.tu154(0.9)}, ControlArgument, "multiplicative noise"),
        ({"delays": {0.25: 1}}, ControlArgument, "whole number of steps .* 2.5 steps"),
        ({"delays": {-0.1: 1}}, ControlArgument, "delays must be at least 0"),
        ({"delays": [1]}, ControlArgument, "delays must be a dict"),
        ({"memory": {0: [[1, 2]]}}, ControlDimension, r"memory\[0\]"),
        ({"anomalous": [1]}, ControlArgument, "anomalous must list indices below 1"),
        ({"anomalous": [[1, 2]]}, ControlArgument, "independent directions"),
        ({"gate": 0}, ControlArgument, "gate must be a probability"),
        ({"gate": 3}, ControlArgument, "gate must be a probability"),
        ({"gate": True}, ControlArgument, "gate must be a probability"),
        ({"angles": [1]}, ControlArgument, "angles must list indices below 1"),
        (
            {"sys": TWO, "RN": np.eye(2), "angles": 0, "anomalous": [[1], [1]]},
            ControlArgument,
            "mixes",
        ),
        (
            {"sys": CONTINUOUS, "sampled": [FIX, at.Sensor(1, 1, gate=-1)]},
            ControlArgument,
            r"\[1\].gate",
        ),
        ({"sampled": FIX}, ControlArgument, "needs a continuous plant"),
        ({"sys": CONTINUOUS, "delays": {1: 1}}, ControlArgument, "c2d.*sampled="),
        ({"sys": CONTINUOUS, "RN": 0}, ControlArgument, "RN must be positive definite"),
        ({"sys": CONTINUOUS, "sampled": (1, 1)}, ControlArgument, "must be a Sensor"),
        ({"sys": CONTINUOUS, "sampled": at.Sensor(1, -1)}, ControlArgument, "sampled.RN"),
        ({"sys": CONTINUOUS, "RN": None, "sampled": FIX, "NN": 1}, ControlArgument, "RN=None"),
        ({"QN": np.ones((1, 1, 3)), "RN": np.ones((1, 1, 4))}, ControlDimension, "QN has 3"),
    ],
)
def test_a_bad_design_is_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        design(**arguments)


SAMPLED = {"sys": CONTINUOUS, "sampled": FIX}
PER_SAMPLE = {"sys": CONTINUOUS, "sampled": at.Sensor(1, [1, 2, 3])}


@pytest.mark.parametrize(
    ("arguments", "record", "error", "message"),
    [
        ({}, {"t": [0, 0.1, 0.1]}, ControlArgument, "t must increase"),
        ({}, {"t": [0, 1, 2]}, ControlArgument, "t must advance by dt = 0.1"),
        ({}, {"y": [1, np.inf, 3]}, ControlArgument, "y must be finite.*NaN"),
        ({}, {"y": [1, 2]}, ControlDimension, r"y must have shape \(1, 3\)"),
        ({}, {"y": None}, ControlArgument, "y is required"),
        ({}, {"u": [1, 2, 3]}, ControlArgument, "no known inputs"),
        ({}, {"samples": ([0], [1])}, ControlArgument, "no sampled channel"),
        ({"memory": {0.3: 1}}, {}, ControlArgument, "0.3 must be inside the record"),
        ({"memory": {0.15: 1}}, {}, ControlArgument, "one of the record's instants"),
        ({"sys": CONTINUOUS, "memory": {-1: 1}}, {}, ControlArgument, "inside the record"),
        ({"sys": CONTINUOUS}, {"t": None}, ControlArgument, "t must"),
        ({"sys": (1, 1, 1, 0, 0.1)}, {}, ControlArgument, "P0 is required.*not stable"),
        ({"QN": lambda k: 1}, {}, ControlArgument, "P0 is required.*varies"),
        ({"RN": np.ones((1, 1, 2))}, {}, ControlDimension, "store 2 steps"),
        ({"RN": lambda k: 1 - k}, {}, ControlArgument, r"RN\(2\) must be a positive"),
        ({"NN": lambda k: k}, {}, ControlArgument, "indefinite at 2"),
        ({"sys": CONTINUOUS, "RN": lambda t: float(t < 0.1)}, {}, ControlArgument, "definite"),
        ({"sys": CONTINUOUS, "RN": lambda t: np.eye(1 + (t > 0.1))}, {}, ControlDimension, "RN"),
        (SAMPLED, {}, ControlArgument, "samples must be a pair"),
        (SAMPLED, {"samples": ([0.3], [1])}, ControlArgument, "must be inside t"),
        ({**SAMPLED, "sampled": [FIX, FIX]}, {"samples": [([], [])]}, ControlArgument, "2 sensors"),
        (PER_SAMPLE, {"samples": ([0.1], [1])}, ControlDimension, "must have 3 samples"),
        ({}, {"y": np.ones((2, 4, 3))}, ControlDimension, r"y must have shape \(1, trace, time"),
        ({}, {"y": np.ones((1, 4, 2))}, ControlDimension, "y must have shape"),
        (SAMPLED, {"samples": ([0.1], [np.inf])}, ControlArgument, "must be finite"),
        ({**SAMPLED, "RN": None}, {"samples": ([], [])}, ControlArgument, "y must be None"),
        ({"sys": (1e200, 1, 0, 0, 0.1), "P0": 1}, {}, at.SolverError, "overflows .* at t = 0.1"),
        ({"sys": (1e4, 1, 0, 0, 0), "P0": 1}, {}, at.SolverError, "overflows"),
        ({"sys": (1e12, 1, 1, 0, 0), "P0": 1}, {}, at.SolverError, "internal steps"),
        ({"sys": (lambda t: 1e12, 1, 1, 0, 0), "P0": 1}, {}, at.SolverError, "internal steps"),
    ],
)
def test_a_bad_record_is_refused(arguments, record, error, message):
    est = design(**arguments)
    with pytest.raises(error, match=message):
        est.run(**{"t": [0, 0.1, 0.2], "y": [1, 2, 3], **record})


def test_delays_past_the_size_limits_are_refused():
    est = design(delays={1000: 1})
    with pytest.raises(ControlArgument, match="10000 past states"):
        est.run(None, np.zeros(30_000))
    with pytest.raises(ControlArgument, match="10001 states"):
        _ = est.L
    assert_allclose(est.run(None, [1, 2]).x, design().run(None, [1, 2]).x)


def test_an_estimate_that_ran_away_in_a_gap_is_not_passed_off_as_accurate():
    est = design((1.5, 1, 1, 0, True), P0=1)
    assert_allclose(est.run(None, [3, *[np.nan] * 40, 2]).x[0, -1], 2, rtol=1e-6)
    with pytest.raises(at.SolverError, match="loses its digits at t = 201"):
        est.run(None, [3, *[np.nan] * 200, 2])


@pytest.mark.parametrize("sys", [DISCRETE, CONTINUOUS])
def test_a_refused_step_leaves_the_stream_as_it_was(sys):
    est = design(sys)
    stream = est.stream()
    stream.step(1, t=0)
    for y, t in ((np.inf, 0.1), (2, 0), (None, 0.1)):
        with pytest.raises(ControlArgument):
            stream.step(y, t=t)
    assert_allclose(stream.step(2, t=0.1), est.run([0, 0.1], [1, 2]).x[:, 1])
