"""Design of a filter whose error has the least anisotropic norm."""

import math
import warnings
from typing import Any, cast

import numpy as np
from control import ControlArgument

from ...errors import InfeasibleError, SolverError
from ...systems import checks
from ...systems.model import Model
from ...systems.progress import progress_bar
from ..norm.horizon import warn_of_rounding
from .assembly import assemble
from .cautions import warn_about
from .checker import Checker
from .optimal import LIMIT_SLACK, Norm, Solution, best_filter, require_detectable
from .problem import Problem, Units, normalize, partition, pose
from .result import FilterDesign
from .several import is_several, pose_several
from .summary import is_error_zero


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
    plant : system or list of systems
        A discrete system, which may vary with time or have multiplicative noise or dropouts.
        For a list of systems of one shape, one filter minimises the largest of their norms.
        The first of them names the signals, and is the model for known inputs and for gaps.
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
    link : Link or list of Link, optional
        Links that lose samples visibly, as NaN. The norm then covers those losses.
    depth : int, optional
        With `link`, the gains depend on how many samples were lost just before, up to `depth`.
    longrun : float, optional
        With `N`, a bound on ``info.longrun``: the constant filter's norm on the infinite
        horizon, at the level ``a / (N + 1)``. Give it for a filter that runs past step `N`.

    Returns
    -------
    FilterDesign
        It unpacks as ``filt, err, gamma, info``, and has ``run(y, u)`` and ``stream()``.
        ``gamma`` is the norm of ``err``, computed afresh; ``info.lower`` bounds all filters.
        For a list of plants, ``info.gammas`` has each norm, and ``err`` is the worst plant's.
        With `link` the result is used in the same way, and has gains for each pattern of losses.

    Raises
    ------
    InfeasibleError
        If the plant is not detectable, no error has a finite norm, or `gamma` or `longrun` is
        not met.

    See Also
    --------
    anikalman, anorm, errorsys, compare

    References
    ----------
    I. R. Belov, Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises, thesis (in Russian), 2021. The LMIs are (3.46)-(3.47), (3.52)-(3.53)
    and (3.68)-(3.69).

    Examples
    --------
    A random walk, measured in noise:

    >>> import anisotropy_toolbox as at
    >>> plant = (1, [1, 0], [1, 1], [[0, 0], [0, 1]])
    >>> filt, err, gamma, info = at.anifilt(plant, 1, a=0)
    >>> round(info.G.item(), 6)
    0.618034
    """
    several = is_several(plant)
    if link is not None:
        if several or longrun is not None:
            other = "a list of plants" if several else "longrun"
            raise ControlArgument(f"link cannot be combined with {other}. Leave one of them out.")
        from .links.api import design_for_link

        options: dict[str, Any] = {"form": form, "varying": varying, "gamma": gamma, "known": known}
        options |= {"method": method, "maxiter": maxiter, "progress": progress}
        switched = design_for_link(plant, nmeas, a, N, link=link, depth=depth, **options)
        return cast(FilterDesign, switched)
    if several:
        problem, models, inputs = pose_several(plant, nmeas, a, N, form, varying, known)
    else:
        problem, model, inputs = pose(plant, nmeas, a, N, form, varying, known)
        models = [model]
    method = checks.choice(method, "method", ("auto", "lmi"))
    if method == "lmi" and problem.others:
        raise ControlArgument('method="lmi" takes one plant, not a list. Use method="auto".')
    target = None if gamma is None else checks.scalar(gamma, "gamma", 0, infinite=True)
    limit = _limit(longrun, problem)
    maxiter = None if maxiter is None else checks.integer(maxiter, "maxiter")
    if solver is not None:
        from ...numerics.sdp import choose

        solver = choose(solver)
    scaled, units = normalize(problem)
    for index, alone in enumerate(scaled.plants):
        require_detectable(alone, f"plant[{index}]" if several else "plant")
    disturbed = [partition(model, problem.ny, inputs)[2] for model in models]
    checker = Checker(problem, disturbed)
    with progress_bar(progress, "anifilt") as advance:
        if method == "lmi":
            solution = _by_lmi(problem, units, checker.norm, solver)
        else:
            solution = best_filter(scaled, units, checker.norm, maxiter, advance, limit)
    if target is not None and solution.gamma > target:
        raise InfeasibleError(_shortfall(solution, target))
    errors, lasting = checker.errors(solution.K), checker.longrun(solution.K)
    _confirm_limit(lasting, limit, method)
    error, gammas = errors.models[errors.worst], errors.gammas if several else None
    design = assemble(
        problem, models[0], inputs, solution, error, lasting, gammas, disturbed[errors.worst]
    )
    if not is_error_zero(design):
        warn_of_rounding(max(errors.grams, key=lambda gram: gram.rounding), "the error system")
    warn_about(design, solution.regularized)
    if inputs and (cause := _input_leak(problem, models, inputs, solution, errors.models)):
        warnings.warn(f"The guarantee covers u = 0 only: {cause}.", stacklevel=2)
    return design


def _limit(longrun: Any, problem: Problem) -> float | None:
    """The checked bound on the long-run norm, or None if there is none."""
    if longrun is None:
        return None
    limit = checks.scalar(longrun, "longrun", 0, infinite=True)
    if limit == 0:
        raise ControlArgument("longrun must be positive; got 0.")
    if problem.N is None:
        raise ControlArgument(
            "longrun needs a finite horizon N. Without N the long-run norm is the one that is "
            "minimised, and gamma bounds it."
        )
    if not problem.is_time_invariant:
        raise ControlArgument(
            "longrun needs a time-invariant plant and a constant filter, since nothing else is "
            "defined past step N. Leave out longrun, or varying."
        )
    return limit if limit < math.inf else None


def _confirm_limit(lasting: float | None, limit: float | None, method: str) -> None:
    if limit is None or (lasting is not None and lasting <= limit * (1 + 2 * LIMIT_SLACK)):
        return
    if method == "lmi" and lasting is not None:
        raise InfeasibleError(
            f"longrun = {limit:.7g} cannot be met by the LMI filter, whose long-run norm is "
            f'{lasting:.7g}. Raise it, or try method="auto".'
        )
    raise SolverError(
        "The filter's long-run norm could not be confirmed: its error system is ill-conditioned. "
        "Lower longrun, or leave out N."
    )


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


def _input_leak(
    problem: Problem,
    plants: list[Model],
    inputs: tuple[int, ...],
    solution: Solution,
    errors: list[Model],
) -> str | None:
    """Why the known inputs reach the error, if they do."""
    if any(error.is_noisy for error in errors):
        return "multiplicative noise carries the known inputs into the error"
    columns = [*range(problem.n), *(problem.n + index for index in inputs)]
    first, *others = (np.asarray(plant.blocks.source)[:, 0][..., columns] for plant in plants)
    if any((other != first).any() for other in others):
        return "the plants respond differently to the known inputs, and the filter copies the first"
    is_copy = errors[0].nstates <= problem.order and (problem.varying or len(first) == 1)
    if not is_copy and not solution.needs_copy:
        return "this filter is not a copy of the plant, so the known inputs reach the error"
    return None
