"""Argument checks, system models and simulation."""
