"""The tolerances that recur, each with its reason. One that is used once stands beside its use."""

UNIT_CIRCLE = 1e-10
"""A pole within this distance of the unit circle counts as lying on it.

The computed eigenvalues of an integrator in rotated coordinates are far more accurate than this,
and a mode that takes 1e10 steps to decay is an integrator in any record.
"""

CANCELLATION = 1e-13
"""A sum or a singular value that is this small beside its terms counts as zero.

It is about 500 rounding units, which allows for the errors that a chain of matrix products gathers.
"""

TINY = 1e-150
"""A size that stands in for zero in a divisor. Its square is still a normal double."""
