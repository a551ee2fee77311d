"""What the filters that take one sample at a time have in common."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from control import ControlArgument

from ..systems import checks, clocks
from ..systems.checks import Array
from .record import DRIFT, HOLE, JITTER, warn_of_hole

_FINE_UNIX = 1e11  # no smaller number is Unix time in a unit finer than seconds

Recent = tuple[tuple[float, ...], bool]
"""The latest intervals between a stream's steps, and whether its last step measured anything."""


class Stream(ABC):
    """A running filter, whose `time` is that of its latest step."""

    time: float | None = None
    _first: Any = None
    """The time of the first step, in the form in which it was given."""
    _lag = 0.0
    """How far the last time given to a discrete filter was behind that step's own."""
    _recent: Recent = ((), False)

    @abstractmethod
    def step(self, y: Any, u: Any = None) -> Array:
        """Take the data of one instant. A step that raises leaves the stream as it was."""

    def __repr__(self) -> str:
        where = "before its first step" if self.time is None else f"at t = {self.time:.12g}"
        return f"<{type(self).__name__} {where}>"

    def _read_time(self, t: Any, dt: float | bool = 0) -> float:
        """The time of a step as a number. As in ``run``, dates become seconds from the first."""
        if t is None:
            raise ControlArgument("t is required for a continuous plant: call step(y, u, t=...).")
        if self.time is None:
            self._first = t
        is_number = isinstance(t, int | float | np.number) and not isinstance(t, np.timedelta64)
        if self._first is None or (is_number and (dt or abs(t) < _FINE_UNIX)):
            return checks.scalar(t, "t")
        first = None if self.time is None else [self._first]
        return checks.scalar(clocks.as_numbers([t], "t", first).squeeze(), "t")

    def _next_time(self, t: Any, slack: float = 0.0) -> float:
        """The time of a continuous filter's step, which must be more than `slack` later."""
        now = self._read_time(t)
        if self.time is not None and now - self.time <= slack:
            raise ControlArgument(
                f"t must increase strictly; {self.time:.15g} is followed by {now:.15g}."
            )
        return now

    def _lag_of(self, t: Any, now: float, count: int, dt: float | bool) -> float:
        """How far `t` is behind `now`, the time of a discrete filter's step number `count`.

        It may differ by a logger's jitter and drift, but not by a lost or repeated sample.
        """
        if t is None:
            return self._lag
        given = self._read_time(t, dt)
        lag, allowed = now - given, JITTER * dt + 4 * np.spacing(abs(now))
        if abs(lag - self._lag) > allowed or abs(lag) > allowed + DRIFT * count * dt:
            advice = "Step through a gap with NaN" if count else "Give the first time as stream(t0)"
            raise ControlArgument(
                f"t must be {now:.15g}, the next instant at dt = {dt:g}; got {given:.15g}. "
                f"{advice}, or leave t out."
            )
        return lag

    def _watch_for_hole(self, now: float, y: Array) -> Recent:
        """Warn if a continuous `y` is joined over a long interval. Returns the next `_recent`."""
        (intervals, measured), measures = self._recent, not np.isnan(y).all()
        if self.time is None:
            return (), measures
        if len(intervals) > 4 and now - self.time > HOLE * max(intervals) and measured | measures:
            warn_of_hole(self.time, now, max(intervals))
        return (*intervals[-9:], now - self.time), measures
