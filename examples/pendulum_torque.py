"""
Reconstruct a torque
====================

The smoother finds the unknown torque on a pendulum from noisy angles, across a gap in the record.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at


def swing(t, x, u, params):
    angle, rate = x
    return [rate, -params["gravity"] * np.sin(angle) - params["damping"] * rate + u[0]]


pendulum = control.nlsys(
    swing,
    lambda t, x, u, params: x[0],
    states=["angle", "rate"],
    inputs="torque",
    outputs="encoder",
    params={"gravity": 4, "damping": 0.3},
)

# The experiment: a push and then a shake, seen by an encoder that drops out for half a second.
step, noise = 0.02, 0.01
t = np.arange(0, 12, step)
torque = 1.5 * ((t > 2) & (t < 5)) + np.sin(2 * (t - 7)) * (t > 7)
run = control.input_output_response(pendulum, t, torque, [2, 0], solve_ivp_kwargs={"rtol": 1e-8})
y = run.outputs + noise * np.random.default_rng(0).standard_normal(len(t))
y[(t > 5.8) & (t < 6.3)] = np.nan

# The dynamics are exact (QN = 0). A larger SN follows sharper edges, and lets in more noise.
estimate = at.nlsmooth(
    pendulum, t, y, 0, noise**2 * step, x0=[1.5, 0], P0=np.eye(2), unknown="torque", SN=0.01
)
print(estimate)
print(f"RMS error of the torque: {np.sqrt(np.mean((estimate.v - torque) ** 2)):.3f}")

figure, axes = plt.subplots(3, sharex=True, figsize=(7.5, 6.5), layout="constrained")
axes[0].plot(t, y, ".", color="0.6", markersize=3, label="measured")
estimate.plot("x", truth=run.states, ax=axes[:2])
estimate.plot("v", truth=torque, ax=axes[2])
axes[1].set_xlabel("")
axes[2].get_legend().remove()
axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, fontsize="small")
figure.savefig("pendulum_torque.png", dpi=120)
