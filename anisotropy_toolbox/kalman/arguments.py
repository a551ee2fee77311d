"""Read the matrices and the channels that `kalmem` is given."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from control import ControlArgument, ControlDimension

from ..estimation.angles import check_angles
from ..systems import checks
from ..systems.checks import Array
from ..systems.model import Model, numbered
from ..systems.schedule import Schedule, schedule
from .anomalies import eliminate
from .discrete import whole_steps
from .problem import Channel

if TYPE_CHECKING:
    from .api import Sensor


class Reader:
    """Reads matrices that may vary, in the time base of one model."""

    def __init__(self, model: Model, start: float) -> None:
        self.model, self.start = model, start
        self.seen = {"sys": model.blocks}

    def matrix(
        self, value: Any, name: str, rows: int | None, columns: int | None, check: Any = None
    ) -> Schedule:
        continuous = not self.model.is_discrete
        self.seen[name] = schedule(
            value, name, (rows, columns), continuous=continuous, check=check, start=self.start
        )
        return self.seen[name]

    def covariance(self, value: Any, name: str, size: int | None) -> Schedule:
        return self.matrix(value, name, size, size, checks.covariance)

    def sensor(self, sensor: "Sensor", name: str, first: int) -> tuple[Channel, Schedule]:
        """The channel and ``C`` of a sensor whose measurements are numbered from `first`."""
        C = self.matrix(sensor.C, f"{name}.C", None, self.model.nstates)
        p, RN = C.shape[0], sensor.RN
        if p == 0:
            raise ControlDimension(f"{name}.C must have at least one row; got none.")
        if p == 1 and not callable(RN):
            variances = checks.real_array(RN, f"{name}.RN")
            RN = variances[None, None] if variances.ndim == 1 and variances.size > 1 else RN
        noise = schedule(RN, f"{name}.RN", (p, p), check=checks.covariance, start=self.start)
        return self.channel(sensor, f"{name}.", numbered("sample", first + p)[first:], noise), C

    def channel(
        self, sensor: "Sensor", prefix: str, labels: Sequence[str], RN: Schedule
    ) -> Channel:
        p, dt = len(labels), float(self.model.dt)
        delays = self._terms(sensor.delays, f"{prefix}delays", p, 0)
        for delay in delays if dt else ():
            if whole_steps(delay, dt) is None:
                raise ControlArgument(
                    f"Each of delays must be a whole number of steps of dt = {dt:g}; got "
                    f"{delay:g}, which is {delay / dt:.8g} steps. Round it, or use the "
                    "continuous plant with sampled=Sensor(...)."
                )
        directions = read_directions(sensor.anomalous, f"{prefix}anomalous", labels)
        angles = check_angles(sensor.angles, labels, f"{prefix}angles")
        if directions[list(angles)][:, np.count_nonzero(directions, axis=0) > 1].any():
            raise ControlArgument(
                f"A direction in {prefix}anomalous mixes an angle with other channels, so that "
                "whole turns cannot be told from the anomaly. List the angle's channel by itself."
            )
        memory = self._terms(sensor.memory, f"{prefix}memory", p, -np.inf)
        return Channel(RN, memory, delays, directions, angles, _gate(sensor.gate, f"{prefix}gate"))

    def _terms(self, terms: Any, name: str, rows: int, low: float) -> dict[float, Schedule]:
        if terms is None:
            return {}
        if not isinstance(terms, Mapping):
            raise ControlArgument(
                f"{name} must be a dict from times to matrices; got {checks.describe(terms)}."
            )
        found = {checks.scalar(key, f"Each key of {name}", low): H for key, H in terms.items()}
        return {
            key: self.matrix(found[key], f"{name}[{key:g}]", rows, self.model.nstates)
            for key in sorted(found)
        }


def _gate(gate: Any, name: str) -> float | None:
    if gate is None:
        return None
    probability = checks.scalar(gate, name)
    if isinstance(gate, bool | np.bool_) or not 0 < probability <= 1:
        raise ControlArgument(
            f"{name} must be a probability above 0 and at most 1, such as 0.999; got "
            f"{checks.describe(gate)}."
        )
    if probability < 0.5:
        checks.warn(
            f"{name} is the share of sound samples that pass, and {probability:g} would reject "
            f"most of them. You may mean {1 - probability:g}."
        )
    return probability


def read_directions(anomalous: Any, name: str, labels: Sequence[str]) -> Array:
    """A column for each anomaly, from a list of channels or a matrix."""
    listed = isinstance(anomalous, list | tuple)
    nested = listed and any(isinstance(row, list | tuple | np.ndarray) for row in anomalous)
    if not nested and getattr(anomalous, "ndim", 1) < 2:
        channels = checks.indices(() if anomalous is None else anomalous, name, labels)
        return np.eye(len(labels))[:, list(channels)]
    if checks.real_array(anomalous, name).size == 0:
        return np.zeros((len(labels), 0))
    directions = checks.matrix(anomalous, f"{name}, as directions,", (len(labels), None))
    if np.isnan(eliminate(directions)[2]).any():
        raise ControlArgument(
            f"The columns of {name} must be independent directions; one is zero or a combination "
            "of the others. Leave it out."
        )
    return directions
