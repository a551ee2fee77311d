import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from scipy.optimize import minimize

import anisotropy_toolbox as at
from anisotropy_toolbox.systems.model import split
from tests.anisotropic.plants import DOUBLE_INTEGRATOR, random_plant
from tests.reference import frequency_norm


def transfer_matrix(blocks, n, N):
    """The map from the record of w to the outputs, shape (steps, outputs, l)."""
    m = blocks.shape[3] - n
    state, outputs = np.zeros((n, m * (N + 1))), []
    for k in range(N + 1):
        step = blocks[k % len(blocks), 0] @ np.vstack([state, np.eye(m, m * (N + 1), k * m)])
        state = step[:n]
        outputs.append(step[n:])
    return np.array(outputs)


def best_causal_norm(blocks, n, ny, a, N, form):
    """Minimise over every entry of a causal matrix and q, from the Kalman filter by regression."""
    F = transfer_matrix(blocks, n, N)
    Fz, Fy = np.concatenate(F[:, :-ny]), np.concatenate(F[:, -ny:])
    steps = np.tri(N + 1, k=-(form == "delayed"))
    causal = np.kron(steps, np.ones((F.shape[1] - ny, ny))) > 0
    l = Fz.shape[1]

    def objective(entries):
        K = np.zeros(causal.shape)
        K[causal] = entries
        error = Fz - K @ Fy
        values, vectors = np.linalg.eigh(error.T @ error)
        grid = np.linspace(-30, 10, 41)
        for _ in range(8):  # the dual form, on a shrinking grid of eta - lambda_max
            gaps = values[-1] * np.exp(grid)[:, None] + values[-1] - values
            bounds = gaps[:, -1] + values[-1] - np.exp(np.log(gaps).mean(axis=1) - 2 * a / l)
            best = np.clip(bounds.argmin(), 1, 39)
            grid = np.linspace(grid[best - 1], grid[best + 1], 41)
        worst = vectors / gaps[best] @ vectors.T / np.sum(1 / gaps[best])
        return bounds[best], (-2 * error @ worst @ Fy.T)[causal]

    found = minimize(objective, np.zeros(causal.sum()), jac=True, method="BFGS", tol=1e-10)
    return np.sqrt(found.fun)


@pytest.mark.parametrize("form", ["current", "delayed"])
@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (1, {"steps": 5}), (2, {"radius": 1.4}), (3, {"ny": 2, "n": 3}), (4, {"n": 0})],
)
def test_the_design_equals_convex_minimisation_over_all_causal_filters(seed, options, form):
    plant, blocks = random_plant(seed, **options)
    ny = options.get("ny", 1)
    design = at.anifilt(plant, ny, 1.5, 4, form=form, varying=True)
    best = best_causal_norm(blocks, plant.nstates, ny, 1.5, 4, form)
    assert design.gamma == pytest.approx(best, rel=1e-6)
    assert design.info.lower == pytest.approx(best, rel=1e-6)


def test_measurements_without_noise_reach_the_convex_minimum():
    _, blocks = random_plant(5, n=3, ny=2)
    blocks[..., -2:, 3:] = 0
    design = at.anifilt(split(blocks[0, 0], 3), 2, 1.5, 4, varying=True)
    assert design.gamma == pytest.approx(best_causal_norm(blocks, 3, 2, 1.5, 4, "current"), 1e-6)


@pytest.mark.parametrize("radius", [0.8, 1.5])
def test_level_zero_is_the_kalman_filter(radius):
    plant, blocks = random_plant(6, n=3, radius=radius)
    A, B, C, D = split(blocks[0, 0], 3)
    Cz, Cy, Dz, Dy = C[:2], C[2:], D[:2], D[2:]
    P = linalg.solve_discrete_are(A.T, Cy.T, B @ B.T, Dy @ Dy.T, s=B @ Dy.T)
    innovation = Cy @ P @ Cy.T + Dy @ Dy.T
    info = at.anifilt(plant, 1, 0).info
    assert info.H == pytest.approx((A @ P @ Cy.T + B @ Dy.T) / innovation, rel=1e-8)
    assert info.G == pytest.approx((Cz @ P @ Cy.T + Dz @ Dy.T) / innovation, rel=1e-8)
    assert np.allclose(info.W, A) and np.allclose(info.F, Cz) and np.allclose(info.Gamma, Cy)


def test_infinite_level_is_the_h_infinity_optimum():
    # For a random walk in unit noise, the optimal levels are 1 (current) and sqrt(2) (delayed).
    walk = (1, [1, 0], [1, 1], [[0, 0], [0, 1]])
    assert at.anifilt(walk, 1, np.inf).gamma == pytest.approx(1, rel=1e-6)
    assert at.anifilt(walk, 1, np.inf, form="delayed").gamma == pytest.approx(2**0.5, rel=1e-6)


@given(
    seed=st.integers(0, 10**6),
    a=st.sampled_from([0, 0.01, 0.5, 4, np.inf]),
    form=st.sampled_from(["current", "delayed"]),
    radius=st.sampled_from([0.5, 1.3]),
)
def test_the_stationary_design_meets_its_bound_in_any_units(seed, a, form, radius):
    plant, blocks = random_plant(seed, n=3, radius=radius)
    design = at.anifilt(plant, 1, a, form=form)
    assert design.info.lower == pytest.approx(design.gamma, rel=2e-6)
    assert np.abs(design.filter.poles()).max() < 1
    states, z, y, w = np.split(10 ** np.random.default_rng(seed).uniform(-4, 4, 6), [3, 4, 5])
    scaled = blocks[0, 0] * np.r_[states, z, z, y][:, None] / np.r_[states, w, w, w]
    other = at.anifilt(split(scaled, 3), 1, a, form=form)
    assert other.gamma == pytest.approx(design.gamma * z[0] / w[0], rel=2e-6)


def test_the_stationary_design_is_the_limit_of_finite_ones():
    plant, _ = random_plant(7)
    long = at.anifilt(plant, 1, 0.3 * 4001, 4000, varying=True)
    assert at.anifilt(plant, 1, 0.3).gamma == pytest.approx(long.gamma, rel=1e-3)


@pytest.mark.parametrize(("N", "varying"), [(None, None), (50, None), (50, True)])
def test_a_double_integrator_has_a_stable_error_system(N, varying):
    filt, err, gamma, info = at.anifilt(DOUBLE_INTEGRATOR, 1, 0.2, N, varying=varying)
    assert err.nstates == 2 and info.lower <= gamma
    assert (
        at.anorm(err, 0.2, N) == gamma == at.anorm(at.errorsys(DOUBLE_INTEGRATOR, 1, filt), 0.2, N)
    )
    if N is None:
        assert gamma == pytest.approx(frequency_norm(*control.ssdata(err), 0.2), rel=1e-6)
    if not varying:
        assert np.abs(err.poles()).max() < 1 and filt.dt == 0.1


def test_a_strongly_unstable_plant_works_on_a_long_horizon():
    plant = (2, [1, 0], [1, 1], [[0, 0], [0, 1]])
    design = at.anifilt(plant, 1, 0, 3000, varying=True)
    assert design.gamma == pytest.approx(np.sqrt((1 + 5**0.5) / 8), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"N": 10}, {"method": "lmi"}])
def test_an_undetectable_plant_is_refused(options):
    with pytest.raises(at.InfeasibleError, match="not detectable.*mode at 2"):
        at.anifilt((2, [1, 0], [1, 0], [[0, 0], [0, 1]]), 1, 1, **options)


def test_a_repeated_noiseless_sensor_changes_nothing():
    A, B, Cz, Cy = [[0.5, 1], [0, 0.8]], [[1, 0], [0, 1]], [0, 1], [1, 0]
    once = at.anifilt((A, B, [Cz, Cy], 0), 1, 0.3)
    twice = at.anifilt((A, B, [Cz, Cy, Cy], 0), 2, 0.3)
    assert [twice.gamma, twice.info.lower] == pytest.approx([once.gamma] * 2, rel=1e-6)


@pytest.mark.parametrize("N", [None, 20])
def test_an_output_that_is_measured_exactly_has_no_error(N):
    plant = (0.9, 1, [1, 1], 0)
    assert at.anifilt(plant, 1, 1, N).gamma < 1e-9


def test_a_constant_bias_that_no_noise_excites_still_gets_a_stable_filter():
    biased = (np.diag([0.5, 1]), [[1, 0], [0, 0]], [[1, 0], [1, 1]], [[0, 0], [0, 1]])
    with pytest.warns(UserWarning, match="noise was added"):
        design = at.anifilt(biased, 1, 0)
    assert np.abs(design.filter.poles()).max() < 1
    assert design.gamma == pytest.approx(np.sqrt(0.531129 / 2), rel=1e-4)


def integrators(n, dt, noise=0.1):
    """A chain driven by white noise; its second state is estimated from its noisy first."""
    chain = control.c2d(control.ss(np.eye(n, k=1), np.eye(n)[:, -1:], np.eye(n), 0), dt)
    return chain.A, np.c_[chain.B, np.zeros(n)], np.eye(n)[[1, 0]], np.diag([0, noise])


@pytest.mark.parametrize(("n", "dt"), [(2, 0.03), (3, 0.001), (3, 0.03), (3, 1)])
def test_no_h_infinity_bound_exceeds_what_other_coordinates_achieve(n, dt):
    A, B, C, D = integrators(n, dt)
    mixing = np.random.default_rng(0).standard_normal((n, n))
    designs = [
        at.anifilt((T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T), D), 1, np.inf)
        for T in (np.eye(n), mixing, np.logspace(-4, 4, n)[:, None] * mixing)
    ]
    gammas, lowers = [d.gamma for d in designs], [d.info.lower for d in designs]
    assert max(lowers) <= min(gammas) * (1 + 1e-8)
    assert max(gammas) <= min(lowers) * (1 + (1e-6 if dt > 0.01 else 2e-4))


@pytest.mark.parametrize("a", [0.3, np.inf])
def test_an_unstable_zero_in_the_noise_path_does_not_stop_the_search_short(a):
    # y = x + 0.1 w vanishes for w = (-9.5)^k, where z = -0.1 w; and zhat = y has that error.
    design = at.anifilt((0.5, 1, [1, 1], [0, 0.1]), 1, a)
    assert [design.gamma, design.info.lower] == pytest.approx([0.1, 0.1], rel=1e-6)


def test_a_dead_sensor_leaves_the_norm_of_the_plant():
    design = at.anifilt((0.9, 1, [1, 0], 0), 1, np.inf)
    assert [design.gamma, design.info.lower] == pytest.approx([10, 10], rel=1e-6)


@pytest.mark.parametrize("a", [0.3, np.inf])
def test_a_frequency_that_the_sensor_misses_sets_the_bound(a):
    # An alternating force leaves the sampled position at rest, and the speed at dt / 2.
    with pytest.warns(UserWarning, match="noise was added"):
        design = at.anifilt(integrators(2, 0.1, noise=0), 1, a)
    assert design.info.lower == pytest.approx(0.05 * np.sqrt(-np.expm1(-a)), rel=1e-6)
    assert design.gamma == pytest.approx(design.info.lower, rel=2e-3)


@pytest.mark.parametrize("form", ["current", "static"])
@pytest.mark.parametrize("seed", range(6))
def test_an_error_that_vanishes_has_the_bound_zero_and_no_warning(seed, form, recwarn):
    _, blocks = random_plant(seed, n=2, m=1, ny=3)  # three sensors give both states and the noise
    design = at.anifilt(split(blocks[0, 0], 2), 3, 0.3, form=form)
    assert design.info.lower <= design.gamma < 1e-6 and not recwarn


@pytest.mark.parametrize("seed", range(8))
def test_spare_sensors_without_noise_of_their_own_stabilise_the_filter(seed):
    # Three sensors and two noises give the state and the noise exactly, but one step too late.
    _, blocks = random_plant(seed, n=5, m=2, nz=1, ny=3, radius=1.5)
    design = at.anifilt(split(blocks[0, 0], 5), 3, np.inf, form="delayed")
    direct = np.linalg.norm(blocks[0, 0, 5, 5:])
    assert [design.gamma, design.info.lower] == pytest.approx([direct] * 2, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_slow_state_that_is_known_exactly_leaves_the_feedthrough(seed):
    rng = np.random.default_rng(seed)
    B, C, D = 1e-3 * rng.normal(size=(2, 2)), rng.normal(size=(3, 2)), rng.normal(size=(3, 2))
    A = 0.999 * np.eye(2) + B @ np.linalg.solve(D[1:], C[1:])  # the noise path has stable zeros
    design = at.anifilt((A, B, C, D), 2, 1, form="delayed")
    assert [design.gamma, design.info.lower] == pytest.approx([at.anorm(D[:1], 1)] * 2, rel=1e-6)


def test_rounding_in_the_entropy_does_not_end_the_search_early():
    # Five slow, unstable states behind one sensor leave the Riccati solution seven digits.
    rng = np.random.default_rng(1541)
    for _ in range(6):
        S = rng.normal(size=(7, 8))
        S[:5] = 3e-4 * S[:5] + np.eye(5, 8)
        units = 10 ** rng.uniform(-4, 4, (3, 5))
        scaled = [S * np.r_[x, 1, 1][:, None] / np.r_[x, 1, 1, 1] for x in units]
        designs = [at.anifilt(split(plant, 5), 1, 0.01) for plant in scaled]
        assert max(d.gamma for d in designs) <= min(d.info.lower for d in designs) * (1 + 1e-5)


def test_a_tracker_survives_the_trip_through_a_transfer_function():
    A, B = [[1, 0.1], [0, 1]], [[0.005, 0], [0.1, 0]]
    plant = control.ss(A, B, [[1, 0], [1, 0]], [[0, 0], [0, 0.2]], 0.1)
    expected = at.anifilt(plant, 1, 0.3).gamma
    assert at.anifilt(control.tf(plant), 1, 0.3).gamma == pytest.approx(expected)
