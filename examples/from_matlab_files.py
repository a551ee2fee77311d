"""
Models and logs from files
==========================

A model saved by MATLAB and a log saved by a European spreadsheet give a filtered signal, and the
filter goes back to MATLAB as plain arrays.
"""

import tempfile
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import scipy.io

import anisotropy_toolbox as at


def make_files(folder: Path) -> np.ndarray:
    """Stand in for your files: a struct from MATLAB, and a log from a European spreadsheet."""
    plant = {"A": [[0.98, 0.1], [-0.1, 0.93]], "B": [[0], [0.1]], "C": [[1, 0]], "Ts": 0.1}
    scipy.io.savemat(folder / "model.mat", {"plant": plant | {"OutputName": "pitch"}})
    rng = np.random.default_rng(1)
    sys = control.ss(plant["A"], plant["B"], plant["C"], 0, plant["Ts"])
    time, pitch = control.forced_response(sys, inputs=rng.standard_normal(200))
    measured = pitch + 0.2 * rng.standard_normal(200)
    rows = [f"{t:.1f};{y:.4f}".replace(".", ",") for t, y in zip(time, measured, strict=True)]
    text = "\n".join(["Flight 12", "time;pitch", "s;°", *rows])
    (folder / "flight.csv").write_text(text, encoding="cp1252")
    return pitch


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    truth = make_files(folder)

    plant = at.loadsys(folder / "model.mat")
    log = at.readlog(folder / "flight.csv")
    print(f"{log.attrs['title']}: {len(log)} samples, units {log.attrs['units']}")

    A, B, C, _ = control.ssdata(plant)
    L, _, _ = control.dlqe(A, B, C, 1, 0.2**2)
    predictor = control.ss(A - L @ C, L, C, 0, plant.dt, inputs="pitch", outputs="prediction")
    prediction = control.forced_response(predictor, inputs=log["pitch"].to_numpy()).outputs

    # In MATLAB: load predictor.mat; predictor = ss(A, B, C, D, Ts)
    at.savesys(folder / "predictor.mat", predictor)
    print("Saved for MATLAB:", *(row[0] for row in scipy.io.whosmat(folder / "predictor.mat")))

figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.plot(log["time"], log["pitch"], ".", color="0.65", label="log")
axes.plot(log["time"], truth, "k--", lw=1, label="truth")
axes.plot(log["time"], prediction, label="Kalman predictor")
units = log.attrs["units"]
axes.set(xlabel=f"Time, {units['time']}", ylabel=f"Pitch, {units['pitch']}")
axes.set_title(log.attrs["title"])
axes.legend(ncols=3)
figure.savefig("from_matlab_files.png", dpi=120)
