"""The filters that keep no history, one sample at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._guards import contained
from ..estimation.record import check_sample, check_spacing
from ..estimation.stream import Stream
from ..systems import checks
from ..systems.checks import Array

Entry = tuple[float, Array, Array]
"""The time of a step, with its `y` and `u`."""


class NonlinearStream(Stream):
    """A running nonlinear filter, from `nlstream`. A step that raises changes nothing.

    Attributes
    ----------
    time, x, P, z, v
        The fields of `Estimate` at the latest step; None before the first.
    innovation, whitened
        The same for a discrete plant, and None for a continuous one.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.nlstream((-1, 1, 1, 0), 1, 1, x0=0, P0=1)
    <NonlinearStream before its first step>
    """

    _method: tuple[str, Any] = ("local", None)
    _earlier: tuple[Entry, ...] = ()
    """The samples before the last, for as long as they do not determine the state."""
    _count = 0
    innovation: Array | None = None
    whitened: Array | None = None

    def __init__(
        self,
        sys: Any,
        arguments: dict[str, Any],
        v0: Any,
        curvature: bool,
        hold: bool,
        method: str = "local",
        sigma_points: Any = None,
    ) -> None:
        from .filters import check_method
        from .problem import pose
        from .record import prior_input

        with contained():
            self._problem = pose(sys, **arguments)
        chosen = check_method(self._problem, method, curvature, sigma_points, stream=True)
        self._curvature, self._hold = chosen.curvature, hold
        self._method = chosen.name, chosen.sigma_points
        self._v0 = prior_input(v0, self._problem.unknown, 1)
        self._last: Entry | None = None
        self._state: tuple[Array, ...] | None = None
        self.x: Array | None = None
        self.P: Array | None = None
        self.z: Array | None = None
        self.v: Array | None = None

    def step(self, y: Any, u: Any = None, *, t: Any = None) -> Array:
        """Take the data of one instant, and return the estimate of the state at that instant.

        Parameters
        ----------
        y, u : array_like
            The measurements, with NaN for missing ones, and the known inputs.
        t : float or date
            The time, later than the last step's. The first step is the instant of `x0`. A
            discrete plant needs none: it counts from 0, or from the first time given. Dates count
            in seconds from the first step.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> at.nlstream((-1, 1, 1, 0), 1, 1, x0=3, P0=1).step(2.5, u=0, t=0)
        array([3.])
        """
        from .filters import Method, run_filter
        from .record import Record
        from .result import as_estimate

        problem, dt = self._problem, self._problem.plant.dt
        if dt and t is None:
            now = 0.0 if self.time is None else self.time + dt
        else:
            now = self._next_time(t)
        latest = now, *check_sample(problem.signals, y, u)
        recent = self._recent if dt else self._watch_for_hole(now, latest[1])
        entries = [*self._earlier, self._last, latest] if self._last else [latest]
        check_spacing(np.array([entry[0] for entry in entries[-2:]]), dt)
        problem.check_steps(self._count + 1)
        if dt and self._state:
            entries = [latest]
        instants, outputs, inputs = map(np.array, zip(*entries, strict=True))
        v0 = self._v0 if callable(self._v0) else self._v0.repeat(len(entries), axis=0)
        first = self._count + 1 - len(entries)
        record = Record(problem, instants, outputs, inputs, v0, self._hold, first)
        method = Method(self._method[0], self._curvature, self._method[1])
        with contained():
            track, state = run_filter(record, method, lambda count: None, self._state)
            found = as_estimate(record, track)
        self._earlier = () if state else tuple(entries[:-1])
        self._last, self._state, self.time, self._recent = latest, state, now, recent
        self._count += 1
        self.x, self.P, self.z, self.v, self.innovation, self.whitened = (
            None if value is None else value[..., -1]
            for value in (found.x, found.P, found.z, found.v, found.innovation, found.whitened)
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
    method: str = "local",
    angles: Any = (),
    bounds: Any = None,
    cost: Any = None,
    sigma_points: Any = None,
) -> NonlinearStream:
    """The locally optimal, extended or unscented filter as a stream, which keeps no history.

    It gives what `nlfilt` gives with the same `method`.

    Parameters
    ----------
    sys, QN, RN, x0, P0, G, unknown, SN, v0, curvature, hold, params, updjac, outjac, tol
        As in `nlfilt`, but `v0` is a constant or a function of time. Matrices that are functions
        of time are called once at 0, to learn their shape.
    method : {"local", "unscented"}, optional
        "local" is the extended Kalman filter if the plant is discrete.
    angles, bounds, cost, sigma_points
        As in `nlfilt`.

    Returns
    -------
    NonlinearStream
        ``step(y, u=None, t=...)`` returns the estimate of the state, and updates the attributes
        `time`, `x`, `P`, `z` and `v`, and for a discrete plant `innovation` and `whitened`.

    See Also
    --------
    nlfilt

    References
    ----------
    G. N. Milstein and O. E. Solovyeva, "Construction of filters in nonlinear deterministic
    systems" (in Russian), 1994, equations (3.2) and (3.3).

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
    options |= {"angles": angles, "bounds": bounds, "cost": cost}
    hold = checks.flag(hold, "hold")
    return NonlinearStream(sys, weights | options, v0, curvature, hold, method, sigma_points)
