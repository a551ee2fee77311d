"""A late position fix and a drifting sensor
=========================================

A vehicle has two speed sensors, read all the time, and a position fix that comes at irregular
times and shows where the vehicle was 1.5 s earlier. One speed sensor is known to be unreliable.
A plain Kalman filter takes every reading at face value; `kalmem` is told of both faults.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

LAG, DT = 1.5, 0.02
rng = np.random.default_rng(1)
plant = control.ss(
    [[0, 1], [0, -0.1]],
    [[0, 0], [1, 1]],
    [[0, 1], [0, 1]],
    0,
    states=["position", "speed"],
    inputs=["thrust", "gust"],
    outputs=["doppler", "wheel"],
)
QN, RN, FIX_VARIANCE, P0 = 0.2, np.diag([0.1, 0.02]), 0.5, np.diag([4.0, 1.0])

# White noise of intensity q is drawn with variance q / DT.
t = np.arange(3001) * DT
thrust = 0.5 + 1.5 * np.sin(0.3 * t)
gust = rng.normal(0, np.sqrt(QN / DT), len(t))
truth = np.asarray(control.forced_response(plant, t, [thrust, gust]).states)
drift = 0.08 * np.maximum(t - 20, 0)
y = plant.C @ truth + np.sqrt(RN / DT) @ rng.standard_normal((2, len(t)))
y[1] += drift
fix_times = 2 + np.arange(58) + rng.uniform(-0.4, 0.4, 58)
fixes = np.interp(fix_times - LAG, t, truth[0]) + rng.normal(0, np.sqrt(FIX_VARIANCE), 58)

late_fix = at.Sensor([[0, 0]], FIX_VARIANCE, delays={LAG: [[1, 0]]})
aware = at.kalmem(plant, QN, RN, P0=P0, anomalous=["wheel"], sampled=late_fix)
plain = at.kalmem(plant, QN, RN, P0=P0, sampled=at.Sensor([[1, 0]], FIX_VARIANCE))
estimates = {
    name: est.run(t, y, thrust, samples=(fix_times, fixes))
    for name, est in (("kalmem", aware), ("plain Kalman filter", plain))
}

figure, axes = plt.subplots(3, sharex=True, figsize=(8, 7), layout="constrained")
for name, estimate in estimates.items():
    error = estimate.x - truth
    position, speed = np.sqrt(np.mean(error**2, axis=1))
    print(f"{name}: RMS error {position:.2f} m, {speed:.2f} m/s")
    for panel, row in zip(axes, error, strict=False):
        panel.plot(t, row, label=name, linewidth=1)
for state, panel in enumerate(axes[:2]):
    band = 2 * np.sqrt(estimates["kalmem"].P[state, state])
    panel.fill_between(t, -band, band, alpha=0.2, label=r"kalmem's $\pm 2\sigma$")

# Each estimate of the anomaly holds that sample's noise, so average them.
seconds = t[1:].reshape(-1, 50).mean(axis=1)
anomaly = estimates["kalmem"].anomaly[0, 1:].reshape(-1, 50).mean(axis=1)
axes[2].plot(seconds, anomaly, ".", label="estimated, mean of each second")
axes[2].plot(t, drift, "k--", linewidth=1, label="true")
axes[0].set(ylabel="Position error (m)", title="A fix that lags and a sensor that drifts")
axes[1].set(ylabel="Speed error (m/s)")
axes[2].set(ylabel="Drift of the wheel (m/s)", xlabel="Time (s)")
axes[1].legend()
axes[2].legend()
figure.savefig("navigation.png", dpi=120)
