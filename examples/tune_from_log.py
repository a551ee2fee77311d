"""From a log to a tuned filter
============================

A mast sways in gusty wind, and its position is logged with noise and a few spikes. The innovations
of the nominal filter show that its white process noise is wrong. `fitnoise` finds the size and the
colour of the wind from the log alone, and the tuned filter and its smoother are far closer.
"""

import control
import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

import anisotropy_toolbox as at

rng = np.random.default_rng(0)
mast = control.ss([[0, 1], [-4, -0.2]], [[0], [1]], [[1, 0]], 0).sample(0.05)
t = np.arange(3000) * 0.05
wind = lfilter([0.3], [1, -0.97], rng.standard_normal(len(t)))
position = np.asarray(control.forced_response(mast, t, wind).outputs)
y = position + 0.1 * rng.standard_normal(len(t))
y[rng.choice(len(t), 8)] += 5

nominal = at.kalmem(mast, QN=1, RN=0.01, gate=0.9999).run(t, y)
fit = at.fitnoise(mast, t, y, QN=1, RN=0.01, colour=1, gate=0.9999)
tuned, smoothed = fit.estimator.run(t, y), fit.estimator.smooth(t, y)
print(fit)
for name, estimate in (("nominal", nominal), ("tuned", tuned), ("smoothed", smoothed)):
    print(f"{name}: RMS error {np.sqrt(np.mean((estimate.x[0] - position) ** 2)):.3f}")

figure = plt.figure(figsize=(11, 6), layout="constrained")
estimates = {"Nominal": nominal, "Tuned": tuned}
for half, (name, estimate) in zip(figure.subfigures(1, 2), estimates.items(), strict=True):
    half.suptitle(name)
    at.plots.innovations(estimate, ax=half.subplots(2))
figure.savefig("tune_from_log.png")
