"""Plants with links, and computations for them that share nothing with the toolbox's."""

from itertools import product

import numpy as np

TRACKER = ([[1, 0.1], [0, 1]], [[0.005, 0], [0.1, 0]], [[1, 0], [1, 0]], [[0, 0], [0, 0.2]])


def scalar_plant(pole):
    return (pole, [1, 0], [1, 1], [[0, 0], [0, 1]])


def random_plant(rng, n, ny, radius, m=2):
    """One output to estimate, and a noise of its own on each sensor."""
    A = rng.standard_normal((n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    B = np.pad(rng.standard_normal((n, m)), ((0, 0), (0, ny)))
    D = np.pad(0.5 * np.eye(ny), ((1, 0), (m, 0)))
    return A, B, rng.standard_normal((1 + ny, n)), D


def probability(link, lost):
    """Of one pattern of a stationary link."""
    recover = link.p if link.burst is None else 1 / link.burst
    fail = recover * (1 - link.p) / link.p
    table = np.array([[1 - fail, fail], [recover, 1 - recover]])
    return (1 - link.p if lost[0] else link.p) * table[lost[:-1], lost[1:]].prod()


def patterns(links, ny, count):
    """Every pattern of lost measurements, shape (ny, count), with its probability."""
    for bits in product((0, 1), repeat=len(links) * count):
        lost, chance = np.zeros((ny, count), dtype=bool), 1.0
        for link, row in zip(links, np.reshape(bits, (len(links), count)), strict=True):
            lost[list(link.outputs or range(ny))] = row
            chance *= probability(link, row)
        if chance > 0:
            yield lost, chance


def responses(plant, count):
    """The outputs' response to each entry of the record, shape (count, outputs, count * inputs)."""
    A, B, C, D = (np.atleast_2d(np.array(part, dtype=float)) for part in plant)
    m = B.shape[1]
    x, outputs = np.zeros((len(A), count * m)), []
    for w in np.eye(count * m).reshape(count, m, -1):
        outputs.append(C @ x + D @ w)
        x = A @ x + B @ w
    return np.array(outputs)


def enumerated_gram(plant, ny, links, count, estimate):
    """``E[F'F]``, where ``estimate(y, lost)`` filters a stack of records shaped as `responses`."""
    outputs, total = responses(plant, count), 0
    for lost, chance in patterns(links, ny, count):
        F = np.concatenate(outputs[:, :-ny] - estimate(outputs[:, -ny:], lost))
        total = total + chance * F.T @ F
    return total
