"""State estimation under coloured noise, dropouts, delays and bounded errors."""

from . import plants, plots
from .analysis.anisotropy import anisotropy, meananisotropy
from .analysis.bound import anibound
from .analysis.estimation import estanisotropy
from .analysis.norm import anorm, isisometric
from .analysis.worst import worstcase
from .errors import InfeasibleError, SolverError
from .files.designs import loaddesign, savedesign
from .files.logs import readlog
from .files.sdpa import exportlmi
from .files.systems import loadsys, savesys
from .kalman import Sensor, kalmem
from .minimax import minimaxfilt, minimaxrisk, relative
from .nonlinear import nlfilt, nlsmooth, nlstream
from .studies.comparison import compare
from .studies.montecarlo import montecarlo
from .studies.sweep import sweep
from .synthesis.anifilt import anifilt
from .synthesis.error import errorsys
from .systems.estimate import Estimate
from .systems.multiplicative import dropout, multnoise
from .systems.simulation import simulate
from .systems.varying import VaryingSystem, ltvss

__all__ = [
    "Estimate",
    "InfeasibleError",
    "Sensor",
    "SolverError",
    "VaryingSystem",
    "anibound",
    "anifilt",
    "anisotropy",
    "anorm",
    "compare",
    "dropout",
    "errorsys",
    "estanisotropy",
    "exportlmi",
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
