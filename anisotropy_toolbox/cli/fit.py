"""The command ``fit``: from a model and a log to a saved filter with the fitted noise."""

from argparse import Namespace
from dataclasses import replace

from control import ControlArgument

from ..anisotropic.filters.kalman.api import anikalman
from ..anisotropic.filters.kalman.problem import sampled
from ..estimation.record import Signals
from ..files.designs.api import savedesign
from ..kalman import fitnoise, kalmem
from ..systems.convert import as_model
from ..systems.varying import VaryingSystem
from .commands import read_model
from .console import Report, UsageError
from .noisy import describe, noisy_model
from .outputs import output_path
from .record import Record, read_record

_COVARIANCES = ("QN", "RN")


def fit(arguments: Namespace) -> Report:
    """Fit the noise, and save the Kalman filter or, given a level, the anisotropic one."""
    if arguments.a is not None and arguments.colour:
        raise UsageError("-a is for noise whose colour is not known. Leave out -a or --colour.")
    output = output_path(arguments.output, arguments.model, arguments.log)
    model, keywords = noisy_model(as_model(read_model(arguments), timebase="either"), arguments)
    interval = 1.0  # what divides an intensity to make it a covariance
    if arguments.sample_time is not None:
        model, interval = sampled(model, arguments.sample_time)
    elif arguments.a is not None and not model.is_discrete:
        raise ControlArgument("The model is continuous, so -a needs --sample-time.")
    sys = VaryingSystem(model)
    keywords |= {name: keywords[name] / interval for name in _COVARIANCES}
    record = _record(arguments, kalmem(sys, **keywords)._signals)
    free = {name: arguments.free for name in _COVARIANCES if name != arguments.fixed}
    y, u = record.data["y"], record.data.get("u")
    found = fitnoise(sys, record.t, y, u, free=free, colour=arguments.colour, **keywords)
    design, rms = found.estimator, None
    if arguments.a is not None:
        design = anikalman(sys, a=arguments.a, **keywords | {"QN": found.QN, "RN": found.RN})
        rms = design.rms
    savedesign(output, design)

    # The report is in the units of the options, so that its values can be given as those.
    values = {name: getattr(found, name) * interval for name in _COVARIANCES}
    stderr = {name: found.stderr[name] * interval for name in _COVARIANCES}
    stderr["colour"] = found.stderr["colour"]
    lines = [record, repr(replace(found, **values, stderr=stderr, notes=())), repr(design)]
    text = "\n".join([*map(str, lines), describe(model, keywords), f"Wrote {output}"])
    figures = {"colour": found.colour, "stderr": stderr, "loglik": found.loglik, "rms": rms}
    return Report(
        text, {"output": output, "kind": design._kind, **values, **figures, **record.summary}
    )


def _record(arguments: Namespace, signals: Signals) -> Record:
    try:
        return read_record(arguments, signals)
    except ControlArgument as error:
        if "Pass --u" not in str(error) or arguments.known or arguments.noise:
            raise
        raise ControlArgument(
            f"{error} If those inputs are noises too, give --QN an entry for each noise."
        ) from None
