"""
The best filter for an error of unknown correlation
===================================================

A spring's position is measured with an error of known variance and unknown correlation, and its
velocity is wanted. The best linear filter uses a short stretch of the past and nothing older. The
picture shows its impulse response beside the best observer's, and each one's worst error.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

spring = control.ss([[0, 1], [-1, -0.2]], [[0], [1]], [[1, 0]], 0)
t = np.linspace(0, 8, 401)
figure, (responses, bars) = plt.subplots(
    1, 2, figsize=(9, 3.6), width_ratios=[3, 1], layout="constrained"
)
for form in ("observer", "free"):
    design = at.minimaxfilt(spring, QN=1, d=0.5, r=0.1, L=[0, 1], form=form)
    print(design)
    step_response = design.run(t, np.ones(len(t))).z[0]
    responses.plot(t, np.gradient(step_response, t), label=form)
    bars.bar_label(bars.bar(form, np.sqrt(design.risk)), fmt="%.3f")
responses.set(xlabel="Age of the measurement (s)", ylabel="Weight in the velocity estimate")
responses.legend()
bars.set(ylabel="Worst rms error of the velocity")
bars.margins(y=0.1)
figure.savefig("best_minimax_filter.png", dpi=120)
