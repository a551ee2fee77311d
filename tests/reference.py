"""Dense computations of the anisotropic norm that share nothing with the recursions."""

import numpy as np
from scipy.optimize import brentq


def gram(blocks, n, N):
    """``E[F'F]`` over steps 0..N, from blocks of shape (1 or N + 1, 1 + terms, n + p, n + m).

    The state is linear in the record, ``x = X w``, and the fourth-order array ``E[X (x) X]`` is
    carried forwards.
    """
    m = blocks.shape[3] - n
    l = m * (N + 1)
    moments = np.zeros((n, l, n, l))
    mean = np.zeros((n, l))
    total = np.zeros((l, l))
    for k in range(N + 1):
        S = blocks[k % len(blocks)]
        pick = np.eye(l)[k * m : (k + 1) * m]
        joint = np.zeros((n + m, l, n + m, l))
        joint[:n, :, :n] = moments
        joint[:n, :, n:] = np.multiply.outer(mean, pick)
        joint[n:, :, :n] = np.multiply.outer(pick, mean)
        joint[n:, :, n:] = np.multiply.outer(pick, pick)
        moved = np.einsum("tia,aubv,tjb->iujv", S, joint, S, optimize=True)
        total += np.einsum("iuiv->uv", moved[n:, :, n:])
        moments, mean = moved[:n, :, :n], S[0, :n] @ np.vstack([mean, pick])
    return total


def dense_norm(eigenvalues, a, weights=None):
    """The norm from the spectrum of ``E[F'F]``, by the root of ``A(q) = a`` (Belov, Theorem 1).

    `weights` count each eigenvalue (1 by default); on a frequency grid they sum to the number
    of inputs. The unknown is ``t = ln(1 - q lambda_max)``, which resolves both ends.
    """
    values = np.maximum(np.ravel(eigenvalues), 0)
    weights = np.ones(values.size) if weights is None else np.ravel(weights)
    top, size = values.max(), weights.sum()
    if top == 0 or a == 0:
        return np.sqrt(weights @ values / size)
    ratios = values / top

    def spectrum(t):
        variances = 1 / (1 - ratios + ratios * np.exp(t))
        return variances / (weights @ variances / size)

    def excess(t):
        v = spectrum(t)
        return weights @ (v - 1 - np.log(v)) / 2 - a

    if a == np.inf or excess(-200) <= 0:
        return np.sqrt(top)
    t = brentq(excess, -200, 0, xtol=1e-15, rtol=1e-15, maxiter=500)
    return np.sqrt(weights @ (values * spectrum(t)) / size)


def frequency_norm(A, B, C, D, a, angles=None):
    """The infinite-horizon norm by the trapezoidal rule on `angles` from 0 to pi."""
    angles = np.linspace(0, np.pi, 4001) if angles is None else angles
    shifted = np.exp(1j * angles)[:, None, None] * np.eye(len(A)) - A
    F = C @ np.linalg.solve(shifted, B + 0j * shifted[:, :, :1]) + D
    values = np.linalg.eigvalsh(F.conj().swapaxes(1, 2) @ F)
    widths = np.diff(angles)
    weights = (np.append(widths, 0) + np.insert(widths, 0, 0)) / (2 * np.pi)
    return dense_norm(values, a, np.repeat(weights, values.shape[1]))


def random_blocks(rng, n, m, p, terms=0, steps=1, radius=0.8, noise=0.2):
    """Random ``[A B; C D]`` with noise in every matrix; each mean ``A`` has the given radius."""
    blocks = rng.standard_normal((steps, 1 + terms, n + p, n + m))
    blocks[:, 1:] *= noise / np.sqrt(max(n, 1))
    for S in blocks[:, 0] if n else []:
        S[:n, :n] *= radius / np.abs(np.linalg.eigvals(S[:n, :n])).max()
    return blocks


def system_of(blocks, n):
    """The public system with these blocks; a single step makes it time-invariant."""
    import anisotropy_toolbox as at

    def parts(term):
        S = blocks[0, term] if len(blocks) == 1 else np.moveaxis(blocks[:, term], 0, 2)
        return {"A": S[:n, :n], "B": S[:n, n:], "C": S[n:, :n], "D": S[n:, n:]}

    return at.multnoise(at.ltvss(**parts(0)), *map(parts, range(1, blocks.shape[1])))
