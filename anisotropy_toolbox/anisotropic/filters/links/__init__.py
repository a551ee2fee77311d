"""Filters whose measurements arrive over links that lose samples visibly."""

from ....systems.losses.link import Link

__all__ = ["Link"]
