"""Filters whose measurements arrive over links that lose samples visibly."""
