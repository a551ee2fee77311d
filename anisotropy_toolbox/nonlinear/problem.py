"""The checked arguments: the plant, and the weights and limits of the criterion (1.4)."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import control
import numpy as np
from control import ControlArgument, ControlDimension

from ..estimation.angles import check_angles
from ..estimation.record import Signals
from ..systems import checks
from ..systems.checks import Array
from ..systems.schedule import Schedule, combine, schedule
from ..systems.signals import initial_state, is_zero
from .costs import Cost, check_cost
from .models.plant import LinearPlant, NonlinearPlant, Plant, time_base

SIZE_LIMIT = 50
"""The most states and unknown inputs, together."""


class Prior(NamedTuple):
    """A mean and a covariance, which has zeros for the `diffuse` states that have no prior."""

    x: Array
    P: Array
    diffuse: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Problem:
    """The plant and the weights of (1.4), where ``W = G QN G'``.

    `P0` has zeros for the `diffuse` states. `terminal` is the prior at the end of the record.
    """

    plant: Plant
    x0: Array
    P0: Array
    W: Schedule
    RN: Schedule
    SN: Schedule
    tol: float
    diffuse: tuple[int, ...] = ()
    terminal: Prior | None = None
    bounds: tuple[Array, Array] | None = None
    cost: Cost | None = None

    @property
    def is_quadratic(self) -> bool:
        """Whether Hamilton's equations are linear, so that one linearisation solves them."""
        return self.plant.is_linear and not (self.cost or self.bounds or self.plant.angles)

    @property
    def known(self) -> tuple[str, ...]:
        return tuple(self.plant.inputs[index] for index in self.plant.known)

    @property
    def signals(self) -> Signals:
        return Signals(self.plant.dt, self.plant.outputs, self.known)

    @property
    def unknown(self) -> tuple[str, ...]:
        return tuple(self.plant.inputs[index] for index in self.plant.unknown)

    def check_steps(self, count: int) -> None:
        """Refuse a record of `count` samples if a matrix that is stored by steps ends before it."""
        stored = {"QN or G": self.W, "RN": self.RN, "SN": self.SN}
        if isinstance(self.plant, LinearPlant):
            stored["sys"] = self.plant.model.blocks
        for name, matrices in stored.items():
            if matrices.steps is not None:
                matrices.first(count, name)


def pose(
    sys: Any,
    start: float,
    *,
    QN: Any,
    RN: Any,
    SN: Any,
    G: Any,
    x0: Any,
    P0: Any,
    unknown: Any,
    params: Any,
    updjac: Any,
    outjac: Any,
    tol: Any,
    angles: Any,
    bounds: Any,
    cost: Any,
    xT: Any = None,
    PT: Any = None,
) -> Problem:
    """Check everything but the record. Functions of time are first called at `start`."""
    continuous = not time_base(sys)
    first = start if continuous else 0  # A discrete plant's matrices are functions of the step.
    plant: Plant
    if isinstance(sys, control.NonlinearIOSystem) and not isinstance(sys, control.StateSpace):
        # A system that does not state its order takes it from x0.
        zero = x0 is None or is_zero(x0)
        x0 = np.zeros(sys.nstates) if zero and sys.nstates else checks.vector(x0, "x0")
        plant = NonlinearPlant(sys, unknown, start, x0, params, (updjac, outjac))
    elif not isinstance(sys, control.LTI | tuple) and not hasattr(sys, "matrices"):
        raise ControlArgument(
            f"sys must be a control.nlsys or a linear system; got {checks.describe(sys)}. Wrap a "
            "function as control.nlsys(f, output, states=..., inputs=..., outputs=...)."
        )
    elif updjac is not None or outjac is not None or params is not None:
        raise ControlArgument("params, updjac and outjac are for a control.nlsys; sys is linear.")
    else:
        plant = LinearPlant(sys, unknown, first)
    plant.angles = check_angles(angles, plant.outputs)
    n, m, k = plant.n, len(plant.outputs), len(plant.unknown)
    if n + k > SIZE_LIMIT:
        raise ControlArgument(
            f"sys must have at most {SIZE_LIMIT} states and unknown inputs; got {n + k}. Reduce "
            "the model, or use kalmem if it is linear."
        )
    if k and SN is None:
        raise ControlArgument("SN is required with unknown: give the unknown inputs' intensity.")
    for name, value in {"SN": SN, "bounds": bounds}.items():
        if value is not None and not k:
            raise ControlArgument(
                f"{name} was given, but no input is unknown. List them in unknown."
            )
    if (xT is None) != (PT is None):
        raise ControlArgument("xT and PT go together: give the last state and its covariance.")

    def intensity(value: Any, name: str, size: int, definite: bool) -> Schedule:
        check = partial(checks.covariance, definite=definite)
        return schedule(value, name, (size, size), continuous=continuous, check=check, start=first)

    G = schedule(np.eye(n) if G is None else G, "G", (n, None), continuous=continuous, start=first)
    try:
        noise = intensity(QN, "QN", G.shape[1], False)
    except ControlDimension as error:
        advice = "It has a row for each column of G, and by default for each state."
        raise ControlDimension(f"{error} {advice}") from None
    initial, tol = _prior(initial_state(x0, n), P0, "P0"), checks.scalar(tol, "tol", 1e-9, 1e-3)
    xT = xT if xT is None else np.zeros(n) if is_zero(xT) else checks.vector(xT, "xT", n)
    return Problem(
        plant,
        initial.x,
        initial.P,
        combine(_spread, G, noise, start=first),
        intensity(RN, "RN", m, True),
        intensity(SN if k else [], "SN", k, True),
        tol,
        initial.diffuse,
        None if xT is None else _prior(xT, PT, "PT"),
        None if bounds is None else _bounds(bounds, [plant.inputs[i] for i in plant.unknown]),
        check_cost(cost, m, not continuous, tol),
    )


def _spread(G: Array, QN: Array) -> Array:
    return G @ QN @ G.mT


def _prior(x: Array, covariance: Any, name: str) -> Prior:
    """Check a covariance with ``inf`` on its diagonal for each state that has no prior."""
    P, n = checks.real_array(covariance, name), len(x)
    if P.size == 1 and P.item() == np.inf:
        P = np.diag(np.full(n, np.inf))
    if P.shape != (n, n):
        return Prior(x, checks.covariance(covariance, name, n), ())
    diffuse = np.flatnonzero(P.diagonal() == np.inf)
    P[diffuse], P[:, diffuse] = 0, 0  # This also clears the NaN in inf * np.eye(n).
    P = checks.covariance(P if diffuse.size else covariance, name, n)
    return Prior(x, P, tuple(diffuse.tolist()))


def _bounds(bounds: Any, names: list[str]) -> tuple[Array, Array]:
    """The least and the greatest value of each unknown input."""
    if (
        not (isinstance(bounds, tuple | list | np.ndarray) and np.iterable(bounds))
        or len(bounds) != 2
    ):
        raise ControlArgument(f"bounds must be a pair (low, high); got {checks.describe(bounds)}.")
    low, high = (
        checks.real_array(default if side is None else side, "bounds").ravel()
        for side, default in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if {len(low), len(high)} - {1, len(names)}:
        raise ControlDimension(
            f"Each side of bounds must be one number, or one for each of the {len(names)} unknown "
            f"inputs; got {len(low)} and {len(high)}."
        )
    low, high = np.resize(low, len(names)), np.resize(high, len(names))
    for name, least, greatest in zip(names, low, high, strict=True):
        if not (least <= greatest and least < np.inf and greatest > -np.inf):
            raise ControlArgument(
                f"bounds must be (low, high) with low <= high, but they are crossed or empty for "
                f"{name}: low = {least:g} and high = {greatest:g}."
            )
    return low, high
