"""A Markov jump system as an ordinary one with the same Gram operator.

The transition ``e`` from the history ``c`` to ``j`` applies ``[x+; z] = S_e [x; w]``. The means
``s_c = sqrt(pi_c) E[x | w, c]`` form a linear system with ``n`` states for each history. What
``x+`` deviates from its new mean is uncorrelated with all that went before, so it acts as
multiplicative noise, and costs ``Q_j = sum P(e | j) (A_e' Q A_e + C_e' C_e)`` from then on.

`modes` is a stack ``(1 or steps, modes, n + p, n + m)`` of the matrices ``S``.
"""

import math

import numpy as np
from control import ControlArgument

from ...numerics.algebraic import symmetric
from ...numerics.coupled import CoupledLyapunov
from ...numerics.covariances import square_root
from ...systems import checks
from ...systems.checks import Array
from ...systems.losses.chain import LossChain, Transitions, sum_by
from ...systems.losses.switched import SwitchedSystem
from .gram import Response
from .stationary import UnstableError

MAX_ORDER = 400
"""The most that the states times the loss histories may be."""


def require_affordable(chain: LossChain, n: int, advice: str) -> None:
    """Refuse a system past `MAX_ORDER`."""
    if max(n, 1) * chain.nhistories > MAX_ORDER:
        raise ControlArgument(
            f"link with depth = {chain.depth} makes {chain.nhistories} histories of losses, and "
            f"{n} states times that is past the limit of {MAX_ORDER}. {advice}"
        )


def energy_equations(steps: Transitions, A: Array) -> CoupledLyapunov:
    """Those of the output energy to come from each history; `A` has one matrix a transition."""
    F = np.sqrt(steps.forward)[:, None, None] * A.mT
    return _stable(CoupledLyapunov(F, steps.target, steps.source))


def covariance_equations(steps: Transitions, A: Array) -> CoupledLyapunov:
    """Those of the state's covariance, given each history."""
    F = np.sqrt(steps.backward)[:, None, None] * A
    return _stable(CoupledLyapunov(F, steps.source, steps.target))


def _stable(equations: CoupledLyapunov) -> CoupledLyapunov:
    if not equations.is_stable:
        raise UnstableError
    return equations


def time_constant(system: SwitchedSystem) -> float:
    """The steps in which the slowest motion's RMS value falls by the factor e, estimated."""
    chain, modes, n = system._chain, system._modes.blocks.at(0), system.nstates
    equations = covariance_equations(chain.transitions, modes[chain.modes[-1], :n, :n])
    X, growth = equations.unit, 1.0
    for _ in range(12 if n else 0):  # Inverse iteration, whose growth tends to 1 / (1 - radius).
        X = equations.solve(X / np.linalg.norm(X))
        growth = float(np.linalg.norm(X))
    return -2 / math.log1p(-1 / growth) if growth > 1 else 0.0


def equivalent(chain: LossChain, modes: Array, n: int, N: int | None) -> tuple[Array, int]:
    """The blocks and the order of the ordinary system; the last block holds to the horizon."""
    steps, order = chain.transitions, n * len(chain.transitions.stationary)
    (rows, inputs), count = np.subtract(modes.shape[2:], (0, n)), len(steps.weight)
    used = _modes_in_use(chain, len(modes), N)
    floats = 3 * len(used) * count * rows * (order + inputs)
    checks.memory(floats, f"The system with its links over {len(used)} steps", "Shorten N.")
    S = modes[np.minimum(np.arange(len(used)), len(modes) - 1)[:, None], used]
    columns, scales = _reading(steps, n, inputs)
    lifted = np.zeros((len(S), count, rows, order + inputs))
    np.put_along_axis(lifted, columns[None, :, None], S * scales[:, None], axis=3)
    backward = np.sqrt(steps.backward)[:, None, None]
    mean = steps.into((backward * lifted[:, :, :n]).swapaxes(0, 1)).swapaxes(0, 1)
    deviations = lifted[:, :, :n] - backward * mean[:, steps.target]
    mean = mean.reshape(len(S), order, order + inputs)
    outputs = lifted[:, :, n:].reshape(len(S), -1, order + inputs)
    if N is None:
        C = S[0, :, n:, :n]
        cost = sum_by(steps.source, steps.forward[:, None, None] * C.mT @ C, len(steps.stationary))
        Q = energy_equations(steps, S[0, :, :n, :n]).solve(cost)
        noise = square_root(Q).mT[steps.target] @ deviations[0]
        return np.vstack([mean[0], outputs[0], *noise])[None, None], order
    if outputs.shape[1] > outputs.shape[2]:
        outputs = np.asarray(np.linalg.qr(outputs, mode="r"))
    # Q is block diagonal, so transitions into different histories can share a noise term.
    terms = np.tril(steps.target[:, None] == steps.target).sum(axis=1)
    shape = (len(S), 1 + terms.max(), order + outputs.shape[1], order + inputs)
    checks.memory(math.prod(shape), f"The system with its links over {len(S)} steps", "Shorten N.")
    blocks = np.zeros(shape)
    blocks[:, 0] = np.concatenate([mean, outputs], axis=1)
    blocks[:, terms[:, None], _states(steps.target, n)] = deviations
    return blocks, order


def _modes_in_use(chain: LossChain, stored: int, N: int | None) -> Array:
    """The mode of each transition, for as many steps as differ."""
    if N is None:
        return chain.modes[-1:]
    return chain.modes[np.minimum(np.arange(max(stored, min(N, chain.depth) + 1)), chain.depth)]


def _states(histories: Array, n: int) -> Array:
    return n * histories[:, None] + np.arange(n)


def _reading(steps: Transitions, n: int, m: int) -> tuple[Array, Array]:
    """The entries of ``[s; w]`` that each transition reads, and the factors that it gives them."""
    inputs = n * len(steps.stationary) + np.arange(m) + np.zeros((len(steps.weight), 1), dtype=int)
    scales = np.repeat(np.sqrt([steps.forward, steps.weight]), [n, m], axis=0).T
    return np.hstack([_states(steps.source, n), inputs]), scales


def sensitivities(
    chain: LossChain, modes: Array, n: int, N: int | None, response: Response
) -> tuple[Array, Array, Array]:
    """The gradient of the squared gain by each constant mode's ``S``, and two curvature factors.

    `response` is that of `equivalent`, in its own coordinates. The factors are the cost of an
    error in ``x+``, and the covariance of ``(x, w)`` times the mode's share of the time.
    """
    steps, order = chain.transitions, response.nstates
    used = _modes_in_use(chain, len(response.Q), N)
    S, (columns, scales) = modes[0, used], _reading(steps, n, modes.shape[3] - n)
    written = _states(steps.target, n)

    def part(stack: Array, rows: Array, columns: Array) -> Array:
        return stack[:, rows[:, :, None], columns[:, None]]

    Z = part(response.totals, columns, columns) * scales[:, :, None] * scales[:, None]
    moved = response.blocks[:, 0, :order] @ response.means
    if N is None:  # The equivalent system has no noise terms, so add the deviations here.
        T, own = S[0, :, :n], _states(np.arange(len(steps.stationary)), n)
        mean = part(moved @ response.blocks[:, 0, :order].mT, own, own)[0]
        fresh = symmetric(steps.into(T @ Z[0] @ T.mT) - mean) / steps.stationary[:, None, None]
        P = covariance_equations(steps, T[:, :, :n]).solve(fresh)
        Z[0, :, :n, :n] += steps.weight[:, None, None] * P[steps.source]
    Q, gradient = part(response.Q, written, written), S @ Z
    pull = part(response.R @ moved, written, columns) * scales[:, None]
    gradient[:, :, :n] = Q @ gradient[:, :, :n] + np.sqrt(steps.backward)[:, None, None] * pull
    cost = steps.weight[:, None, None] * (Q + part(response.R, written, written))

    def by_mode(stack: Array) -> Array:
        return sum_by(used.ravel(), stack.reshape(used.size, *stack.shape[2:]), chain.nmodes)

    probabilities = by_mode(np.broadcast_to(steps.weight, used.shape))[:, None, None]
    cost = by_mode(cost) / np.where(probabilities > 0, probabilities, 1)
    return 2 * by_mode(gradient) / response.power, cost, by_mode(Z) / response.power
