"""Weights on values at uneven times."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np


def interpolation(times: Sequence[float], t: float) -> list[float]:
    """For the value at t of the polynomial through them."""
    return [prod((t - s) / (own - s) for s in times if s != own) for own in times]


def slope(times: Sequence[float], t: float) -> list[float]:
    """For its slope there. At the last of the times, that is the BDF formula."""
    weights = []
    for own in times:
        value, change = 1.0, 0.0
        for s in times:
            if s != own:
                value, change = value * (t - s) / (own - s), (change * (t - s) + value) / (own - s)
        weights.append(change)
    return weights


def truncation(times: Sequence[float]) -> list[float]:
    """For what BDF on all but the first of the times adds to the global error in its step."""
    *earlier, t = times
    scale = (t - earlier[-1]) / (t - earlier[0])
    return [*(-scale * share for share in interpolation(earlier, t)), scale]


def combine(weights: Sequence[float], vectors: Sequence[np.ndarray]) -> np.ndarray:
    """For weights that add up to 0. Only differences enter, so an offset costs no digits."""
    last = vectors[-1]
    total = np.zeros_like(last)
    for weight, vector in zip(weights[:-1], vectors[:-1], strict=True):
        part = vector - last
        part *= weight
        total += part
    return total


def value_at(times: Sequence[float], vectors: Sequence[np.ndarray], t: float) -> np.ndarray:
    return vectors[-1] + combine(interpolation(times, t), vectors)
