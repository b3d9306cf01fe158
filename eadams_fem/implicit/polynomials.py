"""Weights on values at uneven times."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

#: Long vectors are combined in pieces of this length, which stay in the cache.
_BLOCK = 2**13
#: Far more than ``step_for`` needs.
_MOST_ITERATIONS = 20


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


def step_for(rate: float, times: Sequence[float], guess: float) -> float:
    """The step after these times whose BDF formula has this weight on the new value."""
    k = guess
    for _ in range(_MOST_ITERATIONS):
        shares = [1 / (k + (times[-1] - t)) for t in times]
        # Newton's method for 1 / rate, which is all but linear in k.
        total = sum(shares)
        change = total * (total / rate - 1) / sum([share * share for share in shares])
        k = max(k + change, k / 4)
        if abs(change) < 1e-8 * k:
            break
    return k


def combine(weights: Sequence[Any], vectors: Sequence[np.ndarray]) -> np.ndarray:
    """For weights that add up to 0. Only differences enter, so an offset costs no digits.

    Several lists of weights give as many rows.
    """
    last, factors = vectors[-1], np.array(weights)[..., :-1]
    count, shape = factors.shape[-1], factors.shape[:-1] + last.shape
    if not count:
        return np.zeros(shape)
    if last.size <= _BLOCK:
        return (factors @ (np.array(vectors[:-1]) - last).reshape(count, last.size)).reshape(shape)
    *others, base = (vector.ravel() for vector in vectors)
    total, scratch = np.empty((*factors.shape[:-1], last.size)), np.empty((count, _BLOCK))
    for start in range(0, last.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        rows = scratch[:, : min(_BLOCK, last.size - start)]
        for row, other in zip(rows, others, strict=True):
            np.subtract(other[block], base[block], out=row)
        np.matmul(factors, rows, out=total[..., block])
    return total.reshape(shape)


def value_at(times: Sequence[float], vectors: Sequence[np.ndarray], t: float) -> np.ndarray:
    value = combine(interpolation(times, t), vectors)
    value += vectors[-1]
    return value
