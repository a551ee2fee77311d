"""What the filters that take one sample at a time have in common."""

from abc import ABC, abstractmethod
from typing import Any

from control import ControlArgument

from ..systems import checks
from ..systems.checks import Array


class Stream(ABC):
    """A running filter, whose `time` is that of its latest step."""

    time: float | None = None

    @abstractmethod
    def step(self, y: Any, u: Any = None) -> Array:
        """Take the data of one instant. A step that raises leaves the stream as it was."""

    def __repr__(self) -> str:
        where = "before its first step" if self.time is None else f"at t = {self.time:g}"
        return f"<{type(self).__name__} {where}>"


def next_time(t: Any, last: float | None, slack: float = 0.0) -> float:
    """The time of a continuous filter's step, which must be more than `slack` after the `last`."""
    if t is None:
        raise ControlArgument("t is required for a continuous plant: call step(y, u, t=...).")
    now = checks.scalar(t, "t")
    if last is not None and now - last <= slack:
        raise ControlArgument(f"t must increase strictly; {last:.15g} is followed by {now:.15g}.")
    return now
