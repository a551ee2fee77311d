"""The simulated gain of a design, beside its guarantee."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from control import ControlArgument
from scipy.signal import lfilter
from scipy.special import stdtrit

from ..anisotropic.filters.result import FilterDesign
from ..anisotropic.norm.worst import worstcase
from ..systems import checks
from ..systems.checks import Array
from ..systems.model import Model
from ..systems.progress import progress_bar
from ..systems.simulation import draw, respond

if TYPE_CHECKING:
    import pandas

Source = Callable[[int, int, np.random.Generator], Array]
"""From (steps, runs, generator) to records of shape (steps, runs, inputs)."""

_LARGEST_POLE = 0.995
_LONGEST_SETTLING = 20_000
_MOST_SAMPLES = 10**9


def montecarlo(
    design: FilterDesign,
    runs: int = 500,
    steps: int | None = None,
    *,
    confidence: float = 0.95,
    rng: Any = None,
    progress: bool | None = None,
) -> "pandas.DataFrame":
    """Simulate a design's error under white, coloured and worst-case noise, with its dropouts.

    The gain is the root of the mean error energy over the mean disturbance energy. That is what
    the norm bounds; a single run may pass it.

    Parameters
    ----------
    design : FilterDesign
        From `anifilt`.
    runs : int, optional
        Independent runs for each noise.
    steps : int, optional
        For a design without `N`, the steps of each run that count (1000 by default), after the
        error has settled from rest. With `N`, a run is the horizon.
    confidence : float, optional
    rng : None, int or numpy.random.Generator, optional
    progress : bool, optional
        Whether to show a bar; by default on a terminal, after 2 s.

    Returns
    -------
    pandas.DataFrame
        The rows are "white", "coloured" (first-order autoregressive, with the design's
        anisotropy, but a pole of at most 0.995) and "worst" (from `worstcase`). The columns are
        "anisotropy", "gain", the ends "low" and "high" of its interval, and "guarantee".

    See Also
    --------
    worstcase, plots.gains

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> design = at.anifilt((0.9, [1, 0], [1, 1], [[0, 0], [0, 1]]), 1, a=2, N=20)
    >>> table = at.montecarlo(design, rng=0)
    >>> bool((table.low <= table.guarantee).all())
    True
    """
    import pandas

    if not isinstance(design, FilterDesign):
        raise ControlArgument(f"design must come from anifilt; got {checks.describe(design)}.")
    runs, generator = checks.integer(runs, "runs", 10), checks.generator(rng)
    confidence = checks.scalar(confidence, "confidence", 0, 1 - 1e-12, strict=True)
    error = design._error
    settling, count = _lengths(design, steps)
    if count * runs > _MOST_SAMPLES or count > 10**6:
        raise ControlArgument(
            f"runs times steps must be at most {_MOST_SAMPLES:g}, and steps at most 1e6; got "
            f"{runs} runs of {count} steps."
        )
    worst = worstcase(design.error, design.a, design.N)
    pole, anisotropy = _colour(design.a, error.ninputs * (1 if design.N is None else design.N))
    sources: dict[str, tuple[float, Source]] = {
        "white": (0.0, partial(_autoregressive, 0.0, error.ninputs)),
        "coloured": (anisotropy, partial(_autoregressive, pole, error.ninputs)),
        "worst": (worst.anisotropy, worst._samples),
    }
    batch = max(1, 2**22 // (count * (error.nstates + error.ninputs + error.noutputs)))
    rows = []
    with progress_bar(progress, "montecarlo", 3 * runs) as advance:
        for anisotropy, source in sources.values():
            energies = []
            for size in np.diff([*range(0, runs, batch), runs]):
                energies.append(
                    _energies(error, source(count, size, generator), settling, generator)
                )
                advance(size)
            rows.append([anisotropy, *_gain(np.hstack(energies), confidence), design.gamma])
    return pandas.DataFrame(
        rows,
        index=pandas.Index(sources, name="noise"),
        columns=["anisotropy", "gain", "low", "high", "guarantee"],
    )


def _lengths(design: FilterDesign, steps: Any) -> tuple[int, int]:
    """The steps that are discarded, and all the steps of a run."""
    if design.N is not None:
        if steps is not None and checks.integer(steps, "steps") != design.N + 1:
            raise ControlArgument(
                f"steps must be the design's horizon, N + 1 = {design.N + 1}; got {steps}. The "
                "guarantee holds for that length only."
            )
        return 0, design.N + 1
    radius = np.abs(np.linalg.eigvals(design._error.matrices()[0])).max(initial=0)
    settling = int(min(design._error.nstates + 5 / (1 - radius), _LONGEST_SETTLING))
    return settling, settling + checks.integer(1000 if steps is None else steps, "steps", 1)


def _colour(a: float, transitions: int) -> tuple[float, float]:
    """A pole and its anisotropy, ``-ln(1 - pole^2) / 2`` for each scalar transition."""
    pole = min(math.sqrt(-math.expm1(-2 * a / transitions)), _LARGEST_POLE) if transitions else 0
    return pole, -transitions / 2 * math.log1p(-(pole**2))


def _autoregressive(pole: float, m: int, count: int, runs: int, rng: np.random.Generator) -> Array:
    shocks = rng.standard_normal((count, runs, m))
    shocks[1:] *= math.sqrt(1 - pole**2)
    return lfilter([1], [1, -pole], shocks, axis=0)


def _energies(error: Model, w: Array, settling: int, rng: np.random.Generator) -> Array:
    """The energies of the error and of the disturbance, one column for each run."""
    weights, _ = draw(error.noise, (len(w), w.shape[1]), rng)
    _, z = respond(error, w, weights, np.zeros(error.nstates))
    return np.array([np.sum(signal[settling:] ** 2, axis=(0, 2)) for signal in (z, w)])


def _gain(energies: Array, confidence: float) -> tuple[float, float, float]:
    """The root of a ratio of means, and its interval by the delta method."""
    output, disturbance = energies
    ratio, runs = output.sum() / disturbance.sum(), len(output)
    spread = np.std(output - ratio * disturbance, ddof=1) / disturbance.mean() / math.sqrt(runs)
    margin = stdtrit(runs - 1, (1 + confidence) / 2) * spread
    return math.sqrt(ratio), math.sqrt(max(ratio - margin, 0)), math.sqrt(ratio + margin)
