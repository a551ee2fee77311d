"""Process noise in the convention of MATLAB's ``kalman``: it enters through the last inputs."""

import numpy as np
from control import ControlArgument, ControlDimension

from ..numerics.algebraic import is_stable, lyapunov, state_scales
from ..numerics.covariances import root
from ..systems.checks import Array
from ..systems.model import Model
from ..systems.schedule import Schedule


def known_names(model: Model, QN: Schedule) -> tuple[str, ...]:
    """The names of the inputs that are left once `QN` has claimed the last ones as noise."""
    if QN.shape[0] > model.ninputs:
        raise ControlDimension(
            f"QN must be at most {model.ninputs} x {model.ninputs}, since the noises are the last "
            f"inputs of sys; got shape {QN.shape}. Add the noise inputs to B and D."
        )
    return model.inputs[: model.ninputs - QN.shape[0]]


def stationary_covariance(model: Model, QN: Schedule) -> Array:
    """The covariance that the process noise gives the state in the long run: the default `P0`."""
    advice = "Give the covariance of the first state, a large one if the state is unknown."
    if not (model.is_constant and QN.is_constant):
        raise ControlArgument(f"P0 is required, because sys or QN varies with time. {advice}")
    A, B, _, _ = model.matrices()
    G = B[:, len(known_names(model, QN)) :] @ root(QN.at(0))[0]
    scales = state_scales(A, G / (np.abs(G).max(initial=0) or 1), np.zeros((0, len(A))))
    A, G = A * scales / scales[:, None], G / scales[:, None]
    if not is_stable(A, model.is_discrete, margin=1e-14 * np.abs(np.linalg.eigvals(A)).max()):
        raise ControlArgument(
            f"P0 is required, because sys is not stable and has no stationary state. {advice}"
        )
    return lyapunov(A, G @ G.T, model.is_discrete) * scales * scales[:, None]
