"""Argument checks, system models, simulation and the common result of the estimators."""
