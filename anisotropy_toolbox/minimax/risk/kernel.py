"""Compiled loops over a mesh. Sampled functions have the axes (cell, point, ...)."""

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled
from ...numerics.elimination_kernel import solve


@compiled
def chain(X: Array, kinds: Array, start: Array) -> Array:
    """Carry `start` through the cells; ``X[kind, j]`` leads from a cell's start to its point j."""
    points = X.shape[1]
    rows, n = start.shape
    values = np.empty((len(kinds), points, rows, n))
    for c in range(len(kinds)):
        for j in range(points):
            np.dot(start, X[kinds[c], j], values[c, j])
        start = values[c, points - 1]
    return values


@compiled
def chain_adjoint(X: Array, kinds: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
    """From the derivatives by the `values` of `chain`, those by its `X` and its `start`."""
    cells, points, rows, n = values.shape
    by_X, by_start = np.zeros(X.shape), np.zeros((rows, n))
    for c in range(cells - 1, -1, -1):
        by_end, by_start, kind = by_start, np.zeros((rows, n)), kinds[c]
        for j in range(points):
            for i in range(rows):
                if j == points - 1:
                    for b in range(n):
                        slopes[c, j, i, b] += by_end[i, b]
                for a in range(n):
                    total, first = 0.0, values[c, 0, i, a]
                    for b in range(n):
                        total += slopes[c, j, i, b] * X[kind, j, a, b]
                        by_X[kind, j, a, b] += first * slopes[c, j, i, b]
                    by_start[i, a] += total
    return by_X, by_start


@compiled
def norm_slopes(h: Array, widths: Array, points: Array, rule: Array, tolerance: float) -> Array:
    """The derivative of ``integral |h|`` by the samples of the piecewise polynomial `h`.

    `rule` holds the nodes of a quadrature on [0, 1] and the weights of it and of a coarser one.
    Pieces are halved until the two agree within `tolerance`, which closes in on the zeros of `h`.
    """
    cells, count, rows = h.shape
    slopes = np.zeros(h.shape)
    nodes = rule.shape[1]
    basis, unit = np.empty((nodes, count)), np.empty((nodes, rows))
    lefts, lengths, barycentric = np.empty(64), np.empty(64), np.ones(count)
    for j in range(count):
        for k in range(count):
            if k != j:
                barycentric[j] /= points[j] - points[k]
    for c in range(cells):
        lefts[0], lengths[0], pending = 0.0, 1.0, 1
        halvings = 0  # six zeros need fewer than 300; more would only chase rounding errors
        while pending:
            pending -= 1
            left, length, gap = lefts[pending], lengths[pending], 0.0
            for g in range(nodes):
                t, before, after, square = left + length * rule[0, g], 1.0, 1.0, 0.0
                for j in range(count):
                    basis[g, j] = barycentric[j] * before
                    before *= t - points[j]
                for j in range(count - 1, -1, -1):
                    basis[g, j] *= after
                    after *= t - points[j]
                for i in range(rows):
                    value = 0.0
                    for j in range(count):
                        value += basis[g, j] * h[c, j, i]
                    unit[g, i] = value
                    square += value * value
                size = np.sqrt(square)
                gap += (rule[1, g] - rule[2, g]) * size
                for i in range(rows):
                    unit[g, i] = unit[g, i] / size if size > 0 else 0.0
            if abs(gap) * length * widths[c] > tolerance and length > 1e-7 and halvings < 300:
                halvings += 1
                lefts[pending + 1] = left + length / 2
                lengths[pending] = lengths[pending + 1] = length / 2
                pending += 2
                continue
            for g in range(nodes):
                for j in range(count):
                    weight = rule[1, g] * length * widths[c] * basis[g, j]
                    for i in range(rows):
                        slopes[c, j, i] += weight * unit[g, i]
    return slopes


@compiled
def markov_slopes(h: Array, widths: Array, tableau: Array, rate: float) -> Array:
    """Half the derivative of ``double integral h(s) . h(s') exp(-rate |s - s'|)`` by `h`.

    The double integral is ``2 integral h . z`` with ``dz/ds = h - rate z``, taken by collocation.
    """
    cells, _, rows = h.shape
    m = len(tableau)
    slopes, inverses = np.zeros(h.shape), np.empty((cells, m, m))
    carried, work, system, unit = np.zeros(rows), np.empty(m), np.empty((m, 2 * m)), np.ones(1)
    for c in range(cells):
        T, width = inverses[c], widths[c]
        if c == 0 or width != widths[c - 1]:
            for j in range(m):
                for k in range(m):
                    system[j, k] = (j == k) + rate * width * tableau[j, k]
                    system[j, m + k] = j == k
            solve(system, unit)
        for j in range(m):
            for k in range(m):
                T[j, k] = system[j, m + k]
        for i in range(rows):
            for j in range(m):
                work[j] = carried[i]
                for k in range(m):
                    work[j] += width * tableau[j, k] * h[c, k + 1, i]
            for j in range(m):
                carried[i] = 0.0
                for k in range(m):
                    carried[i] += T[j, k] * work[k]
                slopes[c, j + 1, i] = width * tableau[m - 1, j] * carried[i]
    carried = np.zeros(rows)
    for c in range(cells - 1, -1, -1):
        T, width = inverses[c], widths[c]
        for i in range(rows):
            total = 0.0
            for k in range(m):
                adjoint = T[m - 1, k] * carried[i]
                for j in range(m):
                    adjoint += T[j, k] * width * tableau[m - 1, j] * h[c, j + 1, i]
                total += adjoint
                for j in range(m):
                    slopes[c, j + 1, i] += width * tableau[k, j] * adjoint
            carried[i] = total
    return slopes
