"""A Kalman filter's whitened innovations, as records without gaps.

Whatever the gaps, the whitened innovations that exist are an isometric image of the whitened
noise. So they are white if the noise is, and any colour in them comes from the noise.
"""

import numpy as np
from control import ControlArgument

from ...estimation.estimate import Estimate
from ...systems.checks import Array


class WorstCaseEstimate(Estimate):
    """An `Estimate` whose innovations are whitened for a worst-case noise."""


def complete_records(estimate: Estimate) -> list[Array]:
    """One record, with its gaps closed up, for each set of channels that are missing together."""
    if estimate.whitened is None:
        raise ControlArgument(
            "w must be an Estimate with innovations; this one has none. Run kalmem on the log, "
            "and pass its result."
        )
    if isinstance(estimate, WorstCaseEstimate):
        raise ControlArgument(
            "w comes from anikalman with a > 0, whose innovations are coloured even by white "
            "noise. Run the same model with a=0 on the log, and pass that result."
        )
    values = estimate.whitened.reshape(len(estimate.whitened), -1)
    used = ~np.isnan(values)
    if estimate.rejected is not None:
        used &= ~estimate.rejected.reshape(used.shape)
    sets: dict[bytes, list[int]] = {}
    for channel in np.flatnonzero(used.any(axis=1)):
        sets.setdefault(used[channel].tobytes(), []).append(channel)
    if not sets:
        raise ControlArgument("w has no innovations: every measurement of its log is missing.")
    return [values[channels][:, used[channels[0]]] for channels in sets.values()]
