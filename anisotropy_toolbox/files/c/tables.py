"""The constant arrays of a header. In the text, ``$f`` is the user's name."""

from collections.abc import Callable

import numpy as np
from control import ControlArgument
from scipy.sparse import csr_array

from ...estimation.fixed import FixedGain, Switching
from ...systems.checks import Array
from ...systems.model import split

MAX_COEFFICIENTS = 5 * 10**6
"""A header with this many numbers is about 100 MB long, which compilers barely take."""


def float_literal(value: float) -> str:
    """The shortest literal that gives this ``float``."""
    return f"{np.float32(value)!s}f"


def matrices(step: FixedGain) -> tuple[dict[str, Array], dict[str, str]]:
    """The tables of the matrices that are not zero, and entry ``i`` of each product in C."""
    n = step.nstates
    A, B, C, D = split(step.model, n)
    (H, G), (Cy, Dy) = (np.split(stack, [n], axis=2) for stack in (step.gains, step.predictor))
    groups = {
        ("s->x", "NX"): {"A": A, "C": C, "Cy": Cy},
        ("u", "NU"): {"B": B, "D": D, "Dy": Dy},
        ("r", "NY"): {"H": H, "G": G},
    }
    tables, products = {}, {}
    for (vector, size), stacks in groups.items():
        for key, stack in stacks.items():
            if not stack.any():
                continue
            if stack.ndim == 4 and not step.switching:
                stack = stack[:, 0]
            varies, name = bool((stack != stack[0]).any()), f"${{f}}_{key}"
            row = f"{name}{'[s->k]' * varies}{'[mode]' * (stack.ndim == 4)}[i]"
            tables[key] = table = stack if varies else stack[0]
            products[key] = f"${{f}}_dot({row}, {vector}, ${{f}}_{size})"
            if table.ndim == 2 and table.size > 200 + 4 * np.count_nonzero(table):  # a delay line
                sparse = csr_array(table)
                tables[key] = sparse.data
                tables |= {f"{key}_column": sparse.indices, f"{key}_start": sparse.indptr}
                products[key] = (
                    f"${{f}}_sparse_dot({name}, {name}_column, {name}_start, i, {vector})"
                )
    if (count := sum(table.size for table in tables.values())) > MAX_COEFFICIENTS:
        raise ControlArgument(
            f"design cannot be exported: it has {count} coefficients, past the limit of "
            f"{MAX_COEFFICIENTS}. Shorten the horizon, or design a constant filter."
        )
    return tables, products


def declaration(key: str, array: Array, number: Callable[..., str] = str) -> str:
    """A constant array, of reals as `number` writes them, or of whole numbers."""
    kind, number = ("$real", number) if array.dtype.kind == "f" else ("long", str)

    def braces(values: list, depth: int) -> str:
        if isinstance(values[0], list):
            rows = (f"{'    ' * (depth + 1)}{braces(row, depth + 1)},\n" for row in values)
            return f"{{\n{''.join(rows)}{'    ' * depth}}}"
        words = [number(value) if value else "0" for value in values]
        count = 96 // (2 + max(map(len, words)))
        lines = (", ".join(words[first : first + count]) for first in range(0, len(words), count))
        return "{" + f",\n{'    ' * (depth or 1)} ".join(lines) + "}"

    shape = "".join(f"[{size}]" for size in array.shape)
    return f"static const {kind} ${{f}}_{key}{shape} = {braces(array.tolist(), 0)};"


def automaton(switching: Switching, ny: int) -> list[str]:
    """The declarations of the arrays by which lost samples choose the gains."""
    bits = np.zeros(ny, int)
    for bit, link in enumerate(switching.links):
        bits[list(link)] = 1 << bit
    return [
        "/* The bit of each measurement's link. */\n" + declaration("link", bits),
        "/* By history and by lost links: the mode that chooses the gains, and the next history. */"
        f"\n{declaration('mode', switching.mode)}",
        declaration("following", switching.following),
    ]
