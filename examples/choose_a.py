"""
From a log to the anisotropy, and to a filter
=============================================

A mast sways in gusty wind. The innovations of its Kalman filter give the anisotropy ``a``, and the
picture shows what each of three filters guarantees as the noise departs from white.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

mast = control.c2d(control.ss([[0, 1], [-4, -0.2]], [[0], [1]], [[1, 0]], 0), 0.05)
QN, RN, position = 1, 0.01, [1, 0]

# This stands for the user's log. The wind has the variance QN, but it is not white.
rng = np.random.default_rng(1)
wind = at.simulate((0.95, 0.312, 1, 0), rng.standard_normal(20000)).outputs
y = at.simulate(mast, wind).outputs + 0.1 * rng.standard_normal(20000)

level = at.estanisotropy(at.kalmem(mast, QN, RN).run(None, y))
print(level)

levels = np.linspace(0, 1.3, 60) ** 2
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, a in [("Kalman", 0), ("Anisotropic", round(level.a, 2)), ("H-infinity", np.inf)]:
    design = at.anikalman(mast, QN, RN, a, Cz=position).design
    worst = at.anorm(design.error, levels) * np.sqrt(2)  # The noise has two channels.
    ax.plot(levels, worst, label=f"{name} filter, a = {a:g}")
ax.axvline(level.a, color="0.6", linestyle=":")
ax.set(xlabel="Anisotropy of the noise (0 is white)", ylabel="Worst RMS error of the position")
ax.set_ylim(bottom=0)
ax.legend(loc="lower right")
figure.savefig("choose_a.png", dpi=110)
