"""Square roots of covariances, and tests on them that do not depend on units."""

import numpy as np

from .algebraic import Array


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
    values, vectors = np.linalg.eigh(correlation)
    sizes = np.sqrt(np.where(values > 2e-15 * values[..., -1:], values, 0))
    return spread[..., None] * vectors * sizes[..., None, :], values[..., 0] < -1e-9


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
