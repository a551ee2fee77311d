"""Every fast path gives what the general recursion gives for one record at a time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import anisotropy_toolbox as at
from anisotropy_toolbox.kalman.engine import settled
from tests.kalman.test_discrete import design, random_case, run

FIELDS = "x", "P", "z", "anomaly", "innovation", "whitened", "rejected", "missing", "loglik"
SIMPLE = {"memory": (), "delays": (), "anomalies": 0}


def assert_same(found, expected, trace=None):
    for name in FIELDS:
        value = getattr(found, name)
        if value is None:
            assert getattr(expected, name) is None
            continue
        if trace is not None:
            value = value[trace] if name == "loglik" else value[..., trace, :]
        assert_allclose(value, getattr(expected, name), rtol=1e-9, atol=1e-10, err_msg=name)


@given(seed=st.integers(0, 10**6), varying=st.booleans(), gate=st.sampled_from([None, 0.5]))
def test_the_kernel_agrees_with_the_plain_equations(seed, varying, gate):
    case = {**random_case(seed, varying=varying), "gate": gate}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ANISOTROPY_KERNELS", "never")
        plain = run(case)
    assert_same(run(case), plain)


@pytest.mark.parametrize("patterns", [1, 2, 35])
@pytest.mark.parametrize(
    ("options", "extra"),
    [(SIMPLE, {}), ({**SIMPLE, "varying": True}, {}), ({}, {}), (SIMPLE, {"gate": 0.9})],
)
def test_many_records_give_what_each_gives(options, extra, patterns):
    case, rng = random_case(0, **options), np.random.default_rng(0)
    y, u = rng.standard_normal((3, 35, 10)), rng.standard_normal((1, 35, 10))
    y[(rng.random((3, patterns, 10)) < 0.2)[:, np.arange(35) % patterns]] = np.nan
    est = design(**case, **extra)
    for method in (est.run, est.smooth):
        estimate = method(None, y, u)
        for trace in (0, 11, 34):
            assert_same(estimate, method(None, y[:, trace], u[:, trace]), trace)


@pytest.mark.parametrize("RN", [None, 1])
def test_many_records_of_a_continuous_plant_give_what_each_gives(RN):
    rng, t, times = np.random.default_rng(1), np.arange(8.0), [0.5, 3, 3, 6.2]
    est = at.kalmem((-1, [1, 1], 1, 0, 0), 1, RN, sampled=at.Sensor(1, 2))
    y, values = rng.standard_normal((1, 36, 8)), rng.standard_normal((1, 36, 4))
    y[0, 3, 2] = values[0, 5, 1] = np.nan
    for method in (est.run, est.smooth):
        estimate = method(t, RN and y, np.sin(t), (times, values))
        for trace in (3, 5, 35):
            single = method(t, RN and y[:, trace], np.sin(t), (times, values[:, trace]))
            assert_same(estimate, single, trace)
            assert_allclose(estimate.samples[0].whitened[:, trace], single.samples[0].whitened)


def test_many_records_with_a_diffuse_prior_keep_their_digits():
    case = {**random_case(2, p=1, **SIMPLE), "P0": 1e24 * np.eye(3)}
    y = np.random.default_rng(0).standard_normal((1, 32, 10))
    y[0, np.arange(32), np.arange(32) % 5] = np.nan
    many, one = design(**case).run(None, y, 0), design(**case).run(None, y[:, 7], 0)
    assert_allclose(many.x[:, 7, 5:], one.x[:, 5:], rtol=1e-9)
    assert_allclose(many.P[:, :, 7, 5:], one.P[..., 5:], rtol=1e-9)


def test_many_records_that_lose_their_digits_are_refused():
    y = np.full((1, 32, 202), np.nan)
    y[..., 0], y[..., -1], y[0, :5, 1:6] = 3, 2, np.where(np.eye(5), 1, np.nan)
    with pytest.raises(at.SolverError, match="loses its digits"):
        at.kalmem((1.5, 1, 1, 0, True), 1, 1, P0=1).run(None, y)


@pytest.mark.parametrize("options", [SIMPLE, {"memory": (), "m": 5}])
def test_a_settled_gain_gives_what_the_recursion_gives(options, monkeypatch):
    rng, est, leaps = np.random.default_rng(3), design(**random_case(3, **options)), []
    y, u = rng.standard_normal((3, 5003)), rng.standard_normal((1, 5003))
    y[1, 2500:] = np.nan
    leap = settled.leap
    monkeypatch.setattr(settled, "leap", lambda *given: leaps.append(leap(*given)) or leaps[-1])
    found = est.run(None, y, u)
    assert sum(belief is not None for belief in leaps) == 2
    monkeypatch.setattr(settled, "SHORTEST", 10**9)
    assert_same(found, est.run(None, y, u))


@pytest.mark.parametrize(("n", "p"), [(1, 1), (3, 2), (9, 10)])
def test_the_fast_kernel_hands_ill_conditioned_steps_to_the_general_one(n, p):
    """A delay that changes nothing sends every step to the general kernel."""
    case, rng = random_case(5, n, p, n + 1, **SIMPLE), np.random.default_rng(5)
    y = np.where(rng.random((p, 300)) < 0.3, np.nan, rng.standard_normal((p, 300)))
    y[:, 100:160] = np.nan  # an unstable mode makes the covariance huge again
    A = case["sys"][0] * 1.2 / np.abs(np.linalg.eigvals(case["sys"][0])).max()
    case |= {"sys": (A, *case["sys"][1:]), "P0": 1e12 * np.eye(n)}
    found, expected = (design(**case | {"delays": d}).run(None, y, 0) for d in (None, {0: 0}))
    assert_allclose(found.x[:, 20:], expected.x[:, 20:], rtol=1e-8, atol=1e-9)
    assert_allclose(found.P[..., 20:], expected.P[..., 20:], rtol=1e-8, atol=1e-20)


def test_a_long_record_of_gaps_is_a_prediction():
    estimate = at.kalmem((0.5, 1, 1, 0, True), 3, 1, x0=8).run(None, np.full(3000, np.nan))
    assert_allclose(estimate.x[0, :200], 8 * 0.5 ** np.arange(200))
    assert_allclose(estimate.P, 4)
    assert estimate.loglik == 0


def test_a_gain_that_creeps_is_not_taken_for_settled():
    P = at.kalmem((1, 1, 1, 0, True), 1e-14, 1e3, P0=1e-9).covariance(np.arange(20_000))
    assert_allclose(P[0, 0, -1], 1e-9 + 1e-14 * 19_999, rtol=1e-6)


def test_an_estimator_can_report_only_its_first_states():
    case = random_case(4, anomalies=0, memory=())
    est, whole = design(**case)._reporting(2), design(**case)
    for method in ("run", "smooth"):
        found, full = (getattr(e, method)(None, case["y"], case["u"]) for e in (est, whole))
        assert_allclose(found.x, full.x[:2])
        assert_allclose(found.P, full.P[:2, :2])
    assert est.stream().step(case["y"][:, 0], 0).shape == (2,)
    assert_allclose(est.filter.C, whole.filter.C[:5])
    assert_allclose(est.L, whole.L[:2])
