"""Anisotropy-based analysis and design, after Belov's thesis (2021)."""
