"""Design of a controller whose closed loop has the least anisotropic norm."""

import math
from typing import Any

from control import ControlArgument, ControlDimension

from ...errors import InfeasibleError
from ...systems import checks
from ...systems.checks import Array
from ...systems.convert import as_model
from ...systems.model import Model
from ...systems.progress import progress_bar
from ...systems.varying import VaryingSystem
from ..norm.horizon import level, on_horizon, warn_of_rounding
from .design import best_design
from .loop import check_controller, feedback, require_certain_feedthrough
from .problem import Problem, signal_counts
from .result import ControllerDesign


def anisyn(
    P: Any,
    nmeas: int,
    ncon: int,
    a: float,
    *,
    order: int | None = None,
    K0: Any = None,
    gamma: float | None = None,
    maxiter: int | None = None,
    progress: bool | None = None,
) -> ControllerDesign:
    """Design the stabilising controller whose closed loop has the least anisotropic norm.

    The plant is ``x+ = A x + B1 w + B2 u``, ``z = C1 x + D11 w + D12 u``,
    ``y = C2 x + D21 w + D22 u``, and the feedback is ``u = K y``, as in MATLAB's ``hinfsyn``.
    ``a = 0`` gives the LQG controller for white ``w`` of unit covariance, and ``a = inf`` the
    H-infinity controller. ``D12`` and ``D21`` may be singular.

    At full order and without multiplicative noise, Riccati equations give the best of all linear
    controllers. Otherwise a descent on the norm finds a local optimum.

    Parameters
    ----------
    P : system
        A discrete time-invariant plant, which may have multiplicative noise or dropouts.
    nmeas, ncon : int
        The last `nmeas` outputs are ``y``, and the last `ncon` inputs are ``u``.
    a : float
        The mean anisotropy of ``w`` per step, as in `anorm`.
    order : int, optional
        The most states that the controller may have: by default the plant's; 0 for a static gain.
    K0 : system or matrix, optional
        A controller of at most that order, from which a descent starts. The result is no worse.
        By default the descent finds stabilising starts itself.
    gamma : float, optional
        A norm that the loop must meet.
    maxiter : int, optional
        About how many evaluations a descent may use; by default fewer for larger problems.
    progress : bool, optional
        Whether to show a bar; by default on a terminal, after 2 s.

    Returns
    -------
    ControllerDesign
        It unpacks as ``K, CL, gamma, info``. ``gamma`` is the norm of ``CL``, computed afresh;
        ``info.lower`` bounds all stabilising linear controllers.

    Raises
    ------
    InfeasibleError
        If feedback cannot move an unstable mode, no stabilising controller of this order is
        found, or `gamma` is not met.

    See Also
    --------
    closedloop, anorm, exportc

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises", thesis, 2021. Its inequalities (4.18)-(4.19) pose the static case.

    Examples
    --------
    ``x+ = 1.2 x + w1 + u``, ``z = [x; u]``, ``y = x + w2``:

    >>> import anisotropy_toolbox as at
    >>> P = (1.2, [1, 0, 1], [1, 0, 1], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> K, CL, gamma, info = at.anisyn(P, 1, 1, a=0.1)
    >>> round(gamma, 6), round(info.lower, 6)
    (1.664204, 1.664204)
    """
    plant, a = as_model(P, "P"), level(a)
    if not plant.is_constant:
        raise ControlArgument(
            "P must be time-invariant. Design for its matrices at one step, and check the loop "
            "on a horizon with closedloop and anorm."
        )
    (ny, nu), n = signal_counts(plant, nmeas, ncon), plant.nstates
    blocks = on_horizon(VaryingSystem(plant), None, "P")[1][0]
    require_certain_feedthrough(blocks[:, -ny:, -nu:])
    order = n if order is None else checks.integer(order, "order", 0, max(2 * n, 10))
    start = None if K0 is None else _start(K0, plant, ny, nu, order)
    target = math.inf if gamma is None else checks.scalar(gamma, "gamma", 0, infinite=True)
    maxiter = None if maxiter is None else checks.integer(maxiter, "maxiter")
    problem = Problem(blocks, n, ny, nu, a, plant.noise)
    with progress_bar(progress, "anisyn") as advance:
        design, gram = best_design(plant, problem, order, start, maxiter, advance)
    if design.gamma > target:
        raise InfeasibleError(_shortfall(design, target))
    warn_of_rounding(gram, "the closed loop")
    return design


def _start(K0: Any, plant: Model, ny: int, nu: int, order: int) -> Array:
    """The user's controller, as it acts on ``y - D22 u``."""
    controller = as_model(K0, "K0")
    check_controller(controller, "K0", plant, ny, nu)
    if not controller.is_constant:
        raise ControlArgument("K0 must be time-invariant.")
    if controller.nstates > order:
        raise ControlDimension(
            f"K0 must have at most order = {order} states; got {controller.nstates}. Raise order, "
            "or leave K0 out."
        )
    return feedback(controller.blocks.at(0)[0], plant.blocks.at(0)[0, -ny:, -nu:])


def _shortfall(design: ControllerDesign, target: float) -> str:
    reached = f"The best controller found has the norm {design.gamma:.7g}"
    if target < design.info.lower:
        return (
            f"gamma = {target:.7g} cannot be met: no linear controller is below "
            f"{design.info.lower:.7g}. {reached}. Raise gamma or leave it out."
        )
    advice = ", or try a higher order or another K0" if design.info.method == "descent" else ""
    return f"gamma = {target:.7g} cannot be met by this design. {reached}. Raise it{advice}."
