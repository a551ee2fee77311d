"""The bounded real lemma: is the anisotropic norm at most a given number?"""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from control import ControlArgument

from ..._guards import guarded
from ...errors import InfeasibleError, SolverError
from ...numerics.realizations import block_scales, rescaled
from ...systems import checks
from ...systems.checks import Array
from .equations import energy_step, riccati_step
from .horizon import analysed, gram_of, level, warn_of_rounding
from .search import Optimum, squared_bound
from .stationary import UnstableError


@dataclass(frozen=True, eq=False)
class BoundTest:
    """The result of `anibound`. It is true in a condition when the bound is proved.

    Attributes
    ----------
    holds : bool
    bound : float
        The least ``gamma`` that the method proves; infinite for an unstable system.
    q : float or None
    certificate : dict or None
        "P", "Q" and "eta" (``1 / q``), in the system's own coordinates, if the bound holds.
        None, with a warning, where those coordinates are too ill-conditioned to hold one.
        A system with links gets none.
    """

    holds: bool
    bound: float
    q: float | None = None
    certificate: dict[str, Array] | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return self.holds


def anibound(
    sys: Any,
    a: float,
    gamma: float,
    N: int | None = None,
    method: str = "riccati",
    *,
    solver: str | None = None,
) -> BoundTest:
    """Test whether the anisotropic norm is at most `gamma`, with a certificate if it is.

    Parameters
    ----------
    sys : system or matrix
    a : float
    gamma : float
    N : int, optional
        As in `anorm`.
    method : {"riccati", "lmi", "sufficient"}, optional
        "riccati" is Belov's Theorem 3, and "lmi" the same with inequalities; both are exact.
        "sufficient" is his Theorem 4, with one matrix for two: where ``A`` or ``B`` is noisy it
        may fail to prove a bound that holds.
    solver : {"cvxopt", "mosek", "qics"}, optional
        For the LMIs; by default MOSEK where it is licensed, else CVXOPT.

    Returns
    -------
    BoundTest
        With ``bound``, ``q`` and ``certificate``; docs/reference/lmi.md shows how to check one.

    See Also
    --------
    anorm

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises", 2021: Theorem 3, equations (2.41) to (2.46), and Theorem 4.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> [bool(at.anibound((0.5, 1, 1, 0), 0.1, gamma)) for gamma in (1.47, 1.48)]
    [False, True]
    """
    a, gamma = level(a), checks.scalar(gamma, "gamma", 0)
    method = checks.choice(method, "method", ("riccati", "lmi", "sufficient"))
    system = analysed(sys, N)
    model, blocks, last = system.model, system.blocks, system.N
    if system.chain is not None and method != "riccati":
        raise ControlArgument('method must be "riccati" for a system with links.')
    if method == "riccati" and solver is not None:
        raise ControlArgument('solver applies to the LMIs only. Give method="lmi" with it.')
    try:
        if method == "riccati":
            gram = system.gram()
            warn_of_rounding(gram)
            optimum = gram.optimum(a)
            if system.chain is not None:
                return BoundTest(optimum.upper**0.5 <= gamma, optimum.upper**0.5, optimum.q)
            return _by_recursion(optimum, blocks, model.nstates, a, gamma, last)
        from ..lmi.analysis import lmi_norm

        found = lmi_norm(blocks, model.nstates, a, last, single=method != "lmi", solver=solver)
    except (UnstableError, InfeasibleError):
        return BoundTest(False, math.inf)
    if found.gamma > gamma:
        return BoundTest(False, float(found.gamma))
    return BoundTest(True, float(found.gamma), float(found.q), found.certificate)


def _by_recursion(
    optimum: Optimum, blocks: Array, n: int, a: float, gamma: float, N: int | None
) -> BoundTest:
    bound = math.sqrt(optimum.upper)
    if bound > gamma:
        return BoundTest(False, bound)
    # No q gives more than 1 / q, and the smaller q is, the better conditioned the certificate.
    q = min(optimum.q, 1 / max(gamma * gamma, 1e-300))
    if optimum.upper == 0 and a > 0 and gamma > 0:
        q = 1 / (gamma * gamma)
    try:
        with guarded("for the certificate"):
            return BoundTest(True, bound, q, _certificate(blocks, n, a, gamma, N, q))
    except SolverError:
        warnings.warn(
            "The bound holds, but rounding spoils its certificate in the coordinates of sys. Use a "
            "balanced, minimal realisation to get one.",
            stacklevel=3,
        )
        return BoundTest(True, bound, q)


def _certificate(
    blocks: Array, n: int, a: float, gamma: float, N: int | None, q: float
) -> dict[str, Array]:
    scales = block_scales(blocks, n)
    gram = gram_of(rescaled(blocks, scales), n, N, condition=False)
    response = gram.response(q)
    proved = squared_bound(gram.entropy(q), q, 2 * a / gram.size) if q else gram.mean
    if not proved <= gamma * gamma * (1 + 1e-7):
        raise SolverError("The certificate does not prove the bound.")
    P, Q = response.Q + response.R, response.Q
    if N is not None:
        first = _step(response.blocks[0], P[0], Q[0], q)
        P, Q = (
            np.concatenate([now[None], later]) for now, later in zip(first, (P, Q), strict=True)
        )
    certificate = {"eta": np.array(1 / q if q else math.inf)}
    for name, stack in {"P": P, "Q": Q}.items():
        stack = stack / scales[:, None] / scales
        certificate[name] = stack[0] if N is None else np.moveaxis(stack, 0, 2)
    return certificate


def _step(S: Array, P: Array, Q: Array, q: float) -> tuple[Array, Array]:
    """``P`` and ``Q`` one step earlier."""
    earlier, weights = energy_step(S, Q)
    return earlier + riccati_step(S[0, : len(P)], weights, P - Q, q)[0], earlier
