"""The anisotropic Kalman filter, sample by sample."""

from typing import Any

import numpy as np

from ....kalman.problem import Problem
from ....kalman.stream import KalmanStream
from ....systems.checks import Array


def no_less_than(P: Array, floor: Any) -> Array:
    """The covariances `P`, with their correlations kept and no variance below that in `floor`."""
    own, least = (np.einsum("ii...->i...", each) for each in (P, floor))
    factors = np.sqrt(np.divide(least, own, out=np.ones_like(own), where=(least > own) & (own > 0)))
    return P * factors[:, None] * factors


def as_blank(values: Array, rejected: Array | None = None) -> Array:
    """Zeros with NaN where `values` is missing or was rejected. Covariances need no more."""
    return np.where(np.isnan(values) | (False if rejected is None else rejected), np.nan, 0)


class AnisotropicStream(KalmanStream):
    """The stream of `anikalman`, which also follows the ordinary Kalman filter's covariance."""

    def __init__(self, problem: Problem, t0: float | None, nominal: KalmanStream) -> None:
        super().__init__(problem, t0, False)
        self._nominal = nominal

    def step(
        self, y: Any = None, u: Any = None, *, t: float | None = None, sample: Any = None
    ) -> Array:
        x = super().step(y, u, t=t, sample=sample)
        assert self.innovation is not None
        assert self.P is not None
        self._nominal.step(as_blank(self.innovation, self.rejected), 0)
        self.P = no_less_than(self.P, self._nominal.P)
        return x
