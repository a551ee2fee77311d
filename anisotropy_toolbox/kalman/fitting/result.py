"""The result of `fitnoise`: the estimates, their standard errors, and what the log cannot tell."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...systems.checks import Array
from ..result import KalmanEstimator
from .parameters import Parameters
from .search import COLOUR_LIMIT, NO_EFFECT

_SINGULAR = 1e-9  # an eigenvalue of the scaled information that is rounding error


@dataclass(frozen=True, eq=False, repr=False)
class NoiseFit:
    """The noise that is most likely to have given a log, as `fitnoise` finds it.

    Attributes
    ----------
    QN, RN : ndarray
        The covariances, in the form that `kalmem` takes. `RN` is None if it was given as None.
    loglik : float
        The log-likelihood of the log under `estimator`.
    stderr : dict
        The standard error of each entry, under the keys "QN", "RN", "sampled" and "colour". It is
        zero for an entry that was fixed, and infinite for one that the log does not determine.
    estimator : KalmanEstimator
        The filter with the fitted noise and colour. It reports the plant's own states.
    sampled : Sensor or list of Sensor
        The sensors with their fitted `RN`, or None.
    colour : ndarray, shape (noises, order)
        The autoregressive coefficients of each process noise.
    notes : tuple of str
        What the log could not tell, and where it does not suit the model. Each note is also a
        warning.
    """

    QN: Any
    RN: Any
    loglik: float
    stderr: dict[str, Any]
    estimator: KalmanEstimator
    sampled: Any
    colour: Array
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [f"<NoiseFit: log-likelihood {self.loglik:.10g}>"]
        parts = {name: (getattr(self, name), self.stderr[name]) for name in ("QN", "RN", "colour")}
        if isinstance(self.sampled, list):
            pairs = enumerate(zip(self.sampled, self.stderr["sampled"], strict=True))
            parts |= {f"sampled[{k}].RN": (sensor.RN, error) for k, (sensor, error) in pairs}
        elif self.sampled is not None:
            parts["sampled.RN"] = self.sampled.RN, self.stderr["sampled"]
        for name, (value, error) in parts.items():
            if np.ndim(value) == 2:
                for i, j in np.argwhere(error if name == "colour" else np.tril(error)):
                    label = name if value.size == 1 else f"{name}[{i}, {j}]"
                    lines.append(f"  {label} = {value[i, j]:.6g} +- {error[i, j]:.2g}")
            elif value is not None:
                lines.append(f"  {name} varies")
        return "\n".join([*lines, *self.notes])


def _spectrum(information: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues and eigenvectors of the information in each parameter's own scale."""
    scale = np.sqrt(np.diag(information))
    live = scale > NO_EFFECT
    scale = np.where(live, scale, 1)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale) * np.outer(live, live))
    return values, vectors, scale


def standard_errors(function: Callable[[Array], Array], vector: Array, information: Array) -> Array:
    """The standard error of each entry of ``function(vector)``, by the delta method."""
    values, vectors, scale = _spectrum(information)
    steps = 1e-4 * np.eye(len(vector))
    slopes = (
        np.stack([function(vector + h) - function(vector - h) for h in steps], -1) / 2e-4 / scale
    )
    along, sound = slopes @ vectors, values > _SINGULAR
    unknown = np.linalg.norm(along[..., ~sound], axis=-1) > 1e-3 * np.linalg.norm(slopes, axis=-1)
    return np.where(unknown, np.inf, np.sqrt((along[..., sound] ** 2 / values[sound]).sum(axis=-1)))


def diagnose(
    parameters: Parameters, vector: Array, information: Array, collapsed: Array
) -> list[str]:
    """Sentences on the variances that the log puts at zero or does not determine.

    The `collapsed` variances are known to tend to zero, because the model fits the log exactly.
    """
    labels, is_variance = np.array(parameters.labels), parameters.is_variance
    size = np.sqrt(np.diag(information))
    unseen = is_variance & (size <= NO_EFFECT) & (vector == 0)
    zero = (is_variance & (size < 1e-4) & (vector < 0)) | collapsed
    notes = [
        f"The log says nothing of {label}: that noise reaches no measurement. It keeps its start."
        for label in labels[unseen]
    ]
    full = {label for part in parameters.covariances if part.couplings for label in part.labels}
    for label in labels[zero]:
        what = f"The part of {label} that the others do not explain" if label in full else label
        notes.append(
            f"{what} goes to zero: the log shows no such noise. The filter will trust the model or "
            "the sensor fully there, so fix it at a small value if you know better."
        )
    for label in labels[parameters.is_colour & (np.abs(vector) > COLOUR_LIMIT - 1)]:
        notes.append(
            f"{label} goes to its limit: the log shows a pole that is too fast or too slow to "
            "measure. Try a lower order of colour, or put an integrator in the model."
        )
    values, vectors, scale = _spectrum(information)
    groups: list[set[str]] = []
    for value, direction in zip(values, np.abs(vectors.T), strict=True):
        involved = (direction > 0.2 * direction.max()) & (size > NO_EFFECT)
        relative = (direction / scale)[involved & is_variance & ~zero] / np.sqrt(max(value, 1e-300))
        is_loose = (value < 1e-2 and (relative > 0.7).any()) or value <= _SINGULAR
        if is_loose and involved.sum() > 1:
            found = set(labels[involved].tolist())
            groups = [g for g in groups if not g & found] + [
                found.union(*(g for g in groups if g & found))
            ]
    for group in groups:
        *others, last = (label for label in labels if label in group)
        advice = "Fix some of them, use free='scale', or add a sensor."
        if group & set(labels[parameters.is_colour]):
            advice = "Try a lower order of colour."
        notes.append(
            f"The log cannot tell {', '.join(others)} and {last} apart: other values fit it "
            f"about as well. {advice}"
        )
    return notes
