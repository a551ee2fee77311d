"""The least bound on the anisotropic norm that linear matrix inequalities certify."""

import math
from dataclasses import dataclass

import numpy as np

from ..._guards import guarded
from ...errors import SolverError
from ...numerics import sdp
from ...numerics.algebraic import Array, symmetric
from ...numerics.sdp import congruence
from . import scaling
from .attempts import Settings, Trial, best_attempt
from .certificate import Certificate, certify
from .program import Step, anisotropy_rate, impose, require_size

_OTHER_METHOD = 'use method="riccati"'


@dataclass(frozen=True)
class LmiBound:
    """A verified upper bound `gamma` on the norm, with ``q = 1 / eta``.

    `certificate` holds "P", "Q" and "eta" in the system's own coordinates and units. The
    matrices are ``(n, n)`` on the infinite horizon, and else ``(n, n, N + 2)``.
    """

    gamma: float
    q: float
    certificate: dict[str, Array]
    solver: str


def lmi_norm(
    blocks: Array,
    n: int,
    a: float,
    N: int | None,
    *,
    single: bool = False,
    solver: str | None = None,
) -> LmiBound:
    """The least ``gamma`` that the LMIs certify: the norm itself, unless `single`.

    Parameters
    ----------
    blocks : ndarray
        ``[A B; C D]``, of shape ``(1 or N + 1, 1 + terms, n + p, n + m)``.
    n : int
        The number of states.
    a : float
        The anisotropy of the record, or of one step if `N` is None; from 0 to infinity.
    N : int or None
        The last step, or None for the infinite horizon.
    single : bool, optional
        Use one matrix for the mean and the noise terms (Belov's Theorem 4, corrected), which
        is conservative where A or B is noisy.
    solver : str, optional
        One of `SOLVERS`.

    References
    ----------
    I. R. Belov, Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises, thesis (in Russian), 2021. Theorems 3 and 4, and (3.33)-(3.35).

    Examples
    --------
    >>> import numpy as np
    >>> round(lmi_norm(np.array([[[[0.5, 1.0], [1.0, 0.0]]]]), 1, 0.5, None).gamma, 4)
    1.8006
    """
    solver = sdp.choose(solver)
    m, count = blocks.shape[3] - n, 1 if N is None else N + 1
    unknowns = count * (n * (n + 1) + m * (m + 3)) // 2
    require_size(n, count, unknowns, n + 2 * m, f"Reduce the problem, or {_OTHER_METHOD}.")
    rate = anisotropy_rate(a, m, N)
    if N is None:
        scaling.require_stable(blocks, n, "system", "Give a finite horizon N.")
    else:
        blocks = scaling.from_rest(blocks, n, N)
    with guarded("the LMIs"):
        T = scaling.whitening(blocks, n, N is None)
        gain = size = scaling.output_size(scaling.transform(blocks, T)[:, :, n:], m)
    if size and not 1e-140 < size < 1e140:
        raise SolverError(
            f"The norm is about {size:.0e}, and the certificate, which holds its square, is out "
            "of floating-point range. Rescale the outputs, or shorten the horizon N."
        )
    if size == 0:
        zero = np.zeros_like(T)
        return _in_own_units(Certificate(0.0, 0.0, zero, zero), T, 1.0, solver)

    def attempt(settings: Settings) -> Trial[LmiBound]:
        nonlocal gain
        unit, system = gain, scaling.transform(blocks, T, gain)
        # The least Q solves its inequality with equality, so it need not be an unknown.
        source = scaling.quadratic_sum(system[:, :, n:, :n].mT)
        Q = None if single else scaling.cost_to_go(system[..., :n, :n], source, N is None)
        program, P = _program(system, n, Q, N is None, rate, settings.margin)
        outcome = program.solve(solver, settings.tolerance)
        found = certify(system, np.array([sdp.value(X) for X in P]), Q, rate)
        bound = _in_own_units(found, T, unit, solver)
        gain = max(bound.gamma, 1e-6 * size)
        return Trial(bound, bound.gamma, outcome, unit)

    return best_attempt(attempt, 1e-4, 1e-7 * size, _OTHER_METHOD)


def _in_own_units(found: Certificate, T: Array, unit: float, solver: str) -> LmiBound:
    back, eta = unit * scaling.inverse(T), found.eta * unit * unit
    certificate = {"eta": np.array(eta)}
    for name, scaled in {"P": found.P, "Q": found.Q}.items():
        X = symmetric(back.mT @ scaled @ back)
        certificate[name] = X[0] if len(X) == 1 else np.moveaxis(X, 0, 2)
    return LmiBound(found.gamma * unit, 1 / eta if eta else math.inf, certificate, solver)


def _program(
    blocks: Array, n: int, Q: Array | None, stationary: bool, rate: float, margin: float
) -> tuple[sdp.Program, list[sdp.Affine]]:
    """The program, and ``P`` at each instant."""
    program, m = sdp.Program(), blocks.shape[3] - n
    if stationary:
        P = [program.symmetric(n)]
    else:
        P = [np.zeros((n, n)), *(program.symmetric(n) for _ in blocks[1:]), np.zeros((n, n))]
    steps = []
    for k, S in enumerate(blocks):
        after = 0 if stationary else k + 1
        at_rest = k == 0 and not stationary
        S = S[..., n:] if at_rest else S
        G = scaling.quadratic_sum(S[:, n:].mT) + congruence(P[after], S[0, :n])
        for term in S[1:, :n]:
            G = G + congruence(P[after] if Q is None else Q[after], term)
        steps.append(Step(np.zeros((0, 0)) if at_rest else P[k], G))
    impose(program, steps, m, rate, margin)
    return program, P
