"""What `minimaxfilt` returns for ``form="free"``."""

from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from scipy.linalg import block_diag

from ...estimation.fixed import Figure, FixedGain
from ...systems import checks
from ...systems.checks import Array
from ...systems.model import Model, numbered
from ..result import MinimaxDesign
from .stream import Convolution, FreeStream
from .taps import Taps


@dataclass(frozen=True, eq=False, repr=False)
class FreeDesign(MinimaxDesign):
    """The best linear filter of ``L x``; `MinimaxDesign` describes its fields and methods."""

    K: Taps  # type: ignore[assignment]

    form = "free"

    @property
    def _options(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("x0",) if self._model.is_discrete else ("x0", "hold")

    @property
    def _outputs(self) -> tuple[str, ...]:
        names = self._model.states if self._is_identity else numbered("z", len(self.L))
        return tuple(f"{name}_hat" for name in names)

    def _convolution(self) -> Convolution:
        return Convolution(self._model, self._known, self.K, self.L)

    @property
    def filter(self) -> Any:
        if self._model.is_discrete or len(self.K.lags) == 1:
            return self._realization().statespace()
        return self._frequency_response()

    def _realization(self, filled: bool = False) -> Model:
        """From ``[u; y]`` to the estimate; `filled` puts the filler's states first."""
        convolution, (p, known) = self._convolution(), (len(self.d), self._known)
        observer, (_, _, C, D) = convolution.observer, self._model.matrices()
        F, G = (stack[0] for stack in observer.matrices([0.0]))
        n = len(F) if G.any() else 0
        V, q = observer.V[:, :n], convolution.steps
        order = (len(q) - 1) * min(q.shape[1:])
        checks.memory(4 * order**2, "The filter's state space", "Use run, stream or K instead.")
        Aq, Bq, Cq = _shift_register(q[1:])
        by_state, by_input = -C @ V, np.hstack([-D[:, :known], np.eye(p)])  # the innovation
        A, B = block_diag(F[:n, :n], Aq), np.vstack([G[:n], Bq @ by_input])
        A[n:, :n], C = Bq @ by_state, np.hstack([self.L @ V + q[0] @ by_state, Cq])
        if filled:
            F, G = (stack[0] for stack in convolution.filler.matrices([0.0]))
            A, B, C = block_diag(F, A), np.vstack([G, B]), np.pad(C, ((0, 0), (len(F), 0)))
        names = {"inputs": self._signals.u + self._signals.y, "outputs": self._outputs}
        return Model.constant(A, B, C, q[0] @ by_input, self._model.dt, **names)

    def _frequency_response(self) -> control.FrequencyResponseData:
        """A continuous filter with delays has no state space; this is python-control's stand-in."""
        convolution, lags = self._convolution(), self.K.lags
        omega = np.geomspace(0.01, 100 * np.clip(lags[-1] / lags[1], 1, 100), 1000) / lags[-1]
        return control.frd(
            convolution.frequency_response(omega),
            omega,
            inputs=list(self._signals.u + self._signals.y),
            outputs=list(self._outputs),
        )

    def _fixed_gain(self) -> FixedGain:
        if not self._model.is_discrete:
            return super()._fixed_gain()
        (_, _, C, D), model = self._model.matrices(), self._realization(filled=True)
        V = self._convolution().filler.V
        others = np.zeros((len(C), model.nstates - V.shape[1]))
        return FixedGain.of(
            "Minimax filter",
            model,
            np.hstack([C @ V, others, D[:, : self._known]])[None],
            figure=Figure("worst mean-square error", self.risk),
            guarantee="This holds in steady state with no lost measurements, for sensor errors of "
            f"any correlation with the variances {', '.join(f'{d:.7g}' for d in self.d)} at most.",
        )

    def _estimates(
        self, t: Array, y: Array, u: Array, x0: Any, hold: bool, progress: bool | None
    ) -> tuple[Array, Array]:
        convolution = self._convolution()
        starts = np.array([convolution.observer.initial(x0)] * 2)
        states, innovations = convolution.track(starts, t, u, y, hold, progress)
        x, z = convolution.estimates(states, convolution.convolved(t, innovations, progress))
        return (z if self._is_identity else x).T, z.T

    def _stream(self, x0: Any, hold: bool) -> FreeStream:
        return FreeStream(self._convolution(), x0, hold)

    def __repr__(self) -> str:
        lower, model = self.info.lower or 0.0, self._model
        gap = f" (gap {100 * (self.risk / lower - 1):.2f} %)" if lower > 1e-6 * self.risk else ""
        return (
            f"<MinimaxDesign: {model.nstates} states, {len(self.d)} sensors, free form, "
            f"dt={model.dt}, lags up to {self.K.lags[-1]:g}, risk {self.risk:.6g} for "
            f"noise='any', lower bound {lower:.6g}{gap}>"
        )


def _shift_register(q: Array) -> tuple[Array, Array, Array]:
    """``(A, B, C)`` with the impulse response `q` from lag 1 on, delaying the narrower side."""
    lags, rows, columns = q.shape
    if columns < rows:
        A, B, C = _shift_register(q.mT)
        return A.T, C.T, B.T
    return np.eye(lags * rows, k=rows), q.reshape(-1, columns), np.eye(rows, lags * rows)
