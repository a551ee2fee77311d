"""Square roots of covariances, and tests on them that do not depend on units."""

from collections.abc import Callable

import numpy as np

from .algebraic import Array, symmetric
from .tolerances import TINY


def spectral_factor(
    X: Array, deviations: Array, sizes: Callable[[Array], Array], *, inverse: bool = False
) -> tuple[Array, Array, Array]:
    """``D V diag(sizes(values))``, and the `values` and vectors ``V`` of ``D^-1 X D^-1``.

    ``D`` is the diagonal matrix of `deviations`. Dividing by them makes the eigenvalues free of
    units, so that `sizes` can tell rounding errors from small variances. With `inverse` the factor
    is transposed and inverted. `X` may be a stack.
    """
    D = deviations[..., None]
    values, vectors = np.linalg.eigh(X / D / D.mT)
    size = sizes(values)[..., None, :]
    return vectors / D / size if inverse else D * vectors * size, values, vectors


def standard_deviations(X: Array) -> Array:
    """The roots of the diagonal of a covariance, or of each in a stack."""
    return np.sqrt(np.abs(np.einsum("...ii->...i", X)))


def square_root(X: Array) -> Array:
    """``F`` with ``F F' = X`` for a computed covariance, whose negative eigenvalues are ignored."""
    spread = standard_deviations(X)
    spread = np.maximum(spread, 1e-5 * spread.max(axis=-1, keepdims=True, initial=0) + TINY)
    return spectral_factor(symmetric(X), spread, lambda v: np.sqrt(np.maximum(v, 0)))[0]


def root(covariances: Array) -> tuple[Array, Array]:
    """``S`` with ``S S'`` equal to each covariance of a stack, and which of them are indefinite.

    A direction whose variance is rounding error gets none, since the root would magnify it.
    """
    spread = np.sqrt(np.maximum(np.einsum("...ii->...i", covariances), 0))
    unit = np.where(spread > 0, spread, 1e-2 * spread.max(axis=-1, keepdims=True, initial=0))
    unit[unit == 0] = 1
    correlation = covariances / unit[..., None] / unit[..., None, :]
    try:
        factor = np.linalg.cholesky(correlation)
        if (np.einsum("...ii->...i", factor) > 1e-4).all():
            return spread[..., None] * factor, np.zeros(covariances.shape[:-2], dtype=bool)
    except np.linalg.LinAlgError:
        pass
    factor, values, _ = spectral_factor(
        covariances, unit, lambda v: np.sqrt(np.where(v > 2e-15 * v[..., -1:], v, 0))
    )
    return factor * (spread > 0)[..., None], values[..., 0] < -1e-9


def triangle(stack: Array, rows: int) -> Array:
    """The first `rows` rows of ``R`` in each matrix's QR factors, with zeros for any it lacks."""
    R = np.asarray(np.linalg.qr(stack, mode="r"))
    result = np.zeros((*R.shape[:-2], rows, R.shape[-1]))
    result[..., : R.shape[-2], :] = R[..., :rows, :]
    return result


def unit_rows(F: Array) -> Array:
    """Each row over its length; a zero row stays."""
    peak = np.abs(F).max(axis=-1, keepdims=True, initial=0)
    F = F / np.where(peak > 0, peak, 1)
    return F / np.maximum(np.linalg.norm(F, axis=-1, keepdims=True), 1)


def is_singular(F: Array) -> bool:
    """Whether ``F F'`` is singular for any `F` of a stack."""
    rows, columns = F.shape[-2:]
    if rows == 0 or rows > columns:
        return rows > 0
    return bool((np.linalg.svd(unit_rows(F), compute_uv=False)[..., -1] < 1e-10).any())


def product(left: Array, right: Array) -> Array:
    """``left @ right``, with exact zeros where the terms cancel to rounding error."""
    result = left @ right
    return np.where(np.abs(result) < 1e-14 * (np.abs(left) @ np.abs(right)), 0, result)
