"""Linearise Hamilton's equations, and collocate them at five Lobatto points (order 8).

A point is ``(x, p, v)``, and derivatives are with respect to ``(x, v)``. Affine maps are stored
as in `sweep_kernel`.
"""

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled
from ...numerics.elimination_kernel import solve
from ...numerics.tableaux import lagrange, tableau
from .sweep_kernel import compose

NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
STAGES = len(NODES)
_INTEGRAL = tableau(NODES)
WEIGHTS = _INTEGRAL[-1].copy()
TOP = lagrange(NODES)[-1]  # the coefficient of the highest Legendre polynomial


@compiled
def hamiltonian(
    point: Array,
    value: Array,
    slope: Array,
    curvature: Array,
    influence: Array,
    Q: Array,
    v0: Array,
    W: Array,
    S: Array,
    bounded: Array,
) -> Array:
    """``(x', p', v)`` as affine maps of ``(x, p)`` about each point: (2.4), (2.8) and (2.20).

    `value`, `slope` and `curvature` are ``(f, phi)`` and its derivatives; an empty `curvature`
    drops the second-derivative term of (2.16). Pontryagin's function is
    ``h = p'f + p'Wp/2 - c(y - phi) - (v - v0)'S(v - v0)/2``, where the cost `c` has the gradient
    `influence` and the Hessian `Q`. Where `h` is not concave in `v`, the map is NaN.

    An input that is marked `bounded` is held at its value in `point`. Its row then gives that value
    plus a Newton step on `h`, which lies beyond the bound for as long as the bound is active.
    """
    n, m, k = W.shape[1], Q.shape[1], S.shape[1]
    z = 2 * n
    field = np.zeros((len(point), z + k, z + 1))
    multiplier, QC = np.empty(n + m), np.empty((m, n + k))
    # Row a is dh/d(x, v)[a], as an affine map of the changes in (x, p, v).
    gradient = np.empty((n + k, z + k + 1))
    for s in range(len(point)):
        J, out = slope[s], field[s]
        for i in range(n):
            multiplier[i] = point[s, n + i]
        for i in range(m):
            multiplier[n + i] = influence[s, i]
            for a in range(n + k):
                QC[i, a] = 0
                for j in range(m):
                    QC[i, a] += Q[s, i, j] * J[n + j, a]
        for a in range(n + k):
            gradient[a, z + k] = 0
            for i in range(n + m):
                gradient[a, z + k] += multiplier[i] * J[i, a]
            for i in range(n):
                gradient[a, n + i] = J[i, a]
            for b in range(n + k):
                total = 0.0
                for i in range(m):
                    total -= J[n + i, a] * QC[i, b]
                if len(curvature):
                    for i in range(n + m):
                        total += multiplier[i] * curvature[s, i, a, b]
                if a >= n and b >= n:
                    total -= S[s, a - n, b - n]
                    gradient[a, z + k] -= S[s, a - n, b - n] * (point[s, n + b] - v0[s, b - n])
                gradient[a, b if b < n else n + b] = total
        for c in range(k):  # the maximum condition dh/dv = 0 eliminates v
            if bounded[s, c]:
                continue
            pivot = gradient[n + c, z + c]
            weight = -1 / pivot if pivot < 0 else np.nan
            for j in range(z + k + 1):
                gradient[n + c, j] *= weight
            for a in range(n + k):
                factor = 0.0 if a == n + c else gradient[a, z + c]
                for j in range(z + k + 1):
                    gradient[a, j] += factor * gradient[n + c, j]
        for c in range(k):
            weight = 1 / max(-gradient[n + c, z + c], S[s, c, c]) if bounded[s, c] else 1.0
            for j in range(z + k + 1):
                gradient[n + c, j] *= weight
        for j in range(z + 1):
            for a in range(n + k):
                out[n + a, j] = gradient[a, j if j < z else z + k] * (-1 if a < n else 1)
            for i in range(n):
                out[i, j] = J[i, j] if j < n else W[s, i, j - n] if j < z else value[s, i]
                for c in range(k):
                    out[i, j] += 0.0 if bounded[s, c] else J[i, n + c] * out[z + c, j]
        for i in range(z + k):  # from changes to the variables themselves
            for j in range(n if i < n else z):
                out[i, z] -= out[i, j] * point[s, j]
            for j in range(n, z if i < n else n):
                out[i, z] -= (out[i, j] - W[s, i, j - n]) * point[s, j]
            if i >= z:
                out[i, z] += point[s, i]
    return field


@compiled
def condense(field: Array, width: Array, unit: Array) -> tuple[Array, Array, Array, Array]:
    """Solve the collocation equations of each interval for any ``z = (x, p)`` at its start.

    Returns the maps from that `z` to each stage and to the highest term of the solution; the
    stiffest stage's matrix times the width, in the given `unit` of `z`; and two sizes: a bound on
    that matrix's eigenvalues, and the highest term of the matrix's change across the interval.
    """
    count, _, rows, columns = field.shape
    z = columns - 1
    inner = (STAGES - 1) * z
    maps, defect = np.zeros(field.shape), np.zeros((count, z, columns))
    generator, sizes = np.zeros((count, z, z)), np.zeros((count, 2))
    system, stage, image = (
        np.empty((inner, inner + columns)),
        np.empty((z, columns)),
        np.empty((rows, columns)),
    )
    for i in range(count):
        h, M = width[i], field[i]
        for j in range(1, STAGES):  # z_j = z_0 + h sum_l a_jl z'_l
            for a in range(z):
                row = system[(j - 1) * z + a]
                row[inner + z] = 0
                for l in range(STAGES):
                    weight = h * _INTEGRAL[j, l]
                    row[inner + z] += weight * M[l, a, z]
                    for b in range(z):
                        if l:
                            row[(l - 1) * z + b] = -weight * M[l, a, b]
                        else:
                            row[inner + b] = weight * M[l, a, b]
                row[(j - 1) * z + a] += 1
                row[inner + a] += 1
        solve(system, unit)
        stiffest, largest = 0, 0.0
        for j in range(STAGES):
            for a in range(z):
                for b in range(columns):
                    stage[a, b] = system[(j - 1) * z + a, inner + b] if j else 1.0 * (a == b)
            compose(M[j], stage, image)
            total = 0.0
            for a in range(rows):
                for b in range(columns):
                    maps[i, j, a, b] = stage[a, b] if a < z else image[a, b]
                    if a < z:
                        defect[i, a, b] += h * TOP[j] / 18 * image[a, b]
                    if a < z and b < z:
                        total += abs(M[j, a, b]) * unit[b] / unit[a]
            if total > largest:
                stiffest, largest = j, total
        for a in range(z):
            for b in range(z):
                scale, top = h * unit[b] / unit[a], 0.0
                generator[i, a, b] = scale * M[stiffest, a, b]
                for j in range(STAGES):
                    top += TOP[j] / 18 * M[j, a, b]
                change = abs(top) * scale / (1 + abs(generator[i, a, b]))
                sizes[i, 1] = max(sizes[i, 1], change)
        for a in range(z):  # no eigenvalue exceeds the root of the norm of the square
            total = 0.0
            for b in range(z):
                entry = 0.0
                for c in range(z):
                    entry += generator[i, a, c] * generator[i, c, b]
                total += abs(entry)
            sizes[i, 0] = max(sizes[i, 0], np.sqrt(total))
    return maps, defect, generator, sizes
