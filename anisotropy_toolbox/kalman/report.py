"""The `Estimate` that a trace stands for."""

import numpy as np

from ..estimation.estimate import Estimate, Innovations
from ..systems.checks import Array
from .bucy.timeline import Record
from .problem import Problem
from .recursion import Trace


def report(
    problem: Problem, record: Record, trace: Trace, loglik: Array, many: bool, smoothed: bool
) -> Estimate:
    """The fields as views with time last, and with an axis of records if there are `many`."""

    def field(values: Array) -> Array:
        part = values if many else values[..., 0]
        return part.transpose(*range(1, part.ndim), 0)

    model, parts, values, P = problem.model, problem.parts(), trace.values, trace.P
    starts = range(0, parts.states.stop, model.nstates)
    x, *past = (values[:, start : start + problem.shown] for start in starts)
    for block in past if smoothed else ():
        block[:] = block[-1]
    if P.shape[3] < len(loglik):
        P = np.broadcast_to(P, (*P.shape[:3], len(loglik)))
    samples = tuple(
        Innovations(
            given.times,
            field(found.innovation),
            field(found.whitened),
            None if channel.gate is None else field(found.rejected),
        )
        for (channel, _), given, found in zip(
            problem.sensors, record.samples, trace.samples, strict=True
        )
    )
    return Estimate(
        record.t,
        field(x),
        z=field(values[:, parts.z]) if model.noutputs else None,
        P=field(P) if P.shape[1] else None,
        memory=dict(zip(problem.instants, map(field, past), strict=True)) or None,
        anomaly=field(values[:, parts.anomaly]) if values[:, parts.anomaly].size else None,
        missing=field(np.isnan(record.y)) if problem.channel else None,
        labels={
            "x": model.states[: problem.shown],
            "z": tuple(f"{name}_e" for name in model.outputs),
            "anomaly": _anomaly_names(problem),
            "innovation": problem.signals.y + problem.signals.samples,
        },
        innovation=field(values[:, parts.innovation]),
        whitened=field(values[:, parts.whitened]),
        loglik=loglik if many else float(loglik[0]),
        rejected=None if trace.rejected is None else field(trace.rejected),
        samples=samples,
    )


def _anomaly_names(problem: Problem) -> tuple[str, ...]:
    """Each anomaly after the channel that it hits, or by number if it hits several."""
    names: list[str] = []
    for channel in problem.channels:
        for column in channel.directions.T:
            hit = np.flatnonzero(column)
            label = problem.labels(channel)[hit[0]]
            names.append(f"anomaly({label})" if len(hit) == 1 else f"anomaly[{len(names)}]")
    return tuple(names)
