"""The compiled run of a time-invariant linear system, which a settled filter is."""

from ...numerics.algebraic import Array
from ...numerics.simd_kernel import WIDTH, full, inlined, lean, load, short_loops, store, unsigned


@inlined
def _put(target: Array, k: int, source: Array, start: int) -> None:
    """Fill ``target[k]``. Whole vectors spill into later rows, so the last rows go by entries."""
    short_loops()
    if k + WIDTH < len(target):
        for i in range(0, target.shape[1], WIDTH):
            store(target, k, i, load(source, 0, start + i))
    else:
        for i in range(target.shape[1]):
            target[k, i] = source[0, start + i]


@lean
def respond(
    system: Array,
    size: int,
    start: int,
    data: Array,
    lines: Array,
    values: Array,
    P: Array,
    Z: Array,
) -> None:
    """Step ``[x+, values[k]] = [x, data[k]] @ system``, and copy `Z` into each row of `P`.

    ``x`` has `size` entries, and `values` starts at column `start` of `system`. Row ``k % 2`` of
    `lines` holds ``x`` before step ``k``. Its last row gathers the squares of each column.
    """
    short_loops()
    for k in range(len(data)):
        old, new = unsigned(k % 2), 1 - k % 2
        for i in range(0, system.shape[1], WIDTH):
            total = full(0.0)
            for j in range(data.shape[1]):
                total = total + data[k, j] * load(system, size + j, i)
            for j in range(size):
                total = total + lines[old, j] * load(system, j, i)
            store(lines, new, i, total)
            store(lines, 2, i, load(lines, 2, i) + total * total)
        _put(values, k, lines[new:], start)
        _put(P, k, Z, 0)
