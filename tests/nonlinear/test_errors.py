"""Bad models and arguments are named, with the time where there is one."""

import itertools
import math
import pickle
from functools import partial

import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension

import anisotropy_toolbox as at
from tests.nonlinear.references import PENDULUM

T = np.linspace(0, 1, 11)
GOOD = {"sys": PENDULUM.sys, "t": T, "y": T, "QN": 0, "RN": 1, "x0": [0, 0], "P0": np.eye(2)}
DISCRETE = control.nlsys(lambda t, x, *_: x, lambda t, x, *_: x[0], states=2, outputs=1, dt=0.1)
UNSCENTED = {"sys": DISCRETE, "method": "unscented"}
DRIVEN = {"sys": (-1, 1, 1, 0), "x0": 0, "P0": 1, "unknown": 0, "SN": 1}
ESTIMATORS = pytest.mark.parametrize(
    "estimator",
    [at.nlfilt, partial(at.nlfilt, method="local"), at.nlsmooth],
    ids=["optimal", "local", "smoother"],
)


@ESTIMATORS
@pytest.mark.parametrize(
    ("f", "error", "message"),
    [
        (lambda t, x: -x + (np.nan if t > 0.52 else 0), at.SolverError, r"t = 0\.52, .* NaN"),
        (lambda t, x: math.sqrt(0.52 - t), at.SolverError, r"t = 0\.52, .*ValueError"),
        (lambda t, x: x * np.inf, at.SolverError, "t = 0, sys returns NaN or infinity"),
        (lambda t, x: [1, 2] if t > 0.52 else 1, ControlDimension, r"1 values; at t = 0\.5"),
        (lambda t, x: x[3], ControlArgument, "t = 0, the update function of sys raised IndexError"),
        (lambda t, x: None, ControlArgument, "t = 0, the result of the update function"),
        (lambda t, x: x**2 / 0.55, at.SolverError, r"t = 0\.5[45]"),
    ],
)
def test_a_faulty_model_is_reported_with_the_time(estimator, f, error, message):
    plant = control.nlsys(lambda t, x, u, params: f(t, x), states=1, inputs=0)
    with pytest.raises(error, match=message):
        estimator(plant, T, np.nan * T, 1, 1, x0=1, P0=1)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"sys": DISCRETE, "t": 2 * T}, ControlArgument, "advance by dt = 0.1"),
        ({"sys": DISCRETE, "method": "mixed"}, ControlArgument, "is for a continuous plant"),
        ({"sys": DISCRETE, "RN": np.ones((1, 1, 5))}, ControlDimension, "RN stores 5 steps"),
        ({"method": "unscented"}, ControlArgument, "is for a discrete plant"),
        ({"sigma_points": (1, 2, 0)}, ControlArgument, "is for method='unscented'"),
        (UNSCENTED | {"sigma_points": (1, 0, -1)}, ControlArgument, "sigma_points must be"),
        ({"bounds": (0, 1)}, ControlArgument, "bounds was given, but no input is unknown"),
        (DRIVEN | {"bounds": (1, 0)}, ControlArgument, r"crossed or empty for u\[0\]"),
        (DRIVEN | {"bounds": (np.nan, 0)}, ControlArgument, "crossed or empty"),
        (DRIVEN | {"bounds": 1}, ControlArgument, "bounds must be a pair"),
        (DRIVEN | {"bounds": ([0, 0], 1)}, ControlDimension, "Each side of bounds"),
        ({"cost": "cauchy"}, ControlArgument, "cost must be 'huber' or"),
        ({"cost": lambda e: np.log1p(e**2), "y": T + 9}, ControlArgument, "cost must be convex"),
        ({"cost": lambda e: np.sqrt(1 - e) ** 4, "y": T + 9}, ControlArgument, "must be finite"),
        ({"cost": lambda: 1}, ControlArgument, "cost raised TypeError"),
        ({"angles": [1]}, ControlArgument, "angles must"),
        ({"P0": np.diag([-np.inf, 1])}, ControlArgument, "P0 must be finite"),
        ({"sys": np.sin}, ControlArgument, "sys must be a control.nlsys"),
        ({"sys": control.nlsys(print, states=51)}, ControlArgument, "at most 50"),
        ({"t": T[::-1]}, ControlArgument, "t must increase"),
        ({"y": T[1:]}, ControlDimension, "y must have shape"),
        ({"y": lambda t: [1, 2]}, ControlDimension, r"y\(0\) must be a vector of length 1"),
        ({"y": lambda: 1}, ControlArgument, r"y\(0\) raised TypeError"),
        ({"QN": 1}, ControlDimension, "QN must be a matrix of size 2 x 2.*column of G"),
        ({"G": np.ones((3, 3))}, ControlDimension, "G must"),
        ({"RN": 0}, ControlArgument, "RN must be a positive definite"),
        ({"P0": -np.eye(2)}, ControlArgument, "P0 must be a positive semidefinite"),
        ({"x0": [1, 2, 3]}, ControlDimension, "x0 must"),
        ({"u": T}, ControlArgument, "no known inputs"),
        ({"unknown": [0]}, ControlArgument, "unknown must"),
        ({"SN": 1}, ControlArgument, "no input is unknown"),
        ({"v0": 1}, ControlArgument, "no input is unknown"),
        ({"sys": (-1, 1, 1, 0), "unknown": 0}, ControlArgument, "SN is required"),
        ({"sys": (-1, 1, 1, 0), "params": {}}, ControlArgument, "sys is linear"),
        ({"updjac": np.eye(2)}, ControlArgument, "updjac must be a function"),
        ({"method": "ekf"}, ControlArgument, "method must be one of"),
        ({"curvature": False}, ControlArgument, "is for method='local'"),
        ({"tol": 0}, ControlArgument, "tol must be at least"),
    ],
)
def test_a_bad_argument_is_named(change, error, message):
    with pytest.raises(error, match=message):
        at.nlfilt(**GOOD | change)


@ESTIMATORS
def test_a_hole_in_a_continuous_record_is_reported(estimator):
    with pytest.warns(UserWarning, match="no sample from t = 0.9 to 11"):
        estimator(**GOOD | {"t": T + 10 * (T == 1)})


@ESTIMATORS
@pytest.mark.parametrize("call", [3, 6, 12])
def test_ctrl_c_is_a_keyboard_interrupt_even_if_compiled_code_reports_it(estimator, call):
    calls = itertools.count(1)

    def update(t, x, u, params):
        if next(calls) == call:
            raise SystemError("returned a result with an exception set") from KeyboardInterrupt()
        return -x

    with pytest.raises(KeyboardInterrupt):
        estimator(control.nlsys(update, states=1, inputs=0), T, T, 1, 1, x0=1, P0=1)


def test_an_oscillation_beyond_all_resolution_is_refused():
    plant = ([[0, 1e8], [-1e8, 0]], [[0], [1]], [[1, 0]], 0)
    with pytest.raises(at.SolverError, match="far faster than it is sampled"):
        at.nlfilt(**GOOD | {"sys": plant, "u": T})


@ESTIMATORS
def test_results_pickle_and_share_nothing_with_the_arguments(estimator):
    t, y = T.copy(), T.copy()
    found = estimator(**GOOD | {"t": t, "y": y})
    assert (y == T).all()
    assert not np.shares_memory(found.time, t)
    assert (pickle.loads(pickle.dumps(found)).x == found.x).all()
    assert list(found.to_pandas())[:3] == ["y[0]_e", "x[0]", "x[1]"]
