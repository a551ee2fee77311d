"""The plant as the Hamiltonian sees it: ``(f, phi)`` and its derivatives in ``(x, v)``."""

from collections.abc import Callable, Sequence
from typing import Any

import control
import numpy as np
from control import ControlArgument, ControlDimension

from ...errors import SolverError
from ...estimation.angles import wrap
from ...systems import checks
from ...systems.checks import Array
from ...systems.convert import as_model
from ...systems.model import numbered
from ...systems.realization import sample_time
from .derivatives import Expansion, check_jacobian, differentiate
from .functions import UserFunction

UPDATE, OUTPUT = 0, 1


class Plant:
    """Signal names, and which inputs are known (`u`) and unknown (`v`).

    The functions take a `t` that is the time, except that a discrete linear plant counts steps.
    """

    dt: float | bool = 0
    angles: tuple[int, ...] = ()
    """The outputs that are known only up to whole turns."""
    is_linear = False
    is_batched = True
    smooth_only = False
    """Whether a model that jumps is refused."""

    def __init__(
        self, states: Sequence[str], inputs: Sequence[str], outputs: Sequence[str], unknown: Any
    ) -> None:
        if not states or not outputs:
            raise ControlDimension(
                f"sys must have states to estimate and outputs to measure; got {len(states)} "
                f"states and {len(outputs)} outputs."
            )
        self.states, self.inputs, self.outputs = tuple(states), tuple(inputs), tuple(outputs)
        self.unknown = list(checks.indices(() if unknown is None else unknown, "unknown", inputs))
        self.known = [index for index in range(len(inputs)) if index not in self.unknown]
        self.n = len(states)
        self.columns = [*range(self.n), *(self.n + index for index in self.unknown)]
        """Where ``(x, v)`` lies among the states and inputs."""

    def arguments(self, centre: Array, u: Array) -> Array:
        """The states and inputs in columns, from rows of ``(x, v)`` and of `u`."""
        joined = np.empty((self.n + len(self.inputs), len(centre)))
        joined[self.columns] = centre.T
        joined[self.n :][self.known] = u.T
        return joined

    def check(self, t: Array, centre: Array, u: Array) -> None:
        """Raise if the model cannot be used at these points."""

    def complaint(self) -> str:
        """What the model last raised, as a remark for an error message."""
        return ""

    def undefined_at(self, x: Array) -> str:
        """The message for a model that has no value at `x`."""
        return (
            f"sys returns NaN or infinity at or next to x = {x}{self.complaint()}. Define the "
            "model for every state that the estimate may visit."
        )

    def output(self, t: Array, centre: Array, u: Array) -> Array:
        """``phi`` in rows."""
        raise NotImplementedError

    def expand(self, t: Array, centre: Array, u: Array, span: Array, curved: bool) -> Expansion:
        """``(f, phi)`` about each row of `centre`; curvatures may be left out unless `curved`."""
        raise NotImplementedError

    def tangent(self, part: int, t: Array, centre: Array, u: Array, span: Array) -> Expansion:
        """The value and the slope of one `part` alone, `UPDATE` or `OUTPUT`."""
        found = self.expand(t, centre, u, span, False)
        rows = slice(self.n) if part == UPDATE else slice(self.n, None)
        return found._replace(value=found.value[:, rows], slope=found.slope[:, rows])


class LinearPlant(Plant):
    """(2.17) and (2.18), whose matrices are their own derivatives."""

    is_linear = True

    def __init__(self, sys: Any, unknown: Any, start: float) -> None:
        self.dt = time_base(sys)
        self.model = as_model(sys, timebase="discrete" if self.dt else "continuous", start=start)
        super().__init__(self.model.states, self.model.inputs, self.model.outputs, unknown)

    def _blocks(self, t: Array) -> Array:
        return self.model.blocks.over((t.astype(int) if self.dt else t).tolist())[:, 0]

    def output(self, t: Array, centre: Array, u: Array) -> Array:
        blocks = self._blocks(t)[:, self.n :]
        return (blocks @ self.arguments(centre, u).T[..., None])[..., 0]

    def expand(self, t: Array, centre: Array, u: Array, span: Array, curved: bool) -> Expansion:
        blocks = self._blocks(t)
        value = (blocks @ self.arguments(centre, u).T[..., None])[..., 0]
        slope = np.empty((*value.shape, len(self.columns)))
        slope[:] = blocks[..., self.columns]
        return Expansion(value, slope, np.zeros((0, 0, 0, 0)), np.full(centre.shape, np.inf))


class NonlinearPlant(Plant):
    """A `control.nlsys`, with the Jacobians that the user supplied, if any."""

    def __init__(
        self,
        sys: control.NonlinearIOSystem,
        unknown: Any,
        start: float,
        x0: Array,
        params: Any,
        jacobians: Sequence[Callable[..., Any] | None],
    ) -> None:
        self.dt = time_base(sys)
        if params is not None and not isinstance(params, dict):
            raise ControlArgument(f"params must be a dict; got {checks.describe(params)}.")
        params = {**sys.params, **(params or {})}
        n, inputs = len(x0) if sys.nstates is None else sys.nstates, sys.ninputs or 0
        update = UserFunction(sys.updfcn, "the update function of sys", params, n)
        output = UserFunction(
            sys.outfcn or _state, "the output function of sys", params, sys.noutputs
        )
        if output.size is None:
            output.size = output.once(start, x0.copy(), np.zeros(inputs), trial=False).size
        super().__init__(
            _labels(sys.state_labels, "x", n),
            _labels(sys.input_labels, "u", inputs),
            _labels(sys.output_labels, "y", output.size),
            unknown,
        )
        self.functions = [update, output]
        self.jacobians: list[UserFunction | None] = []
        for name, jacobian in zip(("updjac", "outjac"), jacobians, strict=True):
            if jacobian is not None and not callable(jacobian):
                raise ControlArgument(
                    f"{name} must be a function of (t, x, u, params); "
                    f"got {checks.describe(jacobian)}."
                )
            self.jacobians.append(UserFunction(jacobian, name, params, None) if jacobian else None)
        self.supplied = any(self.jacobians)
        self.expansions = 0

    @property
    def is_batched(self) -> bool:  # type: ignore[override]
        return all(function.batched for function in self.functions)

    def complaint(self) -> str:
        said = [part.complaint for part in (*self.functions, *self.jacobians) if part]
        return "".join(f" ({complaint})" for complaint in said if complaint)

    def check(self, t: Array, centre: Array, u: Array) -> None:
        for function, jacobian in zip(self.functions, self.jacobians, strict=True):
            x, inputs = np.split(self.arguments(centre, u)[:, 0], [self.n])
            function.once(float(t[0]), x.copy(), inputs.copy(), trial=False)
            if jacobian and jacobian.size is None:
                found = jacobian.once(float(t[0]), x, inputs, trial=False)
                widths = [self.n + len(self.inputs)] + [self.n] * (not self.unknown)
                shapes = [(function.size, width) for width in widths]
                if np.atleast_2d(found).shape not in shapes:
                    raise ControlDimension(
                        f"{jacobian.name} must return shape {shapes[0]}, a column for each state "
                        f"and input (the inputs may be left out if none is unknown); at "
                        f"t = {t[0]:g} it returned shape {found.shape}."
                    )
                jacobian.size = found.size

    def output(self, t: Array, centre: Array, u: Array) -> Array:
        joined = self.arguments(centre, u)
        return self.functions[OUTPUT](t, joined[: self.n], joined[self.n :]).T

    def expand(self, t: Array, centre: Array, u: Array, span: Array, curved: bool) -> Expansion:
        if not self.supplied:
            return self._differenced(self.functions, t, centre, u, span, curved)
        self.expansions += 1
        parts = [
            self._from_jacobian(function, jacobian, t, centre, u, span)
            if jacobian
            else self._differenced([function], t, centre, u, span, True)
            for function, jacobian in zip(self.functions, self.jacobians, strict=True)
        ]
        value, slope, curvature = map(np.hstack, zip(*(part[:3] for part in parts), strict=True))
        reach = np.minimum(parts[0].reach, parts[1].reach)
        return Expansion(value, slope, curvature, reach)

    def tangent(self, part: int, t: Array, centre: Array, u: Array, span: Array) -> Expansion:
        function, jacobian = self.functions[part], self.jacobians[part]
        if jacobian is None:
            return self._differenced([function], t, centre, u, span, False)
        self.expansions += part == UPDATE
        return self._from_jacobian(function, jacobian, t, centre, u, span)

    def _differenced(
        self,
        functions: Sequence[UserFunction],
        t: Array,
        centre: Array,
        u: Array,
        span: Array,
        mixed: bool,
    ) -> Expansion:
        def evaluate(rows: Array, points: Array) -> Array:
            size, count, offsets = points.shape
            joined = self.arguments(points.reshape(size, -1).T, u[rows].repeat(offsets, axis=0))
            times, x, inputs = t[rows].repeat(offsets), joined[: self.n], joined[self.n :]
            values = np.concatenate([function(times, x, inputs) for function in functions])
            values = values.reshape(-1, count, offsets)
            if self.angles and functions[-1] is self.functions[OUTPUT]:
                outputs = values[-len(self.outputs) :].T  # A step across the cut is no jump.
                outputs[1:] = outputs[0] + wrap(outputs[1:] - outputs[0], self.angles)
            return values

        jumps = self.smooth_only and functions[0] in self.functions  # a Jacobian may jump
        found = differentiate(evaluate, centre, span, mixed, jumps)
        if found.jump is not None:
            raise SolverError(
                f"At t = {t[found.jump]:.6g}, sys jumps as a state or unknown input changes, so "
                "the optimum has no derivatives to follow. Smooth the jump (tanh(x / width) for "
                "sign(x)), list an output that wraps in angles, or use nlfilt with method='local'."
            )
        return found

    def _from_jacobian(
        self,
        function: UserFunction,
        jacobian: UserFunction,
        t: Array,
        centre: Array,
        u: Array,
        span: Array,
    ) -> Expansion:
        joined = self.arguments(centre, u)
        value = function(t, joined[: self.n], joined[self.n :]).T.copy()
        found = self._differenced([jacobian], t, centre, u, span, False)
        slope = found.value.reshape(*value.shape, -1).take(self.columns, axis=2)
        bends = found.slope.reshape(*value.shape, -1, len(span)).take(self.columns, axis=2)
        # The mesh closes in on a jump, which only the function itself can show.
        rows = np.flatnonzero((np.abs(np.diff(centre, axis=0)) < 1e-5 * span).all(axis=1))[-32:]
        if rows.size and self.smooth_only:
            self._differenced([function], t[rows], centre[rows], u[rows], span, False)
        if self.expansions <= 16 or self.expansions % 16 == 0:
            plain = self._differenced([function], t[-1:], centre[-1:], u[-1:], span, False)
            if not plain.kinked:  # on a kink, a Jacobian may take either side
                check_jacobian(jacobian.name, slope[-1], plain, t[-1])
        return Expansion(value, slope, (bends + bends.mT) / 2, found.reach)


def time_base(sys: Any) -> float | bool:
    """The `dt` of a system, which is 0 if it is continuous or does not state its time base."""
    if isinstance(sys, tuple):
        return sample_time(sys[4]) if len(sys) == 5 and sys[4] is not None else 0
    return getattr(sys, "dt", None) or 0


def _state(t: float, x: Array, u: Array, params: Any) -> Array:
    return x


def _labels(labels: list[str], prefix: str, count: int) -> tuple[str, ...]:
    return tuple(labels) if len(labels) == count else numbered(prefix, count)
