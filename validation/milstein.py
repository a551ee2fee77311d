"""The table of Milstein and Solovyeva (1994), section 5: ``python -m validation.milstein``.

The plant is ``X' = lambda X (4 - X^2)`` with ``y = X``, ``X(0) = 3``, unit weights and the prior
``3 (1 + Delta)``. The paper gives neither the weight `P`, the noise nor Euler's step. Ours are
``P = 0.02``, no noise and a step of 0.002, so its row for (5.4) can only be matched in kind.
"""

import sys

import control
import numpy as np
from scipy.linalg import solve_banded

import anisotropy_toolbox as at

P, STEPS = 0.02, 500
RATES = (0.1, 0.5, 1.0)
PAPER = {  # for each Delta, the rows (5.4), (5.6) and optimal
    0.1: [(2.310, 1.986, 1.591), (2.312, 2.010, 2.000), (2.309, 2.010, 2.000)],
    0.5: [(2.320, 1.836, 1.141), (2.329, 2.011, 2.000), (2.325, 2.010, 2.000)],
}


def truth(t, rate):
    """The solution of (5.1) from 3."""
    return 2 / np.sqrt(1 - 5 / 9 * np.exp(-8 * rate * t))


def optimal(rate, prior):
    """The toolbox's estimate at t = 1."""
    plant = control.nlsys(lambda t, x, u, params: rate * x * (4 - x**2), states=1, inputs=0)
    t = np.linspace(0, 1, 11)
    return at.nlfilt(plant, t, lambda s: truth(s, rate), 1, 1, x0=prior, P0=1 / P).x[0, -1]


def euler_cauchy(rate, prior, steps=STEPS):
    """(5.4) by Euler's method, with (5.2) and (5.5) integrated afresh for every step."""
    h, start = 1 / steps, prior
    y = truth(np.arange(steps + 1) * h, rate).tolist()
    for k in range(steps + 1):
        X, p, X_x, p_x = start, P * (start - prior), 1.0, P
        for j in range(k):
            slope = rate * (4 - 3 * X * X)
            X, p, X_x, p_x = (
                X + h * (rate * X * (4 - X * X) + p),
                p - h * (slope * p + y[j] - X),
                X_x + h * (slope * X_x + p_x),
                p_x + h * ((1 + 6 * rate * X * p) * X_x - slope * p_x),
            )
        start += h * (y[k] - X) / p_x
    return X


def euler_boundary(rate, prior, steps=STEPS):
    """(5.6) by Euler's method, with (5.7) and (4.12) solved as a difference scheme."""
    h = 1 / steps
    y = truth(np.arange(steps + 1) * h, rate)
    X, p = np.array([prior]), np.zeros(1)
    for k in range(steps):
        # Unknowns X_t(0), p_t(0), X_t(1), ...; entry (i, j) is band[2 + i - j, j].
        slope, band = rate * (4 - 3 * X[:-1] ** 2), np.zeros((5, 2 * k + 2))
        band[2, 0], band[1, 1], band[2, -1] = -P, 1, 1
        band[1, 2:] = 1
        band[3, :-2:2], band[2, 1:-1:2] = -1 - h * slope, -h
        band[4, :-2:2], band[3, 1:-1:2] = -h * (1 + 6 * rate * X * p)[:-1], -1 + h * slope
        right = np.zeros(2 * k + 2)
        right[-1] = y[k] - X[-1]
        X_t, p_t = solve_banded((2, 2), band, right).reshape(-1, 2).T
        end = X[-1] + h * (rate * X[-1] * (4 - X[-1] ** 2) + X_t[-1])
        X, p = np.append(X + h * X_t, end), np.append(p + h * p_t, 0)
    return X[-1]


def main() -> int:
    print(f"Estimates at t = 1, the paper's in brackets. P = {P}, the absence of noise and")
    print(f"Euler's step {1 / STEPS} are our choice: the paper does not give them.\n")
    print("| Delta | Filter | " + " | ".join(f"lambda = {rate}" for rate in RATES) + " |")
    print("|---" * 5 + "|")
    filters = {"(5.4), Euler": euler_cauchy, "(5.6), Euler": euler_boundary, "nlfilt": optimal}
    claims = {}
    for delta, paper in PAPER.items():
        ours = np.array([[f(rate, 3 * (1 + delta)) for rate in RATES] for f in filters.values()])
        for name, row, printed in zip(filters, ours, paper, strict=True):
            cells = (f"{a:.4f} ({b:.3f})" for a, b in zip(row, printed, strict=True))
            print(f"| {delta} | {name} | " + " | ".join(cells) + " |")
        cauchy, boundary = np.abs(ours[:2] - ours[2])
        claims |= {
            f"Delta = {delta}: nlfilt is within 0.005 of the paper's optimum": (
                np.abs(ours[2] - paper[2]).max() <= 0.005
            ),
            f"Delta = {delta}: (5.4) drifts as lambda grows, past 0.1": (
                cauchy[0] < cauchy[1] < cauchy[2] and cauchy[2] > 0.1
            ),
            f"Delta = {delta}: (5.6) stays within 0.005": boundary.max() <= 0.005,
        }
    print()
    for claim, holds in claims.items():
        print("ok      " if holds else "MISMATCH", claim)
    return 0 if all(claims.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
