"""The command ``design``: a filter of `anifilt` or `anikalman`, or a controller of `anisyn`."""

from argparse import Namespace
from typing import Any

from control import ControlArgument

from ..anisotropic.controllers import anisyn
from ..anisotropic.filters.api import anifilt
from ..anisotropic.filters.kalman.api import anikalman
from ..files.designs.api import savedesign
from ..files.mat.api import loadsys
from ..systems import checks
from ..systems.convert import as_model
from ..systems.losses.link import Link
from ..systems.model import Model
from ..systems.multiplicative import dropout
from ..systems.varying import publish
from .columns import positions
from .commands import read_model
from .console import Report, UsageError
from .noisy import describe, matrix, noisy_model
from .outputs import output_path

_DROPOUTS = ("nmeas", "availability", "independent")
_FILTER = ("form", "varying", "gamma", "method", "solver", "maxiter", "depth", "longrun")
_NOISE = ("QN", "RN", "NN", "Cz", "x0", "P0", "noise", "measured", "angles", "gate", "sample_time")
_OPTIONS = {
    "anifilt": (*_DROPOUTS, *_FILTER, "N", "known", "link"),
    "anikalman": (*_NOISE, "known", "link", "depth"),
    "anisyn": (*_DROPOUTS, "ncon", "order", "K0", "gamma", "maxiter"),
}
_REQUIRED = {"anifilt": ("nmeas",), "anikalman": ("QN", "RN"), "anisyn": ("nmeas", "ncon")}


def design(arguments: Namespace) -> Report:
    """Make the design that the options ask for, and save it."""
    kind, output = _kind(arguments), output_path(arguments.output, arguments.model)
    make = {"anifilt": _filter, "anikalman": _estimator, "anisyn": _controller}[kind]
    result, report = make(read_model(arguments), arguments)
    savedesign(output, result)
    data = {"output": output, "kind": result._kind, **report.data}
    return Report(f"{result!r}\n{report.text}\nWrote {output}", data)


def _kind(arguments: Namespace) -> str:
    """Which function the options are for, after checking that they are all for that one."""
    given = _given(arguments, sum(_OPTIONS.values(), ()))
    kind = "anisyn" if "ncon" in given else "anikalman" if {"QN", "RN"} & set(given) else "anifilt"
    ways = (
        "Give --QN and --RN for a model with noise covariances, --nmeas for a filter of a "
        "generalised plant, or --nmeas and --ncon for a controller."
    )
    if absent := [name for name in _REQUIRED[kind] if name not in given]:
        raise UsageError(f"--{absent[0]} is required. {ways}")
    if extra := [name for name in given if name not in _OPTIONS[kind]]:
        option = "-N" if extra[0] == "N" else f"--{extra[0].replace('_', '-')}"
        raise UsageError(f"{option} does not apply to a design of {kind}. {ways}")
    return kind


def _given(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _filter(plant: Any, arguments: Namespace) -> tuple[Any, Report]:
    model = _discrete(plant, "To sample it, design with --QN, --RN and --sample-time.")
    known = [] if arguments.known is None else positions(arguments.known, "--known", model.inputs)
    links = _links(arguments, model.outputs[-_nmeas(model, arguments) :])
    options = {"known": known, "link": links, **_given(arguments, ("N", *_FILTER))}
    result = anifilt(_with_dropouts(plant, arguments), arguments.nmeas, arguments.a, **options)
    filt, facts = result.filter, ("bound", "lower", "longrun", "method", "solver")
    data = {
        **{name: getattr(result, name) for name in ("gamma", "a", "N", "form")},
        **{name: getattr(result.info, name) for name in facts},
        "varying": getattr(filt, "steps", None) is not None,
    }
    return result, _with_signals(data, filt, "estimates")


def _controller(plant: Any, arguments: Namespace) -> tuple[Any, Report]:
    _discrete(plant, "Sample it with c2d first.")
    options = _given(arguments, ("order", "gamma", "maxiter"))
    if arguments.K0 is not None:
        is_file = arguments.K0.lower().endswith(".mat")
        options["K0"] = loadsys(arguments.K0) if is_file else matrix(arguments, "K0")
    plant = _with_dropouts(plant, arguments)
    result = anisyn(plant, arguments.nmeas, arguments.ncon, arguments.a, **options)
    data = {"gamma": result.gamma, "a": result.a}
    data |= {name: getattr(result.info, name) for name in ("lower", "method")}
    return result, _with_signals(data, result.K, "controls")


def _estimator(plant: Any, arguments: Namespace) -> tuple[Any, Report]:
    model, keywords = noisy_model(as_model(plant, timebase="either"), arguments)
    if not model.is_discrete and arguments.sample_time is None:
        raise ControlArgument("The model is continuous. Pass --sample-time with the filter's.")
    result = anikalman(
        publish(model),
        a=arguments.a,
        dt=arguments.sample_time,
        link=_links(arguments, model.outputs),
        NN=matrix(arguments, "NN"),
        Cz=matrix(arguments, "Cz"),
        **_given(arguments, ("depth",)),
        **keywords,
    )
    signals = result._signals
    data = {"rms": result.rms, "a": arguments.a, "inputs": signals.u + signals.y}
    return result, Report(describe(model, keywords), data)


def _with_signals(data: dict[str, Any], system: Any, verb: str) -> Report:
    inputs, outputs = system.input_labels, system.output_labels
    text = f"  reads        {', '.join(inputs)}\n  {verb:<13}{', '.join(outputs)}"
    return Report(text, {**data, "order": system.nstates, "inputs": inputs, "outputs": outputs})


def _discrete(plant: Any, advice: str) -> Model:
    model = as_model(plant, "plant", timebase="either")
    if not model.is_discrete:
        raise ControlArgument(f"--nmeas needs a discrete plant; this one is continuous. {advice}")
    return model


def _nmeas(model: Model, arguments: Namespace) -> int:
    return checks.integer(arguments.nmeas, "--nmeas", 1, model.noutputs)


def _with_dropouts(plant: Any, arguments: Namespace) -> Any:
    if arguments.availability is None:
        if arguments.independent:
            raise ControlArgument("--independent describes dropouts. Give --availability too.")
        return plant
    p = checks.scalar(arguments.availability, "--availability", 0, 1)
    sensors = range(-_nmeas(as_model(plant), arguments), 0)
    return dropout(plant, p, sensors, bool(arguments.independent))


def _links(arguments: Namespace, measurements: tuple[str, ...]) -> list[Link] | None:
    """The links of the option --link, which carry some of these `measurements`."""
    if arguments.link is None:
        if arguments.depth is not None:
            raise ControlArgument("--depth describes the filter for a link. Give --link too.")
        return None
    return [
        Link(p, burst, positions(names, "--link", measurements) if names else None)
        for p, burst, names in arguments.link
    ]
