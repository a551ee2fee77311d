"""An estimator from `anikalman` as its model, its design and its worst-case noise, and back."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from control import ControlArgument

from ....anisotropic.filters.kalman.linked import LinkedEstimator
from ....anisotropic.filters.kalman.problem import Problem
from ....anisotropic.filters.kalman.result import AnisotropicEstimator
from ....anisotropic.filters.kalman.shaping import Shaping
from ....errors import InfeasibleError, SolverError
from ....systems import checks
from ....systems.model import Model
from ...mat.label import require
from ...mat.stored import pack_model
from ..fields import system
from . import anifilt, anilink, kalmem

_DESIGNS: dict[str, Any] = {"anifilt": anifilt, "anilink": anilink}


def version(design: AnisotropicEstimator) -> int:
    """The oldest format version that can hold the design."""
    return 2


def pack(estimator: AnisotropicEstimator) -> dict[str, Any]:
    """The variables of the file: the steady filter if there is one, then the definition."""
    problem, design = estimator._white, estimator.design
    A, B, C, D, covariance = estimator._shaping
    shaping = pack_model(Model.constant(A, B, C, D, problem.model.dt))
    definition = {
        "Ts": shaping["Ts"],
        "rms": estimator.rms,
        "Cz": problem.Cz,
        "Nominal": kalmem.pack(problem.nominal),
        "Shaping": shaping,
        "SettledCovariance": covariance,
        "DesignKind": design._kind,
        "Design": _DESIGNS[design._kind].pack(design),
    }
    with suppress(InfeasibleError, SolverError, ControlArgument):
        steady = estimator._steady
        gains = {name: getattr(steady, name) for name in "LMPZ"}
        return {**pack_model(steady.filter), **gains, **definition}
    return definition


def unpack(variables: Mapping[str, Any]) -> AnisotropicEstimator:
    """The estimator, with the worst-case noise that was saved, so that nothing is designed anew."""
    require(variables, "The file", "rms", "Cz", "Nominal", "SettledCovariance", "DesignKind")
    require(variables, "The file", "Design")
    nominal = kalmem.unpack(variables["Nominal"])
    n = nominal._problem.model.nstates
    problem = Problem(nominal, checks.matrix(variables["Cz"], "Cz", (None, n)))
    kind = checks.choice(variables["DesignKind"], "DesignKind", tuple(_DESIGNS))
    A, B, C, D = system(variables, "Shaping").matrices()
    covariance = checks.square(variables["SettledCovariance"], "SettledCovariance", n + len(A))
    shaping = Shaping(A, B, C, checks.square(D, "Shaping.D", problem.channels), covariance)
    design, rms = _DESIGNS[kind].unpack(variables["Design"]), variables["rms"]
    result = LinkedEstimator if kind == "anilink" else AnisotropicEstimator
    return result._of(problem, shaping, design, checks.scalar(rms, "rms", 0))
