"""State estimation under coloured noise, dropouts, delays and bounded errors."""

from . import plants
from .analysis.bound import anibound
from .analysis.norm import anorm, isisometric
from .analysis.worst import worstcase
from .errors import InfeasibleError, SolverError
from .files.logs import readlog
from .files.systems import loadsys, savesys
from .kalman import Sensor, kalmem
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
    "anorm",
    "dropout",
    "errorsys",
    "isisometric",
    "kalmem",
    "loadsys",
    "ltvss",
    "multnoise",
    "plants",
    "readlog",
    "savesys",
    "simulate",
    "worstcase",
]
