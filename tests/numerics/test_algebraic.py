import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from slycot.exceptions import SlycotError

from anisotropy_toolbox import SolverError
from anisotropy_toolbox.anisotropic.norm.doubling_kernel import doubled_entropy
from anisotropy_toolbox.anisotropic.norm.search import Search
from anisotropy_toolbox.numerics import algebraic
from anisotropy_toolbox.numerics.exponentials import linear_hold, noise_integral
from anisotropy_toolbox.numerics.observability import hidden_modes
from tests.reference import dense_norm


@pytest.mark.parametrize(("n", "discrete"), [(4, True), (4, False), (70, True)])
def test_riccati_agrees_with_scipy_and_leaves_its_arguments_alone(n, discrete):
    rng = np.random.default_rng(n)
    A, B = np.asfortranarray(rng.normal(size=(n, n)) / np.sqrt(n)), rng.normal(size=(n, 2))
    kept, weights = A.copy(), (np.eye(n), np.eye(2), B / n / 4)
    peer = linalg.solve_discrete_are if discrete else linalg.solve_continuous_are
    X = algebraic.riccati(A, B, *weights, discrete)[0]
    assert X == pytest.approx(peer(A, B, *weights[:2], s=weights[2]), rel=1e-7, abs=1e-8)
    assert np.array_equal(A, kept)


def test_lyapunov_tells_a_pole_near_the_circle_from_one_outside():
    pole, one = 1 - 2.0**-30, np.ones((1, 1))
    assert algebraic.lyapunov(pole * one, one, True).item() == pytest.approx(1 / (1 - pole**2))
    with pytest.raises(SolverError, match="unstable"):
        algebraic.lyapunov(2 * one, one, True)


def test_hidden_modes_do_not_depend_on_units():
    A, C = np.array([[2, 0, 0], [0, 1, 1e-9], [0, 0, 1]]), np.array([[0, 1e-7, 0]])
    assert hidden_modes(A, C) == pytest.approx([2])


@pytest.mark.parametrize("q", [1e-9, 0.1, 0.2499, 0.2501, 0.6, 30])
def test_doubling_gives_the_entropy_integral_or_says_infeasible(q):
    squares = 1 / np.abs(np.exp(2j * np.pi * np.arange(20000) / 20000) - 0.5) ** 2
    expected = -np.log1p(-q * squares).mean() if q < 0.25 else np.inf
    found = doubled_entropy(np.array([[0.5, 1]]), np.diag([1.0, 0]), float(q), np.empty((1, 1)))
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


@given(seed=st.integers(0, 10**6), spread=st.floats(1e-9, 10), exponent=st.floats(-12, 6))
def test_the_search_brackets_the_norm_of_any_spectrum(seed, spread, exponent):
    values, a = np.exp(spread * np.random.default_rng(seed).normal(size=40)), 10**exponent

    def entropy(q):
        return -np.log1p(-q * values).mean() if q * values.max() < 1 else np.inf

    found, exact = Search(entropy, values.mean()).minimize(a / 20), dense_norm(values, a) ** 2
    assert exact * (1 - 2e-8) <= found.lower <= exact * (1 + 1e-12)
    assert exact * (1 - 1e-12) <= found.upper <= exact * (1 + 2e-8)


def test_discretisation_has_its_closed_forms_for_a_stiff_pole_and_an_integrator():
    assert noise_integral(np.array([[-1e6]]), np.eye(1), 1.0)[1].item() == pytest.approx(5e-7)
    assert np.ravel(linear_hold(np.zeros((1, 1)), np.eye(1), 3.0)) == pytest.approx([1, 1.5, 1.5])


def test_a_failure_that_slycot_has_no_words_for_is_a_solver_error():
    with pytest.raises(SolverError, match="INFO value 4"), algebraic.guarded("an equation"):
        raise SlycotError("Caught unhandled nonzero INFO value 4", 4)


def test_a_good_guess_needs_few_evaluations():
    values, visited = np.append(np.full(999, 0.01), 1), []

    def entropy(q):
        visited.append(q)
        return -np.log1p(-q * values).mean() if q < 1 else np.inf

    q = Search(entropy, values.mean()).minimize(1e-3).q
    visited.clear()
    found = Search(entropy, values.mean()).minimize(1e-3, guess=q * (1 - 1e-4))
    assert found.upper == pytest.approx(dense_norm(values, 0.5) ** 2, rel=1e-7)
    assert len(visited) <= 10


def test_the_lower_bound_allows_for_values_of_q_that_cannot_be_decided():
    values = np.array([0.2, 1])

    def entropy(q):
        return np.inf if q >= 1 else np.nan if q > 0.9 else -np.log1p(-q * values).mean()

    found = Search(entropy, values.mean()).minimize(np.inf)
    assert found.lower <= 1 < found.upper == pytest.approx(1 / 0.9)
