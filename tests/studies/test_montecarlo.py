import numpy as np
import pytest
from control import ControlArgument
from scipy.linalg import toeplitz

import anisotropy_toolbox as at
from tests.reference import gram

PLANT = at.dropout((0.8, [1, 0], [1, 1], [[0, 0], [0, 0.5]]), 0.8, [1])


@pytest.fixture(scope="module")
def design():
    return at.anifilt(PLANT, 1, 3, 9, maxiter=30)


def test_intervals_cover_the_exact_gains_as_often_as_they_claim(design):
    Lambda = gram(design.error._model.blocks.first(10, ""), design.error.nstates, 9)
    coloured = np.kron(toeplitz(np.sqrt(1 - np.exp(-3 / 9)) ** np.arange(10)), np.eye(2))
    assert at.anisotropy(coloured) == pytest.approx(3)
    exact = np.sqrt([np.trace(Lambda) / 20, np.sum(Lambda * coloured) / 20, design.gamma**2])
    tables = [at.montecarlo(design, 300, confidence=0.8, rng=seed) for seed in range(100)]
    coverage = np.mean([(t.low <= exact) & (exact <= t.high) for t in tables], axis=0)
    assert coverage == pytest.approx([0.8] * 3, abs=0.12)
    assert tables[0].anisotropy.tolist() == pytest.approx([0, 3, 3])


def test_a_stationary_design_meets_its_two_norms():
    stationary = at.anifilt(PLANT, 1, 0.3, maxiter=30)
    table = at.montecarlo(stationary, 100, 500, rng=0)
    expected = at.anorm(stationary.error, [0, 0.3])
    assert table.gain[["white", "worst"]].tolist() == pytest.approx(expected, rel=0.02)
    assert table.equals(at.montecarlo(stationary, 100, 500, rng=0))


def test_bad_input_names_its_cause(design):
    with pytest.raises(ControlArgument, match="design must come from anifilt"):
        at.montecarlo(PLANT)
    with pytest.raises(ControlArgument, match="steps must be the design's horizon"):
        at.montecarlo(design, steps=50)
    with pytest.raises(ControlArgument, match="runs times steps"):
        at.montecarlo(design, 10**12)


def test_runs_of_a_few_steps_show_the_steady_state_of_a_slow_filter():
    slow = at.anifilt((1, [1e-5, 0], [1, 1], [[0, 0], [0, 1]]), 1, 1e-6)
    table = at.montecarlo(slow, 4000, 3, confidence=0.999, rng=0)
    for row, a in [("white", 0), ("worst", 1e-6)]:
        assert table.low[row] < at.anorm(slow.error, a) < table.high[row]
