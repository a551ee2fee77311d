"""Random runs of a discrete system."""

from typing import Any

import control
import numpy as np

from ..errors import SolverError
from . import checks
from .checks import Array
from .convert import as_model
from .losses.chain import LossChain
from .losses.switched import SwitchedSystem
from .model import Model, Noise
from .signals import signal


def simulate(sys: Any, w: Any, rng: Any = None, *, x0: Any = None) -> control.TimeResponseData:
    """Run a discrete system once, drawing its multiplicative noises, dropouts or lost samples.

    Parameters
    ----------
    sys : system
    w : array_like, shape (inputs, time)
    rng : None, int or numpy.random.Generator, optional
    x0 : array_like, optional
        The initial state; zero by default.

    Returns
    -------
    control.TimeResponseData
        With the further attribute ``dropped``: a boolean row for each dropout variable that
        is random (``0 < p < 1``), true at the steps where its sensors failed. For a system
        with links it has a row for each link, true where that lost its sample.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.simulate((0.5, 1, 1, 0), [1, 0, 0, 0]).outputs.tolist()
    [0.0, 1.0, 0.5, 0.25]
    """
    model, chain = random_model(sys)
    inputs = signal(w, "w", model.inputs)
    start = np.zeros(model.nstates) if x0 is None else checks.vector(x0, "x0", model.nstates)
    count = inputs.shape[1]
    weights, dropped = draw(chain or model.noise, (count, 1), checks.generator(rng))
    states, outputs = respond(model, inputs.T[:, None], weights, start)
    response = control.TimeResponseData(
        np.arange(count) * float(model.dt),
        outputs[:, 0].T,
        states[:, 0].T if model.nstates else None,
        inputs,
        issiso=model.ninputs == model.noutputs == 1,
        output_labels=list(model.outputs),
        state_labels=list(model.states) or None,
        input_labels=list(model.inputs),
    )
    response.dropped = dropped[:, :, 0]
    return response


def random_model(sys: Any) -> tuple[Model, LossChain | None]:
    """The model of any discrete system, and the chain that switches it if it has links."""
    return (sys._modes, sys._chain) if isinstance(sys, SwitchedSystem) else (as_model(sys), None)


def draw(
    noise: Noise | LossChain, size: tuple[int, int], rng: np.random.Generator
) -> tuple[Array, Array]:
    """For `size` = (steps, runs): what `respond` takes as `weights`, and the dropouts or losses."""
    if isinstance(noise, LossChain):
        lost = noise.draw(size, rng)
        return noise.mode(lost, noise.counts_after(lost)[:-1]), np.moveaxis(lost, 2, 0)
    values, dropped = [], []
    for p in noise.sources:
        if p is None:
            values.append(rng.standard_normal(size))
        else:
            works = rng.random(size) < p
            values.append((works - p) / np.sqrt(p * (1 - p)))
            dropped.append(~works)
    weights = np.ones((1 + len(noise.factors), *size))
    for term, factors in enumerate(noise.factors, start=1):
        for source in factors:
            weights[term] *= values[source]
    return weights, np.array(dropped, dtype=bool).reshape(-1, *size)


def respond(model: Model, w: Array, weights: Array, x0: Array) -> tuple[Array, Array]:
    """States and outputs of several runs at once; all signals are (steps, runs, signal).

    `weights` multiplies the model's terms, with shape (terms, steps, runs). For the modes of a
    switched system it is the mode of each step and run.
    """
    count, runs, _ = w.shape
    n = model.nstates
    blocks = model.blocks.first(count, "sys").swapaxes(2, 3)
    points = np.concatenate([np.empty((count, runs, n)), w], axis=2)
    outputs = np.empty((count, runs, model.noutputs))
    x = x0
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(count):
            points[k, :, :n] = x
            S = blocks[k % len(blocks)]
            if weights.ndim == 2:
                step = (points[k, :, None] @ S[weights[k]])[:, 0]
            else:
                step = points[k] @ S[0]
                for term in range(1, len(S)):
                    step += weights[term, k, :, None] * (points[k] @ S[term])
            x, outputs[k] = step[:, :n], step[:, n:]
    sound = np.isfinite(outputs).all(axis=(1, 2)) & np.isfinite(points).all(axis=(1, 2))
    if not sound.all():
        raise SolverError(
            f"The response of sys overflows at step {sound.argmin()}: the system is unstable. "
            "Shorten w."
        )
    return points[:, :, :n], outputs
