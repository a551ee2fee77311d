"""The running filter whose gains switch with the losses."""

import math
import warnings
from typing import Any

import numpy as np

from ....errors import SolverError
from ....estimation.record import Signals, check_sample
from ....estimation.stream import Stream
from ....numerics.warmup import use_kernels
from ....systems import checks
from ....systems.checks import Array
from ....systems.losses.chain import LossChain
from . import equations

_EXCESS = 5.0
"""The ratio of the expected RMS error to the guarantee at which a run warns."""
_GRACE = 200
"""Steps without error that count as having gone before, so that one early burst is no alarm."""
_UNLIKELY = 1e-6
"""The probability, over the steps so far, below which an outage does not belong to the link."""


class LinkStream(Stream):
    """A switched filter that takes one sample at a time; see `LinkDesign.stream`."""

    def __init__(
        self,
        model: Array,
        plant: Array,
        gains: Array,
        chain: LossChain,
        signals: Signals,
        gamma: float,
        x0: Any,
    ) -> None:
        n = model.shape[1] - len(signals.u)
        self._matrices = model.copy(), plant.copy(), gains.copy()  # contiguous, for the kernel
        self._chain, self._signals, self._k = chain, signals, 0
        self._x = np.zeros(n) if x0 is None else checks.vector(x0, "x0", n)
        self._counts = np.zeros(len(chain.links), dtype=int)
        self._P, self._energy = np.zeros((n, n)), 0.0
        self._guarantee = gamma**2 * (plant.shape[1] - n)  # the mean squared error
        self._has_warned = False

    @property
    def x(self) -> Array:
        """The filter's state before the next sample."""
        return self._x.copy()

    def step(self, y: Any, u: Any = None) -> Array:
        """Take this step's measurement and known input; return the estimate of ``z``.

        A sample that is refused leaves the stream as it was.
        """
        y, u = check_sample(self._signals, y, u)
        return self._advance(y[None], u[None])[1][0]

    def _advance(self, y: Array, u: Array) -> tuple[Array, Array]:
        """The states and the estimates for a record with time first."""
        chain, (count, n) = self._chain, (len(y), len(self._x))
        lost = np.stack([np.isnan(y[:, link.outputs]).any(axis=1) for link in chain.links], axis=1)
        counts = chain.counts_after(lost, self._counts)
        modes = chain.mode(lost, counts[:-1])
        signals = np.hstack([np.empty((count, n)), u, y])
        results, variances = np.empty((count, self._matrices[2].shape[1])), np.empty(count)
        run, x, P = equations.run_filter, self._x, self._P.copy()
        if count > 1 and use_kernels("links", 2e-5 * count):  # A single step must never compile.
            from .run_kernel import run_filter as run
        length = 1 + int(2e8 / (self._matrices[1].size + 64) ** 1.5)  # Ctrl-C acts between calls.
        with np.errstate(all="ignore"):
            for part in (slice(k, k + length) for k in range(0, count, length)):
                signals[part.start, :n] = x
                run(*self._matrices, modes[part], signals[part], results[part], P, variances[part])
                x = results[part][-1, :n].copy()
            energies = self._energy + np.cumsum(variances)
        if not np.isfinite(results).all():
            step = self._k + int(np.isfinite(results).all(axis=1).argmin())
            raise SolverError(
                f"The estimate overflows at step {step}: the data are huge, or y has far more "
                "losses than the link. Fit one with Link.fit, or use anikalman without a link."
            )
        if not self._has_warned:
            self._check_gaps(counts[1:], variances, energies)
        self._x, self._P, self._counts, self._energy = x, P, counts[-1], energies[-1]
        self._k += count
        self.time = (self._k - 1) * float(self._signals.dt)
        return signals[:, :n], results[:, n:]

    def _check_gaps(self, counts: Array, variances: Array, energies: Array) -> None:
        """Warn if the losses, given as `counts` in a row, take the error far past its guarantee.

        That is so on average, or at a step of an outage that the link all but rules out.
        """
        steps, guarantee = self._k + np.arange(len(counts)), self._guarantee + 1e-24
        alarms = ~(energies / (_GRACE + steps) <= _EXCESS**2 * guarantee)
        what = f"the expected RMS error is over {_EXCESS:g} times"
        large = np.flatnonzero(variances > 4 * guarantee)
        for link, run in zip(self._chain.links, counts[large].T, strict=True) if len(large) else ():
            chances = (_GRACE + steps[large]) * link._outage_rate(np.maximum(run, 1))
            if (unlikely := (run > 0) & (chances < _UNLIKELY)).any():
                first = unlikely.argmax()
                alarms = steps >= steps[large[first]]
                what = f"after {run[first]} losses in a row, the expected RMS error is over twice"
        if alarms.any():
            warnings.warn(
                f"At step {steps[alarms.argmax()]}, {what} the guarantee of "
                f"{math.sqrt(self._guarantee):.3g}: the gaps in y are far worse than the design's "
                "link. Design for a poorer link, or use anikalman without a link.",
                stacklevel=4,
            )
            self._has_warned = True
