"""φ-products of a small triangular matrix, by Padé approximation of an augmented one."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

#: The binary digits of a double, after its first.
_DIGITS = 52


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


def cross(
    triangular: np.ndarray,
    start: np.ndarray,
    lengths: np.ndarray,
    strengths: np.ndarray,
    shapes: np.ndarray,
) -> np.ndarray:
    """y' = triangular @ y + Σ_j strengths[i, j] @ shapes θ^j, across pieces i of these lengths.

    Returns y at all their ends. The exponentials over the powers of two serve every length,
    each binary digit of which costs one product with a vector.
    """
    size, (_, count, width) = len(start), strengths.shape
    unit = 2.0 ** np.floor(np.log2(lengths.max()))
    lengths = lengths / unit
    scales = np.abs(shapes).max(axis=1, initial=0.0) + 1e-300
    # The extra unknowns are the forcing's Taylor coefficients.
    augmented = np.zeros((size + count * width,) * 2, dtype=triangular.dtype)
    augmented[:size, :size] = unit * triangular
    augmented[:size, size : size + width] = shapes.T / scales
    augmented[size:, size:] = np.kron(np.diag(np.arange(1, count), 1), np.eye(width))
    taylor = strengths * (unit * scales) / np.vander(lengths, count, increasing=True)[..., None]

    places = 2.0 ** np.arange(np.floor(np.log2(lengths.min())) - _DIGITS, 1)
    digits = lengths[:, None] // places % 2 == 1
    first = int(np.argmax(digits.any(axis=0)))
    powers = [_exponential(places[first] * augmented)]
    for place in places[first + 1 :]:
        powers.append(_squared(powers[-1], place * np.diag(augmented)))
    values = [start]
    for ones, coefficients in zip(digits[:, first:], taylor, strict=True):
        value = np.append(values[-1], coefficients)
        for index in np.flatnonzero(ones):
            value = powers[index] @ value
        values.append(value[:size])
    return np.array(values)


def _exponential(triangular: np.ndarray) -> np.ndarray:
    squarings = max(0, int(np.ceil(np.log2(np.abs(triangular).sum(axis=0).max() + 1e-300))))
    scaled = triangular / 2.0**squarings
    power = expm(scaled)
    for done in range(1, squarings + 1):
        power = _squared(power, 2.0**done * np.diag(scaled))
    return power


def _squared(power: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    square = power @ power
    # An exact diagonal keeps slow modes accurate beside stiff ones (Al-Mohy and Higham, 2009).
    np.fill_diagonal(square, np.exp(exponents))
    return square
