"""Optimal nonlinear filtering and input reconstruction, after Milstein and Solovyeva."""

from .api import nlfilt, nlsmooth
from .stream import nlstream

__all__ = ["nlfilt", "nlsmooth", "nlstream"]
