"""Loading the systems that MATLAB users save."""

import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, sparse

import anisotropy_toolbox as at
from anisotropy_toolbox.files.mat.foreign import from_object
from anisotropy_toolbox.files.mat.matfile import read_variables
from anisotropy_toolbox.systems import transfer
from tests.files.builders import Opaque, cell, lti, response, write

A, B = np.array([[0.5, 0.25], [-0.125, 0.75]]), np.array([[1.0, 0], [2, 1]])
C, D = np.array([[3.0, 4], [5, 6]]), np.array([[0, 1.0], [7, 0]])
ABC = {"A": A, "B": B, "C": C}
SS = {"a": A, "b": B, "c": C, "d": D, "e": np.zeros((0, 0))}
Z = 0.3 + 1.1j
G = C @ np.linalg.inv(Z * np.eye(2) - A) @ B + D


@pytest.fixture
def load(tmp_path):
    return lambda variables, **options: at.loadsys(
        write(tmp_path / "m.mat", **variables), **options
    )


@pytest.mark.parametrize(
    "variables",
    [
        {**ABC, "D": D, "Ts": 0.1},
        {"a": A, "b": B, "c": C, "d": D, "ts": 0.1},
        {"A": A, "b": B, "c": C, "d": D, "TS": 0.1},
        {"A": sparse.csc_array(A), "B": B.astype("u1"), "C": C.astype("f4"), "D": D, "Ts": 0.1},
        {"plant": {**ABC, "D": D, "Ts": 0.1}, "note": "unrelated", "K": D},
        {"study": {"plants": cell([[{**SS, "Ts": 0.1}]])}},
        {"sys": lti("ss", (2, 2), 0.1, SS)},
        {"sys": lti("ss", (2, 2), 0.1, SS), "version": "v7.3"},
        {**ABC, "D": D, "d": 2 * D, "e": np.ones((50, 1)), "Ts": 0.1},
    ],
)
def test_every_way_to_save_a_system_gives_the_same_matrices(load, variables):
    sys = load(variables)
    assert type(sys) is control.StateSpace
    assert sys.dt == 0.1
    for got, expected in zip(control.ssdata(sys), (A, B, C, D), strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)


@pytest.mark.parametrize("extra", [{}, {"D": 0.0}, {"D": np.zeros((0, 0))}, {"d": 0.3}])
def test_a_missing_feedthrough_is_zero(load, extra):
    np.testing.assert_array_equal(load({**ABC, **extra}, dt=1).D, np.zeros((2, 2)), strict=True)


def test_a_feedthrough_in_the_other_case_is_taken_with_a_warning(load):
    with pytest.warns(UserWarning, match="variable d was taken as the matrix D"):
        np.testing.assert_array_equal(load({**ABC, "d": D}, dt=1).D, D)


@pytest.mark.parametrize(
    ("stored", "dt", "expected"),
    [
        (-1, None, True),
        (-1, 0.2, 0.2),
        (0, None, 0),
        (0.1, True, 0.1),
        (1, None, 1.0),
        (None, 0, 0),
    ],
)
def test_the_sample_time_comes_from_the_file_or_the_caller(load, stored, dt, expected):
    sys = load({**ABC, "Ts": stored}, dt=dt)
    assert (sys.dt, type(sys.dt)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("extra", "dt", "message"),
    [
        ({}, None, "no sample time Ts. Pass dt=0"),
        ({"dt": 0.1}, None, "simulation step"),
        ({"Ts": 0.1, "ts": 0.2}, None, "several sample times"),
        ({"Ts": 0.1, "Ad": A, "Bd": B}, None, "may be continuous"),
        ({"Ts": 0.1}, 0.2, "must agree"),
        ({"Ts": 0.0}, 0.2, "c2d"),
        ({"Ts": -1.0}, 0, "must agree"),
    ],
)
def test_a_sample_time_is_never_guessed(load, extra, dt, message):
    with pytest.raises(ControlArgument, match=message):
        load({**ABC, **extra}, dt=dt)


def test_several_systems_are_listed_and_picked_by_name(load):
    variables = {
        **ABC,
        **{key: 2 * value for key, value in SS.items()},
        "Ts": 1.0,
        "sys": lti("ss", (2, 2), 0.1, SS),
        "bank": {"of": cell([[{**ABC, "Ts": 2.0}, {**ABC, "Ts": 3.0}]])},
    }
    with pytest.raises(ControlArgument, match=r"one of: A, a, sys, bank.of\{1\}, bank.of\{2\}\."):
        load(variables)
    with pytest.raises(ControlArgument, match="got 'plant'"):
        load(variables, name="plant")
    assert load(variables, name="bank.of(2)").dt == 3
    assert not load(variables, name="A").D.any()
    np.testing.assert_array_equal(load(variables, name="a").D, 2 * D)


@pytest.mark.parametrize("steps", [np.dstack([A, 2 * A, 3 * A]), cell([[A, 2 * A, 3 * A]])])
def test_stored_steps_make_a_varying_system(load, steps):
    sys = load({**ABC, "A": steps, "E": np.dstack([np.eye(2) * k for k in (1, 1, 4)])}, dt=True)
    assert sys.steps == 3
    np.testing.assert_array_equal(sys.matrices(2)[0], 0.75 * A)
    np.testing.assert_array_equal(sys.matrices(2)[1], B / 4)


@pytest.mark.parametrize("unit", [1, 1e-15])
def test_an_invertible_E_is_divided_out_in_any_units(load, unit):
    E, S = np.array([[2.0, 1], [1, 3]]), np.diag([1, unit])
    sys = load({"E": S @ E @ S, "A": S @ E @ A @ S, "B": S @ E @ B, "C": C @ S, "D": D}, dt=1)
    np.testing.assert_allclose(S @ sys.A, A @ S, rtol=1e-12)
    np.testing.assert_allclose((S @ sys.B), B, atol=1e-12)


@pytest.mark.parametrize("E", [[[1, 0], [0, 0]], [[0.1, 0.3], [0.7, 2.1]]])
def test_a_singular_E_is_refused(load, E):
    with pytest.raises(ControlArgument, match="E must be invertible"):
        load({**ABC, "E": np.array(E, float)}, dt=0)


def test_signal_names_are_kept_and_gaps_filled(load):
    names = {"InputName_": cell([["тяга"], [""]]), "OutputName_": np.array(["v.x", "h"], "T")}
    sys = load({"s": lti("ss", (2, 2), 0, {**SS, "StateName": cell([["p"], ["q"]])}, **names)})
    assert sys.state_labels + sys.input_labels == ["p", "q", "тяга", "u[1]"]
    assert sys.output_labels == ["v_x", "h"]


def test_input_and_output_delays_become_later_states(load):
    delays = {"Input": [[2], [0]], "Output": [[1], [3]]}
    loose = {**ABC, "D": D, "Ts": 1.0, "InputDelay": [2.0, 0.0], "OutputDelay": [1.0, 3.0]}
    loose = {key: np.array(value) for key, value in loose.items()}
    for sys in load({"s": lti("ss", (2, 2), 1, SS, delays)}), load(loose):
        np.testing.assert_allclose(response(sys, Z), G / Z ** np.array([[3, 1], [5, 3]]))
        np.testing.assert_array_equal(sys.A[:2, :2], A)
        assert sys.state_labels[1:3] == ["x[1]", "delay[0]"]


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_an_internal_delay_closes_its_loop(load, steps):
    sys = load({"s": lti("ss", (1, 1), 1, SS, {"Internal": [[steps]]})})
    expected = G[0, 0] + G[0, 1] * G[1, 0] / (Z**steps - G[1, 1])
    np.testing.assert_allclose(response(sys, Z), [[expected]])


def test_each_entry_of_a_transfer_matrix_keeps_its_delay(load):
    data = {
        "num": cell([[[0, 1], [2, 1]], [[0], [5]]]),
        "den": cell([[[1, -0.5], [4, 1]], [[1], [2]]]),
    }
    sys = load({"g": lti("tf", (2, 2), 0.1, data, {"IO": [[2, 0], [0, 1]], "Input": [[0], [1]]})})
    expected = [[1 / (Z - 0.5) / Z**2, (2 * Z + 1) / (4 * Z + 1) / Z], [0, 2.5 / Z**2]]
    np.testing.assert_allclose(response(sys, Z), expected, atol=1e-12)


@pytest.mark.parametrize("unit", [1, 1e-16])
def test_entries_share_a_common_integrator_in_any_units(load, unit):
    data = {"num": cell([[[1], [unit, 2 * unit]]]), "den": cell([[[1, 1, 0], [1, 3, 0]]])}
    sys = load({"g": lti("tf", (1, 2), 0, data)})
    assert sys.nstates == 3
    np.testing.assert_allclose(
        response(sys, Z), [[1 / (Z * Z + Z), unit * (Z + 2) / (Z * Z + 3 * Z)]]
    )


def test_a_pole_next_to_a_zero_is_not_cancelled(load):
    data = {"num": cell([[[1, 1 + 1e-7], [1]]]), "den": cell([[[1, 3, 2], [1, 5]]])}
    assert load({"g": lti("tf", (1, 2), 0, data)}).nstates == 3


def test_an_entry_near_underflow_does_not_hang(load):
    data = {"num": cell([[[1e-320], [2]]]), "den": cell([[[1, 2], [1, 2]]])}
    sys = load({"g": lti("tf", (1, 2), 1, data)})
    np.testing.assert_allclose(response(sys, Z), [[0, 2 / (Z + 2)]], atol=1e-300)


def test_tiny_coefficients_are_not_dropped(load):
    sys = load(
        {"g": lti("tf", (1, 1), 0, {"num": cell([[[1e-20, 1e-20]]]), "den": cell([[[1, 2]]])})}
    )
    np.testing.assert_allclose(response(sys, Z), [[1e-20 * (Z + 1) / (Z + 2)]])


def test_a_narrow_filter_of_high_order_keeps_its_response(load):
    z, p, k = signal.butter(12, 0.005, output="zpk")
    data = {"z": cell([[z[:, None]]]), "p": cell([[p[:, None]]]), "k": np.array([[k]])}
    sys = load({"f": lti("zpk", (1, 1), 1, data)})
    gains = [abs(response(sys, np.exp(1j * np.pi * w)).item()) for w in (0, 0.005)]
    np.testing.assert_allclose(gains, [1, 0.5**0.5], rtol=1e-9)


@given(st.tuples(*[st.integers(0, 3)] * 4))
def test_any_proper_set_of_roots_is_realised(counts):
    rng = np.random.default_rng(1)

    def roots(real, pairs):
        upper = rng.normal(size=pairs) + 1j * rng.normal(size=pairs)
        return rng.permutation([*rng.normal(size=real), *upper, *upper.conj()]) + 0j

    zeros, poles = sorted([roots(*counts[:2]), roots(*counts[2:])], key=len)
    sys = control.ss(*transfer.from_roots(zeros, poles, 2.0))
    assert sys.nstates == len(poles)
    np.testing.assert_allclose(response(sys, Z), [[2 * np.prod(Z - zeros) / np.prod(Z - poles)]])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lti("ss", (2, 2), 0, SS, {"Input": [[0.3], [0]]}), "continuous and has a time delay"),
        (lti("ss", (1, 1), 0, SS, {"Internal": [[0.3]]}), "InternalDelay = 0.3"),
        (lti("ss", (2, 2), 1, SS, {"Output": [[0.5], [0]]}), "whole numbers"),
        (lti("ss", (2, 2), 1, SS, {"Output": [[1e9], [0]]}), "past the limit"),
        (lti("ss", (1, 2), 1, SS, {"Output": [[0]]}), "object's size"),
        (lti("tf", (1, 1), 0, {"num": cell([[[1, 0]]]), "den": cell([[[0, 1]]])}), "proper"),
        (lti("zpk", (1, 1), 0, {"z": cell([[[]]]), "p": cell([[[1j]]]), "k": 1.0}), "conjugate"),
        (Opaque({"Data_": A}, "frd"), "frd object cannot be read"),
        ({**ABC, "Ts": 1.0, "InternalDelay": 2.0}, "Save the ss object"),
        ({**ABC, "Ts": 1.0, "ioDelay": 2.0}, "IODelay"),
        ({**ABC, "A": np.dstack([A, A]), "Ts": 1.0, "InputDelay": 2.0}, "cannot have delays"),
        ({**ABC, "A": A * 1j, "Ts": 1.0}, "A must be real"),
        ({**ABC, "B": B * np.nan, "Ts": 1.0}, "B must be finite"),
        ({**ABC, "C": np.ones((1, 3)), "Ts": 1.0}, "C must be a matrix of size any x 2"),
        ({**ABC, "D": "text", "Ts": 1.0}, "D must hold real numbers"),
        ({**ABC, "InputName": cell([["a", "b", "c"]]), "Ts": 1.0}, "must hold 2 names"),
        ({"A": A, "B": B}, "it holds s"),
    ],
)
def test_what_cannot_be_kept_is_refused(load, value, message):
    with pytest.raises((ControlArgument, ControlDimension), match=f"m.mat: .*{message}"):
        load({"s": value})


def test_the_ss_and_tf_pairs_that_matlab_saved_agree(external_data):
    ss, tf = (
        read_variables(external_data / f"matlab/dsverifier_benchmark_{kind}.mat")
        for kind in ("ss", "tf")
    )
    assert len(ss) == len(tf) == 92
    for name in ss:
        one = from_object(ss[name], None).statespace()
        other = from_object(tf[name.replace("_ss", "_tf")], None).statespace()
        assert one.dt == other.dt > 0
        for z in (Z, -1.5, 1.2):
            np.testing.assert_allclose(response(one, z), response(other, z), rtol=1e-11)


@pytest.mark.parametrize(
    ("file", "options", "sizes"),
    [
        ("matlab/mfl_statespace", {}, (3, 2, 3)),
        ("matlab/dsverifier_ss_models", {"name": "buck_boost_ss"}, (2, 1, 1)),
        ("plants/build", {"dt": 0}, (48, 1, 1)),
        ("plants/iss_small", {"dt": 0}, (270, 3, 3)),
    ],
)
def test_third_party_plants_load(external_data, file, options, sizes):
    sys = at.loadsys(external_data / file, **options)
    assert (sys.nstates, sys.ninputs, sys.noutputs, sys.dt) == (*sizes, 0)


def test_an_identified_model_gives_the_system_of_its_measured_inputs(tmp_path):
    values = {"A": 0.5, "B": 2.0, "C": 3.0, "D": 0.0, "K": 0.25}
    fields = {
        key: Opaque({"Value_": np.array([[x]])}, "param.Continuous") for key, x in values.items()
    }
    data = {"Structure": Opaque({**fields, "StateName": "flow"}, "pmodel.ss")}
    model = lti("idss", (1, 1), 0.1, data, {"Input": [[1]]})
    sys = at.loadsys(write(tmp_path / "s.mat", sys=model))
    assert (sys.dt, sys.state_labels[0]) == (0.1, "flow")
    assert response(sys, 2.0) == pytest.approx(6 / 1.5 / 2)


def test_matlabs_own_idss_loads(external_data):
    sys = at.loadsys(external_data / "matlab" / "idss.mat")
    assert (sys.nstates, sys.dt, sys.input_labels) == (4, 0, ["VelocityIn"])
    assert sys.output_labels == ["DistanceOut", "VelocityOut"]
    # It was identified on a vehicle, whose distance is the integral of its velocity.
    distance, velocity = response(sys, 1j)[:, 0]
    assert 1j * distance == pytest.approx(velocity, rel=0.1)
