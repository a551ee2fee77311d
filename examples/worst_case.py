"""
The norm and its worst case
===========================

The gain of a resonant system grows as its disturbance is allowed more colour, because the worst
disturbance gathers its power at the resonance.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

system = control.c2d(control.tf(1, [1, 0.4, 1]), 0.2)

worst = at.worstcase(system, a=0.1)
w = worst.sample(20_000, rng=0)
simulated = np.linalg.norm(at.simulate(system, w).outputs) / np.linalg.norm(w)
print(f"norm {worst.gamma:.4f}; one long run of the worst disturbance gives {simulated:.4f}")
print("at most 1.5:", bool(at.anibound(system, 0.1, 1.5)))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
at.plots.norm(system, ax=left)
at.plots.spectrum(system, [0.01, 0.1, 0.5], ax=right)
figure.savefig("worst_case.png")
