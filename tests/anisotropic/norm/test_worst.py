import pickle

import control
import numpy as np
import pytest
from control import ControlArgument

import anisotropy_toolbox as at
from tests.reference import gram, random_blocks, system_of


def noisy(steps=1):
    blocks = random_blocks(np.random.default_rng(3), 2, 2, 2, terms=1, steps=steps, radius=0.7)
    return system_of(blocks, 2), blocks


@pytest.mark.parametrize("a", [0, 1e-4, 2, 20])
@pytest.mark.parametrize("steps", [1, 7])
def test_the_covariance_has_the_anisotropy_and_attains_the_norm(a, steps):
    system, blocks = noisy(steps)
    worst = pickle.loads(pickle.dumps(at.worstcase(system, a, 6)))
    impulses = np.eye(14).reshape(14, 7, 2).swapaxes(1, 2)
    G = np.transpose([at.simulate(worst.filter, v).outputs.T.ravel() for v in impulses])
    covariance, Lambda = G @ G.T, gram(blocks, 2, 6)
    found = -np.linalg.slogdet(14 * covariance / np.trace(covariance))[1] / 2
    assert [found, worst.anisotropy] == pytest.approx([a, a], rel=1e-6, abs=1e-12)
    assert np.sum(Lambda * covariance) / np.trace(covariance) == pytest.approx(worst.gamma**2)
    assert covariance @ (np.eye(14) - worst.q * Lambda) == pytest.approx(np.eye(14), abs=1e-9)


def test_the_stationary_spectrum_has_the_mean_anisotropy_and_attains_the_norm():
    system = control.ss([[0.5, 0.4], [-0.4, 0.6]], np.eye(2), [[1, 2]], [[0.5, 0]], 0.1)
    worst = at.worstcase(system, 0.4)
    circle = np.exp(2j * np.pi * np.arange(4000) / 4000)
    G, F = (np.moveaxis(part(circle, squeeze=False), 2, 0) for part in (worst.filter, system))
    power = np.sum(np.abs(G) ** 2) / 4000
    assert np.log(power / 2) - np.linalg.slogdet(G)[1].mean() == pytest.approx(0.4, rel=1e-7)
    assert np.sum(np.abs(F @ G) ** 2) / 4000 / power == pytest.approx(worst.gamma**2, rel=1e-7)
    assert worst.filter.dt == 0.1


@pytest.mark.parametrize(("a", "N", "runs", "steps"), [(3, 9, 600, None), (0.3, None, 1, 20000)])
def test_simulated_gain_is_the_norm(a, N, runs, steps):
    system, rng = noisy()[0], np.random.default_rng(0)
    worst = at.worstcase(system, a, N)
    records = [worst.sample(steps, rng) for _ in range(runs)]
    energy = sum(np.sum(at.simulate(system, w, rng).outputs ** 2) for w in records)
    assert np.sqrt(energy / np.sum(np.square(records))) == pytest.approx(worst.gamma, rel=0.03)


@pytest.mark.parametrize("N", [None, 10])
def test_an_infinite_level_attains_the_h_infinity_norm(N):
    assert at.worstcase((0.5, 1, 1, 0), np.inf, N).gain == pytest.approx(1.875023 if N else 2, 1e-4)


def test_a_static_gain_has_a_white_worst_case():
    worst = at.worstcase(np.diag([1, 2]), 0.5)
    assert worst.filter.nstates == 0 and worst.gain == pytest.approx(1.9216113)


def test_what_has_no_worst_case_is_refused():
    with pytest.raises(at.InfeasibleError, match="not stable"):
        at.worstcase((2, 1, 1, 0), 1)
    with pytest.raises(ControlArgument, match="steps must be at most N . 1 = 6"):
        at.worstcase((2, 1, 1, 0), 1, 5).sample(7)


def test_isometry_is_the_gram_matrix_being_the_identity():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    lossless = (rotation[:3, :3], rotation[:3, 3:], rotation[3:, :3], rotation[3:, 3:])
    assert at.isisometric(lossless) and not at.isisometric(lossless, N=4)
    assert at.isisometric(at.multnoise(0.6, {"D": 0.8}), N=3)
    assert not at.isisometric(np.diag([0.6, np.sqrt(1.64)]))  # only its mean eigenvalue is 1
    assert not at.isisometric((0, 1, 0.6, 0.8))  # Delta = 1, but M is not 0
    assert not at.isisometric((2, 1, 1, 0))
