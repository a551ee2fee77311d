"""Design of anisotropic controllers."""

from .api import anisyn
from .loop import closedloop

__all__ = ["anisyn", "closedloop"]
