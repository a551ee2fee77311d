"""The result of `anifilt`, and running it on data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from control import ControlDimension

from ...errors import SolverError
from ...estimation.estimate import Estimate
from ...estimation.fixed import Figure, FixedGain
from ...estimation.protocol import Estimator
from ...estimation.record import Signals, check_record, check_sample
from ...estimation.stream import Stream
from ...systems import checks
from ...systems.checks import Array
from ...systems.model import Model
from ...systems.varying import VaryingSystem, publish
from ..norm.horizon import gram_of
from ..norm.stationary import UnstableError
from .gaps import REMEDY, GapMonitor
from .summary import summary


@dataclass(frozen=True, eq=False, repr=False)
class DesignInfo:
    """The filter in Belov's form, and what is proved about it.

    With ``r = y - Gamma xhat``: ``xhat+ = W xhat + H r`` and ``zhat = F xhat + G r``.

    Attributes
    ----------
    W, H, F, G, Gamma : ndarray
        With time last for a time-varying filter.
    bound : float or None
        The norm that the LMIs certify.
    lower : float or None
        No causal linear filter of this form, of any order, has a smaller norm.
    method : {"riccati", "refined", "lmi"}
    solver : str
    longrun : float or None
        For a constant filter that was designed for a horizon `N`, its norm on the infinite horizon
        at the level ``a / (N + 1)``; infinity if the error grows without bound.
    gammas : tuple of float or None
        For a filter that serves several plants, its norm with each of them.
    """

    W: Array
    H: Array
    F: Array
    G: Array
    Gamma: Array
    bound: float | None
    lower: float | None
    method: str
    solver: str
    longrun: float | None = None
    gammas: tuple[float, ...] | None = None

    def __repr__(self) -> str:
        optional = {"longrun": self.longrun, "gammas": self.gammas}
        rest = "".join(f", {name}={value}" for name, value in optional.items() if value is not None)
        return (
            f"<DesignInfo: W, H, F, G, Gamma, bound={self.bound}, lower={self.lower}, "
            f"method={self.method!r}, solver={self.solver!r}{rest}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class FilterDesign(Estimator):
    """The result of `anifilt`. It unpacks as ``filt, err, gamma, info``.

    Attributes
    ----------
    filter : StateSpace or VaryingSystem
        From ``[u; y]`` to the estimate of ``z``.
    error : StateSpace or VaryingSystem
        From ``w`` to the error.
    gamma : float
        The anisotropic norm of `error`.
    info : DesignInfo
    a, N, form
        What was asked for; `N` is None on the infinite horizon.
    """

    gamma: float
    info: DesignInfo
    a: float
    N: int | None
    form: str
    _filter: Model
    _error: Model
    _predictor: Array  # a stack of [Gamma Dyu], as long as the filter's
    _plant: Model | None = None  # without its known inputs; the first release did not keep it
    _q: float | None = None  # of a central filter; its worst disturbance has (I - q Lambda)^-1

    _kind = "anifilt"
    _state_is_estimate = False
    _options = ("x0",)

    @property
    def filter(self) -> control.StateSpace | VaryingSystem:
        return publish(self._filter)

    @property
    def error(self) -> control.StateSpace | VaryingSystem:
        return publish(self._error)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.filter, self.error, self.gamma, self.info))

    @property
    def _signals(self) -> Signals:
        names, ny = self._filter.inputs, self._predictor.shape[1]
        return Signals(self._filter.dt, y=names[-ny:], u=names[:-ny])

    def _run_table(self, t: Array, columns: dict[str, Array], **options: Any) -> Estimate:
        return self.run(**columns, **options)

    def run(self, y: Any, u: Any = None, *, x0: Any = None) -> Estimate:
        """Filter a record. A NaN in `y` is replaced by the filter's own prediction of it.

        The norm does not cover such gaps. For a record with many, use `anikalman` or ``link=``.

        Parameters
        ----------
        y, u : array_like, shape (signals, time)
            The measurements, and the known inputs if there are any.
        x0 : array_like, optional
            The filter's first state; zero by default, as the norm assumes.

        Returns
        -------
        Estimate
            ``z`` is the estimate. ``x`` is the filter's state, before each step's measurement.

        Warns
        -----
        UserWarning
            If the gaps make the error grow far past its guarantee, or if the filter was designed
            for `dropout`, whose losses are unmarked zeros, and `y` has many NaN.
        """
        t, y, u = check_record(self._signals, None, y, u)
        n = self._filter.nstates
        signals, results = self._advance(0, self._start(x0), np.hstack([u, y]))
        missing = np.ascontiguousarray(np.isnan(y))
        GapMonitor(self, compiled=True).update(0, missing)
        return Estimate(
            t,
            x=signals[:, :n].T.copy(),
            z=results[:, n:].T.copy(),
            missing=missing.T,
            labels={"x": self._filter.states, "z": self._filter.outputs},
        )

    def stream(self, *, x0: Any = None) -> "FilterStream":
        """A filter to feed sample by sample, with ``step(y_k, u_k)``."""
        return FilterStream(self, self._start(x0))

    def _start(self, x0: Any) -> Array:
        n = self._filter.nstates
        own = sum(not name.startswith("aux_") for name in self._filter.states)
        if x0 is not None and own < n and checks.vector(x0, "x0").size == own:
            return np.append(checks.vector(x0, "x0"), np.zeros(n - own))
        return np.zeros(n) if x0 is None else checks.vector(x0, "x0", n)

    def _advance(self, first: int, x: Array, inputs: Array) -> tuple[Array, Array]:
        """Rows of ``[x; u; y]`` and of ``[x+; z]``, from step `first` on."""
        from .run_kernel import run_filter

        model, count = self._filter, len(inputs)
        steps = model.blocks.steps
        if steps is not None and first + count > steps:
            raise ControlDimension(
                f"y reaches step {first + count - 1}, past this time-varying filter's horizon "
                f"N = {steps - 1}. Design it for a longer horizon, or design a constant filter."
            )
        signals = np.empty((count, len(x) + inputs.shape[1]))
        signals[:, len(x) :] = inputs
        results = np.empty((count, len(x) + model.noutputs))
        stack = np.ascontiguousarray(np.asarray(model.blocks.source)[:, 0])
        length = 1 + 2 * 10**8 // stack[0].size  # Ctrl-C acts between the pieces.
        for k in range(0, count, length):
            signals[k, : len(x)] = results[k - 1, : len(x)] if k else x
            piece = slice(k, k + length)
            run_filter(stack, self._predictor, len(x), first + k, signals[piece], results[piece])
        if not np.isfinite(results).all():
            step = first + int(np.isfinite(results).all(axis=1).argmin())
            raise SolverError(
                f"The estimate overflows at step {step}: the data are huge, or the gaps in y have "
                f"made the filter unstable. {REMEDY}"
            )
        return signals, results

    def _fixed_gain(self) -> FixedGain:
        name = f"anisotropic norm of the error at a = {self.a:g}"
        horizon = "" if self.N is None else f" over the first {self.N + 1} steps"
        return FixedGain.of(
            "Anisotropic filter",
            self._filter,
            self._predictor,
            figure=Figure(name, self.gamma, None if self._plant is None else self._norm_of),
            guarantee=f"It holds{horizon} from a state that is known, with no missing measurement.",
        )

    def _norm_of(self, step: FixedGain) -> float:
        """The norm of the error that other coefficients give."""
        assert self._plant is not None
        error = step.error_blocks(np.asarray(self._plant.blocks.source), self._plant.nstates)
        try:
            return math.sqrt(gram_of(*error, self.N).optimum(self.a).upper)
        except UnstableError:
            return math.inf

    def __repr__(self) -> str:
        return summary(self)


class FilterStream(Stream):
    """An anisotropic filter that takes one sample at a time; see `FilterDesign.stream`."""

    _monitor: GapMonitor | None = None

    def __init__(self, design: FilterDesign, x: Array) -> None:
        self._design, self._x, self._k = design, x, 0

    @property
    def x(self) -> Array:
        """The filter's state before the next sample."""
        return self._x.copy()

    def step(self, y: Any, u: Any = None) -> Array:
        """Take this step's measurement and known input; return the estimate of ``z``.

        A sample that is refused leaves the stream as it was.
        """
        design = self._design
        y, u = check_sample(design._signals, y, u)
        result = design._advance(self._k, self._x, np.append(u, y)[None])[1][0]
        self._monitor = self._monitor or GapMonitor(design, compiled=False)
        self._monitor.update(self._k, np.isnan(y)[None])
        self.time = self._k * float(design._filter.dt)
        self._x, self._k = result[: len(self._x)].copy(), self._k + 1
        return result[len(self._x) :]
