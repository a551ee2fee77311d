"""The steps of the norm's recursions, in plain NumPy.

They are those of Theorem 1 in I. R. Belov, "Anisotropic filtering for linear discrete time-varying
systems with multiplicative noises", 2021. ``Q`` and ``R`` are his ``R_1`` and ``R_2`` divided by
``q``, and ``V`` is the inverse of his ``S``. The argument `S` stacks ``[A_i B_i; C_i D_i]`` for the
mean (``i = 0``) and the noise terms.
"""

import numpy as np

from ...numerics.algebraic import Array, symmetric


def energy_step(S: Array, Q: Array) -> tuple[Array, Array]:
    """``Q`` a step earlier (2.14), and the part ``[M Delta]`` of (2.16) and (2.17) that it gives.

    ``M = sum Bi' Q Ai + Di' Ci`` and ``Delta = sum Bi' Q Bi + Di' Di`` do not depend on ``q``.
    """
    n = len(Q)
    AB, CD = S[:, :n], S[:, n:]
    W = (AB.mT @ Q @ AB + CD.mT @ CD).sum(axis=0)
    return W[:n, :n], W[n:]


def riccati_step(AB: Array, weights: Array, R: Array, q: float) -> tuple[Array, Array, float]:
    """``R`` a step earlier (2.15), the gains ``[L, S^(1/2)]``, and ``ln det S`` (2.13).

    `AB` is the mean ``[A B]`` and `weights` is ``[M Delta]``. Raises `numpy.linalg.LinAlgError`
    unless ``V = I - q (Delta + B' R B)`` is positive definite, which means that `q` is too large.
    """
    n = len(R)
    W = AB.T @ R @ AB
    U, excess = weights[:, :n] + W[n:, :n], q * (weights[:, n:] + W[n:, n:])
    J = np.linalg.cholesky(np.eye(len(U)) - excess)  # V = J J', (2.16)
    root = np.linalg.inv(J).T
    L = q * root @ (root.T @ U)  # (2.17)
    # The pivots of V as distances from 1, which a small q would round away in J itself.
    distances = excess.diagonal() + np.square(J - np.diag(J.diagonal())).sum(axis=1)
    return W[:n, :n] + U.T @ L, np.hstack([L, root]), -float(np.log1p(-distances).sum())


def joint_covariance(P: Array, gains: Array) -> Array:
    """Of ``(x, w)`` for ``w = L x + S^(1/2) v`` (2.32), where `P` is that of ``x``."""
    n = len(P)
    lift, inner = np.vstack([np.eye(n, gains.shape[1]), gains]), np.eye(gains.shape[1])
    inner[:n, :n] = P
    return lift @ inner @ lift.T


def covariance_step(AB: Array, Z: Array) -> Array:
    """The state's next covariance, from that of ``(x, w)``; with the mean alone, it is (2.18)."""
    return symmetric((AB @ Z @ AB.mT).sum(axis=0))
