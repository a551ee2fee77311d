"""The nonlinear filter and smoother over a whole record."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .._guards import contained
from ..estimation.estimate import Estimate
from ..systems import checks
from ..systems.progress import progress_bar
from ..systems.signals import times

if TYPE_CHECKING:
    from .record import Record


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
    angles: Any = (),
    bounds: Any = None,
    cost: Any = None,
    sigma_points: Any = None,
) -> Estimate:
    """Estimate the state of a nonlinear plant at each time, from the measurements up to it.

    The plant is ``x' = f(t, x, u, v) + G w``, ``y = phi(t, x, u, v) + e``, where `u` is known and
    `v` is not. With ``|a|^2_M = a' M^-1 a``, the estimate at time `t` is the end of the trajectory
    that minimises, over ``[t0, t]``::

        J = 1/2 |x(t0) - x0|^2_P0 + 1/2 integral of |e|^2_RN + |w|^2_QN + |v - v0|^2_SN

    For a discrete plant, ``x[k+1] = f(t, x[k], u[k], v[k]) + G w[k]`` and the integral is a sum.
    For a linear plant the estimate is the Kalman filter's, whatever the `method`.

    Parameters
    ----------
    sys : control.NonlinearIOSystem or linear system
        A continuous or discrete plant. All its outputs are measured.
    t : array_like or None
        Increasing instants, evenly spaced or not. For a discrete plant they advance by its `dt`,
        and None counts from 0.
    y : array_like, shape (outputs, time), or function of time
        NaN marks a missing measurement. In continuous time the samples are joined linearly, and
        NaN leaves a channel out halfway to the next samples.
    QN, RN : matrix or function
        The intensities of `w` (0 for exact dynamics) and of `e`. Samples of variance ``s**2``
        that are ``dt`` apart have ``RN = s**2 * dt``. For a discrete plant they are covariances.
        A function takes the time, or for a discrete plant the number of the step.
    x0, P0 : array_like
        The prior of the state at ``t[0]``, and its covariance. ``inf`` on the diagonal leaves a
        state without a prior, and ``P0=inf`` all of them; `x0` is then only a starting guess.
    G : matrix or function, optional
        Where `w` enters; by default every state has its own.
    u : array_like, shape (known inputs, time), or function of time, optional
        The inputs that are not `unknown`, in the plant's order.
    unknown : list of int or str, optional
        The inputs to reconstruct.
    SN : matrix or function, optional
        Their intensity or covariance about `v0`; required with `unknown`.
    v0 : array_like or function of time, optional
        Their prior: a constant or samples. Zero by default.
    method : {"optimal", "local", "unscented", "shooting", "riccati", "backward", "mixed"}, optional
        "local" never revises the past: it is the locally optimal filter, and for a discrete plant
        the extended Kalman filter. "unscented" is the unscented filter, for a discrete plant. The
        last four are other ways to compute "optimal" in continuous time; of them, only "mixed"
        suits long records.
    curvature : bool, optional
        False drops the output's second derivatives from a continuous "local", which makes it the
        extended Kalman-Bucy filter. With a `cost` they are always dropped.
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
        Whether to show a progress bar.
    angles : list of int or str, optional
        The outputs that are angles in radians, whose errors wrap at 2 pi.
    bounds : (low, high), optional
        Limits on the unknown inputs. Each side is a number, one for each input, or None.
    cost : "huber" or function, optional
        Replaces half the square of the whitened error, which is a sample's error in standard
        deviations. "huber" resists outliers: it turns linear at 1.345, or at half of that in
        continuous time. A function must be convex and have a continuous slope; it takes one error
        or the vector of them, and its results are summed.
    sigma_points : (alpha, beta, kappa), optional
        The scaling of the unscented filter's points; by default MATLAB's ``(1e-3, 2, 0)``.

    Returns
    -------
    Estimate
        With `x`, the outputs `z`, the gain matrix `P` (a linear plant's error covariance) and
        `v`. The present `v` differs from `v0` only where it feeds through to the output; to
        reconstruct its history, use `nlsmooth`. A state has an infinite variance until the data
        or a prior determine it. The optimal methods give the running estimate of the first state
        as ``memory[t[0]]``. A discrete plant also has `innovation`, `whitened` and `loglik`.

    Raises
    ------
    SolverError
        With the time, if the model returns NaN, the estimate does not converge or the chosen
        representation is ill-conditioned.
    control.ControlArgument
        If the bounds are crossed, the cost is not convex, or the last state is undetermined.

    See Also
    --------
    nlsmooth, nlstream

    References
    ----------
    G. N. Milstein and O. E. Solovyeva, "Construction of filters in nonlinear deterministic
    systems" (in Russian), 1994. The criterion is (1.4), or (2.2) with `cost`, and Hamilton's
    equations are (2.4) and (2.5). "optimal" is Theorem 5, equation (4.11); "shooting", "riccati",
    "backward" and "mixed" are Theorems 1 to 4, equations (2.7), (2.9), (4.2) and (4.8). "local" is
    (3.2) and (3.3), and an infinite `P0` is Remark 2.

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
    from .filters import check_method, run_filter
    from .result import as_estimate, require_determined

    weights = {"QN": QN, "RN": RN, "SN": SN, "G": G, "x0": x0, "P0": P0, "unknown": unknown}
    weights |= {"angles": angles, "bounds": bounds, "cost": cost}
    options = {"params": params, "updjac": updjac, "outjac": outjac, "tol": tol}
    with contained():
        record = _read(sys, t, y, u, v0, hold, weights | options)
        chosen = check_method(record.problem, method, curvature, sigma_points)
        with progress_bar(progress, "nlfilt", record.intervals) as advance:
            track = run_filter(record, chosen, advance)[0]
        require_determined(record, track.P[-1:])
        return as_estimate(record, track)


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
    angles: Any = (),
    bounds: Any = None,
    cost: Any = None,
    xT: Any = None,
    PT: Any = None,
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
    angles, bounds, cost
        As in `nlfilt`.
    xT, PT : array_like, optional
        A prior of the state at ``t[-1]`` and its covariance, which add ``1/2 |x - xT|^2_PT`` to
        `J`. On the diagonal of `PT`, 0 fixes a state and ``inf`` leaves it free.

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
    control.ControlArgument
        If the bounds are crossed, the cost is not convex, a state is undetermined, or `xT` is
        fixed and cannot be reached.

    See Also
    --------
    nlfilt

    References
    ----------
    G. N. Milstein and O. E. Solovyeva, "Construction of filters in nonlinear deterministic
    systems" (in Russian), 1994. The trajectory solves (2.4) and (2.5), the inputs are (2.11), and
    the prior at the far end is Remark 3.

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
    from .result import as_estimate
    from .smoother import smoother

    stepwise = checks.flag(stepwise, "stepwise")
    weights = {"QN": QN, "RN": RN, "SN": SN, "G": G, "x0": x0, "P0": P0, "unknown": unknown}
    weights |= {"angles": angles, "bounds": bounds, "cost": cost, "xT": xT, "PT": PT}
    options = {"params": params, "updjac": updjac, "outjac": outjac, "tol": tol}
    with contained():
        record = _read(sys, t, y, u, v0, hold, weights | options)
        with progress_bar(progress, "nlsmooth", record.intervals) as advance:
            found = smoother(record, stepwise, advance)
        return as_estimate(record, *found)


def _read(
    sys: Any, t: Any, y: Any, u: Any, v0: Any, hold: Any, arguments: dict[str, Any]
) -> "Record":
    """The checked problem with its record."""
    from .models.plant import time_base
    from .problem import pose
    from .record import read_record

    dt = time_base(sys)
    t = None if t is None and dt else times(t, dt=dt)
    return read_record(pose(sys, 0.0 if t is None else t[0], **arguments), t, y, u, v0, hold)
