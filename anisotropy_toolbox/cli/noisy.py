"""A model with its noise, from the options of ``design --QN`` and of ``fit``."""

import re
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
from control import ControlArgument

from ..files.mat.matfile import listing, read_variables
from ..files.paths import about, reading
from ..systems import checks
from ..systems.checks import Array
from ..systems.model import Model
from ..systems.schedule import combine
from .columns import positions


def noisy_model(model: Model, arguments: Namespace) -> tuple[Model, dict[str, Any]]:
    """The model as `kalmem` takes it, with the noises as its last inputs, and its keywords."""
    if arguments.sample_time is not None and model.is_discrete:
        raise ControlArgument(
            f"--sample-time samples a continuous model, but this one is discrete, with dt = "
            f"{model.dt}. If its matrices are those of a continuous one, pass --dt 0."
        )
    known, noise = _inputs(model, arguments)
    outputs = list(range(model.noutputs))
    if arguments.measured is not None:
        outputs = positions(arguments.measured, "--measured", model.outputs)
    model = _with_signals(model, known, noise, outputs)
    sizes = {"QN": len(noise), "RN": model.noutputs, "P0": model.nstates}
    keywords = {name: _covariance(arguments, name, size) for name, size in sizes.items()}
    keywords |= {"x0": matrix(arguments, "x0"), "gate": arguments.gate}
    if arguments.angles is not None:
        keywords["angles"] = positions(arguments.angles, "--angles", model.outputs)
    return model, keywords


def describe(model: Model, keywords: dict[str, Any]) -> str:
    """Which inputs were taken as known and which as noise, for the report."""
    count = model.ninputs - len(keywords["QN"])
    return (
        f"  known inputs {listing(model.inputs[:count]) if count else 'none'}\n"
        f"  noises       {listing(model.inputs[count:])}\n"
        f"  measurements {listing(model.outputs)}"
    )


def _inputs(model: Model, arguments: Namespace) -> tuple[list[int], list[int]]:
    """The known inputs and the noises. One list implies the other; with neither, QN decides."""
    every, given = list(range(model.ninputs)), {}
    for option in ("known", "noise"):
        if (text := getattr(arguments, option)) is not None:
            given[option] = positions(text, f"--{option}", model.inputs)
            checks.indices(given[option], f"--{option}", model.inputs)
    if not given:  # as in MATLAB's kalman
        given["noise"] = every[-len(_covariance(arguments, "QN", None)) :]
    rest = [index for index in every if not any(index in listed for listed in given.values())]
    known, noise = given.get("known", rest), given.get("noise", rest)
    if not noise:
        raise ControlArgument(
            "--known lists every input, which leaves none for the noise. Pass --noise with the "
            "inputs through which it enters; they may be known inputs too."
        )
    return known, noise


def _with_signals(model: Model, known: list[int], noise: list[int], outputs: list[int]) -> Model:
    """The model with these inputs and outputs, in this order. An input may be in both lists."""
    n, names = model.nstates, model.inputs
    rows, columns = ([*range(n), *(n + k for k in listed)] for listed in (outputs, known + noise))
    noises = (f"{names[k]}_noise" if k in known else names[k] for k in noise)
    return replace(
        model,
        blocks=combine(lambda blocks: blocks[..., rows, :][..., columns], model.blocks),
        inputs=(*(names[k] for k in known), *noises),
        outputs=tuple(model.outputs[k] for k in outputs),
    )


def _covariance(arguments: Namespace, name: str, size: int | None) -> Any:
    """A covariance, for which one number stands for each channel and a list for the diagonal."""
    value = matrix(arguments, name)
    if value is not None and value.ndim == 2 and 1 in value.shape:
        value = np.diag(np.resize(value, size) if size and value.size == 1 else value.ravel())
    return value if value is None else checks.covariance(value, f"--{name}", size)


def matrix(arguments: Namespace, name: str) -> Array | None:
    """An option's matrix: numbers with ``;`` between rows, or a variable of the model's file."""
    text = getattr(arguments, name)
    if text is None:
        return None
    if not re.fullmatch(r"[A-Za-z]\w*", text) or text.lower() in ("inf", "nan"):
        try:
            rows = [row.replace(",", " ").split() for row in text.strip("[] ").split(";")]
            return np.array(rows, dtype=float)
        except ValueError:
            raise ControlArgument(
                f"--{name} must be numbers as in '1,0;0,2', with the same count in each row, or "
                f"the name of a variable in the model's file; got {checks.describe(text)}."
            ) from None
    with reading(arguments.model) as file:
        variables = read_variables(file)
    with about(arguments.model):
        return checks.matrix(variables[checks.choice(text, f"--{name}", list(variables))], text)
