"""The whole definition of an estimator, and its equations at given instants."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from control import ControlArgument

from ..estimation.noise import known_names, stationary_covariance
from ..estimation.record import Signals
from ..numerics.covariances import product, root
from ..systems.checks import Array
from ..systems.model import Model, numbered, split
from ..systems.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Channel:
    """What a measurement holds beside ``C x``: noise, past states and anomalies.

    `memory` and `delays` are keyed in time units. `directions` has a column for each anomaly.
    A sensor's `RN` may store a step for each sample.
    """

    RN: Schedule
    memory: dict[float, Schedule]
    delays: dict[float, Schedule]
    directions: Array
    angles: tuple[int, ...] = ()
    gate: float | None = None

    @property
    def size(self) -> int:
        return len(self.directions)

    @property
    def schedules(self) -> list[Schedule]:
        return [self.RN, *self.memory.values(), *self.delays.values()]


class Equations(NamedTuple):
    """``x+ = A x + B u + G e`` and ``y = H [x; memory; delayed] + D u + F e``, as stacks.

    ``e`` is white with unit covariance. ``Fw e`` is the part of ``F e`` that is process noise.
    """

    A: Array
    B: Array
    G: Array
    H: Array
    D: Array
    F: Array
    Fw: Array


class Parts(NamedTuple):
    """Where each field lies among the `width` values that are reported for an instant."""

    states: slice
    z: slice
    anomaly: slice
    innovation: slice
    whitened: slice
    width: int


@dataclass(frozen=True, eq=False)
class Problem:
    """The checked arguments of `kalmem`.

    `channel` describes the plant's outputs, and is None if they are not measured. `sampled`
    and `sampled_C` describe the first `Sensor`, and `further` the others. `P0` is None where it was
    left to its default.

    A model may end in states that only shape the noise. Then the first `reported` states are the
    plant's. `sensor_colour` is the part of a discrete ``C`` that is the sensors' noise, and so no
    part of the estimated outputs. `gate_scale` multiplies the limits of the gates.
    """

    model: Model
    QN: Schedule
    NN: Schedule
    channel: Channel | None
    sampled: Channel | None
    sampled_C: Schedule | None
    x0: Array
    P0: Array | None
    further: tuple[tuple[Channel, Schedule], ...] = ()
    reported: int | None = None
    sensor_colour: Array | None = None
    gate_scale: float = 1.0

    @property
    def shown(self) -> int:
        """How many of the states are reported."""
        return self.reported or self.model.nstates

    @property
    def sensors(self) -> list[tuple[Channel, Schedule]]:
        """The channel and ``C`` of each `Sensor`."""
        return (
            [(self.sampled, self.sampled_C), *self.further]
            if self.sampled and self.sampled_C
            else []
        )

    def with_sensors(self, sensors: Sequence[tuple[Channel, Schedule]]) -> "Problem":
        """The problem with these sensors in place of its own."""
        channel, C = sensors[0] if sensors else (None, None)
        return replace(self, sampled=channel, sampled_C=C, further=tuple(sensors[1:]))

    @property
    def known(self) -> tuple[str, ...]:
        """The names of the known inputs."""
        return known_names(self.model, self.QN)

    @property
    def signals(self) -> Signals:
        samples = numbered("sample", sum(channel.size for channel, _ in self.sensors))
        return Signals(
            self.model.dt, self.model.outputs if self.channel else (), self.known, samples
        )

    @property
    def channels(self) -> list[Channel]:
        return [channel for channel, _ in [(self.channel, None), *self.sensors] if channel]

    @property
    def is_gated(self) -> bool:
        return any(channel.gate is not None for channel in self.channels)

    def labels(self, channel: Channel) -> tuple[str, ...]:
        """The names of a channel's measurements. Those of the sensors are numbered through."""
        if channel is self.channel:
            return self.model.outputs
        sensors = [sensor for sensor, _ in self.sensors]
        first = sum(sensor.size for sensor in sensors[: sensors.index(channel)])
        return numbered("sample", first + channel.size)[first:]

    def parts(self) -> Parts:
        measurements = sum(channel.size for channel in self.channels)
        anomalies = sum(channel.directions.shape[1] for channel in self.channels)
        states = self.model.nstates * (1 + len(self.instants))
        sizes = states, self.model.noutputs, anomalies, measurements, measurements
        a, b, c, d, e = (slice(*ends) for ends in pairwise(accumulate(sizes, initial=0)))
        return Parts(a, b, c, d, e, e.stop)

    @cached_property
    def instants(self) -> list[float]:
        """The memory instants of all the channels, in order."""
        return sorted({tau for channel in self.channels for tau in channel.memory})

    @cached_property
    def schedules(self) -> list[Schedule]:
        """Everything that `equations` reads."""
        return [
            self.model.blocks,
            self.QN,
            self.NN,
            *(self.channel.schedules if self.channel else []),
        ]

    @cached_property
    def is_constant(self) -> bool:
        return all(part.is_constant for part in self.schedules)

    def equations(self, instants: Any) -> Equations:
        """The equations at these steps or times; stacks of one if nothing varies."""
        return self._constant if self.is_constant else self._evaluate(instants)

    @cached_property
    def _constant(self) -> Equations:
        return self._evaluate([0])

    def _evaluate(self, instants: Any) -> Equations:
        A, B, C, D = split(self.model.blocks.over(instants)[:, 0], self.model.nstates)
        known, p = len(self.known), self.model.noutputs
        RN = self.channel.RN.over(instants) if self.channel else np.zeros((1, p, p))
        RN, NN, QN = _stacks(RN, self.NN.over(instants), self.QN.over(instants))
        factor, indefinite = root(np.block([[RN, NN.mT], [NN, QN]]))
        if indefinite.any():
            where = "" if self.is_constant else f" at {instants[indefinite.argmax()]:g}"
            raise ControlArgument(
                "The joint covariance [[QN, NN], [NN', RN]] must be positive semidefinite; it is "
                f"indefinite{where}. NN is too large for QN and RN."
            )
        Dw, w = D[..., known:], factor[:, p:]
        F = product(np.concatenate(_stacks(np.eye(p)[None], Dw), axis=-1), factor)
        H = self._output_matrix(C, self.channel, instants)
        parts = A, B[..., :known], product(B[..., known:], w), H, D[..., :known], F, Dw @ w
        if not all(np.isfinite(part).all() for part in parts):
            raise ControlArgument("The noise of sys overflows with this QN. Rescale the signals.")
        return Equations(*_stacks(*parts))

    def sample_equations(self, sensor: int, times: Array, numbers: Array) -> tuple[Array, Array]:
        """``H`` and ``F`` of a sensor, whose noise is its own, for the samples of these numbers."""
        (channel, C), instants = self.sensors[sensor], times.tolist()
        H = self._output_matrix(C.over(instants), channel, instants)
        return H, root(channel.RN.over(numbers if channel.RN.steps else instants))[0]

    def _output_matrix(self, C: Array, channel: Channel | None, instants: Any) -> Array:
        memory, delays = (channel.memory, channel.delays) if channel else ({}, {})
        terms = [*map(memory.get, self.instants), *delays.values()]
        blocks = [term.over(instants) if term else np.zeros_like(C[:1]) for term in terms]
        return np.concatenate(_stacks(C, *blocks), axis=-1)

    @cached_property
    def prior(self) -> Array:
        """`P0`, or the stationary covariance of the plant."""
        if self.P0 is not None:
            return self.P0
        return stationary_covariance(self.model, self.QN)


def _stacks(*parts: Array) -> list[Array]:
    """Stacks of one length, from stacks of that length or of one."""
    count = max(map(len, parts))
    return [a if len(a) == count else np.broadcast_to(a, (count, *a.shape[1:])) for a in parts]
