"""The steps of the search over ``q``, compiled from their plain source."""

from numba.extending import register_jitable

from ...numerics.compiled import compiled
from . import search_steps

for _helper in search_steps.HELPERS:
    register_jitable(error_model="numpy")(_helper)

assess = compiled(search_steps.assess)
propose = compiled(search_steps.propose)
