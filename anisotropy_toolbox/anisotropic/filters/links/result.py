"""The result of `anifilt` with ``link=``."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....estimation.estimate import Estimate
from ....estimation.fixed import Figure, FixedGain, Switching
from ....estimation.protocol import Estimator
from ....estimation.record import Signals, check_record
from ....numerics.realizations import block_scales, rescaled
from ....systems.checks import Array
from ....systems.losses.chain import LossChain
from ....systems.losses.link import Link
from ....systems.losses.switched import SwitchedSystem
from ....systems.model import Model
from ....systems.schedule import Schedule
from ...norm.horizon import analysed
from ...norm.stationary import UnstableError
from ...norm.switched import MAX_ORDER, time_constant
from ..problem import partition
from ..result import DesignInfo
from ..summary import duration
from .equations import observer_matrices
from .error import switched_error
from .riccati import error_covariances
from .stream import LinkStream


@dataclass(frozen=True, eq=False, repr=False)
class LinkDesign(Estimator):
    """The result of `anifilt` with ``link=``. It unpacks as ``filt, err, gamma, info``.

    The filter is an observer whose gains switch with the losses.

    Attributes
    ----------
    filter : SwitchedSystem
        From ``[u; y]`` to the estimate of ``z``. Give it to `errorsys` with another link or plant
        to find its norm there.
    error : SwitchedSystem
        From ``w`` to the error.
    gamma : float
        The anisotropic norm of `error`, which averages over the losses.
    info : DesignInfo
        Its ``H`` and ``G`` have a last axis for the mode: with one link, ``H[:, :, j]`` is the gain
        after ``j`` losses. No causal filter of this form has a norm below its ``lower``.
    links : tuple of Link
    depth : int
        Up to how many of each link's latest losses the gains depend on.
    a : float
    N : int or None
    form : str
    """

    gamma: float
    a: float
    N: int | None
    form: str
    _plant: Model
    _known: tuple[int, ...]
    _chain: LossChain
    _gains: Array  # [H; G] for each mode
    _lower: float | None = None
    _method: str = "refined"

    _kind = "anilink"
    _state_is_estimate = False
    _options = ("x0",)

    @property
    def links(self) -> tuple[Link, ...]:
        return self._chain.links

    @property
    def depth(self) -> int:
        return self._chain.depth

    @cached_property
    def _disturbed(self) -> Model:
        """The plant without its known inputs."""
        return partition(self._plant, self._chain.ny, self._known)[2]

    @cached_property
    def _model(self) -> Array:
        """From ``[x; u]`` to ``[x+; z; y]``."""
        n = self._plant.nstates
        return self._plant.blocks.at(0)[0].take([*range(n), *(n + i for i in self._known)], axis=1)

    @property
    def _signals(self) -> Signals:
        plant = self._plant
        u = tuple(plant.inputs[index] for index in self._known)
        return Signals(plant.dt, y=plant.outputs[-self._chain.ny :], u=u)

    @property
    def _estimates(self) -> tuple[str, ...]:
        return tuple(f"{name}_hat" for name in self._plant.outputs[: -self._chain.ny])

    @property
    def filter(self) -> SwitchedSystem:
        plant, signals = self._plant, self._signals
        blocks = observer_matrices(self._model, self._model.shape[1], self._gains)
        names = plant.states, signals.u + signals.y, self._estimates
        return SwitchedSystem(Model(Schedule.constant(blocks), plant.dt, *names), self._chain)

    @property
    def error(self) -> SwitchedSystem:
        K = observer_matrices(self._model, self._plant.nstates, self._gains)
        return switched_error(self._disturbed, self._chain, Schedule.constant(K))

    @property
    def info(self) -> DesignInfo:
        n, ny = self._plant.nstates, self._chain.ny
        W, F, Gamma = np.split(self._model[:, :n].copy(), [n, -ny])
        H, G = np.split(np.moveaxis(self._gains, 0, 2).copy(), [n])
        solver = "riccati" if self._method == "riccati" else "bfgs"
        return DesignInfo(W, H, F, G, Gamma, None, self._lower, self._method, solver)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.filter, self.error, self.gamma, self.info))

    def run(self, y: Any, u: Any = None, *, x0: Any = None) -> Estimate:
        """Filter a record, switching the gains as samples are lost.

        It warns if the losses are so much worse than the links' that the expected error is far
        past the guarantee, on average or during an outage that the links all but rule out.

        Parameters
        ----------
        y, u : array_like, shape (signals, time)
            The measurements, and the known inputs if there are any. A link counts as lost at a
            step where any of its measurements is NaN, and then none of them is used.
        x0 : array_like, optional
            The filter's first state; zero by default.

        Returns
        -------
        Estimate
            ``z`` is the estimate. ``x`` is the filter's state, before each step's measurement.
        """
        t, y, u = check_record(self._signals, None, y, u)
        x, z = self.stream(x0=x0)._advance(y, u)
        labels = {"x": self._plant.states, "z": self._estimates}
        return Estimate(t, x=x.T.copy(), z=z.T.copy(), missing=np.isnan(y.T), labels=labels)

    def stream(self, *, x0: Any = None) -> LinkStream:
        """A filter to feed sample by sample, with ``step(y_k, u_k)``; it works as `run` does."""
        plant = self._disturbed.blocks.at(0)[0]
        return LinkStream(
            self._model, plant, self._gains, self._chain, self._signals, self.gamma, x0
        )

    def _run_table(self, t: Array, columns: dict[str, Array], **options: Any) -> Estimate:
        return self.run(**columns, **options)

    def _fixed_gain(self) -> FixedGain:
        chain, links = self._chain, len(self.links)
        counts = np.indices([chain.depth + 1] * links).reshape(links, -1)[::-1].T[:, None]
        lost = np.arange(2**links)[:, None] >> np.arange(links) & 1
        following = chain.mode(0 * lost, lost * (counts + 1))
        horizon = "" if self.N is None else f" over N = {self.N}"
        return FixedGain(
            "Anisotropic filter for lossy links",
            self._signals,
            self._estimates,
            self._model[None, : -chain.ny],
            self._gains[None],
            self._model[None, -chain.ny :],
            Figure(
                f"anisotropic norm of the error at a = {self.a:g}{horizon}", self.gamma, self._norm
            ),
            f"The norm holds for {self._links_text}, with each lost sample passed as NaN.",
            switching=Switching(
                tuple(link.outputs for link in self.links), chain.mode(lost, counts), following
            ),
        )

    def _norm(self, step: FixedGain) -> float:
        """The norm of the same filter with other coefficients."""
        plant, n = self._disturbed.blocks.first(1, "plant"), self._plant.nstates
        errors = [step.error_blocks(plant, n, mode) for mode in range(self._chain.nmodes)]
        if errors[0][1] * self._chain.nhistories > MAX_ORDER:  # Take the plant as copied exactly.
            errors = [(blocks[:, :, n:, n:], n) for blocks, _ in errors]
        modes = Schedule.constant(np.concatenate([blocks[0] for blocks, _ in errors]))
        error = replace(self.error, _modes=Model.build(modes, errors[0][1], self._plant.dt))
        try:
            return math.sqrt(analysed(error, self.N).gram().optimum(self.a).upper)
        except UnstableError:
            return math.inf

    def _white_variances(self) -> Array:
        """The mean variances of the state's error under white noise; none is left at exactly 0."""
        n, plant = self._plant.nstates, self._disturbed.blocks.at(0)[0]
        scales = block_scales(plant[None, None], n)
        gains = self._gains[:, :n] / scales[:, None]
        P = error_covariances(rescaled(plant, scales), n, self._chain, gains)
        variances = np.einsum("c,cii->i", self._chain.transitions.stationary, P)
        return scales**2 * np.maximum(variances, 1e-12 * variances.max(initial=0))

    @property
    def _links_text(self) -> str:
        return ", ".join(repr(link) for link in self.links)

    def __repr__(self) -> str:
        horizon = "per step, infinite horizon" if self.N is None else f"N = {self.N}"
        lines = [
            f"Anisotropic filter: {self.form} form, switched, order {self._plant.nstates}",
            f"  {self._links_text}; depth {self.depth}",
            f"  a = {self.a:g}, {horizon}; method {self._method}",
            f"  norm         {self.gamma:.7g}",
        ]
        if self._lower is not None:
            gap = 100 * (1 - self._lower / self.gamma) if self.gamma > 1e-12 else 0.0
            lines += [
                f"  lower bound  {self._lower:.7g} for filters of any depth; loose for long bursts",
                f"  gap          at most {gap:.2f} %",
            ]
        slowest = duration(time_constant(self.error), self._plant.dt)
        return "\n".join([*lines, f"  slowest time constant  {slowest}"])
