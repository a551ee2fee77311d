"""`nlfilt` on a pendulum against `solve_bvp` and filterpy, and its growth with the record."""

import math
from collections.abc import Iterator
from functools import partial

import control
import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.integrate import solve_bvp, solve_ivp

import anisotropy_toolbox as at

from .timing import Row, seconds, speedup

STEP, NOISE = 0.05, 0.05
QN, RN, X0 = 0.1, NOISE**2 * STEP, np.array([1.5, 0])


def pendulum(sin):
    def swing(t, x, u, params):
        return np.array([x[1], -4 * sin(x[0]) - 0.3 * x[1] + u[0]])

    return control.nlsys(swing, lambda t, x, u, params: x[0], states=2, inputs=1, outputs=1)


def record(samples):
    """Times, angles and a torque that keeps the pendulum swinging however long the record."""
    t, plant = np.arange(samples) * STEP, pendulum(np.sin)
    run = solve_ivp(
        lambda s, x: plant.dynamics(s, x, np.sin(1.5 * s)), t[[0, -1]], [2, 0], t_eval=t, rtol=1e-7
    )
    return t, run.y[0] + NOISE * np.random.default_rng(0).standard_normal(samples), np.sin(1.5 * t)


def ours(estimator, t, y, u, sin=np.sin):
    return estimator(pendulum(sin), t, y, QN, RN, x0=X0, P0=np.eye(2), G=[0, 1], u=u).x


def peer(t, y, u, warm=False):
    """(2.13)-(2.14) up to each sample, vectorised and with Jacobians, at the default tolerance.

    Each solution starts from the measured angles, or if `warm` from the one before.
    """

    def field(s, z):
        angle, rate, p1, p2 = z
        force = -4 * np.sin(angle) - 0.3 * rate + np.interp(s, t, u) + QN * p2
        misfit = (np.interp(s, t, y) - angle) / RN
        return np.array([rate, force, 4 * np.cos(angle) * p2 - misfit, 0.3 * p2 - p1])

    def jacobian(s, z):
        J, stiffness = np.zeros((4, 4, len(s))), 4 * np.cos(z[0])
        J[0, 1], J[1, 0], J[1, 1], J[1, 3] = 1, -stiffness, -0.3, QN
        J[2, 0], J[2, 3], J[3, 2], J[3, 3] = 1 / RN - 4 * np.sin(z[0]) * z[3], stiffness, -1, 0.3
        return J

    def ends(left, right):
        return np.concatenate([left[:2] - X0 - left[2:], right[2:]])

    at_left, at_right = np.eye(4) - np.eye(4, k=2), np.diag([0.0, 0, 1, 1])
    jacobians = {"fun_jac": jacobian, "bc_jac": lambda *_: (at_left - at_right, at_right)}
    estimates, found = [X0], None
    for k in range(2, len(t) + 1):
        guess = found.sol(t[:k]) if warm and found else np.vstack([y[:k], np.zeros((3, k))])
        found = solve_bvp(field, ends, t[:k], guess, max_nodes=100_000, **jacobians)
        estimates.append(found.y[:2, -1] if found.success else [np.nan, np.nan])
    return np.transpose(estimates)


def step(t, x, u, params):
    rate = x[1] + STEP * (u[0] - 4 * math.sin(x[0]) - 0.3 * x[1])
    return np.array([x[0] + STEP * rate, rate])


def angle(t, x, u, params):
    return x[:1]


def discrete(t, y, u, method="optimal"):
    plant = control.nlsys(step, angle, states=2, inputs=1, outputs=1, dt=STEP)
    prior = {"x0": X0, "P0": np.eye(2), "G": [0, 1]}
    return at.nlfilt(plant, t, y, QN * STEP, NOISE**2, u=u, method=method, **prior).x


def filterpy_unscented(t, y, u, redraw=False):
    """The same functions in filterpy, which leaves `QN` out of the gain unless we `redraw`."""
    points = MerweScaledSigmaPoints(2, alpha=1e-3, beta=2, kappa=0)
    peer = UnscentedKalmanFilter(
        2, 1, STEP, lambda x: angle(0, x, None, None), lambda x, dt, u: step(0, x, u, None), points
    )
    peer.x, peer.Q, peer.R = X0, np.diag([0, QN * STEP]), NOISE**2 * np.eye(1)
    estimates = np.empty((2, len(t)))
    for k in range(len(t)):
        if redraw or not k:
            peer.sigmas_f = points.sigma_points(peer.x, peer.P)
        peer.update(y[k])
        estimates[:, k] = peer.x
        peer.predict(u=u[k : k + 1])
    return estimates


def run() -> Iterator[Row]:
    short, long = record(201), record(2001)
    difference = np.abs(ours(at.nlfilt, *short) - peer(*short)).max()
    yield Row("nlfilt against solve_bvp: largest difference", difference, "", at_most=1e-4)

    optimal = seconds(lambda: ours(at.nlfilt, *short))
    afresh = seconds(lambda: peer(*short), warm=False)
    yield speedup("nlfilt, 201 samples, against solve_bvp afresh at each", optimal, afresh, 3)
    started = seconds(lambda: peer(*short, warm=True), warm=False)
    yield speedup("The same, with solve_bvp started from its last solution", optimal, started)
    scalar = seconds(lambda: ours(at.nlfilt, *short, sin=math.sin))
    yield speedup("The first, with a model that uses math.sin", scalar, afresh, 3)

    difference = np.abs(discrete(*long, "unscented") - filterpy_unscented(*long, True)).max()
    yield Row(
        "The unscented filter against filterpy: largest difference", difference, "", at_most=1e-7
    )
    unscented = seconds(lambda: discrete(*long, "unscented"))
    baseline = seconds(lambda: filterpy_unscented(*long))
    yield speedup("The unscented filter, 2001 samples, against filterpy", unscented, baseline, 3)

    for name, estimator in {
        'nlfilt "optimal"': partial(ours, at.nlfilt),
        'nlfilt "local"': partial(ours, partial(at.nlfilt, method="local")),
        "nlsmooth": partial(ours, at.nlsmooth),
        'nlfilt "optimal" on a discrete plant': discrete,
    }.items():
        few, many = (seconds(partial(estimator, *data), warm=False) for data in (short, long))
        detail = f"{many:.3g} s against {few:.3g} s"
        yield Row(f"{name}, 2001 samples over 201", many / few, "times", at_most=15, detail=detail)
