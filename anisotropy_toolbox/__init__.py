"""State estimation under coloured noise, dropouts, delays and bounded errors."""

from . import plants
from .analysis.norm import anorm, isisometric
from .analysis.worst import worstcase
from .errors import InfeasibleError, SolverError
from .systems.estimate import Estimate
from .systems.multiplicative import dropout, multnoise
from .systems.simulation import simulate
from .systems.varying import VaryingSystem, ltvss

__all__ = [
    "Estimate",
    "InfeasibleError",
    "SolverError",
    "VaryingSystem",
    "anorm",
    "dropout",
    "isisometric",
    "ltvss",
    "multnoise",
    "plants",
    "simulate",
    "worstcase",
]
