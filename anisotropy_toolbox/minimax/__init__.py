"""Guaranteed filtering when only the variances of the measurement errors are bounded."""

from .api import minimaxfilt, minimaxrisk
from .pairs import relative

__all__ = ["minimaxfilt", "minimaxrisk", "relative"]
