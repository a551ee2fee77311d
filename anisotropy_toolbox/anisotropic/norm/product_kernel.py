"""Products of small matrices, compiled. At these sizes a call of BLAS costs more than its work.

The matrices live in work arrays whose rows are padded to a multiple of eight entries.
"""

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled
from ...numerics.simd_kernel import add_scaled, inlined, load, store, zeros


@compiled
def padded(rows: int, columns: int) -> Array:
    """A work array of zeros, whose rows start on cache lines."""
    width = (columns + 7) // 8 * 8
    memory = np.zeros(rows * width + 8)
    start = -np.intp(memory.ctypes.data // 8) % 8
    return memory[start : start + rows * width].reshape(rows, width)


@inlined
def multiply(
    left: Array, right: Array, out: Array, first: int, last: int, inner: int, columns: int
) -> None:
    """``out[first:last, :columns] = left[:inner, first:last].T @ right[:inner, :columns]``.

    `right` and `out` are work arrays, and `out` is neither of the others. It takes six rows at a
    time, so that their sums stay in registers.
    """
    for i0 in range(first, last, 6):
        i1, i2, i3 = min(i0 + 1, last - 1), min(i0 + 2, last - 1), min(i0 + 3, last - 1)
        i4, i5 = min(i0 + 4, last - 1), min(i0 + 5, last - 1)
        for j in range(0, columns, 8):
            s0 = s1 = s2 = s3 = s4 = s5 = zeros()
            for k in range(inner):
                row, u = load(right, k, j), np.uintp(k)  # An unsigned index needs no wrapping.
                s0 = add_scaled(s0, left[u, np.uintp(i0)], row)
                s1 = add_scaled(s1, left[u, np.uintp(i1)], row)
                s2 = add_scaled(s2, left[u, np.uintp(i2)], row)
                s3 = add_scaled(s3, left[u, np.uintp(i3)], row)
                s4 = add_scaled(s4, left[u, np.uintp(i4)], row)
                s5 = add_scaled(s5, left[u, np.uintp(i5)], row)
            store(out, i0, j, s0)
            store(out, i1, j, s1)
            store(out, i2, j, s2)
            store(out, i3, j, s3)
            store(out, i4, j, s4)
            store(out, i5, j, s5)


@inlined
def add_row(source: Array, i: int, weight: float, target: Array, j: int) -> None:
    """``target[j] += weight * source[i]``, for work arrays."""
    for column in range(0, target.shape[1], 8):
        total = add_scaled(load(target, j, column), weight, load(source, i, column))
        store(target, j, column, total)


@inlined
def copy(source: Array, target: Array, rows: int, columns: int) -> None:
    """``target[:rows, :columns] = source[:rows, :columns]``; slices would compile slowly."""
    for i in range(rows):
        for j in range(columns):
            target[i, j] = source[i, j]
