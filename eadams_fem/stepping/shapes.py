"""A look at the load before the run, to choose γ for a large system."""

from __future__ import annotations

import numpy as np

from ..errors import SolveError
from ..linalg.pencil import Pencil
from ..linalg.system import System

#: Where in the span a linear load is looked at, to tell whether it keeps its shapes.
SHAPE_SAMPLES = (np.arange(7) + 0.382) / 7


def has_few_shapes(system: System, pencil: Pencil, span: tuple[float, float]) -> bool:
    """Whether a linear load is a few fixed shapes with varying strengths. Collective."""
    try:
        times = span[0] + SHAPE_SAMPLES * (span[1] - span[0])
        loads = np.array([system.load(t, None) for t in times.tolist()])
    except SolveError:
        return False  # The run reports the fault when it gets there.
    peak = pencil.comm.max(float(np.abs(loads).max(initial=0.0)))
    loads /= peak or 1.0
    squares = np.linalg.eigvalsh(pencil.comm.sum(loads @ loads.T))
    return bool(squares[1] <= 1e-13 * squares[-1])
