"""From a filter's matrices to the result that the user gets."""

import numpy as np

from ...systems.checks import Array
from ...systems.model import Model, split
from ...systems.schedule import Schedule
from .optimal import Solution
from .problem import Problem
from .result import DesignInfo, FilterDesign


def schedule_of(problem: Problem, array: Array) -> Schedule:
    """A stack of a filter's matrices as a function of the step."""
    return Schedule.stored(array) if problem.varying else Schedule.constant(array[0])


def assemble(
    problem: Problem,
    plant: Model,
    inputs: tuple[int, ...],
    solution: Solution,
    error: Model,
    longrun: float | None = None,
    gammas: tuple[float, ...] | None = None,
    disturbed: Model | None = None,
) -> FilterDesign:
    """Add the known inputs to the filter, and name its signals.

    `disturbed` is the plant, without its known inputs, whose error system is `error`.
    """
    K, n, ny, order = solution.K, problem.n, problem.ny, problem.order
    mean = np.asarray(plant.blocks.source)[:, 0]
    if not problem.varying:
        mean = mean.mean(axis=0, keepdims=True)
    states = plant.states[:order]
    if solution.needs_copy:
        K, mean = _with_copy(K, mean, n, ny)
        n = order = 2 * n
        states = (*states, *(f"aux_{name}" for name in states))
    columns = [*range(order), *(n + index for index in inputs)]
    predictor = np.repeat(mean[:, -ny:, columns], len(K) // len(mean), axis=0)
    gains = K[:, :, order:]
    drive = mean[:, n - order : -ny, columns[order:]] - gains @ predictor[:, :, order:]
    estimator = Model.build(
        schedule_of(problem, np.concatenate([K[:, :, :order], drive, gains], axis=2)[:, None]),
        order,
        plant.dt,
        states=states,
        inputs=(*(plant.inputs[index] for index in inputs), *plant.outputs[-ny:]),
        outputs=[f"{name}_hat" for name in plant.outputs[:-ny]],
    )
    Gamma = predictor[:, :, :order]
    thesis = split(np.concatenate([K[:, :, :order] + gains @ Gamma, gains], axis=2), order)
    W, H, F, G, Gamma = (
        np.moveaxis(part, 0, 2).copy() if problem.varying else part[0].copy()
        for part in (*thesis, Gamma)
    )
    facts = (solution.bound, solution.lower, solution.method, solution.solver, longrun, gammas)
    return FilterDesign(
        solution.gamma,
        DesignInfo(W, H, F, G, Gamma, *facts),
        problem.a,
        problem.N,
        problem.form,
        estimator,
        error,
        np.ascontiguousarray(predictor),
        _plant=disturbed,
        _q=solution.q,
    )


def _with_copy(K: Array, mean: Array, n: int, ny: int) -> tuple[Array, Array]:
    """A filter that is no observer of the plant, as an observer of a model of twice its order.

    A copy of the plant, with the state ``xu``, gives the response to the known inputs. The filter
    `K`, with the state ``xf``, estimates the rest from what that leaves of ``y``. So the known
    inputs stay out of the mean error. The states are ``xu + xf`` and ``xf``. This returns the
    filter and the model's ``[A B; C D]``.
    """
    mean = np.repeat(mean, len(K) // len(mean), axis=0)
    gains = K[:, :, n:]
    own = K[:, :, :n] + gains @ mean[:, -ny:, :n]  # [W; F]
    model = np.insert(np.insert(mean, [n] * n, 0, axis=1), [n] * n, 0, axis=2)
    rows = np.r_[:n, 2 * n : model.shape[1] - ny]
    model[:, rows, n : 2 * n] = own - mean[:, :-ny, :n]
    model[:, n : 2 * n, n : 2 * n] = own[:, :n]
    gains = np.concatenate([gains[:, :n], gains], axis=1)
    feedback = model[:, :-ny, : 2 * n] - gains @ model[:, -ny:, : 2 * n]
    return np.concatenate([feedback, gains], axis=2), model
