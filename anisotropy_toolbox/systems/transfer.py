"""State-space matrices for transfer functions, zeros and poles, and discrete delays."""

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce

import control
import numpy as np
from control import ControlArgument
from scipy.linalg import block_diag

from .._guards import guarded
from ..errors import SolverError
from . import checks
from .checks import Array

Matrices = tuple[Array, Array, Array, Array]

STATE_LIMIT = 5000
"""States that delays or a transfer function may add up to."""


def _limit(states: float, what: str) -> None:
    if states > STATE_LIMIT:
        raise ControlArgument(
            f"{what} would take {states:.0f} states, past the limit of {STATE_LIMIT}. "
            "Reduce the model, or sample it more slowly."
        )


def _improper() -> ControlArgument:
    return ControlArgument(
        "The transfer function must be proper to have a state-space form; it has more zeros "
        "than poles."
    )


def from_polynomials(numerator: Array, denominator: Array) -> Matrices:
    """The controller form. Unlike SciPy's, it drops no coefficient for being small."""
    b, a = np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")
    if len(a) == 0:
        raise ControlArgument("The denominator of a transfer function must not be zero.")
    if len(b) > len(a):
        raise _improper()
    n = len(a) - 1 if len(b) else 0
    _limit(n, "The transfer function")
    b, a = np.pad(b, (n + 1 - len(b), 0)) / a[0], a[: n + 1] / a[0]
    if n and (np.abs(b - b[0] * a) <= 1e-14 * np.abs(b)).all():  # Every pole cancels.
        return from_polynomials(b[:1], a[:1])
    A = np.eye(n, k=-1)
    A[:1] = -a[1:]
    return A, np.eye(n, 1), (b[1:] - b[0] * a[1:])[None], b[None, :1]


def from_roots(zeros: Array, poles: Array, gain: float) -> Matrices:
    """A chain of sections of order 1 and 2: multiplied out, close roots would lose their digits."""
    if gain == 0:
        return from_polynomials(np.zeros(1), np.ones(1))
    if len(zeros) > len(poles):
        raise _improper()
    _limit(len(poles), "The transfer function")
    (tops, real_zeros), (bottoms, real_poles) = _factors(zeros), _factors(poles)
    while len(bottoms) < len(tops):
        bottoms.append(np.convolve(real_poles.pop(), real_poles.pop()))
    # Each section takes its share of the gain, or the states would differ by many orders.
    share = abs(gain) ** (1 / max(len(poles), 1))
    sections = [from_polynomials(np.array([gain / share ** len(poles)]), np.ones(1))]
    for bottom in bottoms + real_poles:
        top = tops.pop(0) if tops else np.ones(1)
        while real_zeros and len(top) < len(bottom):
            top = np.convolve(top, real_zeros.pop(0))
        sections.append(from_polynomials(top * share ** (len(bottom) - 1), bottom))
    return reduce(series, sections)


def _factors(roots: Array) -> tuple[list[Array], list[Array]]:
    """The real quadratic and linear factors that have these roots."""
    is_real = np.abs(roots.imag) <= 1e-14 * np.abs(roots)
    upper, lower = roots[~is_real & (roots.imag > 0)], roots[~is_real & (roots.imag < 0)]
    gaps = np.abs(upper[:, None] - lower.conj()).min(axis=1, initial=np.inf)
    if len(upper) != len(lower) or (gaps > 1e-10 * np.abs(upper)).any():
        raise ControlArgument("Zeros and poles must be real or in conjugate pairs.")
    quadratic = [np.array([1, -2 * root.real, abs(root) ** 2]) for root in np.sort_complex(upper)]
    return quadratic, [np.array([1, -root]) for root in np.sort(roots[is_real].real)]


def series(first: Matrices, second: Matrices, keep_second_first: bool = False) -> Matrices:
    """`first` feeding `second`, with the states in that order unless told otherwise."""
    (A1, B1, C1, D1), (A2, B2, C2, D2) = first, second
    zero = np.zeros((len(A1), len(A2)))
    if keep_second_first:
        A = np.block([[A2, B2 @ C1], [zero, A1]])
        return A, np.vstack([B2 @ D1, B1]), np.hstack([C2, D2 @ C1]), D2 @ D1
    A = np.block([[A1, zero], [B2 @ C1, A2]])
    return A, np.vstack([B1, B2 @ D1]), np.hstack([D2 @ C1, C2]), D2 @ D1


def _side_by_side(parts: Sequence[Matrices]) -> Matrices:
    A, B, C, D = (block_diag(np.zeros((0, 0)), *(part[k] for part in parts)) for k in range(4))
    return A, B, C, D


def from_entries(entries: Sequence[Matrices], p: int, m: int, discrete: bool) -> Matrices:
    """The ``p x m`` system with these entries, row by row."""
    _limit(sum(len(entry[0]) for entry in entries), "The transfer function")
    A, B, C, D = _side_by_side(entries)
    spread, add = np.tile(np.eye(m), (p, 1)), np.kron(np.eye(p), np.ones(m))
    whole = A, B @ spread, add @ C, add @ D @ spread
    return _shared(whole, discrete) if p * m > 1 and 0 < len(A) <= 300 else whole


def _shared(whole: Matrices, discrete: bool) -> Matrices:
    """Merge the states that entries have in common, if that leaves every response as it was.

    A pole on or past the stability boundary that is kept twice would make the model undetectable.
    """
    with suppress(SolverError), guarded("for a minimal realisation"):
        poles = np.linalg.eigvals(whole[0])
        rates = np.abs(np.log(poles[poles != 0] + 0j) if discrete else poles)
        # Rounding scatters a repeated pole at 1, and the response so near it means nothing.
        rates = rates[rates > max(1e-9 * rates.max(initial=0), 1e-5 * discrete)]
        band = np.geomspace(rates.min() / 10, rates.max() * 2, 24) if len(rates) else np.ones(1)
        # Just off the boundary, where undamped poles lie.
        points = np.exp((0.01 + 1j) * np.minimum(band, 3)) if discrete else (0.01 + 1j) * band
        expected = _response(whole, points)
        # Entries of one size, so that no unit of a signal decides which states count.
        sizes = np.abs(expected).max(axis=0)
        rows = np.where(sizes.any(axis=1), sizes.max(axis=1), 1)[:, None]
        columns = np.where(sizes.any(axis=0), (sizes / rows).max(axis=0), 1)
        A, B, C, D = whole
        scaled = control.StateSpace(A, B / columns, C / rows, D, remove_useless_states=False)
        entries = np.abs(np.concatenate([part.ravel() for part in control.ssdata(scaled)]))
        if not ((entries == 0) | ((entries > 1e-140) & (entries < 1e140))).all():
            return whole  # SLICOT's balancing never ends once something overflows
        for tolerance in (1e-10, 1e-13):
            small = scaled.minreal(tolerance)
            merged = small.A, small.B * columns, small.C * rows, D
            error = np.abs(_response(merged, points) - expected)
            if small.nstates < len(A) and (error <= 1e-9 * np.abs(expected) + 1e-13 * sizes).all():
                return merged
    return whole


def _response(system: Matrices, points: Array) -> Array:
    A, B, C, D = system
    return np.array([C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D for z in points])


def delay_lines(steps: Array) -> Matrices:
    """The system that delays signal ``i`` by ``steps[i]``."""
    _limit(steps.sum(), "The delays")
    lines = [
        (np.eye(n, k=-1), np.eye(n, 1), np.eye(1, n, n - 1), np.full((1, 1), float(n == 0)))
        for n in map(int, steps)
    ]
    return _side_by_side(lines)


def close_delays(system: Matrices, steps: Array) -> Matrices:
    """Feed the last outputs back to the last inputs through delays: MATLAB's internal delays."""
    count = len(steps)
    p, m = np.subtract(system[3].shape, count)
    A, B, C, D = series(system, delay_lines(np.concatenate([np.zeros(p), steps])))
    # The delayed signals w solve w = C2 x + D21 u + D22 w, where D22 is 0 unless a delay is.
    loop = np.eye(count) - D[p:, m:]
    Wx, Wu = (solve(loop, part, "The loop of zero delays") for part in (C[p:], D[p:, :m]))
    B2, D12 = B[:, m:], D[:p, m:]
    return A + B2 @ Wx, B[:, :m] + B2 @ Wu, C[:p] + D12 @ Wx, D[:p, :m] + D12 @ Wu


def solve(E: Array, right: Array, name: str) -> Array:
    """``inv(E) @ right``, also for stacks, if `E` is far from singular in some choice of units."""
    rows = np.abs(E).max(axis=-1, keepdims=True)
    E, right = (part / np.where(rows > 0, rows, 1) for part in (E, right))
    with suppress(np.linalg.LinAlgError):
        # No scaling of the equations or the states changes this condition number (Bauer's).
        growth = np.abs(np.linalg.inv(E)) @ np.abs(E)
        if np.abs(np.linalg.eigvals(growth)).max() < 1e12:
            return checks.finite(np.linalg.solve(E, right), f"The solution with {name}")
    raise ControlArgument(
        f"{name} must be invertible; it is singular or nearly so. Remove the algebraic "
        "equations first, in MATLAB with ss(sys, 'explicit')."
    )
