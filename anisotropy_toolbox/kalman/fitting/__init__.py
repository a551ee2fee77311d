"""Noise covariances and colour from a log, by maximum likelihood."""
