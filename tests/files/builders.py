"""MAT-files as MATLAB lays them out, and what the tests compare systems by."""

import numpy as np

from anisotropy_toolbox.files.mat.decode import import_matio
from anisotropy_toolbox.systems.convert import as_model

matio = import_matio()
Opaque = matio.utils.matclass.MatlabOpaque


def cell(rows):
    """A cell array from a nested list; numbers become rows of doubles."""
    array = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(array.shape):
        item = rows[i][j]
        array[i, j] = item if isinstance(item, str | dict) else np.atleast_2d(item) * 1.0
    return array


def lti(kind, size, Ts, data, delays=None, **properties):
    """An ss, tf or zpk object, with the properties that MATLAB's own files have."""
    p, m = size
    third = {"Internal": np.zeros((0, 1))} if kind == "ss" else {"IO": np.zeros(size)}
    Delay = {"Input": np.zeros((m, 1)), "Output": np.zeros((p, 1)), **third}
    Delay |= {key: np.array(value, dtype=float) for key, value in (delays or {}).items()}
    inner = Opaque({**data, "Delay": Delay, "Ts": np.array([[Ts]], float)}, f"ltipack.{kind}data")
    return Opaque({"Data_": inner, "IOSize_": np.array([size], float), **properties}, kind)


def write(path, version="v7", **variables):
    matio.save_to_mat(str(path), variables, version=version)
    return path


def response(sys, z):
    """``C (z I - A)^-1 B + D``."""
    return sys.C @ np.linalg.solve(z * np.eye(sys.nstates) - sys.A, sys.B) + sys.D


def assert_same(first, second):
    """Every stored number, name and noise source agrees exactly."""
    one, other = (as_model(sys, timebase="either") for sys in (first, second))
    assert (one.states, one.inputs, one.outputs) == (other.states, other.inputs, other.outputs)
    assert (one.dt, one.dt is True, one.noise) == (other.dt, other.dt is True, other.noise)
    assert one.blocks.steps == other.blocks.steps
    steps = range(one.blocks.steps or 1)
    np.testing.assert_array_equal(one.blocks.over(steps), other.blocks.over(steps), strict=True)
