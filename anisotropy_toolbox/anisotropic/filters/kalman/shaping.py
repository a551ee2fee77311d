"""The worst-case noise of a design, and the Kalman problem of the plant that it drives.

The design is a saddle point. Its noise is the worst for its filter, and its filter is the best for
that noise, so it is the steady Kalman filter of the plant behind the noise's shaping filter.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ....kalman.api import kalmem
from ....kalman.problem import Problem as KalmanProblem
from ....numerics.algebraic import lyapunov
from ....numerics.realizations import balanced
from ....systems.checks import Array
from ....systems.model import Model, numbered, split
from ....systems.varying import VaryingSystem
from ...norm.horizon import gram_of
from ...norm.worst import worstcase
from .problem import Problem

_LINK_ORDER = 4
"""With a link, the shaping filter is reduced to this many states for each one of the plant."""


class Shaping(NamedTuple):
    """``s+ = A s + B v`` and ``w = C s + D v``, where ``v`` is unit white noise.

    The spectrum of ``w`` is nowhere below that of ``v``.
    """

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def white(cls, channels: int) -> "Shaping":
        empty = np.zeros((0, channels))
        return cls(np.zeros((0, 0)), empty, empty.T, np.eye(channels))


def saddle_noise(design: Any) -> Shaping:
    """The noise for which a design's filter is the Kalman filter."""
    error = design._error
    if design.a == 0 or design.gamma == 0 or design._q == 0:
        return Shaping.white(error.ninputs)
    if design._q is None:
        return Shaping(*worstcase(design.error, design.a)._filter.matrices())
    # Near the H-infinity limit the worst noise is too sensitive to q for a second search to do.
    response = gram_of(error.blocks.first(1, "sys"), error.nstates, None).response(design._q)
    return Shaping(*split(response.shaping_blocks()[0, 0], response.nstates))


def link_noise(design: Any, nstates: int) -> Shaping:
    """The worst noise for a filter that switches its gains, as a filter of modest order."""
    whole = worstcase(design.error, design.a)._filter
    if design.a == 0 or design.gamma == 0:
        return Shaping.white(whole.ninputs)
    (A, B, C, D), order = balanced(*whole.matrices())[0], _LINK_ORDER * nstates
    return Shaping(A[:order, :order], B[:order], C[:, :order], D)


def coloured_problem(problem: Problem, shaping: Shaping) -> KalmanProblem:
    """The plant's states and the shaping filter's, with the noise scaled to its nominal power."""
    nominal, model, known = problem.nominal._problem, problem.model, problem.known
    n, order, channels = model.nstates, len(shaping.A), problem.channels
    if not order and np.array_equal(shaping.D, np.eye(channels)):
        return nominal
    start = lyapunov(shaping.A, shaping.B @ shaping.B.T, True)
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
        P0=block_diag(nominal.prior, start / power),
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
