"""Saved designs. Each kind has a file that is named after the function that makes it."""

from functools import partial

from ..._released import released_name

__getattr__ = partial(released_name, __name__)  # This package was released as one module.
