"""The slope in time of a flow in the Krylov space as it stands."""

from __future__ import annotations

import numpy as np

from .forcing import State
from .krylov import KrylovSpace


def storing(space: KrylovSpace, start: State, images: np.ndarray, k: float) -> np.ndarray:
    """M times the slope after a time k. ``images`` are those of the load's powers of t/k.

    The flow is made anew, as the rounding in a state's coordinates would grow by the highest rate.
    Collective.
    """
    projected, modal = space.projected, space.modal
    first, loads = modal.of(start.coordinates, images)
    end = projected.evolve(first, loads, k)
    slope = modal.modes @ (loads.sum(axis=0) - projected.times(end))
    return space.pencil.mass @ space.basis.combine(slope.real)
