"""Saved designs."""

from functools import partial

from ..._released import released_name

__getattr__ = partial(released_name, __name__)  # This package was released as one module.
