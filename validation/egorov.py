"""The scalar pair of Egorov and Yakupov (2008), and a filter for which a bias is not the worst.

Run as ``python -m validation.egorov``.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import anisotropy_toolbox as at

CLASSES = ("bias", "markov", "any")
A, Q = 0.8, 1.5
PAIR = at.relative((-A, 1, 1, 0), (-A, 1, 1, 0))
QN = Q * np.eye(2)
MEAN = np.eye(2) / np.sqrt(2)  # the mean of the two variances, which is P11 for K = (k, -k)


def paper_risk(k: float, d: float, r: float = 0) -> float:
    """Formula (19), with the term for white noise."""
    rate = A + 2 * k
    return Q / (4 * A) + k**2 * d / rate**2 + Q / (4 * rate) + k**2 * r / (2 * rate)


def paper_gain(d: float, r: float = 0) -> float:
    if r == 0:
        return Q * A / (2 * (2 * A * d - Q))
    return np.roots([4 * r, 6 * A * r, 2 * (A**2 * r + 2 * A * d - Q), -Q * A]).real.max()


def reported_infimum(d: float) -> float:
    try:
        at.minimaxfilt(PAIR, QN, d, L=MEAN)
    except at.InfeasibleError as error:
        return float(re.search(r"about (\S+)\. ", str(error))[1])
    return np.nan


def rows() -> Iterator[tuple[str, float, float, float]]:
    """Each quantity's name, expected value, computed value and relative tolerance."""
    for noise in CLASSES:
        for d, r in [(1, 0), (3, 0), (3, 0.1), (0.4, 0.01)]:
            design, k = at.minimaxfilt(PAIR, QN, d, L=MEAN, r=r, noise=noise), paper_gain(d, r)
            yield f"gain, d={d}, r={r}, {noise}", k, design.K[0, 0], 1e-5
            yield f"risk, d={d}, r={r}, {noise}", paper_risk(k, d, r), design.risk, 1e-5
    # The limit of (19). The paper prints d / 4, without the common mode's q / (4 a).
    for d in (0.4, Q / (2 * A)):
        yield f"infimum, d={d:g}", Q / (4 * A) + d / 4, reported_infimum(d), 1e-3

    # The kernel is a sum of two exponentials, so each class has a formula of its own.
    ringing = ([[0, 1], [-1, -0.2]], [[0], [1]], [[1, 0]], 0)
    poles = np.roots([1, 1.2, 1.2])
    residues = np.linalg.solve([[1, 1], poles], [1, -1])
    s = np.linspace(0, 50, 500_001)
    h = (residues @ np.exp(np.outer(poles, s))).real
    rates = np.linspace(0, 5, 50_001)[:, None, None]
    pairs = 2 * np.outer(residues, residues) / (-poles[:, None] - poles) / (rates - poles)
    markov = pairs.sum(axis=(1, 2)).real
    expected = markov[0], markov.max(), np.trapezoid(np.abs(h), s) ** 2
    for noise, value in zip(CLASSES, expected, strict=True):
        risk = at.minimaxrisk(ringing, 0, 1, [1, 0], L=[1, 0], noise=noise)
        yield f"ringing filter, {noise}", value, risk, 1e-6


def draw(path: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    panel, gains = figure.subplots(), np.geomspace(0.02, 100, 200)
    for d, r in [(3, 0), (0.4, 0), (0.4, 0.01)]:
        (line,) = panel.semilogx(gains, paper_risk(gains, d, r), label=f"(19), d={d}, r={r}")
        risks = [at.minimaxrisk(PAIR, QN, d, [k, -k], L=MEAN, r=r) for k in gains[::18]]
        panel.plot(gains[::18], risks, ".", color=line.get_color())
        if r or d > Q / (2 * A):
            design = at.minimaxfilt(PAIR, QN, d, L=MEAN, r=r)
            panel.plot(design.K[0], design.risk, "*", markersize=13, color=line.get_color())
    panel.set(xlabel="Gain k", ylabel="Risk", title="Dots: minimaxrisk. Stars: minimaxfilt.")
    panel.legend()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)


def main() -> int:
    print("| Quantity | Expected | Computed | Relative error |\n|---|---|---|---|")
    failures = 0
    for name, expected, computed, tolerance in rows():
        error = abs(computed / expected - 1)
        failures += not error <= tolerance
        verdict = "" if error <= tolerance else " MISMATCH"
        print(f"| {name} | {expected:.7g} | {computed:.7g} | {error:.0e}{verdict} |")
    draw(Path("output/egorov.png"))
    return int(failures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
