"""What `minimaxfilt` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import control
import numpy as np
from control import ControlArgument

from ..estimation.estimate import Estimate
from ..estimation.fixed import FixedGain
from ..estimation.protocol import Estimator
from ..estimation.record import Signals, check_record
from ..systems import checks
from ..systems.checks import Array
from ..systems.model import Model, join
from ..systems.schedule import Schedule
from .gain import Gain
from .gaps import trial_record, warn_of_growth
from .pairs import published
from .stream import MinimaxStream, Observer, Trial


@dataclass(frozen=True, eq=False)
class MinimaxInfo:
    """How far a minimax design can be trusted and improved.

    Attributes
    ----------
    risks : dict
        The design's risk in the classes "bias", "markov" and "any". NaN for a class other than
        the design's whose integral is past the size limit.
    rates : ndarray
        For each sensor, the worst ``alpha`` in the correlation ``exp(-alpha |s - s'|)``.
    P : ndarray
        The error covariance under the worst error found in the design's class. For
        ``form="free"`` it is that of the error in ``L x``.
    attained : float
        The mean-square error in ``L x`` under that error. It equals the risk, except where the
        "any" figure is only a bound.
    lower : float or None
        No linear filter has a smaller worst case: none does better for one error in the class.
    converged : bool
        Whether the search came to rest; for ``form="free"``, whether no filter has a risk that is
        0.1 % less. The risk holds for the returned filter either way.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> info = at.minimaxfilt((-1, 1, 1, 0), 1, 1).info
    >>> round(info.risks["markov"], 4), info.rates
    (0.4375, array([0.]))
    """

    risks: dict[str, float]
    rates: Array
    P: Array
    attained: float
    lower: float | None
    converged: bool


@dataclass(frozen=True, eq=False, repr=False)
class MinimaxDesign(Estimator):
    """A filter with a guaranteed risk. Unpacks as ``filt, K, risk, info``.

    Attributes
    ----------
    filter : control.StateSpace, tuple or control.FrequencyResponseData
        From ``[u; y]`` to the estimated state; ``(A, B, C, D, 0)``, functions of time, if the
        plant or the gain varies. A free filter puts out the estimate of ``L x``. In continuous
        time it may have delays, and is then given by its frequency response.
    K : ndarray, Gain or Taps
        The gain, the function ``K(t)`` for ``varying=True``, or the taps for ``form="free"``.
    form : {"observer", "free"}
    risk : float
        The guaranteed ``tr(L P L')``.
    info : MinimaxInfo
    d, L, r, T, noise
        The arguments that the guarantee is for, at full size.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.minimaxfilt((-1, 1, 1, 0), 1, 1)
    <MinimaxDesign: 1 states, 1 sensors, constant gain, steady state, risk 0.4375 for noise='any'>
    A static gain on y beats this observer, with risk 0.333333. form="free" finds the best filter.
    """

    K: Array | Gain
    risk: float
    info: MinimaxInfo
    d: Array
    L: Array
    r: Array
    T: float | None
    noise: str
    _model: Model
    _known: int  # how many of the model's inputs, counted from the first, are not noise
    _static: float | None = None  # the risk of the best static gain, if that is the smaller

    form = "observer"
    _kind = "minimaxfilt"
    _options = ("x0", "hold")

    @property
    def _signals(self) -> Signals:
        return Signals(self._model.dt, self._model.outputs, self._model.inputs[: self._known])

    @property
    def _is_identity(self) -> bool:
        return np.array_equal(self.L, np.eye(self._model.nstates))

    def _fixed_gain(self) -> FixedGain:
        raise ControlArgument(
            "design cannot be exported: it is a continuous filter. Sample the plant with "
            "control.c2d, and give that to minimaxfilt."
        )

    def _run_table(self, t: Array, columns: dict[str, Array], **options: Any) -> Estimate:
        return self.run(t, columns["y"], columns.get("u"), **options)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.filter, self.K, self.risk, self.info))

    def _observer(self) -> Observer:
        return Observer(self._model, self._known, self.K, self.L, self.T)

    @property
    def filter(self) -> control.StateSpace | tuple[Any, ...]:
        observer, model = self._observer(), self._model
        first = _blocks(observer, [0.0])
        source = first if observer.constant else partial(_blocks, observer)
        estimates = [f"{name}_hat" for name in model.states]
        return published(
            Model.build(
                Schedule(source, first.shape[1:]),
                len(observer.U),
                0,
                states=estimates if len(observer.U) == model.nstates else None,
                inputs=model.inputs[: self._known] + model.outputs,
                outputs=estimates,
            )
        )

    def run(
        self,
        t: Any,
        y: Any,
        u: Any = None,
        *,
        x0: Any = None,
        hold: bool = False,
        progress: bool | None = None,
    ) -> Estimate:
        """Filter a record. Samples are joined linearly, and need not be evenly spaced.

        Parameters
        ----------
        t : array_like
            For a discrete plant, one sample time apart, or None to count from 0.
        y : array_like, shape (sensors, time)
            NaN leaves a sensor out halfway to the next samples. A free filter puts a Kalman
            filter's prediction in its place. Gaps that make the error grow far past its guarantee
            give a warning.
        u : array_like, shape (known inputs, time), optional
        x0 : array_like, optional
            The estimate at the first instant; zero by default.
        hold : bool, optional
            True holds `u` between instants; False joins it linearly.
        progress : bool, optional

        Returns
        -------
        Estimate
            With `x`, and with ``z = L x`` unless `L` is the identity. The guarantee is for `z`.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> at.minimaxfilt((-1, 1, 1, 0), 1, 1).run([0, 50], [1, 1]).x.round(4)
        array([[0.  , 0.25]])
        """
        time, measured, known = check_record(self._signals, t, y, u)
        hold, missing = checks.flag(hold, "hold"), np.isnan(measured.T)
        x, z = self._estimates(time, measured, known, x0, hold, progress)
        if missing.any():
            trial = trial_record(measured, self.d)
            errors = self._estimates(time, trial, 0 * known, None, hold, False)[1]
            warn_of_growth(time, errors, self._widest_risk)
        labels = {"x": self._model.states}
        return Estimate(time, x, None if self._is_identity else z, missing=missing, labels=labels)

    def _estimates(
        self, t: Array, y: Array, u: Array, x0: Any, hold: bool, progress: bool | None
    ) -> tuple[Array, Array]:
        """`x` and `z` with time last, from signals with time first."""
        observer = self._observer()
        observer.check_time(t[0], t[-1])
        x = observer.V @ observer.advance(observer.initial(x0), t, u, y, hold, progress).T
        return x, self.L @ x

    @property
    def _widest_risk(self) -> float:
        """The risk for errors of any correlation, where that is known."""
        return float(np.fmax(self.risk, self.info.risks["any"]))

    def stream(self, *, x0: Any = None, hold: bool = False) -> MinimaxStream:
        """A filter whose ``step(y, u=None, t=...)`` gives what `run` gives, sample by sample.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> at.minimaxfilt((-1, 1, 1, 0), 1, 1).stream().step(1.0, t=0)
        array([0.])
        """
        hold = checks.flag(hold, "hold")
        stream = self._stream(x0, hold)
        stream._trial = Trial(self._stream(None, hold), self.d, self._widest_risk)
        return stream

    def _stream(self, x0: Any, hold: bool) -> MinimaxStream:
        return MinimaxStream(self._observer(), x0, hold)

    def __repr__(self) -> str:
        gain = "varying" if isinstance(self.K, Gain) else "constant"
        horizon = "steady state" if self.T is None else f"T={self.T:g}"
        text = (
            f"<MinimaxDesign: {self._model.nstates} states, {len(self.d)} sensors, {gain} gain, "
            f"{horizon}, risk {self.risk:.6g} for noise={self.noise!r}>"
        )
        return "\n".join([text, *self._remarks()])

    def _remarks(self) -> Iterator[str]:
        if self._static is not None:
            same = (self.T, self.noise) == (None, "any")
            scope = "" if same else ' for noise="any" in steady state'
            yield (
                f"A static gain on y beats this observer, with risk {self._static:.6g}. "
                f'form="free" finds the best filter{scope}.'
            )
        if self.T is None:
            poles = np.linalg.eigvals(self._observer().matrices([0.0])[0][0])
            plant = np.abs(np.linalg.eigvals(self._model.matrices()[0]).real)
            decay = -poles.real.max()
            if 0 < 100 * decay < min(np.abs(poles).max() / 10, plant.min()):
                yield (
                    f"Its slowest time constant is {1 / decay:.3g}, far longer than the plant's. "
                    "The risk holds only after several of these; T gives one for a set time."
                )


def _blocks(observer: Observer, instants: Any) -> Array:
    F, G = observer.matrices(instants)
    return join(F, G, observer.V, np.zeros((len(observer.V), G.shape[2])))[:, None]
