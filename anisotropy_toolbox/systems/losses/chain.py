"""The Markov chain of several links' losses, and the modes of a filter that follows them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..checks import Array
from .link import Link


class Transitions(NamedTuple):
    """The chain's possible steps from one history to the next, with one entry for each step.

    A history holds, for each link, the number of samples that were lost just before.
    """

    source: Array  # the history before the step
    target: Array  # the history after it
    lost: Array  # (transitions, links): which links lose their sample
    counts: Array  # (transitions, links): the losses just before
    forward: Array  # the probability of the step, given its source
    backward: Array  # the probability of the step, given its target
    weight: Array  # the stationary probability of the step
    stationary: Array  # the stationary probability of each history

    def into(self, values: Array) -> Array:
        """For each history, the sum of `values` over the transitions that lead to it."""
        return sum_by(self.target, values, len(self.stationary))


def sum_by(groups: Array, values: Array, count: int) -> Array:
    """Add up the entries of a stack that belong to the same one of `count` groups."""
    flat = values.reshape(len(values), -1)
    width = flat.shape[1]
    places = (groups[:, None] * width + np.arange(width)).ravel()
    return np.bincount(places, flat.ravel(), count * width).reshape(count, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class LossChain:
    """Independent `links` that carry some of `ny` measurements, as a filter sees them.

    The filter counts each link's latest losses up to `depth`, starting from none. With ``L``
    links, its mode is ``sum (2^l (depth + 1)^L lost[l] + (depth + 1)^l count[l])`` over the links.
    """

    links: tuple[Link, ...]
    ny: int
    depth: int

    @property
    def nmodes(self) -> int:
        return (2 * (self.depth + 1)) ** len(self.links)

    @property
    def nhistories(self) -> int:
        """How many histories the chain has at most, found without building it."""
        return math.prod(self._memory(link) + 1 for link in self.links)

    @property
    def is_observed(self) -> bool:
        """Whether the filter's counts hold all that the past says about the losses to come."""
        return all(self._memory(link) == self.depth for link in self.links)

    @property
    def _loss_chances(self) -> tuple[Array, Array]:
        """Each link's probability of a loss after an arrival, and after a loss."""
        chances = np.array([link._loss_chances for link in self.links])
        return chances[:, 0], chances[:, 1]

    def _memory(self, link: Link) -> int:
        after_arrival, after_loss = link._loss_chances
        return max(self.depth, int(abs(after_arrival - after_loss) > 1e-15))

    def mode(self, lost: Array, counts: Array) -> Array:
        """The filter's mode, for arrays whose last axis runs over the links."""
        places, base = np.arange(len(self.links)), self.depth + 1
        history = np.minimum(counts, self.depth) @ base**places
        return lost @ 2**places * base ** len(places) + history

    @cached_property
    def received(self) -> Array:
        """Which measurements arrive in each mode, shape (modes, ny)."""
        patterns = np.arange(self.nmodes) // (self.depth + 1) ** len(self.links)
        received = np.ones((self.nmodes, self.ny), dtype=bool)
        for place, link in enumerate(self.links):
            received[:, link.outputs] = (patterns >> place & 1 == 0)[:, None]
        return received

    @cached_property
    def modes(self) -> Array:
        """The mode of each transition at the steps ``0..depth``; the last row holds from then on.

        The links are stationary from step 0, but the filter has not seen the losses before it.
        """
        steps = self.transitions
        seen = np.minimum(steps.counts, np.arange(self.depth + 1)[:, None, None])
        return self.mode(steps.lost, seen)

    @cached_property
    def transitions(self) -> Transitions:
        memories = np.array([self._memory(link) for link in self.links])
        size = len(memories)
        grid = np.indices((*(memories + 1), *[2] * size)).reshape(2 * size, -1).T
        counts, lost = grid[:, :size], grid[:, size:].astype(bool)
        after_arrival, after_loss = self._loss_chances
        p = np.array([link.p for link in self.links])
        chance = np.where(counts > 0, after_loss, after_arrival)
        forward = np.where(lost, chance, 1 - chance).prod(axis=1)
        # The stationary probability that a link has just lost at least, or exactly, that many.
        at_least = np.where(counts > 0, (1 - p) * after_loss ** np.maximum(counts - 1, 0), 1)
        exactly = np.where(counts > 0, at_least * (1 - after_loss), p)
        weight = forward * np.where(counts < memories, exactly, at_least).prod(axis=1)
        ends = (counts, np.where(lost, np.minimum(counts + 1, memories), 0))
        source, target = (np.ravel_multi_index(tuple(end.T), memories + 1) for end in ends)
        histories = np.intersect1d(source[weight > 0], target[weight > 0])
        kept = (weight > 0) & np.isin(source, histories) & np.isin(target, histories)
        source, target = (np.searchsorted(histories, end[kept]) for end in (source, target))
        weight, stationary = weight[kept], np.bincount(target, weight[kept])
        backward = weight / stationary[target]
        return Transitions(
            source, target, lost[kept], counts[kept], forward[kept], backward, weight, stationary
        )

    def draw(self, size: tuple[int, int], rng: np.random.Generator) -> Array:
        """Stationary losses for `size` = (steps, runs), with a last axis for the links."""
        after_arrival, after_loss = self._loss_chances
        uniform = rng.random((*size, len(self.links)))
        if_arrived, if_lost = uniform < after_arrival, uniform < after_loss
        if_arrived[0] = if_lost[0] = uniform[0] >= [link.p for link in self.links]
        # Where the two outcomes differ, a step repeats the one before it, or else reverses it.
        since = _steps_since(if_arrived == if_lost)
        decided = np.take_along_axis(if_lost, _indices(since) - since, axis=0)
        return decided ^ ((since % 2 == 1) & (after_arrival > after_loss))

    def counts_after(self, lost: Array, before: Array | int = 0) -> Array:
        """The losses in a row before each step of `lost`, and after the last; time is first."""
        since = _steps_since(np.concatenate([np.ones_like(lost[:1]), ~lost]))
        return since + np.where(since == _indices(since), before, 0)


def _indices(array: Array) -> Array:
    return np.arange(len(array)).reshape(-1, *[1] * (array.ndim - 1))


def _steps_since(marked: Array) -> Array:
    """How many steps ago each entry was last marked; the first step must be."""
    steps = _indices(marked)
    return steps - np.maximum.accumulate(np.where(marked, steps, 0), axis=0)
