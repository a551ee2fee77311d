"""A Tu-154 whose sensors drop out
===============================

The convex design of Belov's thesis and the best time-varying filter, for sensors that now and then
give an unmarked zero. The picture shows the second filter under its own worst disturbance.
"""

import numpy as np

import anisotropy_toolbox as at

plant = at.plants.tu154(p=0.95)
print(at.anifilt(plant, 2, a=100, N=200, form="delayed", method="lmi"))
design = at.anifilt(plant, 2, a=100, N=200, form="delayed", varying=True, maxiter=100)
print(design)

w = at.worstcase(design.error, 100).sample(rng=0)
outputs = at.simulate(plant, w, rng=0).outputs
z, y = np.split(outputs, [4])
figure = design.run(y).plot(truth=z).figure
figure.suptitle("The worst disturbance: a slow drift that the sensor noise hides")
figure.savefig("tu154.png")
