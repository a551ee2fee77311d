import pickle

import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension

import anisotropy_toolbox as at

STEPS = np.random.default_rng(0).normal(size=(5, 2, 2))


@pytest.mark.parametrize("A", [list(STEPS), np.moveaxis(STEPS, 0, 2), STEPS.__getitem__])
def test_a_list_a_3d_array_and_a_function_are_the_same_system(A):
    system = pickle.loads(pickle.dumps(at.ltvss(A, [1, 0], [0, 1], 0, dt=0.5)))
    states = [np.zeros(2)]
    for k in range(4):
        states.append(STEPS[k] @ states[-1] + [k + 1, 0])
    response = at.simulate(system, [1, 2, 3, 4, 5])
    assert response.states == pytest.approx(np.transpose(states))
    assert response.time.tolist() == [0, 0.5, 1, 1.5, 2]
    assert np.array_equal(system.matrices(3)[0], STEPS[3])


def test_a_system_keeps_its_own_copies():
    A = np.array([[0.5]])
    system = at.ltvss(A, 1, 1, 0)
    A[0, 0] = system.matrices()[0][0, 0] = 9
    assert system.matrices()[0].item() == 0.5


@pytest.mark.parametrize(("given", "dt"), [(-1, True), (np.int64(2), 2), (np.array([[0.1]]), 0.1)])
def test_sample_times_may_be_written_as_matlab_stores_them(given, dt):
    assert at.ltvss(0.5, 1, 1, 0, given).dt == dt


def test_simulation_agrees_with_python_control_for_a_mimo_transfer_function():
    system = control.tf([[[1], [2, 1]]], [[[1, -0.5], [1, 0.2, 0.1]]], 0.1)
    w = np.random.default_rng(1).normal(size=(2, 30))
    assert at.simulate(system, w).outputs == pytest.approx(
        control.forced_response(system, U=w).outputs
    )


def test_tiny_numerator_coefficients_are_kept():
    outputs = at.simulate(control.tf([1e-15, 1e-15], [1, 0.5, 0.1], 1), [1, 0, 0]).outputs
    assert 1e15 * outputs == pytest.approx([0, 1, 0.5])


def test_a_dropout_removes_the_state_part_and_leaves_the_noise():
    system = at.dropout((0, 1, [[2], [3]], [[0], [0.5]]), 0.7, outputs=[0, 1])
    response = at.simulate(system, np.ones(4000), rng=0)
    works = ~response.dropped[0, 1:]
    assert response.outputs[:, 1:] == pytest.approx(np.array([2 * works, 3 * works + 0.5]))
    assert works.mean() == pytest.approx(0.7, abs=0.03)


def test_independent_dropouts_have_their_own_probabilities():
    system = at.dropout((0, 1, [[1], [1]], 0), [0.9, 0.4], outputs=[0, 1], independent=True)
    outputs = at.simulate(system, np.ones(4000), rng=0).outputs[:, 1:]
    assert np.cov(outputs) == pytest.approx(np.diag([0.09, 0.24]), abs=0.02)


def test_a_dropout_multiplies_noise_that_is_already_there():
    system = at.dropout(at.multnoise((0, 1, 2, 0), {"C": 1}), 0.6, outputs=0)
    response = at.simulate(system, np.ones(200), rng=0)
    assert np.abs(response.outputs[response.dropped[0]]).max() < 1e-14
    assert at.anorm(system, 0) ** 2 == pytest.approx(0.6 * (2**2 + 1))


def test_the_tu154_is_stable_and_its_dropouts_scale_the_measurements_only():
    (A, _, C, D), (_, _, full, same) = at.plants.tu154(0.9).matrices(), at.plants.tu154().matrices()
    assert np.abs(np.linalg.eigvals(A)).max() < 1
    assert C == pytest.approx(full * [[1], [1], [1], [1], [0.9], [0.9]]) and np.array_equal(D, same)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: at.plants.tu154(1.1), ControlArgument, "p must be at least 0 and at most 1"),
        (lambda: at.dropout((0, 1, 1, 0), [0.5, 0.5], [0]), ControlDimension, "p must be one"),
        (lambda: at.multnoise((0, 1, 1, 0), {"E": 1}), ControlArgument, r"terms\[0\] must be"),
        (lambda: at.multnoise((0, 1, 1, 0), {"A": [1, 2]}), ControlDimension, r'\["A"\] must be'),
        (lambda: at.ltvss(0, 1, 1, 0, dt=0), ControlArgument, "dt must be positive"),
        (lambda: at.ltvss(STEPS, [1, 0], [0, 1], 0), ControlDimension, "A must be square"),
        (lambda: at.ltvss([[[1]]] * 2, [[[1]]] * 3, 1, 0), ControlDimension, "A has 2, B has 3"),
        (lambda: at.ltvss(list(STEPS), [1, 0], [0, 1], 0).matrices(5), ControlArgument, "k must"),
        (lambda: at.simulate((2, 1, 1, 0), np.ones(2000)), at.SolverError, "overflows at step"),
        (lambda: at.simulate((0, 1, 1, 0), [1], rng="x"), ControlArgument, "rng must be"),
        (lambda: at.simulate(control.tf([1, 0], [1], 1), [1]), ControlArgument, "sys: .* proper"),
        (
            lambda: at.simulate(at.ltvss(lambda k: np.nan if k == 2 else 0, 1, 1, 0), np.ones(4)),
            ControlArgument,
            r"A\(2\) must be finite",
        ),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
