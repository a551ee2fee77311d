"""The locally optimal filter, one sample at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._guards import contained
from ..estimation.record import check_sample
from ..estimation.stream import Stream, next_time
from ..systems import checks
from ..systems.checks import Array
from .api import as_estimate


class NonlinearStream(Stream):
    """A running locally optimal filter, from `nlstream`. A step that raises changes nothing.

    Attributes
    ----------
    time, x, P, z, v
        The fields of `Estimate` at the latest step; None before the first.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.nlstream((-1, 1, 1, 0), 1, 1, x0=0, P0=1)
    <NonlinearStream before its first step>
    """

    def __init__(
        self, sys: Any, arguments: dict[str, Any], v0: Any, curvature: bool, hold: bool
    ) -> None:
        from .problem import pose, prior_input

        self._curvature, self._hold = curvature, hold
        with contained():
            self._problem = pose(sys, **arguments)
        self._v0 = prior_input(v0, self._problem.unknown, 1)
        self._last: tuple[float, Array, Array] | None = None
        self._state: tuple[Array, ...] | None = None
        self.x: Array | None = None
        self.P: Array | None = None
        self.z: Array | None = None
        self.v: Array | None = None

    def step(self, y: Any, u: Any = None, *, t: float | None = None) -> Array:
        """Take the data of one instant, and return the estimate of the state at that instant.

        Parameters
        ----------
        y, u : array_like
            The measurements, with NaN for missing ones, and the known inputs.
        t : float
            The time, later than the last step's. The first step is the instant of `x0`.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> at.nlstream((-1, 1, 1, 0), 1, 1, x0=3, P0=1).step(2.5, u=0, t=0)
        array([3.])
        """
        from .hamiltonian.core import Core
        from .local import local_filter, start
        from .problem import Record

        problem = self._problem
        t = next_time(t, self.time)
        latest = t, *check_sample(problem.signals, y, u)
        entries = [latest] if self._last is None else [self._last, latest]
        instants, outputs, inputs = map(np.array, zip(*entries, strict=True))
        v0 = self._v0 if callable(self._v0) else self._v0.repeat(len(entries), axis=0)
        with contained():
            core = Core(problem, Record(instants, outputs, inputs, v0, self._hold), self._state)
            if self._state is None:
                start(core)
            found = as_estimate(core, *local_filter(core, self._curvature, lambda count: None))
        self._last, self._state, self.time = latest, core.state(), t
        self.x, self.P, self.z, self.v = (
            None if value is None else value[..., -1]
            for value in (found.x, found.P, found.z, found.v)
        )
        return found.x[:, -1].copy()


def nlstream(
    sys: Any,
    QN: Any,
    RN: Any,
    *,
    x0: Any,
    P0: Any,
    G: Any = None,
    unknown: Any = (),
    SN: Any = None,
    v0: Any = None,
    curvature: bool = True,
    hold: bool = False,
    params: dict[str, Any] | None = None,
    updjac: Callable[..., Any] | None = None,
    outjac: Callable[..., Any] | None = None,
    tol: float = 1e-6,
) -> NonlinearStream:
    """The locally optimal filter as a stream, which keeps no history.

    It gives what ``nlfilt(..., method="local")`` gives.

    Parameters
    ----------
    sys, QN, RN, x0, P0, G, unknown, SN, v0, curvature, hold, params, updjac, outjac, tol
        As in `nlfilt`, but `v0` is a constant or a function of time. Matrices that are functions
        of time are called once at 0, to learn their shape.

    Returns
    -------
    NonlinearStream
        ``step(y, u=None, t=...)`` returns the estimate of the state, and updates the attributes
        `time`, `x`, `P`, `z` and `v`.

    See Also
    --------
    nlfilt

    Examples
    --------
    >>> import control, anisotropy_toolbox as at
    >>> plant = control.nlsys(lambda t, x, u, params: -x**2, states=1, inputs=0)
    >>> stream = at.nlstream(plant, 0, 1e-4, x0=2, P0=1)
    >>> for k in range(21):
    ...     x = stream.step(1 / (1 + k / 20), t=k / 20)
    >>> x.round(3)
    array([0.5])
    """
    weights = {"QN": QN, "RN": RN, "SN": SN, "G": G, "x0": x0, "P0": P0, "unknown": unknown}
    options = {"params": params, "updjac": updjac, "outjac": outjac, "tol": tol, "start": 0.0}
    flags = checks.flag(curvature, "curvature"), checks.flag(hold, "hold")
    return NonlinearStream(sys, weights | options, v0, *flags)
