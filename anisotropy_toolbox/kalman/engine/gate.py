"""The chi-square gate against outliers."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv

from ...systems.checks import Array

PATIENCE = 10
"""The most samples in a row that a gate rejects."""


def judge(outliers: int, outside: bool) -> tuple[int, bool]:
    """A sensor's count of outliers after a sample, and whether that sample is rejected.

    The count rises by one for a sample outside the gate and falls by one for a sample inside, and
    stays from 0 to twice `PATIENCE`. Past `PATIENCE` the estimate is more likely to be wrong than
    the sensor, as after a jump of the state, so every sample is used until the count has fallen.
    """
    count = outliers + (1 if outside else -1)
    return min(max(count, 0), 2 * PATIENCE), outside and count <= PATIENCE


def quantiles(probabilities: Sequence[float | None], channels: int) -> Array:
    """The chi-square quantile of each probability, for 0 to `channels` degrees of freedom.

    None stands for no gate, whose limits are infinite.
    """
    levels = np.array([probability or 1 for probability in probabilities], dtype=float)
    return 2 * gammaincinv(np.maximum(np.arange(channels + 1), 1) / 2, levels[:, None])
