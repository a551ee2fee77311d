"""The semidefinite program that analysis and design share, and its size limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from control import ControlArgument

from ...numerics import sdp
from ...numerics.algebraic import Array
from ...numerics.sdp import Affine, congruence, product

STATE_LIMIT = 60
HORIZON_LIMIT = 200
WORK_LIMIT = 2e10
"""Entries of the inequalities times the square of the unknowns: the cost of one iteration."""
ENTRY_LIMIT = 5e7
"""Entries of the inequalities times the unknowns: the dense matrix that CVXOPT factorises."""


@dataclass(frozen=True)
class Step:
    """One step's inequality ``blkdiag(P, eta I) >= G + sum_j F_j' W_j^-1 F_j``.

    `squares` lists the pairs ``(F_j, W_j)``, which enter by a Schur complement. `P` is empty at
    the first step of a finite horizon, where the state is zero.
    """

    P: Affine
    G: Affine
    squares: Sequence[tuple[Affine, Affine]] = ()


def anisotropy_rate(a: float, m: int, N: int | None) -> float:
    """``2 a / l``: twice the anisotropy for each scalar input."""
    return 2 * a / (m * (1 if N is None else N + 1))


def require_size(n: int, steps: int, unknowns: int, order: int, advice: str) -> None:
    """Refuse a program past the limits; `order` is the size of one step's main inequality."""
    entries = steps * order * (order + 1) / 2
    if n > STATE_LIMIT:
        excess = f"at most {STATE_LIMIT} states; got {n}"
    elif steps > HORIZON_LIMIT + 1:
        excess = f"per-step unknowns up to N = {HORIZON_LIMIT}; got N = {steps - 1}"
    else:
        load = max(entries * unknowns**2 / WORK_LIMIT, entries * unknowns / ENTRY_LIMIT)
        if load <= 1:
            return
        horizon = f" over N = {steps - 1}" if steps > 1 else ""
        excess = (
            f"a limited size; {n} states{horizon} give {unknowns} unknowns in inequalities of "
            f"order {order}, which is {load:.3g} times the limit"
        )
    raise ControlArgument(f"The LMIs take {excess}. {advice}")


def impose(program: sdp.Program, steps: Sequence[Step], m: int, rate: float, margin: float) -> None:
    """Add Belov's (3.33)-(3.35) for all the steps, and make ``gamma^2`` the objective."""
    is_h2, is_hinf = rate == 0, math.exp(-rate) < 1e-12
    # eta grows as rate^(-1/2) towards the H2 norm. Its rows are scaled so that it stays near 1.
    scale = min(max(rate, 1e-30), 1.0) ** 0.25
    eta = program.matrix()
    diagonal, penalty = [], 0
    for step in steps:
        n = step.P.shape[0]
        x, w = np.eye(n + m)[:, :n], np.eye(n + m)[:, n:]
        storage = congruence(step.P - margin * np.eye(n), x.T)
        if not is_h2:
            scaling = np.hstack([x, scale * w])
            _dominate(program, storage + eta * (w @ w.T), step, scaling)
        elif n:
            _dominate(program, congruence(storage, x), step, x)
        if not is_hinf:
            W = program.symmetric(m)
            diagonal += [W[j, j] for j in range(m)]
            border = [] if is_h2 or m == 1 else [_determinant_border(W, eta, scale)]
            _dominate(program, W, step, w, border)
        if margin and n:
            penalty += margin * step.P.tr
    if is_h2:
        objective = sum(diagonal) / len(diagonal)
    elif is_hinf:
        objective = eta
    else:
        mean = _geometric_mean(program, diagonal, eta, scale)
        objective = -math.expm1(-rate) / scale**2 * eta + math.exp(-rate) * mean
    program.objective, program.penalty = objective, penalty


def _dominate(
    program: sdp.Program,
    bound: Affine,
    step: Step,
    basis: Array,
    border: Sequence[tuple[Affine, Affine]] = (),
) -> None:
    """Require ``bound >= basis' (G + sum_j F_j' W_j^-1 F_j) basis``, plus the `border` squares."""
    rows = [[bound - congruence(step.G, basis)]]
    for F, W in [*((product(F, basis), W) for F, W in step.squares), *border]:
        rows.append([F, *[None] * (len(rows) - 1), W])
    program.require(rows)


def _determinant_border(W: Affine, eta: Affine, scale: float) -> tuple[Affine, Affine]:
    """The square whose addition to ``G_ww <= W`` gives ``det(eta I - G_ww) >= prod(eta - W_jj)``.

    This is the usual triangular form of a determinant, after a congruence that leaves eta on the
    diagonal alone, so that no large numbers cancel when eta is large.
    """
    m = W.shape[0]
    upper = W ^ np.triu(np.ones((m, m)), 1)  # PICOS writes the elementwise product as ^
    return scale * upper, eta * np.eye(m) - scale**2 * (W ^ np.eye(m))


def _geometric_mean(program: sdp.Program, terms: list[Affine], eta: Affine, scale: float) -> Affine:
    """A new unknown ``u`` with ``eta - u`` at most the geometric mean of the ``eta - term``.

    A binary tree of ``(eta - left) (eta - right) >= (eta - parent)^2``, filled up with ``u``.
    """
    if len(terms) == 1:
        return terms[0]
    mean = program.matrix()
    while len(terms) > 1:
        pairs = list(zip(terms[::2], [*terms[1::2], mean], strict=False))
        terms = [mean] if len(pairs) == 1 else [program.matrix() for _ in pairs]
        for (left, right), parent in zip(pairs, terms, strict=True):
            corner = 2 * parent - left - right
            program.require([[eta - scale**2 * left], [scale * (left - parent), corner]])
    return mean
