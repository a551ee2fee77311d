"""
From the open loop to C headers
===============================

The Tu-154 gets a controller for gusty wind, and a filter that estimates its pitch, which no sensor
measures. Both are written as C headers in single precision. The plot flies through a downdraught
under the static gain of Belov's thesis, the LQG controller and the anisotropic controller.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import anisotropy_toolbox as at

P = at.plants.tu154(openloop=True)
controller = at.anisyn(P, nmeas=2, ncon=2, a=0.7)
print(controller)

# The filter's plant has the pitch as its first output, and the controls as known inputs.
C, D = np.vstack([np.eye(6)[3], P.C[4:]]), np.vstack([np.zeros(7), P.D[4:]])
observed = control.ss(P.A, P.B, C, D, P.dt, inputs=P.input_labels, outputs=["pitch", "y_V", "y_h"])
estimator = at.anifilt(observed, nmeas=2, a=0.7, known=["u_elevator", "u_throttle"])
print(estimator)

at.exportc("autopilot.h", controller, dtype="float")
at.exportc("pitch.h", estimator, dtype="float")

t = np.arange(4000) * P.dt
w = np.zeros((5, len(t)))
w[0] = -2.5 * (1 - np.cos(np.pi * t / 5)) * (t < 10)  # the vertical wind
w[2] = np.gradient(w[0], t)  # and its rate
w[3:] = 0.05 * np.random.default_rng(0).standard_normal((2, len(t)))

figure, (altitude, elevator, pitch) = plt.subplots(3, sharex=True, layout="constrained")
for name, K in {
    "thesis": [[-0.2051, -0.1793], [-0.2716, -0.0181]],
    "LQG": at.anisyn(P, 2, 2, a=0).K,
    "anisotropic": controller.K,
}.items():
    loop = at.closedloop(P, 2, 2, K)
    flight = control.forced_response(loop, t, w)
    altitude.plot(t, flight.outputs[1], label=f"{name}, norm {at.anorm(loop, 0.7):.1f}")
    elevator.plot(t, flight.outputs[2])

x, u = flight.states[:6], flight.outputs[2:]
pitch.plot(t, x[3], "k", label="true, anisotropic controller")
pitch.plot(t, estimator.run(P.C[4:] @ x + w[3:], u).z[0], "C3--", label="estimated")
altitude.set(ylabel="altitude error", title="The Tu-154 in a downdraught of 10 s")
elevator.set(ylabel="elevator")
pitch.set(ylabel="pitch", xlabel="time, s")
altitude.legend()
pitch.legend()
figure.savefig("tu154_control.png")
