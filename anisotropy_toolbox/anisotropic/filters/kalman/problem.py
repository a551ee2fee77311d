"""A model in the form that `kalmem` takes, sampled and driven by whitened noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from control import ControlArgument

from ....errors import InfeasibleError
from ....estimation.noise import known_names
from ....kalman.api import kalmem
from ....kalman.result import KalmanEstimator
from ....numerics.covariances import product, root, unit_rows
from ....numerics.exponentials import linear_hold
from ....numerics.observability import unobservable
from ....numerics.tolerances import UNIT_CIRCLE
from ....systems import checks
from ....systems.checks import Array
from ....systems.convert import as_model
from ....systems.model import Model, join, numbered
from ....systems.schedule import schedule
from ....systems.varying import VaryingSystem


@dataclass(frozen=True, eq=False)
class Problem:
    """The Kalman filter of the sampled plant for white noise, and the outputs ``z = Cz x``."""

    nominal: KalmanEstimator
    Cz: Array

    @property
    def model(self) -> Model:
        return self.nominal._problem.model

    @property
    def known(self) -> int:
        """The number of known inputs."""
        return len(self.nominal._signals.u)

    @cached_property
    def colouring(self) -> tuple[Array, Array]:
        """The matrices that give the process noise and the sensor noise from whitened channels."""
        nominal = self.nominal._problem
        assert nominal.channel is not None
        QN, RN, NN = (part.at(0) for part in (nominal.QN, nominal.channel.RN, nominal.NN))
        factor = root(np.block([[QN, NN], [NN.T, RN]]))[0]
        # A channel that only rounding has made would change the meaning of the anisotropy.
        factor = factor[:, np.abs(unit_rows(factor)).max(axis=0) > 1e-6]
        return factor[: len(QN)], factor[len(QN) :]

    @property
    def channels(self) -> int:
        return self.colouring[0].shape[1]

    @cached_property
    def noise_inputs(self) -> tuple[Array, Array]:
        """``G`` and ``F`` in ``x+ = A x + B u + G w`` and ``y = C x + D u + F w``."""
        (_, B, _, D), (process, sensor) = self.model.matrices(), self.colouring
        return product(B[:, self.known :], process), product(D[:, self.known :], process) + sensor

    @cached_property
    def ungated(self) -> KalmanEstimator:
        """The nominal filter with no gate, so that the caller decides which samples it uses."""
        nominal = self.nominal._problem
        assert nominal.channel is not None
        return KalmanEstimator(replace(nominal, channel=replace(nominal.channel, gate=None)))

    def blocks(self, order: int) -> Array:
        """The stack from ``[x; w]`` to ``[x+; z; y]``, padded with zeros to `order` states."""
        (A, _, C, _), (G, F) = self.model.matrices(), self.noise_inputs
        lift, D = np.eye(order, len(A)), np.vstack([np.zeros((len(self.Cz), self.channels)), F])
        return join(lift @ A @ lift.T, lift @ G, np.vstack([self.Cz, C]) @ lift.T, D)[None, None]

    @cached_property
    def projection(self) -> tuple[Array, Array]:
        """To the states that ``z`` or ``y`` shows and back, if the others are not all stable."""
        A, _, C, _ = self.model.matrices()
        parts = unobservable(A, np.vstack([self.Cz, C]))
        if np.abs(parts.modes).max(initial=0) < 1 - UNIT_CIRCLE:
            return np.eye(len(A)), np.eye(len(A))
        return parts.seen.T / parts.scales, parts.seen * parts.scales[:, None]

    def plant(self) -> VaryingSystem:
        """The system from ``[u; w]`` to ``[z; y]``, for `anifilt`."""
        model, known, (left, right) = self.model, self.known, self.projection
        (A, B, C, D), (G, F) = model.matrices(), self.noise_inputs
        B, C = np.hstack([B[:, :known], G]), np.vstack([self.Cz, C])
        D = np.vstack([np.zeros((len(self.Cz), B.shape[1])), np.hstack([D[:, :known], F])])
        names = {
            "states": model.states if len(left) == len(A) else None,
            "inputs": model.inputs[:known] + numbered("white", self.channels),
            "outputs": self._estimated() + model.outputs,
        }
        return VaryingSystem(
            Model.constant(left @ A @ right, left @ B, C @ right, D, model.dt, **names)
        )

    def _estimated(self) -> tuple[str, ...]:
        """Each row of ``Cz`` is named after the state that it picks, or else by its number."""
        names = []
        for index, row in enumerate(self.Cz):
            picks = np.count_nonzero(row) == 1 and row.sum() == 1
            names.append(self.model.states[row.argmax()] if picks else f"z[{index}]")
        taken = len(set(names) | set(self.model.outputs)) < len(names) + self.model.noutputs
        return numbered("z", len(names)) if taken else tuple(names)


def pose(sys: Any, QN: Any, RN: Any, NN: Any, dt: Any, Cz: Any, **options: Any) -> Problem:
    """Check the arguments of `anikalman`. The `options` are those of `kalmem`."""
    model = as_model(sys, "sys", "either")
    if RN is None:
        raise ControlArgument("RN must be the covariance of the sensor noise; got None.")
    continuous, p = not model.is_discrete, model.noutputs
    Q = schedule(QN, "QN", (None, None), continuous=continuous, check=checks.covariance)
    R = schedule(RN, "RN", (p, p), continuous=continuous, check=checks.covariance)
    N = schedule(0 if NN is None else NN, "NN", (Q.shape[0], p), continuous=continuous)
    for name, part in (("sys", model.blocks), ("QN", Q), ("RN", R), ("NN", N)):
        if not part.is_constant:
            raise ControlArgument(
                f"{name} must not vary with time, since the guarantee is for the steady state. "
                "Use kalmem, or anifilt with a horizon N."
            )
    if model.is_noisy:
        raise ControlArgument(
            "sys must have no multiplicative noise or dropouts. If lost samples are NaN in the "
            "log, pass the plant without dropout(); if they are unmarked zeros, use anifilt."
        )
    known_names(model, Q)
    model, interval = sampled(model, dt)
    noises = (part.at(0) / interval for part in (Q, R, N))
    nominal = kalmem(VaryingSystem(model), *noises, **options)
    nominal._problem.prior  # noqa: B018  This refuses a missing P0 before the design, not after.
    problem = Problem(nominal, _estimated_rows(Cz, model.states))
    if not problem.Cz.any():
        raise ControlArgument("Cz must pick at least one combination of the states; it is zero.")
    if not problem.channels:
        raise ControlArgument("QN and RN must not both be zero: there is no noise to filter.")
    A, _, C, _ = problem.plant()._model.matrices()
    hidden = unobservable(A, C[-p:]).modes
    if np.abs(hidden).max(initial=0) >= 1 - UNIT_CIRCLE:
        mode = np.real_if_close(hidden[np.abs(hidden).argmax()]).item()
        raise InfeasibleError(
            f"No error can be guaranteed: the sensors do not see the mode at {mode:.6g} of the "
            "sampled sys, which is not stable. Measure it, or give a Cz that leaves it out."
        )
    return problem


def _estimated_rows(Cz: Any, states: tuple[str, ...]) -> Array:
    """`Cz` as a matrix. Names of states stand for the rows that pick them."""
    rows, names = np.eye(len(states)), [Cz] if isinstance(Cz, str) else Cz
    if isinstance(names, list | tuple) and any(isinstance(name, str) for name in names):
        return rows[list(checks.indices(names, "Cz", states))]
    return rows if Cz is None else checks.matrix(Cz, "Cz", (None, len(states)))


def sampled(model: Model, dt: Any) -> tuple[Model, float]:
    """The discrete model, and what divides the noise levels to make them covariances."""
    if dt is None:
        if not model.is_discrete:
            raise ControlArgument(
                "dt is required, because sys is continuous. Give the time between samples."
            )
        return model, 1.0
    step = checks.scalar(dt, "dt")
    if step <= 0:
        raise ControlArgument(f"dt must be a positive sample time; got {step:g}.")
    if model.is_discrete:
        if model.dt is not True and not math.isclose(step, model.dt):
            raise ControlArgument(
                f"dt must be left out, or be the sample time {model.dt:g} of the discrete sys; "
                f"got {step:g}. For slower sensors, put NaN in y between their samples."
            )
        return replace(model, dt=step), 1.0
    A, B, C, D = model.matrices()
    with np.errstate(all="ignore"):
        A, falling, rising = linear_hold(A, B, step)
    if not np.isfinite(np.hstack([A, falling, rising])).all():
        raise ControlArgument(f"sys grows so fast that it overflows within dt = {step:g}.")
    names = {"states": model.states, "inputs": model.inputs, "outputs": model.outputs}
    return Model.constant(A, falling + rising, C, D, step, **names), step
