"""The worst-case noise of a design, and the Kalman problem of the plant that it drives.

The design is a saddle point. Its noise is the worst for its filter, and its filter is the best for
that noise, so it is the steady Kalman filter of the plant behind the noise's shaping filter.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ....kalman.api import kalmem
from ....kalman.problem import Problem as KalmanProblem
from ....numerics.algebraic import lyapunov
from ....numerics.covariances import root
from ....numerics.realizations import block_scales
from ....numerics.tolerances import TINY
from ....systems.checks import Array
from ....systems.model import Model, join, numbered, split
from ....systems.varying import VaryingSystem
from ...norm.horizon import gram_of
from ..result import FilterDesign
from .problem import Problem

_MILD = 4.0
"""Up to this ratio of the worst noise's power to that of its white part, any `P0` is safe."""


class Shaping(NamedTuple):
    """``s+ = A s + B v`` and ``w = C s + D v``, where ``v`` is unit white noise.

    The spectrum of ``w`` is nowhere below that of ``v``. `covariance` is the stationary one of
    ``[e; s]``, where ``e`` is the error of the settled filter's prediction of the plant's state.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    covariance: Array


def saddle_noise(problem: Problem, design: FilterDesign) -> Shaping:
    """The noise for which a design's filter is the Kalman filter."""
    error, n, channels = design._error, problem.model.nstates, problem.channels
    if design.a == 0 or design.gamma == 0 or not design._q:
        empty = np.zeros((0, channels))
        return Shaping(np.zeros((0, 0)), empty, empty.T, np.eye(channels), np.zeros((n, n)))
    # This is the noise of `worstcase`, but at the design's own q. Near the H-infinity limit it is
    # too sensitive to q for a second search to find it.
    response = gram_of(error.blocks.first(1, "sys"), error.nstates, None).response(design._q)
    As, Bs, Cs, Ds = split(response.shaping_blocks()[0, 0], response.nstates)
    (G, F), (left, right), info = problem.noise_inputs, problem.projection, design.info
    drive, observer = left @ G - info.H @ F, info.W - info.H @ info.Gamma
    A = np.block([[observer, drive @ Cs], [np.zeros((len(As), len(observer))), As]])
    B, lift = np.vstack([drive @ Ds, Bs]), block_diag(right, np.eye(len(As)))
    seen = np.hstack([problem.Cz @ right, np.zeros((len(problem.Cz), len(As)))])
    outputs = np.vstack([seen, np.hstack([np.zeros((channels, len(observer))), Cs])])
    scales = block_scales(
        join(A, B, outputs, np.zeros((len(outputs), channels)))[None, None], len(A)
    )
    A, B, lift = A * scales / scales[:, None], B / scales[:, None], lift * scales
    return Shaping(As, Bs, Cs, Ds, lift @ lyapunov(A, B @ B.T, True) @ lift.T)


def joint_prior(P0: Array, settled: Array, *, exact: bool) -> Array:
    """The covariance of ``[x; s]`` at the start, from the `settled` one of ``[e; s]``.

    The first error is the settled one plus an independent part that makes up `P0`. The filter then
    settles as fast as it learns that part. Were ``x`` and ``s`` independent, it would try to learn
    ``s`` from the first samples, and keep what it had misread for as long as the noise's memory.

    Where `P0` is the smaller, the settled error is scaled down to it if `exact`, and else kept.
    """
    n = len(P0)
    # In the basis U, P0 is diag(p) and the settled covariance is diag(1 - p).
    U = root(P0 + settled[:n, :n])[0]
    sizes = np.linalg.norm(U, axis=1) + TINY
    inverse = np.linalg.pinv(U / sizes[:, None]) / sizes
    p, turn = np.linalg.eigh(inverse @ P0 @ inverse.T)
    U, inverse, p = U @ turn, turn.T @ inverse, np.clip(p, 0, 1)
    shrink = np.eye(len(settled))
    if exact:
        shrink[:n, :n] -= U * (1 - np.sqrt(np.minimum(p, 0.5) / np.maximum(1 - p, 0.5))) @ inverse
    factor = shrink @ root(settled)[0]
    prior = factor @ factor.T
    prior[:n, :n] += U * np.maximum(2 * p - 1, 0) @ U.T
    return prior


def coloured_problem(problem: Problem, shaping: Shaping) -> KalmanProblem:
    """The plant's states and the shaping filter's, with the noise scaled to its nominal power."""
    nominal, model, known = problem.nominal._problem, problem.model, problem.known
    n, order, channels = model.nstates, len(shaping.A), problem.channels
    if not order and np.array_equal(shaping.D, np.eye(channels)):
        return nominal
    start = shaping.covariance[n:, n:]
    power = float(np.trace(shaping.C @ start @ shaping.C.T) + np.sum(shaping.D**2)) / channels
    Bs, Ds = shaping.B / np.sqrt(power), shaping.D / np.sqrt(power)
    (A, B, C, D), (G, F) = model.matrices(), problem.noise_inputs
    sensor = problem.colouring[1]
    joined = Model.constant(
        np.block([[A, G @ shaping.C], [np.zeros((order, n)), shaping.A]]),
        np.block([[B[:, :known], G @ Ds], [np.zeros((order, known)), Bs]]),
        np.hstack([C, F @ shaping.C]),
        np.hstack([D[:, :known], (F - sensor) @ Ds]),
        model.dt,
        states=model.states + numbered("colour", order),
        inputs=model.inputs[:known] + numbered("white", channels),
        outputs=model.outputs,
    )
    white = sensor @ Ds
    whole = kalmem(
        VaryingSystem(joined),
        np.eye(channels),
        white @ white.T,
        white.T,
        x0=np.append(nominal.x0, np.zeros(order)),
        P0=joint_prior(nominal.prior, shaping.covariance / power, exact=power <= _MILD),
    )._problem
    assert whole.channel is not None
    assert nominal.channel is not None
    # Before it was scaled down, this noise covered both the nominal one and the scaled one. A gate
    # with that scale therefore rejects no more of either than its probability allows.
    return replace(
        whole,
        channel=replace(whole.channel, angles=nominal.channel.angles, gate=nominal.channel.gate),
        reported=n,
        sensor_colour=np.hstack([np.zeros_like(C), sensor @ shaping.C]),
        gate_scale=power,
    )
