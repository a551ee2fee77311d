"""Test plants with derivatives written by hand, and independent solutions from SciPy."""

from collections.abc import Callable
from dataclasses import dataclass

import control
import numpy as np
from scipy.integrate import solve_bvp, solve_ivp
from scipy.linalg import expm

OPTIMAL = ["optimal", "shooting", "riccati", "backward", "mixed"]
METHODS = [*OPTIMAL, "local"]


@dataclass(frozen=True)
class Oscillator:
    """``a'' = force(a, a') + w``, measured as `a`; `slopes` are the force's two derivatives."""

    force: Callable
    slopes: Callable

    @property
    def sys(self):
        return control.nlsys(
            lambda t, x, u, params: np.array([x[1], self.force(x[0], x[1])]),
            lambda t, x, u, params: x[:1],
            states=2,
            inputs=0,
            outputs=1,
        )

    def record(self, t, noise=0.05, start=(2.0, 0.0), seed=0):
        run = solve_ivp(
            lambda s, x: [x[1], self.force(*x)], t[[0, -1]], start, t_eval=t, rtol=1e-8, atol=1e-10
        )
        return run.y[0] + noise * np.random.default_rng(seed).standard_normal(len(t))

    def optimum(self, t, y, q, r, x0, P0, guess=None, tol=1e-7):
        """The solution ``(x, p)`` of (2.13) and (2.14), by `solve_bvp`."""

        def field(s, z):
            a, rate, p1, p2 = z
            by_angle, by_rate = self.slopes(a, rate)
            innovation = (np.interp(s, t, y) - a) / r
            return np.array(
                [
                    rate,
                    self.force(a, rate) + q * p2,
                    -by_angle * p2 - innovation,
                    -p1 - by_rate * p2,
                ]
            )

        def ends(left, right):
            return np.concatenate([left[:2] - x0 - P0 @ left[2:], right[2:]])

        start = np.zeros((4, len(t)))
        start[0] = y
        if guess is not None:
            start[:2] = guess
        found = solve_bvp(field, ends, t, start, tol=tol, max_nodes=100_000)
        assert found.success, found.message
        return found.sol


PENDULUM = Oscillator(
    lambda a, rate: -4 * np.sin(a) - 0.3 * rate, lambda a, rate: (-4 * np.cos(a), -0.3)
)
VAN_DER_POL = Oscillator(
    lambda a, rate: (1 - a**2) * rate - a, lambda a, rate: (-2 * a * rate - 1, 1 - a**2)
)


def integrate(field, t, start, method="DOP853"):
    """An ODE solved from each instant to the next, so that no step crosses a sample."""
    path = [np.asarray(start, dtype=float)]
    for k in range(1, len(t)):
        run = solve_ivp(field, t[k - 1 : k + 1], path[-1], method, rtol=1e-10, atol=1e-13)
        path.append(run.y[:, -1])
    return np.array(path).T


def kalman_bucy(A, C, W, R, x0, P0, t, y, drive=lambda s: 0, N=None, method="DOP853"):
    """The textbook filter, with cross-intensity `N`; `y` is a function of time."""
    n = len(A)
    N = np.zeros((n, len(C))) if N is None else N

    def field(s, state):
        x, P = state[:n], state[n:].reshape(n, n)
        L = (P @ C.T + N) @ np.linalg.inv(R)
        dP = A @ P + P @ A.T + W - L @ R @ L.T
        return np.concatenate([A @ x + drive(s) + L @ (y(s) - C @ x), dP.ravel()])

    path = integrate(field, t, np.concatenate([x0, np.ravel(P0)]), method)
    return path[:n], path[n:].reshape(n, n, -1)


def joined(t, samples):
    return lambda s: np.array([np.interp(s, t, row) for row in np.atleast_2d(samples)])


def disguised(A, B, C, D):
    """A linear plant that the toolbox has to treat as nonlinear."""
    return control.nlsys(
        lambda t, x, u, params: A @ x + B @ u,
        lambda t, x, u, params: C @ x + D @ u,
        states=len(A),
        inputs=B.shape[1],
        outputs=len(C),
    )


def stepped_pendulum(t, x, u, params=None):
    """A discrete pendulum with a step of 0.1."""
    rate = x[1] + 0.1 * (u[0] - 4 * np.sin(x[0]) - 0.3 * x[1])
    return np.array([x[0] + 0.1 * rate, rate])


class FineGrid:
    """The criterion of a continuous linear plant as dense least squares, by the midpoint rule.

    The unknowns are ``x(0)`` and the input, of unit intensity, on each of `count` short steps.
    `states` maps them to the state at each node, and `rows` and `targets` hold the running cost.
    """

    def __init__(self, A, B, C, D, RN, t, y, count=400):
        (n, k), h = B.shape, t[-1] / count
        half = expm(np.block([[A, B], [np.zeros((k, n + k))]]) * h / 2)[:n]
        unknowns, whiten = np.eye(n + k * count), np.linalg.inv(np.linalg.cholesky(RN / h))
        states, rows, targets = [unknowns[:n]], [], []
        for step in range(count):
            inputs = unknowns[n + k * step : n + k * (step + 1)]
            middle = half @ np.vstack([states[-1], inputs])
            states.append(half @ np.vstack([middle, inputs]))
            rows += [whiten @ (C @ middle + D @ inputs), h**0.5 * inputs]
            targets += [whiten @ joined(t, y)((step + 0.5) * h), np.zeros(k)]
        self.states = np.array(states[:: count // (len(t) - 1)])
        self.rows, self.targets = np.vstack(rows), np.concatenate(targets)

    def with_prior(self, node, mean, variances):
        """Add independent priors on the state at `node`; an infinite variance adds nothing."""
        weights = np.array(variances, dtype=float) ** -0.5
        self.rows = np.vstack([self.rows, weights[:, None] * self.states[node]])
        self.targets = np.append(self.targets, weights * mean)
        return self

    def solve(self):
        """The states, their covariances and the cost."""
        normal = self.rows.T @ self.rows
        best = np.linalg.solve(normal, self.rows.T @ self.targets)
        P = self.states @ np.linalg.inv(normal) @ self.states.mT
        return (self.states @ best).T, P.T, np.sum((self.rows @ best - self.targets) ** 2) / 2
