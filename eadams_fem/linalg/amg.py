"""PyAMG's preconditioners, for the SciPy back end."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from .cg import Operator

#: Couplings below this share of the diagonal are weak, so that aggregates follow thin layers.
_STRENGTH = 0.02
#: The coarsest level is factorised once it has at most this many rows.
_COARSEST = 500


def _with_short_indices(rows: csr_matrix) -> csr_matrix:
    indices = rows.indices.astype(np.int32, copy=False), rows.indptr.astype(np.int32, copy=False)
    return csr_matrix((rows.data, *indices), rows.shape)


def gauss_seidel(rows: csr_matrix) -> Operator:
    """One sweep each way, which stands in for the incomplete factors that SciPy lacks."""
    from pyamg.relaxation import relaxation

    matrix = _with_short_indices(rows)

    def sweep(rhs: np.ndarray) -> np.ndarray:
        solution = np.zeros_like(rhs)
        relaxation.gauss_seidel(matrix, solution, rhs, sweep="symmetric")
        return solution

    return sweep


def multigrid(rows: csr_matrix, symmetric: bool) -> Operator:
    """One V-cycle of smoothed aggregation. It is symmetric if the matrix is."""
    import pyamg

    levels = pyamg.smoothed_aggregation_solver(
        _with_short_indices(rows),
        symmetry="symmetric" if symmetric else "nonsymmetric",
        strength=("symmetric", {"theta": _STRENGTH}),
        # The default weight comes from a random vector, and so would the last bits of a result.
        smooth=("jacobi", {"weighting": "local"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        improve_candidates=None,
        max_coarse=_COARSEST,
        coarse_solver="splu",
    )
    # Blocks of one entry only slow the products down.
    for level in levels.levels:
        for name in ("A", "P", "R"):
            if hasattr(level, name):
                setattr(level, name, getattr(level, name).tocsr())

    def cycle(rhs: np.ndarray, depth: int = 0) -> np.ndarray:
        """PyAMG's own would also compute two residuals that nobody reads."""
        level = levels.levels[depth]
        if level is levels.levels[-1]:
            return levels.coarse_solver(level.A, rhs)
        solution = np.zeros_like(rhs)
        level.presmoother(level.A, solution, rhs)
        solution += level.P @ cycle(level.R @ (rhs - level.A @ solution), depth + 1)
        level.postsmoother(level.A, solution, rhs)
        return solution

    return cycle
