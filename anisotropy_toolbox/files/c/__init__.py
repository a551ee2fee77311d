"""Export of filters and controllers as C headers."""
