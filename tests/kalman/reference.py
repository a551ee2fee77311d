"""Dense computations that share nothing with the recursions under test."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm
from scipy.stats import multivariate_normal


def at_time(matrix, instant):
    return np.atleast_2d(matrix(instant) if callable(matrix) else matrix).astype(float)


def random_covariance(rng, size):
    factor = rng.standard_normal((size, size + 2))
    return factor @ factor.T / size


class LeastSquares:
    """Generalised least squares for ``y = c + H xi + E f``: a random ``xi`` and a free ``f``."""

    def __init__(self, covariance):
        self.covariance = covariance
        self.rows, self.residuals, self.directions = [], [], []

    def observe(self, H, residual, directions):
        seen = ~np.isnan(residual)
        self.rows.append(H[seen])
        self.residuals.append(residual[seen])
        self.directions.append(directions[seen])

    def solve(self):
        """The mean and covariance of ``xi``, and the anomaly of the latest measurement."""
        H, y, E = np.vstack(self.rows), np.hstack(self.residuals), block_diag(*self.directions)
        weight = np.linalg.inv(H @ self.covariance @ H.T)
        anomaly = np.linalg.pinv(E.T @ weight @ E, rcond=1e-11) @ E.T @ weight
        gain = self.covariance @ H.T @ weight @ (np.eye(len(y)) - E @ anomaly)
        latest = (anomaly @ y)[E.shape[1] - self.directions[-1].shape[1] :]
        return gain @ y, self.covariance - gain @ H @ self.covariance, latest

    def loglik(self):
        """The log-density of all the measurements, which must have no anomalies."""
        H, y = np.vstack(self.rows), np.hstack(self.residuals)
        return multivariate_normal(cov=H @ self.covariance @ H.T).logpdf(y)


def discrete_record(sys, QN, RN, NN, x0, P0, y, u, memory, delays, directions, smooth=False):
    """Estimates at each step from all data so far; ``xi`` is ``x(0)`` and every noise sample."""
    (p, count), n, known = y.shape, len(x0), len(u)
    noises = []
    for k in range(count):
        Q, R, N = (at_time(M, k) for M in (QN, RN, NN))
        noises.append(np.block([[Q, N], [N.T, R]]))
    problem, m = LeastSquares(block_diag(P0, *noises)), len(noises[0]) - p
    unit = np.eye(len(problem.covariance))
    means, maps = [x0], [unit[:n]]
    found = {key: [] for key in ("x", "P", "z", "anomaly", *memory)}
    outputs = []
    for k in range(count):
        A, B, C, D = (at_time(M, k) for M in sys[:4])
        w, v = np.split(unit[n + k * (m + p) :][: m + p], [m])
        terms = [(k, C)] + [(tau, at_time(H, k)) for tau, H in memory.items() if tau <= k]
        terms += [(k - d, at_time(H, k)) for d, H in delays.items() if d <= k]
        level = sum(H @ means[j] for j, H in terms) + D[:, :known] @ u[:, k]
        output = sum(H @ maps[j] for j, H in terms) + D[:, known:] @ w
        problem.observe(output + v, y[:, k] - level, directions)
        xi, covariance, anomaly = problem.solve()
        found["x"].append(means[k] + maps[k] @ xi)
        found["P"].append(maps[k] @ covariance @ maps[k].T)
        found["z"].append(level + output @ xi)
        found["anomaly"].append(anomaly)
        for tau in memory:
            found[tau].append(means[tau] + maps[tau] @ xi if tau <= k else np.full(n, np.nan))
        means.append(A @ means[k] + B[:, :known] @ u[:, k])
        maps.append(A @ maps[k] + B[:, known:] @ w)
        outputs.append((level, output, v))
    for k, (level, output, v) in enumerate(outputs if smooth else ()):
        found["x"][k], found["P"][k] = means[k] + maps[k] @ xi, maps[k] @ covariance @ maps[k].T
        found["z"][k], seen = level + output @ xi, ~np.isnan(y[:, k])
        rest = y[:, k] - found["z"][k] - v @ xi
        found["anomaly"][k] = np.linalg.pinv(directions[seen]) @ rest[seen]
        for tau in memory:
            found[tau][k] = means[tau] + maps[tau] @ xi
    return {key: np.moveaxis(np.array(value), 0, -1) for key, value in found.items()}


def sampled_record(A, Q, x0, P0, t, times, values, C, RN, memory, delays, directions, smooth=False):
    """The same for samples of ``dx/dt = A x + w``; ``xi`` is the state at every instant used.

    The times are in order. `RN` may be a list with a matrix for each sample.
    """
    n, q, noises = len(A), len(C), RN if isinstance(RN, list) else [RN] * len(times)
    used = [*t, *times, *memory, *(s - d for s in times for d in delays if s - d >= t[0])]
    instants = sorted(set(used))
    covariance = block_diag(np.zeros((n * len(instants),) * 2), *noises)
    unit = np.eye(len(covariance))
    pick = {s: unit[n * i : n * (i + 1)] for i, s in enumerate(instants)}
    mean = np.zeros(len(unit))
    for i, s in enumerate(instants):
        blocks = expm(np.block([[A, Q], [np.zeros((n, n)), -A.T]]) * (s - t[0]))
        F = blocks[:n, :n]
        mean += pick[s].T @ F @ x0
        variance = F @ P0 @ F.T + blocks[:n, n:] @ F.T
        for later in instants[i:]:
            part = pick[later].T @ expm(A * (later - s)) @ variance @ pick[s]
            covariance += part if later == s else part + part.T
    problem = LeastSquares(covariance)
    problem.observe(unit[:0], np.zeros(0), directions[:0])
    found, taken = {key: [] for key in ("x", "P", "anomaly", *memory)}, 0
    for now in t:
        before = taken
        while taken < len(times) and (s := times[taken]) <= now:
            H = C @ pick[s] + unit[n * len(instants) + q * taken :][:q]
            H += sum(G @ pick[tau] for tau, G in memory.items() if tau <= s)
            H += sum(G @ pick[s - d] for d, G in delays.items() if s - d >= t[0])
            problem.observe(H, values[:, taken] - H @ mean, directions)
            taken += 1
        xi, posterior, anomaly = problem.solve()
        found["x"].append(pick[now] @ (mean + xi))
        found["P"].append(pick[now] @ posterior @ pick[now].T)
        found["anomaly"].append(anomaly if taken > before else anomaly * np.nan)
        for tau in memory:
            found[tau].append(pick[tau] @ (mean + xi) if tau <= now else np.full(n, np.nan))
    for k, now in enumerate(t if smooth else ()):
        found["x"][k], found["P"][k] = pick[now] @ (mean + xi), pick[now] @ posterior @ pick[now].T
    found = {key: np.moveaxis(np.array(value), 0, -1) for key, value in found.items()}
    return found if directions.size else {**found, "loglik": problem.loglik()}


def printed_filter(F, Q, H0, R, memory, C, Theta, x0, P0, t, z, jumps=None, method="DOP853"):
    """Equations (38)-(46) of Demin, Rozhkova and Rozhkova (2009), with their blocks stacked.

    Until its instant, a remembered state moves with the state. `jumps` maps an instant to a
    sample ``(G, V, value)`` of the stacked state. Returns the means, covariances and anomalies.
    """
    n, taus = len(x0), sorted(memory)
    size = n * (1 + len(taus))
    mean, Gamma = np.tile(x0, 1 + len(taus)), np.kron(np.ones((1 + len(taus),) * 2), P0)

    def terms(s, mean, Gamma, begun):
        H = np.hstack([at_time(H0, s), *(at_time(memory[k], s) * (k <= begun) for k in taus)])
        inverse = np.linalg.inv(at_time(R, s) + C @ Theta @ C.T)  # (12)
        Y = np.linalg.solve(C.T @ inverse @ C, C.T @ inverse)  # (46)
        K = (H @ Gamma).T @ inverse @ (np.eye(len(H)) - C @ Y)  # (44), (45)
        return K, H @ Gamma, np.array([np.interp(s, t, row) for row in z]) - H @ mean, Y

    def slope(s, state, begun):
        mean, Gamma = state[:size], state[size:].reshape(size, size)
        K, H_tilde, innovation, _ = terms(s, mean, Gamma, begun)
        moving = np.kron([[1], *([k > begun] for k in taus)], np.eye(n))
        drift = moving @ at_time(F, s) @ np.eye(n, size)
        growth = drift @ Gamma + Gamma @ drift.T + moving @ at_time(Q, s) @ moving.T
        return np.hstack([drift @ mean + K @ innovation, (growth - K @ H_tilde).ravel()])

    found = []
    nodes = sorted({*t, *taus, *(jumps or ())})
    for begin, end in pairwise([nodes[0], *nodes]):
        if end > begin:
            state = np.hstack([mean, Gamma.ravel()])
            options = {"args": (begin,), "rtol": 1e-11, "atol": 1e-13}
            state = solve_ivp(slope, (begin, end), state, method, **options).y[:, -1]
            mean, Gamma = state[:size], state[size:].reshape(size, size)
        if end in (jumps or ()):
            G, V, value = jumps[end]
            K = Gamma @ G.T @ np.linalg.inv(G @ Gamma @ G.T + V)
            mean, Gamma = mean + K @ (value - G @ mean), Gamma - K @ G @ Gamma
        if end in t:
            *_, innovation, Y = terms(end, mean, Gamma, end)
            found.append((mean, Gamma, Y @ innovation))
    return [np.moveaxis(np.array(part), 0, -1) for part in zip(*found, strict=True)]
