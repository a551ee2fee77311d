"""The one internal form of a linear system, whatever the user passed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import control
import numpy as np

from .checks import Array
from .schedule import Schedule


@dataclass(frozen=True)
class Noise:
    """What multiplies each noise term: a product of independent sources of mean 0, variance 1.

    A source is Gaussian (None) or a standardised Bernoulli variable (its probability).
    `factors` lists the sources of each term. Distinct products are uncorrelated.
    """

    sources: tuple[float | None, ...] = ()
    factors: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class Model:
    """``[x+; y] = (S_0 + sum_i xi_i S_i) [x; w]`` with ``S_i = [A_i B_i; C_i D_i]``.

    `blocks` holds the ``S_i`` of each instant, shape ``(1 + terms, n + p, n + m)``. With
    ``dt = 0`` the left side is ``[dx/dt; y]``. Unlike a `StateSpace`, a model pickles.
    """

    blocks: Schedule
    dt: float | bool
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    noise: Noise = field(default_factory=Noise)

    @classmethod
    def build(
        cls,
        blocks: Schedule,
        nstates: int,
        dt: float | bool,
        *,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        noise: Noise | None = None,
    ) -> "Model":
        """A model whose unnamed signals get python-control's default names."""
        _, rows, columns = blocks.shape
        return cls(
            blocks,
            dt,
            tuple(states or numbered("x", nstates)),
            tuple(inputs or numbered("u", columns - nstates)),
            tuple(outputs or numbered("y", rows - nstates)),
            noise or Noise(),
        )

    @classmethod
    def constant(
        cls, A: Array, B: Array, C: Array, D: Array, dt: float | bool, **names: Any
    ) -> "Model":
        """A time-invariant model without multiplicative noise, from checked arrays."""
        return cls.build(Schedule.constant(join(A, B, C, D)[None]), len(A), dt, **names)

    @property
    def nstates(self) -> int:
        return len(self.states)

    @property
    def ninputs(self) -> int:
        return len(self.inputs)

    @property
    def noutputs(self) -> int:
        return len(self.outputs)

    @property
    def is_discrete(self) -> bool:
        return self.dt != 0

    @property
    def is_constant(self) -> bool:
        return self.blocks.is_constant

    @property
    def is_noisy(self) -> bool:
        return self.blocks.shape[0] > 1

    def matrices(self, instant: float = 0) -> tuple[Array, Array, Array, Array]:
        """Copies of the mean ``(A, B, C, D)`` at one step or time."""
        A, B, C, D = split(self.blocks.at(instant)[0], self.nstates)
        return A.copy(), B.copy(), C.copy(), D.copy()

    def statespace(self) -> control.StateSpace:
        """The mean matrices of the first instant as a python-control system."""
        return control.StateSpace(
            *self.matrices(),
            self.dt,
            states=_plain(self.states),
            inputs=_plain(self.inputs),
            outputs=_plain(self.outputs),
            remove_useless_states=False,
        )


def _plain(labels: Sequence[str]) -> list[str] | int:
    """Names that python-control accepts: distinct, and free of dots."""
    names = [label.replace(".", "_") for label in labels]
    if len(set(names)) < len(names):
        names = [f"{label}_{index}" for index, label in enumerate(names)]
    return names or 0


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """``prefix[0]``, ``prefix[1]``, ..."""
    return tuple(f"{prefix}[{index}]" for index in range(count))


def split(blocks: Array, n: int) -> tuple[Array, Array, Array, Array]:
    """Views of A, B, C, D in ``[A B; C D]``, which may have leading axes."""
    return blocks[..., :n, :n], blocks[..., :n, n:], blocks[..., n:, :n], blocks[..., n:, n:]


def join(A: Array, B: Array, C: Array, D: Array) -> Array:
    """``[A B; C D]``, with any leading axes broadcast."""
    leading = np.broadcast_shapes(*(part.shape[:-2] for part in (A, B, C, D)))
    n, (p, m) = A.shape[-1], D.shape[-2:]
    blocks = np.empty((*leading, n + p, n + m))
    for view, part in zip(split(blocks, n), (A, B, C, D), strict=True):
        view[...] = part
    return blocks
