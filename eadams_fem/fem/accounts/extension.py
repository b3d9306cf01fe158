"""Keeps the error in time from being magnified in a heat flow.

At a held boundary a flow reads differences between neighbouring nodes, so an error of the size of
the tolerance would come out divided by a cell's width. A large film coefficient or contact
conductance acts likewise. Each channel therefore gains the residual of the free nodes, tested with
a function z that carries its weights smoothly into the body. With no error in time that residual
is zero, so any z gives the same flow. Ours solves (M/τ + K)ᵀ z = weights, and the flow's error
is then zᵀM(ė − e/τ), which no longer depends on the mesh.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse

from ...core.comm import Comm
from ...core.errors import SolveError
from ...linalg.scipy_backend import ScipyMatrix
from ...system.system import System
from ..rows import Rows

#: τ as a share of the span: about a step, which balances the two parts of the error.
_SHARE_OF_SPAN = 0.01
#: If K has modes that grow, z can be huge. τ is then cut by this factor, at most so many times.
_CUT, _TRIES = 30.0, 3
#: A channel's z lies within ±1 for plain conduction. Beyond this it would magnify errors itself.
_LARGEST = 4.0
#: Channels whose weights are combinations of the others' to this share need no solve of their own.
_DEPENDENT = 1e-6
_RTOL = 1e-7


class Extension:
    """The functions z of all channels, as combinations of a few. Every method is collective."""

    def __init__(self, mix: np.ndarray, basis: np.ndarray, comm: Comm) -> None:
        self._mix, self._basis, self._comm = mix, basis, comm

    def __call__(self, load: np.ndarray) -> np.ndarray:
        """Each channel's z times a load on the own rows, shaped (species, channels)."""
        return self._mix @ self._comm.sum(self._basis @ load)


def extension(
    system: System,
    rows: Rows,
    weights: sparse.csr_matrix,
    pencil: tuple[sparse.csr_matrix, sparse.csr_matrix],
    duration: float,
) -> Extension | None:
    """None if no channel needs one, or none can be had. Collective.

    Args:
        weights: the derivative of minus each species' channels in the own rows.
        pencil: the own rows of the derivatives of the storage and of minus the inflow.
    """
    comm = system.comm
    gram = comm.sum((weights @ weights.T).toarray())
    sizes = np.sqrt(gram.diagonal())
    if not sizes.any():
        return None
    scaling = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    values, vectors = np.linalg.eigh(gram * scaling * scaling[:, None])
    vectors = comm.broadcast(vectors[:, values > _DEPENDENT**2])
    mix = (sizes[:, None] * vectors).reshape(rows.count, -1, vectors.shape[1])
    loads, own = (weights.T @ (scaling[:, None] * vectors)).T, rows.species()
    for rate in _CUT ** np.arange(_TRIES) / (_SHARE_OF_SPAN * duration):
        with suppress(SolveError):
            basis = _solve(system, rows, rate * pencil[0], pencil[1], loads)
            reach = [
                np.abs(row @ basis)[own == species].max(initial=0.0)
                for species, part in enumerate(mix)
                for row in part
            ]
            if not comm.any(not np.max(reach) <= _LARGEST):
                return Extension(mix, basis, comm)
    return None


def _solve(
    system: System,
    rows: Rows,
    storing: sparse.csr_matrix,
    losing: sparse.csr_matrix,
    loads: np.ndarray,
) -> np.ndarray:
    comm, matrix = system.comm, (storing + losing).tocsr()
    transposed, start = rows.transposed(matrix), rows.halo.start
    skew = np.abs((matrix - transposed).data).max(initial=0.0)
    largest = np.abs(matrix.data).max(initial=0.0)
    ratios = np.abs(losing.diagonal(start) / storing.diagonal(start)) if rows.own else np.zeros(0)
    solver = system.backend.solver(
        ScipyMatrix(transposed),
        symmetric=not comm.any(skew > 1e-12 * largest),
        stiffness=4 * comm.max(float(ratios.max(initial=0.0))),
    )
    try:
        return np.array([solver.solve(np.ascontiguousarray(load), _RTOL) for load in loads])
    finally:
        solver.close()
