"""
An unknown start, slow fixes and an outage
==========================================

A vehicle is tracked at 100 Hz from five position fixes a second. It starts 5 km from where the
filter expects it, its acceleration is coloured, and the fixes stop for two seconds. The
anisotropic Kalman filter takes all three, and its band holds where the Kalman filter's does not.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

vehicle, dt, steps = control.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0), 0.01, 2000
rng = np.random.default_rng(0)
force = at.simulate((0.6, 0.8, 1, 0), rng.standard_normal(steps)).outputs
position = 5000 + np.ravel(at.simulate(control.c2d(vehicle, dt), force).outputs)
t, y = dt * np.arange(steps), position + 0.02 * rng.standard_normal(steps)
y[(np.arange(steps) % 20 > 0) | ((t > 10) & (t < 12))] = np.nan

figure, axes = plt.subplots(2, figsize=(7.5, 4.5), sharex=True, layout="constrained")
for ax, (name, a) in zip(axes, [("Kalman", 0), ("Anisotropic", 0.25)], strict=True):
    est = at.anikalman(vehicle, dt, 0.02**2 * dt, a, dt=dt, P0=np.diag([1e8, 1]))
    estimate = est.run(t, y)
    error, band = estimate.x[0] - position, 2 * np.sqrt(estimate.P[0, 0])
    print(f"{name}: {np.mean(np.abs(error) > band):.0%} of the errors are outside the band")
    ax.fill_between(t, -band, band, alpha=0.25)
    ax.plot(t, error, linewidth=1)
    ax.set(title=f"{name} filter, a = {a}", ylabel="Position error [m]", ylim=(-0.3, 0.3))
axes[-1].set_xlabel("Time [s]; the band is twice the predicted standard deviation")
figure.savefig("gaps_and_start.png", dpi=110)
