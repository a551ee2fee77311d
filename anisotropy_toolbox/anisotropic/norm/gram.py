"""The Gram operator ``Lambda = E[F'F]`` of a system, known through recursions and never formed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...systems.checks import Array
from .search import Optimum, Search

MAX_ROUNDING = 1e-3
"""Past this relative error from rounding, a norm is refused."""

KERNEL_ORDER = 120
"""Past this many states and inputs, NumPy's matrix products are as fast as the kernels'."""


@dataclass(frozen=True)
class Response:
    """A system under the disturbance of covariance ``(I - q Lambda)^-1``.

    The arrays are stacks with time first, of length one on the infinite horizon.
    """

    blocks: Array  # the system, in the coordinates of the other fields
    q: float
    Q: Array  # Q(k + 1)
    R: Array  # R(k + 1) / q
    gains: Array  # [L, S^(1/2)] of the shaping filter
    means: Array  # covariance of (state of the mean system, w)
    totals: Array  # covariance of (x, w)

    @property
    def nstates(self) -> int:
        return self.Q.shape[1]

    @cached_property
    def power(self) -> float:
        """The expected energy of the disturbance."""
        return float(np.einsum("kii->", self.totals[:, self.nstates :, self.nstates :]))

    def squared_gain(self) -> float:
        """The expected energy of the output over that of the disturbance."""
        outputs = self.blocks[:, :, self.nstates :]
        return float(np.sum(outputs @ self.totals[:, None] * outputs)) / self.power

    def anisotropy(self) -> float:
        """Of the whole record, or per step on the infinite horizon."""
        n = self.nstates
        log_root = np.linalg.slogdet(self.gains[:, :, n:])[1].sum()
        size = self.gains.shape[0] * self.gains.shape[1]
        return max(float(size / 2 * np.log(self.power / size) - log_root), 0.0)

    def shaping_blocks(self) -> Array:
        """The shaping filter (2.32) as ``[A + B L, B S^(1/2); L, S^(1/2)]``."""
        n = self.nstates
        top = self.blocks[:, 0, :n, n:] @ self.gains
        top[:, :, :n] += self.blocks[:, 0, :n, :n]
        return np.concatenate([top, self.gains], axis=1)[:, None]

    def gradient(self) -> Array:
        """Of `squared_gain` by `blocks` at each step, with the disturbance held.

        At the worst ``q`` that is the gradient of the squared norm.
        """
        n = self.nstates
        result = self.blocks @ self.totals[:, None]
        result[:, :, :n] = self.Q[:, None] @ result[:, :, :n]
        result[:, 0, :n] += self.R @ (self.blocks[:, 0, :n] @ self.means)
        result *= 2 / self.power
        return result


class Gram(ABC):
    """What the finite and the infinite horizon have in common."""

    blocks: Array
    size: int  # l: the scalar inputs that `a` is spread over
    mean: float  # the mean eigenvalue, which is the squared scaled H2 norm
    rounding = 0.0  # about what fraction of the norm an ill-conditioned realisation has cost

    @abstractmethod
    def entropy(self, q: float) -> float:
        """``-ln det(I - q Lambda) / l``, or infinity if `q` is infeasible."""

    @abstractmethod
    def response(self, q: float) -> Response:
        """The response to the worst disturbance for a feasible `q`."""

    @property
    @abstractmethod
    def search(self) -> Search:
        """The search over ``q``, which remembers its points."""

    def optimum(self, a: float, tolerance: float = 1e-8, guess: float = 0.0) -> Optimum:
        """The squared norm for the anisotropy level `a`."""
        if a == 0 or self.mean == 0:
            return Optimum(0.0, self.mean, self.mean, np.inf)
        return self.search.minimize(2 * a / self.size, tolerance, guess)
