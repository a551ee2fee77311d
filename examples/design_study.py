"""Choosing the level of anisotropy
================================

A design study of the Tu-154: what each level costs under white noise, and what it buys under
coloured noise, beside the Kalman and H-infinity filters.
"""

import matplotlib.pyplot as plt

import anisotropy_toolbox as at

plant = at.plants.tu154()


def study(a):
    error = at.anifilt(plant, 2, a).error
    return {"white": at.anorm(error, 0), "worst": at.anorm(error, float("inf"))}


print(at.sweep(study, n_jobs=1, a=[0, 0.01, 0.1, 1]))
print(at.compare(plant, 2, a=0.3))
gains = at.montecarlo(at.anifilt(plant, 2, a=0.3), runs=100, rng=0)
print(gains)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3.8), width_ratios=(2, 1), layout="constrained"
)
at.plots.tradeoff(plant, 2, a=0.3, ax=left)
left.set_title("Tu-154: three filters, as the disturbance gains colour")
at.plots.gains(gains, ax=right)
right.set_title("The anisotropic filter, simulated")
figure.savefig("design_study.png", dpi=90)
