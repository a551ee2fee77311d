"""Multiplicative noise and sensor dropouts."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from . import checks
from .checks import Array
from .convert import as_model
from .model import Model, Noise, join
from .realization import same_steps
from .schedule import combine, schedule
from .varying import VaryingSystem


def multnoise(sys: Any, *terms: Mapping[str, Any]) -> VaryingSystem:
    """Add multiplicative noise: ``A + xi_1 A_1 + xi_2 A_2 + ...``, and so for B, C and D.

    Parameters
    ----------
    sys : system
        A discrete system, which gives the mean matrices.
    *terms : dict
        Each has any of the keys "A", "B", "C", "D"; its matrices may vary as in `ltvss`. The
        matrices of a term share one scalar white noise of mean 0 and variance 1, independent
        of the other terms' noises and of the input. `simulate` draws it as Gaussian.

    Returns
    -------
    VaryingSystem

    See Also
    --------
    dropout

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with multiplicative
    noises", thesis, 2021, equations (3.1) to (3.4).

    Examples
    --------
    ``x(k+1) = 0.5 x + (1 + xi) w``:

    >>> import anisotropy_toolbox as at
    >>> at.multnoise((0.5, 1, 1, 0), {"B": 1}).nterms
    1
    """
    model = as_model(sys)
    n, m, p = model.nstates, model.ninputs, model.noutputs
    shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
    for index, term in enumerate(terms):
        if not isinstance(term, Mapping) or not term or not set(term) <= set(shapes):
            got = list(term) if isinstance(term, Mapping) else term
            raise ControlArgument(
                f'terms[{index}] must be a dict with some of the keys "A", "B", "C", "D"; '
                f"got {checks.describe(got)}."
            )
        parts = {
            f'terms[{index}]["{key}"]': schedule(term.get(key, 0), f'terms[{index}]["{key}"]', size)
            for key, size in shapes.items()
        }
        same_steps({"sys": model.blocks, **parts})
        sources, factors = model.noise.sources, model.noise.factors
        model = replace(
            model,
            blocks=combine(_append_term, model.blocks, *parts.values()),
            noise=Noise((*sources, None), (*factors, (len(sources),))),
        )
    return VaryingSystem(model)


def _append_term(blocks: Array, A: Array, B: Array, C: Array, D: Array) -> Array:
    return np.concatenate([blocks, join(A, B, C, D)[:, None]], axis=1)


def dropout(sys: Any, p: Any, outputs: Any, independent: bool = False) -> VaryingSystem:
    """Let sensors fail unnoticed: ``y = b C x + D w``, with ``b`` 1 at probability `p`, else 0.

    **This is not the model for lost packets or for NaN in a log; that is** `Link`. A sensor that
    has dropped out here still delivers a number, which is its noise ``D w`` without the signal.
    Nothing marks that number, so the filter cannot skip it, and the guarantee does not cover NaN.

    The mean output matrix is ``p C``; the noise term is ``sqrt(p (1 - p)) C``.

    Parameters
    ----------
    sys : system
        A discrete system. It may already have multiplicative noise or dropouts.
    p : float or list of float
        The probability that a sensor works; with `independent`, one for each may be given.
    outputs : list of int or str
        The outputs that drop out, by index from 0 or by name.
    independent : bool, optional
        Whether each output has its own variable ``b``. By default they fail together.

    Returns
    -------
    VaryingSystem

    See Also
    --------
    Link : Losses that the filter sees as NaN and skips.
    multnoise

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with multiplicative
    noises", thesis, 2021, equations (4.1) and (4.2).

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.dropout((0.5, 1, 2, 0), 0.9, outputs=[0]).matrices(0)[2]
    array([[1.8]])
    """
    model = as_model(sys)
    rows = checks.indices(outputs, "outputs", model.outputs)
    groups = [(row,) for row in rows] if checks.flag(independent, "independent") else [rows]
    chances = [checks.scalar(value, "p", 0, 1) for value in checks.vector(p, "p")]
    if not rows:
        raise ControlArgument("outputs must list at least one output; got none.")
    if len(chances) not in (1, len(groups)):
        raise ControlDimension(
            f"p must be one probability, or with independent=True one for each of the "
            f"{len(rows)} outputs; got {len(chances)}."
        )
    for group, chance in zip(groups, np.broadcast_to(chances, len(groups)), strict=True):
        model = _drop(model, [model.nstates + row for row in group], float(chance))
    return VaryingSystem(model)


def _drop(model: Model, rows: list[int], p: float) -> Model:
    """Multiply by ``b = p + sqrt(p (1 - p)) xi``: each term in these rows gains a copy in xi."""
    n, noise = model.nstates, model.noise
    copied = list(range(model.blocks.shape[0])) if 0 < p < 1 else []
    if not callable(model.blocks.source):
        touched = np.count_nonzero(model.blocks.source[:, :, rows, :n], axis=(0, 2, 3))
        copied = [term for term in copied if term == 0 or touched[term]]
    if copied:
        factors = ((), *noise.factors)
        products = ((*factors[term], len(noise.sources)) for term in copied)
        noise = Noise((*noise.sources, p), (*noise.factors, *products))
    blocks = combine(partial(_split_terms, n, rows, copied, p), model.blocks)
    return replace(model, blocks=blocks, noise=noise)


def _split_terms(n: int, rows: list[int], copied: list[int], p: float, blocks: Array) -> Array:
    mean, spread = blocks.copy(), np.zeros_like(blocks[:, copied])
    spread[:, :, rows, :n] = math.sqrt(p * (1 - p)) * blocks[:, copied][:, :, rows, :n]
    mean[:, :, rows, :n] *= p
    return np.concatenate([mean, spread], axis=1)
