import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

import anisotropy_toolbox as at
from anisotropy_toolbox.anisotropic.norm.finite.gram import FiniteGram
from tests.reference import dense_norm, gram, random_blocks, system_of

LEVELS = [0, 1e-12, 1e-6, 1e-2, 1, 30, 1e3, 1e6, np.inf]


def dense(blocks, n, N, levels=LEVELS):
    values = np.linalg.eigvalsh(gram(blocks, n, N))
    return np.array([dense_norm(values, a) for a in levels])


def test_first_order_lag_has_its_known_norms():
    norms = at.anorm((0.5, 1, 1, 0), [0, 1, 5, np.inf], N=10)
    assert norms == pytest.approx([1.0824589, 1.3801432, 1.6885083, 1.875023], abs=1e-6)


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(0, 4),
    m=st.integers(1, 3),
    p=st.integers(1, 3),
    terms=st.integers(0, 2),
    N=st.integers(0, 12),
    varying=st.booleans(),
    radius=st.sampled_from([0.3, 0.95, 2.0]),
    scale=st.sampled_from([1e-8, 1, 1e8]),
)
def test_norm_agrees_with_the_dense_gram_matrix(seed, n, m, p, terms, N, varying, radius, scale):
    steps = N + 1 if varying else 1
    blocks = random_blocks(np.random.default_rng(seed), n, m, p, terms, steps, radius)
    blocks[:, :, n:] *= scale
    norms = at.anorm(system_of(blocks, n), LEVELS, N)
    assert norms == pytest.approx(dense(blocks, n, N), rel=1e-7, abs=0)


@pytest.mark.parametrize("pole", [0.2, 0.999, 1.0, -1.5])
def test_long_horizons_agree_with_the_toeplitz_matrix(pole):
    impulse = np.append(0, pole ** np.arange(300.0))
    values = linalg.svdvals(np.tril(linalg.toeplitz(impulse))) ** 2
    for a in LEVELS:
        assert at.anorm((pole, 1, 1, 0), a, 300) == pytest.approx(dense_norm(values, a), rel=1e-7)


def test_zero_and_isometric_systems_have_one_norm_for_every_level():
    assert not at.anorm((0.5, 1, 0, 0), LEVELS, 7).any()
    assert not at.anorm((0.5, 1, 1, 0), LEVELS, 0).any()
    assert at.anorm([[0.6, 0.8], [-0.8, 0.6]], LEVELS, 7) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_outputs_whose_squares_leave_the_floats_are_rescaled(scale):
    assert at.anorm((0.5, 1, scale, 0), 1, 10) / scale == pytest.approx(1.3801432, rel=1e-7)


def test_stored_steps_give_the_default_horizon_and_a_function_needs_one():
    poles = [0.5, -0.2, 0.9, 0.1]
    stored = at.ltvss([[[pole]] for pole in poles], 1, 1, 0)
    computed = at.ltvss(poles.__getitem__, 1, 1, 0)
    assert at.anorm(stored, 1) == at.anorm(computed, 1, N=3)
    with pytest.raises(ControlArgument, match="Give N"):
        at.anorm(computed, 1)
    with pytest.raises(ControlDimension, match="sys stores 4 steps"):
        at.anorm(stored, 1, N=4)


def test_a_small_difference_of_systems_keeps_its_digits():
    plant = control.ss([[0.5, 0.3], [-0.2, 0.7]], [[1], [2]], [[1, -1]], 0, True)
    assert at.anorm(plant - plant, 1, 30) < 1e-13
    difference = at.anorm(plant * (1 + 2**-23) - plant, 1, 30)
    assert difference == pytest.approx(2**-23 * at.anorm(plant, 1, 30), rel=1e-7)


def test_a_companion_form_with_clustered_poles_keeps_its_digits():
    num, den = signal.butter(6, 0.05)
    impulse = signal.sosfilt(signal.butter(6, 0.05, output="sos"), np.eye(201)[0])
    values = linalg.svdvals(np.tril(linalg.toeplitz(impulse))) ** 2
    norm = at.anorm(control.tf(num, den, True), 5, 200)
    assert norm == pytest.approx(dense_norm(values, 5), rel=1e-7)


def test_unstable_modes_that_cancel_are_refused_rather_than_left_to_rounding():
    plant = control.ss(2, 1, 1, 0, True)
    with pytest.raises(at.SolverError, match="cancel"):
        at.anorm(plant * 0.1 * 3 - plant * 0.3 + 1, 1, 100)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (((0.5, 1, 1, 0), -1, 5), ControlArgument, "a must be at least 0"),
        (((0.5, 1, 1, 0), np.nan, 5), ControlArgument, "a must be a number"),
        (((0.5, 1, 1, 0), 1, 2.5), ControlArgument, "N must be a whole number"),
        (((0.5, 1, 1, 0), 1, -1), ControlArgument, "N must be at least 0"),
        (((0.5, 1, 1, 0), 1, 10**10), ControlArgument, "N = 1e.10 is past the limit"),
        ((np.ones((1, 30)), 1, 10**7), ControlArgument, "GiB of memory"),
        (((2, 1, 1, 0), 1, 2000), at.SolverError, "overflows on the horizon N = 2000"),
        ((control.ss(-1, 1, 1, 0), 1, 5), ControlArgument, "c2d"),
        (((np.nan, 1, 1, 0), 1, 5), ControlArgument, "sys: A must be finite"),
        (((0.5, 1j, 1, 0), 1, 5), ControlArgument, "sys: B must be real"),
        (((np.eye(2), [1, 2, 3], [1, 0], 0), 1, 5), ControlDimension, "sys: B must be a matrix"),
    ],
)
def test_bad_input_names_its_cause(arguments, error, message):
    with pytest.raises(error, match=message):
        at.anorm(*arguments)


@pytest.mark.parametrize(("B", "C"), [([1, 0], [1, 1]), ([1, 1], [1, 0])])
def test_an_unstable_mode_that_plays_no_part_does_not_overflow(B, C):
    system, expected = (np.diag([0.5, 2]), B, C, 0), at.anorm((0.5, 1, 1, 0), 1, 2000)
    assert at.anorm(system, 1, 2000) == pytest.approx(expected, rel=1e-8)
    assert at.worstcase(system, 1, 2000).gain == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("steps", [1, 6])
def test_the_energy_of_a_constant_input_is_the_sum_of_the_gram_matrix_blocks(steps):
    blocks = random_blocks(np.random.default_rng(0), 3, 2, 2, terms=1, steps=steps)
    found = FiniteGram(blocks, 3, 5).constant_input_energy()
    assert found == pytest.approx(gram(blocks, 3, 5).reshape(6, 2, 6, 2).sum(axis=(0, 2)))
