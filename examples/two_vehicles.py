"""
Two vehicles that measure each other
====================================

Correct two vehicles' navigation errors from a measurement of their relative position. That fix is
good to 2 m (one standard deviation), but nothing is known about how its error drifts. A Kalman
filter that takes the error for white noise has a larger worst case.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

# Each navigation system's position error (m) and velocity error (m/s) along one axis.
vehicle = control.ss(
    [[-0.005, 1], [0, -0.05]], [[0], [1]], [[1, 0]], 0, states=["position", "velocity"]
)
pair = at.relative(vehicle, vehicle)
QN = np.diag([1e-5, 4e-4])  # the second vehicle has the cheaper instruments
d, r = 2.0**2, 0.5
L = np.array([[1, 0, 0, 0], [0, 0, 1, 0]])  # both positions count

design = at.minimaxfilt(pair, QN, d, L=L, r=r)
kalman = control.lqe(pair, QN, d + r)[0]
gains = {"No correction": 0 * kalman, "Kalman": kalman, "Minimax": design.K}
classes = {"bias": "Constant", "markov": "Markov", "any": "Any correlation"}
worst = {
    name: [np.sqrt(at.minimaxrisk(pair, QN, d, K, L=L, r=r, noise=noise)) for noise in classes]
    for name, K in gains.items()
}
for name, errors in worst.items():
    print(f"{name}: at most {errors[-1]:.2f} m rms")

# One journey, with a fix whose error flips between +2 m and -2 m, and an outage.
rng = np.random.default_rng(3)
t = np.arange(1200.0)
truth = control.forced_response(pair, t, np.sqrt(QN) @ rng.standard_normal((2, len(t)))).states
error = np.sqrt(d) * np.sign(np.sin(t / 15))
y = pair.C @ truth + error + np.sqrt(r) * rng.standard_normal(len(t))
y[:, 800:880] = np.nan
estimate = design.run(t, y)

figure, (journey, bars) = plt.subplots(2, figsize=(8, 6.5), layout="constrained")
journey.plot(t, truth[2], color="0.45", label="Before correction")
journey.plot(t, truth[2] - estimate.z[1], color="C2", label="After minimax correction")
journey.axvspan(800, 880, color="0.9", label="No relative fix")
journey.set(xlabel="Time (s)", ylabel="Position error of vehicle 2 (m)")
journey.legend()
for place, (name, color) in enumerate(zip(worst, ["0.6", "C0", "C2"], strict=True)):
    drawn = bars.bar(np.arange(3) + (place - 1) / 4, worst[name], 0.23, label=name, color=color)
    bars.bar_label(drawn, fmt="%.2f")
bars.set_xticks(range(3), classes.values())
bars.set(xlabel="Error of the relative fix", ylabel="Worst rms error of both positions (m)")
bars.margins(y=0.25)
bars.legend(ncols=3)
figure.savefig("two_vehicles.png", dpi=120)
