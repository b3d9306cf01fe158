"""GMRES on each rank's own rows, for operators that are never assembled."""

from __future__ import annotations

import numpy as np

from ..core.comm import Comm
from .cg import Operator


def gmres(
    operator: Operator, rhs: np.ndarray, rtol: float, most: int, comm: Comm
) -> tuple[np.ndarray, float, int]:
    """Minimise |rhs − operator(x)| in at most ``most`` products, or until it is down by ``rtol``.

    Returns x, by how much the residual has fallen, and the number of products. Collective.
    SciPy's own GMRES knows nothing of ranks.
    """
    size = float(np.sqrt(comm.dot(rhs, rhs)))
    if not 0 < size < np.inf:
        return np.zeros_like(rhs), 0.0 if size == 0 else np.inf, 0
    basis = np.empty((most + 1, len(rhs)))
    np.multiply(rhs, 1 / size, out=basis[0])
    hessenberg = np.zeros((most + 1, most))
    # The last row of the rotations that would make it triangular: its first entry is the residual.
    left = np.ones(1)
    for count in range(1, most + 1):
        vector, known = operator(basis[count - 1]), basis[:count]
        column = hessenberg[: count + 1, count - 1]
        for _ in range(2):
            shares = comm.sum(known @ vector)
            vector = vector - shares @ known
            column[:count] += shares
            column[count] = np.sqrt(comm.dot(vector, vector))
            # A second round is needed only after cancellation.
            if column[count] ** 2 > 1e-4 * (shares @ shares):
                break
        diagonal = left @ column[:count]
        length = np.hypot(diagonal, column[count])
        if not 0 < length < np.inf:
            return np.zeros_like(rhs), np.inf, count
        left = np.append(-column[count] * left, diagonal) / length
        if abs(left[0]) <= rtol or count == most:
            break
        np.multiply(vector, 1 / column[count], out=basis[count])
    weights = np.linalg.lstsq(hessenberg[: count + 1, :count], np.eye(count + 1)[0], rcond=None)[0]
    return (size * weights) @ basis[:count], float(abs(left[0])), count
