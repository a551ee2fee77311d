"""Numerical engines on plain arrays: the only code that touches slycot, PICOS or numba."""
