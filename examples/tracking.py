"""Tracking a manoeuvring target
=============================

Estimate a target's velocity from its position, when its manoeuvres are not white noise.
"""

import control
import numpy as np

import anisotropy_toolbox as at

plant = control.ss(
    [[1, 0.1], [0, 1]],
    [[0.005, 0], [0.1, 0]],
    [[0, 1], [1, 0]],
    [[0, 0], [0, 0.2]],
    dt=0.1,
    inputs=["acceleration", "noise"],
    outputs=["velocity", "position"],
)
design = at.anifilt(plant, nmeas=1, a=0.5)
kalman = at.anifilt(plant, nmeas=1, a=0)
print(design)

steps = np.arange(300)
manoeuvres = 2 * np.sign(np.sin(steps / 15))
noise = np.random.default_rng(0).standard_normal(steps.size)
velocity, position = at.simulate(plant, [manoeuvres, noise]).outputs
position[200:210] = np.nan

estimates = {"anisotropic": design.run(position), "Kalman": kalman.run(position)}
for name, estimate in estimates.items():
    print(f"{name}: RMS error {np.sqrt(np.mean((estimate.z - velocity) ** 2)):.3f}")

plot = estimates["anisotropic"].plot(truth=velocity, label="anisotropic")
estimates["Kalman"].plot(ax=plot.axes, label="Kalman")
plot.figure.savefig("tracking.png")
