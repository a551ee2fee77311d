"""One design of each sort. Those in saved/ were written from these; never write them again."""

from functools import cache

import control
import numpy as np

import anisotropy_toolbox as at
from anisotropy_toolbox.minimax import minimaxfilt

A = np.array([[0.5, 0.25], [-0.125, 0.75]])
B, C = [[1, 1, 0], [2, 0.5, 0]], [[1, 2], [1, 0], [0, 1]]
D = [[0, 0, 0], [3, 0, 1], [0, 0.25, 2]]
NAMES = {"inputs": ["thrust", "wind", "hiss"], "outputs": ["θ", "V", "h"], "states": ["p", "q"]}
PLANT = control.ss(A, B, C, D, 0.5, **NAMES)
FLOW = control.ss(A - np.eye(2), B, C[1:], D[1:], **NAMES | {"outputs": ["V", "h"]})
SENSED = control.ss(FLOW.A, B, C[1:], D[1:], 0.5, **NAMES | {"outputs": ["V", "h"]})
RAMP = np.dstack([A * k for k in (1, 0.5, 0.25, 1.5)])
EYE = np.eye(2)
FIX = at.Sensor([1, 0], 0.5, memory={0: [0, 1]}, delays={0.25: [1, 1]})

MAKERS = {
    "anifilt": lambda: at.anifilt(PLANT, 2, 0.5, known=["thrust"]),
    "anifilt_varying": lambda: at.anifilt(at.ltvss(RAMP, B, C, D), 2, np.inf, known=[0]),
    "anifilt_one_step": lambda: at.anifilt(PLANT, 1, 1, 0, varying=True, form="delayed"),
    "anifilt_static": lambda: at.anifilt(PLANT, 2, 0, form="static"),
    "anifilt_dropout": lambda: at.anifilt(at.dropout(PLANT, 0.5, [2]), 2, 1, 9, method="lmi"),
    "kalmem": lambda: at.kalmem(SENSED, EYE, 2 * EYE, EYE / 4, delays={1: A}, anomalous=[1]),
    "kalmem_varying": lambda: at.kalmem(
        at.ltvss(RAMP, B, C[1:], 0),
        1,
        RAMP[:1, :1] * EYE[..., None],
        memory={1: RAMP, 2: A},
        x0=[1, 2],
        P0=EYE,
    ),
    "kalmem_one_step": lambda: at.kalmem(SENSED, [EYE], EYE, P0=0 * EYE),
    "kalmem_no_noise": lambda: at.kalmem((0.5, 1, 1, 0, True), [], 1, P0=1),
    "kalmem_continuous": lambda: at.kalmem(FLOW, EYE, EYE),
    "kalmem_sampled": lambda: at.kalmem(FLOW, EYE, None, sampled=FIX),
    "minimaxfilt": lambda: minimaxfilt(FLOW, EYE, [1, 2], L=[1, 2], r=0.5, noise="bias"),
    "minimaxfilt_varying": lambda: minimaxfilt(
        FLOW, EYE, 1, r=0.5, T=2, varying=True, knots=[0, 0.75, 2], noise="bias"
    ),
}

T = np.arange(4) * 0.5
Y, U = np.array([[1, 2, np.nan, 4], [0.5, -1, 3, 2]]), np.array([[1, 0, -1, 2]])


@cache
def made(name):
    return MAKERS[name]()


def run(name, design):
    """The estimate of a record with a gap, as a table."""
    arguments = {
        "anifilt": (Y, U),
        "anifilt_varying": (Y, U),
        "anifilt_one_step": ([2],),
        "anifilt_static": (Y,),
        "anifilt_dropout": (Y,),
        "kalmem_varying": (None, Y, np.vstack([U, U])),
        "kalmem_one_step": (None, Y[:, :1], U[:, :1]),
        "kalmem_no_noise": (None, Y[0], U),
        "kalmem_sampled": (T, None, U, ([0.5, 1.5], [1, 2])),
    }
    return design.run(*arguments.get(name, (T, Y, U))).to_pandas()
