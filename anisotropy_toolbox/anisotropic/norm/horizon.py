"""The arguments that the anisotropic functions share: a system, a level and a horizon."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

from control import ControlArgument, ControlDimension

from ...numerics.realizations import block_scales, rescaled
from ...systems import checks
from ...systems.checks import Array
from ...systems.convert import as_model
from ...systems.losses.chain import LossChain
from ...systems.losses.switched import SwitchedSystem
from ...systems.model import Model
from .finite.gram import FiniteGram
from .gram import Gram
from .stationary import StationaryGram
from .switched import equivalent, require_affordable

MAX_STATES = 2000
MAX_STEPS = 10**7
MAX_WORK = 1e13
"""The most that ``(N + 1) (n + m)^3`` may be: such a sweep takes some ten minutes."""


def level(a: Any) -> float:
    """An anisotropy level, from 0 to infinity."""
    return checks.scalar(a, "a", 0, infinite=True)


def on_horizon(sys: Any, N: Any, name: str = "sys") -> tuple[Model, Array, int | None]:
    """The model, its stack of blocks, and the last step (None on the infinite horizon)."""
    return _on_horizon(as_model(sys, name), N, name)


def _on_horizon(model: Model, N: Any, name: str) -> tuple[Model, Array, int | None]:
    if model.ninputs == 0 or model.noutputs == 0:
        raise ControlDimension(
            f"{name} must have inputs and outputs; got {model.ninputs} and {model.noutputs}."
        )
    if model.nstates > MAX_STATES:
        raise ControlArgument(
            f"{name} has {model.nstates} states, past the limit of {MAX_STATES}. Reduce it first, "
            "for instance with control.balred."
        )
    if N is not None and checks.scalar(N, "N", 0, infinite=True) == math.inf:
        N = None
    elif N is None and model.blocks.steps is not None:
        N = model.blocks.steps - 1
    if N is None:
        if not model.is_constant:
            raise ControlArgument(f"{name} varies with time, so it needs a finite horizon. Give N.")
        return model, model.blocks.first(1, name), None
    last = checks.integer(N, "N")
    if last > MAX_STEPS or (last + 1) * (model.nstates + model.ninputs) ** 3 > MAX_WORK:
        raise ControlArgument(
            f"The horizon N = {last:g} is past the limit on memory and time for {model.nstates} "
            f"states (N at most {MAX_STEPS:g}, and N (states + inputs)^3 at most {MAX_WORK:g}). "
            "Shorten it, or leave N out for a time-invariant system."
        )
    return model, model.blocks.first(last + 1, name), last


def gram_of(blocks: Array, n: int, N: int | None, *, condition: bool = True) -> Gram:
    """The Gram operator on either horizon; without `condition`, in the given coordinates."""
    if N is None:
        return StationaryGram(blocks, n, condition=condition)
    return FiniteGram(blocks, n, N, condition=condition)


@dataclass(frozen=True)
class Analysed:
    """A system on its horizon. With a `chain`, `blocks` has modes in the place of noise terms."""

    model: Model
    blocks: Array
    N: int | None
    chain: LossChain | None = None

    def gram(self) -> Gram:
        """The Gram operator; it raises `UnstableError` where there is none."""
        blocks, n = self.blocks, self.model.nstates
        if self.chain is not None:
            blocks, n = equivalent(self.chain, rescaled(blocks, block_scales(blocks, n)), n, self.N)
        return gram_of(blocks, n, self.N)

    @property
    def tolerance(self) -> float:
        """For the search. A finite horizon with links gets a digit more, at little cost."""
        return 1e-8 if self.chain is None or self.N is None else 1e-9

    @property
    def instability(self) -> str:
        """The sentences that say why the norm is infinite."""
        kind = "mean-square stable" if self.model.is_noisy else "stable"
        advice = "" if self.chain is None else " anifilt with link= finds gains that suit the link."
        return (
            f"sys is not {kind}, so its norm on the infinite horizon is infinite. Give N for a "
            f"finite horizon.{advice}"
        )


def analysed(sys: Any, N: Any) -> Analysed:
    """As `on_horizon`, for the functions that also take a system with links."""
    if not isinstance(sys, SwitchedSystem):
        return Analysed(*on_horizon(sys, N))
    chain, order = sys._chain, sys.nstates * sys._chain.nhistories
    require_affordable(
        chain, sys.nstates, "Reduce the plant, or let fewer links carry its outputs."
    )
    found = Analysed(*_on_horizon(sys._modes, N, "sys"), chain)
    if found.N is not None and (found.N + 1) * (order + sys.ninputs) ** 3 > MAX_WORK:
        raise ControlArgument(
            f"The horizon N = {found.N:g} is past the limit on time for {sys.nstates} states and "
            f"{chain.nhistories} histories of losses. Shorten it, or leave N out."
        )
    return found


def warn_of_rounding(gram: Gram, name: str = "sys") -> None:
    """Tell a public function's caller that the norm has fewer digits than promised."""
    if gram.rounding > 1e-6:
        warnings.warn(
            f"The realisation of {name} is ill-conditioned: rounding may have changed the norm by "
            f"about {gram.rounding:.0e} of its value. Build it from low-order sections, or remove "
            "the modes that cancel.",
            stacklevel=3,
        )
