"""Warnings about a filter whose norm is right but does not tell the whole story."""

import warnings

from .result import FilterDesign


class SlowFilterWarning(UserWarning):
    """The filter takes very long to forget a wrong start."""


def warn_about(design: FilterDesign, regularized: bool) -> None:
    """Warn the caller of `anifilt`. `regularized` says that the design added noise to the plant."""
    if regularized:
        warnings.warn(
            "No stable filter attains the least norm, so a trace of noise was added to the plant.",
            SlowFilterWarning,
            stacklevel=3,
        )
