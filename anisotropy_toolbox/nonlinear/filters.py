"""The choice of a filter for a record or for a stream's latest samples."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from control import ControlArgument

from ..estimation.angles import wrap
from ..systems import checks
from ..systems.checks import Array
from .discrete.recursion import kalman_filter
from .local import local_filter, start, track_at
from .models.plant import OUTPUT
from .optimal import optimal_filter
from .problem import Problem
from .record import Record, whitener
from .result import Track, joined

METHODS = ("optimal", "local", "shooting", "riccati", "backward", "mixed", "unscented")
RECURSIVE = ("local", "unscented")
SIGMA_POINTS = (1e-3, 2.0, 0.0)
"""The defaults of MATLAB's ``unscentedKalmanFilter``."""

State = tuple[Array, ...]
"""All that a filter that keeps no history needs in order to go on after a record."""


class Method(NamedTuple):
    """The argument ``method=``, with the options that belong to some methods."""

    name: str
    curvature: bool
    sigma_points: tuple[float, float, float] | None


def check_method(
    problem: Problem, name: Any, curvature: Any, sigma_points: Any, *, stream: bool = False
) -> Method:
    """The method, after checking that it and its options suit the problem."""
    discrete = bool(problem.plant.dt)
    name = checks.choice(name, "method", RECURSIVE if stream else METHODS)
    if name == "unscented" and not discrete:
        raise ControlArgument(
            "method='unscented' is for a discrete plant; sys is continuous. Give the model as "
            "control.nlsys(step, output, dt=...), or use method='local'."
        )
    if discrete and name not in ("optimal", *RECURSIVE):
        raise ControlArgument(
            f"method={name!r} is for a continuous plant. For a discrete one, use 'optimal', "
            "'local' (the extended Kalman filter) or 'unscented'."
        )
    curvature = checks.flag(curvature, "curvature")
    if not curvature and name != "local":
        raise ControlArgument(f"curvature=False is for method='local'; got method={name!r}.")
    if name != "unscented":
        if sigma_points is not None:
            raise ControlArgument(f"sigma_points is for method='unscented'; got method={name!r}.")
        # A robust cost is flat at an outlier, where the output's curvature alone would make the
        # local filter's gain escape to infinity.
        return Method(name, curvature and not (name == "local" and problem.cost), None)
    given = SIGMA_POINTS if sigma_points is None else sigma_points
    alpha, beta, kappa = checks.vector(given, "sigma_points", 3).tolist()
    size = len(problem.plant.columns)
    if not (alpha >= 1e-4 and size + kappa > 0 and alpha**2 * kappa + beta * size >= 0):
        raise ControlArgument(
            f"sigma_points must be (alpha, beta, kappa) with alpha >= 1e-4, kappa > -{size} and "
            f"alpha**2 * kappa + {size} * beta >= 0, or a covariance can be negative; got {given}."
        )
    return Method(name, curvature, (alpha, beta, kappa))


def run_filter(
    record: Record, method: Method, advance: Callable[[int], object], resume: State | None = None
) -> tuple[Track, State | None]:
    """The estimates, and the state to `resume` from if the method is recursive.

    Without a prior, a recursive filter starts as the optimal one, until the data determine the
    state. In continuous time a resumed record begins with the last sample of the one before.
    """
    problem, discrete = record.problem, bool(record.problem.plant.dt)
    is_local = method.name in RECURSIVE
    if discrete and is_local and (resume or not problem.diffuse):
        prediction = resume[0] if resume else np.column_stack([problem.P0, problem.x0])
        track, prediction = kalman_filter(record, prediction, 0, method.sigma_points, advance)
        return track, (prediction,)

    core, state = start(record, resume), None
    tracks = [] if discrete else [track_at(core, np.arange(1))]
    if not (is_local or problem.is_quadratic):
        tracks += optimal_filter(core, method.name, advance)
    else:
        if core.boundary.diffuse.size:
            tracks += optimal_filter(core, "optimal", advance, until_determined=True)
            problem.plant.smooth_only = False
        if not (core.boundary.diffuse.size and np.isinf(tracks[-1].P).any()):
            core.boundary.absorb()
            tracks += [] if discrete and is_local else local_filter(core, method.curvature, advance)
            state = core.state()
    track = joined(tracks)
    track.initial = None if is_local else track.initial
    if track.predictions is not None:
        track.innovations = _innovations(record, track.predictions, core.span)
    if state and len(track.P) < len(record.t):
        rest, prediction = kalman_filter(
            record, state[0], len(track.P), method.sigma_points, advance
        )
        return joined([track, rest]), (prediction,)
    return track, state


def _innovations(record: Record, predictions: Array, span: Array) -> Array:
    """The innovations at the first samples, from their `predictions`. See `Track`."""
    problem, plant, n, count = (
        record.problem,
        record.problem.plant,
        len(predictions[0]),
        len(predictions),
    )
    y, u, v0 = (record.sampled(name)[:count] for name in ("y", "u", "v0"))
    centre = np.hstack(
        [predictions[..., n], np.clip(v0, *problem.bounds) if problem.bounds else v0]
    )
    found = plant.tangent(OUTPUT, record.clock[:count], centre, u, span)
    C, D, steps = found.slope[..., :n], found.slope[..., n:], record.steps[:count]
    # A measurement has no innovation while it sees a state that is still undetermined.
    P, diffuse = predictions[..., :n], np.isinf(predictions.diagonal(axis1=1, axis2=2))
    seen = ~np.isnan(y) & ~(C * diffuse[:, None]).any(axis=2)
    covariance = C @ np.where(np.isinf(P), 0, P) @ C.mT + D @ problem.SN.over(steps) @ D.mT
    weights = whitener(covariance + problem.RN.over(steps), seen)
    innovation = np.where(seen, wrap(y - found.value, plant.angles), 0)
    whitened = (weights @ innovation[..., None])[..., 0]
    stacked = np.stack([innovation, whitened, 1 / weights.diagonal(axis1=1, axis2=2)], axis=1)
    return np.where(seen[:, None], stacked, np.nan)
