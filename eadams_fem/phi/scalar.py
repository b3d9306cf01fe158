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


@cache
def _series(count: int) -> tuple[float, np.ndarray]:
    radius = max(1.5, 0.35 * count)
    powers = np.arange(int(18 + 4 * radius))[:, None]
    orders = np.arange(count)
    return radius, factorial(orders) / factorial(powers + orders + 1)
