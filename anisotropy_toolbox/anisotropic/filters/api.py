"""Design of a filter whose error has the least anisotropic norm."""

import math
import warnings
from functools import partial
from typing import Any

from control import ControlArgument

from ...errors import InfeasibleError, SolverError
from ...systems import checks
from ...systems.checks import Array
from ...systems.model import Model
from ...systems.progress import progress_bar
from ..norm.gram import Gram
from ..norm.horizon import gram_of, warn_of_rounding
from ..norm.stationary import UnstableError
from .assembly import assemble, schedule_of
from .cautions import warn_about
from .error import error_model
from .optimal import Norm, Solution, best_filter, require_detectable
from .problem import Problem, Units, normalize, partition, pose
from .result import FilterDesign


def anifilt(
    plant: Any,
    nmeas: int,
    a: float,
    N: int | None = None,
    *,
    form: str = "current",
    varying: bool | None = None,
    gamma: float | None = None,
    known: Any = (),
    method: str = "auto",
    solver: str | None = None,
    maxiter: int | None = None,
    progress: bool | None = None,
    link: Any = None,
    depth: int = 3,
    longrun: float | None = None,
) -> FilterDesign:
    """Design the linear filter whose error has the least anisotropic norm.

    The plant is ``x+ = A x + B w``, ``z = Cz x + Dz w``, ``y = Cy x + Dy w``, from rest, and the
    filter estimates ``z`` from ``y``. ``a = 0`` gives the Kalman filter for white ``w`` of unit
    covariance, and ``a = inf`` the H-infinity filter.

    Parameters
    ----------
    plant : system
        A discrete system, which may vary with time or have multiplicative noise or dropouts.
    nmeas : int
        The last `nmeas` outputs are ``y``, and the others ``z``.
    a : float
    N : int, optional
        The anisotropy level and the last step, as in `anorm`.
    form : {"current", "delayed", "static"}, optional
        Whether the estimate of ``z(k)`` uses ``y`` up to step k, up to k - 1, or at k alone.
    varying : bool, optional
        Whether the filter's matrices change from step to step; by default, if the plant's do.
    gamma : float, optional
        A norm that the filter must meet.
    known : list of int or str, optional
        The inputs ``u`` that the filter may read.
    method : {"auto", "lmi"}, optional
        "auto" is exact for a plant without multiplicative noise if the filter varies or the
        horizon is infinite, and otherwise descends on the exact norm. "lmi" is Belov's convex
        design, which is conservative.
    solver : {"cvxopt", "mosek", "qics"}, optional
        For "lmi"; by default MOSEK where it is licensed, else CVXOPT.
    maxiter : int, optional
        About how many evaluations a descent may use; by default fewer for larger problems.
    progress : bool, optional
        Whether to show a bar; by default on a terminal, after 2 s.

    Returns
    -------
    FilterDesign
        It unpacks as ``filt, err, gamma, info``, and has ``run(y, u)`` and ``stream()``.
        ``gamma`` is the norm of ``err``, computed afresh; ``info.lower`` bounds all filters.

    Raises
    ------
    InfeasibleError
        If the plant is not detectable, no error has a finite norm, or `gamma` is not met.

    See Also
    --------
    anorm, errorsys, compare

    Examples
    --------
    A random walk, measured in noise:

    >>> import anisotropy_toolbox as at
    >>> plant = (1, [1, 0], [1, 1], [[0, 0], [0, 1]])
    >>> filt, err, gamma, info = at.anifilt(plant, 1, a=0)
    >>> round(info.G.item(), 6)
    0.618034
    """
    problem, model, inputs = pose(plant, nmeas, a, N, form, varying, known)
    method = checks.choice(method, "method", ("auto", "lmi"))
    target = None if gamma is None else checks.scalar(gamma, "gamma", 0, infinite=True)
    maxiter = None if maxiter is None else checks.integer(maxiter, "maxiter")
    if solver is not None:
        from ...numerics.sdp import choose

        solver = choose(solver)
    depth = checks.integer(depth, "depth")
    if link is not None:
        if method == "lmi" or longrun is not None:
            raise ControlArgument('link cannot be combined with method="lmi" or with longrun.')
        from .links.design import design_for_link

        with progress_bar(progress, "anifilt") as advance:
            design = design_for_link(problem, model, inputs, link, depth, maxiter, advance)
        if target is not None and design.gamma > target:
            raise InfeasibleError(f"gamma = {target:.7g} cannot be met: got {design.gamma:.7g}.")
        return design
    scaled, units = normalize(problem)
    require_detectable(scaled)
    disturbed = partition(model, problem.ny, inputs)[2]
    norm = partial(_error_norm, problem, disturbed)
    with progress_bar(progress, "anifilt") as advance:
        if method == "lmi":
            solution = _by_lmi(problem, units, norm, solver)
        else:
            solution = best_filter(scaled, units, norm, maxiter, advance)
    if target is not None and solution.gamma > target:
        raise InfeasibleError(_shortfall(solution, target))
    design = assemble(problem, model, inputs, solution, _error(problem, disturbed, solution.K))
    warn_of_rounding(_gram(problem, design._error), "the error system")
    warn_about(design, solution.regularized)
    if inputs and (cause := _input_leak(problem, design)):
        warnings.warn(f"The guarantee covers u = 0 only: {cause}.", stacklevel=2)
    return design


def _error(problem: Problem, plant: Model, K: Array) -> Model:
    return error_model(plant, problem.ny, schedule_of(problem, K))


def _gram(problem: Problem, error: Model) -> Gram:
    return gram_of(error.blocks.first(problem.count, "plant"), error.nstates, problem.N)


def _error_norm(problem: Problem, plant: Model, K: Array) -> float:
    """As a user would measure it: `anorm` of `errorsys`."""
    try:
        return math.sqrt(_gram(problem, _error(problem, plant, K)).optimum(problem.a).upper)
    except (SolverError, UnstableError):
        return math.inf


def _by_lmi(problem: Problem, units: Units, norm: Norm, solver: str | None) -> Solution:
    from ..lmi.synthesis import lmi_filter

    sizes = (problem.n, problem.ny, problem.a, problem.N)
    found = lmi_filter(
        problem.blocks, *sizes, form=problem.form, varying=problem.varying, solver=solver
    )
    achieved, bound = norm(found.K), float(found.bound)
    if not achieved <= bound * (1 + 1e-6) + 1e-12 * units.z:
        raise SolverError(
            f"The LMI filter's norm, {achieved:.7g}, does not confirm its bound, {bound:.7g}. "
            'Use method="auto".'
        )
    return Solution(found.K, achieved, "lmi", found.solver, bound=max(bound, achieved))


def _shortfall(solution: Solution, target: float) -> str:
    reached = f"The best filter found has the norm {solution.gamma:.7g}"
    if solution.lower is not None and target < solution.lower:
        return (
            f"gamma = {target:.7g} cannot be met: no linear filter of this form is below "
            f"{solution.lower:.7g}. {reached}. Raise gamma or leave it out."
        )
    advice = 'method="auto"' if solution.method == "lmi" else "varying=True or a larger maxiter"
    return (
        f"gamma = {target:.7g} cannot be met by this design. {reached}. Raise it, or try {advice}."
    )


def _input_leak(problem: Problem, design: FilterDesign) -> str | None:
    """Why the known inputs reach the error, if they do."""
    if design._error.is_noisy:
        return "multiplicative noise carries the known inputs into the error"
    if design._error.nstates > problem.order or (len(problem.blocks) > 1 and not problem.varying):
        return "this filter is not a copy of the plant, so the known inputs reach the error"
    return None
