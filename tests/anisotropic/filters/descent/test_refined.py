import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import anisotropy_toolbox as at
from anisotropy_toolbox._thesis import TABLES
from anisotropy_toolbox.anisotropic.filters.descent.barrier import pole_barrier
from anisotropy_toolbox.anisotropic.filters.descent.family import family_of
from anisotropy_toolbox.anisotropic.filters.problem import Problem
from tests.anisotropic.filters.descent.dense import best_causal, best_first_order
from tests.anisotropic.plants import DOUBLE_INTEGRATOR, random_plant
from tests.reference import system_of

DRIVEN = at.dropout((0.98, [1, 1, 0], [1, 1], [[0, 0, 0], [0, 0, 1]]), 0.9, [1])
LEAK = "ignore:The guarantee covers u = 0 only"


@pytest.mark.parametrize("form", ["current", "delayed", "static"])
@pytest.mark.parametrize(
    ("N", "varying", "observer"), [(6, True, False), (6, False, True), (None, False, False)]
)
def test_adjoint_gradients_agree_with_finite_differences(form, N, varying, observer):
    _, blocks = random_plant(0, terms=2, radius=0.5)
    family = family_of(Problem(blocks, 2, 1, 0.4, N, form, varying, observer))
    rng = np.random.default_rng(1)
    theta, direction = 0.05 * rng.normal(
        size=(2, 7 if varying else 1, family.rows, len(family.regressor[0]))
    )
    (error,) = family.errors
    gram = error.gram(theta)
    gradient = error.gradient(theta, gram.response(gram.optimum(0.4, 1e-13).q))
    up, down = (error.gram(theta + h * direction).optimum(0.4, 1e-13).upper for h in (1e-4, -1e-4))
    assert np.sum(gradient * direction) == pytest.approx((up - down) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("n", [2, 40])
def test_the_stability_barrier_has_the_gradient_it_claims(n):
    family = family_of(Problem(random_plant(0, n=n)[1], n, 1, 0.4, 6, "current", False))
    theta, direction = np.random.default_rng(2).normal(size=(2, 1, n + 2, n + 1)) * 0.55 / n**0.5
    theta = family.parameters(theta)
    up, down = (pole_barrier(family, 0.99, theta + h * direction)[0] for h in (1e-6, -1e-6))
    slope = pole_barrier(family, 0.99, theta)[1]
    assert np.sum(slope * direction) == pytest.approx((up - down) / 2e-6)


@pytest.mark.parametrize("a", [0, 1.5])
def test_a_varying_filter_and_its_lower_bound_meet_the_best_of_all_causal_filters(a):
    plant = at.dropout((0.9, [1, 0], [1, 1], [[0, 0], [0, 1]]), 0.7, [1])
    design, best = at.anifilt(plant, 1, a, 4, varying=True), best_causal(0.9, 0.7, a, 4)
    assert best * (1 - 1e-3) <= design.info.lower <= best * (1 + 1e-7)
    assert best * (1 - 1e-7) <= design.gamma <= best * (1 + 1e-3)


@pytest.mark.parametrize("p", TABLES)
def test_tu154_filters_beat_the_thesis_and_come_near_their_lower_bound(p):
    plant = at.plants.tu154(p)
    fixed = at.anifilt(plant, 2, 100, 200, form="delayed")
    free = at.anifilt(plant, 2, 100, 200, form="delayed", varying=True)
    assert fixed.gamma < 0.87 * TABLES[p][1][1]
    assert np.abs(fixed.filter.poles()).max() < 1 and not fixed.filter.D.any()
    assert fixed.info.lower <= free.gamma <= 1.0001 * free.info.lower


def test_the_current_form_of_the_tu154_meets_its_lower_bound():
    design = at.anifilt(at.plants.tu154(0.99), 2, 100, 200, varying=True)
    assert design.gamma <= 1.0002 * design.info.lower


@pytest.mark.parametrize(("a", "index"), [(0, 0), (np.inf, 2)])
def test_h2_and_h_infinity_filters_beat_the_thesis_in_their_own_norms(a, index):
    design = at.anifilt(at.plants.tu154(0.97), 2, a, 200, form="delayed", maxiter=160)
    assert design.gamma < TABLES[0.97][index][index]


PROBLEMS = {
    "seed": st.integers(0, 10**6),
    "form": st.sampled_from(["current", "delayed", "static"]),
    "horizon": st.sampled_from([(None, False), (5, False), (5, True)]),
    "a": st.sampled_from([0, 0.3, np.inf]),
    "known": st.sampled_from([[], [0]]),
}


@pytest.mark.filterwarnings(LEAK)
@settings(max_examples=8)
@given(**PROBLEMS)
def test_refinement_lies_between_its_lower_bound_and_the_lmi_design(seed, form, horizon, a, known):
    plant, _ = random_plant(seed, terms=2, radius=0.4, noise=0.1)
    options = {"form": form, "varying": horizon[1], "known": known}
    design = at.anifilt(plant, 1, a, horizon[0], **options)
    lmi = at.anifilt(plant, 1, a, horizon[0], method="lmi", **options)
    start = at.anifilt(plant, 1, a, horizon[0], maxiter=0, **options)
    assert design.gamma <= start.gamma * (1 + 1e-7)
    assert design.gamma <= lmi.gamma * (1 + (1e-3 if a == np.inf else 1e-6))
    assert max(design.info.lower, start.info.lower) <= min(design.gamma, lmi.gamma) * (1 + 1e-7)
    assert lmi.gamma <= lmi.info.bound


@pytest.mark.filterwarnings(LEAK)
@settings(max_examples=6)
@given(**PROBLEMS)
def test_the_norm_does_not_depend_on_the_units_of_the_signals(seed, form, horizon, a, known):
    plant, blocks = random_plant(seed, terms=1, radius=0.7, noise=0.1)
    x1, x2, z, y, w, u = 10 ** np.random.default_rng(seed).uniform(-4, 4, 6)
    rows, columns = np.array([x1, x2, z, z, y]), [1 / x1, 1 / x2, u if known else w, w, w]
    options = {"form": form, "varying": horizon[1], "known": known}
    rescaled = at.anifilt(
        system_of(rows[:, None] * blocks * columns, 2), 1, a, horizon[0], **options
    )
    expected = z * w * at.anifilt(plant, 1, a, horizon[0], **options).gamma
    assert rescaled.gamma == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings(LEAK)
def test_a_known_input_costs_a_dropout_plant_nothing():
    design = at.anifilt(DRIVEN, 1, 0.5, known=[0])
    assert design.gamma == pytest.approx(best_first_order(0.98, [0.9], 0.5), rel=1e-5)
    assert design.gamma < at.anifilt(DRIVEN, 1, 0.5, known=[0], method="lmi").gamma
    error = at.errorsys(DRIVEN, 1, design.filter, known=[0])
    assert at.anorm(error, 0.5) == pytest.approx(design.gamma)


@pytest.mark.filterwarnings(LEAK)
@pytest.mark.parametrize("form", ["current", "delayed"])
@pytest.mark.parametrize("varying", [False, True])
def test_known_inputs_and_a_known_start_stay_out_of_the_mean_error(form, varying):
    plant, blocks = random_plant(4, terms=1)
    design = at.anifilt(plant, 1, 2, 11, form=form, varying=varying, known=[0], maxiter=30)
    x, u, outputs = np.array([3.0, -1.0]), np.cos(np.arange(12)), []
    for value in u:
        x, output = np.split(blocks[0, 0] @ [*x, value, 0, 0], [2])
        outputs.append(output)
    z, y = np.split(np.transpose(outputs), [2])
    y[:, 5] = np.nan
    assert design.run(y, u, x0=[3, -1]).z == pytest.approx(z)


def test_a_static_filter_at_level_zero_is_the_regression_coefficient():
    design = at.anifilt((0.5, [1, 0], [1, 1], [[0, 0], [0, 1]]), 1, 0, form="static")
    assert design.filter.nstates == 0
    assert design.filter.D.item() == pytest.approx((4 / 3) / (4 / 3 + 1))


def test_a_constant_filter_serves_a_time_varying_plant():
    plant, _ = random_plant(3, steps=8)
    constant = at.anifilt(plant, 1, 1, varying=False)
    assert np.abs(constant.filter.poles()).max() < 1
    assert constant.info.lower == pytest.approx(at.anifilt(plant, 1, 1).gamma, rel=1e-6)
    assert constant.gamma < at.anorm(at.errorsys(plant, 1, np.zeros((2, 1))), 1)


def test_an_unstable_plant_needs_a_horizon_only_if_its_noise_grows_with_its_state():
    steady = at.anifilt(at.multnoise(DOUBLE_INTEGRATOR, {"D": [[0, 0], [0, 0.1]]}), 1, 0.2)
    assert steady.error.nstates == 2 and steady.gamma <= steady.info.lower * 1.001
    dropping = at.dropout(DOUBLE_INTEGRATOR, 0.9, [1])
    assert at.anifilt(dropping, 1, 1, 30).gamma < np.inf
    with pytest.raises(at.InfeasibleError, match="dropouts grow with its state"):
        at.anifilt(dropping, 1, 0.2)
    with pytest.raises(at.InfeasibleError, match="static filter"):
        at.anifilt(DOUBLE_INTEGRATOR, 1, 0.2, form="static")


def test_dropouts_on_a_stable_mode_leave_an_unstable_plant_filterable():
    plant = (
        np.diag([1.1, 0.5]),
        np.eye(2, 4),
        [[1, 1], [1, 0], [0, 1]],
        np.eye(3, 4, 1) * [0, 0, 1, 1],
    )
    design = at.anifilt(at.dropout(plant, 0.8, [2]), 2, 0.1)
    assert design.error.nstates == 3 and design.gamma <= 1.01 * design.info.lower


def test_a_state_that_the_norm_ignores_does_not_stall_the_descent():
    # At step 0 the state is at rest, so the estimate 0 is exact whatever the observer gain.
    assert at.anifilt((2, [1, 0], [1, 1], [[0, 0], [0, 1]]), 1, 1, 0).gamma < 1e-3
