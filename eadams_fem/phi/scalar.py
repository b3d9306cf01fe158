"""The scalar functions φ_0(z) = exp(z) and φ_{j+1}(z) = (φ_j(z) − 1/j!) / z."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import factorial


def moments(z: np.ndarray, count: int) -> np.ndarray:
    """∫₀¹ exp((1 − θ)z) θ^j dθ = j! φ_{j+1}(z) for j < count, shaped (len(z), count)."""
    radius, series = _series(count)
    near = np.abs(z) < radius
    result = np.empty((len(z), count), dtype=z.dtype)
    if near.any():
        result[near] = np.vander(z[near], len(series), increasing=True) @ series
    if not near.all():
        # The recurrence is stable only where |z| is not small beside j.
        far = z[~near]
        inverse = 1 / far
        values = np.empty((count, len(far)), dtype=z.dtype)
        value = values[0] = (np.exp(far) - 1) * inverse
        for j in range(1, count):
            value = values[j] = (j * value - 1) * inverse
        result[~near] = values.T
    return result


def recurrence(start: np.ndarray, factors: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """y₀ = start and yᵢ₊₁ = factors[i] yᵢ + gains[i], stacked along the first axis."""
    values = np.concatenate([start[None], gains])
    for factor, before, after in zip(factors, values, values[1:], strict=False):
        after += factor * before
    return values


def march(
    rates: np.ndarray, start: np.ndarray, lengths: np.ndarray, forcing: np.ndarray
) -> np.ndarray:
    """y' + rates·y = Σ_j forcing[i, j] θ^j, solved across pieces i of these lengths.

    The rates go with the last axis. Returns y at the start, and at the end of each piece.
    """
    distinct, kinds = np.unique(lengths, return_inverse=True)
    z, count = -distinct[:, None] * rates, forcing.shape[1]
    weights = distinct[:, None, None] * moments(z.ravel(), count).reshape(*z.shape, count)
    gains = np.einsum("imj,ij...m->i...m", weights[kinds], forcing)
    return recurrence(start, np.exp(z)[kinds], gains)


@cache
def _series(count: int) -> tuple[float, np.ndarray]:
    radius = max(1.5, 0.35 * count)
    powers = np.arange(int(18 + 4 * radius))[:, None]
    orders = np.arange(count)
    return radius, factorial(orders) / factorial(powers + orders + 1)
