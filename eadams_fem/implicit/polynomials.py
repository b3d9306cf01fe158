"""Weights on values at uneven times."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

#: Long vectors are combined in pieces of this length, which stay in the cache.
_BLOCK = 2**14


def interpolation(times: Sequence[float], t: float) -> list[float]:
    """For the value at t of the polynomial through them."""
    return [prod([(t - s) / (own - s) for s in times if s != own]) for own in times]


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
    last, factors = vectors[-1], np.array(weights[:-1])
    if not len(factors):
        return np.zeros_like(last)
    if last.size <= _BLOCK:
        differences = (np.array(vectors[:-1]) - last).reshape(len(factors), last.size)
        return (factors @ differences).reshape(last.shape)
    *others, base = (vector.ravel() for vector in vectors)
    total, scratch = np.empty(last.size), np.empty((len(factors), _BLOCK))
    for start in range(0, last.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        rows = scratch[:, : min(_BLOCK, last.size - start)]
        for row, other in zip(rows, others, strict=True):
            np.subtract(other[block], base[block], out=row)
        np.matmul(factors, rows, out=total[block])
    return total.reshape(last.shape)


def value_at(times: Sequence[float], vectors: Sequence[np.ndarray], t: float) -> np.ndarray:
    value = combine(interpolation(times, t), vectors)
    value += vectors[-1]
    return value
