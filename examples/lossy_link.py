"""
Tracking over a link that loses packets in bursts
=================================================

A tracker receives four position fixes in five, and loses the rest in bursts. The filter that was
designed for a perfect link then has twice the norm that it promises. A filter whose gains switch
with the losses has a smaller norm, and its guarantee covers them.
"""

import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

A, B = [[1, 0.1], [0, 1]], [[0.005, 0], [0.1, 0]]
plant = (A, B, [[1, 0], [1, 0]], [[0, 0], [0, 0.2]], 0.1)  # z is the position, y a noisy fix
a = 0.3

lossless = at.anifilt(plant, 1, a)
bursts = [1.25, 2, 3, 4, 5, 6, 7, 8]
links = [at.Link(0.8, burst) for burst in bursts]
skipping = [at.anorm(at.errorsys(plant, 1, lossless.filter, link=link), a) for link in links]
designs = [at.anifilt(plant, 1, a, link=link) for link in links]
design = designs[bursts.index(5)]
print(design)

w = at.worstcase(design.error, a).sample(300, rng=1)
z, y = at.simulate(plant, w).outputs
y[at.simulate(design.error, w, rng=2).dropped[0]] = np.nan
print("the record's own link:", at.Link.fit(y))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(bursts, skipping, "o-", label="designed for a perfect link")
left.plot(bursts, [each.gamma for each in designs], "o-", label="designed for the link")
left.axhline(lossless.gamma, color="0.4", linestyle=":", label="without losses")
left.set(xlabel="mean burst, samples", ylabel="anisotropic norm of the error", ylim=0)
left.legend()
for each in (lossless, design):
    estimate = each.run(y)
    right.plot(estimate.time, z - estimate.z[0])
shading = {"step": "mid", "color": "0.85", "transform": right.get_xaxis_transform()}
right.fill_between(estimate.time, 0, np.isnan(y), zorder=0, label="lost", **shading)
right.set(xlabel="time, s", ylabel="position error, mean burst 5")
right.legend()
figure.savefig("lossy_link.png")
