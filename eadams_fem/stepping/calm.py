"""Where the looks at costly data already show them to be smooth, so that no search is needed."""

from __future__ import annotations

import numpy as np

#: Each look is foretold from so many on either side.
_REACH = 6
#: That is repeated with ever fewer of them, until at most so many are left. What is still smooth
#: then is wide enough for an engine to find.
_COARSEST = 450


def unrest(times: np.ndarray, values: np.ndarray, even: float) -> np.ndarray:
    """By look and signal, how far it is from what its neighbours foretell; inf if unknown.

    ``values`` are shaped (times, signals, sums). The span holds ``even`` of the usual gaps.
    """
    worst, stride = np.zeros(values.shape[:2]), 1
    while True:
        misses = np.full(values.shape[:2], np.inf)
        centres = np.arange(_REACH * stride, len(times) - _REACH * stride)
        stencils = centres[:, None] + stride * np.arange(-_REACH, _REACH + 1)
        nodes = times[stencils] - times[centres, None]
        nodes /= nodes[:, -1:] - nodes[:, :1]
        gaps = nodes[:, :, None] - nodes[:, None, :] + np.eye(2 * _REACH + 1)
        products = gaps.prod(axis=2)
        weights = products[:, _REACH, None] / products
        misses[centres] = np.abs(np.einsum("tj,tjsk->tsk", weights, values[stencils])).max(axis=-1)
        worst = np.maximum(worst, np.where(np.isnan(misses), np.inf, misses))
        if even <= _COARSEST * stride:
            return worst
        stride *= 2
