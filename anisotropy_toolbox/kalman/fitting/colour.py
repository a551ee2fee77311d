"""Autoregressive process noise, as shaping states after the plant's own.

Each noise passes through its own filter. In discrete time that keeps its variance, and in
continuous time its spectral density at low frequencies, so `QN` keeps its meaning.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ...numerics.algebraic import lyapunov
from ...systems.checks import Array
from ...systems.schedule import Schedule, combine
from ..problem import Channel, Problem


def coefficients(parameters: Array, rate: float) -> Array:
    """The coefficients of a stable autoregression, from as many unconstrained `parameters`.

    If `rate` is 0 they are those of ``w[k] = c1 w[k-1] + c2 w[k-2] + ... + e[k]``, by Levinson's
    recursion. Otherwise they are those of ``s^k + c1 s^(k-1) + ...``, by Routh's, and zero
    parameters give poles near that rate.
    """
    if rate == 0:
        c = np.zeros(0)
        for reflection in np.tanh(parameters):
            c = np.append(c - reflection * c[::-1], reflection)
        return c
    before, polynomial = np.ones(1), np.array([1, rate * np.exp(parameters[0])])
    for weight in rate**2 * np.exp(parameters[1:]):
        before, polynomial = polynomial, np.polyadd(np.append(polynomial, 0), weight * before)
    return polynomial[1:]


def _shaping_filter(parameters: Array, rate: float) -> tuple[Array, Array, Array, Array]:
    """``(A, B, C, D)`` from white noise to the coloured one."""
    c, order = coefficients(parameters, rate), len(parameters)
    A, first = np.eye(order, k=-1), np.eye(order, 1)
    if rate == 0:  # the states are the past values
        A[0], gain = c, np.prod(1 / np.cosh(parameters))
        return A, gain * first, c[None], np.array([[gain]])
    A[0] = -c / rate ** np.arange(1, order + 1)  # the states are the derivatives, in units of rate
    return rate * A, -rate * A[0, -1] * first, first[::-1].T, np.zeros((1, 1))


def coloured(problem: Problem, parameters: Array, rate: float, start: float) -> Problem:
    """The problem whose noises have the colours of the rows of `parameters`.

    `start` is an instant at which functions of time can be called.
    """
    model, known = problem.model, len(problem.known)
    filters = [_shaping_filter(row, rate) for row in parameters]
    A, B, C, D = (block_diag(*parts) for parts in zip(*filters, strict=True))
    n, p, extra = model.nstates, model.noutputs, len(A)
    own = np.eye(n, n + extra)
    rows, columns = block_diag(own.T, np.eye(p)), block_diag(own, np.eye(model.ninputs))
    columns[n + known :, n : n + extra], columns[n + known :, n + extra + known :] = C, D
    shaping = np.zeros((len(rows), columns.shape[1]))
    shaping[n : n + extra, n : n + extra], shaping[n : n + extra, n + extra + known :] = A, B
    blocks = combine(partial(_affine, rows, columns, shaping), model.blocks, start=start)
    lags = range(1, parameters.shape[1] + 1)
    names = tuple(f"{name}_{lag}" for name in model.inputs[known:] for lag in lags)

    def widened(H: Schedule) -> Schedule:
        return combine(partial(_affine, np.eye(H.shape[0]), own, 0), H, start=start)

    def reading(channel: Channel) -> Channel:
        terms = channel.memory, channel.delays
        memory, delays = ({key: widened(H) for key, H in found.items()} for found in terms)
        return replace(channel, memory=memory, delays=delays)

    P0 = None
    if problem.P0 is not None:
        P0 = block_diag(problem.P0, lyapunov(A, B @ problem.QN.at(start) @ B.T, model.is_discrete))
    return replace(
        problem.with_sensors([(reading(channel), widened(H)) for channel, H in problem.sensors]),
        model=replace(model, blocks=blocks, states=model.states + names),
        channel=problem.channel and reading(problem.channel),
        x0=problem.x0 @ own,
        P0=P0,
        reported=n,
    )


def _affine(left: Array, right: Array, constant: Array | float, stack: Array) -> Array:
    return left @ stack @ right + constant
