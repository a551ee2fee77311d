"""Plants for the minimax tests, and risks computed without the toolbox's own machinery."""

import numpy as np
from scipy.integrate import solve_ivp, trapezoid
from scipy.linalg import block_diag, solve_continuous_lyapunov

import anisotropy_toolbox as at

CLASSES = ("bias", "markov", "any")
RINGING = (np.array([[0, 1], [-1, -0.2]]), np.array([[0.0], [1]]), np.array([[1.0, 0]]), 0)
SPIRAL = (np.array([[0.9, 0.3], [-0.3, 0.9]]), *RINGING[1:], 1)


def scalar_pair(a=1.0):
    return at.relative((-a, 1, 1, 0), (-a, 1, 1, 0))


def random_plant(seed, n=3, p=2, slowest=-0.3):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    A += (slowest - np.linalg.eigvals(A).real.max()) * np.eye(n)
    return A, rng.standard_normal((n, n)), rng.standard_normal((p, n)), 0


def with_markov_errors(A, G, C, K, d, r, rates):
    """The dynamics and the noise intensity of the estimation error and the sensors' errors."""
    p, n = C.shape
    F, W = np.zeros((2, n + p, n + p))
    F[:n, :n], F[:n, n:], F[n:, n:] = A - K @ C, -K, -np.diag(rates)
    W[:n, :n], W[n:, n:] = G @ G.T + r * K @ K.T, np.diag(2 * np.multiply(rates, d))
    return F, W


def steady_covariance(plant, K, d, r, rates):
    A, G, C, _ = plant
    F, W = with_markov_errors(A, G, C, K, d, r, np.maximum(rates, 1e-9))
    return solve_continuous_lyapunov(F, -W)[: len(A), : len(A)]


def final_covariance(plant_at, gain_at, d, r, rates, P0, T):
    """By the forward differential Lyapunov equation."""
    start = block_diag(P0, np.diag(d))

    def slope(t, P):
        F, W = with_markov_errors(*plant_at(t)[:3], gain_at(t), d, r, rates)
        change = F @ P.reshape(start.shape)
        return (change + change.T + W).ravel()

    end = solve_ivp(slope, (0, T), start.ravel(), "DOP853", rtol=1e-10, atol=1e-11).y[:, -1]
    return end.reshape(start.shape)[: len(P0), : len(P0)]


def kernels(plant_at, gain_at, L, times):
    """``L Phi(T, s) K(s)`` at increasing `times` that end at T, with time first."""

    def slope(s, Y):
        A, _, C, _ = plant_at(s)
        return (-Y.reshape(L.shape) @ (A - gain_at(s) @ C)).ravel()

    span, options = (times[-1], times[0]), {"rtol": 1e-10, "atol": 1e-13, "t_eval": times[::-1]}
    Y = solve_ivp(slope, span, L.ravel(), "DOP853", **options).y.T[::-1].reshape(-1, *L.shape)
    return Y @ np.array([gain_at(s) for s in times])


def any_risk_term(plant_at, gain_at, L, d, T):
    times = np.linspace(0, T, 6001)
    sizes = np.linalg.norm(kernels(plant_at, gain_at, L, times), axis=1)
    return (np.sqrt(d) @ trapezoid(sizes, times, axis=0)) ** 2
