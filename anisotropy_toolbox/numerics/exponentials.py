"""Exact discretisation of continuous linear systems, stiff ones included."""

import math

import numpy as np
from scipy.linalg import expm

from .algebraic import Array, symmetric


def linear_hold(A: Array, B: Array, step: float) -> tuple[Array, Array, Array]:
    """``(F, B0, B1)`` with ``x(step) = F x(0) + B0 u(0) + B1 u(step)`` for a linear `u`."""
    n, m = B.shape
    generator = np.zeros((n + 2 * m, n + 2 * m))
    generator[:n, :n], generator[:n, n : n + m] = A * step, B * step
    generator[n : n + m, n + m :] = np.eye(m)
    F, level, ramp = np.split(expm(generator)[:n], [n, n + m], axis=1)
    return F, level - ramp, ramp


def noise_integral(A: Array, Q: Array, step: float) -> tuple[Array, Array]:
    """``exp(A step)`` and the covariance that noise of intensity `Q` adds over the step.

    Van Loan's exponential holds ``exp(-A t)``, which overflows for a stiff `A`, so it is taken
    over a short piece of the step, which is then doubled.
    """
    n = len(A)
    doublings = max(0, math.frexp(np.abs(A).sum(axis=0).max(initial=0) * step)[1])
    size = np.abs(Q).max(initial=0) or 1.0
    piece = step / 2**doublings
    blocks = expm(np.block([[A * piece, Q / size], [np.zeros((n, n)), -A.T * piece]]))
    F = blocks[:n, :n]
    W = blocks[:n, n:] @ F.T * (size * piece)
    for _ in range(doublings):
        F, W = F @ F, W + F @ W @ F.T
    return F, symmetric(W)
