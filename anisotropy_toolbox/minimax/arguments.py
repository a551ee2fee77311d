"""The checks that `minimaxfilt` and `minimaxrisk` share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from .._guards import guarded
from ..estimation.noise import known_names, stationary_covariance
from ..systems import checks
from ..systems.checks import Array
from ..systems.convert import as_model
from ..systems.model import Model, split
from ..systems.schedule import Schedule, schedule
from ..systems.signals import times
from .problem import CLASSES, Matrices, Problem

STATE_LIMIT = 100
VARYING_STATE_LIMIT = 30
KNOT_LIMIT = 200


@dataclass(frozen=True, eq=False)
class Arguments:
    """What the user gave, checked and at full size."""

    model: Model
    QN: Schedule
    d: Array
    L: Array
    r: Array
    T: float | None
    P0: Array | None
    noise: str

    def problem(self) -> Problem:
        constant = self.model.is_constant and self.QN.is_constant
        P0 = np.zeros((self.model.nstates,) * 2) if self.P0 is None else self.P0
        discrete = self.model.is_discrete
        return Problem(self._sample, constant, self.d, self.L, self.T, P0, self.noise, discrete)

    def _sample(self, instants: Array) -> Matrices:
        n, blocks = self.model.nstates, self.model.blocks.over(instants)[:, 0]
        G = blocks[:, :, blocks.shape[2] - self.QN.shape[0] :]
        W = G @ self.QN.over(instants) @ G.mT
        W[:, n:, n:] += self.r
        A, _, C, _ = split(np.broadcast_to(blocks, (len(W), *blocks.shape[1:])), n)
        return A, C, W


def plant(sys: Any, name: str = "sys") -> Model:
    """The model of `sys`, which is continuous unless it says otherwise."""
    dt = sys[4] if isinstance(sys, tuple) and len(sys) == 5 else getattr(sys, "dt", None)
    model = as_model(sys, name, "continuous" if dt is None else "either")
    if model.is_noisy:
        raise ControlArgument(f"{name} must have no multiplicative noise or dropouts. Use anifilt.")
    return model


def check(sys: Any, QN: Any, d: Any, L: Any, r: Any, T: Any, P0: Any, noise: Any) -> Arguments:
    """Check everything but the gain."""
    model = plant(sys)
    n, p = model.nstates, model.noutputs
    if n == 0 or p == 0:
        raise ControlDimension(
            f"sys must have states and measured outputs; got {n} states and {p} outputs."
        )
    intensity = schedule(QN, "QN", continuous=not model.is_discrete, check=checks.covariance)
    known_names(model, intensity)  # checks the size of QN
    bounds = checks.real_array(d, "d")
    if bounds.shape == (p, p) and p > 1 and not np.any(bounds[~np.eye(p, dtype=bool)]):
        bounds = np.diag(bounds)
    white = checks.real_array(r, "r")
    if white.ndim < 2 or 1 in white.shape:
        white = np.diag(_per_sensor(white, "r", p))
    arguments = Arguments(
        model,
        intensity,
        _per_sensor(bounds, "d", p),
        np.eye(n) if L is None else checks.matrix(L, "L", (None, n)),
        checks.covariance(white, "r", p),
        None if T is None else checks.scalar(T, "T", 0, strict=True),
        None if P0 is None else checks.covariance(P0, "P0", n),
        checks.choice(noise, "noise", CLASSES),
    )
    if not arguments.L.any():
        raise ControlArgument("L must weigh some state; got no entry other than zero.")
    problem = arguments.problem()
    limit_size(n, varying=not problem.constant)
    if T is None and not problem.constant:
        raise ControlArgument("sys or QN varies with time, so there is no steady state. Give T.")
    if T is not None and P0 is None:
        with guarded("for the stationary covariance"):
            return replace(arguments, P0=stationary_covariance(model, intensity))
    return arguments


def check_form(form: Any, given: Arguments, varying: bool) -> str:
    """The form of the filter, which by default follows the time base."""
    discrete = given.model.is_discrete
    form = ("free" if discrete else "observer") if form is None else form
    if checks.choice(form, "form", ("observer", "free")) == "observer":
        if discrete:
            raise ControlArgument(
                "sys must be a continuous-time system for the observer form; got a discrete one. "
                'Call minimaxfilt with form="free", or give the continuous model.'
            )
    elif given.T is not None or varying or given.noise != "any":
        advice = "Give a continuous sys" if discrete else 'Give form="observer"'
        raise ControlArgument(
            'form="free", which discrete plants take, is for noise="any" in steady state, and its '
            f"info.risks covers the other classes. {advice} for T, varying or another noise."
        )
    return form


def limit_size(n: int, varying: bool) -> None:
    """Refuse a plant that is too large to finish."""
    if n > (VARYING_STATE_LIMIT if varying else STATE_LIMIT):
        raise ControlArgument(
            f"sys may have up to {STATE_LIMIT} states, or {VARYING_STATE_LIMIT} if the plant or "
            f"the gain varies with time; got {n}. Reduce the model, as with control.balred."
        )


def _per_sensor(value: Array, name: str, count: int) -> Array:
    if value.size != 1 and (value.size != count or count not in value.shape):
        raise ControlDimension(
            f"{name} must be one number, or one for each of the {count} outputs of sys; "
            f"got shape {value.shape}."
        )
    value = checks.finite(value, name).ravel()
    if (value < 0).any():
        raise ControlArgument(f"{name} must be at least 0, as a variance is; got {value.min():g}.")
    return np.broadcast_to(value, count).copy()


def check_knots(knots: Any, T: float | None, varying: bool) -> Array | None:
    """The knots of a varying gain: None for a constant one, and empty to have them chosen."""
    if not varying:
        if knots is not None:
            raise ControlArgument("knots applies to a varying gain. Give varying=True and T.")
        return None
    if T is None:
        raise ControlArgument("varying=True needs a horizon. Give T.")
    if knots is None:
        return np.zeros(0)
    if checks.real_array(knots, "knots").size == 1:
        return np.linspace(0, T, checks.integer(knots, "knots", 2, KNOT_LIMIT))
    grid = times(knots, "knots")
    if grid[0] != 0 or abs(grid[-1] - T) > 1e-9 * T or len(grid) > KNOT_LIMIT:
        raise ControlArgument(
            f"knots must be up to {KNOT_LIMIT} times from 0 to T = {T:g}; got {len(grid)} from "
            f"{grid[0]:g} to {grid[-1]:g}."
        )
    return np.r_[grid[:-1], T]
