"""The integrals of ``forms``, as a few large matrix products: for 3D and for repeated work."""

from __future__ import annotations

import numpy as np

from .geometry import CellPoints


def _integrate(points: CellPoints, factors: np.ndarray, table: np.ndarray) -> np.ndarray:
    """``∫ Σ_k factors[k] · table[k, j]`` in each cell, shaped (cells, j).

    ``factors`` is (k, cells, points), and ``table`` is (k, j, points).
    """
    factors, table = factors * points.scale, table * points.weights
    if factors.shape[-1] == 1:
        return factors[..., 0].T @ table.sum(axis=-1)
    return np.tensordot(factors, table, axes=([0, 2], [0, 2]))


def _pairs(test: np.ndarray, trial: np.ndarray) -> np.ndarray:
    """Products of (k, functions, points) tables, as (k·k', functions², points)."""
    products = test[:, None, :, None] * trial[None, :, None, :]
    return products.reshape(len(test) * len(trial), -1, test.shape[-1])


def mass(points: CellPoints, weight: np.ndarray) -> np.ndarray:
    return _integrate(points, weight[None], _pairs(points.values[None], points.values[None]))


def advection(points: CellPoints, velocity: np.ndarray) -> np.ndarray:
    along = (points.inverse * velocity[:, None]).sum(axis=0)
    return _integrate(points, along, _pairs(points.values[None], points.slopes.swapaxes(0, 1)))


def diffusion(points: CellPoints, coefficient: np.ndarray) -> np.ndarray:
    inverse, slopes = points.inverse, points.slopes.swapaxes(0, 1)
    if points.scale.shape[-1] == 1 < coefficient.shape[-1] and not np.ptp(slopes, axis=-1).any():
        # With constant gradients only the mean over the cell counts.
        coefficient = coefficient @ (points.weights / points.weights.sum())[:, None]
    if coefficient.ndim == 2:
        metric = np.einsum("ik...,il...->kl...", inverse, inverse) * coefficient
    else:
        flux = np.einsum("ij...,jl...->il...", coefficient, inverse)
        metric = np.einsum("ik...,il...->kl...", inverse, flux)
    return _integrate(points, metric.reshape(-1, *metric.shape[2:]), _pairs(slopes, slopes))


def moments(points: CellPoints, weight: np.ndarray) -> np.ndarray:
    return _integrate(points, weight[None], points.values[None])
