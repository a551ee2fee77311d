"""Example plants."""

import control
import numpy as np

from .systems import checks
from .systems.model import Model
from .systems.multiplicative import dropout
from .systems.varying import VaryingSystem, publish

__all__ = ["tu154"]


def tu154(p: float = 1.0, openloop: bool = False) -> control.StateSpace | VaryingSystem:
    """The longitudinal motion of a Tu-154 on its glide path.

    The model is from section 4.3 of Belov's thesis on anisotropic filtering (2021), sampled at
    0.01 s. By default the loop is closed by the thesis's static output feedback, which sees every
    sample, so that dropouts reach the measured outputs only.

    Parameters
    ----------
    p : float, optional
        The probability that the two sensors, which fail together, work at a step.
    openloop : bool, optional
        Whether to leave the loop open for `anisyn`, with the two controls as further inputs.

    Returns
    -------
    VaryingSystem or StateSpace
        The first five inputs are three of wind and two of sensor noise. The first four outputs
        are airspeed, altitude and the two controls; the last two are measured. The open loop
        without dropouts is a `StateSpace`.

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with multiplicative
    noises", thesis, 2021, section 4.3, equations (4.17) and (4.20).

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.plants.tu154(p=0.99).output_labels
    ['dV', 'dh', 'elevator', 'throttle', 'y_V', 'y_h']
    >>> at.plants.tu154(openloop=True).input_labels[5:]
    ['u_elevator', 'u_throttle']
    """
    A = np.array(
        [
            [0.9994, -0.0008, 0, -0.0009, 0, 0.0009],
            [0.0022, 0.9938, 0.0011, 0.0072, 0, 0],
            [0.0001, 0.0052, 0.9842, -0.0154, 0, 0],
            [0, 0, 0.0099, 0.9999, 0, 0],
            [-0.0005, 0.0124, 0, 0, 1, 0],
            [0, 0, 0, 0, 0, 0.996],
        ]
    )
    Bw = np.zeros((6, 5))
    Bw[0, 1:3], Bw[1, 1:3], Bw[4, 0] = (-0.01, 0.0005), (-0.0004, -0.008), 0.01
    Bu = np.array([[0, -0.0012, 0.0117, 0.0001, 0, 0], [0, 0, 0, 0, 0, 0.004]]).T
    K = np.array([[-0.2051, -0.1793], [-0.2716, -0.0181]])
    Cy, Dy = np.eye(6)[[0, 4]], np.eye(5)[3:]
    inputs: tuple[str, ...] = ("w_y", "dw_x", "dw_y", "n_y1", "n_y2")
    if is_open := checks.flag(openloop, "openloop"):
        C, D = np.vstack([Cy, np.zeros((2, 6)), Cy]), np.zeros((6, 7))
        D[2:4, 5:], D[4:, :5] = np.eye(2), Dy
        B, inputs = np.hstack([Bw, Bu]), (*inputs, "u_elevator", "u_throttle")
    else:
        A, B = A + Bu @ K @ Cy, Bw + Bu @ K @ Dy
        C, D = np.vstack([Cy, K @ Cy, Cy]), np.vstack([np.zeros((2, 5)), K @ Dy, Dy])
    states = ("dV", "dtheta", "domega_z", "dpitch", "dh", "dT")
    outputs = ("dV", "dh", "elevator", "throttle", "y_V", "y_h")
    model = Model.constant(A, B, C, D, 0.01, states=states, inputs=inputs, outputs=outputs)
    plant = dropout(VaryingSystem(model), p, outputs=["y_V", "y_h"])
    return publish(plant._model) if is_open else plant
