"""`anifilt` with ``link=``."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from control import ControlArgument

from ....errors import InfeasibleError, SolverError
from ....numerics.observability import hidden_modes
from ....systems import checks
from ....systems.checks import Array
from ....systems.losses.chain import LossChain
from ....systems.losses.link import checked_links
from ....systems.progress import progress_bar
from ...norm.horizon import analysed, warn_of_rounding
from ...norm.stationary import UnstableError
from ...norm.switched import MAX_ORDER, require_affordable
from ..cautions import SlowFilterWarning
from ..optimal import require_detectable
from ..problem import Problem, normalize, pose
from .error import require_plain
from .lower import lower_bound
from .refine import Gains
from .result import LinkDesign
from .riccati import least_squares_gains, too_poor

DEFAULT_DEPTH = 3


def design_for_link(
    plant: Any,
    nmeas: Any,
    a: Any,
    N: Any,
    *,
    link: Any,
    depth: Any,
    form: Any,
    varying: Any,
    gamma: Any,
    known: Any,
    method: Any,
    maxiter: Any,
    progress: Any,
) -> LinkDesign:
    """Check the arguments of `anifilt`, design the gains of each mode, and find their norm."""
    problem, model, inputs = pose(plant, nmeas, a, N, form, varying, known)
    require_plain(model)
    if problem.varying or not model.is_constant:
        raise ControlArgument(
            "link needs a time-invariant plant and varying=False: the gains depend on the losses "
            "alone. kalmem takes a time-varying plant with any pattern of NaN."
        )
    if problem.form == "static" or checks.choice(method, "method", ("auto", "lmi")) == "lmi":
        raise ControlArgument('link needs method="auto", and form="current" or form="delayed".')
    target = math.inf if gamma is None else checks.scalar(gamma, "gamma", 0, infinite=True)
    maxiter = None if maxiter is None else checks.integer(maxiter, "maxiter")
    chain = _chain(problem, checked_links(link, model.outputs[-problem.ny :]), depth)
    scaled, units = normalize(problem)
    require_detectable(scaled)
    with progress_bar(progress, "anifilt") as advance:
        gains, method = _best_gains(scaled, chain, maxiter, advance)
    restored = gains * np.append(units.x, [units.z] * problem.nz)[:, None] / units.y
    design = LinkDesign(
        math.inf, problem.a, problem.N, problem.form, model, inputs, chain, restored
    )
    system = analysed(design.error, problem.N)
    try:
        gram = system.gram()
    except UnstableError:
        raise SolverError("The best gains found are too near the limit of stability.") from None
    warn_of_rounding(gram, "the error system")
    norm = math.sqrt(gram.optimum(problem.a, system.tolerance).upper)
    lower = min(units.z * math.sqrt(lower_bound(scaled, chain, gram)), norm)
    if norm > target:
        raise InfeasibleError(
            f"gamma = {target:.7g} cannot be met by this design: the best gains found have the "
            f"norm {norm:.7g}, and no filter is below {lower:.7g}. Raise gamma or depth, or "
            "improve the link."
        )
    return replace(design, gamma=norm, _lower=lower, _method=method)


def _chain(problem: Problem, links: Any, depth: Any) -> LossChain:
    """The chain at the depth asked for; the default is lowered where it is past the limit."""
    asked = chain = LossChain(links, problem.ny, checks.integer(depth, "depth"))
    while chain.depth and asked.depth == DEFAULT_DEPTH and problem.n * chain.nhistories > MAX_ORDER:
        chain = replace(chain, depth=chain.depth - 1)
    require_affordable(chain, problem.n, "Lower depth, use fewer links, or reduce the plant.")
    if chain is not asked:
        warnings.warn(
            f"depth is lowered to {chain.depth}: {problem.n} states times the {asked.nhistories} "
            f"histories of losses at depth {asked.depth} is past the limit of {MAX_ORDER}.",
            stacklevel=4,
        )
    return chain


def _best_gains(
    problem: Problem, chain: LossChain, maxiter: int | None, advance: Callable[[], object]
) -> tuple[Array, str]:
    """The gains for a normalised problem, and the method's name."""
    plant, n = problem.blocks[0, 0], problem.n
    # Left alone, the gain of a mode that no noise drives and that does not decay would tend to 0.
    undriven = (np.abs(np.abs(hidden_modes(plant[:n, :n].T, plant[:n, n:].T)) - 1) < 1e-6).any()
    noisy = np.hstack([plant, 1e-3 * np.eye(len(plant), n)]) if undriven else plant
    found = least_squares_gains(noisy, n, chain, problem.form == "delayed")
    if found is None:
        raise too_poor(noisy, n, chain)
    gains, is_exact = found
    if is_exact and problem.a == 0 and problem.N is None and not undriven:
        return gains, "riccati"
    if undriven and problem.N is None:
        warnings.warn(
            "No noise drives one of the plant's modes on the unit circle, so the filter is slow to "
            "forget a wrong start. Print the design for its time constant. Noise shortens it.",
            SlowFilterWarning,
            stacklevel=4,
        )
    # A finite horizon does not punish a slowly diverging error either.
    guarded = bool(undriven) or problem.N is not None
    family = Gains(problem, chain)
    gains = family.slowed(gains) if undriven else gains
    return family.refined(gains, maxiter, guarded, advance), "refined"
