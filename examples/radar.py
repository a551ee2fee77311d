"""
Track a target with a radar
===========================

The bearing wraps as the target crosses the negative x axis, one range in twenty is a false echo,
and nothing is known about the start. The unscented filter follows the echoes unless it is given
Huber's cost, and the smoother also uses the later measurements.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

dt = 0.2
radar = control.nlsys(
    lambda t, x, u, params: x + dt * np.array([x[2], x[3], 0, 0]),
    lambda t, x, u, params: [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])],
    states=["east", "north", "east_rate", "north_rate"],
    outputs=["range", "bearing"],
    dt=dt,
)

t = np.arange(100) * dt
east, north = -20 + np.sin(t / 4), 5 - 0.5 * t
deviations = np.array([0.1, 0.005])
y = np.array([np.hypot(east, north), np.arctan2(north, east)])
y += deviations[:, None] * np.random.default_rng(0).standard_normal(y.shape)
y[0, 12::20] += 3

arguments = radar, t, y, 3e-4 * np.eye(2), np.diag(deviations**2)
options = {"G": np.eye(4)[:, 2:], "x0": [-10, 1, 0, 0], "P0": np.inf, "angles": "bearing"}
estimates = {
    "unscented": at.nlfilt(*arguments, method="unscented", **options),
    "unscented, Huber": at.nlfilt(*arguments, method="unscented", cost="huber", **options),
    "smoother, Huber": at.nlsmooth(*arguments, cost="huber", **options),
}

figure, axes = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
axes.plot(y[0] * np.sin(y[1]), y[0] * np.cos(y[1]), ".", color="0.6", label="measured")
for name, estimate in estimates.items():
    error = np.sqrt(np.mean((estimate.x[0] - east) ** 2 + (estimate.x[1] - north) ** 2))
    axes.plot(estimate.x[1], estimate.x[0], label=f"{name} (RMS error {error:.2f})")
axes.plot(north, east, "k--", lw=1, label="truth")
axes.set(xlabel="North", ylabel="East")
axes.invert_xaxis()
axes.legend(fontsize="small", loc="lower center")
figure.savefig("radar.png", dpi=120)
