"""What every designed estimator offers to the command line, to saving and to the C export."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from control import ControlArgument

from ..systems.checks import Array
from .estimate import Estimate
from .fixed import FixedGain
from .record import Signals
from .stream import Stream


class Design:
    """A result that can be saved."""

    _kind: ClassVar[str]
    """The name of its saved form, which is that of the function that makes it."""

    def _fixed_gain(self) -> FixedGain:
        """Its step with precomputed gains, for the C export."""
        raise ControlArgument(
            "design cannot be exported: it has no step with precomputed gains in discrete time."
        )


class Estimator(Design, ABC):
    """A design that can filter a record or a stream of samples.

    The families' `run` methods take different arguments, which are released and cannot change.
    The private members here say the same things for all of them.
    """

    _state_is_estimate: ClassVar[bool] = True
    """Whether ``x`` estimates the plant's state from all the measurements so far."""

    @property
    @abstractmethod
    def _signals(self) -> Signals:
        """The time base, and the names of the signals that the estimator reads."""

    @property
    @abstractmethod
    def _options(self) -> tuple[str, ...]:
        """The keywords that `_run_table` takes."""

    @abstractmethod
    def _run_table(self, t: Array, columns: dict[str, Array], **options: Any) -> Estimate:
        """Filter a table with a row at each instant of `t`.

        `columns` has a ``(signal, time)`` array for each field of `_signals` that names any.
        """

    @abstractmethod
    def stream(self) -> Stream:
        """A filter that takes one sample at a time."""
