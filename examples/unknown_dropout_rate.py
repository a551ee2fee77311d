"""One filter for an unknown dropout rate
======================================

A sensor works with a probability somewhere between 0.6 and 0.99. A filter that is designed for
three such plants together has a smaller worst norm than one that is designed for a single guess.
The guarantee covers the listed plants, so the picture also checks the rates between them.
"""

import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at


def plant(p):
    return at.dropout((0.98, [1, 0], [1, 1], [[0, 0], [0, 1]]), p, [1])


a, listed = 0.5, [0.6, 0.8, 0.99]
common = at.anifilt([plant(p) for p in listed], 1, a)
print(common)
designs = {"for all three": common} | {f"for p = {p}": at.anifilt(plant(p), 1, a) for p in listed}

figure, axes = plt.subplots(layout="constrained")
chances = np.linspace(0.6, 0.99, 14)
for name, design in designs.items():
    norms = [at.anorm(at.errorsys(plant(p), 1, design.filter), a) for p in chances]
    axes.plot(chances, norms, label=f"Designed {name}")
axes.plot(listed, common.info.gammas, "o", color="C0")
axes.set(xlabel="Probability p that the sensor works", ylabel="Anisotropic norm of the error")
axes.set_ylim(bottom=0)
axes.legend()
figure.savefig("unknown_dropout_rate.png")
