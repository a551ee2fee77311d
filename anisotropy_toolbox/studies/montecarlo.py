"""The simulated gain of a design, beside its guarantee."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from control import ControlArgument
from scipy.special import stdtrit

from ..anisotropic.controllers.result import ControllerDesign
from ..anisotropic.filters.kalman.result import AnisotropicEstimator
from ..anisotropic.filters.links.result import LinkDesign
from ..anisotropic.filters.result import FilterDesign
from ..anisotropic.norm.equations import covariance_step
from ..anisotropic.norm.switched import time_constant
from ..anisotropic.norm.worst import worstcase
from ..errors import SolverError
from ..numerics.covariances import square_root
from ..numerics.realizations import block_scales, rescaled
from ..numerics.stochastic import moment_solver
from ..systems import checks
from ..systems.checks import Array
from ..systems.losses.chain import LossChain
from ..systems.losses.switched import SwitchedSystem
from ..systems.model import Model
from ..systems.progress import progress_bar
from ..systems.simulation import draw, random_model, respond

if TYPE_CHECKING:
    import pandas

_LARGEST_POLE = 0.995
_LONGEST_SETTLING = 20_000
_MOST_SAMPLES = 10**9


class _Source(NamedTuple):
    """A disturbance. `sample` takes (steps, runs, generator, the shaping filter's first states)."""

    anisotropy: float
    shaping: Array  # [A B; C D] of the shaping filter, at its first step
    sample: Callable[[int, int, np.random.Generator, Array | None], Array]


def montecarlo(
    design: FilterDesign | LinkDesign | AnisotropicEstimator | ControllerDesign,
    runs: int = 500,
    steps: int | None = None,
    *,
    confidence: float = 0.95,
    rng: Any = None,
    progress: bool | None = None,
) -> "pandas.DataFrame":
    """Simulate a design's error under white, coloured and worst-case noise.

    The gain is the root of the mean error energy over the mean disturbance energy. That is what
    the norm bounds; a single run may pass it. Each run draws its own dropouts or lost samples.

    Parameters
    ----------
    design : design
        From `anifilt`; from `anisyn`, for its closed loop; or from `anikalman`, for its settled
        filter. For that the table gives RMS errors of ``Cz x`` at the power of `QN` and `RN`, and
        its guarantee is ``rms``.
    runs : int, optional
        Independent runs for each noise.
    steps : int, optional
        For a design without `N`, the steps of each run that count (1000 by default), with the
        error in its steady state. With `N`, a run is the horizon, from rest.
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

    system, a, N, unit, guarantee = _subject(design)
    runs, generator = checks.integer(runs, "runs", 10), checks.generator(rng)
    confidence = checks.scalar(confidence, "confidence", 0, 1 - 1e-12, strict=True)
    (error, chain), counted = random_model(system), _counted_steps(N, steps)
    _check_size(counted, runs)
    worst, m = worstcase(system, a, N), error.ninputs
    pole, anisotropy = _colour(a, m * (1 if N is None else N))
    sources = {
        "white": _autoregression(0.0, 0.0, m),
        "coloured": _autoregression(anisotropy, pole, m),
        "worst": _Source(worst.anisotropy, worst._filter.blocks.at(0)[0], worst._samples),
    }
    rows = []
    with progress_bar(progress, "montecarlo", 3 * runs) as advance:
        for source in sources.values():
            root = _steady_root(error, source.shaping) if N is None and not chain else None
            settling = _settling_steps(system) if N is None and root is None else 0
            count, energies = settling + counted, []
            _check_size(count, runs)
            batch = max(1, 2**22 // (count * (error.nstates + m + error.noutputs)))
            for size in np.diff([*range(0, runs, batch), runs]):
                z, w = _simulated(error, chain, source, root, (count, size), generator)
                energies.append(
                    [np.einsum("kri,kri->r", v, v) for v in (z[settling:], w[settling:])]
                )
                advance(size)
            gains = unit * np.array(_gain(np.hstack(energies), confidence))
            rows.append([source.anisotropy, *gains, guarantee])
    return pandas.DataFrame(
        rows,
        index=pandas.Index(sources, name="noise"),
        columns=["anisotropy", "gain", "low", "high", "guarantee"],
    )


def _subject(design: Any) -> tuple[Any, float, int | None, float, float]:
    """The system to simulate, its ``a`` and ``N``, the RMS of its input, and the guarantee."""
    if isinstance(design, AnisotropicEstimator):
        fixed = design.design
        return fixed.error, fixed.a, None, math.sqrt(design._white.channels), design.rms
    if isinstance(design, ControllerDesign):
        return design.CL, design.a, None, 1.0, design.gamma
    if isinstance(design, FilterDesign | LinkDesign):
        return design.error, design.a, design.N, 1.0, design.gamma
    raise ControlArgument(
        f"design must come from anifilt, anikalman or anisyn; got {checks.describe(design)}."
    )


def _counted_steps(N: int | None, steps: Any) -> int:
    if N is None:
        return checks.integer(1000 if steps is None else steps, "steps", 1)
    if steps is not None and checks.integer(steps, "steps") != N + 1:
        raise ControlArgument(
            f"steps must be the design's horizon, N + 1 = {N + 1}; got {steps}. The guarantee "
            "holds for that length only."
        )
    return N + 1


def _check_size(count: int, runs: int) -> None:
    if count * runs > _MOST_SAMPLES or count > 10**6:
        raise ControlArgument(
            f"runs times steps must be at most {_MOST_SAMPLES:g}, and steps at most 1e6; got "
            f"{runs} runs of {count} steps."
        )


def _steady_root(error: Model, shaping: Array) -> Array | None:
    """A root of the stationary covariance of the shaping filter's and the error's states.

    Energies depend on second moments alone, so runs that start with it need no time to settle.
    None if a pole is too near the unit circle for it to be found.
    """
    n, order = error.nstates, len(shaping) - error.ninputs
    AB = error.blocks.at(0)[:, :n]
    cascade = np.zeros((len(AB), order + n, shaping.shape[1]))
    cascade[0, :order], cascade[:, order:] = shaping[:order], AB[:, :, n:] @ shaping[order:]
    cascade = np.insert(cascade, [order] * n, 0, axis=2)
    cascade[:, order:, order : order + n] = AB[:, :, :n]
    scales = block_scales(
        np.pad(cascade, ((0, 0), (0, 1), (0, 0)), constant_values=1)[None], order + n
    )
    As, Bs = np.split(rescaled(cascade, scales), [order + n], axis=2)
    with suppress(SolverError):
        if solve := moment_solver(As):
            return scales[:, None] * square_root(solve(covariance_step(Bs, np.eye(error.ninputs))))
    return None


def _settling_steps(system: Any) -> int:
    """Five of the error's slowest time constants."""
    if isinstance(system, SwitchedSystem):
        slowest = time_constant(system) + system.depth
    else:
        A = random_model(system)[0].matrices()[0]
        slowest = 1 / (1 - np.abs(np.linalg.eigvals(A)).max(initial=0))
    return int(min(system.nstates + 5 * slowest, _LONGEST_SETTLING))


def _colour(a: float, transitions: int) -> tuple[float, float]:
    """A pole and its anisotropy, ``-ln(1 - pole^2) / 2`` for each scalar transition."""
    pole = min(math.sqrt(-math.expm1(-2 * a / transitions)), _LARGEST_POLE) if transitions else 0
    return pole, -transitions / 2 * math.log1p(-(pole**2))


def _autoregression(anisotropy: float, pole: float, m: int) -> _Source:
    """``w(k) = pole w(k - 1) + sqrt(1 - pole^2) v(k)`` in each of `m` channels."""
    gains = [pole, math.sqrt(1 - pole**2)]
    return _Source(anisotropy, np.kron([gains, gains], np.eye(m)), partial(_recur, pole, m))


def _recur(
    pole: float, m: int, count: int, runs: int, rng: np.random.Generator, before: Array | None
) -> Array:
    w = rng.standard_normal((count, runs, m))
    w[int(before is None) :] *= math.sqrt(1 - pole**2)
    if before is not None:
        w[0] += pole * before
    for k in range(1, count if pole else 0):
        w[k] += pole * w[k - 1]
    return w


def _simulated(
    error: Model,
    chain: LossChain | None,
    source: _Source,
    root: Array | None,
    size: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The error and the disturbance of `size` = (steps, runs); from rest without a `root`."""
    shaping_start, start = None, np.zeros(error.nstates)
    if root is not None:
        states = rng.standard_normal((size[1], len(root))) @ root.T
        shaping_start, start = np.hsplit(states, [len(root) - error.nstates])
    w = source.sample(*size, rng, shaping_start)
    return respond(error, w, draw(chain or error.noise, size, rng)[0], start)[1], w


def _gain(energies: Array, confidence: float) -> tuple[float, float, float]:
    """The root of a ratio of means, and its interval by the delta method."""
    output, disturbance = energies
    ratio, runs = output.sum() / disturbance.sum(), len(output)
    spread = np.std(output - ratio * disturbance, ddof=1) / disturbance.mean() / math.sqrt(runs)
    margin = stdtrit(runs - 1, (1 + confidence) / 2) * spread
    return math.sqrt(ratio), math.sqrt(max(ratio - margin, 0)), math.sqrt(ratio + margin)
