"""A linear filter run over a record, compiled."""

import math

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
