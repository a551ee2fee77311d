"""From a recorded disturbance to the anisotropy `a`, and from `a` to a filter."""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

# An oscillator. Inputs: a load and the sensor's noise. Outputs: velocity z, measured position y.
A, B, C, D = [[0, 1], [-1, -0.2]], [[0, 0], [1, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 0.5]]
plant = control.c2d(control.ss(A, B, C, D), 0.1)

# These stand for the user's logs: the load and the sensor's noise are both coloured.
rng = np.random.default_rng(1)
colour = control.ss(np.diag([0.5, 0.3]), np.eye(2), np.eye(2), 0, dt=0.1)
record, later = (at.simulate(colour, rng.standard_normal((2, n))).outputs for n in (3000, 30000))

estimate = at.estanisotropy(record)
print(estimate)
print(f"The true value is {at.meananisotropy(colour):.4g}.")
a = estimate.interval[1]  # the guarantee covers every smaller anisotropy

levels = np.linspace(0, 1.3, 60) ** 2
figure, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
print(f"{'filter':12} {'guarantee':>10} {'on new data':>12}")
filters = [("Kalman", 0, "s"), ("anisotropic", a, "x"), ("H-infinity", np.inf, "o")]
for name, level, marker in filters:
    error = at.anifilt(plant, 1, level).error
    gain = np.linalg.norm(at.simulate(error, later).outputs) / np.linalg.norm(later)
    print(f"{name:12} {at.anorm(error, a):10.4f} {gain:12.4f}")
    (line,) = ax.plot(levels, at.anorm(error, levels), label=f"{name} filter")
    ax.plot(estimate.a, gain, marker, color=line.get_color(), fillstyle="none", markersize=8)
ax.axvspan(*estimate.interval, color="0.85", label="95 % interval for a")
ax.set(xlabel="Mean anisotropy a", ylabel="RMS error over RMS disturbance")
ax.set_title("Guaranteed gain (lines) and gain on new data (markers)")
ax.legend()
figure.savefig("choose_a.png", dpi=120)
