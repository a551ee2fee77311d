"""The case study on measured records: ``python -m validation.records``.

Every filter is tuned on one part of a record and judged on another. The tables set each filter's
real RMS error beside the one that it predicts.
"""

import sys
import warnings
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import anisotropy_toolbox as at

from .external import data_folder

OUTPUT = Path("output")
MAST = control.c2d(control.ss([[0, 1], [-4, -0.2]], [[0], [1]], [[1, 0]], 0), 0.05)
SETTLED = 200  # The steps that are left out at the start of each record.


def rms(values):
    """The RMS length of the columns of `values`."""
    return float(np.sqrt(np.mean(np.sum(np.atleast_2d(values) ** 2, axis=0))))


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join("| " + " | ".join(line) + " |" for line in lines), end="\n\n")


@contextmanager
def remarks(source):
    """Print the warnings of a block as part of the report."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    print(*(f"{source}: {each.message}\n\n" for each in caught), sep="", end="")


def candidates(sys, QN, RN, y, Cz, **options):
    """The filters to compare, all tuned on the log `y`, and the anisotropy of its innovations."""
    nominal = at.kalmem(sys, QN, RN, **options)
    a = at.estanisotropy(nominal.run(None, y)).a
    with remarks("fitnoise"):
        fit = at.fitnoise(sys, None, y, QN=QN, RN=RN, **options)
        coloured = at.fitnoise(sys, None, y, QN=QN, RN=RN, colour=1, **options)
    return a, {
        "Kalman, nominal": nominal,
        f"Anisotropic, a = {a:.2f}": at.anikalman(sys, QN, RN, a, Cz=Cz, **options),
        "H-infinity": at.anikalman(sys, QN, RN, np.inf, Cz=Cz, **options),
        "Kalman, fitted": fit.estimator,
        "The same with a = 0.05": at.anikalman(sys, fit.QN, fit.RN, 0.05, Cz=Cz, **options),
        "Kalman, fitted colour": coloured.estimator,
    }


def mast(folder):
    """A mast in measured wind. Returns whether the errors are those that the manual reports."""
    rng = np.random.default_rng(0)

    def wind(name, column):
        values = np.asarray(at.readlog(folder / f"wind_{name}.dat")[column], dtype=float)
        return (values - values.mean()) / values.std()

    def white():
        return rng.standard_normal(len(tuning))

    def respond(load, sensor):
        x = at.simulate(MAST, load).outputs.ravel()
        return x, x + 0.1 * sensor

    tuning = wind(1245, "Ux")
    sensor = white()
    a, filters = candidates(MAST, 1, 0.01, respond(tuning, sensor)[1], [1, 0])
    print(f"The noises themselves have a = {at.estanisotropy([tuning, sensor]).a:.2f}.\n")
    hum = np.sqrt(2) * np.sin(3 * MAST.dt * np.arange(len(tuning)))
    cases = {
        "Wind, second record": respond(wind(1300, "Ux"), white()),
        "White load": respond(white(), white()),
        "White load, sensor drifts": respond(
            white(), signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], white())
        ),
        "White load, sensor hums": respond(white(), hum),
    }
    real, predicted = np.empty((len(filters), len(cases))), np.empty(len(filters))
    for row, est in enumerate(filters.values()):
        for column, (x, y) in enumerate(cases.values()):
            estimate = est.run(None, y)
            real[row, column] = rms((estimate.x[0] - x)[SETTLED:])
        predicted[row] = np.sqrt(estimate.P[0, 0, -1])
    cells = np.column_stack([predicted, real])
    rows = [
        [name, *(f"{value:.3f}" for value in row)] for name, row in zip(filters, cells, strict=True)
    ]
    table(["Filter", "Predicted", *cases], rows)

    figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
    for column, name in enumerate(cases):
        ax.barh(np.arange(len(filters)) + 0.2 * column - 0.3, real[:, column], 0.2, label=name)
    ax.plot(predicted, range(len(filters)), "k|", markersize=32, mew=2)
    ax.set_yticks(range(len(filters)), filters)
    ax.invert_yaxis()
    ax.set_xlabel("RMS error of the position; the black line is the filter's own prediction")
    figure.legend(loc="outside upper center", ncols=4, fontsize="small")
    figure.savefig(OUTPUT / "mast.png", dpi=110)
    expected = [[0.089, 0.040], [0.075, 0.048], [0.091, 0.087], [0.054, 0.050], [0.046, 0.045]]
    return abs(a - 0.25) < 0.02 and np.allclose(real[[0, 1, 2, 3, 5], :2], expected, rtol=0.04)


def car(folder):
    """A car's GNSS fixes, 0.2 or 0.3 s apart, on a grid of 0.1 s with NaN between them."""
    log = np.genfromtxt(folder / "gnss.csv", delimiter=",", names=True)
    steps = np.round(log["t"] / 0.1).astype(int)
    y, truth = np.full((2, 2, steps[-1] + 1), np.nan)
    y[:, steps], truth[:, steps] = (log["e"], log["n"]), (log["e_true"], log["n_true"])
    half, unit = y.shape[1] // 2, np.eye(2)
    plane = control.ss(np.eye(4, k=2), np.eye(4, 2, k=-2), np.eye(2, 4), 0)
    # The nominal noise levels are those of the first half, measured against the reference track.
    RN = np.nanmean((y - truth)[:, :half] ** 2) * unit
    seconds = np.arange(half // 10)
    track = np.array([np.interp(seconds, log["t"], log[name]) for name in ("e_true", "n_true")])
    QN = 10 * np.mean(np.diff(track, 2) ** 2) * unit
    print(f"The nominal QN and RN are {QN[0, 0]:.3g} and {RN[0, 0]:.3g} on each axis.\n")
    filters = candidates(
        control.c2d(plane, 0.1), QN, RN, y[:, :half], np.eye(2, 4), P0=1e4 * np.eye(4)
    )[1]
    judged = steps[steps >= half]
    rows = [["The fixes themselves", "", f"{rms((y - truth)[:, judged]):.1f}"]]
    figure, axes = plt.subplots(3, figsize=(8, 6), sharex=True, sharey=True, layout="constrained")
    panels = dict(zip((0, 1, 3), axes, strict=True))
    for index, (name, est) in enumerate(filters.items()):
        estimate = est.run(None, y)
        error = (estimate.x[:2] - truth)[:, judged]
        spread = np.sqrt(estimate.P[[0, 1], [0, 1]][:, judged])
        rows.append([name, f"{rms(spread):.1f}", f"{rms(error):.1f}"])
        if index in panels:
            panels[index].fill_between(judged / 10, -2 * spread[1], 2 * spread[1], alpha=0.25)
            panels[index].plot(judged / 10, error[1], linewidth=1)
            panels[index].set(title=name, ylabel="North error [m]")
    axes[-1].set_xlabel("Time [s]; the band is twice the predicted standard deviation")
    figure.savefig(OUTPUT / "car.png", dpi=110)
    table(["Filter", "Predicted [m]", "Real [m]"], rows)


def radio(folder, runs=200):
    """A tracker behind three radio links' real losses. Returns whether the guarantees hold.

    They need not where the log has outages that its fitted link makes all but impossible.
    """
    log = np.genfromtxt(folder / "arrivals.csv", delimiter=",", names=True)
    tracker = control.c2d(control.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0), 0.1)
    options = {"Cz": [1, 0], "P0": np.zeros((2, 2))}
    lossless = at.anikalman(tracker, 1, 0.04, 0.3, **options)
    print(f"Without losses the guarantee is {lossless.rms:.3f}.\n")
    rng, rows, holds = np.random.default_rng(0), [], True
    for node in log.dtype.names:
        gaps = np.where(log[node] > 0, 0, np.nan)
        with remarks(node):
            link = at.Link.fit(gaps)
        est = at.anikalman(tracker, 1, 0.04, 0.3, link=link, **options)
        worst = at.worstcase(est.design.error, 0.3)
        coloured = np.array([worst.sample(len(gaps), rng) for _ in range(runs)])
        errors = []
        for w in (rng.standard_normal(coloured.shape), coloured / coloured.std()):
            x = np.array([at.simulate(tracker, each[0]).outputs.ravel() for each in w])
            y = x + 0.2 * w[:, 1] + gaps
            with warnings.catch_warnings(action="ignore"):  # Link.fit has reported long outages.
                errors.append(np.std(est.run(None, y[None], covariance=False).x[0] - x))
        longest = max(len(list(run)) for lost, run in groupby(np.isnan(gaps)) if lost)
        figures = (f"{value:.3f}" for value in (est.rms, *errors))
        rows.append([node, f"{link.p:.3f}", f"{link.burst:.2f}", str(longest), *figures])
        holds &= max(errors) < 1.05 * est.rms or longest > 20
    table(["Node", "`p`", "`burst`", "Longest outage", "Guarantee", "White", "Worst"], rows)
    return holds


def main() -> int:
    if (folder := data_folder()) is None:
        print("Skipped: set ANISOTROPY_DATA to the folder of third-party data.")
        return 0
    OUTPUT.mkdir(exist_ok=True)
    agrees = mast(folder / "records")
    car(folder / "records")
    return 0 if radio(folder / "records") and agrees else 1


if __name__ == "__main__":
    sys.exit(main())
