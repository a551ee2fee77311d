"""The steady state of a time-invariant problem, in the terms of MATLAB's ``kalman``."""

from typing import NamedTuple

import numpy as np
from control import ControlArgument
from scipy import linalg

from ..errors import InfeasibleError, SolverError
from ..numerics.algebraic import growth, state_scales, symmetric
from ..numerics.covariances import product, unit_rows
from ..numerics.observability import hidden_modes
from ..systems.checks import Array
from ..systems.model import Model
from .anomalies import eliminate
from .problem import Equations, Problem
from .stationary import innovation_inverse, stationary

SIZE_LIMIT = 600
"""The most states, with the delayed ones, for which the Riccati equation is solved."""

_INSTEAD = "Use run() or covariance(), which need none."


class SteadyState(NamedTuple):
    """The filter, and the gains and covariances of the plant's own state."""

    filter: Model
    L: Array
    M: Array | None
    P: Array
    Z: Array | None


def steady_state(problem: Problem) -> SteadyState:
    for broken, reason in (
        (problem.sampled, "the times of the sampled channel are not fixed"),
        (not problem.is_constant, "the matrices vary with time"),
        (problem.instants, "what is known of a memory instant depends on P0 and on the instant"),
    ):
        if broken:
            raise InfeasibleError(f"There is no steady state, because {reason}. {_INSTEAD}")
    assert problem.channel is not None
    model, n = problem.model, problem.shown
    A, B, G, C, D, F, Fw = with_delay_line(problem)
    T, kept, _ = eliminate(problem.channel.directions)
    T = _informative(T[kept], C, F, A, G)
    S, gain = _solve(A, G, product(T, C), product(T, F), model.is_discrete)
    L, first = gain @ T, np.eye(n, len(A))
    M = Z = None
    signal = C  # the outputs without the sensors' noise
    if problem.sensor_colour is not None:
        signal = C - problem.sensor_colour @ np.eye(model.nstates, len(A))
    correction = np.zeros((model.noutputs + n, model.noutputs))
    if model.is_discrete:
        state, innovation = np.hstack([S[:n], np.zeros((n, F.shape[1]))]), np.hstack([C @ S, F])
        weights = innovation_inverse(product(T, C), S, product(T, F)) @ T
        M = state @ weights
        Z = symmetric((state - M @ innovation) @ (state - M @ innovation).T)
        correction = np.vstack([np.hstack([signal @ S, Fw]) @ weights, M])
    outputs, direct = np.vstack([signal, first]), np.vstack([D, np.zeros((n, D.shape[1]))])
    estimates = [f"{name}_e" for name in model.states]
    lagged = [f"{name}_{lag}" for lag in range(1, len(A) // model.nstates) for name in estimates]
    system = Model.constant(
        A - L @ C,
        np.hstack([B - L @ D, L]),
        outputs - correction @ C,
        np.hstack([direct - correction @ D, correction]),
        model.dt,
        states=estimates + lagged,
        inputs=problem.known + model.outputs,
        outputs=[f"{name}_e" for name in model.outputs] + estimates[:n],
    )
    return SteadyState(system, L[:n], M, symmetric(S[:n] @ S[:n].T), Z)


def with_delay_line(problem: Problem) -> Equations:
    """The matrices for the state ``[x(k); x(k - 1); ...]``."""
    assert problem.channel is not None
    A, B, G, H, D, F, Fw = (part[0] for part in problem.equations([0]))
    n, lags = len(A), [0, *(round(d / problem.model.dt) for d in problem.channel.delays)]
    size = n * (1 + max(lags))
    if size > SIZE_LIMIT:
        raise ControlArgument(
            f"The steady state of sys with its delays has {size:.6g} states, past the limit of "
            f"{SIZE_LIMIT}. {_INSTEAD}"
        )
    first, C = np.eye(size, n), np.zeros((len(H), size))
    for term, lag in enumerate(lags):
        C[:, n * lag : n * (lag + 1)] += H[:, n * term : n * (term + 1)]
    return Equations(first @ A @ first.T + np.eye(size, k=-n), first @ B, first @ G, C, D, F, Fw)


def _informative(T: Array, C: Array, F: Array, A: Array, G: Array) -> Array:
    """The rows of `T` that repeat no others, scaled to unit noise if they have any."""
    noise = np.linalg.norm(product(T, F), axis=1)
    scales = state_scales(A, G, product(T, C)[noise > 0] / noise[noise > 0, None])
    signal = product(T, C) * scales
    sizes = np.where(noise > 0, noise, np.linalg.norm(signal, axis=1))
    rows = np.hstack([unit_rows(product(T, F)), signal / np.where(sizes > 0, sizes, 1)[:, None]])
    if len(rows) == 0:
        return T
    # Columns of one size keep a precise sensor's noise from passing for rounding error.
    R, order = linalg.qr(unit_rows(unit_rows(rows.T).T).T, mode="r", pivoting=True)
    chosen = np.sort(order[: np.count_nonzero(np.abs(np.diag(R)) > 1e-12)])
    return T[chosen] / sizes[chosen, None]


def _solve(A: Array, G: Array, C: Array, F: Array, discrete: bool) -> tuple[Array, Array]:
    """A root of the stabilising covariance and the gain, or the reason that there are none."""
    margin = 1e-9 if discrete else 1e-12 * np.abs(np.linalg.eigvals(A)).max()
    hidden = hidden_modes(A, C)
    if (growth(hidden, discrete) >= -margin).any():
        mode = np.real_if_close(hidden[growth(hidden, discrete).argmax()])
        raise InfeasibleError(
            f"There is no steady state, because the mode {mode:.4g} of sys is not stable and the "
            f"sound channels do not see it. {_INSTEAD}"
        )
    undriven = hidden_modes(A.T, G.T)
    if (np.abs(growth(undriven, discrete)) <= margin).any():
        mode = np.real_if_close(undriven[np.abs(growth(undriven, discrete)).argmin()])
        raise InfeasibleError(
            f"There is no stable steady filter, because no noise drives the mode {mode:.4g} of "
            f"sys, so that its gain tends to zero. {_INSTEAD}"
        )

    try:
        return stationary(A, G, C, F, discrete)
    except SolverError as error:
        raise SolverError(
            "No steady state was found. The noise may reach the measurements through a zero on "
            f"the stability boundary, or exact measurements may be redundant. {_INSTEAD}"
        ) from error
