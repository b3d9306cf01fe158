"""The points round the spectrum at which the error of a flow is bounded."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .krylov import KrylovSpace
from .projected import Diagonalised
from .scalar import moments


@dataclass(frozen=True)
class Contour:
    """Values of kλ on the upper half of a curve round the spectrum, from left to right."""

    points: np.ndarray
    decay: np.ndarray
    moments: np.ndarray
    #: What is first seen at a point fades at least as fast as the real part of the one before.
    rates: np.ndarray
    #: For how many steps it adds up.
    lifetimes: np.ndarray

    @staticmethod
    def around(space: KrylovSpace, k: float, left: float, count: int) -> Contour:
        octaves = 8 + max(0, int(np.log2(k / space.shift))) if space.shift else 10
        left = round(left - 0.1, 1)
        if isinstance(space.projected, Diagonalised):
            return Contour.near_axis(left, octaves, count)
        reals = _real_parts(left, octaves)
        return Contour.through(_above_range(space, k, reals, 40), count)

    @staticmethod
    def throughout(space: KrylovSpace, k: float, left: float, shortest: float) -> Contour:
        """For a load that keeps changing within the step, over times as short as ``shortest``."""
        octaves = np.log2(k * max(256 / space.shift, 16 / shortest))
        reals = np.append(_real_parts(round(left - 0.1, 1), 0), 2 ** np.arange(5, octaves, 0.5))
        if isinstance(space.projected, Diagonalised):
            return Contour.through(reals + 1j * _clearance(reals), 1)
        return Contour.through(_above_range(space, k, reals, 200), 1)

    @staticmethod
    @lru_cache(maxsize=256)
    def near_axis(left: float, octaves: int, count: int) -> Contour:
        reals = _real_parts(left, octaves)
        return Contour.through(reals + 1j * _clearance(reals), count)

    @staticmethod
    def through(points: np.ndarray, count: int) -> Contour:
        rates = np.append(0.0, np.maximum(points.real[:-1], 0.0))
        lifetimes = 1 + 1 / np.maximum(rates, 1e-300)
        return Contour(points, np.exp(-points), moments(-points, count), rates, lifetimes)


def _real_parts(left: float, octaves: int) -> np.ndarray:
    negative = np.linspace(left, 0, min(1 + int(-2 * left), 20), endpoint=False)
    return np.concatenate([negative, 2 ** np.arange(-3, 5, 0.5), 2.0 ** np.arange(5, octaves + 1)])


def _above_range(space: KrylovSpace, k: float, reals: np.ndarray, most: int) -> np.ndarray:
    """Points that climb the left edge of the numerical range, ``most`` at most, then its top."""
    heights = _clearance(reals) + space.projected.height(reals, k)
    edge = np.linspace(0, heights[0], min(2 + int(heights[0]), most), endpoint=False)
    return np.append(reals[0] + 1j * edge, reals + 1j * heights)


def _clearance(reals: np.ndarray) -> np.ndarray:
    """The closed form divides by the distance to H's eigenvalues, so stay off the real axis."""
    return 0.1 + 0.1 * np.maximum(reals, 0.0)
