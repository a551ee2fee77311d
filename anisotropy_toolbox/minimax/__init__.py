"""Guaranteed filtering when only the variances of the measurement errors are bounded."""

from .design import minimaxfilt, minimaxrisk
from .pairs import relative

__all__ = ["minimaxfilt", "minimaxrisk", "relative"]
