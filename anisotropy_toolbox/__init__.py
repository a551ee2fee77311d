"""State estimation under coloured noise, dropouts, delays and bounded errors."""

from . import _released, plants, plots  # noqa: F401
from .anisotropic.controllers import anisyn, closedloop
from .anisotropic.filters.api import anifilt
from .anisotropic.filters.error import errorsys
from .anisotropic.filters.kalman.api import anikalman
from .anisotropic.level.gaussian import anisotropy, meananisotropy
from .anisotropic.level.measured import estanisotropy
from .anisotropic.norm.api import anorm, isisometric
from .anisotropic.norm.bound import anibound
from .anisotropic.norm.worst import worstcase
from .errors import InfeasibleError, SolverError
from .estimation.estimate import Estimate
from .files.c.api import exportc
from .files.designs.api import loaddesign, savedesign
from .files.logs.api import readlog
from .files.mat.api import loadsys, savesys
from .files.sdpa import exportlmi
from .kalman import Sensor, fitnoise, kalmem
from .minimax import minimaxfilt, minimaxrisk, relative
from .nonlinear import nlfilt, nlsmooth, nlstream
from .studies.comparison import compare
from .studies.montecarlo import montecarlo
from .studies.sweep import sweep
from .systems.losses.link import Link
from .systems.multiplicative import dropout, multnoise
from .systems.simulation import simulate
from .systems.varying import VaryingSystem, ltvss

__all__ = [
    "Estimate",
    "InfeasibleError",
    "Link",
    "Sensor",
    "SolverError",
    "VaryingSystem",
    "anibound",
    "anifilt",
    "anikalman",
    "anisotropy",
    "anisyn",
    "anorm",
    "closedloop",
    "compare",
    "dropout",
    "errorsys",
    "estanisotropy",
    "exportc",
    "exportlmi",
    "fitnoise",
    "isisometric",
    "kalmem",
    "loaddesign",
    "loadsys",
    "ltvss",
    "meananisotropy",
    "minimaxfilt",
    "minimaxrisk",
    "montecarlo",
    "multnoise",
    "nlfilt",
    "nlsmooth",
    "nlstream",
    "plants",
    "plots",
    "readlog",
    "relative",
    "savedesign",
    "savesys",
    "simulate",
    "sweep",
    "worstcase",
]
