"""Plants that several test files use."""

import numpy as np

from tests.reference import random_blocks, system_of

DOUBLE_INTEGRATOR = (
    [[1, 0.1], [0, 1]],
    [[0.005, 0], [0.1, 0]],
    [[0, 1], [1, 0]],
    [[0, 0], [0, 0.2]],
    0.1,
)
"""Velocity is estimated from a noisy position."""


def random_plant(seed, n=2, m=3, nz=2, ny=1, **options):
    """A plant with correlated noises and feedthrough, and its blocks."""
    blocks = random_blocks(np.random.default_rng(seed), n, m, nz + ny, **options)
    return system_of(blocks, n), blocks
