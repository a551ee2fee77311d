"""No prior on the first state, a prior on the last, and the running estimate of the first."""

import control
import numpy as np
import pytest
from control import ControlArgument
from numpy.testing import assert_allclose

import anisotropy_toolbox as at
from tests.nonlinear.references import PENDULUM, FineGrid, disguised

A, G, C, D = np.array([[0, 1], [-2, -0.5]]), np.array([[0.0], [1]]), np.eye(1, 2), np.zeros((1, 1))
T, RN, INF = np.linspace(0, 2, 5), np.eye(1) / 20, np.inf
Y = np.array([[1, 0.3, -0.8, -0.2, 0.6]])
FORMS = pytest.mark.parametrize("form", [control.ss, disguised])


def run(estimator, form, **options):
    return estimator(form(A, G, C, D), T, Y, 1, RN, G=G, u=0, **options)


@FORMS
@pytest.mark.parametrize(
    ("first", "last"), [([INF, INF], None), ([0.5, INF], [INF, 0.1]), ([1, 2], [0.01, 0.2])]
)
def test_the_smoother_is_least_squares_with_the_priors_that_exist(form, first, last):
    grid, options = FineGrid(A, G, C, D, RN, T, Y).with_prior(0, [3, -7], first), {}
    if last:
        grid, options = grid.with_prior(-1, [1, 2], last), {"xT": [1, 2], "PT": np.diag(last)}
    found = run(at.nlsmooth, form, x0=[3, -7], P0=np.diag(first), **options)
    for value, expected in zip((found.x, found.P, found.cost), grid.solve(), strict=True):
        assert_allclose(value, expected, atol=1e-4, rtol=1e-4)


@FORMS
@pytest.mark.parametrize("method", ["optimal", "shooting", "mixed", "local"])
@pytest.mark.parametrize("first", [[INF, INF], [0.5, INF], [0.5, 2]])
def test_the_filter_and_its_first_state_are_least_squares_up_to_each_sample(form, method, first):
    found = run(at.nlfilt, form, x0=[3, -7], P0=np.diag(first), method=method)
    assert_allclose(found.P[..., 0], np.diag(first))
    for k in (1, 4):
        grid = FineGrid(A, G, C, D, RN, T[: k + 1], Y[:, : k + 1], 200)
        x, P, _ = grid.with_prior(0, [3, -7], first).solve()
        assert_allclose(found.x[:, k], x[:, -1], atol=3e-4)
        assert_allclose(found.P[..., k], P[..., -1], atol=3e-4)
        if method != "local":
            assert_allclose(found.memory[0][:, k], x[:, 0], atol=3e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_no_prior_is_the_limit_of_wide_ones_in_any_units_and_from_any_guess(unit):
    t = np.linspace(0, 2, 21)
    y = PENDULUM.record(t)
    wide = at.nlsmooth(PENDULUM.sys, t, y, 0.5, 0.01, x0=[2, 0], P0=1e8 * np.eye(2), G=G)
    scaled = control.nlsys(
        lambda t, x, u, params: [x[1], unit * PENDULUM.force(*(x / unit))],
        lambda t, x, u, params: x[0] / unit,
        states=2,
        outputs=1,
    )
    arguments, prior = (scaled, t, y, 0.5, 0.01), {"x0": [unit, -unit], "P0": INF, "G": unit * G}
    found, filtered = at.nlsmooth(*arguments, **prior), at.nlfilt(*arguments, **prior)
    assert_allclose(found.x / unit, wide.x, atol=1e-5)
    assert_allclose(found.P / unit**2, wide.P, atol=1e-5)
    assert_allclose(filtered.memory[0][:, -1] / unit, wide.x[:, 0], atol=1e-5)


def test_positions_at_both_ends_determine_a_growing_mode_without_any_data():
    t, ends = np.linspace(0, 1, 11), np.diag([0, INF])
    plant = control.ss([[0, 1], [100, 0]], G, C, D)
    found = at.nlsmooth(plant, t, np.nan * t, 0, 1, u=0, x0=[1, 0], P0=ends, xT=[2, 0], PT=ends)
    expected = (np.sinh(10 * (1 - t)) + 2 * np.sinh(10 * t)) / np.sinh(10)
    assert_allclose(found.x[0], expected, atol=1e-6)


def test_a_stream_without_a_prior_gives_what_the_local_filter_gives():
    t = np.linspace(0, 1, 11)
    y, prior = np.where(t < 0.15, np.nan, PENDULUM.record(t)), {"x0": [1, 0], "P0": INF, "G": G}
    whole = at.nlfilt(PENDULUM.sys, t, y, 0.5, 0.01, method="local", **prior)
    stream = at.nlstream(PENDULUM.sys, 0.5, 0.01, **prior)
    for k in range(len(t)):
        assert_allclose(stream.step(y[k], t=t[k]), whole.x[:, k], atol=1e-4)
        assert_allclose(stream.P, whole.P[..., k], rtol=1e-4)
    assert np.isinf(whole.P[0, 0]).tolist() == (t < 0.15).tolist()


@pytest.mark.parametrize("estimator", [at.nlfilt, at.nlsmooth])
@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize(
    ("output", "names"), [(lambda x: x[0], "b"), (lambda x: np.sinh(x[0] + 0.3 * x[1]), "a, b")]
)
def test_a_state_that_nothing_determines_is_named(estimator, dt, output, names):
    plant = control.nlsys(
        lambda t, x, u, params: 0.9 * x, lambda t, x, u, params: output(x), states=["a", "b"], dt=dt
    )
    with pytest.raises(ControlArgument, match=f"Neither the data nor a prior determine {names}:"):
        estimator(plant, T, Y, np.eye(2), 1, x0=0, P0=INF)


def test_a_first_sample_that_no_state_explains_leaves_the_state_undetermined():
    plant = control.nlsys(lambda t, x, *_: x, lambda t, x, *_: np.tanh(x), states=1, dt=True)
    y = np.array([1.1, 0.7, 0.6])
    found = at.nlfilt(plant, None, y, 0, 0.01, x0=0, P0=INF)
    assert found.P[0, 0, 0] == INF
    assert_allclose(found.x[0, 1:], np.arctanh([0.9, 0.8]), atol=1e-5)


def test_a_terminal_prior_is_checked():
    with pytest.raises(ControlArgument, match="xT and PT go together"):
        run(at.nlsmooth, control.ss, x0=0, P0=0, xT=[1, 2])
    with pytest.raises(ControlArgument, match="xT cannot be met"):
        at.nlsmooth((-1, 1, 1, 0), T, Y, 0, 1, u=0, x0=0, P0=0, xT=1, PT=0)
