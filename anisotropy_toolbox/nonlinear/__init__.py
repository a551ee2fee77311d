"""Optimal nonlinear filtering and input reconstruction, after Milstein and Solovyeva."""

from .estimators import nlfilt, nlsmooth
from .stream import nlstream

__all__ = ["nlfilt", "nlsmooth", "nlstream"]
