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
    problem: Problem, plant: Model, inputs: tuple[int, ...], solution: Solution, error: Model
) -> FilterDesign:
    """Add the known inputs to the filter, and name its signals."""
    K, n, ny, order = solution.K, problem.n, problem.ny, problem.order
    mean = np.asarray(plant.blocks.source)[:, 0]
    if not problem.varying:
        mean = mean.mean(axis=0, keepdims=True)
    columns = [*range(order), *(n + index for index in inputs)]
    predictor = np.repeat(mean[:, -ny:, columns], len(K) // len(mean), axis=0)
    gains = K[:, :, order:]
    drive = mean[:, n - order : -ny, columns[order:]] - gains @ predictor[:, :, order:]
    estimator = Model.build(
        schedule_of(problem, np.concatenate([K[:, :, :order], drive, gains], axis=2)[:, None]),
        order,
        plant.dt,
        states=plant.states[:order],
        inputs=(*(plant.inputs[index] for index in inputs), *plant.outputs[-ny:]),
        outputs=[f"{name}_hat" for name in plant.outputs[:-ny]],
    )
    Gamma = predictor[:, :, :order]
    thesis = split(np.concatenate([K[:, :, :order] + gains @ Gamma, gains], axis=2), order)
    W, H, F, G, Gamma = (
        np.moveaxis(part, 0, 2).copy() if problem.varying else part[0].copy()
        for part in (*thesis, Gamma)
    )
    facts = (solution.bound, solution.lower, solution.method, solution.solver)
    return FilterDesign(
        solution.gamma,
        DesignInfo(W, H, F, G, Gamma, *facts),
        problem.a,
        problem.N,
        problem.form,
        estimator,
        error,
        np.ascontiguousarray(predictor),
    )
