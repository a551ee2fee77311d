"""The result of running any estimator."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import control
import numpy as np

from ..systems import checks
from ..systems.checks import Array
from ..systems.drawing import axes_for, drawn, shade
from ..systems.model import numbered
from ..systems.signals import signal

if TYPE_CHECKING:
    import pandas


class Innovations(NamedTuple):
    """What each sample of a `Sensor` showed, in the order given, with `Estimate`'s fields."""

    time: Array
    innovation: Array
    whitened: Array
    rejected: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Estimates along a record. Time is the last axis; what does not apply is None.

    For many records at once, each field but `time` has the axis ``trace`` before that of time.

    Attributes
    ----------
    time : ndarray
    x : ndarray, shape (n, time)
        The estimated state.
    z : ndarray, shape (outputs, time)
        The estimated outputs.
    P : ndarray, shape (n, n, time)
        The covariance of the error in `x`.
    memory : dict of ndarray, shape (n, time)
        For each memory instant, the estimate of the state at that instant.
    anomaly : ndarray
        The estimated anomalous noise.
    v : ndarray
        The reconstructed unknown inputs.
    cost, residual : float
        The value of a smoother's criterion, and the error left in its optimality conditions.
    missing : ndarray of bool, shape (measurements, time)
        True where a measurement was NaN.
    labels : dict
        Signal names for "x", "z", "v", "anomaly" and "innovation".
    innovation : ndarray, shape (measurements, time)
        Each measurement less its prediction from the earlier ones; NaN where it is missing.
    whitened : ndarray, shape (measurements, time)
        The innovation times the inverse Cholesky factor of its covariance. If the model is right,
        this is white noise of unit variance.
    loglik : float
        The Gaussian log-likelihood of the measurements that were used, constants included.
    rejected : ndarray of bool, shape (measurements, time)
        True where the gate took a measurement for an outlier, and treated it as missing.
    samples : tuple
        For each `Sensor`, the `time`, `innovation`, `whitened` and `rejected` of all its samples.
        The fields above show a sample at the next instant, and only the latest of several.

    Examples
    --------
    >>> import numpy as np, anisotropy_toolbox as at
    >>> estimate = at.Estimate(np.arange(2.0), x=np.array([[1.0, 2.0]]))
    >>> estimate.to_pandas()["x[0]"].tolist()
    [1.0, 2.0]
    """

    time: Array
    x: Array
    z: Array | None = None
    P: Array | None = None
    memory: dict[float, Array] | None = None
    anomaly: Array | None = None
    v: Array | None = None
    cost: float | None = None
    residual: float | None = None
    missing: Array | None = None
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    innovation: Array | None = None
    whitened: Array | None = None
    loglik: float | Array | None = None
    rejected: Array | None = None
    samples: tuple[Innovations, ...] = ()

    def _names(self, kind: str) -> tuple[str, ...]:
        return self.labels.get(kind) or numbered(kind, len(getattr(self, kind)))

    def _kinds(self) -> list[str]:
        present = {kind: getattr(self, kind) for kind in ("z", "x", "v", "anomaly")}
        return [kind for kind, value in present.items() if value is not None and len(value)]

    def _deviations(self) -> Array | None:
        return None if self.P is None else np.sqrt(np.einsum("ii...->i...", self.P).clip(0))

    def to_pandas(self) -> "pandas.DataFrame":
        """A table indexed by time: each signal, each state's standard deviation, the memory.

        With a gate it also marks the rejected measurements. Many records are indexed by trace too.
        """
        import pandas

        columns: dict[str, Array] = {}
        for kind in self._kinds():
            for name, row in zip(self._names(kind), getattr(self, kind), strict=True):
                columns[f"{kind}:{name}" if name in columns else name] = row
        extras = {f"{{}}@{tau:.12g}": value for tau, value in (self.memory or {}).items()}
        for pattern, rows in {"std({})": self._deviations(), **extras}.items():
            if rows is not None:
                columns.update(zip(map(pattern.format, self._names("x")), rows, strict=True))
        if self.rejected is not None:
            names = map("rejected({})".format, self._names("innovation"))
            columns.update(zip(names, self.rejected, strict=True))
        index = pandas.Index(self.time, name="time")
        if self.x.ndim == 3:
            traces = pandas.RangeIndex(self.x.shape[1], name="trace")
            index = pandas.MultiIndex.from_product([traces, index])
        return pandas.DataFrame({name: row.ravel() for name, row in columns.items()}, index=index)

    def plot(
        self,
        signals: str | None = None,
        *,
        truth: Any = None,
        sigma: float = 2,
        ax: Any = None,
        **style: Any,
    ) -> control.ControlPlot:
        """Plot the estimates, one panel each, shading the samples with a missing measurement.

        Rejected measurements count as missing. Many records get a line each, and no shading.

        Parameters
        ----------
        signals : {"x", "z", "v", "anomaly"}, optional
            By default `x` if it has a covariance or there is no `z`, else `z`.
        truth : array_like, shape (signals, time), optional
            True values to draw beside the estimates. With many records they may have their axis.
        sigma : float, optional
            The half-width of the band about `x`, in standard deviations.
        ax : array of matplotlib axes, optional
        **style
            Passed to `matplotlib.axes.Axes.plot`.
        """
        kinds = self._kinds()
        if signals is None:
            signals = "z" if self.P is None and "z" in kinds else "x"
        names = self._names(checks.choice(signals, "signals", kinds))
        sigma = checks.scalar(sigma, "sigma", 0)
        if (
            truth is not None
            and self.x.ndim == 3
            and np.shape(truth) == getattr(self, signals).shape
        ):
            truth = checks.real_array(truth, "truth")
        elif truth is not None:
            truth = signal(truth, "truth", names, len(self.time), missing=True)
        spread = self._deviations() if signals == "x" and sigma and self.x.ndim < 3 else None
        gaps = [part.any(axis=0) for part in (self.missing, self.rejected) if part is not None]
        axes = axes_for(ax, len(names))
        lines = []
        for index, (panel, row) in enumerate(zip(axes, getattr(self, signals), strict=True)):
            lines.append(panel.plot(self.time, row.T, **{"label": "estimate", **style}))
            if spread is not None:
                band = row - sigma * spread[index], row + sigma * spread[index]
                look = {"color": lines[-1][0].get_color(), "alpha": 0.2, "linewidth": 0}
                panel.fill_between(self.time, *band, label=rf"$\pm{sigma:g}\sigma$", **look)
            if truth is not None:
                lines[-1] += panel.plot(self.time, truth[index].T, "k--", lw=1, label="truth")
            if gaps and self.x.ndim < 3:
                shade(panel, self.time, np.any(gaps, axis=0), "measurement missing")
            panel.set_ylabel(names[index])
        handles, titles = axes[0].get_legend_handles_labels()
        entries = dict(zip(titles, handles, strict=True))  # an overlaid estimate repeats some
        axes[0].legend(entries.values(), entries.keys(), fontsize="small")
        axes[-1].set_xlabel("Time")
        return drawn(lines, axes)

    def __repr__(self) -> str:
        parts = [f"{kind} ({len(getattr(self, kind))})" for kind in self._kinds()]
        parts += ["P"] * (self.P is not None) + ["memory"] * bool(self.memory)
        parts += [] if self.cost is None else [f"cost {self.cost:.6g}"]
        span = f" from {self.time[0]:.12g} to {self.time[-1]:.12g}" if len(self.time) else ""
        span += f" of {self.x.shape[1]} records" if self.x.ndim == 3 else ""
        return f"<Estimate at {len(self.time)} instants{span}: {', '.join(parts)}>"
