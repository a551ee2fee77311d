"""The nonlinear filter and smoother over a whole record."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from control import ControlArgument

from .._guards import contained
from ..errors import SolverError
from ..estimation.estimate import Estimate
from ..numerics.algebraic import symmetric
from ..systems import checks
from ..systems.checks import Array
from ..systems.progress import progress_bar
from ..systems.signals import times

if TYPE_CHECKING:
    from .hamiltonian.core import Core

METHODS = ("optimal", "local", "shooting", "riccati", "backward", "mixed")


def nlfilt(
    sys: Any,
    t: Any,
    y: Any,
    QN: Any,
    RN: Any,
    *,
    x0: Any,
    P0: Any,
    G: Any = None,
    u: Any = None,
    unknown: Any = (),
    SN: Any = None,
    v0: Any = None,
    method: str = "optimal",
    curvature: bool = True,
    hold: bool = False,
    params: dict[str, Any] | None = None,
    updjac: Callable[..., Any] | None = None,
    outjac: Callable[..., Any] | None = None,
    tol: float = 1e-6,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the state of a nonlinear plant at each time, from the measurements up to it.

    The plant is ``x' = f(t, x, u, v) + G w``, ``y = phi(t, x, u, v) + e``. The estimate at time
    `t` is the end of the trajectory that minimises, with ``|a|^2_M = a' M^-1 a``::

        J = 1/2 |x(t0) - x0|^2_P0 + 1/2 integral of |e|^2_RN + |w|^2_QN + |v - v0|^2_SN

    over ``[t0, t]``. For a linear plant that is the Kalman-Bucy filter, whatever the `method`.

    Parameters
    ----------
    sys : control.NonlinearIOSystem or linear system
        A continuous plant. All its outputs are measured.
    t : array_like
        Increasing instants, evenly spaced or not.
    y : array_like, shape (outputs, time), or function of time
        Samples are joined linearly. NaN leaves a channel out halfway to the next samples.
    QN, RN : matrix or function of time
        The intensities of `w` (0 for exact dynamics) and of `e`. Samples of variance ``s**2``
        that are ``dt`` apart have ``RN = s**2 * dt``.
    x0, P0 : array_like
        The prior of the state at ``t[0]``, and its covariance.
    G : matrix or function of time, optional
        Where `w` enters; by default every state has its own.
    u : array_like, shape (known inputs, time), or function of time, optional
        The inputs that are not `unknown`, in the plant's order.
    unknown : list of int or str, optional
        The inputs to reconstruct.
    SN : matrix or function of time, optional
        Their intensity about `v0`; required with `unknown`.
    v0 : array_like or function of time, optional
        Their prior: a constant or samples. Zero by default.
    method : {"optimal", "local", "shooting", "riccati", "backward", "mixed"}, optional
        "local" is the locally optimal filter, which never revises the past. The others are
        Theorems 5 and 1 to 4, which give the same estimate; 1 to 3 only on short records.
    curvature : bool, optional
        False drops the output's second derivatives from "local", which makes it the extended
        Kalman-Bucy filter.
    hold : bool, optional
        True holds `u` between instants; False joins it linearly.
    params : dict, optional
        Overrides the parameters of `sys`.
    updjac, outjac : function of (t, x, u, params), optional
        The Jacobians of `f` and `phi`, with a column for each state and then each input.
        The inputs' columns may be left out if none is unknown. By default, differences.
    tol : float, optional
        The error allowed in each step, relative to the range of each state; 1e-9 to 1e-3.
    progress : bool, optional

    Returns
    -------
    Estimate
        With `x`, the outputs `z`, the gain matrix `P` (a linear plant's error covariance) and
        `v`. The present `v` differs from `v0` only where it feeds through to the output; to
        reconstruct its history, use `nlsmooth`.

    Raises
    ------
    SolverError
        With the time, if the model returns NaN, the estimate does not converge or the chosen
        representation is ill-conditioned.

    See Also
    --------
    nlsmooth, nlstream

    References
    ----------
    G. N. Milstein and O. E. Solovyeva, "Construction of filters in nonlinear deterministic
    systems" (in Russian), 1994.

    Examples
    --------
    A state that decays as ``1 / (1 + t)`` is found from a wrong prior:

    >>> import control, numpy as np, anisotropy_toolbox as at
    >>> plant = control.nlsys(lambda t, x, u, params: -x**2, states=1, inputs=0)
    >>> t = np.linspace(0, 1, 21)
    >>> estimate = at.nlfilt(plant, t, 1 / (1 + t), 0, 1e-4, x0=2, P0=1)
    >>> estimate.x[0, [0, 10, 20]].round(3)
    array([2.   , 0.667, 0.5  ])
    """
    from .local import local_filter
    from .optimal import optimal_filter

    method = checks.choice(method, "method", METHODS)
    curvature = checks.flag(curvature, "curvature")
    if not curvature and method != "local":
        raise ControlArgument(f"curvature=False is for method='local'; got method={method!r}.")
    weights = {"QN": QN, "RN": RN, "SN": SN, "G": G, "x0": x0, "P0": P0, "unknown": unknown}
    options = {"params": params, "updjac": updjac, "outjac": outjac, "tol": tol}
    with _started(sys, t, y, u, v0, hold, weights | options) as core:
        with progress_bar(progress, "nlfilt", len(core.mesh.record.t) - 1) as advance:
            if method == "local" or core.plant.is_linear:
                points, K = local_filter(core, curvature, advance)
            else:
                points, K = optimal_filter(core, method, advance)
        return as_estimate(core, points, K)


def nlsmooth(
    sys: Any,
    t: Any,
    y: Any,
    QN: Any,
    RN: Any,
    *,
    x0: Any,
    P0: Any,
    G: Any = None,
    u: Any = None,
    unknown: Any = (),
    SN: Any = None,
    v0: Any = None,
    stepwise: bool = False,
    hold: bool = False,
    params: dict[str, Any] | None = None,
    updjac: Callable[..., Any] | None = None,
    outjac: Callable[..., Any] | None = None,
    tol: float = 1e-6,
    progress: bool | None = None,
) -> Estimate:
    """Reconstruct the state and the unknown inputs of a nonlinear plant from a whole record.

    The result is the trajectory that minimises the criterion `J` of `nlfilt` over the record.
    It is a local minimum, followed from the prior as the record is taken in.

    Parameters
    ----------
    sys, t, y, QN, RN, x0, P0, G, u, unknown, SN, v0, hold, params, updjac, outjac, tol, progress
        As in `nlfilt`. A larger `SN` lets `v` follow faster changes, and more of the noise.
    stepwise : bool, optional
        True takes the record in one sample at a time, not in strides. That costs as much as
        `nlfilt` and ends in the same minimum, which matters where `J` has several.

    Returns
    -------
    Estimate
        With `x`, `z`, `v`, the `cost` `J`, and `P`, the covariance of `x` in the quadratic
        approximation to `J`. The `residual` is the largest relative error that is left in
        Hamilton's equations on any step; it is at most `tol`.

    Raises
    ------
    SolverError
        With the time, if the model returns NaN or the estimate does not converge.

    See Also
    --------
    nlfilt

    Examples
    --------
    The input that holds ``x' = v - x**3`` at 2 is 8:

    >>> import control, numpy as np, anisotropy_toolbox as at
    >>> plant = control.nlsys(lambda t, x, u, params: u - x**3, states=1, inputs="v")
    >>> t = np.linspace(0, 1, 11)
    >>> estimate = at.nlsmooth(plant, t, 2 + 0 * t, 0, 1e-4, x0=2, P0=1, unknown="v", SN=100)
    >>> estimate.v[0, 4:7].round(2)
    array([8., 8., 8.])
    """
    from .smoother import smoother

    stepwise = checks.flag(stepwise, "stepwise")
    weights = {"QN": QN, "RN": RN, "SN": SN, "G": G, "x0": x0, "P0": P0, "unknown": unknown}
    options = {"params": params, "updjac": updjac, "outjac": outjac, "tol": tol}
    with _started(sys, t, y, u, v0, hold, weights | options) as core:
        with progress_bar(progress, "nlsmooth", len(core.mesh.record.t) - 1) as advance:
            points, P, cost, residual = smoother(core, stepwise, advance)
        return as_estimate(core, points, P, cost, residual)


@contextmanager
def _started(
    sys: Any, t: Any, y: Any, u: Any, v0: Any, hold: Any, arguments: dict[str, Any]
) -> Iterator["Core"]:
    """The checked problem, solved at its first instant."""
    from .hamiltonian.core import Core
    from .local import start
    from .problem import pose, read_record

    t = times(t)
    with contained():
        problem = pose(sys, t[0], **arguments)
        core = Core(problem, read_record(problem, t, y, u, v0, hold))
        start(core)
        yield core


def as_estimate(
    core: "Core", points: Array, P: Array, cost: float | None = None, residual: float | None = None
) -> Estimate:
    """The result, from ``(x, p, v)`` and the covariance at each sample."""
    plant, record, n = core.plant, core.mesh.record, core.n
    z = plant.output(record.t, points[:, core.variables], record.sampled("u", len(plant.known)))
    sound = np.isfinite(np.column_stack([points, z, P.reshape(len(P), -1)])).all(axis=1)
    if not sound.all():
        raise SolverError(
            f"At t = {record.t[sound.argmin()]:.6g} the estimate or the output of sys is NaN or "
            f"infinite{plant.complaint()}. Check the model there."
        )
    outputs = tuple(f"{name}_e" for name in plant.outputs)
    return Estimate(
        record.t,
        x=points[:, :n].T.copy(),
        z=z.T.copy(),
        P=np.moveaxis(symmetric(P), 0, 2).copy(),
        v=points[:, 2 * n :].T.copy() if plant.unknown else None,
        cost=cost,
        residual=residual,
        missing=np.isnan(record.sampled("y", len(outputs))).T,
        labels={"x": plant.states, "z": outputs, "v": core.problem.unknown},
    )
