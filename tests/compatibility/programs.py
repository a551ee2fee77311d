"""Programs as users of the first release wrote them. `released/` holds what they left behind.

Do not edit the functions here: a study's cache is named by a digest of its bytecode.
"""

import argparse
import dataclasses
import inspect

import numpy as np

import anisotropy_toolbox as at
from anisotropy_toolbox import anifilt, anorm, kalmem

PLANT = (0.9, [1, 0], [1, 1], [[0, 0], [0, 1]])
LAG = (-1, 1, 1, 0, 0)
T, Y = np.arange(4) / 4, np.array([1.0, 0.5, np.nan, -0.25])


def pole(k):
    return 0.9 - 0.1 / (k + 1)


def decay(t):
    return -1 - t


VARYING = at.dropout(at.ltvss(pole, *PLANT[1:]), 0.9, [1])
SENSOR = at.Sensor(1, 4, delays={0.25: 1})
WALK = kalmem((1, 1, 1, 0, True), 1, 4, P0=1)


def imported_names(a):
    return {"design": anifilt(PLANT, 1, a), "kalman": kalmem((*PLANT[:1], 1, 1, 0, True), 1, a)}


def function_valued_plant(a, rng):
    design = at.anifilt(VARYING, 1, a, N=3)
    return {"design": design, "norm": anorm(design.error, 0), "draw": rng.standard_normal()}


def captured_objects(a):
    sampled = kalmem(LAG, a, None, sampled=SENSOR)
    return {"estimator": sampled, "estimate": WALK.run(None, a * Y)}


def systems_in_the_grid(a, plant):
    return anorm(plant, a, 3)


STUDIES = {
    "imported_names": (imported_names, {}),
    "function_valued_plant": (function_valued_plant, {}),
    "captured_objects": (captured_objects, {}),
    "systems_in_the_grid": (systems_in_the_grid, {"plant": [VARYING, at.plants.tu154(0.99)]}),
}


def study(name, cache):
    function, grid = STUDIES[name]
    return at.sweep(function, n_jobs=1, cache=cache, rng=7, a=[0.5, 2], **grid)


def stepped(stream, **time):
    stream.step(1.0, **time)
    return stream


def used(estimator):
    """An estimator that has filled its caches."""
    estimator.run(T, Y)
    assert estimator.P is not None
    return estimator


RESULTS = {
    "anifilt": lambda: at.anifilt(PLANT, 1, 0.5),
    "anifilt_varying": lambda: at.anifilt(VARYING, 1, 0.5, N=3),
    "anifilt_lmi": lambda: at.anifilt(PLANT, 1, 0.5, method="lmi"),
    "anifilt_stream": lambda: stepped(at.anifilt(PLANT, 1, 0.5).stream()),
    "anibound": lambda: at.anibound((0.5, 1, 1, 0), 0.5, 3),
    "anibound_lmi": lambda: at.anibound((0.5, 1, 1, 0), 0.5, 3, N=3, method="lmi"),
    "worstcase": lambda: at.worstcase((0.5, 1, 1, 0), 0.5),
    "worstcase_finite": lambda: at.worstcase(VARYING, 0.5, 3),
    "estanisotropy": lambda: at.estanisotropy(np.random.default_rng(0).standard_normal(200)),
    "ltvss": lambda: at.multnoise(VARYING, {"A": pole}),
    "errorsys": lambda: at.errorsys(VARYING, 1, (0.4, 0.5, 1, 0)),
    "relative": lambda: at.relative((decay, 1, 1, 0), LAG),
    "sensor": lambda: SENSOR,
    "kalmem": lambda: used(kalmem((0.9, 1, 1, 0, 0.25), 1, 1, delays={0.25: 1})),
    "kalmem_continuous": lambda: used(kalmem(LAG, 1, 1)),
    "kalmem_sampled": lambda: kalmem(LAG, 1, 1, memory={0.25: 1}, sampled=SENSOR),
    "kalmem_stream": lambda: stepped(WALK.stream()),
    "kalmem_continuous_stream": lambda: stepped(stepped(kalmem(LAG, 1, 1).stream(), t=0), t=0.5),
    "estimate": lambda: WALK.run(None, Y),
    "minimaxfilt": lambda: at.minimaxfilt(LAG, 1, 1),
    "minimaxfilt_varying": lambda: at.minimaxfilt(LAG, 1, 1, r=0.1, T=1, varying=True, knots=3),
    "minimaxfilt_filter": lambda: RESULTS["minimaxfilt_varying"]().filter,
    "minimaxfilt_stream": lambda: stepped(at.minimaxfilt(LAG, 1, 1).stream(), t=0),
    "nlsmooth": lambda: at.nlsmooth(LAG, T, Y, 1, 1, x0=0, P0=1, u=0),
    "nlstream": lambda: stepped(at.nlstream(LAG, 1, 1, x0=0, P0=1), u=0, t=0),
    "errors": lambda: (at.InfeasibleError("no filter"), at.SolverError("no solution")),
}


def observe(name, result):
    """The numbers that a user would get out of a result, in one array."""
    if name.endswith("stream"):
        time = {} if name in ("anifilt_stream", "kalmem_stream") else {"t": 1}
        parts = [result.step(0.5, u=0, **time), result.x]
    elif name.startswith("anifilt"):
        parts = [result.gamma, result.info.H, result.run(Y).z, anorm(result.error, 0.1), result.a]
        parts += [len(repr(result)) > 0]
    elif name.startswith("anibound"):
        parts = [bool(result)]
    elif name.startswith("worstcase"):
        parts = [result.anisotropy, anorm(result.filter, 0)]
    elif name == "estanisotropy":
        parts = list(dataclasses.astuple(result)[:3])
    elif name in ("ltvss", "errorsys"):
        parts = [anorm(result, 0.5, 3)]
    elif name in ("relative", "minimaxfilt_filter"):
        parts = [matrix(0.5) for matrix in result[:4]]
    elif name == "sensor":
        parts = [kalmem(LAG, 1, None, sampled=result).run(T, None, samples=([0.5], [1])).x]
    elif name == "kalmem_sampled":
        parts = [result.run(T, Y, samples=([0.5], [1])).x]
    elif name.startswith("kalmem"):
        parts = [result.run(T, Y).x, result.covariance(T), result.L, result.filter.A]
    elif name.startswith("minimaxfilt"):
        parts = [result.risk, result.info.P, result.run(T, Y).x, len(repr(result)) > 0]
    elif name == "errors":
        parts = [isinstance(result[0], at.InfeasibleError), isinstance(result[1], at.SolverError)]
    else:
        parts = [result.x, result.P, result.to_pandas()["std(x[0])"], len(repr(result)) > 0]
    return np.concatenate([np.ravel(part) for part in parts]).astype(float)


def public_names():
    names = {name: getattr(at, name) for name in at.__all__ if callable(getattr(at, name))}
    for module in (at.plants, at.plots):
        prefix = module.__name__.rpartition(".")[2]
        names |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return names


def signature(function):
    """The name, kind and default of each parameter."""
    return [
        [part.name, part.kind.name, None if part.default is part.empty else repr(part.default)]
        for part in inspect.signature(function).parameters.values()
    ]


def members(result):
    """Each public attribute of a result, with its signature if it is a method."""
    found = {name: getattr(type(result), name, None) for name in dir(result) if name[0] != "_"}
    return {
        name: signature(part) if inspect.isfunction(part) else None for name, part in found.items()
    }


def options(parser, command=""):
    """What each argument of each command takes."""
    found = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= options(subparser, name)
            continue
        for flag in action.option_strings or [action.dest]:
            found[f"{command} {flag}".strip()] = {
                "nargs": action.nargs,
                "required": action.required,
                "choices": list(action.choices or ()),
            }
    return found
