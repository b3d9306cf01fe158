"""φ-products of a small triangular matrix, by Padé approximation of an augmented one."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm


def evolve(triangular: np.ndarray, start: np.ndarray, forcing: np.ndarray) -> np.ndarray:
    """y(1) for y' = triangular @ y + Σ_j forcing[:, j] θ^j, with y(0) = start."""
    size, count = forcing.shape
    scale = float(np.abs(forcing).max(initial=0.0)) or 1.0
    augmented = np.zeros((size + count, size + count), dtype=triangular.dtype)
    augmented[:size, :size] = triangular
    # The extra unknowns are θ^(count−1), …, θ, 1, which keeps the matrix triangular.
    augmented[:size, size:] = forcing[:, ::-1] / scale
    augmented[size:, size:] = np.diag(np.arange(count - 1, 0, -1), 1)

    power = _exponential(augmented)
    return power[:size, :size] @ start + scale * power[:size, -1]


def transition(
    triangular: np.ndarray, shapes: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that takes y(0) to y(1) for y' = triangular @ y, and the responses to forcing.

    Response [j, i] is y(1) from y(0) = 0 under the forcing shapes[i] θ^j, for j < count.
    """
    size, width = len(triangular), len(shapes)
    scales = np.abs(shapes).max(axis=1, keepdims=True, initial=0.0) + 1e-300
    augmented = np.zeros((size + count * width,) * 2, dtype=triangular.dtype)
    augmented[:size, :size] = triangular
    augmented[:size, size : size + width] = (shapes / scales).T
    augmented[size:, size:] = np.kron(np.diag(np.arange(1, count), 1), np.eye(width))
    power = _exponential(augmented)
    return power[:size, :size], scales * power[:size, size:].T.reshape(count, width, size)


def _exponential(triangular: np.ndarray) -> np.ndarray:
    squarings = max(0, int(np.ceil(np.log2(np.abs(triangular).sum(axis=0).max() + 1e-300))))
    scaled = triangular / 2.0**squarings
    power = expm(scaled)
    for done in range(1, squarings + 1):
        power = power @ power
        # An exact diagonal keeps slow modes accurate beside stiff ones (Al-Mohy and Higham, 2009).
        np.fill_diagonal(power, np.exp(2.0**done * np.diag(scaled)))
    return power
