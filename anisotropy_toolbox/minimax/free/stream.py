"""A free filter on sampled measurements: an observer, and a convolution of its innovations.

The estimate is ``L xhat + q * (y - C xhat - D u)`` with ``q = taps - adjoint gain``. That is the
sum which `Taps` describes, in a form that also cancels the known inputs.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PPoly
from scipy.linalg import expm
from scipy.signal import convolve

from ...errors import SolverError
from ...systems.checks import Array
from ...systems.model import Model
from ...systems.progress import progress_bar
from ..stream import MinimaxStream, Observer
from .stages import with_integrals
from .taps import Taps


class DiscreteObserver(Observer):
    """``U xhat+ = F (U xhat) + G [u; y]``."""

    def advance(
        self, state: Array, t: Array, u: Array, y: Array, hold: bool, progress: Any = False
    ) -> Array:
        from .kernel import observe

        A, B, C, D = self.model.matrices()
        states, (U, V), known = np.empty((len(t), len(state))), (self.U, self.V), self.known
        states[0] = state
        arrays = U @ A @ V, C @ V, U @ self.K, u @ (U @ B[:, :known]).T, y - u @ D[:, :known].T
        A, C, K, Bu, y = map(np.ascontiguousarray, arrays)
        observe(A, C, K, Bu, y[:-1], states)
        sound = np.isfinite(states).all(axis=1)
        if not sound.all():
            raise SolverError(
                f"The estimate overflows at t = {t[sound.argmin()]:g}. Shorten the record's gaps."
            )
        return states


class Convolution:
    """The filter's two observers, and the weights of the innovations."""

    def __init__(self, model: Model, known: int, taps: Taps, L: Array) -> None:
        self.model, self.known, self.taps, self.L = model, known, taps, L
        kind = DiscreteObserver if model.is_discrete else Observer
        self.filler = kind(model, known, taps.filler, L, None)
        self.observer = kind(model, known, taps.gain, L, None)
        self._inverse = np.linalg.pinv(L)

    def track(
        self, starts: Array, t: Array, u: Array, y: Array, hold: bool, progress: Any = False
    ) -> tuple[Array, Array]:
        """The states of the filler and the observer, and the innovations. Time is first."""
        _, _, C, D = self.model.matrices()
        C, direct = C @ self.observer.V, u @ D[:, : self.known].T
        filler = self.filler.advance(starts[0], t, u, y, hold, progress)
        y = np.where(np.isnan(y), filler @ C.T + direct, y)
        states = self.observer.advance(starts[1], t, u, y, hold, progress)
        return np.stack([filler, states], axis=1), y - states @ C.T - direct

    def estimates(self, states: Array, corrections: Array) -> tuple[Array, Array]:
        """``z``, and the ``x`` nearest to the filler's that has ``L x = z``."""
        filler, x = np.moveaxis(states @ self.observer.V.T, -2, 0)
        z = x @ self.L.T + corrections
        return filler + (z - filler @ self.L.T) @ self._inverse.T, z

    @cached_property
    def steps(self) -> Array:
        """In discrete time, ``q`` at each lag: (lag, row of L, sensor)."""
        q = np.moveaxis(self.taps.values, 2, 0).copy()
        q[1:] -= np.moveaxis(self.taps.adjoints, 2, 0)[:-1] @ self.taps.gain
        return q

    def weights(self, ages: Array) -> Array:
        """Those of the innovations of these increasing `ages`, before which there are none."""
        if self.model.is_discrete:
            return self.steps[: len(ages)]
        once, twice = self._integrals
        means = np.diff(twice(ages), axis=0) / np.diff(ages)[:, None, None]
        return np.diff(np.concatenate([means, once(ages[-1:])]), axis=0, prepend=0)

    def reach(self, t: Array) -> int:
        """How many of the last instants of `t` the last estimate depends on."""
        if self.model.is_discrete:
            return min(len(t), len(self.steps))
        return len(t) - max(int(np.searchsorted(t, t[-1] - self.taps.lags[-1], "right")) - 1, 0)

    def latest(self, t: Array, innovations: Array) -> Array:
        """The convolution at the last instant."""
        count = self.reach(t)
        weights = self.weights(t[-1] - t[::-1][:count])
        return np.einsum("kij,kj->i", weights, innovations[::-1][:count])

    def convolved(self, t: Array, innovations: Array, progress: Any) -> Array:
        """The convolution at every instant."""
        ages, result = np.linspace(0, t[-1] - t[0], len(t)), np.zeros((len(t), len(self.L)))
        rounding = 1e-9 * ages[-1] / len(t) + 4 * np.spacing(np.abs(t).max())
        if not self.model.is_discrete:
            if np.abs(t - t[0] - ages).max() > rounding:
                with progress_bar(progress, "minimaxfilt", len(t)) as count:
                    for k in range(len(t)):
                        result[k] = self.latest(t[: k + 1], innovations[: k + 1])
                        count()
                return result
            # The innovations jump to their first value, and go on from there in straight lines.
            result += self._integrals[0](ages) @ innovations[0]
            innovations = innovations - innovations[0]
        weights = self.weights(ages[: self.reach(ages)])
        for row, sensor in zip(*np.nonzero(weights.any(axis=0)), strict=True):
            result[:, row] += convolve(innovations[:, sensor], weights[:, row, sensor])[: len(t)]
        return result

    def frequency_response(self, omega: Array) -> Array:
        """In continuous time, from ``[u; y]`` to the estimate, with the frequency last."""
        taps, observer, (A, B, C, D) = self.taps, self.observer, self.model.matrices()
        U, V, s, lags = observer.U, observer.V, 1j * omega[:, None, None], taps.lags
        F, G = observer.matrices([0.0])
        widths, delays = np.diff(lags, prepend=0), np.exp(-s[:, 0] * lags)
        means = np.exp(-s[:, 0] * (lags - widths / 2)) * np.sinc(
            np.outer(omega, widths / 2 / np.pi)
        )
        H = np.tensordot(delays, taps.values, (1, 2)) + np.tensordot(means, taps.means, (1, 2))
        older = np.linalg.solve(s * np.eye(len(U)) - F, G[..., self.known :])
        H += delays[:, -1:, None] * (taps.adjoints[..., -1] @ V @ older)
        x = V @ np.linalg.solve(s * np.eye(len(U)) - U @ A @ V, U @ B[None, :, : self.known])
        known = self.L @ x - H @ (C @ x + D[:, : self.known])
        return np.moveaxis(np.concatenate([known, H], axis=2), 0, 2)

    @cached_property
    def _integrals(self) -> tuple[PPoly, PPoly]:
        """In continuous time, the first and second integrals of ``q``, impulses included."""
        lags = self.taps.lags
        starts, cubics = _density(self.model, self.taps)
        edges = np.r_[starts, lags[-1], 2 * lags[-1] + 1]
        once = PPoly(np.concatenate([cubics, np.zeros((4, 1, *cubics.shape[2:]))], 1), edges)
        once = once.antiderivative()
        impulses = np.moveaxis(self.taps.values.cumsum(axis=2), 2, 0)
        once.c[-1] += impulses[np.searchsorted(lags, edges[:-1], "right") - 1]
        return once, once.antiderivative()


def _density(model: Model, taps: Taps) -> tuple[Array, Array]:
    """``q`` between its impulses as cubic pieces: their starts, and their coefficients.

    Each piece matches the values and slopes at its ends, and is halved until it fits its middle.
    """
    A, _, C, _ = model.matrices()
    flow, output = with_integrals(A, C), -np.vstack([taps.gain, np.eye(len(C))])
    starts, widths = taps.lags[:-1], np.diff(taps.lags)
    rows = np.concatenate([taps.adjoints[..., :-1], -taps.means[..., 1:] / widths], axis=1)
    rows = np.moveaxis(rows, 2, 0)
    size = (np.abs(rows) @ np.abs(output)).max(axis=0, initial=0)
    pieces = [(np.zeros(0), np.zeros((4, 0, *size.shape)))]
    for level in range(13):
        if len(rows) == 0:
            break
        distinct, kinds = np.unique(widths, return_inverse=True)
        halves, w = expm(flow * distinct[:, None, None] / 2)[kinds], widths[:, None, None]
        middles = rows @ halves
        first, middle, last = (each @ output for each in (rows, middles, middles @ halves))
        rising, leaving = (each @ flow @ output * w for each in (rows, middles @ halves))
        third = rising + leaving - 2 * (last - first)
        cubics = np.array([third / w**3, (last - first - rising - third) / w**2, rising / w, first])
        misfit = np.abs((first + last) / 2 + (rising - leaving) / 8 - middle)
        fits = (misfit <= 1e-9 * size).all(axis=(1, 2)) | (level == 12)
        pieces.append((starts[fits], cubics[:, fits]))
        starts, widths = np.r_[starts[~fits], (starts + widths / 2)[~fits]], widths[~fits] / 2
        rows, widths = np.concatenate([rows[~fits], middles[~fits]]), np.tile(widths, 2)
    starts = np.concatenate([each for each, _ in pieces])
    order = starts.argsort()
    return starts[order], np.concatenate([each for _, each in pieces], axis=1)[:, order]


class FreeStream(MinimaxStream):
    """The stream of a ``form="free"`` design. In discrete time ``step`` needs no `t`."""

    def __init__(self, convolution: Convolution, x0: Any, hold: bool) -> None:
        self._convolution, self._hold, model = convolution, hold, convolution.model
        self._observer = convolution.observer
        self._states = np.array([convolution.observer.initial(x0)] * 2)
        self._samples: list[tuple[float, Array, Array]] = []
        self._times, self._innovations = np.zeros(0), np.zeros((0, model.noutputs))
        self._estimates = convolution.estimates(self._states, np.zeros(len(convolution.L)))

    @property
    def x(self) -> Array:
        return self._estimates[0].copy()

    @property
    def z(self) -> Array:
        return self._estimates[1].copy()

    def _advance(self, now: float, y: Array, u: Array) -> None:
        convolution = self._convolution
        samples = [*self._samples[-1:], (now, u, y)]
        instants, inputs, measured = map(np.array, zip(*samples, strict=True))
        states, fresh = convolution.track(self._states, instants, inputs, measured, self._hold)
        times, innovations = np.append(self._times, now), np.vstack([self._innovations, fresh[-1]])
        self._estimates = convolution.estimates(states[-1], convolution.latest(times, innovations))
        count = convolution.reach(times)
        self._times, self._innovations = times[-count:], innovations[-count:]
        self.time, self._states, self._samples = now, states[-1], samples
