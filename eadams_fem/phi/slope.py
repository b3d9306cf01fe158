"""The slope in time of a flow in the Krylov space as it stands."""

from __future__ import annotations

import numpy as np

from .forcing import State, stack
from .krylov import KrylovSpace


def storing(space: KrylovSpace, start: State, images: np.ndarray, k: float) -> np.ndarray:
    """M times the slope after a time k. ``images`` are those of the load's powers of t/k.

    The flow is made anew, as the rounding in a state's coordinates would grow by the highest rate.
    Collective.
    """
    projected = space.projected
    modes = space.frame[:, : space.known] @ projected.modes
    loads = projected.unshift(images @ modes.conj())
    end = projected.evolve(stack([start], space.basis.size)[0] @ modes.conj(), loads, k)
    slope = modes @ (loads.sum(axis=0) - projected.times(end))
    return space.pencil.mass @ space.basis.combine(slope.real)
