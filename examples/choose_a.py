"""From a recorded disturbance to the anisotropy `a`, and from `a` to a filter."""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

# A slow process, driven by a load and seen through a noisy sensor. The outputs are [z; y].
plant = control.ss(0.95, [[0.1, 0]], [[1], [1]], [[0, 0], [0, 1]], dt=0.1)

# These stand for the user's logs: the load and the sensor's noise are both coloured.
rng = np.random.default_rng(1)
colour = control.ss(np.diag([0.9, 0.3]), np.diag([0.5, 0.7]), np.eye(2), 0, dt=0.1)
record, later = (at.simulate(colour, rng.standard_normal((2, n))).outputs for n in (3000, 30000))

estimate = at.estanisotropy(record)
print(estimate)
print(f"The true value is {at.meananisotropy(colour):.4g}.")
a = estimate.interval[1]  # the guarantee covers every smaller anisotropy

levels = np.linspace(0, 1.5, 60) ** 2
figure, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
print(f"{'filter':12} {'guarantee':>10} {'on new data':>12}")
for name, level in {"Kalman": 0, "anisotropic": a, "H-infinity": np.inf}.items():
    error = at.anifilt(plant, 1, level).error
    gain = np.linalg.norm(at.simulate(error, later).outputs) / np.linalg.norm(later)
    print(f"{name:12} {at.anorm(error, a):10.4f} {gain:12.4f}")
    (line,) = ax.plot(levels, at.anorm(error, levels), label=f"{name} filter")
    ax.plot(estimate.a, gain, "o", color=line.get_color())
ax.axvspan(*estimate.interval, color="0.85", label="95 % interval for a")
ax.set(xlabel="Mean anisotropy a", ylabel="RMS error over RMS disturbance")
ax.set_title("Guaranteed gain (lines) and gain on new data (dots)")
ax.legend()
figure.savefig("choose_a.png", dpi=120)
