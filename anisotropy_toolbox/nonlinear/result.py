"""What the filters and the smoother find, and its conversion to an `Estimate`."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from control import ControlArgument

from ..errors import SolverError
from ..estimation.estimate import Estimate
from ..kalman.equations import log_likelihood
from ..numerics.algebraic import symmetric
from ..systems.checks import Array
from .record import Record


@dataclass
class Track:
    """Estimates at a run of samples, with time first. What does not apply is None."""

    values: Array
    """The rows ``(x, v)``."""
    P: Array
    """Its diagonal is infinite for a state that the data do not yet determine."""
    initial: Array | None = None
    """The running estimate of ``x(t0)``."""
    innovations: Array | None = None
    """For each sample the innovation, its whitened values, and their deviations."""
    predictions: Array | None = None
    """For each sample of a discrete plant, ``[P x]`` from the samples before it."""


def joined(tracks: list[Track]) -> Track:
    """One track for consecutive runs of samples, with the fields that all of them have."""
    parts = [[getattr(track, field.name) for track in tracks] for field in fields(Track)]
    whole: list[Any] = [
        None if any(a is None for a in part) else np.concatenate(part) for part in parts
    ]
    return Track(*whole)


def require_determined(record: Record, P: Array) -> None:
    """Refuse a result in which any of the covariances `P` is infinite."""
    unknown = (P.diagonal(axis1=1, axis2=2) == np.inf).any(axis=0)
    if unknown.any():
        names = ", ".join(np.array(record.problem.plant.states)[unknown])
        raise ControlArgument(
            f"Neither the data nor a prior determine {names}: P0 is infinite, and the record does "
            "not make the state observable. Give a finite P0, more data or another measurement; "
            "if the plant is unobservable only near x0, start from another x0."
        )


def as_estimate(
    record: Record, track: Track, cost: float | None = None, residual: float | None = None
) -> Estimate:
    """The result for a whole record, after checking that it is finite."""
    problem, plant, n = record.problem, record.problem.plant, record.problem.plant.n
    z = plant.output(record.clock, track.values, record.sampled("u"))
    P = np.where(track.P == np.inf, 0, track.P) if problem.diffuse else track.P
    sound = np.isfinite(np.column_stack([track.values, z, P.reshape(len(P), -1)])).all(axis=1)
    if not sound.all():
        raise SolverError(
            f"At t = {record.t[sound.argmin()]:.6g} the estimate or the output of sys is NaN or "
            f"infinite{plant.complaint()}. Check the model there."
        )
    labels = {"x": plant.states, "z": tuple(f"{name}_e" for name in plant.outputs)}
    innovation = whitened = loglik = None
    if track.innovations is not None:
        innovation, whitened, deviations = track.innovations.transpose(1, 2, 0).copy()
        loglik = float(log_likelihood(whitened.ravel(), deviations.ravel()))
        labels["innovation"] = plant.outputs
    return Estimate(
        record.t,
        x=track.values[:, :n].T.copy(),
        z=z.T.copy(),
        P=np.moveaxis(symmetric(track.P), 0, 2).copy(),
        memory=None if track.initial is None else {float(record.t[0]): track.initial.T.copy()},
        v=track.values[:, n:].T.copy() if plant.unknown else None,
        cost=cost,
        residual=residual,
        missing=np.isnan(record.sampled("y")).T,
        labels=labels | {"v": problem.unknown},
        innovation=innovation,
        whitened=whitened,
        loglik=loglik,
    )
