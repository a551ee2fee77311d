import control
import numpy as np
import pytest
from control import ControlArgument
from hypothesis import given
from hypothesis import strategies as st

import anisotropy_toolbox as at
from anisotropy_toolbox.numerics.coupled import CoupledLyapunov
from tests.anisotropic.links.references import TRACKER, enumerated_gram, random_plant, scalar_plant
from tests.reference import dense_norm
from validation.benchmarks.links import frequency_norm

LINKS = [
    [at.Link(0.7)],
    [at.Link(0.8, 5)],
    [at.Link(0.6, 1, [1])],
    [at.Link(0.5, 1)],
    [at.Link(1)],
    [at.Link(0.6, 3, [1]), at.Link(0.9, outputs=[0])],
]


@pytest.fixture(scope="module")
def lossless():
    return at.anifilt(TRACKER, 1, 0.3).filter


@given(seed=st.integers(0, 10**6), links=st.sampled_from(LINKS), n=st.integers(1, 3))
def test_the_norm_agrees_with_the_enumeration_of_all_loss_patterns(seed, links, n):
    rng, count = np.random.default_rng(seed), 6 // len(links)
    A, _, C, _ = plant = random_plant(rng, n, 2, 1.2)
    H, G = 0.4 * rng.standard_normal((n, 2)), rng.standard_normal((1, 2))

    def skipping(y, lost):
        x, estimates = np.zeros((n, y.shape[2])), []
        for sample, gone in zip(y, lost.T, strict=True):
            r = (sample - C[1:] @ x) * ~gone[:, None]
            estimates.append(C[:1] @ x + G @ r)
            x = A @ x + H @ r
        return np.array(estimates)

    values = np.linalg.eigvalsh(enumerated_gram(plant, 2, links, count, skipping))
    error = at.errorsys(plant, 2, (A - H @ C[1:], H, C[:1] - G @ C[1:], G), link=links)
    for a, digits in [(0, 1e-12), (1, 1e-9), (np.inf, 1e-9)]:
        assert at.anorm(error, a, count - 1) == pytest.approx(dense_norm(values, a), rel=digits)


@pytest.mark.parametrize("link", [at.Link(0.8), at.Link(0.8, 5), at.Link(0.5)])
def test_the_stationary_norm_agrees_with_the_spectrum_of_the_jump_system(lossless, link):
    error = at.errorsys(TRACKER, 1, lossless, link=link)
    assert at.anorm(error, 0.3) == pytest.approx(frequency_norm(error, 0.3, 1024), rel=1e-7)
    assert at.anibound(error, 0.3, 0.3)
    assert not at.anibound(error, 0.3, 0.15)


def test_a_perfect_link_and_the_filters_coordinates_change_nothing(lossless):
    plain = at.anorm(at.errorsys(TRACKER, 1, lossless), 0.3)
    assert at.anorm(at.errorsys(TRACKER, 1, lossless, link=at.Link(1)), 0.3) == pytest.approx(plain)
    moved = control.similarity_transform(lossless, np.array([[1, 2], [-3, 0.5]]))
    errors = [at.errorsys(TRACKER, 1, filt, link=at.Link(0.8, 5)) for filt in (lossless, moved)]
    assert at.anorm(errors[1], 0.3) == pytest.approx(at.anorm(errors[0], 0.3))


def test_a_time_varying_observer_has_the_variance_of_its_own_recursion():
    gains, p = np.array([0.2, 0.9, 0.5, 0.7]), 0.75
    filt = at.ltvss((1.1 - gains)[None, None], gains[None, None], 1, 0)
    variances = [0.0]
    for H in gains[:-1]:
        variances.append(1 + (p * (1.1 - H) ** 2 + (1 - p) * 1.21) * variances[-1] + p * H**2)
    error = at.errorsys(scalar_plant(1.1), 1, filt, link=at.Link(p))
    assert at.anorm(error, 0) ** 2 == pytest.approx(np.mean(variances) / 2)


def test_an_error_that_is_stable_only_in_the_mean_has_no_norm():
    error = at.errorsys(scalar_plant(2), 1, (0, 2, 1, 0), link=at.Link(0.7))  # 0.3 * 4 > 1
    with pytest.warns(UserWarning, match="not mean-square stable"):
        assert at.anorm(error, 0.1) == np.inf
    with pytest.raises(at.InfeasibleError):
        at.worstcase(error, 0.1)


@pytest.mark.parametrize("link", [at.Link(0.8, 5), at.Link(0.6, 1.2)])
def test_simulate_draws_the_links_losses_and_meets_the_worst_case(lossless, link):
    error = at.errorsys(TRACKER, 1, lossless, link=link)
    worst = at.worstcase(error, 0.3)
    assert worst.gain == pytest.approx(at.anorm(error, 0.3), rel=1e-6)
    w = worst.sample(40000, rng=0)
    response = at.simulate(error, w, rng=1)
    fitted = at.Link.fit(~response.dropped)
    assert (fitted.p, fitted.burst) == pytest.approx((link.p, link.burst), rel=0.05)
    gain = np.linalg.norm(response.outputs) / np.linalg.norm(w)
    assert gain == pytest.approx(worst.gamma, rel=0.15)


@pytest.mark.parametrize("n", [3, 15])
def test_coupled_lyapunov_equations_agree_with_their_recursion(n):
    F = np.random.default_rng(n).standard_normal((4, n, n)) * 0.5 / np.sqrt(n)
    reads, writes = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    X = identity = np.tile(np.eye(n), (2, 1, 1))
    for _ in range(300):
        X = identity + (F @ X[reads] @ F.mT).reshape(2, 2, n, n).sum(axis=0)
    assert CoupledLyapunov(F, reads, writes).solve(identity) == pytest.approx(X, abs=1e-9)
    assert not CoupledLyapunov(1.9 * F, reads, writes).is_stable


def test_bad_input_names_its_cause(lossless):
    link = at.Link(0.9)
    with pytest.raises(ControlArgument, match="filt must be an observer"):
        at.errorsys(TRACKER, 1, (0.5, 1, 1, 0), link=link)
    with pytest.raises(ControlArgument, match="filt must be an observer"):
        at.errorsys(TRACKER, 1, 0.9 * lossless, link=link)
    with pytest.raises(ControlArgument, match="without dropout"):
        at.errorsys(at.dropout(TRACKER, 0.9, [1]), 1, lossless, link=link)
    with pytest.raises(ControlArgument, match="plant switches with the losses"):
        at.anifilt(at.errorsys(TRACKER, 1, lossless, link=link), 1, 0)
