"""The filter on sampled measurements, joined as `estimation.joining` describes."""

from typing import Any, NamedTuple

import numpy as np
from control import ControlArgument

from .._guards import contained
from ..errors import SolverError
from ..estimation.joining import gap_edges, joined
from ..estimation.record import Signals, check_sample
from ..estimation.stream import Stream
from ..numerics.algebraic import state_scales
from ..numerics.exponentials import linear_hold
from ..systems.checks import Array
from ..systems.model import Model, split
from ..systems.progress import progress_bar
from ..systems.signals import initial_state
from .gain import Gain
from .gaps import trial_record, warn_of_growth
from .hidden import estimated
from .risk.collocation import POINTS, propagators


class Observer:
    """``d(U xhat)/dt = F (U xhat) + G [u; y]``; ``xhat = V (U xhat)``."""

    def __init__(
        self, model: Model, known: int, K: Array | Gain, L: Array, T: float | None
    ) -> None:
        self.model, self.known, self.K, self.L = model, known, K, L
        self.constant = model.is_constant and not isinstance(K, Gain)
        self.end = T if isinstance(K, Gain) else None
        self.U, self.V = estimated(model, L, T)
        self._steps: dict[tuple[float, bytes], Array] = {}

    def matrices(self, times: Any, present: Array | bool = True) -> tuple[Array, Array]:
        """Stacks of ``(F, G)``, using only the sensors that are `present`."""
        A, B, C, D = split(self.model.blocks.over(times)[:, 0], self.model.nstates)
        K = (np.moveaxis(self.K(times), 2, 0) if isinstance(self.K, Gain) else self.K) * present
        direct = (B - K @ D)[..., : self.known]
        K = np.broadcast_to(K, (len(direct), *K.shape[-2:]))
        return self.U @ (A - K @ C) @ self.V, self.U @ np.concatenate([direct, K], axis=2)

    def transition(self, start: float, end: float, present: Array) -> Array:
        """The matrix that takes the state and the signals at both ends to the state at `end`."""
        if not self.constant:
            return self._varying_transition(start, end, present)
        key = (end - start, present.tobytes())
        if key not in self._steps:
            if len(self._steps) > 1000:
                self._steps.clear()
            F, G = (stack[0] for stack in self.matrices([start], present))
            scales = state_scales(F, G, np.zeros((0, len(F))))[:, None]
            sizes = np.abs(G / scales).max(axis=0) * (end - start) + 1e-300
            E, B0, B1 = linear_hold(F * scales.T / scales, G / scales / sizes, end - start)
            self._steps[key] = scales * np.hstack([E / scales.T, B0 * sizes, B1 * sizes])
        return self._steps[key]

    def _varying_transition(self, start: float, end: float, present: Array) -> Array:
        """Collocation on the system with the signals and their rise among its states."""
        n, m = len(self.U), self.known + len(present)
        knots = self.K.time if isinstance(self.K, Gain) else np.zeros(0)
        edges = np.r_[start, knots[(start < knots) & (knots < end)], end]
        pending = list(zip(edges[-2::-1], np.diff(edges)[::-1], strict=True))
        total = np.eye(n + 2 * m)
        for _ in range(20_000):
            left, width = pending.pop()
            widths = np.array([1, 0.5, 0.5]) * width
            times = (left + np.array([0, 0, width / 2]))[:, None] + widths[:, None] * POINTS
            M = np.zeros((times.size, n + 2 * m, n + 2 * m))
            M[:, :n, :n], M[:, :n, n : n + m] = self.matrices(times.ravel(), present)
            M[:, n : n + m, n + m :] = np.eye(m) / (end - start)
            whole, first, second = propagators(M.mT.reshape(3, -1, *M.shape[1:]), widths)[0][:, -1]
            halves, size = first @ second, np.abs(first) @ np.abs(second) + np.eye(len(whole))
            # Each entry has units of its own, and is judged against the paths that add up to it.
            if width < 1e-9 * (end - start) or (np.abs(whole - halves) <= 1e-9 * size @ size).all():
                total = total @ halves
            else:
                pending += [(left + width / 2, width / 2), (left, width / 2)]
            if not pending:
                E, level, rise = np.split(total.T[:n], [n, n + m], axis=1)
                return np.hstack([E, level - rise, rise])
        raise SolverError(
            f"The filter changes too fast between t = {start:g} and {end:g}. Sample more often."
        )

    def check_time(self, first: float, last: float) -> None:
        if self.end is not None and (first < 0 or last > self.end * (1 + 1e-9)):
            raise ControlArgument(
                f"t must lie in [0, {self.end:g}], where the gain K(t) is defined; got "
                f"{first if first < 0 else last:g}. Shift t, or design for a longer T."
            )

    def advance(
        self, state: Array, t: Array, u: Array, y: Array, hold: bool, progress: Any = False
    ) -> Array:
        """The states at the instants `t`, from `state` at the first. Time is the first axis."""
        n, states = len(state), [state]
        with contained():
            times = np.union1d(t, gap_edges(t, y))
            level, slope, present = (part[:-1] for part in joined(t, u, y, times, hold))
            ends = level + slope * np.diff(times)[:, None]
            points, instants = np.hstack([np.zeros((len(level), n)), level, ends]), times.tolist()
            points[np.isnan(points)] = 0
            with progress_bar(progress, "minimaxfilt", len(points)) as count:
                for k, point in enumerate(points):
                    point[:n] = states[-1]
                    states.append(self.transition(instants[k], instants[k + 1], present[k]) @ point)
                    count()
        result = np.array(states)
        sound = np.isfinite(result).all(axis=1)
        if not sound.all():
            raise SolverError(
                f"The estimate overflows at t = {times[sound.argmin()]:g}: the filter is unstable "
                "there. Shorten the record or its gaps."
            )
        return result[np.searchsorted(times, t)]

    def initial(self, x0: Any) -> Array:
        return self.U @ initial_state(x0, self.model.nstates)


class Trial(NamedTuple):
    """A second stream that takes a `trial_record` from the first gap on, with `d` and the risk."""

    stream: "MinimaxStream"
    d: Array
    risk: float


class MinimaxStream(Stream):
    """A minimax filter that takes one sample at a time. Get one from ``design.stream()``.

    Attributes
    ----------
    time : float or None
        The time of the last sample.
    x, z : ndarray
        The estimates of the state and of ``L x`` at that time.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> stream = at.minimaxfilt((-1, 1, 1, 0), 1, 1).stream()
    >>> stream.step(1.0, t=0), stream.step(1.0, t=50).round(4)
    (array([0.]), array([0.25]))
    """

    _count = 0
    _trial: Trial | None = None

    def __init__(self, observer: Observer, x0: Any, hold: bool) -> None:
        self._observer, self._state, self._hold = observer, observer.initial(x0), hold
        self._u = self._y = np.zeros(0)

    @property
    def x(self) -> Array:
        return self._observer.V @ self._state

    @property
    def z(self) -> Array:
        return self._observer.L @ self.x

    def step(self, y: Any, u: Any = None, *, t: Any = None) -> Array:
        """The estimate of the state at time `t`, from the measurement `y` taken then.

        NaN marks a missing measurement. `u` holds the known inputs, if there are any.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> at.minimaxfilt((-1, 1, 1, 0), 1, 1).stream(x0=2).step(1.0, t=0)
        array([2.])
        """
        y, u = check_sample(self._signals, y, u)
        dt, lag, recent = self._signals.dt, self._lag, self._recent
        if not dt:
            now = self._next_time(t)
            recent = self._watch_for_hole(now, y)
        elif self.time is None:
            now = 0.0 if t is None else self._read_time(t, dt)
        else:
            now = self.time + dt
            lag = self._lag_of(t, now, self._count, dt)
        self._advance(now, y, u)
        self._lag, self._recent, self._count = lag, recent, self._count + 1
        if self._trial and (self._trial.stream.time is not None or np.isnan(y).any()):
            other, d, risk = self._trial
            other._advance(now, trial_record(y[None], d, self._count - 1)[0], 0 * u)
            if warn_of_growth(np.array([now]), other.z[:, None], risk):
                self._trial = None
        return self.x

    @property
    def _signals(self) -> Signals:
        model = self._observer.model
        return Signals(model.dt, model.outputs, model.inputs[: self._observer.known])

    def _advance(self, now: float, y: Array, u: Array) -> None:
        self._observer.check_time(now, now)
        if (before := self.time) is not None:
            pairs = np.array([before, now]), np.array([self._u, u]), np.array([self._y, y])
            self._state = self._observer.advance(self._state, *pairs, self._hold)[1]
        self.time, self._u, self._y = now, u, y
