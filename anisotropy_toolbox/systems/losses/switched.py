"""The form in which users get a system with links."""

from dataclasses import dataclass

from .. import checks
from ..checks import Array
from ..model import Model, split
from .chain import LossChain
from .link import Link


@dataclass(frozen=True, eq=False, repr=False)
class SwitchedSystem:
    """A discrete linear system whose matrices switch with the losses of its links.

    It is a Markov jump system. `errorsys` with ``link=`` makes one, and `anorm`, `worstcase`,
    `anibound` and `simulate` take it.

    Attributes
    ----------
    links : tuple of Link
    depth : int
        How many of each link's latest losses the matrices depend on.
    nmodes : int
        The number of sets of matrices. With one link, mode ``j <= depth`` is an arrival after
        ``j`` losses, and mode ``depth + 1 + j`` is a loss after ``j`` losses.
    dt : float or True
    nstates, ninputs, noutputs : int
    state_labels, input_labels, output_labels : list of str

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> plant = (1, [1, 0], [1, 1], [[0, 0], [0, 1]])
    >>> error = at.errorsys(plant, 1, (0.4, 0.6, 1, 0), link=at.Link(0.9))
    >>> [error.matrices(mode)[0].item() for mode in range(error.nmodes)]
    [0.4, 1.0]
    """

    _modes: Model  # its blocks hold one [A B; C D] for each mode, in the place of noise terms
    _chain: LossChain

    @property
    def links(self) -> tuple[Link, ...]:
        return self._chain.links

    @property
    def depth(self) -> int:
        return self._chain.depth

    @property
    def nmodes(self) -> int:
        return self._chain.nmodes

    @property
    def dt(self) -> float | bool:
        return self._modes.dt

    @property
    def nstates(self) -> int:
        return self._modes.nstates

    @property
    def ninputs(self) -> int:
        return self._modes.ninputs

    @property
    def noutputs(self) -> int:
        return self._modes.noutputs

    @property
    def state_labels(self) -> list[str]:
        return list(self._modes.states)

    @property
    def input_labels(self) -> list[str]:
        return list(self._modes.inputs)

    @property
    def output_labels(self) -> list[str]:
        return list(self._modes.outputs)

    def matrices(self, mode: int = 0, k: int = 0) -> tuple[Array, Array, Array, Array]:
        """``(A, B, C, D)`` in one mode, at step `k` if the system also varies with time."""
        blocks = self._modes.blocks
        step = checks.integer(k, "k", 0, float("inf") if blocks.steps is None else blocks.steps - 1)
        block = blocks.at(step)[checks.integer(mode, "mode", 0, self.nmodes - 1)]
        return split(block.copy(), self.nstates)

    def __repr__(self) -> str:
        return (
            f"<SwitchedSystem: {self.nstates} states, {self.ninputs} inputs, {self.noutputs} "
            f"outputs, {self.nmodes} modes, {', '.join(map(repr, self.links))}, dt={self.dt}>"
        )
