"""Preconditioned conjugate gradients on each rank's own rows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.comm import Comm
from ..core.errors import SolveError

Operator = Callable[[np.ndarray], np.ndarray]

_MAX_ITERATIONS = 20_000


def conjugate_gradients(
    operator: Operator, preconditioner: Operator, rhs: np.ndarray, rtol: float, comm: Comm
) -> np.ndarray:
    """Reduce the residual by ``rtol`` in the preconditioner's norm. Collective.

    SciPy's own CG knows nothing of ranks, and stops on a norm that depends on row scaling.
    """
    solution = np.zeros_like(rhs)
    residual = rhs.copy()
    direction = np.array(preconditioner(residual))
    size = comm.dot(residual, direction)
    goal = rtol**2 * size
    for _ in range(_MAX_ITERATIONS):
        if 0 <= size <= goal:
            return solution
        image = operator(direction)
        curvature = comm.dot(direction, image)
        if not (curvature > 0 and size > 0):
            raise SolveError("CG diverged: the matrix is not positive definite. Check M and K.")
        solution += (size / curvature) * direction
        residual -= (size / curvature) * image
        preconditioned = preconditioner(residual)
        previous, size = size, comm.dot(residual, preconditioned)
        direction *= size / previous
        direction += preconditioned
    raise SolveError(f"CG did not converge in {_MAX_ITERATIONS} iterations. Try backend='petsc'.")
