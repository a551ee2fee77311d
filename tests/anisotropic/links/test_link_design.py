import pickle
from pathlib import Path

import numpy as np
import pytest
from control import ControlArgument

import anisotropy_toolbox as at
from anisotropy_toolbox.anisotropic.filters.links.refine import Gains
from anisotropy_toolbox.anisotropic.filters.problem import pose
from anisotropy_toolbox.estimation.fixed import FixedGainStream
from tests.anisotropic.links.references import (
    TRACKER,
    enumerated_gram,
    patterns,
    random_plant,
    responses,
    scalar_plant,
)
from tests.reference import dense_norm
from validation.benchmarks.links import by_finite_differences, frequency_norm

BURSTS = at.Link(0.8, 5)
TWO = [at.Link(0.8, 2, [0, 2]), at.Link(0.7, outputs=[1])]
DRIVEN = random_plant(np.random.default_rng(1), 2, 4, 1.05, m=3)


@pytest.fixture(scope="module")
def tracker():
    return at.anifilt(TRACKER, 1, 0.3, link=BURSTS)


@pytest.fixture(scope="module")
def driven():
    return at.anifilt(DRIVEN, 4, 0.2, link=TWO, depth=2, known=[0], maxiter=5)


def gappy(count):
    rng = np.random.default_rng(2)
    y = np.where(rng.random((4, count)) < 0.15, np.nan, rng.standard_normal((4, count)))
    return y, rng.standard_normal((1, count))


@pytest.mark.parametrize(("pole", "p"), [(0.9, 0.5), (1.25, 0.37), (1.25, 1)])
def test_white_noise_gives_the_root_of_the_modified_riccati_equation(pole, p):
    # P = A^2 P + 1 - p A^2 P^2 / (P + 1), since a measurement arrives with probability p.
    P = np.roots([1 - (1 - p) * pole**2, -(pole**2), -1]).max()
    design = at.anifilt(scalar_plant(pole), 1, 0, link=at.Link(p), depth=0, form="delayed")
    assert design.gamma == pytest.approx(np.sqrt(P / 2), rel=1e-10)
    assert design.info.H[0, 0].tolist() == pytest.approx([pole * P / (P + 1), 0], rel=1e-9)
    assert design.info.method == "riccati"
    assert not design.info.G.any()


@pytest.mark.parametrize(("a", "depth"), [(0, 0), (0, 1), (0.3, 1)])
def test_a_general_optimiser_finds_no_better_gains(a, depth):
    design = at.anifilt(TRACKER, 1, a, link=BURSTS, depth=depth)
    start = at.anifilt(TRACKER, 1, 0.05, link=BURSTS, depth=depth)
    assert design.gamma == pytest.approx(by_finite_differences(start, a), rel=1e-5)
    assert design.gamma == pytest.approx(frequency_norm(design.error, a, 1024), rel=1e-7)


@pytest.mark.parametrize("N", [None, 5])
def test_the_gradient_agrees_with_finite_differences(N):
    design = at.anifilt(DRIVEN, 4, 0, link=TWO, depth=1)
    gains = Gains(pose(DRIVEN, 4, 0.4, N, "current", None, ())[0], design._chain)
    theta = design._gains
    step = 1e-4 * np.random.default_rng(0).standard_normal(theta.shape) * gains.free
    gram = gains.gram(theta)
    slope = np.sum(gains.gradient(theta, gram.response(gram.optimum(0.4, 1e-12).q)) * step)
    up, down = (gains.gram(theta + s).optimum(0.4, 1e-12).upper for s in (step, -step))
    assert slope == pytest.approx((up - down) / 2, rel=1e-3)
    up, down = (gains.barrier(theta + s)[0] for s in (step, -step))
    assert np.sum(gains.barrier(theta)[1] * step) == pytest.approx((up - down) / 2, rel=1e-3)


@pytest.mark.parametrize("form", ["current", "delayed"])
def test_a_finite_horizon_has_the_norm_of_run_and_a_bound_that_no_estimator_beats(form):
    plant = ([[1.05]], [[1, 0]], [[1], [1]], [[0, 0], [0, 0.5]])
    design = at.anifilt(plant, 1, 0.3, 4, link=BURSTS, depth=2, form=form)

    def run(y, lost):
        records = np.where(lost, np.nan, y.T)
        return np.array([design.run(record).z for record in records]).T

    Lambda = enumerated_gram(plant, 1, [BURSTS], 5, run)
    assert design.gamma == pytest.approx(dense_norm(np.linalg.eigvalsh(Lambda), 0.3), rel=1e-8)
    Sigma = np.linalg.inv(np.eye(10) - at.worstcase(design.error, 0.3, 4).q * Lambda)
    z, y = (responses(plant, 5) @ np.linalg.cholesky(Sigma)).swapaxes(0, 1)
    least = 0.0
    for lost, chance in patterns([BURSTS], 1, 5):
        for k in range(5):
            seen = y[~lost[0] & (np.arange(5) < k + (form == "current"))]
            least += chance * np.sum((z[k] - z[k] @ np.linalg.pinv(seen) @ seen) ** 2)
    assert 0.97 < design.info.lower / np.sqrt(least / np.trace(Sigma)) <= 1


def test_the_lower_bound_is_below_the_time_varying_kalman_filter_and_deep_designs(tracker):
    lost = np.random.default_rng(0).random((200, 2000)) < 0.5
    P = np.zeros(2000)
    for gone in lost:
        P = 1.1**2 * np.where(gone, P, P / (P + 1)) + 1
    shallow = at.anifilt(scalar_plant(1.1), 1, 0, link=at.Link(0.5), depth=0, form="delayed")
    assert (
        0.95 < shallow.info.lower / np.sqrt(P.mean() / 2) < 1.02 < shallow.gamma**2 * 2 / P.mean()
    )
    deep = at.anifilt(TRACKER, 1, 0.3, link=BURSTS, depth=15)
    assert at.anifilt(TRACKER, 1, 0.3).gamma < tracker.info.lower < deep.gamma < tracker.gamma


@pytest.mark.parametrize("a", [0.3, np.inf])
def test_a_perfect_link_gives_the_lossless_optimum(a):
    design = at.anifilt(TRACKER, 1, a, link=at.Link(1), maxiter=5)
    assert [design.gamma, design.info.lower] == pytest.approx(
        [at.anifilt(TRACKER, 1, a).gamma] * 2, rel=1e-4
    )


def test_the_design_does_not_depend_on_units(tracker):
    A, B, C, D = (np.array(part, dtype=float) for part in TRACKER)
    x, out = np.array([1e5, 1e-3]), np.array([[1e-4], [1e3]])
    plant = (A * x[:, None] / x, B * x[:, None], out * C / x, out * D)
    design = at.anifilt(plant, 1, 0.3, link=BURSTS)
    assert design.gamma == pytest.approx(1e-4 * tracker.gamma, rel=1e-5)
    assert design.info.lower == pytest.approx(1e-4 * tracker.info.lower, rel=1e-3)


def test_a_link_that_is_too_poor_is_told_what_would_do():
    with pytest.raises(at.InfeasibleError, match=r"least p .* 0\.36\."):  # 1 - 1 / 1.25^2
        at.anifilt(scalar_plant(1.25), 1, 0.3, link=at.Link(0.3), depth=0)
    with pytest.raises(at.InfeasibleError, match=r"burst=2\.778\)"):  # 1 / 0.36
        at.anifilt(scalar_plant(1.25), 1, 0.3, link=at.Link(0.9, 4), depth=1)


def test_montecarlo_meets_both_norms(tracker):
    table = at.montecarlo(tracker, 200, 500, confidence=0.999, rng=0)
    for row, a in [("white", 0), ("worst", 0.3)]:
        assert table.low[row] < at.anorm(tracker.error, a) < table.high[row]


def test_run_makes_the_error_of_the_error_system_whatever_the_known_input(driven):
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((7, 60))
    expected, outputs = (
        at.simulate(driven.error, inputs[1:], rng),
        at.simulate(DRIVEN, inputs).outputs,
    )
    y = outputs[1:].copy()
    y[0, expected.dropped[0]] = y[1, expected.dropped[1]] = np.nan  # y[2] is in the lost packet.
    assert outputs[0] - driven.run(y, inputs[:1]).z[0] == pytest.approx(expected.outputs[0])


def test_streams_and_both_implementations_of_run_agree(driven, monkeypatch):
    y, u = gappy(40)
    expected = driven.run(y, u).z.T
    for stream in (driven.stream(), FixedGainStream(driven._fixed_gain())):
        steps = [stream.step(*sample) for sample in zip(y.T, u.T, strict=True)]
        assert np.array(steps) == pytest.approx(expected)
    monkeypatch.setenv("ANISOTROPY_KERNELS", "never")
    assert driven.run(y, u).z.T == pytest.approx(expected)
    step = driven._fixed_gain()
    assert step.figure.recompute(step) == pytest.approx(driven.gamma)


@pytest.mark.parametrize("kernels", ["always", "never"])
def test_gaps_far_worse_than_the_link_bring_a_warning(tracker, monkeypatch, kernels):
    monkeypatch.setenv("ANISOTROPY_KERNELS", kernels)
    tracker.run(np.where(np.arange(600) % 25 < 5, np.nan, 0))
    with pytest.warns(UserWarning, match="far worse than the design's link"):
        tracker.run(np.where(np.arange(600) % 50 > 0, np.nan, 0))
    design = at.anifilt(TRACKER, 1, 0, link=at.Link(0.8))
    with pytest.warns(UserWarning, match="after 13 losses in a row"):  # 813 * 0.16 * 0.2^12 < 1e-6
        design.run(np.repeat([0, np.nan, 0], [600, 15, 10]))


def test_the_switched_filter_can_be_tried_on_another_link_or_plant(tracker):
    assert at.anorm(at.errorsys(TRACKER, 1, tracker.filter), 0.3) == pytest.approx(tracker.gamma)
    other = at.Link(0.6, 2)
    tried = at.errorsys(TRACKER, 1, tracker.filter, link=other)
    assert at.anorm(tried, 0.3) > at.anifilt(TRACKER, 1, 0.3, link=other).gamma
    damped = ([[1, 0.1], [0, 0.7]], *TRACKER[1:])

    def run(y, lost):
        return np.array([tracker.run(record).z for record in np.where(lost, np.nan, y.T)]).T

    values = np.linalg.eigvalsh(enumerated_gram(damped, 1, [other], 4, run))
    tried = at.errorsys(damped, 1, tracker.filter, link=other)
    assert at.anorm(tried, 1, 3) == pytest.approx(dense_norm(values, 1), rel=1e-8)


def test_a_design_saves_loads_and_pickles(driven, tmp_path):
    at.savedesign(tmp_path / "design.mat", driven)
    for copy in (at.loaddesign(tmp_path / "design.mat"), pickle.loads(pickle.dumps(driven))):
        assert repr(copy) == repr(driven)
        assert np.array_equal(copy.run(*gappy(20)).z, driven.run(*gappy(20)).z)


def test_a_file_of_format_version_2_still_loads(tracker):
    saved = at.loaddesign(Path(__file__).with_name("tracker_version2.mat"))
    assert saved.links == tracker.links
    assert at.anorm(saved.error, 0.3) == pytest.approx(saved.gamma)
    assert saved.gamma == pytest.approx(tracker.gamma, rel=1e-5)


def test_an_undriven_integrator_brings_a_warning_and_a_stable_filter():
    biased = (np.diag([0.5, 1]), [[1, 0], [0, 0]], [[1, 0], [1, 1]], [[0, 0], [0, 1]])
    with pytest.warns(UserWarning, match="slow to forget"):
        design = at.anifilt(biased, 1, 0, link=BURSTS)
    known_bias = at.anifilt(scalar_plant(0.5), 1, 0, link=BURSTS)
    assert 1 <= design.gamma / known_bias.gamma < 1.005


def test_the_default_depth_gives_way_to_the_limit_and_any_other_is_refused():
    plant = random_plant(np.random.default_rng(0), 5, 4, 0.9)
    links = [at.Link(0.9, 2, [row]) for row in range(4)]
    with pytest.warns(UserWarning, match="depth is lowered to 1"):
        assert at.anifilt(plant, 4, 0, link=links).depth == 1
    with pytest.raises(ControlArgument, match="depth = 1000000 .* limit of 400"):
        at.anifilt(plant, 4, 0, link=links, depth=10**6)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"form": "static"}, ControlArgument, 'form="current"'),
        ({"N": 5, "varying": True}, ControlArgument, "varying=False"),
        ({"depth": -1}, ControlArgument, "depth must be"),
        ({"gamma": 0.1}, at.InfeasibleError, "no filter is below"),
    ],
)
def test_bad_options_name_their_cause(options, error, message):
    with pytest.raises(error, match=message):
        at.anifilt(TRACKER, 1, 0.3, link=BURSTS, **options)
