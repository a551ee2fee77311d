"""The observer search of `minimaxfilt` against an independent search from many random gains.

Run ``python -m validation.multistart [plants]``. The risk for a bias is Egorov and Yakupov's (17),
written here with Kronecker products and minimised by SciPy.
"""

import sys

import numpy as np
from scipy.optimize import minimize

import anisotropy_toolbox as at

MARGIN = 1e-2  # a filter with a slower pole is not one that a user could wait for


def problem(seed: int) -> dict:
    """The arguments for a small random plant, which may be unstable."""
    rng = np.random.default_rng(seed)
    n, p, m = rng.integers(2, 5), rng.choice([1, 1, 2]), rng.integers(1, 3)
    A, G, C = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (p, n)))
    A -= (np.linalg.eigvals(A).real.max() - rng.uniform(-0.8, 0.8)) * np.eye(n)
    L = np.eye(n)[: rng.choice([1, n])]
    d, r = 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-2, -0.5)
    return {"sys": (A, G, C, 0), "QN": np.eye(m), "d": d, "L": L, "r": r}


def bias_risks(arguments: dict, K: np.ndarray) -> np.ndarray:
    """The risk of each gain in a stack; infinite unless its poles clear the margin."""
    (A, G, C, _), L, identity = arguments["sys"], arguments["L"], np.eye(K.shape[1])
    F, risks = A - K @ C, np.full(len(K), np.inf)
    stable = np.linalg.eigvals(F).real.max(axis=1) < -MARGIN
    F, K = F[stable], K[stable]
    drive = (G @ G.T + arguments["r"] * K @ K.mT).reshape(len(K), A.size, 1)
    P = np.linalg.solve(-np.kron(F, identity) - np.kron(identity, F), drive)[:, :, 0]
    bias = ((L @ np.linalg.solve(F, K)) ** 2).sum(axis=(1, 2))
    risks[stable] = P @ (L.T @ L).ravel() + arguments["d"] * bias
    return risks


def multistart(arguments: dict, starts: int = 10) -> float:
    """The least risk that BFGS reaches from the best of many random gains of each size."""
    rng, shape = np.random.default_rng(0), arguments["sys"][2].T.shape
    steps = np.vstack([np.zeros(np.prod(shape)), 1e-7 * np.eye(np.prod(shape))])

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        values = np.log(bias_risks(arguments, (x + steps).reshape(-1, *shape)))
        if not np.isfinite(values).all():
            return 100.0, 0 * x
        return values[0], (values[1:] - values[0]) / 1e-7

    least = np.inf
    for size in np.geomspace(0.3, 30, starts):
        gains = size * rng.standard_normal((500, *shape))
        start = gains[bias_risks(arguments, gains).argmin()].ravel()
        least = min(least, minimize(objective, start, jac=True, options={"maxiter": 60}).fun)
    return float(np.exp(least))


def main(count: int) -> int:
    losses = 0
    for seed in range(count):
        arguments = problem(seed)
        reference = multistart(arguments)
        try:
            risk = at.minimaxfilt(**arguments, noise="bias").risk
        except at.InfeasibleError:
            print(f"Plant {seed}: no finite gain is optimal; the reference has {reference:.6g}.")
            continue
        if risk > 1.01 * reference:
            losses += 1
            print(f"Plant {seed}: {risk:.6g} loses to {reference:.6g}.")
    print(f"minimaxfilt is more than 1 % worse on {losses} of {count} plants.")
    return int(losses > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 100))
