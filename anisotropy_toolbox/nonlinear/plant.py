"""The plant as the Hamiltonian sees it: ``(f, phi)`` and its derivatives in ``(x, v)``."""

from collections.abc import Callable, Sequence
from typing import Any

import control
import numpy as np
from control import ControlArgument, ControlDimension

from ..systems import checks
from ..systems.checks import Array
from ..systems.convert import as_model
from ..systems.model import numbered
from .derivatives import Expansion, differentiate
from .functions import UserFunction


class Plant:
    """Signal names, and which inputs are known (`u`) and unknown (`v`)."""

    is_linear = False
    is_batched = True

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

    def check(self, t: Array, centre: Array, u: Array, span: Array) -> None:
        """Raise if the model cannot be used at these points."""

    def complaint(self) -> str:
        """What the model last raised, as a remark for an error message."""
        return ""

    def output(self, t: Array, centre: Array, u: Array) -> Array:
        """``phi`` in rows."""
        raise NotImplementedError

    def expand(self, t: Array, centre: Array, u: Array, span: Array, curved: bool) -> Expansion:
        """``(f, phi)`` about each row of `centre`; curvatures may be left out unless `curved`."""
        raise NotImplementedError


class LinearPlant(Plant):
    """(2.17) and (2.18), whose matrices are their own derivatives."""

    is_linear = True

    def __init__(self, sys: Any, unknown: Any, start: float) -> None:
        self.model = as_model(sys, timebase="continuous", start=start)
        super().__init__(self.model.states, self.model.inputs, self.model.outputs, unknown)

    def output(self, t: Array, centre: Array, u: Array) -> Array:
        blocks = self.model.blocks.over(t.tolist())[:, 0, self.n :]
        return (blocks @ self.arguments(centre, u).T[..., None])[..., 0]

    def expand(self, t: Array, centre: Array, u: Array, span: Array, curved: bool) -> Expansion:
        blocks = self.model.blocks.over(t.tolist())[:, 0]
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
        x0: Array,
        params: Any,
        jacobians: Sequence[Callable[..., Any] | None],
    ) -> None:
        if not sys.isctime():
            raise ControlArgument(
                f"sys must be a continuous-time system; got a discrete one (dt={sys.dt}). "
                "Give the continuous model, with dt=0."
            )
        if params is not None and not isinstance(params, dict):
            raise ControlArgument(f"params must be a dict; got {checks.describe(params)}.")
        if sys.noutputs is None and sys.outfcn is not None:
            raise ControlArgument("sys must declare its outputs. Build it with nlsys(outputs=...).")
        n = len(x0) if sys.nstates is None else sys.nstates
        m = n if sys.noutputs is None else sys.noutputs
        super().__init__(
            _labels(sys.state_labels, "x", n),
            _labels(sys.input_labels, "u", sys.ninputs or 0),
            _labels(sys.output_labels, "y", m),
            unknown,
        )
        params = {**sys.params, **(params or {})}
        self.functions = [
            UserFunction(sys.updfcn, "the update function of sys", params, n),
            UserFunction(sys.outfcn or _state, "the output function of sys", params, m),
        ]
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

    def check(self, t: Array, centre: Array, u: Array, span: Array) -> None:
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
        return self.functions[1](t, joined[: self.n], joined[self.n :]).T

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
        value, slope, curvature = (np.hstack([part[i] for part in parts]) for i in range(3))  # type: ignore[misc]
        jumps = [part.jumps for part in parts if part.jumps is not None]
        reach = np.minimum(parts[0].reach, parts[1].reach)
        return Expansion(value, slope, curvature, reach, np.hstack(jumps) if jumps else None)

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
            return values.reshape(-1, count, offsets)

        return differentiate(evaluate, centre, span, mixed)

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
        if self.expansions <= 16 or self.expansions % 16 == 0:
            plain = self._differenced([function], t[-1:], centre[-1:], u[-1:], span, False)
            # At a kink a Jacobian may pick either side, which the next point would not.
            if plain.jumps is None and found.jumps is None:
                _compare(jacobian.name, slope[-1], plain, t[-1])
        return Expansion(value, slope, (bends + bends.mT) / 2, found.reach)


def _compare(name: str, slope: Array, plain: Expansion, t: float) -> None:
    """Refuse a Jacobian that differs from the function's own differences."""
    reach, expected = plain.reach[0], plain.slope[0]
    scale = np.abs(expected) @ reach + np.abs(slope) @ reach + 1e-4 * np.abs(plain.value[0])
    wrong = np.argwhere(np.abs(slope - expected) * reach > 1e-4 * scale[:, None])
    if wrong.size:
        i, j = wrong[0]
        raise ControlArgument(
            f"{name} must be the Jacobian of its function; at t = {t:g} row {i} has "
            f"{slope[i, j]:.6g} where differences give {expected[i, j]:.6g}. Correct it, or "
            "leave it out."
        )


def _state(t: float, x: Array, u: Array, params: Any) -> Array:
    return x


def _labels(labels: list[str], prefix: str, count: int) -> tuple[str, ...]:
    return tuple(labels) if len(labels) == count else numbered(prefix, count)
