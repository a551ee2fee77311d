"""`equations.run_filter`, compiled."""

import math

import numpy as np

from ....numerics.algebraic import Array
from ....numerics.compiled import compiled
from ...norm.product_kernel import copy, multiply, padded


@compiled
def run_filter(
    model: Array,
    plant: Array,
    gains: Array,
    modes: Array,
    signals: Array,
    results: Array,
    P: Array,
    variances: Array,
) -> None:
    (_, rows, ny), n = gains.shape, len(P)
    known, columns = model.shape[1], plant.shape[1]
    predicted, joint = np.empty(rows + ny), padded(rows, rows)
    St, weighted = padded(columns, rows), padded(columns, rows)  # the error's matrices, transposed
    copy(P, joint, n, n)
    for k in range(len(modes)):
        for i in range(n if k else 0):
            signals[k, i] = results[k - 1, i]
        for i in range(rows + ny):
            total = 0.0
            for j in range(known):
                total += model[i, j] * signals[k, j]
            predicted[i] = total
        for i in range(rows):
            results[k, i] = predicted[i]
            for j in range(columns):
                St[j, i] = plant[i, j]
            for s in range(ny):
                gain, y = gains[modes[k], i, s], signals[k, known + s]
                if not math.isnan(y):
                    results[k, i] += gain * (y - predicted[rows + s])
                    for j in range(columns):
                        St[j, i] -= gain * plant[rows + s, j]
        copy(St, weighted, columns, rows)
        multiply(joint, St, weighted, 0, n, n, rows)
        multiply(St, weighted, joint, 0, rows, columns, rows)
        variances[k] = 0.0
        for i in range(n, rows):
            variances[k] += joint[i, i]
    copy(joint, P, n, n)
