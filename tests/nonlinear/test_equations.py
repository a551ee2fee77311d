"""The kernels against the same steps in plain NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from anisotropy_toolbox.kalman import equations as kalman
from anisotropy_toolbox.nonlinear import equations
from anisotropy_toolbox.nonlinear.discrete import kernel
from anisotropy_toolbox.nonlinear.hamiltonian.collocation_kernel import hamiltonian

SIZES = given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3))


def draw(rng, n, m, k):
    """A point, the plant's value and slope, the error, and the weights ``W``, ``Q`` and ``S``."""
    arrays = [rng.standard_normal(shape) for shape in (2 * n + k, n + m, (n + m, n + k), m)]
    roots = [rng.standard_normal((size, size + 2)) for size in (n, m, k)]
    return *arrays, *(root @ root.T for root in roots)


def field(point, value, slope, curvature, error, v0, W, Q, S):
    arguments = point, value, slope, curvature, Q @ error, Q, v0, W, S, np.zeros(len(S), bool)
    return hamiltonian(*(argument[None] for argument in arguments))[0]


@SIZES
def test_the_kernel_is_hamiltons_equations_and_their_variation(seed, n, m):
    rng = np.random.default_rng(seed)
    z, value, slope, error, W, Q, S = draw(rng, n, m, 0)
    curvature = rng.standard_normal((n + m, n, n))
    found = field(z, value, slope, curvature, error, np.zeros(0), W, Q, S)
    p, f_x, phi_x = z[n:], slope[:n], slope[n:]
    rates = equations.hamilton_equations(p, value[:n], f_x, error, phi_x, W, Q)
    matrix = equations.variational_equations(
        p, f_x, curvature[:n], error, phi_x, curvature[n:], W, Q
    )
    assert_allclose(found @ np.append(z, 1), np.concatenate(rates), atol=1e-10)
    assert_allclose(found[:, :-1], matrix, atol=1e-10)


@SIZES
def test_the_kernel_eliminates_the_input_by_the_maximum_condition(seed, n, m):
    point, value, slope, error, W, Q, S = draw(np.random.default_rng(seed), n, m, 2)
    v0, p, old, B, D = np.ones(2), point[n : 2 * n], point[2 * n :], slope[:n, n:], slope[n:, n:]
    found = field(point, value, slope, np.zeros((n + m, n + 2, n + 2)), error, v0, W, Q, S)
    v = equations.best_input(p, B, error + D @ old, D, v0, Q, S)
    f, error = value[:n] + B @ (v - old), error - D @ (v - old)
    rates = equations.hamilton_equations(p, f, slope[:n, :n], error, slope[n:, :n], W, Q)
    assert_allclose(found @ np.append(point[: 2 * n], 1), np.concatenate([*rates, v]), atol=1e-8)


@SIZES
def test_the_discrete_kernels_are_kalmans_steps(seed, n, m):
    rng = np.random.default_rng(seed)
    x, (A, G, S) = rng.standard_normal(n), rng.standard_normal((3, n, n))
    C, F = rng.standard_normal((m, n)), rng.standard_normal((m, m))
    expected = kalman.predict(x, S, A, G)[1]
    kernel.predict(A @ S, G, np.zeros((0, 0)), S)
    assert_allclose(S, expected, atol=1e-10)
    found = np.full((3, m), np.nan)
    found[0] = np.where(rng.random(m) < 0.3, np.nan, rng.standard_normal(m))
    step = kalman.correct(x, S, found[0].copy(), C, F)
    kernel.correct(x, S, C @ S, F, found)
    assert_allclose(np.vstack([x, S]), np.vstack([step.x, step.S]), atol=1e-9)
    assert_allclose(found, [step.innovation, step.whitened, step.deviations], atol=1e-9)
