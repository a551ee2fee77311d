"""A Kalman filter's whitened innovations, as records without gaps.

Whatever the gaps, the whitened innovations that exist are an isometric image of the whitened
noise. So they are white if the noise is, and any colour in them comes from the noise.
"""

from dataclasses import dataclass

import numpy as np
from control import ControlArgument

from ...estimation.estimate import Estimate
from ...systems.checks import Array


@dataclass(frozen=True, eq=False, repr=False)
class WorstCaseEstimate(Estimate):
    """An `Estimate` whose innovations are whitened for a worst-case noise.

    White noise leaves those coloured, so it also keeps those of the filter for white noise.
    """

    _nominal_whitened: Array | None = None


def complete_records(estimate: Estimate) -> list[Array]:
    """One record, with its gaps closed up, for each set of channels that are missing together."""
    whitened = getattr(estimate, "_nominal_whitened", estimate.whitened)
    if whitened is None:
        raise ControlArgument(
            "w must be an Estimate with innovations; this one has none. Run kalmem on the log, "
            "and pass its result."
        )
    values = whitened.reshape(len(whitened), -1)
    used = ~np.isnan(values)
    if estimate.rejected is not None:
        used &= ~estimate.rejected.reshape(used.shape)
    sets: dict[bytes, list[int]] = {}
    for channel in np.flatnonzero(used.any(axis=1)):
        sets.setdefault(used[channel].tobytes(), []).append(int(channel))
    if not sets:
        raise ControlArgument("w has no innovations: every measurement of its log is missing.")
    return [values[channels][:, used[channels[0]]] for channels in sets.values()]
