"""A linear filter run over a record, and the effect of the record's gaps, compiled."""

import math

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled


@compiled
def run_filter(
    filt: Array, predictor: Array, n: int, first: int, signals: Array, results: Array
) -> None:
    """Advance ``[x+; z] = filt [x; u; y]`` from step `first`, a row of `signals` at a time.

    A row of `signals` is ``[x; u; y]``, with ``x`` given in the first and filled in the rest.
    A NaN in ``y`` is replaced by its row of ``predictor [x; u]``. `results` receives ``[x+; z]``.
    """
    ny, known = predictor.shape[1:]
    for k in range(len(signals)):
        step = (first + k) % len(filt)
        for i in range(n if k else 0):
            signals[k, i] = results[k - 1, i]
        for i in range(ny):
            if math.isnan(signals[k, known + i]):
                total = 0.0
                for j in range(known):
                    total += predictor[step, i, j] * signals[k, j]
                signals[k, known + i] = total
        for i in range(filt.shape[1]):
            total = 0.0
            for j in range(known + ny):
                total += filt[step, i, j] * signals[k, j]
            results[k, i] = total


@compiled
def added_variances(
    K: Array, Gamma: Array, R: Array, first: int, missing: Array, X: Array, out: Array
) -> None:
    """`gaps.added_variances`, compiled."""
    (ny, n), rows = Gamma.shape[1:], K.shape[1]
    # The product of `left` and the transpose of `right` is the covariance of (d+, dz).
    left, right = np.empty((rows, n + ny)), np.empty((rows, n + ny))
    settled = False
    for k in range(len(missing)):
        step = (first + k) % len(K)
        for j in range(ny):
            settled = settled and not missing[k, j]
        if settled:
            out[k] = 0.0
            continue
        for i in range(rows):
            for j in range(n + ny):
                left[i, j] = 0.0
                right[i, j] = K[step, i, j] if j < n or missing[k, j - n] else 0.0
            for j in range(ny):
                for c in range(n):
                    right[i, c] += right[i, n + j] * Gamma[step, j, c]
                for c in range(ny):
                    left[i, n + c] += right[i, n + j] * R[j, c]
            for j in range(n):
                for c in range(n):
                    left[i, c] += right[i, j] * X[j, c]
        out[k], settled = 0.0, True
        for i in range(rows):
            for j in range(0 if i < n else i, i + 1):
                total = 0.0
                for c in range(n + ny):
                    total += left[i, c] * right[j, c]
                if i >= n:
                    out[k] += total
                else:  # Subnormal numbers would be slow.
                    X[i, j] = X[j, i] = 0.0 if abs(total) < 1e-200 else total
                    settled = settled and X[i, j] == 0
