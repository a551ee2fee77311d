"""What the plant and its continuous channel do between the nodes of a timeline."""

from functools import partial

import numpy as np
from control import ControlArgument

from ...numerics.covariances import is_singular, product, unit_rows
from ...systems.checks import Array
from ..problem import Problem
from ..recursion import batch_size
from .intervals import (
    NODES,
    STAGES,
    Flow,
    Interval,
    collocate,
    constant_intervals,
    fastest_growth,
    fastest_rate,
)
from .mesh import Pieces, constant_mesh, varying_mesh


def correlated_part(G: Array, F: Array) -> Array:
    """The part of the process noise ``G e`` that the measurement noise ``F e`` determines."""
    if not (G @ F.mT).any():
        return np.zeros(G.shape)
    rows = unit_rows(F)
    part = G @ np.linalg.pinv(rows, 1e-12) @ rows
    return np.where(np.abs(G - part) < 1e-12 * np.abs(G).max(axis=-1, keepdims=True), G, part)


def flow_at(problem: Problem, T: Array, instants: Array, independent: bool = False) -> Flow:
    """The flow at instants of any shape, for the signals ``[u; y]`` and the channels ``T y``.

    `independent` leaves out the process noise that is correlated with the noise of ``y``.
    """
    A, B, G, H, D, F, _ = problem.equations(instants.ravel().tolist())
    G = G - correlated_part(G, F) if independent else G
    F = product(T, F)
    if is_singular(F):
        raise ControlArgument(
            "RN must be positive definite on the sound channels of a continuous plant (counting "
            "process noise that feeds through); it is singular. An exact continuous measurement "
            "would have to be differentiated: give it a small intensity, or use `sampled`."
        )
    B = np.concatenate([B, np.zeros((*B.shape[:2], T.shape[1]))], axis=2)
    D = np.concatenate([T @ D, np.broadcast_to(-T, (len(D), *T.shape))], axis=2)
    leading = instants.shape if not problem.is_constant else (1,) * instants.ndim
    return Flow(*(M.reshape(*leading, *M.shape[1:]) for M in (A, B, G, product(T, H), D, F)))


class Flows:
    """Meshes and intervals for the channels ``T y``. A constant plant's are computed once."""

    def __init__(self, problem: Problem, T: Array, independent: bool) -> None:
        self.problem, self.T = problem, T
        self.flow_at = partial(flow_at, problem, T, independent=independent)
        model = problem.model
        side = STAGES * (model.nstates + model.noutputs + model.ninputs)
        self.batch = batch_size((side + 4 * model.nstates * len(problem.instants)) ** 2)
        self.known: dict[float, Interval] = {}
        if problem.is_constant:
            self.flow = self.flow_at(np.zeros((1, 1)))
            self.rate, self.growth = fastest_rate(self.flow), fastest_growth(self.flow)

    def mesh(self, starts: Array, lengths: Array) -> Pieces:
        if self.problem.is_constant:
            return constant_mesh(self.growth, lengths)
        return varying_mesh(self.flow_at, starts, lengths, self.batch)

    def intervals(self, starts: Array, lengths: Array) -> Interval:
        """One interval for each piece."""
        if not self.problem.is_constant:
            return self._compute(starts, lengths)
        distinct, which = np.unique(lengths, return_inverse=True)
        if len(distinct) > 1:
            table = self._compute(distinct, distinct)
        else:  # a stream asks for the same few lengths again and again
            if distinct[0] not in self.known:
                if len(self.known) >= 32:
                    self.known.clear()
                self.known[distinct[0]] = self._compute(distinct, distinct)
            table = self.known[distinct[0]]
        return Interval(*(part[which] for part in table))

    def _compute(self, starts: Array, lengths: Array) -> Interval:
        found = []
        for k in range(0, len(lengths), self.batch):
            begin, length = starts[k : k + self.batch], lengths[k : k + self.batch]
            if self.problem.is_constant:
                found.append(constant_intervals(self.flow, self.rate, length))
            else:
                instants = begin[:, None] + length[:, None] * NODES
                found.append(collocate(self.flow_at(instants), length))
        return Interval(*map(np.concatenate, zip(*found, strict=True)))


def mesh_of(flows: list[Flows], nodes: Array, pattern: Array) -> Pieces:
    """The pieces from each node to the next under ``flows[pattern]``, and an empty last one."""
    found = [Pieces(np.array([len(nodes) - 1]), np.zeros(1), np.zeros(1))]
    for index in np.unique(pattern[:-1]):
        chosen = np.flatnonzero(pattern[:-1] == index)
        mesh = flows[index].mesh(nodes[chosen], nodes[chosen + 1] - nodes[chosen])
        found.append(mesh._replace(owner=chosen[mesh.owner]))
    owner, offset, length = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(owner, kind="stable")
    return Pieces(owner[order], offset[order], length[order])


def intervals_of(flows: list[Flows], starts: Array, lengths: Array, pattern: Array) -> Interval:
    """The interval of each piece under ``flows[pattern]``; zeros for a piece of no length."""
    problem, n = flows[0].problem, flows[0].problem.model.nstates
    states = n * (1 + len(problem.instants))
    width = states + 2 * (len(problem.known) + problem.model.noutputs)
    shapes = (states, width), (n, width), (n, n)
    result = Interval(*(np.zeros((len(starts), *shape)) for shape in shapes))
    for index in np.unique(pattern[lengths > 0]):
        chosen = (pattern == index) & (lengths > 0)
        found = flows[index].intervals(starts[chosen], lengths[chosen])
        for part, value in zip(result, found, strict=True):
            part[chosen] = value
    return result
